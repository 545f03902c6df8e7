"""A law that the search has tried, and the order of such laws.

A law's *usage* is how much of what the task allows it uses, so at most 1 meets the task.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from dust_ros.steering.iteration import Iteration
from dust_ros.steering.problem import Problem
from dust_ros.steering.proof import Proof
from dust_ros.verification.verify import Verification

ROOM = 0.8
"""A law that uses no more of the task than this has room, so a search need not look for a lower usage."""
LEAST_ROOM = 0.97
"""One that uses more than this in screening may well fail its verdict, which has other draws."""


class Flaw(IntEnum):
    """What is wrong with a law, from the least to the worst."""

    NONE = 0
    """It meets the task, and its holding law, if there is one, keeps the target too."""
    HOLDS_LOOSELY = 1
    """The holding law settles, but less tightly than the target asks."""
    DOES_NOT_HOLD = 2
    """The holding law fails."""
    MISSES = 3
    """It does not meet the task."""


class Rank(NamedTuple):
    """Lower is better: by the flaw, and then by the usage that shows it."""

    flaw: Flaw
    usage: float

    @classmethod
    def of(cls, result: Verification) -> "Rank":
        """The rank of a law by its verification."""
        if not result.met:
            return cls(Flaw.MISSES, result.usage)
        if result.law.hold is None:
            return cls(Flaw.NONE, result.usage)
        if not result.holds:
            return cls(Flaw.DOES_NOT_HOLD, result.usage)
        return cls(Flaw.NONE if result.usage_with_holding <= 1 else Flaw.HOLDS_LOOSELY, result.usage_with_holding)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A law, and how it did.

    Attributes:
        result: How it does on the plausible robots.
        problem: The task on the model that shaped it.
        proof: Its worst-case proof, if it has one.
        iteration: What designed it, if it is an LQR law. The others minimise the task's own costs.
    """

    result: Verification
    problem: Problem
    proof: Proof | None = None
    iteration: Iteration | None = None

    @property
    def rank(self) -> Rank:
        """Its place in the order of laws."""
        return Rank.of(self.result)
