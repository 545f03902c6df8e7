"""What the paper's mean programs share: the nominal plan in cvxpy, and a checked solve."""

import warnings

import cvxpy as cp
import numpy as np

from dust_ros.arrays import Array, root
from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.steering.problem import Problem


class Plan:
    """``z`` is ``(N + 1, m + S)``: each ``[v_k; mu_k]`` on the estimated model, with no input at N."""

    def __init__(self, problem: Problem) -> None:
        system, m, N = problem.model.system, problem.m, problem.horizon
        self.problem, scale = problem, problem.scale
        self.z = cp.Variable((N + 1, len(scale))) @ np.diag(scale)
        error = self.z[1:, m:] - self.z[:-1] @ np.hstack([system.B, system.A]).T - np.tile(system.offset, (N, 1))
        self.constraints = [
            error @ np.diag(1 / scale[m:]) == 0,
            (self.z[0, m:] - problem.start_mean) / scale[m:] == 0,
            self.z[N, :m] / scale[:m] == 0,
        ]
        reference = np.pad(problem.reference, ((0, 0), (m, problem.size - problem.n)))
        self.unit = float(np.einsum("kii,i->", problem.costs, scale**2)) or 1.0
        """The cost of a typical spread, by which objectives are divided."""
        weighted = [root(C / self.unit).T @ (self.z[k] - reference[k]) for k, C in enumerate(problem.costs)]
        self.cost = cp.sum_squares(cp.hstack(weighted))

    def on_target(self) -> list[cp.Constraint]:
        """The means of the target and of the waypoints, as equalities."""
        m, scale = self.problem.m, self.problem.state_scale
        goals = self.problem.project.task.goals
        return [(self.z[goal.step, m + i] - goal.mean[i]) / scale[i] == 0 for goal in goals for i in goal.aimed]

    def regressor(self, step: int) -> cp.Expression:
        return cp.hstack([self.z[step], np.ones(1)]) if self.problem.model.data.offset else self.z[step]


def solve(program: cp.Problem, name: str, solver: str = "CLARABEL", **options: float) -> float:
    """The optimum, once the constraints have been checked at the returned point."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver=solver, **options)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # Clarabel's panics are not Exceptions
        raise SolverError(f"The solver failed on {name}: the task is infeasible or badly scaled.") from None
    if "infeasible" in program.status:
        raise InfeasibleError(f"The task cannot be met: {name} is infeasible. Loosen the target, or record more data.")
    if "optimal" not in program.status or any(np.max(c.violation()) > 1e-5 for c in program.constraints):
        raise SolverError(f"The solution of {name} does not meet its constraints.")
    return float(program.value)


def mean_steering(problem: Problem) -> Array:
    """DD-MS: the cheapest plan of the estimated model that ends on the target mean. A QP, on OSQP."""
    plan = Plan(problem)
    program = cp.Problem(cp.Minimize(plan.cost), plan.constraints + plan.on_target())
    solve(program, "DD-MS", "OSQP", eps_abs=1e-8, eps_rel=1e-8, max_iter=200_000)
    return np.asarray(plan.z.value)
