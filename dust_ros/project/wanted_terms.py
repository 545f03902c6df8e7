"""The key ``model.terms``: nonlinear terms that the user knows the robot to have."""

import itertools
from dataclasses import dataclass
from typing import Any

from dust_ros.project.schema import Place, accepts, closest_word, either, is_list, list_of, text, words_schema

_SPELLINGS = (
    # How it is written, the kinds of signal in it, and the functions that can stand for it.
    ("friction({})", ("state",), ("clip",)),
    ("dead_band({})", ("input",), ("clip",)),
    ("saturation({})", ("any",), ("clip",)),
    ("speed_limit({}, {})", ("input", "state"), ("clip",)),
    ("gravity({})", ("state",), ("sin", "cos")),
    ("drag({})", ("state",), ("signed_square",)),
    ("heading({}, {})", ("any", "state"), ("sin", "cos")),
    ("coupling({}, {})", ("any", "any"), ("identity",)),
    ("sign({})", ("any",), ("clip",)),
    ("clip({})", ("any",), ("clip",)),
    ("sin({})", ("any",), ("sin",)),
    ("cos({})", ("any",), ("cos",)),
    ("{0}*abs({0})", ("any",), ("signed_square",)),
    ("{}^2", ("any",), ("square",)),
    ("{}^3", ("any",), ("cube",)),
    ("{}*{}", ("any", "any"), ("identity",)),
    ("{}*sin({})", ("any", "state"), ("sin",)),
    ("{}*cos({})", ("any", "state"), ("cos",)),
)


@dataclass(frozen=True)
class WantedTerm:
    """A term that the model must include. The data choose its size and delay, and what it leaves open.

    Attributes:
        text: As the user wrote it.
        functions: Any of these may be the function of its last factor.
        signals: The signals that it may read, as sets of indices into ``[u; x]``. Any one set will do.
    """

    text: str
    functions: tuple[str, ...]
    signals: tuple[frozenset[int], ...]


@accepts(either(words_schema("auto", "none"), list_of(text.schema)))
def read_terms(raw: Any, place: Place) -> tuple[WantedTerm, ...] | None:
    """Read the key: None for ``none``, else the wanted terms, of which ``auto`` has none."""
    if isinstance(raw, str) and raw.strip().lower() in ("auto", "none"):
        return () if raw.strip().lower() == "auto" else None
    if not is_list(raw):
        raise place.expected("auto, none or a list of terms", raw)
    known = _known_terms(place)
    wanted = []
    for index, item in enumerate(raw):
        written = text(item, place.at(index))
        if _squeezed(written) not in known:
            example = known[closest_word(_squeezed(written), known)].text
            raise place.at(index).error(
                f"is '{written}', which is no term of this project's signals. The nearest is '{example}'. "
                "Put a term with a comma in quotes"
            )
        wanted.append(known[_squeezed(written)])
    return tuple(wanted)


def _known_terms(place: Place) -> dict[str, WantedTerm]:
    """Every term of the project's signals, by its spelling. So a user's text is only ever compared."""
    names = (*place.inputs, *place.states)
    m = len(place.inputs)
    indices = {"input": range(m), "state": range(m, len(names)), "any": range(len(names))}
    known = {}
    for spelling, kinds, functions in _SPELLINGS:
        choices = [c for c in itertools.product(*(indices[kind] for kind in kinds)) if len(set(c)) == len(c)]
        for signals in choices:
            written = spelling.format(*(names[index] for index in signals))
            known[_squeezed(written)] = WantedTerm(written, functions, (frozenset(signals),))
        if (word := spelling.partition("(")[0]).isidentifier() and choices:  # alone, a word leaves the signals open
            known[word] = WantedTerm(word, functions, tuple(map(frozenset, choices)))
    return known


def _squeezed(spelling: str) -> str:
    return "".join(spelling.split()).replace("**", "^")
