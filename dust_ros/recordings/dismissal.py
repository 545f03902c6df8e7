"""Marks a run of the controller as no evidence of the robot, as after an emergency stop. Nothing is deleted."""

import dataclasses
from pathlib import Path

from dust_ros.recordings.episode import Recording

MARK = "dismissed"
"""The name of the file in a bag that marks it. It holds the reason, and is copied between the nodes with the bag."""


def dismiss(bag: Path, reason: str) -> None:
    """Mark a bag, unless it is no longer there."""
    if bag.is_dir():
        (bag / MARK).write_text(f"{reason}\n", "utf-8")


def unless_dismissed(recording: Recording, bag: Path) -> Recording:
    """What was read from a bag. If that is marked, its runs can still be replayed, but it gives no data."""
    if not (bag / MARK).is_file():
        return recording
    return dataclasses.replace(
        recording,
        episodes=(),
        runs=tuple(dataclasses.replace(run, is_dismissed=True) for run in recording.runs),
        notes=(f"{bag}: dismissed, and so no part of the data.",),
        warnings=(),
        command_spikes=(),
    )
