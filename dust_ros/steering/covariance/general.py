"""Hands the chain to Clarabel, a general conic solver that does not use its structure."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError
from dust_ros.steering.conic import solve_conic
from dust_ros.steering.covariance.chain import ENTRIES, MULTIPLIER, Chain

_BADLY_SCALED = 100.0
"""Clarabel loses digits on covariances this far above their scale, so it solves again with each stage rescaled."""
_TOLERANCE = 1e-10
"""Clarabel's error must be well below the chain's least margin, or its gains would fail the re-check."""
_CLEAR_VIOLATION = 1e-4
"""If the bounds must be widened by more than this share, that is no error of the solver: the program is infeasible."""


class ConicForm(NamedTuple):
    """The chain as Clarabel takes it: minimise ``q'x`` with ``b - A x`` in the cones.

    Attributes:
        q: The cost.
        A: The constraints' coefficients.
        b: Their constants.
        cones: The cones, in the order of the rows.
        expand: Turns x into the free entries of a flattened point.
        widening: How ``b`` changes as the bounds and the budgets are widened.
    """

    q: Array
    A: sparse.spmatrix
    b: Array
    cones: list[object]
    expand: sparse.spmatrix
    widening: Array


def solve_general(chain: Chain) -> Array | None:
    """The optimal point of a chain, or None if Clarabel fails.

    Raises:
        InfeasibleError: If there is no solution.
    """
    point = _solve(chain, conic_form(chain))
    if point is None:
        return None
    sizes = np.abs(point[:, ENTRIES]).max(axis=1)
    if sizes.max() <= _BADLY_SCALED:
        return point
    try:
        rescaled = _solve(chain, conic_form(chain, np.maximum(sizes, 1.0)))
    except InfeasibleError:
        return point
    return point if rescaled is None else rescaled


def conic_form(chain: Chain, sizes: Array | None = None) -> ConicForm:
    """Write a chain in Clarabel's form.

    Args:
        chain: The scaled program.
        sizes: The expected size of each stage's covariance, ``(stages,)``, by default 1. A stage's variables and
            inequalities are divided by it.

    Returns:
        The program, and the map from its variables to a point.
    """
    if sizes is None or chain.program.shared_multiplier:
        sizes = np.ones(chain.stages)
    basis = chain.unpack(np.eye(chain.free.shape[1]))  # what each column of a point adds to G
    rows = _inequalities(chain, basis, sizes)
    expand = _expansion(chain, basis, sizes)
    A = sparse.vstack(rows.coefficients).tocsc()
    b = np.concatenate(rows.constants) + A @ chain.fixed.ravel()
    row_scales = np.concatenate(rows.scales)
    return ConicForm(
        q=chain.cost.ravel() @ expand / sizes.max(),
        A=-sparse.diags(row_scales) @ A @ expand,
        b=row_scales * b,
        cones=rows.cones,
        expand=expand,
        widening=np.concatenate(rows.widenings),
    )


def _solve(chain: Chain, form: ConicForm) -> Array | None:
    x, converged = solve_conic(None, form.q, form.A, form.b, form.cones, _TOLERANCE)
    if not converged and form.widening.any() and _needs_wider_bounds(form):
        raise InfeasibleError("The program is infeasible.")
    if x is None:
        return None
    return chain.fixed + (form.expand @ x).reshape(chain.fixed.shape)


def _needs_wider_bounds(form: ConicForm) -> bool:
    """Solve the phase-one program: minimise t with ``b + t widening - A x`` in the cones.

    Clarabel often stalls short of a proof of infeasibility, but can finish this program.
    """
    A = sparse.hstack([form.A, sparse.csc_matrix(-form.widening[:, None])])
    q = np.r_[np.zeros(form.A.shape[1]), 1]
    x_and_t, converged = solve_conic(None, q, A, form.b, form.cones)
    return converged and x_and_t is not None and bool(x_and_t[-1] > _CLEAR_VIOLATION)


class _Rows:
    """Collects matrix inequalities as the rows of ``constants + coefficients . point``, for a flattened point."""

    def __init__(self, chain: Chain, sizes: Array) -> None:
        self._ahead = chain.ahead
        self._sizes = sizes
        self._stage_rows = sparse.eye(chain.stages, format="csr")
        self.coefficients: list[sparse.spmatrix] = []
        self.constants: list[Array] = []
        self.cones: list[object] = []
        self.widenings: list[Array] = []
        self.scales: list[Array] = []

    def require(
        self, stages: Array, constant: Array, own: Array, following: Array | None = None, *, is_bound: bool = False
    ) -> None:
        """Add ``constant + sum_e x[k, e] own[e] + sum_e x[k + ahead, e] following[e] >= 0`` for some stages k.

        Args:
            stages: The k.
            constant: ``(r, r)``, or one such matrix for each k.
            own: ``(g + 1, r, r)``.
            following: Likewise, if the inequality reaches the next stage.
            is_bound: Whether it is a bound or a budget. Those are of size 1 already, and may be widened.
        """
        count = len(stages)
        r = own.shape[1]
        # Clarabel takes the upper triangle by columns, with the entries off the diagonal times sqrt(2).
        columns, rows = np.tril_indices(r)
        on_diagonal = rows == columns
        weights = np.where(on_diagonal, 1.0, np.sqrt(2))

        def triangles(matrices: Array) -> Array:
            return matrices[:, rows, columns] * weights

        def placed(at: Array, matrices: Array) -> sparse.spmatrix:
            return sparse.kron(self._stage_rows[at], sparse.csr_matrix(triangles(matrices).T), "csr")

        coefficients = placed(stages, own)
        last_stages = stages
        if following is not None:
            last_stages = stages + self._ahead
            coefficients = coefficients + placed(last_stages, following)
        scales = np.ones(count) if is_bound else 1 / self._sizes[last_stages]
        cone = clarabel.PSDTriangleConeT(r) if r > 1 else clarabel.NonnegativeConeT(1)

        self.coefficients.append(coefficients)
        self.constants.append(triangles(np.broadcast_to(constant, (count, r, r))).ravel())
        self.cones.extend([cone] * count)
        self.widenings.append(np.tile(on_diagonal * float(is_bound), count))
        self.scales.append(np.repeat(scales, len(rows)))


def _inequalities(chain: Chain, basis: Array, sizes: Array) -> _Rows:
    """The four kinds of inequality of :class:`Chain`, in its order."""
    r, d = chain.F.shape
    steps = np.arange(chain.steps)
    rows = _Rows(chain, sizes)

    rows.require(steps, np.zeros(1), basis)

    own = -chain.F @ basis @ chain.F.T
    own[MULTIPLIER] = chain.D
    J = np.eye(r, chain.size) @ np.eye(d)[chain.inputs :]  # J G J' = [Sigma, 0; 0, 0]
    rows.require(steps, -chain.noise, own, following=J @ basis @ J.T)

    for stage, P in zip(chain.bound_stages, chain.bound_rows, strict=True):
        rows.require(np.array([stage]), (1 - chain.margin) * np.eye(len(P)), -P @ basis @ P.T, is_bound=True)

    budget_stages, budget_directions = chain.budgeted
    for j in np.unique(budget_directions):
        chosen = budget_directions == j
        f = chain.directions[j : j + 1]
        rows.require(budget_stages[chosen], chain.room[chosen, None, None], -f @ basis @ f.T, is_bound=True)
    return rows


def _expansion(chain: Chain, basis: Array, sizes: Array) -> sparse.spmatrix:
    """The matrix from Clarabel's variables to a flattened point. A unit of a variable moves G by its stage's size."""
    stages, width = chain.free.shape
    labels = np.arange(stages * width).reshape(stages, width)  # entries with the same label are one variable
    if chain.program.shared_multiplier:
        labels[:, MULTIPLIER] = labels[0, MULTIPLIER]
    variables, variable_of_entry = np.unique(labels[chain.free], return_inverse=True)

    entries = np.flatnonzero(chain.free)
    stage, column = np.divmod(entries, width)
    units = 1 / np.maximum(np.linalg.norm(basis, axis=(1, 2)), 1)
    values = units[column] * sizes[stage]
    return sparse.csc_matrix((values, (entries, variable_of_entry)), shape=(labels.size, len(variables)))
