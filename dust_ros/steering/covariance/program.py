"""The covariance program and its solution, in the user's units."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class SpreadBound:
    """``rows Sigma_step rows' <= covariance``, for a step from 1 to N."""

    step: int
    rows: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class CovarianceProgram:
    """Minimise ``sum tr(costs_k G_k)`` over the covariances ``G_k >= 0`` of ``[u_k; s_k]`` and scalars ``l_k``::

        [ Sigma_(k+1) - noise - l_k E     0   ]     [ F ]     [ F ]'
        [             0                 l_k I ]  -  [ W ] G_k [ W ]   >= 0

    By the S-lemma, ``Sigma_(k+1)`` then bounds the next covariance of every plant ``F + E^(1/2) D W`` with
    ``||D|| <= 1``. Without ``initial`` the program is stationary: one step, with ``Sigma_1 = Sigma_0`` free.
    """

    dynamics: Array  # F = [B A], (S, m + S)
    error_shape: Array  # E, (S, S); zero for a known plant
    error_weight: Array  # W, (p, m + S)
    noise: Array
    initial: Array | None
    costs: Array  # (N, m + S, m + S)
    scale: Array  # the typical spread of each entry of [u; s]
    bounds: tuple[SpreadBound, ...] = ()
    directions: Array | None = None  # (J, m + S)
    budgets: Array | None = None  # (N, J): the most variance in each direction, or infinity
    final_cost: Array | None = None  # on Sigma_N
    shared_multiplier: bool = False
    accuracy: float = 3e-7  # the share by which the cost may be above the least; the bounds hold regardless

    @property
    def uncertain(self) -> bool:
        return bool(self.error_shape.any() and self.error_weight.any())


@dataclass(frozen=True, eq=False)
class CovarianceSolution:
    gains: Array  # (N, m, S)
    covariances: Array  # (N + 1, S, S): bounds that hold for every plant in the set
    multipliers: Array  # (N,)
    cost: float
    solver: str

    @property
    def moments(self) -> Array:
        """The bounds on the covariance of ``[u_k; s_k]`` for k = 0 to N, with no input at N."""
        return joint(np.concatenate([self.gains, np.zeros_like(self.gains[:1])]), self.covariances)


def joint(gain: Array, covariance: Array) -> Array:
    """The covariance of ``[K s; s]``. Leading axes are batches."""
    lift = np.concatenate([gain, np.broadcast_to(np.eye(gain.shape[-1]), covariance.shape)], axis=-2)
    return lift @ covariance @ lift.swapaxes(-1, -2)
