"""PU-DD-DS: density steering that treats the model's error as multiplicative noise.

The least-squares model is off by ``Xi pinv(S)``. Averaged over the noise ``Xi`` of the recording, that error adds to
the state's covariance. The paper writes the addition as one matrix inequality for each of the T samples, as
``printed.parametric_optimum`` does. They sum to one equation, whose size does not depend on T::

    Sigma_(k+1) = F G_k F' + (1 + ||W z_k||^2 + tr(W G_k W')) Sigma_xi

Here ``F = [B^ A^]``, ``W'W = inv(S S')``, and ``z_k`` and ``G_k`` are the mean and the covariance of ``[u_k; x_k]``.
Statistics calls ``||W z||^2`` the leverage of ``z``: it is large where the data say little. So the mean affects the
spread, and the two are designed together.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dust_ros.arrays import Array
from dust_ros.paper.plans import Plan, solve
from dust_ros.steering.covariance.program import joint
from dust_ros.steering.problem import Problem

_RIDGE = 1e-7
"""Added to each scaled covariance, so that gains can be recovered where lags or a lack of noise make it singular."""


class ParametricSolution(NamedTuple):
    """The result of PU-DD-DS.

    Attributes:
        gains: ``K_k``, ``(N, m, size)``.
        plan: ``[v_k; mu_k]``, ``(N + 1, m + size)``.
        covariances: ``Sigma_k`` under those gains, on average over models, ``(N + 1, size, size)``.
        cost: The optimal cost of the mean and the spread together.
    """

    gains: Array
    plan: Array
    covariances: Array
    cost: float


def parametric_steering(problem: Problem) -> ParametricSolution:
    """Solve the paper's PU-DD-DS, a semidefinite program in the plan and the covariances ``G_k``.

    It minimises the plan's cost plus ``sum tr(C_k G_k)``, under the module's equation. The mean must end on the
    target, and the covariance within the target's.

    Args:
        problem: The task and the model, whose noise is taken for the true ``Sigma_xi``.

    Returns:
        The gains, the plan, the covariances and the cost.

    Raises:
        InfeasibleError: If no law meets the task.
        SolverError: If the solver fails.
    """
    system = problem.model.system
    W = problem.model.weight
    m = problem.m
    size = problem.size
    N = problem.horizon

    # G and Sigma count each signal in its typical spread. These factors turn them back into the signals' units.
    scale = problem.scale
    G_units = np.outer(scale, scale)
    Sigma_units = G_units[m:, m:]
    F = system.F * scale / scale[m:, None]
    leverage_weight = _leverage_weight(problem) * G_units
    ridge = _RIDGE * np.eye(size)

    plan = Plan(problem)
    mean_leverage = cp.Variable(N)
    G = [cp.Variable((m + size, m + size), PSD=True) for _ in range(N)]
    Sigma = [problem.start_covariance(problem.model.noise) / Sigma_units + ridge]
    constraints = plan.constraints + plan.on_target()
    cost = plan.cost
    for k in range(N):
        constraints.append((G[k][m:, m:] - Sigma[k])[np.triu_indices(size)] == 0)
        constraints.append(mean_leverage[k] >= cp.sum_squares(W @ plan.regressor(k)))
        noise_factor = 1 + mean_leverage[k] + cp.trace(leverage_weight @ G[k])
        Sigma.append(F @ G[k] @ F.T + noise_factor * (system.noise / Sigma_units) + ridge)
        cost += cp.trace((problem.costs[k] * G_units / plan.cost_scale) @ G[k])
    for goal in problem.project.task.goals:
        if len(goal.bounded):
            block = np.ix_(goal.bounded, goal.bounded)
            constraints.append(goal.bound / Sigma_units[block] >> Sigma[goal.step][block])
    optimum = solve(cp.Problem(cp.Minimize(cost), constraints), "PU-DD-DS") * plan.cost_scale

    # G_k = [[Y_k, K_k Sigma_k], [Sigma_k K_k', Sigma_k]], so K_k follows from its lower blocks.
    solved = np.array([np.asarray(G_k.value) for G_k in G])
    scaled_gains = np.linalg.solve(solved[:, m:, m:], solved[:, m:, :m]).swapaxes(1, 2)
    gains = scaled_gains * scale[:m, None] / scale[m:]
    return ParametricSolution(gains, np.asarray(plan.z.value), _covariances(problem, plan, gains), optimum)


def _leverage_weight(problem: Problem) -> Array:
    """Give ``W'W`` without the row and column of the offset, whose regressor has no spread."""
    W = problem.model.weight
    width = problem.m + problem.size
    return (W.T @ W)[:width, :width]


def _covariances(problem: Problem, plan: Plan, gains: Array) -> Array:
    """Run the module's equation under a solved plan and its gains. The program's own covariances only bound these."""
    system = problem.model.system
    W = problem.model.weight
    F = system.F
    leverage_weight = _leverage_weight(problem)
    Sigma = [problem.start_covariance(problem.model.noise)]
    for k, K in enumerate(gains):
        G = joint(K, Sigma[k])
        z = np.asarray(plan.regressor(k).value)
        leverage = np.sum((W @ z) ** 2) + np.sum(leverage_weight * G)
        Sigma.append(F @ G @ F.T + (1 + leverage) * system.noise)
    return np.array(Sigma)
