"""A simulator's ``/clock``, as a function of the times at which a recorder received things."""

import math
from array import array
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from dust_ros.errors import DataError

MOST_KNOTS = 500_000
"""Beyond so many readings of the clock, those that their neighbours give best are forgotten."""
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
"""A silence of every topic is a pause if it lasts as long as so many steps of the clock did just before."""
LATENCY = 0.002
"""What comes within so many simulated seconds after a reading, and a quarter of its step, is of that same step. Else
the recorder's latency would move it by more or less as the simulator's speed changes, and across a tick."""
MOST_RESETS = 0.1
"""A clock that goes back at more than this share of its readings has two publishers."""
_NANOSECOND = 1e-9


class Silence(NamedTuple):
    """A span without a message on any topic, in nanoseconds of receive time."""

    start: int
    end: int


class SimulatedClock:
    """The readings of one clock topic. Between two of them, simulated time is taken to pass evenly.

    Attributes:
        topic: The topic.
        resets: How often the clock went back.
    """

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.resets = 0
        self._walls = array("d")  # of the knots, in seconds since the first reading was received
        self._times = array("d")  # in seconds since the first reading; NaN where the time is unknown
        self._first_received = 0
        self._first_reading = 0
        self._readings = 0
        self._agreeing = 0  # the readings that are their own receive time
        self._least_lead = 0.0
        self._most_lead = 0.0
        self._advance = 0.0  # simulated seconds in all
        self._advances = 0
        self._first_step = self._last_step = _Step(0.0, 0.0)
        self._doubtful_until = -math.inf

    def add(self, received_ns: int, reading_ns: int, silence: Silence) -> None:
        """Note a reading, and the longest silence since the one before."""
        if not self._readings:
            self._first_received = received_ns
            self._first_reading = reading_ns
        wall = self._wall(received_ns)
        time = (reading_ns - self._first_reading) * _NANOSECOND
        self._readings += 1
        self._least_lead = min(self._least_lead, time - wall)
        self._most_lead = max(self._most_lead, time - wall)
        if self._walls and wall < self._walls[-1] - REORDERING:
            self._forget_from(wall)
        if not self._walls or wall >= max(self._walls[-1], self._doubtful_until):
            self._extend(wall, time, silence)
        self._agreeing += abs(received_ns - reading_ns) * _NANOSECOND <= 2 * self._last_step.time + SAME_TIME
        if len(self._walls) > MOST_KNOTS:
            self._thin()

    @property
    def is_the_bag_s_own(self) -> bool:
        """Whether the bag was recorded on this clock, or on one of the same pace."""
        drift = SAME_PACE + SAME_PACE_DRIFT * self._advance
        return self._agreeing >= SAME_TIME_SHARE * self._readings or self._most_lead - self._least_lead <= drift

    @property
    def has_run(self) -> bool:
        """Whether it ever advanced."""
        return self._advance > 0

    def describe(self) -> str:
        """For the notes of a recording."""
        return (
            f"aligned by its {self.topic}, which ran at {self._advance / max(self._walls[-1], _NANOSECOND):.3g} times "
            f"the recorder's clock in steps of {self._advance / self._advances:.3g} s"
        )

    def require_one_publisher(self) -> None:
        """Raise :class:`DataError` if the readings are those of several clocks."""
        if self.resets > max(3, MOST_RESETS * self._readings):
            raise DataError(
                f"Its {self.topic} goes back {self.resets} times in {self._readings} messages, so the simulated time "
                "is unknown. Two simulators or players were probably publishing it. Record again with only one."
            )

    def time_at(self, received_ns: int) -> float:
        """The simulated time in seconds; NaN across a reset, and further than one step from the clock's ends."""
        wall = self._wall(received_ns)
        walls = self._walls
        times = self._times
        after = bisect_right(walls, wall)
        if after == 0:
            return times[0] - self._first_step.covered(walls[0] - wall)
        if after == len(walls):
            return times[-1] + self._last_step.covered(wall - walls[-1])
        before = after - 1
        if wall == walls[before]:
            return times[before]
        step = _Step(walls[after] - walls[before], times[after] - times[before])
        passed = step.covered(wall - walls[before])
        # Time creeps during the latency, so that the order is kept, and then catches up at twice the pace.
        catching_up = 2 * passed - min(2 * LATENCY, step.time / 2)
        return times[before] + min(passed, max(catching_up, passed / 1000))

    def _wall(self, received_ns: int) -> float:
        return (received_ns - self._first_received) * _NANOSECOND

    def _knot(self, wall: float, time: float) -> None:
        self._walls.append(wall)
        self._times.append(time)

    def _extend(self, wall: float, time: float, silence: Silence) -> None:
        if self._walls:
            step = _Step(wall - self._walls[-1], time - self._times[-1])
            if step.time < 0:
                self.resets += 1
                self._knot(self._walls[-1] + step.wall / 2, math.nan)
            elif step.time > 0:
                self._note_pause(step, silence)
                self._advance += step.time
                self._advances += 1
                self._last_step = step
                if self._advances == 1:
                    self._first_step = step
        self._knot(wall, time)

    def _note_pause(self, step: "_Step", silence: Silence) -> None:
        """A simulator may stop its clock topic too while it is paused. That wall time must not be spread evenly."""
        if not self._last_step.wall:
            return
        usual = step.time * self._last_step.wall / self._last_step.time  # the wall time that this step should take
        start = self._wall(silence.start)
        end = self._wall(silence.end)
        before = start - self._walls[-1]
        after = step.wall - before - (end - start)
        if end - start > PAUSE_STEPS * usual and before >= 0 and before + after < PAUSE_STEPS * usual:
            rate = step.time / max(usual, before + after)
            began = self._times[-1]
            if before > 0:
                self._knot(start, began + rate * before)
            if after > _NANOSECOND / 2:
                self._knot(end, began + step.time - rate * after)

    def _forget_from(self, wall: float) -> None:
        """The wall clock was set back. The receive times that came twice tell no time."""
        self._doubtful_until = self._walls[-1] + _NANOSECOND
        kept = bisect_left(self._walls, wall)
        del self._walls[kept:]
        del self._times[kept:]
        self._knot(wall, math.nan)

    def _thin(self) -> None:
        walls = np.array(self._walls)
        times = np.array(self._times)
        inner = np.arange(1, len(walls) - 1, 2)
        share = (walls[inner] - walls[inner - 1]) / np.maximum(walls[inner + 1] - walls[inner - 1], _NANOSECOND)
        errors = np.abs(times[inner - 1] + share * (times[inner + 1] - times[inner - 1]) - times[inner])
        best_given = inner[np.argsort(errors)[: len(inner) * 3 // 4]]  # NaN sorts last, so each reset stays
        self._walls = array("d", np.delete(walls, best_given).tobytes())
        self._times = array("d", np.delete(times, best_given).tobytes())


class _Step(NamedTuple):
    """The seconds between two readings, on the wall's clock and on the simulator's."""

    wall: float
    time: float

    def covered(self, wall: float) -> float:
        """The simulated seconds in so many of the wall's at this pace; NaN for more than this step took."""
        if not wall:
            return 0.0
        return wall * self.time / self.wall if wall <= self.wall else math.nan
