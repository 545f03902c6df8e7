"""The stationary law that holds a resting point for every plant in a set."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, excess, root, spread
from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.policy import HoldingLaw
from dust_ros.steering.covariance import (
    CovarianceProgram,
    CovarianceSolution,
    propagate_bound,
    solve_covariance,
)
from dust_ros.steering.limits import Limit, limits_of
from dust_ros.steering.problem import Problem

_TRANSIENT_STEPS = 100


@dataclass(frozen=True, eq=False)
class RobustHolding:
    """A holding law and what holds for every plant in the set, per state."""

    law: HoldingLaw
    peak_std: Array  # at any step after the horizon


def find_holding(problem: Problem, plants: UncertaintySet, rest: Array, arrival: Array) -> RobustHolding | None:
    """A law that keeps every plant in the set stable about ``rest`` and, once settled, within the limits.

    It meets the target's spread too if any such law does. ``arrival`` bounds the covariance at the horizon.
    """
    m, limits = problem.m, limits_of(problem)
    whole = problem.covariance_program(plants)
    budgets = np.array([[limit.budget(float(limit.direction @ rest)) for limit in limits]])
    if (budgets <= 0).any():
        return None
    target = tuple(dataclasses.replace(b, step=1) for b in whole.bounds if b.step == problem.horizon)
    # The task's costs may ignore the states; holding them calls for firm gains whatever those say.
    costs = np.diag(np.pad(problem.scale[: m + problem.n] ** -2.0, (0, problem.size - problem.n)))[None]
    for bounds, share in ((target, 1.0), (target, 0.5), ((), 1.0), ((), 0.5)):
        program = dataclasses.replace(whole, initial=None, costs=costs, bounds=bounds)
        if limits:
            directions = np.array([limit.direction for limit in limits])
            program = dataclasses.replace(program, directions=directions, budgets=share * budgets)
        try:
            solution = solve_covariance(program, problem.project.design.solver)
        except (InfeasibleError, SolverError):
            continue
        gain, settled = solution.gains[0], solution.covariances[0]
        lift = np.vstack([gain, np.eye(problem.size)])
        response = _settled_response(problem, plants, lift, rest)
        if response is not None and all(_keeps(lim, rest, response, lift @ settled @ lift.T) for lim in limits):
            drift = np.linalg.norm(response[m : m + problem.n], axis=1)
            return RobustHolding(
                HoldingLaw(gain, rest[:m], rest[m:], settled, drift), _peak(program, solution, arrival)[: problem.n]
            )
    return None


def _settled_response(problem: Problem, plants: UncertaintySet, lift: Array, rest: Array) -> Array | None:
    """``P`` such that the settled mean of ``[u; s]`` is ``rest + P d`` for some ``||d|| <= 1``.

    The error is ``e = G D W (z + e)`` with ``G = [K; I] inv(I - A - B K) E^(1/2)``, so
    ``||W (z + e)|| <= ||W z|| / (1 - ||W G||)``.
    """
    system, n, size = problem.model.system, problem.n, problem.size
    closed = np.hstack([system.B, system.A]) @ lift
    G = lift @ np.linalg.solve(np.eye(size) - closed, np.eye(size, n) @ root(plants.shape))
    W, constant = plants.weight[:, : len(rest)], plants.weight[:, len(rest) :].sum(axis=1)
    loop = np.linalg.norm(W @ G, 2)
    return G * np.linalg.norm(W @ rest + constant) / (1 - loop) if loop < 1 else None


def _keeps(limit: Limit, rest: Array, response: Array, covariance: Array) -> bool:
    f = limit.direction
    room = min(limit.high - f @ rest, f @ rest - limit.low) - np.linalg.norm(f @ response)
    return bool(room >= limit.margin(np.sqrt(np.maximum(f @ covariance @ f, 0))))


def _peak(program: CovarianceProgram, solution: CovarianceSolution, arrival: Array) -> Array:
    """The largest spread from ``arrival`` on.

    Any multiplier gives a valid next bound, so each step takes the best of a few. Once the covariance is
    below c >= 1 times the invariant one, it stays so.
    """
    settled, covariance, peak = solution.covariances[0], arrival, spread(arrival)
    sizes, best = np.maximum(np.diag(settled), np.diag(arrival)), np.full(len(peak), np.inf)
    for _ in range(_TRANSIENT_STEPS):
        factor = max(excess(covariance, settled), 1.0)
        best = np.minimum(best, np.maximum(peak, spread(factor * settled)))
        if factor < 1.01 or (best <= peak).all():
            break
        step = dataclasses.replace(program, initial=covariance)
        multipliers = np.outer(
            np.unique(np.minimum([1, 1.5, 3, 10, 100, factor**0.5, factor], factor)), solution.multipliers
        )
        options = [propagate_bound(step, solution.gains, multiplier)[1] for multiplier in multipliers]
        covariance = min(options, key=lambda option: np.sum(np.diag(option) / sizes))
        peak = np.maximum(peak, spread(covariance))
    return best
