"""Gathers the tables of the first log among some files, where there is no project to say what is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.tables.clock_detection import find_clocks, is_clock_or_counter, resolves_rows
from dust_ros.recordings.tables.file_names import name_words, topic_names
from dust_ros.recordings.tables.folder import Folder, TableFile
from dust_ros.recordings.tables.formats import load_tables
from dust_ros.recordings.tables.table import Table

_COMMAND_WORDS = {"cmd", "command", "commands", "setpoint"}
_LEAST_SHARED_TIME = 0.8
"""With no date to go by, two files are of one log only if they share this much of their time."""


@dataclass(frozen=True)
class LogPart:
    """A table of a log, and the ``topic`` by which a signal picks it, if it needs one."""

    table: Table
    topic: str | None = None


def first_log(paths: Sequence[Path]) -> list[LogPart]:
    """The tables of the first file, or of it and the files beside it that hold the other topics of its log.

    Raises:
        DataError: The first file cannot be read.
    """
    first = _load(paths[0])
    if len(first.tables) > 1:
        return _parts_of_file(first.tables)
    by_itself = [LogPart(first.tables[0])]
    if first.clock is None:
        return by_itself

    neighbours = _load_neighbours(first.path, paths[1:])
    folder = Folder([first, *neighbours])
    members = [first]
    for file in neighbours:
        if _is_another_topic(file, members, folder):
            members.append(file)
    if len(members) == 1:
        return by_itself

    topics = topic_names([file.path for file in members], ulog=all(map(folder.is_ulog_export, members)))
    topics_tell_files_apart = len(set(map(name_words, topics)) - {()}) == len(topics)
    if not topics_tell_files_apart:
        return by_itself
    return [LogPart(file.tables[0], topic) for file, topic in zip(members, topics, strict=True)]


def _load(path: Path) -> TableFile:
    tables = load_tables(path)
    clock = next(filter(resolves_rows, find_clocks(tables[0])), None)
    return TableFile(path, tables, clock)


def _load_neighbours(first: Path, paths: Sequence[Path]) -> list[TableFile]:
    """The files of one table each that lie beside the first, other than that one in another format."""
    files = []
    for path in paths:
        if path.parent == first.parent and path.stem != first.stem:
            try:
                files.append(_load(path))
            except DataError:
                continue  # reading the data for a project says why
    return [file for file in files if len(file.tables) == 1]


def _parts_of_file(tables: Sequence[Table]) -> list[LogPart]:
    """All tables of a file; but of sheets or structs that are runs of one experiment, only the longest."""
    if not all(table.independent for table in tables):
        return [LogPart(table, table.topics[0] if table.by_topic else None) for table in tables]
    longest = max(tables, key=len)
    others = [table for table in tables if table is not longest and find_clocks(table)]
    if not others or not find_clocks(longest) or any(_are_repeated_runs(longest, table) for table in others):
        return [LogPart(longest)]
    return [LogPart(table, table.topics[0]) for table in [longest, *others]]


def _is_another_topic(file: TableFile, members: list[TableFile], folder: Folder) -> bool:
    """Whether a file is of the same log as the ``members``, and adds something to them."""
    first = members[0]
    table = file.tables[0]
    if folder.why_apart(first, file):
        return False
    if folder.surely_one_log(first, file):
        return folder.is_ulog_export(file) or not any(_is_excerpt(member.tables[0], table) for member in members)
    overlap = folder.overlap(first, file)
    if overlap.shared < _LEAST_SHARED_TIME * overlap.total or any(folder.why_apart(member, file) for member in members):
        return False
    return not any(_are_repeated_runs(member.tables[0], table) for member in members)


def _moving_signals(table: Table) -> set[str]:
    """The names of the numeric columns that move and are not clocks."""
    clock = next(iter(find_clocks(table)), None)
    names = set()
    for column in table.columns:
        if not column.is_numeric or (clock and column in clock.columns) or is_clock_or_counter(column, clock, table):
            continue
        values = column.finite_numbers
        if len(values) and np.ptp(values) > 0:
            names.add(column.name)
    return names


def _are_repeated_runs(first: Table, second: Table) -> bool:
    """Whether two tables could be recordings of the same signals.

    Two topics of one type share their columns' names too. So tables of one signal each are not taken for runs, nor are
    two of which only one is named as a command.
    """
    if _is_named_as_command(first) != _is_named_as_command(second):
        return False
    one = _moving_signals(first)
    other = _moving_signals(second)
    return max(len(one), len(other)) > 1 and not one.isdisjoint(other)


def _is_named_as_command(table: Table) -> bool:
    return not _COMMAND_WORDS.isdisjoint(name_words(table.title))


def _is_excerpt(first: Table, second: Table) -> bool:
    """Whether either table is an excerpt of the other, going by the values of the signals that they share."""
    shared = _moving_signals(first) & _moving_signals(second)
    if not shared or first.header != second.header:
        return False
    return all(
        np.isin(one.numbers, other.numbers).all() or np.isin(other.numbers, one.numbers).all()
        for one, other in zip(first.columns, second.columns, strict=True)
        if one.name in shared
    )
