"""Finds the logs among the files of a folder: for each, the file and the column of every signal.

A file that holds every signal is a log by itself. The others are joined, if ``Folder`` finds nothing to keep them
apart. Where it is not clear which files belong together, none are joined, since signals from two logs give a false
model.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

from dust_ros.errors import DataError
from dust_ros.project import Project, Signal
from dust_ros.recordings.tables.file_names import Label, label_of, name_words
from dust_ros.recordings.tables.folder import Folder, TableFile
from dust_ros.recordings.tables.locate import Location, find_signal, locate_signals, tables_of_topic
from dust_ros.recordings.tables.table import Table
from dust_ros.recordings.tables.time_column import Clock, find_clock

Log = list[Location]
"""The column of each of the project's signals."""
_JoinedLogs = dict[frozenset[TableFile], Log]
"""Logs, each under the files that it is read from."""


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
    """Find the logs in one file.

    Args:
        tables: The file's tables.
        project: Says which signals are wanted.

    Returns:
        A log for each sheet or struct that holds every signal, or else one of all the tables together.

    Raises:
        DataError: The file does not hold every signal.
    """
    signals = project.signals
    if len(tables) > 1 and not any(tables_of_topic(signal, tables) for signal in signals):
        independent = [table for table in tables if table.independent]
        complete = [table for table in independent if all(find_signal(signal, [table]) for signal in signals)]
        if complete:
            return [locate_signals(signals, [table]) for table in complete]
    return [locate_signals(signals, tables)]


def logs_in_files(files: Sequence[Sequence[Table]], project: Project) -> Logs:
    """Find the logs among files that may each hold only some of the signals.

    Args:
        files: The tables of each file.
        project: Says which signals are wanted, and how the files are timed.

    Returns:
        The logs, and why each file that is of none was not used.
    """
    return _Joiner(files, project).logs()


class _Joiner:
    """Sorts the files of one folder into logs."""

    def __init__(self, files: Sequence[Sequence[Table]], project: Project) -> None:
        self._project = project
        self._signals = project.signals
        self._files = [TableFile(tables[0].path, tables, _clock_or_none(tables[0], project)) for tables in files]
        self._folder = Folder(self._files, project.period, project.recording.time_unit)
        self._result = Logs()

        # A file whose name holds one of the project's topics stands for that topic. The rest of its name is its label.
        topics = {signal.topic for signal in self._signals if signal.topic}
        self._topics = sorted(topics, key=lambda topic: (-len(name_words(topic)), topic))  # the longest first
        named = self._files_named_after_topics()
        self._labels = {file: label for file, (_, label) in named.items()}
        self._tables = {file: self._marked_tables(file) for file in self._files}
        for file, (topic, _) in named.items():
            spellings = [other for other in self._topics if name_words(other) == name_words(topic)]
            self._tables[file] = [replace(self._tables[file][0], topics=(file.path.name, *spellings))]

        all_tables = self._tables_in(self._files)
        self._tables_of_topic = {signal: set(tables_of_topic(signal, all_tables)) for signal in self._signals}
        self._signals_in = {file: self._find_signals_in(file) for file in self._files}

    def logs(self) -> Logs:
        """Take the files that are logs by themselves, join the others, and account for those that are left."""
        result = self._result
        complete = {file: logs for file in self._files if (logs := self._logs_by_itself(file))}
        joined = self._join_all([file for file in self._files if file not in complete])

        used = [file for file in self._files if any(file in members for members in joined)]
        for file in self._files:
            companion = next((other for other in used if self._may_be_one_log(file, other)), None)
            if file in complete and not (companion and self._is_other_topic(file, companion)):
                result.found += complete[file]
            elif companion:  # it is of a log that was read, so nothing has failed
                result.failures.pop(file.path, None)
                if file not in used and (file in complete or self._signals_in[file]):
                    result.spare[file.path] = f"It is not needed, or is not of the same log as {companion.path.name}."
        result.found += joined.values()

        signal_counts = {file.path: len(self._signals_in[file]) for file in self._files}
        most_signals_first = sorted(result.failures, key=lambda path: -signal_counts[path])
        return replace(result, failures={path: result.failures[path] for path in most_signals_first})

    def _files_named_after_topics(self) -> dict[TableFile, tuple[str, Label]]:
        """For each file of one table, the longest of the project's topics that its name holds, and its label."""
        matches = {}
        for file in self._files:
            if len(file.tables) > 1:
                continue
            for topic in self._topics:
                if label := label_of(file.path, topic, ulog=self._folder.is_ulog_export(file)):
                    matches[file] = (topic, label)
                    break
        # Beside vel.csv, the file cmd_vel.csv is not the topic "vel" of a log called "cmd".
        return {
            file: (topic, label)
            for file, (topic, label) in matches.items()
            if not any(topic == other and label.extends(shorter) for other, shorter in matches.values())
        }

    def _marked_tables(self, file: TableFile) -> list[Table]:
        """A file's tables, marked as those of one topic if ``ulog2csv`` wrote it."""
        if self._folder.is_ulog_export(file):
            return [replace(table, by_topic=True) for table in file.tables]
        return list(file.tables)

    def _tables_in(self, files: Sequence[TableFile]) -> list[Table]:
        return [table for file in files for table in self._tables[file]]

    def _find_signals_in(self, file: TableFile) -> set[Signal]:
        """The signals that may be read from a file. If a signal's topic names some files, no other will do."""
        found: set[Signal] = set()
        for signal, of_topic in self._tables_of_topic.items():
            allowed = [table for table in self._tables[file] if not of_topic or table in of_topic]
            if find_signal(signal, allowed):
                found.add(signal)
        return found

    def _signals_in_any(self, files: Sequence[TableFile]) -> set[Signal]:
        return {signal for file in files for signal in self._signals_in[file]}

    def _logs_by_itself(self, file: TableFile) -> list[Log]:
        """The logs in a file that holds every signal. For any other file there are none, and the reason is noted."""
        try:
            logs = logs_in_file(self._tables[file], self._project)
        except DataError as error:
            self._result.failures[file.path] = str(error)
            return []
        if self._folder.is_ulog_export(file) or self._is_only_one_topic(file):
            self._result.failures[file.path] = "It is not of the topics that the project names."
            return []
        return logs

    def _is_only_one_topic(self, file: TableFile) -> bool:
        """Whether a file with a column for every signal is a part of a log, since some signal's topic is elsewhere."""
        others = [other for other in self._files if other is not file]
        with_missing_signals = [other for other in others if self._signals_in[other] - self._signals_in[file]]
        if not with_missing_signals:
            return False
        if file in self._labels:
            return True
        same_log = [other for other in others if not self._why_apart(file, other)]
        is_needed = bool(self._signals_in[file] - self._signals_in_any(same_log))
        return is_needed and not set(with_missing_signals).isdisjoint(same_log)

    def _join_all(self, parts: list[TableFile]) -> _JoinedLogs:
        """The logs among files that each lack some signal."""
        joined: _JoinedLogs = {}
        for file in parts:
            if self._signals_in[file] and not any(file in members for members in joined):
                try:
                    members, log = self._join(file, parts)
                    joined[members] = log
                except DataError as error:
                    self._result.failures[file.path] = str(error)
        self._drop_logs_that_share_a_file(joined)
        return joined

    def _join(self, file: TableFile, parts: list[TableFile]) -> tuple[frozenset[TableFile], Log]:
        """The log that a file belongs to, and the files that it is read from. Raises ``DataError`` if there is none."""
        same_log = [other for other in parts if not self._why_apart(file, other)]
        available = self._signals_in_any(same_log)
        missing = [signal for signal in self._signals if signal not in available]
        for signal in missing:
            holder = next((other for other in parts if signal in self._signals_in[other]), None)
            if holder:
                raise DataError(
                    f"There is no column for {signal.name}. {holder.path.name} has one, but is not joined to this "
                    f"file: {self._why_apart(file, holder)}. To join files, give each signal the topic that "
                    "names its file, and give each log a folder of its own."
                )

        # If a signal is missing, files without any are searched too, so that the error lists all the log's columns.
        members = same_log if missing else [other for other in same_log if self._signals_in[other]]
        log = locate_signals(self._signals, self._tables_in(members))
        used = [member for member in members if any(location.table.path == member.path for location in log)]
        for first, second in combinations(used, 2):
            if reason := self._why_apart(first, second):
                raise DataError(f"{first.path.name} and {second.path.name} are not joined: {reason}.")
        return frozenset(used), log

    def _drop_logs_that_share_a_file(self, joined: _JoinedLogs) -> None:
        """A file is of one log only. If it would fit several, it is not known which, so all of them fail."""
        counts = Counter(file for members in joined for file in members)
        for shared in (file for file, count in counts.items() if count > 1):
            conflicting = [members for members in joined if shared in members]
            others = sorted({file.path.name for members in conflicting for file in members} - {shared.path.name})
            for members in conflicting:
                del joined[members]
                for file in members:
                    self._result.failures[file.path] = (
                        f"{shared.path.name} could be joined to several of {', '.join(others)}. Give each signal the "
                        "topic that names its file, and give each log a folder of its own."
                    )

    def _is_other_topic(self, file: TableFile, companion: TableFile) -> bool:
        """Whether a file that seems to hold every signal only has the same column names as a joined log's files."""
        topics_pick_columns = any(signal.column and self._tables_of_topic[signal] for signal in self._signals)
        return topics_pick_columns or self._folder.surely_one_log(file, companion)

    def _may_be_one_log(self, first: TableFile, second: TableFile) -> bool:
        """Whether two files may be of one log, going by their labels or else by their names alone."""
        return self._folder.why_apart(first, second) is None or self._why_apart(first, second) is None

    def _why_apart(self, first: TableFile, second: TableFile) -> str | None:
        return self._folder.why_apart(first, second, self._labels_differ(first, second))

    def _labels_differ(self, first: TableFile, second: TableFile) -> bool | None:
        """Whether two files' labels are those of different logs; None if they do not tell."""
        if first in self._labels and second in self._labels:
            return self._labels[first] != self._labels[second]
        for labelled, other in ((first, second), (second, first)):
            if labelled in self._labels and not self._labels[labelled].fits(name_words(other.path.stem)):
                return True
        return None


def _clock_or_none(table: Table, project: Project) -> Clock | None:
    try:
        return find_clock(table, project.recording)
    except DataError:
        return None
