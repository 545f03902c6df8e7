"""Decodes a message's bytes.

A bag's own definition of a type comes first. Humble's bags have none, and a few standard types have changed between
distributions, so then each known form of the type is tried until one fits the bytes.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import zstandard
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from dust_ros.errors import DataError
from dust_ros.recordings.cdr import HEADER_BYTES
from dust_ros.recordings.control_types import CONTROL_PARTS, CONTROL_TYPES
from dust_ros.recordings.definitions import installed_definition
from dust_ros.recordings.stored_message import Channel

Decoder: TypeAlias = Callable[[bytes], Any]
"""From a message's bytes to the message, or to None if they are damaged."""

ENCODINGS = ("cdr", "ros1")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
"""How a message begins that rosbag2 has compressed by itself."""
_MOST_PADDING = 3
"""CDR may pad a message to a multiple of four bytes. More are left over by Fast DDS, or by a form that is too short."""


class _Form(NamedTuple):
    """One definition of a type: the rosbags store that holds it, and its generated code."""

    store: Any
    code: Any


def decoder(channel: Channel) -> Decoder:
    """Make the decoder of a channel's messages.

    Args:
        channel: Its type, its encoding, and the bag's definition of the type if there is one.

    Returns:
        A function that decodes by the first form that uses up the bytes, or else by the one that leaves fewest.

    Raises:
        DataError: If the channel's serialisation or type is unknown.
    """
    if channel.encoding not in ENCODINGS:
        raise DataError(f"{channel.topic} is serialised as '{channel.encoding}', and only cdr and ros1 can be read.")
    is_ros1 = channel.encoding == "ros1"
    parse = _parse_ros1 if is_ros1 else _parse_cdr
    own_form = _form_from_definition(channel.type, channel.definition)
    unloaded = iter([own_form]) if own_form else _known_forms(channel.type, is_ros1)
    first_form = next(unloaded, None)
    if first_form is None:
        raise DataError(f"The bag has no usable definition of {channel.type}. Source the workspace that defines it.")
    loaded = [first_form]  # the others are slow to load, and seldom needed
    loading = _appending_to(loaded, unloaded)

    def decode(data: bytes) -> Any:
        best = None
        fewest_spare = len(data)
        for form in itertools.chain(loaded, loading):
            try:
                message, spare_bytes = parse(form, _decompressed(data) if data[:4] == _ZSTD_MAGIC else data)
            except Exception:  # generated code raises whatever the bytes provoke
                continue
            if 0 <= spare_bytes <= _MOST_PADDING:
                if form is not loaded[0]:  # move it to the front, since the next message is likely to be the same
                    loaded.sort(key=lambda other: other is not form)
                return message
            if spare_bytes > 0 and (best is None or spare_bytes < fewest_spare):
                best = message
                fewest_spare = spare_bytes
        return best

    return decode


def _appending_to(loaded: list[_Form], unloaded: Iterator[_Form]) -> Iterator[_Form]:
    for form in unloaded:
        loaded.append(form)
        yield form


def _decompressed(data: bytes) -> bytes:
    return zstandard.ZstdDecompressor().decompressobj().decompress(data)


def _parse_cdr(form: _Form, data: bytes) -> tuple[Any, int]:
    """The message, and the number of bytes after it, which the store's own ``deserialize_cdr`` would refuse."""
    store, code = form
    is_little_endian = data[1]
    deserialize = code.deserialize_cdr_le if is_little_endian else code.deserialize_cdr_be
    message, end = deserialize(memoryview(data)[HEADER_BYTES:], 0, code.cls, store)
    return message, len(data) - HEADER_BYTES - end


def _parse_ros1(form: _Form, data: bytes) -> tuple[Any, int]:
    return form.store.deserialize_ros1(data, form.code.name), 0


@cache
def _form_from_definition(kind: str, definition: str) -> _Form | None:
    """Parse a definition, which is in IDL or in the form of ``.msg`` files; None if it is empty or unusable."""
    if not definition:
        return None
    try:
        store = get_typestore(Stores.EMPTY)
        _, *idl_sections = re.split(r"={80}\nIDL: \S+\n", definition)
        for section in idl_sections:
            store.register(get_types_from_idl(section))
        if not idl_sections:
            store.register(get_types_from_msg(definition, kind))
        return _Form(store, store.get_msgdef(kind))
    except Exception:  # the parsers share no error type; a standard definition may still serve
        return None


def _known_forms(kind: str, is_ros1: bool) -> Iterator[_Form]:
    """The different forms of a type that a bag does not define, the likeliest first."""
    stores = [_standard_store(Stores.ROS1_NOETIC)] if is_ros1 else _ros2_stores(kind)
    seen_definitions = set()
    for store in stores:
        if kind not in store.types:
            continue
        definition, _ = store.generate_msgdef(kind, ros_version=2)
        if definition not in seen_definitions:
            seen_definitions.add(definition)
            yield _Form(store, store.get_msgdef(kind))


def _ros2_stores(kind: str) -> Iterator[Any]:
    """The stores that may hold a type: the newest or the installed one, each distribution's, and ros2_control's."""
    if kind in _standard_store(Stores.LATEST).types:
        yield _standard_store(Stores.LATEST)
    elif installed := _form_from_definition(kind, installed_definition(kind) or ""):
        yield installed.store
    for distribution in reversed(Stores):
        if distribution.name.startswith("ROS2"):
            yield _standard_store(distribution)
    for lines in CONTROL_TYPES.get(kind, ()):
        store = get_typestore(Stores.LATEST)
        for name, own_lines in {**CONTROL_PARTS, kind: lines}.items():
            store.register(get_types_from_msg("\n".join(own_lines), name))
        yield store


_standard_store = cache(get_typestore)
