"""Radii ``rho`` for the error of the estimated noise realisation, and the model error that they imply.

Each needs the noise covariance, which data only estimate; with an estimate, the stated risk no longer holds.
"""

import numpy as np
from scipy.special import chdtri

from dust_ros.arrays import Array
from dust_ros.errors import InputError


def general_radius(error_covariance: Array, risk: float, dof: int | None = None) -> float:
    """For an error ``N(0, error_covariance)``: its largest standard deviation times a chi quantile.

    ``dof`` defaults to the error's length, and may be lowered to its covariance's rank.
    """
    _require_risk(risk)
    return float(np.sqrt(np.linalg.norm(error_covariance, 2) * chdtri(dof or len(error_covariance), risk)))


def loose_radius(noise: Array, samples: int, risk: float) -> float:
    """With all ``n T`` degrees of freedom."""
    return general_radius(noise, risk, len(noise) * samples)


def tight_radius(noise: Array, regressors: int, risk: float) -> float:
    """With the ``n p`` degrees of freedom that the error really has; ``p = n + m`` in the paper."""
    return general_radius(noise, risk, len(noise) * regressors)


def random_matrix_radius(noise: Array, samples: int, risk: float | None = None) -> float:
    """``||Sigma^(1/2)|| (sqrt(n) + sqrt(T))`` bounds the noise's expected norm.

    With a risk, Gaussian concentration adds ``sqrt(2 log(1 / risk))`` and makes it a quantile's bound.
    """
    tail = 0.0
    if risk is not None:
        _require_risk(risk)
        tail = np.sqrt(-2 * np.log(risk))
    return float(np.sqrt(np.linalg.norm(noise, 2)) * (np.sqrt(len(noise)) + np.sqrt(samples) + tail))


def fundamental_lemma_radius(
    regressors: Array,
    states: int,
    input_level: float,
    *,
    kappa: float,
    gamma: float,
    noise_norm: float,
    hankel_norm: float,
) -> float:
    """``||Xi|| ||S|| / (delta - gamma ||Xi_n|| / sqrt(n + 1))`` with ``delta = input_level kappa / sqrt(n + 1)``.

    ``input_level`` is the inputs' excitation level of order n + 1. Data cannot give the rest: ``kappa`` and
    ``gamma`` depend on the plant, and the two norms, of the noise and its Hankel matrix of depth n, on the noise.
    """
    least = (input_level * kappa - gamma * hankel_norm) / np.sqrt(states + 1)
    if least <= 0:
        raise InputError("The robust fundamental lemma gives no bound: the input is too weak against the noise.")
    return float(noise_norm * np.linalg.norm(regressors, 2) / least)


def model_error_bound(radius: float, regressors: Array) -> float:
    """``alpha = rho / sigma_min(S)`` bounds the spectral norm of the error in ``[B A]``."""
    return float(radius / np.linalg.svd(regressors, compute_uv=False)[-1])


def _require_risk(risk: float) -> None:
    if not 0 < risk < 1:
        raise InputError(f"The risk must lie between 0 and 1, not {risk}.")
