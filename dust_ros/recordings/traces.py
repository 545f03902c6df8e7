"""Signals as they were recorded, before alignment."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.episode import IndexedEntry
from dust_ros.recordings.notes import NodeNotes


@dataclass(frozen=True, eq=False)
class Trace:
    """One signal's samples.

    Attributes:
        times: In seconds, ``(N,)``.
        values: In the signal's unit, ``(N,)``.
        order: The sequence number of each sample, ascending, ``(N,)``.
        recorded_interval: If the signal was downsampled, the usual seconds between its samples before that.
        merge_factor: If fast commands were merged, how many of those recorded each sample stands for on average.
    """

    times: Array
    values: Array
    order: Array
    recorded_interval: float | None = None
    merge_factor: float | None = None

    def __getitem__(self, rows: np.ndarray | slice) -> "Trace":
        return dataclasses.replace(self, times=self.times[rows], values=self.values[rows], order=self.order[rows])

    def without_repeated_times(self) -> "Trace":
        """Keep only the last of several samples of one time, as come while a simulation is paused."""
        is_last = np.diff(self.times, append=np.inf) != 0
        return self if is_last.all() else self[is_last]

    @cached_property
    def interval(self) -> float:
        """The median of the seconds between samples as they were recorded; infinite with fewer than two."""
        if self.recorded_interval is not None:
            return self.recorded_interval
        intervals = np.diff(self.times)
        forward = intervals[intervals > 0]
        return float(np.median(forward)) if len(forward) else np.inf


@dataclass(eq=False)
class Traces:
    """A bag's or table's traces, timed from its first sample, and what else reading it found.

    Attributes:
        signals: In the order of the project's signals: the states, and then the inputs.
        notes: Plain facts for the user, as parts of a sentence.
        warnings: What was dropped or looks wrong, as parts of a sentence.
        origins: For each signal, words for where it was found, which are equal only for the very same number.
        entries: What the signals' indices meant.
        namespaces: As in :class:`Recording`.
        node_notes: What our nodes wrote into the bag.
        possible_ends: As ``ends`` in :class:`Recording`.
        is_from_nodes: Whether our nodes recorded it, which always put a state before the command that answers it.
    """

    signals: list[Trace] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)
    entries: tuple[IndexedEntry, ...] = ()
    namespaces: tuple[str, ...] = ()
    node_notes: NodeNotes = field(default_factory=NodeNotes)
    possible_ends: int = 1
    is_from_nodes: bool = False

    @property
    def is_from_controller(self) -> bool:
        """Whether it holds runs of our controller, which sends exactly one command at each tick."""
        return bool(self.node_notes.run_starts)
