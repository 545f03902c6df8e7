"""PU-DD-DS: the model's error as multiplicative noise."""

import cvxpy as cp
import numpy as np

from dust_ros.arrays import Array
from dust_ros.paper.plans import Plan, solve
from dust_ros.steering.covariance.program import joint
from dust_ros.steering.problem import Problem

_RIDGE = 1e-7


def parametric_steering(problem: Problem) -> tuple[Array, Array, Array, float]:
    """The gains, the plan, the covariances and the cost.

    The paper's T inequalities per step sum to one:
    ``Sigma+ = F G F' + (1 + ||W zbar||^2 + tr(W G W')) noise``.
    """
    system, m, size, N = problem.model.system, problem.m, problem.size, problem.horizon
    scale, W = problem.scale, problem.model.weight
    outer, dynamics = np.outer(scale[m:], scale[m:]), np.hstack([system.B, system.A])
    F, gram = dynamics * scale / scale[m:, None], (W.T @ W)[: m + size, : m + size]
    plan, pulls = Plan(problem), cp.Variable(N)
    G = [cp.Variable((m + size, m + size), PSD=True) for _ in range(N)]
    start, ridge = problem.start_covariance(problem.model.noise), _RIDGE * np.eye(size)
    Sigma, constraints, cost = [start / outer + ridge], plan.constraints + plan.on_target(), plan.cost
    for k in range(N):
        constraints += [(G[k][m:, m:] - Sigma[k])[np.triu_indices(size)] == 0]
        constraints += [pulls[k] >= cp.sum_squares(W @ plan.regressor(k))]
        gain = 1 + pulls[k] + cp.trace((gram * np.outer(scale, scale)) @ G[k])
        Sigma.append(F @ G[k] @ F.T + gain * (system.noise / outer) + ridge)
        cost += cp.trace((problem.costs[k] * np.outer(scale, scale) / plan.unit) @ G[k])
    for goal in problem.project.task.goals:
        if len(goal.bounded):
            block = np.ix_(goal.bounded, goal.bounded)
            constraints.append(goal.bound / outer[block] >> Sigma[goal.step][block])
    optimum = solve(cp.Problem(cp.Minimize(cost), constraints), "PU-DD-DS") * plan.unit
    moments = np.array([np.asarray(each.value) for each in G])
    gains = np.linalg.solve(moments[:, m:, m:], moments[:, m:, :m]).swapaxes(1, 2) * scale[:m, None] / scale[m:]
    covariances = [start]
    for k, K in enumerate(gains):
        exact = joint(K, covariances[-1])
        pull = np.sum((W @ np.asarray(plan.regressor(k).value)) ** 2) + np.sum(gram * exact)
        covariances.append(dynamics @ exact @ dynamics.T + (1 + pull) * system.noise)
    return gains, np.asarray(plan.z.value), np.array(covariances), optimum
