"""What a certificate states of a tracking law that passed, and what the guard allows it."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, rounded_up, spread
from dust_ros.policy.tracking import Allowances, Tracking, TrackingBounds
from dust_ros.verification.tracking.loads import Rejection
from dust_ros.verification.tracking.moves import Move, Tour
from dust_ros.verification.tracking.tracking_rollout import Course
from dust_ros.verification.verify import task_scale

TIME_MARGIN = 1.5
"""The factor on each time that was found. The last of an error goes slowly, so a little more takes much longer."""
SPARE_STEPS = 3
SIZE_MARGIN = 1.25
"""The factor on each lag and deviation that was found. Only some of all possible moves were tried."""
GUARD_MARGIN = 1.5
"""The factor on what the guard allows. A false alarm stops a healthy robot, while a runaway soon passes any bound."""
LEAST_MOTION = 1e-3
"""Below this motion of the set points, a deviation is no longer put down to them."""
LEAST_STD = 0.1
"""The guard's unit is at least this share of what the task allows, however quiet the sensor."""
PATIENCE = 3
"""The guard waits this many times as long for a load to be rejected as that should take."""


@dataclass(frozen=True, eq=False)
class Findings:
    """What verification found of a law that passed.

    Attributes:
        course: The task and its data.
        tracking: The law, at the rates that were simulated.
        tour: Its moves.
        covered: The indices of the robots that the certificate speaks for.
        rejection: The loads that they all reject.
    """

    course: Course
    tracking: Tracking
    tour: Tour
    covered: Array
    rejection: Rejection

    def bounds(self, longest_ramp: int) -> TrackingBounds:
        """The figures for the certificate. The set points take ``longest_ramp`` steps to cross their range."""
        period = self.course.project.period
        after_the_ramp = max(move.settling_steps[self.covered].max() - move.ramp for move in self.tour.rests)
        states = self.tracking.set_points.states
        lags = [np.abs(move.mean[self.covered][..., states] - move.leg.set_points) for move in self.tour.moves[1:]]
        lag = np.max([own.max(axis=(0, 1)) for own in lags], axis=0) if lags else np.zeros(0)
        return TrackingBounds(
            settling_time=rounded_up(period * (longest_ramp + TIME_MARGIN * max(after_the_ramp, 0) + SPARE_STEPS)),
            lag=_each_rounded_up(SIZE_MARGIN * lag),
            load=self.rejection.load,
            load_deviation=_each_rounded_up(SIZE_MARGIN * self.rejection.deviation.max(axis=0)),
            recovery_time=rounded_up(period * (TIME_MARGIN * self.rejection.steps + SPARE_STEPS)),
        )

    def allowances(self, modest_load: Array, recovery_steps: int) -> Allowances:
        """What the guard allows while tracking.

        Args:
            modest_load: How far a modest load moves each state, ``(n,)``. It is allowed for even where the data
                leave no room to certify one.
            recovery_steps: For how long the response to that lasts.
        """
        project = self.course.project
        scale = task_scale(project)
        recorded = self.course.fitted.full_model.data.extent.std[len(project.inputs) :][: len(scale)]
        scale = np.minimum(scale, recorded)
        std = np.maximum(spread(self.tour.resting_covariance(self.covered)), LEAST_STD * scale)
        offsets = [self._deviations(move)[:, move.at_rest].max(axis=(0, 1)) for move in self.tour.rests]
        settled = np.fmax(GUARD_MARGIN * np.max(offsets, axis=0), project.task.target.tolerances)

        moving = np.zeros(len(std))
        for move in self.tour.moves:
            wider = np.maximum(spread(move.covariance[self.covered]).max(axis=0) - std, 0.0)
            # A changed gain may saturate a command for good, and then the guard is right to object.
            changed = np.abs(move.changed_means - move.leg.reference)
            changed = changed[(changed[:, -1] <= settled + 3 * std).all(axis=1)]
            beyond = np.concatenate([self._deviations(move), changed]).max(axis=0) + 3 * wider - settled / GUARD_MARGIN
            moves = move.leg.motion > LEAST_MOTION
            needed = beyond[moves] / np.sqrt(move.leg.motion[moves, None])
            moving = np.maximum(moving, needed.max(axis=0, initial=0.0))

        idle_loads = np.abs([move.leg.last_loads[self.covered] for move in self.tour.rests])
        slowest = max(recovery_steps, self.rejection.steps, int(self.tour.settling_steps[self.covered].max()) // 2)
        return dataclasses.replace(
            self.tracking.allowances,
            std=std,
            settled=settled,
            moving=GUARD_MARGIN * moving,
            loaded=GUARD_MARGIN * np.maximum(self.rejection.deviation.sum(axis=0), modest_load),
            patience=PATIENCE * (slowest + SPARE_STEPS),
            least_load=np.quantile(idle_loads, 0.99, axis=(1, 2)).max(axis=0),
        )

    def _deviations(self, move: Move) -> Array:
        """How far each covered robot's mean is from the reference, ``(R, T, n)``."""
        return np.abs(move.mean[self.covered] - move.leg.reference)


def _each_rounded_up(values: Array) -> Array:
    return np.array([rounded_up(value) for value in values])
