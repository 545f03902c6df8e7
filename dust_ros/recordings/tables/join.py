"""Finds the logs among the files of a folder: for each, the file and the column of every signal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

from dust_ros.errors import DataError
from dust_ros.project import Project, Signal
from dust_ros.recordings.tables.file_names import Label, label_of, name_words
from dust_ros.recordings.tables.folder import Folder, TableFile
from dust_ros.recordings.tables.locate import Location, locate_signals, search, tables_of
from dust_ros.recordings.tables.table import Table
from dust_ros.recordings.tables.time_column import Clock, find_clock

Log = list[Location]
"""The column of each of the project's signals."""


@dataclass
class Logs:
    """What became of each file.

    Attributes:
        found: The logs that hold every signal.
        failures: For each file that is of none of them, why. Those that hold most signals come first.
        spare: For each file that is another topic of such a log, but has the name of a signal, why it was not used.
    """

    found: list[Log] = field(default_factory=list)
    failures: dict[Path, str] = field(default_factory=dict)
    spare: dict[Path, str] = field(default_factory=dict)


def logs_in_file(tables: Sequence[Table], project: Project) -> list[Log]:
    """The logs in one file: each sheet or struct that holds every signal, or else all its tables together.

    Raises:
        DataError: The file does not hold every signal.
    """
    signals = project.signals
    logs = []
    if len(tables) > 1 and not any(tables_of(signal, tables) for signal in signals):
        complete = [t for t in tables if t.independent and all(search(signal, [t]) for signal in signals)]
        logs = [locate_signals(signals, [table]) for table in complete]
    return logs or [locate_signals(signals, tables)]


def logs_in_files(files: Sequence[Sequence[Table]], project: Project) -> Logs:
    """The logs among files that may each hold only some of the signals.

    Args:
        files: The tables of each file.
        project: The project.
    """
    return _Join(files, project).logs()


class _Join:
    def __init__(self, files: Sequence[Sequence[Table]], project: Project) -> None:
        self._project = project
        self._signals = project.signals
        loaded = [TableFile(tables[0].path, tables, self._clock(tables[0])) for tables in files]
        self._folder = Folder(loaded, project.period, project.recording.time_unit)
        self._files = loaded
        self._labels: dict[TableFile, Label] = {}
        self._tables = {file: list(file.tables) for file in loaded}
        self._name_by_topic()
        everything = [table for tables in self._tables.values() for table in tables]
        self._named = {signal: set(tables_of(signal, everything)) for signal in self._signals}
        self._holds = {file: [signal for signal in self._signals if self._has(file, signal)] for file in loaded}

    def logs(self) -> Logs:
        result = Logs()
        alone = {file: logs for file in self._files if (logs := self._alone(file, result))}
        parts = [file for file in self._files if file not in alone]
        joined: dict[frozenset[TableFile], Log] = {}
        for file in parts:
            if self._holds[file] and not any(file in members for members in joined):
                try:
                    members, log = self._join(file, parts)
                    joined[members] = log
                except DataError as error:
                    result.failures[file.path] = str(error)
        self._drop_logs_that_share_a_file(joined, result)
        used = {file for members in joined for file in members}
        for file in self._files:
            mate = next((other for other in self._files if other in used and self._may_join(file, other)), None)
            if file in alone and not (mate and self._is_other_topic(file, mate)):
                result.found += alone[file]
            elif mate:
                result.failures.pop(file.path, None)
                if file not in used and (file in alone or self._holds[file]):
                    result.spare[file.path] = f"It is not needed, or is not of the same log as {mate.path.name}."
        result.found += joined.values()
        held = {file.path: len(self._holds[file]) for file in self._files}
        result.failures = dict(sorted(result.failures.items(), key=lambda failure: -held[failure[0]]))
        return result

    def _clock(self, table: Table) -> Clock | None:
        try:
            return find_clock(table, self._project.recording)
        except DataError:
            return None

    def _name_by_topic(self) -> None:
        """Give each file's table the longest of the project's topics that its name holds."""
        topics = sorted({s.topic for s in self._signals if s.topic}, key=lambda t: (-len(name_words(t)), t))
        claims = {}
        for file in self._files:
            ulog = self._folder.is_ulog_export(file)
            if ulog:
                self._tables[file] = [replace(table, by_topic=True) for table in file.tables]
            labels = ((topic, label_of(file.path, topic, ulog=ulog)) for topic in topics)
            if len(file.tables) == 1 and (claim := next(((t, label) for t, label in labels if label), None)):
                claims[file] = claim
        for file, (topic, label) in claims.items():
            if not any(topic == other and label.extends(shorter) for other, shorter in claims.values()):
                self._labels[file] = label
                spellings = [other for other in topics if name_words(other) == name_words(topic)]
                self._tables[file] = [replace(self._tables[file][0], topics=(file.path.name, *spellings))]

    def _has(self, file: TableFile, signal: Signal) -> bool:
        """Whether a signal may be read from a file. If its topic names some files, no other will do."""
        tables = self._tables[file]
        allowed = [table for table in tables if table in self._named[signal]] if self._named[signal] else tables
        return bool(search(signal, allowed))

    def _alone(self, file: TableFile, result: Logs) -> list[Log]:
        """The logs in a file that holds every signal, unless some signal's topic names another file that has it."""
        try:
            logs = logs_in_file(self._tables[file], self._project)
        except DataError as error:
            result.failures[file.path] = str(error)
            return []
        if self._folder.is_ulog_export(file) or self._is_part(file):
            result.failures[file.path] = "It is not of the topics that the project names."
            return []
        return logs

    def _is_part(self, file: TableFile) -> bool:
        """Whether a file with a column for every signal is only one topic, since some signal's topic is elsewhere."""
        others = [other for other in self._files if other is not file]
        elsewhere = [signal for signal in self._signals if signal not in self._holds[file]]
        rivals = [other for other in others if any(signal in self._holds[other] for signal in elsewhere)]
        if not rivals or file in self._labels:
            return bool(rivals)
        mates = [other for other in others if not self._why_apart(file, other)]
        is_needed = any(all(signal not in self._holds[mate] for mate in mates) for signal in self._holds[file])
        return is_needed and not set(rivals).isdisjoint(mates)

    def _join(self, anchor: TableFile, parts: list[TableFile]) -> tuple[frozenset[TableFile], Log]:
        """The log that a file belongs to."""
        members = [file for file in parts if self._holds[file] and not self._why_apart(anchor, file)]
        for signal in self._signals:
            holders = [file for file in parts if signal in self._holds[file]]
            if holders and not set(holders) & set(members):
                raise DataError(
                    f"There is no column for {signal.name}. {holders[0].path.name} has one, but is not joined to this "
                    f"file: {self._why_apart(anchor, holders[0])}. To join files, give each signal the topic that "
                    "names its file, and give each log a folder of its own."
                )
        if not all(any(signal in self._holds[file] for file in members) for signal in self._signals):
            members = [file for file in parts if not self._why_apart(anchor, file)]  # so that the error lists them all
        log = locate_signals(self._signals, [table for file in members for table in self._tables[file]])
        used = [file for file in members if any(location.table.path == file.path for location in log)]
        for first, second in combinations(used, 2):
            if reason := self._why_apart(first, second):
                raise DataError(f"{first.path.name} and {second.path.name} are not joined: {reason}.")
        return frozenset(used), log

    def _drop_logs_that_share_a_file(self, joined: dict[frozenset[TableFile], Log], result: Logs) -> None:
        counts = Counter(file for members in joined for file in members)
        for shared in (file for file, count in counts.items() if count > 1):
            rivals = [members for members in joined if shared in members]
            others = ", ".join(sorted({file.path.name for members in rivals for file in members} - {shared.path.name}))
            for members in rivals:
                del joined[members]
                for file in members:
                    result.failures[file.path] = (
                        f"{shared.path.name} could be joined to several of {others}. Give each signal the topic "
                        "that names its file, and give each log a folder of its own."
                    )

    def _is_other_topic(self, file: TableFile, mate: TableFile) -> bool:
        """Whether a file that seems to hold every signal only has the same names as a log's own files."""
        by_column = any(signal.column and self._named[signal] for signal in self._signals)
        return by_column or self._folder.surely_one_log(file, mate)

    def _may_join(self, first: TableFile, second: TableFile) -> bool:
        return self._folder.why_apart(first, second) is None or self._why_apart(first, second) is None

    def _why_apart(self, first: TableFile, second: TableFile) -> str | None:
        return self._folder.why_apart(first, second, self._labelled_apart)

    def _labelled_apart(self, first: TableFile, second: TableFile) -> bool | None:
        if first in self._labels and second in self._labels:
            return self._labels[first] != self._labels[second]
        for labelled, other in ((first, second), (second, first)):
            if labelled in self._labels and not self._labels[labelled].fits(name_words(other.path.stem)):
                return True
        return None
