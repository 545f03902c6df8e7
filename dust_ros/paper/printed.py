"""The paper's programs as printed, which grow with T: references for the compact forms. No lags or offset."""

import cvxpy as cp
import numpy as np

from dust_ros.paper.plans import solve
from dust_ros.steering.problem import Problem


def covariance_optimum(problem: Problem, rho: float, *, shared: bool = True) -> float:
    """R-DD-CS in the variables ``S_k`` (T x n) and ``Y_k`` (T x T); DD-CS for ``rho = 0``."""
    model, n, m, N, T = problem.model, problem.n, problem.m, problem.horizon, problem.model.samples
    U, X0 = model.data.regressors.T[:m], model.data.regressors.T[m:]
    X = (model.data.successors - model.residuals).T
    Sigma = [problem.start.matrix, *(cp.Variable((n, n), symmetric=True) for _ in range(N - 1))]
    Sigma.append(problem.project.task.target.bound)
    multipliers, zero = cp.Variable(1 if shared else N), np.zeros((T, n))
    constraints, cost = [], cp.Constant(0)
    for k in range(N):
        S, Y, l = cp.Variable((T, n)), cp.Variable((T, T), symmetric=True), multipliers[0 if shared else k]
        G = cp.bmat([[Sigma[k + 1] - model.noise - (l if rho else 0) * np.eye(n), X @ S], [(X @ S).T, Sigma[k]]])
        error = -rho * cp.hstack([zero, S])
        constraints += [cp.bmat([[Sigma[k], S.T], [S, Y]]) >> 0, Sigma[k] == X0 @ S]
        constraints += [(cp.bmat([[l * np.eye(T), error], [error.T, G]]) if rho else G) >> 0]
        cost += cp.trace(problem.state_costs[k] @ Sigma[k]) + cp.trace(problem.input_costs[k] @ U @ Y @ U.T)
    return solve(cp.Problem(cp.Minimize(cost), constraints), "R-DD-CS")


def parametric_optimum(problem: Problem) -> float:
    """PU-DD-DS with a matrix inequality for each sample and step."""
    system, n, m, N = problem.model.system, problem.n, problem.m, problem.horizon
    F, rows = np.hstack([system.B, system.A]), np.linalg.pinv(problem.model.data.regressors.T)
    mu, Sigma = cp.Constant(problem.start.mean), cp.Constant(problem.start.matrix)
    constraints, cost = [], cp.Constant(0)
    for k in range(N):
        v, G = cp.Variable(m), cp.Variable((m + n, m + n), PSD=True)
        z, Q, R = cp.hstack([v, mu]), problem.state_costs[k], problem.input_costs[k]
        constraints.append(G[m:, m:] == Sigma)
        cost += cp.quad_form(mu - problem.reference[k], Q) + cp.quad_form(v, R)
        cost += cp.trace(Q @ G[m:, m:]) + cp.trace(R @ G[:m, :m])
        mu, Sigma = F @ z, F @ G @ F.T + system.noise
        for row in rows:
            part, side = cp.Variable((n, n), symmetric=True), (row @ z) * np.eye(n)
            constraints.append(cp.bmat([[part, side], [side, np.linalg.inv(system.noise)]]) >> 0)
            Sigma = Sigma + part + (row @ G @ row) * system.noise
    target = problem.project.task.target
    return solve(cp.Problem(cp.Minimize(cost), [*constraints, target.bound >> Sigma, mu == target.mean]), "PU-DD-DS")
