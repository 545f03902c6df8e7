"""Chooses the commands and the states, by which signal predicts which and by their names.

``granger`` measures how well each signal predicts each other. ``links`` adds the names and the shapes, decides which
signal drives which, and sets aside the signals that ``redundancy`` finds. ``command_roles`` then takes the signals
that nothing drives, with the help of ``closed_loops``, and ``state_roles`` takes those that respond to them. Within
these modules a signal is its index in ``Links.signals``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dust_ros.drafting.name_hints import Hint
from dust_ros.drafting.roles.command_roles import MOST_COMMANDS, choose_commands, possible_commands, with_whole_arrays
from dust_ros.drafting.roles.granger import GrangerAnalysis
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
_LAST_RESORT = {Hint.ERROR: "an error signal", Hint.BOOKKEEPING: "bookkeeping"}
"""Signals with these hints get a role only if no others respond. The text is the reason for leaving one out."""
_CALLED_A_COMMAND = (Hint.COMMAND, Hint.LIKELY_COMMAND, Hint.SET_POINT)


@dataclass(frozen=True, eq=False)
class Roles:
    """The signals of a draft.

    Attributes:
        commands: The commands, in the order of the recording.
        states: The states, likewise.
        responses: For each command, the state that it predicts best.
        has_evidence: Whether the data show that the states respond. Otherwise the choice rests on names and shapes.
        left_out: Why each of some other signals has no role.
    """

    commands: list[SignalTraits]
    states: list[SignalTraits]
    responses: dict[SignalTraits, SignalTraits]
    has_evidence: bool
    left_out: dict[SignalTraits, str]


class _Choice(NamedTuple):
    commands: list[int]
    states: list[int]


def choose_roles(signals: Sequence[SignalTraits]) -> Roles | None:
    """Choose among a recording's moving signals.

    Args:
        signals: The signals, in the order of the recording.

    Returns:
        The roles, or None if there are not both a signal that could be a command and one that could be a state.
    """
    counters = {
        signal: "a clock or a counter"
        for signal in signals
        if signal.is_counter and signal.hint not in _CALLED_A_COMMAND  # a command may well be a ramp
    }
    last_resort = {signal: _LAST_RESORT[signal.hint] for signal in signals if signal.hint in _LAST_RESORT}
    roles = _roles_without(last_resort | counters, signals)
    if last_resort and not (roles and roles.has_evidence):
        among_all = _roles_without(counters, signals)
        if among_all and among_all.has_evidence:
            return among_all
    return roles


def _roles_without(left_out: dict[SignalTraits, str], signals: Sequence[SignalTraits]) -> Roles | None:
    usable = [signal for signal in signals if signal not in left_out]
    if len(usable) < 2:
        return None
    usable.sort(key=lambda signal: _PREFERENCE.index(signal.hint))
    links = Links(GrangerAnalysis(usable[:MOST_SIGNALS]))
    by_prediction = _choose_by_prediction(links)
    commands, states = by_prediction or _choose_by_name_and_shape(links)
    if not (commands and states):
        return None

    responses = {}
    for command in commands:
        best_predicted = states[links.strength[command, states].argmax()]
        responses[usable[command]] = usable[best_predicted]
    set_aside = {usable[index]: why for index, why in links.set_aside.items() if index not in (*commands, *states)}
    not_compared = dict.fromkeys(usable[MOST_SIGNALS:], f"not among the {MOST_SIGNALS} that were compared")
    return Roles(
        commands=sorted((usable[index] for index in commands), key=signals.index),
        states=sorted((usable[index] for index in states), key=signals.index),
        responses=responses,
        has_evidence=by_prediction is not None,
        left_out=left_out | set_aside | not_compared,
    )


def _choose_by_prediction(links: Links) -> _Choice | None:
    """The commands and the states that the data show, if any."""
    for candidates in possible_commands(links):
        possible_states = [index for index in links.possible_states() if index not in candidates]
        responding = [index for index in possible_states if links.drives[candidates, index].any()]
        if not responding:
            continue
        states = choose_states(links, choose_commands(links, candidates, responding), possible_states)
        if states:
            # Chosen again, so that a command whose response was not kept drops out.
            commands = choose_commands(links, candidates, states)
            return _Choice(with_whole_arrays(links, commands, candidates), states)
    return None


def _choose_by_name_and_shape(links: Links) -> _Choice:
    """The commands and the states where no signal predicts another."""
    by_hint = [links.with_hints(hint) for hint in _CALLED_A_COMMAND]
    commands = next(filter(None, by_hint), [])
    not_measured = links.without_hints(Hint.MEASURED)
    if not commands and not_measured:
        commands = [max(not_measured, key=lambda index: links.direction[index].sum())]
    states = [index for index in links.possible_states() if index not in commands]
    return _Choice(commands[:MOST_COMMANDS], states[:MOST_STATES])
