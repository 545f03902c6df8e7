"""Reads the times of a table's rows: from one column, from a date and a time, or from seconds and their fraction."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.project.recording_settings import RecordingSettings
from dust_ros.project.schema import LARGEST_NUMBER
from dust_ros.recordings.tables.cells import are_whole
from dust_ros.recordings.tables.column_names import last_word, unit_of
from dust_ros.recordings.tables.dates import DAY, HOUR, MINUTE, dates_to_seconds, is_date_alone, is_time_of_day
from dust_ros.recordings.tables.locate import find_setting, no_column
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.units import standard_unit

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": MINUTE, "h": HOUR, "days": DAY}
"""The seconds in each unit of time."""
_NANOSECONDS_PER_SECOND = 10**9
_FRACTION_UNITS = ("ms", "us", "ns")
GUESSABLE_UNITS = ("s", *_FRACTION_UNITS)
"""The units that a clock without a label may be in, the largest first."""
_UNIX_TIMES = (1e9, 4e9)
"""Seconds from 1970 to the years 2001 and 2096."""
_SLOWEST_UNIX_STEP = 2.0
"""Seconds. Whole numbers as large as Unix times, but further apart, are a faster clock that counts from boot."""
_DAY_NUMBERS = ((36_526, 73_051), (730_486, 767_011))
"""The years 2000 to 2100 as a spreadsheet and as MATLAB count their days."""
_CARRY_PACE_FACTOR = 2.0
"""Where a fraction carries into the seconds, the step is within this factor of the others. That allows for jitter."""


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row, in the table's own unit.

    Attributes:
        origin: The first time. It is kept apart so that Unix times lose no digits.
        offsets: Each row's time less the origin, or NaN.
        unit: A key of ``SECONDS``, if the file tells it.
        columns: The columns that it was read from.
        has_fixed_unit: Whether the unit follows from the cells, as for dates, so that no setting changes it.
    """

    origin: float
    offsets: Array
    unit: str | None
    columns: tuple[Column, ...]
    has_fixed_unit: bool = False

    @property
    def name(self) -> str:
        """The name of its first column."""
        return self.columns[0].name

    @cached_property
    def known(self) -> Array:
        """The offsets of the rows that have a time."""
        return self.offsets[np.isfinite(self.offsets)]

    @cached_property
    def is_whole(self) -> bool:
        """Whether it counts in whole units."""
        return not self.origin % 1 and are_whole(self.known)

    @cached_property
    def start(self) -> float:
        """Its earliest time."""
        return self.origin + float(self.known.min())

    @cached_property
    def end(self) -> float:
        """Its latest time."""
        return self.origin + float(self.known.max())

    @property
    def duration(self) -> float:
        """From its earliest time to its latest."""
        return self.end - self.start

    @cached_property
    def step(self) -> float:
        """The usual difference between two times; zero if the clock stands still."""
        return median_of_positive(np.abs(np.diff(self.known)))

    @cached_property
    def date_unit(self) -> str | None:
        """The unit in which its times are dates of this century, as Unix times or day numbers; None if none is."""
        size = self.origin + float(np.median(self.known))
        if self.unit:
            return self.unit if _is_unix_time(size * SECONDS[self.unit]) else None
        is_day_number = any(first < size < last for first, last in _DAY_NUMBERS)
        if is_day_number and 0 < self.step * DAY <= _SLOWEST_UNIX_STEP:  # as seconds, that would be over 40 kHz
            return "days"
        for unit in GUESSABLE_UNITS:
            if _is_unix_time(size * SECONDS[unit]):
                counts_from_boot = self.is_whole and self.step * SECONDS[unit] > _SLOWEST_UNIX_STEP
                return None if counts_from_boot else unit
        return None

    @property
    def evident_unit(self) -> str | None:
        """The unit that its label or the size of its times gives; None if that takes a guess."""
        return self.unit or self.date_unit


def median_of_positive(steps: Array) -> float:
    """The median of the steps that are above zero; zero if none is."""
    positive = steps[steps > 0]
    return float(np.median(positive)) if len(positive) else 0.0


def find_clock(table: Table, settings: RecordingSettings) -> Clock | None:
    """The clock that the project names, or else the one that the table's format defines; None if there is neither.

    Raises:
        DataError: The table lacks the column, or it holds no times.
    """
    names = settings.time_columns or ([table.clock] if table.clock else [])
    if not names:
        return None
    columns = _time_columns(table, names)
    clock = read_clock(table, columns[0])
    if set(columns) <= set(clock.columns):
        return clock
    if len(columns) == 2:
        first, second = columns
        if joined := _from_two_parts(first, second) or _from_two_parts(second, first):
            return joined
    raise DataError(
        f"The columns {' and '.join(column.name for column in columns)} are neither a date and a time of day, nor "
        "seconds and their fraction. Set recording.time_column to one of them."
    )


def read_clock(table: Table, column: Column) -> Clock:
    """The clock in a column, together with a neighbouring column that holds another part of the time.

    Raises:
        DataError: The column holds no times.
    """
    return _read_date_clock(table, column) if column.holds_dates else _read_number_clock(table, column)


def labelled_unit(column: Column) -> str | None:
    """The unit of time that a column's label gives, as in ``t (ms)``, ``time_us``, ``TimeUS`` or ``millis``."""
    for text in (unit_of(column), last_word(column.name)):
        unit = standard_unit(text)
        if unit in SECONDS:
            return unit
    return None


def _is_unix_time(seconds: float) -> bool:
    earliest, latest = _UNIX_TIMES
    return earliest < seconds < latest


def _time_columns(table: Table, names: Sequence[str]) -> list[Column]:
    """Those of the named columns that a table has. The names may be meant for several tables."""
    found = [find_setting("recording.time_column", name, table) for name in names]
    columns = [column for column in found if column is not None]
    parts = re.split(r"\s*[,+]\s*|\s+", names[0])
    if not columns and len(parts) == 2:  # two names in one, as in "Date Time"
        columns = [column for column in table.columns if column.name in parts and column.holds_dates]
    if not columns:
        raise no_column(names[0], "recording.time_column", [table])
    return columns


def _read_number_clock(table: Table, column: Column) -> Clock:
    """The numbers in a column, which may be whole seconds before their fraction, or that fraction."""
    before = _neighbour(table, column, -1)
    after = _neighbour(table, column, 1)
    if after is not None and (clock := _from_two_parts(column, after)):
        return clock
    if before is not None and (clock := _from_two_parts(before, column)):
        return clock
    return _from_numbers(column)


def _read_date_clock(table: Table, column: Column) -> Clock:
    """The dates or times in a column, with the other half from either side, and with a fraction that follows them."""
    clock = None
    for other in (_neighbour(table, column, -1), _neighbour(table, column, 1)):
        if clock is None and other is not None:
            clock = _from_date_and_time(other, column) or _from_date_and_time(column, other)
    clock = clock or _from_dates(column)
    fraction = _neighbour(table, clock.columns[-1], 1)
    if fraction is None:
        return clock
    return _with_fraction(clock, fraction) or clock


def _neighbour(table: Table, column: Column, offset: int) -> Column | None:
    """The column that stands ``offset`` places to the right of another, if the table reaches that far."""
    index = list(table.columns).index(column) + offset
    return table.columns[index] if 0 <= index < len(table.columns) else None


def _from_numbers(column: Column) -> Clock:
    values = np.where(np.abs(column.numbers) < LARGEST_NUMBER, column.numbers, np.nan)
    known = values[np.isfinite(values)]
    if not len(known):
        raise DataError(f"The column {column.name} holds no times.")
    return Clock(float(known[0]), values - known[0], labelled_unit(column), (column,))


def _from_dates(column: Column) -> Clock:
    origin, offsets = dates_to_seconds(list(column.cells), column.lines, column.name)
    return Clock(origin, offsets, "s", (column,), has_fixed_unit=True)


def _from_two_parts(coarse: Column, fine: Column) -> Clock | None:
    """The clock of a date and a time of day, or of seconds and their fraction, if the columns are such."""
    if fine.holds_dates:
        return _from_date_and_time(coarse, fine)
    if coarse.holds_dates:
        return _with_fraction(_from_dates(coarse), fine)
    if not coarse.is_numeric or not (np.abs(coarse.numbers) < LARGEST_NUMBER).any():
        return None
    return _with_fraction(_from_numbers(coarse), fine)


def _from_date_and_time(date: Column, time: Column) -> Clock | None:
    if not (date.holds_dates and time.holds_dates):
        return None
    if not (is_date_alone(list(date.cells)) and is_time_of_day(list(time.cells))):
        return None
    days = _from_dates(date)
    times = _from_dates(time)
    # The dates say when midnight passed, so the days that the times of day have counted for themselves are taken off.
    counted_days = np.floor((times.origin + times.offsets) / DAY)
    offsets = days.offsets + times.offsets - DAY * counted_days
    if not np.isfinite(offsets).any():
        return None
    return Clock(days.origin + times.origin, offsets, "s", (date, time), has_fixed_unit=True)


def _with_fraction(clock: Clock, column: Column) -> Clock | None:
    """A clock of whole seconds together with their fraction, if that is what the column holds."""
    if not clock.is_whole or not column.is_numeric:
        return None
    has_both = np.isfinite(clock.offsets) & (np.abs(column.numbers) < LARGEST_NUMBER)
    fractions = column.numbers[has_both]
    if len(fractions) < 2 or not are_whole(fractions) or fractions.min() < 0:
        return None
    is_labelled_as_a_stamp = clock.unit == "s" and labelled_unit(column) == "ns"  # as ROS's sec and nanosec are
    if is_labelled_as_a_stamp and fractions.max() < _NANOSECONDS_PER_SECOND and (np.diff(fractions) <= 0).any():
        unit: str | None = "ns"
    else:
        unit = _unit_that_carries(clock.offsets[has_both], fractions)
    if unit is None:
        return None
    origin = clock.origin + fractions[0] * SECONDS[unit]
    offsets = np.where(has_both, clock.offsets + (column.numbers - fractions[0]) * SECONDS[unit], np.nan)
    return Clock(origin, offsets, "s", (*clock.columns, column), has_fixed_unit=True)


def _unit_that_carries(seconds: Array, fractions: Array) -> str | None:
    """The unit in which the fractions carry into the seconds with no jump in the pace, if there is one."""
    second_steps = np.diff(seconds)
    fraction_steps = np.diff(fractions)
    at_carries = fraction_steps[second_steps == 1]
    within_seconds = fraction_steps[(second_steps == 0) & (fraction_steps != 0)]
    if not len(at_carries) or not len(within_seconds):
        return None
    usual_step = np.median(within_seconds)
    if usual_step <= 1:  # the columns count episodes, and the rows in each
        return None
    for unit in _FRACTION_UNITS:
        step_at_carry = np.median(at_carries) + 1 / SECONDS[unit]
        stays_below_a_second = fractions.max() * SECONDS[unit] < 1
        if stays_below_a_second and 1 / _CARRY_PACE_FACTOR < step_at_carry / usual_step < _CARRY_PACE_FACTOR:
            return unit
    return None
