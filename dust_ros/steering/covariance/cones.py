"""The chain's inequalities in the standard form ``A(x) + constant >= 0``, batched over the stages.

The left sides of all inequalities together are one flat array, a *member* of the space of the cones. So are the
solver's slacks and duals. Sums and inner products of members are then those of plain vectors.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dust_ros.arrays import Array
from dust_ros.steering.covariance.chain import ENTRIES, MULTIPLIER, Chain

_BATCHED_SIZE = 10
"""Up to this size, numpy's loop over a stack of matrices beats a call to LAPACK for each."""


class Parts(NamedTuple):
    """Views into a member, by the size of the cone. Writing to them changes the member.

    Attributes:
        covariances: For ``G_k >= 0`` at the N steps, and then for the bounds, ``(N + bounds, d, d)``.
        steps: For the inequality from each step to the next, ``(N, r, r)``.
        budgets: A number for each budget.
    """

    covariances: Array
    steps: Array
    budgets: Array


class Cones:
    """The linear map ``A`` of a chain, its adjoint, and the arithmetic of members.

    Args:
        chain: The scaled program.

    Attributes:
        bound_rows: The ``P`` of each bound, ``(bounds, d, d)``. Rows of zeros bring it to the size of the ``G_k``,
            and leave a constant slack.
        degree: The sum of the cones' sizes. On the central path, the duality gap is this times ``mu``.
        constant: The member that the inequalities have at ``x = 0``.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        N = chain.steps
        r, d = chain.F.shape
        padded = [np.pad(P, ((0, d - len(P)), (0, 0))) for P in chain.bound_rows]
        self.bound_rows = np.array(padded).reshape(-1, d, d)
        self.degree = (N + len(padded)) * d + N * r + len(chain.room)

        self._covariances_shape = (N + len(padded), d, d)
        self._steps_shape = (N, r, r)
        self._steps_start = math.prod(self._covariances_shape)
        self._budgets_start = self._steps_start + math.prod(self._steps_shape)
        self._length = self._budgets_start + len(chain.room)

        self._stage_of_bound = np.eye(chain.stages)[:, chain.bound_stages]
        # The coefficients of f' G f = tr(f f' G), for each direction f.
        self._variance_weights = chain.weights(chain.directions[:, :, None] * chain.directions[:, None])
        self._transposed = self._transposing_indices()

        self.constant = np.zeros(self._length)
        constant = self.parts(self.constant)
        constant.covariances[N:] = (1 - chain.margin) * np.eye(d)
        constant.steps[:] = -chain.noise
        constant.budgets[:] = chain.room

    def parts(self, member: Array) -> Parts:
        """A member as stacks of matrices and as numbers."""
        return Parts(
            member[: self._steps_start].reshape(self._covariances_shape),
            member[self._steps_start : self._budgets_start].reshape(self._steps_shape),
            member[self._budgets_start :],
        )

    def apply(self, point: Array) -> Array:
        """``A(x)``: the left sides of the inequalities in :class:`Chain`, without their constants."""
        chain = self.chain
        N = chain.steps
        m = chain.inputs
        S = chain.size
        P = self.bound_rows
        G = chain.unpack(point)
        l = point[:N, MULTIPLIER, None, None]

        member = np.empty(self._length)
        covariances, steps, budgets = self.parts(member)
        covariances[:N] = G[:N]
        covariances[N:] = -P @ G[chain.bound_stages] @ P.swapaxes(1, 2)
        np.subtract(l * chain.D, congruent(chain.F, G[:N]), out=steps)
        steps[:, :S, :S] += G[chain.ahead :, m:, m:]
        if len(budgets):
            variances = point[:, ENTRIES] @ self._variance_weights.T
            budgets[:] = -variances[chain.budgeted]
        return member

    def adjoint(self, member: Array) -> Array:
        """``A'(Z)``: the gradient of ``<Z, A(x)>`` by the free entries of x, for a symmetric member Z."""
        chain = self.chain
        N = chain.steps
        m = chain.inputs
        S = chain.size
        P = self.bound_rows
        covariances, steps, budgets = self.parts(member)

        by_G = -self._sum_by_stage(P.swapaxes(1, 2) @ covariances[N:] @ P)
        by_G[:N] += covariances[:N] - congruent(chain.F.T, steps)
        by_G[chain.ahead :, m:, m:] += steps[:, :S, :S]

        gradient = np.zeros(chain.free.shape)
        gradient[:, ENTRIES] = chain.weights(by_G)
        gradient[:N, MULTIPLIER] = steps.reshape(N, -1) @ chain.D.ravel()
        if len(budgets):
            gradient[:, ENTRIES] -= self.budget_table(budgets) @ self._variance_weights
        return gradient * chain.free

    def budget_table(self, numbers: Array) -> Array:
        """One number for each budget, laid out as ``(stages, directions)`` with zeros where there is no budget."""
        table = np.zeros((self.chain.stages, len(self.chain.directions)))
        table[self.chain.budgeted] = numbers
        return table

    def product(self, left: Array, middle: Array, right: Array) -> Array:
        """The symmetric part of the product of three members, cone by cone."""
        member = np.empty_like(left)
        a, b, c, out = map(self.parts, (left, middle, right, member))
        np.matmul(a.covariances @ b.covariances, c.covariances, out=out.covariances)
        np.matmul(a.steps @ b.steps, c.steps, out=out.steps)
        np.multiply(a.budgets * b.budgets, c.budgets, out=out.budgets)
        member += member.take(self._transposed, mode="clip")  # that mode skips the check of the indices
        member *= 0.5
        return member

    def inverse(self, member: Array) -> Array:
        """The inverse of a member that is strictly inside the cones, cone by cone."""
        inverse = np.empty_like(member)
        given = self.parts(member)
        out = self.parts(inverse)
        _invert(given.covariances, out=out.covariances)
        _invert(given.steps, out=out.steps)
        np.divide(1, given.budgets, out=out.budgets)
        return inverse

    def contains(self, member: Array) -> bool:
        """Whether a member is strictly inside the cones. A Cholesky factor costs a tenth of the eigenvalues."""
        covariances, steps, budgets = self.parts(member)
        if not (budgets > 0).all():
            return False
        try:
            np.linalg.cholesky(covariances)
            np.linalg.cholesky(steps)
        except np.linalg.LinAlgError:
            return False
        return True

    def _sum_by_stage(self, matrices: Array) -> Array:
        """From one matrix for each bound, their sum at each stage."""
        count, d, _ = matrices.shape
        return (self._stage_of_bound @ matrices.reshape(count, d * d)).reshape(-1, d, d)

    def _transposing_indices(self) -> Array:
        """The permutation of a member that transposes each of its matrices."""
        indices = np.arange(self._length)
        parts = self.parts(indices)
        for stack in (parts.covariances, parts.steps):
            stack[:] = stack.swapaxes(1, 2).copy()
        return indices


def congruent(P: Array, stack: Array) -> Array:
    """``P X P'`` for each X of a stack. All the ``X P'`` are one matrix product."""
    count, size, _ = stack.shape
    return P @ (stack.reshape(count * size, size) @ P.T).reshape(count, size, len(P))


def _invert(stack: Array, out: Array) -> None:
    """``inv(X) = inv(L)' inv(L)`` for each positive definite ``X = L L'`` of a stack."""
    factors = np.linalg.cholesky(stack)
    if stack.shape[1] <= _BATCHED_SIZE:
        inverses = np.linalg.inv(factors)
    else:
        inverses = np.array([_invert_lower_triangle(L) for L in factors])
    np.matmul(inverses.swapaxes(1, 2).copy(), inverses, out=out)


def _invert_lower_triangle(L: Array) -> Array:
    inverse, _ = lapack.dtrtri(L.T)  # the transpose is upper triangular, and in LAPACK's column-major order
    return inverse.T
