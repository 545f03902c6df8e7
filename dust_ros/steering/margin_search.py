"""Keeps the plan of a law that meets the task, and looks for feedback about it that holds and tolerates more.

A law that is tuned to its model alone may fail once the robot's gain has changed by a few percent, or with one more
step of delay. Integral action cures the first, and a gentler law the second.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dust_ros.steering.attempt import LEAST_ROOM, ROOM, Attempt, Flaw, Rank
from dust_ros.steering.iteration import Iteration, Tuning
from dust_ros.steering.screening import corrected_and_screened
from dust_ros.verification.robustness import tolerated_gain_and_delay
from dust_ros.verification.verify import MEAN_ONLY, SCREENING, Verification, Verifier

USUAL_GAIN_CHANGE = 0.2
"""A real robot's gain changes by about this share from one day to the next. It counts as much as a step of delay."""
AMPLE_GAIN_CHANGE = 0.3
"""A law that tolerates this, and a step of delay, ends the search. It leaves room for the verdict to find less."""
HOLDING_FACTORS = (1.0, 8.0, 1 / 8, 64.0)
"""The factors on the input weight that are tried for the holding law alone."""
WITH_INTEGRAL = ((1.0, 12.0), (1.0, 6.0), (8.0, 12.0), (8.0, 6.0), (1.0, 24.0), (8.0, 24.0), (1 / 8, 6.0))
"""The factors on the input weight, each with an integral time in steps, in the order in which they are tried."""
GENTLER = (8.0, 64.0)
"""The factors that are tried without integral action."""
MOST_SCREENED = 2
"""All are compared on the model alone, which is quick. This many of the best are then screened."""


class Margin(NamedTuple):
    """How much the robot may change with the task still met.

    Attributes:
        gain: The share by which its gain may fall, or rise, whichever is less.
        delay: The extra steps of delay.
    """

    gain: float
    delay: int

    @classmethod
    def of(cls, verifier: Verifier, result: Verification) -> "Margin":
        """That of a law which meets its task."""
        (least, most), delay = tolerated_gain_and_delay(verifier, result)
        return cls(round(min(1 - least, most - 1), 9), delay)

    @property
    def worth(self) -> tuple[float, float]:
        """Higher is better. The usual change of gain and one step of delay come first, and then more of the gain."""
        usual = min(self.gain / USUAL_GAIN_CHANGE, 1) + min(self.delay, 1)
        return usual, min(self.gain, AMPLE_GAIN_CHANGE)

    @property
    def is_ample(self) -> bool:
        """Whether more is not worth looking for."""
        return self.gain >= AMPLE_GAIN_CHANGE and self.delay >= 1


def with_best_holding(attempt: Attempt, verifier: Verifier) -> Attempt:
    """The same plan with the first holding law that keeps the target, or else with the best. It has been screened."""
    iteration = attempt.iteration
    if iteration is None or verifier.project.tracking or attempt.rank.flaw in (Flaw.NONE, Flaw.MISSES):
        return attempt
    tunings = [dataclasses.replace(iteration.tuning, holding_factor=factor) for factor in HOLDING_FACTORS]
    best = attempt
    for retuned in _retuned(iteration, tunings):
        other = Attempt(verifier.verify(retuned.law, SCREENING), attempt.problem, iteration=retuned)
        if retuned.law.hold and other.rank < best.rank:
            best = other
        if best.rank.flaw is Flaw.NONE:
            break
    return best


def with_most_margin(attempt: Attempt, verifier: Verifier) -> Attempt:
    """The screened law about the same plan that tolerates most.

    Args:
        attempt: A screened law.
        verifier: Holds the task and the estimate.

    Returns:
        That law, which is the given one if no other is better. One that follows the task's own costs is kept.
    """
    iteration = attempt.iteration
    if iteration is None or iteration.tuning.own_costs or not attempt.result.met:
        return attempt
    best = attempt
    best_margin = Margin.of(verifier, attempt.result)
    if best_margin.is_ample:
        return attempt
    for hoped_for, retuned in _promising(iteration, best_margin, verifier)[:MOST_SCREENED]:
        if hoped_for.worth <= best_margin.worth:
            break
        try:
            other = corrected_and_screened(retuned, attempt.problem, verifier)
        except np.linalg.LinAlgError:
            continue
        has_room = other.result.usage <= max(ROOM, attempt.result.usage)
        if not has_room or other.rank > Rank(attempt.rank.flaw, max(LEAST_ROOM, attempt.rank.usage)):
            continue
        margin = Margin.of(verifier, other.result)
        if margin.worth > best_margin.worth:
            best = other
            best_margin = margin
    return best


def _promising(iteration: Iteration, margin: Margin, verifier: Verifier) -> list[tuple[Margin, Iteration]]:
    """Other feedbacks that meet the goals on the model, each with its margin there, the most tolerant first."""
    choices: list[tuple[float, float]] = []
    if margin.gain < AMPLE_GAIN_CHANGE and iteration.can_integrate:
        choices += WITH_INTEGRAL
    if not margin.delay:
        choices += [(factor, np.inf) for factor in GENTLER]
    tuning = iteration.tuning
    tunings = [
        dataclasses.replace(
            tuning, input_weight=factor * tuning.input_weight, integral_steps=steps, is_gentle=factor > 1
        )
        for factor, steps in choices
    ]

    found: list[tuple[Margin, Iteration]] = []
    for retuned in _retuned(iteration, tunings):
        result = verifier.verify(retuned.law, MEAN_ONLY)
        keeps_holding = iteration.law.hold is None or result.holds
        if result.meets_the_goals and keeps_holding:  # screening will see to the limits
            found.append((Margin.of(verifier, result), retuned))
            if found[-1][0].is_ample:
                break
    return sorted(found, key=lambda entry: entry[0].worth, reverse=True)


def _retuned(iteration: Iteration, tunings: list[Tuning]) -> Iterator[Iteration]:
    """The laws of some tunings about one plan, without those whose computation breaks down."""
    for tuning in tunings:
        try:
            with np.errstate(over="raise", invalid="raise"):
                retuned = iteration.retuned(tuning)
        except (np.linalg.LinAlgError, FloatingPointError):
            continue
        yield retuned
