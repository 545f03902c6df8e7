"""The Newton system of the stage-wise solver. A step touches only its neighbours, so it is block tridiagonal."""

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from dust_ros.arrays import Array
from dust_ros.steering.covariance.chain import packing
from dust_ros.steering.covariance.cones import Cones, congruent

_CACHED_ENTRIES = 60_000
"""Stages are batched only so far that their products stay in the processor's cache."""


class NewtonSystem:
    """``H = A'(Z (x) inv(S)) A`` over all cones, by block Cholesky: linear in the horizon.

    A term ``P G P'`` of an inequality adds ``tr(B_ij a B_kl b)`` to the entry of the packed ``(i, j)`` and
    ``(k, l)``, with ``a = P'ZP`` and ``b = P' inv(S) P``. That is ``M[ik, jl] + M[il, jk]`` for
    ``M = vec(a) vec(b)' + vec(b) vec(a)'``, so one matrix product sums all terms of a stage, and two look-ups
    turn it into the block. Only the ``Sigma`` of a stage couples it to the one before.
    """

    def __init__(self, cones: Cones) -> None:
        chain = cones.chain
        self._cones, self._chain, (count, width) = cones, chain, chain.free.shape
        self._coupled = chain.packing.in_sigma
        self._diagonal = np.zeros((count, width, width))
        self._lower = np.zeros((chain.steps, self._coupled, width))  # between the next stage's Sigma and a stage
        self._tables = _tables(chain.inputs, chain.size)
        self._held = [(k, np.flatnonzero(~free)) for k, free in enumerate(chain.free) if not free.all()]
        self._views = [(L.T, self._lower[k].T if k + 1 < count else None) for k, L in enumerate(self._diagonal)]

    def factor(self, duals: Array, inverses: Array) -> None:
        for shift in (0.0, 1e-13, 1e-10, 1e-7):
            self._assemble(duals, inverses)
            np.einsum("kii->ki", self._diagonal)[...] *= 1 + 1e-15 + shift
            if self._eliminate():
                return
        raise np.linalg.LinAlgError("The Newton system is not positive definite.")

    def solve(self, right: Array) -> Array:
        x, coupled, trsv = right * self._chain.free, self._coupled, blas.dtrsv
        rows = list(x)
        for k, (L, C) in enumerate(self._views):
            trsv(L, rows[k], 1, 0, 1, 0, 0, 1)  # in place, with the lower triangle
            if C is not None:
                rows[k + 1][:coupled] -= np.dot(rows[k], C)
        for k in reversed(range(len(rows))):
            L, C = self._views[k]
            if C is not None:
                rows[k] -= np.dot(C, rows[k + 1][:coupled])
            trsv(L, rows[k], 1, 0, 1, 1, 0, 1)  # and with its transpose
        return x

    def _eliminate(self) -> bool:
        """Leaves each ``L_k`` in place of its block, and ``inv(L_k)`` times the coupling in place of that."""
        coupled, carried = self._coupled, None
        for L, C in self._views:
            if carried is not None:
                L[:coupled, :coupled] -= carried
            if lapack.dpotrf(L, 1, 0, 1)[1]:
                return False
            if C is not None:
                blas.dtrsm(1.0, L, C, 0, 1, 0, 0, 1)
                carried = np.dot(C.T, C)
        return True

    def _assemble(self, duals: Array, inverses: Array) -> None:
        cones, chain, H, C = self._cones, self._chain, self._diagonal, self._lower
        N, m, S, F, coupled = chain.steps, chain.inputs, chain.size, chain.F, self._coupled
        rows, columns, P = chain.packing.rows, chain.packing.columns, cones.bound_rows
        (_, Z, z), (_, inverse, reciprocals) = sides = cones.parts(duals), cones.parts(inverses)
        terms = np.zeros((2, len(H), 3 + len(P) + len(chain.directions), len(rows)))
        for side, (small, large, _) in zip(terms, sides, strict=True):
            side[:N, 0] = small[:N, rows, columns]
            side[:N, 1] = congruent(F.T, large)[:, rows, columns]
            side[chain.ahead :, 2, :coupled] = large[:, rows[:coupled] - m, columns[:coupled] - m]
            side[chain.bound_stages, 3 + np.arange(len(P))] = (P.swapaxes(1, 2) @ small[N:] @ P)[:, rows, columns]
        if len(z):
            squares = chain.directions[:, rows] * chain.directions[:, columns]
            terms[:, :, 3 + len(P) :] = cones.tabled(np.sqrt(z * reciprocals))[..., None] * squares
        _kronecker(terms[0], terms[1], *self._tables[0], H)
        across = [(sign * F.T @ large[:, :, :S]).reshape(N, 1, -1) for sign, large in ((-1, Z), (1, inverse))]
        _kronecker(across[0], across[1], *self._tables[1], C)

        mixed = Z @ chain.D @ inverse
        mixed = mixed + mixed.swapaxes(1, 2)
        H[:N, -1, :-1] = H[:N, :-1, -1] = -congruent(F.T, mixed)[:, rows, columns]
        H[:N, -1, -1] = mixed.reshape(N, -1) @ chain.D.ravel() / 2
        C[:, :, -1] = mixed[:, rows[:coupled] - m, columns[:coupled] - m]
        if not chain.ahead:
            H[0, :coupled] += C[0]
            H[0, :, :coupled] += C[0].T
        for k, held in self._held:
            H[k, held] = H[k, :, held] = 0
            H[k, held, held] = 1
            if k < N:
                C[k, :, held] = 0


def _kronecker(a: Array, b: Array, first: Array, second: Array, out: Array) -> None:
    """For each stage, with M summed over the terms ``(stages, terms, entries)``: ``M[first] + M[second]``."""
    left, right = np.concatenate([a, b], axis=1).swapaxes(1, 2), np.concatenate([b, a], axis=1)
    batch = max(1, _CACHED_ENTRIES // a.shape[2] ** 2)
    for k in range(0, len(a), batch):
        M = (left[k : k + batch] @ right[k : k + batch]).reshape(-1, a.shape[2] ** 2)
        M.take(first, axis=1, out=out[k : k + batch], mode="clip")
        out[k : k + batch] += M.take(second, axis=1, mode="clip")


@lru_cache(maxsize=2)
def _tables(inputs: int, size: int) -> list[tuple[Array, Array]]:
    """Where the entries of a stage's own block, and of its coupling to the next, stand in M.

    The multiplier's row and column get any entry, and are written afterwards.
    """
    rows, columns, place, coupled = packing(inputs, size)
    i, j, g = np.r_[rows, 0], np.r_[columns, 0], len(rows)
    k, l = i[:, None], j[:, None]
    own = place[i, k] * g + place[j, l], place[i, l] * g + place[j, k]
    k, l, entries = k[:coupled] - inputs, l[:coupled] - inputs, (inputs + size) * size
    return [own, ((i * size + k) * entries + j * size + l, (i * size + l) * entries + j * size + k)]
