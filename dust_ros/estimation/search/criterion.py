"""How well a model fits, and the lags that fit best for their number, by the Hannan-Quinn information criterion.

For T rows, n states, p regressors and the scatter V of the residuals, the criterion is the misfit plus the penalty::

    log det(V / T)  +  n p max(2 log log T, 3) / (T - p - n - 1)

The denominator, in place of T, corrects for short data. The criterion is milder than the Bayesian one: a lag too many
only widens the plausible robots, and one too few hides an error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from dust_ros.arrays import Array, triangular
from dust_ros.estimation.model import Model, fit_model, floored, rank_ridge, with_ridge
from dust_ros.estimation.noise_traits import FALSE_TRAIT
from dust_ros.estimation.regression import Regression
from dust_ros.system import Lags

STATE_LAGS = (0, 1, 2, 3, 4, 6, 8, 11, 16)
"""The depths that are tried. A noisy position sensor wants 8 or more."""
NEGLIGIBLE_SHARE = 0.01
"""An error of this share of a state's roughness is not worth a lag or a term, even without noise."""
COLLINEAR_SHARE = 1e-6
"""A regressor of which no more than this share is its own cannot be told from the others."""
RANK_TOLERANCE = 1e-10
"""Directions with a singular value below this share of the largest are left out. Deep lags may well be collinear."""
LEAST_PENALTY = 3.0
"""Per coefficient. For short data ``2 log log T`` falls to Akaike's 2 and below, which would let chance add lags."""
_LEAST_DOF = 1e-3
"""Stands for degrees of freedom that are not positive, and makes the penalty of such a model huge."""


class _LagFit(NamedTuple):
    """The misfit of a model with some lags, and its number of regressors."""

    misfit: float
    regressors: int


def least_error(data: Regression) -> Array:
    """Per state, the error below which no fit counts as better, ``(n,)``."""
    return NEGLIGIBLE_SHARE * data.roughness + data.least_noise


def misfit(scatter: Array, data: Regression) -> float:
    """The log-determinant of the residuals' covariance, from the sum of their outer products."""
    return float(np.linalg.slogdet(floored(scatter / len(data), least_error(data)))[1])


def _penalty(data: Regression, regressors: int) -> float:
    """What the criterion adds to the misfit for so many regressors."""
    T = len(data)
    n = data.states
    per_coefficient = max(2 * np.log(np.log(max(T, 3))), LEAST_PENALTY)
    return n * regressors * per_coefficient / max(T - regressors - n - 1, _LEAST_DOF)


def best_lags(widest: Regression, least: Lags, most: Lags) -> tuple[Lags, float]:
    """The lags with the lowest criterion, on the rows and with the terms of the widest regression.

    Args:
        widest: The regression with every lag that may be chosen.
        least: The fewest lags to try. They must hold the readings of the terms.
        most: The most lags to try.

    Returns:
        The lags, and the lowest criterion. Lags without past states win unless the best fit significantly better.
    """
    fits = _fit_all_lags(widest, least, most)
    scores = {lags: fit.misfit + _penalty(widest, fit.regressors) for lags, fit in fits.items()}
    best = min(scores, key=scores.__getitem__)
    # A robot whose whole state is measured gets a sharper certificate, so chance alone must not give it lags.
    for past_inputs in range(best.inputs + 1):
        simpler = Lags(0, past_inputs)
        if simpler in fits and simpler != best and _fits_as_well(fits[simpler], fits[best], widest):
            return simpler, scores[best]
    return best, scores[best]


def _fit_all_lags(widest: Regression, least: Lags, most: Lags) -> dict[Lags, _LagFit]:
    """Fit each candidate. Those with collinear regressors are left out, unless they are the fewest."""
    n = widest.states
    m = widest.inputs
    factor = with_ridge(widest.factor, _lag_ridge(widest))
    successors = widest.regressor_count + np.arange(n)
    constant_and_terms = np.arange(widest.width, widest.regressor_count)
    centred_lengths = np.sqrt(len(widest)) * widest.extent.std
    depths_between = [depth for depth in STATE_LAGS if least.states < depth < most.states]
    fits = {}
    for past_states in sorted({least.states, *depths_between, most.states}):
        # With the past inputs last, one QR factor serves every number of them.
        columns = np.r_[constant_and_terms, Lags(past_states, most.inputs).columns_in(widest.lags, n, m)]
        R = triangular(factor[:, np.r_[columns, successors]])
        is_independent = np.abs(np.diag(R))[: len(columns)] > COLLINEAR_SHARE * centred_lengths[columns]
        for past_inputs in range(least.inputs, most.inputs + 1):
            lags = Lags(past_states, past_inputs)
            p = len(columns) - m * (most.inputs - past_inputs)
            if is_independent[:p].all() or lags == least:
                unexplained = R[p:, -n:]
                fits[lags] = _LagFit(misfit(unexplained.T @ unexplained, widest), p)
    return fits


def _fits_as_well(smaller: _LagFit, larger: _LagFit, data: Regression) -> bool:
    """The likelihood-ratio test of nested models: whether chance can account for the larger one's better fit."""
    statistic = (len(data) - larger.regressors) * (smaller.misfit - larger.misfit)
    extra_coefficients = data.states * (larger.regressors - smaller.regressors)
    return bool(statistic < chdtri(extra_coefficients, FALSE_TRAIT))


def is_noise_free(data: Regression) -> bool:
    """Whether least squares leaves some state with less than the least error."""
    unexplained = data.factor[data.regressor_count :, -data.states :]
    noise_std = np.linalg.norm(unexplained, axis=0) / np.sqrt(len(data))
    return bool((noise_std < least_error(data)).any())


def fit_structure(data: Regression) -> Model:
    """Least squares, with the ridge on past states where there is too little noise to do its work."""
    ridge = rank_ridge(data)
    if is_noise_free(data):
        ridge = ridge + _lag_ridge(data)
    return fit_model(data, ridge)


def _lag_ridge(data: Regression) -> Array:
    """The ridge for each regressor that makes the fit act as if past states were read with the least error.

    Otherwise noise-free data favour huge coefficients that cancel each other, which no real reading would survive.
    """
    ridge = np.zeros(data.regressor_count)
    first = data.inputs + data.states
    past_states = slice(first, first + data.states * data.lags.states)
    ridge[past_states] = np.tile(least_error(data), data.lags.states)
    return ridge * np.sqrt(len(data))
