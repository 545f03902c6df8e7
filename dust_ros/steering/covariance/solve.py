"""Chooses a solver, and returns only what passes the re-check."""

import numpy as np

from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.steering.covariance.chain import Chain
from dust_ros.steering.covariance.general import solve_general
from dust_ros.steering.covariance.program import CovarianceProgram, CovarianceSolution
from dust_ros.steering.covariance.recheck import recheck
from dust_ros.steering.covariance.stagewise import solve_stagewise

MARGINS = (3e-8, 1e-6, 1e-4, 1e-3)
"""The room left for a solver's error, in scaled units; the next is tried when the re-check fails."""


def solve_covariance(program: CovarianceProgram, solver: str = "auto") -> CovarianceSolution:
    """Find the gains of a covariance program.

    Args:
        program: The program. A shared multiplier breaks its chain structure, so that always goes to Clarabel.
        solver: ``stagewise``, ``clarabel``, or ``auto`` for the first and then, if it fails, the second.

    Returns:
        The gains, with bounds that were recomputed from them without a solver.

    Raises:
        InfeasibleError: If no gains meet the bounds and the budgets.
        SolverError: If no solver found gains that pass the re-check.
    """
    if program.shared_multiplier:
        solver = "clarabel"
    names = ["stagewise", "clarabel"] if solver == "auto" else [solver]
    for name in names:
        for margin in MARGINS:
            if solution := _solve_and_recheck(Chain(program, margin), name):
                return solution
    raise SolverError(
        "No solver found gains that pass the re-check, so the task is at the edge of what is possible or badly scaled."
    )


def _solve_and_recheck(chain: Chain, solver: str) -> CovarianceSolution | None:
    solve = {"stagewise": solve_stagewise, "clarabel": solve_general}[solver]
    try:
        point = solve(chain)
    except InfeasibleError:
        raise InfeasibleError("No feedback meets the target spread: the covariance program is infeasible.") from None
    if point is None:
        return None
    try:
        return recheck(chain.program, *chain.law(point), solver)
    except np.linalg.LinAlgError:
        return None
