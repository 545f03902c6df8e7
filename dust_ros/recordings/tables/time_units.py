"""Guesses the unit of clocks that do not state it, and puts the clocks of one log on one time axis."""

from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.tables.time_column import GUESSABLE_UNITS, SECONDS, Clock

_USUAL_INTERVAL = 0.05
"""Seconds between a robot's samples. Units are a factor of 1000 apart, so this admits 1.6 ms to 1.6 s."""
_SLOWEST_FRACTIONAL_STEP = 10.0
"""Boards count milliseconds in whole numbers, so a clock with fractions and steps below this is in seconds."""
_MOST_PERIODS_PER_ROW = 1.5
"""In the right unit, the rows are at most a period apart. The rest is room for jitter."""
_LEAST_PERIODS = 10
"""In the right unit, a recording lasts at least so many periods."""


def units_of(clocks: Sequence[Clock], period: float | None, unit: str = "auto") -> list[str]:
    """The unit of each of the clocks of one log.

    Args:
        clocks: One for each table.
        period: The project's period in seconds, if there is a project.
        unit: ``recording.time_unit``.
    """
    if unit != "auto":
        return ["s" if clock.has_fixed_unit else unit for clock in clocks]
    # A topic that comes seldom tells little about its unit, so the best known clock is the reference for the others.
    reference = max(clocks, key=lambda clock: (clock.evident_unit is not None, len(clock.known)))
    reference_unit = reference.evident_unit or _guess_unit(reference, period)
    return [clock.evident_unit or _unit_by_reference(clock, reference, reference_unit) for clock in clocks]


def in_seconds(clocks: Sequence[Clock], units: Sequence[str]) -> list[Array]:
    """The times of the tables of one log, in seconds from the first one's origin."""
    times = []
    for clock, unit in zip(clocks, units, strict=True):
        # The origins are subtracted in the clock's own unit, where whole numbers are still exact.
        start = clock.origin - clocks[0].origin * (SECONDS[units[0]] / SECONDS[unit])
        times.append((start + clock.offsets) * SECONDS[unit])
    return times


def _guess_unit(clock: Clock, period: float | None) -> str:
    """The largest unit that gives a sample in each period; with no period, the one that gives a usual interval."""
    if period is not None:
        for unit in GUESSABLE_UNITS:
            is_fast_enough = clock.step * SECONDS[unit] <= _MOST_PERIODS_PER_ROW * period
            is_long_enough = clock.duration * SECONDS[unit] >= _LEAST_PERIODS * period
            if is_fast_enough and is_long_enough:
                return unit
        return "s"
    if not clock.step or (clock.step < _SLOWEST_FRACTIONAL_STEP and not clock.is_whole):
        return "s"
    return min(GUESSABLE_UNITS, key=lambda unit: abs(np.log(clock.step * SECONDS[unit] / _USUAL_INTERVAL)))


def _unit_by_reference(clock: Clock, reference: Clock, reference_unit: str) -> str:
    """The unit in which a clock starts and ends at about the same times as the reference, or else the reference's."""
    start = reference.start * SECONDS[reference_unit]
    end = reference.end * SECONDS[reference_unit]
    for unit in GUESSABLE_UNITS:
        mismatch = abs(clock.start * SECONDS[unit] - start) + abs(clock.end * SECONDS[unit] - end)
        if mismatch < (end - start) / 2:
            return unit
    return reference_unit
