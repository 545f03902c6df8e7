"""Finds the samples that are too far from their prediction to be noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.model import Model, fit_model, rank_ridge
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags

OUTLIER_SIGMAS = 8.0
"""A sample is wild when it misses its prediction by this many robust standard deviations."""
RARE = 0.01
"""The largest share of samples that may be set aside. More than that are the robot's own noise."""
JUMP = 30.0
"""A lasting disturbance of more standard deviations than this may be a reset or a collision, and not noise."""
RECURRING = 4
"""So many glitches show that the sensor will have more. Fewer may be accidents of the recording."""
_ROUNDS = 12


@dataclass(frozen=True)
class Outlier:
    """Row ``row`` of episode ``episode``, in which the state with the index ``state`` stood out most."""

    episode: int
    row: int
    state: int


@dataclass(frozen=True, eq=False)
class Screening:
    """Episodes without their wild samples.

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


def screen(recorded: Sequence[Episode], lags: Lags, offset: bool) -> Screening:
    """Set aside what would distort a fit, and keep what is the robot's own noise.

    A sensor's glitch is gone at the next sample, and is set aside. A jolt lasts, and is kept. A few huge jumps are
    taken for resets, and set aside. If outliers are not rare, all are kept but the spikes.

    Args:
        recorded: The episodes.
        lags: Those of the linear model that judges. They should be ample, so that no missing lag makes a sample wild.
        offset: Whether that model has a constant.
    """
    obvious = spikes(recorded)
    episodes = blank(recorded, obvious)
    total = sum(map(len, episodes))
    data, outliers = _outliers(episodes, build_regression(episodes, lags, offset))
    glitches: dict[Outlier, Array] = {}
    jumps = []
    if outliers:
        model = fit_model(data, rank_ridge(data))
        signal_sizes = data.successors.std(axis=0)
        for sample in outliers:
            error, lasting = _error_of(model, episodes[sample.episode], sample.row)
            if not lasting and (np.abs(error) > OUTLIER_SIGMAS * signal_sizes).any():
                obvious.append(sample)
            elif not lasting:
                glitches[sample] = error
            elif np.linalg.norm(model.whitener @ error) > JUMP:
                jumps.append(sample)
    if len(outliers) > max(1, RARE * total):
        glitches.clear()
        jumps.clear()
    resets = jumps if len(jumps) <= 2 + total / 5000 else []
    errors = [error for error in glitches.values() if error.any()]
    wild = (*obvious, *glitches, *resets)
    return Screening(
        episodes=blank(recorded, wild),
        outliers=wild,
        spikes=len(obvious),
        glitches=np.reshape(errors if len(errors) >= RECURRING else [], (-1, data.states)),
    )


def _error_of(model: Model, episode: Episode, row: int) -> tuple[Array, bool]:
    """The prediction error of a sample, zero if unknown, and whether the next sample shows that it was real."""
    n = len(model.coefficients)
    first = max(row - 1 - max(model.lags), 0)
    window = Episode(episode.states[first : row + 2], episode.inputs[first : row + 2])
    errors = model.errors(build_regression([window], model.lags, model.data.offset))
    if len(errors) < 2:
        return np.zeros(n), False
    if_glitch = errors[1] + model.system.A[:n, :n] @ errors[0]
    if_real, if_glitch = np.sum((np.array([errors[1], if_glitch]) @ model.whitener.T) ** 2, axis=1)
    return errors[0], bool(if_glitch > if_real + 4)


def _outliers(episodes: Sequence[Episode], data: Regression) -> tuple[Regression, list[Outlier]]:
    """The regression without the samples that it misses by far, and those samples.

    Wild samples distort the fit that finds them, so it works in rounds, the wildest first.
    """
    episodes, found = list(episodes), []
    for _ in range(_ROUNDS):
        if len(data) < 2 * data.regressors.shape[1] + 10:
            break
        misses = _misses(data)
        worst = misses.max(axis=1)
        wild = worst > max(OUTLIER_SIGMAS, worst.max() / 10)
        wild[1:] &= ~(wild[:-1] & data.follows())  # the next row only looks wild because it starts from this one
        if not wild.any():
            break
        new = [
            Outlier(int(data.episode[row]), int(data.step[row]) + 1, int(misses[row].argmax()))
            for row in np.flatnonzero(wild)
        ]
        remaining = blank(episodes, new)
        fewer = build_regression(remaining, data.lags, data.offset)
        if len(fewer) <= 2 * data.regressors.shape[1]:
            break
        episodes, data = remaining, fewer
        found += new
    return data, found


def spikes(episodes: Sequence[Episode]) -> list[Outlier]:
    """Samples that leave their neighbours by far more than the signal's whole usual range.

    No fit is needed to see these, and as regressors two of them can hide each other from one.
    """
    low, high = np.nanquantile(np.vstack([episode.states for episode in episodes]), [0.025, 0.975], axis=0)
    reach, found = np.where(high > low, OUTLIER_SIGMAS * (high - low), np.inf), []
    for index, episode in enumerate(episodes):
        x = episode.states
        outside = (x > high + reach) | (x < low - reach)
        for row in np.flatnonzero(outside.any(axis=1)).tolist():
            state = int(outside[row].argmax())
            neighbours = x[max(row - 3, 0) : row + 4, state]
            if abs(x[row, state] - np.nanmedian(neighbours)) > reach[state]:
                found.append(Outlier(index, row, state))
    return found


def blank(episodes: Sequence[Episode], samples: Sequence[Outlier]) -> list[Episode]:
    """The episodes with NaN in place of the samples' states."""
    result = list(episodes)
    for index in {sample.episode for sample in samples}:
        old = episodes[index]
        result[index] = Episode(old.states, old.inputs, old.source, old.start)
    for sample in samples:
        result[sample.episode].states[sample.row] = np.nan
    return result


def _misses(data: Regression) -> Array:
    """Each residual in robust standard deviations, corrected for how hard its row pulls on the fit."""
    p = data.regressors.shape[1]
    sizes = np.maximum(np.linalg.norm(data.factor[:p, :p], axis=0), 1e-150)
    left, values, right = np.linalg.svd(data.factor[:p, :p] / sizes)
    kept = values > 1e-11 * values[0]  # the widest lags may well be collinear
    basis = data.regressors @ (right[kept].T / values[kept] / sizes[:, None])
    residuals = data.successors - basis @ (left[:, kept].T @ data.factor[:p, p:])
    leverage = np.einsum("ij,ij->i", basis, basis)
    misses = np.abs(residuals) / np.sqrt(np.maximum(1 - leverage, 1e-6))[:, None]
    # A high quantile, since a quantised sensor or a robot at rest makes most residuals zero.
    scale = np.quantile(misses, 0.9, axis=0) / 1.645
    return misses / np.maximum(scale, 100 * data.resolution)
