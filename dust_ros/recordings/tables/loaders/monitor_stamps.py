"""The time stamps that a serial monitor puts before a board's lines, as in ``13:53:20.050 -> 0.5,12``."""

import re
from dataclasses import replace

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.tables.dates import dates_to_seconds
from dust_ros.recordings.tables.loaders.text_layout import sample
from dust_ros.recordings.tables.table import Column, Table

MONITOR_TIME = "monitor time"
"""The column that holds the monitor's time stamps."""
_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?(\d\d?:\d\d:\d\d(?:[.,:]\d+)?)"
_STAMP = re.compile(rf"\s*(?:{_TIME} ?-?>|\[{_TIME}\]|{_TIME}(?= +[A-Za-z]\w* ?[:=])) ?")
"""A time before an arrow, in square brackets, or before a label. Each form has one group, for the time of day."""
_LONGEST_DELAY = 0.25
"""Seconds for which a monitor may keep lines before it stamps them."""
_USUAL_QUANTILE = 0.95
"""The pace and the jitter are estimated up to this quantile, so that a few pauses do not count."""
_PAUSE_IN_JITTERS = 2
"""An interval is a pause if it is off the pace by so many times the jitter, and by half the pace."""

Stamps = dict[int, str]
"""The time of day of each line, by the line's number from 1."""


def split_off_stamps(lines: list[str]) -> tuple[list[str], Stamps]:
    """The lines without the monitor's time stamps, and those stamps. Unless most lines have one, there are none."""
    samples = [line for line in sample(lines) if line]
    if sum(bool(_STAMP.match(line)) for line in samples) <= len(samples) / 2:
        return lines, {}
    stamps = {}
    bare_lines = []
    for number, line in enumerate(lines, 1):
        if stamp := _STAMP.match(line):
            stamps[number] = stamp[1] or stamp[2] or stamp[3]
            bare_lines.append(line[stamp.end() :])
        else:
            bare_lines.append("")  # it has lost its start, so its cells cannot be trusted
    return bare_lines, stamps


def with_stamps(table: Table, stamps: Stamps) -> Table:
    """The table with the times of its rows as one more column, which is its clock."""
    lines = table.columns[0].lines
    origin, times = dates_to_seconds([stamps[line] for line in lines], lines, MONITOR_TIME)
    has_sample = np.any([column.filled for column in table.columns], axis=0)
    times[has_sample] = _without_jitter(times[has_sample], np.flatnonzero(has_sample))
    times[~has_sample] = np.nan
    clock = Column(MONITOR_TIME, origin + times, unit="s")
    return replace(table, columns=[*table.columns, clock], clock=MONITOR_TIME)


def _without_jitter(times: Array, rows: Array) -> Array:
    """The times at which a board printed its rows at a steady pace, from those at which they arrived in bursts.

    This is least squares with one slope, and an intercept for each stretch between pauses and lost rows. With the
    means taken within each stretch, the time ``t`` of the row ``k`` becomes::

        mean(t) + slope (k - mean(k)),    slope = sum((k - mean(k)) (t - mean(t))) / sum((k - mean(k))^2)

    If that does not explain the stamps, the board had no steady pace, and they stay as they are.
    """
    if len(times) < 3:
        return times
    stretch = _stretch_of_each_row(times, rows)

    def stretch_mean(values: Array) -> Array:
        return (np.bincount(stretch, values) / np.bincount(stretch))[stretch]

    mean_times = stretch_mean(times)
    centred_rows = rows - stretch_mean(rows)
    if not centred_rows.any():
        return times
    fitted = mean_times + centred_rows * (centred_rows @ (times - mean_times)) / (centred_rows @ centred_rows)
    return fitted if np.abs(fitted - times).max() <= _LONGEST_DELAY else times


def _stretch_of_each_row(times: Array, rows: Array) -> Array:
    """For each row, how many pauses and lost rows came before it."""
    intervals = np.diff(times)
    pace = float(np.mean(np.clip(intervals, 0, np.quantile(intervals, _USUAL_QUANTILE))))
    deviations = np.abs(intervals - pace)
    jitter = float(np.quantile(deviations, _USUAL_QUANTILE))
    is_pause = deviations > max(pace / 2, _PAUSE_IN_JITTERS * jitter)
    skips_rows = np.diff(rows) > 1
    return np.r_[0, np.cumsum(is_pause | skips_rows)]
