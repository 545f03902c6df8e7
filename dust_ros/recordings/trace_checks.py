"""Checks that need a recording's own samples, since resampling would hide what they look for."""

from collections.abc import Iterator

import numpy as np

from dust_ros.errors import DataError
from dust_ros.project import Project
from dust_ros.recordings.episode import CommandSpike
from dust_ros.recordings.sampling import LARGEST_VALUE
from dust_ros.recordings.traces import Trace, Traces

SLOWEST_STATE = 1.5
"""A state whose samples are more periods apart than this would be held, and so be given samples that it never had."""
USUAL_RANGE = (0.025, 0.975)
"""The quantiles that bound the usual range of a command. A few spikes do not move them."""
SPIKE_RANGES = 8
"""A command is a spike if it lies so many times the usual range of the commands outside that range."""


def require_distinct_signals(traces: Traces, project: Project) -> None:
    """Raise :class:`DataError` if two signals read the very same number."""
    names_by_origin: dict[str, str] = {}
    for signal, origin in zip(project.signals, traces.origins, strict=False):
        other = names_by_origin.setdefault(origin, signal.name)
        if other != signal.name:
            raise DataError(f"{other} and {signal.name} both read {origin}. Give each signal its own topic or field.")


def require_fast_states(traces: Traces, project: Project) -> None:
    """Raise :class:`DataError` if a state was recorded more slowly than the period."""
    for state, trace in zip(project.states, traces.signals, strict=False):
        if SLOWEST_STATE * project.period < trace.interval < np.inf:
            raise DataError(
                f"{state.name} was recorded every {trace.interval:.4g} s, which is slower than the period of "
                f"{project.period:g} s. Use a longer period, record faster, or set recording.time_unit."
            )


def find_command_spikes(commands: list[Trace]) -> Iterator[CommandSpike]:
    """Give each input's most extreme command, if it is far outside its usual range."""
    for index, trace in enumerate(commands):
        values = trace.values[np.abs(trace.values) < LARGEST_VALUE]
        if not len(values):
            continue
        low, high = np.quantile(values, USUAL_RANGE)
        excess = np.maximum(values - high, low - values)
        if high > low and excess.max() > SPIKE_RANGES * (high - low):
            yield CommandSpike(index, float(values[excess.argmax()]))
