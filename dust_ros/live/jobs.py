"""What a :class:`Worker`'s process does. Each job takes JSON values and gives a JSON object."""

import contextlib
import json
import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dust_ros.errors import DustError
from dust_ros.estimation.estimate import Estimate, estimate
from dust_ros.live.goals import start_from_json
from dust_ros.live.outcome_log import stored_track_record
from dust_ros.live.storage import RecordingKind
from dust_ros.live.worker import INTERRUPT, Job
from dust_ros.pipeline import design
from dust_ros.policy import Policy, load_policy, policy_to_json
from dust_ros.project import Project
from dust_ros.recordings.discovery import find_recordings
from dust_ros.recordings.episode import Episode, Recording
from dust_ros.recordings.read import CachingReader


class _Estimator:
    """Keeps the last estimate for as long as the recordings, the signals and the ``model`` section are unchanged."""

    def __init__(self) -> None:
        self._inputs: object = None
        self._last: Estimate | None = None

    def estimate(self, project: Project, recording: Recording) -> Estimate:
        inputs = (recording, project.period, project.signals, project.model)
        if self._last is None or inputs != self._inputs:
            self._last = estimate(project, recording)
            self._inputs = inputs
        return self._last


_READER = CachingReader()
_ESTIMATOR = _Estimator()


class _Interrupted(KeyboardInterrupt):
    """The plan is no longer wanted. Like Ctrl-C, this is not caught by code that handles a solver's errors."""


def _design(project: dict[str, Any], data: str, measured: list[Any] | None) -> dict[str, Any]:
    """The policy from all recordings in the folder ``data``. ``measured`` has the states and commands of its start."""
    settings = Project.from_dict(project)
    fitted = _ESTIMATOR.estimate(settings, _READER.read(settings, data))
    began = time.monotonic()
    start = Episode(*measured) if measured else None
    policy = design(settings, fitted, measured=start)
    return _answer(policy) | {"design_seconds": time.monotonic() - began}


def _goal(project: dict[str, Any], start: dict[str, Any], recordings: list[str], data: str) -> dict[str, Any]:
    """The certified plan for a goal, from the recordings of the policy that was started.

    Runs that have ended since are left out, or every goal would wait for a new estimate.
    """
    began = time.monotonic()
    settings = Project.from_dict(project)
    sources = _goal_sources(recordings, Path(data))
    fitted = _ESTIMATOR.estimate(settings, _READER.read_sources(settings, sources))
    estimate_seconds = time.monotonic() - began
    try:
        signal.signal(INTERRUPT, _interrupt)
        policy = design(settings, fitted, measured=start_from_json(start, settings), advice=False)
        signal.signal(INTERRUPT, signal.SIG_IGN)
    except _Interrupted:
        raise DustError("The goal is no longer wanted.") from None
    finally:
        signal.signal(INTERRUPT, signal.SIG_IGN)
    if not policy.certificate.certified:
        raise DustError(f"Its plan is not certified. {' '.join(policy.certificate.reasons)}")
    return _answer(policy) | {"estimate_seconds": estimate_seconds}


def _goal_sources(recordings: list[str], folder: Path) -> list[Path]:
    """The recordings that a policy names if they are all here, and otherwise the experiments in the folder."""
    named = [Path(recording) for recording in recordings]
    if named and all(source.is_absolute() and source.exists() for source in named):
        return named
    stored = find_recordings([folder])
    without_runs = [source for source in stored if not source.name.endswith(f"-{RecordingKind.RUN.value}")]
    return without_runs or stored


def _interrupt(*_: object) -> None:
    signal.signal(INTERRUPT, signal.SIG_IGN)
    raise _Interrupted


def _answer(policy: Policy) -> dict[str, Any]:
    return {"policy": policy_to_json(policy), "summary": policy.summary()}


def _interim_check(project: dict[str, Any], data: str, replaced: dict[str, str]) -> dict[str, Any]:
    """Why the recordings do not certify the task yet; nothing if they do. ``replaced`` maps an open bag to its copy."""
    settings = Project.from_dict(project)
    sources = [Path(replaced.get(str(source), source)) for source in find_recordings([Path(data)])]
    policy = design(settings, _READER.read_sources(settings, sources), advice=False)
    return {"obstacle": " ".join(policy.certificate.reasons)}


def _report(policy: str) -> dict[str, Any]:
    """The page beside a stored policy, from the settings and recordings that the policy names."""
    from dust_ros.report import write_report  # loads matplotlib

    file = Path(policy)
    stored = load_policy(file)
    settings = Project.from_dict(stored.settings)
    recording = _READER.read_sources(settings, list(map(Path, stored.recordings)))
    write_report(settings, stored, recording, file.with_suffix(".html"), stored_track_record(file, stored))
    return {}


def _serve() -> None:
    """Answer each line of standard input with a line on standard output, until the input ends."""
    jobs: dict[Job, Callable[..., dict[str, Any]]] = {
        Job.DESIGN: _design,
        Job.GOAL: _goal,
        Job.INTERIM_CHECK: _interim_check,
        Job.REPORT: _report,
    }
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints must not pass for an answer
    for line in sys.stdin:
        job, request = json.loads(line)
        try:
            answer = jobs[Job(job)](**request)
        except DustError as error:
            answer = {"error": str(error)}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is for the node, which then ends this process
    with contextlib.suppress(BrokenPipeError):
        _serve()
