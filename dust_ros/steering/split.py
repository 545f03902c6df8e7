"""Finds gains under which a plan exists: the split between feedback and feed-forward.

A limit's margin grows with the spread in its direction, and so does the drift of a mean, since the model's
error enters where the noise does. So where no plan fits, the variances behind the bands that it misses get
a price in the covariance program, and both programs are solved again.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.steering.covariance import CovarianceProgram, CovarianceSolution, solve_covariance
from dust_ros.steering.limits import Limit, limits_of
from dust_ros.steering.mean import Band, MeanProgram
from dust_ros.steering.problem import Problem

Planner: TypeAlias = Callable[[MeanProgram, list[Band]], Array | None]
"""Gives a plan that meets the bands, or None."""
ROUNDS = 12
_PRICED_ACCURACY = 1e-3
"""The prices are a heuristic, so their exact optimum is not worth the iterations."""


@dataclass(frozen=True, eq=False)
class Split:
    """Gains, the bands that they leave to the mean, and the plan that comes nearest to meeting those."""

    feedback: CovarianceSolution
    program: MeanProgram
    bands: list[Band]
    plan: Array
    misses: Array
    drifts: Array

    @property
    def met(self) -> bool:
        return bool((self.misses <= 0).all())


def budgeted_program(problem: Problem, plants: UncertaintySet) -> CovarianceProgram:
    """The covariance program, with the most variance that each limit could ever leave to the feedback."""
    program = problem.covariance_program(plants)
    # A little cost on all of the last covariance, or the bound on lags and free states could be of any size.
    typical = np.einsum("kii,i->", problem.costs, problem.scale**2) / problem.horizon / len(problem.scale)
    final = np.diag(1e-3 * typical / problem.scale[problem.m :] ** 2)
    if problem.project.task.state_cost is None:  # or the last steps would let the spread grow to the target's
        final += problem.costs[-1, problem.m :, problem.m :]
    program = dataclasses.replace(program, final_cost=final)
    limits = [limit for limit in limits_of(problem) if np.isfinite(limit.budget())]
    if not limits:
        return program
    budgets = np.array([[lim.budget() if k in lim.steps else np.inf for lim in limits] for k in range(problem.horizon)])
    return dataclasses.replace(program, directions=np.array([lim.direction for lim in limits]), budgets=budgets)


def find_split(
    problem: Problem, plants: UncertaintySet, rounds: int = ROUNDS, preferred: Planner | None = None
) -> Split:
    """The first split that meets every band, or else the best one found. ``preferred`` is as in :func:`split_under`.

    Raises :class:`InfeasibleError` if no gains meet the spreads at all.
    """
    program = budgeted_program(problem, plants)
    costs = np.concatenate([program.costs, np.zeros_like(program.costs[:1])])
    costs[-1, problem.m :, problem.m :] = program.final_cost
    best, scores = None, []
    for _ in range(rounds):
        try:
            feedback = solve_covariance(program, problem.project.design.solver)
        except (InfeasibleError, SolverError):
            if best is None:
                raise
            break
        if (split := split_under(problem, plants, feedback, preferred)) is None:
            break
        moments, bands, misses, drifts = feedback.moments, split.bands, split.misses, split.drifts
        if split.met:
            return split
        scores.append(np.linalg.norm(np.maximum(misses, 0)))
        if scores[-1] <= min(scores):
            best = split
        if len(scores) > 3 and min(scores[-3:]) > 0.9 * min(scores[:-3]):
            break
        prices = np.zeros_like(costs)
        for band, miss, drift in zip(bands, misses, drifts, strict=True):
            f = band.direction
            variance = f @ moments[band.step] @ f + 1e-12 * band.unit**2
            prices[band.step] += max(miss + 0.01, 0) * (band.margin + drift) / band.unit / variance * np.outer(f, f)
        if (priced := np.sum(prices * moments)) <= 0:
            break
        costs = costs + prices * (np.sum(costs * moments) or 1.0) / priced
        final = costs[-1, problem.m :, problem.m :]
        program = dataclasses.replace(program, costs=costs[:-1], final_cost=final, accuracy=_PRICED_ACCURACY)
    if best is None:
        raise SolverError("The solver failed on the mean program. Try a shorter horizon or fewer lags.")
    return best


def split_under(
    problem: Problem, plants: UncertaintySet, feedback: CovarianceSolution, preferred: Planner | None = None
) -> Split | None:
    """The plan of ``preferred`` under given gains, or if that finds none, the nearest; None if the solver fails."""
    limits = limits_of(problem)
    bands = _tolerance_bands(problem) + _limit_bands(limits, feedback.moments)
    means = MeanProgram(problem, plants, feedback.gains)
    plan = preferred(means, bands) if preferred else None
    if plan is None:
        plan = means.nearest(bands)
    return None if plan is None else Split(feedback, means, bands, plan, *means.misses(plan, bands))


def _tolerance_bands(problem: Problem) -> list[Band]:
    states, bands = np.eye(problem.m + problem.size)[problem.m :], []
    for goal in problem.project.task.goals:
        for i in goal.aimed:
            mean, tolerance = goal.mean[i], goal.tolerances[i]
            name = f"the tolerance of {problem.project.states[i].name}"
            bands.append(Band(name, goal.step, states[i], mean - tolerance, mean + tolerance, tolerance))
    return bands


def _limit_bands(limits: list[Limit], moments: Array) -> list[Band]:
    bands = []
    for limit in limits:
        f, name = limit.direction, f"the limit of {limit.name}"
        margins = limit.margin(np.sqrt(np.maximum(moments @ f @ f, 0)))
        bands += [Band(name, k, f, limit.low, limit.high, limit.unit, margins[k]) for k in limit.steps]
    return bands
