"""The times at which a recording is sampled: those of its commands if they came at the period, else a grid."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.project import Project
from dust_ros.recordings.traces import Trace

JITTER = 0.4
"""Commands further than this share of the period from one period apart do not make a step."""
RATE_ERROR = 0.02
"""Commands came at the period if their usual interval is within this share of it."""
MOST_TICKS = 50_000_000
"""A longer grid is refused before it fills the memory."""
_MOST_TICKS_PER_SAMPLE = 1000
"""A grid that is emptier than this comes from a wrong time or unit, and not from pauses."""
_HARMLESS_TICKS = 1e5
"""So many ticks cost little, and are allowed besides, however few the samples are."""
_GRID_DELAY = 5e-4
"""The share of the period by which a state's rounded time may be later than its tick of the grid."""
_LEAST_ON_TIME = 0.5
"""Of periodic commands, at least this share come within ``JITTER`` of a period after the one before."""
_PAUSE_PERIODS = 2
"""An interval of so many periods is a pause or a lost command, and says nothing about the rate."""
_LEAST_MEAN_INTERVAL = 0.97
"""If the mean interval is less than this share of the usual one, extra commands came in between."""


@dataclass(frozen=True, eq=False)
class TickSchedule:
    """The ticks of one segment. They follow from its first states and its commands, so a reader can know them early.

    Attributes:
        period: In seconds.
        is_periodic: For each input, whether its commands came one to a period.
        command_times: If any did, the ticks, in seconds.
        grid_start: Otherwise, the start of the grid's first step, in seconds.
    """

    period: float
    is_periodic: tuple[bool, ...]
    command_times: Array | None
    grid_start: float

    @classmethod
    def of(cls, traces: list[Trace], project: Project, *, is_from_controller: bool) -> "TickSchedule":
        """Find the schedule of a segment.

        Args:
            traces: Each signal's, sorted by time, and none empty.
            project: The period, the signals and the commands' timeout.
            is_from_controller: Whether our controller recorded it. Then each command is a tick, however late.

        Returns:
            The schedule. Of several inputs that came at the period, the one that began first gives the ticks.
        """
        states = traces[: len(project.states)]
        commands = traces[len(project.states) :]
        is_periodic = tuple(
            trace.merge_factor is None and (is_from_controller or _came_at_period(trace, project.period))
            for trace in commands
        )
        periodic = [trace for index, trace in enumerate(commands) if is_periodic[index]]
        command_times = None
        if periodic:
            earliest = min(periodic, key=lambda trace: trace.times[0])
            command_times = np.unique(earliest.times)
        # With a timeout, the input is known before the first command too: it is the safe one.
        needed = states if project.recording.command_timeout else traces
        grid_start = max(trace.times[0] for trace in needed)
        return cls(project.period, is_periodic, command_times, float(grid_start))

    @property
    def tick_delay(self) -> float:
        """The seconds by which a tick comes after the start of its step."""
        return _GRID_DELAY * self.period if self.command_times is None else 0.0

    def step_starts(self, states: list[Trace]) -> Array:
        """The start of each step in seconds. A grid goes on for as long as all states do.

        Raises:
            DataError: If a grid would be almost empty.
        """
        if self.command_times is not None:
            return self.command_times
        end = min(trace.times[-1] for trace in states)
        count = (end - self.grid_start + 2 * self.tick_delay) // self.period + 1
        if count > min(MOST_TICKS, _HARMLESS_TICKS + _MOST_TICKS_PER_SAMPLE * len(states[0].times)):
            raise DataError(
                f"Its times span {count * self.period:.3g} s with hardly any samples. Check the time column."
            )
        return self.grid_start + self.period * np.arange(max(count, 0))

    def step_starts_around(self, times: Array) -> Array:
        """The starts of all steps that begin or end between neighbours of some sorted times, and of a few more."""
        if self.command_times is None:
            steps = np.unique((times - self.grid_start) // self.period)
            return self.grid_start + self.period * np.unique([steps - 1, steps, steps + 1])
        first, stop = self.command_times.searchsorted([times[0] - 2 * self.period, times[-1] + self.period])
        return self.command_times[first:stop]

    def tick_after(self, time: float) -> float:
        """The first tick at or after a time; infinite if there is none."""
        if self.command_times is None:
            step = math.ceil((time - self.grid_start - self.tick_delay) / self.period)
            return self.grid_start + self.period * step + self.tick_delay
        ticks = self.command_times.data  # for one time, bisecting the plain buffer is quicker than calling numpy
        index = bisect_left(ticks, time)
        return ticks[index] if index < len(ticks) else math.inf


def _came_at_period(trace: Trace, period: float) -> bool:
    """Whether commands came one to a period. Late ones even out, but extra ones in between do not."""
    intervals = np.diff(trace.times) / period  # in periods, as all below
    usual = trace.interval / period
    if abs(usual - 1) > RATE_ERROR or np.mean(np.abs(intervals - 1) <= JITTER) < _LEAST_ON_TIME:
        return False
    unbroken = intervals[intervals < _PAUSE_PERIODS]
    duration = unbroken.sum() + 1  # a period more, lest jitter decide for a short recording
    return bool(duration >= _LEAST_MEAN_INTERVAL * usual * len(unbroken))
