"""Finds a law that meets the task, and among those the one that tolerates most.

1. Find a law that meets the task with room. The robust programs come first, on the full set of plants for the
   worst-case proof, and then on a shrunken set. With no set they give LQR laws, tried over their input weight.
2. Keep its plan, and let ``margin_search`` look for a better holding law, and for feedback with more margin.
3. Give the best a verdict. Until then each law is only screened, which is a quick verification on few robots.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from dust_ros.arrays import excess
from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.steering.attempt import LEAST_ROOM, ROOM, Attempt, Flaw, Rank
from dust_ros.steering.iteration import Iteration, Tuning
from dust_ros.steering.margin_search import USUAL_GAIN_CHANGE, Margin, with_best_holding, with_most_margin
from dust_ros.steering.problem import Problem
from dust_ros.steering.proof import prove
from dust_ros.steering.screening import corrected_and_screened, corrected_for_a_limit
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.order_statistic import VERDICT_SHARES
from dust_ros.verification.verify import FULL, SCREENING, Verification, Verifier

QUICK_PROGRAM = 2_500_000
"""The robust programs are tried up to this horizon times the fourth power of the stacked state: about two seconds."""
SHRINKAGE = 4.0
"""The shrunken set is that of so many times the data, so half as wide."""
SHRUNKEN_ROUNDS = 2
"""The search for its split is cut to so many rounds. It gives no proof, and the LQR laws are quicker."""

NEAR_THE_NOISE = 1.15
"""A law within this factor of what the last step's noise alone uses ends the search, like one that has room."""
CLEARLY_IMPOSSIBLE = 1.05
"""If the noise alone uses more than this, no law can meet the task, and one near the noise ends the search."""
WORTH_A_VERDICT = 1.1
"""Only a law that screening finds within this usage gets a verdict. A worse one could pass only by luck."""
FRAGILE_GAIN_CHANGE = 0.1
"""A proven law that tolerates less than this change of gain gives way to one that tolerates the usual change."""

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
_NO_LAW = Rank(Flaw.MISSES, np.inf)


def best_law(
    verifier: Verifier, progress: Callable[[str], None] = lambda stage: None, most_laws: int | None = None
) -> Attempt:
    """Search for a law that meets the task.

    Args:
        verifier: Holds the task and the estimate, and judges each law.
        progress: Is told each stage as it begins.
        most_laws: Cuts the search among the LQR laws short, and leaves out that for margin.

    Returns:
        The best law. Its ``result`` tells if it meets the task, and is then always that of a verdict.

    Raises:
        SolverError: If no law could be computed at all.
    """
    problem = Problem(verifier.project, verifier.fitted.design_model, verifier.start)
    linear_problem = dataclasses.replace(problem, model=verifier.fitted.model)
    screened: list[Attempt] = []
    verdicts = 0
    if _suits_the_robust_programs(linear_problem, verifier):
        progress("solving the robust programs")
        proven = _proven_law(linear_problem, verifier)
        if proven and proven.result.met:
            return proven if most_laws else _unless_fragile(proven, problem, verifier)
        verdicts = int(proven is not None)
        if cautious := _law_for_a_shrunken_set(linear_problem, verifier):
            screened.append(cautious)

    progress("trying laws")
    wants_margin = most_laws is None
    if not any(_is_final(attempt, verifier, wants_margin) for attempt in screened):
        screened += _lqr_laws_until_one_has_room(problem, verifier, most_laws)
    if not screened:
        raise SolverError("No law could be computed for this model. Check that the inputs can move the states.")
    best_first = sorted(screened, key=_preference)
    improved = with_best_holding(best_first[0], verifier)
    if wants_margin:
        progress("looking for margin")
        improved = with_most_margin(improved, verifier)

    progress("verifying")
    return _first_to_pass([improved, *(other for other in best_first if other is not improved)], verifier, verdicts)


def on_the_full_model(verifier: Verifier) -> Problem:
    """The task on the model that describes the robot best, whatever the project lets the law know of it.

    Args:
        verifier: Holds the task and the estimate.

    Returns:
        The problem on the estimate's full model.
    """
    return Problem(verifier.project, verifier.fitted.full_model, verifier.start)


def _preference(attempt: Attempt) -> tuple[bool, int, Flaw, bool, float]:
    """Lower is better. Of the laws that meet the task, those that follow its own costs or reference come first.

    An LQR law comes before one of the shrunken set with the same flaw, since only its feedback can be tuned for margin.
    """
    rank = attempt.rank
    is_missed = rank.flaw is Flaw.MISSES
    tuning = attempt.iteration.tuning if attempt.iteration else Tuning(own_costs=True)
    has_wishes = attempt.problem.project.task.has_own_costs
    ignored_wishes = (not tuning.own_costs) + (not (tuning.own_costs or tuning.follows_reference))
    is_tunable = attempt.iteration is not None and rank.usage <= ROOM
    return is_missed, ignored_wishes if has_wishes and not is_missed else 0, rank.flaw, not is_tunable, rank.usage


def _first_to_pass(attempts: list[Attempt], verifier: Verifier, verdicts: int) -> Attempt:
    """Give screened laws a verdict in turn, after so many earlier ones. If none passes, give the nearest.

    A law that fails only by a limit is planned again with the margins that its verdict showed, and goes first again.
    """
    waiting = [attempt for attempt in attempts if attempt.result.usage <= WORTH_A_VERDICT]
    verified = []
    for number in range(verdicts, len(VERDICT_SHARES)):
        if not waiting:
            break
        attempt = waiting.pop(0)
        result = verifier.verify(attempt.result.law, FULL, earlier_verdicts=number)
        verified.append(dataclasses.replace(attempt, result=result))
        lost_its_holding = attempt.result.holds and not result.holds
        if result.met and not lost_its_holding:
            break
        if len(verified) == 1 and (corrected := corrected_for_a_limit(verified[0], verifier)):
            waiting.insert(0, corrected)
    return min(verified or attempts, key=lambda attempt: attempt.rank)


def _unless_fragile(proven: Attempt, problem: Problem, verifier: Verifier) -> Attempt:
    """A proven law, unless it tolerates next to no change of gain, and one without a proof tolerates the usual."""
    project = problem.project
    if project.design.prefer == "proof" or project.task.has_own_costs or project.tracking:
        return proven
    if Margin.of(verifier, proven.result).gain >= FRAGILE_GAIN_CHANGE:
        return proven
    first = min(_lqr_laws_until_one_has_room(problem, verifier, 1), key=_preference, default=None)
    if first is None or first.rank.flaw > proven.rank.flaw:
        return proven
    other = with_most_margin(first, verifier)
    if Margin.of(verifier, other.result).gain < USUAL_GAIN_CHANGE:
        return proven
    other = _first_to_pass([other], verifier, verdicts=1)
    return other if other.rank.flaw <= proven.rank.flaw else proven


def _is_final(cautious: Attempt, verifier: Verifier, wants_margin: bool) -> bool:
    """Whether the law of the shrunken set makes LQR laws needless."""
    if not _ends_the_search(cautious.result, _noise_usage(verifier)):
        return False
    may_be_fragile = wants_margin and cautious.result.met and not verifier.project.task.has_own_costs
    return not may_be_fragile or Margin.of(verifier, cautious.result).gain >= FRAGILE_GAIN_CHANGE


def _lqr_laws_until_one_has_room(problem: Problem, verifier: Verifier, most_laws: int | None) -> list[Attempt]:
    noise_usage = _noise_usage(verifier)
    screened = []
    for attempt in itertools.islice(_lqr_laws(problem, verifier), most_laws):
        screened.append(attempt)
        if _ends_the_search(attempt.result, noise_usage):
            break
    return screened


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
        rank = Rank.of(result)
        usage = rank.usage if rank.flaw is Flaw.NONE else result.usage  # a holding law has a search of its own
        return usage <= max(ROOM, min(near_the_noise, LEAST_ROOM))
    return least_usage > CLEARLY_IMPOSSIBLE and result.usage <= near_the_noise


def _suits_the_robust_programs(problem: Problem, verifier: Verifier) -> bool:
    """Whether they are quick, and the data give no reason to doubt that the plant is in their set."""
    fitted = verifier.fitted
    lags = problem.model.lags
    has_enough_lags = lags.covering(fitted.full_model.lags) == lags
    is_quick = problem.horizon * problem.size**4 <= QUICK_PROGRAM
    return fitted.textbook and has_enough_lags and is_quick


def _proven_law(problem: Problem, verifier: Verifier) -> Attempt | None:
    """The law of the robust programs, with its verdict; None if they have no solution."""
    try:
        plants = verifier.fitted.plants(problem.project.design.risk, data_multiple=verifier.data_multiple)
        proof = prove(problem, plants)
    except (InfeasibleError, SolverError):
        return None
    law = proof.law
    if law.hold is None and proof.ends_at_rest:
        with contextlib.suppress(np.linalg.LinAlgError):
            law = _with_lqr_holding(law, problem)
    return Attempt(verifier.verify(law, FULL), problem, proof)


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
    """Screened laws: with the task's own costs, then along its reference, and only if none of those will do, without.

    On a flat part of a model, such as a speed limit, the iteration can stick. So the linear fit is tried too.
    """
    task = problem.project.task
    if task.state_cost is not None or task.input_cost is not None:
        yield from _WeightSearch(problem, verifier).attempt(Tuning(FIRST_WEIGHT, own_costs=True))
    if task.reference is not None:
        has_met = False
        for attempt in _WeightSearch(problem, verifier).attempts(follows_reference=True):
            has_met |= attempt.result.met
            yield attempt
        if has_met:
            return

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
        self._last_rank = _NO_LAW

    def attempts(self, *, follows_reference: bool = False) -> Iterator[Attempt]:
        """Screened laws: with the first weight, then firmer ones, or else gentler ones."""
        yield from self.attempt(Tuning(FIRST_WEIGHT, follows_reference=follows_reference))
        first_rank = self._last_rank
        for factor in (1 / WEIGHT_STEP, WEIGHT_STEP):
            best_rank = first_rank
            for step in range(1, MOST_WEIGHT_STEPS + 1):
                yield from self.attempt(Tuning(FIRST_WEIGHT * factor**step, follows_reference=follows_reference))
                all_unstable = min(best_rank, self._last_rank) > Rank(Flaw.MISSES, UNSTABLE_SHARE)
                seeks_stability = factor > 1 and all_unstable
                is_progress = self._last_rank < Rank(best_rank.flaw, WORTH_A_STEP * best_rank.usage)
                if not is_progress and not seeks_stability:
                    break
                best_rank = min(best_rank, self._last_rank)
            if best_rank < min(first_rank, Rank(Flaw.MISSES, PROMISING_SHARE)):
                return

    def attempt(self, tuning: Tuning) -> Iterator[Attempt]:
        """Yield the screened law of a tuning, or nothing if its computation breaks down. Either sets the last rank."""
        self._last_rank = _NO_LAW
        try:
            with np.errstate(over="raise", invalid="raise"):
                iteration = Iteration(self._problem, tuning, self._warm_start)
            attempt = corrected_and_screened(iteration, self._problem, self._verifier)
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        if attempt.result.met or self._warm_start is None:
            self._warm_start = iteration
        self._last_rank = attempt.rank
        yield attempt
