"""The resting point of a model that is nearest to a goal."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.estimation.linearise import linearise
from dust_ros.project import Target
from dust_ros.steering.problem import Problem

WELL_WITHIN = 0.5
"""The share of the tolerance within which an equilibrium counts as being at the target."""
PULL = 0.1
"""Moving a free state by its recorded spread counts like this share of the drift that is allowed."""
SAME_PLACE = 0.5
"""An exact equilibrium is real if its free states lie within this share of their spread of where that leaves them."""
NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Rest:
    """A resting point ``[u; s]``, and whether the model stands exactly still there or only within its noise."""

    point: Array
    exact: bool


def resting_point(problem: Problem, goal: Target, *, aimed_only: bool = False) -> Rest | None:
    """The model's own resting point at a goal, by Newton's method over a spread that narrows to the task's.

    None if the robot cannot rest there, as when the goal is to be moving. With ``aimed_only``, only the states that
    have a mean to reach must stand still, as the speed of a cruising robot does while its position runs on.
    """
    model = problem.model
    m = problem.m
    states = np.where(np.isnan(goal.mean), problem.start.mean, goal.mean)
    point = problem.lift @ np.r_[model.data.extent.mean[:m], states]
    rest = None
    for share in np.linspace(0, 1, NEWTON_STEPS) if model.terms else [1.0]:
        wide = problem.recorded_spread[:m] * 0.05**share
        sizes = np.r_[wide, model.lags.at_rest(problem.state_scale / 2, wide)]
        slopes, offsets = linearise(model.dynamics, point[None], problem.resting_covariance(sizes)[None])
        if found := linear_resting_point(problem, goal, slopes[0], offsets[0], point, aimed_only=aimed_only):
            rest = found
            point = point + 0.7 * (rest.point - point)
    return rest


def linear_resting_point(
    problem: Problem, goal: Target, slopes: Array, offset: Array, near: Array, *, aimed_only: bool = False
) -> Rest | None:
    """The resting point of ``x+ = slopes [u; s] + offset`` that is well within a goal's tolerance, if there is one.

    What the goal leaves open is settled towards the ``[u; s]`` of ``near``.
    """
    n, m = problem.n, problem.m
    scale = problem.recorded_spread
    origin = near[: m + n]
    balance = (slopes @ problem.lift - np.eye(m + n)[m:]) / scale[m:, None]  # the change of x in a step, by [u; x]
    constant = offset / scale[m:]
    aimed = m + goal.aimed
    free = np.setdiff1d(np.arange(m + n), aimed)

    # A wheeled base rests anywhere, but the errors of its model hide that. So allow a drift that is lost in the noise.
    drift = np.maximum(spread(problem.model.noise), problem.state_scale / problem.horizon / 4) / scale[m:]
    still = goal.aimed if aimed_only else np.arange(n)
    nearly = origin.copy()
    nearly[aimed] = goal.mean[goal.aimed]
    rows = np.vstack(
        [(balance[:, free] * scale[free] / drift[:, None])[still], np.diag(np.where(free < m, 1e-2, PULL))]
    )
    wanted = np.r_[-((balance @ nearly + constant) / drift)[still], np.zeros(len(free))]
    nearly[free] += scale[free] * np.linalg.lstsq(rows, wanted, rcond=None)[0]

    exact = None if aimed_only else _exact(problem, goal, balance, constant, origin)
    # A free position balances the model's own errors at some place or other, which means nothing.
    if exact is not None and (np.abs(exact - nearly) <= SAME_PLACE * scale)[free[free >= m]].all():
        return Rest(problem.lift @ exact, exact=True)
    is_still = (np.abs(balance @ nearly + constant) <= drift / 2)[still].all()
    return Rest(problem.lift @ nearly, exact=False) if is_still and len(still) else None


def _exact(problem: Problem, goal: Target, balance: Array, constant: Array, origin: Array) -> Array | None:
    """The best ``[u; x]`` among the exact equilibria, which are a family with a parameter for each input.

    Where inputs can stand in for each other, one that would violate its limits is pinned inside them.
    """
    n, m = problem.n, problem.m
    scale = problem.recorded_spread
    aimed = m + goal.aimed
    mean = goal.mean[goal.aimed]
    tolerance = goal.tolerances[goal.aimed]
    base = origin - scale * np.linalg.lstsq(balance * scale, balance @ origin + constant, rcond=None)[0]
    family = scale[:, None] * np.linalg.svd(balance * scale)[2][n:].T
    rows = np.vstack([family[aimed] / tolerance[:, None], 1e-2 * np.eye(m)])
    wanted = np.r_[(mean - base[aimed]) / tolerance, np.zeros(m)]
    low, high = problem.project.input_limits
    inside = np.minimum((high - low) / 2, scale[:m] / 2)
    first = None
    for _ in range(m):
        point = base + family @ np.linalg.lstsq(rows, wanted, rcond=None)[0]
        if (
            np.abs(balance @ point + constant).max() > 1e-8
            or (np.abs(point[aimed] - mean) > WELL_WITHIN * tolerance).any()
        ):
            break
        outside = np.flatnonzero((point[:m] <= low) | (point[:m] >= high))
        if not len(outside):
            return point
        first = point if first is None else first
        pinned = np.clip(point[:m], low + inside, high - inside)
        rows = np.vstack([rows, 1e3 * (family[:m] / scale[:m, None])[outside]])
        wanted = np.r_[wanted, 1e3 * ((pinned - base[:m]) / scale[:m])[outside]]
    return first
