"""Why the best law that was found does not meet the task."""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, excess, rounded_up, spread
from dust_ros.estimation.estimate import Estimate
from dust_ros.project import Project, Waypoint
from dust_ros.steering.coverage import goal_name
from dust_ros.steering.law_search import on_the_full_model
from dust_ros.steering.problem import Problem
from dust_ros.steering.rest import resting_point
from dust_ros.verification.candidate import start_command
from dust_ros.verification.requirements import Constraint, constraints_of
from dust_ros.verification.verify import Requirement, Verification, Verifier

BINDING = 0.6
"""A limit of which the robots use more than this share has shaped the law."""
TOUCHING = 0.1
"""So has one that the plan comes as near to as this share of how far it moves."""
ENOUGH_TO_TELL = 150
"""With fewer samples, what passes for noise may be terms that more data would find."""
TOO_SIMPLE = 1.2
"""A model whose one-step error is this many times the full model's misses something that matters."""
MOST_NAMED = 3
"""So many of the missed requirements are named, the worst first."""
DIVERGED = 100.0
"""A law that misses a goal by this factor has let robots run away, and the figures would tell the user nothing."""


class Reached(NamedTuple):
    """What a goal would have to allow for a law to meet it, in each state's unit.

    Attributes:
        tolerances: The distance of each mean from the goal's, ``(n,)``. NaN where the goal has no mean.
        stds: Each standard deviation, ``(n,)``.
    """

    tolerances: Array
    stds: Array


def cause_of(result: Verification, verifier: Verifier) -> str:
    """Explain a refusal.

    Args:
        result: The verdict on the best law, which does not meet the task.
        verifier: The one that gave it.

    Returns:
        A few sentences: the most specific cause that applies, and what the law misses.
    """
    causes = (
        _contradictions(verifier)
        or below_noise(result.project, verifier.fitted)
        or _unholdable(result, on_the_full_model(verifier))
        or _too_simple(verifier.fitted)
        or [_general_cause(result)]
    )
    return " ".join([*causes, _shortfall(result)])


def below_noise(project: Project, fitted: Estimate) -> list[str]:
    """The goals that are tighter than the last step's noise, which comes after the last command."""
    if fitted.noise.size_slopes is not None:  # the noise varies, and may be less at the goal
        return []
    if fitted.full_model.samples < ENOUGH_TO_TELL:
        return []
    noise = fitted.full_model.noise
    noise_stds = spread(noise)
    causes = []
    for goal in project.task.goals:
        too_tight = [i for i in goal.bounded if goal.stds[i] <= noise_stds[i]]
        for i in too_tight:
            state = project.states[i]
            causes.append(
                f"No amount of data will do: the target std of {state.name}, {state.amount(goal.stds[i])}, is below "
                f"the noise of a single step, {state.amount(noise_stds[i], 2)}."
            )
        if too_tight or not len(goal.bounded):
            continue
        if excess(noise[np.ix_(goal.bounded, goal.bounded)], goal.bound) >= 1:
            causes.append("No amount of data will do: in a combination of states, the target is below a step's noise.")
    return causes


def binding_limits(result: Verification) -> list[Constraint]:
    """The limits that the law runs along or violates."""
    binding = []
    for index, limit in enumerate(constraints_of(result.project)):
        planned = result.moments.constraint_mean[0, : result.law.horizon, index]
        room = min(limit.high - planned.max(), planned.min() - limit.low)
        is_touched = room < TOUCHING * max(np.ptp(planned), np.abs(planned).max())
        if is_touched or result.quantile(result.usage_by_requirement[Requirement("limit", 0, index)]) > BINDING:
            binding.append(limit)
    return binding


def is_short_of_data(result: Verification) -> bool:
    """Whether the law meets the task on the model itself, and fails only on robots that differ from it."""
    return bool(result.usage_by_robot[0] <= 1)


def reached(result: Verification, goal: Waypoint) -> Reached:
    """How near a law comes to a goal.

    Args:
        result: The verdict on the law.
        goal: The target or a waypoint.

    Returns:
        The worst among the robots that a certificate would speak for, with the verdict's margins.
    """
    stds = spread(result.moments.covariance[result.covered, goal.step])
    distances = np.abs(result.moments.mean[result.covered, goal.step] - goal.mean) + result.margin.mean * stds
    return Reached(distances.max(axis=0), stds.max(axis=0))


def _contradictions(verifier: Verifier) -> list[str]:
    """Where the task starts or ends outside its own limits."""
    project = verifier.project
    places = {"The start": verifier.start.mean}
    places |= {goal_name(goal, project.task.horizon): goal.mean for goal in project.task.goals}
    causes = []
    for limit in constraints_of(project):
        used = np.flatnonzero(limit.states)  # the other states may be NaN
        if not len(used) or limit.is_rate:
            continue
        for name, states in places.items():
            value = limit.states[used] @ states[used]
            if value < limit.low or value > limit.high:
                causes.append(f"{name} lies outside the limit of {limit.name}.")
    command = start_command(project, verifier.start)
    for signal, value, step in zip(project.inputs, command, project.input_steps, strict=True):
        low, high = signal.limits
        if not low - step <= value <= high + step:
            causes.append(
                f"{signal.name} starts at {signal.amount(value)}, from where its max_rate cannot reach its limits in "
                "one step. Set task.initial.input to the command that is in force at the start."
            )
    return causes


def _unholdable(result: Verification, problem: Problem) -> list[str]:
    """Where the law misses a mean because resting at the target would violate a limit."""
    rest = resting_point(problem, problem.project.task.target)
    if rest is None or result.worst("mean", model_only=True) <= 1:
        return []
    return [
        f"Holding the target takes {signal.name} at about {signal.amount(value, 3)}, which is outside its limits."
        for signal, value in zip((*problem.project.inputs, *problem.project.states), rest.point, strict=False)
        if not signal.limits[0] < value < signal.limits[1]
    ]


def _too_simple(fitted: Estimate) -> list[str]:
    """Whether the project keeps the law's model from much of what the full model explains."""
    if (spread(fitted.design_model.noise) <= TOO_SIMPLE * spread(fitted.full_model.noise)).all():
        return []
    lags = fitted.full_model.lags
    terms = " and nonlinear terms" if fitted.full_model.terms else ""
    return [
        f"The project's model section leaves the law too simple. The robot needs {lags.states} past state(s) and "
        f"{lags.inputs} past input(s){terms}, as for a delay or a noisy sensor."
    ]


def _general_cause(result: Verification) -> str:
    """The cause by what the law meets on the model itself, and by the limits that bind."""
    if is_short_of_data(result):
        return (
            "The data leave the robot too uncertain: the best law meets the task on the model, but not on all "
            "robots that fit the data about as well."
        )
    limits = " and ".join(limit.name for limit in binding_limits(result))
    meets_means = result.worst("mean", model_only=True) <= 1
    meets_spreads = result.worst("spread", model_only=True) <= 1
    if limits and not meets_means and _is_a_move(result):
        return f"The move is too fast for the limits of {limits}."
    if meets_spreads and not meets_means and _is_a_move(result):
        return "The commands cannot bring the robot to the target's mean within the horizon."
    if meets_spreads and not meets_means:
        return "No feedback keeps the robot's mean where it starts."
    if meets_spreads:
        return f"The noise and the start's spread leave no room within the limits of {limits}."
    within_limits = f" within the limits of {limits}" if limits else ""
    return f"No feedback holds the robot's noise to the target's spread{within_limits}."


def _is_a_move(result: Verification) -> bool:
    """Whether some goal asks for a mean that the start does not have already."""
    start = result.moments.mean[0, 0]
    return any((np.abs(goal.mean - start) > goal.tolerances).any() for goal in result.project.task.goals)


def _shortfall(result: Verification) -> str:
    """A sentence on the requirements that the law misses most."""
    project = result.project
    worst_first = sorted(
        ((result.quantile(usages), key) for key, usages in result.usage_by_requirement.items()), reverse=True
    )
    parts: list[str] = []
    for usage, (kind, goal_number, index) in worst_first[:MOST_NAMED]:
        if parts and usage <= 1:
            break
        if kind == "limit":
            parts.append(f"violate the limit of {constraints_of(project)[index].name} too often")
        elif usage > DIVERGED:
            return "The best law found lets plausible robots run far from the target."
        elif kind == "mean":
            parts.append(_missed_mean(result, project.task.goals[goal_number], index))
        else:
            parts.append(_missed_spread(result, project.task.goals[goal_number]))
    return f"The best law found may {', and '.join(parts)}."


def _missed_mean(result: Verification, goal: Waypoint, index: int) -> str:
    state = result.project.states[index]
    distance = state.amount(rounded_up(reached(result, goal).tolerances[index]))
    when = _when(result.project, goal)
    return f"miss the mean of {state.name}{when} by {distance} (tolerance {goal.tolerances[index]:.4g})"


def _missed_spread(result: Verification, goal: Waypoint) -> str:
    stds = reached(result, goal).stds
    worst = int(np.nanargmax(stds / goal.stds))
    when = _when(result.project, goal)
    if stds[worst] > goal.stds[worst]:
        state = result.project.states[worst]
        std = state.amount(rounded_up(stds[worst]))
        return f"give {state.name}{when} a standard deviation of {std} (target {goal.stds[worst]:.4g})"
    return f"spread too widely in a combination of states{when}"


def _when(project: Project, goal: Waypoint) -> str:
    """The words that tell a waypoint from the target."""
    return "" if goal.step == project.task.horizon else f" at step {goal.step}"
