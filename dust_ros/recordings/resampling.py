"""Resamples all signals of a segment at its ticks, as a controller would have seen them.

A state is the newest sample at or before the tick: a zero-order hold, and never an interpolation, so that the model
learns the delay that the law will meet. An input is the command of the tick if commands came at the period, and
otherwise the mean of the command in force over the step.
"""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project import Project
from dust_ros.recordings import sampling
from dust_ros.recordings.segments import Segment
from dust_ros.recordings.ticks import TickSchedule
from dust_ros.recordings.traces import Trace

STALE_INTERVALS = 2.5
"""A state is never stale at an age of less than so many of its intervals, which allows for one lost sample."""


@dataclass(frozen=True, eq=False)
class TickRows:
    """A segment with a row for each of its ticks.

    Attributes:
        ticks: In seconds, ``(T,)``.
        states: ``(T, n)``.
        inputs: Over the step after each tick, ``(T, m)``.
        prior_inputs: As in :class:`Provenance`.
        is_trusted: Whether the row's states are fresh and its commands known, ``(T,)``.
    """

    ticks: Array
    states: Array
    inputs: Array
    prior_inputs: Array | None
    is_trusted: Array

    @property
    def is_finite(self) -> Array:
        """Whether all of a row's states and inputs are finite, ``(T,)``."""
        is_finite = np.hstack([np.isfinite(self.states), np.isfinite(self.inputs)])
        return np.asarray(is_finite.all(axis=1))


def resample(segment: Segment, project: Project, *, is_from_controller: bool) -> TickRows:
    """Find a segment's ticks, and the value of each signal at them.

    Args:
        segment: One in which every signal has a sample.
        project: The period, the signals and the timeouts.
        is_from_controller: Whether our controller recorded it, so that each command is a tick.

    Returns:
        A row for each tick, whether it can be trusted or not.

    Raises:
        DataError: If the times span far more ticks than there are samples.
    """
    period = project.period
    state_traces = segment.traces[: len(project.states)]
    command_traces = segment.traces[len(project.states) :]
    schedule = TickSchedule.of(segment.traces, project, is_from_controller=is_from_controller)
    step_starts = schedule.step_starts(state_traces)
    ticks = step_starts + schedule.tick_delay

    states = np.empty((len(ticks), len(state_traces)))
    is_trusted = np.ones(len(ticks), dtype=bool)
    timeout = project.state_timeout if any(schedule.is_periodic) else period
    for index, trace in enumerate(state_traces):
        max_age = max(timeout, STALE_INTERVALS * min(trace.interval, period))
        newest = sampling.newest(trace, ticks, max_age)
        states[:, index] = newest.values
        is_trusted &= newest.is_fresh
    if not project.recording.command_timeout:
        for trace in command_traces:
            is_trusted &= ~sampling.in_a_pause(trace, ticks, period)

    inputs, prior_inputs = _resample_commands(command_traces, step_starts, schedule, project)
    return TickRows(ticks, states, inputs, prior_inputs, is_trusted)


def _resample_commands(
    traces: list[Trace], step_starts: Array, schedule: TickSchedule, project: Project
) -> tuple[Array, Array | None]:
    """The input over each step and, if any is a mean, the commands in force until each step began."""
    period = project.period
    timeout = project.recording.command_timeout
    inputs = np.empty((len(step_starts), len(traces)))
    prior_inputs = None if all(schedule.is_periodic) else np.full_like(inputs, np.nan)
    if not len(step_starts):
        return inputs, prior_inputs
    for index, trace in enumerate(traces):
        if prior_inputs is None or schedule.is_periodic[index]:
            inputs[:, index] = sampling.command_of_tick(trace, step_starts, period)
        else:
            in_force = sampling.with_timeouts(trace, project.inputs[index], timeout, since=step_starts[0])
            inputs[:, index] = sampling.mean_over_steps(in_force, step_starts, period)
            just_before = step_starts - sampling.SAME_TIME * period
            prior_inputs[:, index] = sampling.newest(in_force, just_before).values
    return inputs, prior_inputs
