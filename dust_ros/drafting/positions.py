"""Finds the commands that are positions, for which the safe command is to stay and not to go to zero."""

import numpy as np

from dust_ros.drafting.guess import Guess
from dust_ros.drafting.name_hints import array_of, names_a_position
from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rough_fit import rough_fit
from dust_ros.drafting.signal_traits import SignalTraits
from dust_ros.project import Project

GAIN_TOLERANCE = 0.2
"""A state that follows a command has a steady-state gain within this of 1."""
FOLLOWING_ERROR = 0.3
"""The two also usually differ by less than this share of the command's range, which rules out an offset."""
LEAST_CORRELATION = 0.5
"""The least correlation between a command that is called a position and a state that is."""


def with_positions(project: Project, roles: Roles) -> Guess:
    """Set ``position_of`` where both signals are called positions, or one is and the state follows the command.

    Args:
        project: The draft so far.
        roles: Its signals, in the same order.

    Returns:
        The project, and a note for each guess.
    """
    followers = _followers(project, roles)
    states = {command: _positioned_state(command, roles, followers[command]) for command in roles.commands}
    # A controller takes an array of one quantity, so a single entry with a gain of 1 is an accident.
    other_arrays = {array_of(command.recorded) for command, state in states.items() if not state} - {None}
    changes = {}
    notes = []
    for index, (command, state) in enumerate(states.items()):
        is_accident = array_of(command.recorded) in other_arrays and not names_a_position(command.recorded)
        if state is None or is_accident:
            continue
        changes[f"inputs.{index}.position_of"] = project.state_names[roles.states.index(state)]
        if state not in followers[command]:
            notes.append(
                f"{state.name} does not seem to settle at the value of {command.name}. If that is no position "
                "for it, replace its position_of by a safe."
            )
    if changes:
        notes.insert(0, "Commands with a position_of are taken for positions, so their safe command is to stay.")
    return Guess(project.updated(changes), notes)


def _followers(project: Project, roles: Roles) -> dict[SignalTraits, list[SignalTraits]]:
    """For each command, the states that settle at its own value."""
    followers: dict[SignalTraits, list[SignalTraits]] = {command: [] for command in roles.commands}
    model = rough_fit(roles, project)
    gains = None if model is None else model.dc_gain()
    if gains is None:
        return followers
    for state_index, command_index in np.argwhere(np.abs(gains - 1) < GAIN_TOLERANCE):
        state = roles.states[state_index]
        command = roles.commands[command_index]
        usual_error = np.median(np.abs(command.at(state.times) - state.values))
        if usual_error < FOLLOWING_ERROR * np.ptp(command.values):
            followers[command].append(state)
    return followers


def _positioned_state(command: SignalTraits, roles: Roles, followers: list[SignalTraits]) -> SignalTraits | None:
    """The state for which a command is the position, if there is one."""
    positions = [state for state in roles.states if state.is_angle or names_a_position(state.recorded)]
    if not names_a_position(command.recorded):
        return next((state for state in followers if state in positions), None)
    if roles.responses[command] in positions:
        return roles.responses[command]
    correlated = [state for state in positions if _correlation(command, state) > LEAST_CORRELATION]
    return max(correlated or followers, key=lambda state: _correlation(command, state), default=None)


def _correlation(command: SignalTraits, state: SignalTraits) -> float:
    sent = command.at(state.times)
    return float(np.corrcoef(state.values, sent)[0, 1]) if np.ptp(sent) else 0.0
