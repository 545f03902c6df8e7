"""Tries laws in order, and keeps the first that verifies with room.

1. The robust programs on the full set of plants. The law then has the worst-case proof too.
2. The same on a shrunken set.
3. The same with no set, which gives LQR laws, over a range of input weights.

Each law of the last two kinds is first screened, which is a quick verification on few robots. Only the best get a
verdict. A law's *usage* is how much of what the task allows it uses, so at most 1 meets the task.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import excess
from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.steering.iteration import Iteration, Tuning
from dust_ros.steering.problem import Problem
from dust_ros.steering.proof import Proof, prove
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.verify import FULL, MEAN_ONLY, SCREENING, Verification, Verifier

QUICK_PROGRAM = 2_500_000
"""The robust programs are tried up to this horizon times the fourth power of the stacked state: about two seconds."""
SHRINKAGE = 4.0
"""The shrunken set is that of so many times the data, so half as wide."""
SHRUNKEN_ROUNDS = 2
"""The search for its split is cut to so many rounds. It gives no proof, and the LQR laws are quicker."""

ROOM = 0.8
"""A law that uses no more of the task than this ends the search."""
NEAR_THE_NOISE = 1.15
"""So does one within this factor of what the last step's noise alone uses."""
LEAST_ROOM = 0.97
"""But not if it uses more than this, since the verdict has other draws than screening."""
CLEARLY_IMPOSSIBLE = 1.05
"""If the noise alone uses more than this, no law can meet the task, and one near the noise ends the search."""
WORTH_A_VERDICT = 1.1
"""A law that screening finds within this usage is verified in full."""
MOST_VERDICTS = 3
"""Each further try would give a bad law another chance to pass by accident."""

FIRST_WEIGHT = 3.0
"""The input weight that is tried first. More gives a gentler law."""
WEIGHT_STEP = 8.0
"""The weight moves from there by this factor. A smaller one would search more finely, and screen more laws."""
MOST_WEIGHT_STEPS = 4
"""It moves up to so many times in each direction, for as long as that helps."""
WORTH_A_STEP = 0.97
"""A step helps if it leaves less than this fraction of the last law's usage."""
UNSTABLE_SHARE = 8.0
"""A law with a larger usage counts as unstable on the robots. It says nothing about how far off a stable one is."""
PROMISING_SHARE = 1.5
"""If firmer laws helped and came below this usage, gentler ones are not tried."""
STUCK = 2.0
"""Unless the model with terms misses the task by this factor, the linear fit is searched only while it does better."""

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

_HOLDING_FAILS_RANK = 1.5
_NOT_MET_RANK = 2.0
"""Where the last two classes of :func:`rank` begin."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """The best law that was found.

    Attributes:
        result: How it does on the plausible robots.
        problem: The task on the model that shaped it.
        proof: Its worst-case proof, if it has one.
    """

    result: Verification
    problem: Problem
    proof: Proof | None = None


def best_law(
    verifier: Verifier, progress: Callable[[str], None] = lambda stage: None, most_laws: int | None = None
) -> Attempt:
    """Search for a law that meets the task.

    Args:
        verifier: Holds the task and the estimate, and judges each law.
        progress: Is told each stage as it begins.
        most_laws: Cuts the search among the LQR laws short.

    Returns:
        The first law that meets the task with room, or else the best one. Its ``result`` tells if it meets the task.

    Raises:
        SolverError: If no law could be computed at all.
    """
    problem = Problem(verifier.project, verifier.fitted.design_model, verifier.start)
    linear_problem = dataclasses.replace(problem, model=verifier.fitted.model)
    screened: list[Attempt] = []
    if _suits_the_robust_programs(linear_problem, verifier):
        progress("solving the robust programs")
        if proven := _proven_law(linear_problem, verifier):
            return proven
        if cautious := _law_for_a_shrunken_set(linear_problem, verifier):
            screened.append(cautious)

    progress("trying laws")
    noise_usage = _noise_usage(verifier)
    if not any(_ends_the_search(attempt.result, noise_usage) for attempt in screened):
        for attempt in itertools.islice(_lqr_laws(problem, verifier), most_laws):
            screened.append(attempt)
            if _ends_the_search(attempt.result, noise_usage):
                break
    if not screened:
        raise SolverError("No law could be computed for this model. Check that the inputs can move the states.")

    progress("verifying")
    return _verify_the_best(screened, verifier)


def on_the_full_model(verifier: Verifier) -> Problem:
    """The task on the model that describes the robot best, whatever the project lets the law know of it.

    Args:
        verifier: Holds the task and the estimate.

    Returns:
        The problem on the estimate's full model.
    """
    return Problem(verifier.project, verifier.fitted.full_model, verifier.start)


def rank(result: Verification) -> float:
    """Order laws by one number, of which lower is better. It has four classes, each ordered by a usage.

    - Up to 1: the law meets the task, and its holding law, if there is one, keeps the target too.
    - From 1 to 1.5: the holding law settles, but less tightly than the target asks.
    - From 1.5 to 2: the holding law fails.
    - Above 2: the law does not meet the task.
    """
    if not result.met:
        return _NOT_MET_RANK + result.usage
    if result.law.hold is None:
        return result.usage
    if result.usage_with_holding <= 1:
        return result.usage_with_holding
    if result.holds:
        return _HOLDING_FAILS_RANK - 0.5 / result.usage_with_holding
    return _HOLDING_FAILS_RANK + result.usage / 2


def _verify_the_best(screened: list[Attempt], verifier: Verifier) -> Attempt:
    """Give the best screened laws a verdict in turn, until one meets the task. The very best always gets one."""
    best_first = sorted(screened, key=lambda attempt: rank(attempt.result))
    verified: list[Attempt] = []
    for attempt in best_first[:MOST_VERDICTS]:
        if verified and attempt.result.usage > WORTH_A_VERDICT:
            break
        result = verifier.verify(attempt.result.law, FULL)
        verified.append(dataclasses.replace(attempt, result=result))
        if result.met:
            break
    return min(verified, key=lambda attempt: rank(attempt.result))


def _noise_usage(verifier: Verifier) -> float:
    """The usage of the allowed spreads by the last step's noise alone, which no law can remove."""
    noise = verifier.fitted.full_model.noise
    goals = [goal for goal in verifier.project.task.goals if len(goal.bounded)]
    usages = [np.sqrt(excess(noise[np.ix_(goal.bounded, goal.bounded)], goal.bound)) for goal in goals]
    return float(max(usages, default=0.0))


def _ends_the_search(result: Verification, noise_usage: float) -> bool:
    """Whether a law has room, or is about as good as the noise lets any law be."""
    least_usage = noise_usage * result.margin.spread
    near_the_noise = NEAR_THE_NOISE * least_usage
    if result.met:
        return rank(result) <= max(ROOM, min(near_the_noise, LEAST_ROOM))
    return least_usage > CLEARLY_IMPOSSIBLE and result.usage <= near_the_noise


def _suits_the_robust_programs(problem: Problem, verifier: Verifier) -> bool:
    """Whether they are quick, and the data give no reason to doubt that the plant is in their set."""
    fitted = verifier.fitted
    lags = problem.model.lags
    has_enough_lags = lags.covering(fitted.full_model.lags) == lags
    is_quick = problem.horizon * problem.size**4 <= QUICK_PROGRAM
    return fitted.textbook and has_enough_lags and is_quick


def _proven_law(problem: Problem, verifier: Verifier) -> Attempt | None:
    """The law of the robust programs, if there is one and it also passes the verdict."""
    try:
        plants = verifier.fitted.plants(problem.project.design.risk, data_multiple=verifier.data_multiple)
        proof = prove(problem, plants)
    except (InfeasibleError, SolverError):
        return None
    law = proof.law
    if law.hold is None and proof.ends_at_rest:
        with contextlib.suppress(np.linalg.LinAlgError):
            law = _with_lqr_holding(law, problem)
    result = verifier.verify(law, FULL)
    return Attempt(result, problem, proof) if result.met else None


def _with_lqr_holding(law: CandidateLaw, problem: Problem) -> CandidateLaw:
    """A law with a holding law that has no proof. A free state is to stay where the plan leaves it."""
    arrival = dataclasses.replace(problem.start, mean=law.mean[-1, : problem.n])
    iteration = Iteration(dataclasses.replace(problem, start=arrival), Tuning(FIRST_WEIGHT))
    return dataclasses.replace(law, hold=iteration.law.hold)


def _law_for_a_shrunken_set(problem: Problem, verifier: Verifier) -> Attempt | None:
    """The screened law of the robust programs on a smaller set. It is cautious, but has no proof."""
    try:
        plants = verifier.fitted.plants(problem.project.design.risk, data_multiple=SHRINKAGE * verifier.data_multiple)
        law = prove(problem, plants, rounds=SHRUNKEN_ROUNDS).law
    except (InfeasibleError, SolverError):
        return None
    return Attempt(verifier.verify(law, SCREENING), problem)


def _lqr_laws(problem: Problem, verifier: Verifier) -> Iterator[Attempt]:
    """Screened laws from the problem's model and then, if that has terms, from the linear fit.

    On a flat part of a model, such as a speed limit, the iteration can stick. The linear fit has none.
    """
    least_usage = np.inf
    for attempt in _WeightSearch(problem, verifier).attempts():
        yield attempt
        least_usage = min(least_usage, attempt.result.usage)
    if not problem.model.terms:
        return
    without_terms = dataclasses.replace(problem, model=problem.model.without_terms)
    for attempt in _WeightSearch(without_terms, verifier).attempts():
        yield attempt
        if 0 < least_usage < STUCK and attempt.result.usage > least_usage:
            return


class _WeightSearch:
    """A line search over the input weight of the LQR laws on one model."""

    def __init__(self, problem: Problem, verifier: Verifier) -> None:
        self._problem = problem
        self._verifier = verifier
        self._warm_start: Iteration | None = None
        self._last_rank = np.inf

    def attempts(self) -> Iterator[Attempt]:
        """Screened laws: with the task's own costs, with the first weight, then firmer ones, or else gentler ones."""
        task = self._problem.project.task
        if any(setting is not None for setting in (task.state_cost, task.input_cost, task.reference)):
            yield from self._attempt(Tuning(FIRST_WEIGHT, own_costs=True))
        yield from self._attempt(Tuning(FIRST_WEIGHT))
        first_rank = self._last_rank
        for factor in (1 / WEIGHT_STEP, WEIGHT_STEP):
            best_rank = first_rank
            for step in range(1, MOST_WEIGHT_STEPS + 1):
                yield from self._attempt(Tuning(FIRST_WEIGHT * factor**step))
                all_unstable = min(best_rank, self._last_rank) > _NOT_MET_RANK + UNSTABLE_SHARE
                seeks_stability = factor > 1 and all_unstable
                if _is_no_progress(best_rank, self._last_rank) and not seeks_stability:
                    break
                best_rank = min(best_rank, self._last_rank)
            if best_rank < min(first_rank, _NOT_MET_RANK + PROMISING_SHARE):
                return

    def _attempt(self, tuning: Tuning) -> Iterator[Attempt]:
        """Yield the screened law of a tuning, or nothing if its computation breaks down. Either sets the last rank."""
        self._last_rank = np.inf
        try:
            with np.errstate(over="raise", invalid="raise"):
                iteration = Iteration(self._problem, tuning, self._warm_start)
            result = self._correct_and_screen(iteration)
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        if result.met or self._warm_start is None:
            self._warm_start = iteration
        self._last_rank = rank(result)
        yield Attempt(result, self._problem)

    def _correct_and_screen(self, iteration: Iteration) -> Verification:
        """Correct a law by what the full model and the robots do under it, and give the best of its screenings."""
        verifier = self._verifier
        has_even_noise = verifier.fitted.noise.even
        if not has_even_noise or self._problem.model is not verifier.fitted.full_model:
            iteration.correct(verifier.verify(iteration.law, MEAN_ONLY))
        results = [verifier.verify(iteration.law, SCREENING)]
        for round_ in range(MOST_CORRECTIONS):
            last = results[-1]
            corrects_the_mean = round_ == 0 and not has_even_noise and _is_off_target(last)
            if not (_is_near_a_limit(last) or corrects_the_mean) or last.worst("spread") > BEYOND_CORRECTION:
                break
            iteration.correct(last)
            results.append(verifier.verify(iteration.law, SCREENING))
        return min(results, key=_rank_with_limits)


def _is_no_progress(best_rank: float, new_rank: float) -> bool:
    """Whether a rank is too little below the best. Progress is relative to the usage, without its class's offset."""
    usage = best_rank - _NOT_MET_RANK if best_rank > _NOT_MET_RANK else best_rank
    return new_rank > best_rank - (1 - WORTH_A_STEP) * usage


def _is_near_a_limit(result: Verification) -> bool:
    return result.worst("limit") > NEAR_A_LIMIT


def _is_off_target(result: Verification) -> bool:
    """Whether the model itself misses a mean, by enough to keep the law from having room."""
    return result.worst("mean", model_only=True) > OFF_TARGET and rank(result) > ROOM


def _rank_with_limits(result: Verification) -> float:
    return rank(result) + (NEAR_A_LIMIT_PENALTY if _is_near_a_limit(result) else 0.0)
