"""The covariance steering program and its solution, in the user's units."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class SpreadBound:
    """The constraint ``rows Sigma_step rows' <= covariance``.

    Attributes:
        step: From 1 to N.
        rows: The combinations of the stacked state that are bounded, ``(b, S)``.
        covariance: The bound, positive definite, ``(b, b)``.
    """

    step: int
    rows: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class CovarianceProgram:
    """A semidefinite program for gains that bound the covariance of every plant in a set.

    Minimise ``sum tr(costs_k G_k)`` over the covariances ``G_k >= 0`` of ``[u_k; s_k]`` and scalars ``l_k``, with::

        [ Sigma_(k+1) - noise - l_k E     0   ]     [ F ]     [ F ]'
        [             0                 l_k I ]  -  [ W ] G_k [ W ]   >= 0

    ``Sigma_k`` is the lower right block of ``G_k``. By the S-procedure (Petersen's lemma), ``Sigma_(k+1)`` then
    bounds the next covariance of every plant ``F + E^(1/2) D W`` with ``||D|| <= 1``.

    Attributes:
        dynamics: ``F = [B A]``, ``(S, m + S)``.
        error_shape: ``E``, ``(S, S)``. It is zero for a known plant.
        error_weight: ``W``, ``(p, m + S)``.
        noise: The covariance that each step adds, ``(S, S)``.
        initial: ``Sigma_0``, ``(S, S)``. None makes the program stationary: one step, with ``Sigma_1 = Sigma_0`` free.
        costs: The weights on ``[u_k; s_k]``, ``(N, m + S, m + S)``.
        scale: The typical spread of each entry of ``[u; s]``, which the solvers take as its unit.
        bounds: The bounds on covariances, such as the target's.
        directions: The combinations ``f_j`` of ``[u; s]`` whose variance is limited, ``(J, m + S)``.
        budgets: The most that each ``f_j' G_k f_j`` may be, or infinity, ``(N, J)``.
        final_cost: A weight on ``Sigma_N``, ``(S, S)``.
        shared_multiplier: Whether all steps have the same ``l``.
        accuracy: The share by which the cost may be above the least. The bounds hold regardless.
    """

    dynamics: Array
    error_shape: Array
    error_weight: Array
    noise: Array
    initial: Array | None
    costs: Array
    scale: Array
    bounds: tuple[SpreadBound, ...] = ()
    directions: Array | None = None
    budgets: Array | None = None
    final_cost: Array | None = None
    shared_multiplier: bool = False
    accuracy: float = 3e-7

    @property
    def uncertain(self) -> bool:
        """Whether the set holds more than one plant."""
        return bool(self.error_shape.any() and self.error_weight.any())


@dataclass(frozen=True, eq=False)
class CovarianceSolution:
    """Gains that have passed the re-check, and the bounds that they give.

    Attributes:
        gains: ``K_k``, ``(N, m, S)``.
        covariances: Bounds on ``Sigma_k`` that hold for every plant in the set, ``(N + 1, S, S)``.
        multipliers: The S-procedure's ``l_k``, ``(N,)``.
        cost: The program's objective at these bounds.
        solver: The name of the solver that found the gains.
    """

    gains: Array
    covariances: Array
    multipliers: Array
    cost: float
    solver: str

    @property
    def moments(self) -> Array:
        """The bounds on the covariance of ``[u_k; s_k]`` for k = 0 to N, with no input at N."""
        return joint(np.concatenate([self.gains, np.zeros_like(self.gains[:1])]), self.covariances)


def joint(gain: Array, covariance: Array) -> Array:
    """The joint covariance of a command and its state, ``G = [K; I] Sigma [K; I]'``.

    Args:
        gain: ``K``, ``(..., m, S)``.
        covariance: ``Sigma``, ``(..., S, S)``.

    Returns:
        The covariance of ``[K s; s]``, ``(..., m + S, m + S)``.
    """
    identity = np.broadcast_to(np.eye(gain.shape[-1]), covariance.shape)
    KI = np.concatenate([gain, identity], axis=-2)
    return KI @ covariance @ KI.swapaxes(-1, -2)
