"""The Newton system of the stage-wise solver. A step touches only its neighbours, so it is block tridiagonal."""

import numpy as np
from scipy.linalg import lapack

from dust_ros.arrays import Array
from dust_ros.steering.covariance.chain import Chain, Cones

_CACHED_ENTRIES = 60_000
"""Stages are batched only so far that their products stay in the processor's cache."""


class NewtonSystem:
    """``H = A'(Z (x) inv(S)) A`` over all cones, by block Cholesky: linear in the horizon."""

    def __init__(self, chain: Chain, duals: list[Array], inverses: list[Array]) -> None:
        self.chain = chain
        count, width = chain.free.shape
        self._diagonal = np.zeros((count, width, width))
        self._upper = np.zeros((count, width, width))  # between a stage and the next
        for family, Z, inverse in zip(chain.cones, duals, inverses, strict=True):
            self._add(family, Z, inverse)
        for k in np.flatnonzero(~chain.free.all(axis=1)):
            held = ~chain.free[k]
            self._diagonal[k, held] = self._diagonal[k, :, held] = 0
            self._diagonal[k, held, held] = 1
            self._upper[k, held] = self._upper[k - 1, :, held] = 0
        self._factor()

    def solve(self, right: Array) -> Array:
        x = right * self.chain.free
        for k, inverse in enumerate(self._diagonal):
            x[k] = inverse @ (x[k] - x[k - 1] @ self._upper[k - 1] if k else x[k])
        for k in reversed(range(len(x))):
            x[k] = (x[k] - self._upper[k] @ x[k + 1] if k + 1 < len(x) else x[k]) @ self._diagonal[k]
        return x

    def _add(self, family: Cones, Z: Array, inverse: Array) -> None:
        chain, D = self.chain, family.multiplier
        for index, (sign, ahead, P) in enumerate(family.terms):
            at = _as_slice(family.stages + ahead)
            if len(P) == 1:
                row = chain.pack(P.T @ P)
                self._diagonal[at, :-1, :-1] += Z * inverse * np.outer(row, row)
            else:
                self._diagonal[at, :-1, :-1] += self._kronecker(P.T @ Z @ P, P.T @ inverse @ P)
            for other_sign, other_ahead, Q in family.terms[index + 1 :]:
                block = self._kronecker(sign * other_sign * P.T @ Z @ Q, P.T @ inverse @ Q)
                self._couple(family, other_ahead, slice(None, -1), block)
            if D is not None:
                mixed = P.T @ Z @ D @ inverse @ P
                self._couple(
                    family,
                    ahead,
                    slice(-1, None),
                    sign * chain.pack(mixed + mixed.swapaxes(1, 2))[:, None] / 2,
                )
        if D is not None:
            self._diagonal[family.stages, -1, -1] += np.einsum("kij,kji->k", D @ Z, D @ inverse)

    def _couple(self, family: Cones, ahead: int, rows: slice, block: Array) -> None:
        """Add a block between some variables of a stage and the G of that stage or the next."""
        at = _as_slice(family.stages)
        if ahead:
            self._upper[at, rows, :-1] += block
        else:
            self._diagonal[at, rows, :-1] += block
            self._diagonal[at, :-1, rows] += block.swapaxes(1, 2)

    def _kronecker(self, a: Array, b: Array) -> Array:
        """The symmetric Kronecker product: the packed matrix of ``X -> (a X b' + b X a') / 2``."""
        i, j, weights = self.chain.rows, self.chain.columns, self.chain.weights
        left = np.stack([a[:, i], a[:, j], b[:, i], b[:, j]], axis=3) * (weights / 4)[:, None, None]
        right = np.stack([b[:, j], b[:, i], a[:, j], a[:, i]], axis=2)
        result, wanted = np.empty((len(a), len(i), len(i))), i * a.shape[1] + j
        batch = max(1, _CACHED_ENTRIES // (len(i) * a.shape[1] ** 2))
        for k in range(0, len(a), batch):
            products = (left[k : k + batch] @ right[k : k + batch]).reshape(-1, len(i), a.shape[1] ** 2)
            np.multiply(np.take(products, wanted, axis=2, mode="clip"), weights, out=result[k : k + batch])
        return result

    def _factor(self) -> None:
        """Leaves ``inv(L_k)`` on the diagonal, and ``inv(L_k)`` times each upper block above it."""
        for k, block in enumerate(self._diagonal):
            if k:
                block -= self._upper[k - 1].T @ self._upper[k - 1]
            for shift in (1e-15, 1e-12, 1e-9, 1e-6):
                L, failed = lapack.dpotrf(block + np.diag(shift * np.diag(block)), lower=True)
                if not failed:
                    break
            else:
                raise np.linalg.LinAlgError("The Newton system is not positive definite.")
            block[:] = lapack.dtrtri(L, lower=True)[0]
            self._upper[k] = block @ self._upper[k]


def _as_slice(stages: np.ndarray) -> slice | np.ndarray:
    """Consecutive stages as a slice, which numpy updates in place."""
    return slice(stages[0], stages[-1] + 1) if stages[-1] - stages[0] + 1 == len(stages) else stages
