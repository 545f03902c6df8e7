"""What the controller noted in the bag of a run, as replay needs it."""

import contextlib
import json
from dataclasses import dataclass, field

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy import Policy
from dust_ros.recordings.episode import ControllerRun


@dataclass
class RunNotes:
    """What is known of a run beyond its samples. A run that the controller did not mark has the defaults.

    Attributes:
        start: The arguments of :class:`dust_ros.Law` that tell it what came before.
        policy: The fingerprint of the policy that ran, if the bag says.
        set_points: Those that came, by step.
        fault: The one that ended the run.
        strayed: Whether that was the robot's leaving its plan or a limit.
        is_dismissed: Whether the run is no evidence of the robot.
    """

    start: dict[str, Array] = field(default_factory=dict)
    policy: str | None = None
    set_points: dict[int, Array] = field(default_factory=dict)
    fault: str | None = None
    strayed: bool = False
    is_dismissed: bool = False

    @classmethod
    def read(cls, run: ControllerRun, policy: Policy) -> "RunNotes":
        """Read a run's notes, for replaying it under a policy. Any that are damaged, or do not fit it, are skipped."""
        notes = cls(is_dismissed=run.is_dismissed)
        with contextlib.suppress(ValueError, TypeError, LookupError, AttributeError):
            notes._read_start(run.note, policy)
        for text in run.events:
            with contextlib.suppress(ValueError, TypeError, LookupError, OverflowError):
                notes._read_event(text, policy)
        return notes

    def _read_start(self, text: str, policy: Policy) -> None:
        n = len(policy.states)
        m = len(policy.inputs)
        note = json.loads(text)
        self.policy = note.get("policy")
        self.start = {
            "past_states": np.array(note["past_states"], dtype=float).reshape(-1, n),
            "past_inputs": np.array(note["past_inputs"], dtype=float).reshape(-1, m),
            "load": np.array(note.get("load", [0.0] * m), dtype=float).reshape(m),
        }

    def _read_event(self, text: str, policy: Policy) -> None:
        event = json.loads(text)
        if "set_point" in event:
            count = len(policy.tracking.set_points.states) if policy.tracking else 0
            self.set_points[int(event["step"])] = np.array(event["set_point"], dtype=float).reshape(count)
        elif "fault" in event:
            self.fault = str(event["fault"])
            self.strayed = bool(event["strayed"])
