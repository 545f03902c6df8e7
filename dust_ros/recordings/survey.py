"""What a recording holds, as far as that can be told without a project."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.traces import Trace


@dataclass(frozen=True, eq=False)
class RecordedSignal:
    """A numeric signal that a project could use.

    Attributes:
        keys: Its entry in a project file, with which the reader finds exactly this signal again.
        origin: Its topic or column.
        trace: Its samples, on the clock that all candidates of the survey share, in seconds.
    """

    keys: dict[str, Any]
    origin: str
    trace: Trace

    @property
    def values(self) -> Array:
        """Its finite samples."""
        return self.trace.values[np.isfinite(self.trace.values)]


@dataclass(eq=False)
class Survey:
    """The numeric signals of one recording. Clocks and episode counters are not among them.

    Attributes:
        candidates: The signals.
        recording: The keys of the project's ``recording`` section that reading them needs.
        notes: Sentences for the user: what could not be read, and what was guessed.
        has_clock: Whether the times are the recording's own. Otherwise they count its rows.
    """

    candidates: list[RecordedSignal] = field(default_factory=list)
    recording: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    has_clock: bool = True
