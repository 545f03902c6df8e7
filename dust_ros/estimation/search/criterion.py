"""How well a model fits, and the lags that fit best for their number."""

import numpy as np
from scipy.special import chdtri

from dust_ros.arrays import Array, triangular
from dust_ros.estimation.model import Model, fit_model, floored, rank_ridge, with_ridge
from dust_ros.estimation.noise_traits import FALSE_TRAIT
from dust_ros.estimation.regression import Regression
from dust_ros.system import Lags

STATE_LAGS = (0, 1, 2, 3, 4, 6, 8, 11, 16)
"""The depths that are tried. A noisy position sensor wants 8 or more."""
NEGLIGIBLE = 0.01
"""An error of this share of a state's roughness is not worth a lag or a term, even without noise."""
COLLINEAR = 1e-6
"""A regressor of which no more than this share is its own cannot be told from the others."""


def least_error(data: Regression) -> Array:
    """Per state, the error below which no fit counts as better."""
    return NEGLIGIBLE * data.roughness + 100 * data.resolution


def misfit(scatter: Array, data: Regression) -> float:
    """The log-determinant of the residuals' covariance, from the sum of their outer products."""
    return float(np.linalg.slogdet(floored(scatter / len(data), least_error(data)))[1])


def charge(data: Regression, regressors: int) -> float:
    """What the Hannan-Quinn criterion adds to the misfit for so many regressors, corrected for short data.

    It is milder than the Bayesian one: a lag too many only widens the plausible robots, and one too few hides an error.
    """
    rows = len(data)
    per_coefficient = max(2 * np.log(np.log(max(rows, 3))), 3.0)
    return data.states * regressors * per_coefficient / max(rows - regressors - data.states - 1, 1e-3)


def best_lags(widest: Regression, least: Lags, most: Lags) -> tuple[Lags, float]:
    """The lags with the lowest misfit plus charge, on the rows and with the terms of the widest regression.

    Args:
        widest: The regression with every lag that may be chosen.
        least: The fewest lags to try. They must hold the readings of the terms.
        most: The most lags to try.

    Returns:
        The lags and their score.
    """
    n = widest.states
    m = widest.inputs
    factor = with_ridge(widest.factor, lag_ridge(widest))
    successors = factor.shape[1] - n + np.arange(n)
    extras = np.arange(widest.width, widest.regressors.shape[1])  # the constant and the terms
    spreads = np.sqrt(len(widest)) * widest.extent.std
    misfits = {}
    counts = {}
    for a in sorted({least.states, most.states, *(a for a in STATE_LAGS if least.states < a < most.states)}):
        # With the past inputs last, one QR factor serves every number of them.
        columns = np.r_[extras, Lags(a, most.inputs).columns_in(widest.lags, n, m)]
        R = triangular(factor[:, np.r_[columns, successors]])
        own = np.abs(np.diag(R))[: len(columns)] > COLLINEAR * spreads[columns]
        for b in range(least.inputs, most.inputs + 1):
            count = len(columns) - m * (most.inputs - b)
            if own[:count].all() or Lags(a, b) == least:
                unexplained = R[count:, -n:]
                misfits[Lags(a, b)] = misfit(unexplained.T @ unexplained, widest)
                counts[Lags(a, b)] = count
    scores = {lags: misfits[lags] + charge(widest, counts[lags]) for lags in misfits}
    best = min(scores, key=scores.__getitem__)
    # A robot whose whole state is measured gets a sharper certificate, so chance alone must not give it lags.
    for lags in (Lags(0, b) for b in range(best.inputs + 1)):
        if lags in scores and lags != best:
            evidence = (len(widest) - counts[best]) * (misfits[lags] - misfits[best])  # the likelihood ratio
            if evidence < chdtri(n * (counts[best] - counts[lags]), FALSE_TRAIT):
                return lags, scores[best]
    return best, scores[best]


def is_noise_free(data: Regression) -> bool:
    """Whether least squares leaves some state with about the least error, or less."""
    noise = np.linalg.norm(data.factor[data.regressors.shape[1] :, -data.states :], axis=0) / np.sqrt(len(data))
    return bool((noise < least_error(data)).any())


def fit_structure(data: Regression) -> Model:
    """Least squares, with the ridge on past states where there is too little noise to do its work."""
    return fit_model(data, rank_ridge(data) + lag_ridge(data) * is_noise_free(data))


def lag_ridge(data: Regression) -> Array:
    """The ridge for each regressor that makes the fit act as if past states were read with the least error.

    Otherwise noise-free data favour huge coefficients that cancel each other, which no real reading would survive.
    """
    ridge = np.zeros(data.regressors.shape[1])
    first = data.inputs + data.states
    ridge[first : first + data.states * data.lags.states] = np.tile(least_error(data), data.lags.states)
    return ridge * np.sqrt(len(data))
