"""The array type, and the small matrix functions that several layers share."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
SIGMAS = 3
"""How many standard deviations the drawn bands and ellipses reach."""
ELLIPSE_POINTS = 60
"""An outline of so many points looks smooth."""
TINY = 1e-150
"""The floor on a divisor such as a standard deviation. It is below any real signal, and its square is not zero."""
TINY_SQUARED = 1e-300
"""The same for a variance or a sum of squares."""
_ROUNDING_ERROR = 1e-9
"""A value that is this share of its last digit above a round number is that number, and is not rounded up."""


def symmetric(matrix: Array) -> Array:
    """The symmetric part of a matrix, or of each matrix in a stack.

    Args:
        matrix: ``M``, ``(..., n, n)``.

    Returns:
        ``(M + M') / 2``, of the same shape.
    """
    return (matrix + np.swapaxes(matrix, -1, -2)) / 2


def spread(covariance: Array) -> Array:
    """The standard deviations of a covariance, or of each covariance in a stack.

    Args:
        covariance: ``(..., n, n)``. A variance that rounding has made negative counts as zero.

    Returns:
        The square roots of the diagonal, ``(..., n)``.
    """
    return np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))


def root(covariance: Array) -> Array:
    """A square root of a covariance, which may be singular.

    It comes from the eigenvectors of the correlation matrix, so it is accurate however much the units differ.

    Args:
        covariance: ``(n, n)``.

    Returns:
        ``L`` with ``L L' = covariance``, ``(n, n)``. It is neither triangular nor symmetric.
    """
    scale = spread(covariance)
    divisor = np.where(scale > 0, scale, 1.0)
    correlation = symmetric(covariance) / np.outer(divisor, divisor)
    values, vectors = np.linalg.eigh(correlation)
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))


def ellipse(mean: Array, covariance: Array) -> Array:
    """The outline of a Gaussian in the plane, at ``SIGMAS`` standard deviations.

    Args:
        mean: ``(2,)``.
        covariance: ``(2, 2)``.

    Returns:
        The points of a closed curve, ``(2, ELLIPSE_POINTS)``.
    """
    angles = np.linspace(0, 2 * np.pi, ELLIPSE_POINTS)
    circle = np.array([np.cos(angles), np.sin(angles)])
    return mean[:, None] + SIGMAS * root(covariance) @ circle


def whole_turns(difference: Array) -> Array:
    """The part of a difference of angles that is whole turns.

    Args:
        difference: In radians, of any shape.

    Returns:
        The nearest multiple of 2 pi. Taking it away leaves an angle between -pi and pi.
    """
    return 2 * np.pi * np.round(difference / (2 * np.pi))


def excess(covariance: Array, bound: Array) -> float:
    """How many times a covariance is its bound, in the worst direction: their largest generalised eigenvalue.

    Args:
        covariance: ``(n, n)``.
        bound: ``(n, n)``, positive definite.

    Returns:
        The least ``c`` with ``covariance <= c * bound``. The bound holds if that is at most 1.
    """
    factor = np.linalg.cholesky(bound)
    whitened = np.linalg.solve(factor, np.linalg.solve(factor, covariance).T)
    return float(np.linalg.eigvalsh(symmetric(whitened))[-1])


def triangular(matrix: Array) -> Array:
    """The upper triangular factor of the QR decomposition.

    Args:
        matrix: ``(rows, columns)``.

    Returns:
        ``R`` with ``R'R = matrix' matrix``, ``(min(rows, columns), columns)``.
    """
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def rounded_up(value: float) -> float:
    """Round an upper bound to two significant digits, so that it still holds.

    Args:
        value: The bound. One that is not positive and finite is returned as it is.

    Returns:
        The least number of two significant digits that is no smaller.
    """
    if not 0 < value < math.inf:
        return float(value)
    unit = _second_digit(value)
    return float(f"{math.ceil(value / unit - _ROUNDING_ERROR) * unit:.2g}")


def rounded_down(value: float) -> float:
    """Round an allowance to two significant digits, so that it still holds.

    Args:
        value: A finite number of either sign.

    Returns:
        The value, rounded towards zero.
    """
    if not value:
        return 0.0
    unit = _second_digit(abs(value))
    return float(f"{math.trunc(value / unit) * unit:.2g}")


def _second_digit(value: float) -> float:
    """What a 1 in the second significant digit of a positive value is worth."""
    return 10.0 ** (math.floor(math.log10(value)) - 1)


def none_for_nan(values: Iterable[float]) -> list[float | None]:
    """A vector as JSON or a project file holds it, where ``null`` stands for a free state.

    Args:
        values: ``(n,)``, with NaN for a free state.

    Returns:
        The values as plain numbers, with None for each NaN.
    """
    return [None if np.isnan(value) else float(value) for value in values]


def batched(vector: Array, like: Array) -> Array:
    """A vector with the leading axes of a batch.

    Args:
        vector: ``(k,)``. One that has as many axes as ``like`` is returned as it is.
        like: The batch, ``(..., n)``.

    Returns:
        A view ``(..., k)``, which must not be written to.
    """
    if vector.ndim == like.ndim:
        return vector
    return np.broadcast_to(vector, (*like.shape[:-1], vector.shape[-1]))
