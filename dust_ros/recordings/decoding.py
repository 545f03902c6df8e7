"""A message's bytes to the message.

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
from dust_ros.recordings.control_types import CONTROL_PARTS, CONTROL_TYPES
from dust_ros.recordings.definitions import installed_definition
from dust_ros.recordings.storage_files import ZSTD_MAGIC, Channel

Decoder: TypeAlias = Callable[[bytes], Any]
"""From a message's bytes to the message, or to None if they are damaged."""

ENCODINGS = ("cdr", "ros1")
_CDR_HEADER_BYTES = 4
_MOST_PADDING = 3
"""CDR may pad a message to a multiple of four bytes. More are left over by Fast DDS, or by a form that is too short."""


class _Form(NamedTuple):
    """One definition of a type: the rosbags store that holds it, and its generated code."""

    store: Any
    code: Any


def decoder(channel: Channel) -> Decoder:
    """Make the decoder of a channel's messages.

    Raises:
        DataError: If the channel's serialisation or type is unknown.
    """
    if channel.encoding not in ENCODINGS:
        raise DataError(f"{channel.topic} is serialised as '{channel.encoding}', and only cdr and ros1 can be read.")
    is_ros1 = channel.encoding == "ros1"
    own = _parsed(channel.type, channel.definition)
    untried = iter([own]) if own else _known_forms(channel.type, is_ros1)
    forms = list(itertools.islice(untried, 1))  # the others are slow to load, and seldom needed
    if not forms:
        raise DataError(f"The bag has no usable definition of {channel.type}. Source the workspace that defines it.")
    parse = _parse_ros1 if is_ros1 else _parse_cdr

    more_forms = _noted_in(forms, untried)

    def decode(data: bytes) -> Any:
        best = None
        least_spare = len(data)
        for form in itertools.chain(forms, more_forms):
            try:
                message, spare = parse(form, _decompressed(data) if data[:4] == ZSTD_MAGIC else data)
            except Exception:  # generated code raises whatever the bytes provoke
                continue
            if 0 <= spare <= _MOST_PADDING:
                if form is not forms[0]:
                    forms.sort(key=lambda other: other is not form)  # the next message is likely to be the same
                return message
            if spare > 0 and (best is None or spare < least_spare):
                best = message
                least_spare = spare
        return best

    return decode


def _noted_in(tried: list[_Form], untried: Iterator[_Form]) -> Iterator[_Form]:
    for form in untried:
        tried.append(form)
        yield form


def _decompressed(data: bytes) -> bytes:
    return zstandard.ZstdDecompressor().decompressobj().decompress(data)


def _parse_cdr(form: _Form, data: bytes) -> tuple[Any, int]:
    """The message, and the number of bytes after it, which the store's own ``deserialize_cdr`` would refuse."""
    store, code = form
    deserialize = code.deserialize_cdr_le if data[1] else code.deserialize_cdr_be
    message, end = deserialize(memoryview(data)[_CDR_HEADER_BYTES:], 0, code.cls, store)
    return message, len(data) - _CDR_HEADER_BYTES - end


def _parse_ros1(form: _Form, data: bytes) -> tuple[Any, int]:
    return form.store.deserialize_ros1(data, form.code.name), 0


@cache
def _parsed(kind: str, definition: str) -> _Form | None:
    if not definition:
        return None
    try:
        store = get_typestore(Stores.EMPTY)
        sections = re.split(r"={80}\nIDL: \S+\n", definition)
        for section in sections[1:]:
            store.register(get_types_from_idl(section))
        if len(sections) == 1:
            store.register(get_types_from_msg(definition, kind))
        return _Form(store, store.get_msgdef(kind))
    except Exception:  # the parsers share no error type; a standard definition may still serve
        return None


def _known_forms(kind: str, is_ros1: bool) -> Iterator[_Form]:
    """The different forms of a type that a bag does not define, the likeliest first."""
    definitions = set()
    for store in [_standard_store(Stores.ROS1_NOETIC)] if is_ros1 else _ros2_stores(kind):
        if kind in store.types and (definition := store.generate_msgdef(kind, ros_version=2)[0]) not in definitions:
            definitions.add(definition)
            yield _Form(store, store.get_msgdef(kind))


def _ros2_stores(kind: str) -> Iterator[Any]:
    if kind in _standard_store(Stores.LATEST).types:
        yield _standard_store(Stores.LATEST)
    elif installed := _parsed(kind, installed_definition(kind) or ""):
        yield installed.store
    yield from (_standard_store(name) for name in reversed(Stores) if name.name.startswith("ROS2"))
    for lines in CONTROL_TYPES.get(kind, ()):
        store = get_typestore(Stores.LATEST)
        for name, own_lines in {**CONTROL_PARTS, kind: lines}.items():
            store.register(get_types_from_msg("\n".join(own_lines), name))
        yield store


_standard_store = cache(get_typestore)
