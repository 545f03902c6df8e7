"""Tells clocks, counters and episode numbers from signals by how they behave. Names only break ties."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.column_names import split_unit, uncommented, unit_of, words
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.time_column import SECONDS, Clock, labelled_unit, read_clock
from dust_ros.recordings.tables.units import standard_unit

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "stamp", "date", "datetime", "elapsed", "clock", "epoch"}
_TIME_WORDS |= {"uptime", "ts", "tout", "zeit", "tempo", "temps", "tiempo", "utc"}
_ADVANCING = 0.7
"""A clock without a telling name advances on at least this share of the rows. A command that only rises holds still."""
_RESTARTING = 0.25
"""A clock goes back on at most this share of its steps, which allows for episodes of five rows."""
_WINDOW = 10
"""Over so many rows, a clock's jitter evens out, while a change in the speed of a wheel adds up."""
_STEADY = 0.01
"""Steps that vary by less than this share are a clock's, whatever their pattern."""
_GAP = 5
"""A step of more than so many usual ones is a gap, which says nothing about the pace."""


def is_named_as_time(column: Column) -> bool:
    """Whether a column's name or unit says that it holds times. ``T`` is a temperature at least as often."""
    name = uncommented(split_unit(column.name)[0])
    if not _TIME_WORDS.isdisjoint(words(name)) or name == "t" or standard_unit(unit_of(column)) in SECONDS:
        return True
    # A unit at the end of a name is not enough, as speed_rad_s and pwm_us show.
    return labelled_unit(column) is not None and words(name)[:-1] in ([], ["t"])


def find_clocks(table: Table) -> list[Clock]:
    """The columns that behave as clocks, the likeliest first. A count of the rows is none, unless it is so named."""
    clocks: list[Clock] = []
    for column in table.columns:
        if any(column in clock.columns for clock in clocks) or not (column.holds_dates or column.is_numeric):
            continue
        try:
            clock = read_clock(table, column)
        except DataError:
            continue
        if _is_clock(clock, _is_named(clock, table)):
            clocks.append(clock)
    # A monitor's stamps come last, since a board's own clock is better.
    return sorted(clocks, key=lambda clock: (not _is_named(clock, table), counts_rows(clock.known)))


def keeps_time(column: Column, clock: Clock | None, table: Table) -> bool:
    """Whether a numeric column is one more clock or a counter, and no signal.

    Args:
        column: The column.
        clock: The table's best clock, if it has one.
        table: The table.
    """
    known = np.isfinite(column.numbers)
    values = column.numbers[known]
    if len(values) < 3:
        return False
    if counts_rows(values):
        return True
    if is_named_as_time(column) and (np.diff(values) >= 0).all():
        return True
    try:
        other = read_clock(table, column)
    except DataError:
        return False
    if len(other.columns) > 1 or (is_named_as_time(column) and _is_clock(other, named=True)):
        return True
    if clock is None or not clock.step or not _is_clock(other, named=False):
        return False
    # A ramp is as steady as a clock, but only a clock runs at the pace of another, in some unit.
    thousands = np.log10(other.step / clock.step) / 3
    return bool(abs(thousands - round(thousands)) < 0.01)


def counts_rows(values: Array) -> bool:
    """Whether whole numbers go up by one from row to row, but for lost rows and new starts."""
    return (
        len(values) > 2
        and np.array_equal(values, values.round())
        and bool(np.mean(np.diff(values) == 1) >= 1 - _RESTARTING)
    )


def advances(clock: Clock) -> bool:
    """Whether a clock is fine enough to tell the rows apart. Topics that share a table may share a time."""
    return bool(np.mean(np.diff(clock.known) != 0) > _RESTARTING)


def _is_named(clock: Clock, table: Table) -> bool:
    first = clock.columns[0]
    return clock.fixed or first.name == table.clock or is_named_as_time(first)


def _is_clock(clock: Clock, named: bool) -> bool:
    steps = np.diff(clock.known)
    moves = steps[steps != 0]
    if not len(moves):
        return False
    back = np.mean(moves < 0)
    if named:
        return bool(back <= _RESTARTING or back == 1)  # a table may have its newest row first
    if back > _RESTARTING or np.mean(steps > 0) < _ADVANCING or counts_rows(clock.known):
        return False
    return _has_steady_pace(steps[steps > 0])


def _has_steady_pace(steps: Array) -> bool:
    """Whether steps differ only by jitter. Those of a position that keeps rising follow the speed."""
    steps = steps[steps <= _GAP * np.median(steps)]
    if np.std(steps) <= _STEADY * np.mean(steps):
        return True
    if len(steps) < 3 * _WINDOW:
        return False
    sums = np.convolve(steps, np.ones(_WINDOW), "valid")
    # Independent steps give a ratio of 1, and jitter about a steady clock less.
    return bool(np.var(sums) <= 1.5 * _WINDOW * np.var(steps))
