"""The stationary law that holds a resting point for every plant in a set.

The law is ``u = u_rest + K (s - s_rest)``. Three things are proven of it:

1. Stability and the settled spread. The stationary covariance program gives K, and a ``Sigma`` that every plant in
   the set maps strictly into itself. That is quadratic stability, with ``Sigma`` as the common Lyapunov matrix.
2. The settled mean. The model's error shifts it from rest, by an amount that a small-gain argument bounds.
3. The spread on the way from the end of the plan to the settled one.
"""

import dataclasses
from collections.abc import Iterator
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

_BUDGET_SHARES = (1.0, 0.5)
"""The feedback first gets all the variance that a limit allows, and then half, to leave room for the mean's shift."""
_TRANSIENT_STEPS = 100
"""The transient is followed for at most so many steps. Stopping sooner only loosens the bound."""
_NEARLY_SETTLED = 1.01
"""It is not followed once it is within this factor of the settled covariance, since little is left to gain."""
_MULTIPLIER_FACTORS = (1, 1.5, 3, 10, 100)
"""A wider covariance is best bounded with a larger multiplier, so these multiples of the stationary one are tried."""


@dataclass(frozen=True, eq=False)
class RobustHolding:
    """A holding law, and what holds under it for every plant in the set.

    Attributes:
        law: The law, with its settled covariance and the bound on its settled mean's drift.
        peak_std: Bounds each state's standard deviation at any step after the horizon, ``(n,)``.
    """

    law: HoldingLaw
    peak_std: Array


def find_holding(problem: Problem, plants: UncertaintySet, rest: Array, arrival: Array) -> RobustHolding | None:
    """Find a law that keeps every plant in the set stable about a resting point and, once settled, within the limits.

    Args:
        problem: The task on a linear model.
        plants: The set of plants.
        rest: The resting point ``[u; s]``, ``(m + S,)``.
        arrival: The bound on the covariance at the horizon, ``(S, S)``.

    Returns:
        The law, which meets the target's spread too if such a law was found. None if there is none at all.
    """
    m = problem.m
    n = problem.n
    limits = limits_of(problem)
    for program in _stationary_programs(problem, plants, limits, rest):
        try:
            solution = solve_covariance(program, problem.project.design.solver)
        except (InfeasibleError, SolverError):
            continue
        K = solution.gains[0]
        Sigma = solution.covariances[0]
        KI = np.vstack([K, np.eye(problem.size)])
        P = _settled_mean_ellipsoid(problem, plants, KI, rest)
        if P is None:
            continue
        G = KI @ Sigma @ KI.T
        if all(_keeps_limit(limit, rest, P, G) for limit in limits):
            drift = np.linalg.norm(P[m : m + n], axis=1)
            law = HoldingLaw(K, rest[:m], rest[m:], Sigma, drift)
            return RobustHolding(law, _peak_std(program, solution, arrival)[:n])
    return None


def _stationary_programs(
    problem: Problem, plants: UncertaintySet, limits: list[Limit], rest: Array
) -> Iterator[CovarianceProgram]:
    """The programs to try, those with the target's spread first. There are none if rest is not inside the limits."""
    budgets = np.array([[limit.budget(float(limit.direction @ rest)) for limit in limits]])
    if (budgets <= 0).any():
        return
    directions = np.array([limit.direction for limit in limits])
    of_the_move = problem.covariance_program(plants)
    target = tuple(dataclasses.replace(bound, step=1) for bound in of_the_move.bounds if bound.step == problem.horizon)
    # The task's costs may ignore the states; holding them calls for firm gains whatever those say.
    weights = problem.scale[: problem.m + problem.n] ** -2.0
    cost = np.diag(np.pad(weights, (0, problem.size - problem.n)))
    for bounds in (target, ()):
        program = dataclasses.replace(of_the_move, initial=None, costs=cost[None], bounds=bounds)
        if not limits:
            yield program
            continue
        for share in _BUDGET_SHARES:
            yield dataclasses.replace(program, directions=directions, budgets=share * budgets)


def _settled_mean_ellipsoid(problem: Problem, plants: UncertaintySet, KI: Array, rest: Array) -> Array | None:
    """The ``P``, ``(m + S, n)``, such that the settled mean of ``[u; s]`` is ``rest + P d`` for some ``||d|| <= 1``.

    With ``KI = [K; I]`` and the column w of the set's weight for the model's offset, the mean's error e solves::

        e = T D (W (rest + e) + w),    T = [K; I] inv(I - A - B K) E^(1/2)

    If the loop gain ``||W T||`` is below 1, then ``||W (rest + e) + w|| <= ||W rest + w|| / (1 - ||W T||)``, and P is
    T times that. Otherwise there is no such bound, and the result is None.
    """
    system = problem.model.system
    S = problem.size
    closed_loop = system.F @ KI
    root_E = np.eye(S, problem.n) @ root(plants.shape)
    T = KI @ np.linalg.solve(np.eye(S) - closed_loop, root_E)
    W = plants.weight[:, : len(rest)]
    w = plants.weight[:, len(rest) :].sum(axis=1)  # zero if the model has no offset
    loop_gain = np.linalg.norm(W @ T, 2)
    if loop_gain < 1:
        return T * np.linalg.norm(W @ rest + w) / (1 - loop_gain)
    return None


def _keeps_limit(limit: Limit, rest: Array, P: Array, G: Array) -> bool:
    """Whether a chance constraint holds for the covariance G and every mean ``rest + P d`` with ``||d|| <= 1``."""
    f = limit.direction
    drift = np.linalg.norm(f @ P)
    std = np.sqrt(np.maximum(f @ G @ f, 0))
    return bool(limit.room(float(f @ rest)) - drift >= limit.margin(std))


def _peak_std(program: CovarianceProgram, solution: CovarianceSolution, arrival: Array) -> Array:
    """Bound the standard deviation of each entry of s at all steps from the covariance ``arrival`` on.

    A covariance below ``c Sigma``, for c >= 1 and the settled ``Sigma``, stays below it for ever. So each step of the
    transient gives a bound for all time: the larger of the peak so far and the spread of ``c Sigma``. The result is
    the least of these.
    """
    Sigma = solution.covariances[0]
    sizes = np.maximum(np.diag(Sigma), np.diag(arrival))
    covariance = arrival
    peak_so_far = spread(arrival)
    bound = np.full(len(Sigma), np.inf)
    for _ in range(_TRANSIENT_STEPS):
        c = max(excess(covariance, Sigma), 1.0)
        bound = np.minimum(bound, np.maximum(peak_so_far, spread(c * Sigma)))
        if c < _NEARLY_SETTLED or (bound <= peak_so_far).all():
            break
        # Any multiplier gives a valid next covariance, so take the one with the least scaled trace.
        factors = np.unique(np.minimum([*_MULTIPLIER_FACTORS, c**0.5, c], c))
        one_step = dataclasses.replace(program, initial=covariance)
        options = [propagate_bound(one_step, solution.gains, factor * solution.multipliers)[1] for factor in factors]
        covariance = min(options, key=lambda option: np.sum(np.diag(option) / sizes))
        peak_so_far = np.maximum(peak_so_far, spread(covariance))
    return bound
