"""Signals as they were recorded, before alignment."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Trace:
    """One signal's samples: their times in seconds, values, and places in the order of recording."""

    times: Array
    values: Array
    order: Array
    usual: float | None = None  # the interval, if samples that no tick needs were left out

    def __getitem__(self, rows: np.ndarray | slice) -> "Trace":
        return Trace(self.times[rows], self.values[rows], self.order[rows], self.usual)

    def distinct(self) -> "Trace":
        """Without the samples that another of the same time replaces, as while a simulation is paused."""
        is_last = np.diff(self.times, append=np.inf) != 0
        return self if is_last.all() else self[is_last]

    @cached_property
    def interval(self) -> float:
        """The usual time between samples; infinite with fewer than two."""
        if self.usual is not None:
            return self.usual
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf


@dataclass(eq=False)
class Traces:
    """A bag's or table's traces in the order of the project's signals, timed from its first sample."""

    signals: list[Trace] = field(default_factory=list)
    marks: list[tuple[float, str]] = field(default_factory=list)  # where the controller began a run
    events: list[tuple[float, str]] = field(default_factory=list)  # the controller's notes during its runs
    ends: int = 1  # as in Recording
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    namespaces: tuple[str, ...] = ()  # as in Recording
