"""R-DD-MS by system level synthesis: a plan whose true mean stays in polytopes for all nearby models."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.paper.plans import Plan, solve
from dust_ros.steering.limits import limits_of
from dust_ros.steering.problem import Problem


@dataclass(frozen=True, eq=False)
class Polytope:
    """``rows [v; mu] <= bounds`` at a step: a state, input or terminal set."""

    step: int
    rows: Array
    bounds: Array


@dataclass(frozen=True, eq=False)
class RobustPlan:
    plan: Array  # (N + 1, m + S)
    feedback: Array  # L, (N m, N S): the stacked v - vbar is L times the stacked true mu - mubar
    cost: float


def task_polytopes(problem: Problem) -> list[Polytope]:
    """The task's tolerances as boxes, and its limits and half-planes as sets for the mean."""
    unit, found = np.eye(problem.m + problem.size)[problem.m :], []
    for goal in problem.project.task.goals:
        if len(aimed := goal.aimed):
            rows, centre = unit[aimed] / goal.tolerances[aimed, None], goal.mean[aimed] / goal.tolerances[aimed]
            found.append(Polytope(goal.step, np.vstack([rows, -rows]), np.r_[1 + centre, 1 - centre]))
    for limit in limits_of(problem):
        rows, bounds = np.array([limit.direction, -limit.direction]), np.array([limit.high, -limit.low])
        found += [Polytope(k, rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]) for k in limit.steps]
    return found


class _Responses(Plan):
    """``Phi[k]`` is ``(m + S, n k)``: the response of ``[v_k; mu_k]`` to the disturbances of earlier steps."""

    def __init__(self, problem: Problem, sizes: cp.Variable | Array) -> None:
        super().__init__(problem)
        system, n, m, size, N = problem.model.system, problem.n, problem.m, problem.size, problem.horizon
        self.Phi = {k: cp.Variable((m + size, n * k)) for k in range(1, N + 1)}
        for k, Phi in self.Phi.items():
            self.constraints.append(Phi[m:, -n:] == sizes[k - 1] * np.eye(size, n))
            if k > 1:
                self.constraints.append(Phi[m:, :-n] == np.hstack([system.B, system.A]) @ self.Phi[k - 1])
        self.constraints.append(self.Phi[N][:m] == 0)

    def result(self, cost: float) -> RobustPlan:
        """``L = Phi_u inv(Phi_x)``; the mean at step 0 is known, so nothing acts on it."""
        n, m, size, N = self.problem.n, self.problem.m, self.problem.size, self.problem.horizon
        Phi = np.zeros((N, m + size, n * N))
        for k in range(1, N):
            Phi[k, :, : n * k] = self.Phi[k].value
        L = np.zeros((N * m, N * size))
        for k in range(1, N):
            earlier = Phi[1 : k + 1, m : m + n, : n * k].reshape(n * k, n * k)
            columns = (size * np.arange(1, k + 1)[:, None] + np.arange(n)).ravel()
            L[k * m : (k + 1) * m, columns] = Phi[k, :m, : n * k] @ np.linalg.pinv(earlier)
        return RobustPlan(np.asarray(self.z.value), L, cost * self.unit)


def _per_step(problem: Problem, alpha: float, sets: Sequence[Polytope], give: cp.Variable | float) -> _Responses:
    n, sigma = problem.n, cp.Variable(problem.horizon)
    responses = _Responses(problem, sigma)
    for k in range(problem.horizon):
        earlier = [cp.sigma_max(responses.Phi[k][:, n * j : n * (j + 1)]) for j in range(k)]
        responses.constraints.append(sigma[k] >= alpha * cp.sum(cp.hstack([cp.norm(responses.regressor(k)), *earlier])))
    for polytope in sets:
        for row, bound in zip(polytope.rows, polytope.bounds, strict=True):
            k, reach = polytope.step, row @ responses.z[polytope.step]
            if k:
                reach += cp.sum(cp.norm(cp.reshape(row @ responses.Phi[k], (k, n), order="C"), axis=1))
            responses.constraints.append(reach <= bound + give)
    return responses


def robust_mean_steering(problem: Problem, alpha: float, sets: Sequence[Polytope]) -> RobustPlan:
    """The per-step form, for model errors of spectral norm up to alpha. Convex, with no hyperparameter.

    The disturbance of step j enters as ``sigma_j I``, with ``sigma_k >= alpha (||zbar_k|| + sum_j ||Phi_kj||)``,
    and a row f is tightened by ``sum_j ||f' Phi_kj||``.
    """
    responses = _per_step(problem, alpha, sets, 0.0)
    return responses.result(solve(cp.Problem(cp.Minimize(responses.cost), responses.constraints), "R-DD-MS"))


def least_widening(problem: Problem, alpha: float, sets: Sequence[Polytope]) -> float:
    """The least amount that, added to every bound, makes the per-step form feasible."""
    give = cp.Variable()
    return solve(cp.Problem(cp.Minimize(give), _per_step(problem, alpha, sets, give).constraints), "R-DD-MS")


def robust_mean_theorem(
    problem: Problem,
    eps_a: float,
    eps_b: float,
    sets: Sequence[Polytope],
    *,
    taus: Sequence[float] = (0.05, 0.1, 0.2, 0.4, 0.8),
    gammas: Sequence[float] = tuple(np.geomspace(0.01, 3, 9)),
    thetas: Sequence[float] = (0.25, 0.5, 0.75),
) -> RobustPlan:
    """The paper's theorem for ``||dA|| <= eps_a`` and ``||dB|| <= eps_b``, at the cheapest point of a grid.

    Like the paper, it takes the offset as known.
    """
    n, m, N = problem.n, problem.m, problem.horizon
    responses = _Responses(problem, np.ones(N))
    tau, gamma, growth = (cp.Parameter(nonneg=True) for _ in range(3))
    weights = cp.Parameter((m + problem.size,) * 2)
    padded = [
        Phi if k == N else cp.hstack([Phi, np.zeros((Phi.shape[0], n * (N - k)))]) for k, Phi in responses.Phi.items()
    ]
    constraints = [
        cp.sigma_max(cp.vstack([weights @ Phi for Phi in padded])) <= tau,
        cp.norm(responses.z @ weights, "fro") <= gamma,
    ]
    for polytope in sets:
        k, rows = polytope.step, polytope.rows
        tightening = growth * cp.norm(rows @ responses.Phi[k], axis=1) if k else 0
        constraints.append(rows @ responses.z[k] + tightening <= polytope.bounds)
    program, found = cp.Problem(cp.Minimize(responses.cost), responses.constraints + constraints), []
    for t, g, theta in itertools.product(taus, gammas, thetas):
        tau.value, gamma.value, growth.value = t, g, g * np.sum(t ** np.arange(N))
        weights.value = np.diag(np.r_[np.full(m, eps_b / (1 - theta)), np.full(problem.size, eps_a / theta)])
        with contextlib.suppress(InfeasibleError, SolverError):
            found.append(responses.result(solve(program, "R-DD-MS")))
    if not found:
        raise InfeasibleError("The theorem's program is infeasible at every tau, gamma and theta tried.")
    return min(found, key=lambda result: result.cost)
