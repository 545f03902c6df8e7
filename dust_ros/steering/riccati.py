"""The covariance program with no uncertainty set: a Riccati recursion, whose cost is cubic in the stacked state."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, symmetric
from dust_ros.steering.covariance.program import joint

DOUBLINGS = 16
"""A stationary law is that of a horizon of up to two to this power."""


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


def regulate(dynamics: Array, costs: Array) -> Regulator:
    """The backward recursion ``H = C + F' P F``, ``K = -inv(H_uu) H_us``, ``P = H_ss + H_su K``.

    Args:
        dynamics: ``F_k = [B_k A_k]``, ``(N, S, m + S)``.
        costs: ``C_k``, ``(N + 1, m + S, m + S)``. The last has no command.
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


def propagate_covariance(dynamics: Array, gains: Array, initial: Array, noise: Array) -> Array:
    """The covariance of ``[u_k; s_k]`` under the gains, ``(N + 1, m + S, m + S)``, with no command at N."""
    steps, m, size = gains.shape
    moments = np.zeros((steps + 1, m + size, m + size))
    moments[0, m:, m:] = initial
    for G, following, F, K in zip(moments, moments[1:], dynamics, gains, strict=False):
        G[:m, m:] = K @ G[m:, m:]
        G[m:, :m] = G[:m, m:].T
        G[:m, :m] = G[:m, m:] @ K.T
        following[m:, m:] = F @ G @ F.T + noise
    return moments


def regulate_for_ever(dynamics: Array, cost: Array, noise: Array) -> tuple[Array, Array, Array] | None:
    """The stationary regulator, by the structured doubling algorithm. Each round doubles the horizon.

    Args:
        dynamics: ``F = [B A]``, ``(S, m + S)``.
        cost: On ``[u; s]``.
        noise: ``(S, S)``.

    Returns:
        The gain, the cost to go ``P`` and the settled covariance of ``[u; s]``; None if no gain makes the loop settle.
    """
    size = len(dynamics)
    m = len(cost) - size
    B = dynamics[:, :m]
    decoupling = np.linalg.solve(cost[:m, :m], cost[:m, m:])  # removes the cost's cross terms
    A = dynamics[:, m:] - B @ decoupling
    G = B @ np.linalg.solve(cost[:m, :m], B.T)
    P = cost[m:, m:] - cost[m:, :m] @ decoupling
    try:
        with np.errstate(over="raise", invalid="raise"):
            for _ in range(DOUBLINGS):
                inverse = np.linalg.inv(np.eye(size) + G @ P)
                growth = symmetric(A.T @ (P @ inverse) @ A)
                G = symmetric(G + A @ (inverse @ G) @ A.T)
                A = A @ inverse @ A
                P = P + growth
                if (np.abs(np.diag(growth)) <= 1e-7 * np.diag(P)).all():
                    break
            H = cost + dynamics.T @ P @ dynamics
            gain = -np.linalg.solve(H[:m, :m], H[:m, m:])
            settled = _settled_covariance(dynamics[:, m:] + B @ gain, noise)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
    return None if settled is None else (gain, P, joint(gain, settled))


def _settled_covariance(closed: Array, noise: Array) -> Array | None:
    """``sum_k A^k noise A'^k``, by doubling. None if it still grows after thousands of steps."""
    covariance = noise
    for _ in range(DOUBLINGS - 4):
        growth = closed @ covariance @ closed.T
        covariance = covariance + growth
        closed = closed @ closed
        if (np.diag(growth) <= 1e-4 * np.diag(covariance)).all() and np.abs(np.trace(closed)) < 1e-2:
            return symmetric(covariance)
    return None
