"""The times of a table's rows: from one column or two, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.project.recording_settings import RecordingSettings
from dust_ros.project.schema import LARGEST_NUMBER
from dust_ros.recordings.tables.cells import DAY, dates_to_seconds, is_date_alone, is_time_of_day
from dust_ros.recordings.tables.column_names import unit_of, words
from dust_ros.recordings.tables.locate import find_setting, no_column
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.units import standard_unit

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": DAY}
_GUESSED = ("s", "ms", "us", "ns")
"""The units that a clock without a label may be in."""
_UNIX_TIMES = (1e9, 4e9)
"""Seconds from 1970 to the years 2001 and 2096."""
_SLOWEST_UNIX_STEP = 2.0
"""Seconds. Whole numbers as large as Unix times, but further apart, are a faster clock that counts from boot."""
_DAY_NUMBERS = ((36_526, 73_051), (730_486, 767_011))
"""The years 2000 to 2100 as a spreadsheet and as MATLAB count their days."""
_USUAL_INTERVAL = 0.05
"""Seconds between a robot's samples. Units are a factor of 1000 apart, so this admits 1.6 ms to 1.6 s."""
_SLOWEST_FRACTIONAL_STEP = 10.0
"""Boards count milliseconds in whole numbers, so a clock with fractions and steps below this is in seconds."""


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row, in the table's own unit.

    Attributes:
        origin: The first time. It is kept apart so that Unix times lose no digits.
        offsets: Each row's time less the origin, or NaN.
        unit: A key of ``SECONDS``, if the file tells it.
        columns: The columns that it was read from.
        fixed: Whether the unit follows from the cells, as for dates, so that no setting changes it.
    """

    origin: float
    offsets: Array
    unit: str | None
    columns: tuple[Column, ...]
    fixed: bool = False

    @cached_property
    def known(self) -> Array:
        """The offsets of the rows that have a time."""
        return self.offsets[np.isfinite(self.offsets)]

    @cached_property
    def is_whole(self) -> bool:
        """Whether it counts in whole units."""
        return not self.origin % 1 and np.array_equal(self.known, self.known.round())

    @cached_property
    def span(self) -> tuple[float, float]:
        """Its earliest and its latest time."""
        return self.origin + float(self.known.min()), self.origin + float(self.known.max())

    @property
    def duration(self) -> float:
        """From its earliest time to its latest."""
        return self.span[1] - self.span[0]

    @cached_property
    def step(self) -> float:
        """The usual difference between two times; zero if the clock stands still."""
        steps = np.abs(np.diff(self.known))
        return float(np.median(steps[steps > 0])) if steps.any() else 0.0

    @cached_property
    def unix_unit(self) -> str | None:
        """The unit in which it is a date of this century, if there is one."""
        size = self.origin + float(np.median(self.known))
        counts_days = not self.unit and any(first < size < last for first, last in _DAY_NUMBERS)
        if counts_days and 0 < self.step * DAY <= _SLOWEST_UNIX_STEP:  # as seconds, that would be over 40 kHz
            return "days"
        for unit in [self.unit] if self.unit else _GUESSED:
            if _UNIX_TIMES[0] < size * SECONDS[unit] < _UNIX_TIMES[1]:
                plausible = self.unit or self.step * SECONDS[unit] <= _SLOWEST_UNIX_STEP or not self.is_whole
                return unit if plausible else None
        return None


def find_clock(table: Table, settings: RecordingSettings) -> Clock | None:
    """The clock that the project names, or else the one that the table's format defines.

    Raises:
        DataError: The table lacks the column, or it holds no times.
    """
    names = settings.time_columns or ([table.clock] if table.clock else [])
    if not names:
        return None
    columns = [column for name in names if (column := find_setting("recording.time_column", name, table)) is not None]
    if not columns and len(halves := re.split(r"\s*[,+]\s*|\s+", names[0])) == 2:  # as in "Date Time"
        columns = [column for column in table.columns if column.name in halves and column.holds_dates]
    if not columns:
        raise no_column(names[0], "recording.time_column", [table])
    clock = read_clock(table, columns[0])
    if set(columns) <= set(clock.columns):
        return clock
    if len(columns) == 2 and (joined := _in_two_parts(*columns) or _in_two_parts(*columns[::-1])):
        return joined
    raise DataError(
        f"The columns {' and '.join(column.name for column in columns)} are neither a date and a time of day, nor "
        "seconds and their fraction. Set recording.time_column to one of them."
    )


def read_clock(table: Table, column: Column) -> Clock:
    """The clock in a column, together with the column that holds its other half, if there is one.

    Raises:
        DataError: The column holds no times.
    """
    before, after = _neighbours(table, column)
    if not column.holds_dates:
        pairs = [(column, other) for other in after] + [(other, column) for other in before]
        return next(filter(None, (_in_two_parts(*pair) for pair in pairs)), None) or _from_numbers(column)
    pairs = [pair for other in [*before, *after] for pair in ((other, column), (column, other))]
    clock = next(filter(None, (_date_and_time(*pair) for pair in pairs)), None) or _from_dates(column)
    _, after = _neighbours(table, clock.columns[-1])
    return next(filter(None, (_with_fraction(clock, other) for other in after)), clock)


def labelled_unit(column: Column) -> str | None:
    """The unit of time that a column's label gives, as in ``t (ms)``, ``time_us``, ``TimeUS`` or ``millis``."""
    for text in (unit_of(column), *words(column.name)[-1:]):
        if (unit := standard_unit(text)) in SECONDS:
            return unit
    return None


def _guess_unit(clock: Clock, period: float | None) -> str:
    """A clock's unit: by its label, else by the size of a Unix time, else by what is plausible.

    With a period, that is the largest unit that gives a sample in each. Without, it is the unit that gives the most
    usual interval.
    """
    if unit := clock.unit or clock.unix_unit:
        return unit
    step = clock.step
    if period is not None:
        span = clock.duration
        fitting = (u for u in _GUESSED if step * SECONDS[u] <= 1.5 * period and span * SECONDS[u] >= 10 * period)
        return next(fitting, "s")
    if not step or (step < _SLOWEST_FRACTIONAL_STEP and not clock.is_whole):
        return "s"
    return min(_GUESSED, key=lambda unit: abs(np.log(step * SECONDS[unit] / _USUAL_INTERVAL)))


def units_of(clocks: Sequence[Clock], period: float | None, unit: str = "auto") -> list[str]:
    """The unit of each of the clocks of one log.

    Args:
        clocks: One for each table.
        period: The project's, if there is one.
        unit: ``recording.time_unit``.
    """
    if unit != "auto":
        return ["s" if clock.fixed else unit for clock in clocks]
    # A topic that comes seldom tells little about the unit, so the best known clock speaks for it.
    leader = max(clocks, key=lambda clock: (bool(clock.unit or clock.unix_unit), len(clock.known)))
    shared = _guess_unit(leader, period)
    return [clock.unit or clock.unix_unit or _unit_beside(clock, leader, shared) for clock in clocks]


def in_seconds(clocks: Sequence[Clock], units: Sequence[str]) -> list[Array]:
    """The times of the tables of one log, in seconds from the first one's start."""
    times = []
    for clock, unit in zip(clocks, units, strict=True):
        start = clock.origin - clocks[0].origin * (SECONDS[units[0]] / SECONDS[unit])
        times.append((start + clock.offsets) * SECONDS[unit])
    return times


def _unit_beside(clock: Clock, leader: Clock, shared: str) -> str:
    """The leader's unit, unless in another the two tables start and end at about the same times."""
    start, end = (time * SECONDS[shared] for time in leader.span)
    for unit in _GUESSED:
        if abs(clock.span[0] * SECONDS[unit] - start) + abs(clock.span[1] * SECONDS[unit] - end) < (end - start) / 2:
            return unit
    return shared


def _from_numbers(column: Column) -> Clock:
    values = np.where(np.abs(column.numbers) < LARGEST_NUMBER, column.numbers, np.nan)
    known = values[np.isfinite(values)]
    if not len(known):
        raise DataError(f"The column {column.name} holds no times.")
    return Clock(float(known[0]), values - known[0], labelled_unit(column), (column,))


def _from_dates(column: Column) -> Clock:
    origin, offsets = dates_to_seconds(list(column.cells), column.lines, column.name)
    return Clock(origin, offsets, "s", (column,), fixed=True)


def _neighbours(table: Table, column: Column) -> tuple[Sequence[Column], Sequence[Column]]:
    """The column before and the column after, each as a list that is empty at the table's edge."""
    place = list(table.columns).index(column)
    return table.columns[max(place - 1, 0) : place], table.columns[place + 1 : place + 2]


def _in_two_parts(whole: Column, part: Column) -> Clock | None:
    """The clock of a date and a time of day, or of seconds and their fraction, if the columns are such."""
    if part.holds_dates:
        return _date_and_time(whole, part)
    if whole.holds_dates:
        return _with_fraction(_from_dates(whole), part)
    if not whole.is_numeric or not (np.abs(whole.numbers) < LARGEST_NUMBER).any():
        return None
    return _with_fraction(_from_numbers(whole), part)


def _with_fraction(clock: Clock, part: Column) -> Clock | None:
    """A clock of whole seconds together with their fraction, if that is what the column holds."""
    if not clock.is_whole or not part.is_numeric:
        return None
    known = np.isfinite(clock.offsets) & (np.abs(part.numbers) < LARGEST_NUMBER)
    fractions = part.numbers[known]
    if len(fractions) < 2 or (fractions % 1).any() or fractions.min() < 0:
        return None
    unit = _unit_of_fraction(clock.offsets[known], fractions, clock.unit, labelled_unit(part))
    if unit is None:
        return None
    offsets = np.where(known, clock.offsets + (part.numbers - fractions[0]) * SECONDS[unit], np.nan)
    return Clock(clock.origin + fractions[0] * SECONDS[unit], offsets, "s", (*clock.columns, part), fixed=True)


def _unit_of_fraction(seconds: Array, fractions: Array, whole_unit: str | None, part_unit: str | None) -> str | None:
    """The unit in which the fractions carry into the seconds with no jump in the pace."""
    if whole_unit == "s" and part_unit == "ns" and fractions.max() < 1e9 and (np.diff(fractions) <= 0).any():
        return "ns"
    carries = np.diff(seconds) == 1
    within = np.diff(fractions)[(np.diff(seconds) == 0) & (np.diff(fractions) != 0)]
    if not carries.any() or not len(within) or np.median(within) <= 1:  # by ones, it counts the rows of an episode
        return None
    for unit in _GUESSED[1:]:
        across = np.median(np.diff(fractions)[carries]) + 1 / SECONDS[unit]
        if fractions.max() * SECONDS[unit] < 1 and 0.5 < across / np.median(within) < 2:
            return unit
    return None


def _date_and_time(date: Column, time: Column) -> Clock | None:
    if not (date.holds_dates and time.holds_dates):
        return None
    if not (is_date_alone(list(date.cells)) and is_time_of_day(list(time.cells))):
        return None
    days = _from_dates(date)
    times = _from_dates(time)
    # The dates say when midnight passed, so the days that the times of day have counted for themselves are taken off.
    offsets = days.offsets + times.offsets - DAY * np.floor((times.origin + times.offsets) / DAY)
    if not np.isfinite(offsets).any():
        return None
    return Clock(days.origin + times.origin, offsets, "s", (date, time), fixed=True)
