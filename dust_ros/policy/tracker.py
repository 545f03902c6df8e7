"""Runs a tracking law: the reference that the set points give, and the feedback with integral action about it.

:mod:`.tracking` has the formulas and the shapes. The anti-windup is conditional integration. Leading axes of the
states and the set points are batches of runs. No step changes an array in place, so copies can share them.

``dust_ros/export/tracker.c.in`` is the same in C, and takes its constants from here. Change both together.
"""

import copy

import numpy as np

from dust_ros.arrays import Array, batched
from dust_ros.policy.limiter import clipped
from dust_ros.policy.tracking import ReferenceModel, SetPoints, Tracking
from dust_ros.system import Lags

MOST_MOTION = 2.0
"""The cap on :attr:`Tracker.motion`. A swinging set point can be at one end of its range, the robot at the other."""
CALM = 0.02
"""Below this :attr:`Tracker.motion` a move is over, so any command beyond the reference's goes to balance a load."""
STAY_STEPS = 5
"""An error that is outside its dead zone for so many steps on end is not mere noise."""
WIDENING = 0.7
"""The share of its first width that a dead zone gains with each crossing from the second on, which shows hunting."""
WIDEST = 3.0
"""The most that it grows to, in first widths. A wider one would let the robot rest further from its set point."""
DISTURBED = 6.0
"""An error of so many first widths comes from a disturbance, and not from hunting."""
RESUME_STEPS = 5
"""After a pause, the command leads over to the law's own, and the set points gather speed, in this many steps."""


class Reference:
    """The path that the reference model takes, from rest at the target. It never depends on a reading.

    Args:
        set_points: Their target and their rates.
        model: The reference model.
        lags: Those of its stacked state.

    Attributes:
        set_point: The set points in force, after their rate limit, ``(p,)``.
        state: The state that the robot should have now, ``(n,)``.
        position: The reference model's own value of each state that has a set point, ``(p,)``. All schedules are
            looked up there.
    """

    def __init__(self, set_points: SetPoints, model: ReferenceModel, lags: Lags) -> None:
        m, size = model.gain.shape
        self._set_points = set_points
        self._model = model
        self._lags = lags
        self._n = len(model.dynamics)
        self._m = m
        self._B = model.dynamics[:, :m]
        self._A = model.dynamics[:, m:]
        self._z = np.zeros(size)
        self._v = np.zeros(m)
        self.set_point = set_points.target
        self._look_up_offsets()

    def rest_at(self, set_point: Array) -> Array:
        """Put the reference at rest under some set points ``(p,)``, and give the command ``(m,)`` that holds it."""
        resting = resting_response(self._model, self._lags) @ (set_point - self._set_points.target)
        self._v = resting[: self._m]
        self._z = resting[self._m :]
        self.set_point = set_point
        self._look_up_offsets()
        return self._v + self._command_offset

    def step(self, wanted: Array) -> Array:
        """Move one period towards the wanted set points, by the formulas of :class:`ReferenceModel`.

        Args:
            wanted: The set points, within their range, ``(p,)``.

        Returns:
            The reference command for that period, ``(m,)``.
        """
        model = self._model
        max_change = self._set_points.max_step
        change = clipped(wanted - self.set_point, -max_change, max_change)
        self.set_point = self.set_point + change

        from_target = self.set_point - self._set_points.target
        v = self._z @ model.gain.T + from_target @ model.set_point_gain.T + change @ model.rate_gain.T
        v = clipped(v, self._v - model.max_step, self._v + model.max_step)
        command = clipped(v + self._command_offset, *model.command_range)
        self._v = command - self._command_offset

        next_state = self._v @ self._B.T + self._z @ self._A.T
        self._z = self._lags.advance(batched(self._z, next_state), self._v, next_state)
        self._look_up_offsets()
        return command

    def _look_up_offsets(self) -> None:
        """Bring the position, the reference state and the command's offset up to date with ``z``."""
        self.position = self._set_points.target + self._z[..., self._set_points.states]
        offsets = self._model.offsets.at(self.position)
        self._command_offset = offsets[..., : self._m]
        self.state = self._z[..., : self._n] + offsets[..., self._m :]


def resting_response(model: ReferenceModel, lags: Lags) -> Array:
    """The ``[v; z]`` at which the reference model rests, for each unit of ``r - target``, ``(m + S, p)``.

    With ``[v; z] = R [v; x]``, it solves ``v = gain z + set_point_gain (r - target)`` and ``x = dynamics [v; z]``.
    """
    n = len(model.dynamics)
    m = len(model.gain)
    R = lags.rest_matrix(n, m)
    loop = np.vstack([model.gain @ R[m:], model.dynamics @ R])
    forcing = np.pad(model.set_point_gain, ((0, n), (0, 0)))
    return R @ np.linalg.pinv(np.eye(m + n) - loop) @ forcing


class DeadZone:
    """Hides small errors from the integral, and larger ones once the robot hunts between the two sides.

    A robot that sticks does not answer the integral until that breaks it loose. It then overshoots, and sticks on the
    other side. A dead zone that is wider than that overshoot ends this limit cycle.
    """

    def __init__(self) -> None:
        self._stay = np.zeros(1)  # for how many steps on end each error has been outside, with the sign of its side
        self._side = np.zeros(1)  # the side on which it last stayed for STAY_STEPS
        self._crossings = np.zeros(1)  # how often that side has changed

    def step(self, error: Array, width: Array, is_calm: Array) -> Array:
        """Note one step's errors, and give those that are to be integrated.

        Args:
            error: Those of the states with integral action, ``(q,)``.
            width: How far each dead zone reaches to either side before any hunting, ``(q,)``.
            is_calm: Whether the set points have been at rest lately.

        Returns:
            The errors, with zero for those within their dead zones.
        """
        if not width.any():
            return error
        hunts = np.maximum(self._crossings - 1, 0)  # one crossing may be an ordinary overshoot
        widened = width * np.minimum(1 + WIDENING * hunts, WIDEST)
        side = np.sign(error) * (np.abs(error) > widened)  # 0 within the dead zone

        is_on_same_side = side * self._stay > 0
        self._stay = np.where(is_on_same_side, self._stay + side, side)
        has_stayed = np.abs(self._stay) == STAY_STEPS
        has_crossed = has_stayed & (side == -self._side)
        self._side = np.where(has_stayed, side, self._side)

        # After a move or a disturbance, the count begins again.
        may_be_hunting = is_calm & (np.abs(error) < DISTURBED * width)
        self._crossings = (self._crossings + has_crossed) * may_be_hunting
        return error * np.abs(side)


class Tracker:
    """One run of a tracking law. Each step is a call of :meth:`command` and then one of :meth:`advance`.

    Args:
        tracking: The law.
        lags: Those of the stacked state.
        stacked: The stacked state at the first step, ``(..., S)``. Leading axes are batches.
        load: The command that is already known to balance a load, ``(m,)``.

    Attributes:
        reference: The path to follow.
        motion: How far the set points have moved lately, as a share of their range. It decays with each step.
        load: A running average of the command that balances the load, ``(m,)``.
        command_deviation: The last command that was sent, less the reference command, ``(m,)``.
    """

    def __init__(self, tracking: Tracking, lags: Lags, stacked: Array, load: Array) -> None:
        m = len(load)
        self.reference = Reference(tracking.set_points, tracking.reference, lags)
        self.motion = np.zeros(1)
        self.load = load
        self._tracking = tracking
        self._lags = lags
        self._steps = 0
        self._dead_zone = DeadZone()
        self._range_widths = np.ptp(tracking.reference.offsets.span, axis=0)

        at_target = tracking.reference.offsets.at(tracking.set_points.target)
        self._deviation = stacked - lags.at_rest(state=at_target[m:], command=at_target[:m])
        self.command_deviation = np.zeros(m)
        self._first_load = load
        self._integral = np.zeros(m)
        self._begin_with_the_load()
        self._pause_offset = np.zeros(m)  # the command of a pause, less the law's own at rest
        self._steps_to_resume = 0

        # What command() leaves for advance().
        self._reference_command = np.zeros(m)
        self._increment = np.zeros(m)

    def copy(self) -> "Tracker":
        """Give a tracker that goes on from here on its own."""
        twin = copy.copy(self)
        twin.reference = copy.copy(self.reference)
        twin._dead_zone = copy.copy(self._dead_zone)
        return twin

    def resume(self, state: Array, command: Array) -> None:
        """Go on after a pause, with the reference at rest where the robot is. The estimate of the load is kept.

        Args:
            state: The state measured now, ``(n,)``.
            command: The command in force, from which the next ones lead over to the law's own, ``(m,)``.
        """
        set_points = self._tracking.set_points
        low = np.minimum(set_points.range[0], set_points.target)
        high = np.maximum(set_points.range[1], set_points.target)
        resting_command = self.reference.rest_at(clipped(state[set_points.states], low, high))
        self.motion = np.ones(1)  # the robot may not be at rest, so it gets the guard's allowance for a move
        self.command_deviation = self.load
        self._deviation = self._lags.at_rest(state - self.reference.state, self.load)
        self._begin_with_the_load()
        self._steps = max(self._steps, self._tracking.handover.steps)
        self._pause_offset = command - resting_command - self.load
        self._steps_to_resume = RESUME_STEPS

    def command(self, state: Array, set_point: Array) -> Array:
        """Begin a step.

        Args:
            state: The state measured now, ``(..., n)``.
            set_point: The wanted set points, within their range, ``(..., p)``.

        Returns:
            The command that the law asks for, before any clipping, ``(..., m)``.
        """
        if self._steps:  # the deviation at the first step is known from the start
            error = state - self.reference.state
            self._deviation = self._lags.advance(
                batched(self._deviation, error), batched(self.command_deviation, error), error
            )
        gain, integral_gain = self._scheduled_gains()
        feedback = _apply(gain, self._deviation) + self._integral
        if self._steps < self._tracking.handover.steps:
            feedback = self._blend_with_plan(feedback)
        self._increment = _apply(integral_gain, self._errors_to_integrate())
        if not self._steps_to_resume:
            self._step_reference(set_point)
            return self._reference_command + feedback

        self._steps_to_resume -= 1
        pause_share = self._steps_to_resume / RESUME_STEPS
        max_step = self._tracking.set_points.max_step
        change = clipped(set_point - self.reference.set_point, -max_step, max_step)
        self._step_reference(self.reference.set_point + (1 - pause_share) * change)
        return self._reference_command + feedback + pause_share * self._pause_offset

    def advance(self, wanted: Array, sent: Array) -> None:
        """End the step. Against windup, an input's integral does not grow in the direction in which it was clipped.

        Args:
            wanted: What :meth:`command` gave, ``(..., m)``.
            sent: That command after clipping, ``(..., m)``.
        """
        winds_up = (wanted - sent) * self._increment > 0
        self._integral = self._integral + np.where(winds_up, 0.0, self._increment)
        self.command_deviation = sent - self._reference_command

        # The average pauses during a move, whose commands say nothing of the load.
        weight = (1 - self._tracking.allowances.fading) * (self.motion < CALM)
        self.load = self.load + weight * (self.command_deviation - self.load)
        self._steps += 1

    def _begin_with_the_load(self) -> None:
        """Set the integral so as to balance the load. Past commands hold that too, and must not count it twice."""
        no_error = np.zeros(len(self._tracking.reference.dynamics))
        self._stacked_load = self._lags.at_rest(no_error, self.load)
        gain, _ = self._scheduled_gains()
        self._integral = self.load - gain @ self._stacked_load

    def _scheduled_gains(self) -> tuple[Array, Array]:
        """``K``, ``(..., m, S)``, and ``K_I``, ``(..., m, q)``, for where the reference is now."""
        m, size = self._tracking.reference.gain.shape
        row = self._tracking.feedback.gains.at(self.reference.position)
        gains = row.reshape(*row.shape[:-1], m, -1)
        return gains[..., :size], gains[..., size:]

    def _blend_with_plan(self, feedback: Array) -> Array:
        """Mix the feedback with that of the plan's last law, whose share falls from 1 with each step."""
        handover = self._tracking.handover
        plan_feedback = handover.offset + self._first_load + (self._deviation - self._stacked_load) @ handover.gain.T
        plan_share = 1 - self._steps / handover.steps
        return feedback + plan_share * (plan_feedback - feedback)

    def _errors_to_integrate(self) -> Array:
        feedback = self._tracking.feedback
        errors = self._deviation[..., feedback.states]
        widths = feedback.dead_zones.at(self.reference.position)
        return self._dead_zone.step(errors, widths, self.motion < CALM)

    def _step_reference(self, set_point: Array) -> None:
        """Move the reference on by one period, and add the largest move of a set point to :attr:`motion`."""
        before = self.reference.set_point
        self._reference_command = self.reference.step(set_point)
        moves = np.abs(self.reference.set_point - before) / self._range_widths
        largest_move = moves.max(axis=-1, initial=0.0, keepdims=True)
        self.motion = np.minimum(self._tracking.allowances.fading * self.motion + largest_move, MOST_MOTION)


def _apply(matrix: Array, vectors: Array) -> Array:
    """Multiply each run's vector by a matrix, which is either the same for all runs or one for each."""
    if matrix.ndim == 2:
        # Transposed, a batch keeps each signal's runs side by side in memory, where numpy is quickest.
        return (matrix @ vectors.T).T if vectors.ndim == 2 else vectors @ matrix.T
    return (matrix @ vectors[..., None])[..., 0]
