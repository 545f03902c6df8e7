"""The folder in which the nodes keep recordings and policies."""

import re
from datetime import datetime, timezone
from pathlib import Path

from dust_ros.files import read_text, write_atomically
from dust_ros.policy.file import MAX_POLICY_BYTES


class Storage:
    """Entries are numbered, so that their order does not depend on a robot's clock."""

    def __init__(self, folder: str | Path) -> None:
        folder = Path(folder).expanduser()
        self.recordings, self.policies = folder / "recordings", folder / "policies"

    def new_recording(self, kind: str) -> Path:
        return self.recordings / f"{_next_name(self.recordings)}-{kind}"

    def experiments(self) -> int:
        return len(list(self.recordings.glob("*-experiment")))

    def newest_policy(self) -> str | None:
        """The text of the policy that was stored last."""
        files = sorted(self.policies.glob("*.json"), key=lambda file: (_number(file), file.name))
        return read_text(files[-1], "policy file", MAX_POLICY_BYTES) if files else None

    def add_policy(self, text: str) -> Path:
        path = self.policies / f"{_next_name(self.policies)}.json"
        write_atomically(path, text)
        return path


def _number(entry: Path) -> int:
    return int(match[1]) if (match := re.match(r"(\d+)-", entry.name)) else 0


def _next_name(folder: Path) -> str:
    return f"{max(map(_number, folder.glob('*')), default=0) + 1:05d}-{datetime.now(timezone.utc):%Y%m%dT%H%M%SZ}"
