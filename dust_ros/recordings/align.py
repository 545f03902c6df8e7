"""Traces to episodes: at each tick, the newest state at or before it, which is what the controller sees."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from dust_ros.arrays import Array, whole_turns
from dust_ros.errors import DataError
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode, MarkedRun, Recording
from dust_ros.recordings.traces import Trace, Traces

JITTER = 0.4
"""Commands further than this share of the period from one period apart do not make a step."""
MOST_TICKS = 50_000_000
_SLACK = 1e-3
"""The share of the period by which a rounded time may be off a tick of the grid."""


def align(traces: Traces, project: Project, source: str) -> Recording:
    """Sample a recording at the period, and split it wherever a step cannot be trusted."""
    n, period = len(project.states), project.period
    notes = traces.notes + [
        f"{s.name} at {1 / trace.interval:.4g} Hz" for s, trace in zip(project.signals, traces.signals, strict=True)
    ]
    for state, trace in zip(project.states, traces.signals, strict=False):
        if 1.5 * period < trace.interval < np.inf:
            raise DataError(
                f"{state.name} was recorded every {trace.interval:.4g} s, which is slower than the period of "
                f"{period:g} s. Use a longer period, record faster, or set recording.time_unit."
            )
    segments, warnings = list(_segments(traces.signals, period)), list(traces.warnings)
    if len(segments) > 1:
        warnings.append(f"the clock jumps back {len(segments) - 1} time(s); the parts are separate episodes")
    episodes, runs, gaps, lost = [], [], [], 0
    for index, segment in enumerate(segments):
        if not all(len(trace.times) for trace in segment):
            continue
        ticks, inputs, max_age = _ticks(segment, project, bool(traces.marks))
        states, fresh = np.empty((len(ticks), n)), np.ones(len(ticks), dtype=bool)
        for column, trace in zip(states.T, segment, strict=False):
            column[:], recent = _newest(trace, ticks, max(max_age, 2.5 * min(trace.interval, period)))
            fresh &= recent
        for (time, text), (end, _) in zip(traces.marks, [*traces.marks[1:], (np.inf, "")], strict=False):
            if len(rows := np.flatnonzero((ticks >= time) & (ticks < end))):
                events = tuple(event for moment, event in traces.events if time <= moment < end)
                runs.append(MarkedRun(text, Episode(states[rows], inputs[rows], source, time), events))
        first, last = min(trace.times[0] for trace in segment), max(trace.times[-1] for trace in segment)
        fresh &= ticks >= first + project.recording.start * (index == 0) - 1e-6 * period
        fresh &= ticks <= last - project.recording.end * (index == len(segments) - 1) + 1e-6 * period
        if not project.recording.command_timeout:
            fresh &= ~np.any([_silent(trace, ticks, period) for trace in segment[n:]], axis=0)
        rows = np.flatnonzero(fresh)
        steps = np.diff(ticks[rows])
        gaps += list(steps[steps > (1 + JITTER) * period])
        for part in np.split(rows, np.flatnonzero(np.abs(steps / period - 1) > JITTER) + 1):
            lost += int((~np.isfinite(np.hstack([states[part], inputs[part]])).all(axis=1)).sum())
            if len(part) > 1:
                episodes.append(Episode(states[part], inputs[part], source, float(ticks[part[0]])))
    if gaps:
        warnings.append(f"{len(gaps)} gap(s), the longest of {max(gaps):.3g} s; no step spans one")
    if lost:
        warnings.append(f"{lost} sample(s) are NaN, infinite or blank, and were dropped")
    if not episodes:
        warnings.append("no two samples of all signals are one period apart")
    return Recording(
        tuple(episodes),
        (source,),
        (f"{source}: {', '.join(notes)}.",),
        tuple(f"{source}: {w}." for w in warnings),
        tuple(runs),
        tuple(_spikes(traces.signals[n:])),
        traces.ends,
        traces.namespaces,
    )


def next_tick(traces: Traces, project: Project) -> Callable[[float], float]:
    """From all commands and the first states: a function from a time to the first tick that :func:`align` will
    put at or after it. Where the ticks cannot be foreseen, every time counts as one.
    """
    period, signals = project.period, traces.signals
    if not all(len(trace.times) for trace in signals) or len(segments := list(_segments(signals, period))) > 1:
        return lambda time: -math.inf
    if regular := _regular(segments[0], project, bool(traces.marks)):
        ticks = np.r_[_command_ticks(regular), np.inf]
        return lambda time: float(ticks[ticks.searchsorted(time)])
    first = float(_grid_start(segments[0], project)) + _SLACK * period / 2
    return lambda time: first + period * math.ceil((time - first) / period)


def _spikes(commands: list[Trace]) -> Iterator[tuple[int, float]]:
    """Each input's most extreme command, if it is far outside its usual range."""
    for index, trace in enumerate(commands):
        values = trace.values[np.abs(trace.values) < 1e100]
        if len(values):
            low, high = np.quantile(values, [0.025, 0.975])
            beyond = np.maximum(values - high, low - values)
            if beyond.max() > 8 * (high - low) > 0:
                yield index, float(values[beyond.argmax()])


def _segments(traces: list[Trace], period: float) -> Iterator[list[Trace]]:
    """The traces between jumps back of the clock, each sorted by time."""
    jumps: list[tuple[float, float]] = []
    for trace in traces:
        back = np.flatnonzero(np.diff(trace.times) < -period / 2)
        jumps += zip(trace.order[back + 1], trace.order[back], strict=True)
    cuts = [-np.inf]
    for after, before in sorted(jumps):
        if before >= cuts[-1]:  # otherwise another signal has shown this jump already
            cuts.append(after)
    for start, end in zip(cuts, [*cuts[1:], np.inf], strict=True):
        parts = [trace[slice(*np.searchsorted(trace.order, [start, end]))] for trace in traces]
        yield [p[np.argsort(p.times, kind="stable")] if (np.diff(p.times) < 0).any() else p for p in parts]


def _regular(traces: list[Trace], project: Project, marked: bool) -> list[Trace]:
    """The commands that came one to a period."""
    return [trace for trace in traces[len(project.states) :] if marked or _at_period(trace, project.period)]


def _command_ticks(regular: list[Trace]) -> Array:
    return np.unique(min(regular, key=lambda trace: trace.times[0]).times)


def _grid_start(traces: list[Trace], project: Project) -> float:
    needed = traces[: len(project.states)] if project.recording.command_timeout else traces
    return max(trace.times[0] for trace in needed)


def _ticks(traces: list[Trace], project: Project, marked: bool) -> tuple[Array, Array, float]:
    """The ticks, the input over the step after each, and how old a state may be at one."""
    n, period, timeout = len(project.states), project.period, project.recording.command_timeout
    commands, slack = traces[n:], _SLACK * period
    if regular := _regular(traces, project, marked):
        ticks = _command_ticks(regular)
    else:
        start = _grid_start(traces, project)
        count = (min(trace.times[-1] for trace in traces[:n]) - start + slack) // period + 1
        if count > min(MOST_TICKS, 1e5 + 1000 * len(traces[0].times)):
            raise DataError(f"Its times span {count * period:.3g} s with hardly any samples. Check the time column.")
        ticks = start + period * np.arange(max(count, 0)) + slack
    inputs = [
        _nearest(trace, ticks, period)
        if trace in regular
        else _average(trace, ticks - slack * (not regular), period, s.safe, None if s.position_of else timeout)
        for s, trace in zip(project.inputs, commands, strict=True)
    ]
    max_age = project.state_timeout if regular else period
    return ticks if regular else ticks - slack / 2, np.column_stack(inputs), max_age


def _at_period(trace: Trace, period: float) -> bool:
    """Whether commands came one to a period. Late ones even out, but extra ones in between do not."""
    steps = np.diff(trace.times) / period
    usual = trace.interval / period
    if abs(usual - 1) > 0.02 or np.mean(np.abs(steps - 1) <= JITTER) < 0.5:
        return False
    return bool(steps[steps < 2].sum() + 1 >= 0.97 * usual * np.sum(steps < 2))


def _silent(trace: Trace, ticks: Array, period: float) -> np.ndarray:
    """The ticks within the rare pauses of a steady stream of commands, when nobody knows what acted."""
    steps, patience = np.diff(trace.times), max(10 * trace.interval, period)
    if trace.interval > 1.5 * period or np.mean(steps > patience) > 0.01:
        return np.zeros(len(ticks), dtype=bool)
    pauses = np.r_[steps > patience, False]
    index = np.searchsorted(trace.times, ticks, side="right") - 1
    return pauses[index] & (ticks - trace.times[index] > period / 2)


def _newest(trace: Trace, ticks: Array, max_age: float) -> tuple[Array, np.ndarray]:
    index = np.searchsorted(trace.times, ticks, side="right") - 1
    return np.where(index >= 0, trace.values[index], np.nan), (index >= 0) & (ticks - trace.times[index] <= max_age)


def _nearest(trace: Trace, ticks: Array, period: float) -> Array:
    """The command that belongs to each tick, though its topic may have been published a moment apart."""
    return (
        _newest(trace, ticks, np.inf)[0]
        if np.isin(ticks, trace.times).all()
        else _newest(trace, ticks + period / 2, np.inf)[0]
    )


def _average(trace: Trace, ticks: Array, period: float, safe: float, timeout: float | None) -> Array:
    """The mean over each step of the command in force, which is ``safe`` once it has expired."""
    times, values = trace.times, trace.values
    if not len(ticks):
        return ticks
    if timeout:
        expired = times[np.diff(times, append=np.inf) > timeout] + timeout
        times = np.r_[min(times[0], ticks[0]) - period, times, expired]
        order = np.argsort(times, kind="stable")
        times, values = times[order], np.r_[safe, values, np.full(len(expired), safe)][order]
    edges = np.r_[times, max(times[-1], ticks[-1]) + 2 * period]

    def mean(signal: Array) -> Array:
        integral = np.r_[0, np.cumsum(signal * np.diff(edges))]
        return (np.interp(ticks + period, edges, integral) - np.interp(ticks, edges, integral)) / period

    known = np.abs(values) < 1e100
    level = values[known][0] if known.any() else 0.0  # so that a constant command stays exactly constant
    unknown = (mean(~known * 1.0) > 1e-6) | (ticks < times[0] - 1e-2 * period)
    return np.where(unknown, np.nan, level + mean(np.where(known, values - level, 0.0)))


def unwrapped(episode: Episode, project: Project) -> Episode:
    """The episode with its angles made continuous, on the turn nearest the task."""
    if not any(state.angle for state in project.states):
        return episode
    task, states = project.task, episode.states.copy()
    home = np.nan_to_num(task.target.mean) if task.initial is None else task.initial.mean
    for index, state in enumerate(project.states):
        if state.angle and (known := np.isfinite(states[:, index])).any():
            angles = np.unwrap(states[known, index])
            states[known, index] = angles - whole_turns(np.median(angles) - home[index])
    return Episode(states, episode.inputs, episode.source, episode.start)
