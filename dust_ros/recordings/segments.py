"""Splits traces where their clock jumps back, as it does when a simulator is reset."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dust_ros.recordings.traces import Trace

JUMP = 0.5
"""A clock has jumped if it goes back by more than this share of the period. Less is a sample recorded out of turn."""


class Segment(NamedTuple):
    """The samples between two jumps back of the clock.

    Attributes:
        traces: Each signal's, sorted by time.
        start: The sequence number at which the segment begins; minus infinity for the first.
        end: That at which the next one does; infinity for the last.
    """

    traces: list[Trace]
    start: float
    end: float

    @property
    def is_complete(self) -> bool:
        """Whether every signal has a sample."""
        return all(len(trace.times) for trace in self.traces)

    @property
    def is_first(self) -> bool:
        """Whether the recording begins with it."""
        return self.start == -np.inf

    @property
    def is_last(self) -> bool:
        """Whether the recording ends with it."""
        return self.end == np.inf

    def contains(self, sequence_number: float) -> bool:
        """Whether a message was recorded during the segment."""
        return self.start <= sequence_number < self.end


def find_clock_jumps(traces: list[Trace], period: float) -> list[float]:
    """The sequence number of the first sample after each jump back of the clock, ascending."""
    seen: list[tuple[float, float]] = []  # the sequence numbers after and before each jump that any signal shows
    for trace in traces:
        last_before = np.flatnonzero(np.diff(trace.times) < -JUMP * period)
        seen += zip(trace.order[last_before + 1], trace.order[last_before], strict=True)
    jumps: list[float] = []
    for after, before in sorted(seen):
        if not jumps or before >= jumps[-1]:  # otherwise another signal has shown this jump already
            jumps.append(float(after))
    return jumps


def split_at_clock_jumps(traces: list[Trace], period: float) -> Iterator[Segment]:
    """Give the traces between the jumps back of their clock, in the order of recording."""
    for start, end in itertools.pairwise([-np.inf, *find_clock_jumps(traces, period), np.inf]):
        yield Segment([_part_by_time(trace, start, end) for trace in traces], start, end)


def _part_by_time(trace: Trace, start: float, end: float) -> Trace:
    """The samples from one sequence number up to another, sorted by time."""
    first, stop = np.searchsorted(trace.order, [start, end])
    part = trace[first:stop]
    if (np.diff(part.times) < 0).any():
        return part[np.argsort(part.times, kind="stable")]
    return part
