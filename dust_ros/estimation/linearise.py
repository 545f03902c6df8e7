"""Statistical linearisation: a term's regression on the signals over a spread, in place of its derivative at a point.

For a Gaussian argument ``v``, a factor ``f(v)`` is replaced by the straight line that misses it least::

    value = E[f(v)]        slope = E[f(v) (v - E[v])] / var(v)

This is also called the describing function for a random input. Unlike a derivative, it means something for dry
friction. The two factors of a product are taken to be independent, and the product rule combines their slopes.
"""

import numpy as np
from scipy.special import ndtri

from dust_ros.arrays import Array
from dust_ros.terms import Factor, NonlinearSystem

_NODE_COUNT = 32
"""More nodes would resolve a kink more finely, and slow each iteration of a design."""
_NODES = ndtri((np.arange(_NODE_COUNT) + 0.5) / _NODE_COUNT)
_NODES /= _NODES.std()
"""Equally likely values of a standard normal. Unlike Gauss's nodes, they see a narrow kink wherever it lies."""
_LEAST_RELATIVE_STD = 1e-7
_LEAST_STD = 1e-12
"""These two keep the nodes apart where there is no spread. The slope is then a finite difference."""


def linearise_terms(system: NonlinearSystem, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean and the slope of each term, where ``[u; s]`` is Gaussian.

    Args:
        system: The system with its q terms.
        means: Of ``[u; s]`` at each of K points, ``(K, m + S)``.
        covariances: Likewise, ``(K, m + S, m + S)``.

    Returns:
        The means ``(K, q)`` and the slopes ``(K, q, m + S)``.
    """
    n = len(system.linear)
    m = system.inputs
    values = np.ones((len(means), len(system.terms)))
    slopes = np.zeros((*values.shape, means.shape[1]))
    for index, term in enumerate(system.terms):
        for factor in term.factors:
            columns = [system.lags.column(reading.signal, reading.delay, n, m) for reading in factor.readings]
            weights = np.array([reading.weight for reading in factor.readings])
            mean = means[:, columns] @ weights
            variance = covariances[:, columns][:, :, columns] @ weights @ weights
            value, slope = _linearise_factor(factor, mean, variance)
            # (g f)' = g' f + g f', where g is the product so far.
            slopes[:, index] *= value[:, None]
            slopes[:, index, columns] += (values[:, index] * slope)[:, None] * weights
            values[:, index] *= value
    return values, slopes


def _linearise_factor(factor: Factor, mean: Array, variance: Array) -> tuple[Array, Array]:
    """A factor's value and slope, from the mean and the variance of its argument. All four are ``(K,)``."""
    std = np.sqrt(np.maximum(variance, 0.0)) + _LEAST_RELATIVE_STD * np.abs(mean) + _LEAST_STD
    samples = factor.apply(mean[:, None] + std[:, None] * _NODES)
    value = samples.mean(axis=1)
    slope = (samples - value[:, None]) @ _NODES / _NODE_COUNT / std
    return value, slope


def linearise(system: NonlinearSystem, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The system as ``x_(k+1) = F_k [u_k; s_k] + c_k`` at each of K points.

    Args:
        system: The system with its terms.
        means: Of ``[u; s]`` at each point, ``(K, m + S)``.
        covariances: Likewise, ``(K, m + S, m + S)``.

    Returns:
        ``F`` ``(K, n, m + S)`` and ``c`` ``(K, n)``.
    """
    values, slopes = linearise_terms(system, means, covariances)
    intercepts = values - np.einsum("kqd,kd->kq", slopes, means)
    F = system.linear + system.weights @ slopes
    c = system.offset + intercepts @ system.weights.T
    return F, c
