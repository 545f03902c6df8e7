"""A bag as the messages of its storage files."""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml
from tqdm import tqdm

from dust_ros.errors import DataError
from dust_ros.recordings.storage_files import SUFFIXES, CutShortError, Message, read_storage


class Bag:
    """A rosbag2 folder, a single storage file or a ROS 1 bag.

    Attributes:
        path: As given.
        files: Its storage files, in order.
        count: How many messages have been read.
        warnings: What is wrong with it, as parts of a sentence.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = 0
        self.warnings: list[str] = []
        self._declared: int | None = None
        self.files = [path]
        if path.is_dir():
            files = [file for file in path.iterdir() if file.name.endswith(SUFFIXES)]
            files = [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files]
            self.files = sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))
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
            for file in self.files:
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
