"""Finds gains under which a plan exists, which splits the room within each limit between feedback and plan.

The gains come first, from the covariance program. They tighten each bound on the mean twice: by the margin of its
chance constraint, and by the drift of the true mean. The margin grows with the variance ``f' G_k f`` in the bound's
direction. So does the drift, since the model's error enters where the noise does.

If no plan fits, the two programs are solved in turn, with iterative reweighting. For each bound that the best plan
violates, the cost of the covariance program gains the term::

    weight f' G_k f,    weight = violation * tightening / (f' G_k f at present)

The violation and the tightening (margin plus drift) are in units of the bound, and the violation counts from
``AIM_INSIDE`` within it. If the tightening goes as the root of the variance, the weight is the derivative of the
squared violation by that variance. It is a heuristic: it may miss gains that exist, but every result is re-checked.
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
from dust_ros.steering.limits import limits_of
from dust_ros.steering.mean import AIM_INSIDE, Band, BandCheck, MeanProgram
from dust_ros.steering.problem import Problem

Planner: TypeAlias = Callable[[MeanProgram, list[Band]], Array | None]
"""Gives a plan that meets the bands, or None."""
ROUNDS = 12
"""The most rounds of reweighting, by default. Each one solves both programs."""
_PATIENCE = 3
"""The search ends once so many rounds in a row have made too little progress."""
_LEAST_PROGRESS = 0.9
"""Too little is to leave more than this share of the least violation before them."""
_REWEIGHTED_ACCURACY = 1e-3
"""The new weights are a heuristic, so their exact optimum is not worth the iterations."""
_LEAST_VARIANCE = 1e-12
"""In squared units of a band. It keeps the weight finite in a direction that has no spread."""
_FINAL_COST_SHARE = 1e-3
"""All of the last covariance costs this share of a typical weight, or its lags and free states would be unbounded."""


@dataclass(frozen=True, eq=False)
class Split:
    """Gains, and the plan that comes nearest to meeting the bounds that they leave to the mean.

    Attributes:
        feedback: The gains and their covariance bounds.
        program: The mean program under those gains.
        bands: The tolerances and the limits, with the margins that those covariances need.
        plan: ``(N + 1, m + S)``.
        check: How the plan does on the bands.
    """

    feedback: CovarianceSolution
    program: MeanProgram
    bands: list[Band]
    plan: Array
    check: BandCheck


def budgeted_program(problem: Problem, plants: UncertaintySet) -> CovarianceProgram:
    """The covariance program, with the most variance that each limit could ever leave to the feedback.

    Args:
        problem: The task on a linear model.
        plants: The set of plants.

    Returns:
        The program that the search starts from.
    """
    program = dataclasses.replace(problem.covariance_program(plants), final_cost=_final_cost(problem))
    limits = [limit for limit in limits_of(problem) if np.isfinite(limit.budget())]
    if not limits:
        return program
    budgets = np.full((problem.horizon, len(limits)), np.inf)
    for j, limit in enumerate(limits):
        budgets[limit.steps.start : limit.steps.stop, j] = limit.budget()
    directions = np.array([limit.direction for limit in limits])
    return dataclasses.replace(program, directions=directions, budgets=budgets)


def find_split(
    problem: Problem, plants: UncertaintySet, rounds: int = ROUNDS, preferred: Planner | None = None
) -> Split:
    """Search for gains and a plan that together meet the task for every plant in a set.

    Args:
        problem: The task on a linear model.
        plants: The set of plants.
        rounds: The most rounds of reweighting.
        preferred: As in :func:`split_under`.

    Returns:
        The first split that meets every band, or else the one that violates them least.

    Raises:
        InfeasibleError: If no gains meet the spreads at all.
        SolverError: If a solver fails in the first round.
    """
    program = budgeted_program(problem, plants)
    best = None
    violations = []
    for _ in range(rounds):
        try:
            feedback = solve_covariance(program, problem.project.design.solver)
        except (InfeasibleError, SolverError):
            if best is None:
                raise
            break
        split = split_under(problem, plants, feedback, preferred)
        if split is None:
            break
        if split.check.met:
            return split
        violations.append(float(np.linalg.norm(np.maximum(split.check.violations, 0))))
        if violations[-1] <= min(violations):
            best = split
        if _has_stalled(violations):
            break
        reweighted = _reweighted(program, split)
        if reweighted is None:
            break
        program = reweighted
    if best is None:
        raise SolverError("The solver failed on the mean program. Try a shorter horizon or fewer lags.")
    return best


def split_under(
    problem: Problem, plants: UncertaintySet, feedback: CovarianceSolution, preferred: Planner | None = None
) -> Split | None:
    """Solve the mean program under given gains.

    Args:
        problem: The task on a linear model.
        plants: The set of plants.
        feedback: The gains and their covariance bounds.
        preferred: Is asked for the plan first. Without one from it, the plan is the one that violates the bands least.

    Returns:
        The split, or None if the solver fails.
    """
    bands = _tolerance_bands(problem) + _limit_bands(problem, feedback.moments)
    program = MeanProgram(problem, plants, feedback.gains)
    plan = preferred(program, bands) if preferred else None
    if plan is None:
        plan = program.least_violating(bands)
    if plan is None:
        return None
    return Split(feedback, program, bands, plan, program.recheck(plan, bands))


def _final_cost(problem: Problem) -> Array:
    """The weight on the covariance at the horizon, ``(S, S)``."""
    m = problem.m
    typical_weight = problem.step_cost(problem.scale) / len(problem.scale)
    cost = np.diag(_FINAL_COST_SHARE * typical_weight / problem.scale[m:] ** 2)
    if problem.project.task.state_cost is None:  # or the last steps would let the spread grow to the target's
        cost += problem.costs[-1, m:, m:]
    return cost


def _has_stalled(violations: list[float]) -> bool:
    earlier = violations[:-_PATIENCE]
    recent = violations[-_PATIENCE:]
    return bool(earlier) and min(recent) > _LEAST_PROGRESS * min(earlier)


def _reweighted(program: CovarianceProgram, split: Split) -> CovarianceProgram | None:
    """The program with the weights of this module's formula added. None if no variance is behind the violations.

    The new terms are scaled to cost as much as all the old ones together, under the present gains.
    """
    m = split.feedback.gains.shape[1]
    G = split.feedback.moments
    costs = np.concatenate([program.costs, np.zeros_like(program.costs[:1])])  # on G_0 to G_N
    costs[-1, m:, m:] = program.final_cost

    added = np.zeros_like(costs)
    for band, violation, drift in zip(split.bands, split.check.violations, split.check.drifts, strict=True):
        f = band.direction
        variance = f @ G[band.step] @ f + _LEAST_VARIANCE * band.unit**2
        weight = max(violation + AIM_INSIDE, 0) * (band.margin + drift) / band.unit / variance
        added[band.step] += weight * np.outer(f, f)

    added_cost = np.sum(added * G)
    if added_cost <= 0:
        return None
    present_cost = np.sum(costs * G) or 1.0
    costs = costs + added * present_cost / added_cost
    return dataclasses.replace(program, costs=costs[:-1], final_cost=costs[-1, m:, m:], accuracy=_REWEIGHTED_ACCURACY)


def _tolerance_bands(problem: Problem) -> list[Band]:
    """A band for each mean that the target or a waypoint asks for."""
    state_directions = np.eye(problem.m + problem.size)[problem.m :]
    bands = []
    for goal in problem.project.task.goals:
        for i in goal.aimed:
            mean = goal.mean[i]
            tolerance = goal.tolerances[i]
            bands.append(Band(goal.step, state_directions[i], mean - tolerance, mean + tolerance, unit=tolerance))
    return bands


def _limit_bands(problem: Problem, moments: Array) -> list[Band]:
    """A band for each limit at each of its steps, with the margin that the covariances ``moments`` need."""
    bands = []
    for limit in limits_of(problem):
        f = limit.direction
        stds = np.sqrt(np.maximum(moments @ f @ f, 0))
        margins = limit.margin(stds)
        bands += [Band(k, f, limit.low, limit.high, limit.unit, margins[k]) for k in limit.steps]
    return bands
