"""Gathers the tables of the first log among some files, where there is no project to say what is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.tables.clock_detection import advances, find_clocks, keeps_time
from dust_ros.recordings.tables.file_names import name_words, topic_names
from dust_ros.recordings.tables.folder import Folder, TableFile
from dust_ros.recordings.tables.formats import load_tables
from dust_ros.recordings.tables.table import Table

_COMMAND_WORDS = {"cmd", "command", "commands", "setpoint"}
_SAME_SPAN = 0.8
"""With no date to go by, two files are of one log only if they share this much of their time."""


@dataclass(frozen=True)
class Part:
    """A table of a log, and the ``topic`` by which a signal picks it, if it needs one."""

    table: Table
    topic: str | None = None


def first_log(paths: Sequence[Path]) -> list[Part]:
    """The tables of the first file, or of it and the files beside it that hold the other topics of its log.

    Raises:
        DataError: The first file cannot be read.
    """
    first = _load(paths[0])
    if len(first.tables) > 1:
        return _parts_of_file(first.tables)
    files = [first]
    for path in paths[1:] if first.clock else ():
        if path.parent == first.path.parent and path.stem != first.path.stem:
            try:
                files.append(_load(path))
            except DataError:
                continue  # reading the data for a project says why
    folder = Folder([file for file in files if len(file.tables) == 1])
    members = [first]
    for file in folder.files[1:]:
        if _is_another_topic(file, members, folder):
            members.append(file)
    if len(members) == 1:
        return [Part(first.tables[0])]
    topics = topic_names([file.path for file in members], ulog=all(map(folder.is_ulog_export, members)))
    if len(set(map(name_words, topics)) - {()}) < len(topics):
        return [Part(first.tables[0])]
    return [Part(file.tables[0], topic) for file, topic in zip(members, topics, strict=True)]


def _load(path: Path) -> TableFile:
    tables = load_tables(path)
    return TableFile(path, tables, next(filter(advances, find_clocks(tables[0])), None))


def _parts_of_file(tables: Sequence[Table]) -> list[Part]:
    """All tables of a file; but of sheets or structs that are runs of one experiment, only the longest."""
    if not all(table.independent for table in tables):
        return [Part(table, table.topics[0] if table.by_topic else None) for table in tables]
    longest = max(tables, key=len)
    others = [table for table in tables if table is not longest and find_clocks(table)]
    if not find_clocks(longest) or any(_are_runs(longest, table) for table in others):
        return [Part(longest)]
    return [Part(table, table.topics[0] if others else None) for table in [longest, *others]]


def _is_another_topic(file: TableFile, members: list[TableFile], folder: Folder) -> bool:
    first = members[0]
    if folder.why_apart(first, file):
        return False
    if folder.surely_one_log(first, file):
        return folder.is_ulog_export(file) or not any(_is_copy(member.tables[0], file.tables[0]) for member in members)
    both, either = folder.overlap(first, file)
    if both < _SAME_SPAN * either or any(folder.why_apart(member, file) for member in members):
        return False
    return not any(_are_runs(member.tables[0], file.tables[0]) for member in members)


def _signals(table: Table) -> set[str]:
    """The names of the columns that move and are no clocks."""
    clock = next(iter(find_clocks(table)), None)
    names = set()
    for column in table.columns:
        if column.is_numeric and not (clock and column in clock.columns) and not keeps_time(column, clock, table):
            values = column.numbers[np.isfinite(column.numbers)]
            if len(values) and np.ptp(values) > 0:
                names.add(column.name)
    return names


def _are_runs(first: Table, second: Table) -> bool:
    """Whether two tables could be recordings of the same signals. Single signals, or a command's topic, are not."""
    if _is_named_as_command(first) != _is_named_as_command(second):
        return False
    one = _signals(first)
    other = _signals(second)
    return max(len(one), len(other)) > 1 and not one.isdisjoint(other)


def _is_named_as_command(table: Table) -> bool:
    return not _COMMAND_WORDS.isdisjoint(name_words(table.title))


def _is_copy(first: Table, second: Table) -> bool:
    """Whether one table is an excerpt of the other, going by a signal that they share."""
    shared = _signals(first) & _signals(second)
    if not shared or first.header != second.header:
        return False
    pairs = [(a.numbers, b.numbers) for a, b in zip(first.columns, second.columns, strict=True) if a.name in shared]
    return all(np.isin(one, other).all() or np.isin(other, one).all() for one, other in pairs)
