"""The constant loads that a tracking law rejects.

A load is an input disturbance, so it is given as the command that would balance it. On one input at a time, it comes
and goes while the robots rest at the target and at both ends of the range. At each place it has each sign in turn,
since a robot may be weaker in one direction.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, rounded_down, spread
from dust_ros.policy.tracking import Tracking
from dust_ros.verification.plausible import Robots
from dust_ros.verification.robot_runs import Cases
from dust_ros.verification.tracking.moves import MoveSequence, ramp_steps
from dust_ros.verification.tracking.tracking_requirements import TrackingRequirements, resting_steps, steps_to_settle
from dust_ros.verification.tracking.tracking_rollout import TrackingRollout, TrackingSetup

LOAD_FRACTIONS = (1.0, 0.6, 0.3, 0.1)
"""The loads that are tried in turn, as fractions of the largest that the limits and the data leave room for."""
RUNS = 2
"""The runs of each robot. Only the means are needed, and the noise of two runs is opposite, so most of it cancels."""
SEED = 3
"""The noise differs from that of screening and of the verdict."""


@dataclass(frozen=True, eq=False)
class LoadRejection:
    """The loads that every covered robot rejects, one input at a time.

    Attributes:
        load: The load on each input, in the units of its command, ``(m,)``; 0 where none that was tried is rejected.
        deviation: The most that each input's load moves each mean, ``(m, n)``.
        steps: The longest time to settle again.
    """

    load: Array
    deviation: Array
    steps: int


class _LoadResponse(NamedTuple):
    """How the worst covered robot does under a load on each of K inputs.

    Attributes:
        rejected: Whether it meets the tolerances again, and the limits throughout, ``(K,)``.
        deviation: How far each mean moves from the reference, ``(K, n)``.
        steps: How long it takes to settle again, ``(K,)``.
    """

    rejected: Array
    deviation: Array
    steps: Array


@dataclass(frozen=True, eq=False)
class LoadTrial:
    """Tries loads on the robots that the certificate speaks for.

    Attributes:
        setup: The task and its data.
        requirements: What counts as settled.
        tracking: The law.
        robots: The model and the plausible robots.
        covered: The indices of those that the certificate speaks for.
        sequence: Their moves, which give the spread at rest.
        steps: For how long the robots get to settle.
    """

    setup: TrackingSetup
    requirements: TrackingRequirements
    tracking: Tracking
    robots: Robots
    covered: Array
    sequence: MoveSequence
    steps: int

    def largest(self, most: Array) -> LoadRejection:
        """The largest load on each input that is rejected within the limits.

        Args:
            most: The largest that may be tried on each input, ``(m,)``.

        Returns:
            Those loads, to two digits, and their effects.
        """
        load = np.zeros(len(most))
        deviation = np.zeros((len(most), len(self.setup.project.states)))
        steps = 0
        for fraction in LOAD_FRACTIONS:
            inputs = np.flatnonzero((load == 0) & (most > 0))
            if not len(inputs):
                break
            sizes = np.array([rounded_down(size) for size in fraction * most[inputs]])
            response = self._try(inputs, sizes)
            rejected = response.rejected
            load[inputs[rejected]] = sizes[rejected]
            deviation[inputs[rejected]] = response.deviation[rejected]
            steps = max(steps, int(response.steps[rejected].max(initial=0)))
        return LoadRejection(load, deviation, steps)

    def _try(self, inputs: Array, sizes: Array) -> _LoadResponse:
        """Simulate a case for each of some inputs and each covered robot, with a load of that input's size."""
        tracking = self.tracking
        m = len(self.setup.project.inputs)
        n = len(self.setup.project.states)
        count = len(inputs) * len(self.covered)
        cases = Cases.of(np.repeat(self.covered, len(inputs)), RUNS)
        loads = np.tile(np.eye(m)[inputs] * sizes[:, None], (len(self.covered), 1))
        rollout = TrackingRollout(self.setup, tracking, self.robots, cases, SEED)
        covariance = self.sequence.resting_covariance(self.covered)
        tails = np.max([move.tails for move in self.sequence.completed], axis=0)
        at_rest = [move.response.change_std[self.covered, -1] for move in self.sequence.completed]
        limit_stds = self.requirements.limit_stds(covariance, np.mean(at_rest, axis=0).max(axis=0), tails)

        rejected = np.ones(count, dtype=bool)
        deviation = np.zeros((count, n))
        steps = np.zeros(count, dtype=int)
        before = tracking.set_points.target
        for place in _resting_places(tracking):
            rollout.run(place, ramp_steps(tracking, before, place) + self.steps // 2, means_only=True)
            before = place
            for factor in (1.0, 0.0, -1.0, 0.0):  # each load comes, and then it goes
                response = rollout.run(place, self.steps, factor * loads, means_only=True)
                usage = self.requirements.mean_usage(tracking, place, response.mean, spread(covariance)).max(axis=2)
                rejected &= (usage[:, resting_steps(self.steps)] <= 1).all(axis=1)
                rejected &= (self.requirements.limit_usage(response.mean, limit_stds) <= 1).all(axis=1)
                deviation = np.maximum(deviation, np.abs(response.mean - response.reference).max(axis=1))
                steps = np.maximum(steps, steps_to_settle(usage))

        by_robot = (len(self.covered), len(inputs))
        return _LoadResponse(
            rejected=np.all(rejected.reshape(by_robot), axis=0),
            deviation=deviation.reshape(*by_robot, n).max(axis=0),
            steps=steps.reshape(by_robot).max(axis=0),
        )


def _resting_places(tracking: Tracking) -> list[Array]:
    """The set points at which loads are tried."""
    target = tracking.set_points.target
    low, high = tracking.reference.offsets.span
    return [target, high, low] if len(target) else [target]
