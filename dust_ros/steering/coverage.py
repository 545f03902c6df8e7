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
STRAY_COMMANDS = 0.003
"""This share of the commands at either end does not count for that. A few samples show no saturation."""
NOTABLE_REACH = 1.25
"""A plan that goes further than this gets a warning."""
NOTABLE_FEEDBACK = 2.0
"""So does feedback whose commands go this far at two standard deviations."""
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
        m = problem.m
        reasons = []
        for goal in problem.project.task.goals:
            name = "The target" if goal.step == problem.horizon else f"The waypoint at step {goal.step}"
            rest = resting_point(problem, goal) or resting_point(problem, goal, aimed_only=True)
            values = np.r_[np.full(m, np.nan) if rest is None else rest.point[:m], goal.mean]
            gaps = {index: gap for index, value in enumerate(values) if (gap := self.gap(index, value))}
            # A command beyond the data says nothing new of a state that is beyond them too.
            for index in [index for index in gaps if index >= m] or gaps:
                signal = self._signal(index)
                value = signal.amount(values[index], 3)
                what = (
                    f"it has {signal.name} at {value}"
                    if index >= m
                    else f"holding it takes {signal.name} at about {value}"
                )
                reasons.append(
                    f"{name} lies outside the region that the data covered: {what}, but the recording {gaps[index]}. "
                    f"Record an experiment that takes {signal.name} to {value} and a little beyond. If you know that "
                    "the robot behaves the same out there, set design.extrapolation."
                )
        return reasons

    def judge_plan(self, feedforward: Array, mean: Array, stds: Array) -> tuple[list[str], list[str]]:
        """The reasons to withhold the certificate, and the warnings, for the way that a law takes.

        Args:
            feedforward: The plan's commands, ``(N, m)``.
            mean: Its states, ``(N + 1, S)``.
            stds: The spread of the commands about the plan, ``(N, m)``. Feedback can go beyond the data too.
        """
        reasons: list[str] = []
        warnings: list[str] = []

        def reach_at(sigmas: float) -> Array:
            ends = (np.clip(feedforward + side * sigmas * stds, *self.problem.project.input_limits) for side in (-1, 1))
            return np.maximum(*(self.reach(commands, mean) for commands in ends))

        planned = self.reach(feedforward, mean)
        for index, (plan, often, at_times) in enumerate(zip(planned, reach_at(1), reach_at(2), strict=True)):
            is_the_plan = plan > self.allowed or (plan > NOTABLE_REACH and often <= self.allowed)
            finding = (
                f"The {'plan' if is_the_plan else 'feedback'} leaves the region that the data covered: it takes "
                f"{self._signal(index).name} {plan if is_the_plan else at_times:.1f} times as far as the recording, "
                f"which went {self._range(index, self.middle[index] + np.array([-1, 1]) * self.half[index])}."
            )
            if max(plan, often) > self.allowed:
                reasons.append(f"{finding} Record an experiment that covers the move.")
            elif plan > NOTABLE_REACH or at_times > NOTABLE_FEEDBACK:
                warnings.append(f"{finding} The robot must follow its model that far out.")
        return reasons, warnings

    def covered(self, index: int) -> Array:
        """The least and the greatest value at which a signal of ``[u; x]`` may be asked to stay."""
        ends = self.recorded(index)
        return ends.mean() + self._resting_reach(index) * (ends - ends.mean())

    def recorded(self, index: int) -> Array:
        """The least and the greatest recorded value of a signal of ``[u; x]``, without stray commands."""
        samples = self.problem.model.data.history(index, 0)
        strays = int(STRAY_COMMANDS * len(samples)) * (index < self.problem.m)
        return np.partition(samples, [strays, -1 - strays])[[strays, -1 - strays]]

    def gap(self, index: int, value: float) -> str:
        """How the recording of a signal of ``[u; x]`` falls short of a goal's value; nothing if it does not."""
        is_command = index < self.problem.m
        samples = self.problem.model.data.history(index, 0)
        allowed = self._resting_reach(index)
        low, high = self.covered(index)
        if value < low or value > high:
            return f"only went {self._range(index, self.recorded(index))}"
        # A command may well jump between two levels, but a state must have come by.
        if not is_command and (distance := np.abs(samples - value).min()) > (allowed - 1) * self.half[index]:
            return f"never came within {self._signal(index).amount(distance, 2)} of that"
        return ""

    def _resting_reach(self, index: int) -> float:
        problem = self.problem
        allowed = (COMMAND_REACH if index < problem.m else STATE_REACH) + GOAL_REACH_SAMPLES / problem.model.samples
        return max(allowed, problem.project.design.extrapolation) if problem.project.sets_extrapolation else allowed

    def _signal(self, index: int) -> Signal:
        return (*self.problem.project.inputs, *self.problem.project.states)[index]

    def _range(self, index: int, ends: Array) -> str:
        low, high = (self._signal(index).amount(end, 3) for end in ends)
        return f"from {low} to {high}"
