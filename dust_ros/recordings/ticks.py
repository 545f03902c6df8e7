"""The times at which a recording is sampled: those of its commands if they came at the period, else a grid."""

import math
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
_SLACK = 5e-4
"""The share of the period by which a state's rounded time may be later than its tick of the grid."""


@dataclass(frozen=True, eq=False)
class TickSchedule:
    """The ticks of one segment. They follow from its first states and its commands, so a reader can foresee them.

    Attributes:
        period: In seconds.
        regular: For each input, whether its commands came one to a period.
        command_times: If any did, the ticks.
        start: Otherwise, the start of the grid's first step.
    """

    period: float
    regular: tuple[bool, ...]
    command_times: Array | None
    start: float

    @classmethod
    def of(cls, traces: list[Trace], project: Project, *, marked: bool) -> "TickSchedule":
        """The schedule of a complete segment. In one that the controller has ``marked``, each command is a tick."""
        states = traces[: len(project.states)]
        commands = traces[len(project.states) :]
        regular = tuple(trace.merged is None and (marked or _at_period(trace, project.period)) for trace in commands)
        pacing = [trace for trace, is_regular in zip(commands, regular, strict=True) if is_regular]
        command_times = np.unique(min(pacing, key=lambda trace: trace.times[0]).times) if pacing else None
        start = max(trace.times[0] for trace in (states if project.recording.command_timeout else traces))
        return cls(project.period, regular, command_times, float(start))

    @property
    def lateness(self) -> float:
        """The seconds by which a tick comes after the start of its step."""
        return _SLACK * self.period if self.command_times is None else 0.0

    def steps(self, states: list[Trace]) -> Array:
        """The start of each step, for as long as the states last.

        Raises:
            DataError: If a grid would be almost empty.
        """
        if self.command_times is not None:
            return self.command_times
        count = (min(trace.times[-1] for trace in states) - self.start + 2 * self.lateness) // self.period + 1
        if count > min(MOST_TICKS, 1e5 + 1000 * len(states[0].times)):
            raise DataError(
                f"Its times span {count * self.period:.3g} s with hardly any samples. Check the time column."
            )
        return self.start + self.period * np.arange(max(count, 0))

    def steps_around(self, times: Array) -> Array:
        """The starts of all steps that begin or end between neighbours of some sorted times, and of a few more."""
        if self.command_times is None:
            numbers = np.unique((times - self.start) // self.period)
            return self.start + self.period * np.unique([numbers - 1, numbers, numbers + 1])
        first, last = self.command_times.searchsorted([times[0] - 2 * self.period, times[-1] + self.period])
        return self.command_times[first:last]

    def tick_after(self, time: float) -> float:
        """The first tick at or after a time."""
        if self.command_times is None:
            return (
                self.start + self.period * math.ceil((time - self.start - self.lateness) / self.period) + self.lateness
            )
        index = self.command_times.searchsorted(time)
        return float(self.command_times[index]) if index < len(self.command_times) else math.inf


def _at_period(trace: Trace, period: float) -> bool:
    """Whether commands came one to a period. Late ones even out, but extra ones in between do not."""
    steps = np.diff(trace.times) / period
    usual = trace.interval / period
    if abs(usual - 1) > RATE_ERROR or np.mean(np.abs(steps - 1) <= JITTER) < 0.5:
        return False
    return bool(steps[steps < 2].sum() + 1 >= 0.97 * usual * np.sum(steps < 2))
