"""A coordinate search over the tunings of LQR laws, for the law that meets the task and tolerates most.

It begins with what suits most robots: a gentle plan, integral action, and the usual margins. It then changes one
setting at a time, in the directions that can cure what is wrong, and keeps each change that lowers the law's cost.
"""

import dataclasses
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from dust_ros.arrays import excess
from dust_ros.estimation.friction import frictions
from dust_ros.steering.attempt import ROOM, UNSTABLE_USAGE, Attempt, Flaw
from dust_ros.steering.iteration import Iteration, Tuning
from dust_ros.steering.loop_margins import DELAY_MARGINS, FULL_MARGINS
from dust_ros.steering.problem import Problem
from dust_ros.steering.screening import corrected_and_screened
from dust_ros.verification.order_statistic import VERDICT_SHARES
from dust_ros.verification.verify import Verifier

WEIGHT_STEP = 8.0
"""An input weight moves by this factor. A smaller one would search more finely, and screen more laws."""
MOST_WEIGHT_STEPS = 4
"""While every law is unstable, the weight rises by up to so many steps, whatever that costs."""
INTEGRAL_STEP = 2.0
"""The integral time is tried this many times shorter and longer."""
ARRIVAL_STEP = 0.75
"""A plan that takes this share of its time leaves the feedback more, and accelerates 1.8 times as hard."""
EARLIEST_ARRIVAL = 0.5
"""No smooth plan takes less than this share of the horizon."""
WORTH_A_STEP = 0.06
"""A law is better only if its cost is lower by this much, which is 1.5% of its usage."""
WORTH_CURING = 1.03
"""Only a change of the robot under which the usage is above this makes the search go on."""
NEAR_THE_NOISE = 1.15
"""No tuning narrows a spread that is within this factor of what the last step's noise alone gives."""
CLEARLY_IMPOSSIBLE = 1.05
"""If the noise alone uses more than this, no law can meet the task, and one near the noise ends the search."""
MOST_LAWS = 14
"""So many laws are screened at most, which bounds the time that a design takes."""
MOST_FOR_MARGIN = 5
"""Once a law has no flaw, so many more are screened at most."""


class TuningSearch:
    """The search for one task.

    Args:
        problem: The task on the model that shapes the laws.
        verifier: Holds the task and the estimate, and judges each law.
        most_laws: Cuts the search short. It then takes any law with room, whatever that tolerates.
    """

    def __init__(self, problem: Problem, verifier: Verifier, most_laws: int | None = None) -> None:
        self._problem = problem
        self._linear_problem = dataclasses.replace(problem, model=problem.model.without_terms)
        self._verifier = verifier
        self._wants_margin = most_laws is None
        self._most_laws = most_laws or MOST_LAWS
        self._tried: set[Tuning] = set()

    def attempts(self, first: Tuning) -> list[Attempt]:
        """Search from a tuning, and give the best few of the laws that were screened, the best first."""
        self._tried = set()
        kept: list[Attempt] = []
        most_laws = self._most_laws
        best_tuning = tuning = first
        best = None
        while len(self._tried) < most_laws:
            attempt = self._attempt(tuning, best)
            if attempt:  # no more are kept than could get a verdict, since each holds the moments of many robots
                kept = sorted([*kept, attempt], key=lambda each: each.cost)[: len(VERDICT_SHARES)]
            if attempt and _is_better(attempt, best):
                best = attempt
                best_tuning = tuning
                if best.rank.flaw is Flaw.NONE:
                    most_laws = min(most_laws, len(self._tried) + MOST_FOR_MARGIN)
            untried = (other for other in self._worth_trying(best_tuning, best) if other not in self._tried)
            if (following := next(untried, None)) is None:
                break
            tuning = following
        return kept

    def _attempt(self, tuning: Tuning, best: Attempt | None) -> Attempt | None:
        """The screened law of a tuning, or None if its computation breaks down."""
        self._tried.add(tuning)
        problem = self._linear_problem if tuning.ignores_terms else self._problem
        earlier = best.iteration if best and best.problem is problem and not _is_unstable(best) else None
        try:
            with np.errstate(over="raise", invalid="raise"):
                iteration = Iteration(problem, tuning, earlier)
            attempt = corrected_and_screened(iteration, problem, self._verifier)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None
        # A law with a worse flaw than the best one's is beaten, whatever it tolerates.
        is_a_contender = attempt.result.met and (best is None or attempt.rank.flaw <= best.rank.flaw)
        if self._wants_margin and is_a_contender and not tuning.own_costs:
            attempt = attempt.with_changes_tried(self._verifier)
        return attempt

    def _worth_trying(self, tuning: Tuning, best: Attempt | None) -> Iterator[Tuning]:
        """The changes of the best tuning that may cure what is wrong with its law, the likeliest first."""
        flaw, usage = best.rank if best else (Flaw.MISSES, math.inf)
        if best and flaw is Flaw.MISSES and self._is_beyond_the_noise(best):
            return
        iteration = best.iteration if best else None
        is_smoothed = iteration is not None and iteration.is_smoothed
        if iteration and is_smoothed and iteration.kept_margins == FULL_MARGINS and (flaw or usage > ROOM):
            yield dataclasses.replace(tuning, margins=(DELAY_MARGINS,))
        if best and flaw in (Flaw.HOLDS_LOOSELY, Flaw.DOES_NOT_HOLD):
            yield from _for_holding(tuning, best)
        if tuning.own_costs:
            return
        if best and best.result.met:
            yield from _for_margin(tuning, best)
        if flaw is not Flaw.NONE or usage > ROOM:
            yield from _for_the_task(tuning, best)
            if best and best.result.law.hold and self._may_blame_the_plan(best):
                yield from self._other_paces(tuning, best)
        if flaw is not Flaw.NONE:
            # The iteration can stick on a flat part of a model, such as a speed limit.
            yield dataclasses.replace(tuning, ignores_terms=bool(self._problem.model.terms))
            if best is None or best.result.met or is_smoothed:
                yield dataclasses.replace(tuning, margins=())
        if flaw is Flaw.MISSES and not tuning.follows_reference and self._may_blame_the_plan(best):
            yield dataclasses.replace(tuning, arrival=None)

    def _other_paces(self, tuning: Tuning, best: Attempt) -> Iterator[Tuning]:
        """A plan that leaves more time to settle, or one that takes all the time there is.

        A robot with dry friction does not get that one. It would stick just short, where no step is left to show it.
        """
        yield from _earlier(tuning)
        is_smooth = tuning.arrival and not tuning.follows_reference
        if is_smooth and not best.result.met and not frictions(self._verifier.fitted.full_model):
            yield dataclasses.replace(tuning, arrival=1.0)

    def _may_blame_the_plan(self, attempt: Attempt | None) -> bool:
        """Whether another plan could help. On a linear robot with even noise, the spread is the same along any."""
        if attempt is None or not self._verifier.fitted.noise.even:
            return True
        return attempt.result.worst("mean") > ROOM or attempt.result.worst("limit") > ROOM

    def _is_beyond_the_noise(self, attempt: Attempt) -> bool:
        """Whether the noise alone rules the task out, and a law is about as good as it lets any be."""
        least_usage = _noise_usage(self._verifier) * attempt.result.margin.spread
        return least_usage > CLEARLY_IMPOSSIBLE and attempt.result.usage <= NEAR_THE_NOISE * least_usage


def _for_holding(tuning: Tuning, best: Attempt) -> Iterator[Tuning]:
    """Another holding law for the same plan: one with all the room that the limits leave it, a firmer, a gentler."""
    if best.iteration and best.iteration.limits_bind:
        yield dataclasses.replace(tuning, holding_factor=tuning.holding_factor or 1.0)
    factors = [1 / WEIGHT_STEP, WEIGHT_STEP]
    for factor in factors if best.rank.flaw is Flaw.HOLDS_LOOSELY else factors[::-1]:
        yield dataclasses.replace(tuning, holding_factor=factor * (tuning.holding_factor or 1.0))


def _for_margin(tuning: Tuning, best: Attempt) -> Iterator[Tuning]:
    """Quicker integral action, and more time for it, take up a change of gain. A gentler law bears more delay."""
    changed = partial(dataclasses.replace, tuning)
    has_integral = best.iteration is not None and best.iteration.has_integral
    missed = sorted(
        (change for change, usage in best.changed.items() if usage > WORTH_CURING), key=best.changed.__getitem__
    )
    for change in reversed(missed):
        if change.delay:
            yield changed(input_weight=tuning.input_weight * WEIGHT_STEP)
            if has_integral:
                yield changed(integral_steps=tuning.integral_steps * INTEGRAL_STEP)
        elif has_integral:
            yield changed(integral_steps=tuning.integral_steps / INTEGRAL_STEP)
            yield changed(input_weight=tuning.input_weight / WEIGHT_STEP)
            yield from _earlier(tuning)


def _for_the_task(tuning: Tuning, best: Attempt | None) -> Iterator[Tuning]:
    """A firmer or a gentler law, and one without integral action."""
    changed = partial(dataclasses.replace, tuning)
    iteration = best.iteration if best else None
    yield changed(input_weight=tuning.input_weight / WEIGHT_STEP)
    for steps in range(1, MOST_WEIGHT_STEPS + 1 if _is_unstable(best) else 2):
        yield changed(input_weight=tuning.input_weight * WEIGHT_STEP**steps)
    if iteration is None or iteration.has_integral:
        yield changed(integral_steps=math.inf)


def _earlier(tuning: Tuning) -> Iterator[Tuning]:
    if tuning.arrival and not tuning.follows_reference and ARRIVAL_STEP * tuning.arrival > EARLIEST_ARRIVAL:
        yield dataclasses.replace(tuning, arrival=ARRIVAL_STEP * tuning.arrival)


def _is_better(attempt: Attempt, best: Attempt | None) -> bool:
    if best is None:
        return True
    flaw, cost = best.cost
    return attempt.cost < (flaw, cost - WORTH_A_STEP)


def _is_unstable(attempt: Attempt | None) -> bool:
    return attempt is None or attempt.result.usage > UNSTABLE_USAGE


def _noise_usage(verifier: Verifier) -> float:
    """The usage of the allowed spreads by the last step's noise alone, which no law can remove."""
    noise = verifier.fitted.full_model.noise
    goals = [goal for goal in verifier.project.task.goals if len(goal.bounded)]
    usages = [np.sqrt(excess(noise[np.ix_(goal.bounded, goal.bounded)], goal.bound)) for goal in goals]
    return float(max(usages, default=0.0))
