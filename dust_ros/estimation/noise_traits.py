"""What kind of noise a model leaves. That decides how it is simulated, and whether the worst-case proof applies."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from dust_ros.arrays import Array, spread
from dust_ros.estimation.model import Model

FALSE_TRAIT = 2e-4
"""The chance that one test finds a trait in a textbook plant, which costs it the proof and the narrowest margins."""
CORRELATION_LAGS = 10
ROWS_PER_SLICE = 40
MOST_SLICES = 50
STRETCHES = 6
"""Into how many long stretches the data are cut, to see how the robot differs from one time to another."""
SHORTEST_STRETCH = 60
"""Fewer rows than this say too little of a stretch's own coefficients and noise."""


@dataclass(frozen=True, eq=False)
class NoiseTraits:
    """The traits of a model's residuals. Each is taken to be a textbook's unless the data show otherwise.

    Attributes:
        linear: The model has no terms.
        ripple: The size ``(n,)`` of a mean error that varies from place to place; zero if chance explains it.
        size_slopes: How the errors' size depends on where the robot is, for :func:`size_features`; None if it does not.
        gaussian: They have no heavy tails, and no correlation over time.
        stretch_sizes: Their size in each long stretch over the average, ``(stretches, n)``, less what chance explains.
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
    """Test a model's residuals."""
    correlations = autocorrelations(model, int(np.clip(model.samples // 10, 1, CORRELATION_LAGS)))
    white = np.abs(correlations).max() <= -ndtri(FALSE_TRAIT / 2 / correlations.size) / np.sqrt(model.samples)
    # The kurtosis of few samples is skewed, so its quantile lies above a normal one.
    light_tails = kurtosis(model).max() <= 4 * np.sqrt(24 / model.samples) + 250 / model.samples
    return NoiseTraits(
        not model.terms, _ripple(model), _size_slopes(model), bool(white and light_tails), _stretch_sizes(model)
    )


def standardised(model: Model) -> Array:
    """The residuals over their standard deviation; near zero for a state that has no noise."""
    return model.residuals / np.maximum(spread(model.scatter / model.samples), 100 * model.data.resolution)


def kurtosis(model: Model) -> Array:
    """Each state's excess kurtosis, or 0 where its tails are lighter than a Gaussian's."""
    squares = standardised(model) ** 2
    return np.maximum(np.mean(squares * squares, axis=0) - 3, 0.0)


def autocorrelations(model: Model, lags: int) -> Array:
    """Each state's residual autocorrelation at 1 to ``lags`` steps, ``(lags, n)``."""
    e = standardised(model)
    return np.array(
        [
            np.einsum("t,ti,ti->i", model.data.follows(lag).astype(float), e[lag:], e[:-lag]) / len(e)
            for lag in range(1, lags + 1)
        ]
    )


def stretch_of(model: Model) -> Array:
    """For each row, the number of its long stretch. An episode of a stretch's length is never split with another."""
    length = max(model.samples / STRETCHES, SHORTEST_STRETCH)
    starts = np.flatnonzero(np.diff(model.data.episode, prepend=-1))
    cuts = [0]
    for start, end in zip(starts, [*starts[1:], model.samples], strict=True):
        for cut in np.linspace(start, end, max(round((end - start) / length), 1), endpoint=False).astype(int):
            if min(cut - cuts[-1], model.samples - cut) >= max(length / 2, SHORTEST_STRETCH):
                cuts.append(cut)
    return np.searchsorted(cuts, np.arange(model.samples), side="right") - 1


def situations(model: Model) -> Array:
    """For each row, the command, the state and, if the model has past states, the state's last change."""
    data = model.data
    m, n = data.inputs, data.states
    signals = data.regressors[:, : m + n]
    if not data.lags.states:
        return signals
    return np.hstack([signals, signals[:, m:] - data.regressors[:, m + n : m + 2 * n]])


def size_features(points: Array, recorded: Array) -> Array:
    """What the size of an error may depend on: each entry of a situation, its distance from the median, and 1."""
    scaled = (points - np.median(recorded, axis=0)) / np.maximum(recorded.std(axis=0), 1e-150)
    return np.hstack([scaled, np.abs(scaled), np.ones((len(points), 1))])


def _ripple(model: Model) -> Array:
    """An analysis of variance over slices of each signal. It finds what no term describes, such as cogging."""
    slices = int(np.clip(model.samples // ROWS_PER_SLICE, 2, MOST_SLICES))
    starts = np.arange(slices) * model.samples // slices
    lengths = np.diff([*starts, model.samples])[:, None]
    errors = standardised(model)
    errors = errors - errors.mean(axis=0)
    explained = [
        np.sum(np.add.reduceat(errors[np.argsort(signal)], starts) ** 2 / lengths, axis=0)
        for signal in situations(model).T
    ]
    most = np.max(explained, axis=0)
    is_real = most > chdtri(slices - 1, FALSE_TRAIT / np.size(explained))
    return np.sqrt(is_real * np.abs(most - slices) / model.samples) * spread(model.noise)


def _size_slopes(model: Model) -> Array | None:
    """The regression of the errors' size on the features, if Glejser's test finds that it explains anything."""
    recorded = situations(model)
    X = size_features(recorded, recorded)
    sizes = np.abs(standardised(model))
    slopes = np.linalg.pinv(X.T @ X, hermitian=True) @ (X.T @ sizes)
    explained = np.sum((X @ slopes - sizes.mean(axis=0)) ** 2, axis=0) / np.maximum(sizes.var(axis=0), 0.01)
    return slopes if explained.max() > chdtri(X.shape[1] - 1, FALSE_TRAIT / model.data.states) else None


def _stretch_sizes(model: Model) -> Array:
    squares = standardised(model) ** 2
    stretch = stretch_of(model)
    parts = [squares[stretch == index] for index in range(stretch[-1] + 1)]
    variances = np.array([part.mean(axis=0) for part in parts]) + 1e-4
    # Tails are measured within each stretch, or a change of size would pass for heavy tails and excuse itself.
    tails = np.array([np.mean(part**2, axis=0) for part in parts]) / variances**2
    dof = np.array([[len(part)] for part in parts]) / np.maximum((tails.mean(axis=0) - 1) / 2, 1)
    risk = FALSE_TRAIT / variances.size
    lowest = variances * dof / chdtri(dof, risk)
    highest = variances * dof / chdtri(dof, 1 - risk)
    differs = lowest.max(axis=0) > highest.min(axis=0)
    return np.where(differs, np.sqrt(variances), 1.0)
