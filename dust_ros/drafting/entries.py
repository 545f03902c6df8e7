"""The ``states`` and ``inputs`` of a draft: where each signal is, and what else its message needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dust_ros.drafting.roles import Roles
from dust_ros.drafting.signals import LARGEST_VALUE, Signal
from dust_ros.drafting.words import array_of
from dust_ros.errors import InputError
from dust_ros.project import Input, State
from dust_ros.project.schema import Place, keys_of, read_section
from dust_ros.recordings.survey import Candidate

LONGEST_STEM = 400
"""A name is cut to this before it gets a number, so that it stays within the loader's limit."""


def is_writable(candidate: Candidate) -> bool:
    """Whether a project file can hold a candidate's keys. A column's name may be blank, or too long."""
    try:
        read_section(State, _keys_for(State, candidate), Place())
    except InputError:
        return False
    return True


def signal_entries(roles: Roles, candidates: Sequence[Candidate]) -> tuple[dict[str, Any], list[str]]:
    """The entries of the chosen signals.

    Args:
        roles: The chosen signals.
        candidates: All that the recording holds.

    Returns:
        The project's ``states`` and ``inputs``, and notes on how the commands would be sent.
    """
    states = [_keys_for(State, s.candidate) | ({"angle": True} if s.wraps else {}) for s in roles.states]
    inputs = [_keys_for(Input, command.candidate) for command in roles.commands]
    _make_names_unique([*states, *inputs])
    notes = []
    for topic in dict.fromkeys(command.topic for command in roles.commands if "field" in command.candidate.keys):
        own = [command for command in roles.commands if command.topic == topic]
        if constants := _constants(own, candidates):
            inputs[roles.commands.index(own[0])]["constants"] = constants
            notes.append(f"The constants on {topic} are as recorded. They are sent with the safe command too.")
        if topic and any(state.topic == topic for state in roles.states):
            notes.append(
                f"{topic} carries states too, so it only reports the commands. To drive the robot, give them the "
                "topic, type and field that its driver listens to."
            )
    return {"states": states, "inputs": inputs}, notes


def _keys_for(kind: type, candidate: Candidate) -> dict[str, Any]:
    known = {field.name for field in keys_of(kind)}
    return {name: value for name, value in candidate.keys.items() if name in known}


def _make_names_unique(entries: list[dict[str, Any]]) -> None:
    taken: set[str] = set()
    for entry in entries:
        original = name = str(entry["name"]).strip()
        number = 1
        while name in taken:
            number += 1
            name = f"{original[:LONGEST_STEM]}_{number}"
        if name != original and "field" not in entry:
            entry.setdefault("column", original)
        entry["name"] = name
        taken.add(name)


def _constants(commands: list[Signal], candidates: Sequence[Candidate]) -> dict[str, float]:
    """The fields of the commands' message that never moved, and that the robot must get as it did in the recording.

    Those are the other entries of their arrays, which cannot be sent with a gap, and when a trajectory's point is due.
    """
    arrays = {array_of(command.candidate) for command in commands} - {None}
    points = {command.candidate.keys["field"].partition(".")[0] for command in commands}
    due_times = tuple(f"{point}.time_from_start." for point in points)
    constants = {}
    for candidate in candidates:
        field = candidate.keys.get("field", "")
        is_due_time = candidate.keys.get("topic") == commands[0].topic and field.startswith(due_times)
        if is_due_time or array_of(candidate) in arrays:
            values = np.unique(candidate.values)
            if len(values) == 1 and abs(values[0]) < LARGEST_VALUE:
                constants[field] = int(values[0]) if is_due_time else float(values[0])
    return constants
