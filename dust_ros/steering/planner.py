"""The mean program with no uncertainty set, for dynamics that vary by step.

A Riccati recursion gives the plan without bounds. Any other plan is ``u_k = that + K_k (s_k - that) + inv(L_k') v_k``
with ``L_k L_k' = H_uu``, and costs ``|v|^2`` more. So the bounds leave a least-distance problem in ``v``, which needs
only the bounds that are violated.
"""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.steering.riccati import regulate

ROUNDS = 8
"""Each round adds the bounds that the last plan violates."""
MOST_BOUNDS = 400
"""A plan that still violates bounds with so many in force is far from any that will verify."""
MOST_NEW_BOUNDS = 100
"""In one round, the worst first. Neighbouring steps mostly follow."""


@dataclass(frozen=True, eq=False)
class SoftBounds:
    """``low[k, j] <= directions[j] . z_k <= high[k, j]``. Missing one by d costs ``(d / softness[j])^2``.

    Attributes:
        directions: ``(J, m + S)``.
        low: ``(N + 1, J)``, infinite where there is no bound.
        high: Likewise.
        softness: ``(J,)``.
    """

    directions: Array
    low: Array
    high: Array
    softness: Array


def cheapest_plan(
    dynamics: Array, offsets: Array, start: Array, costs: Array, pulls: Array, bounds: SoftBounds, active: Array
) -> tuple[Array, Array]:
    """Minimise ``sum z_k' C_k z_k - 2 q_k' z_k`` and the cost of missed bounds, for ``s_(k+1) = F_k z_k + c_k``.

    Args:
        dynamics: ``F``, ``(N, S, m + S)``.
        offsets: ``c``, ``(N, S)``.
        start: ``s_0``.
        costs: ``C``, ``(N + 1, m + S, m + S)``.
        pulls: ``q``, ``(N + 1, m + S)``.
        bounds: The bounds.
        active: The bounds that an earlier call found active, as a first guess. It may be empty.

    Returns:
        The plan ``z_k = [u_k; s_k]``, ``(N + 1, m + S)``, with no command in its last row; and its active bounds.
    """
    steps, size, width = dynamics.shape
    m = width - size
    regulator = regulate(dynamics, costs)
    gains = regulator.gains
    unwhiteners = np.linalg.inv(np.linalg.cholesky(regulator.curvatures)).swapaxes(1, 2)  # inv(L')

    feedforward = np.empty((steps, m))
    slope = pulls[-1, m:]  # the cost to go is s'Ps - 2 slope's
    for k in reversed(range(steps)):
        h = pulls[k] + (slope - regulator.values[k + 1] @ offsets[k]) @ dynamics[k]
        feedforward[k] = unwhiteners[k] @ (h[:m] @ unwhiteners[k])
        slope = h[m:] + h[:m] @ gains[k]

    def follow(commands: Array) -> Array:
        plan = np.zeros((steps + 1, width))
        plan[0, m:] = start
        for k in range(steps):
            plan[k, :m] = commands[k] + gains[k] @ plan[k, m:]
            plan[k + 1, m:] = dynamics[k] @ plan[k] + offsets[k]
        return plan

    def excesses(plan: Array) -> Array:
        """By how many of its softness each bound is missed, ``(2, N + 1, J)``: the upper ones, then the lower."""
        values = plan @ bounds.directions.T
        return np.array([values - bounds.high, bounds.low - values]) / bounds.softness

    plan = follow(feedforward)
    free_excesses = excesses(plan).ravel()
    included = np.zeros(0, dtype=int)
    rows = np.zeros((0, steps * m))
    multipliers = np.zeros(0)
    for round_ in range(ROUNDS):
        missed = excesses(plan).ravel()
        missed[included] = 0.0
        new = np.argsort(-missed)[: min(MOST_NEW_BOUNDS, np.sum(missed > 1))]
        if round_ == 0 and len(new) and len(active):
            new = active
        if not len(new):
            break
        side, step, which = np.unravel_index(new, (2, *bounds.low.shape))
        directions = (1 - 2 * side[:, None]) * bounds.directions[which] / bounds.softness[which, None]
        included = np.r_[included, new]
        rows = np.vstack([rows, _responses(dynamics, gains, unwhiteners, step, directions)])
        multipliers = _multipliers(rows, free_excesses[included])
        v = -(multipliers @ rows).reshape(steps, m)
        plan = follow(feedforward + np.einsum("kij,kj->ki", unwhiteners, v))
        if len(included) > MOST_BOUNDS:
            break
    return plan, included[multipliers > 0][:MOST_BOUNDS]


def _responses(dynamics: Array, gains: Array, unwhiteners: Array, at: Array, directions: Array) -> Array:
    """The derivative of each ``directions[j] . z_(at[j])`` by ``v``, ``(J, N m)``, by the adjoint recursion."""
    steps, m, _ = gains.shape
    rows = np.zeros((len(at), steps, m))
    adjoint = directions[:, m:] * (at == steps)[:, None]
    for k in reversed(range(min(at.max() + 1, steps))):
        gradient = adjoint @ dynamics[k]
        gradient[at == k] += directions[at == k]
        rows[:, k] = gradient[:, :m] @ unwhiteners[k]
        adjoint = gradient[:, m:] + gradient[:, :m] @ gains[k]
    return rows.reshape(len(at), -1)


def _multipliers(G: Array, excess: Array) -> Array:
    """The ``y >= 0`` that minimises ``y' (G G' + I) y - 2 excess' y``.

    Then ``v = -G' y`` minimises ``|v|^2 + |max(G v + excess, 0)|^2``.
    """
    from scipy.optimize import nnls  # slow to import, and many plans touch no bound

    sizes = np.sqrt(np.sum(G**2, axis=1) + 1)
    gram = (G @ G.T + np.eye(len(G))) / np.outer(sizes, sizes)
    factor = np.linalg.cholesky(gram + 1e-12 * np.eye(len(G)))
    y = nnls(factor.T, np.linalg.solve(factor, excess / sizes), maxiter=30 * len(G))[0]
    return y / sizes
