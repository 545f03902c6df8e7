"""The region that the data covered. No sample sees beyond it, so no certificate may rest on what lies there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project import Signal, Waypoint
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
PLAIN_REACH = 2.0
"""A goal beyond this is refused before any search for a law."""
PASSING_COMMAND_REACH = 2.0
"""On the way, a command may go this far by default. A car that was certified at 3 missed by over two tolerances."""
PASSING_STATE_REACH = 4.0
"""And a state this far. A robot that keeps to its model under the recorded commands mostly does so elsewhere too."""
NOTABLE_REACH = 1.25
"""A plan that goes further than this gets a warning."""
NOTABLE_FEEDBACK = 2.0
"""So does feedback whose commands go this far at two standard deviations."""
START_REACH = 2.5
"""The start is not the plan's choice, so it may force this many times the allowed reach."""
START_ROOM = 1.05
"""The reach that it forces is this many times its own, so that a plan from there has room."""


class Objections(NamedTuple):
    """What speaks against a certificate, as sentences for the user.

    Attributes:
        reasons: Each of these withholds the certificate.
        warnings: These do not.
    """

    reasons: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Coverage:
    """The range of ``[u; x]`` in the data. A value's reach is its distance from the middle over half of the range.

    A signal's ``index`` is its place in ``[u; x]``. Values are in the signal's own unit.

    Attributes:
        problem: The task on a model.
        middle: The middle of each signal's range, ``(m + n,)``.
        half: Half of each range, ``(m + n,)``.
        allowed: The reach that a certified plan may give each signal on the way, ``(m + n,)``.
    """

    problem: Problem
    middle: Array
    half: Array
    allowed: Array

    @classmethod
    def of(cls, problem: Problem) -> "Coverage":
        """The coverage of the data that a problem's model was fitted to."""
        extent = problem.model.data.extent
        count = problem.m + problem.n
        middle = (extent.high + extent.low)[:count] / 2
        half = (extent.high - extent.low)[:count] / 2
        start_reach = np.max(np.abs(problem.start.mean - middle[problem.m :]) / half[problem.m :])
        project = problem.project
        extrapolation = np.array(
            [project.extrapolation_of(name) or PASSING_COMMAND_REACH for name in project.input_names]
            + [project.extrapolation_of(name) or PASSING_STATE_REACH for name in project.state_names]
        )
        allowed = np.clip(START_ROOM * start_reach, extrapolation, START_REACH * extrapolation)
        return cls(problem, middle, half, allowed)

    def reach(self, feedforward: Array, mean: Array) -> Array:
        """The greatest reach of each signal, ``(m + n,)``, for a plan's commands and stacked states."""
        m = self.problem.m
        of_commands = np.abs(feedforward - self.middle[:m]).max(axis=0)
        of_states = np.abs(mean[:, : self.problem.n] - self.middle[m:]).max(axis=0)
        return np.concatenate([of_commands, of_states]) / self.half

    def judge_goals(self) -> list[str]:
        """The reasons to withhold the certificate for a goal, or a command that holds it, beyond the data."""
        return [reason for goal in self.problem.project.task.goals for reason in self._judge_goal(goal)]

    def judge_far_goals(self) -> list[str]:
        """Those of the reasons that are plain from the goals' states alone; none if no goal is far beyond the data."""
        m = self.problem.m
        most = [max(PLAIN_REACH, self._resting_reach(m + index)) for index in range(self.problem.n)]
        goals = self.problem.project.task.goals
        far_goals = [goal for goal in goals if (np.abs(goal.mean - self.middle[m:]) / self.half[m:] > most).any()]
        return [reason for goal in far_goals for reason in self._judge_values(goal, np.full(m, np.nan))]

    def judge_plan(self, feedforward: Array, mean: Array, stds: Array) -> Objections:
        """Judge the way that a law takes.

        Args:
            feedforward: The plan's commands, ``(N, m)``.
            mean: Its states, ``(N + 1, S)``.
            stds: The spread of the commands about the plan, ``(N, m)``. Feedback can go beyond the data too.

        Returns:
            At most one reason or warning for each signal.
        """
        objections = Objections([], [])
        reaches = zip(
            self.reach(feedforward, mean),
            self._reach_with_feedback(feedforward, mean, stds),
            self._reach_with_feedback(feedforward, mean, 2 * stds),
            strict=True,
        )
        for index, (planned, at_one_sigma, at_two_sigmas) in enumerate(reaches):
            allowed = self.allowed[index]
            if planned > allowed or (planned > NOTABLE_REACH and at_one_sigma <= allowed):
                finding = self._leaving("plan", index, planned)
            else:
                finding = self._leaving("feedback", index, at_two_sigmas)
            if max(planned, at_one_sigma) > allowed:
                objections.reasons.append(
                    f"{finding} Record an experiment that covers the move. If you know that the robot behaves the "
                    f"same out there, set design.extrapolation for {self._signal(index).name}."
                )
            elif planned > NOTABLE_REACH or at_two_sigmas > NOTABLE_FEEDBACK:
                objections.warnings.append(f"{finding} The robot must follow its model that far out.")
        return objections

    def covered(self, index: int) -> Array:
        """The least and the greatest value at which a signal of ``[u; x]`` may be asked to stay."""
        ends = self.recorded(index)
        return ends.mean() + self._resting_reach(index) * (ends - ends.mean())

    def recorded(self, index: int) -> Array:
        """The least and the greatest recorded value of a signal of ``[u; x]``, without stray commands."""
        samples = self.problem.model.data.history(index, 0)
        strays = int(STRAY_COMMANDS * len(samples)) if self._is_command(index) else 0
        places = [strays, -1 - strays]  # in the sorted samples
        return np.partition(samples, places)[places]

    def gap(self, index: int, value: float) -> str:
        """Say how the recording of a signal falls short of a value at which it is to stay.

        Args:
            index: The signal's place in ``[u; x]``.
            value: The value. NaN is never beyond the data.

        Returns:
            The end of a sentence that begins with "the recording", or nothing if the value is covered.
        """
        low, high = self.covered(index)
        if value < low or value > high:
            return f"only went {self._range(index, self.recorded(index))}"
        if self._is_command(index):  # it may well jump between two levels, but a state must have come by
            return ""
        distance = np.abs(self.problem.model.data.history(index, 0) - value).min()
        if distance > (self._resting_reach(index) - 1) * self.half[index]:
            return f"never came within {self._signal(index).amount(distance, 2)} of that"
        return ""

    def _judge_goal(self, goal: Waypoint) -> list[str]:
        problem = self.problem
        rest = resting_point(problem, goal) or resting_point(problem, goal, aimed_only=True)
        commands = np.full(problem.m, np.nan) if rest is None else rest.point[: problem.m].copy()
        for command, joint in problem.project.positions.items():
            if joint in goal.aimed:  # a servo strains by the difference of the two, so its position is no effort
                low, high = self._signal(command).limits
                commands[command] = np.nan if low <= commands[command] <= high else commands[command]
        return self._judge_values(goal, commands)

    def _judge_values(self, goal: Waypoint, commands: Array) -> list[str]:
        """The reasons against a goal, and against the commands ``(m,)`` that hold it. Those may be NaN."""
        problem = self.problem
        values = np.r_[commands, goal.mean]
        gaps = [self.gap(index, value) for index, value in enumerate(values)]
        beyond = [index for index, gap in enumerate(gaps) if gap]
        states_beyond = [index for index in beyond if not self._is_command(index)]

        reasons = []
        # A command beyond the data says nothing new of a state that is beyond them too.
        for index in states_beyond or beyond:
            name = self._signal(index).name
            value = self._signal(index).amount(values[index], 3)
            what = f"it has {name} at {value}" if states_beyond else f"holding it takes {name} at about {value}"
            low, high = self._signal(index).limits
            if not low <= values[index] <= high:  # so no experiment could go there
                subject = goal_name(goal, problem.horizon)
                reasons.append(f"{subject} lies outside the limits of {name}, [{low:g}, {high:g}]: {what}.")
                continue
            reasons.append(
                f"{goal_name(goal, problem.horizon)} lies outside the region that the data covered: {what}, but the "
                f"recording {gaps[index]}. Record an experiment that takes {name} to {value} and a little beyond. If "
                "you know that the robot behaves the same out there, set design.extrapolation."
            )
        return reasons

    def _reach_with_feedback(self, feedforward: Array, mean: Array, deviations: Array) -> Array:
        """The reach of a plan whose commands deviate so far either way, as far as their limits allow."""
        low, high = self.problem.project.input_limits
        below = np.clip(feedforward - deviations, low, high)
        above = np.clip(feedforward + deviations, low, high)
        return np.maximum(self.reach(below, mean), self.reach(above, mean))

    def _leaving(self, subject: str, index: int, reach: float) -> str:
        """The sentence that the plan or the feedback takes a signal beyond the data."""
        ends = self.middle[index] + np.array([-1, 1]) * self.half[index]
        return (
            f"The {subject} leaves the region that the data covered: it takes {self._signal(index).name} "
            f"{reach:.1f} times as far as the recording, which went {self._range(index, ends)}."
        )

    def _resting_reach(self, index: int) -> float:
        """The greatest reach at which a signal may be asked to stay."""
        project = self.problem.project
        reach = COMMAND_REACH if self._is_command(index) else STATE_REACH
        reach += GOAL_REACH_SAMPLES / self.problem.model.samples
        return max(reach, project.extrapolation_of(self._signal(index).name) or reach)

    def _is_command(self, index: int) -> bool:
        return index < self.problem.m

    def _signal(self, index: int) -> Signal:
        return (*self.problem.project.inputs, *self.problem.project.states)[index]

    def _range(self, index: int, ends: Array) -> str:
        low, high = (self._signal(index).amount(end, 3) for end in ends)
        return f"from {low} to {high}"


def goal_name(goal: Waypoint, horizon: int) -> str:
    """What a sentence that begins with a goal calls it."""
    return "The target" if goal.step == horizon else f"The waypoint at step {goal.step}"
