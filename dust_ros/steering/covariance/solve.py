"""Chooses a solver, and returns only what passes the re-check."""

import contextlib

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
    """Solve with ``stagewise``, with ``clarabel``, or with ``auto``: the first, and then the second.

    A shared multiplier breaks the chain structure, so it always goes to Clarabel.
    """
    solvers = {"stagewise": solve_stagewise, "clarabel": solve_general}
    names = ["clarabel"] if program.shared_multiplier else list(solvers) if solver == "auto" else [solver]
    for name in names:
        for margin in MARGINS:
            chain = Chain(program, margin)
            try:
                point = solvers[name](chain)
            except InfeasibleError:
                raise InfeasibleError(
                    "No feedback meets the target spread: the covariance program is infeasible."
                ) from None
            with contextlib.suppress(np.linalg.LinAlgError):
                if point is not None and (solution := recheck(program, *chain.law(point), name)):
                    return solution
    raise SolverError(
        "No solver found gains that pass the re-check, so the task is at the edge of what is possible or badly scaled."
    )
