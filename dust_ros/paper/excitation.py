"""Hankel matrices and persistency of excitation: whether a signal is rich enough to identify a plant from."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError


def hankel(signal: Array, depth: int) -> Array:
    """Build the block Hankel matrix, whose column j stacks the samples ``z_j, ..., z_(j + depth - 1)``.

    Args:
        signal: ``z``, ``(q, T)``, or ``(T,)`` for a single channel.
        depth: The number of block rows.

    Returns:
        The matrix, ``(q depth, T - depth + 1)``.

    Raises:
        InputError: If the depth is not from 1 to T.
    """
    signal = np.atleast_2d(signal)
    width = signal.shape[1] - depth + 1
    if depth < 1 or width < 1:
        raise InputError(f"The depth must be from 1 to the signal's length, {signal.shape[1]}, not {depth}.")
    return np.vstack([signal[:, row : row + width] for row in range(depth)])


def is_persistently_exciting(signal: Array, order: int) -> bool:
    """Test a signal for persistency of excitation (PE).

    Args:
        signal: ``(q, T)``, or ``(T,)`` for a single channel.
        order: The depth of the Hankel matrix.

    Returns:
        Whether the Hankel matrix has full row rank.

    Raises:
        InputError: If the order is not from 1 to T.
    """
    H = hankel(signal, order)
    return bool(np.linalg.matrix_rank(H) == len(H))


def excitation_level(signal: Array, order: int) -> float:
    """Give the largest alpha for which a signal is alpha-persistently exciting; the paper's quantitative PE.

    Args:
        signal: ``(q, T)``, or ``(T,)`` for a single channel.
        order: The depth of the Hankel matrix.

    Returns:
        The least singular value of the Hankel matrix, in the signal's units. It is zero if the matrix has fewer
        columns than rows.

    Raises:
        InputError: If the order is not from 1 to T.
    """
    H = hankel(signal, order)
    rows, columns = H.shape
    if columns < rows:
        return 0.0
    return float(np.linalg.svd(H, compute_uv=False)[-1])
