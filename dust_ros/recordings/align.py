"""Turns a recording's traces into episodes: unbroken stretches of rows that are one period apart.

The traces are split where their clock jumps back (``segments``), and each segment is resampled at its ticks
(``resampling``). This module drops the rows that cannot be used, and begins a new episode at each gap.
"""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project import Project
from dust_ros.recordings.after_command import moved_segments
from dust_ros.recordings.controller_runs import controller_runs
from dust_ros.recordings.episode import ControllerRun, Episode, Provenance, Recording
from dust_ros.recordings.resampling import TickRows, resample
from dust_ros.recordings.segments import Segment
from dust_ros.recordings.ticks import JITTER
from dust_ros.recordings.trace_checks import find_command_spikes, require_distinct_signals, require_fast_states
from dust_ros.recordings.traces import Traces

_ROUNDING = 1e-6
"""A tick that lies outside the wanted span by less than this share of the period does so only by rounding."""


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
    require_distinct_signals(traces, project)
    require_fast_states(traces, project)
    segments = moved_segments(traces, project)
    episodes: list[Episode] = []
    runs: list[ControllerRun] = []
    gaps: list[float] = []
    incomplete_rows = 0
    for segment in segments:
        if not segment.is_complete:
            continue
        rows = resample(segment, project, is_from_controller=traces.is_from_controller)
        runs += controller_runs(rows, segment, traces.node_notes, source)
        usable = _usable_rows(rows, segment, traces, project)
        intervals = np.diff(rows.ticks[usable])
        gaps += list(intervals[intervals > (1 + JITTER) * project.period])
        incomplete_rows += int(np.sum(~rows.is_finite[usable]))
        is_break = np.abs(intervals / project.period - 1) > JITTER
        for indices in np.split(usable, np.flatnonzero(is_break) + 1):
            if len(indices) > 1:
                episodes.append(_episode(rows, indices, traces, project, source))

    warnings = traces.warnings + _warnings(len(segments) - 1, gaps, incomplete_rows, len(episodes))
    return Recording(
        episodes=tuple(episodes),
        sources=(source,),
        notes=(f"{source}: {', '.join(_notes(traces, project))}.",),
        warnings=tuple(f"{source}: {warning}." for warning in warnings),
        runs=tuple(runs),
        command_spikes=tuple(find_command_spikes(traces.signals[len(project.states) :])),
        ends=traces.possible_ends,
        namespaces=traces.namespaces,
    )


def _usable_rows(rows: TickRows, segment: Segment, traces: Traces, project: Project) -> Array:
    """The indices of the rows that are trusted, and that neither the project nor a note of the controller skips."""
    first = min(trace.times[0] for trace in segment.traces)
    last = max(trace.times[-1] for trace in segment.traces)
    if segment.is_first:
        first += project.recording.start
    if segment.is_last:
        last -= project.recording.end
    rounding = _ROUNDING * project.period
    is_wanted = (rows.ticks >= first - rounding) & (rows.ticks <= last + rounding)
    is_data = rows.ticks < traces.node_notes.data_end_time()
    return np.flatnonzero(rows.is_trusted & is_wanted & is_data)


def _episode(rows: TickRows, indices: Array, traces: Traces, project: Project, source: str) -> Episode:
    first = indices[0]
    last = indices[-1]
    is_contiguous = last - first + 1 == len(indices)
    selection = slice(first, last + 1) if is_contiguous else indices  # a slice copies nothing
    state_count = len(project.states)
    already_moved = [index for index, state in enumerate(project.states) if state.after_command or traces.is_from_nodes]
    provenance = Provenance(
        entries=traces.entries,
        already_moved=frozenset(already_moved),
        state_intervals=tuple(trace.interval for trace in traces.signals[:state_count]),
        command_interval=max(trace.interval for trace in traces.signals[state_count:]),
        prior_inputs=None if rows.prior_inputs is None else rows.prior_inputs[selection],
    )
    return Episode(rows.states[selection], rows.inputs[selection], source, float(rows.ticks[first]), provenance)


def _notes(traces: Traces, project: Project) -> list[str]:
    notes = list(traces.notes)
    for signal, trace in zip(project.signals, traces.signals, strict=True):
        notes.append(f"{signal.name} at {1 / trace.interval:.4g} Hz")
    moved = " and ".join(state.name for state in project.states if state.after_command)
    if moved and traces.is_from_nodes:
        notes.append("after_command is not for a bag of the nodes")
    elif moved:
        notes.append(f"{moved} moved by after_command")
    return notes


def _warnings(clock_jumps: int, gaps: list[float], incomplete_rows: int, episode_count: int) -> list[str]:
    warnings = []
    if clock_jumps:
        warnings.append(f"the clock jumps back {clock_jumps} time(s); the parts are separate episodes")
    if gaps:
        warnings.append(f"{len(gaps)} gap(s), the longest of {max(gaps):.3g} s; no step spans one")
    if incomplete_rows:
        warnings.append(f"{incomplete_rows} sample(s) are NaN, infinite or blank, and were dropped")
    if not episode_count:
        warnings.append("no two samples of all signals are one period apart")
    return warnings
