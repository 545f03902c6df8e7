"""Judges whether two files of a folder are of one log, by their names and their clocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dust_ros.recordings.tables.file_names import (
    Words,
    differ_in_number,
    log_names,
    looks_like_ulog_export,
    name_words,
)
from dust_ros.recordings.tables.table import Table
from dust_ros.recordings.tables.time_column import SECONDS, Clock
from dust_ros.recordings.tables.time_units import units_of


@dataclass(frozen=True, eq=False)
class TableFile:
    """A file's tables, and the clock of the first if it has one."""

    path: Path
    tables: Sequence[Table]
    clock: Clock | None

    @property
    def header(self) -> tuple[str, ...]:
        """The names of its first table's columns."""
        return self.tables[0].header

    @cached_property
    def on_wall_clock(self) -> bool:
        """Whether its times are dates, which tell one log from another."""
        return self.clock is not None and self.clock.date_unit is not None


class Overlap(NamedTuple):
    """How the times of two files overlap.

    Attributes:
        shared: The seconds for which both were being written; negative for a gap between them.
        total: The seconds from the earlier start to the later end.
    """

    shared: float
    total: float


class Folder:
    """The table files of one folder.

    Args:
        files: The files.
        period: The project's period in seconds, if there is a project.
        time_unit: ``recording.time_unit``.
    """

    def __init__(self, files: Sequence[TableFile], period: float | None = None, time_unit: str = "auto") -> None:
        self.files = files
        self._period = period
        self._time_unit = time_unit
        self._log_names = log_names({file.path: file.header for file in files if file.clock is not None})
        self._ulog_exports = _find_ulog_exports(files)

    def is_ulog_export(self, file: TableFile) -> bool:
        """Whether ``ulog2csv`` wrote the file."""
        return file in self._ulog_exports

    def surely_one_log(self, first: TableFile, second: TableFile) -> bool:
        """Whether two files were written at the same time of day, or by one call of ``ulog2csv``."""
        are_exports = self.is_ulog_export(first) and self.is_ulog_export(second)
        return (are_exports or first.on_wall_clock) and self.why_apart(first, second) is None

    def why_apart(self, first: TableFile, second: TableFile, names_differ: bool | None = None) -> str | None:
        """Why two files are not of one log; None if they may be.

        Args:
            first: A file.
            second: Another.
            names_differ: Whether their names are those of different logs, if the project's topics tell that.
        """
        if first is second:
            return None
        if first.clock is None or second.clock is None:
            return "files are joined on time, which needs recording.time_column in each"
        if names_differ is None:
            dates_decide = first.on_wall_clock and second.on_wall_clock
            names_differ = not dates_decide and self._names_differ(first, second)
        if names_differ:
            return "their names are those of different logs"
        if self.overlap(first, second).shared < 0:
            return "their times do not overlap"
        return None

    def overlap(self, first: TableFile, second: TableFile) -> Overlap:
        """How the times of two files with clocks overlap."""
        clocks = [file.clock for file in (first, second) if file.clock is not None]
        units = units_of(clocks, self._period, self._time_unit)
        starts = [clock.start * SECONDS[unit] for clock, unit in zip(clocks, units, strict=True)]
        ends = [clock.end * SECONDS[unit] for clock, unit in zip(clocks, units, strict=True)]
        return Overlap(shared=min(ends) - max(starts), total=max(ends) - min(starts))

    def _names_differ(self, first: TableFile, second: TableFile) -> bool:
        """Whether two files are named after different logs, by a word that recurs in the folder or by a number."""
        if first.path in self._log_names and second.path in self._log_names:
            return self._log_names[first.path] != self._log_names[second.path]
        one = name_words(first.path.stem)
        other = name_words(second.path.stem)
        if self.is_ulog_export(first) and self.is_ulog_export(second):
            # The log's name comes first. Numbers at the end belong to the topic or count its instances.
            one = _without_last_numbers(one)
            other = _without_last_numbers(other)
            return one[:1] != other[:1] or differ_in_number(one, other)
        return differ_in_number(one, other) or differ_in_number(one[::-1], other[::-1])


def _find_ulog_exports(files: Sequence[TableFile]) -> set[TableFile]:
    """The files that ``ulog2csv`` wrote. Runs numbered from 0 are named like those, so it takes several topics."""
    exports = [file for file in files if looks_like_ulog_export(file.path, file.header)]
    has_first_instance = any(file.path.stem.endswith("_0") for file in exports)
    has_several_topics = len({file.header for file in exports}) > 1 or _one_name_extends_another(exports)
    return set(exports) if has_first_instance and has_several_topics else set()


def _one_name_extends_another(files: Sequence[TableFile]) -> bool:
    """Whether one name is another with more words, as a topic's and its set point's are."""
    names = {_without_last_numbers(name_words(file.path.stem)) for file in files}
    return any(name[:length] in names for name in names for length in range(len(name)))


def _without_last_numbers(name: Words) -> Words:
    while name and name[-1].isdecimal():
        name = name[:-1]
    return name
