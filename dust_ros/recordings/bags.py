"""Bags as messages, and their decoding."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml
import zstandard
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from tqdm import tqdm

from dust_ros.errors import DataError
from dust_ros.recordings.definitions import installed_definition
from dust_ros.recordings.storage import SUFFIXES, ZSTD_MAGIC, Channel, CutShortError, Message, read_storage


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
                self.warnings.append(
                    "it has no usable metadata.yaml, as while recording or after a crash; its storage files were read"
                )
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
                        if not self.count % 1024:
                            bar.update(1024)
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
