"""Hands the chain to Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError
from dust_ros.steering.conic import solve_conic
from dust_ros.steering.covariance.chain import Chain


def solve_general(chain: Chain) -> Array | None:
    """The optimal point, or None if Clarabel fails. Raises :class:`InfeasibleError` if there is none."""
    A, b, cones, expand = _conic_form(chain)
    x, solved = solve_conic(None, chain.cost.ravel() @ expand, A, b, cones, 1e-10)
    if not solved and len(chain.cones) > 2:
        # Clarabel often stalls short of a proof. How far the bounds must give is a program it can finish.
        units = [np.eye(f.constant.shape[1])[np.tril_indices(f.constant.shape[1])] for f in chain.cones]
        give = [np.tile(-unit * (i >= 2), len(chain.cones[i].stages)) for i, unit in enumerate(units)]
        elastic = sparse.hstack([A, sparse.csc_matrix(np.concatenate(give)[:, None])])
        least, decided = solve_conic(None, np.r_[np.zeros(A.shape[1]), 1], elastic, b, cones)
        if decided and least is not None and least[-1] > 1e-4:
            raise InfeasibleError("The program is infeasible.")
    return None if x is None else chain.fixed + (expand @ x).reshape(chain.fixed.shape)


def _conic_form(chain: Chain) -> tuple[sparse.spmatrix, Array, list[object], sparse.spmatrix]:
    """``b - A x in cones``, and the matrix that spreads the variables x over the chain's free entries."""
    count, width = chain.free.shape
    basis = chain.unpack(np.eye(width))
    blocks, constants, cones = [], [], []
    for family in chain.cones:
        r = family.constant.shape[1]
        columns, rows = np.tril_indices(r)
        weights = np.where(rows == columns, 1.0, np.sqrt(2))
        maps = [(ahead, sign * P @ basis @ P.T) for sign, ahead, P in family.terms]
        if family.multiplier is not None:
            maps[0][1][-1] = family.multiplier
        stages = sparse.eye(count, format="csr")
        blocks.append(
            sum(
                sparse.kron(stages[family.stages + ahead], sparse.csr_matrix((M[:, rows, columns] * weights).T), "csr")
                for ahead, M in maps
            )
        )
        constants.append((family.constant[:, rows, columns] * weights).ravel())
        cones += [clarabel.PSDTriangleConeT(r) if r > 1 else clarabel.NonnegativeConeT(1)] * len(family.stages)
    A = sparse.vstack(blocks).tocsc()
    owner = np.arange(count * width).reshape(count, width)
    if chain.program.shared_multiplier:
        owner[:, -1] = owner[0, -1]
    variables, which = np.unique(owner[chain.free], return_inverse=True)
    expand = sparse.csc_matrix((np.ones(len(which)), (np.flatnonzero(chain.free), which)), (owner.size, len(variables)))
    b = np.concatenate(constants) + A @ chain.fixed.ravel()
    return -A @ expand, b, cones, expand
