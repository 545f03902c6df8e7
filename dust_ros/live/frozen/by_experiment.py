"""The logger's guard against a frozen sensor."""

from collections import deque

import numpy as np

from dust_ros.arrays import Array
from dust_ros.live.frozen.standstill import FrozenGuard, Standstill
from dust_ros.project import Project

CLEAR_PUSH = 0.25
"""A standstill counts as pushed once the command has ranged over this share of its amplitude."""
FIRST_WIDTH = 2.2
STUCK_WIDTH = 1.4
"""And over this many times the range through which the reading stood at the start, or at any later time. Friction holds
it both ways, and the start shows only one."""
MOST_PUSH = 1.7
"""But this many amplitudes are always enough."""
BREAKAWAY_STEPS = 3
"""The last commands of a standstill are what ended it, so they are no part of the range that it stood through."""
LEAST_PUSHES = 6
"""So many steps must follow the push, or twice as many as the reading has ever stood through."""
FIRST_PUSH = 1.2
FIRST_SECONDS = 1.5
FIRM_AMPLITUDE = 0.1
"""Under feedback, a reading that has never moved gets so many amplitudes and seconds, or half the horizon, if the
amplitude is at least this share of the span of the limits."""
SLOW_SECONDS = 10.0
SLOW_FACTOR = 10
"""A sluggish reading gets this many times its longest standstill, and at least that long and a whole horizon."""


class ExperimentGuard(FrozenGuard):
    """For the logger, which has no model: learns from the experiment what it takes to move each reading.

    Args:
        project: The signals, the period and the horizon.
        standstills: One for each state.
        amplitude: Of each command's excitation.
        moves: For each input and state, whether the project says that the one moves the other.
    """

    def __init__(self, project: Project, standstills: list[Standstill], amplitude: Array, moves: Array) -> None:
        super().__init__(project, standstills)
        self._readings = [
            _Pushes(project, standstill, amplitude, column)
            for standstill, column in zip(standstills, moves.T, strict=True)
        ]

    def expect_rest(self) -> None:
        """The excitation is over. From now on the commands settle, and friction may rightly hold a joint for ever."""
        for reading in self._readings:
            reading.expects_rest = True

    def _overdue(self, state: Array, command: Array) -> set[int]:
        return {index for index, reading in enumerate(self._readings) if reading.is_overdue(command)}


class _Pushes:
    """How the commands have pushed one reading, in this standstill and in earlier ones."""

    def __init__(self, project: Project, standstill: Standstill, amplitude: Array, moved_by: Array) -> None:
        self._project = project
        self._standstill = standstill
        self._is_paired = bool(moved_by.any())
        # Where the project does not say which command moves the reading, all of them must have pushed.
        inputs = np.flatnonzero(moved_by if self._is_paired else np.ones(len(amplitude)))
        is_excited = amplitude[inputs] > 0
        self._inputs = inputs[is_excited] if is_excited.any() else inputs
        self._amplitude = amplitude[self._inputs]
        low, high = project.input_limits[:, self._inputs]
        spans = np.nan_to_num(high - low, posinf=0.0)
        self._is_firm = bool((self._amplitude >= FIRM_AMPLITUDE * spans).all())
        self._least_push = FIRST_PUSH * self._amplitude
        self._stuck_width: Array | None = None
        self._most_pushes = 0
        self._longest = 0
        self._steps = 0
        self._pushes = 0
        self._low = self._high = np.full(len(self._inputs), np.nan)
        self._widths: deque[Array] = deque(maxlen=BREAKAWAY_STEPS + 1)
        self._command_sum = np.zeros(len(self._inputs))
        self._command_count = 0
        self.expects_rest = False

    def is_overdue(self, command: Array) -> bool:
        command = command[self._inputs]
        if self.expects_rest and self._command_count:
            return self._is_pushed_steadily(command)
        self._command_sum += command
        self._command_count += 1
        if self._standstill.steps == 0:
            if self._steps or self._stuck_width is None:
                self._learn()
            self._low = self._high = command
            return False
        self._steps += 1
        self._low = np.fmin(self._low, command)
        self._high = np.fmax(self._high, command)
        self._widths.append(self._high - self._low)
        self._pushes += bool((self._widths[-1] > self._least_push).all())
        is_pushed = self._pushes >= max(LEAST_PUSHES, 2 * self._most_pushes)
        return is_pushed and self._steps * self._project.period >= self._patience()

    def _is_pushed_steadily(self, command: Array) -> bool:
        """Whether it stopped short under a command far from the experiment's mean, which is about the one at rest."""
        push = np.abs(command - self._command_sum / self._command_count)
        return self._standstill.steps > 0 and self._standstill.stopped_short and bool((push > self._least_push).any())

    def _learn(self) -> None:
        """The reading has moved, after a standstill or for the first time."""
        if not self._standstill.changes:
            return
        none = np.zeros(len(self._inputs))
        if self._stuck_width is None:
            self._stuck_width = FIRST_WIDTH * (self._widths[-1] if self._widths else none)
        elif len(self._widths) > BREAKAWAY_STEPS:
            self._stuck_width = np.maximum(self._stuck_width, STUCK_WIDTH * self._widths[0])
        self._least_push = np.clip(self._stuck_width, CLEAR_PUSH * self._amplitude, MOST_PUSH * self._amplitude)
        self._most_pushes = max(self._most_pushes, self._pushes)
        self._longest = max(self._longest, self._steps)
        self._steps = self._pushes = 0
        self._widths.clear()

    def _patience(self) -> float:
        """The seconds for which the reading may stand still, however it is pushed."""
        period = self._project.period
        horizon = self._project.task.horizon * period
        if self._standstill.was_lively:
            return 0.0
        if (
            not self._standstill.changes and self._is_paired and self._is_firm
        ):  # feedback on a dead reading drives the robot off
            return max(FIRST_SECONDS, horizon / 2)
        return max(SLOW_SECONDS, horizon, SLOW_FACTOR * self._longest * period)
