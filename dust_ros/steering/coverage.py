"""The region that the data covered. No sample sees beyond it, so no certificate may rest on what lies there."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project import Signal
from dust_ros.steering.problem import Problem
from dust_ros.steering.rest import resting_point

COMMAND_REACH = 1.1
"""The command that holds a goal may lie this many times as far out as the recording went. Actuators saturate."""
STATE_REACH = 1.2
"""Likewise for the goal itself. A robot lags its commands, so it seldom gets as far as they would hold it."""
GOAL_REACH_SAMPLES = 6.0
"""Both grow by this over the number of samples, since a short recording seldom reaches the ends of its range."""
NOTABLE_REACH = 1.25
"""A plan that goes further than this gets a warning."""
START_REACH = 2.5
"""The start is not the plan's choice, so it may force this many times the allowed reach."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """The range of ``[u; x]`` in the data. A value's reach is its distance from the middle over half of the range.

    Attributes:
        problem: The task on a model.
        middle: Of each signal's range.
        half: Half of each range.
        allowed: The reach that a certified plan may have on the way.
    """

    problem: Problem
    middle: Array
    half: Array
    allowed: float

    @classmethod
    def of(cls, problem: Problem) -> "Coverage":
        """The coverage of the data that a problem's model was fitted to."""
        extent = problem.model.data.extent
        count = problem.m + problem.n
        middle = (extent.high + extent.low)[:count] / 2
        half = (extent.high - extent.low)[:count] / 2
        start = np.max(np.abs(problem.start.mean - middle[problem.m :]) / half[problem.m :])
        most = problem.project.design.extrapolation
        return cls(problem, middle, half, float(np.clip(1.05 * start, most, START_REACH * most)))

    def reach(self, feedforward: Array, mean: Array) -> Array:
        """How far a plan takes each signal."""
        m = self.problem.m
        parts = (feedforward - self.middle[:m], mean[:, : self.problem.n] - self.middle[m:])
        return np.concatenate([np.abs(part).max(axis=0) for part in parts]) / self.half

    def judge_goals(self) -> list[str]:
        """The reasons to withhold the certificate for a goal, or a command that holds it, beyond the data."""
        problem = self.problem
        project = problem.project
        allowed = (
            np.repeat([COMMAND_REACH, STATE_REACH], [problem.m, problem.n]) + GOAL_REACH_SAMPLES / problem.model.samples
        )
        if project.sets_extrapolation:
            allowed = np.maximum(allowed, project.design.extrapolation)
        reasons = []
        for goal in project.task.goals:
            name = "The target" if goal.step == problem.horizon else f"The waypoint at step {goal.step}"
            rest = resting_point(problem, goal)
            values = np.r_[np.full(problem.m, np.nan) if rest is None else rest.point[: problem.m], goal.mean]
            beyond = np.flatnonzero(np.abs(values - self.middle) > allowed * self.half)
            # A command beyond the data says nothing new of a state that is beyond them too.
            for index in beyond[beyond >= problem.m] if (beyond >= problem.m).any() else beyond:
                signal = self._signal(index)
                value = signal.amount(values[index], 3)
                what = f"it has {signal.name} at {value}"
                if index < problem.m:
                    what = f"holding it takes {signal.name} at about {value}"
                reasons.append(
                    f"{name} lies outside the region that the data covered: {what}, but the recording only went "
                    f"{self._range(index)}. Record an experiment that takes {signal.name} to {value} and a little "
                    "beyond. If you know that the robot behaves the same out there, set design.extrapolation."
                )
        return reasons

    def judge_plan(self, feedforward: Array, mean: Array) -> tuple[list[str], list[str]]:
        """The reasons to withhold the certificate, and the warnings, for the way that a plan takes."""
        reasons: list[str] = []
        warnings: list[str] = []
        for index, reach in enumerate(self.reach(feedforward, mean)):
            finding = (
                f"The plan leaves the region that the data covered: it takes {self._signal(index).name} {reach:.1f} "
                f"times as far as the recording, which went {self._range(index)}."
            )
            if reach > self.allowed:
                reasons.append(f"{finding} Record an experiment that covers the move.")
            elif reach > NOTABLE_REACH:
                warnings.append(f"{finding} The robot must follow its model that far out.")
        return reasons, warnings

    def _signal(self, index: int) -> Signal:
        return (*self.problem.project.inputs, *self.problem.project.states)[index]

    def _range(self, index: int) -> str:
        low, high = (self._signal(index).amount(self.middle[index] + side * self.half[index], 3) for side in (-1, 1))
        return f"from {low} to {high}"
