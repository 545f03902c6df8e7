"""What kind of noise a model leaves. That decides how it is simulated, and whether the worst-case proof applies.

A textbook plant is linear, with white Gaussian noise of one size. Five tests of the residuals look for departures:

- their autocorrelations, for noise that is not white;
- their excess kurtosis, for heavy tails;
- a one-way analysis of variance over slices of each signal, for a mean error that depends on the place;
- Glejser's test of heteroscedasticity, for a size that depends on the place;
- chi-square intervals for the variance in each long stretch, for a size that changes with time.

Where a test makes several comparisons, they share its risk equally (Bonferroni). ``chdtri(dof, risk)`` is the value
that a chi-square exceeds with that probability, and ``ndtri`` is the normal quantile function.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from dust_ros.arrays import TINY, Array, spread
from dust_ros.estimation.model import Model

FALSE_TRAIT = 2e-4
"""The chance that one test finds a trait in a textbook plant, which costs it the proof and the narrowest margins."""
CORRELATION_LAGS = 10
"""The autocorrelation is tested up to so many steps. Each further lag would make the test of the others less sharp."""
ROWS_PER_CORRELATION_LAG = 10
"""Short data get a lag for so many rows, so that each correlation is still about normal."""
KURTOSIS_SIGMAS = 4
"""Tails are heavy if the excess kurtosis is so many of its standard errors, ``sqrt(24 / T)``, above zero."""
KURTOSIS_SKEW = 250
"""The kurtosis of few samples is skewed, so its bound is higher by this over T."""
ROWS_PER_SLICE = 40
"""Thinner slices would show a finer ripple, but the mean error of each would be more noise."""
MOST_SLICES = 50
"""Each slice is a degree of freedom, so with more of them a ripple would have to be larger to stand out."""
STRETCHES = 6
"""Into how many long stretches the data are cut, to see how the robot differs from one time to another."""
SHORTEST_STRETCH = 60
"""Fewer rows than this say too little of a stretch's own coefficients and noise."""
_LEAST_SIZE_VARIANCE = 0.01
"""The size of a standardised Gaussian error has the variance 0.36. A state with far less has no noise to judge."""
_LEAST_STRETCH_VARIANCE = 1e-4
"""Added to each stretch's standardised variance, so that stretches without noise are all alike."""


@dataclass(frozen=True, eq=False)
class NoiseTraits:
    """The traits of a model's residuals. Each is taken to be a textbook's unless the data show otherwise.

    Attributes:
        linear: The model has no terms.
        ripple: The size ``(n,)`` of a mean error that varies from place to place; zero if chance explains it.
        size_slopes: How the errors' size depends on :func:`size_features`, ``(features, n)``; None if it does not.
        gaussian: They have no heavy tails, and no correlation over time.
        stretch_sizes: Their size in each long stretch over the average, ``(stretches, n)``; 1 if chance explains it.
    """

    linear: bool
    ripple: Array
    size_slopes: Array | None
    gaussian: bool
    stretch_sizes: Array

    @property
    def even(self) -> bool:
        """Whether the model is linear and its errors are alike wherever the robot is."""
        return self.linear and not self.ripple.any() and self.size_slopes is None

    @property
    def textbook(self) -> bool:
        """Whether the data look like those of a linear plant with white Gaussian noise of one size."""
        return self.even and self.gaussian and bool((self.stretch_sizes == 1).all())


def noise_traits(model: Model) -> NoiseTraits:
    """Run the tests on a model's residuals."""
    return NoiseTraits(
        linear=not model.terms,
        ripple=_ripple(model),
        size_slopes=_size_slopes(model),
        gaussian=_is_white(model) and _has_light_tails(model),
        stretch_sizes=_stretch_sizes(model),
    )


def standardised(model: Model) -> Array:
    """The residuals over their standard deviation.

    Args:
        model: A fitted model.

    Returns:
        ``(T, n)``, and near zero for a state that has no noise.
    """
    return model.residuals / np.maximum(spread(model.scatter / model.samples), model.data.least_noise)


def kurtosis(model: Model) -> Array:
    """How heavy the tails of the residuals are.

    Args:
        model: A fitted model.

    Returns:
        Each state's excess kurtosis, or 0 where its tails are lighter than a Gaussian's, ``(n,)``.
    """
    squares = standardised(model) ** 2
    return np.maximum(np.mean(squares * squares, axis=0) - 3, 0.0)


def autocorrelations(model: Model, lags: int) -> Array:
    """The autocorrelation of each state's residuals. Pairs across a gap or two episodes do not count.

    Args:
        model: A fitted model.
        lags: The most steps between two residuals.

    Returns:
        The correlations at 1 to ``lags`` steps, ``(lags, n)``.
    """
    errors = standardised(model)
    correlations = []
    for lag in range(1, lags + 1):
        is_pair = model.data.follows(lag).astype(float)
        correlations.append(np.einsum("t,ti,ti->i", is_pair, errors[lag:], errors[:-lag]) / len(errors))
    return np.array(correlations)


def stretch_of(model: Model) -> Array:
    """Cut a model's rows into about ``STRETCHES`` long stretches, at the starts of episodes where it can.

    Args:
        model: A fitted model.

    Returns:
        For each row the index of its stretch, rising from 0, ``(T,)``.
    """
    rows = model.samples
    length = max(rows / STRETCHES, SHORTEST_STRETCH)
    shortest = max(length / 2, SHORTEST_STRETCH)
    episode_starts = np.flatnonzero(np.diff(model.data.episode, prepend=-1))
    episode_ends = [*episode_starts[1:], rows]
    cuts = [0]
    for start, end in zip(episode_starts, episode_ends, strict=True):
        parts = max(round((end - start) / length), 1)
        for cut in np.linspace(start, end, parts, endpoint=False).astype(int):
            if cut - cuts[-1] >= shortest and rows - cut >= shortest:
                cuts.append(cut)
    return np.searchsorted(cuts, np.arange(rows), side="right") - 1


def situations(model: Model) -> Array:
    """What the errors may depend on.

    Args:
        model: A fitted model.

    Returns:
        For each row ``[u_k; x_k]``, ``(T, m + n)``. If the model has past states, ``x_k - x_(k-1)`` follows that.
    """
    data = model.data
    m = data.inputs
    n = data.states
    signals = data.regressors[:, : m + n]
    if not data.lags.states:
        return signals
    previous_states = data.regressors[:, m + n : m + 2 * n]
    return np.hstack([signals, signals[:, m:] - previous_states])


def size_features(scaled: Array) -> Array:
    """The regressors for the size of an error.

    Args:
        scaled: Situations, less the recording's median and over its standard deviation, ``(K, d)``.

    Returns:
        Each entry, its absolute value, and 1, ``(K, 2 d + 1)``.
    """
    return np.hstack([scaled, np.abs(scaled), np.ones((len(scaled), 1))])


def _is_white(model: Model) -> bool:
    """Whether no autocorrelation stands out. Those of white noise are about normal, with the variance ``1 / T``."""
    lags = int(np.clip(model.samples // ROWS_PER_CORRELATION_LAG, 1, CORRELATION_LAGS))
    correlations = autocorrelations(model, lags)
    sigmas = -ndtri(FALSE_TRAIT / 2 / correlations.size)
    return bool(np.abs(correlations).max() <= sigmas / np.sqrt(model.samples))


def _has_light_tails(model: Model) -> bool:
    bound = KURTOSIS_SIGMAS * np.sqrt(24 / model.samples) + KURTOSIS_SKEW / model.samples
    return bool(kurtosis(model).max() <= bound)


def _ripple(model: Model) -> Array:
    """An analysis of variance over slices of each signal. It finds what no term describes, such as cogging.

    For noise alone, the sum over the slices of ``rows * (mean error)^2`` is a chi-square with ``slices - 1`` degrees
    of freedom.
    """
    slices = int(np.clip(model.samples // ROWS_PER_SLICE, 2, MOST_SLICES))
    starts = np.arange(slices) * model.samples // slices
    lengths = np.diff([*starts, model.samples])[:, None]
    errors = standardised(model)
    errors = errors - errors.mean(axis=0)
    explained = []  # (signals, n)
    for signal in situations(model).T:
        slice_sums = np.add.reduceat(errors[np.argsort(signal)], starts)
        explained.append(np.sum(slice_sums**2 / lengths, axis=0))
    most = np.max(explained, axis=0)
    is_significant = most > chdtri(slices - 1, FALSE_TRAIT / np.size(explained))
    variance_share = np.where(is_significant, np.abs(most - slices) / model.samples, 0.0)
    return np.sqrt(variance_share) * spread(model.noise)


def _size_slopes(model: Model) -> Array | None:
    """The regression of the errors' size on the features, if Glejser's test finds that it explains anything.

    The statistic is ``T R^2``, which for noise of one size is a chi-square with a degree of freedom for each slope.
    """
    recorded = situations(model)
    X = size_features((recorded - np.median(recorded, axis=0)) / np.maximum(recorded.std(axis=0), TINY))
    sizes = np.abs(standardised(model))
    slopes = np.linalg.pinv(X.T @ X, hermitian=True) @ (X.T @ sizes)
    explained = np.sum((X @ slopes - sizes.mean(axis=0)) ** 2, axis=0)
    statistics = explained / np.maximum(sizes.var(axis=0), _LEAST_SIZE_VARIANCE)
    bound = chdtri(X.shape[1] - 1, FALSE_TRAIT / model.data.states)
    return slopes if statistics.max() > bound else None


def _stretch_sizes(model: Model) -> Array:
    """The errors' size in each stretch, for the states whose stretches have confidence intervals that do not meet."""
    squares = standardised(model) ** 2
    stretch = stretch_of(model)
    parts = [squares[stretch == index] for index in range(stretch[-1] + 1)]
    rows = np.array([[len(part)] for part in parts])
    variances = np.array([part.mean(axis=0) for part in parts]) + _LEAST_STRETCH_VARIANCE
    # Tails are measured within each stretch, or a change of size would pass for heavy tails and excuse itself.
    kurtoses = np.array([np.mean(part**2, axis=0) for part in parts]) / variances**2
    # Heavy tails make a variance less certain, as if it came from fewer rows. A Gaussian's kurtosis of 3 costs none.
    dof = rows / np.maximum((kurtoses.mean(axis=0) - 1) / 2, 1)
    risk = FALSE_TRAIT / variances.size
    lower_bounds = variances * dof / chdtri(dof, risk)
    upper_bounds = variances * dof / chdtri(dof, 1 - risk)
    differs = lower_bounds.max(axis=0) > upper_bounds.min(axis=0)
    return np.where(differs, np.sqrt(variances), 1.0)
