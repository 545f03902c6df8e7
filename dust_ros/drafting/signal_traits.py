"""How each recorded signal behaves, seen on its own: whether it wraps, moves in steps, or is a flag or a counter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.name_hints import Hint, hint_of
from dust_ros.recordings.survey import RecordedSignal

LARGEST_VALUE = 1e25
"""Anything larger marks a missing value, and a project file could not hold a range about it."""
SMALLEST_RANGE = 1e-20
"""A signal with a smaller range stands still."""
ROUNDING = 1e-11
"""So does one whose range is below this share of its size, since that is only rounding."""
FEWEST_SAMPLES = 20
"""With fewer samples, any signal may look like a flag or a counter."""

OUTLIER_QUANTILES = (0.025, 0.975)
"""The central range, by which outliers are judged."""
OUTLIER_RANGES = 3.0
"""A sample is an outlier if it lies so many times the central range outside that range."""

FULL_TURN = 2 * np.pi + 1e-3
"""The widest range of an angle that wraps, with room for rounding."""
WRAP_JUMP = 1.7 * np.pi
"""An angle that wraps jumps by more than this: a full turn, less its own motion."""
ODD_JUMP = np.pi / 2
"""A jump that is larger than this, but is not a wrap, is not the motion of an angle either."""
WRAPS_PER_ODD_JUMP = 2
"""A command that takes random levels jumps by every amount. An angle has more than so many wraps for each odd jump."""
MOST_RESETS = 5
"""A signal that is called an angle may make so many odd jumps, however few its wraps."""
MOST_WRAPS_SHARE = 0.2
"""Wraps are at most this share of an angle's changes. A command that switches between two levels has no others."""

LEAST_HELD_SHARE = 0.4
"""A signal that moves in steps repeats its value in more than this share of its samples."""
LEAST_STEP_SIZE = 0.15
"""Its usual change is more than this share of its range. The changes of a coarse sensor are smaller."""

COUNTING_SHARE = 0.9
"""A clock or a counter makes the same step this often. The rest are gaps and restarts."""
SAME_STEP = 0.01
"""Steps are the same if they differ by less than this share."""
FLAG_VALUES = 4
"""A signal with no more values than this is a flag or a mode."""
FLAG_QUANTILES = (0.02, 0.98)
"""So is one that has a single value between these quantiles."""

TIMING_JITTER = 0.25
"""Times between events are regular if most lie within this share of their median."""
REFRESH_QUANTILES = (0.05, 0.5, 0.75)
"""The short, the usual and the long wait for a new value. Longer waits are those of a signal that stands still."""
LEAST_REFRESH_INTERVALS = 1.5
"""A sensor is slower than its logger if even the short wait is over so many of the logger's intervals."""
REFRESH_JITTER_INTERVALS = 1.1
"""A logger sees a new value up to one of its intervals late, so regular waits may differ by a little more."""


@dataclass(frozen=True, eq=False)
class SignalTraits:
    """A recorded signal that moves, without its outliers.

    Attributes:
        recorded: The signal as the survey found it.
        times: The times of its samples, ascending, in seconds.
        values: Its samples, unwrapped if it wraps.
        wraps: Whether it jumps by whole turns.
        hint: The role that its name suggests.
    """

    recorded: RecordedSignal
    times: Array
    values: Array
    wraps: bool
    hint: Hint

    @classmethod
    def of(cls, recorded: RecordedSignal) -> "SignalTraits | None":
        """The traits of a signal; None if it never moves, or if all its samples have one time."""
        trace = recorded.trace
        rows = np.flatnonzero((np.abs(trace.values) < LARGEST_VALUE) & np.isfinite(trace.times))
        if len(rows) < 2:
            return None
        rows = rows[np.argsort(trace.times[rows], kind="stable")]
        rows = rows[~_is_outlier(trace.values[rows])]
        times = trace.times[rows]
        values = trace.values[rows].astype(float)
        stands_still = np.ptp(values) <= max(SMALLEST_RANGE, ROUNDING * np.abs(values).max())
        if stands_still or not np.ptp(times):
            return None
        wraps = _wraps(values, is_called_an_angle=bool(recorded.keys.get("angle")))
        return cls(recorded, times, np.unwrap(values) if wraps else values, wraps, hint_of(recorded))

    @property
    def name(self) -> str:
        """What the draft calls it."""
        return str(self.recorded.keys["name"])

    @property
    def topic(self) -> str | None:
        """Its topic, if it has one."""
        return self.recorded.keys.get("topic")

    @property
    def is_angle(self) -> bool:
        """Whether it wraps, or the survey found that it could."""
        return self.wraps or bool(self.recorded.keys.get("angle"))

    @cached_property
    def interval(self) -> float:
        """The usual seconds between its samples. It is a mean, since rounded times have a median that is off."""
        steps = self._time_steps
        median = np.sort(steps)[len(steps) // 2]  # one of the steps, so that the mean below is of at least one
        return float(steps[np.abs(steps - median) <= TIMING_JITTER * median].mean())

    @property
    def is_periodic(self) -> bool:
        """Whether most of its samples come at a fixed rate, and not only now and then."""
        is_on_time = np.abs(self._time_steps / self.interval - 1) <= TIMING_JITTER
        return bool(np.mean(is_on_time) > 0.5)

    @property
    def refresh_interval(self) -> float:
        """The seconds between its new values, which is longer than ``interval`` if a logger repeats a slow sensor."""
        times_of_changes = self.times[1:][np.diff(self.values) != 0]
        waits = np.diff(times_of_changes)
        if len(waits) < FEWEST_SAMPLES:
            return self.interval
        short, usual, long = np.quantile(waits, REFRESH_QUANTILES)
        is_slow = short > LEAST_REFRESH_INTERVALS * self.interval
        is_regular = long - short <= max(TIMING_JITTER * usual, REFRESH_JITTER_INTERVALS * self.interval)
        return float(waits[waits <= long].mean()) if is_slow and is_regular else self.interval

    @cached_property
    def moves_in_steps(self) -> bool:
        """Whether it is held, and then jumps, as commands and set points often do."""
        changes = np.abs(np.diff(self.values))
        is_held = np.mean(changes == 0) > LEAST_HELD_SHARE
        jumps = np.median(changes[changes > 0]) > LEAST_STEP_SIZE * np.ptp(self.values)
        return bool(is_held and jumps)

    @cached_property
    def is_flag(self) -> bool:
        """Whether it has only a few values, or nearly always the same one."""
        has_few_values = len(np.unique(self.values)) <= FLAG_VALUES
        is_mostly_still = not np.ptp(np.quantile(self.values, FLAG_QUANTILES))
        return len(self.values) >= FEWEST_SAMPLES and (has_few_values or is_mostly_still)

    @property
    def is_counter(self) -> bool:
        """Whether it rises by a fixed step, as a clock does, or now and then by one, as the number of a lap does."""
        if len(self.values) < FEWEST_SAMPLES:
            return False
        changes = np.diff(self.values)
        usual = np.median(changes)
        if usual > 0 and np.mean(np.abs(changes / usual - 1) < SAME_STEP) > COUNTING_SHARE:
            return True
        return bool(np.isin(changes, (0, 1)).all() and changes.sum() > 1 and self.moves_in_steps)

    def at(self, times: Array) -> Array:
        """The newest sample at each time (a zero-order hold), or the first before there is one."""
        newest = np.searchsorted(self.times, times, side="right") - 1
        return self.values[np.maximum(newest, 0)]

    @cached_property
    def _time_steps(self) -> Array:
        steps = np.diff(self.times)
        return steps[steps > 0]


def _is_outlier(values: Array) -> Array:
    """Which samples lie far outside the central range. None do if that range is a single value."""
    low, high = np.quantile(values, OUTLIER_QUANTILES)
    margin = OUTLIER_RANGES * (high - low) if high > low else np.inf
    return (values < low - margin) | (values > high + margin)


def _wraps(values: Array, *, is_called_an_angle: bool) -> bool:
    """Whether a signal stays within a turn, from -pi or from 0, and changes either by a whole turn or by little."""
    if np.ptp(values) > FULL_TURN or values.min() < -FULL_TURN / 2 or values.max() > FULL_TURN:
        return False
    changes = np.abs(np.diff(values))
    wraps = np.count_nonzero(changes > WRAP_JUMP)
    odd_jumps = np.count_nonzero(changes > ODD_JUMP) - wraps
    if not 0 < wraps <= MOST_WRAPS_SHARE * np.count_nonzero(changes):
        return False
    return bool(wraps > WRAPS_PER_ODD_JUMP * odd_jumps or (is_called_an_angle and odd_jumps <= MOST_RESETS))
