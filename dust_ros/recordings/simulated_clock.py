"""A simulator's ``/clock``, as a function of the times at which a recorder received things.

The function is piecewise linear. Its knots are the clock's readings, and the ends of the pauses between them. Here
``wall`` is a time on the recorder's clock and ``simulated`` one on the simulator's, in seconds since the first reading.
"""

import math
from array import array
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from dust_ros.errors import DataError

MOST_KNOTS = 500_000
"""To bound the memory, beyond so many knots those that their neighbours predict best are dropped."""
SAME_TIME = 0.05
"""A bag on simulated time receives its clock within two steps of it and this many seconds."""
SAME_TIME_SHARE = 0.9
"""In such a bag that holds for this share of the readings. The first few come before the recorder has a time."""
SAME_PACE = 0.02
"""A clock keeps pace with the wall's if it gains or loses less than so many seconds, which is mere jitter."""
SAME_PACE_DRIFT = 1e-4
"""Plus this share of the recording's length, by which two good clocks may drift apart."""
REORDERING = 0.1
"""Messages are recorded out of order by less than so many seconds. More means that the wall clock was set back."""
PAUSE_STEPS = 1.5
"""A gap in every topic is a pause if it lasts as long as so many steps of the clock did just before."""
LATENCY = 0.002
"""What comes within so many simulated seconds after a reading, and a quarter of its step, is of that same step. Else
the recorder's latency would move it by more or less as the simulator's speed changes, and across a tick."""
MOST_RESETS = 0.1
"""A clock that goes back at more than this share of its readings has two publishers."""
_FEW_RESETS = 3
"""So many resets are believed however few the readings are."""
_LATENCY_SLOWDOWN = 1000
"""During the latency time passes so many times more slowly. It does not stop, so that messages keep their order."""
_DROPPED_SHARE = 0.75
"""Of every other knot, this share is dropped at a time. The rest are the sharpest bends, such as those of pauses."""
_NANOSECOND = 1e-9


class MessageGap(NamedTuple):
    """A span without a message on any topic, in nanoseconds of receive time."""

    start_ns: int
    end_ns: int


class _ClockStep(NamedTuple):
    """The seconds between two knots, on the wall's clock and on the simulator's."""

    wall: float
    simulated: float

    def simulated_in(self, wall: float) -> float:
        """The simulated seconds in so many of the wall's at this pace; NaN for more than this step took."""
        if not wall:
            return 0.0
        return wall * self.simulated / self.wall if wall <= self.wall else math.nan


class SimulatedClock:
    """The readings of one clock topic. Between two of them, simulated time is taken to pass evenly.

    Attributes:
        topic: The topic.
        resets: How often the clock went back.
    """

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.resets = 0
        self._first_received_ns = 0
        self._first_reading_ns = 0

        # The knots.
        self._walls = array("d")
        self._simulated = array("d")  # NaN where the time is unknown
        self._ambiguous_until = -math.inf  # wall times before this came twice

        # How the readings compare with their receive times.
        self._reading_count = 0
        self._agreeing_count = 0
        self._least_lead = 0.0
        self._most_lead = 0.0

        # The steps in which the clock went forward.
        self._step_count = 0
        self._simulated_duration = 0.0
        self._first_step = _ClockStep(0.0, 0.0)
        self._last_step = _ClockStep(0.0, 0.0)

    def add(self, received_ns: int, reading_ns: int, longest_gap: MessageGap) -> None:
        """Take the clock's next reading.

        Args:
            received_ns: When the recorder received it.
            reading_ns: The simulated time that it tells.
            longest_gap: The longest span without any message since the reading before.
        """
        if not self._reading_count:
            self._first_received_ns = received_ns
            self._first_reading_ns = reading_ns
        wall = self._wall(received_ns)
        simulated = (reading_ns - self._first_reading_ns) * _NANOSECOND
        self._reading_count += 1
        self._least_lead = min(self._least_lead, simulated - wall)
        self._most_lead = max(self._most_lead, simulated - wall)
        if self._walls and wall < self._walls[-1] - REORDERING:
            self._forget_from(wall)
        if not self._walls:
            self._add_knot(wall, simulated)
        elif wall >= max(self._walls[-1], self._ambiguous_until):
            self._step_to(wall, simulated, longest_gap)
        if abs(received_ns - reading_ns) * _NANOSECOND <= 2 * self._last_step.simulated + SAME_TIME:
            self._agreeing_count += 1
        if len(self._walls) > MOST_KNOTS:
            self._drop_knots()

    @property
    def matches_receive_times(self) -> bool:
        """Whether the bag was recorded on this clock, or on one of the same pace."""
        is_same_clock = self._agreeing_count >= SAME_TIME_SHARE * self._reading_count
        allowed_drift = SAME_PACE + SAME_PACE_DRIFT * self._simulated_duration
        return is_same_clock or self._most_lead - self._least_lead <= allowed_drift

    @property
    def has_advanced(self) -> bool:
        """Whether any reading was later than the one before."""
        return self._simulated_duration > 0

    def describe(self) -> str:
        """Tell the clock's speed and its step, as part of a sentence in the notes of a recording."""
        speed = self._simulated_duration / max(self._walls[-1], _NANOSECOND)
        step = self._simulated_duration / self._step_count
        return (
            f"aligned by its {self.topic}, which ran at {speed:.3g} times the recorder's clock in steps of {step:.3g} s"
        )

    def require_one_publisher(self) -> None:
        """Raise :class:`DataError` if the readings are those of several clocks."""
        if self.resets > max(_FEW_RESETS, MOST_RESETS * self._reading_count):
            raise DataError(
                f"Its {self.topic} goes back {self.resets} times in {self._reading_count} messages, so the simulated "
                "time is unknown. Two simulators or players were probably publishing it. Record again with only one."
            )

    def time_at(self, received_ns: int) -> float:
        """The simulated time in seconds; NaN across a reset, and further than one step from the clock's ends."""
        wall = self._wall(received_ns)
        walls = self._walls
        simulated = self._simulated
        after = bisect_right(walls, wall)
        if after == 0:
            return simulated[0] - self._first_step.simulated_in(walls[0] - wall)
        if after == len(walls):
            return simulated[-1] + self._last_step.simulated_in(wall - walls[-1])
        before = after - 1
        if wall == walls[before]:
            return simulated[before]
        step = _ClockStep(walls[after] - walls[before], simulated[after] - simulated[before])
        evenly = step.simulated_in(wall - walls[before])
        # Time almost stands still during the latency, and then catches up at twice the pace.
        latency = min(LATENCY, step.simulated / 4)
        catching_up = 2 * (evenly - latency)
        return simulated[before] + min(evenly, max(catching_up, evenly / _LATENCY_SLOWDOWN))

    def _wall(self, received_ns: int) -> float:
        return (received_ns - self._first_received_ns) * _NANOSECOND

    def _add_knot(self, wall: float, simulated: float) -> None:
        self._walls.append(wall)
        self._simulated.append(simulated)

    def _step_to(self, wall: float, simulated: float, longest_gap: MessageGap) -> None:
        """Add the knot of a reading, and before it those of a reset or a pause."""
        step = _ClockStep(wall - self._walls[-1], simulated - self._simulated[-1])
        if step.simulated < 0:
            self.resets += 1
            self._add_knot(self._walls[-1] + step.wall / 2, math.nan)
        elif step.simulated > 0:
            self._add_knots_of_pause(step, longest_gap)
            self._simulated_duration += step.simulated
            self._step_count += 1
            self._last_step = step
            if self._step_count == 1:
                self._first_step = step
        self._add_knot(wall, simulated)

    def _add_knots_of_pause(self, step: _ClockStep, gap: MessageGap) -> None:
        """A simulator may stop its clock topic too while it is paused. That wall time must not be spread evenly."""
        if not self._last_step.wall:
            return
        expected_wall = step.simulated * self._last_step.wall / self._last_step.simulated
        gap_start = self._wall(gap.start_ns)
        gap_end = self._wall(gap.end_ns)
        gap_length = gap_end - gap_start
        before_gap = gap_start - self._walls[-1]
        after_gap = step.wall - before_gap - gap_length
        running = before_gap + after_gap
        is_pause = before_gap >= 0 and running < PAUSE_STEPS * expected_wall < gap_length
        if not is_pause:
            return
        speed = step.simulated / max(expected_wall, running)
        step_start = self._simulated[-1]
        if before_gap > 0:
            self._add_knot(gap_start, step_start + speed * before_gap)
        if after_gap > _NANOSECOND / 2:
            self._add_knot(gap_end, step_start + step.simulated - speed * after_gap)

    def _forget_from(self, wall: float) -> None:
        """The wall clock was set back. The receive times that came twice tell no time."""
        self._ambiguous_until = self._walls[-1] + _NANOSECOND
        kept = bisect_left(self._walls, wall)
        del self._walls[kept:]
        del self._simulated[kept:]
        self._add_knot(wall, math.nan)

    def _drop_knots(self) -> None:
        """Drop knots that lie near the line between their neighbours, but never two in a row."""
        walls = np.array(self._walls)
        simulated = np.array(self._simulated)
        middle = np.arange(1, len(walls) - 1, 2)
        before = middle - 1
        after = middle + 1
        share = (walls[middle] - walls[before]) / np.maximum(walls[after] - walls[before], _NANOSECOND)
        interpolated = simulated[before] + share * (simulated[after] - simulated[before])
        by_error = np.argsort(np.abs(interpolated - simulated[middle]))  # NaN sorts last, so each reset stays
        dropped = middle[by_error[: int(_DROPPED_SHARE * len(middle))]]
        self._walls = array("d", np.delete(walls, dropped).tobytes())
        self._simulated = array("d", np.delete(simulated, dropped).tobytes())
