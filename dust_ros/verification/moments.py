"""The means and covariances by which robots are judged, and the corrections that they get."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from dust_ros.arrays import TINY, TINY_SQUARED, Array

LEAST_SPREAD = 1e-3
"""No spread counts as less than this fraction of its scale, so that noise-free runs have a covariance to divide by."""
LEAST_FREE_VARIANCE = 1e-200
"""A free state has no scale, so its variance gets this floor, or a covariance could still be singular."""
JITTER = 1e-9
"""A covariance's diagonal grows by this fraction before it is factored, so that rounding leaves it definite."""
COUNTED_TAILS = (0.01, 0.1)
"""A tail is counted at a chance in this range. Further out, too few runs reach it; further in, it is no tail."""
LEAST_KURTOSIS = 1e-3
"""The floor on the excess kurtosis, which gives light tails a Student's law that is as good as Gaussian."""


@dataclass(frozen=True)
class Margin:
    """What is added for the ways in which a robot differs from any model of it.

    Attributes:
        spread: The factor on each standard deviation.
        mean: How many of those widened standard deviations are added to the distance of each mean.
    """

    spread: float
    mean: float


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of R robots over T steps.

    Attributes:
        mean: The mean of the state, ``(R, T + 1, n)``.
        covariance: The covariance of the state, ``(R, T + 1, n, n)``.
        constraint_mean: The mean of the value that each constraint bounds, ``(R, T + 1, L)``.
        constraint_std: Its standard deviation, ``(R, T + 1, L)``. Where the tails are heavy, it is that of a Gaussian
            which reaches as far.
    """

    mean: Array
    covariance: Array
    constraint_mean: Array
    constraint_std: Array

    @property
    def steps(self) -> int:
        """The number of steps, T."""
        return self.mean.shape[1] - 1

    def of_robots(self, indices: Array, steps: int) -> "Moments":
        """The moments of some of the robots, up to and including step ``steps``."""
        part = np.s_[indices, : steps + 1]
        return Moments(self.mean[part], self.covariance[part], self.constraint_mean[part], self.constraint_std[part])

    def with_margin(self, margin: Margin) -> "Moments":
        """The moments with the margin on each spread. That on the means is added where they are judged."""
        return Moments(
            self.mean, self.covariance * margin.spread**2, self.constraint_mean, self.constraint_std * margin.spread
        )


def control_variate_corrected(sampled: Moments, accurate: Moments, scale: Array) -> Moments:
    """Remove the sampling error of a few runs of each robot, with the model as a control variate.

    All robots met the same noise (common random numbers), so their sampling errors are nearly the same. The model's
    error is known, since its accurate moments ``mu*``, ``Sigma*`` and ``sigma*`` are. So, with 0 for the model::

        mu_r    -> mu_r - mu_0 + mu*
        Sigma_r -> G Sigma_r G'            G = chol(Sigma*) inv(chol(Sigma_0))
        sigma_r -> sigma_r sigma* / sigma_0

    Args:
        sampled: The moments from a few runs of each of R robots, the model first.
        accurate: The moments that the model is to get, with one robot.
        scale: The finest distance that matters in each state, ``(n,)``; infinite for a free one.

    Returns:
        The corrected moments of the R robots.
    """
    least_std = LEAST_SPREAD * np.where(np.isfinite(scale), scale, 0.0)
    floor = np.diag(least_std**2 + LEAST_FREE_VARIANCE)

    def cholesky(covariance: Array) -> Array:
        return np.linalg.cholesky(covariance + floor + JITTER * covariance * np.eye(len(scale)))

    G = cholesky(accurate.covariance[0]) @ np.linalg.inv(cholesky(sampled.covariance[0]))
    constraint_floor = LEAST_SPREAD * accurate.constraint_std + TINY
    std_ratios = (sampled.constraint_std + constraint_floor) / (sampled.constraint_std[0] + constraint_floor)
    return Moments(
        mean=sampled.mean - sampled.mean[0] + accurate.mean,
        covariance=G @ (sampled.covariance + floor) @ G.swapaxes(1, 2),
        constraint_mean=sampled.constraint_mean - sampled.constraint_mean[0] + accurate.constraint_mean,
        constraint_std=std_ratios * accurate.constraint_std,
    )


def tail_factors(samples: Array, risk: float) -> Array:
    """How many times further than a Gaussian's the tails of some samples reach.

    The factor is the sample quantile of the longer tail over the Gaussian one. A risk too small to count is
    extrapolated along Student's law with the samples' excess kurtosis, which has ``4 + 6 / kurtosis`` degrees of
    freedom.

    Args:
        samples: The last axis holds the samples of one value, ``(..., M)``.
        risk: The chance in a tail at which the two are compared.

    Returns:
        The factors ``(...)``, each at least 1.
    """
    deviations = samples - samples.mean(axis=-1, keepdims=True)
    variance = np.maximum(np.mean(deviations**2, axis=-1, dtype=float), TINY_SQUARED)
    counted_risk = float(np.clip(risk, *COUNTED_TAILS))
    rank = round(counted_risk * deviations.shape[-1])
    quantiles = np.sort(deviations, axis=-1)[..., [rank, -rank - 1]]
    sigmas = np.abs(quantiles).max(axis=-1) / np.sqrt(variance)
    factors = np.maximum(sigmas / -ndtri(counted_risk), 1.0)
    if risk < counted_risk:
        kurtosis = np.mean((deviations**2 / variance[..., None]) ** 2, axis=-1) - 3
        dof = 4 + 6 / np.maximum(kurtosis, LEAST_KURTOSIS)
        student_growth = stdtrit(dof, risk) / stdtrit(dof, counted_risk)
        factors *= student_growth * ndtri(counted_risk) / ndtri(risk)
    return factors
