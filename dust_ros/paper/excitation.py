"""Hankel matrices and persistency of excitation."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError


def hankel(signal: Array, depth: int) -> Array:
    """The block Hankel matrix ``(q depth, T - depth + 1)`` of a signal ``(q, T)``."""
    signal = np.atleast_2d(signal)
    width = signal.shape[1] - depth + 1
    if depth < 1 or width < 1:
        raise InputError(f"The depth must be from 1 to the signal's length, {signal.shape[1]}, not {depth}.")
    return np.vstack([signal[:, row : row + width] for row in range(depth)])


def is_persistently_exciting(signal: Array, order: int) -> bool:
    """Whether the Hankel matrix of that depth has full row rank."""
    H = hankel(signal, order)
    return bool(np.linalg.matrix_rank(H) == len(H))


def excitation_level(signal: Array, order: int) -> float:
    """The largest alpha for which the signal is alpha-persistently exciting: the least singular value."""
    H = hankel(signal, order)
    return float(np.linalg.svd(H, compute_uv=False)[-1]) if H.shape[1] >= len(H) else 0.0
