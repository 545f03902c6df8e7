"""Runs a tracking law: the reference that set points give, and the feedback with integral action about it."""

import copy

import numpy as np

from dust_ros.arrays import Array, batched
from dust_ros.policy.tracking import ReferenceModel, SetPoints, Tracking
from dust_ros.system import Lags

MOST_MOTION = 2.0
"""A set point that swings to and fro can leave the robot at one end of the range while it is at the other."""
CALM = 0.02
"""Below this motion, the command beyond the reference is a load, and no longer what the move took."""
STAY_STEPS = 5
"""An error that is outside its dead zone for so many steps on end is no mere noise."""
WIDENING = 0.7
WIDEST = 3.0
"""From its second crossing on, a dead zone grows by the first share with each, up to the second multiple."""
DISTURBED = 6.0
"""An error of so many dead zones is a disturbance."""


class Reference:
    """The path that the reference model takes. It depends on the set points alone, never on a reading.

    Attributes:
        set_point: The set points in force, within their rate.
        state: The state that the robot should have now, ``(n,)``.
        position: The entries of that state which have set points, ``(p,)``.
    """

    def __init__(self, set_points: SetPoints, model: ReferenceModel, lags: Lags) -> None:
        self._set_points = set_points
        self._model = model
        self._lags = lags
        inputs, size = model.gain.shape
        self._inputs = inputs
        self._z = np.zeros(size)
        self._v = np.zeros(inputs)
        self.set_point = set_points.target
        self._look_up()

    def step(self, wanted: Array) -> Array:
        """Move one period towards the wanted set points, and give the reference command for that period."""
        model = self._model
        most = self._set_points.max_step
        change = _clipped(wanted - self.set_point, -most, most)
        self.set_point = self.set_point + change

        v = self._z @ model.gain.T
        v = v + (self.set_point - self._set_points.target) @ model.set_point_gain.T + change @ model.rate_gain.T
        v = _clipped(v, self._v - model.max_step, self._v + model.max_step)
        command = _clipped(v + self._command_offset, *model.command_range)
        self._v = command - self._command_offset

        following = self._v @ model.dynamics[:, : self._inputs].T + self._z @ model.dynamics[:, self._inputs :].T
        self._z = self._lags.advance(batched(self._z, following), self._v, following)
        self._look_up()
        return command

    def _look_up(self) -> None:
        self.position = self._set_points.target + self._z[..., self._set_points.states]
        offsets = self._model.offsets.at(self.position)
        self._command_offset = offsets[..., : self._inputs]
        self.state = self._z[..., : len(self._model.dynamics)] + offsets[..., self._inputs :]


class DeadZone:
    """Hides small errors from the integral, and larger ones once the robot hunts between the two sides.

    A robot that sticks does not answer the integral until that breaks it loose. It then overshoots, and sticks on the
    other side. A dead zone that is wider than that overshoot ends this.
    """

    def __init__(self) -> None:
        self._stay = np.zeros(1)  # for how many steps each error has been outside, with the sign of its side
        self._side = np.zeros(1)  # where it last stayed
        self._crossings = np.zeros(1)

    def outside(self, error: Array, width: Array, is_calm: Array) -> Array:
        """The errors that are to be integrated, with zero for the others. ``width`` is that before any hunting."""
        if not width.any():
            return error
        widened = width * np.minimum(1 + WIDENING * np.maximum(self._crossings - 1, 0), WIDEST)
        side = np.sign(error) * (np.abs(error) > widened)
        self._stay = np.where(side * self._stay > 0, self._stay + side, side)
        stays = np.abs(self._stay) == STAY_STEPS
        self._crossings = self._crossings + (stays & (side == -self._side))
        self._side = np.where(stays, side, self._side)
        # A move or a load is no hunting, so the count begins again.
        self._crossings = self._crossings * (is_calm & (np.abs(error) < DISTURBED * width))
        return error * np.abs(side)


class Tracker:
    """One run of a tracking law. Each step is a call of :meth:`command` and then one of :meth:`advance`.

    Args:
        tracking: The law.
        lags: Those of the stacked state.
        stacked: The stacked state at the first step. Leading axes are batches.
        load: The command that is known to balance a load, ``(m,)``.

    Attributes:
        reference: The path to follow.
        motion: How far the set points have moved lately, in ranges.
        load: The command that balances the load, as it has been lately.
    """

    def __init__(self, tracking: Tracking, lags: Lags, stacked: Array, load: Array) -> None:
        self._tracking = tracking
        self._lags = lags
        self._steps = 0
        self.reference = Reference(tracking.set_points, tracking.reference, lags)
        self.motion = np.zeros(1)
        self.load = load
        self._first_load = load
        self._dead_zone = DeadZone()

        m = len(load)
        rest = tracking.reference.offsets.at(tracking.set_points.target)
        self._deviation = stacked - lags.at_rest(rest[m:], rest[:m])
        self._command_deviation = np.zeros(m)
        # Past commands hold the load too, and the gains on those must not count it twice.
        self._load_stack = lags.at_rest(np.zeros(len(rest) - m), load)
        self._integral = load - self._gains()[0] @ self._load_stack
        self._widths = np.ptp(tracking.reference.offsets.span, axis=0)

    def copy(self) -> "Tracker":
        """A tracker that goes on from here on its own. No step changes an array in place, so they can be shared."""
        twin = copy.copy(self)
        twin.reference = copy.copy(self.reference)
        twin._dead_zone = copy.copy(self._dead_zone)
        return twin

    def command(self, state: Array, set_point: Array) -> Array:
        """The command that the law asks for, before any clipping, for the state now and the wanted set points."""
        tracking = self._tracking
        if self._steps:
            error = state - self.reference.state
            self._deviation = self._lags.advance(
                batched(self._deviation, error), batched(self._command_deviation, error), error
            )
        gain, integral_gain = self._gains()
        feedback = _times(gain, self._deviation) + self._integral

        handover = tracking.handover
        if self._steps < handover.steps:
            planned = handover.offset + self._first_load + (self._deviation - self._load_stack) @ handover.gain.T
            feedback = feedback + (1 - self._steps / handover.steps) * (planned - feedback)

        error = self._deviation[..., tracking.feedback.states]
        widths = tracking.feedback.dead_zones.at(self.reference.position)
        self._increment = _times(integral_gain, self._dead_zone.outside(error, widths, self.motion < CALM))

        before = self.reference.set_point
        self._reference_command = self.reference.step(set_point)
        moved = (np.abs(self.reference.set_point - before) / self._widths).max(axis=-1, initial=0.0, keepdims=True)
        self.motion = np.minimum(tracking.allowances.fading * self.motion + moved, MOST_MOTION)
        return self._reference_command + feedback

    def advance(self, wanted: Array, sent: Array) -> None:
        """End the step. Against windup, an input's integral does not grow in the direction in which it was clipped."""
        winds_up = (wanted - sent) * self._increment > 0
        self._integral = self._integral + np.where(winds_up, 0.0, self._increment)
        self._command_deviation = sent - self._reference_command
        share = (1 - self._tracking.allowances.fading) * (self.motion < CALM)
        self.load = self.load + share * (self._command_deviation - self.load)
        self._steps += 1

    def _gains(self) -> tuple[Array, Array]:
        """``K`` and ``K_I`` where the reference is now."""
        m, size = self._tracking.reference.gain.shape
        row = self._tracking.feedback.gains.at(self.reference.position)
        gains = row.reshape(*row.shape[:-1], m, -1)
        return gains[..., :size], gains[..., size:]


def _clipped(values: Array, low: Array, high: Array) -> Array:
    return np.minimum(np.maximum(values, low), high)


def _times(matrix: Array, vectors: Array) -> Array:
    """The product of a matrix, or of one for each run, with each run's vector."""
    return vectors @ matrix.T if matrix.ndim == 2 else (matrix @ vectors[..., None])[..., 0]
