"""Statistical linearisation: a term's regression on the signals over a spread, which friction leaves meaningful."""

import numpy as np
from scipy.special import ndtri

from dust_ros.arrays import Array
from dust_ros.terms import NonlinearSystem

_NODES = ndtri((np.arange(32) + 0.5) / 32)
_NODES /= _NODES.std()
"""Equally likely values of a standard normal. Unlike Gauss's nodes, they see a narrow kink wherever it lies."""


def linearise_terms(system: NonlinearSystem, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean and the slope of each term, where ``[u; s]`` is Gaussian.

    A factor ``f(v)`` has the slope ``E[f(v) (v - mean)] / var(v)``. For a product, the rule for derivatives applies.

    Args:
        system: The system with its q terms.
        means: Of ``[u; s]`` at each of K points, ``(K, m + S)``.
        covariances: ``(K, m + S, m + S)``.

    Returns:
        The means ``(K, q)`` and the slopes ``(K, q, m + S)``.
    """
    n = len(system.linear)
    values = np.ones((len(means), len(system.terms)))
    slopes = np.zeros((*values.shape, means.shape[1]))
    for index, term in enumerate(system.terms):
        for factor in term.factors:
            columns = [system.lags.column(r.signal, r.delay, n, system.inputs) for r in factor.readings]
            weights = np.array([reading.weight for reading in factor.readings])
            mean = means[:, columns] @ weights
            variance = covariances[:, columns][:, :, columns] @ weights @ weights
            std = np.sqrt(np.maximum(variance, 0.0)) + 1e-7 * np.abs(mean) + 1e-12
            samples = factor.apply(mean[:, None] + std[:, None] * _NODES)
            value = samples.mean(axis=1)
            slope = (samples - value[:, None]) @ _NODES / len(_NODES) / std
            slopes[:, index] *= value[:, None]
            slopes[:, index, columns] += (values[:, index] * slope)[:, None] * weights
            values[:, index] *= value
    return values, slopes


def linearise(system: NonlinearSystem, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The system as ``x+ = F_k [u; s] + c_k`` at each of K points: ``F`` ``(K, n, m + S)`` and ``c`` ``(K, n)``."""
    values, slopes = linearise_terms(system, means, covariances)
    intercepts = values - np.einsum("kqd,kd->kq", slopes, means)
    return system.linear + system.weights @ slopes, system.offset + intercepts @ system.weights.T
