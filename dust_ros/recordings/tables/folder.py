"""Judges whether two files of a folder are of one log, by their names and their clocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dust_ros.recordings.tables.file_names import differ_in_number, is_ulog_export, log_names, name_words
from dust_ros.recordings.tables.table import Table
from dust_ros.recordings.tables.time_column import SECONDS, Clock, units_of


@dataclass(frozen=True, eq=False)
class TableFile:
    """A file's tables, and the clock of the first if it has one."""

    path: Path
    tables: Sequence[Table]
    clock: Clock | None

    @cached_property
    def on_wall_clock(self) -> bool:
        """Whether its times are dates, which tell one log from another."""
        return self.clock is not None and self.clock.unix_unit is not None


class Folder:
    """The table files of one folder.

    Args:
        files: The files.
        period: The project's, if there is one.
        time_unit: ``recording.time_unit``.
    """

    def __init__(self, files: Sequence[TableFile], period: float | None = None, time_unit: str = "auto") -> None:
        self.files = files
        self._period = period
        self._time_unit = time_unit
        headers = {file.path: file.tables[0].header for file in files if file.clock is not None}
        self._logs = log_names(headers)
        # Runs numbered from 0 are named like that too. So it takes several kinds of file, or the rule is not used.
        exports = [file for file in files if is_ulog_export(file.path, file.tables[0].header)]
        kinds = {file.tables[0].header for file in exports}
        first_instances = any(file.path.stem.endswith("_0") for file in exports)
        self._exports = set(exports) if first_instances and (len(kinds) > 1 or _differ_in_words(exports)) else set()

    def is_ulog_export(self, file: TableFile) -> bool:
        """Whether ``ulog2csv`` wrote the file."""
        return file in self._exports

    def surely_one_log(self, first: TableFile, second: TableFile) -> bool:
        """Whether two files were written at the same time of day, or by one call of ``ulog2csv``."""
        exported = self.is_ulog_export(first) and self.is_ulog_export(second)
        return (exported or first.on_wall_clock) and self.why_apart(first, second) is None

    def why_apart(
        self,
        first: TableFile,
        second: TableFile,
        named_apart: Callable[[TableFile, TableFile], bool | None] | None = None,
    ) -> str | None:
        """Why two files are not of one log; None if they may be.

        Args:
            first: A file.
            second: Another.
            named_apart: What the project's topics say of their names, or None where they say nothing.
        """
        if first is second:
            return None
        if first.clock is None or second.clock is None:
            return "files are joined on time, which needs recording.time_column in each"
        apart = named_apart(first, second) if named_apart else None
        if apart is None:
            apart = not (first.on_wall_clock and second.on_wall_clock) and self._named_apart(first, second)
        if apart:
            return "their names are those of different logs"
        if self.overlap(first, second)[0] < 0:
            return "their times do not overlap"
        return None

    def overlap(self, first: TableFile, second: TableFile) -> tuple[float, float]:
        """For how many seconds both files were being written, which is negative for a gap, and either of them."""
        clocks = [file.clock for file in (first, second) if file.clock is not None]
        units = units_of(clocks, self._period, self._time_unit)
        starts = [clock.span[0] * SECONDS[unit] for clock, unit in zip(clocks, units, strict=True)]
        ends = [clock.span[1] * SECONDS[unit] for clock, unit in zip(clocks, units, strict=True)]
        return min(ends) - max(starts), max(ends) - min(starts)

    def _named_apart(self, first: TableFile, second: TableFile) -> bool:
        if first.path in self._logs and second.path in self._logs:
            return self._logs[first.path] != self._logs[second.path]
        one = name_words(first.path.stem)
        other = name_words(second.path.stem)
        if self.is_ulog_export(first) and self.is_ulog_export(second):
            # Numbers at the end are instances, and those that end a topic's name are followed by nothing else.
            one = _without_last_numbers(one)
            other = _without_last_numbers(other)
            return one[:1] != other[:1] or differ_in_number(one, other)
        return differ_in_number(one, other) or differ_in_number(one[::-1], other[::-1])


def _differ_in_words(files: Sequence[TableFile]) -> bool:
    """Whether one name is another with more words, as a topic's and its set point's are."""
    names = {_without_last_numbers(name_words(file.path.stem)) for file in files}
    return any(name[:length] in names for name in names for length in range(len(name)))


def _without_last_numbers(name: tuple[str, ...]) -> tuple[str, ...]:
    while name and name[-1].isdecimal():
        name = name[:-1]
    return name
