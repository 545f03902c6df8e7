"""Chooses how much of the past the small linear model needs, and how much the data can support."""

import itertools
from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array, triangular
from dust_ros.estimation.identifiability import DEPENDENT, DEPENDENT_INPUT, directions
from dust_ros.estimation.model import floored
from dust_ros.estimation.regression import Regression
from dust_ros.project import Project
from dust_ros.project.design_settings import MAX_STACKED_STATES
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags

PREFERENCE = 0.015
"""Beyond the Bayesian criterion, each stacked state must lower the noise's log-determinant by this much."""
COLLINEAR = 0.03
"""Lags are no candidates if a combination of regressors moves less than this share of the least noise."""


def widest_lags(episodes: Sequence[Episode], at_least: Lags) -> Lags:
    """The most lags worth trying in the small model: those that keep the robust programs quick."""
    n, m = episodes[0].states.shape[1], episodes[0].inputs.shape[1]
    most = Lags(min(4, max(1, 30 // n - 1)), min(12, max(3, 16 // m)))
    return supported_lags(episodes, most).covering(at_least)


def supported_lags(episodes: Sequence[Episode], most: Lags) -> Lags:
    """The deepest lags up to ``most`` that leave half the steps, and four rows for each coefficient."""
    n, m = episodes[0].states.shape[1], episodes[0].inputs.shape[1]
    finite = [np.isfinite(episode.states).all(axis=1) & np.isfinite(episode.inputs).all(axis=1) for episode in episodes]
    steps = np.concatenate([np.diff(np.flatnonzero(np.r_[True, ~rows, True])) - 2 for rows in finite])
    a, b = most
    while a or b:
        rows = np.maximum(steps - max(a, b), 0).sum()
        if rows >= 4 * (Lags(a, b).size(n, m) + m + 1) and 2 * rows >= np.maximum(steps, 0).sum():
            break
        a, b = (a, b - 1) if b > a else (a - 1, b)
    return Lags(a, b)


def choose_lags(widest: Regression, project: Project) -> Lags:
    """The lags with the best information criterion, among those that the settings leave open.

    Every candidate is fitted to the same rows, from one QR factor of the widest regression.
    """
    (rows, p), n, m = widest.regressors.shape, widest.successors.shape[1], widest.inputs
    fixed = (project.model.state_lags, project.model.input_lags)
    options = [
        range(least, most + 1) if given is None else [least]
        for least, most, given in zip(project.least_lags, widest.lags, fixed, strict=True)
    ]
    candidates = [Lags(*lags) for lags in itertools.product(*options)]
    if len(candidates) == 1 or rows < p + n:
        return candidates[0]
    factors, scores = {}, {}
    for lags in candidates:
        if (size := lags.size(n, m)) <= MAX_STACKED_STATES:
            columns = widest.columns(lags)
            R = factors[lags] = triangular(widest.factor[:, np.r_[columns, p : p + n]])
            scatter = R[-n:, -n:].T @ R[-n:, -n:]
            fit = np.linalg.slogdet(floored(scatter / rows, widest.resolution))[1]
            scores[lags] = fit + n * len(columns) * np.log(rows) / (rows - len(columns)) + PREFERENCE * size
    ranked = sorted(scores, key=scores.__getitem__)
    return next((lags for lags in ranked if not _collinear(factors[lags], widest)), candidates[0])


def _collinear(factor: Array, data: Regression) -> bool:
    n = data.successors.shape[1]
    noise = np.linalg.norm(factor[-n:, -n:], axis=0) / np.sqrt(len(data))
    least_noise = np.min(noise / np.maximum(data.successors.std(axis=0), data.resolution))
    values, vectors = directions(factor[:, :-n], data.offset)
    if values[-1] < max(10 * DEPENDENT, COLLINEAR * least_noise):
        return True
    own = 1 / np.linalg.norm(vectors[:, : data.inputs] / values[:, None], axis=0)
    return bool(own.min() < 2 * DEPENDENT_INPUT)
