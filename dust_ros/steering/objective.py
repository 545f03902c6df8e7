"""The costs of an LQR law's plan and of its gains, and the bounds that the plan keeps to."""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import TINY_SQUARED, Array
from dust_ros.steering.limits import Limit, directions_of
from dust_ros.steering.planner import SoftBounds
from dust_ros.steering.problem import FREE_STATE_WEIGHT, Problem

GOAL_WEIGHT = 30.0
"""Missing a goal by its tolerance costs this many times a typical plan."""
REST_WEIGHT = 3.0
"""Likewise for ending one task's spread away from rest, shared among the entries of the stacked state."""
PATH_WIDTH = 0.03
"""Leaving the path by this share of the move costs as much as a typical step. Less would follow it at any price."""
SMOOTH_CHANGES = 8.0
"""Commands that change by their recorded spread this many times over the horizon cost as much as typical steps."""
LIMIT_SOFTNESS = 3e-5
"""Violating a limit by this share of its range costs as much as a typical step. So limits win over goals."""
DATA_SOFTNESS = 0.05
"""Likewise for leaving the recorded range. So goals win over it."""
REGULARISATION = 1e-6
"""The task's own costs may be singular, so this share of the default ones is added to them."""
CHANGE_WEIGHT = 4.0
"""A change of the command costs this many times the command itself. That leaves little gain near the Nyquist frequency,
where a model is least to be trusted."""


class Path(NamedTuple):
    """A smooth way through the goals.

    Attributes:
        states: ``(N + 1, n)``.
        arrival: The step from which it stays at the target.
        positions: The states that are led along it, at most one for each input. With more, a plan could follow only
            by what is false in its model, as by sliding a wheeled base sideways.
    """

    states: Array
    arrival: int
    positions: Array


class PlanCost(NamedTuple):
    """The cost ``sum z_k' C_k z_k - 2 q_k' z_k`` of a plan.

    Attributes:
        quadratic: ``C``, ``(N + 1, m + S, m + S)``.
        linear: ``q``, ``(N + 1, m + S)``.
    """

    quadratic: Array
    linear: Array

    def penalise(self, steps: int | slice, entries: Array, weights: Array, values: Array) -> None:
        """Add ``weights (z - values)^2`` for some entries of z, at some steps."""
        self.quadratic[steps, entries, entries] += weights
        self.linear[steps, entries] += weights * values


def plan_costs(
    problem: Problem, rest: Array | None, *, own_costs: bool, follows_reference: bool, settles: bool, path: Path | None
) -> PlanCost:
    """The cost of a plan, in which a typical step costs about 1.

    By default a plan pays for doing what the recording seldom did, and for leaving its path. So it moves smoothly,
    stays where the model is sure, and has time to settle.

    Args:
        problem: The task on a model.
        rest: The ``[u; s]`` to end at, if the target is a resting point.
        own_costs: Whether to use the task's costs and reference in place of that default.
        follows_reference: Whether to pay for the distance from the task's reference, in place of that from the goals.
        settles: Whether feedback can hold the robot at rest. If not, arriving early would only let it drift off.
        path: The way to take. Without one, the plan pays ever more for its distance from the next goal.

    Returns:
        The cost, with that of missing the goals and the resting point.
    """
    m = problem.m
    N = problem.horizon
    width = m + problem.size
    destination = problem.destination(rest)
    cost = PlanCost(np.zeros((N + 1, width, width)), np.zeros((N + 1, width)))

    if own_costs:
        reference = np.tile(destination, (N, 1))
        reference[:, m : m + problem.n] = problem.reference
        typical = problem.step_cost(problem.model.data.extent.std[:width])
        cost.quadratic[:N] = problem.costs / max(typical, TINY_SQUARED) + REGULARISATION * problem.mahalanobis_cost
        cost.linear[:N] = np.einsum("kij,kj->ki", cost.quadratic[:N], reference)
    else:
        cost.quadratic[:N] = problem.mahalanobis_cost
        cost.linear[:N] = cost.quadratic[0] @ destination
        if follows_reference:
            _penalise_leaving_the_reference(cost, problem)
        elif path:
            _penalise_leaving_the_path(cost, problem, path)
            _penalise_changes(cost, problem)
        elif settles:
            _penalise_late_arrival(cost, problem)

    for goal in problem.project.task.goals:
        weights = GOAL_WEIGHT * N / goal.tolerances[goal.aimed] ** 2
        cost.penalise(goal.step, m + goal.aimed, weights, goal.mean[goal.aimed])
    if rest is not None:
        state_weights = REST_WEIGHT * N / problem.size / problem.scale[m:] ** 2
        command_weights = REST_WEIGHT * N / m / problem.scale[:m] ** 2
        cost.penalise(N, np.arange(m, width), state_weights, rest[m:])
        cost.penalise(N - 1, np.arange(m), command_weights, rest[:m])
    return cost


def _penalise_leaving_the_reference(cost: PlanCost, problem: Problem) -> None:
    """Charge each state's distance from the reference, so that one of the task's spread costs as a typical step."""
    states = problem.m + np.arange(problem.n)
    weights = np.where(problem.free_states, FREE_STATE_WEIGHT, 1.0) / problem.state_scale**2
    cost.penalise(slice(problem.horizon), states, np.tile(weights, (problem.horizon, 1)), problem.reference)


def _penalise_leaving_the_path(cost: PlanCost, problem: Problem, path: Path) -> None:
    """Charge the distance from the path, over a width that narrows to the target's tolerance once it has arrived."""
    goals = problem.project.task.goals
    tolerances = np.fmin.reduce([goal.tolerances for goal in goals])
    moves = np.ptp(path.states, axis=0)
    led = path.positions
    widths = np.fmax(PATH_WIDTH * moves, tolerances)[led]
    cost.penalise(slice(path.arrival), problem.m + led, 1 / widths**2 / problem.n, path.states[: path.arrival, led])
    target = goals[-1]
    weights = 1 / target.tolerances[target.aimed] ** 2 / problem.n
    cost.penalise(slice(path.arrival, problem.horizon), problem.m + target.aimed, weights, target.mean[target.aimed])


def _penalise_changes(cost: PlanCost, problem: Problem) -> None:
    """Charge each change of a command, if the stacked state holds the last one."""
    if problem.model.lags.inputs:
        usual_changes = problem.recorded_spread[: problem.m] * SMOOTH_CHANGES / problem.horizon
        changes = command_changes(problem) / usual_changes[:, None]
        cost.quadratic[:-1] += changes.T @ changes / problem.m


def _penalise_late_arrival(cost: PlanCost, problem: Problem) -> None:
    """Charge the distance from the next goal, over a width that narrows geometrically to the goal's tolerance."""
    last_step = 0
    for goal in problem.project.task.goals:
        entries = problem.m + goal.aimed
        tolerances = goal.tolerances[goal.aimed]
        first_widths = np.maximum(problem.recorded_spread[entries], tolerances)
        progress = np.linspace(0, 1, goal.step - last_step, endpoint=False)[:, None]
        widths = first_widths * (tolerances / first_widths) ** progress
        cost.penalise(slice(last_step, goal.step), entries, 1 / widths**2 / problem.n, goal.mean[goal.aimed])
        last_step = goal.step


def feedback_cost(problem: Problem, input_weight: float) -> Array:
    """The default cost for gains, by Bryson's rule: states over the task's spread, and commands over the recording's.

    Combinations that the recording seldom showed cost extra, which keeps the gains where the model is sure. So does
    a change of the command, if the stacked state holds the last one.

    Args:
        problem: The task on a model.
        input_weight: The factor on the cost of the commands, and on that extra cost. More gives a gentler law.

    Returns:
        The weight on ``[u; s]``, ``(m + S, m + S)``.
    """
    state_sizes = np.fmin(problem.state_scale, problem.project.task.target.tolerances)
    state_weights = np.where(problem.free_states, FREE_STATE_WEIGHT, 1.0) / state_sizes**2
    command_weights = input_weight / problem.recorded_spread[: problem.m] ** 2
    lag_weights = np.zeros(problem.size - problem.n)
    cost = np.diag(np.r_[command_weights, state_weights, lag_weights]) + input_weight * problem.mahalanobis_cost
    if problem.model.lags.inputs:
        changes = command_changes(problem)
        cost += CHANGE_WEIGHT * changes.T @ (command_weights[:, None] * changes)
    return cost


def command_changes(problem: Problem) -> Array:
    """The matrix ``(m, m + S)`` that gives ``u_k - u_(k-1)``, or ``u_k`` if the stacked state has no past command."""
    m = problem.m
    lags = problem.model.lags
    changes = np.eye(m, m + problem.size)
    if lags.inputs:
        changes -= np.eye(m, m + problem.size, lags.column(0, 1, problem.n, m))
    return changes


def cost_with_integrals(problem: Problem, input_weight: float, integrated: Array, integral_steps: float) -> Array:
    """The :func:`feedback_cost`, followed by that of the integrals ``w`` of some states' errors.

    Args:
        problem: The task on a model.
        input_weight: The factor on the cost of commands.
        integrated: Those q states. There may be none.
        integral_steps: An error that has lasted this many steps costs as much as the error itself.

    Returns:
        The weight on ``[u; s; w]``, ``(m + S + q, m + S + q)``.
    """
    cost = feedback_cost(problem, input_weight)
    q = len(integrated)
    if not q:
        return cost
    state_weights = np.diag(feedback_cost(problem, 0.0))[problem.m + integrated]
    cost = np.pad(cost, (0, q))
    cost[-q:, -q:] = np.diag(state_weights) / integral_steps**2
    return cost


def plan_bounds(problem: Problem, limits: list[Limit], margins: Array) -> SoftBounds:
    """The bounds of a plan: the limits, and then the recorded range of each signal of ``[u; x]``.

    Args:
        problem: The task on a model.
        limits: The L limits.
        margins: By how much each limit is tightened at each step, ``(N + 1, L)``.

    Returns:
        The bounds, with the softness of each kind.
    """
    signals = problem.m + problem.n
    extent = problem.model.data.extent
    directions = np.vstack([directions_of(problem, limits), np.eye(signals, problem.m + problem.size)])
    low = np.full((problem.horizon + 1, len(directions)), -np.inf)
    high = np.full((problem.horizon + 1, len(directions)), np.inf)
    softness = np.empty(len(directions))
    for j, limit in enumerate(limits):
        margin = np.minimum(margins[limit.steps, j], (limit.high - limit.low) / 2)
        low[limit.steps, j] = limit.low + margin
        high[limit.steps, j] = limit.high - margin
        softness[j] = LIMIT_SOFTNESS * limit.unit
    for i in range(signals):
        j = len(limits) + i
        steps = problem.steps_of(is_command=i < problem.m)
        low[steps, j] = extent.low[i]
        high[steps, j] = extent.high[i]
        softness[j] = DATA_SOFTNESS * (extent.high[i] - extent.low[i])
    return SoftBounds(directions, low, high, softness)
