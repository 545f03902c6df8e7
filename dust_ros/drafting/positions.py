"""Finds the commands that are positions, for which the safe command is to stay and not to go to zero."""

import numpy as np

from dust_ros.drafting.name_hints import array_of, names_a_position
from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rough_fit import rough_fit
from dust_ros.drafting.signal_traits import SignalTraits
from dust_ros.project import Project

UNIT_GAIN = 0.2
NEAR = 0.3
"""A state follows a command if its steady-state gain is within the first of 1, and the two usually differ by less
than the second as a share of the command's range."""
ALIKE = 0.5
"""The least correlation between a command that is called a position and a state that is."""


def with_positions(project: Project, roles: Roles) -> tuple[Project, list[str]]:
    """Set ``position_of`` where both signals are called positions, or one is and the state follows the command.

    Args:
        project: The draft so far.
        roles: Its signals, in the same order.

    Returns:
        The project, and a note for each guess.
    """
    following = _following(project, roles)
    found = {command: _positioned_state(command, roles, following) for command in roles.commands}
    # A controller takes an array of one quantity, so a single entry with a gain of 1 is an accident.
    mixed = {array_of(command.candidate) for command, state in found.items() if not state} - {None}
    changes = {}
    notes = []
    for index, (command, state) in enumerate(found.items()):
        if state and (names_a_position(command.candidate) or array_of(command.candidate) not in mixed):
            changes[f"inputs.{index}.position_of"] = project.state_names[roles.states.index(state)]
            if (command, state) not in following:
                notes.append(
                    f"{state.label} does not seem to settle at the value of {command.label}. If that is no position "
                    "for it, replace its position_of by a safe."
                )
    if changes:
        notes.insert(0, "Commands with a position_of are taken for positions, so their safe command is to stay.")
    return project.updated(changes), notes


def _following(project: Project, roles: Roles) -> set[tuple[SignalTraits, SignalTraits]]:
    """Each command and state such that the state goes to the command's own value."""
    model = rough_fit(roles, project)
    if model is None or (gains := model.dc_gain()) is None:
        return set()
    pairs = {(roles.commands[j], roles.states[i]) for i, j in np.argwhere(np.abs(gains - 1) < UNIT_GAIN)}
    return {
        (command, state)
        for command, state in pairs
        if np.median(np.abs(command.at(state.times) - state.values)) < NEAR * np.ptp(command.values)
    }


def _positioned_state(
    command: SignalTraits, roles: Roles, following: set[tuple[SignalTraits, SignalTraits]]
) -> SignalTraits | None:
    positions = [state for state in roles.states if state.is_angle or names_a_position(state.candidate)]
    followers = [state for state in roles.states if (command, state) in following]
    if not names_a_position(command.candidate):
        return next((state for state in followers if state in positions), None)
    if roles.responses[command] in positions:
        return roles.responses[command]
    alike = [state for state in positions if _correlation(command, state) > ALIKE]
    return max(alike or followers, key=lambda state: _correlation(command, state), default=None)


def _correlation(command: SignalTraits, state: SignalTraits) -> float:
    sent = command.at(state.times)
    return float(np.corrcoef(state.values, sent)[0, 1]) if np.ptp(sent) else 0.0
