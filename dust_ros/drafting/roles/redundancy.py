"""Finds the signals that only repeat others: copies, constant multiples and differences."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.name_hints import Hint
from dust_ros.drafting.roles.granger import Influence

SAME = 1e-5
"""A signal is a copy of another if that leaves less than this share of its variance: the rounding of a table."""
SUMS_UP = 0.01
"""Two signals add up to a third if that leaves less than this share of the smaller one's variance."""


def copies(influence: Influence) -> dict[int, int]:
    """For each signal that is a constant multiple of an earlier one, offset or not, the index of that one."""
    left = 1 - influence.correlation**2
    originals = np.argmax(left < SAME, axis=0)
    return {index: int(original) for index, original in enumerate(originals) if original < index}


def echoes(influence: Influence) -> Array:
    """Whether a signal (column) is a multiple of another (row), one or two samples later."""
    fits = [influence.finest.correlation(earlier, (1,)) ** 2 for earlier in ((0, 1), (0, 0, 1))]
    return (1 - np.max(fits, axis=0) < SAME) & ~np.eye(len(influence.signals), dtype=bool)


def sums(influence: Influence, among: list[int]) -> list[tuple[int, int, int]]:
    """Each ``(total, first, second)`` for which ``total = first + second`` in the recorded units."""
    sizes = influence.sizes[among] / influence.sizes[among].max()
    C = influence.finest.covariance((1,), (1,))[np.ix_(among, among)] * np.outer(sizes, sizes)
    variances = np.diag(C)
    of_pairs = variances[:, None] + variances + 2 * C
    allowed = SUMS_UP * np.minimum.outer(variances, variances)
    found = []
    for total, row in enumerate(C):
        left = variances[total] - 2 * (row[:, None] + row) + of_pairs  # var(total - first - second)
        pairs = np.argwhere(np.triu(left < allowed, 1))
        found += [(among[total], among[a], among[b]) for a, b in pairs if total not in (a, b)]
    return found


def difference(influence: Influence, first: int, second: int) -> int:
    """Which of two parts of a sum is the derived one, as an error is of a set point and a state.

    An error has the jumps of the set point, but is not held as that is, and is not smooth as the state is.
    """

    def likeness(index: int) -> tuple[bool, bool, bool, float]:
        signal = influence.signals[index]
        is_unnamed = signal.hint is Hint.NONE
        return signal.hint is Hint.ERROR, not signal.moves_in_steps, is_unnamed, influence.roughness[index]

    return max(first, second, key=likeness)
