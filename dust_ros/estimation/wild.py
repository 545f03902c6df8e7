"""Finds the samples that are too far from their prediction to be noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.recordings.episode import Episode

WILD = 8.0
"""A sample is wild when it misses its prediction by this many robust standard deviations."""
_ROUNDS = 12


@dataclass(frozen=True)
class WildSample:
    """Row ``row`` of episode ``episode``, in which the state with the index ``state`` stood out most."""

    episode: int
    row: int
    state: int


def set_aside(episodes: Sequence[Episode], data: Regression) -> tuple[list[Episode], Regression, list[WildSample]]:
    """Blank the wild samples of a regression's episodes; give the new episodes, regression and samples.

    Wild samples distort the fit that finds them, so it works in rounds, the wildest first.
    """
    episodes, found = list(episodes), []
    for _ in range(_ROUNDS):
        if len(data) < 2 * data.regressors.shape[1] + 10:
            break
        misses = _misses(data)
        worst = misses.max(axis=1)
        wild = worst > max(WILD, worst.max() / 10)
        wild[1:] &= ~(wild[:-1] & data.follows())  # the next row only looks wild because it starts from this one
        if not wild.any():
            break
        new = [
            WildSample(int(data.episode[row]), int(data.step[row]) + 1, int(misses[row].argmax()))
            for row in np.flatnonzero(wild)
        ]
        remaining = blank(episodes, new)
        fewer = build_regression(remaining, data.lags, data.offset)
        if len(fewer) <= 2 * data.regressors.shape[1]:
            break
        episodes, data = remaining, fewer
        found += new
    return episodes, data, found


def spikes(episodes: Sequence[Episode]) -> list[WildSample]:
    """Samples that leave their neighbours by far more than the signal's whole usual range.

    No fit is needed to see these, and as regressors two of them can hide each other from one.
    """
    low, high = np.nanquantile(np.vstack([episode.states for episode in episodes]), [0.025, 0.975], axis=0)
    reach, found = np.where(high > low, WILD * (high - low), np.inf), []
    for index, episode in enumerate(episodes):
        x = episode.states
        outside = (x > high + reach) | (x < low - reach)
        for row in np.flatnonzero(outside.any(axis=1)).tolist():
            state = int(outside[row].argmax())
            neighbours = x[max(row - 3, 0) : row + 4, state]
            if abs(x[row, state] - np.nanmedian(neighbours)) > reach[state]:
                found.append(WildSample(index, row, state))
    return found


def blank(episodes: Sequence[Episode], samples: Sequence[WildSample]) -> list[Episode]:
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
