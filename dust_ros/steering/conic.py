"""The adapter to Clarabel. Calling it directly spares the design cvxpy's import and compilation."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError


class ConicResult(NamedTuple):
    """What Clarabel found.

    Attributes:
        point: Its last iterate, however inaccurate, so the caller must re-check it. None if it has no finite one.
        converged: Whether it reports the program as solved, or almost solved.
    """

    point: Array | None
    converged: bool


def solve_conic(
    P: sparse.spmatrix | None,
    q: Array,
    A: sparse.spmatrix,
    b: Array,
    cones: list[object],
    tolerance: float = 1e-8,
) -> ConicResult:
    """Minimise ``x'Px / 2 + q'x`` with ``b - Ax`` in a product of cones.

    Args:
        P: The quadratic cost, ``(variables, variables)``, or None for a linear cost.
        q: The linear cost, ``(variables,)``.
        A: The constraints' coefficients, ``(rows, variables)``.
        b: Their constants, ``(rows,)``.
        cones: Clarabel's cones, in the order of the rows.
        tolerance: On the feasibility and on the duality gap.

    Returns:
        The point, and whether the solver converged.

    Raises:
        InfeasibleError: If Clarabel finds that no point meets the constraints.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    A = sparse.csc_matrix(A)
    A.eliminate_zeros()
    if P is None:
        P = sparse.csc_matrix((len(q), len(q)))
    try:
        result = clarabel.DefaultSolver(sparse.triu(P, format="csc"), q, A, b, cones, settings).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # Clarabel's panics are not Exceptions
        return ConicResult(None, converged=False)
    if "PrimalInfeasible" in str(result.status):
        raise InfeasibleError("The program is infeasible.")
    x = np.array(result.x)
    return ConicResult(x if np.isfinite(x).all() else None, converged="Solved" in str(result.status))
