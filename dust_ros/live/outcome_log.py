"""The files that keep each policy's track record across restarts: a line of JSON for each outcome of a run."""

import dataclasses
import json
import math
import os
from pathlib import Path, PurePath

from dust_ros.arrays import none_for_nan
from dust_ros.errors import DataError
from dust_ros.live.storage import Storage
from dust_ros.policy import Policy
from dust_ros.policy.track_record import RunOutcome, TrackRecord, fingerprint


class OutcomeLog:
    """The outcomes of one policy's runs. Lines are only ever added, and a later one for a run replaces the earlier.

    Args:
        storage: The node's storage.
        policy: The policy, whose fingerprint names the file.

    Attributes:
        file: The path of the file, which need not exist yet.
    """

    def __init__(self, storage: Storage, policy: Policy) -> None:
        self.file = storage.track_records / f"{fingerprint(policy)}.jsonl"
        self._states = len(policy.states)

    def read(self) -> dict[str, RunOutcome]:
        """Read the file. A line that a crash has cut short is skipped.

        Returns:
            Each run's outcome by the run's name, oldest first. Runs that were dismissed are left out.

        Raises:
            DataError: If the file is there, but cannot be read.
        """
        try:
            lines = self.file.read_bytes().splitlines()
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            raise DataError(f"Cannot read the track record {self.file}: {error.strerror}.") from None
        outcomes = dict(filter(None, map(self._parsed, lines)))
        return {run: outcome for run, outcome in outcomes.items() if outcome}

    def write(self, run: str, outcome: RunOutcome | None) -> None:
        """Add an outcome, and wait until it is on the disk.

        Args:
            run: The run's name.
            outcome: How it ended; None to dismiss it.
        """
        entry = (
            dataclasses.asdict(outcome) | {"misses": none_for_nan(outcome.misses)} if outcome else {"dismissed": True}
        )
        line = json.dumps({"run": run, **entry})
        self.file.parent.mkdir(parents=True, exist_ok=True)
        with self.file.open("ab+") as file:
            file.seek(max(file.tell() - 1, 0))
            if file.read(1) not in (b"", b"\n"):  # a crash has cut the last line short
                line = f"\n{line}"
            file.write(f"{line}\n".encode())
            file.flush()
            os.fsync(file.fileno())

    def _parsed(self, line: bytes) -> tuple[str, RunOutcome | None] | None:
        try:
            entry = json.loads(line)
            if "dismissed" in entry:
                return str(entry["run"]), None
            misses = tuple(math.nan if miss is None else float(miss) for miss in entry["misses"])
            outcome = RunOutcome(
                misses,
                bool(entry["within"]),
                bool(entry["fault"]),
                bool(entry["strayed"]),
                float(entry["stray_chance"]),
                PurePath(entry.get("recording", "")).name,
            )
            is_sound = len(misses) in (0, 2 * self._states) and 0 < outcome.stray_chance < 1
            return (str(entry["run"]), outcome) if is_sound else None
        except (ValueError, TypeError, LookupError):
            return None


def stored_track_record(policy_file: Path, policy: Policy) -> TrackRecord | None:
    """Find the controller's record of a policy whose file lies in its storage.

    Args:
        policy_file: The policy's file. The storage is taken to be the folder above that file's own.
        policy: The policy in it.

    Returns:
        The track record, or None if there is none.

    Raises:
        DataError: If the record is there, but cannot be read.
    """
    storage = Storage(policy_file.absolute().parent.parent)
    outcomes = OutcomeLog(storage, policy).read()
    return TrackRecord(policy, outcomes.values()) if outcomes else None
