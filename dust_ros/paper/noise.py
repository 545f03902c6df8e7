"""Estimators of the noise in a recording, from regressors ``S = [U; X0]`` and successors ``X1``."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    realisation: Array  # (n, T)
    covariance: Array

    @classmethod
    def of(cls, realisation: Array, known: Array | None = None) -> "NoiseEstimate":
        """With the known covariance, or else the realisation's own."""
        return cls(realisation, realisation @ realisation.T / realisation.shape[1] if known is None else known)


def maximum_likelihood(regressors: Array, successors: Array, covariance: Array | None = None) -> NoiseEstimate:
    """The likeliest noise that fits the data: ``X1 (I - pinv(S) S)``, whether or not its covariance is known."""
    basis = np.linalg.qr(regressors.T)[0]
    return NoiseEstimate.of(successors - successors @ basis @ basis.T, covariance)


def indirect(regressors: Array, successors: Array, covariance: Array | None = None) -> NoiseEstimate:
    """The residuals of the least-squares model, which equal the maximum-likelihood realisation."""
    sizes = np.linalg.norm(regressors, axis=1, keepdims=True)
    fit = np.linalg.lstsq((regressors / sizes).T, successors.T, rcond=None)[0].T
    return NoiseEstimate.of(successors - fit @ (regressors / sizes), covariance)
