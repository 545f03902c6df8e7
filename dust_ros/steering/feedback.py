"""LQR gains whose weights are raised until the spreads meet the task.

With no uncertainty set, the Lagrangian of the covariance program is the cost of an LQR: the multiplier of a bound on
a covariance is an extra weight at that step. So each round solves the LQR, propagates its covariance, and raises the
multiplier of each bound that is violated. This is dual ascent with multiplicative steps. Multipliers never fall, and
the step sizes are heuristics, so the gains need not be optimal. Verification judges them.
"""

import numpy as np

from dust_ros.arrays import Array, excess
from dust_ros.project import Waypoint
from dust_ros.steering.limits import Limit, directions_of, variances_along
from dust_ros.steering.problem import Problem
from dust_ros.steering.riccati import (
    Regulator,
    StationaryRegulator,
    finite_horizon_lqr,
    stationary_lqr,
    with_integrals,
)
from dust_ros.system import covariance_steps

AIM = 0.7
"""The share of an allowed standard deviation that a law aims for. The rest is for uncertainty and margins."""
MOST_GROWTH = 5.0
"""A weight grows by at most this factor in one round, since it cannot be lowered after an overshoot."""
LEAST_PROGRESS = 0.02
"""A weight stops growing once a round narrows its variance by less than this share. The rest is one step's noise."""
NEAR_THE_AIM = 1.05
"""A variance within this factor of a goal's aim is left as it is. The aim has more room than that."""
NEAR_THE_BUDGET = 1.1
"""Likewise for a variance and a limit's budget."""
GOAL_EXPONENT = 3
"""A goal's weight grows by this power of variance over aim. More takes fewer rounds, and overshoots further."""
LIMIT_EXPONENT = 0.75
"""Likewise for a limit. A gain falls as one over its weight, so 0.5 would do if the state's spread stayed the same."""
LEAST_GOAL_WEIGHT = 1e-3
"""A goal's weight grows from at least this share of what one step's commands cost. From zero it could not grow."""
EFFECTIVE_GOAL_WEIGHT = 100
"""Below this multiple of that least weight, no progress only means that the weight is still too small to matter."""
HOLDING_ROUNDS = 6
"""The most rounds for a holding law. Each solves a stationary Riccati equation."""
FREE_STATE_FACTOR = 100.0
"""A free position costs this much more while holding, or it would take thousands of steps to settle."""
WORTH_HOLDING = 2.0
"""It is one if the loop then settles this many times as fast. On a free speed, that cost would only make it shake."""


class Feedback:
    """Time-varying gains for one set of costs. Each call of :meth:`update` is a round of dual ascent.

    Args:
        problem: The task on a model.
        costs: On ``[u_k; s_k; w_k]``, ``(N + 1, m + S + q, m + S + q)``. The multipliers are added to them in place.
        limits: The L limits.
        budgets: The variance that each limit leaves to the feedback, ``(L,)``.
        integrated: The q states whose errors ``w`` sums, for integral action.

    Attributes:
        gains: Those of the last round, on ``[s; w]``, ``(N, m, S + q)``.
        moments: The covariance of ``[u_k; s_k]`` under them, ``(N + 1, m + S, m + S)``.
        excess: The most that a variance then is of its aim or its budget.
    """

    def __init__(self, problem: Problem, costs: Array, limits: list[Limit], budgets: Array, integrated: Array) -> None:
        self._integrated = integrated
        self.excess = np.inf
        self._problem = problem
        self._costs = costs
        self._directions = directions_of(problem, limits)
        self._limit_applies = np.zeros((len(costs), len(limits)), dtype=bool)
        for j, limit in enumerate(limits):
            self._limit_applies[limit.steps, j] = True
        self._budgets = budgets
        self._goals = [goal for goal in problem.project.task.goals if len(goal.bounded)]
        self._last_ratios = [np.inf] * len(self._goals)

    def update(self, dynamics: Array, *, goals: bool = True) -> bool:
        """Solve for the gains, and then raise the weights for the next round.

        Args:
            dynamics: ``F_k``, ``(N, S, m + S)``.
            goals: Whether to raise the weights of the goals. Those of the limits are always raised.

        Returns:
            Whether any weight changed.
        """
        problem = self._problem
        dynamics = with_integrals(dynamics, self._integrated)
        regulator = finite_horizon_lqr(dynamics, self._costs)
        no_integrals = (0, len(self._integrated))
        noise = np.pad(problem.design_noise, no_integrals)
        initial = np.pad(problem.start_covariance(noise[: problem.n, : problem.n]), no_integrals)
        width = problem.m + problem.size
        self.gains = regulator.gains
        self.moments = np.array([G[:width, :width] for G in covariance_steps(dynamics, self.gains, initial, noise)])

        self.excess = max(
            [
                excess(self.moments[goal.step][np.ix_(*[problem.m + goal.bounded] * 2)], AIM**2 * goal.bound)
                for goal in self._goals
            ],
            default=0.0,
        )
        changed = False
        if goals:
            for index, goal in enumerate(self._goals):
                changed |= self._raise_goal_weight(index, goal, regulator)
        changed |= self._raise_limit_weights(regulator)
        return changed

    def _raise_goal_weight(self, index: int, goal: Waypoint, regulator: Regulator) -> bool:
        """Raise a goal's weight in each direction in which the covariance is wider than the aim ``L L'``.

        The directions ``v_i`` and their ratios of variance to aim are the eigenvectors and the eigenvalues of
        ``inv(L) Sigma inv(L')``. The cost to go P already weighs each with ``w_i = v_i' L' P L v_i``. To multiply that
        by a factor ``c_i``, the step's cost gains ``sum_i (c_i - 1) w_i inv(L') v_i v_i' inv(L)``.
        """
        entries = self._problem.m + goal.bounded
        block = np.ix_(entries, entries)
        L = AIM * np.linalg.cholesky(goal.bound)
        whitener = np.linalg.inv(L)
        ratios, V = np.linalg.eigh(whitener @ self.moments[goal.step][block] @ whitener.T)
        worst_ratio = ratios[-1]
        last_ratio = self._last_ratios[index]
        self._last_ratios[index] = worst_ratio
        if worst_ratio <= NEAR_THE_AIM:
            return False

        P = regulator.values[goal.step][np.ix_(goal.bounded, goal.bounded)]
        command_cost = np.sum(regulator.curvatures[goal.step - 1] * self._problem.command_covariance)
        least_weight = LEAST_GOAL_WEIGHT * command_cost
        w = np.maximum(np.einsum("ji,jk,ki->i", V, L.T @ P @ L, V), least_weight)
        has_stalled = abs(last_ratio / worst_ratio - 1) < LEAST_PROGRESS
        if has_stalled and w[-1] > EFFECTIVE_GOAL_WEIGHT * least_weight:
            return False

        c = np.clip(ratios**GOAL_EXPONENT, 1.0, MOST_GROWTH)
        self._costs[goal.step][block] += whitener.T @ (V * (w * (c - 1))) @ V.T @ whitener
        return True

    def _raise_limit_weights(self, regulator: Regulator) -> bool:
        """Raise the weight on ``f' z_k`` wherever its variance is over a limit's budget.

        The regulator already weighs it with ``w = f' H f / (f' f)^2``, where H is the curvature ``H_uu`` for a limit
        on commands and the cost to go for one on states. To multiply that by c, the cost gains ``(c - 1) w f f'``.
        """
        m = self._problem.m
        variances = variances_along(self._directions, self.moments)
        ratios = np.where(self._limit_applies, variances / self._budgets, 0.0)
        self.excess = max(self.excess, ratios.max(initial=0.0))
        is_over = ratios > NEAR_THE_BUDGET
        for k, j in zip(*np.nonzero(is_over), strict=True):
            f = self._directions[j]
            on_commands = f[:m].any()
            part = f[:m] if on_commands else f[m:]
            H = regulator.curvatures[k] if on_commands else regulator.values[k, : len(part), : len(part)]
            w = part @ H @ part / (part @ part) ** 2
            c = min(ratios[k, j] ** LIMIT_EXPONENT, MOST_GROWTH)
            self._costs[k, : len(f), : len(f)] += w * (c - 1) * np.outer(f, f)
        return bool(is_over.any())


def stationary_feedback(
    problem: Problem, dynamics: Array, cost: Array, limits: list[Limit], budgets: Array, *, may_firm: bool = True
) -> StationaryRegulator | None:
    """The regulator that holds a resting point: firmer while the spread is too wide, gentler for the limits.

    Args:
        problem: The task on a model.
        dynamics: ``F`` at the resting point, ``(S, m + S)``, or that with integrals after the stacked state.
        cost: The weight on the command and that state, to start from.
        limits: The L limits.
        budgets: The variance that each leaves to the feedback, ``(L,)``.
        may_firm: False leaves the spread as wide as the cost makes it.

    Returns:
        The last regulator that was found. None if no gain makes the model settle there.
    """
    m = problem.m
    target = problem.project.task.target
    block = np.ix_(m + target.bounded, m + target.bounded)
    noise = np.pad(problem.design_noise, (0, len(dynamics) - problem.size))
    cost = _with_free_positions_held(problem, dynamics, cost, noise)

    regulator = None
    last_ratio = np.inf
    for _ in range(HOLDING_ROUNDS):
        found = stationary_lqr(dynamics, cost, noise)
        if found is None:
            break
        regulator = found
        over_budget = _commands_over_budget(m, regulator.moments, limits, budgets)
        ratio = excess(regulator.moments[block], AIM**2 * target.bound) if len(target.bounded) else 0.0
        if over_budget:
            for f in over_budget:
                cost += (MOST_GROWTH - 1) * (f[:m] @ cost[:m, :m] @ f[:m]) * np.outer(f, f)
            may_firm = False  # limits win over the spread, so the law is never made firmer again
        elif may_firm and 1 < ratio < last_ratio * (1 - LEAST_PROGRESS):
            cost[block] *= MOST_GROWTH
            last_ratio = ratio
        else:
            break
    return regulator


def _with_free_positions_held(problem: Problem, dynamics: Array, cost: Array, noise: Array) -> Array:
    """A copy of a cost, with more weight on the free states if that makes the loop settle clearly sooner."""
    m = problem.m
    free = m + np.flatnonzero(problem.free_states)
    firmer = cost.copy()
    firmer[free, free] *= FREE_STATE_FACTOR

    def decay_rate(weights: Array) -> float:
        regulator = stationary_lqr(dynamics, weights, noise)
        if regulator is None:
            return 0.0
        return 1 - np.abs(np.linalg.eigvals(dynamics[:, m:] + dynamics[:, :m] @ regulator.gain)).max()

    return firmer if len(free) and decay_rate(firmer) > WORTH_HOLDING * decay_rate(cost) else cost.copy()


def _commands_over_budget(m: int, G: Array, limits: list[Limit], budgets: Array) -> list[Array]:
    """The directions of the limits on commands whose variance ``f' G f`` is over its budget."""
    directions = []
    for limit, budget in zip(limits, budgets, strict=True):
        f = np.pad(limit.direction, (0, len(G) - len(limit.direction)))
        if f[:m].any() and f @ G @ f > budget:
            directions.append(f)
    return directions
