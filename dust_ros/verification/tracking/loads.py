"""The verdict on rejecting loads: each input's load comes and goes, at the ends of the range and at the target."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, rounded_down, spread
from dust_ros.policy.tracking import Tracking
from dust_ros.verification.plausible import Robots
from dust_ros.verification.tracking.moves import (
    Demands,
    Tour,
    corners,
    ramp_steps,
    resting_steps,
    steps_to_settle,
)
from dust_ros.verification.tracking.tracking_rollout import Course, Members, TrackingRollout

LADDER = (1.0, 0.6, 0.3, 0.1)
"""The loads that are tried, as shares of the largest that the limits and the data leave room for."""
RUNS = 8
"""Only the means are needed, since the tour has given the spreads."""
SEED = 3


@dataclass(frozen=True, eq=False)
class Rejection:
    """The loads that every covered robot rejects, one input at a time.

    Attributes:
        load: Per input, ``(m,)``; 0 where none of the ladder is rejected.
        deviation: The most that each input's load moves each mean, ``(m, n)``.
        steps: The longest time to settle again.
    """

    load: Array
    deviation: Array
    steps: int


@dataclass(frozen=True, eq=False)
class LoadTrial:
    """Tries loads on the robots that a tour covers.

    Attributes:
        course: The task and its data.
        demands: What counts as settled.
        tracking: The law.
        robots: The model and the plausible robots.
        covered: The indices of those that the certificate speaks for.
        tour: Gives the spread at rest.
        steps: For how long the robots get to settle.
    """

    course: Course
    demands: Demands
    tracking: Tracking
    robots: Robots
    covered: Array
    tour: Tour
    steps: int

    def largest(self, most: Array) -> Rejection:
        """For each input, the largest load of the ladder up to ``most`` ``(m,)`` that is rejected within the limits."""
        load = np.zeros(len(most))
        deviation = np.zeros((len(most), len(self.course.project.states)))
        steps = 0
        for share in LADDER:
            inputs = np.flatnonzero((load == 0) & (most > 0))
            if not len(inputs):
                break
            sizes = np.array([rounded_down(size) for size in share * most[inputs]])
            rejected, own_deviation, own_steps = self._try(inputs, sizes)
            load[inputs[rejected]] = sizes[rejected]
            deviation[inputs[rejected]] = own_deviation[rejected]
            steps = max(steps, int(own_steps[rejected].max(initial=0)))
        return Rejection(load, deviation, steps)

    def _try(self, inputs: Array, sizes: Array) -> tuple[Array, Array, Array]:
        """For each of some inputs: whether its load is rejected, how far it moves the means, and for how many steps."""
        tracking = self.tracking
        m = len(self.course.project.inputs)
        count = len(self.covered)
        size = len(inputs) * count
        members = Members(np.tile(self.covered, len(inputs)), np.zeros(size, dtype=int), np.ones(size))
        fleet = TrackingRollout(self.course, tracking, self.robots, members, RUNS, SEED)
        loads = np.repeat(np.eye(m)[inputs] * sizes[:, None], count, axis=0)
        covariance = self.tour.resting_covariance(self.covered)
        stds = spread(covariance)
        tails = np.max([move.tails for move in self.tour.rests], axis=0)

        rejected = np.ones(size, dtype=bool)
        deviation = np.zeros((size, len(stds)))
        steps = np.zeros(size, dtype=int)
        before = tracking.set_points.target
        for place in [before, *corners(tracking)[:2]] if len(before) else [before]:
            travel = fleet.run(place, ramp_steps(tracking, before, place) + self.steps // 2)
            before = place
            # The harder sign takes the command further from the middle of its range.
            harder = np.where(travel.last_command > tracking.reference.command_range.mean(axis=0), -1.0, 1.0)
            for sign in (harder, 0.0):
                leg = fleet.run(place, self.steps, sign * loads)
                shares = self.demands.mean_shares(tracking, place, leg.mean, stds).max(axis=2)
                rejected &= (shares[:, resting_steps(self.steps)] <= 1).all(axis=1)
                rejected &= (self.demands.limit_shares(leg.mean, covariance, tails) <= 1).all(axis=1)
                deviation = np.maximum(deviation, np.abs(leg.mean - leg.reference).max(axis=1))
                steps = np.maximum(steps, steps_to_settle(shares))
        by_input = (len(inputs), count)
        return (
            rejected.reshape(by_input).min(axis=1),
            deviation.reshape(*by_input, -1).max(axis=1),
            steps.reshape(by_input).max(axis=1),
        )
