"""A certificate's guarantees as sentences. Each leads with what the task asks, and then gives the bound found."""

import numpy as np

from dust_ros.arrays import Array, rounded_up
from dust_ros.policy import HoldingLaw
from dust_ros.project import Project
from dust_ros.verification.requirements import constraints_of


def goal_guarantees(project: Project, mean: Array, drift: Array, stds: Array) -> list[str]:
    """A sentence for each state of each goal, with its bounds rounded up but never past what was asked.

    Args:
        project: The task.
        mean: The planned stacked states, ``(N + 1, S)``.
        drift: The bound on each true mean's distance from the plan, ``(N + 1, n)``.
        stds: The bound on each standard deviation, ``(N + 1, S)``.

    Returns:
        The sentences, by goal and then by state.
    """
    lines = []
    for goal in project.task.goals:
        k = goal.step
        for i, state in enumerate(project.states):
            asked = []
            found = []
            if i in goal.aimed:
                asked.append(f"a mean within {state.amount(goal.tolerances[i])} of {state.amount(goal.mean[i])}")
                distance = abs(mean[k, i] - goal.mean[i]) + drift[k, i]
                found.append(min(rounded_up(distance), goal.tolerances[i]))
            if i in goal.bounded:
                asked.append(f"a standard deviation of at most {state.amount(goal.stds[i])}")
                found.append(min(rounded_up(stds[k, i]), goal.stds[i]))
            if asked:
                bounds = "bounds found are" if len(found) > 1 else "bound found is"
                lines.append(
                    f"At step {k} ({k * project.period:g} s), {state.name} has {' and '.join(asked)}. "
                    f"The {bounds} {' and '.join(map(state.amount, found))}."
                )
    return lines


def limit_guarantees(project: Project) -> list[str]:
    """The sentence on the limits, if there are any."""
    names = ", ".join(constraint.name for constraint in constraints_of(project))
    chance = project.design.limit_risk
    sentence = f"At each step after the start, each limit ({names}) is violated with a chance of at most {chance:g}."
    return [sentence] if names else []


def holding_guarantees(project: Project, hold: HoldingLaw, stds: Array | None) -> list[str]:
    """The sentences on a holding law, with the bound on each state's spread at any step of holding."""
    limits = ", and once settled within its limits at the same risk per step" if constraints_of(project) else ""
    lines = [f"After the horizon, the holding law keeps the robot stable{limits}."]
    target = project.task.target.mean
    if hold.drift is None or stds is None:
        return lines
    for i, state in enumerate(project.states):
        # A state without a target is described about its resting value, as that is printed.
        centre = float(f"{hold.mean[i]:.4g}") if np.isnan(target[i]) else target[i]
        distance = rounded_up(abs(hold.mean[i] - centre) + hold.drift[i])
        lines.append(
            f"While holding, the mean of {state.name} settles within {state.amount(distance)} of "
            f"{state.amount(centre)}, and its standard deviation is at most {state.amount(rounded_up(stds[i]))}."
        )
    return lines
