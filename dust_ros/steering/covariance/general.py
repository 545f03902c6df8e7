"""Hands the chain to Clarabel."""

import contextlib
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError
from dust_ros.steering.conic import solve_conic
from dust_ros.steering.covariance.chain import Chain

_WIDE = 100.0
"""Clarabel loses digits on covariances this far above their scale, so it solves again with each stage rescaled."""


class ConicForm(NamedTuple):
    """Minimise ``q'x`` with ``b - A x in cones``."""

    q: Array
    A: sparse.spmatrix
    b: Array
    cones: list[object]
    expand: sparse.spmatrix  # spreads x over the chain's free entries
    give: Array  # how b changes as the bounds and budgets are widened


def solve_general(chain: Chain) -> Array | None:
    """The optimal point, or None if Clarabel fails. Raises :class:`InfeasibleError` if there is none."""
    point = _solve(chain, conic_form(chain))
    if point is not None and (sizes := np.abs(point[:, :-1]).max(axis=1)).max() > _WIDE:
        with contextlib.suppress(InfeasibleError):
            again = _solve(chain, conic_form(chain, np.maximum(sizes, 1.0)))
            return point if again is None else again
    return point


def _solve(chain: Chain, form: ConicForm) -> Array | None:
    q, A, b, cones, expand, give = form
    x, solved = solve_conic(None, q, A, b, cones, 1e-10)
    if not solved and give.any():
        # Clarabel often stalls short of a proof. How far the bounds must give is a program it can finish.
        elastic = sparse.hstack([A, sparse.csc_matrix(-give[:, None])])
        least, decided = solve_conic(None, np.r_[np.zeros(A.shape[1]), 1], elastic, b, cones)
        if decided and least is not None and least[-1] > 1e-4:
            raise InfeasibleError("The program is infeasible.")
    return None if x is None else chain.fixed + (expand @ x).reshape(chain.fixed.shape)


def conic_form(chain: Chain, sizes: Array | None = None) -> ConicForm:
    """``sizes`` is the expected size of each stage's covariance."""
    size = np.ones(len(chain.free)) if sizes is None or chain.program.shared_multiplier else sizes
    (count, width), steps = chain.free.shape, np.arange(chain.steps)
    basis, stages = chain.unpack(np.eye(width)), sparse.eye(count, format="csr")
    blocks, constants, cones, gives, shrinks = [], [], [], [], []

    def require(at: Array, constant: Array, *maps: Array, elastic: bool = False) -> None:
        """``constant`` plus a map of each stage of ``at``, and one of the stage ahead, is positive."""
        r = maps[0].shape[1]
        columns, rows = np.tril_indices(r)
        weights = np.where(rows == columns, 1.0, np.sqrt(2))
        packed = [sparse.csr_matrix((M[:, rows, columns] * weights).T) for M in maps]
        blocks.append(sum(sparse.kron(stages[at + i * chain.ahead], M, "csr") for i, M in enumerate(packed)))
        constants.append((np.broadcast_to(constant, (len(at), r, r))[:, rows, columns] * weights).ravel())
        gives.append(np.tile((rows == columns) * float(elastic), len(at)))
        last = at + (len(maps) - 1) * chain.ahead
        shrinks.append(np.repeat(np.ones(len(at)) if elastic else 1 / size[last], len(rows)))  # bounds are of size 1
        cones.extend([clarabel.PSDTriangleConeT(r) if r > 1 else clarabel.NonnegativeConeT(1)] * len(at))

    step, lift = -chain.F @ basis @ chain.F.T, np.eye(len(chain.F), chain.size) @ np.eye(len(basis[0]))[chain.inputs :]
    step[-1] = chain.D
    require(steps, np.zeros(1), basis)
    require(steps, -chain.noise, step, lift @ basis @ lift.T)
    for stage, P in zip(chain.bound_stages, chain.bound_rows, strict=True):
        require(np.array([stage]), (1 - chain.margin) * np.eye(len(P)), -P @ basis @ P.T, elastic=True)
    for j in np.unique(chain.budgeted[1]):
        own, f = chain.budgeted[1] == j, chain.directions[j : j + 1]
        require(chain.budgeted[0][own], chain.room[own, None, None], -f @ basis @ f.T, elastic=True)

    A, owner = sparse.vstack(blocks).tocsc(), np.arange(count * width).reshape(count, width)
    if chain.program.shared_multiplier:
        owner[:, -1] = owner[0, -1]
    variables, which = np.unique(owner[chain.free], return_inverse=True)
    units = 1 / np.maximum(np.linalg.norm(basis, axis=(1, 2)), 1)  # each variable then moves G by a unit of norm
    free = np.flatnonzero(chain.free)
    expand = sparse.csc_matrix((units[free % width] * size[free // width], (free, which)), (owner.size, len(variables)))
    b = np.concatenate(constants) + A @ chain.fixed.ravel()
    shrink, q = np.concatenate(shrinks), chain.cost.ravel() @ expand / size.max()
    return ConicForm(q, -sparse.diags(shrink) @ A @ expand, shrink * b, cones, expand, np.concatenate(gives))
