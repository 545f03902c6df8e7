"""Signals as they were recorded, before alignment."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.episode import IndexedEntry


@dataclass(frozen=True, eq=False)
class Trace:
    """One signal's samples.

    Attributes:
        times: In seconds.
        values: The samples.
        order: Their places in the order of recording, ascending.
        usual: The interval, if samples that no tick needs were left out.
        merged: If fast commands were merged, how many of those recorded each sample stands for on average.
    """

    times: Array
    values: Array
    order: Array
    usual: float | None = None
    merged: float | None = None

    def __getitem__(self, rows: np.ndarray | slice) -> "Trace":
        return dataclasses.replace(self, times=self.times[rows], values=self.values[rows], order=self.order[rows])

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
    """A bag's or table's traces, timed from its first sample.

    Attributes:
        signals: In the order of the project's signals.
        marks: The time and the note of each run that the controller began.
        events: The same for the controller's notes during its runs.
        ends: As in :class:`Recording`.
        notes: Plain facts, as parts of a sentence.
        warnings: What was dropped or looks wrong, as parts of a sentence.
        namespaces: As in :class:`Recording`.
        mark_order: The place of each mark in the order of recording, since a clock that jumps back repeats its times.
        event_order: The same for the events.
        origins: For each signal, words for where it was found, which are equal only for the very same number.
        entries: What the signals' indices meant.
        is_from_nodes: Whether our nodes recorded it, which always put a state before the command that answers it.
    """

    signals: list[Trace] = field(default_factory=list)
    marks: list[tuple[float, str]] = field(default_factory=list)
    events: list[tuple[float, str]] = field(default_factory=list)
    ends: int = 1
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    namespaces: tuple[str, ...] = ()
    mark_order: list[int] = field(default_factory=list)
    event_order: list[int] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)
    entries: tuple[IndexedEntry, ...] = ()
    is_from_nodes: bool = False
