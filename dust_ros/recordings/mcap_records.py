"""Reads an MCAP file record by record, with no need for the index at its end.

A file is a series of records, each an opcode, a length and a body. A chunk is a record that holds more records, perhaps
compressed.
"""

import struct
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard

from dust_ros.recordings.stored_message import Channel, CutShortError, StoredMessage

_MAGIC = b"\x89MCAP"
_MAGIC_BYTES = 8  # with the version and a line ending

# The opcodes of the records.
_FOOTER = 2
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6
_DATA_END = 15

# How the records begin.
_RECORD_HEAD = struct.Struct("<BQ")  # the opcode, and the length of the body
_RECORD_HEAD_BYTES = _RECORD_HEAD.size
_SCHEMA_HEAD = struct.Struct("<H")  # its id
_CHANNEL_HEAD = struct.Struct("<HH")  # its id, and that of its schema
_MESSAGE_HEAD = struct.Struct("<H4xQ")  # its channel's id, a count that is passed over, and its receive time
_MESSAGE_HEAD_BYTES = _MESSAGE_HEAD.size + 8  # with the time of publishing
_CHUNK_HEAD_BYTES = 28  # two times, the uncompressed size and a checksum
_STRING_LENGTH = struct.Struct("<I")
_RECORDS_LENGTH_BYTES = 8  # before the records in a chunk


class _Schema(NamedTuple):
    """A message type, as ``package/msg/Type``, and the text that defines it."""

    type: str
    definition: str


def read_mcap(path: Path) -> Generator[StoredMessage, None, None]:
    """Give the messages of an MCAP file, in the order of recording.

    Raises:
        CutShortError: After the last message that can be read, if the file does not end as it should.
    """
    schemas = {0: _Schema("", "")}  # the id 0 means that a channel has none
    channels: dict[int, Channel] = {}
    unpack_record_head = _RECORD_HEAD.unpack_from
    unpack_message_head = _MESSAGE_HEAD.unpack_from
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise CutShortError("it is not an MCAP file")
        file.seek(_MAGIC_BYTES)
        for block in _blocks(file, path.stat().st_size):
            size = len(block)
            end = 0
            while (start := end + _RECORD_HEAD_BYTES) <= size:  # the body of each record is block[start:end]
                opcode, length = unpack_record_head(block, end)
                end = start + length
                if end > size:
                    break
                if opcode == _MESSAGE:
                    channel_id, received_ns = unpack_message_head(block, start)
                    yield StoredMessage(channels[channel_id], received_ns, block[start + _MESSAGE_HEAD_BYTES : end])
                elif opcode == _SCHEMA:
                    (schema_id,) = _SCHEMA_HEAD.unpack_from(block, start)
                    name, _, definition = _strings(block, start + _SCHEMA_HEAD.size, count=3)
                    schemas[schema_id] = _Schema(_ros2_type_name(name), definition)
                elif opcode == _CHANNEL:
                    channel_id, schema_id = _CHANNEL_HEAD.unpack_from(block, start)
                    topic, encoding = _strings(block, start + _CHANNEL_HEAD.size, count=2)
                    schema = schemas[schema_id]
                    channels[channel_id] = Channel(topic, schema.type, encoding, schema.definition)
                elif opcode in (_FOOTER, _DATA_END):
                    return
    raise CutShortError("it ends early")


def _blocks(file: BinaryIO, file_size: int) -> Iterator[bytes]:
    """The records of an MCAP stream: all those of a chunk together, and any other by itself."""
    while len(head := file.read(_RECORD_HEAD_BYTES)) == _RECORD_HEAD_BYTES:
        opcode, length = _RECORD_HEAD.unpack(head)
        body = file.read(min(length, file_size))  # a damaged length must not exhaust the memory
        yield _records_of_chunk(body) if opcode == _CHUNK else head + body


def _records_of_chunk(body: bytes) -> bytes:
    """Decompress as a stream, so that a chunk that is cut short gives its start."""
    (compression,) = _strings(body, _CHUNK_HEAD_BYTES, count=1)
    start = _CHUNK_HEAD_BYTES + _STRING_LENGTH.size + len(compression) + _RECORDS_LENGTH_BYTES
    records = body[start:]
    if compression == "zstd":
        return zstandard.ZstdDecompressor().decompressobj().decompress(records)
    if compression == "lz4":
        return lz4.frame.LZ4FrameDecompressor().decompress(records)
    if compression:
        raise CutShortError(f"its compression, {compression}, is unknown")
    return records


def _strings(data: bytes, offset: int, count: int) -> list[str]:
    """Read some strings that follow each other, each after its length."""
    strings = []
    for _ in range(count):
        (length,) = _STRING_LENGTH.unpack_from(data, offset)
        start = offset + _STRING_LENGTH.size
        offset = start + length
        strings.append(data[start:offset].decode(errors="replace"))
    return strings


def _ros2_type_name(name: str) -> str:
    """ROS 1 writes ``package/Type`` for ``package/msg/Type``."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name
