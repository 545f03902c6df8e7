"""Gains from the Riccati recursion, with a price on each spread that the task bounds.

The prices are the Lagrange multipliers of the covariance program. Each is raised while its spread is too wide.
"""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, excess
from dust_ros.steering.limits import Limit
from dust_ros.steering.problem import Problem
from dust_ros.steering.riccati import Regulator, propagate_covariance, regulate, regulate_for_ever

AIM = 0.7
"""The share of an allowed standard deviation that a law aims for. The rest is for uncertainty and margins."""
PRICE_STEP = 5.0
"""A price grows by at most this factor in one round."""
LEAST_PROGRESS = 0.01
"""A price stops growing once a round narrows its spread by less than this share. The rest is the last step's noise."""
HOLDING_ROUNDS = 6
FREE_STATE_FACTOR = 100.0
"""A free state costs this much more while holding, or a free position would take thousands of steps to settle."""


class Feedback:
    """Time-varying gains for one set of costs. Each call of :meth:`update` is a round of dual ascent.

    Args:
        problem: The task on a model.
        costs: On ``[u_k; s_k]``, ``(N + 1, m + S, m + S)``.
        limits: The limits.
        budgets: The variance that each limit leaves to the feedback.

    Attributes:
        gains: ``(N, m, S)``.
        moments: The covariance of ``[u_k; s_k]`` under them, ``(N + 1, m + S, m + S)``.
    """

    def __init__(self, problem: Problem, costs: Array, limits: list[Limit], budgets: Array) -> None:
        self._problem = problem
        self._costs = costs
        self._directions = np.reshape([limit.direction for limit in limits], (-1, costs.shape[1]))
        self._limited = np.array([[k in limit.steps for limit in limits] for k in range(len(costs))], dtype=bool)
        self._budgets = budgets
        self._goals = [goal for goal in problem.project.task.goals if len(goal.bounded)]
        self._last_excess = [np.inf] * len(self._goals)

    def update(self, dynamics: Array, *, goals: bool = True) -> bool:
        """Solve for the dynamics ``(N, S, m + S)``, and raise the prices of the limits and, if asked, of the goals.

        Returns:
            Whether any price changed.
        """
        problem = self._problem
        regulator = regulate(dynamics, self._costs)
        noise = problem.design_noise
        initial = problem.start_covariance(noise[: problem.n, : problem.n])
        self.gains = regulator.gains
        self.moments = propagate_covariance(dynamics, self.gains, initial, noise)
        return any([goals and self._price_goals(regulator), self._price_limits(regulator)])

    def _price_goals(self, regulator: Regulator) -> bool:
        """Raise each goal's price in the directions in which the covariance is wider than the aim."""
        m = self._problem.m
        changed = False
        for index, goal in enumerate(self._goals):
            block = np.ix_(m + goal.bounded, m + goal.bounded)
            factor = AIM * np.linalg.cholesky(goal.bound)
            whitener = np.linalg.inv(factor)
            values, vectors = np.linalg.eigh(whitener @ self.moments[goal.step][block] @ whitener.T)
            last, self._last_excess[index] = self._last_excess[index], values[-1]
            if values[-1] <= 1.05:
                continue
            # What narrowing a direction costs: the cost to go, or the commands of one step if that is more.
            value = factor.T @ regulator.values[goal.step][np.ix_(goal.bounded, goal.bounded)] @ factor
            effort = np.sum(regulator.curvatures[goal.step - 1] * self._problem.command_covariance) * 1e-3
            prices = np.maximum(np.einsum("ji,jk,ki->i", vectors, value, vectors), effort)
            stalled = abs(last / values[-1] - 1) < 2 * LEAST_PROGRESS and prices[-1] > 100 * effort
            if not stalled:
                raised = prices * (np.clip(values**3, 1.0, PRICE_STEP) - 1)
                self._costs[goal.step][block] += whitener.T @ (vectors * raised) @ vectors.T @ whitener
                changed = True
        return changed

    def _price_limits(self, regulator: Regulator) -> bool:
        """A command's gain falls as one over its curvature, so that is raised by the root of the excess variance."""
        m = self._problem.m
        f = self._directions
        variances = np.sum((self.moments @ f.T) * f.T, axis=1)
        ratios = np.where(self._limited, variances / self._budgets, 0.0)
        for k, j in zip(*np.nonzero(ratios > 1.1), strict=True):
            of_commands = f[j, :m].any()
            part = f[j, :m] if of_commands else f[j, m:]
            curvature = regulator.curvatures[k] if of_commands else regulator.values[k]
            price = part @ curvature @ part / (part @ part) ** 2 * (min(ratios[k, j] ** 0.75, PRICE_STEP) - 1)
            self._costs[k] += price * np.outer(f[j], f[j])
        return bool((ratios > 1.1).any())


@dataclass(frozen=True, eq=False)
class StationaryFeedback:
    """A holding gain ``(m, S)``, its cost to go ``(S, S)``, and the settled covariance of ``[u; s]``."""

    gain: Array
    value: Array
    moments: Array


def stationary_feedback(
    problem: Problem, dynamics: Array, cost: Array, limits: list[Limit], budgets: Array
) -> StationaryFeedback | None:
    """The regulator that holds a resting point: firmer while the spread is too wide, gentler for the limits.

    None if no gain makes the model settle there.
    """
    m = problem.m
    target = problem.project.task.target
    block = np.ix_(m + target.bounded, m + target.bounded)
    cost = cost.copy()
    free = m + np.flatnonzero(np.isnan(target.mean) & np.isnan(target.stds))
    cost[free, free] *= FREE_STATE_FACTOR
    best = None
    last = np.inf
    for _ in range(HOLDING_ROUNDS):
        if (found := regulate_for_ever(dynamics, cost, problem.design_noise)) is None:
            break
        best = StationaryFeedback(*found)
        ratios = [limit.direction @ best.moments @ limit.direction for limit in limits] / budgets
        too_busy = [
            limit for limit, ratio in zip(limits, ratios, strict=True) if ratio > 1 and limit.direction[:m].any()
        ]
        width = excess(best.moments[block], AIM**2 * target.bound) if len(target.bounded) else 0.0
        if too_busy:
            for f in (limit.direction for limit in too_busy):
                cost += (PRICE_STEP - 1) * (f[:m] @ cost[:m, :m] @ f[:m]) * np.outer(f, f)
            last = 0.0  # and never firmer again
        elif 1 < width < last * (1 - 2 * LEAST_PROGRESS):
            cost[block] *= PRICE_STEP
            last = width
        else:
            break
    return best
