"""Bounds on the error of the estimated noise realisation, from the paper's section "Uncertainty Set Synthesis".

A radius ``rho`` says that ``||Xi - Xi^|| <= rho`` in the spectral norm, and is in the units of the states. Each needs
the true noise covariance, which data only estimate. With an estimate, the stated risk no longer holds.
"""

import numpy as np
from scipy.special import chdtri

from dust_ros.arrays import Array
from dust_ros.errors import InputError


def general_radius(error_covariance: Array, risk: float, dof: int | None = None) -> float:
    """Bound any Gaussian error by its largest standard deviation times a quantile of the chi distribution.

    This is the paper's general uncertainty set: ``rho^2 = ||Sigma_Delta|| Q(1 - risk)``, where ``Q`` is the quantile
    function of the chi-squared distribution with ``dof`` degrees of freedom.

    Args:
        error_covariance: ``Sigma_Delta``, the covariance ``(d, d)`` of the error as one vector. Its mean is zero.
        risk: The chance that the error exceeds the radius; the paper's ``delta``.
        dof: The degrees of freedom. Default: d. They may be lowered to the covariance's rank.

    Returns:
        The radius.

    Raises:
        InputError: If the risk is not between 0 and 1.
    """
    _require_risk(risk)
    largest_variance = np.linalg.norm(error_covariance, 2)
    quantile = chdtri(dof or len(error_covariance), risk)
    return float(np.sqrt(largest_variance * quantile))


def loose_radius(noise: Array, samples: int, risk: float) -> float:
    """Bound the maximum-likelihood error as if all its ``n T`` entries were free; the paper's loose bound.

    ``rho^2 = ||Sigma_xi|| Q(1 - risk)`` with ``n T`` degrees of freedom, so it grows with the recording's length.

    Args:
        noise: The noise covariance ``Sigma_xi``, ``(n, n)``.
        samples: The number of recorded steps, T.
        risk: The chance that the error exceeds the radius.

    Returns:
        The radius.

    Raises:
        InputError: If the risk is not between 0 and 1.
    """
    return general_radius(noise, risk, dof=len(noise) * samples)


def tight_radius(noise: Array, regressors: int, risk: float) -> float:
    """Bound the maximum-likelihood error by the ``n p`` degrees of freedom that it has; the paper's tight bound.

    The error is ``Xi pinv(S) S``, whose covariance has the rank ``n p``. So ``rho^2 = ||Sigma_xi|| Q(1 - risk)`` with
    that many degrees of freedom, whatever the recording's length.

    Args:
        noise: The noise covariance ``Sigma_xi``, ``(n, n)``.
        regressors: The number of rows of ``S``, p. In the paper it is ``n + m``.
        risk: The chance that the error exceeds the radius.

    Returns:
        The radius.

    Raises:
        InputError: If the risk is not between 0 and 1.
    """
    return general_radius(noise, risk, dof=len(noise) * regressors)


def random_matrix_radius(noise: Array, samples: int, risk: float | None = None) -> float:
    """Bound the whole noise realisation by the paper's result from random matrix theory.

    ``E ||Xi|| <= ||Sigma_xi^(1/2)|| (sqrt(n) + sqrt(T))``. With a risk, Gaussian concentration adds
    ``sqrt(2 log(1 / risk))`` to the bracket, which turns the bound on the expectation into one on a quantile.

    Args:
        noise: The noise covariance ``Sigma_xi``, ``(n, n)``.
        samples: The number of recorded steps, T.
        risk: The chance that the norm exceeds the radius. Default: bound its expectation, as the paper does.

    Returns:
        The radius.

    Raises:
        InputError: If the risk is not between 0 and 1.
    """
    tail = 0.0
    if risk is not None:
        _require_risk(risk)
        tail = np.sqrt(-2 * np.log(risk))
    largest_std = np.sqrt(np.linalg.norm(noise, 2))
    return float(largest_std * (np.sqrt(len(noise)) + np.sqrt(samples) + tail))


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
    """Bound the error by the robust fundamental lemma, which needs facts that data cannot give.

    The lemma says that ``sigma_min(S) >= (input_level kappa - gamma hankel_norm) / sqrt(n + 1)``. With that bound in
    place of ``sigma_min(S)``, the radius is ``rho = noise_norm ||S|| / sigma_min(S)``.

    Args:
        regressors: ``S``, ``(p, T)``.
        states: The number of states, n.
        input_level: The inputs' :func:`~dust_ros.paper.excitation.excitation_level` of order ``n + 1``.
        kappa: The lemma's measure of how controllable the plant is: a lower bound on ``sigma_min(Theta_z)``.
        gamma: The lemma's bound on ``||Phi_xi||``, which says how strongly the plant carries noise forward.
        noise_norm: A bound on ``||Xi||``.
        hankel_norm: A bound on the norm of the noise's Hankel matrix of depth n.

    Returns:
        The radius.

    Raises:
        InputError: If the input is so weak against the noise that the lemma gives no positive bound.
    """
    least_singular_value = (input_level * kappa - gamma * hankel_norm) / np.sqrt(states + 1)
    if least_singular_value <= 0:
        raise InputError("The robust fundamental lemma gives no bound: the input is too weak against the noise.")
    return float(noise_norm * np.linalg.norm(regressors, 2) / least_singular_value)


def model_error_bound(radius: float, regressors: Array) -> float:
    """Turn a radius into a bound on the error of the model: ``alpha = rho / sigma_min(S)``.

    Args:
        radius: ``rho``.
        regressors: ``S``, ``(p, T)``, of full row rank.

    Returns:
        ``alpha``, which bounds the spectral norm of the error in ``[B A]``.
    """
    singular_values = np.linalg.svd(regressors, compute_uv=False)
    return float(radius / singular_values[-1])


def _require_risk(risk: float) -> None:
    if not 0 < risk < 1:
        raise InputError(f"The risk must lie between 0 and 1, not {risk}.")
