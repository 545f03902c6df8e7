"""Which signal predicts which: Granger's causality, at several time scales."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.signal_traits import SignalTraits

PAST = 4
"""So many past samples of each signal predict the next."""
SCALE_FACTOR = 3
"""Each time scale has this many times the step of the last, so that together they see any delay."""
MOST_SCALES = 7
MOST_WINDOWS = 4000
FEWEST_WINDOWS = 60
"""A longer time scale is used only if the recording holds so many of its steps."""
GAP_INTERVALS = 5.0
"""A pause of so many intervals ends an episode."""
RATE_FIT = 0.9
"""A measured rate correlates at least so well with the slope of its signal."""
EXACT = 1e-8
"""A prediction error below this share of a signal's variance is rounding."""


class Scale:
    """The signals at one step, as the covariance of windows ``[s_(k+1), s_k, ..., s_(k+1-PAST)]``.

    Args:
        windows: The standardised samples, ``(rows, signals, 1 + PAST)``.
        count: How many independent rows that is.
    """

    def __init__(self, windows: Array, count: float) -> None:
        self._count = max(count, 2.0)
        self._signals = windows.shape[1]
        table = (windows - windows.mean(axis=0)).reshape(len(windows), -1)
        self._covariance = table.T @ table / len(table) + EXACT * np.eye(table.shape[1])

    def gains(self, target: int, given: Sequence[int] = (), *, same_row: bool = False) -> Array:
        """How much each signal's past adds to the prediction of a target's next sample, beyond chance.

        The gain is ``log(var(e) / var(e'))``. The error ``e`` is that of least squares on the past of the target and
        of the given signals, and ``e'`` has the signal's past too.

        Args:
            target: The index of the predicted signal.
            given: Those of the signals that are known already.
            same_row: Whether the other signals' next samples are known too.

        Returns:
            A gain for each signal, 0 for the target and the given ones.
        """
        columns = np.arange(len(self._covariance)).reshape(self._signals, -1)
        sources = columns if same_row else columns[:, 1:]
        known = np.r_[columns[target, 1:], sources[list(given)].ravel()]
        next_sample = columns[target, 0]
        C = self._covariance
        # With L L' = C[known, known], the covariance that is left of any two columns is C - W'W.
        W = np.linalg.solve(np.linalg.cholesky(C[np.ix_(known, known)]), C[known])
        own = W[:, sources].transpose(1, 0, 2)
        among = C[sources[:, :, None], sources[:, None, :]] - own.transpose(0, 2, 1) @ own
        across = (C[next_sample] - W[:, next_sample] @ W)[sources]
        error = C[next_sample, next_sample] - W[:, next_sample] @ W[:, next_sample]
        weights = np.linalg.solve(among + EXACT * np.eye(sources.shape[1]), across[..., None])[..., 0]
        left = np.maximum(error - np.sum(weights * across, axis=1), EXACT)
        # The Bayesian criterion's charge, with one more coefficient for having looked at many pairs.
        chance = (sources.shape[1] + 1) * np.log(self._count) / max(self._count - len(known) - PAST, 1.0)
        gains = np.maximum(np.log(max(error, EXACT) / left) - chance, 0.0)
        gains[[target, *given]] = 0.0
        return gains

    @cached_property
    def lagged(self) -> Array:
        """The gain of each signal (row) for each target (column)."""
        return np.column_stack([self.gains(target) for target in range(self._signals)])

    @cached_property
    def same_row(self) -> Array:
        """What knowing a signal's next sample adds to that gain. It is the same in both directions."""
        whole = np.column_stack([self.gains(target, same_row=True) for target in range(self._signals)])
        added = np.maximum(whole - self.lagged, 0.0)
        return np.minimum(added, added.T)

    def covariance(self, first: Sequence[float], second: Sequence[float]) -> Array:
        """Between two weighted sums of a window's newest samples, for each pair of signals."""
        blocks = self._covariance.reshape(self._signals, 1 + PAST, self._signals, 1 + PAST)
        return np.einsum("i,aibj,j->ab", first, blocks[:, : len(first), :, : len(second)], second)

    def correlation(self, first: Sequence[float] = (1,), second: Sequence[float] = (1,)) -> Array:
        """Likewise, from -1 to 1."""
        variances = [np.diag(self.covariance(weights, weights)) for weights in (first, second)]
        return self.covariance(first, second) / np.sqrt(np.outer(*variances))


class Influence:
    """What a recording shows of how its signals depend on each other. Matrices have the cause in the row.

    Attributes:
        signals: The signals, whose indices all results use.
        scales: From the usual interval of the signals upwards.
        sizes: Each signal's standard deviation.
    """

    def __init__(self, signals: Sequence[SignalTraits]) -> None:
        self.signals = signals
        self.sizes = np.array([signal.values.std() for signal in signals])
        clock = _usual_clock(signals)
        self.scales: list[Scale] = []
        for power in range(MOST_SCALES):
            stride = SCALE_FACTOR**power
            step = stride * clock.interval
            ends = _window_ends(clock, PAST * step)
            count = len(ends) / stride
            if power and count < FEWEST_WINDOWS:
                break
            ends = ends[:: -(-len(ends) // MOST_WINDOWS)] if len(ends) else clock.times[-1:]
            # Half an interval on, the messages of one tick have all come, and those of the next have not.
            times = ends[:, None] + clock.interval / 2 - step * np.arange(1 + PAST)
            windows = [(s.at(times) - s.values.mean()) / size for s, size in zip(signals, self.sizes, strict=True)]
            self.scales.append(Scale(np.stack(windows, axis=1), min(count, len(ends))))

    @property
    def finest(self) -> Scale:
        """The signals at their own rate."""
        return self.scales[0]

    @cached_property
    def lagged(self) -> Array:
        """The gain of each signal for each other, at the time scale where it is largest."""
        return np.max([scale.lagged for scale in self.scales], axis=0)

    @cached_property
    def correlation(self) -> Array:
        """Of the signals within one row."""
        return self.finest.correlation()

    @cached_property
    def roughness(self) -> Array:
        """The log of each signal's change in a step over its variance. A plant smooths, so its command is rougher."""
        change = (1, -1)
        scales = self.scales[:2]
        return np.mean([np.log(np.diag(scale.covariance(change, change))) for scale in scales], axis=0)

    def scale_for(self, causes: Sequence[int], target: int) -> Scale:
        """The shortest time scale that shows half of what any shows. On longer ones, more happens between samples."""
        gains = [scale.lagged[list(causes), target].max() for scale in self.scales]
        return next(scale for scale, gain in zip(self.scales, gains, strict=True) if gain >= max(gains) / 2)

    @cached_property
    def is_rate_of(self) -> Array:
        """Whether a signal is the measured rate of another: its slope over the step just past, or about now."""

        def fit(slope: Sequence[float]) -> Array:
            return np.max([np.abs(scale.correlation((0, 1), slope)) for scale in self.scales[:2]], axis=0)

        behind = np.maximum(fit((0, 1, -1)), fit((1, 0, -1)))
        ahead = fit((1, -1))  # which a commanded rate fits best
        return (behind > RATE_FIT) & (behind >= ahead)


def _usual_clock(signals: Sequence[SignalTraits]) -> SignalTraits:
    """The signal with the median number of samples, or the fuller of the middle two."""
    return sorted(signals, key=lambda signal: len(signal.times))[len(signals) // 2]


def _window_ends(clock: SignalTraits, length: float) -> Array:
    """The clock's times that lie at least ``length`` seconds into their episode."""
    times = clock.times
    begins = np.r_[True, np.diff(times) > GAP_INTERVALS * clock.interval]
    return times[times - times[begins][np.cumsum(begins) - 1] >= length - clock.interval / 2]
