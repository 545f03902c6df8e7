"""Tells clocks and counters from signals, where no project names the time column.

A clock rises at a steady pace, whatever it is called. A column that is named as a time need only rise.
"""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.cells import are_whole
from dust_ros.recordings.tables.column_names import split_unit, uncommented, unit_of, words
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.time_column import SECONDS, Clock, labelled_unit, read_clock
from dust_ros.recordings.tables.units import standard_unit

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "stamp", "date", "datetime", "elapsed", "clock", "epoch"}
_TIME_WORDS |= {"uptime", "ts", "tout", "zeit", "tempo", "temps", "tiempo", "utc"}
_LEAST_VALUES = 3
"""It takes two steps to see a pace."""
_LEAST_RISING_SHARE = 0.7
"""A clock without a telling name rises on at least this share of the rows. A command that only rises holds still."""
_MOST_RESTART_SHARE = 0.25
"""A clock goes back on at most this share of its steps, which allows for episodes of five rows."""
_LEAST_CHANGING_SHARE = 0.25
"""A clock tells the rows apart if it changes on more than this share. Topics that share a table may share a time."""
_GAP_STEPS = 5
"""A step of more than so many usual ones is a gap, which says nothing about the pace."""
_STEADY_VARIATION = 0.01
"""Steps whose standard deviation is below this share of their mean are a clock's, whatever their pattern."""
_WINDOW = 10
"""Over so many rows, a clock's jitter evens out, while a change in the speed of a wheel adds up."""
_LEAST_WINDOWS = 3
"""With fewer, the variance of the sums over a window says too little."""
_MOST_VARIANCE_RATIO = 1.5
"""Independent steps give a variance ratio of 1, and jitter about a steady clock less. The rest is room for chance."""
_SAME_PACE = 0.01
"""Two paces differ only in their unit if their ratio is a power of 1000, to within this much in the exponent (7%)."""


def is_named_as_time(column: Column) -> bool:
    """Whether a column's name or unit says that it holds times. ``T`` is a temperature at least as often."""
    stem, _ = split_unit(column.name)
    name = uncommented(stem)
    if name == "t" or not _TIME_WORDS.isdisjoint(words(name)) or standard_unit(unit_of(column)) in SECONDS:
        return True
    # A unit at the end of a name counts in millis and t_us, but not in speed_rad_s and pwm_us.
    return labelled_unit(column) is not None and words(name)[:-1] in ([], ["t"])


def find_clocks(table: Table) -> list[Clock]:
    """The columns that behave as clocks, the likeliest first. A count of the rows is not one, unless it is so named."""
    clocks: list[Clock] = []
    for column in table.columns:
        if any(column in clock.columns for clock in clocks) or not (column.holds_dates or column.is_numeric):
            continue
        try:
            clock = read_clock(table, column)
        except DataError:
            continue
        is_clock = _runs_one_way(clock) if _is_declared_as_time(clock, table) else _rises_steadily(clock)
        if is_clock:
            clocks.append(clock)
    # The sort is stable. So a monitor's stamps, which are the last column, come after the board's own clock.
    return sorted(clocks, key=lambda clock: (not _is_declared_as_time(clock, table), counts_rows(clock.known)))


def is_clock_or_counter(column: Column, main_clock: Clock | None, table: Table) -> bool:
    """Whether a numeric column is one more clock or a counter, and so not a signal.

    Args:
        column: The column.
        main_clock: The table's best clock, if it has one.
        table: The table.
    """
    values = column.finite_numbers
    if len(values) < _LEAST_VALUES:
        return False
    is_named = is_named_as_time(column)
    if counts_rows(values) or (is_named and (np.diff(values) >= 0).all()):
        return True
    try:
        clock = read_clock(table, column)
    except DataError:
        return False
    if len(clock.columns) > 1 or (is_named and _runs_one_way(clock)):
        return True
    if main_clock is None or not main_clock.step or not _rises_steadily(clock):
        return False
    # A ramp is as steady as a clock, but only a clock runs at the pace of another, in some unit.
    power_of_1000 = np.log10(clock.step / main_clock.step) / 3
    return bool(abs(power_of_1000 - round(power_of_1000)) < _SAME_PACE)


def counts_rows(values: Array) -> bool:
    """Whether whole numbers go up by one from row to row, but for lost rows and new starts."""
    if len(values) < _LEAST_VALUES or not are_whole(values):
        return False
    return bool(np.mean(np.diff(values) == 1) >= 1 - _MOST_RESTART_SHARE)


def resolves_rows(clock: Clock) -> bool:
    """Whether a clock is fine enough to tell the rows apart, as one of whole seconds usually is not."""
    return bool(np.mean(np.diff(clock.known) != 0) > _LEAST_CHANGING_SHARE)


def _is_declared_as_time(clock: Clock, table: Table) -> bool:
    """Whether its cells, the table's format or its name say that it holds times."""
    return clock.has_fixed_unit or clock.name == table.clock or is_named_as_time(clock.columns[0])


def _runs_one_way(clock: Clock) -> bool:
    """Whether a clock seldom goes back, or always does, as in a table with its newest row first."""
    steps = np.diff(clock.known)
    if not steps.any():
        return False
    falling = _falling_share(steps)
    return falling <= _MOST_RESTART_SHARE or falling == 1


def _rises_steadily(clock: Clock) -> bool:
    """Whether a column behaves as a clock so clearly that it needs no name."""
    steps = np.diff(clock.known)
    if not steps.any() or _falling_share(steps) > _MOST_RESTART_SHARE:
        return False
    if np.mean(steps > 0) < _LEAST_RISING_SHARE or counts_rows(clock.known):
        return False
    return _has_steady_pace(steps[steps > 0])


def _falling_share(steps: Array) -> float:
    """The share of the steps that are negative, among those that are not zero."""
    return float(np.mean(steps[steps != 0] < 0))


def _has_steady_pace(steps: Array) -> bool:
    """Whether positive steps differ only by jitter. Those of a position that keeps rising follow the speed.

    This is a variance ratio test. Over windows of w steps, ``var(sum of w steps) / (w var(step))`` is well above 1 if
    neighbouring steps are positively correlated, as those of a smooth motion are.
    """
    steps = steps[steps <= _GAP_STEPS * np.median(steps)]
    if np.std(steps) <= _STEADY_VARIATION * np.mean(steps):
        return True
    if len(steps) < _LEAST_WINDOWS * _WINDOW:
        return False
    sums = np.convolve(steps, np.ones(_WINDOW), "valid")
    return bool(np.var(sums) <= _MOST_VARIANCE_RATIO * _WINDOW * np.var(steps))
