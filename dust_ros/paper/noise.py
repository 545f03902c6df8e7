"""Estimators of the noise realisation ``Xi`` in ``X1 = [B A] S + Xi``. The neural one is in ``network``."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """The noise that is thought to have occurred in a recording.

    Attributes:
        realisation: ``Xi^``, ``(n, T)``, in the units of the states.
        covariance: ``Sigma_xi``, ``(n, n)``.
    """

    realisation: Array
    covariance: Array

    @classmethod
    def of(cls, realisation: Array, known: Array | None = None) -> "NoiseEstimate":
        """Pair a realisation with its covariance.

        Args:
            realisation: ``Xi^``, ``(n, T)``.
            known: The true covariance ``(n, n)``, if it is known.

        Returns:
            The estimate, with the known covariance or else the sample covariance ``Xi^ Xi^' / T``.
        """
        if known is not None:
            return cls(realisation, known)
        return cls(realisation, realisation @ realisation.T / realisation.shape[1])


def maximum_likelihood(regressors: Array, successors: Array, covariance: Array | None = None) -> NoiseEstimate:
    """Find the likeliest Gaussian noise with which some linear plant fits the data; the paper's ML estimator.

    It is ``Xi^ = X1 (I - pinv(S) S)``, whether or not the covariance is known.

    Args:
        regressors: ``S``, ``(p, T)``, of full row rank.
        successors: ``X1``, ``(n, T)``.
        covariance: The true noise covariance ``(n, n)``, if it is known.

    Returns:
        The realisation, with the given covariance or else its own.
    """
    Q = np.linalg.qr(regressors.T)[0]  # pinv(S) S = Q Q', and this way no T by T matrix is formed
    return NoiseEstimate.of(successors - successors @ Q @ Q.T, covariance)


def indirect(regressors: Array, successors: Array, covariance: Array | None = None) -> NoiseEstimate:
    """Fit a model by least squares, and take its residuals for the noise; the paper's indirect design.

    ``[B^ A^] = X1 pinv(S)`` and ``Xi^ = X1 - [B^ A^] S``, which equals the maximum-likelihood realisation.

    Args:
        regressors: ``S``, ``(p, T)``.
        successors: ``X1``, ``(n, T)``.
        covariance: The true noise covariance ``(n, n)``, if it is known.

    Returns:
        The realisation, with the given covariance or else its own.
    """
    # Rows of unit length keep a signal in small units from being cut off as rank deficiency.
    scaled = regressors / np.linalg.norm(regressors, axis=1, keepdims=True)
    coefficients = np.linalg.lstsq(scaled.T, successors.T, rcond=None)[0].T
    return NoiseEstimate.of(successors - coefficients @ scaled, covariance)
