"""Finds the signals that only repeat others: copies, constant multiples, delayed copies and differences."""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.name_hints import Hint
from dust_ros.drafting.roles.granger import NEWEST, ONE_BACK, TWO_BACK, GrangerAnalysis

COPY_RESIDUAL = 1e-5
"""A signal is a copy of another if that leaves less than this share of its variance: the rounding of a table."""
SUM_RESIDUAL = 0.01
"""Two signals add up to a third if that leaves less than this share of the smaller one's variance."""


class Sum(NamedTuple):
    """Three signals for which ``total = first + second``, in the recorded units."""

    total: int
    first: int
    second: int


def find_copies(granger: GrangerAnalysis) -> dict[int, int]:
    """For each signal that is a constant multiple of an earlier one, offset or not, the index of that one."""
    is_copy = 1 - granger.correlation**2 < COPY_RESIDUAL
    originals = np.argmax(is_copy, axis=0)  # the first of each column, which is the signal itself if no other is
    return {index: int(original) for index, original in enumerate(originals) if original < index}


def delayed_copies(granger: GrangerAnalysis) -> Array:
    """Whether a signal (column) is a multiple of another (row), one or two samples later."""
    explained = [granger.finest.correlation(earlier, NEWEST) ** 2 for earlier in (ONE_BACK, TWO_BACK)]
    is_copy = 1 - np.max(explained, axis=0) < COPY_RESIDUAL
    np.fill_diagonal(is_copy, False)
    return is_copy


def find_sums(granger: GrangerAnalysis, among: list[int]) -> list[Sum]:
    """Each signal that is the sum of two others, among some of them.

    With their covariance C, the residual of ``t = a + b`` has the variance::

        C_tt - 2 (C_ta + C_tb) + var(a + b),    var(a + b) = C_aa + C_bb + 2 C_ab
    """
    stds = granger.stds[among] / granger.stds[among].max()  # relative, so that their squares stay in range
    C = granger.finest.covariance(NEWEST, NEWEST)[np.ix_(among, among)] * np.outer(stds, stds)
    variances = np.diag(C)
    variances_of_sums = variances[:, None] + variances + 2 * C
    allowed = SUM_RESIDUAL * np.minimum.outer(variances, variances)
    sums = []
    for t, C_t in enumerate(C):
        residuals = variances[t] - 2 * (C_t[:, None] + C_t) + variances_of_sums
        pairs = np.argwhere(np.triu(residuals < allowed, 1))
        sums += [Sum(among[t], among[a], among[b]) for a, b in pairs if t not in (a, b)]
    return sums


def derived_part(granger: GrangerAnalysis, first: int, second: int) -> int:
    """Which of two parts of a sum was computed from the others, as an error is from a set point and a state.

    An error has the jumps of the set point, but is not held as that is, and is not smooth as the state is.
    """

    def likeness_to_an_error(index: int) -> tuple[bool, bool, bool, float]:
        signal = granger.signals[index]
        is_called_an_error = signal.hint is Hint.ERROR
        is_unnamed = signal.hint is Hint.NONE
        return is_called_an_error, not signal.moves_in_steps, is_unnamed, granger.roughness[index]  # weightiest first

    return max(first, second, key=likeness_to_an_error)
