"""One signal's values at given ticks. A signal keeps each value until its next sample: a zero-order hold."""

from typing import NamedTuple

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
SLOWEST_STREAM = 1.5
"""Commands that are usually more periods apart than this are no steady stream either."""
_MOST_UNKNOWN = 1e-6
"""A step has no mean if its command is unknown for more than this share of it. Less is rounding."""
_MOST_EARLY = 1e-2
"""A step may begin this share of the period before the first command, which then changes its mean little."""


class HeldSamples(NamedTuple):
    """A signal at some ticks.

    Attributes:
        values: The newest sample at or before each tick, or NaN before the first, ``(T,)``.
        is_fresh: Whether there is such a sample, and it is not too old, ``(T,)``.
    """

    values: Array
    is_fresh: Array


def newest(trace: Trace, ticks: Array, max_age: float = np.inf) -> HeldSamples:
    """Take the newest sample at or before each tick. It is fresh if it is at most ``max_age`` seconds old."""
    index = _newest_index(trace, ticks)
    has_sample = index >= 0
    age = ticks - trace.times[index]
    return HeldSamples(np.where(has_sample, trace.values[index], np.nan), has_sample & (age <= max_age))


def command_of_tick(trace: Trace, ticks: Array, period: float) -> Array:
    """Of commands that came at the period, the one that belongs to each tick."""
    if np.isin(ticks, trace.times).all():
        return newest(trace, ticks).values
    # The ticks are those of another topic, which may have been published a moment earlier.
    return newest(trace, ticks + period / 2).values


def with_timeouts(trace: Trace, signal: Input, timeout: float | None, since: float) -> Trace:
    """The commands in force from a time on: the safe one before the first, and after each that has expired."""
    if not timeout or signal.position_of:
        return trace
    expires = np.diff(trace.times, append=np.inf) > timeout
    expiry_times = trace.times[expires] + timeout
    before_all = min(trace.times[0], since) - timeout
    times = np.r_[before_all, trace.times, expiry_times]
    values = np.r_[signal.safe, trace.values, np.full(len(expiry_times), signal.safe)]
    by_time = np.argsort(times, kind="stable")
    return Trace(times[by_time], values[by_time], np.arange(len(by_time), dtype=float))


def mean_over_steps(trace: Trace, step_starts: Array, period: float) -> Array:
    """Average the command in force over each step.

    The mean from ``t`` is ``(U(t + period) - U(t)) / period``. ``U`` is the integral of the held command, which is
    linear between the samples.

    Args:
        trace: The commands, sorted by time. The last one stays in force.
        step_starts: In seconds, ascending, ``(T,)``.
        period: The length of a step, in seconds.

    Returns:
        The means, ``(T,)``. NaN for a step in which the command is unknown for a while.
    """
    times = trace.times
    after_all = max(times[-1], step_starts[-1]) + 2 * period
    edges = np.r_[times, after_all]

    def mean(held: Array) -> Array:
        U = np.r_[0, np.cumsum(held * np.diff(edges))]
        return (np.interp(step_starts + period, edges, U) - np.interp(step_starts, edges, U)) / period

    is_known = np.abs(trace.values) < LARGEST_VALUE
    # Averaging the differences from one command keeps a constant command exactly constant.
    offset = trace.values[is_known.argmax()] if is_known.any() else 0.0
    means = offset + mean(np.where(is_known, trace.values - offset, 0.0))
    unknown_share = mean((~is_known).astype(float))
    is_too_early = step_starts < times[0] - _MOST_EARLY * period
    return np.where((unknown_share > _MOST_UNKNOWN) | is_too_early, np.nan, means)


def in_a_pause(trace: Trace, ticks: Array, period: float) -> Array:
    """Whether each tick lies in one of the rare pauses of a steady stream of commands, when nobody knows what acted."""
    is_pause = np.diff(trace.times) > max(PAUSE_INTERVALS * trace.interval, period)
    most_pauses = RARE_PAUSES * (trace.merge_factor or 1)  # merging drops intervals, but no pauses
    if trace.interval > SLOWEST_STREAM * period or np.mean(is_pause) > most_pauses:
        return np.zeros(len(ticks), dtype=bool)
    index = _newest_index(trace, ticks)
    pause_follows = np.r_[is_pause, False][index]
    is_past_own_tick = ticks - trace.times[index] > period / 2
    return pause_follows & is_past_own_tick


def _newest_index(trace: Trace, ticks: Array) -> Array:
    """The index of the newest sample at or before each tick; -1 before the first."""
    return np.searchsorted(trace.times, ticks, side="right") - 1
