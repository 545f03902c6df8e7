"""What a certificate states of a tracking law that passed, and what the guard allows it."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, rounded_up, spread
from dust_ros.policy.tracking import Allowances, Tracking, TrackingBounds
from dust_ros.verification.requirements import task_scale
from dust_ros.verification.tracking.loads import LoadRejection
from dust_ros.verification.tracking.moves import Move, MoveSequence
from dust_ros.verification.tracking.tracking_rollout import TrackingSetup

TIME_MARGIN = 1.5
"""The factor on each time that was found. The last of an error goes slowly, so a little more takes much longer."""
SPARE_STEPS = 3
"""So many steps are added to each time, since a factor adds next to nothing to a short one."""
SIZE_MARGIN = 1.25
"""The factor on each lag and deviation that was found. Only some of all possible moves were tried."""
GUARD_MARGIN = 1.5
"""The factor on what the guard allows. A false alarm stops a healthy robot, while a runaway soon passes any bound."""
GUARD_SIGMAS = 3
"""The guard's allowances count a spread at so many standard deviations, which hold nearly every run."""
LEAST_MOTION = 1e-3
"""Below this motion of the set points, a deviation is no longer put down to them."""
LEAST_GUARD_UNIT = 0.1
"""The guard's unit is at least this fraction of what the task allows, however quiet the sensor."""
PATIENCE = 3
"""The guard waits this many times as long for a load to be rejected as that should take."""
NO_LOAD_QUANTILE = 0.99
"""An estimate of the load is believed only above this quantile of the estimates in runs that had no load."""


@dataclass(frozen=True, eq=False)
class VerifiedTracking:
    """A tracking law that passed, with what verification found of it.

    Attributes:
        setup: The task and its data.
        tracking: The law, at the rates that were simulated.
        sequence: Its moves.
        covered: The indices of the robots that the certificate speaks for.
        rejection: The loads that they all reject.
    """

    setup: TrackingSetup
    tracking: Tracking
    sequence: MoveSequence
    covered: Array
    rejection: LoadRejection

    def bounds(self, longest_ramp: int) -> TrackingBounds:
        """The figures for the certificate.

        Args:
            longest_ramp: The steps that the set points take to cross their range at their true rates.

        Returns:
            The worst that any covered robot did, with the margins, and rounded up to two digits.
        """
        period = self.setup.project.period
        moves = self.sequence.completed
        after_the_ramp = max(move.settling_steps[self.covered].max() - move.ramp_steps for move in moves)
        settling_steps = longest_ramp + TIME_MARGIN * max(after_the_ramp, 0) + SPARE_STEPS
        recovery_steps = TIME_MARGIN * self.rejection.steps + SPARE_STEPS
        return TrackingBounds(
            settling_time=rounded_up(period * settling_steps),
            lag=_each_rounded_up(SIZE_MARGIN * self._largest_lag()),
            load=self.rejection.load,
            load_deviation=_each_rounded_up(SIZE_MARGIN * self.rejection.deviation.max(axis=0)),
            recovery_time=rounded_up(period * recovery_steps),
        )

    def allowances(self, modest_deviation: Array, recovery_steps: int) -> Allowances:
        """What the guard allows while tracking.

        Args:
            modest_deviation: How far a modest load moves each state, ``(n,)``. It is allowed for even where the data
                leave no room to certify one.
            recovery_steps: For how long the response to that lasts.

        Returns:
            The law's allowances, with all that depend on verification filled in.
        """
        moves = self.sequence.completed
        std = self._guard_unit()
        offsets = [self._deviations(move)[:, move.at_rest].max(axis=(0, 1)) for move in moves]
        settled = np.fmax(GUARD_MARGIN * np.max(offsets, axis=0), self.setup.project.task.target.tolerances)
        moving = np.max([self._needed_while_moving(move, std, settled) for move in self.sequence.moves], axis=0)

        settling_steps = int(self.sequence.settling_steps[self.covered].max())
        slowest = max(recovery_steps, self.rejection.steps, settling_steps // 2)
        estimates_without_load = np.abs([move.response.last_loads[self.covered] for move in moves])
        return dataclasses.replace(
            self.tracking.allowances,
            std=std,
            settled=settled,
            moving=GUARD_MARGIN * moving,
            loaded=GUARD_MARGIN * np.maximum(self.rejection.deviation.sum(axis=0), modest_deviation),
            patience=PATIENCE * (slowest + SPARE_STEPS),
            least_load=np.quantile(estimates_without_load, NO_LOAD_QUANTILE, axis=(1, 2)).max(axis=0),
        )

    def _largest_lag(self) -> Array:
        """The most that a covered robot's mean trails each set point after the takeover, ``(p,)``."""
        states = self.tracking.set_points.states
        largest = np.zeros(len(states))
        for move in self.sequence.moves[1:]:
            lags = np.abs(move.mean[self.covered][..., states] - move.response.set_points)
            largest = np.maximum(largest, lags.max(axis=(0, 1)))
        return largest

    def _guard_unit(self) -> Array:
        """The standard deviation at rest in which the guard measures each state's distance, ``(n,)``."""
        project = self.setup.project
        m = len(project.inputs)
        n = len(project.states)
        recorded_stds = self.setup.fitted.full_model.data.extent.std[m : m + n]
        scale = np.minimum(task_scale(project), recorded_stds)
        return np.maximum(spread(self.sequence.resting_covariance(self.covered)), LEAST_GUARD_UNIT * scale)

    def _needed_while_moving(self, move: Move, std: Array, settled: Array) -> Array:
        """The least ``a``, ``(n,)``, for which ``a sqrt(motion)`` covers what a move adds to the distance at rest."""
        changed = np.abs(move.changed_means - move.response.reference)
        # A changed gain may saturate a command for good, and then the guard is right to object.
        arrives = (changed[:, -1] <= settled + GUARD_SIGMAS * std).all(axis=1)
        deviation = np.concatenate([self._deviations(move), changed[arrives]]).max(axis=0)
        extra_std = np.maximum(move.std[self.covered].max(axis=0) - std, 0.0)
        beyond_rest = deviation + GUARD_SIGMAS * extra_std - settled / GUARD_MARGIN

        is_moving = move.response.motion > LEAST_MOTION
        needed = beyond_rest[is_moving] / np.sqrt(move.response.motion[is_moving, None])
        return needed.max(axis=0, initial=0.0)

    def _deviations(self, move: Move) -> Array:
        """How far each covered robot's mean is from the reference, ``(R, T, n)``."""
        return np.abs(move.mean[self.covered] - move.response.reference)


def _each_rounded_up(values: Array) -> Array:
    return np.array([rounded_up(value) for value in values])
