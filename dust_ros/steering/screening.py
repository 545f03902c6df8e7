"""Screens an LQR law, and plans again by what the full model and the plausible robots did under it."""

import dataclasses

import numpy as np

from dust_ros.steering.attempt import ROOM, Attempt, Flaw, Rank
from dust_ros.steering.iteration import Iteration
from dust_ros.steering.problem import Problem
from dust_ros.verification.verify import MEAN_ONLY, SCREENING, Verification, Verifier

WORTH_A_VERDICT = 1.1
"""Only a law that screening finds within this usage gets a verdict. A worse one could pass only by luck."""
MOST_CORRECTIONS = 3
"""So many times a screened law may be planned again. Each costs another screening."""
NEAR_A_LIMIT = 0.95
"""A law that screening finds closer to a limit than this is planned again, or the verdict might go against it."""
OFF_TARGET = 0.4
"""A law is also planned again if the model itself misses a mean by more than this fraction of the tolerance."""
BEYOND_CORRECTION = 3.0
"""But not if its spread is this many times too wide, which no plan can change."""


def corrected_and_screened(iteration: Iteration, problem: Problem, verifier: Verifier) -> Attempt:
    """Correct a law for as long as that helps, up to a few times.

    Args:
        iteration: Designs the law.
        problem: The task on the model that shapes it.
        verifier: Holds the task and the estimate.

    Returns:
        That law with its screening.
    """
    has_even_noise = verifier.fitted.noise.even
    if not iteration.is_corrected and (not has_even_noise or problem.model is not verifier.fitted.full_model):
        iteration = iteration.corrected(verifier.verify(iteration.law, MEAN_ONLY))
    best = Attempt(verifier.verify(iteration.law, SCREENING), problem, iteration=iteration)
    for round_ in range(MOST_CORRECTIONS):
        last = best.result
        corrects_the_mean = round_ == 0 and not has_even_noise and _is_off_target(last)
        if not (last.worst("limit") > NEAR_A_LIMIT or corrects_the_mean) or last.worst("spread") > BEYOND_CORRECTION:
            break
        iteration = iteration.corrected(last)
        result = verifier.verify(iteration.law, SCREENING)
        if _rank_with_limits(result) >= _rank_with_limits(last):
            break
        best = Attempt(result, problem, iteration=iteration)
    return best


def corrected_for_a_limit(failed: Attempt, verifier: Verifier) -> Attempt | None:
    """Plan a law again that has failed its verdict by a limit alone. None unless it then passes screening."""
    result = failed.result
    if failed.iteration is None or result.met or not result.meets_the_goals:
        return None
    try:
        iteration = failed.iteration.corrected(result)
    except np.linalg.LinAlgError:
        return None
    screening = verifier.verify(iteration.law, SCREENING)
    return dataclasses.replace(failed, result=screening, iteration=iteration) if screening.met else None


def _is_off_target(result: Verification) -> bool:
    """Whether the model itself misses a mean, by enough to keep the law from having room."""
    return result.worst("mean", model_only=True) > OFF_TARGET and Rank.of(result) > Rank(Flaw.NONE, ROOM)


def _rank_with_limits(result: Verification) -> Rank:
    """The rank, in which a limit counts even while it is met, if it is near."""
    flaw, usage = Rank.of(result)
    of_limits = result.worst("limit")
    return Rank(flaw, max(usage, of_limits) if of_limits > NEAR_A_LIMIT else usage)
