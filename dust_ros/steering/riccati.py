"""The linear-quadratic regulator (LQR), over a finite horizon and stationary.

It solves the covariance program where there is no uncertainty set, at a cost that is only cubic in the stacked state.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, symmetric
from dust_ros.steering.covariance.program import joint

DOUBLINGS = 16
"""A stationary law is that of a horizon of up to two to this power."""
SETTLING_DOUBLINGS = 12
"""A loop counts as settling only if it does so within two to this power steps."""
_COST_TOLERANCE = 1e-7
"""The cost to go has converged once doubling the horizon adds less than this share to it."""
_COVARIANCE_TOLERANCE = 1e-4
"""Likewise for the settled covariance, which is only compared with aims and budgets."""
_DECAYED = 1e-2
"""Each pole of the closed loop's power must also be below this, or a mode without noise could fail to decay."""


@dataclass(frozen=True, eq=False)
class Regulator:
    """The minimiser of ``sum z_k' C_k z_k`` over ``z_k = [u_k; s_k]``, for ``s_(k+1) = F_k z_k``.

    Attributes:
        gains: ``K_k``, ``(N, m, S)``.
        curvatures: How the cost to go grows with each command, ``H_uu``, ``(N, m, m)``.
        values: The cost to go is ``s' P_k s``; ``P``, ``(N + 1, S, S)``.
    """

    gains: Array
    curvatures: Array
    values: Array


class StationaryRegulator(NamedTuple):
    """The minimiser of the same cost over an infinite horizon, for constant ``C`` and ``F``.

    Attributes:
        gain: ``K``, ``(m, S)``.
        value: The cost to go is ``s' P s``; ``P``, ``(S, S)``.
        moments: The settled covariance of ``[u; s]``, ``(m + S, m + S)``.
    """

    gain: Array
    value: Array
    moments: Array


def finite_horizon_lqr(dynamics: Array, costs: Array) -> Regulator:
    """The Riccati recursion ``H = C + F' P F``, ``K = -inv(H_uu) H_us``, ``P = H_ss + H_su K``.

    Args:
        dynamics: ``F_k = [B_k A_k]``, ``(N, S, m + S)``.
        costs: ``C_k``, ``(N + 1, m + S, m + S)``. The last has no command.

    Returns:
        The gains, and the cost to go.
    """
    steps, size, width = dynamics.shape
    m = width - size
    gains = np.empty((steps, m, size))
    curvatures = np.empty((steps, m, m))
    values = np.empty((steps + 1, size, size))
    values[-1] = costs[-1, m:, m:]
    for k in reversed(range(steps)):
        H = costs[k] + dynamics[k].T @ values[k + 1] @ dynamics[k]
        curvatures[k] = H[:m, :m]
        gains[k] = -np.linalg.solve(H[:m, :m], H[:m, m:])
        values[k] = symmetric(H[m:, m:] + H[m:, :m] @ gains[k])
    return Regulator(gains, curvatures, values)


def with_integrals(dynamics: Array, integrated: Array) -> Array:
    """Add the sums ``w+ = w + x[integrated]`` of q states to the stacked state.

    Args:
        dynamics: ``[B A]`` of ``s``, ``(..., S, m + S)``.
        integrated: The indices of those states.

    Returns:
        ``[B A]`` of ``[s; w]``, ``(..., S + q, m + S + q)``.
    """
    size, width = dynamics.shape[-2:]
    q = len(integrated)
    if not q:
        return dynamics
    augmented = np.zeros((*dynamics.shape[:-2], size + q, width + q))
    augmented[..., :size, :width] = dynamics
    augmented[..., size + np.arange(q), width - size + integrated] = 1.0
    augmented[..., size:, width:] = np.eye(q)
    return augmented


def stationary_lqr(dynamics: Array, cost: Array, noise: Array) -> StationaryRegulator | None:
    """Solve the infinite-horizon LQR.

    Args:
        dynamics: ``F = [B A]``, ``(S, m + S)``.
        cost: ``C``, on ``[u; s]``, ``(m + S, m + S)``.
        noise: ``(S, S)``.

    Returns:
        The gain, the cost to go and the settled covariance. None if no gain makes the loop settle.
    """
    m = len(cost) - len(dynamics)
    # With C = [R N; N' Q], the command u + inv(R) N s has a cost without cross terms.
    B = dynamics[:, :m]
    R = cost[:m, :m]
    decoupling = np.linalg.solve(R, cost[:m, m:])
    A = dynamics[:, m:] - B @ decoupling
    Q = cost[m:, m:] - cost[m:, :m] @ decoupling
    G = B @ np.linalg.solve(R, B.T)
    try:
        with np.errstate(over="raise", invalid="raise"):
            P = _solve_riccati_equation(A, G, Q)
            H = cost + dynamics.T @ P @ dynamics
            K = -np.linalg.solve(H[:m, :m], H[:m, m:])
            settled = _settled_covariance(dynamics[:, m:] + B @ K, noise)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
    if settled is None:
        return None
    return StationaryRegulator(K, P, joint(K, settled))


def _solve_riccati_equation(A: Array, G: Array, Q: Array) -> Array:
    """Solve ``P = Q + A' P inv(I + G P) A`` by the structure-preserving doubling algorithm.

    From ``P = Q``, each round doubles the horizon. With ``M = inv(I + G P)``, it is::

        P <- P + A' P M A,    G <- G + A M G A',    A <- A M A
    """
    P = Q
    for _ in range(DOUBLINGS):
        M = np.linalg.inv(np.eye(len(A)) + G @ P)
        growth = symmetric(A.T @ (P @ M) @ A)
        P = P + growth
        G = symmetric(G + A @ (M @ G) @ A.T)
        A = A @ M @ A
        if (np.abs(np.diag(growth)) <= _COST_TOLERANCE * np.diag(P)).all():
            break
    return P


def _has_decayed(power: Array) -> bool:
    """Whether all poles of a matrix are small. Its trace would not show that, since poles can cancel in it."""
    # Any norm bounds the poles, and is far quicker to find.
    return bool(np.linalg.norm(power) < _DECAYED or np.abs(np.linalg.eigvals(power)).max() < _DECAYED)


def _settled_covariance(A: Array, noise: Array) -> Array | None:
    """Solve the Lyapunov equation as ``sum_k A^k noise A'^k``, by Smith's doubling. None if it does not settle."""
    covariance = noise
    power = A
    for _ in range(SETTLING_DOUBLINGS):
        growth = power @ covariance @ power.T
        covariance = covariance + growth
        power = power @ power
        has_converged = (np.diag(growth) <= _COVARIANCE_TOLERANCE * np.diag(covariance)).all()
        if has_converged and _has_decayed(power):
            return symmetric(covariance)
    return None
