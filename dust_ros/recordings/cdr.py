"""Cuts the spare bytes off messages in CDR, the Common Data Representation in which ROS 2 serialises them.

rclpy on Fast DDS gives a buffer of the estimated size, which for an empty array is a few bytes too long.
rosbags refuses to decode such a message.
"""

import re
import struct
from collections.abc import Callable
from functools import cache

from dust_ros.recordings.definitions import installed_fields

HEADER_BYTES = 4
"""The encapsulation header. Alignment is counted from its end."""
_LITTLE_ENDIAN_CDR = b"\x00\x01"
_LENGTH = struct.Struct("<I")
_PRIMITIVE_BYTES = {
    **dict.fromkeys(("bool", "byte", "char", "int8", "uint8"), 1),
    **dict.fromkeys(("int16", "uint16"), 2),
    **dict.fromkeys(("int32", "uint32", "float32"), 4),
    **dict.fromkeys(("int64", "uint64", "float64"), 8),
}
_Skip = Callable[[bytes, int], int]
"""From a message and the offset at which the last value ended, to the offset at which the next one ends."""


def trimmed(kind: str, data: bytes) -> bytes:
    """Drop whatever follows a message's last field.

    Args:
        kind: The type's name, such as ``sensor_msgs/msg/JointState``.
        data: The message in CDR, with its encapsulation header.

    Returns:
        The message alone. It is left as it came if its end is uncertain: when the type is not installed or has a
        wide string, or the bytes are big-endian or do not fit the type.
    """
    skip = _message_skip(kind)
    if skip is None or data[:2] != _LITTLE_ENDIAN_CDR:
        return data
    try:
        return data[: skip(data, HEADER_BYTES)]
    except struct.error:
        return data


@cache
def _message_skip(kind: str) -> _Skip | None:
    types = installed_fields(kind)
    if types is None:
        return None
    try:
        return _field_skip(next(iter(types)), types)
    except KeyError:  # a wide string or a long double, whose layout depends on the middleware
        return None


def _field_skip(field_type: str, types: dict[str, dict[str, str]]) -> _Skip:
    """How to pass over a field, whose type is spelt as in a ``.msg`` file."""
    base = re.split(r"[<\[]", field_type)[0]
    fixed_count = _fixed_count(field_type)
    if base in _PRIMITIVE_BYTES:
        return _primitives_skip(_PRIMITIVE_BYTES[base], fixed_count)
    if base == "string":
        parts = [_primitives_skip(size=1, fixed_count=None)]
    elif types[base]:
        parts = [_field_skip(inner, types) for inner in types[base].values()]
    else:
        parts = [_primitives_skip(size=1, fixed_count=1)]  # a message without fields holds one byte
    return _composites_skip(parts, fixed_count)


def _fixed_count(field_type: str) -> int | None:
    """How many values a field holds; None for a sequence, which begins with its length."""
    if array := re.search(r"\[(\d+)\]$", field_type):
        return int(array[1])
    return None if field_type.endswith("]") else 1


def _primitives_skip(size: int, fixed_count: int | None) -> _Skip:
    """How to pass over numbers of ``size`` bytes, which begin at a multiple of that size."""

    def skip(data: bytes, offset: int) -> int:
        count = fixed_count
        if count is None:
            count, offset = _read_length(data, offset)
        if count:  # an empty sequence has no padding
            offset += (HEADER_BYTES - offset) % size
        return offset + count * size

    return skip


def _composites_skip(parts: list[_Skip], fixed_count: int | None) -> _Skip:
    """How to pass over strings or messages, each of which consists of some parts."""

    def skip(data: bytes, offset: int) -> int:
        count = fixed_count
        if count is None:
            count, offset = _read_length(data, offset)
        for _ in range(count):
            for part in parts:
                offset = part(data, offset)
        return offset

    return skip


def _read_length(data: bytes, offset: int) -> tuple[int, int]:
    """The length of a sequence or string, and the offset after that number."""
    offset += -offset % _LENGTH.size
    (count,) = _LENGTH.unpack_from(data, offset)
    if count > len(data):
        raise struct.error("the sequence is longer than the message")
    return count, offset + _LENGTH.size
