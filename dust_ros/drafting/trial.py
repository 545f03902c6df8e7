"""Tries drafts with the real reader, estimation and design, until one is certified."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dust_ros.arrays import spread
from dust_ros.drafting.command_limits import with_limits_widened
from dust_ros.drafting.modest_moves import ModestMove, moves
from dust_ros.drafting.reading_keys import with_states_after_commands, without_run_up
from dust_ros.errors import DustError
from dust_ros.estimation.estimate import Estimate, estimate
from dust_ros.pipeline import design
from dust_ros.project import Project
from dust_ros.recordings.read import read_recordings
from dust_ros.steering.causes import cause_of, reached
from dust_ros.steering.certified import beyond_the_data
from dust_ros.steering.law_search import best_law
from dust_ros.verification.verify import Verifier

MOST_TRIALS = 9
"""A refusal takes up to a second or two, and a newcomer is waiting."""
LAWS_TRIED = 4
"""A move must be met by one of the first few laws. So a refusal is quick, and no draft works only by a hair."""
NOISELESS = 1e-4
"""A state whose noise is below this share of its move is computed, not measured. The robust programs then take ten
times as long over a tight task, so it stays loose."""
_FAILURES = (DustError, np.linalg.LinAlgError)


@dataclass(frozen=True, eq=False)
class Trial:
    """A project, and how it fared.

    Attributes:
        project: The project.
        obstacle: Why it is not certified; empty if it is.
        notes: What was guessed to get there.
    """

    project: Project
    obstacle: str = ""
    notes: Sequence[str] = ()


def try_drafts(
    project: Project, periods: Sequence[float], paths: Sequence[Path], progress: Callable[[str], None]
) -> Trial:
    """The first draft that is certified, or else the first that was tried.

    Args:
        project: The signals and how to read them, with a task that stands if the data give no model.
        periods: Those to try, the best first.
        paths: The recordings.
        progress: Is told each stage as it begins.
    """
    refused = []
    for trial in itertools.islice(_trials(project, periods, paths, progress), MOST_TRIALS):
        if not trial.obstacle:
            return trial
        refused.append(trial)
    return refused[0]


def _trials(
    project: Project, periods: Sequence[float], paths: Sequence[Path], progress: Callable[[str], None]
) -> Iterator[Trial]:
    for period in periods:
        whole = project.updated({"period": period})
        progress(f"fitting a model at {period:g} s")
        try:
            data_are_sound = False
            for own, fitted, notes in _estimates(whole, paths):
                own = with_limits_widened(own, fitted.full_model)
                for number, move in enumerate(moves(own, fitted.full_model), 1):
                    progress(f"trying move {number} at {period:g} s")
                    loose = own.updated({"task": move.task()})
                    if failures := fitted.for_task(loose).failures:
                        yield Trial(loose, " ".join(failures), notes)
                        break
                    data_are_sound = True
                    yield Trial(*_try_move(loose, fitted, move), notes)
        except _FAILURES as error:
            yield Trial(whole, str(error))
            return
        if not data_are_sound:
            return  # a longer period might hide the fault from its check, but would not remove it


def _estimates(project: Project, paths: Sequence[Path]) -> Iterator[tuple[Project, Estimate, list[str]]]:
    """Each way to read the recordings that is worth trying, with its estimate and its notes."""
    fitted = estimate(project, read_recordings(project, paths))
    notes: list[str] = []
    if guess := with_states_after_commands(project, fitted):
        project, notes = guess
        fitted = estimate(project, read_recordings(project, paths))
    yield project, fitted, notes
    if fitted.failures and (guess := without_run_up(project, fitted)):
        shortened, more_notes = guess
        with contextlib.suppress(*_FAILURES):
            yield shortened, estimate(shortened, read_recordings(shortened, paths)), notes + more_notes


def _try_move(loose: Project, fitted: Estimate, move: ModestMove) -> tuple[Project, str]:
    """Try a move as it is, and then with the spreads that its law shows to be within reach."""
    assert loose.task.initial is not None
    verifier = Verifier(loose, loose.task.initial, fitted.for_task(loose))
    try:
        attempt = best_law(verifier, most_laws=LAWS_TRIED)
    except _FAILURES as error:
        return loose, str(error)
    if not attempt.result.met:
        return loose, cause_of(attempt.result, verifier)
    if reasons := beyond_the_data(attempt, verifier)[0]:
        return loose, " ".join(reasons)
    if fitted.textbook and (move.noise < NOISELESS * move.scale).any():
        return loose, _obstacle(loose, fitted)
    distances, stds = reached(attempt.result, loose.task.goals[-1])
    if proof := attempt.proof:  # whose bounds are wider, and are worth keeping
        distances = np.abs(proof.law.mean[-1, : len(stds)] - move.target) + proof.drift[-1]
        stds = spread(proof.covariance[-1])[: len(stds)]
    tight = loose.updated({"task": move.tightened(distances, stds).task()})
    return (loose, _obstacle(loose, fitted)) if _obstacle(tight, fitted) else (tight, "")


def _obstacle(project: Project, fitted: Estimate) -> str:
    """What ``design`` has against a project; empty if it is certified."""
    has_angles = any(state.angle for state in project.states)  # their turn depends on the task, so they are fitted anew
    try:
        policy = design(project, fitted.recording if has_angles else fitted, advice=False)
    except _FAILURES as error:
        return str(error)
    return " ".join(policy.certificate.reasons)
