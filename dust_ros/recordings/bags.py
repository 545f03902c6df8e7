"""A bag as the messages of its storage files."""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml
from tqdm import tqdm

from dust_ros.errors import DataError
from dust_ros.recordings.storage_files import SUFFIXES, open_storage
from dust_ros.recordings.stored_message import CutShortError, StoredMessage

_MESSAGES_PER_UPDATE = 1024
"""Updating the progress bar for every message would slow the reading."""


class Bag:
    """A rosbag2 folder, a single storage file or a ROS 1 bag.

    Attributes:
        path: As given.
        files: Its storage files, in order.
        count: How many messages have been read, which is the sequence number of the last.
        warnings: What is wrong with it, as parts of a sentence.

    Raises:
        DataError: If the bag's metadata say that no topic is in CDR.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]
        self.count = 0
        self.warnings: list[str] = []
        self._declared_count: int | None = None
        if path.is_dir():
            self.files = _storage_files_in(path)
            self._read_metadata()

    def messages(self, progress: bool = False) -> Iterator[StoredMessage]:
        """Give every message that can be read. Afterwards, ``warnings`` tells of any that could not."""
        declared = self._declared_count
        hidden = None if progress else True  # None: hidden unless on a terminal
        with tqdm(desc=self.path.name, total=declared, unit=" msg", delay=1, leave=False, disable=hidden) as bar:
            for file in self.files:
                try:
                    with open_storage(file) as messages:
                        for message in messages:
                            self.count += 1
                            if not self.count % _MESSAGES_PER_UPDATE:
                                bar.update(_MESSAGES_PER_UPDATE)
                            yield message
                except CutShortError as error:
                    self.warnings.append(f"{file.name} is cut short or damaged ({error})")
        if declared is not None and self.count < declared:
            self.warnings.append(f"it declares {declared} messages, but only {self.count} could be read")

    def _read_metadata(self) -> None:
        try:
            information = yaml.safe_load((self.path / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
            self._declared_count = int(information["message_count"])
            topics = information["topics_with_message_count"]
            formats = {topic["topic_metadata"]["serialization_format"] for topic in topics}
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
            self.warnings.append(
                "it has no usable metadata.yaml, as while recording or after a crash; its storage files were read"
            )
            return
        if formats and "cdr" not in formats:
            raise DataError(f"The bag is serialised as '{formats.pop()}', and only cdr can be read.")


def _storage_files_in(folder: Path) -> list[Path]:
    """In order, and without a compressed file whose plain form is there too."""
    files = [file for file in folder.iterdir() if file.name.endswith(SUFFIXES)]
    distinct = [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files]
    return sorted(distinct, key=_natural_sort_key)


def _natural_sort_key(file: Path) -> str:
    """The name with its numbers padded, so that ``bag_2`` comes before ``bag_10``."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), file.name)
