"""The resting point of a model that is nearest to a goal."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.estimation.linearise import linearise
from dust_ros.project import Target
from dust_ros.steering.problem import Problem

WELL_WITHIN = 0.5
"""The share of the tolerance within which an equilibrium counts as being at the target."""
NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Rest:
    """A resting point ``[u; s]``, and whether the model stands exactly still there or only within its noise."""

    point: Array
    exact: bool


def resting_point(problem: Problem, goal: Target) -> Rest | None:
    """The model's own resting point at a goal, by Newton's method over a spread that narrows to the task's.

    None if the robot cannot rest there, as when the goal is to be moving.
    """
    model = problem.model
    m = problem.m
    middle = model.data.extent.mean[: m + problem.n]
    states = np.where(np.isnan(goal.mean), middle[m:], goal.mean)
    point = np.r_[middle[:m], model.lags.at_rest(states, middle[:m])]
    rest = None
    for share in np.linspace(0, 1, NEWTON_STEPS) if model.terms else [1.0]:
        wide = problem.recorded_spread[:m] * 0.05**share
        sizes = np.r_[wide, model.lags.at_rest(problem.state_scale / 2, wide)]
        slopes, offsets = linearise(model.dynamics, point[None], problem.resting_covariance(sizes)[None])
        if found := linear_resting_point(problem, goal, slopes[0], offsets[0], near=point if rest else None):
            rest = found
            point = point + 0.7 * (rest.point - point)
    return rest


def linear_resting_point(
    problem: Problem, goal: Target, slopes: Array, offset: Array, near: Array | None = None
) -> Rest | None:
    """The resting point of ``x+ = slopes [u; s] + offset`` that is well within a goal's tolerance, if there is one.

    What the goal leaves open is settled towards ``near``, by default the middle of the data, where the model is surest.
    """
    n, m = problem.n, problem.m
    scale = problem.recorded_spread
    lift = problem.lift
    origin = (problem.model.data.extent.mean if near is None else near)[: m + n]
    balance = (slopes @ lift - np.eye(m + n)[m:]) / scale[m:, None]  # the change of x in a step, by [u; x]
    constant = offset / scale[m:]
    aimed = m + goal.aimed
    mean = goal.mean[goal.aimed]
    tolerance = goal.tolerances[goal.aimed]

    # Among the exact equilibria, which are a family with a parameter for each input.
    point = origin - scale * np.linalg.lstsq(balance * scale, balance @ origin + constant, rcond=None)[0]
    family = scale[:, None] * np.linalg.svd(balance * scale)[2][n:].T
    rows = np.vstack([family[aimed] / tolerance[:, None], 1e-2 * np.eye(m)])
    point = point + family @ np.linalg.lstsq(rows, np.r_[(mean - point[aimed]) / tolerance, np.zeros(m)], rcond=None)[0]
    if (
        np.abs(balance @ point + constant).max() < 1e-8
        and (np.abs(point[aimed] - mean) <= WELL_WITHIN * tolerance).all()
    ):
        return Rest(lift @ point, exact=True)

    # A wheeled base rests anywhere, but the errors of its model hide that. So allow a drift that is lost in the noise.
    drift = np.maximum(spread(problem.model.noise), problem.state_scale / problem.horizon / 4) / scale[m:]
    point = origin.copy()
    point[aimed] = mean
    free = np.setdiff1d(np.arange(m + n), aimed)
    rows = np.vstack([balance[:, free] * scale[free] / drift[:, None], 1e-2 * np.eye(len(free))])
    wanted = np.r_[-(balance @ point + constant) / drift, np.zeros(len(free))]
    point[free] += scale[free] * np.linalg.lstsq(rows, wanted, rcond=None)[0]
    return Rest(lift @ point, exact=False) if (np.abs(balance @ point + constant) <= drift / 2).all() else None
