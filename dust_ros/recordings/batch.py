"""Reads a list of bags and tables, each by itself or joined with the others of its log."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dust_ros.errors import DataError, InputError
from dust_ros.project import Project
from dust_ros.recordings.align import align
from dust_ros.recordings.episode import Recording
from dust_ros.recordings.storage_files import SUFFIXES
from dust_ros.recordings.tables import formats
from dust_ros.recordings.tables.file_names import label_of
from dust_ros.recordings.tables.join import Log, logs_in_file, logs_in_files
from dust_ros.recordings.tables.locate import spellings
from dust_ros.recordings.tables.log_sampling import sample_log
from dust_ros.recordings.tables.table import Table


class Batch:
    """One reading of some sources.

    Attributes:
        parts: Each recording, under a key that changes with its files and with the way to read them.
        left_out: Why each source that gave nothing did not.
        failure: The message to give if none gave anything.
    """

    def __init__(
        self, project: Project, known: dict[object, Recording], required: Sequence[Path], progress: bool
    ) -> None:
        self.parts: dict[object, Recording] = {}
        self.left_out: dict[Path, str] = {}
        self.failure = ""
        self._project = project
        self._known = known
        self._required = required
        self._progress = progress
        self._stamps: dict[Path, object] = {}

    def read(self, sources: Sequence[Path]) -> None:
        """Read the sources. Raises :class:`DataError` for one that is required and cannot be read."""
        self._stamps = {source: _stamp(source) for source in sources}
        by_topic = {source.parent for source in sources if not is_bag(source) and self._is_named_by_topic(source)}
        folders: dict[Path, list[list[Table]]] = {}
        for source in sources:
            try:
                if is_bag(source):
                    self._read_bag(source)
                elif original := self._exported_from(source):
                    self.left_out[source] = f"It is an export of {original}, which was read."
                elif tables := self._read_table(source, alone=source.parent not in by_topic or _is_ulog(source)):
                    folders.setdefault(source.parent, []).append(tables)
            except InputError as error:
                self._fail(source, str(error))
        self._join(list(folders.values()))

    def _read_bag(self, source: Path) -> None:
        from dust_ros.recordings.topics import read_bag  # rosbags is slow to import

        key = self._key("alone", [source])
        known = self._known.get(key)
        self.parts[key] = known or align(read_bag(source, self._project, self._progress), self._project, str(source))

    def _read_table(self, source: Path, *, alone: bool) -> list[Table]:
        """Read a file that holds every signal. Give the tables of any other, to be joined with those beside it."""
        key = self._key("alone", [source])
        if alone and key in self._known:
            self.parts[key] = self._known[key]
            return []
        settings = self._project.recording
        wanted = [name for signal in self._project.signals for name in spellings(signal, in_own_table=False)]
        tables = formats.load_tables(source, [*wanted, *settings.time_columns], settings.decimal, self._progress)
        if not alone:
            return tables
        try:
            logs = logs_in_file(tables, self._project)
        except DataError:
            return tables
        self.parts[key] = self._sample(logs, [source])
        return []

    def _join(self, folders: list[list[list[Table]]]) -> None:
        """Join files within each folder, and then those that the user named in different folders."""
        results = [logs_in_files(files, self._project) for files in folders]
        failed = {source for result in results for source in result.failures if source in self._required}
        if len({source.parent for source in failed}) > 1:
            named = [tables for files in folders for tables in files if tables[0].path in failed]
            results.append(logs_in_files(named, self._project))
            for result in results[:-1]:
                result.failures = {path: why for path, why in result.failures.items() if path not in failed}
        for result in results:
            logs: dict[tuple[Path, ...], list[Log]] = {}
            for log in result.found:
                logs.setdefault(tuple(dict.fromkeys(location.table.path for location in log)), []).append(log)
            for source, reason in result.failures.items():
                self._fail(source, reason)
            for source, reason in list(result.failures.items())[:1]:
                self.failure = f"{source}: {reason}"  # the other files know less about what is missing
            self.left_out |= result.spare
            for files, own in logs.items():
                key = self._key("joined", files)
                try:
                    self.parts[key] = self._known.get(key) or self._sample(own, files)
                except InputError as error:
                    for source in files:
                        self._fail(source, str(error), " + ".join(map(str, files)))

    def _sample(self, logs: list[Log], files: Sequence[Path]) -> Recording:
        """The recording of some files. It has several logs if it is a workbook with a sheet for each."""
        source = " + ".join([str(files[0]), *(file.name for file in files[1:])])
        titles = [f" ({log[0].table.title})" if len(logs) > 1 else "" for log in logs]
        parts = [sample_log(log, self._project, source + title) for log, title in zip(logs, titles, strict=True)]
        return replace(concatenated(parts), sources=tuple(map(str, files)))

    def _is_named_by_topic(self, source: Path) -> bool:
        """Whether a file's name says that it may hold one topic, however complete its columns look."""
        topics = {signal.topic.rpartition("/")[2] for signal in self._project.signals if signal.topic}
        return source.name.endswith("_0.csv") or any(label_of(source, topic) for topic in topics)

    def _exported_from(self, source: Path) -> Path | None:
        """The PX4 log that was read already, if ``ulog2csv`` wrote this file beside it."""
        if re.search(r"_\d\.csv$", source.name):
            for log in self._stamps:
                beside = _is_ulog(log) and log.parent == source.parent
                if beside and source.name.startswith(f"{log.stem}_") and self._key("alone", [log]) in self.parts:
                    return log
        return None

    def _key(self, how: str, files: Sequence[Path]) -> object:
        project = self._project
        way = (project.period, project.signals, project.recording, project.state_timeout)
        return how, tuple((file, self._stamps[file]) for file in files), way

    def _fail(self, source: Path, reason: str, title: str | None = None) -> None:
        self.left_out[source] = reason
        self.failure = f"{title or source}: {reason}"
        if source in self._required:
            raise DataError(self.failure) from None


def _is_ulog(source: Path) -> bool:
    return source.suffix.lower() == ".ulg"


def _stamp(source: Path) -> object:
    try:
        files = sorted(source.iterdir()) if source.is_dir() else [source]
        return tuple((file.name, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files)
    except OSError:  # a journal that came and went, or a fault that reading will name
        return object()


def concatenated(parts: list[Recording]) -> Recording:
    """Several recordings as one."""
    return Recording(
        tuple(episode for part in parts for episode in part.episodes),
        tuple(source for part in parts for source in part.sources),
        tuple(note for part in parts for note in part.notes),
        tuple(warning for part in parts for warning in part.warnings),
        tuple(run for part in parts for run in part.runs),
        tuple(spike for part in parts for spike in part.command_spikes),
        math.prod(part.ends for part in parts),
        tuple(sorted({namespace for part in parts for namespace in part.namespaces})),
    )


def is_bag(path: Path) -> bool:
    """Whether one of the paths that :func:`find_recordings` gives is a bag, and not a table."""
    return path.is_dir() or path.name.endswith(SUFFIXES)
