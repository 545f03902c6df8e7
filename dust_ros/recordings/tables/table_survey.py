"""Lists the numeric signals of tables."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.survey import RecordedSignal, Survey
from dust_ros.recordings.tables.cells import is_numeric
from dust_ros.recordings.tables.clock_detection import advances, counts_rows, find_clocks, keeps_time
from dust_ros.recordings.tables.column_names import split_unit, unit_of
from dust_ros.recordings.tables.episodes import episode_rows, guess_episode_column, is_named_as_episode
from dust_ros.recordings.tables.first_log import Part, first_log
from dust_ros.recordings.tables.locate import find
from dust_ros.recordings.tables.log_sampling import Rows, between_restarts
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.time_column import SECONDS, Clock, in_seconds, units_of
from dust_ros.recordings.traces import Trace

_EPISODE_GAP = 100
"""Intervals between two episodes on the survey's clock, so that no lag or step reaches across."""
_LONGEST_NAME = 200
"""Longer text in a header is no name that a project could use."""


@np.errstate(invalid="ignore", over="ignore")  # a cell may be infinite
def survey_tables(paths: Sequence[Path]) -> Survey:
    """The signals of the first recording among these tables. Files that are joined on time count as one.

    Args:
        paths: Table files, as ``find_recordings`` lists them.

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
        survey = _survey(parts)
        if sum(len(np.unique(candidate.values)) > 1 for candidate in survey.candidates) > 1:
            survey.notes += [f"Left out {path.name}: {error}" for path, error in failures.items()]
            return survey
        surveys.append(survey)  # a list of parameters, perhaps, with the recording still to come
        remaining = [path for path in remaining if all(path != part.table.path for part in parts)]
    if not surveys:
        raise next(iter(failures.values()), DataError("No recordings were given."))
    return surveys[0]


@dataclass(frozen=True, eq=False)
class _Timeline:
    """The rows of a table that have a time, in the order of the survey's clock, and those times."""

    rows: Array
    times: Array


def _survey(parts: list[Part]) -> Survey:
    survey = Survey()
    tables = [part.table for part in parts]
    files = list(dict.fromkeys(table.path.name for table in tables))
    if len(files) > 1:
        survey.notes.append(f"These files are joined on time, as one log: {', '.join(files)}.")
    remarks = (text for table in tables for text in (*table.notes, *table.hints, *table.warnings))
    survey.notes += dict.fromkeys(map(_sentence, remarks))
    clocks = _choose_clocks(tables, survey)
    if clocks:
        parts = [part for part in parts if part.table in clocks]
        times = _times(clocks, survey)
    else:
        parts = [part for part in parts if len(part.table) == len(tables[0])]
        times = {part.table: np.arange(len(part.table), dtype=float) for part in parts}
        survey.has_clock = False
    episodes, episode_columns = _episodes(times, survey)
    timelines = _one_after_another(times, episodes)
    all_tables = [part.table for part in parts]
    for part in parts:
        table = part.table
        clock = clocks.get(table)
        for column in table.columns:
            if column in episode_columns or (clock and column in clock.columns):
                continue
            if _is_signal(column, table, clock, survey) and (keys := _keys(part, column, all_tables)):
                origin = column.name if part.topic is None else f"{part.topic}/{column.name}"
                survey.candidates.append(RecordedSignal(keys, origin, _trace(column, timelines[table])))
    _make_names_unique(survey.candidates)
    return survey


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def _choose_clocks(tables: list[Table], survey: Survey) -> dict[Table, Clock]:
    """The clock of each table that has one, under as few names as possible."""
    every = {table: find_clocks(table) for table in tables}
    found = {table: list(filter(advances, clocks)) for table, clocks in every.items()}
    votes = Counter(clocks[0].columns[0].name for clocks in found.values() if clocks)
    chosen: dict[Table, Clock] = {}
    names: list[str] = []
    for name, _ in votes.most_common():
        own = {t: c for t, clocks in found.items() for c in clocks if c.columns[0].name == name and t not in chosen}
        spellings = {_spelling(table, clock.columns[0], [table]) for table, clock in own.items()}
        if own and None not in spellings and not any(name in table.header for table in chosen):
            chosen |= own
            names += sorted(map(str, spellings))
    if chosen:
        survey.recording["time_column"] = names[0] if len(names) == 1 else names
        return {table: chosen[table] for table in tables if table in chosen}
    for clock in every[tables[0]][:1]:
        (unit,) = units_of([clock], None)
        survey.notes.append(
            f"The times in {clock.columns[0].name} are too coarse to use. On average, the rows are "
            f"{clock.duration * SECONDS[unit] / (len(clock.known) - 1):.3g} s apart."
        )
    return {}


def _times(clocks: dict[Table, Clock], survey: Survey) -> dict[Table, Array]:
    units = units_of(list(clocks.values()), None)
    guessed = [
        (clock, unit)
        for clock, unit in zip(clocks.values(), units, strict=True)
        if not clock.unit and not clock.unix_unit
    ]
    if guessed:
        clock, unit = max(guessed, key=lambda guess: len(guess[0].known))
        interval = clock.step * SECONDS[unit]
        survey.notes.append(
            f"The unit of the time column {clock.columns[0].name} is a guess: {unit}, which puts its rows "
            f"{interval:.3g} s apart. If that is wrong, set recording.time_unit and the period."
        )
        if len(set(units)) == 1 and (unit != "s" or interval > 1):  # the reader would guess anew, from the period
            survey.recording["time_unit"] = unit
    return dict(zip(clocks, in_seconds(list(clocks.values()), units), strict=True))


def _episodes(times: dict[Table, Array], survey: Survey) -> tuple[dict[Table, Rows], list[Column]]:
    """The rows of each episode of each table, and the columns that number them."""
    by_clock = {table: between_restarts(own) for table, own in times.items()}
    columns = {}
    for table, episodes in by_clock.items():
        restarts = np.array([rows[0] for rows in episodes.values() if len(rows)][1:], dtype=int)
        counters = [c.numbers for c in table.columns if c.is_numeric and counts_rows(c.numbers)]
        for counter in counters:
            if not len(restarts):
                restarts = np.flatnonzero(np.diff(counter) < 0) + 1
        if (column := guess_episode_column(table, restarts)) is not None:
            columns[table] = column
    names = {_spelling(table, column, [table]) for table, column in columns.items()}
    if len(columns) < len(times) or len(names) > 1 or None in names:
        return by_clock, list(columns.values())
    survey.recording["episode_column"] = names.pop()
    return {table: episode_rows(column) for table, column in columns.items()}, list(columns.values())


def _one_after_another(times: dict[Table, Array], episodes: dict[Table, Rows]) -> dict[Table, _Timeline]:
    """Lay the episodes on one clock that starts at zero, with a gap between them."""
    longest = max(times.values(), key=len)
    steps = np.abs(np.diff(longest))
    gap = _EPISODE_GAP * (float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0)
    rows: dict[Table, list[Array]] = {table: [] for table in times}
    laid: dict[Table, list[Array]] = {table: [] for table in times}
    keys: dict[Hashable, None] = dict.fromkeys(key for own in episodes.values() for key in own)
    start = 0.0
    for key in keys:
        timed = {t: own[key][np.isfinite(times[t][own[key]])] for t, own in episodes.items() if key in own}
        moments = np.concatenate([times[table][own] for table, own in timed.items()])
        if not len(moments):
            continue
        for table, own in timed.items():
            own = own[np.argsort(times[table][own], kind="stable")]
            rows[table].append(own)
            laid[table].append(times[table][own] - moments.min() + start)
        start += np.ptp(moments) + gap
    return {table: _Timeline(np.concatenate(rows[table]), np.concatenate(laid[table])) for table in times}


def _is_signal(column: Column, table: Table, clock: Clock | None, survey: Survey) -> bool:
    if column.holds_dates:
        return False
    try:
        values = column.numbers[np.isfinite(column.numbers)]
    except DataError as error:
        if 2 * sum(is_numeric(str(cell)) for cell in column.cells) > len(column):
            survey.notes.append(str(error))
        return False
    numbers_episodes = is_named_as_episode(column) and not (values % 1).any()
    return bool(len(values)) and not numbers_episodes and not keeps_time(column, clock, table)


def _spelling(table: Table, column: Column, tables: Sequence[Table]) -> str | None:
    """A name by which the reader finds this column and no other among the tables."""
    qualified = [f"{topic}/{column.name}" for topic in table.topics]
    spaced = " ".join(column.name.split())  # a project file has no line breaks or no-break spaces in a name
    names = [name for name in (column.name, spaced) if name.isprintable()] + list(column.aliases)
    for name in [*names, *qualified]:
        usable = name and name == name.strip() and len(name) <= _LONGEST_NAME
        if usable and [location.column for location in find(name, tables)] == [column]:
            return name
    return None


def _keys(part: Part, column: Column, tables: Sequence[Table]) -> dict[str, Any] | None:
    """A signal's entry in a project file; None if no name finds exactly its column."""
    spelling = _spelling(part.table, column, tables if part.topic is None else [part.table])
    if spelling is None:
        return None
    keys: dict[str, Any] = {"name": f"column_{spelling}" if spelling.isdecimal() else split_unit(spelling)[0]}
    if part.topic is not None:
        keys["topic"] = part.topic
    keys["column"] = spelling
    if (unit := unit_of(column)) and len(unit) <= _LONGEST_NAME:
        keys["unit"] = unit
    return keys


def _make_names_unique(candidates: list[RecordedSignal]) -> None:
    """Lengthen the names that several share, and drop each ``column`` that only repeats a name."""
    counts = Counter(candidate.keys["name"] for candidate in candidates)
    taken = {name for name, count in counts.items() if count == 1}
    for candidate in candidates:
        keys = candidate.keys
        if counts[keys["name"]] > 1:
            name = f"{keys['topic']}/{keys['column']}" if "topic" in keys else keys["column"]
            while name in taken:
                name += "_"
            taken.add(name)
            keys["name"] = name
        if keys["column"] == keys["name"]:
            del keys["column"]


def _trace(column: Column, timeline: _Timeline) -> Trace:
    values = column.numbers[timeline.rows]
    return Trace(timeline.times, values, timeline.times)[np.isfinite(values)]
