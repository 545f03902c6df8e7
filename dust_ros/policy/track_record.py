"""What the runs on the robot show of a policy. They are the only evidence that needs no model.

A :class:`RunJudge` turns each run into a :class:`RunOutcome`, and a :class:`TrackRecord` adds those up. It gives a
Clopper-Pearson bound on the success rate, and tests the certificate with :mod:`.betting`.
"""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.policy.betting import BettingTest
from dust_ros.policy.law import LEAST_STD
from dust_ros.policy.policy import Policy
from dust_ros.project import Project

CONFIDENCE = 0.95
"""The confidence of the bound on the success rate. A higher one gives a lower bound."""
BISECTIONS = 24
"""So many halvings find that bound to seven digits, which is more than are shown."""
WITHIN_SIGMAS = 2.0
"""A run ends within the target if each state is within its tolerance plus so many of the target's deviations."""
STRAY_CHANCE = 0.05
"""The chance that the test allows for a run of a true certificate to trip a guard, beyond what Gaussian noise does."""
MOST_STRAY_CHANCE = 0.99
"""The whole of that chance is a sum that could pass 1, and the bets need it to stay below."""
HEAVY_TAIL_FACTOR = 2
"""Noise may have heavier tails than a Gaussian's, so a limit counts as this many times nearer than it is."""
FINGERPRINT_DIGITS = 16
"""Hexadecimal digits: short enough for a file's name, and too many for two policies to share by chance."""


@dataclass(frozen=True)
class RunOutcome:
    """How one run ended. A run that was stopped before its horizon has no outcome.

    Attributes:
        misses: How far each of the n states ended beyond its tolerance, in the target's standard deviations. The
            first n values are for the upper side and the next n for the lower. They are negative within the
            tolerance, and NaN for a free state. There are none if the run did not reach the horizon.
        within: Whether it was within the target at the horizon.
        fault: Whether it ended in a fault, before the horizon or after.
        strayed: Whether that fault was its leaving the plan or a limit. Other faults say nothing of the certificate.
        stray_chance: The probability that a run strays before the horizon although the certificate is true.
        recording: The name of the run's bag, if that is known.
    """

    misses: tuple[float, ...] = ()
    within: bool = False
    fault: bool = False
    strayed: bool = False
    stray_chance: float = STRAY_CHANCE
    recording: str = ""

    @property
    def succeeded(self) -> bool:
        """Whether it ended within the target, and without a fault."""
        return self.within and not self.fault


class TrackRecord:
    """The runs of one policy, and what they show.

    Args:
        policy: The policy.
        outcomes: Those of its runs so far, oldest first.

    Attributes:
        contradicted_after: After how many runs they contradicted the certificate. None if they have not.
    """

    def __init__(self, policy: Policy, outcomes: Iterable[RunOutcome] = ()) -> None:
        self.contradicted_after: int | None = None
        self._is_certified = policy.certificate.certified
        self._outcomes: list[RunOutcome] = []
        self._successes = 0
        self._test = BettingTest.start(len(policy.states))
        self._test_before_last = self._test
        for outcome in outcomes:
            self.add(outcome)

    def add(self, outcome: RunOutcome) -> None:
        """Count a run, and test the certificate with it. Once contradicted, a certificate stays so.

        Args:
            outcome: How the run ended.
        """
        self._outcomes.append(outcome)
        self._successes += outcome.succeeded
        self._test_before_last = self._test

        certificate_stands = self._is_certified and self.contradicted_after is None
        is_evidence = bool(outcome.misses) or outcome.strayed
        if certificate_stands and is_evidence:
            self._test = self._test.after_run(outcome.misses, outcome.strayed, outcome.stray_chance)
            if self._test.rejects:
                self.contradicted_after = len(self._outcomes)

    def replace_last(self, outcome: RunOutcome) -> None:
        """Replace the outcome of the last run, because that has ended in a fault after its horizon.

        A fault can only add to the evidence against the certificate, so a contradiction is never taken back.

        Args:
            outcome: The same outcome, with the fault.
        """
        replaced = self._outcomes.pop()
        self._successes -= replaced.succeeded
        self._test = self._test_before_last
        self.add(outcome)

    @property
    def runs(self) -> int:
        """How many runs have an outcome."""
        return len(self._outcomes)

    @property
    def successes(self) -> int:
        """How many of them ended within the target, and without a fault."""
        return self._successes

    @property
    def least_success_rate(self) -> float:
        """The lower bound on the success rate, at ``CONFIDENCE``."""
        return _clopper_pearson_lower_bound(self.successes, self.runs)

    @property
    def contradiction(self) -> str | None:
        """In words, that the runs contradict the certificate. None if they do not."""
        if self.contradicted_after is None:
            return None
        return (
            f"Its runs contradict its certificate: after {self.contradicted_after} of them, their mean, their spread "
            "or their faults were further from it than chance allows. The robot has changed, or does not start as "
            "the task says. Design again. If the runs failed for another reason, such as an obstacle, call "
            "dust_controller/dismiss_run for each."
        )

    def sentences(self) -> list[str]:
        """Put the record into words.

        Returns:
            A line on the success rate, and then the :attr:`contradiction` if there is one.
        """
        if not self.runs:
            return ["Track record: no run has ended yet."]
        percent = math.floor(100 * self.least_success_rate)
        lines = [
            f"Track record: {self.successes} of {self.runs} run(s) ended within the target, which shows a success "
            f"rate of at least {percent}% at {CONFIDENCE:.0%} confidence."
        ]
        if self.contradiction:
            lines.append(self.contradiction)
        return lines

    def status(self) -> dict[str, Any]:
        """Give the record for the controller's status.

        Returns:
            JSON values. The success rate is rounded down, so that it is still a lower bound.
        """
        return {
            "runs": self.runs,
            "within_target": self.successes,
            "least_success_rate": math.floor(1000 * self.least_success_rate) / 1000,
            "contradicted": self.contradicted_after is not None,
            "summary": " ".join(self.sentences()),
        }


class RunJudge:
    """Compares a run with its policy's target, and gives its :class:`RunOutcome`.

    Args:
        policy: The policy that runs.
        project: Gives the guards, and the target if the policy does not name its own.
    """

    def __init__(self, policy: Policy, project: Project) -> None:
        n = len(policy.states)
        target = (policy.designed_project() or project).task.target
        planned_means = policy.mean[:, :n]
        planned_stds = np.maximum(spread(policy.covariance)[:, :n], LEAST_STD)
        drift = np.zeros((1, n)) if policy.certificate.drift is None else policy.certificate.drift

        # Where the task asks only for a mean or only for a spread, the certificate's bound stands for the other.
        mean_is_free = np.isnan(target.mean)
        std_is_free = np.isnan(target.stds)
        self._centre = np.where(mean_is_free, planned_means[-1], target.mean)
        self._tolerance = np.where(mean_is_free, drift[-1], target.tolerances)
        std = np.where(std_is_free, planned_stds[-1], target.stds)
        self._std = np.where(mean_is_free & std_is_free, np.nan, std)

        # A load that tracking is there to reject makes the plan miss, and is no evidence against the certificate.
        self._load_allowance = policy.tracking.allowances.planned[-1] if policy.tracking else 0.0
        self._stray_chance = _stray_chance(project, planned_means, planned_stds, drift)

    def arrived(self, state: Array) -> RunOutcome:
        """Give the outcome of a run that reached the horizon.

        Args:
            state: The state there, ``(n,)``, with its angles on the same turn as the plan's.

        Returns:
            The outcome, without a fault.
        """
        error = state - self._centre
        misses = (np.array([error, -error]) - self._tolerance) / self._std
        within = not (misses > WITHIN_SIGMAS).any()
        misses -= self._load_allowance / self._std
        return RunOutcome(tuple(misses.ravel().tolist()), within, stray_chance=self._stray_chance)

    def faulted(self, *, strayed: bool) -> RunOutcome:
        """Give the outcome of a run that a fault ended before the horizon.

        Args:
            strayed: Whether the fault was that the robot left the plan or a limit.

        Returns:
            The outcome, without misses.
        """
        return RunOutcome(fault=True, strayed=strayed, stray_chance=self._stray_chance)


def fingerprint(policy: Policy) -> str:
    """Name a policy by its plan, whatever its file is called and however that is formatted.

    Args:
        policy: The policy.

    Returns:
        The first hexadecimal digits of the SHA-256 hash of its gains, its feed-forward commands and its means.
    """
    digest = hashlib.sha256()
    for array in (policy.gains, policy.feedforward, policy.mean):
        without_negative_zeros = array + 0.0
        digest.update(without_negative_zeros.astype("<f8").tobytes())
    return digest.hexdigest()[:FINGERPRINT_DIGITS]


def _stray_chance(project: Project, means: Array, stds: Array, drift: Array) -> float:
    """The probability that a run of a true certificate trips a guard before the horizon.

    It is a union bound over all steps and states, whose planned means and standard deviations are ``(N + 1, n)``.
    """
    low, high = project.state_limits
    room = np.array([high - means, means - low]) - drift
    per_limit = np.minimum(_normal_tail(room / stds / HEAVY_TAIL_FACTOR), project.design.limit_risk)
    violates_a_limit = per_limit.sum()
    leaves_the_plan = 2 * _normal_tail(np.array(project.control.max_deviation)) * stds.size
    return float(min(STRAY_CHANCE + violates_a_limit + leaves_the_plan, MOST_STRAY_CHANCE))


def _clopper_pearson_lower_bound(successes: int, runs: int) -> float:
    """The success rate ``r`` at which so many successes, or more, have a probability of ``1 - CONFIDENCE``.

    That probability is ``sum_k C(runs, k) (1 - r)^k r^(runs - k)`` over ``k = 0 .. runs - successes`` failures. It
    rises with ``r``, which is found by bisection. scipy has this as a beta quantile, but the controller loads no scipy.
    """
    if not successes:
        return 0.0
    k = np.arange(runs - successes + 1)
    log_binomials = np.r_[0, np.cumsum(np.log((runs + 1 - k[1:]) / k[1:]))]
    low = 0.0
    high = 1.0
    for _ in range(BISECTIONS):
        r = (low + high) / 2
        probability = np.exp(log_binomials + k * math.log1p(-r) + (runs - k) * math.log(r)).sum()
        if probability < 1 - CONFIDENCE:
            low = r
        else:
            high = r
    return low


def _normal_tail(sigmas: Array) -> Array:
    """The probability that a standard normal variable exceeds each value."""
    return np.vectorize(math.erfc)(sigmas / math.sqrt(2)) / 2
