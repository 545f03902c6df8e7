"""How long a reading has stood still, and the guard that knows only that noise does not stop."""

import math
from collections import deque

import numpy as np

from dust_ros.arrays import Array
from dust_ros.live.guards import CHECK_THE_ROBOT, FrozenFault
from dust_ros.project import Project

LEAST_SECONDS = 0.6
"""No reading counts as frozen before it has stood still for so long. Less would stop more healthy robots."""
LEAST_STEPS = 10
"""Nor before so many steps, which in a slow loop take longer."""
RECENT_STEPS = 30
"""A reading is judged by so many steps before it stood still. Fewer would tell noise from motion less surely."""
NOISY_COUNTS = 4
"""Noise moves a reading by more than so many counts a step. One that flickers between two counts can come to rest."""
NOISY_REVERSALS = 0.5
"""Noise turns a reading round at two steps in three, and a moving robot far less often."""
SUDDEN_COUNTS = 2.5
"""The last change of a reading that settles is one or two counts of its sensor."""
MEDIAN_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)
"""The median size of the second differences of Gaussian white noise, in its standard deviations."""


def least_standstill(period: float) -> int:
    """The fewest steps for which a reading must have stood still before that is a fault."""
    return max(LEAST_STEPS, round(LEAST_SECONDS / period))


class Standstill:
    """The recent changes of one reading.

    Attributes:
        steps: For how many steps it has not changed.
        changes: How often it has changed in all.
        resolution: Its smallest change so far; infinite if there was none.
        last_change: The size of its last one.
    """

    def __init__(self) -> None:
        self.steps = 0
        self.changes = 0
        self.resolution = math.inf
        self.last_change = math.inf
        self._value = math.nan
        self._recent: deque[float] = deque(maxlen=RECENT_STEPS)  # up to the last change

    def add(self, value: float) -> None:
        """Take the reading of the next step."""
        change = value - self._value
        self._value = value
        if change == 0:
            self.steps += 1
        elif math.isfinite(change):
            self._recent.extend([0.0] * min(self.steps, RECENT_STEPS))
            self._recent.append(change)
            self.steps = 0
            self.changes += 1
            self.last_change = abs(change)
            self.resolution = min(self.resolution, self.last_change)

    @property
    def noise_std(self) -> float:
        """The standard deviation of its recent noise, which motion makes look larger; infinite if it is not known."""
        if len(self._recent) < RECENT_STEPS:
            return math.inf
        return float(np.median(np.abs(np.diff(self._recent)))) / MEDIAN_SECOND_DIFFERENCE

    @property
    def was_lively(self) -> bool:
        """Whether it changed at most steps before it stood still."""
        moving_steps = sum(change != 0 for change in self._recent)
        return 2 * moving_steps > max(len(self._recent), LEAST_STEPS)

    @property
    def stopped_short(self) -> bool:
        """Whether it was moving freely and stood still at once, where a robot that settles slows down first."""
        return self.was_lively and self.last_change > SUDDEN_COUNTS * self.resolution

    @property
    def has_lost_its_noise(self) -> bool:
        """Whether it is frozen, whatever the commands were."""
        return self.steps >= LEAST_STEPS and self.was_noisy

    @property
    def was_noisy(self) -> bool:
        """Whether it shook at every step, as no robot can stop a sensor from doing. But a speed can stick at zero."""
        changes = np.array(self._recent)
        if len(changes) < RECENT_STEPS or not changes.all() or self._value == 0:
            return False
        spans_many_counts = np.median(np.abs(changes)) > NOISY_COUNTS * self.resolution
        reversals = changes[1:] * changes[:-1] < 0
        return bool(spans_many_counts and np.mean(reversals) > NOISY_REVERSALS)


class FrozenGuard:
    """Watches the readings of one run. By itself it knows only that noise does not stop.

    Args:
        project: The signals and the period.
        standstills: One for each state, which the node keeps up to date at every tick.
    """

    def __init__(self, project: Project, standstills: list[Standstill]) -> None:
        self._project = project
        self._standstills = standstills
        self._least_steps = least_standstill(project.period)
        self._steps = 0  # of this run

    def watch(self, state: Array, command: Array) -> None:
        """Take a step's reading, and the command that was just sent for it.

        Args:
            state: The readings ``(n,)``, which the standstills have been given already.
            command: The command, ``(m,)``.

        Raises:
            FrozenFault: If a reading is frozen.
        """
        self._steps += 1
        overdue = self._overdue(state, command)
        for index, standstill in enumerate(self._standstills):
            has_stood_long = min(standstill.steps, self._steps) >= self._least_steps
            if has_stood_long and (index in overdue or standstill.was_noisy):
                seconds = standstill.steps * self._project.period
                stuck_at = {self._project.states[index].name: float(state[index])}
                raise FrozenFault(self._describe(index, float(state[index])), seconds, stuck_at)

    def _describe(self, index: int, reading: float) -> str:
        """Name the likelier cause. An exact sensor on a robot that was stopped dead looks just like a frozen one."""
        standstill = self._standstills[index]
        signal = self._project.states[index]
        seconds = standstill.steps * self._project.period
        what = f"has stood still at {signal.amount(reading)} for {seconds:.3g} s, when it should have moved"
        if standstill.was_noisy:
            return f"The state {signal.name} is frozen: it {what}. Even its noise has stopped, so check its sensor."
        has_never_moved = standstill.steps >= self._steps - 1
        if has_never_moved or reading == 0:
            return f"The robot is not responding: {signal.name} {what}. {CHECK_THE_ROBOT} If so, check the sensor."
        return (
            f"The robot is not responding, or the state {signal.name} is frozen: it {what}. {CHECK_THE_ROBOT} If so, "
            "check the sensor."
        )

    def _overdue(self, state: Array, command: Array) -> set[int]:
        """The states that the commands should have moved by now."""
        return set()
