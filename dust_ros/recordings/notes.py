"""The notes that the nodes write into their bags, as JSON in a ``String``."""

import contextlib
import json
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from dust_ros.errors import DataError

RUN_TOPIC = "dust/run"
"""Where the controller notes the samples before a run."""
EVENT_TOPIC = "dust/event"
"""Where the controller notes what else a replay needs: each change of the set points, and a fault."""
INTERIM_CHECK_TOPIC = "dust/look"
"""Where the logger notes each interim check of an experiment that may end early, and then whether the last passed."""
NOTE_TOPICS = (RUN_TOPIC, EVENT_TOPIC, INTERIM_CHECK_TOPIC)
NOTE_TYPE = "std_msgs/msg/String"
DATA_END = {"data_end": True}
"""The event after which a run is only kept for replay. Tracking meets loads, which are no part of the model."""
SECONDS_AGO = "seconds_ago"
"""With this further key, the data ended that long before the event: a robot is found to have stopped only later."""


class Note(NamedTuple):
    """One note in a bag.

    Attributes:
        time: In seconds, on the clock of the bag's traces.
        sequence_number: That of its message, which orders the notes even if the clock jumps back.
        text: The JSON.
    """

    time: float
    sequence_number: int
    text: str


class ExperimentEnd(NamedTuple):
    """What the interim checks of an experiment mean for its data.

    Attributes:
        possible_ends: At how many lengths the experiment could have ended. They share the risk of the certificate.
        sequence_number: That at which the data end, or infinity. The steps that were recorded while the check that
            passed was being solved are no part of them.
    """

    possible_ends: int
    sequence_number: float


@dataclass
class NodeNotes:
    """All notes of one bag, each kind in the order of recording.

    Attributes:
        run_starts: One for each run that the controller began.
        events: The controller's notes during its runs.
        interim_checks: The logger's notes.
    """

    run_starts: list[Note] = field(default_factory=list)
    events: list[Note] = field(default_factory=list)
    interim_checks: list[Note] = field(default_factory=list)

    def add(self, topic: str, note: Note) -> None:
        """Keep a note from one of ``NOTE_TOPICS``. One of the controller is dropped if it has no text or no time."""
        if topic.endswith(INTERIM_CHECK_TOPIC):
            self.interim_checks.append(note)  # even a damaged one, since the risk depends on it
        elif note.text and not math.isnan(note.time):
            notes = self.events if topic.endswith(EVENT_TOPIC) else self.run_starts
            notes.append(note)

    def data_end_time(self) -> float:
        """The time from which the bag's steps are no part of the data; infinite if all are."""
        (key,) = DATA_END
        ends = [math.inf]
        for event in self.events:
            if event.text.startswith(f'{{"{key}"'):  # most events are set points, which are not worth parsing
                with contextlib.suppress(ValueError, TypeError):
                    ends.append(event.time - float(json.loads(event.text).get(SECONDS_AGO, 0.0)))
        return min(ends)

    def experiment_end(self) -> ExperimentEnd:
        """Read the notes of the interim checks.

        Raises:
            DataError: If they are damaged.
        """
        try:
            checks = [json.loads(note.text) for note in self.interim_checks]
            possible_ends = max([1, *(int(check["ends"]) for check in checks)])
            if checks and checks[-1].get("accepted"):
                start_of_last_check = self.interim_checks[-2]  # the last note only gives its result
                return ExperimentEnd(possible_ends, start_of_last_check.sequence_number)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            raise DataError(
                f"Its notes on {INTERIM_CHECK_TOPIC} are damaged, so the risk cannot be accounted for."
            ) from None
        return ExperimentEnd(possible_ends, math.inf)
