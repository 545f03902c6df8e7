"""Traces to episodes: at each tick, the newest state at or before it, which is what the controller sees."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.project import Project
from dust_ros.recordings import sampling
from dust_ros.recordings.after_command import moved_segment
from dust_ros.recordings.angles import unwrapped
from dust_ros.recordings.episode import Episode, MarkedRun, Provenance, Recording
from dust_ros.recordings.notes import data_end
from dust_ros.recordings.segments import Segment, segments
from dust_ros.recordings.ticks import JITTER, TickSchedule
from dust_ros.recordings.traces import Trace, Traces

__all__ = ["align", "unwrapped"]

SLOWEST_STATE = 1.5
"""A state whose samples are more periods apart than this would be held, and so be given samples that it never had."""
STALE_INTERVALS = 2.5
"""A state is never stale at an age of less than so many of its intervals, which allows for one lost sample."""
SPIKE_RANGES = 8
"""A command is a spike if it lies so many times the usual range of the commands outside that range."""


@dataclass(frozen=True, eq=False)
class _Rows:
    """A segment at each of its ticks.

    Attributes:
        ticks: In seconds.
        states: ``(T, n)``.
        inputs: Over the step after each tick, ``(T, m)``.
        prior_inputs: As in :class:`Provenance`.
        trusted: Whether the row's states are fresh and its commands known.
    """

    ticks: Array
    states: Array
    inputs: Array
    prior_inputs: Array | None
    trusted: np.ndarray


def align(traces: Traces, project: Project, source: str) -> Recording:
    """Sample a recording at the period, and split it wherever a step cannot be trusted.

    Args:
        traces: The samples of the project's signals.
        project: The period, the signals and the ``recording`` section.
        source: What messages call the recording.

    Returns:
        Its episodes, with their angles still wrapped.

    Raises:
        DataError: If two signals are the same, or a state was recorded too slowly.
    """
    _require_distinct(traces, project)
    _require_fast_states(traces, project)
    period = project.period
    parts = [moved_segment(segment, traces, project) for segment in segments(traces.signals, period)]
    episodes: list[Episode] = []
    runs: list[MarkedRun] = []
    gaps: list[float] = []
    lost = 0
    for segment in parts:
        if not segment.is_complete:
            continue
        rows = _sample(segment, project, marked=bool(traces.marks))
        runs += _marked_runs(rows, segment, traces, source)
        kept = np.flatnonzero(
            rows.trusted & _wanted(rows.ticks, segment, project) & (rows.ticks < data_end(traces.events))
        )
        steps = np.diff(rows.ticks[kept])
        gaps += list(steps[steps > (1 + JITTER) * period])
        is_finite = np.hstack([np.isfinite(rows.states), np.isfinite(rows.inputs)])[kept]
        lost += int(np.sum(~is_finite.all(axis=1)))
        for own in np.split(kept, np.flatnonzero(np.abs(steps / period - 1) > JITTER) + 1):
            if len(own) > 1:
                episodes.append(_episode(rows, own, traces, project, source))
    warnings = list(traces.warnings)
    if len(parts) > 1:
        warnings.append(f"the clock jumps back {len(parts) - 1} time(s); the parts are separate episodes")
    if gaps:
        warnings.append(f"{len(gaps)} gap(s), the longest of {max(gaps):.3g} s; no step spans one")
    if lost:
        warnings.append(f"{lost} sample(s) are NaN, infinite or blank, and were dropped")
    if not episodes:
        warnings.append("no two samples of all signals are one period apart")
    return Recording(
        tuple(episodes),
        (source,),
        (f"{source}: {', '.join(_notes(traces, project))}.",),
        tuple(f"{source}: {warning}." for warning in warnings),
        tuple(runs),
        tuple(_spikes(traces.signals[len(project.states) :])),
        traces.ends,
        traces.namespaces,
    )


def _require_distinct(traces: Traces, project: Project) -> None:
    readers: dict[str, str] = {}
    for signal, origin in zip(project.signals, traces.origins, strict=False):
        if (other := readers.setdefault(origin, signal.name)) != signal.name:
            raise DataError(f"{other} and {signal.name} both read {origin}. Give each signal its own topic or field.")


def _require_fast_states(traces: Traces, project: Project) -> None:
    for state, trace in zip(project.states, traces.signals, strict=False):
        if SLOWEST_STATE * project.period < trace.interval < np.inf:
            raise DataError(
                f"{state.name} was recorded every {trace.interval:.4g} s, which is slower than the period of "
                f"{project.period:g} s. Use a longer period, record faster, or set recording.time_unit."
            )


def _notes(traces: Traces, project: Project) -> list[str]:
    signals = zip(project.signals, traces.signals, strict=True)
    notes = traces.notes + [f"{signal.name} at {1 / trace.interval:.4g} Hz" for signal, trace in signals]
    if early := " and ".join(state.name for state in project.states if state.after_command):
        is_needless = traces.is_from_nodes
        notes.append(
            "after_command is not for a bag of the nodes" if is_needless else f"{early} moved by after_command"
        )
    return notes


def _sample(segment: Segment, project: Project, *, marked: bool) -> _Rows:
    period = project.period
    state_traces = segment.traces[: len(project.states)]
    command_traces = segment.traces[len(project.states) :]
    schedule = TickSchedule.of(segment.traces, project, marked=marked)
    steps = schedule.steps(state_traces)
    ticks = steps + schedule.lateness
    timeout = project.state_timeout if any(schedule.regular) else period
    states = np.empty((len(ticks), len(state_traces)))
    trusted = np.ones(len(ticks), dtype=bool)
    for column, trace in zip(states.T, state_traces, strict=True):
        column[:], is_fresh = sampling.newest(trace, ticks, max(timeout, STALE_INTERVALS * min(trace.interval, period)))
        trusted &= is_fresh
    if not project.recording.command_timeout:
        for trace in command_traces:
            trusted &= ~sampling.in_a_pause(trace, ticks, period)
    return _Rows(ticks, states, *_sample_commands(command_traces, steps, schedule, project), trusted)


def _sample_commands(
    traces: list[Trace], steps: Array, schedule: TickSchedule, project: Project
) -> tuple[Array, Array | None]:
    """The input over each step and, if any is a mean, the commands in force until each step began."""
    period = project.period
    inputs = np.empty((len(steps), len(traces)))
    prior = None if all(schedule.regular) else np.full_like(inputs, np.nan)
    for index, trace in enumerate(traces if len(steps) else []):
        if prior is None or schedule.regular[index]:
            inputs[:, index] = sampling.nearest(trace, steps, period)
        else:
            in_force = sampling.with_timeouts(trace, project.inputs[index], project.recording.command_timeout, steps[0])
            inputs[:, index] = sampling.average(in_force, steps, period)
            prior[:, index] = sampling.newest(in_force, steps - sampling.SAME_TIME * period)[0]
    return inputs, prior


def _wanted(ticks: Array, segment: Segment, project: Project) -> np.ndarray:
    """The ticks within the segment, less the start and the end of the recording that the project skips."""
    first = min(trace.times[0] for trace in segment.traces)
    last = max(trace.times[-1] for trace in segment.traces)
    if segment.start == -np.inf:
        first += project.recording.start
    if segment.end == np.inf:
        last -= project.recording.end
    rounding = 1e-6 * project.period
    return (ticks >= first - rounding) & (ticks <= last + rounding)


def _episode(rows: _Rows, indices: np.ndarray, traces: Traces, project: Project, source: str) -> Episode:
    is_whole = indices[-1] - indices[0] + 1 == len(indices)
    own = slice(indices[0], indices[-1] + 1) if is_whole else indices  # a slice copies nothing
    provenance = Provenance(
        entries=traces.entries,
        in_order=frozenset(i for i, state in enumerate(project.states) if state.after_command or traces.is_from_nodes),
        state_intervals=tuple(trace.interval for trace in traces.signals[: len(project.states)]),
        command_interval=max(trace.interval for trace in traces.signals[len(project.states) :]),
        prior_inputs=None if rows.prior_inputs is None else rows.prior_inputs[own],
    )
    return Episode(rows.states[own], rows.inputs[own], source, float(rows.ticks[indices[0]]), provenance)


def _marked_runs(rows: _Rows, segment: Segment, traces: Traces, source: str) -> Iterator[MarkedRun]:
    """Every tick from each of the controller's marks to the next."""
    marks = _within(segment, traces.marks, traces.mark_order)
    events = _within(segment, traces.events, traces.event_order)
    for (start, note), (end, _) in itertools.pairwise([*marks, (np.inf, "")]):
        if (own := (rows.ticks >= start) & (rows.ticks < end)).any():
            episode = Episode(rows.states[own], rows.inputs[own], source, start)
            yield MarkedRun(note, episode, tuple(event for time, event in events if start <= time < end))


def _within(segment: Segment, notes: list[tuple[float, str]], places: list[int]) -> list[tuple[float, str]]:
    if not places:
        return notes
    return [note for note, place in zip(notes, places, strict=True) if segment.start <= place < segment.end]


def _spikes(commands: list[Trace]) -> Iterator[tuple[int, float]]:
    """Each input's most extreme command, if it is far outside its usual range."""
    for index, trace in enumerate(commands):
        values = trace.values[np.abs(trace.values) < sampling.LARGEST_VALUE]
        if len(values):
            low, high = np.quantile(values, [0.025, 0.975])
            beyond = np.maximum(values - high, low - values)
            if beyond.max() > SPIKE_RANGES * (high - low) > 0:
                yield index, float(values[beyond.argmax()])
