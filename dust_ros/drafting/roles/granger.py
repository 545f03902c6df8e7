"""Measures which signal predicts which: Granger causality, at several time scales.

The causality of a signal ``a`` for a target ``b`` is Geweke's measure::

    F(a -> b) = log(var(e) / var(e'))

Here ``e`` is the error of predicting b's next sample from b's own past by least squares, and ``e'`` is the error with
a's past too. So 0 means no help, and 0.1 a variance that is about a tenth lower. In the conditional measure, both
predictions also have the past of some given signals. A penalty like that of the Bayesian information criterion (BIC)
is subtracted, so that chance alone gives 0. The test is linear, and misses a response that is only a product.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.signal_traits import SignalTraits

LAGS = 4
"""So many past samples of each signal predict the next."""
SCALE_FACTOR = 3
"""Each time scale has this many times the step of the last. That is less than ``LAGS``, so no delay is missed."""
MOST_SCALES = 7
"""With so many time scales, the longest step is 729 samples. Each further one costs as much as the first."""
FINE_SCALES = 2
"""Roughness and rates are judged at so many of the shortest time scales."""
MOST_WINDOWS = 4000
"""A long recording is thinned to so many windows at each time scale, which bounds the work."""
FEWEST_WINDOWS = 60
"""A longer time scale is used only if the recording holds so many of its steps."""
GAP_INTERVALS = 5.0
"""A pause of so many intervals ends an episode."""
RATE_CORRELATION = 0.9
"""A measured rate correlates at least so well with the slope of its signal."""
VARIANCE_FLOOR = 1e-8
"""A prediction error below this share of a signal's variance is rounding. It is also the ridge of each regression."""

Taps = tuple[float, ...]
"""The weights of a signal's newest samples in a sum, the newest first, as in a finite impulse response filter."""
NEWEST: Taps = (1,)
ONE_BACK: Taps = (0, 1)
TWO_BACK: Taps = (0, 0, 1)
NEWEST_CHANGE: Taps = (1, -1)
# The slope at the sample ONE_BACK, by three finite differences:
_FORWARD_DIFFERENCE = NEWEST_CHANGE
_CENTRAL_DIFFERENCE: Taps = (1, 0, -1)
_BACKWARD_DIFFERENCE: Taps = (0, 1, -1)


class TimeScale:
    """The signals sampled at one step, as the covariance of their windows ``[s_(k+1), s_k, ..., s_(k+1-LAGS)]``.

    Args:
        windows: The standardised samples, ``(rows, signals, 1 + LAGS)``.
        sample_size: How many independent rows that is. Windows that overlap count for less.
    """

    def __init__(self, windows: Array, sample_size: float) -> None:
        self._sample_size = max(sample_size, 2.0)
        self._signal_count = windows.shape[1]
        centred = (windows - windows.mean(axis=0)).reshape(len(windows), -1)
        self._covariance = centred.T @ centred / len(centred) + VARIANCE_FLOOR * np.eye(centred.shape[1])

    def causality(self, target: int, given: Sequence[int] = (), *, same_row: bool = False) -> Array:
        """The Granger causality of every signal for one target, beyond chance.

        With the covariance C of the windows, let y be the target's next sample, K the samples that both predictions
        have, and S the q samples of one more signal. The covariance that K leaves unexplained is a Schur complement::

            P = C - W'W,    W = L^-1 C[K, :],    L L' = C[K, K]
            var(e) = P[y, y]
            var(e') = P[y, y] - P[y, S] P[S, S]^-1 P[S, y]

        Args:
            target: The index of the predicted signal.
            given: The indices of the signals on which the measure is conditional.
            same_row: Whether the other signals' next samples are known too, and not only their past.

        Returns:
            The causality of each signal, ``(signals,)``. It is 0 for the target and the given ones.
        """
        C = self._covariance
        window_indices = np.arange(len(C)).reshape(self._signal_count, 1 + LAGS)
        y = window_indices[target, 0]
        S = window_indices if same_row else window_indices[:, 1:]  # (signals, q): all signals are tried at once
        K = np.r_[window_indices[target, 1:], S[list(given)].ravel()]
        q = S.shape[1]

        W = np.linalg.solve(np.linalg.cholesky(C[np.ix_(K, K)]), C[K])
        W_S = W[:, S].transpose(1, 0, 2)  # (signals, len(K), q)
        P_SS = C[S[:, :, None], S[:, None, :]] - W_S.transpose(0, 2, 1) @ W_S  # (signals, q, q)
        P_Sy = (C[y] - W[:, y] @ W)[S]  # (signals, q)
        P_yy = C[y, y] - W[:, y] @ W[:, y]
        coefficients = np.linalg.solve(P_SS + VARIANCE_FLOOR * np.eye(q), P_Sy[..., None])[..., 0]
        variance_without = max(P_yy, VARIANCE_FLOOR)
        variance_with = np.maximum(P_yy - np.sum(coefficients * P_Sy, axis=1), VARIANCE_FLOOR)

        # The BIC's penalty for q coefficients, and for one more because many pairs of signals are tried.
        degrees_of_freedom = max(self._sample_size - len(K) - LAGS, 1.0)
        penalty = (q + 1) * np.log(self._sample_size) / degrees_of_freedom
        causality = np.maximum(np.log(variance_without / variance_with) - penalty, 0.0)
        causality[[target, *given]] = 0.0
        return causality

    @cached_property
    def lagged(self) -> Array:
        """The causality of each signal's past (row) for each target (column)."""
        return np.column_stack([self.causality(target) for target in range(self._signal_count)])

    @cached_property
    def instantaneous(self) -> Array:
        """What a signal's sample in the target's own row adds to that. It has no direction, so it is symmetric."""
        total = np.column_stack([self.causality(target, same_row=True) for target in range(self._signal_count)])
        added = np.maximum(total - self.lagged, 0.0)
        return np.minimum(added, added.T)

    def covariance(self, first: Taps, second: Taps) -> Array:
        """The covariance of each signal under the first taps (row) with each under the second (column)."""
        blocks = self._covariance.reshape(self._signal_count, 1 + LAGS, self._signal_count, 1 + LAGS)
        return np.einsum("i,aibj,j->ab", first, blocks[:, : len(first), :, : len(second)], second)

    def correlation(self, first: Taps, second: Taps) -> Array:
        """The same as a correlation, from -1 to 1."""
        first_variances = np.diag(self.covariance(first, first))
        second_variances = np.diag(self.covariance(second, second))
        return self.covariance(first, second) / np.sqrt(np.outer(first_variances, second_variances))


class GrangerAnalysis:
    """What a recording shows of how its signals depend on each other. Matrices have the cause in the row.

    Attributes:
        signals: The signals, whose indices all results use.
        stds: Each signal's standard deviation.
        scales: The time scales, from the usual interval of the signals upwards.
    """

    def __init__(self, signals: Sequence[SignalTraits]) -> None:
        self.signals = signals
        self.stds = np.array([signal.values.std() for signal in signals])
        self.scales: list[TimeScale] = []
        # All signals are sampled at the times of the one with the median number of samples.
        clock = sorted(signals, key=lambda signal: len(signal.times))[len(signals) // 2]
        for power in range(MOST_SCALES):
            stride = SCALE_FACTOR**power
            step = stride * clock.interval
            ends = _window_ends(clock, LAGS * step)
            sample_size = len(ends) / stride
            if self.scales and sample_size < FEWEST_WINDOWS:
                break
            ends = ends[:: math.ceil(len(ends) / MOST_WINDOWS)] if len(ends) else clock.times[-1:]
            # Half an interval on, the messages of one tick have all come, and those of the next have not.
            times = ends[:, None] + clock.interval / 2 - step * np.arange(1 + LAGS)
            self.scales.append(TimeScale(self._standardised(times), min(sample_size, len(ends))))

    @property
    def finest(self) -> TimeScale:
        """The signals at their own rate."""
        return self.scales[0]

    @cached_property
    def lagged(self) -> Array:
        """The causality of each signal for each other, at the time scale where it is largest."""
        return np.max([scale.lagged for scale in self.scales], axis=0)

    @cached_property
    def correlation(self) -> Array:
        """The correlation of the signals within one row."""
        return self.finest.correlation(NEWEST, NEWEST)

    @cached_property
    def roughness(self) -> Array:
        """For each signal, ``log(var(change in a step) / var(signal))``. A plant smooths, so its command is rougher."""
        variances = [np.diag(scale.covariance(NEWEST_CHANGE, NEWEST_CHANGE)) for scale in self.scales[:FINE_SCALES]]
        return np.mean(np.log(variances), axis=0)

    @cached_property
    def is_rate_of(self) -> Array:
        """Whether a signal (row) is the measured rate of another (column).

        A measured rate fits the other's slope over the step just past, or about now. A commanded rate fits the slope
        over the coming step best.
        """

        def correlation_with(slope: Taps) -> Array:
            return np.max([np.abs(scale.correlation(ONE_BACK, slope)) for scale in self.scales[:FINE_SCALES]], axis=0)

        as_measured = np.maximum(correlation_with(_BACKWARD_DIFFERENCE), correlation_with(_CENTRAL_DIFFERENCE))
        as_commanded = correlation_with(_FORWARD_DIFFERENCE)
        return (as_measured > RATE_CORRELATION) & (as_measured >= as_commanded)

    def scale_for(self, causes: Sequence[int], target: int) -> TimeScale:
        """The shortest time scale with half the causality that any has. On longer ones, more hides between samples."""
        by_scale = [scale.lagged[list(causes), target].max() for scale in self.scales]
        enough = max(by_scale) / 2
        return next(scale for scale, causality in zip(self.scales, by_scale, strict=True) if causality >= enough)

    def _standardised(self, times: Array) -> Array:
        """The signals with mean 0 and variance 1 at times ``(rows, 1 + LAGS)``, as ``(rows, signals, 1 + LAGS)``."""
        centred = [signal.at(times) - signal.values.mean() for signal in self.signals]
        return np.stack(centred, axis=1) / self.stds[:, None]


def _window_ends(clock: SignalTraits, length: float) -> Array:
    """The clock's times that lie at least ``length`` seconds into their episode."""
    times = clock.times
    starts_episode = np.r_[True, np.diff(times) > GAP_INTERVALS * clock.interval]
    episode = np.cumsum(starts_episode) - 1
    time_in_episode = times - times[starts_episode][episode]
    return times[time_in_episode >= length - clock.interval / 2]
