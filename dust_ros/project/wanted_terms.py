"""The key ``model.terms``: nonlinear terms that the user knows the robot to have.

A user's text is never parsed or evaluated. It is looked up among all the terms that the project's signals allow.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

from dust_ros.project.json_schema import either, list_of, words_schema
from dust_ros.project.schema import KeyContext, accepts, as_word, closest_word, is_list
from dust_ros.project.value_readers import text


class _Spelling(NamedTuple):
    """One way to write a term.

    Attributes:
        template: The text, with a ``{}`` for the name of each signal.
        signal_kinds: What each of those may be: a ``state``, an ``input``, or ``any`` signal.
        functions: The functions of :mod:`dust_ros.terms` that can stand for it.
    """

    template: str
    signal_kinds: tuple[str, ...]
    functions: tuple[str, ...]


_SPELLINGS = (
    _Spelling("friction({})", ("state",), ("clip",)),
    _Spelling("dead_band({})", ("input",), ("clip",)),
    _Spelling("saturation({})", ("any",), ("clip",)),
    _Spelling("speed_limit({}, {})", ("input", "state"), ("clip",)),
    _Spelling("gravity({})", ("state",), ("sin", "cos")),
    _Spelling("drag({})", ("state",), ("signed_square",)),
    _Spelling("heading({}, {})", ("any", "state"), ("sin", "cos")),
    _Spelling("coupling({}, {})", ("any", "any"), ("identity",)),
    _Spelling("sign({})", ("any",), ("clip",)),
    _Spelling("clip({})", ("any",), ("clip",)),
    _Spelling("sin({})", ("any",), ("sin",)),
    _Spelling("cos({})", ("any",), ("cos",)),
    _Spelling("{0}*abs({0})", ("any",), ("signed_square",)),
    _Spelling("{}^2", ("any",), ("square",)),
    _Spelling("{}^3", ("any",), ("cube",)),
    _Spelling("{}*{}", ("any", "any"), ("identity",)),
    _Spelling("{}*sin({})", ("any", "state"), ("sin",)),
    _Spelling("{}*cos({})", ("any", "state"), ("cos",)),
)


@dataclass(frozen=True)
class WantedTerm:
    """A term that the model must include. The data choose its size and its delay, and whatever else it leaves open.

    Attributes:
        text: The term as it is written in a project file, for messages.
        functions: Any of these may be the function of its last factor.
        signals: The signals that it may read, as sets of indices into the inputs and then the states. Any one set
            will do.
    """

    text: str
    functions: tuple[str, ...]
    signals: tuple[frozenset[int], ...]


@accepts(either(words_schema("auto", "none"), list_of(text.schema)))
def read_terms(raw: Any, context: KeyContext) -> tuple[WantedTerm, ...] | None:
    """Read ``model.terms`` into the wanted terms. ``auto`` gives an empty tuple, and ``none`` gives None."""
    if as_word(raw) == "auto":
        return ()
    if as_word(raw) == "none":
        return None
    if not is_list(raw):
        raise context.expected("auto, none or a list of terms", raw)
    known = _known_terms(context)
    return tuple(_look_up(entry, known, context.at(index)) for index, entry in enumerate(raw))


def _look_up(raw: Any, known: dict[str, WantedTerm], context: KeyContext) -> WantedTerm:
    written = text(raw, context)
    normalised = _normalised(written)
    if normalised not in known:
        nearest = known[closest_word(normalised, known)]
        raise context.error(
            f"is '{written}', which is no term of this project's signals. The nearest is '{nearest.text}'. "
            "Put a term with a comma in quotes"
        )
    return known[normalised]


def _known_terms(context: KeyContext) -> dict[str, WantedTerm]:
    """Every term of the project's signals, by its normalised text."""
    names = (*context.inputs, *context.states)
    known = {}
    for spelling in _SPELLINGS:
        choices = _signal_choices(spelling, len(context.states), len(context.inputs))
        for signals in choices:
            written = spelling.template.format(*(names[index] for index in signals))
            known[_normalised(written)] = WantedTerm(written, spelling.functions, (frozenset(signals),))

        # A word alone, such as `friction`, leaves the choice of signals to the data.
        word = spelling.template.partition("(")[0]
        if word.isidentifier() and choices:
            known[word] = WantedTerm(word, spelling.functions, tuple(map(frozenset, choices)))
    return known


def _signal_choices(spelling: _Spelling, n: int, m: int) -> list[tuple[int, ...]]:
    """Each way to fill a spelling with different signals, as indices into the m inputs and then the n states."""
    indices = {"input": range(m), "state": range(m, m + n), "any": range(m + n)}
    combinations = itertools.product(*(indices[kind] for kind in spelling.signal_kinds))
    return [signals for signals in combinations if len(set(signals)) == len(signals)]


def _normalised(written: str) -> str:
    """A term's text without spaces, and with ``^`` for a power."""
    return "".join(written.split()).replace("**", "^")
