"""Keeps the track record of the policy that the controller runs, without ever waiting for the disk."""

import dataclasses
import secrets
from collections.abc import Callable
from pathlib import PurePath

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.live.outcome_log import OutcomeLog
from dust_ros.live.storage import Storage
from dust_ros.policy import Policy
from dust_ros.policy.track_record import RunJudge, RunOutcome, TrackRecord, fingerprint
from dust_ros.recordings.dismissal import dismiss


class RecordKeeper:
    """Adds runs to one policy's track record. Those to goals count for the policy that was started.

    Making one reads the disk, so that belongs off the loop's thread.

    Args:
        storage: The node's storage.
        policy: The policy that is started.
        later: Runs a function with its arguments off the loop's thread.
        earlier: The one that the node used until now. Outcomes that the disk did not take are carried over from it.

    Attributes:
        name: The policy's fingerprint.
        record: Its runs so far.
        failing_since: The bag of the first run after the last that was seen to succeed.

    Raises:
        DataError: If the stored record cannot be read.
    """

    def __init__(
        self, storage: Storage, policy: Policy, later: Callable[..., object], earlier: "RecordKeeper | None"
    ) -> None:
        self.name = fingerprint(policy)
        self.failing_since = ""
        self._storage = storage
        self._policy = policy
        self._file = OutcomeLog(storage, policy)
        self._later = later
        self._unwritten: dict[str, RunOutcome | None] = {}  # None dismisses the run
        self._judge: RunJudge | None = None
        self._run = ""  # the name of the last, unless that is dismissed
        self._recording = ""  # and that of its bag
        if earlier and earlier.name == self.name:
            self._unwritten = dict(earlier._unwritten)
            self._run = earlier._run
            self._recording = earlier._recording
            self.failing_since = earlier.failing_since
        outcomes = self._file.read() | self._unwritten
        self._outcomes = {run: outcome for run, outcome in outcomes.items() if outcome}
        self.record = TrackRecord(policy, self._outcomes.values())

    def begin(self, judge: RunJudge, recording: str = "") -> None:
        """Begin a run. One that was still on its way has no outcome.

        Args:
            judge: Gives the run's outcome.
            recording: The path of its bag.
        """
        last = self._outcomes.get(self._run)
        if not self.failing_since or (last and last.succeeded):
            self.failing_since = recording
        self._judge = judge
        self._run = secrets.token_hex(6)
        self._recording = PurePath(recording).name

    def arrive(self, state: Array) -> None:
        """Note that the run has reached its horizon in a state ``(n,)``, with its angles on the plan's turn."""
        if self._judge and self._run not in self._outcomes:
            self.record.add(self._keep(self._judge.arrived(state)))

    def fault(self, *, strayed: bool) -> None:
        """Note that the run has ended in a fault, which was the robot's leaving its plan or a limit if ``strayed``."""
        if self._judge and (arrival := self._outcomes.get(self._run)):
            self.record.replace_last(self._keep(dataclasses.replace(arrival, fault=True, strayed=strayed)))
        elif self._judge:
            self.record.add(self._keep(self._judge.faulted(strayed=strayed)))
        self._judge = None

    def dismiss(self, reason: str) -> str:
        """Take the last run that still counts out of the record, and its bag out of the data.

        Args:
            reason: Why, for whoever finds the bag.

        Returns:
            The name of that bag; empty if it is not known.

        Raises:
            InputError: If there is no such run.
        """
        run = self._run or next(reversed(self._outcomes), "")
        if not run:
            raise InputError("The policy has no run that could be dismissed.")
        outcome = self._outcomes.pop(run, None)
        recording = outcome.recording if outcome else self._recording
        if outcome:
            self.record = TrackRecord(self._policy, self._outcomes.values())
            self._write_later(run, None)
        if recording:
            self._later(dismiss, self._storage.recordings / recording, reason)
        self._judge = None
        self._run = ""
        return recording

    def _keep(self, outcome: RunOutcome) -> RunOutcome:
        """Make this the run's outcome, and have it written."""
        outcome = dataclasses.replace(outcome, recording=self._recording)
        self._outcomes[self._run] = outcome
        self._write_later(self._run, outcome)
        return outcome

    def _write_later(self, run: str, outcome: RunOutcome | None) -> None:
        self._unwritten[run] = outcome
        self._later(self._write, run, outcome)

    def _write(self, run: str, outcome: RunOutcome | None) -> None:
        self._file.write(run, outcome)
        if run in self._unwritten and self._unwritten[run] is outcome:
            del self._unwritten[run]
