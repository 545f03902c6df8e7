"""Reads single storage files from front to back, so that one cut short gives all that it holds.

Neither a bag's metadata nor an MCAP index is needed: old or missing ones make other readers skip messages.
"""

import contextlib
import shutil
import sqlite3
import struct
import tempfile
import time
from collections.abc import Generator, Iterator
from pathlib import Path

import zstandard

from dust_ros.errors import DataError
from dust_ros.recordings.mcap_records import read_mcap
from dust_ros.recordings.stored_message import Channel, CutShortError, StoredMessage
from dust_ros.recordings.writer import QUIET_SECONDS

ROS2_SUFFIXES = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
SUFFIXES = (*ROS2_SUFFIXES, ".bag")
_LOCK_WAIT_SECONDS = 1
"""So long a reader waits for a writer's commit to end, before it reads the file as it is."""


@contextlib.contextmanager
def open_storage(path: Path) -> Iterator[Iterator[StoredMessage]]:
    """Open one storage file for the length of a ``with`` block.

    Args:
        path: Its name ends in one of ``SUFFIXES``.

    Yields:
        An iterator of its messages, in the order of recording.

    Raises:
        DataError: If the file cannot be opened.
        CutShortError: After the last message that can be read, if the file is damaged.
    """
    try:
        with tempfile.TemporaryDirectory() as scratch, contextlib.closing(_reader_for(path, Path(scratch))) as messages:
            yield messages
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (sqlite3.Error, struct.error, zstandard.ZstdError, RuntimeError, KeyError, UnicodeError) as error:
        raise CutShortError(str(error)) from None


def _reader_for(path: Path, scratch: Path) -> Generator[StoredMessage, None, None]:
    if path.suffix == ".zstd":
        path = _decompress(path, scratch)
    if path.suffix == ".db3":
        return _read_sqlite(path, scratch)
    if path.suffix == ".bag":
        return _read_ros1(path)
    return read_mcap(path)


def _decompress(path: Path, scratch: Path) -> Path:
    plain_path = scratch / path.stem
    with path.open("rb") as packed, plain_path.open("wb") as plain:
        zstandard.ZstdDecompressor().copy_stream(packed, plain)
    return plain_path


def _read_sqlite(path: Path, scratch: Path) -> Generator[StoredMessage, None, None]:
    with contextlib.closing(sqlite3.connect(_safe_uri(path, scratch), uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # tolerates a file shorter than its header says
        channels = _sqlite_channels(database)
        rows = database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id")
        for topic_id, received_ns, data in rows:
            yield StoredMessage(channels[topic_id], received_ns, data or b"")


def _sqlite_channels(database: sqlite3.Connection) -> dict[int, Channel]:
    definitions = {}
    with contextlib.suppress(sqlite3.OperationalError):  # bags recorded by Humble's rosbag2 have none
        definitions = dict(database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions"))
    topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
    return {
        topic_id: Channel(name, kind, encoding, definitions.get(kind, "")) for topic_id, name, kind, encoding in topics
    }


def _safe_uri(path: Path, scratch: Path) -> str:
    """The URI under which SQLite reads a consistent state of a file and leaves it unchanged: it may be a copy's."""
    possible_journals = [Path(f"{path}-wal"), Path(f"{path}-journal")]
    journals = [file for file in possible_journals if file.exists() and file.stat().st_size]
    snapshot = scratch / "snapshot.db3"
    if _copy_if_growing(path, snapshot):
        return snapshot.as_uri()
    if journals:  # recovery writes, so it happens on a copy
        for file in (*journals, path):
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(file, scratch / f"copy{file.name}")
        return (scratch / f"copy{path.name}").as_uri()
    return f"{path.resolve().as_uri()}?immutable=1"


def _copy_if_growing(path: Path, copy: Path) -> bool:
    """Copy a bag that is still being written, under SQLite's lock, so that no commit is seen by halves."""
    if path.with_name("metadata.yaml").exists() or abs(time.time() - path.stat().st_mtime) > QUIET_SECONDS:
        return False
    try:
        source = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=_LOCK_WAIT_SECONDS)
        with contextlib.closing(source), contextlib.closing(sqlite3.connect(copy)) as target:
            source.execute("BEGIN")
            source.execute("SELECT count(*) FROM topics")  # takes the lock, or fails in time
            source.backup(target)
    except sqlite3.Error:
        return False
    return True


def _read_ros1(path: Path) -> Generator[StoredMessage, None, None]:
    from rosbags import rosbag1  # slow to import

    try:
        with rosbag1.Reader(path) as reader:
            channels = {}
            for connection in reader.connections:
                definition = getattr(connection.msgdef, "data", str(connection.msgdef))  # plain text in older rosbags
                channels[connection.id] = Channel(connection.topic, connection.msgtype, "ros1", definition)
            for connection, received_ns, data in reader.messages():
                yield StoredMessage(channels[connection.id], received_ns, data)
    except rosbag1.ReaderError as error:
        raise CutShortError(f"{error} If it was cut short, run rosbag reindex") from None
