"""What the nodes need in order to send a draft's commands as the recording's were sent."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.drafting.name_hints import array_of
from dust_ros.drafting.signal_traits import LARGEST_VALUE
from dust_ros.errors import InputError
from dust_ros.project import Input, Project
from dust_ros.recordings.survey import RecordedSignal
from dust_ros.recordings.topics import read_bag

SAME_TIME = 0.02
"""A trajectory's point that is due within this share of a period is due as the nodes send it by default."""


def with_constants(project: Project, candidates: Sequence[RecordedSignal], source: Path) -> tuple[Project, list[str]]:
    """Give each command topic the constants that its recorded messages had.

    Args:
        project: The draft.
        candidates: All signals of the recording.
        source: The recording.

    Returns:
        The project, and notes on how its commands would be sent.
    """
    changes = {}
    notes = []
    for topic in dict.fromkeys(command.topic for command in project.inputs if command.field):
        own = [command for command in project.inputs if command.topic == topic]
        if any(state.topic == topic for state in project.states):
            notes.append(
                f"{topic} carries states too, so it only reports the commands. To drive the robot, give them the "
                "topic, type and field that its driver listens to."
            )
        elif constants := _still_entries(own, candidates) | _due_time(own[0], project, source):
            changes[f"inputs.{project.inputs.index(own[0])}.constants"] = constants
            notes.append(f"The constants on {topic} are as recorded. They are sent with the safe command too.")
    return project.updated(changes), notes


def _still_entries(commands: list[Input], candidates: Sequence[RecordedSignal]) -> dict[str, Any]:
    """The entries of the commands' arrays that never moved. An array cannot be sent with a gap."""
    own = [candidate for candidate in candidates if candidate.keys.get("topic") == commands[0].topic]
    fields = {command.field for command in commands}
    arrays = {array_of(candidate) for candidate in own if candidate.keys.get("field") in fields} - {None}
    constants = {}
    for candidate in own:
        values = np.unique(candidate.values)
        if array_of(candidate) in arrays and len(values) <= 1 and (np.abs(values) < LARGEST_VALUE).all():
            constants[candidate.keys["field"]] = float(values[0]) if len(values) else None  # None sends NaN
    return constants


def _due_time(command: Input, project: Project, bag: Path) -> dict[str, Any]:
    """When a trajectory's point was usually due, if not one period on. The robot moves faster to an earlier one."""
    if not (point := re.match(r"(\w+\.)*points\[0\]\.", command.field or "")):
        return {}
    fields = [f"{point[0]}time_from_start.{part}" for part in ("sec", "nanosec")]
    *states, entry = ({"name": field, "topic": command.topic, "field": field} for field in [*fields, command.field])
    task = {"horizon": 1, "initial": "measured", "target": {"mean": 0, "std": 1}}
    try:
        settings = {"period": project.period, "states": states, "inputs": [entry], "task": task}
        seconds, nanoseconds, _ = (trace.values for trace in read_bag(bag, Project.from_dict(settings)).signals)
    except InputError:  # it is a table, or these points have no such field
        return {}
    due = np.sort(seconds * 1e9 + nanoseconds)[len(seconds) // 2]
    if abs(due * 1e-9 / project.period - 1) <= SAME_TIME:
        return {}
    return dict(zip(fields, divmod(int(due), 10**9), strict=True))
