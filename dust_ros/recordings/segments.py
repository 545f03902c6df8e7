"""Splits traces where their clock jumps back."""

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
        start: The place in the order of recording at which the segment begins.
        end: That at which the next one does.
    """

    traces: list[Trace]
    start: float
    end: float

    @property
    def is_complete(self) -> bool:
        """Whether every signal has a sample."""
        return all(len(trace.times) for trace in self.traces)


def cuts(traces: list[Trace], period: float) -> list[float]:
    """The places in the order of recording before which the clock jumps back."""
    jumps: list[tuple[float, float]] = []
    for trace in traces:
        back = np.flatnonzero(np.diff(trace.times) < -JUMP * period)
        jumps += zip(trace.order[back + 1], trace.order[back], strict=True)
    places: list[float] = []
    for after, before in sorted(jumps):
        if not places or before >= places[-1]:  # otherwise another signal has shown this jump already
            places.append(float(after))
    return places


def segments(traces: list[Trace], period: float) -> Iterator[Segment]:
    """The traces between jumps back of the clock."""
    for start, end in itertools.pairwise([-np.inf, *cuts(traces, period), np.inf]):
        parts = [trace[slice(*np.searchsorted(trace.order, [start, end]))] for trace in traces]
        yield Segment([_sorted(part) for part in parts], start, end)


def _sorted(trace: Trace) -> Trace:
    return trace[np.argsort(trace.times, kind="stable")] if (np.diff(trace.times) < 0).any() else trace
