"""Limits as chance constraints on ``[u; s]``."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dust_ros.arrays import Array
from dust_ros.steering.problem import Problem
from dust_ros.verification.requirements import constraints_of


@dataclass(frozen=True, eq=False)
class Limit:
    """``low <= direction . [u; s] <= high``, to hold at each of ``steps`` with probability ``1 - risk``.

    ``unit`` is the size against which a distance from it is measured.
    """

    name: str
    direction: Array
    low: float
    high: float
    steps: range
    risk: float
    unit: float

    def margin(self, std: Array) -> Array:
        """How far inside either end the mean must stay, so that both tails together hold the risk."""
        std = np.maximum(std, 1e-150)
        width = (self.high - self.low) / std
        near = np.full_like(std, -ndtri(self.risk / 2))
        for _ in range(8):  # each iterate is valid, and closer to the least one
            near = -ndtri(self.risk - np.minimum(ndtr(near - width), self.risk / 2))
        return near * std

    def room(self, mean: float) -> float:
        """The distance from a mean to the nearer end; negative outside the limit."""
        return min(self.high - mean, mean - self.low)

    def variance_within(self, room: float) -> float:
        """The variance that keeps the risk with so much room on either side."""
        return float((max(room, 0.0) / ndtri(self.risk / 2)) ** 2)

    def budget(self, mean: float | None = None) -> float:
        """A variance that keeps the risk about ``mean``, by default the middle, with a little to spare."""
        return self.variance_within(0.95 * ((self.high - self.low) / 2 if mean is None else self.room(mean)))


def limits_of(problem: Problem) -> list[Limit]:
    """The limits of commands at steps 0 to N - 1, and of states and half-planes at steps 1 to N."""
    limits = []
    for constraint in constraints_of(problem.project):
        direction = constraint.direction(problem.model.lags)
        first = int(not constraint.on_commands)
        limits.append(
            Limit(
                constraint.name,
                direction,
                constraint.low,
                constraint.high,
                steps=range(first, problem.horizon + first),
                risk=problem.project.design.limit_risk,
                unit=min((constraint.high - constraint.low) / 2, 3 * float(np.linalg.norm(direction * problem.scale))),
            )
        )
    return limits
