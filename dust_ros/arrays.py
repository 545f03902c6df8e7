"""The array type, and the small matrix functions that several layers share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def symmetric(matrix: Array) -> Array:
    """The symmetric part of a matrix, or of each matrix in a stack."""
    return (matrix + np.swapaxes(matrix, -1, -2)) / 2


def spread(covariance: Array) -> Array:
    """The standard deviations of a covariance, or of each covariance in a stack."""
    return np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))


def root(covariance: Array) -> Array:
    """A square ``L`` with ``L L' = covariance``, accurate for singular matrices and mixed units."""
    scale = spread(covariance)
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(symmetric(covariance) / np.outer(divisor, divisor))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def excess(covariance: Array, bound: Array) -> float:
    """The least ``c`` with ``covariance <= c * bound``, for a positive definite bound."""
    factor = np.linalg.cholesky(bound)
    whitened = np.linalg.solve(factor, np.linalg.solve(factor, covariance).T)
    return float(np.linalg.eigvalsh(symmetric(whitened))[-1])


def triangular(matrix: Array) -> Array:
    """The factor ``R`` of the QR decomposition, so that ``R'R = matrix' matrix``."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))
