"""One signal's values at given ticks."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project.signals import Input
from dust_ros.recordings.traces import Trace

LARGEST_VALUE = 1e100
"""Anything larger is a marker for "no value"."""
SAME_TIME = 1e-7
"""Times that differ by less than this share of the period differ only by rounding."""
PAUSE_INTERVALS = 10
"""A stream of commands has paused after so many of its usual intervals without one."""
RARE_PAUSES = 0.01
"""If more than this share of its intervals are pauses, it is no steady stream, and its commands are meant to last."""


def newest(trace: Trace, ticks: Array, max_age: float = np.inf) -> tuple[Array, np.ndarray]:
    """The newest sample at or before each tick, and whether there is one that is at most ``max_age`` seconds old."""
    index = np.searchsorted(trace.times, ticks, side="right") - 1
    return np.where(index >= 0, trace.values[index], np.nan), (index >= 0) & (ticks - trace.times[index] <= max_age)


def nearest(trace: Trace, ticks: Array, period: float) -> Array:
    """The command that belongs to each tick, though its topic may have been published a moment apart."""
    return newest(trace, ticks if np.isin(ticks, trace.times).all() else ticks + period / 2)[0]


def with_timeouts(trace: Trace, signal: Input, timeout: float | None, since: float) -> Trace:
    """The commands in force from a time on: the safe one before the first, and after each that has expired."""
    if not timeout or signal.position_of:
        return trace
    expired = trace.times[np.diff(trace.times, append=np.inf) > timeout] + timeout
    times = np.r_[min(trace.times[0], since) - timeout, trace.times, expired]
    values = np.r_[signal.safe, trace.values, np.full(len(expired), signal.safe)]
    order = np.argsort(times, kind="stable")
    return Trace(times[order], values[order], np.arange(len(order), dtype=float))


def average(trace: Trace, steps: Array, period: float) -> Array:
    """The mean of the command in force over one period from each of some times."""
    times = trace.times
    edges = np.r_[times, max(times[-1], steps[-1]) + 2 * period]

    def mean(signal: Array) -> Array:
        integral = np.r_[0, np.cumsum(signal * np.diff(edges))]
        return (np.interp(steps + period, edges, integral) - np.interp(steps, edges, integral)) / period

    known = np.abs(trace.values) < LARGEST_VALUE
    level = trace.values[known.argmax()] if known.any() else 0.0  # so that a constant command stays exactly constant
    unknown = (mean(~known * 1.0) > 1e-6) | (steps < times[0] - 1e-2 * period)
    return np.where(unknown, np.nan, level + mean(np.where(known, trace.values - level, 0.0)))


def in_a_pause(trace: Trace, ticks: Array, period: float) -> np.ndarray:
    """The ticks within the rare pauses of a steady stream of commands, when nobody knows what acted."""
    is_pause = np.diff(trace.times) > max(PAUSE_INTERVALS * trace.interval, period)
    if trace.interval > 1.5 * period or np.mean(is_pause) > RARE_PAUSES * (trace.merged or 1):
        return np.zeros(len(ticks), dtype=bool)
    index = np.searchsorted(trace.times, ticks, side="right") - 1
    return np.r_[is_pause, False][index] & (ticks - trace.times[index] > period / 2)
