"""The mean program with no uncertainty set, for dynamics that vary by step: LQ tracking with soft bounds.

A Riccati recursion gives the cheapest plan without bounds, as the law ``u_k = d_k + K_k s_k``. By completing the
square, any other plan can be written as::

    u_k = d_k + K_k s_k + inv(L_k') v_k,    with L_k L_k' = H_uu

and costs ``|v|^2`` more. The plan is linear in v, so the violations of the bounds, each over its softness, are
``J v + e``, with those of the first plan as e. That leaves a least-distance problem::

    minimise |v|^2 + |max(J v + e, 0)|^2

Its dual is non-negative least squares. Few bounds matter, so the rows of J are added only for those that a plan
violates, which is known as constraint generation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.steering.riccati import Regulator

ROUNDS = 8
"""Each round adds the bounds that the last plan violates."""
MOST_BOUNDS = 400
"""A plan that still violates bounds with so many in force is far from any that will verify."""
MOST_NEW_BOUNDS = 100
"""In one round, the worst first. Neighbouring steps mostly follow."""
_REGULARISATION = 1e-12
"""Added to the dual's unit diagonal, since the rows of neighbouring steps can be dependent to within rounding."""
_NNLS_ITERATIONS = 30
"""Per bound. Such rows may enter and leave the active set many times before it settles."""


@dataclass(frozen=True, eq=False)
class SoftBounds:
    """``low[k, j] <= directions[j] . z_k <= high[k, j]``. Violating one by d costs ``(d / softness[j])^2``.

    A single bound is named by its flat index in ``(2, N + 1, L)``, with the upper ones first.

    Attributes:
        directions: ``(L, m + S)``.
        low: ``(N + 1, L)``, infinite where there is no bound.
        high: Likewise.
        softness: ``(L,)``.
    """

    directions: Array
    low: Array
    high: Array
    softness: Array

    def violations(self, plan: Array) -> Array:
        """By how many times its softness a plan violates each bound, by flat index. Negative where it is met."""
        values = plan @ self.directions.T
        return (np.array([values - self.high, self.low - values]) / self.softness).ravel()

    def gradients(self, indices: Array) -> tuple[Array, Array]:
        """For some bounds, their steps k and the gradients of their violations by ``z_k``."""
        is_lower, steps, j = np.unravel_index(indices, (2, *self.low.shape))
        signs = np.where(is_lower, -1, 1)
        return steps, signs[:, None] * self.directions[j] / self.softness[j, None]


class BoundedPlan(NamedTuple):
    """The result of :func:`cheapest_plan`.

    Attributes:
        plan: ``z_k = [u_k; s_k]``, ``(N + 1, m + S)``, with no command in its last row.
        active: The flat indices of the bounds that shaped it.
    """

    plan: Array
    active: Array


def cheapest_plan(
    dynamics: Array,
    offsets: Array,
    start: Array,
    regulator: Regulator,
    linear_costs: Array,
    bounds: SoftBounds,
    active: Array,
) -> BoundedPlan:
    """Minimise ``sum z_k' C_k z_k - 2 q_k' z_k`` and the cost of violated bounds, for ``s_(k+1) = F_k z_k + c_k``.

    Args:
        dynamics: ``F``, ``(N, S, m + S)``.
        offsets: ``c``, ``(N, S)``.
        start: ``s_0``.
        regulator: The LQR of ``F`` and ``C``, which plans with other offsets or bounds can share.
        linear_costs: ``q``, ``(N + 1, m + S)``.
        bounds: The bounds.
        active: The bounds that an earlier call found active, as a warm start. It may be empty.

    Returns:
        The plan, and its active bounds.
    """
    plans = _PlanFamily(dynamics, offsets, start, regulator, linear_costs)
    plan = plans.unbounded()
    e = bounds.violations(plan)
    included = np.zeros(0, dtype=int)
    J = np.zeros((0, plans.steps * plans.inputs))
    multipliers = np.zeros(0)
    for round_ in range(ROUNDS):
        new = _most_violated(bounds.violations(plan), included)
        if not len(new):
            break
        if round_ == 0 and len(active):
            new = active
        included = np.r_[included, new]
        J = np.vstack([J, plans.jacobian(*bounds.gradients(new))])
        multipliers = _dual_solution(J, e[included])
        plan = plans.at(v=-(multipliers @ J))
        if len(included) > MOST_BOUNDS:
            break
    return BoundedPlan(plan, included[multipliers > 0][:MOST_BOUNDS])


class _PlanFamily:
    """All plans that follow the dynamics, as a function of v. The arguments are those of :func:`cheapest_plan`."""

    def __init__(
        self, dynamics: Array, offsets: Array, start: Array, regulator: Regulator, linear_costs: Array
    ) -> None:
        self.steps, self.inputs, _ = regulator.gains.shape
        self._F = dynamics
        self._c = offsets
        self._start = start
        self._K = regulator.gains
        self._command_of_v = np.linalg.inv(np.linalg.cholesky(regulator.curvatures)).swapaxes(1, 2)  # inv(L')
        self._d = self._feedforward(regulator.values, linear_costs)

    def unbounded(self) -> Array:
        """The plan for ``v = 0``."""
        return self._simulate(self._d)

    def at(self, v: Array) -> Array:
        """The plan for a flat v, ``(N m,)``."""
        return self._simulate(self._d + np.einsum("kij,kj->ki", self._command_of_v, v.reshape(self._d.shape)))

    def jacobian(self, steps: Array, directions: Array) -> Array:
        """The derivative of each ``directions[j] . z_(steps[j])`` by v, as a row, by the adjoint recursion."""
        m = self.inputs
        rows = np.zeros((len(steps), self.steps, m))
        by_state = directions[:, m:] * (steps == self.steps)[:, None]  # the derivative by s_(k+1)
        for k in reversed(range(min(steps.max() + 1, self.steps))):
            by_z = by_state @ self._F[k]
            by_z[steps == k] += directions[steps == k]
            rows[:, k] = by_z[:, :m] @ self._command_of_v[k]
            by_state = by_z[:, m:] + by_z[:, :m] @ self._K[k]
        return rows.reshape(len(steps), -1)

    def _feedforward(self, P: Array, q: Array) -> Array:
        """The ``d_k``, ``(N, m)``. With the cost to go ``s' P_k s - 2 p_k' s``, the backward recursion is as follows.

        ``h = q_k + F_k' (p_(k+1) - P_(k+1) c_k)``, then ``d_k = inv(H_uu) h_u`` and ``p_k = h_s + K_k' h_u``.
        """
        m = self.inputs
        d = np.empty((self.steps, m))
        p = q[-1, m:]
        for k in reversed(range(self.steps)):
            h = q[k] + (p - P[k + 1] @ self._c[k]) @ self._F[k]
            d[k] = self._command_of_v[k] @ (h[:m] @ self._command_of_v[k])
            p = h[m:] + h[:m] @ self._K[k]
        return d

    def _simulate(self, feedforward: Array) -> Array:
        """The trajectory under ``u_k = feedforward[k] + K_k s_k``."""
        m = self.inputs
        z = np.zeros((self.steps + 1, m + len(self._start)))
        z[0, m:] = self._start
        for k in range(self.steps):
            z[k, :m] = feedforward[k] + self._K[k] @ z[k, m:]
            z[k + 1, m:] = self._F[k] @ z[k] + self._c[k]
        return z


def _most_violated(violations: Array, included: Array) -> Array:
    """The bounds that are violated by more than their softness and are not yet included, the worst first."""
    violations = violations.copy()
    violations[included] = 0.0
    count = min(MOST_NEW_BOUNDS, np.sum(violations > 1))
    return np.argsort(-violations)[:count]


def _dual_solution(J: Array, e: Array) -> Array:
    """The ``y >= 0`` that minimises ``y' (J J' + I) y - 2 e' y``.

    Then ``v = -J' y`` minimises ``|v|^2 + |max(J v + e, 0)|^2``. With ``J J' + I = L L'``, the objective is
    ``|L' y - inv(L) e|^2`` and a constant. That matrix is first scaled to a unit diagonal.
    """
    from scipy.optimize import nnls  # slow to import, and many plans touch no bound

    identity = np.eye(len(J))
    scale = np.sqrt(np.sum(J**2, axis=1) + 1)
    gram = (J @ J.T + identity) / np.outer(scale, scale)
    L = np.linalg.cholesky(gram + _REGULARISATION * identity)
    scaled_y, _ = nnls(L.T, np.linalg.solve(L, e / scale), maxiter=_NNLS_ITERATIONS * len(J))
    return scaled_y / scale
