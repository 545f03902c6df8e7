"""Writes a standard rosbag2 that survives a crash.

The writer is our own because that of rosbags commits only when it is closed, and that of rosbag2 needs ROS.
"""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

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
_CLOSING_WAIT_MS = 5000
"""So long closing waits for a reader's lock, since there is no next time. A flush never waits."""


class _DefinitionRow(NamedTuple):
    """A row of the table of definitions."""

    type_name: str
    text: str
    type_hash: str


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
        self._describe = describe
        self._described_types: set[str] = set()
        self._topic_ids: dict[tuple[str, str], int] = {}  # by the topic and its type
        self._pending_definitions: list[_DefinitionRow] = []
        self._pending_messages: list[tuple[int, int, bytes]] = []  # rows for SQLite: topic id, time, data
        self._message_counts: Counter[int] = Counter()  # of those committed, by the topic's id
        self._time_span_ns: list[int] = []  # their first and last time, if there are any
        self._closed = False
        with self._errors_as_data_errors():
            self.folder.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self._file)
            self._database.executescript(_SCHEMA)
            self._database.execute("PRAGMA busy_timeout = 0")

    def write(self, topic: str, type_name: str, data: bytes, time_ns: int) -> None:
        """Add a message. It is kept in memory until the next :meth:`flush`.

        Args:
            topic: The topic's full name.
            type_name: Such as ``geometry_msgs/msg/Twist``.
            data: The message in CDR.
            time_ns: Its receive time, in nanoseconds.
        """
        if type_name not in self._described_types:
            self._described_types.add(type_name)
            text = self._describe(type_name)
            if text is not None:
                self._pending_definitions.append(_DefinitionRow(type_name, text, type_hash(type_name, text)))
        topic_id = self._topic_ids.setdefault((topic, type_name), len(self._topic_ids) + 1)
        self._pending_messages.append((topic_id, time_ns, bytes(data)))

    def flush(self) -> None:
        """Commit what was written. While a reader locks the file, it is kept for the next time.

        Raises:
            DataError: If the file cannot be written, as on a full disk.
        """
        if not self._pending_messages:
            return
        with self._errors_as_data_errors():
            try:
                self._commit()
            except sqlite3.OperationalError as error:
                if "locked" not in str(error):
                    raise

    def copy(self, file: Path) -> None:
        """Write all messages so far to another storage file.

        Raises:
            DataError: If either file cannot be written.
        """
        with self._errors_as_data_errors():
            self._commit()
            with contextlib.closing(sqlite3.connect(file)) as other:
                self._database.backup(other)

    def close(self) -> None:
        """Commit the rest, and write the metadata. Closing again does nothing.

        Raises:
            DataError: If the bag cannot be written.
        """
        if self._closed:
            return
        self._closed = True
        with self._errors_as_data_errors(), contextlib.closing(self._database):
            self._database.execute(f"PRAGMA busy_timeout = {_CLOSING_WAIT_MS}")
            self._commit()
            write_atomically(self.folder / "metadata.yaml", self._metadata())

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _commit(self) -> None:
        """Write all that is pending in one transaction. If that fails, it stays pending."""
        topics = [(topic_id, name, type_name) for (name, type_name), topic_id in self._topic_ids.items()]
        with self._database:
            self._database.executemany("INSERT OR IGNORE INTO topics VALUES (?, ?, ?, 'cdr', '', '')", topics)
            self._database.executemany(
                "INSERT INTO message_definitions VALUES (NULL, ?, 'ros2msg', ?, ?)", self._pending_definitions
            )
            self._database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", self._pending_messages)
        self._message_counts.update(topic_id for topic_id, _, _ in self._pending_messages)
        times_ns = self._time_span_ns + [time_ns for _, time_ns, _ in self._pending_messages]
        if times_ns:
            self._time_span_ns = [min(times_ns), max(times_ns)]
        self._pending_messages = []
        self._pending_definitions = []

    def _metadata(self) -> str:
        first, last = self._time_span_ns or (0, 0)
        topics = [
            {
                "topic_metadata": {
                    "name": name,
                    "type": type_name,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": "",
                },
                "message_count": self._message_counts[topic_id],
            }
            for (name, type_name), topic_id in self._topic_ids.items()
        ]
        information = {
            "version": _METADATA_VERSION,
            "storage_identifier": "sqlite3",
            "relative_file_paths": [self._file.name],
            "duration": {"nanoseconds": last - first},
            "starting_time": {"nanoseconds_since_epoch": first},
            "message_count": self._message_counts.total(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
        }
        return yaml.safe_dump({"rosbag2_bagfile_information": information}, sort_keys=False)

    @contextlib.contextmanager
    def _errors_as_data_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, InputError) as error:
            raise DataError(f"Cannot write the recording {self.folder}: {error}") from None
