"""Turns the located columns of one log into a recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.project import Project, Signal
from dust_ros.recordings.align import align
from dust_ros.recordings.episode import Recording
from dust_ros.recordings.tables.column_names import Match
from dust_ros.recordings.tables.episodes import (
    EpisodeRows,
    default_episode_column,
    is_newest_first,
    split_at_restarts,
    split_by_column,
)
from dust_ros.recordings.tables.locate import Location, find_setting, is_off_topic, no_column, unit_warning
from dust_ros.recordings.tables.row_times import RowTimes, time_rows
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.traces import Trace, Traces

_LEAST_COMPLETE_SHARE = 0.5
"""If a smaller share of the rows has every signal, the table has a row for each message, as PlotJuggler writes it."""


def sample_log(locations: Sequence[Location], project: Project, source: str) -> Recording:
    """Align the signals of one log, episode by episode.

    Args:
        locations: The column of each of the project's signals.
        project: The project.
        source: What messages call the log.

    Returns:
        The log's episodes at the project's period, with the notes and the warnings on how it was read.

    Raises:
        DataError: The rows cannot be timed, a cell is not a number, or the tables do not overlap in time.
    """
    tables = list(dict.fromkeys(location.table for location in locations))
    times = time_rows(tables, locations, project)
    episodes, episode_warnings = _split_into_episodes(times, locations, project)
    is_sample = _rows_with_samples(times, locations, project.signals)
    keys = [key for key in episodes[tables[0]] if all(key in of_table for of_table in episodes.values())]
    if not keys:
        raise DataError("Its tables have no episode in common. Check recording.episode_column.")

    notes = [*_reading_notes(tables, locations, project.signals), *times.notes]
    if len(keys) > 1:
        notes.append(f"{len(keys)} episodes")
    warnings = [*_reading_warnings(tables, locations, project.signals), *times.warnings, *episode_warnings]

    parts = []
    for key in keys:
        traces = []
        for location in locations:
            rows = episodes[location.table][key]
            rows = rows[is_sample[location][rows]]
            traces.append(_trace(location.column, times.seconds[location.table], rows, is_joined=len(tables) > 1))
        of_episode = _for_episode(project, is_first=key == keys[0], is_last=key == keys[-1])
        parts.append(align(Traces(signals=traces, notes=notes, warnings=warnings), of_episode, source))
    return replace(
        parts[0],
        episodes=tuple(episode for part in parts for episode in part.episodes),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        command_spikes=tuple(spike for part in parts for spike in part.command_spikes),
    )


def _for_episode(project: Project, *, is_first: bool, is_last: bool) -> Project:
    """What a project skips at the start and the end of a recording is not skipped again in every episode."""
    settings = project.recording
    start = settings.start if is_first else 0.0
    end = settings.end if is_last else 0.0
    return replace(project, recording=replace(settings, start=start, end=end))


def _are_several_files(tables: list[Table]) -> bool:
    return len({table.path for table in tables}) > 1


def _reading_notes(tables: list[Table], locations: Sequence[Location], signals: Sequence[Signal]) -> list[str]:
    """How the tables were read, and where each signal came from if that is not obvious."""
    notes = [f"{sum(map(len, tables))} rows"]
    notes += dict.fromkeys(note for table in tables for note in table.notes)
    for signal, location in zip(signals, locations, strict=True):
        if _are_several_files(tables):
            notes.append(f"{signal.name} from {location.column.name} in {location.table.path.name}")
        elif location.fit > Match.ALIAS:
            notes.append(f"{signal.name} from {location.column.name}")
    return notes


def _reading_warnings(tables: list[Table], locations: Sequence[Location], signals: Sequence[Signal]) -> list[str]:
    """What was left out of the tables, and each signal whose column may be the wrong one."""
    several_files = _are_several_files(tables)
    warnings: list[str] = []
    for table in tables:
        prefix = f"in {table.path.name}, " if several_files else ""
        warnings += [prefix + text for text in table.warnings if prefix + text not in warnings]

    located = list(zip(signals, locations, strict=True))
    topics_name_tables = any(signal.topic and not is_off_topic(signal, location) for signal, location in located)
    for signal, location in located:
        column = location.column
        if warning := unit_warning(signal, column):
            warnings.append(warning)
        if len(location.wanted) == 1 and location.wanted == column.name.swapcase() != column.name:  # such as v and V
            warnings.append(f"{signal.name} was read from the column {column.name}, whose case differs")
        if topics_name_tables and (several_files or signal.column) and is_off_topic(signal, location):
            warnings.append(
                f"no table is named after {signal.topic}, so {signal.name} was read from {location.table.path.name}"
            )
    return warnings


def _split_into_episodes(
    times: RowTimes, locations: Sequence[Location], project: Project
) -> tuple[dict[Table, EpisodeRows], list[str]]:
    """The rows of each episode of each table, and any warning about them."""
    tables = list(times.seconds)
    found = {table: _episode_column(table, locations, project.recording.episode_column) for table in tables}
    columns = {table: column for table, column in found.items() if column is not None}
    if len(columns) == len(tables):
        return {table: split_by_column(column) for table, column in columns.items()}, []
    if len(tables) == 1:  # alignment finds the restarts, from the order of the rows
        return {tables[0]: {0: np.arange(len(tables[0]))}}, []

    episodes = {table: split_at_restarts(times.seconds[table]) for table in tables}
    restarts = [len(episodes[table]) - 1 for table in tables]
    if len(set(restarts)) > 1:
        counts = ", ".join(f"{count} time(s) in {table.title}" for table, count in zip(tables, restarts, strict=True))
        raise DataError(f"The clock jumps back {counts}, so the parts cannot be paired. Split the log at the jumps.")
    warnings = [f"the clock jumps back {restarts[0]} time(s); the parts are separate episodes"] if restarts[0] else []
    return episodes, warnings


def _episode_column(table: Table, locations: Sequence[Location], name: str | None) -> Column | None:
    """The column of ``recording.episode_column``, or else the default one unless a signal is read from it."""
    if name:
        column = find_setting("recording.episode_column", name, table)
        if column is None:
            raise no_column(name, "recording.episode_column", [table])
        return column
    column = default_episode_column(table)
    return None if any(column is location.column for location in locations) else column


def _rows_with_samples(
    times: RowTimes, locations: Sequence[Location], signals: Sequence[Signal]
) -> dict[Location, Array]:
    """For each signal, which rows of its table are its samples. A blank among them is a sample that was lost."""
    is_sample = {}
    for table, seconds in times.seconds.items():
        in_table = [location for location in locations if location.table is table]
        filled = np.array([location.column.filled for location in in_table])
        has_a_row_per_message = filled.all(axis=0).mean() < _LEAST_COMPLETE_SHARE
        if has_a_row_per_message and not times.has_clock and filled.any(axis=1).all():
            raise DataError(
                "Most rows lack some signal, so the rows cannot be one per period. Set recording.time_column."
            )
        has_time = np.isfinite(seconds)
        for location, is_filled in zip(in_table, filled, strict=True):
            skips_blanks = has_a_row_per_message or (times.has_clock and location.column.is_occasional)
            is_sample[location] = has_time & is_filled if skips_blanks else has_time

    for signal, location in zip(signals, locations, strict=True):
        if not is_sample[location].any():
            raise DataError(f"The column {location.column.name}, for {signal.name}, is empty.")
    return is_sample


def _trace(column: Column, times: Array, rows: Array, *, is_joined: bool) -> Trace:
    """Some rows of a column. Within one table the rows give the order of recording. Across tables only times can."""
    values = column.numbers
    if is_joined:
        rows = rows[np.argsort(times[rows], kind="stable")]
        return Trace(times[rows], values[rows], order=times[rows])
    if is_newest_first(times[rows]):
        return Trace(times[rows], values[rows], order=-rows.astype(float))[::-1]
    return Trace(times[rows], values[rows], order=rows.astype(float))
