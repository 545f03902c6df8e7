"""Tries drafts with the real reader, estimation and design, until one is certified."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dust_ros.arrays import spread
from dust_ros.drafting.command_limits import with_limits_widened
from dust_ros.drafting.guess import Guess
from dust_ros.drafting.modest_moves import ModestMove, modest_moves
from dust_ros.drafting.reading_keys import with_ends_skipped, with_states_after_commands
from dust_ros.errors import DustError
from dust_ros.estimation.estimate import Estimate, estimate
from dust_ros.pipeline import design
from dust_ros.project import Project
from dust_ros.recordings.read import read_recordings
from dust_ros.steering.causes import cause_of, reached
from dust_ros.steering.certified import objections
from dust_ros.steering.law_search import best_law
from dust_ros.verification.verify import Verifier

MOST_TRIALS = 9
"""A refusal takes up to a second or two, and a newcomer is waiting."""
LAWS_TRIED = 4
"""A move must be met by one of the first few laws. So a refusal is quick, and no draft only barely works."""
NOISELESS = 1e-4
"""A state whose noise is below this share of its move is computed, not measured. The robust programs then take ten
times as long over a tight task, so it stays loose."""
_FAILURES = (DustError, np.linalg.LinAlgError)


@dataclass(frozen=True, eq=False)
class Trial:
    """A project, and how it fared.

    Attributes:
        project: The project.
        refusal: Why it is not certified; empty if it is.
        notes: What was guessed to get there.
    """

    project: Project
    refusal: str = ""
    notes: Sequence[str] = ()


def try_drafts(
    project: Project, periods: Sequence[float], paths: Sequence[Path], progress: Callable[[str], None]
) -> Trial:
    """The first draft that is certified, or else the first that was tried.

    Args:
        project: The signals and how to read them, with a task that stands if the data give no model.
        periods: The periods to try, the best first.
        paths: The recordings.
        progress: Is told each stage as it begins.
    """
    refused = []
    for trial in itertools.islice(_trials(project, periods, paths, progress), MOST_TRIALS):
        if not trial.refusal:
            return trial
        refused.append(trial)
    return refused[0]


def _trials(
    project: Project, periods: Sequence[float], paths: Sequence[Path], progress: Callable[[str], None]
) -> Iterator[Trial]:
    """Each move, for each way to read the recordings, at each period. A trial is run only when it is asked for."""
    for period in periods:
        at_period = project.updated({"period": period})
        progress(f"fitting a model at {period:g} s")
        data_pass_the_checks = False
        try:
            for guess, fitted in _estimates(at_period, paths):
                limited = with_limits_widened(guess.project, fitted.full_model)
                for number, move in enumerate(modest_moves(limited, fitted.full_model), 1):
                    progress(f"trying move {number} at {period:g} s")
                    loose = limited.updated({"task": move.task()})
                    if failures := fitted.for_task(loose).failures:
                        yield Trial(loose, " ".join(failures), guess.notes)
                        break
                    data_pass_the_checks = True
                    yield replace(_try_move(loose, fitted, move), notes=guess.notes)
        except _FAILURES as error:
            yield Trial(at_period, str(error))
            return
        if not data_pass_the_checks:
            return  # a longer period might hide the fault from its check, but would not remove it


def _estimates(project: Project, paths: Sequence[Path]) -> Iterator[tuple[Guess, Estimate]]:
    """Each way to read the recordings that is worth trying, with its estimate: whole, and then without the ends."""

    def fit(project: Project) -> Estimate:
        return estimate(project, read_recordings(project, paths))

    whole = Guess(project, [])
    fitted = fit(project)
    if retimed := with_states_after_commands(project, fitted):
        whole = retimed
        fitted = fit(whole.project)
    yield whole, fitted

    shortened = with_ends_skipped(whole.project, fitted) if fitted.failures else None
    if shortened:
        try:
            fitted = fit(shortened.project)
        except _FAILURES:
            return
        yield Guess(shortened.project, whole.notes + shortened.notes), fitted


def _try_move(loose: Project, fitted: Estimate, move: ModestMove) -> Trial:
    """Try a move with its loose spreads, and then with those that its law shows to be within reach.

    A quick search for a law may refuse the move, but only the whole ``design`` may call it certified.
    """
    assert loose.task.initial is not None
    verifier = Verifier(loose, loose.task.initial, fitted.for_task(loose))
    try:
        attempt = best_law(verifier, most_laws=LAWS_TRIED)
    except _FAILURES as error:
        return Trial(loose, str(error))
    if not attempt.result.met:
        return Trial(loose, cause_of(attempt.result, verifier))
    reasons, _ = objections(attempt, verifier)
    if reasons:
        return Trial(loose, " ".join(reasons))
    if fitted.textbook and (move.noise < NOISELESS * move.scale).any():
        return _try_design(loose, fitted)

    distances, stds = reached(attempt.result, loose.task.goals[-1])
    if proof := attempt.proof:  # its bounds are wider, and a task within them would lose the proof
        n = len(loose.states)
        distances = np.abs(proof.law.mean[-1, :n] - move.target) + proof.drift[-1]
        stds = spread(proof.covariance[-1])[:n]
    tight = _try_design(loose.updated({"task": move.tightened(distances, stds).task()}), fitted)
    return _try_design(loose, fitted) if tight.refusal else tight


def _try_design(project: Project, fitted: Estimate) -> Trial:
    """What ``design`` says of a project."""
    has_angles = any(state.angle for state in project.states)  # their turn depends on the task, so they are fitted anew
    try:
        policy = design(project, fitted.recording if has_angles else fitted, advice=False)
    except _FAILURES as error:
        return Trial(project, str(error))
    return Trial(project, " ".join(policy.certificate.reasons))
