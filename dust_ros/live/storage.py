"""The folder in which the nodes keep recordings and policies."""

import contextlib
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timezone
from enum import Enum
from pathlib import Path

from dust_ros.errors import DataError
from dust_ros.files import read_text, write_atomically
from dust_ros.policy.file import MAX_POLICY_BYTES
from dust_ros.recordings.writer import QUIET_SECONDS

PIECE_BYTES = 48 * 1024
"""Files are copied between nodes in pieces of this size. Larger ones need fewer requests, but each takes longer."""
_COPY_MARK = ".copy"
"""A file of this name in a bag says that the bag is a copy of another node's."""
_VISIBLE = "[!.]*"
"""The pattern of the entries that count. Hidden ones are marks, or copies that are not yet complete."""


class RecordingKind(str, Enum):
    """Which node made a recording. The value ends the name of its bag."""

    EXPERIMENT = "experiment"
    RUN = "run"


class Storage:
    """A node's folder. Its entries are numbered, so that their order does not depend on a robot's clock.

    Args:
        folder: The folder, which need not exist yet.

    Attributes:
        recordings: The folder of the bags, and of any tables that the user adds.
        policies: That of the policies and their reports.
        goals: That of the policies for goals.
        track_records: That of the outcomes of runs.
    """

    def __init__(self, folder: str | Path) -> None:
        folder = Path(folder).expanduser().absolute()
        self.recordings = folder / "recordings"
        self.policies = folder / "policies"
        self.goals = folder / "goals"
        self.track_records = folder / "track_records"

    def new_recording(self, kind: str) -> Path:
        """The path for the next bag of a :class:`RecordingKind`. Nothing is made yet."""
        return self.recordings / f"{_next_name(self.recordings)}-{RecordingKind(kind).value}"

    def has_recordings(self) -> bool:
        """Whether there is anything to design from."""
        return any(self.recordings.glob(_VISIBLE))

    def experiments(self) -> int:
        """How many experiments have been recorded."""
        return len(list(self.recordings.glob(f"*-{RecordingKind.EXPERIMENT.value}")))

    def newest_policy(self) -> str | None:
        """The text of the policy that was stored last; None if there is none."""
        files = self.policy_files()
        return read_text(files[-1], "policy file", MAX_POLICY_BYTES) if files else None

    def add_policy(self, text: str) -> Path:
        """Store the text of a policy as the newest, and give its file."""
        path = self.policies / f"{_next_name(self.policies)}.json"
        write_atomically(path, text)
        return path

    def add_goal_policy(self, recording: str, text: str) -> None:
        """Keep the policy for a goal under the name of its run's recording."""
        write_atomically(self.goals / f"{recording}.json", text)

    def unreported(self) -> list[Path]:
        """The policies without a page beside them, newest first."""
        return [file for file in self.policy_files()[::-1] if not file.with_suffix(".html").exists()]

    def catalogue(self) -> dict[str, dict[str, int]]:
        """The size of each file of each bag that is no longer being written."""
        bags = {}
        for folder in sorted(self.recordings.glob(_VISIBLE)):
            with contextlib.suppress(OSError):
                files = {file.name: file.stat() for file in folder.glob(_VISIBLE) if file.is_file()}
                is_quiet = all(abs(time.time() - stat.st_mtime) > QUIET_SECONDS for stat in files.values())
                if files and (is_quiet or "metadata.yaml" in files):
                    bags[folder.name] = {name: stat.st_size for name, stat in files.items()}
        return bags

    def piece(self, name: str, file: str, size: int, offset: int) -> bytes:
        """Read part of a file of the catalogue.

        Args:
            name: The bag.
            file: The file in it.
            size: The size of that file in the catalogue, in bytes.
            offset: The first byte to read.

        Returns:
            Up to :data:`PIECE_BYTES` bytes.

        Raises:
            DataError: If a name would lead out of the folder, or the file no longer has that size.
        """
        path = self.recordings / _plain(name) / _plain(file)
        if path.stat().st_size != size:
            raise DataError(f"The recording {name} changed while it was being copied.")
        with path.open("rb") as source:
            source.seek(offset)
            return source.read(PIECE_BYTES)

    def lacks(self, name: str, files: dict[str, int]) -> bool:
        """Whether a bag of another catalogue is missing or outdated. Only copies are ever replaced."""
        folder = self.recordings / _plain(name)
        if not (folder / _COPY_MARK).exists():
            return not folder.exists()
        return files != {file.name: file.stat().st_size for file in folder.glob(_VISIBLE)}

    @contextlib.contextmanager
    def receiving(self, name: str, files: dict[str, int]) -> Iterator[Path]:
        """A hidden folder to fill with a copy, which becomes the recording only if the block succeeds."""
        for entry in (name, *files):
            _plain(entry)
        self.recordings.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=self.recordings) as scratch:
            folder = Path(scratch) / name
            folder.mkdir()
            yield folder
            (folder / _COPY_MARK).touch()
            if (self.recordings / name / _COPY_MARK).exists():
                shutil.rmtree(self.recordings / name)
            folder.rename(self.recordings / name)

    def policy_files(self) -> list[Path]:
        """The stored policies, oldest first."""
        return sorted(self.policies.glob("*.json"), key=lambda file: (_number(file), file.name))


def _plain(name: str) -> str:
    """Give back a name that came from another node, unless it is hidden or could lead out of its folder."""
    if not re.fullmatch(r"[^./\\\0][^/\\\0]*", name):
        raise DataError(f"'{name[:80]}' is not the name of a recording or of one of its files.")
    return name


def _number(entry: Path) -> int:
    match = re.match(r"(\d+)-", entry.name)
    return int(match[1]) if match else 0


def _next_name(folder: Path) -> str:
    last = max((_number(entry) for entry in folder.glob("*")), default=0)
    return f"{last + 1:05d}-{datetime.now(timezone.utc):%Y%m%dT%H%M%SZ}"
