"""The array type, and the small matrix functions that several layers share."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
SIGMAS = 3
"""How many standard deviations the drawn bands and ellipses reach."""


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


def ellipse(mean: Array, covariance: Array) -> Array:
    """The outline ``(2, points)`` at ``SIGMAS`` standard deviations."""
    angles = np.linspace(0, 2 * np.pi, 60)
    return mean[:, None] + SIGMAS * root(covariance) @ np.array([np.cos(angles), np.sin(angles)])


def whole_turns(difference: Array) -> Array:
    """The multiple of 2 pi that is nearest to a difference of angles."""
    return 2 * np.pi * np.round(difference / (2 * np.pi))


def excess(covariance: Array, bound: Array) -> float:
    """The least ``c`` with ``covariance <= c * bound``, for a positive definite bound."""
    factor = np.linalg.cholesky(bound)
    whitened = np.linalg.solve(factor, np.linalg.solve(factor, covariance).T)
    return float(np.linalg.eigvalsh(symmetric(whitened))[-1])


def triangular(matrix: Array) -> Array:
    """The factor ``R`` of the QR decomposition, so that ``R'R = matrix' matrix``."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def rounded_up(value: float) -> float:
    """The least number of two significant digits that is no smaller than a positive value."""
    if not 0 < value < math.inf:
        return float(value)
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")


def rounded_down(value: float) -> float:
    """A value to two significant digits, towards zero."""
    if not value:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 1)
    return float(f"{math.trunc(value / unit) * unit:.2g}")


def batched(vector: Array, like: Array) -> Array:
    """A vector with the leading axes of a batch, unless it has as many already."""
    return vector if vector.ndim == like.ndim else np.broadcast_to(vector, (*like.shape[:-1], vector.shape[-1]))
