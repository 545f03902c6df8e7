"""Mean steering (DD-MS), and what all programs for the mean share: the plan in cvxpy, and a checked solve."""

import warnings

import cvxpy as cp
import numpy as np

from dust_ros.arrays import Array, root
from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.steering.problem import Problem

MAX_VIOLATION = 1e-5
"""A solution is refused if it violates a constraint by more. This leaves room for the solvers' own tolerances."""
OSQP_OPTIONS = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 200_000}
"""OSQP is a first-order method, and by default may stop before it is within ``MAX_VIOLATION``."""


class Plan:
    """The planned means and inputs as cvxpy expressions, with their dynamics and their cost.

    With ``z_k = [v_k; mu_k]``, the weights ``C_k = diag(R_k, Q_k)`` and the reference ``r_k``::

        mu_(k+1) = [B^ A^] z_k + offset,   mu_0 = the start's mean,   v_N = 0
        cost = sum over k < N of (z_k - r_k)' C_k (z_k - r_k)

    Variables and constraints are scaled by each signal's typical spread, so that the solver sees numbers near 1.

    Args:
        problem: The task and the model.

    Attributes:
        problem: The same.
        z: ``(N + 1, m + size)``, in the signals' own units.
        constraints: The equations above. A program adds its own.
        cost_scale: The cost of a typical spread.
        cost: The cost over ``cost_scale``.
    """

    def __init__(self, problem: Problem) -> None:
        system = problem.model.system
        m = problem.m
        N = problem.horizon
        scale = problem.scale
        self.problem = problem
        self.z = cp.Variable((N + 1, len(scale))) @ np.diag(scale)

        F = system.F
        dynamics_error = self.z[1:, m:] - self.z[:-1] @ F.T - np.tile(system.offset, (N, 1))
        self.constraints = [
            dynamics_error @ np.diag(1 / scale[m:]) == 0,
            (self.z[0, m:] - problem.start_mean) / scale[m:] == 0,
            self.z[N, :m] / scale[:m] == 0,
        ]

        r = np.zeros((N, len(scale)))
        r[:, m : m + problem.n] = problem.reference
        self.cost_scale = float(np.einsum("kii,i->", problem.costs, scale**2)) or 1.0
        weighted_errors = [root(C / self.cost_scale).T @ (self.z[k] - r[k]) for k, C in enumerate(problem.costs)]
        self.cost = cp.sum_squares(cp.hstack(weighted_errors))

    def on_target(self) -> list[cp.Constraint]:
        """Give the equalities that put the mean exactly on the target and on each waypoint."""
        means = self.z[:, self.problem.m :]
        scale = self.problem.state_scale
        constraints = []
        for goal in self.problem.project.task.goals:
            constraints += [(means[goal.step, i] - goal.mean[i]) / scale[i] == 0 for i in goal.aimed]
        return constraints

    def regressor(self, step: int) -> cp.Expression:
        """Give what the model's coefficients multiply at a step of the plan.

        Args:
            step: k, from 0 to N.

        Returns:
            ``z_k``, followed by a 1 if the model has an offset: ``(p,)``.
        """
        if self.problem.model.data.offset:
            return cp.hstack([self.z[step], np.ones(1)])
        return self.z[step]


def solve(program: cp.Problem, name: str, solver: str = "CLARABEL", **options: float) -> float:
    """Solve a cvxpy program, and check its constraints at the point that the solver returns.

    Args:
        program: The program. Its variables hold the solution afterwards.
        name: What messages call it, such as "DD-MS".
        solver: cvxpy's name for the solver.
        **options: The solver's own settings.

    Returns:
        The optimal value.

    Raises:
        InfeasibleError: If the solver finds the program infeasible.
        SolverError: If it fails, or if its solution violates a constraint.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate solution is judged by the check below
            program.solve(solver=solver, **options)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # Clarabel's panics are not Exceptions
        raise SolverError(f"The solver failed on {name}: the task is infeasible or badly scaled.") from None
    if "infeasible" in program.status:
        raise InfeasibleError(f"The task cannot be met: {name} is infeasible. Loosen the target, or record more data.")
    violations = (np.max(constraint.violation()) for constraint in program.constraints)
    if "optimal" not in program.status or any(violation > MAX_VIOLATION for violation in violations):
        raise SolverError(f"The solution of {name} does not meet its constraints.")
    return float(program.value)


def mean_steering(problem: Problem) -> Array:
    """Find the cheapest plan of the estimated model that ends on the target mean; the paper's DD-MS.

    This is the quadratic program of :class:`Plan`, with ``mu_N`` equal to the target, and likewise for waypoints.

    Args:
        problem: The task and the model.

    Returns:
        The plan, ``(N + 1, m + size)``. Row k is ``[v_k; mu_k]``, and ``v_N`` is zero.

    Raises:
        InfeasibleError: If the model cannot reach the target in N steps.
        SolverError: If the solver fails.
    """
    plan = Plan(problem)
    program = cp.Problem(cp.Minimize(plan.cost), plan.constraints + plan.on_target())
    solve(program, "DD-MS", "OSQP", **OSQP_OPTIONS)
    return np.asarray(plan.z.value)
