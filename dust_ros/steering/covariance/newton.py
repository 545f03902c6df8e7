"""The Newton system of the stage-wise solver, solved by a block-tridiagonal Cholesky factorisation.

With the slacks S and their duals Z, each iteration solves ``H dx = right`` for the Schur complement matrix::

    H[e, f] = sum over the cones of tr(A_e Z A_f inv(S))

where ``A_e`` is what variable e contributes to a cone. The inequality of step k holds only the variables of stage k
and ``Sigma_(k+1)``, so H is block tridiagonal, and the work is linear in the horizon::

    H = [ H_0   C_0             ]        H_k   is (g + 1, g + 1)
        [ C_0'  H_1   C_1       ]        C_k   has columns only for the entries of Sigma_(k+1)
        [       C_1'  H_2   ... ]

Assembly. A packed entry (i, j) of G enters a term ``P G P'`` as ``P B_ij P'``, with ``B_ij = e_i e_j' + e_j e_i'``.
So two terms of one inequality, with the matrices P and Q, add to H at the entries (i, j) and (k, l)::

    tr(B_ij a B_kl b') = M[ik, jl] + M[il, jk]

    a = P' Z Q,    b = P' inv(S) Q,    M = vec(a) vec(b)' + vec(b) vec(a)'

This is a symmetric Kronecker product. One matrix product sums M over all terms of a stage, and two look-ups in M
give the block.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from dust_ros.arrays import Array
from dust_ros.steering.covariance.chain import ENTRIES, MULTIPLIER, packing
from dust_ros.steering.covariance.cones import Cones, Parts, congruent

_CACHED_ENTRIES = 60_000
"""Stages are batched only so far that their products stay in the processor's cache."""
_LEAST_SHIFT = 1e-15
"""The diagonal of H is always raised by this share, which is a few rounding errors."""
_SHIFTS = (0.0, 1e-13, 1e-10, 1e-7)
"""Near the optimum, rounding can make H indefinite. Its diagonal is then raised by these shares in turn."""

# The terms in which G_k appears. One for each bound follows, and then one for each direction with a budget.
_POSITIVE_TERM = 0  # G_k >= 0
_OWN_STEP_TERM = 1  # F G_k F', in the inequality of step k
_LAST_STEP_TERM = 2  # Sigma_k, in the inequality of the step before
_FIRST_BOUND_TERM = 3


class _LookUp(NamedTuple):
    """For each entry of a block, the places of ``M[ik, jl]`` and of ``M[il, jk]`` in the flattened M."""

    straight: Array
    crossed: Array


class NewtonSystem:
    """The matrix H of a chain. :meth:`factor` forms and factors it, and :meth:`solve` then applies its inverse.

    Args:
        cones: The chain's inequalities.
    """

    def __init__(self, cones: Cones) -> None:
        chain = cones.chain
        stages, width = chain.free.shape
        self._cones = cones
        self._chain = chain
        self._in_sigma = chain.packing.in_sigma
        self._sigma_rows = chain.packing.rows[: self._in_sigma] - chain.inputs
        self._sigma_columns = chain.packing.columns[: self._in_sigma] - chain.inputs
        self._diagonal_look_up, self._coupling_look_up = _look_ups(chain.inputs, chain.size)
        self._fixed_entries = {k: np.flatnonzero(~free) for k, free in enumerate(chain.free) if not free.all()}

        self._diagonal = np.zeros((stages, width, width))  # H_k
        self._lower = np.zeros((chain.steps, self._in_sigma, width))  # C_k'
        # H_k and C_k again. Transposed views are in column-major order, so that LAPACK works on them in place.
        self._blocks = [(self._diagonal[k].T, self._lower[k].T if k + 1 < stages else None) for k in range(stages)]

    def factor(self, duals: Array, inverse_slacks: Array) -> None:
        """Form H for the members ``Z`` and ``inv(S)``, and factor it.

        Raises:
            numpy.linalg.LinAlgError: If H is not positive definite even with the largest shift.
        """
        for shift in _SHIFTS:
            self._assemble(self._cones.parts(duals), self._cones.parts(inverse_slacks))
            diagonal_entries = np.einsum("kii->ki", self._diagonal)  # a view
            diagonal_entries *= 1 + _LEAST_SHIFT + shift
            if self._cholesky():
                return
        raise np.linalg.LinAlgError("The Newton system is not positive definite.")

    def solve(self, right: Array) -> Array:
        """The x with ``H x = right`` on the free entries, and zero on the others. Both are shaped like a point.

        With the factors of :meth:`_cholesky`, the substitutions are::

            forward:   y_k = inv(L_k) (right_k - Y_(k-1)' y_(k-1))
            backward:  x_k = inv(L_k') (y_k - Y_k x_(k+1))
        """
        in_sigma = self._in_sigma
        solution = right * self._chain.free
        x = list(solution)  # views of its rows, which hold right, then y, then x
        for k, (L, Y) in enumerate(self._blocks):
            _solve_triangular(L, x[k], transposed=False)
            if Y is not None:
                x[k + 1][:in_sigma] -= np.dot(x[k], Y)
        for k in reversed(range(len(x))):
            L, Y = self._blocks[k]
            if Y is not None:
                x[k] -= np.dot(Y, x[k + 1][:in_sigma])
            _solve_triangular(L, x[k], transposed=True)
        return solution

    def _cholesky(self) -> bool:
        """Overwrite each ``H_k`` with ``L_k`` and each ``C_k`` with ``Y_k``. False if H is not positive definite.

        The recursion is ``L_k L_k' = H_k - Y_(k-1)' Y_(k-1)`` and ``Y_k = inv(L_k) C_k``.
        """
        in_sigma = self._in_sigma
        Y = None
        for H, C in self._blocks:
            if Y is not None:
                H[:in_sigma, :in_sigma] -= np.dot(Y.T, Y)
            L, failed = lapack.dpotrf(H, lower=True, clean=False, overwrite_a=True)
            if failed:
                return False
            if C is not None:
                Y = blas.dtrsm(1.0, L, C, lower=True, overwrite_b=True)
        return True

    def _assemble(self, Z: Parts, inverse: Parts) -> None:
        """Write all blocks of H, from the duals and the inverse of the slacks."""
        self._write_diagonal_blocks(Z, inverse)
        self._write_coupling_blocks(Z, inverse)
        self._write_multipliers(Z, inverse)
        if not self._chain.ahead:  # in a stationary program, the only stage is coupled to itself
            self._diagonal[0, : self._in_sigma] += self._lower[0]
            self._diagonal[0, :, : self._in_sigma] += self._lower[0].T
        self._decouple_fixed_entries()

    def _write_diagonal_blocks(self, Z: Parts, inverse: Parts) -> None:
        """Pair each term in ``G_k`` with itself, so that ``Q = P``."""
        chain = self._chain
        rows = chain.packing.rows
        columns = chain.packing.columns
        a = self._packed_terms(Z)
        b = self._packed_terms(inverse)
        if len(Z.budgets):
            # A budget's Z and S are numbers, so only their ratio matters: a = b = sqrt(Z / S) f f'.
            outer_products = chain.directions[:, rows] * chain.directions[:, columns]
            factors = self._cones.budget_table(np.sqrt(Z.budgets * inverse.budgets))
            budget_terms = slice(_FIRST_BOUND_TERM + len(chain.bound_rows), None)
            a[:, budget_terms] = b[:, budget_terms] = factors[..., None] * outer_products
        _symmetric_kronecker(a, b, self._diagonal_look_up, out=self._diagonal)

    def _packed_terms(self, X: Parts) -> Array:
        """The distinct entries of ``P' X P`` for each term, ``(stages, terms, g)``. The budgets' are left zero."""
        chain = self._chain
        N = chain.steps
        rows = chain.packing.rows
        columns = chain.packing.columns
        P = self._cones.bound_rows
        terms = np.zeros((chain.stages, _FIRST_BOUND_TERM + len(P) + len(chain.directions), len(rows)))
        terms[:N, _POSITIVE_TERM] = X.covariances[:N, rows, columns]
        terms[:N, _OWN_STEP_TERM] = congruent(chain.F.T, X.steps)[:, rows, columns]
        terms[chain.ahead :, _LAST_STEP_TERM, : self._in_sigma] = X.steps[:, self._sigma_rows, self._sigma_columns]
        of_bounds = P.swapaxes(1, 2) @ X.covariances[N:] @ P
        terms[chain.bound_stages, _FIRST_BOUND_TERM + np.arange(len(P))] = of_bounds[:, rows, columns]
        return terms

    def _write_coupling_blocks(self, Z: Parts, inverse: Parts) -> None:
        """Pair the term ``-F G_k F'`` with the term in ``Sigma_(k+1)``, so that ``P = F`` and ``Q = [I; 0]``."""
        chain = self._chain
        one_term = (chain.steps, 1, -1)
        a = -chain.F.T @ Z.steps[:, :, : chain.size]
        b = chain.F.T @ inverse.steps[:, :, : chain.size]
        _symmetric_kronecker(a.reshape(one_term), b.reshape(one_term), self._coupling_look_up, out=self._lower)

    def _write_multipliers(self, Z: Parts, inverse: Parts) -> None:
        """Write the row and the column of each ``l_k``, whose only term is ``l_k D``.

        With ``T = Z D inv(S) + inv(S) D Z``, the entries are ``-F' T F`` against ``G_k``, ``tr(T D) / 2`` against
        ``l_k`` itself, and the upper left block of T against ``Sigma_(k+1)``.
        """
        chain = self._chain
        N = chain.steps
        H = self._diagonal
        T = Z.steps @ chain.D @ inverse.steps
        T = T + T.swapaxes(1, 2)
        against_G = -congruent(chain.F.T, T)[:, chain.packing.rows, chain.packing.columns]
        H[:N, MULTIPLIER, ENTRIES] = against_G
        H[:N, ENTRIES, MULTIPLIER] = against_G
        H[:N, MULTIPLIER, MULTIPLIER] = T.reshape(N, -1) @ chain.D.ravel() / 2
        self._lower[:, :, MULTIPLIER] = T[:, self._sigma_rows, self._sigma_columns]

    def _decouple_fixed_entries(self) -> None:
        """Give each entry that is no variable the row and the column of an identity, so that its step is zero."""
        H = self._diagonal
        for k, fixed in self._fixed_entries.items():
            H[k, fixed] = 0
            H[k, :, fixed] = 0
            H[k, fixed, fixed] = 1
            if k < self._chain.steps:
                self._lower[k, :, fixed] = 0


def _solve_triangular(L: Array, x: Array, *, transposed: bool) -> None:
    """Overwrite x with ``inv(L) x`` or ``inv(L') x``, for the lower triangle of L.

    The flags go by position, since parsing keywords takes longer than the solve itself on a small block.
    """
    stride = 1
    offset = 0
    lower = True
    unit_diagonal = False
    overwrite = True
    blas.dtrsv(L, x, stride, offset, lower, transposed, unit_diagonal, overwrite)


def _symmetric_kronecker(a: Array, b: Array, look_up: _LookUp, out: Array) -> None:
    """Write ``M[ik, jl] + M[il, jk]`` for each stage, with ``M = vec(a) vec(b)' + vec(b) vec(a)'`` summed over terms.

    ``a`` and ``b`` are ``(stages, terms, entries)``.
    """
    stages, _, entries = a.shape
    left = np.concatenate([a, b], axis=1).swapaxes(1, 2)
    right = np.concatenate([b, a], axis=1)
    batch_size = max(1, _CACHED_ENTRIES // entries**2)
    for first in range(0, stages, batch_size):
        batch = slice(first, first + batch_size)
        M = (left[batch] @ right[batch]).reshape(-1, entries**2)
        M.take(look_up.straight, axis=1, out=out[batch], mode="clip")  # that mode skips the check of the indices
        out[batch] += M.take(look_up.crossed, axis=1, mode="clip")


@lru_cache(maxsize=2)
def _look_ups(inputs: int, size: int) -> tuple[_LookUp, _LookUp]:
    """The look-ups of ``H_k`` and of ``C_k'``. A block's column is the entry (i, j), and its row the entry (k, l)."""
    rows, columns, place, in_sigma = packing(inputs, size)
    # The multiplier's row and column get any entry here, and are overwritten.
    i = np.r_[rows, 0]
    j = np.r_[columns, 0]

    # For H_k, a and b are symmetric and packed, so M is (g, g).
    k = i[:, None]
    l = j[:, None]
    g = len(rows)
    diagonal = _LookUp(straight=place[i, k] * g + place[j, l], crossed=place[i, l] * g + place[j, k])

    # For C_k', (k, l) is an entry of Sigma. Here a and b are (d, S), and flattened row by row.
    k = k[:in_sigma] - inputs
    l = l[:in_sigma] - inputs
    entries = (inputs + size) * size
    coupling = _LookUp(
        straight=(i * size + k) * entries + (j * size + l),
        crossed=(i * size + l) * entries + (j * size + k),
    )
    return diagonal, coupling
