"""Lists the numeric signals of tables for ``dust-ros init``, with the keys by which a project would find them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.survey import RecordedSignal, Survey
from dust_ros.recordings.tables.cells import are_whole, is_numeric
from dust_ros.recordings.tables.clock_detection import counts_rows, find_clocks, is_clock_or_counter, resolves_rows
from dust_ros.recordings.tables.column_names import split_unit, unit_of
from dust_ros.recordings.tables.episodes import (
    EpisodeRows,
    guess_episode_column,
    is_named_as_episode,
    split_at_restarts,
    split_by_column,
)
from dust_ros.recordings.tables.first_log import LogPart, first_log
from dust_ros.recordings.tables.locate import find_name
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.time_column import SECONDS, Clock, median_of_positive
from dust_ros.recordings.tables.time_units import in_seconds, units_of
from dust_ros.recordings.traces import Trace

_EPISODE_GAP = 100
"""Intervals between two episodes on the survey's clock, so that no lag or step reaches across."""
_LONGEST_NAME = 200
"""Longer text in a header is not a name that a project could use."""


@dataclass(frozen=True, eq=False)
class _Timeline:
    """The rows of a table that have a time, in the order of the survey's clock, and those times."""

    rows: Array
    times: Array

    def trace(self, column: Column) -> Trace:
        """The finite samples of one of the table's columns."""
        values = column.numbers[self.rows]
        return Trace(self.times, values, order=self.times)[np.isfinite(values)]


@np.errstate(invalid="ignore", over="ignore")  # a cell may be infinite
def survey_tables(paths: Sequence[Path]) -> Survey:
    """List the signals of the first recording among some tables. Files that are joined on time count as one.

    Args:
        paths: Table files, as ``find_recordings`` lists them.

    Returns:
        The survey of the first log in which at least two signals move, or else that of the first log.

    Raises:
        DataError: None of the files can be read. The message is about the first.
    """
    remaining = list(paths)
    surveys = []
    failures: dict[Path, DataError] = {}
    while remaining:
        try:
            parts = first_log(remaining)
        except DataError as error:
            failures[remaining.pop(0)] = error
            continue
        survey = _survey_log(parts)
        moving = [signal for signal in survey.candidates if len(np.unique(signal.values)) > 1]
        if len(moving) > 1:
            survey.notes += [f"Left out {path.name}: {error}" for path, error in failures.items()]
            return survey
        surveys.append(survey)  # a list of parameters, perhaps, with the recording still to come
        remaining = [path for path in remaining if all(path != part.table.path for part in parts)]
    if not surveys:
        raise next(iter(failures.values()), DataError("No recordings were given."))
    return surveys[0]


def _survey_log(parts: list[LogPart]) -> Survey:
    """The survey of one log. Each step adds its notes and its keys of the ``recording`` section."""
    tables = [part.table for part in parts]
    survey = Survey(notes=_loading_notes(tables))
    clocks = _choose_clocks(tables, survey)
    if clocks:
        times = _times_in_seconds(clocks, survey)
    else:  # only tables of one length can share their rows
        survey.has_clock = False
        times = {table: np.arange(len(table), dtype=float) for table in tables if len(table) == len(tables[0])}
    episodes, episode_columns = _find_episodes(times, survey)
    timelines = _lay_end_to_end(times, episodes)

    for part in parts:
        table = part.table
        if table not in times:
            continue
        clock = clocks.get(table)
        for column in table.columns:
            is_used = column in episode_columns or (clock and column in clock.columns)
            if is_used or not _is_signal(column, table, clock, survey):
                continue
            if keys := _project_keys(part, column, list(times)):
                origin = column.name if part.topic is None else f"{part.topic}/{column.name}"
                survey.candidates.append(RecordedSignal(keys, origin, timelines[table].trace(column)))
    _make_names_unique(survey.candidates)
    return survey


def _loading_notes(tables: list[Table]) -> list[str]:
    """Which files are joined, and all that their loaders had to say, as sentences."""
    files = list(dict.fromkeys(table.path.name for table in tables))
    notes = [f"These files are joined on time, as one log: {', '.join(files)}."] if len(files) > 1 else []
    remarks = [text for table in tables for text in (*table.notes, *table.hints, *table.warnings)]
    notes += dict.fromkeys(f"{text[:1].upper()}{text[1:].rstrip('.')}." for text in remarks)
    return notes


def _choose_clocks(tables: list[Table], survey: Survey) -> dict[Table, Clock]:
    """The clock of each table that has one, under as few names as possible."""
    all_clocks = {table: find_clocks(table) for table in tables}
    usable = {table: list(filter(resolves_rows, clocks)) for table, clocks in all_clocks.items()}
    votes = Counter(clocks[0].name for clocks in usable.values() if clocks)
    chosen: dict[Table, Clock] = {}
    time_columns: list[str] = []
    for name, _ in votes.most_common():
        if any(name in table.header for table in chosen):  # the reader would find two time columns in that table
            continue
        remaining = [table for table in tables if table not in chosen]
        of_this_name = {table: clock for table in remaining for clock in usable[table] if clock.name == name}
        spellings = {_unique_name(table, clock.columns[0], [table]) for table, clock in of_this_name.items()}
        if None not in spellings:
            chosen |= of_this_name
            time_columns += sorted(map(str, spellings))

    if chosen:
        survey.recording["time_column"] = time_columns[0] if len(time_columns) == 1 else time_columns
    elif all_clocks[tables[0]]:
        survey.notes.append(_coarse_clock_note(all_clocks[tables[0]][0]))
    return {table: chosen[table] for table in tables if table in chosen}


def _coarse_clock_note(clock: Clock) -> str:
    (unit,) = units_of([clock], period=None)
    interval = clock.duration * SECONDS[unit] / (len(clock.known) - 1)
    return f"The times in {clock.name} are too coarse to use. On average, the rows are {interval:.3g} s apart."


def _times_in_seconds(clocks: dict[Table, Clock], survey: Survey) -> dict[Table, Array]:
    """The time of each row of each table. If a unit is a guess, the survey says so."""
    all_clocks = list(clocks.values())
    units = units_of(all_clocks, period=None)
    guessed = {clock: unit for clock, unit in zip(all_clocks, units, strict=True) if not clock.evident_unit}
    if guessed:
        longest = max(guessed, key=lambda clock: len(clock.known))
        unit = guessed[longest]
        interval = longest.step * SECONDS[unit]
        survey.notes.append(
            f"The unit of the time column {longest.name} is a guess: {unit}, which puts its rows "
            f"{interval:.3g} s apart. If that is wrong, set recording.time_unit and the period."
        )
        if len(set(units)) == 1 and (unit != "s" or interval > 1):  # the reader would guess anew, from the period
            survey.recording["time_unit"] = unit
    return dict(zip(clocks, in_seconds(all_clocks, units), strict=True))


def _find_episodes(times: dict[Table, Array], survey: Survey) -> tuple[dict[Table, EpisodeRows], list[Column]]:
    """The rows of each episode of each table, and the columns that number them.

    Such a column splits the tables only if each has one, under the same name. Otherwise the clocks' restarts do.
    """
    by_clock = {table: split_at_restarts(seconds) for table, seconds in times.items()}
    columns = {}
    for table, episodes in by_clock.items():
        column = guess_episode_column(table, _restart_rows(table, episodes))
        if column is not None:
            columns[table] = column
    names = {_unique_name(table, column, [table]) for table, column in columns.items()}
    if len(columns) < len(times) or len(names) > 1 or None in names:
        return by_clock, list(columns.values())
    survey.recording["episode_column"] = names.pop()
    return {table: split_by_column(column) for table, column in columns.items()}, list(columns.values())


def _restart_rows(table: Table, by_clock: EpisodeRows) -> Array:
    """The rows at which a table's clock starts again, or else those at which a count of its rows does."""
    first_rows = [rows[0] for rows in by_clock.values() if len(rows)]
    restarts = np.array(first_rows[1:], dtype=int)
    for column in table.columns:
        if not len(restarts) and column.is_numeric and counts_rows(column.numbers):
            restarts = np.flatnonzero(np.diff(column.numbers) < 0) + 1
    return restarts


def _lay_end_to_end(times: dict[Table, Array], episodes: dict[Table, EpisodeRows]) -> dict[Table, _Timeline]:
    """Lay the episodes on one clock that starts at zero, with a gap between them."""
    longest = max(times.values(), key=len)
    gap = _EPISODE_GAP * (median_of_positive(np.abs(np.diff(longest))) or 1.0)
    ordered_rows: dict[Table, list[Array]] = {table: [] for table in times}
    new_times: dict[Table, list[Array]] = {table: [] for table in times}
    start = 0.0
    for key in dict.fromkeys(key for of_table in episodes.values() for key in of_table):
        rows_of = {
            table: _timed_rows_in_order(of_table[key], times[table])
            for table, of_table in episodes.items()
            if key in of_table
        }
        episode_times = np.concatenate([times[table][rows] for table, rows in rows_of.items()])
        if not len(episode_times):
            continue
        for table, rows in rows_of.items():
            ordered_rows[table].append(rows)
            new_times[table].append(times[table][rows] - episode_times.min() + start)
        start += np.ptp(episode_times) + gap
    return {table: _Timeline(np.concatenate(ordered_rows[table]), np.concatenate(new_times[table])) for table in times}


def _timed_rows_in_order(rows: Array, times: Array) -> Array:
    rows = rows[np.isfinite(times[rows])]
    return rows[np.argsort(times[rows], kind="stable")]


def _is_signal(column: Column, table: Table, clock: Clock | None, survey: Survey) -> bool:
    """Whether a column holds numbers that are not times or counts. One that a few bad cells spoil gets a note."""
    if column.holds_dates:
        return False
    try:
        values = column.finite_numbers
    except DataError as error:
        if sum(is_numeric(str(cell)) for cell in column.cells) > len(column) / 2:
            survey.notes.append(str(error))
        return False
    numbers_episodes = is_named_as_episode(column) and are_whole(values)
    return bool(len(values)) and not numbers_episodes and not is_clock_or_counter(column, clock, table)


def _unique_name(table: Table, column: Column, tables: Sequence[Table]) -> str | None:
    """A name by which the reader finds this column and no other among the tables, if there is one."""
    with_plain_spaces = " ".join(column.name.split())  # a project file has no line breaks or no-break spaces in a name
    names = [name for name in (column.name, with_plain_spaces) if name.isprintable()]
    names += column.aliases
    names += [f"{topic}/{column.name}" for topic in table.topics]
    for name in names:
        is_usable = name and name == name.strip() and len(name) <= _LONGEST_NAME
        if is_usable and [location.column for location in find_name(name, tables)] == [column]:
            return name
    return None


def _project_keys(part: LogPart, column: Column, tables: Sequence[Table]) -> dict[str, str] | None:
    """A signal's entry in a project file; None if no name finds exactly its column."""
    name = _unique_name(part.table, column, tables if part.topic is None else [part.table])
    if name is None:
        return None
    stem, _ = split_unit(name)
    keys = {"name": f"column_{name}" if name.isdecimal() else stem}
    if part.topic is not None:
        keys["topic"] = part.topic
    keys["column"] = name
    unit = unit_of(column)
    if 0 < len(unit) <= _LONGEST_NAME:
        keys["unit"] = unit
    return keys


def _make_names_unique(signals: list[RecordedSignal]) -> None:
    """Lengthen the names that several share, and drop each ``column`` that only repeats a name."""
    counts = Counter(signal.keys["name"] for signal in signals)
    taken = {name for name, count in counts.items() if count == 1}
    for signal in signals:
        keys = signal.keys
        if counts[keys["name"]] > 1:
            name = f"{keys['topic']}/{keys['column']}" if "topic" in keys else keys["column"]
            while name in taken:
                name += "_"
            taken.add(name)
            keys["name"] = name
        if keys["column"] == keys["name"]:
            del keys["column"]
