"""Finds the samples that are too far from their prediction to be noise, and tells their kinds apart.

The measure is the studentised residual of a linear fit, ``|e| / (sigma sqrt(1 - leverage))``, with a robust ``sigma``.
The sample after an outlier shows which kind it is.

- A glitch is an error of the reading alone, and is gone at the next sample: an additive outlier.
- A spike is a glitch far outside the signal's whole range.
- A jolt moved the robot, so the next sample goes on from it: an innovation outlier.
- A jump is a huge jolt, which may be a reset.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import TINY, Array
from dust_ros.estimation.model import Model, fit_model, rank_ridge
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags

OUTLIER_SIGMAS = 8.0
"""A sample is an outlier when it misses its prediction by this many robust standard deviations."""
RARE_SHARE = 0.01
"""The largest share of samples that may be set aside. More than that are the robot's own noise."""
JUMP_SIGMAS = 30.0
"""A lasting disturbance of more standard deviations than this may be a reset or a collision, and not noise."""
RESETS_IN_ANY_RECORDING = 2
SAMPLES_PER_FURTHER_RESET = 5000
"""So many jumps may be resets. More of them are something that the robot does, and stay in the data."""
RECURRING_GLITCHES = 4
"""So many glitches show that the sensor will have more. Fewer may be accidents of the recording."""
JOLT_EVIDENCE = 4
"""A jolt must explain the next sample better than a glitch does by this much chi-square: two standard deviations."""
USUAL_RANGE = (0.025, 0.975)
"""The quantiles between which a signal's usual range lies, so that the spikes themselves do not widen it."""
SPIKE_NEIGHBOURS = 3
"""A spike leaves the median of so many samples on either side. A lasting excursion takes that median along."""
SCALE_QUANTILE = 0.9
"""This quantile of the misses gives sigma. A quantised sensor or a robot at rest would make their median zero."""
GAUSSIAN_AT_SCALE_QUANTILE = 1.645
"""That quantile of the absolute value of a standard normal."""
_MOST_ROUNDS = 12
"""Each round costs a fit, and so many reach down from misses of any practical size."""
_ROUND_RATIO = 10
"""A round takes only the misses within this factor of the worst, since the fit that it distorts misses others too."""
_ROWS_PER_REGRESSOR = 2
_SPARE_ROWS = 10
"""A fit with fewer rows than these two ask for follows its outliers too closely to show them."""
_RANK_TOLERANCE = 1e-11
"""Directions with a singular value below this share of the largest are left out. Wide lags may well be collinear."""
_LEAST_FREEDOM = 1e-6
"""The least ``1 - leverage``. It is zero for a row that alone decides a coefficient."""


@dataclass(frozen=True)
class Outlier:
    """A sample that stands out.

    Attributes:
        episode: The index of its episode.
        row: Its row in that episode.
        state: The index of the state that stood out most.
    """

    episode: int
    row: int
    state: int


@dataclass(frozen=True, eq=False)
class Screening:
    """Episodes without their outliers.

    Attributes:
        episodes: With NaN in place of the states that were set aside.
        outliers: Those samples.
        spikes: How many of them lay far outside their signal's whole range.
        glitches: The errors ``(count, n)`` of those that are a recurring fault of the sensor.
    """

    episodes: list[Episode]
    outliers: tuple[Outlier, ...]
    spikes: int
    glitches: Array


@dataclass
class _Kinds:
    """Outliers by their kind, with each glitch's error ``(n,)``. Jolts stay in the data, so they are not listed."""

    spikes: list[Outlier] = field(default_factory=list)
    glitches: dict[Outlier, Array] = field(default_factory=dict)
    jumps: list[Outlier] = field(default_factory=list)


class _Miss(NamedTuple):
    """A sample's prediction error ``(n,)``, zero if unknown, and whether the next sample shows that the robot moved."""

    error: Array
    is_lasting: bool


def screen(recorded: Sequence[Episode], lags: Lags, offset: bool) -> Screening:
    """Set aside what would distort a fit, and keep what is the robot's own noise.

    Spikes and glitches are set aside, and jolts are kept. A few jumps are taken for resets, and set aside. If outliers
    are not rare, all are kept but the spikes.

    Args:
        recorded: The episodes.
        lags: Those of the linear model that judges. They should be ample, so that no missing lag makes an outlier.
        offset: Whether that model has a constant.

    Returns:
        The episodes to fit, and what was set aside.
    """
    obvious_spikes = _obvious_spikes(recorded)
    episodes = _blanked(recorded, obvious_spikes)
    data, outliers = _find_outliers(episodes, lags, offset)
    kinds = _classify(outliers, episodes, data)

    total = sum(map(len, episodes))
    are_rare = len(outliers) <= max(1, RARE_SHARE * total)
    are_jumps_few = len(kinds.jumps) <= RESETS_IN_ANY_RECORDING + total / SAMPLES_PER_FURTHER_RESET
    spikes = obvious_spikes + kinds.spikes
    glitches = kinds.glitches if are_rare else {}
    resets = kinds.jumps if are_rare and are_jumps_few else []
    set_aside = (*spikes, *glitches, *resets)

    known_errors = [error for error in glitches.values() if error.any()]
    recurring_errors = known_errors if len(known_errors) >= RECURRING_GLITCHES else []
    return Screening(
        episodes=_blanked(recorded, set_aside),
        outliers=set_aside,
        spikes=len(spikes),
        glitches=np.reshape(recurring_errors, (-1, data.states)),
    )


def _obvious_spikes(episodes: Sequence[Episode]) -> list[Outlier]:
    """Samples that leave their neighbours by far more than the signal's whole usual range.

    No fit is needed to see these, and as regressors two of them can hide each other from one.
    """
    low, high = np.nanquantile(np.vstack([episode.states for episode in episodes]), USUAL_RANGE, axis=0)
    margin = np.where(high > low, OUTLIER_SIGMAS * (high - low), np.inf)
    found = []
    for index, episode in enumerate(episodes):
        x = episode.states
        is_outside = (x > high + margin) | (x < low - margin)
        for row in np.flatnonzero(is_outside.any(axis=1)).tolist():
            state = int(is_outside[row].argmax())
            neighbours = x[max(row - SPIKE_NEIGHBOURS, 0) : row + SPIKE_NEIGHBOURS + 1, state]
            if abs(x[row, state] - np.nanmedian(neighbours)) > margin[state]:
                found.append(Outlier(index, row, state))
    return found


def _find_outliers(episodes: Sequence[Episode], lags: Lags, offset: bool) -> tuple[Regression, list[Outlier]]:
    """The regression without the samples that it misses by far, and those samples.

    Outliers distort the fit that finds them, so it works in rounds, the largest first.
    """
    data = build_regression(episodes, lags, offset)
    least_rows = _ROWS_PER_REGRESSOR * data.regressor_count
    found: list[Outlier] = []
    for _ in range(_MOST_ROUNDS):
        if len(data) < least_rows + _SPARE_ROWS:
            break
        largest = _largest_outliers(data)
        if not largest:
            break
        episodes = _blanked(episodes, largest)
        remaining = build_regression(episodes, lags, offset)
        if len(remaining) <= least_rows:
            break
        data = remaining
        found += largest
    return data, found


def _largest_outliers(data: Regression) -> list[Outlier]:
    """The outliers of one round."""
    misses = _studentised_misses(data)
    worst = misses.max(axis=1)
    is_outlier = worst > max(OUTLIER_SIGMAS, worst.max() / _ROUND_RATIO)
    # The row after an outlier is missed too, but only because its prediction starts from that outlier.
    is_outlier[1:] &= ~(is_outlier[:-1] & data.follows())
    return [
        Outlier(episode=int(data.episode[row]), row=int(data.step[row]) + 1, state=int(misses[row].argmax()))
        for row in np.flatnonzero(is_outlier)
    ]


def _studentised_misses(data: Regression) -> Array:
    """Each residual's size in robust standard deviations, corrected for its row's leverage, ``(T, n)``."""
    p = data.regressor_count
    R11 = data.factor[:p, :p]
    R12 = data.factor[:p, p:]
    lengths = np.maximum(np.linalg.norm(R11, axis=0), TINY)
    left, values, right = np.linalg.svd(R11 / lengths)
    kept = values > _RANK_TOLERANCE * values[0]
    basis = data.regressors @ (right[kept].T / values[kept] / lengths[:, None])  # orthonormal columns
    residuals = data.successors - basis @ (left[:, kept].T @ R12)
    leverage = np.einsum("ij,ij->i", basis, basis)
    misses = np.abs(residuals) / np.sqrt(np.maximum(1 - leverage, _LEAST_FREEDOM))[:, None]
    sigma = np.quantile(misses, SCALE_QUANTILE, axis=0) / GAUSSIAN_AT_SCALE_QUANTILE
    return misses / np.maximum(sigma, data.least_noise)


def _classify(outliers: Sequence[Outlier], episodes: Sequence[Episode], data: Regression) -> _Kinds:
    """Sort the outliers of some episodes by kind, with a fit to ``data``, which is those episodes without them."""
    kinds = _Kinds()
    if not outliers:
        return kinds
    model = fit_model(data, rank_ridge(data))
    spike_sizes = OUTLIER_SIGMAS * data.successors.std(axis=0)
    for outlier in outliers:
        miss = _miss_at(model, episodes[outlier.episode], outlier.row)
        if miss.is_lasting:
            if np.linalg.norm(model.whitener @ miss.error) > JUMP_SIGMAS:
                kinds.jumps.append(outlier)
        elif (np.abs(miss.error) > spike_sizes).any():
            kinds.spikes.append(outlier)
        else:
            kinds.glitches[outlier] = miss.error
    return kinds


def _miss_at(model: Model, episode: Episode, row: int) -> _Miss:
    """Judge a sample by the next one.

    If the error ``e`` was a jolt, the next error is mere noise. If it was a glitch, the next prediction starts from a
    wrong state, and misses by ``-A e`` as well.
    """
    n = len(model.coefficients)
    first = max(row - 1 - max(model.lags), 0)
    window = Episode(episode.states[first : row + 2], episode.inputs[first : row + 2])
    errors = model.errors(build_regression([window], model.lags, model.data.offset))
    if len(errors) < 2:
        return _Miss(np.zeros(n), is_lasting=False)
    error = errors[0]
    noise_if_jolt = errors[1]
    noise_if_glitch = errors[1] + model.system.A[:n, :n] @ error
    whitened = np.array([noise_if_jolt, noise_if_glitch]) @ model.whitener.T
    misfit_if_jolt, misfit_if_glitch = np.sum(whitened**2, axis=1)
    return _Miss(error, is_lasting=bool(misfit_if_glitch > misfit_if_jolt + JOLT_EVIDENCE))


def _blanked(episodes: Sequence[Episode], outliers: Sequence[Outlier]) -> list[Episode]:
    """The episodes with NaN in place of the outliers' states. The originals stay as they are."""
    result = list(episodes)
    for index in {outlier.episode for outlier in outliers}:
        old = episodes[index]
        result[index] = Episode(old.states, old.inputs, old.source, old.start)  # this copies the arrays
    for outlier in outliers:
        result[outlier.episode].states[outlier.row] = np.nan
    return result
