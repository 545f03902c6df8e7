"""What the runs on the robot show of a policy. They are the only evidence that needs no model.

The test of the certificate is a betting test (an e-process). Each bet multiplies its stake, run by run, by a factor
whose expectation is at most 1 if the certificate is true, whatever the distribution of the noise. By Ville's
inequality, the stakes of a true certificate then *ever* reach ``1 / FALSE_ALARM`` with a chance of at most
``FALSE_ALARM``, however often one looks.
"""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.policy.policy import Policy
from dust_ros.project import Project

CONFIDENCE = 0.95
FALSE_ALARM = 0.04
"""The share of true certificates that the test may ever contradict."""
WITHIN_SIGMAS = 2.0
"""A run ends within the target if each state is within its tolerance plus so many of the target's deviations."""
STRAY_CHANCE = 0.05
"""The chance that the test allows for a run of a true certificate to trip a guard, beyond what Gaussian noise does."""
LATER_STRAY_CHANCE = 0.2
"""Likewise after the horizon. Holding may last for hours, in which many things can push a robot."""
FAULT_BET = 0.8
"""The share of its stake that one bet puts on the next run tripping a guard."""
SPREAD_BET = 0.5
"""The share of its stake that a bet on a state puts on its squared miss."""
MEAN_BETS = (0.5, 1.5)
"""The boldness of the bets on a mean beyond its tolerance: one for a small miss, and one for a large."""
FAULT_STAKES = (0.3, 0.1)
"""The shares of the stakes for the bets on faults, before the horizon and after. Those on states share the rest."""


@dataclass(frozen=True)
class RunOutcome:
    """How one run ended. A run that was stopped before its horizon has no outcome.

    Attributes:
        misses: For each state at the horizon, its signed distance beyond the tolerance in the target's standard
            deviations, above the target and then below it. NaN for a free state, and empty if it did not get there.
        within: Whether it was within the target there.
        fault: Whether it ended in a fault, before the horizon or after.
        strayed: Whether that fault was its leaving the plan or a limit. Others say nothing of the certificate.
        stray_chance: How often a true certificate may do that before the horizon.
    """

    misses: tuple[float, ...] = ()
    within: bool = False
    fault: bool = False
    strayed: bool = False
    stray_chance: float = STRAY_CHANCE

    @property
    def succeeded(self) -> bool:
        """Whether it ended within the target, and without a fault."""
        return self.within and not self.fault


class TrackRecord:
    """The runs of one policy, oldest first.

    Attributes:
        contradicted_after: After how many runs they contradicted the certificate; None if they have not.
    """

    def __init__(self, policy: Policy, outcomes: Iterable[RunOutcome] = ()) -> None:
        self._is_certified = policy.certificate.certified
        self._outcomes: list[RunOutcome] = []
        self._successes = 0
        self._tested = 0
        bets = len(policy.states) * (1 + 2 * len(MEAN_BETS))
        self._shares = np.r_[FAULT_STAKES, np.full(bets, (1 - sum(FAULT_STAKES)) / bets)]
        self._stakes = np.zeros(len(self._shares))
        self._before_the_last = self._tested, self._stakes
        self.contradicted_after: int | None = None
        for outcome in outcomes:
            self.add(outcome)

    def add(self, outcome: RunOutcome) -> None:
        """Count a run.

        The robot may change after any number of good runs. So the j-th run gets a fresh stake of ``1 / (j (j + 1))``,
        and these add up to 1.
        """
        self._outcomes.append(outcome)
        self._successes += outcome.succeeded
        self._before_the_last = self._tested, self._stakes
        if self._is_certified and self.contradicted_after is None and (outcome.misses or outcome.strayed):
            self._tested += 1
            fresh = self._shares / (self._tested * (self._tested + 1))
            self._stakes = (self._stakes + fresh) * _factors(outcome, len(self._stakes))
            if self._stakes.sum() >= 1 / FALSE_ALARM:
                self.contradicted_after = len(self._outcomes)

    def spoil_last(self, outcome: RunOutcome) -> None:
        """Put the same run with a later fault in place of the last. That can only raise the stakes."""
        self._successes -= self._outcomes.pop().succeeded
        self._tested, self._stakes = self._before_the_last
        self.add(outcome)

    @property
    def runs(self) -> int:
        """How many runs have an outcome."""
        return len(self._outcomes)

    @property
    def successes(self) -> int:
        """How many of them ended within the target."""
        return self._successes

    @property
    def least_success_rate(self) -> float:
        """The lower bound of Clopper and Pearson: the rate at which so many successes have a chance of 5%."""
        if not self.successes:
            return 0.0
        failures = np.arange(self.runs - self.successes + 1)
        log_choices = np.r_[0, np.cumsum(np.log((self.runs + 1 - failures[1:]) / failures[1:]))]
        low = 0.0
        high = 1.0
        for _ in range(24):
            rate = (low + high) / 2
            chance = np.exp(log_choices + failures * math.log1p(-rate) + (self.runs - failures) * math.log(rate)).sum()
            low, high = (rate, high) if chance < 1 - CONFIDENCE else (low, rate)
        return low

    @property
    def contradiction(self) -> str | None:
        """In words, that the runs contradict the certificate; None if they do not."""
        if self.contradicted_after is None:
            return None
        return (
            f"Its runs contradict its certificate: after {self.contradicted_after} of them, their mean, their spread "
            "or their faults were further from it than chance allows. The robot has changed, or does not start as "
            "the task says. Design again."
        )

    def sentences(self) -> list[str]:
        """The record in words."""
        if not self.runs:
            return ["Track record: no run has ended yet."]
        rate = math.floor(100 * self.least_success_rate)
        line = (
            f"Track record: {self.successes} of {self.runs} run(s) ended within the target, which shows a success "
            f"rate of at least {rate}% at {CONFIDENCE:.0%} confidence."
        )
        return [line, *filter(None, [self.contradiction])]

    def status(self) -> dict[str, Any]:
        """The record in JSON values."""
        return {
            "runs": self.runs,
            "within_target": self.successes,
            "least_success_rate": math.floor(1000 * self.least_success_rate) / 1000,
            "contradicted": self.contradicted_after is not None,
            "summary": " ".join(self.sentences()),
        }


class Judge:
    """Turns what a run did into its outcome.

    Args:
        policy: The policy that runs.
        project: Gives the guards, and the target if the policy does not name its own.
    """

    def __init__(self, policy: Policy, project: Project) -> None:
        n = len(policy.states)
        target = (policy.designed_project() or project).task.target
        drift = np.zeros((1, n)) if policy.certificate.drift is None else policy.certificate.drift
        stds = np.maximum(spread(policy.covariance)[:, :n], 1e-100)
        # Where the task asks only for a mean or only for a spread, the certificate's bound stands for the other.
        is_free = np.isnan(target.mean) & np.isnan(target.stds)
        self._centre = np.where(np.isnan(target.mean), policy.mean[-1, :n], target.mean)
        self._tolerance = np.where(np.isnan(target.mean), drift[-1], target.tolerances)
        self._std = np.where(is_free, np.nan, np.where(np.isnan(target.stds), stds[-1], target.stds))

        # A load that tracking is there to reject makes the plan miss, and is no news of the robot.
        self._for_a_load = policy.tracking.allowances.planned[-1] if policy.tracking else 0.0

        # Tails may be heavier than a Gaussian's, so a limit counts as half as far away as it is.
        low, high = project.state_limits
        rooms = np.array([high - policy.mean[:, :n], policy.mean[:, :n] - low]) - drift
        at_limits = np.minimum(_tail(rooms / stds / 2), project.design.limit_risk).sum()
        astray = 2 * _tail(np.array(project.control.max_deviation)) * stds.size
        self._stray_chance = float(min(STRAY_CHANCE + at_limits + astray, 0.99))

    def arrived(self, state: Array) -> RunOutcome:
        """The outcome of a run that reached the horizon in a state, with its angles on the plan's turn."""
        error = state - self._centre
        misses = (np.array([error, -error]) - self._tolerance) / self._std
        within = not (misses > WITHIN_SIGMAS).any()
        misses -= self._for_a_load / self._std
        return RunOutcome(tuple(misses.ravel().tolist()), within, stray_chance=self._stray_chance)

    def faulted(self, *, strayed: bool) -> RunOutcome:
        """The outcome of a run that a fault ended before the horizon."""
        return RunOutcome(fault=True, strayed=strayed, stray_chance=self._stray_chance)


def fingerprint(policy: Policy) -> str:
    """A name for a policy's plan that does not depend on how its file is written, or on where that lies."""
    parts = (policy.gains, policy.feedforward, policy.mean)
    return hashlib.sha256(b"".join((part + 0.0).astype("<f8").tobytes() for part in parts)).hexdigest()[:16]


def _factors(outcome: RunOutcome, count: int) -> Array:
    """What a run makes of each bet's stake.

    A miss ``y`` has a mean of at most 0 and a variance of at most 1. So ``E[max(y, 0)^2] <= 1``, and by Catoni's
    inequality ``E[g(b y)] <= 1 + b^2 / 2``, where ``g(x) = 1 + x + x^2 / 2`` for ``x >= 0`` and ``1 / g(-x)`` below.
    A run that strays shows no miss, so the bets on states keep back the share ``p`` that pays them 1 for it.
    """
    p = outcome.stray_chance
    if not outcome.misses:
        return np.r_[FAULT_BET / p, np.ones(count - 1)]
    later = FAULT_BET / LATER_STRAY_CHANCE if outcome.strayed else 1 - FAULT_BET
    misses = np.clip(np.reshape(outcome.misses, (2, -1)), -1e6, 1e6)
    on_the_spread = 1 - SPREAD_BET + SPREAD_BET * np.maximum(misses.max(axis=0), 0.0) ** 2
    boldness = np.array(MEAN_BETS)[:, None]
    x = boldness * misses.ravel()
    on_the_means = (1 + np.abs(x) + x**2 / 2) ** np.sign(x) / (1 + boldness**2 / 2)
    return np.r_[1 - FAULT_BET, later, (1 - p) * np.nan_to_num(np.r_[on_the_spread, on_the_means.ravel()], nan=1.0)]


def _tail(sigmas: Array) -> Array:
    """The chance that a standard normal variable exceeds each value."""
    return np.vectorize(math.erfc)(sigmas / math.sqrt(2)) / 2
