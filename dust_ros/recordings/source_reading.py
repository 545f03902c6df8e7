"""Reads a list of bags and tables, each by itself or joined with the other files of its log."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from dust_ros.errors import DataError, InputError
from dust_ros.project import Project
from dust_ros.recordings.align import align
from dust_ros.recordings.discovery import is_bag
from dust_ros.recordings.dismissal import unless_dismissed
from dust_ros.recordings.episode import Recording, concatenated
from dust_ros.recordings.tables import formats
from dust_ros.recordings.tables.file_names import label_of
from dust_ros.recordings.tables.join import Log, Logs, logs_in_file, logs_in_files
from dust_ros.recordings.tables.locate import spellings
from dust_ros.recordings.tables.log_sampling import sample_log
from dust_ros.recordings.tables.table import Table

_FileTables: TypeAlias = list[Table]
"""The tables of one file. A workbook has several."""


class CacheKey(NamedTuple):
    """All that a recording depends on. While that is equal, the recording need not be read again.

    Attributes:
        is_joined: Whether it came from joining files, and not from reading one by itself.
        files: Its sources.
        versions: For each of those, something that changes when it does.
        settings: The parts of the project that reading uses.
    """

    is_joined: bool
    files: tuple[Path, ...]
    versions: tuple[Hashable, ...]
    settings: Hashable


class SourceReading:
    """One reading of some sources.

    Args:
        project: Says which signals to read, and how.
        cache: The ``parts`` of an earlier reading.
        required: The sources that must be readable.
        progress: Whether to show the progress on a terminal.

    Attributes:
        parts: The recording of each bag, table, or set of joined tables.
        left_out: Why each source that gave nothing did not.
        failure: The message to give if none gave anything.
    """

    def __init__(
        self, project: Project, cache: dict[CacheKey, Recording], required: Sequence[Path], progress: bool
    ) -> None:
        self.parts: dict[CacheKey, Recording] = {}
        self.left_out: dict[Path, str] = {}
        self.failure = ""
        self._project = project
        self._cache = cache
        self._required = required
        self._progress = progress
        self._versions: dict[Path, Hashable] = {}

    def read(self, sources: Sequence[Path]) -> None:
        """Read the sources into ``parts``.

        Raises:
            DataError: If one that is required cannot be read.
        """
        self._versions = {source: _version_of(source) for source in sources}
        topic_folders = {source.parent for source in sources if not is_bag(source) and self._is_named_by_topic(source)}
        to_join: dict[Path, list[_FileTables]] = {}  # by folder
        for source in sources:
            try:
                if is_bag(source):
                    self._read_bag(source)
                elif original := self._exported_from(source):
                    self.left_out[source] = f"It is an export of {original}, which was read."
                else:
                    may_stand_alone = source.parent not in topic_folders or _is_ulog(source)
                    if tables := self._read_table(source, may_stand_alone=may_stand_alone):
                        to_join.setdefault(source.parent, []).append(tables)
            except InputError as error:
                self._fail(source, str(error))
        for logs in self._join(list(to_join.values())):
            self._note_unused_files(logs)
            self._read_joined(logs.found)

    def _read_bag(self, source: Path) -> None:
        from dust_ros.recordings.topics import read_bag  # rosbags is slow to import

        key = self._key([source], is_joined=False)
        if key in self._cache:
            self.parts[key] = self._cache[key]
        else:
            traces = read_bag(source, self._project, self._progress)
            self.parts[key] = unless_dismissed(align(traces, self._project, str(source)), source)

    def _read_table(self, source: Path, *, may_stand_alone: bool) -> _FileTables:
        """Read a file that holds every signal. Give the tables of any other, to be joined with those beside it."""
        key = self._key([source], is_joined=False)
        if may_stand_alone and key in self._cache:
            self.parts[key] = self._cache[key]
            return []
        settings = self._project.recording
        wanted = [name for signal in self._project.signals for name in spellings(signal, in_own_table=False)]
        tables = formats.load_tables(source, [*wanted, *settings.time_columns], settings.decimal, self._progress)
        if not may_stand_alone:
            return tables
        try:
            logs = logs_in_file(tables, self._project)
        except DataError:
            return tables
        self.parts[key] = self._sample(logs, [source])
        return []

    def _join(self, folders: list[list[_FileTables]]) -> list[Logs]:
        """Join files within each folder, and then those that the user named in different folders."""
        results = [logs_in_files(files, self._project) for files in folders]
        failed = {source for result in results for source in result.failures if source in self._required}
        if len({source.parent for source in failed}) > 1:
            for result in results:
                result.failures = {path: reason for path, reason in result.failures.items() if path not in failed}
            named = [tables for files in folders for tables in files if tables[0].path in failed]
            results.append(logs_in_files(named, self._project))
        return results

    def _note_unused_files(self, logs: Logs) -> None:
        for source, reason in logs.failures.items():
            self._fail(source, reason)
        if logs.failures:
            source, reason = next(iter(logs.failures.items()))
            self.failure = f"{source}: {reason}"  # the other files know less about what is missing
        self.left_out |= logs.spare

    def _read_joined(self, logs: list[Log]) -> None:
        logs_by_files: dict[tuple[Path, ...], list[Log]] = {}
        for log in logs:
            files = tuple(dict.fromkeys(location.table.path for location in log))
            logs_by_files.setdefault(files, []).append(log)
        for files, own_logs in logs_by_files.items():
            key = self._key(files, is_joined=True)
            try:
                self.parts[key] = self._cache.get(key) or self._sample(own_logs, files)
            except InputError as error:
                for source in files:
                    self._fail(source, str(error), title=" + ".join(map(str, files)))

    def _sample(self, logs: list[Log], files: Sequence[Path]) -> Recording:
        """The recording of some files. It has several logs if it is a workbook with a sheet for each."""
        source = " + ".join([str(files[0]), *(file.name for file in files[1:])])
        parts = []
        for log in logs:
            name = f"{source} ({log[0].table.title})" if len(logs) > 1 else source
            parts.append(sample_log(log, self._project, name))
        return replace(concatenated(parts), sources=tuple(map(str, files)))

    def _is_named_by_topic(self, source: Path) -> bool:
        """Whether a file's name says that it may hold one topic, however complete its columns look."""
        topics = {signal.topic.rpartition("/")[2] for signal in self._project.signals if signal.topic}
        return source.name.endswith("_0.csv") or any(label_of(source, topic) for topic in topics)

    def _exported_from(self, source: Path) -> Path | None:
        """The PX4 log that was read already, if ``ulog2csv`` wrote this file beside it."""
        if not re.search(r"_\d\.csv$", source.name):
            return None
        for log in self._versions:
            is_ulog_beside = _is_ulog(log) and log.parent == source.parent
            is_named_after = source.name.startswith(f"{log.stem}_")
            if is_ulog_beside and is_named_after and self._key([log], is_joined=False) in self.parts:
                return log
        return None

    def _key(self, files: Sequence[Path], *, is_joined: bool) -> CacheKey:
        project = self._project
        settings = (project.period, project.signals, project.recording, project.state_timeout)
        return CacheKey(is_joined, tuple(files), tuple(self._versions[file] for file in files), settings)

    def _fail(self, source: Path, reason: str, title: str | None = None) -> None:
        """Leave a source out, or raise :class:`DataError` if it is required."""
        self.left_out[source] = reason
        self.failure = f"{title or source}: {reason}"
        if source in self._required:
            raise DataError(self.failure) from None


def _is_ulog(source: Path) -> bool:
    return source.suffix.lower() == ".ulg"


def _version_of(source: Path) -> Hashable:
    """The name, the size and the time of change of each of a source's files."""
    try:
        files = sorted(source.iterdir()) if source.is_dir() else [source]
        statuses = {file.name: file.stat() for file in files}
    except OSError:  # a journal that came and went, or a fault that reading will name
        return object()  # equal to nothing else
    return tuple((name, status.st_size, status.st_mtime_ns) for name, status in statuses.items())
