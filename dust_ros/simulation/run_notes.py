"""What the controller noted in the bag of a run, as replay needs it."""

import contextlib
import json
from dataclasses import dataclass, field

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy import Policy
from dust_ros.recordings.episode import MarkedRun


@dataclass
class RunNotes:
    """Notes that are damaged, or that do not fit the policy, are passed over.

    Attributes:
        start: The arguments of :class:`dust_ros.Law` that tell it what came before.
        policy: The fingerprint of the policy that ran, if the bag says.
        set_points: Those that came, by step.
        fault: The one that ended the run.
        strayed: Whether that was the robot's leaving its plan or a limit.
    """

    start: dict[str, Array] = field(default_factory=dict)
    policy: str | None = None
    set_points: dict[int, Array] = field(default_factory=dict)
    fault: str | None = None
    strayed: bool = False

    @classmethod
    def read(cls, run: MarkedRun, policy: Policy) -> "RunNotes":
        """The notes of a run, for replaying it under a policy."""
        notes = cls()
        m = len(policy.inputs)
        with contextlib.suppress(ValueError, TypeError, LookupError, AttributeError):
            note = json.loads(run.note)
            notes.policy = note.get("policy")
            notes.start = {
                "past_states": np.array(note["past_states"], dtype=float).reshape(-1, len(policy.states)),
                "past_inputs": np.array(note["past_inputs"], dtype=float).reshape(-1, m),
                "load": np.array(note.get("load", [0.0] * m), dtype=float).reshape(m),
            }
        count = len(policy.tracking.set_points.states) if policy.tracking else 0
        for text in run.events:
            with contextlib.suppress(ValueError, TypeError, LookupError, OverflowError):
                event = json.loads(text)
                if "set_point" in event:
                    notes.set_points[int(event["step"])] = np.array(event["set_point"], dtype=float).reshape(count)
                elif "fault" in event:
                    notes.fault = str(event["fault"])
                    notes.strayed = bool(event["strayed"])
        return notes
