"""What a plan from the Riccati recursion costs, and the bounds that it keeps to."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.steering.limits import Limit
from dust_ros.steering.planner import SoftBounds
from dust_ros.steering.problem import FREE_STATE_WEIGHT, Problem

GOAL_WEIGHT = 30.0
"""Missing a goal by its tolerance costs this many times a typical plan."""
REST_WEIGHT = 3.0
"""Likewise for ending one task's spread away from rest, shared among the entries of the stacked state."""
LIMIT_SOFTNESS = 3e-5
"""Violating a limit by this share of its range costs as much as a typical step. So limits win over goals."""
DATA_SOFTNESS = 0.05
"""Likewise for leaving the recorded range. So goals win over it."""


def plan_costs(problem: Problem, rest: Array | None, own_costs: bool, settles: bool) -> tuple[Array, Array]:
    """The cost ``sum z_k' C_k z_k - 2 q_k' z_k`` of a plan, in which a typical step costs about 1.

    By default a plan pays for doing what the recording seldom did, and ever more for its distance from the next goal.
    So it moves smoothly, stays where the model is sure, and has time to settle.

    Args:
        problem: The task on a model.
        rest: The ``[u; s]`` to end at, if the target is a resting point.
        own_costs: Whether to use the task's costs and reference in place of that default.
        settles: Whether feedback can hold the robot at rest. If not, arriving early would only let it drift off.

    Returns:
        ``C``, ``(N + 1, m + S, m + S)``, and ``q``, ``(N + 1, m + S)``.
    """
    n, m, N = problem.n, problem.m, problem.horizon
    task = problem.project.task
    aim = problem.destination(rest)
    costs = np.zeros((N + 1, len(aim), len(aim)))
    pulls = np.zeros((N + 1, len(aim)))

    def draw(steps: slice, entries: Array, weights: Array, values: Array) -> None:
        """Add ``weights (z - values)^2`` for some entries of z."""
        costs[steps, entries, entries] += weights
        pulls[steps, entries] += weights * values

    if own_costs:
        wanted = np.tile(aim, (N, 1))
        wanted[:, m : m + n] = problem.reference
        typical = np.einsum("kii,i->", problem.costs, problem.model.data.extent.std[: len(aim)] ** 2) / N
        costs[:N] = problem.costs / max(typical, 1e-300) + 1e-6 * problem.unusual
        pulls[:N] = np.einsum("kij,kj->ki", costs[:N], wanted)
    else:
        costs[:N] = problem.unusual
        pulls[:N] = costs[0] @ aim
        first = 0
        for goal in task.goals if settles else ():
            entries = m + goal.aimed
            progress = np.linspace(0, 1, goal.step - first, endpoint=False)[:, None]
            far = np.maximum(problem.recorded_spread[entries], goal.tolerances[goal.aimed])
            widths = far * (goal.tolerances[goal.aimed] / far) ** progress
            draw(slice(first, goal.step), entries, 1 / widths**2 / n, goal.mean[goal.aimed])
            first = goal.step

    for goal in task.goals:
        weights = GOAL_WEIGHT * N / goal.tolerances[goal.aimed] ** 2
        draw(slice(goal.step, goal.step + 1), m + goal.aimed, weights, goal.mean[goal.aimed])
    if rest is not None:
        draw(slice(N, None), np.arange(m, len(aim)), REST_WEIGHT * N / problem.size / problem.scale[m:] ** 2, rest[m:])
        draw(slice(N - 1, N), np.arange(m), REST_WEIGHT * N / m / problem.scale[:m] ** 2, rest[:m])
    return costs, pulls


def feedback_cost(problem: Problem, input_weight: float) -> Array:
    """The default cost on ``[u; s]`` for gains: states over the task's spread, and commands over the recording's.

    Combinations that the recording seldom showed cost extra, which keeps the gains where the model is sure.
    """
    n, m = problem.n, problem.m
    target = problem.project.task.target
    free = np.isnan(target.mean) & np.isnan(target.stds)
    states = np.where(free, FREE_STATE_WEIGHT, 1.0) / np.fmin(problem.state_scale, target.tolerances) ** 2
    cost = np.diag(np.pad(np.r_[input_weight / problem.recorded_spread[:m] ** 2, states], (0, problem.size - n)))
    return cost + input_weight * problem.unusual


def plan_bounds(problem: Problem, limits: list[Limit], margins: Array) -> SoftBounds:
    """The limits, each narrowed by its margin ``(N + 1, L)`` at each step, and the recorded range."""
    N = problem.horizon
    count = problem.m + problem.n
    extent = problem.model.data.extent
    directions = [*(limit.direction for limit in limits), *np.eye(count, problem.m + problem.size)]
    low = np.full((N + 1, len(directions)), -np.inf)
    high = np.full((N + 1, len(directions)), np.inf)
    for j, limit in enumerate(limits):
        margin = np.minimum(margins[limit.steps, j], (limit.high - limit.low) / 2)
        low[limit.steps, j] = limit.low + margin
        high[limit.steps, j] = limit.high - margin
    for i in range(count):
        steps = slice(N) if i < problem.m else slice(1, None)
        low[steps, len(limits) + i] = extent.low[i]
        high[steps, len(limits) + i] = extent.high[i]
    ranges = extent.high[:count] - extent.low[:count]
    softness = np.r_[[LIMIT_SOFTNESS * limit.unit for limit in limits], DATA_SOFTNESS * ranges]
    return SoftBounds(np.array(directions), low, high, softness)
