"""The chain's inequalities as one linear map into a product of cones, batched over the stages."""

import numpy as np
from scipy.linalg import lapack

from dust_ros.arrays import Array
from dust_ros.steering.covariance.chain import Chain

_BATCHED_SIZE = 10
"""Up to this size, numpy's loop over a stack of matrices beats a call to LAPACK for each."""


class Cones:
    """A member is one flat array of three parts: d x d matrices (each ``G_k``, then the bounds, padded with a
    constant slack), r x r matrices (each step's inequality), and numbers (the budgets).
    """

    def __init__(self, chain: Chain) -> None:
        self.chain, N, (r, d) = chain, chain.steps, chain.F.shape
        self.bound_rows = np.array([np.pad(P, ((0, d - len(P)), (0, 0))) for P in chain.bound_rows]).reshape(-1, d, d)
        self._shapes = (N + len(self.bound_rows), d, d), (N, r, r)
        self._ends = np.cumsum([*map(np.prod, self._shapes), len(chain.room)]).tolist()
        self.degree = self._shapes[0][0] * d + N * r + len(chain.room)
        self._to_stage = np.eye(len(chain.free))[:, chain.bound_stages]
        self._squares = chain.weights(chain.directions[:, :, None] * chain.directions[:, None])
        self._transpose = np.arange(self._ends[-1])
        for part in self.parts(self._transpose)[:2]:
            part[:] = part.swapaxes(1, 2).copy()
        self.constant = np.zeros(self._ends[-1])
        small, large, numbers = self.parts(self.constant)
        small[N:], large[:], numbers[:] = (1 - chain.margin) * np.eye(d), -chain.noise, chain.room

    def parts(self, member: Array) -> tuple[Array, Array, Array]:
        first, second, _ = self._ends
        return member[:first].reshape(self._shapes[0]), member[first:second].reshape(self._shapes[1]), member[second:]

    def apply(self, point: Array) -> Array:
        """The inequalities' left sides, without the constant."""
        chain, result = self.chain, np.empty(self._ends[-1])
        N, m, S, P = chain.steps, chain.inputs, chain.size, self.bound_rows
        G, (small, large, numbers) = chain.unpack(point), self.parts(result)
        small[:N] = G[:N]
        small[N:] = -P @ G[chain.bound_stages] @ P.swapaxes(1, 2)
        np.subtract(point[:N, -1, None, None] * chain.D, congruent(chain.F, G[:N]), out=large)
        large[:, :S, :S] += G[chain.ahead :, m:, m:]
        if len(numbers):
            numbers[:] = -(point[:, :-1] @ self._squares.T)[chain.budgeted]
        return result

    def adjoint(self, member: Array) -> Array:
        """The transpose of :meth:`apply`, on the free entries. ``member`` must be symmetric."""
        chain, (small, large, numbers) = self.chain, self.parts(member)
        N, m, S, P = chain.steps, chain.inputs, chain.size, self.bound_rows
        pull = -self.by_stage(P.swapaxes(1, 2) @ small[N:] @ P)
        pull[:N] += small[:N] - congruent(chain.F.T, large)
        pull[chain.ahead :, m:, m:] += large[:, :S, :S]
        point = np.zeros(chain.free.shape)
        point[:, :-1] = chain.weights(pull)
        point[:N, -1] = large.reshape(N, -1) @ chain.D.ravel()
        if len(numbers):
            point[:, :-1] -= self.tabled(numbers) @ self._squares
        return point * chain.free

    def by_stage(self, matrices: Array) -> Array:
        """One matrix for each bound, summed for each stage."""
        d = matrices.shape[-1]
        return (self._to_stage @ matrices.reshape(len(matrices), d * d)).reshape(-1, d, d)

    def tabled(self, numbers: Array) -> Array:
        """One number for each budget, as ``(stages, directions)``."""
        table = np.zeros((len(self.chain.free), len(self.chain.directions)))
        table[self.chain.budgeted] = numbers
        return table

    def product(self, a: Array, b: Array, c: Array) -> Array:
        """The symmetric part of ``a b c``, cone by cone."""
        result = np.empty_like(a)
        (a1, a2, a3), (b1, b2, b3), (c1, c2, c3), (r1, r2, r3) = map(self.parts, (a, b, c, result))
        np.matmul(a1 @ b1, c1, out=r1)
        np.matmul(a2 @ b2, c2, out=r2)
        np.multiply(a3 * b3, c3, out=r3)
        result += result.take(self._transpose, mode="clip")
        result *= 0.5
        return result

    def inverse(self, member: Array) -> Array:
        result = np.empty_like(member)
        *matrices, numbers = self.parts(member)
        *inverses, reciprocals = self.parts(result)
        for stack, out in zip(matrices, inverses, strict=True):
            L = np.linalg.cholesky(stack)
            if stack.shape[1] <= _BATCHED_SIZE:
                whitener = np.linalg.inv(L)
            else:
                whitener = np.array([lapack.dtrtri(factor.T)[0].T for factor in L])
            np.matmul(whitener.swapaxes(1, 2).copy(), whitener, out=out)
        np.divide(1, numbers, out=reciprocals)
        return result

    def contains(self, member: Array) -> bool:
        """Whether it is strictly inside. A Cholesky factor costs a tenth of the eigenvalues."""
        small, large, numbers = self.parts(member)
        try:
            return bool((numbers > 0).all() and np.linalg.cholesky(small).size and np.linalg.cholesky(large).size)
        except np.linalg.LinAlgError:
            return False


def congruent(P: Array, stack: Array) -> Array:
    """``P X P'`` for each symmetric X of a stack."""
    count, size, _ = stack.shape
    return P @ (stack.reshape(count * size, size) @ P.T).reshape(count, size, len(P))
