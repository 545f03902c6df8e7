"""Chooses the commands and the states, by which signal predicts which and by their names."""

from collections.abc import Sequence
from dataclasses import dataclass

from dust_ros.drafting.name_hints import Hint
from dust_ros.drafting.roles.command_roles import MOST_COMMANDS, choose_commands, possible_commands, with_whole_arrays
from dust_ros.drafting.roles.granger import Influence
from dust_ros.drafting.roles.links import Links
from dust_ros.drafting.roles.state_roles import MOST_STATES, choose_states
from dust_ros.drafting.signal_traits import SignalTraits

MOST_SIGNALS = 150
"""So many are compared, those with telling names first. The work grows with the square."""

_PREFERENCE = (
    Hint.COMMAND,
    Hint.MEASURED,
    Hint.LIKELY_COMMAND,
    Hint.SET_POINT,
    Hint.LIKELY_MEASURED,
    Hint.NONE,
    Hint.EFFORT,
    Hint.ERROR,
    Hint.BOOKKEEPING,
)
"""Among copies of one signal, the earliest of these is kept."""
_DOUBTFUL = {Hint.ERROR: "an error signal", Hint.BOOKKEEPING: "bookkeeping"}
_CALLED_A_COMMAND = (Hint.COMMAND, Hint.LIKELY_COMMAND, Hint.SET_POINT)


@dataclass(frozen=True, eq=False)
class Roles:
    """The signals of a draft.

    Attributes:
        commands: In the order of the recording.
        states: Likewise.
        responses: For each command, the state that it predicts best.
        is_shown: Whether the data show that the states respond. Otherwise the choice rests on names and shapes.
        left_out: Why each of some other signals has no role.
    """

    commands: list[SignalTraits]
    states: list[SignalTraits]
    responses: dict[SignalTraits, SignalTraits]
    is_shown: bool
    left_out: dict[SignalTraits, str]


def choose_roles(signals: Sequence[SignalTraits]) -> Roles | None:
    """Choose among a recording's moving signals.

    Args:
        signals: In the order of the recording.

    Returns:
        The roles, or None if there are not both a signal that could be a command and one that could be a state.
    """
    # A command may well be a ramp.
    counters = {s: "a clock or a counter" for s in signals if s.counts and s.hint not in _CALLED_A_COMMAND}
    doubtful = {signal: _DOUBTFUL[signal.hint] for signal in signals if signal.hint in _DOUBTFUL}
    roles = _roles_without(doubtful | counters, signals)
    if doubtful and not (roles and roles.is_shown):
        last_resort = _roles_without(counters, signals)
        if last_resort and last_resort.is_shown:
            return last_resort
    return roles


def _roles_without(left_out: dict[SignalTraits, str], signals: Sequence[SignalTraits]) -> Roles | None:
    usable = sorted((s for s in signals if s not in left_out), key=lambda signal: _PREFERENCE.index(signal.hint))
    if len(usable) < 2:
        return None
    links = Links(Influence(usable[:MOST_SIGNALS]))
    shown = _by_prediction(links)
    commands, states = shown or _by_name_and_shape(links)
    if not (commands and states):
        return None
    reasons = {usable[index]: why for index, why in links.set_aside.items() if index not in (*commands, *states)}
    beyond = dict.fromkeys(usable[MOST_SIGNALS:], f"not among the {MOST_SIGNALS} that were compared")
    return Roles(
        commands=sorted((usable[index] for index in commands), key=signals.index),
        states=sorted((usable[index] for index in states), key=signals.index),
        responses={usable[index]: usable[states[links.strength[index, states].argmax()]] for index in commands},
        is_shown=bool(shown),
        left_out=left_out | reasons | beyond,
    )


def _by_prediction(links: Links) -> tuple[list[int], list[int]] | None:
    """The commands and the states that the data show, if any."""
    for sources in possible_commands(links):
        possible = [index for index in links.possible_states() if index not in sources]
        responding = [index for index in possible if links.drives[sources, index].any()]
        if responding and (states := choose_states(links, choose_commands(links, sources, responding), possible)):
            # Chosen again, so that a command whose response was not kept drops out.
            return with_whole_arrays(links, choose_commands(links, sources, states), sources), states
    return None


def _by_name_and_shape(links: Links) -> tuple[list[int], list[int]]:
    """The commands and the states where no signal predicts another."""
    commands = next(filter(None, map(links.named, _CALLED_A_COMMAND)), [])
    possible = links.named(*set(Hint) - {Hint.MEASURED})
    if not commands and possible:
        commands = [max(possible, key=lambda index: links.lead[index].sum())]
    states = [index for index in links.possible_states() if index not in commands]
    return commands[:MOST_COMMANDS], states[:MOST_STATES]
