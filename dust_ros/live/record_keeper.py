"""Keeps the track record of the policy that the controller runs, without ever waiting for the disk."""

import dataclasses
import secrets
from collections.abc import Callable

from dust_ros.arrays import Array
from dust_ros.live.outcome_log import OutcomeLog
from dust_ros.live.storage import Storage
from dust_ros.policy import Policy
from dust_ros.policy.track_record import RunJudge, RunOutcome, TrackRecord, fingerprint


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
        self._file = OutcomeLog(storage, policy)
        self._later = later
        self._unwritten: dict[str, RunOutcome] = {}
        self._outcome: RunOutcome | None = None
        self.failing_since = ""
        if earlier and earlier.name == self.name:
            self._unwritten = dict(earlier._unwritten)
            self._outcome = earlier._outcome
            self.failing_since = earlier.failing_since
        outcomes = self._file.read() | self._unwritten
        self.record = TrackRecord(policy, outcomes.values())
        self._judge: RunJudge | None = None
        self._run = ""

    def begin(self, judge: RunJudge, recording: str = "") -> None:
        """Begin a run. One that was still on its way has no outcome.

        Args:
            judge: Gives the run's outcome.
            recording: The name of its bag.
        """
        if not self.failing_since or (self._outcome and self._outcome.succeeded):
            self.failing_since = recording
        self._judge = judge
        self._run = secrets.token_hex(6)
        self._outcome = None

    def arrive(self, state: Array) -> None:
        """Note that the run has reached its horizon in a state ``(n,)``, with its angles on the plan's turn."""
        if self._judge and self._outcome is None:
            self.record.add(self._keep(self._judge.arrived(state)))

    def fault(self, *, strayed: bool) -> None:
        """Note that the run has ended in a fault, which was the robot's leaving its plan or a limit if ``strayed``."""
        if self._judge and self._outcome:
            with_fault = dataclasses.replace(self._outcome, fault=True, strayed=strayed)
            self.record.replace_last(self._keep(with_fault))
        elif self._judge:
            self.record.add(self._keep(self._judge.faulted(strayed=strayed)))
        self._judge = None

    def _keep(self, outcome: RunOutcome) -> RunOutcome:
        """Make this the run's outcome, and have it written."""
        self._outcome = outcome
        self._unwritten[self._run] = outcome
        self._later(self._write, self._run, outcome)
        return outcome

    def _write(self, run: str, outcome: RunOutcome) -> None:
        self._file.write(run, outcome)
        if self._unwritten.get(run) is outcome:
            del self._unwritten[run]
