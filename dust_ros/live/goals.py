"""A goal as a task, and what the controller and the designer tell each other of it."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from dust_ros.arrays import Array, whole_turns
from dust_ros.errors import InputError
from dust_ros.project import MovingStart, Project
from dust_ros.system import Lags

GOAL_TOPIC = "dust/goal"
REQUEST_TOPIC = "dust/goal/request"
"""From the controller to the designer: a :class:`GoalMessage`."""
PLAN_TOPIC = "dust/goal/plan"
"""The answer: a :class:`GoalMessage`, and on the next line the policy, if it is certified."""


class GoalVerdict(str, Enum):
    """What has become of a goal. The values are those in the designer's status."""

    PLANNING = "planning"
    CERTIFIED = "certified"
    REFUSED = "refused"
    CANCELLED = "cancelled"


class DesignerState(str, Enum):
    """What the designer is doing. The values are those in its status."""

    IDLE = "idle"
    DESIGNING = "designing"
    """It works on a call of its service."""
    PLANNING = "planning"
    """It works on a goal."""


@dataclass(frozen=True)
class GoalMessage:
    """Where a goal stands.

    Attributes:
        key: Names one try at planning for it. An answer with any other key is stale.
        goal: The target mean, with None for a free state.
        verdict: What has become of it.
        reason: Why, for the user.
        job: In a request for a plan, the arguments of the designer's job.
    """

    key: str
    goal: list[float | None]
    verdict: GoalVerdict
    reason: str = ""
    job: dict[str, Any] | None = None

    def text(self, policy: str = "") -> str:
        """The message, followed by the text of a policy."""
        return f"{json.dumps(vars(self))}\n{policy}"

    @classmethod
    def parse(cls, text: str) -> "tuple[GoalMessage, str] | None":
        """The message and the policy in a text; None for a text that is not one of these."""
        head, _, policy = text.partition("\n")
        try:
            entries = json.loads(head)
            entries["verdict"] = GoalVerdict(entries["verdict"])
            return cls(**entries), policy
        except (ValueError, TypeError, KeyError):
            return None


def listed_goal(values: Sequence[float]) -> list[float | None]:
    """A goal in JSON values, with None for each that is not finite."""
    return [value if math.isfinite(value) else None for value in values]


def goal_project(project: Project, values: Sequence[float]) -> Project:
    """Make a goal the target of a project.

    Args:
        project: The project with the old target.
        values: The target mean of each state. NaN leaves one free.

    Returns:
        The project with a measured start, and without the waypoints and the reference that led to the old target.

    Raises:
        InputError: If the goal is not a number or NaN for each state, or if the project cannot take it.
    """
    names = project.state_names
    if len(values) != len(names):
        raise InputError(f"A goal needs {len(names)} value(s), for {', '.join(names)}, but has {len(values)}.")
    if np.isinf(values).any():
        raise InputError("A goal must be finite. NaN leaves a state free.")
    target = project.task.target
    # A state whose mean the task leaves free keeps the spread that the task asks of it.
    freed = np.isnan(values) & ~np.isnan(target.mean)
    changes: dict[str, Any] = {
        "task.target.mean": listed_goal(values),
        "task.waypoints": None,
        "task.reference": None,
        "task.initial": "measured",
    }
    if target.covariance is None:
        changes["task.target.std"] = listed_goal(np.where(freed, np.nan, target.stds).tolist())
    else:
        rows = np.where(freed | freed[:, None], np.nan, target.covariance)
        changes["task.target.covariance"] = [listed_goal(row) for row in rows.tolist()]
    for number, entry in enumerate(project.set_points):  # so that a timeout can still return to the task's target
        home = target.mean[names.index(entry.state)]
        changes[f"tracking.set_points.{number}.range"] = [min(entry.range[0], home), max(entry.range[1], home)]
    return project.updated(changes)


def net_of_load(project: Project, load: Array) -> Project:
    """Leave a project's commands only the room that remains once they balance a load.

    Args:
        project: The project with the whole limits.
        load: The part of each command that balances the load, ``(m,)``.

    Returns:
        The project with the limits of its inputs shifted by that.
    """
    limits = project.input_limits - load
    changes = {f"inputs.{j}.limits": listed_goal(limits[:, j].tolist()) for j in np.flatnonzero(load)}
    return project.updated(changes)


def start_as_json(start: MovingStart) -> dict[str, Any]:
    """A start in JSON values, for the designer's process."""
    return {"lags": start.lags, "mean": start.stacked_mean.tolist(), "covariance": start.stacked_covariance.tolist()}


def start_from_json(start: dict[str, Any], project: Project) -> MovingStart:
    """The start that :func:`start_as_json` wrote, with its angles on the turn nearest the project's target."""
    lags = Lags(*start["lags"])
    n = len(project.states)
    mean = np.array(start["mean"])
    is_angle = [state.angle for state in project.states]
    turns = whole_turns(np.nan_to_num(mean[:n] - project.task.target.mean)) * is_angle
    mean -= lags.at_rest(turns, np.zeros(len(project.inputs)))
    return MovingStart.of(lags, n, mean, np.array(start["covariance"]))
