"""Hands the chain to Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from dust_ros.arrays import Array
from dust_ros.steering.conic import solve_conic
from dust_ros.steering.covariance.chain import Chain


def solve_general(chain: Chain) -> Array | None:
    """The optimal point, or None if Clarabel fails. Raises :class:`InfeasibleError` on its proof of that."""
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
                sparse.kron(
                    stages[family.stages + ahead], sparse.csr_matrix((M[:, rows, columns] * weights).T), "csr"
                )
                for ahead, M in maps
            )
        )
        constants.append((family.constant[:, rows, columns] * weights).ravel())
        cones += [clarabel.PSDTriangleConeT(r) if r > 1 else clarabel.NonnegativeConeT(1)] * len(
            family.stages
        )
    A = sparse.vstack(blocks).tocsc()
    owner = np.arange(count * width).reshape(count, width)
    if chain.program.shared_multiplier:
        owner[:, -1] = owner[0, -1]
    variables, which = np.unique(owner[chain.free], return_inverse=True)
    expand = sparse.csc_matrix(
        (np.ones(len(which)), (np.flatnonzero(chain.free), which)), (owner.size, len(variables))
    )
    b = np.concatenate(constants) + A @ chain.fixed.ravel()
    x = solve_conic(
        sparse.csc_matrix((len(variables),) * 2), chain.cost.ravel() @ expand, -A @ expand, b, cones, 1e-10
    )
    return None if x is None else chain.fixed + (expand @ x).reshape(count, width)
