"""The paper's semidefinite programs as it prints them, to check the compact forms against.

They grow with the recording's length T, so they suit short recordings only. The model must have no lags and no
offset, and the target must bound every state.
"""

import cvxpy as cp
import numpy as np

from dust_ros.paper.plans import solve
from dust_ros.steering.problem import Problem


def covariance_optimum(problem: Problem, rho: float, *, shared: bool = True) -> float:
    """Solve R-DD-CS as printed, or DD-CS for ``rho = 0``.

    The variables are ``S_k`` ``(T, n)``, ``Y_k`` ``(T, T)``, ``Sigma_k`` and the multiplier ``lambda``, and the gain is
    ``K_k = U S_k inv(Sigma_k)``. With ``X = X1 - Xi^`` and ``Theta_k = [0, -S_k]``::

        minimise   sum tr(Q_k Sigma_k) + tr(R_k U Y_k U')
        such that  Sigma_k = X0 S_k,   Sigma_N = the target's covariance
                   [[Sigma_k, S_k'], [S_k, Y_k]] >= 0
                   [[lambda I, rho Theta_k], [rho Theta_k', G_k]] >= 0
        where      G_k = [[Sigma_(k+1) - Sigma_xi - lambda I, X S_k], [S_k' X', Sigma_k]]

    For ``rho = 0`` the last inequality is ``G_k >= 0``, without ``lambda``.

    Args:
        problem: The task and the model.
        rho: The radius of the error in the noise realisation.
        shared: Whether all steps share one multiplier, as in the paper, or each has its own.

    Returns:
        The optimal cost, which ``methods.covariance_steering`` must match.

    Raises:
        InfeasibleError: If no law meets the target's spread.
        SolverError: If the solver fails.
    """
    model = problem.model
    n = problem.n
    m = problem.m
    N = problem.horizon
    T = model.samples
    U, X0 = np.split(model.data.regressors.T, [m])
    X = (model.data.successors - model.residuals).T

    between = [cp.Variable((n, n), symmetric=True) for _ in range(N - 1)]
    Sigma = [problem.start.matrix, *between, problem.project.task.target.bound]
    multipliers = cp.Variable(1 if shared else N)
    constraints = []
    cost = cp.Constant(0)
    for k in range(N):
        S = cp.Variable((T, n))
        Y = cp.Variable((T, T), symmetric=True)
        constraints.append(cp.bmat([[Sigma[k], S.T], [S, Y]]) >> 0)
        constraints.append(Sigma[k] == X0 @ S)

        multiplier = multipliers[0 if shared else k] if rho else 0
        G = cp.bmat([[Sigma[k + 1] - model.noise - multiplier * np.eye(n), X @ S], [(X @ S).T, Sigma[k]]])
        if rho:
            rho_Theta = -rho * cp.hstack([np.zeros((T, n)), S])
            constraints.append(cp.bmat([[multiplier * np.eye(T), rho_Theta], [rho_Theta.T, G]]) >> 0)
        else:
            constraints.append(G >> 0)

        cost += cp.trace(problem.state_costs[k] @ Sigma[k]) + cp.trace(problem.input_costs[k] @ U @ Y @ U.T)
    return solve(cp.Problem(cp.Minimize(cost), constraints), "R-DD-CS")


def parametric_optimum(problem: Problem) -> float:
    """Solve PU-DD-DS as printed, with a matrix inequality for each sample and step.

    Let ``s_i`` be row i of ``pinv(S)``, ``F = [B^ A^]``, and ``z_k`` and ``G_k`` the mean and the covariance of
    ``[u_k; x_k]``. The cost is that of ``parametric.parametric_steering``, and the dynamics are::

        mu_(k+1) = F z_k
        Sigma_(k+1) = F G_k F' + Sigma_xi + sum over i of (Delta_ik + (s_i G_k s_i') Sigma_xi)
        [[Delta_ik, (s_i z_k) I], [(s_i z_k) I, inv(Sigma_xi)]] >= 0

    Args:
        problem: The task and the model, whose noise covariance must be invertible.

    Returns:
        The optimal cost, which ``parametric.parametric_steering`` must match.

    Raises:
        InfeasibleError: If no law meets the target.
        SolverError: If the solver fails.
    """
    system = problem.model.system
    n = problem.n
    m = problem.m
    F = system.F
    pseudoinverse = np.linalg.pinv(problem.model.data.regressors.T)
    inverse_noise = np.linalg.inv(system.noise)

    mu = cp.Constant(problem.start.mean)
    Sigma = cp.Constant(problem.start.matrix)
    constraints = []
    cost = cp.Constant(0)
    for k in range(problem.horizon):
        v = cp.Variable(m)
        G = cp.Variable((m + n, m + n), PSD=True)
        z = cp.hstack([v, mu])
        constraints.append(G[m:, m:] == Sigma)

        Q = problem.state_costs[k]
        R = problem.input_costs[k]
        cost += cp.quad_form(mu - problem.reference[k], Q) + cp.quad_form(v, R)
        cost += cp.trace(Q @ G[m:, m:]) + cp.trace(R @ G[:m, :m])

        mu = F @ z
        Sigma = F @ G @ F.T + system.noise
        for s in pseudoinverse:
            Delta = cp.Variable((n, n), symmetric=True)
            off_diagonal = (s @ z) * np.eye(n)
            constraints.append(cp.bmat([[Delta, off_diagonal], [off_diagonal, inverse_noise]]) >> 0)
            Sigma = Sigma + Delta + (s @ G @ s) * system.noise

    target = problem.project.task.target
    constraints += [target.bound >> Sigma, mu == target.mean]
    return solve(cp.Problem(cp.Minimize(cost), constraints), "PU-DD-DS")
