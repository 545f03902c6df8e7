"""Moves states that were recorded after their row's command had acted on them.

A controller reads a state and then sends a command. Many logs hold the command and then the state that it led to. That
state is what a controller would have read before its next command, so it belongs one row later.
"""

import dataclasses
import math

import numpy as np

from dust_ros.errors import DataError
from dust_ros.project import Project
from dust_ros.project.signals import State
from dust_ros.recordings.episode import Episode
from dust_ros.recordings.segments import Segment, split_at_clock_jumps
from dust_ros.recordings.ticks import JITTER
from dust_ros.recordings.traces import Trace, Traces

ROUNDING = 0.25
"""A time counts as a whole number of samples if it is more than that by less than this share of one."""


def samples_early(state: State, state_interval: float, command_interval: float, period: float) -> int:
    """Count by how many of its samples a state's ``after_command`` moves it.

    Args:
        state: Its ``after_command`` is a number of seconds, or True for one row. A row lasts from one command to the
            next, and at most a period.
        state_interval: The seconds between the state's samples.
        command_interval: The seconds between the commands.
        period: In seconds.

    Returns:
        At least 1, or 0 for a state without the key.
    """
    if not state.after_command:
        return 0
    seconds = min(command_interval, period) if state.after_command is True else state.after_command
    return max(1, math.ceil(seconds / state_interval - ROUNDING))


def moved_segments(traces: Traces, project: Project) -> list[Segment]:
    """Split traces where their clock jumps back, and move each state to where a controller would have seen it."""
    segments = list(split_at_clock_jumps(traces.signals, project.period))
    if traces.is_from_nodes or not any(state.after_command for state in project.states):
        return segments
    command_interval = max(trace.interval for trace in traces.signals[len(project.states) :])
    for index, state in enumerate(project.states):
        interval = traces.signals[index].interval
        if count := samples_early(state, interval, command_interval, project.period):
            longest = count * interval + JITTER * project.period
            for segment in segments:
                segment.traces[index] = _moved_trace(segment.traces[index], count, longest)
    return segments


def _moved_trace(trace: Trace, count: int, longest: float) -> Trace:
    """Each value at the time of the sample ``count`` later. NaN if over ``longest`` seconds show a gap in between."""
    later = trace[count:]
    earlier = trace[:-count]
    has_no_gap = later.times - earlier.times <= longest
    return dataclasses.replace(later, values=np.where(has_no_gap, earlier.values, np.nan))


def moved_episode(episode: Episode, project: Project) -> Episode:
    """Apply ``after_command`` to an episode that was made from arrays, or read without the key.

    Args:
        episode: Any episode. No state is moved twice.
        project: The period and the states.

    Returns:
        The episode with those states some rows later, and with NaN in the rows that they leave.

    Raises:
        DataError: If a state must move by a part of a step, which only reading the recording again can do.
    """
    provenance = episode.provenance
    flagged = {index for index, state in enumerate(project.states) if state.after_command}
    to_move = flagged - provenance.already_moved
    if not to_move:
        return episode
    states = episode.states.copy()
    for index in sorted(to_move):
        state = project.states[index]
        interval, command_interval = provenance.intervals_of(index, project.period)
        steps = samples_early(state, interval, command_interval, project.period) * interval / project.period
        rows = round(steps)
        if rows < 1 or abs(steps - rows) > ROUNDING:
            raise DataError(f"{episode.source} was read without after_command for {state.name}. Read it again.")
        states[rows:, index] = episode.states[:-rows, index]
        states[:rows, index] = np.nan
    provenance = dataclasses.replace(provenance, already_moved=provenance.already_moved | to_move)
    return Episode(states, episode.inputs, episode.source, episode.start, provenance)
