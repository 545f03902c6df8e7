"""Gives each row of a log's tables its time in seconds, and checks that those times make sense."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.project import Project, Signal
from dust_ros.recordings.tables.clock_detection import counts_rows, find_clocks, is_named_as_time, resolves_rows
from dust_ros.recordings.tables.loaders.monitor_stamps import MONITOR_TIME
from dust_ros.recordings.tables.locate import Location
from dust_ros.recordings.tables.table import Table
from dust_ros.recordings.tables.time_column import SECONDS, Clock, find_clock
from dust_ros.recordings.tables.time_units import in_seconds, units_of

_NEAR_THE_PERIOD = 0.1
"""Rows that are within this share of a period apart are one for each period."""
_MANY_ROWS = 20
"""So many rows within one period are a fault of the clock more likely than a recording that was cut short."""
_ECHOED_STAMP = ("1", "2")
"""The columns in which ``ros2 topic echo --csv`` prints a message's stamp."""


@dataclass(frozen=True, eq=False)
class RowTimes:
    """The times of a log's rows.

    Attributes:
        seconds: For each table, the time of each row, or NaN.
        has_clock: Whether a clock gave them. Otherwise the rows are taken to be one period apart.
        notes: What was guessed, as parts of a sentence.
        warnings: What looks wrong, likewise.
    """

    seconds: dict[Table, Array]
    has_clock: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def time_rows(tables: list[Table], locations: Sequence[Location], project: Project) -> RowTimes:
    """Time the rows by the tables' clocks, or else by the period.

    Args:
        tables: The tables of one log.
        locations: The column of each of the project's signals.
        project: The project.

    Raises:
        DataError: Several tables lack a common clock or do not overlap, a clock is also a signal, or no time passes.
    """
    settings = project.recording
    found = [find_clock(table, settings) for table in tables]
    clocks = [clock for clock in found if clock is not None]
    if len(clocks) < len(tables):
        return _one_row_per_period(tables, locations, project.period)

    _require_no_signal_is_a_clock(clocks, locations, project.signals)
    units = units_of(clocks, project.period, settings.time_unit)
    _require_time_to_pass(clocks, units, project.period)
    seconds = in_seconds(clocks, units)
    if not settings.time_columns and len(tables) == 1 and tables[0].clock == MONITOR_TIME:
        # The monitor's clock is not the board's. If they nearly agree, the board printed a row in each period.
        periods_per_row = clocks[0].step / project.period
        if abs(periods_per_row - 1) <= _NEAR_THE_PERIOD:
            seconds = [seconds[0] / periods_per_row]

    times = RowTimes(dict(zip(tables, seconds, strict=True)), has_clock=True)
    if set(units) != {"s"}:
        times.notes.append(f"times taken to be in {' and '.join(dict.fromkeys(units))} (recording.time_unit)")
    if untimed := sum(int(np.isnan(of_table).sum()) for of_table in seconds):
        times.warnings.append(f"{untimed} row(s) have no time, and were dropped")
    times.warnings.extend(_check_overlap(tables, seconds))
    return times


def _one_row_per_period(tables: list[Table], locations: Sequence[Location], period: float) -> RowTimes:
    """The times of tables without a clock. They must be of one file and equally long."""
    if len({(table.path, len(table)) for table in tables}) > 1:
        raise DataError(
            f"The signals are in {' and '.join(table.title for table in tables)}, which can only be joined on "
            "time. Set recording.time_column."
        )
    seconds = {table: np.arange(len(table)) * period for table in tables}
    return RowTimes(seconds, has_clock=False, warnings=_unused_clock_warnings(tables[0], locations, period))


def _unused_clock_warnings(table: Table, locations: Sequence[Location], period: float) -> list[str]:
    """A warning if the rows are taken to be a period apart, although a column of times says otherwise."""
    used = [location.column for location in locations]
    unused = [column for column in table.columns if column not in used]
    suspects = [column for column in unused if is_named_as_time(column) or column.name in _ECHOED_STAMP]
    clocks = find_clocks(replace(table, columns=suspects))
    if not clocks:
        return []
    clock = clocks[0]
    pace = clock.step if resolves_rows(clock) else clock.duration / len(clock.known)
    possible_units = {clock.evident_unit} if clock.evident_unit else set(SECONDS) - {"days"}
    agrees = any(abs(pace * SECONDS[unit] / period - 1) <= _NEAR_THE_PERIOD for unit in possible_units)
    if agrees or (not clock.unit and counts_rows(clock.known)):
        return []
    return [
        f"the rows are taken to be one period apart, but the column {clock.name} advances by "
        f"{pace:.3g} {clock.unit or 'units'} a row; set recording.time_column"
    ]


def _require_no_signal_is_a_clock(
    clocks: list[Clock], locations: Sequence[Location], signals: Sequence[Signal]
) -> None:
    """A temperature ``T`` must not be read from the time ``t``, nor the time from the temperature."""
    for signal, location in zip(signals, locations, strict=True):
        if any(location.column in clock.columns for clock in clocks):
            raise DataError(
                f"{signal.name} and the time would both be read from the column {location.column.name}. "
                "Give the signal its own column, or correct recording.time_column."
            )


def _require_time_to_pass(clocks: list[Clock], units: list[str], period: float) -> None:
    """Name the clock where its unit or its rounding, and not a short recording, leaves no step."""
    durations = [clock.duration * SECONDS[unit] for clock, unit in zip(clocks, units, strict=True)]
    longest = int(np.argmax(durations))
    clock = clocks[longest]
    if durations[longest] < period and len(clock.known) >= _MANY_ROWS:
        raise DataError(
            f"Too few samples: read in {units[longest]}, the {len(clock.known)} times in the column {clock.name} span "
            f"{durations[longest]:.3g} s, which is less than the period of {period:g} s. Check recording.time_unit, "
            "and that the times were saved with all their digits."
        )


def _check_overlap(tables: list[Table], seconds: list[Array]) -> list[str]:
    """Refuse a table that starts after the first has ended, and give a warning if they overlap only a little.

    One that ends early is not refused, since a command that was sent once is still in force.
    """
    starts = np.array([np.nanmin(times) for times in seconds])
    ends = np.array([np.nanmax(times) for times in seconds])
    latest = int(starts.argmax())
    if starts[latest] > ends[0]:
        raise DataError(
            f"{tables[latest].title} starts {starts[latest] - ends[0]:.3g} s after {tables[0].title} ends. "
            "Tables are joined only if they are of one log, on one clock."
        )
    overlap = ends.min() - starts.max()
    if overlap < (ends - starts).min() / 2:
        return ["its tables overlap for less than half of their time; check that they are of one log"]
    return []
