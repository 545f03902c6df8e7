"""Writes a standard rosbag2 that survives a crash."""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import yaml

from dust_ros.errors import DataError, InputError
from dust_ros.files import write_atomically
from dust_ros.recordings.definitions import message_definition
from dust_ros.recordings.type_hash import type_hash

QUIET_SECONDS = 2.0
"""A bag without metadata that has not grown for this long was left by a crash, and is not being written."""
# rosbag2's schema 4, the first with definitions. Humble selects its columns by name, and so reads it too. Later
# releases need the metadata table, and the hash that each topic's publisher announced, but accept both empty.
_SCHEMA = """
PRAGMA synchronous = OFF;
BEGIN;
CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
INSERT INTO schema VALUES (4, '');
CREATE TABLE metadata(id INTEGER PRIMARY KEY, metadata_version INTEGER NOT NULL, metadata TEXT NOT NULL);
CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
                    serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL,
                    type_description_hash TEXT NOT NULL);
CREATE TABLE message_definitions(id INTEGER PRIMARY KEY, topic_type TEXT NOT NULL, encoding TEXT NOT NULL,
                                 encoded_message_definition TEXT NOT NULL, type_description_hash TEXT NOT NULL);
CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL, timestamp INTEGER NOT NULL,
                      data BLOB NOT NULL);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
COMMIT;
"""
_METADATA_VERSION = 4
"""Of ``metadata.yaml``: old enough for Humble, and later releases read it too."""


class BagWriter:
    """A new SQLite bag with its message definitions, which Humble and every later release read.

    A killed process or a full disk loses only what came after the last :meth:`flush`. A type's definition is
    committed together with its first message. The metadata file is written on closing; until then, the storage
    file alone holds the recording.

    Args:
        folder: The bag's folder, which must be new or empty.
        describe: Gives a type's definition, or None to record it without one. It is called once for each type,
            on the thread that writes.

    Raises:
        InputError: If the folder is in use.
        DataError: If the bag cannot be created.
    """

    def __init__(self, folder: str | Path, describe: Callable[[str], str | None] = message_definition) -> None:
        self.folder = Path(folder)
        self._file = self.folder / f"{self.folder.name}_0.db3"
        if self.folder.is_dir() and any(self.folder.iterdir()):
            raise InputError(f"{self.folder} already exists, and a recording is never overwritten.")
        self._topics: dict[tuple[str, str], int] = {}
        self._describe = describe
        self._described: set[str] = set()
        self._unsaved_definitions: list[tuple[str, str, str]] = []
        self._pending: list[tuple[int, int, bytes]] = []
        self._counts: Counter[int] = Counter()
        self._span: list[int] = []
        self._closed = False
        with self._reporting():
            self.folder.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self._file)
            self._database.executescript(_SCHEMA)
            self._database.execute("PRAGMA busy_timeout = 0")

    def write(self, topic: str, type_name: str, data: bytes, time_ns: int) -> None:
        """Add one CDR-serialised message."""
        if type_name not in self._described:
            self._described.add(type_name)
            definition = self._describe(type_name)
            if definition is not None:
                self._unsaved_definitions.append((type_name, definition, type_hash(type_name, definition)))
        topic_id = self._topics.setdefault((topic, type_name), len(self._topics) + 1)
        self._pending.append((topic_id, time_ns, bytes(data)))

    def flush(self) -> None:
        """Commit what was written. While a reader locks the file, it is kept for the next time."""
        if self._pending:
            with self._reporting():
                try:
                    self._commit()
                except sqlite3.OperationalError as error:
                    if "locked" not in str(error):
                        raise

    def copy(self, file: Path) -> None:
        """Write all messages so far to another storage file."""
        with self._reporting():
            self._commit()
            with contextlib.closing(sqlite3.connect(file)) as other:
                self._database.backup(other)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        with self._reporting(), contextlib.closing(self._database):
            self._database.execute("PRAGMA busy_timeout = 5000")
            self._commit()
            write_atomically(self.folder / "metadata.yaml", self._metadata())

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _commit(self) -> None:
        topics = [(number, *topic) for topic, number in self._topics.items()]
        with self._database:
            self._database.executemany("INSERT OR IGNORE INTO topics VALUES (?, ?, ?, 'cdr', '', '')", topics)
            self._database.executemany(
                "INSERT INTO message_definitions VALUES (NULL, ?, 'ros2msg', ?, ?)", self._unsaved_definitions
            )
            self._database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", self._pending)
        self._counts.update(row[0] for row in self._pending)
        if times := self._span + [row[1] for row in self._pending]:
            self._span = [min(times), max(times)]
        self._pending = []
        self._unsaved_definitions = []

    def _metadata(self) -> str:
        first, last = self._span or (0, 0)
        topics = [
            {
                "topic_metadata": {
                    "name": name,
                    "type": kind,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": "",
                },
                "message_count": self._counts[number],
            }
            for (name, kind), number in self._topics.items()
        ]
        information = {
            "version": _METADATA_VERSION,
            "storage_identifier": "sqlite3",
            "relative_file_paths": [self._file.name],
            "duration": {"nanoseconds": last - first},
            "starting_time": {"nanoseconds_since_epoch": first},
            "message_count": self._counts.total(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
        }
        return yaml.safe_dump({"rosbag2_bagfile_information": information}, sort_keys=False)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, InputError) as error:
            raise DataError(f"Cannot write the recording {self.folder}: {error}") from None
