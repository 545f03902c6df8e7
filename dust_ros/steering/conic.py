"""The adapter to Clarabel. Calling it directly spares the design cvxpy's import and compilation."""

import clarabel
import numpy as np
from scipy import sparse

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError


def solve_conic(
    P: sparse.spmatrix | None,
    q: Array,
    A: sparse.spmatrix,
    b: Array,
    cones: list[object],
    tolerance: float = 1e-8,
) -> tuple[Array | None, bool]:
    """Minimise ``x'Px / 2 + q'x`` with ``b - Ax`` in the cones. Gives the point, if any, and whether it converged.

    The point is returned whatever the status says of its accuracy, so the caller must re-check it.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    A = sparse.csc_matrix(A)
    A.eliminate_zeros()
    P = sparse.csc_matrix((len(q), len(q))) if P is None else P
    try:
        result = clarabel.DefaultSolver(sparse.triu(P, format="csc"), q, A, b, cones, settings).solve()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # Clarabel's panics are not Exceptions
        return None, False
    if "PrimalInfeasible" in str(result.status):
        raise InfeasibleError("The program is infeasible.")
    x = np.array(result.x)
    return x if np.isfinite(x).all() else None, "Solved" in str(result.status)
