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
from dust_ros.recordings.segments import Segment
from dust_ros.recordings.ticks import JITTER
from dust_ros.recordings.traces import Trace, Traces

ROUNDING = 0.25
"""A time counts as a whole number of samples if it is more than that by less than this share of one."""


def samples_early(state: State, state_interval: float, command_interval: float, period: float) -> int:
    """By how many of its samples a state's ``after_command`` moves it. A row lasts from one command to the next."""
    if not state.after_command:
        return 0
    seconds = min(command_interval, period) if state.after_command is True else state.after_command
    return max(1, math.ceil(seconds / state_interval - ROUNDING))


def moved_segment(segment: Segment, traces: Traces, project: Project) -> Segment:
    """A segment of ``traces`` with each state where a controller would have seen it."""
    if traces.is_from_nodes or not any(state.after_command for state in project.states):
        return segment
    command_interval = max(trace.interval for trace in traces.signals[len(project.states) :])
    moved = list(segment.traces)
    for index, state in enumerate(project.states):
        interval = traces.signals[index].interval
        if count := samples_early(state, interval, command_interval, project.period):
            moved[index] = _moved(moved[index], count, count * interval + JITTER * project.period)
    return segment._replace(traces=moved)


def _moved(trace: Trace, count: int, longest: float) -> Trace:
    """Each value at the time of a later sample, unless more than ``longest`` seconds show a gap in between."""
    later = trace[count:]
    earlier = trace[:-count]
    return dataclasses.replace(later, values=np.where(later.times - earlier.times <= longest, earlier.values, np.nan))


def moved_episode(episode: Episode, project: Project) -> Episode:
    """The same for an episode that was made from arrays, or read without the key. No state is moved twice.

    Raises:
        DataError: If a state must move by a part of a step, which only reading the recording again can do.
    """
    provenance = episode.provenance
    due = [i for i, state in enumerate(project.states) if state.after_command and i not in provenance.in_order]
    if not due:
        return episode
    states = episode.states.copy()
    for index in due:
        state = project.states[index]
        interval, command_interval = provenance.intervals_of(index, project.period)
        steps = samples_early(state, interval, command_interval, project.period) * interval / project.period
        if round(steps) < 1 or abs(steps - round(steps)) > ROUNDING:
            raise DataError(f"{episode.source} was read without after_command for {state.name}. Read it again.")
        states[round(steps) :, index] = episode.states[: -round(steps), index]
        states[: round(steps), index] = np.nan
    provenance = dataclasses.replace(provenance, in_order=provenance.in_order | set(due))
    return Episode(states, episode.inputs, episode.source, episode.start, provenance)
