"""Tries laws in order, and keeps the first that verifies with room.

1. The robust programs on the full set of plants. The law then has the worst-case proof too.
2. The same on a shrunken set.
3. The same with no set, which are Riccati recursions, over a range of input weights.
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
from dust_ros.verification.verify import FULL, MEAN_ONLY, SCREENING, Verification, Verifier

QUICK_PROGRAM = 2_500_000
"""The robust programs are tried up to this horizon times the fourth power of the stacked state: about two seconds."""
SHRINKAGE = 4.0
"""The shrunken set is that of so many times the data, so half as wide."""
ROOM = 0.8
"""A law that uses no more than this share of the task ends the search."""
NEAR_THE_NOISE = 1.15
"""So does one within this factor of what the last step's noise alone uses."""
NEAR_A_LIMIT = 0.93
"""A law that screening finds closer to a limit than this is planned again, or the verdict might go against it."""
FIRST_WEIGHT = 3.0
WEIGHT_STEP = 8.0
MOST_WEIGHT_STEPS = 4
"""The input weight moves from its first value by this factor, up to so many times, for as long as that helps."""
WORTH_A_STEP = 0.97
"""A step helps if it leaves less than this share of the last law's result."""
STUCK = 2.0
"""Unless the model with terms misses the task by this factor, the linear fit is searched only while it does better."""
WORTH_A_VERDICT = 1.1
"""A law that screening finds within this share of the task is verified in full."""
MOST_VERDICTS = 3
"""Each further try would give a bad law another chance to be lucky."""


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
    """The first law that meets the task with room, or else the best one. Its ``result`` tells if it meets the task.

    Args:
        verifier: Holds the task and the estimate, and judges each law.
        progress: Is told each stage as it begins.
        most_laws: Cuts the search among the Riccati laws short.

    Raises:
        SolverError: If no law could be computed at all.
    """
    fitted = verifier.fitted
    problem = Problem(verifier.project, fitted.design_model, verifier.start)
    small = dataclasses.replace(problem, model=fitted.model)
    screened: list[Attempt] = []
    if _suits_the_robust_programs(small, verifier):
        progress("solving the robust programs")
        if proven := _proven_law(small, verifier):
            return proven
        with contextlib.suppress(InfeasibleError, SolverError):
            plants = fitted.plants(problem.project.design.risk, data_multiple=SHRINKAGE * verifier.data_multiple)
            screened.append(Attempt(verifier.verify(prove(small, plants, rounds=2).law, SCREENING), small))

    progress("trying laws")
    laws = itertools.islice(_riccati_laws(problem, verifier), most_laws)
    least = _least_share(verifier)
    while not any(_ends_the_search(attempt.result, least) for attempt in screened) and (attempt := next(laws, None)):
        screened.append(attempt)
    if not screened:
        raise SolverError("No law could be computed for this model. Check that the inputs can move the states.")

    progress("verifying")
    screened.sort(key=lambda attempt: rank(attempt.result))
    verified: list[Attempt] = []
    for attempt in screened[:MOST_VERDICTS]:
        if verified and attempt.result.share > WORTH_A_VERDICT:
            break
        verified.append(dataclasses.replace(attempt, result=verifier.verify(attempt.result.law, FULL)))
        if verified[-1].result.met:
            break
    return min(verified, key=lambda attempt: rank(attempt.result))


def on_the_full_model(verifier: Verifier) -> Problem:
    """The task on the model that knows the robot best, whatever the law may know of it."""
    return Problem(verifier.project, verifier.fitted.full_model, verifier.start)


def rank(result: Verification) -> float:
    """Lower is better. Among laws that meet the task, one that also holds the target comes first."""
    if not result.met:
        return 2 + result.share
    if result.law.hold is None or result.share_with_holding <= 1:
        return result.share if result.law.hold is None else result.share_with_holding
    return 1.5 + result.share / 2 if not result.holds else 1.5 - 0.5 / result.share_with_holding


def _least_share(verifier: Verifier) -> float:
    """The share of the allowed spreads that the last step's noise takes, which no law can remove."""
    noise = verifier.fitted.full_model.noise
    goals = [goal for goal in verifier.project.task.goals if len(goal.bounded)]
    shares = [np.sqrt(excess(noise[np.ix_(goal.bounded, goal.bounded)], goal.bound)) for goal in goals]
    return float(max(shares, default=0.0))


def _ends_the_search(result: Verification, least_share: float) -> bool:
    """Whether a law has room, or is about as good as the noise lets any law be."""
    floor = least_share * result.margin.spread
    if result.met:
        return rank(result) <= max(ROOM, min(NEAR_THE_NOISE * floor, 0.97))
    return floor > 1.05 and result.share <= NEAR_THE_NOISE * floor


def _suits_the_robust_programs(small: Problem, verifier: Verifier) -> bool:
    """Whether they are quick, and the data give no reason to doubt that the plant is in their set."""
    fitted = verifier.fitted
    lags = small.model.lags
    holds_the_plant = lags.covering(fitted.full_model.lags) == lags
    return fitted.textbook and holds_the_plant and small.horizon * small.size**4 <= QUICK_PROGRAM


def _proven_law(small: Problem, verifier: Verifier) -> Attempt | None:
    try:
        proof = prove(small, verifier.fitted.plants(small.project.design.risk, data_multiple=verifier.data_multiple))
    except (InfeasibleError, SolverError):
        return None
    law = proof.law
    if law.hold is None and proof.ends_at_rest:
        with contextlib.suppress(np.linalg.LinAlgError):
            # A free state is to stay where the plan leaves it.
            arrived = dataclasses.replace(small, start=dataclasses.replace(small.start, mean=law.mean[-1, : small.n]))
            law = dataclasses.replace(law, hold=Iteration(arrived, Tuning(FIRST_WEIGHT)).law.hold)
    result = verifier.verify(law, FULL)
    return Attempt(result, small, proof) if result.met else None


def _riccati_laws(problem: Problem, verifier: Verifier) -> Iterator[Attempt]:
    """Screened laws: the task's own costs first, then a search over the input weight.

    On a flat part of a model, such as a speed limit, the iteration can stick. So the linear fit gets a search too.
    """
    task = problem.project.task
    has_costs = any(setting is not None for setting in (task.state_cost, task.input_cost, task.reference))
    models = [problem.model, problem.model.without_terms] if problem.model.terms else [problem.model]
    best = None
    for model in models:
        search = _WeightSearch(dataclasses.replace(problem, model=model), verifier)
        own = search.attempt(Tuning(FIRST_WEIGHT, own_costs=True)) if has_costs else ()
        rival = best
        for attempt in itertools.chain(own, search.walk()):
            yield attempt
            best = min(best or np.inf, attempt.result.share)
            if rival is not None and attempt.result.share > rival > 0 and rival < STUCK:
                return


class _WeightSearch:
    def __init__(self, problem: Problem, verifier: Verifier) -> None:
        self._problem = problem
        self._verifier = verifier
        self._earlier: Iteration | None = None
        self._last_rank = np.inf

    def walk(self) -> Iterator[Attempt]:
        """From the first weight towards firmer laws for as long as that helps, or else towards gentler ones."""
        yield from self.attempt(Tuning(FIRST_WEIGHT))
        first = self._last_rank
        for factor in (1 / WEIGHT_STEP, WEIGHT_STEP):
            best = first
            for step in range(1, MOST_WEIGHT_STEPS + 1):
                yield from self.attempt(Tuning(FIRST_WEIGHT * factor**step))
                # A law that is unstable on the robots says nothing about how far off a stable one is.
                hopeless = factor > 1 and min(best, self._last_rank) > 10
                if self._last_rank > best - (1 - WORTH_A_STEP) * (best - 2 * (best > 2)) and not hopeless:
                    break
                best = min(best, self._last_rank)
            if best < min(first, 3.5):
                return

    def attempt(self, tuning: Tuning) -> Iterator[Attempt]:
        """Design a law, correct it by what the full model does under it, and screen it. Nothing if that breaks down."""
        self._last_rank = np.inf
        try:
            with np.errstate(over="raise", invalid="raise"):
                iteration = Iteration(self._problem, tuning, self._earlier)
            result = self._improved(iteration)
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        if result.met or self._earlier is None:
            self._earlier = iteration
        self._last_rank = rank(result)
        yield Attempt(result, self._problem)

    def _improved(self, iteration: Iteration) -> Verification:
        verifier = self._verifier
        if not (verifier.fitted.noise.even and self._problem.model is verifier.fitted.full_model):
            iteration.correct(verifier.verify(iteration.law, MEAN_ONLY))
        results = [verifier.verify(iteration.law, SCREENING)]
        for round_ in range(3):
            last = results[-1]
            violates = last.worst("limit") > NEAR_A_LIMIT
            is_off = not verifier.fitted.noise.even and last.worst("mean", model_only=True) > 0.4 and round_ == 0
            if not (violates or (is_off and rank(last) > ROOM)) or last.worst("spread") > 3:
                break
            iteration.correct(last)
            results.append(verifier.verify(iteration.law, SCREENING))
        return min(results, key=lambda result: rank(result) + 0.2 * (result.worst("limit") > NEAR_A_LIMIT))
