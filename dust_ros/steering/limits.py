"""Limits as Gaussian chance constraints on ``[u; s]``, and the margins by which they tighten a plan."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dust_ros.arrays import TINY, Array
from dust_ros.steering.problem import Problem
from dust_ros.verification.requirements import constraints_of

_MARGIN_ITERATIONS = 8
"""Each iterate of a margin is valid, and closer to the least one, so a fixed number will do."""
_USABLE_ROOM = 0.95
"""A variance budget uses this share of the room to a limit. With all of it, no mean but one would fit."""
_UNIT_SPREADS = 3
"""A limit's unit is half its range, but at most so many typical spreads, since the range may be infinite."""


@dataclass(frozen=True, eq=False)
class Limit:
    """The chance constraint that ``low <= direction . [u; s] <= high`` with probability ``1 - risk``.

    Attributes:
        name: What messages call it.
        direction: ``(m + S,)``.
        low: The lower end, or minus infinity.
        high: The upper end, or infinity.
        steps: The steps at which it applies, each on its own.
        risk: The chance of a violation at one step, both ends together.
        unit: The size against which a distance from it is measured.
    """

    name: str
    direction: Array
    low: float
    high: float
    steps: range
    risk: float
    unit: float

    def margin(self, std: Array) -> Array:
        """How far inside either end the mean must stay, for each of some standard deviations.

        A mean that is z standard deviations from the nearer end is ``width - z`` from the other. With the normal
        distribution function Phi, the two tails must have ``Phi(-z) + Phi(z - width) <= risk``. A fixed-point
        iteration solves that, starting from half the risk for each tail.
        """
        std = np.maximum(std, TINY)
        width = (self.high - self.low) / std
        z = np.full_like(std, -ndtri(self.risk / 2))
        for _ in range(_MARGIN_ITERATIONS):
            far_tail = np.minimum(ndtr(z - width), self.risk / 2)
            z = -ndtri(self.risk - far_tail)
        return z * std

    def room(self, mean: float) -> float:
        """The distance from a mean to the nearer end; negative outside the limit."""
        return min(self.high - mean, mean - self.low)

    def variance_within(self, room: float) -> float:
        """The variance that keeps the risk with so much room on either side."""
        return float((max(room, 0.0) / ndtri(self.risk / 2)) ** 2)

    def budget(self, mean: float | None = None) -> float:
        """A variance that keeps the risk about ``mean``, by default the middle, with a little to spare."""
        room = (self.high - self.low) / 2 if mean is None else self.room(mean)
        return self.variance_within(_USABLE_ROOM * room)


def limits_of(problem: Problem) -> list[Limit]:
    """Write a task's limits as chance constraints.

    Args:
        problem: The task on a model.

    Returns:
        The limits of commands and their rates at steps 0 to N - 1, and of states and half-planes at steps 1 to N.
    """
    limits = []
    for constraint in constraints_of(problem.project):
        direction = constraint.direction(problem.model.lags)
        half_range = (constraint.high - constraint.low) / 2
        typical_spread = float(np.linalg.norm(direction * problem.scale))
        limits.append(
            Limit(
                constraint.name,
                direction,
                constraint.low,
                constraint.high,
                steps=problem.steps_of(is_command=constraint.on_commands),
                risk=problem.project.design.limit_risk,
                unit=min(half_range, _UNIT_SPREADS * typical_spread),
            )
        )
    return limits


def directions_of(problem: Problem, limits: list[Limit]) -> Array:
    """The directions of L limits as rows, ``(L, m + S)``, also if there are none."""
    return np.reshape([limit.direction for limit in limits], (-1, problem.m + problem.size))


def variances_along(directions: Array, moments: Array) -> Array:
    """``f' G_k f`` for each of K covariances of ``[u; s]`` and each row f of ``directions``, ``(K, L)``."""
    return np.sum((moments @ directions.T) * directions.T, axis=1)
