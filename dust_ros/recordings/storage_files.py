"""Reads single storage files from front to back, so that one cut short gives all that it holds.

Neither a bag's metadata nor an MCAP index is needed: old or missing ones make other readers skip messages.
"""

import contextlib
import shutil
import sqlite3
import struct
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard

from dust_ros.errors import DataError
from dust_ros.recordings.writer import QUIET_SECONDS

SUFFIXES = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd", ".bag")
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

# The kinds of MCAP's records, and how they begin.
_FOOTER = 2
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6
_DATA_END = 15
_RECORD_HEAD = struct.Struct("<BQ")  # the kind, and the length
_RECORD_HEAD_BYTES = _RECORD_HEAD.size
_MESSAGE_HEAD = struct.Struct("<HIQ")  # the channel, a count, and the receive time
_MESSAGE_HEAD_BYTES = _MESSAGE_HEAD.size + 8  # with the time of publishing


@dataclass(frozen=True, eq=False)
class Channel:
    """A stream of messages in a storage file.

    Attributes:
        topic: As the file spells it.
        type: As ``package/msg/Type``, in ROS 1 too.
        encoding: Of the messages: cdr, or ros1.
        definition: The text of the type, if the file has it.
    """

    topic: str
    type: str
    encoding: str
    definition: str = ""

    @cached_property
    def full_topic(self) -> str:
        """The topic from its first slash, which some writers leave out."""
        return f"/{self.topic.lstrip('/')}"


class CutShortError(Exception):
    """The rest of a storage file cannot be read."""


Message = tuple[Channel, int, bytes]


def read_storage(path: Path) -> Iterator[Message]:
    """The channel, receive time in nanoseconds and bytes of each message, in the order of recording."""
    try:
        with tempfile.TemporaryDirectory() as scratch:
            if path.suffix == ".zstd":
                with path.open("rb") as packed, (Path(scratch) / path.stem).open("wb") as plain:
                    zstandard.ZstdDecompressor().copy_stream(packed, plain)
                path = Path(scratch) / path.stem
            if path.suffix == ".db3":
                yield from _sqlite(path, Path(scratch))
            else:
                yield from _ros1(path) if path.suffix == ".bag" else _mcap(path)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (sqlite3.Error, struct.error, zstandard.ZstdError, RuntimeError, KeyError, UnicodeError) as error:
        raise CutShortError(str(error)) from None


def _sqlite(path: Path, scratch: Path) -> Iterator[Message]:
    journals = [file for end in ("-wal", "-journal") if (file := Path(f"{path}{end}")).exists() and file.stat().st_size]
    address = f"{path.resolve().as_uri()}?immutable=1"
    if _copy_if_growing(path, scratch / "snapshot.db3"):
        address = (scratch / "snapshot.db3").as_uri()
    elif journals:  # recovery writes, so it happens on a copy
        for file in (*journals, path):
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(file, scratch / f"copy{file.name}")
        address = (scratch / f"copy{path.name}").as_uri()
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # tolerates a file shorter than its header says
        definitions = {}
        with contextlib.suppress(sqlite3.OperationalError):  # bags recorded by Humble's rosbag2 have none
            definitions = dict(
                database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions")
            )
        channels = {
            number: Channel(name, kind, encoding, definitions.get(kind, ""))
            for number, name, kind, encoding in database.execute(
                "SELECT id, name, type, serialization_format FROM topics"
            )
        }
        for number, stamp, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
            yield channels[number], stamp, data or b""


def _copy_if_growing(path: Path, copy: Path) -> bool:
    """Copy a bag that is still being written, under SQLite's lock, so that no commit is seen by halves."""
    if path.with_name("metadata.yaml").exists() or abs(time.time() - path.stat().st_mtime) > QUIET_SECONDS:
        return False
    try:
        source = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=1)
        with contextlib.closing(source), contextlib.closing(sqlite3.connect(copy)) as target:
            source.execute("BEGIN")
            source.execute("SELECT count(*) FROM topics")  # takes the lock, or fails in time
            source.backup(target)
    except sqlite3.Error:
        return False
    return True


def _mcap(path: Path) -> Iterator[Message]:
    schemas: dict[int, tuple[str, str]] = {0: ("", "")}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        if file.read(5) != b"\x89MCAP":
            raise CutShortError("it is not an MCAP file")
        file.seek(8)
        for block in _blocks(file, path.stat().st_size):
            size = len(block)
            end = 0
            while (start := end + _RECORD_HEAD_BYTES) <= size:
                code, length = _RECORD_HEAD.unpack_from(block, end)
                if (end := start + length) > size:
                    break
                if code == _MESSAGE:
                    number, _, stamp = _MESSAGE_HEAD.unpack_from(block, start)
                    yield channels[number], stamp, block[start + _MESSAGE_HEAD_BYTES : end]
                elif code == _SCHEMA:
                    (number,) = struct.unpack_from("<H", block, start)
                    name, _, definition = _strings(block, start + 2, 3)
                    kind = name.replace("/", "/msg/") if name.count("/") == 1 else name  # as ROS 1 names a type
                    schemas[number] = kind, definition
                elif code == _CHANNEL:
                    number, schema = struct.unpack_from("<HH", block, start)
                    topic, encoding = _strings(block, start + 4, 2)
                    channels[number] = Channel(topic, schemas[schema][0], encoding, schemas[schema][1])
                elif code in (_FOOTER, _DATA_END):
                    return
    raise CutShortError("it ends early")


def _blocks(file: BinaryIO, size: int) -> Iterator[bytes]:
    """The records of an MCAP stream: all those of a chunk together, and any other by itself."""
    while len(head := file.read(_RECORD_HEAD_BYTES)) == _RECORD_HEAD_BYTES:
        code, length = _RECORD_HEAD.unpack(head)
        body = file.read(min(length, size))
        if code != _CHUNK:
            yield head + body
            continue
        (method,) = _strings(body, 28, 1)
        content = body[40 + len(method) :]
        if method == "zstd":
            content = zstandard.ZstdDecompressor().decompressobj().decompress(content)
        elif method == "lz4":
            content = lz4.frame.LZ4FrameDecompressor().decompress(content)
        elif method:
            raise CutShortError(f"its compression, {method}, is unknown")
        yield content


def _strings(body: bytes, at: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        end = at + 4 + struct.unpack_from("<I", body, at)[0]
        strings.append(body[at + 4 : end].decode(errors="replace"))
        at = end
    return strings


def _ros1(path: Path) -> Iterator[Message]:
    from rosbags.rosbag1 import Reader, ReaderError

    try:
        with Reader(path) as reader:
            channels = {
                c.id: Channel(c.topic, c.msgtype, "ros1", getattr(c.msgdef, "data", str(c.msgdef)))
                for c in reader.connections
            }
            for connection, stamp, data in reader.messages():
                yield channels[connection.id], stamp, data
    except ReaderError as error:
        raise CutShortError(f"{error} If it was cut short, run rosbag reindex") from None
