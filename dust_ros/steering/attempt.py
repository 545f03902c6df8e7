"""A law that the search has tried, and the order of such laws.

A law's *usage* is how much of what the task allows it uses, so at most 1 meets the task. Among the laws that meet it,
the best is the one that tolerates most. Its *fragility* says how far it misses the task on a robot that has changed as
real ones do::

    fragility = sum over the usual changes of  weight * log(max(usage under that change, 1))
"""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dust_ros.steering.iteration import USUAL_ARRIVAL, Iteration
from dust_ros.steering.problem import Problem
from dust_ros.steering.proof import Proof
from dust_ros.verification.robustness import Change, usage_under
from dust_ros.verification.verify import Verification, Verifier

ROOM = 0.9
"""A law that uses no more of the task than this in screening will pass its verdict, which has other draws."""
USUAL_CHANGES = {Change(gain=0.75): 1, Change(gain=1.25): 1, Change(delay=1): 2}
"""With their weights. A robot's gain changes by a fifth from day to day, and the verdict may find a little less."""
HASTE_COST = 0.6
"""Times the logarithm of a plan's peak acceleration, over the usual one. A model is less right in quicker moves."""
HURRIED_ARRIVAL = 0.3
"""A plan that follows no path accelerates about as hard as one that arrives after this share of the horizon."""
UNSTABLE_USAGE = 8.0
"""A larger usage only says that the loop is unstable, and nothing of how far off a stable one is."""


class Flaw(IntEnum):
    """What is wrong with a law, from the least to the worst."""

    NONE = 0
    """It meets the task, and its holding law, if one is to run, keeps the target too."""
    HOLDS_LOOSELY = 1
    """The holding law settles, but less tightly than the target asks."""
    NEEDS_ITS_TIMING = 2
    """One more step of delay makes the loop unstable. Such laws are the ones that buzz on real robots."""
    DOES_NOT_HOLD = 3
    """The holding law fails."""
    MISSES = 4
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
        if result.law.hold is None or result.project.tracking:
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
        changed: Its usage under each of ``USUAL_CHANGES`` that was tried.
    """

    result: Verification
    problem: Problem
    proof: Proof | None = None
    iteration: Iteration | None = None
    changed: dict[Change, float] = field(default_factory=dict)

    @property
    def rank(self) -> Rank:
        """Its flaw and its usage."""
        flaw, usage = Rank.of(self.result)
        return Rank(max(flaw, Flaw.NEEDS_ITS_TIMING) if self.needs_its_timing else flaw, usage)

    @property
    def needs_its_timing(self) -> bool:
        """Whether one more step of delay was found to make the loop unstable."""
        return any(change.delay and usage > UNSTABLE_USAGE for change, usage in self.changed.items())

    @property
    def fragility(self) -> float:
        """See the module."""
        logarithms = np.log(np.clip(list(self.changed.values()), 1.0, UNSTABLE_USAGE))
        return float(logarithms @ [USUAL_CHANGES[change] for change in self.changed])

    @property
    def cost(self) -> tuple[Flaw, float]:
        """Lower is better: by the flaw, and then by the sum of the fragility, the lack of room and the haste."""
        flaw, usage = self.rank
        lack_of_room = sum(USUAL_CHANGES.values()) * np.log(max(usage / ROOM, 1.0))
        arrival = (self.iteration.tuning.arrival or HURRIED_ARRIVAL) if self.iteration else 1.0
        haste = HASTE_COST * 2 * np.log(max(USUAL_ARRIVAL / arrival, 1.0)) if flaw is not Flaw.MISSES else 0.0
        return flaw, float(self.fragility + lack_of_room + haste)

    def with_changes_tried(self, verifier: Verifier) -> "Attempt":
        """The same with :attr:`changed`. Only delay counts before a tracking law, whose integral sees to the gain."""
        changes = [change for change in USUAL_CHANGES if change.delay or not verifier.project.tracking]
        return replace(self, changed=dict(zip(changes, usage_under(changes, verifier, self.result), strict=True)))
