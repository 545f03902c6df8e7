"""Leaves out the recordings from before the robot changed.

A few runs that contradict a certificate weigh little against the long experiment that it came from, and a new design
would certify the old robot again. So the controller notes the contradiction in its bag, with what that makes outdated.
"""

import contextlib
import dataclasses
import json
import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from dust_ros.errors import DataError
from dust_ros.recordings.episode import Recording

_LEFT_OUT = "from before the robot changed"


def change_note(designed_from: Sequence[str], failing_since: str) -> dict[str, Any]:
    """Make the note that the controller writes when its runs contradict the certificate.

    Args:
        designed_from: The paths of the recordings behind the policy.
        failing_since: The bag of the first run that failed.

    Returns:
        The note, for JSON. It outdates those recordings, and every bag that the nodes began before that one.
    """
    return {"outdated": [PurePath(source).name for source in designed_from], "before": _start_stamp(failing_since)}


def since_the_last_change(recording: Recording) -> Recording:
    """Drop what the controller's notes in a recording make outdated.

    Args:
        recording: All that was read.

    Returns:
        The rest, with a warning if anything was dropped.

    Raises:
        DataError: If nothing is left.
    """
    outdated: set[str] = set()
    last_noted_in = ""
    for run in recording.runs:
        for event in () if run.is_dismissed else run.events:
            if '"outdated"' not in event:  # most events are set points, which are not worth parsing
                continue
            with contextlib.suppress(ValueError, TypeError, LookupError):
                note = json.loads(event)
                outdated |= {source for source in recording.sources if _is_outdated(source, note)}
                last_noted_in = PurePath(run.episode.source).name
    if not outdated:
        return recording
    warning = (
        f"{len(outdated)} recording(s) {_LEFT_OUT} are left out, since the runs up to {last_noted_in} contradicted "
        "their certificate. Record a new experiment, under a new name. If the robot is as it was, dismiss or delete "
        "those runs instead."
    )
    episodes = tuple(episode for episode in recording.episodes if episode.source not in outdated)
    if not episodes:
        raise DataError(f"Too few samples. {warning}")
    return dataclasses.replace(
        recording,
        episodes=episodes,
        sources=tuple(source for source in recording.sources if source not in outdated),
        warnings=(*recording.warnings, warning),
    )


def change_warnings(recording: Recording) -> list[str]:
    """Find the warning about a changed robot, to give it with a refusal.

    Args:
        recording: As :func:`since_the_last_change` gave it.

    Returns:
        That function's warning, if it gave one.
    """
    return [warning for warning in recording.warnings if _LEFT_OUT in warning]


def _is_outdated(source: str, note: dict[str, Any]) -> bool:
    if PurePath(source).name in note["outdated"]:
        return True
    stamp = _start_stamp(source)
    return bool(stamp) and stamp < note["before"]


def _start_stamp(source: str) -> str:
    """When a node began a bag, as the text in its name, which sorts by time; empty for any other recording."""
    match = re.fullmatch(r"\d+-(\d{8}T\d{6}Z)-\w+", PurePath(source).name)
    return match[1] if match else ""
