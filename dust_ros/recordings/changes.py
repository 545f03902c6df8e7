"""Leaves out the recordings from before the robot changed.

A few runs that contradict a certificate are outvoted by the long experiment that it came from, and a new design would
certify the old robot again. So the controller notes the contradiction in its bag, with what that makes out of date.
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
    """The controller's note, from the recordings behind the policy and the bag of the first run that failed."""
    return {"outdated": [PurePath(source).name for source in designed_from], "before": _begun(failing_since)}


def since_the_last_change(recording: Recording) -> Recording:
    """The recording without what a note in it makes out of date, and with a warning if that is anything.

    Raises:
        DataError: If nothing is left.
    """
    outdated: set[str] = set()
    witness = ""
    for run in recording.runs:
        for event in (event for event in run.events if '"outdated"' in event):
            with contextlib.suppress(ValueError, TypeError, LookupError):
                note = json.loads(event)
                outdated |= {
                    source
                    for source in recording.sources
                    if PurePath(source).name in note["outdated"] or "" < _begun(source) < note["before"]
                }
                witness = PurePath(run.episode.source).name
    if not outdated:
        return recording
    warning = (
        f"{len(outdated)} recording(s) {_LEFT_OUT} are left out, since the runs up to {witness} contradicted their "
        "certificate. Record a new experiment, under a new name. If the robot is as it was, delete those runs instead."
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
    """The warning that :func:`since_the_last_change` gave, if any, to go with a refusal."""
    return [warning for warning in recording.warnings if _LEFT_OUT in warning]


def _begun(source: str) -> str:
    """When a node began a bag, as the text in its name, which sorts by time; empty for any other recording."""
    match = re.fullmatch(r"\d+-(\d{8}T\d{6}Z)-\w+", PurePath(source).name)
    return match[1] if match else ""
