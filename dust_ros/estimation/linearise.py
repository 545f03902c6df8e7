"""Statistical linearisation: a term's regression on the signals over a spread, in place of its derivative at a point.

For a Gaussian argument ``v``, a factor ``f(v)`` is replaced by the straight line that misses it least::

    value = E[f(v)]        slope = E[f(v) (v - E[v])] / var(v)

This is also called the describing function for a random input. Unlike a derivative, it means something for dry
friction. The two factors of a product are taken to be independent, and the product rule combines their slopes.
"""

import numpy as np
from scipy.special import ndtri

from dust_ros.arrays import Array
from dust_ros.terms import NonlinearSystem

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
    values, slopes_of_columns = _on_read_columns(system, means, covariances)
    slopes = np.zeros((*values.shape, means.shape[1]))
    slopes[..., system.table.columns] = slopes_of_columns
    return values, slopes


def linearise(system: NonlinearSystem, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The system as ``x_(k+1) = F_k [u_k; s_k] + c_k`` at each of K points.

    Args:
        system: The system with its terms.
        means: Of ``[u; s]`` at each point, ``(K, m + S)``.
        covariances: Likewise, ``(K, m + S, m + S)``, or with a leading axis of 1 for all.

    Returns:
        ``F`` ``(K, n, m + S)`` and ``c`` ``(K, n)``.
    """
    columns = system.table.columns
    values, slopes = _on_read_columns(system, means, covariances)
    intercepts = values - np.einsum("kqd,kd->kq", slopes, means[:, columns])
    F = np.tile(system.linear, (len(means), 1, 1))
    F[..., columns] += system.weights @ slopes
    c = system.offset + intercepts @ system.weights.T
    return F, c


def _on_read_columns(system: NonlinearSystem, means: Array, covariances: Array) -> tuple[Array, Array]:
    """Like :func:`linearise_terms`, with slopes for only those entries of ``[u; s]`` that the terms read."""
    table = system.table
    A = table.arguments
    mean = A @ means[:, table.columns].T  # of each factor's argument, (F + 1, K)
    variance = np.einsum("fd,kfd->fk", A, A @ covariances[:, table.columns[:, None], table.columns])
    std = np.sqrt(np.maximum(variance, 0.0)) + _LEAST_RELATIVE_STD * np.abs(mean) + _LEAST_STD
    nodes = mean[..., None] + std[..., None] * _NODES
    samples = table.factor_values(nodes.reshape(len(A), -1)).reshape(nodes.shape)
    value = samples.mean(axis=2)
    slope = (samples - value[..., None]) @ _NODES / _NODE_COUNT / std

    f = table.first
    g = table.second
    # (f g)' = f' g + f g'
    slopes = (slope[f] * value[g]).T[..., None] * A[f] + (value[f] * slope[g]).T[..., None] * A[g]
    return (value[f] * value[g]).T, slopes
