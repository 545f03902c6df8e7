"""Bags as messages, and messages as traces."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml
import zstandard
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from tqdm import tqdm

from dust_ros.errors import DataError, InputError
from dust_ros.fields import field_reader
from dust_ros.project import Signal
from dust_ros.recordings.definitions import installed_definition
from dust_ros.recordings.notes import LOOK_TOPIC, RUN_TOPIC, read_looks
from dust_ros.recordings.storage import SUFFIXES, ZSTD_MAGIC, Channel, CutShortError, Message, read_storage
from dust_ros.recordings.traces import Trace, Traces


class Bag:
    """A rosbag2 folder, a single storage file or a ROS 1 bag."""

    def __init__(self, path: Path) -> None:
        self.path, self.count = path, 0
        self.warnings: list[str] = []
        self._declared: int | None = None
        self._files = [path]
        if path.is_dir():
            files = [file for file in path.iterdir() if file.name.endswith(SUFFIXES)]
            files = [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files]
            self._files = sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))
            try:
                information = yaml.safe_load((path / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
                self._declared = int(information["message_count"])
                formats = {
                    t["topic_metadata"]["serialization_format"] for t in information["topics_with_message_count"]
                }
            except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
                self.warnings.append("it has no usable metadata.yaml, as after a crash; its storage files were read")
            else:
                if formats and "cdr" not in formats:
                    raise DataError(f"The bag is serialised as '{formats.pop()}', and only cdr can be read.")

    def messages(self, progress: bool = False) -> Iterator[Message]:
        """Every message that can be read. Afterwards, ``warnings`` tells of any that could not."""
        hidden = None if progress else True  # None: hidden unless on a terminal
        with tqdm(desc=self.path.name, total=self._declared, unit=" msg", delay=1, leave=False, disable=hidden) as bar:
            for file in self._files:
                try:
                    for message in read_storage(file):
                        self.count += 1
                        bar.update()
                        yield message
                except CutShortError as error:
                    self.warnings.append(f"{file.name} is cut short or damaged ({error})")
        if self._declared is not None and self.count < self._declared:
            self.warnings.append(f"it declares {self._declared} messages, but only {self.count} could be read")


def decoder(channel: Channel) -> Callable[[bytes], Any]:
    """A function from a message's bytes to the message, by the bag's own definition where it has one."""
    if channel.encoding not in ("cdr", "ros1"):
        raise DataError(f"{channel.topic} is serialised as '{channel.encoding}', and only cdr can be read.")
    store = _store(channel.type, channel.definition)
    layout = store.get_msgdef(channel.type)

    def decode(data: bytes) -> Any:
        try:
            if data[:4] == ZSTD_MAGIC:
                data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
            if channel.encoding == "ros1":
                return store.deserialize_ros1(data, channel.type)
            # Not store.deserialize_cdr, which refuses the spare bytes that Fast DDS leaves after a message.
            deserialize = layout.deserialize_cdr_le if data[1] else layout.deserialize_cdr_be
            return deserialize(memoryview(data)[4:], 0, layout.cls, store)[0]
        except Exception:  # generated code raises whatever the bytes provoke
            return None

    return decode


@cache
def _store(kind: str, definition: str) -> Any:
    if definition:
        try:
            store = get_typestore(Stores.EMPTY)
            sections = re.split(r"={80}\nIDL: \S+\n", definition)
            for section in sections[1:]:
                store.register(get_types_from_idl(section))
            if len(sections) == 1:
                store.register(get_types_from_msg(definition, kind))
            store.get_msgdef(kind)
            return store
        except Exception:  # the parsers share no error type; the standard definition may still serve
            pass
    if kind in (store := get_typestore(Stores.LATEST)).types:
        return store
    if (installed := installed_definition(kind)) and installed != definition:
        return _store(kind, installed)
    raise DataError(f"The bag has no usable definition of {kind}. Source the workspace that defines it.")


def read_bag(path: Path, signals: Sequence[Signal], progress: bool = False) -> Traces:
    """Decode the topics that the signals name, and no others."""
    for signal in signals:
        if not signal.topic or not signal.field:
            raise InputError(f"To read a bag, the signal {signal.name} needs a topic and a field in the project file.")
    bag, result, origin, broken = Bag(path), Traces(), None, 0
    columns = [array("d") for _ in signals]
    looks: list[tuple[int, str]] = []
    plans: dict[Channel, tuple[Any, list[Any]]] = {}
    for channel, time, data in bag.messages(progress):
        if channel not in plans:
            readers = [
                (field_reader(str(s.field)), c) for s, c in zip(signals, columns, strict=True) if _carries(channel, s)
            ]
            is_mark = channel.topic.endswith((RUN_TOPIC, LOOK_TOPIC)) and channel.type == "std_msgs/msg/String"
            plans[channel] = decoder(channel) if readers or is_mark else None, readers
        decode, readers = plans[channel]
        if decode is None:
            continue
        origin = time if origin is None else origin
        if (message := decode(data)) is None:
            broken += 1
            continue
        seconds = (time - origin) * 1e-9
        if channel.topic.endswith(LOOK_TOPIC) and not readers:
            looks.append((bag.count, message.data))
        elif not readers:
            result.marks.append((seconds, message.data))
        for read, column in readers:
            if (value := read(message)) is not None:
                column.extend((seconds, value, bag.count))
    result.ends, end = read_looks(looks)
    result.warnings = bag.warnings + [f"{broken} messages could not be decoded"] * bool(broken)
    for signal, column in zip(signals, columns, strict=True):
        if reason := _unusable(signal, len(column), list(plans)):
            raise DataError(" ".join([reason, *(f"Also, {warning}." for warning in result.warnings)]))
        trace = Trace(*np.array(column).reshape(-1, 3).T)
        result.signals.append(trace[trace.order < end])
    result.notes.append(f"{bag.count} messages")
    if result.ends > 1:
        result.notes.append(f"the risk is shared among the {result.ends} lengths at which it could have ended")
    return result


def _carries(channel: Channel, signal: Signal) -> bool:
    """A relative topic matches in any namespace."""
    topic = str(signal.topic)
    return channel.topic.lstrip("/") == topic.lstrip("/") or (topic[0] != "/" and channel.topic.endswith(f"/{topic}"))


def _unusable(signal: Signal, samples: int, channels: list[Channel]) -> str | None:
    own = [channel for channel in channels if _carries(channel, signal)]
    if not own:
        known = ", ".join(sorted({channel.topic for channel in channels}))
        return f"There are no messages on {signal.topic}, the topic of {signal.name}. " + (
            f"The topics are: {known}." if known else "The bag is empty."
        )
    if len(topics := sorted({channel.topic.lstrip("/") for channel in own})) > 1:
        return f"The topic {signal.topic} fits several: {', '.join(topics)}. Give it in full, from the first slash."
    if signal.type and signal.type.replace("/msg/", "/") != own[0].type.replace("/msg/", "/"):
        return f"{own[0].topic} has the type {own[0].type}, but the project gives {signal.name} the type {signal.type}."
    return None if samples else f"No message on {own[0].topic} has the field {signal.field}, for {signal.name}."
