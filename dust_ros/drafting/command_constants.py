"""Finds the ``constants`` that the nodes need in order to send a draft's commands as the recording's were sent."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dust_ros.drafting.guess import Guess
from dust_ros.drafting.name_hints import array_of
from dust_ros.drafting.signal_traits import LARGEST_VALUE
from dust_ros.errors import InputError
from dust_ros.project import Input, Project
from dust_ros.recordings.survey import RecordedSignal
from dust_ros.recordings.topics import read_bag

SAME_TIME = 0.02
"""A trajectory's point that is due within this share of a period is due as the nodes send it by default."""
_FIRST_POINT = re.compile(r"(\w+\.)*points\[0\]\.")
_ANY_TASK = {"horizon": 1, "initial": "measured", "target": {"mean": 0, "std": 1}}
"""A project needs a task, even if it only serves to read a bag."""


def with_constants(project: Project, signals: Sequence[RecordedSignal], source: Path) -> Guess:
    """Give each command topic the constants that its recorded messages had.

    Args:
        project: The draft.
        signals: All signals of the recording.
        source: The recording.

    Returns:
        The project, and notes on how its commands would be sent.
    """
    changes = {}
    notes = []
    for topic in dict.fromkeys(command.topic for command in project.inputs if command.field):
        if any(state.topic == topic for state in project.states):
            notes.append(
                f"{topic} carries states too, so it only reports the commands. To drive the robot, give them the "
                "topic, type and field that its driver listens to."
            )
            continue
        commands = [command for command in project.inputs if command.topic == topic]
        constants = {**_constant_entries(commands, signals), **_time_from_start(commands[0], project.period, source)}
        if constants:
            changes[f"inputs.{project.inputs.index(commands[0])}.constants"] = constants
            notes.append(f"The constants on {topic} are as recorded. They are sent with the safe command too.")
    return Guess(project.updated(changes), notes)


def _constant_entries(commands: list[Input], signals: Sequence[RecordedSignal]) -> dict[str, float | None]:
    """The entries of the commands' arrays that never moved, by field. An array cannot be sent with a gap."""
    on_topic = [signal for signal in signals if signal.keys.get("topic") == commands[0].topic]
    fields = {command.field for command in commands}
    arrays = {array_of(signal) for signal in on_topic if signal.keys.get("field") in fields} - {None}
    constants = {}
    for signal in on_topic:
        values = np.unique(signal.values)
        if array_of(signal) in arrays and len(values) <= 1 and (np.abs(values) < LARGEST_VALUE).all():
            constants[signal.keys["field"]] = float(values[0]) if len(values) else None  # None sends NaN
    return constants


def _time_from_start(command: Input, period: float, bag: Path) -> dict[str, int]:
    """When a trajectory's point was usually due, if not one period on. The robot moves faster to an earlier one."""
    point = _FIRST_POINT.match(command.field or "")
    if not point:
        return {}
    seconds_field = f"{point[0]}time_from_start.sec"
    nanoseconds_field = f"{point[0]}time_from_start.nanosec"

    def entry(field: str | None) -> dict[str, str | None]:
        return {"name": field, "topic": command.topic, "field": field}

    # The bag is read once more, for a project whose states are these two fields.
    settings = {
        "period": period,
        "states": [entry(seconds_field), entry(nanoseconds_field)],
        "inputs": [entry(command.field)],
        "task": _ANY_TASK,
    }
    try:
        seconds, nanoseconds, _ = read_bag(bag, Project.from_dict(settings)).signals
    except InputError:  # it is a table, or these points have no such field
        return {}
    due_ns = np.sort(seconds.values * 1e9 + nanoseconds.values)
    median_ns = due_ns[len(due_ns) // 2]
    if abs(median_ns * 1e-9 / period - 1) <= SAME_TIME:
        return {}
    whole_seconds, rest_ns = divmod(int(median_ns), 10**9)
    return {seconds_field: whole_seconds, nanoseconds_field: rest_ns}
