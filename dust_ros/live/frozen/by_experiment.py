"""The logger's guard against a frozen sensor, and against a robot that has stopped.

The logger has no model. So for each reading it measures the range that the commands have covered since that last
changed. A step counts as a push once this range is wider than any through which the reading has rightly stood still,
as friction makes it. A reading that stands through enough pushes, and for long enough, is frozen.

A noisy sensor on a robot that has stopped never stands still. So each reading is also judged with its noise taken out.
"""

import math
from collections import deque

import numpy as np

from dust_ros.arrays import Array
from dust_ros.live.frozen.standstill import LEAST_STEPS, SUDDEN_COUNTS, FrozenGuard, Standstill
from dust_ros.live.guards import CHECK_THE_ROBOT, UnresponsiveFault
from dust_ros.project import Project

LEAST_PUSH = 0.25
"""A push needs a range of at least so many amplitudes, so that a command that hardly varies proves nothing."""
MOST_PUSH = 1.7
"""A range of so many amplitudes is always a push, since the excitation itself spans only two."""
FIRST_PUSH = 1.2
"""A reading that has never moved needs a range of so many amplitudes, since nothing is known of its friction."""
FIRST_RANGE_FACTOR = 2.2
"""A push must exceed this many times the range of the first standstill. That shows friction in one direction only."""
LATER_RANGE_FACTOR = 1.4
"""And this many times the range of any later one. A wider margin notices a frozen reading later."""
BREAKAWAY_STEPS = 3
"""The last commands of a standstill are what ended it, so they are no part of the range that it stood through."""
LEAST_PUSHES = 6
"""A frozen reading has stood through so many pushes, since a robot takes some steps to answer one."""
PUSHES_FACTOR = 2
"""And through this many times the most pushes after which it has moved again."""
FIRST_SECONDS = 1.5
"""A reading that a firm excitation has never moved gets so long, or half the horizon, to show that it works."""
FIRM_AMPLITUDE = 0.1
"""An excitation is firm if its amplitude is at least this share of the span of the limits."""
SLOW_SECONDS = 10.0
"""A reading that seldom changes gets at least so long, and a whole horizon, since its robot may be a slow one."""
SLOW_FACTOR = 10
"""And this many times its longest standstill so far."""
QUIET_SIGMAS = 10.0
"""Noise stays within so many of the least standard deviation that was seen, which may be half the true one."""
CLEAR_BANDS = 10
"""That band is used once the reading has ranged over this many of them. Otherwise motion may have passed for noise."""


class ExperimentGuard(FrozenGuard):
    """For the logger, which has no model: learns from the experiment what it takes to move each reading.

    Args:
        project: The signals, the period and the horizon.
        standstills: One for each state.
        amplitude: Of each command's excitation, ``(m,)``.
        moves: For each input and state ``(m, n)``, whether the project says that the one moves the other.
    """

    def __init__(self, project: Project, standstills: list[Standstill], amplitude: Array, moves: Array) -> None:
        super().__init__(project, standstills)
        self._readings = [
            _Pushes(project, standstill, amplitude, moved_by)
            for standstill, moved_by in zip(standstills, moves.T, strict=True)
        ]
        self._quiet_readings = [_QuietReading(standstill) for standstill in standstills]
        self._quiet_pushes = [
            _Pushes(project, quiet.standstill, amplitude, moved_by, is_coarse=True)
            for quiet, moved_by in zip(self._quiet_readings, moves.T, strict=True)
        ]

    def watch(self, state: Array, command: Array) -> None:
        """Do as :meth:`FrozenGuard.watch`, and raise :class:`UnresponsiveFault` if only noise moves a reading."""
        super().watch(state, command)
        for index, pushes in enumerate(self._quiet_pushes):
            quiet = self._quiet_readings[index]
            if not quiet.add(float(state[index])):
                continue
            is_overdue = pushes.is_overdue(command) and quiet.standstill.steps >= self._least_steps
            if is_overdue and self._standstills[index].steps < LEAST_STEPS:  # or the reading may be frozen
                signal = self._project.states[index]
                seconds = quiet.standstill.steps * self._project.period
                raise UnresponsiveFault(
                    f"The robot is not responding: {signal.name} has stood at {signal.amount(state[index], 3)} for "
                    f"{seconds:.3g} s, under commands that should have moved it. {CHECK_THE_ROBOT}",
                    seconds,
                )

    def expect_rest(self) -> None:
        """Note that the excitation is over. The commands now settle, and friction may rightly hold a joint for ever."""
        for reading in self._readings:
            reading.expects_rest = True
        self._quiet_pushes = []

    def _overdue(self, state: Array, command: Array) -> set[int]:
        return {index for index, reading in enumerate(self._readings) if reading.is_overdue(command)}


class _QuietReading:
    """A reading without its noise: it keeps its value until the true one has left a band about that.

    Args:
        raw: The standstills of the true reading, which show its noise.

    Attributes:
        standstill: Those of this one.
    """

    def __init__(self, raw: Standstill) -> None:
        self.standstill = Standstill()
        self._raw = raw
        self._noise_std = math.inf
        self._value = math.nan
        self._lowest = math.inf
        self._highest = -math.inf
        self._steps = 0

    def add(self, reading: float) -> bool:
        """Take the next true reading, and tell whether its noise can be told from its motion yet."""
        if self._steps % LEAST_STEPS == 0:
            self._noise_std = min(self._noise_std, self._raw.noise_std)
        self._steps += 1
        self._lowest = min(self._lowest, reading)
        self._highest = max(self._highest, reading)
        band = max(QUIET_SIGMAS * self._noise_std, SUDDEN_COUNTS * self._raw.resolution)
        if self._highest - self._lowest < CLEAR_BANDS * band:
            return False
        if math.isnan(self._value) or abs(reading - self._value) > band:
            self._value = reading
        self.standstill.add(self._value)
        return True


class _Pushes:
    """How the commands have pushed one reading, in this standstill and in earlier ones.

    One that ``is_coarse`` hides small motions, so it always gets as long as a slow robot's.
    """

    def __init__(
        self, project: Project, standstill: Standstill, amplitude: Array, moved_by: Array, *, is_coarse: bool = False
    ) -> None:
        self._is_coarse = is_coarse
        self._project = project
        self._standstill = standstill
        self.expects_rest = False

        # Where the project does not say which command moves the reading, all of them must have pushed.
        self._is_paired = bool(moved_by.any())
        inputs = np.flatnonzero(moved_by) if self._is_paired else np.arange(len(amplitude))
        is_excited = amplitude[inputs] > 0
        self._inputs = inputs[is_excited] if is_excited.any() else inputs
        self._amplitude = amplitude[self._inputs]
        low, high = project.input_limits[:, self._inputs]
        spans = np.nan_to_num(high - low, posinf=0.0)
        self._is_firm = bool((self._amplitude >= FIRM_AMPLITUDE * spans).all())

        # What the experiment has shown so far.
        self._friction_range: Array | None = None
        self._push_range = FIRST_PUSH * self._amplitude
        self._most_pushes = 0
        self._longest_steps = 0
        self._command_sum = np.zeros(len(self._inputs))
        self._command_count = 0

        # The present standstill.
        self._steps = 0
        self._pushes = 0
        self._lowest = np.full(len(self._inputs), np.nan)
        self._highest = np.full(len(self._inputs), np.nan)
        self._ranges: deque[Array] = deque(maxlen=BREAKAWAY_STEPS + 1)

    def is_overdue(self, command: Array) -> bool:
        """Take a step's command, and tell whether the reading should have moved by now."""
        command = command[self._inputs]
        if self.expects_rest and self._command_count:
            return self._is_pushed_steadily(command)
        self._command_sum += command
        self._command_count += 1
        if self._standstill.steps == 0:
            if self._steps or self._friction_range is None:
                self._learn_from_standstill()
            self._lowest = command
            self._highest = command
            return False

        self._steps += 1
        self._lowest = np.fmin(self._lowest, command)
        self._highest = np.fmax(self._highest, command)
        covered = self._highest - self._lowest
        self._ranges.append(covered)
        if (covered > self._push_range).all():
            self._pushes += 1
        is_pushed = self._pushes >= max(LEAST_PUSHES, PUSHES_FACTOR * self._most_pushes)
        return is_pushed and self._steps * self._project.period >= self._allowed_seconds()

    def _is_pushed_steadily(self, command: Array) -> bool:
        """Whether it stopped short under a command far from the experiment's mean, which is about the one at rest."""
        push = np.abs(command - self._command_sum / self._command_count)
        return self._standstill.steps > 0 and self._standstill.stopped_short and bool((push > self._push_range).any())

    def _learn_from_standstill(self) -> None:
        """Widen what counts as a push, since the reading has moved after a standstill or for the first time."""
        if not self._standstill.changes:
            return
        if self._friction_range is None:
            first_range = self._ranges[-1] if self._ranges else np.zeros(len(self._inputs))
            self._friction_range = FIRST_RANGE_FACTOR * first_range
        elif len(self._ranges) > BREAKAWAY_STEPS:
            before_breakaway = self._ranges[0]
            self._friction_range = np.maximum(self._friction_range, LATER_RANGE_FACTOR * before_breakaway)
        self._push_range = np.clip(self._friction_range, LEAST_PUSH * self._amplitude, MOST_PUSH * self._amplitude)
        self._most_pushes = max(self._most_pushes, self._pushes)
        self._longest_steps = max(self._longest_steps, self._steps)
        self._steps = 0
        self._pushes = 0
        self._ranges.clear()

    def _allowed_seconds(self) -> float:
        """How long the reading may stand still, however it is pushed."""
        if self._standstill.was_lively and not self._is_coarse:
            return 0.0
        period = self._project.period
        horizon_seconds = self._project.task.horizon * period
        has_never_moved = not (self._standstill.changes or self._is_coarse)
        if has_never_moved and self._is_paired and self._is_firm:  # feedback on a dead reading drives the robot off
            return max(FIRST_SECONDS, horizon_seconds / 2)
        return max(SLOW_SECONDS, horizon_seconds, SLOW_FACTOR * self._longest_steps * period)
