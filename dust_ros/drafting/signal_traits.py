"""How each recorded signal behaves, seen on its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.name_hints import Hint, hint_of
from dust_ros.recordings.survey import RecordedSignal

LARGEST_VALUE = 1e25
"""Anything larger marks a missing value, and a project file could not hold a range about it."""
SMALLEST_RANGE = 1e-20
ROUNDING = 1e-11
"""A signal stands still if its range is below the first, or below this share of its size."""
SPIKE_RANGES = 3.0
"""A sample is a spike if it lies so many times the range of the central 95% outside that range."""
A_TURN = 2 * np.pi + 1e-3
"""With room for rounding."""
NEARLY_A_TURN = 1.7 * np.pi
"""An angle that wraps jumps by more than this."""
RARE_WRAPS = 0.2
"""Wraps are at most this share of its changes. A command that switches between two levels has no others."""
MOST_RESETS = 5
"""A signal that is called an angle may also make so many other jumps."""
HELD_SHARE = 0.4
STEP_SIZE = 0.15
"""A signal moves in steps if the first share of its samples repeat, and its usual change is this share of its range.
The changes of a coarse sensor are smaller."""
COUNTING_SHARE = 0.9
"""A clock or a counter makes the same step this often."""
FLAG_VALUES = 4
"""A signal with no more values than this is a flag or a mode."""
ENOUGH_TO_TELL = 20
"""With fewer samples, any signal may look like a flag or a counter."""
REGULAR = 0.25
"""Times between events are regular if most lie within this share of their median."""


@dataclass(frozen=True, eq=False)
class SignalTraits:
    """A candidate that moves, without its spikes.

    Attributes:
        candidate: As the survey found it.
        times: Of its samples, ascending, in seconds.
        values: Its samples, unwrapped if it is an angle.
        wraps: Whether it jumps by whole turns.
        hint: What its name suggests.
    """

    candidate: RecordedSignal
    times: Array
    values: Array
    wraps: bool
    hint: Hint

    @classmethod
    def of(cls, candidate: RecordedSignal) -> "SignalTraits | None":
        """The signal of a candidate; None if it never moves, or if all its samples have one time."""
        trace = candidate.trace
        rows = np.flatnonzero((np.abs(trace.values) < LARGEST_VALUE) & np.isfinite(trace.times))
        if len(rows) < 2:
            return None
        rows = rows[np.argsort(trace.times[rows], kind="stable")]
        rows = rows[~_spikes(trace.values[rows])]
        times = trace.times[rows]
        values = trace.values[rows].astype(float)
        if np.ptp(values) <= max(SMALLEST_RANGE, ROUNDING * np.abs(values).max()) or not np.ptp(times):
            return None
        wraps = _wraps(values, is_called_an_angle=bool(candidate.keys.get("angle")))
        return cls(candidate, times, np.unwrap(values) if wraps else values, wraps, hint_of(candidate))

    @property
    def label(self) -> str:
        """What the draft's comments call it."""
        return str(self.candidate.keys["name"])

    @property
    def topic(self) -> str | None:
        """Its topic, if it has one."""
        return self.candidate.keys.get("topic")

    @property
    def is_angle(self) -> bool:
        """Whether it wraps, or the survey found that it could."""
        return self.wraps or bool(self.candidate.keys.get("angle"))

    @cached_property
    def interval(self) -> float:
        """The usual time between its samples. A mean, since rounded times have a median that is off."""
        steps = self._time_steps
        median = np.sort(steps)[len(steps) // 2]
        return float(steps[np.abs(steps - median) <= REGULAR * median].mean())

    @property
    def is_steady(self) -> bool:
        """Whether it comes at a rate, and not only now and then."""
        return bool(np.mean(np.abs(self._time_steps / self.interval - 1) <= REGULAR) > 0.5)

    @property
    def refresh_interval(self) -> float:
        """The time between its new values, which is longer than ``interval`` if a logger repeats a slow sensor."""
        waits = np.diff(self.times[1:][np.diff(self.values) != 0])
        if len(waits) < ENOUGH_TO_TELL:
            return self.interval
        low, median, high = np.quantile(waits, [0.05, 0.5, 0.75])
        repeats = median > 1.5 * self.interval and high - low <= max(REGULAR * median, 1.1 * self.interval)
        return float(waits[waits <= high].mean()) if repeats and low > 1.5 * self.interval else self.interval

    @cached_property
    def moves_in_steps(self) -> bool:
        """Whether it is held, and then jumps, as commands and set points often do."""
        changes = np.abs(np.diff(self.values))
        jumps = np.median(changes[changes > 0]) > STEP_SIZE * np.ptp(self.values)
        return bool(jumps and np.mean(changes == 0) > HELD_SHARE)

    @cached_property
    def is_flag(self) -> bool:
        """Whether it has only a few values, or nearly always the same one."""
        has_few_values = len(np.unique(self.values)) <= FLAG_VALUES
        is_mostly_still = not np.ptp(np.quantile(self.values, [0.02, 0.98]))
        return len(self.values) >= ENOUGH_TO_TELL and (has_few_values or is_mostly_still)

    @property
    def counts(self) -> bool:
        """Whether it rises as a clock or a counter does, which may start again."""
        changes = np.diff(self.values)
        usual = np.median(changes)
        if len(self.values) < ENOUGH_TO_TELL:
            return False
        if usual > 0 and np.mean(np.abs(changes / usual - 1) < 0.01) > COUNTING_SHARE:
            return True
        return bool(np.isin(changes, (0, 1)).all() and changes.sum() > 1 and self.moves_in_steps)

    def at(self, times: Array) -> Array:
        """The newest sample at each time, or the first before there is one."""
        return self.values[np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)]

    @cached_property
    def _time_steps(self) -> Array:
        steps = np.diff(self.times)
        return steps[steps > 0]


def _spikes(values: Array) -> Array:
    low, high = np.quantile(values, [0.025, 0.975])
    reach = SPIKE_RANGES * (high - low) or np.inf
    return (values < low - reach) | (values > high + reach)


def _wraps(values: Array, *, is_called_an_angle: bool) -> bool:
    changes = np.abs(np.diff(values))
    jumps = changes > NEARLY_A_TURN
    within_a_turn = np.ptp(values) <= A_TURN and values.min() >= -A_TURN / 2 and values.max() <= A_TURN
    # A command that takes random levels jumps by every amount, and an angle by a whole turn or by little.
    halfway = np.sum((changes > np.pi / 2) & ~jumps)
    is_clear = jumps.sum() > 2 * halfway or (is_called_an_angle and jumps.any() and halfway <= MOST_RESETS)
    return bool(within_a_turn and is_clear and jumps.sum() <= RARE_WRAPS * np.count_nonzero(changes))
