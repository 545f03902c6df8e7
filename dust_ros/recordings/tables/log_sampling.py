"""Turns the located columns of one log into a recording."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.project import Project, Signal
from dust_ros.recordings.align import align
from dust_ros.recordings.episode import Recording
from dust_ros.recordings.tables.clock_detection import advances, counts_rows, find_clocks, is_named_as_time
from dust_ros.recordings.tables.column_names import Match
from dust_ros.recordings.tables.episodes import default_episode_column, episode_rows
from dust_ros.recordings.tables.loaders.serial import MONITOR_TIME
from dust_ros.recordings.tables.locate import Location, find_setting, is_off_topic, no_column, unit_warning
from dust_ros.recordings.tables.table import Table
from dust_ros.recordings.tables.time_column import SECONDS, Clock, find_clock, in_seconds, units_of
from dust_ros.recordings.traces import Trace, Traces

_NEAR_THE_PERIOD = 0.1
"""Rows that are within this share of a period apart are one for each period."""
_RESTART = 10
"""A clock that goes back by more than so many intervals has restarted. Less is a message that came late."""
_MANY_ROWS = 20
"""So many rows within one period are a fault of the clock more likely than a recording that was cut short."""

Rows = dict[Hashable, Array]
"""The rows of each episode of a table."""


def sample_log(locations: Sequence[Location], project: Project, source: str) -> Recording:
    """Align the signals of one log, episode by episode.

    Args:
        locations: The column of each of the project's signals.
        project: The project.
        source: What messages call the log.

    Raises:
        DataError: The rows cannot be timed, a cell is no number, or the tables do not overlap in time.
    """
    tables = list(dict.fromkeys(location.table for location in locations))
    remarks = _remarks(locations, tables, project.signals)
    times, timed = _times(tables, locations, project, remarks)
    episodes = _episodes(tables, times, locations, project, remarks)
    samples: dict[Location, Array] = {}
    for table in tables:
        own = [location for location in locations if location.table is table]
        samples |= _samples(own, times[table], timed)
    for signal, location in zip(project.signals, locations, strict=True):
        if not samples[location].any():
            raise DataError(f"The column {location.column.name}, for {signal.name}, is empty.")
    keys = [key for key in episodes[tables[0]] if all(key in rows for rows in episodes.values())]
    if not keys:
        raise DataError("Its tables have no episode in common. Check recording.episode_column.")
    if len(keys) > 1:
        remarks.notes.append(f"{len(keys)} episodes")
    parts = []
    for key in keys:
        traces = []
        for location in locations:
            rows = episodes[location.table][key]
            traces.append(_trace(location, times[location.table], rows[samples[location][rows]], len(tables) > 1))
        # What the project skips at the start and the end of a recording is not skipped again in every episode.
        start = project.recording.start * (key == keys[0])
        end = project.recording.end * (key == keys[-1])
        settings = replace(project, recording=replace(project.recording, start=start, end=end))
        parts.append(align(replace(remarks, signals=traces), settings, source))
    return replace(
        parts[0],
        episodes=tuple(episode for part in parts for episode in part.episodes),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        command_spikes=tuple(spike for part in parts for spike in part.command_spikes),
    )


def between_restarts(times: Array) -> Rows:
    """The rows between the restarts of a clock. A single time that is far out of line is no restart."""
    rows = np.flatnonzero(np.isfinite(times))
    if is_newest_first(times[rows]):
        return {0: rows}
    known = times[rows]
    steps = np.diff(known)
    interval = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    back = np.flatnonzero((steps < -_RESTART * interval) | ((steps < 0) & (known[1:] <= known[:1]))) + 1
    stays_back = known[np.minimum(back + 1, len(known) - 1)] <= known[back - 1]
    was_ahead = known[np.maximum(back - 2, 0)] >= known[back]
    return dict(enumerate(np.split(rows, back[stays_back & was_ahead])))


def is_newest_first(times: Array) -> bool:
    """Whether the rows run backwards in time."""
    return len(times) > 1 and bool(np.mean(np.diff(times) < 0) > 0.9)


def _remarks(locations: Sequence[Location], tables: list[Table], signals: Sequence[Signal]) -> Traces:
    """Traces without signals, which collect the notes and the warnings."""
    remarks = Traces(notes=[f"{sum(map(len, tables))} rows"])
    remarks.notes += dict.fromkeys(note for table in tables for note in table.notes)
    several_files = len({table.path for table in tables}) > 1
    for table in tables:
        prefix = f"in {table.path.name}, " if several_files else ""
        remarks.warnings += [prefix + text for text in table.warnings if prefix + text not in remarks.warnings]
    named = any(signal.topic and not is_off_topic(signal, at) for signal, at in zip(signals, locations, strict=True))
    for signal, location in zip(signals, locations, strict=True):
        column = location.column
        if several_files:
            remarks.notes.append(f"{signal.name} from {column.name} in {location.table.path.name}")
        elif location.fit > Match.ALIAS:
            remarks.notes.append(f"{signal.name} from {column.name}")
        if warning := unit_warning(signal, column):
            remarks.warnings.append(warning)
        if len(location.wanted) == 1 and location.wanted == column.name.swapcase() != column.name:
            remarks.warnings.append(f"{signal.name} was read from the column {column.name}, whose case differs")
        if named and (several_files or signal.column) and is_off_topic(signal, location):
            remarks.warnings.append(
                f"no table is named after {signal.topic}, so {signal.name} was read from {location.table.path.name}"
            )
    return remarks


def _times(
    tables: list[Table], locations: Sequence[Location], project: Project, remarks: Traces
) -> tuple[dict[Table, Array], bool]:
    """The time of each row of each table in seconds, and whether a clock gave them."""
    settings = project.recording
    found = [find_clock(table, settings) for table in tables]
    clocks = [clock for clock in found if clock is not None]
    if len(clocks) < len(tables):
        if len({(table.path, len(table)) for table in tables}) > 1:
            raise DataError(
                f"The signals are in {' and '.join(table.title for table in tables)}, which can only be joined on "
                "time. Set recording.time_column."
            )
        remarks.warnings += _unused_clock(tables[0], locations, project.period)
        return {table: np.arange(len(table)) * project.period for table in tables}, False
    _require_no_signal_is_a_clock(clocks, locations, project.signals)
    units = units_of(clocks, project.period, settings.time_unit)
    times = in_seconds(clocks, units)
    _require_time_to_pass(clocks, units, project.period)
    if untimed := sum(int(np.isnan(own).sum()) for own in times):
        remarks.warnings.append(f"{untimed} row(s) have no time, and were dropped")
    if set(units) != {"s"}:
        remarks.notes.append(f"times taken to be in {' and '.join(dict.fromkeys(units))} (recording.time_unit)")
    if not settings.time_columns and tables[0].clock == MONITOR_TIME and len(tables) == 1:
        pace = clocks[0].step / project.period
        if abs(pace - 1) <= _NEAR_THE_PERIOD:
            times = [times[0] / pace]
    _require_overlap(tables, times, remarks)
    return dict(zip(tables, times, strict=True)), True


def _unused_clock(table: Table, locations: Sequence[Location], period: float) -> list[str]:
    """A warning if the rows are taken to be a period apart, although a column of times says otherwise."""
    used = [location.column for location in locations]
    suspects = [c for c in table.columns if c not in used and (is_named_as_time(c) or c.name in ("1", "2"))]
    for clock in find_clocks(replace(table, columns=suspects))[:1]:
        pace = clock.step if advances(clock) else clock.duration / len(clock.known)
        units = [unit] if (unit := clock.unit or clock.unix_unit) else set(SECONDS) - {"days"}
        fits = any(abs(pace * SECONDS[unit] / period - 1) <= _NEAR_THE_PERIOD for unit in units)
        if not fits and (clock.unit or not counts_rows(clock.known)):
            return [
                f"the rows are taken to be one period apart, but the column {clock.columns[0].name} advances by "
                f"{pace:.3g} {clock.unit or 'units'} a row; set recording.time_column"
            ]
    return []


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
    clock, unit = max(zip(clocks, units, strict=True), key=lambda pair: pair[0].duration * SECONDS[pair[1]])
    seconds = clock.duration * SECONDS[unit]
    if seconds < period and len(clock.known) >= _MANY_ROWS:
        raise DataError(
            f"Too few samples: read in {unit}, the {len(clock.known)} times in the column {clock.columns[0].name} span "
            f"{seconds:.3g} s, which is less than the period of {period:g} s. Check recording.time_unit, and that the "
            "times were saved with all their digits."
        )


def _require_overlap(tables: list[Table], times: list[Array], remarks: Traces) -> None:
    # A command that was sent once, or whose topic ended early, is still in force, so only the start of each counts.
    starts = [float(np.nanmin(own)) for own in times]
    ends = [float(np.nanmax(own)) for own in times]
    late = int(np.argmax(starts))
    if starts[late] > ends[0]:
        raise DataError(
            f"{tables[late].title} starts {starts[late] - ends[0]:.3g} s after {tables[0].title} ends. "
            "Tables are joined only if they are of one log, on one clock."
        )
    shortest = min(end - start for start, end in zip(starts, ends, strict=True))
    if min(ends) - max(starts) < shortest / 2:
        remarks.warnings.append("its tables overlap for less than half of their time; check that they are of one log")


def _episodes(
    tables: list[Table], times: dict[Table, Array], locations: Sequence[Location], project: Project, remarks: Traces
) -> dict[Table, Rows]:
    """The rows of each episode of each table."""
    name = project.recording.episode_column
    columns = {}
    for table in tables:
        column = find_setting("recording.episode_column", name, table) if name else default_episode_column(table)
        if column is None and name:
            raise no_column(name, "recording.episode_column", [table])
        if column is not None and (name or all(column is not location.column for location in locations)):
            columns[table] = column
    if len(columns) == len(tables):
        return {table: episode_rows(column) for table, column in columns.items()}
    if len(tables) == 1:  # alignment finds the restarts, from the order of the rows
        return {table: {0: np.arange(len(table))} for table in tables}
    episodes = {table: between_restarts(times[table]) for table in tables}
    restarts = [len(episodes[table]) - 1 for table in tables]
    if len(set(restarts)) > 1:
        counts = ", ".join(f"{count} time(s) in {table.title}" for table, count in zip(tables, restarts, strict=True))
        raise DataError(f"The clock jumps back {counts}, so the parts cannot be paired. Split the log at the jumps.")
    if restarts[0]:
        remarks.warnings.append(f"the clock jumps back {restarts[0]} time(s); the parts are separate episodes")
    return episodes


def _samples(locations: list[Location], times: Array, timed: bool) -> dict[Location, Array]:
    """Which rows of one table are samples of each of its signals."""
    filled = np.array([location.column.filled for location in locations])
    sparse = filled.all(axis=0).mean() < 0.5  # a row for each message: a blank is no sample, not a lost one
    if sparse and not timed and filled.any(axis=1).all():
        raise DataError("Most rows lack some signal, so the rows cannot be one per period. Set recording.time_column.")
    samples = {}
    for location, present in zip(locations, filled, strict=True):
        skips_blanks = sparse or (timed and location.column.is_occasional)
        samples[location] = np.isfinite(times) & (present | (not skips_blanks))
    return samples


def _trace(location: Location, times: Array, rows: Array, joined: bool) -> Trace:
    """Within one table the rows give the order of recording. Across tables only the times can."""
    values = location.column.numbers
    if joined:
        rows = rows[np.argsort(times[rows], kind="stable")]
        return Trace(times[rows], values[rows], times[rows])
    if is_newest_first(times[rows]):
        return Trace(times[rows], values[rows], -rows.astype(float))[::-1]
    return Trace(times[rows], values[rows], rows.astype(float))
