"""R-DD-MS by system level synthesis (SLS): a plan whose true mean stays in polytopes for all nearby models.

The model's error acts on the mean as a disturbance. SLS does not optimise the feedback against it, but the closed
loop's responses ``Phi = [Phi_u; Phi_x]`` to it, in which the constraints are convex. With ``z_k = [v_k; mu_k]``::

    z_k = zbar_k + sum over j < k of Phi_kj w_j

where ``zbar`` is the plan on the estimated model, and ``w_j`` the disturbance of step j. The feedback that gives these
responses is ``L = Phi_u inv(Phi_x)``. It acts on the true mean, which a single robot cannot measure.

There are two forms. :func:`robust_mean_theorem` is the paper's, and bounds all steps' disturbances together.
:func:`robust_mean_steering` bounds each step's on its own, and needs no grid search.
"""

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
    """The set ``rows [v_k; mu_k] <= bounds``: one of the paper's state, input or terminal sets.

    Attributes:
        step: k, from 0 to N.
        rows: ``(faces, m + size)``.
        bounds: ``(faces,)``.
    """

    step: int
    rows: Array
    bounds: Array


@dataclass(frozen=True, eq=False)
class RobustPlan:
    """The result of R-DD-MS.

    Attributes:
        plan: ``[vbar_k; mubar_k]`` on the estimated model, ``(N + 1, m + size)``.
        feedback: ``L``, ``(N m, N size)``. Stacked over the steps before N, ``v - vbar = L (mu - mubar)``.
        cost: The cost of the plan.
    """

    plan: Array
    feedback: Array
    cost: float


def task_polytopes(problem: Problem) -> list[Polytope]:
    """Express a task as sets for the mean.

    Args:
        problem: The task and the model.

    Returns:
        A box for the tolerances of the target and of each waypoint, whose rows count in those tolerances. Then a
        polytope for each limit and half-plane at each of its steps.
    """
    state_rows = np.eye(problem.m + problem.size)[problem.m :]
    polytopes = []
    for goal in problem.project.task.goals:
        if len(goal.aimed):
            tolerances = goal.tolerances[goal.aimed]
            rows = state_rows[goal.aimed] / tolerances[:, None]
            centre = goal.mean[goal.aimed] / tolerances
            polytopes.append(Polytope(goal.step, np.vstack([rows, -rows]), np.r_[1 + centre, 1 - centre]))
    for limit in limits_of(problem):
        rows = np.array([limit.direction, -limit.direction])
        bounds = np.array([limit.high, -limit.low])
        is_finite = np.isfinite(bounds)
        polytopes += [Polytope(k, rows[is_finite], bounds[is_finite]) for k in limit.steps]
    return polytopes


def robust_mean_steering(problem: Problem, alpha: float, sets: Sequence[Polytope]) -> RobustPlan:
    """Solve R-DD-MS in its per-step form, which is one convex program.

    The disturbance of step j is ``sigma_j w_j`` with ``||w_j|| <= 1``, and ``sigma`` is a variable too. It covers the
    model's error, and each face ``f' z_k <= b`` holds for every disturbance, if::

        sigma_k >= alpha (||zbar_k|| + sum over j of ||Phi_kj||)
        f' zbar_k + sum over j of ||f' Phi_kj|| <= b

    Args:
        problem: The task's costs and start, and the model.
        alpha: A bound on the spectral norm of the error in the model's coefficients, as ``bounds.model_error_bound``
            gives.
        sets: Where the true mean must stay, as :func:`task_polytopes` gives.

    Returns:
        The cheapest such plan, with its feedback.

    Raises:
        InfeasibleError: If no plan keeps the mean in the sets.
        SolverError: If the solver fails.
    """
    responses = _per_step_form(problem, alpha, sets, widening=0.0)
    program = cp.Problem(cp.Minimize(responses.cost), responses.constraints)
    return responses.result(solve(program, "R-DD-MS"))


def least_widening(problem: Problem, alpha: float, sets: Sequence[Polytope]) -> float:
    """Find how far the sets are from those that :func:`robust_mean_steering` can just hold.

    Args:
        problem: The task's start, and the model.
        alpha: A bound on the spectral norm of the error in the model's coefficients.
        sets: Where the true mean must stay.

    Returns:
        The least amount that, added to every bound, makes the program feasible. It is negative if there is room.

    Raises:
        SolverError: If the solver fails.
    """
    widening = cp.Variable()
    responses = _per_step_form(problem, alpha, sets, widening)
    return solve(cp.Problem(cp.Minimize(widening), responses.constraints), "R-DD-MS")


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
    """Solve R-DD-MS by the paper's theorem, at every point of a grid of its three hyperparameters.

    With ``D = diag(eps_b / (1 - theta) on inputs, eps_a / theta on states)``, the constraints are::

        ||D Phi|| <= tau,   ||D zbar|| <= gamma
        f' zbar + ||f' Phi|| gamma (1 - tau^N) / (1 - tau) <= b   for each face f' z <= b

    Like the paper, it takes the offset as known.

    Args:
        problem: The task's costs and start, and the model.
        eps_a: A bound on the spectral norm of the error in ``A``.
        eps_b: Likewise in ``B``.
        sets: Where the true mean must stay, as :func:`task_polytopes` gives.
        taus: The values to try for ``tau``, which bounds how much of a disturbance comes back as a new one.
        gammas: Those for ``gamma``, which bounds the disturbance that the plan itself causes.
        thetas: Those for ``theta``, between 0 and 1, which divides both bounds between ``A`` and ``B``.

    Returns:
        The cheapest plan on the grid, with its feedback.

    Raises:
        InfeasibleError: If no point of the grid gives a solution.
    """
    m = problem.m
    size = problem.size
    N = problem.horizon
    responses = _Responses(problem, disturbance_sizes=np.ones(N))

    # As parameters, so that cvxpy compiles the program once for the whole grid.
    tau = cp.Parameter(nonneg=True)
    gamma = cp.Parameter(nonneg=True)
    total_disturbance = cp.Parameter(nonneg=True)
    D = cp.Parameter((m + size, m + size))
    constraints = [
        cp.sigma_max(cp.vstack([D @ responses.padded(k) for k in range(1, N + 1)])) <= tau,
        cp.norm(responses.z @ D, "fro") <= gamma,
    ]
    for polytope in sets:
        k = polytope.step
        tightening = total_disturbance * cp.norm(polytope.rows @ responses.Phi[k], axis=1) if k > 0 else 0
        constraints.append(polytope.rows @ responses.z[k] + tightening <= polytope.bounds)
    program = cp.Problem(cp.Minimize(responses.cost), responses.constraints + constraints)

    results = []
    for tau_value, gamma_value, theta in itertools.product(taus, gammas, thetas):
        tau.value = tau_value
        gamma.value = gamma_value
        total_disturbance.value = gamma_value * np.sum(tau_value ** np.arange(N))
        D.value = np.diag(np.r_[np.full(m, eps_b / (1 - theta)), np.full(size, eps_a / theta)])
        with contextlib.suppress(InfeasibleError, SolverError):
            results.append(responses.result(solve(program, "R-DD-MS")))
    if not results:
        raise InfeasibleError("The theorem's program is infeasible at every tau, gamma and theta tried.")
    return min(results, key=lambda result: result.cost)


class _Responses(Plan):
    """A plan, and the closed loop's responses to disturbances.

    Args:
        problem: The task and the model.
        disturbance_sizes: ``sigma``, ``(N,)``. The disturbance of step j enters the next state as ``sigma_j w_j``.

    Attributes:
        Phi: For k from 1 to N, ``[Phi_k0 ... Phi_k(k-1)]``, ``(m + size, n k)``. Nothing disturbs step 0.
    """

    def __init__(self, problem: Problem, disturbance_sizes: cp.Variable | Array) -> None:
        super().__init__(problem)
        system = problem.model.system
        n = problem.n
        m = problem.m
        size = problem.size
        N = problem.horizon
        F = system.F
        self.Phi = {k: cp.Variable((m + size, n * k)) for k in range(1, N + 1)}
        for k, Phi in self.Phi.items():
            # The newest disturbance has only just entered the state. The older ones have gone through the dynamics.
            self.constraints.append(Phi[m:, -n:] == disturbance_sizes[k - 1] * np.eye(size, n))
            if k > 1:
                self.constraints.append(Phi[m:, :-n] == F @ self.Phi[k - 1])
        self.constraints.append(self.Phi[N][:m] == 0)  # there is no input at N

    def padded(self, k: int) -> cp.Expression:
        """Give ``Phi[k]`` with zeros for the disturbances that are still to come, ``(m + size, n N)``."""
        Phi = self.Phi[k]
        missing_columns = self.problem.n * (self.problem.horizon - k)
        if missing_columns == 0:
            return Phi
        return cp.hstack([Phi, np.zeros((Phi.shape[0], missing_columns))])

    def result(self, scaled_cost: float) -> RobustPlan:
        """Read the solved plan, and recover ``L = Phi_u inv(Phi_x)`` one step's rows at a time."""
        n = self.problem.n
        m = self.problem.m
        size = self.problem.size
        N = self.problem.horizon
        Phi = np.zeros((N, m + size, n * N))
        L = np.zeros((N, m, N, size))
        # The mean at step 0 is known, so nothing acts on it. Nor on the lags, which only repeat the past.
        for k in range(1, N):
            Phi[k, :, : n * k] = self.Phi[k].value
            Phi_u = Phi[k, :m, : n * k]
            Phi_x = Phi[1 : k + 1, m : m + n, : n * k].reshape(n * k, n * k)
            L[k, :, 1 : k + 1, :n] = (Phi_u @ np.linalg.pinv(Phi_x)).reshape(m, k, n)
        return RobustPlan(np.asarray(self.z.value), L.reshape(N * m, N * size), scaled_cost * self.cost_scale)


def _per_step_form(
    problem: Problem, alpha: float, sets: Sequence[Polytope], widening: cp.Variable | float
) -> _Responses:
    """Build the constraints of :func:`robust_mean_steering`, with ``widening`` added to every bound."""
    n = problem.n
    sigma = cp.Variable(problem.horizon)
    responses = _Responses(problem, sigma)
    for k in range(problem.horizon):
        plan_norm = cp.norm(responses.regressor(k))
        response_norms = [cp.sigma_max(responses.Phi[k][:, n * j : n * (j + 1)]) for j in range(k)]
        responses.constraints.append(sigma[k] >= alpha * cp.sum(cp.hstack([plan_norm, *response_norms])))
    for polytope in sets:
        k = polytope.step
        for f, b in zip(polytope.rows, polytope.bounds, strict=True):
            worst_case = f @ responses.z[k]
            if k > 0:
                by_disturbance = cp.reshape(f @ responses.Phi[k], (k, n), order="C")
                worst_case += cp.sum(cp.norm(by_disturbance, axis=1))
            responses.constraints.append(worst_case <= b + widening)
    return responses
