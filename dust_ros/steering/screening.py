"""Screens an LQR law, and plans again by what the full model and the plausible robots did under it."""

import dataclasses

import numpy as np

from dust_ros.steering.attempt import ROOM, Attempt, Flaw, Rank
from dust_ros.steering.iteration import Iteration
from dust_ros.steering.problem import Problem
from dust_ros.verification.verify import MEAN_ONLY, SCREENING, Verification, Verifier

MOST_CORRECTIONS = 3
"""So many times a screened law may be planned again. Each costs another screening."""
NEAR_A_LIMIT = 0.93
"""A law that screening finds closer to a limit than this is planned again, or the verdict might go against it."""
NEAR_A_LIMIT_PENALTY = 0.2
"""Among its corrections, one that is still so close counts as this much worse in rank, for the same reason."""
OFF_TARGET = 0.4
"""A law is also planned again if the model itself misses a mean by more than this fraction of the tolerance."""
BEYOND_CORRECTION = 3.0
"""But not if its spread is this many times too wide, which no plan can change."""


def corrected_and_screened(iteration: Iteration, problem: Problem, verifier: Verifier) -> Attempt:
    """Correct a law a few times, and give the best of its screenings.

    Args:
        iteration: Designs the law. It keeps the corrections.
        problem: The task on the model that shapes it.
        verifier: Holds the task and the estimate.

    Returns:
        That law with its screening.
    """
    has_even_noise = verifier.fitted.noise.even
    if not has_even_noise or problem.model is not verifier.fitted.full_model:
        iteration.correct(verifier.verify(iteration.law, MEAN_ONLY))
    results = [verifier.verify(iteration.law, SCREENING)]
    for round_ in range(MOST_CORRECTIONS):
        last = results[-1]
        corrects_the_mean = round_ == 0 and not has_even_noise and _is_off_target(last)
        if not (_is_near_a_limit(last) or corrects_the_mean) or last.worst("spread") > BEYOND_CORRECTION:
            break
        iteration.correct(last)
        results.append(verifier.verify(iteration.law, SCREENING))
    return Attempt(min(results, key=_rank_with_limits), problem, iteration=iteration)


def corrected_for_a_limit(failed: Attempt, verifier: Verifier) -> Attempt | None:
    """Plan a law again that has failed its verdict by a limit alone. None unless it then passes screening."""
    result = failed.result
    if failed.iteration is None or result.met or not result.meets_the_goals:
        return None
    try:
        failed.iteration.correct(result)
    except np.linalg.LinAlgError:
        return None
    screening = verifier.verify(failed.iteration.law, SCREENING)
    return dataclasses.replace(failed, result=screening) if screening.met else None


def _is_near_a_limit(result: Verification) -> bool:
    return result.worst("limit") > NEAR_A_LIMIT


def _is_off_target(result: Verification) -> bool:
    """Whether the model itself misses a mean, by enough to keep the law from having room."""
    return result.worst("mean", model_only=True) > OFF_TARGET and Rank.of(result) > Rank(Flaw.NONE, ROOM)


def _rank_with_limits(result: Verification) -> Rank:
    rank = Rank.of(result)
    return Rank(rank.flaw, rank.usage + (NEAR_A_LIMIT_PENALTY if _is_near_a_limit(result) else 0.0))
