"""Runs a policy step by step. The controller node, replay and simulation all use this one law.

Up to the horizon, the command is ``u_k = feedforward[k] + gains[k] (s_k - mean[k])``, where the stacked state ``s``
holds the recent readings and the commands that were really sent. After it, the holding law or the :class:`Tracker`
takes over. The C templates in ``dust_ros/export`` do the same arithmetic, so change both together.
"""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array, batched, spread, whole_turns
from dust_ros.errors import InputError
from dust_ros.policy.limiter import Limiter, clipped
from dust_ros.policy.policy import Policy
from dust_ros.policy.set_point_limiter import SetPointLimiter
from dust_ros.policy.tracker import Tracker
from dust_ros.policy.tracking import Allowances, Tracking
from dust_ros.project import Project
from dust_ros.project.live_settings import ControlSettings

LEAST_STD = 1e-100
"""Stands for a planned spread of zero, so that a distance can be divided by it."""


class Deviation(NamedTuple):
    """How a state differs from the one that a law expects. Each array is ``(n,)``.

    Attributes:
        state: The state, with its angles on the law's turn.
        error: That state less the expected one.
        std: The expected standard deviation.
        allowed: How far from the expected state the true mean may be.
        allowed_unloaded: The same for a tracking robot that bears no load.
    """

    state: Array
    error: Array
    std: Array
    allowed: Array
    allowed_unloaded: Array

    @property
    def distance(self) -> Array:
        """The error beyond what is allowed, in standard deviations."""
        return np.maximum(np.abs(self.error) - self.allowed, 0.0) / np.maximum(self.std, LEAST_STD)


class Law:
    """One run of a policy from step 0. Call :meth:`step` once in each period, and send the command that it gives.

    Shapes are for n states, m inputs and p set points. The methods also take a batch of states ``(runs, n)``, to
    simulate many runs at once.

    Args:
        policy: The policy.
        project: With it, commands are clipped to its limits and rates, its angles are unwrapped, and the set points
            of a twist are scaled together.
        past_states: The samples before the start, ``(steps, n)``, oldest first. Missing ones equal the oldest one
            known.
        past_inputs: The commands before the start, ``(steps, m)``, oldest first. Missing ones are those that the
            policy plans to start from.
        load: The :attr:`load` of the law that this one takes over from, ``(m,)``. It is added to the plan's commands.

    Attributes:
        policy: The policy.
        steps: How many commands have been computed.
        saturated: Which inputs of the last command were clipped, ``(m,)``.

    Raises:
        InputError: If the policy was made for other signals or another period than the project's.
    """

    def __init__(
        self,
        policy: Policy,
        project: Project | None = None,
        *,
        past_states: ArrayLike = (),
        past_inputs: ArrayLike = (),
        load: ArrayLike = 0.0,
    ) -> None:
        n = len(policy.states)
        m = len(policy.inputs)
        if project is not None:
            policy.require_fit(project)
        self.policy = policy
        self.steps = 0
        self.saturated = np.zeros(m, dtype=bool)

        # What stays the same throughout the run.
        self._project = project
        self._limiter = Limiter(project)
        self._set_point_limiter = SetPointLimiter(policy.tracking.set_points, project) if policy.tracking else None
        self._angles = np.flatnonzero([state.angle for state in project.states] if project else [])
        self._max_deviation = (project.control if project else ControlSettings()).max_deviation
        self._planned_stds = spread(policy.covariance)[:, :n]
        self._drift = (
            np.zeros_like(self._planned_stds) if policy.certificate.drift is None else policy.certificate.drift
        )
        self._has_integral = np.isin(np.arange(n), policy.tracking.feedback.states if policy.tracking else [])
        self._past_states = np.reshape(np.asarray(past_states, dtype=float), (-1, n))
        self._past_inputs = np.reshape(np.asarray(past_inputs, dtype=float), (-1, m))
        self._first_load = np.zeros(m) + np.asarray(load, dtype=float)
        self._stacked_load = policy.lags.at_rest(np.zeros(n), self._first_load) if self._first_load.any() else None

        # What a step changes. It replaces these arrays and never writes into them, so that copies can share them.
        self._last_stacked: Array | None = None
        self._last_command = self.command_before()
        self._set_point = policy.tracking.set_points.target if policy.tracking else np.zeros(0)
        self._tracker: Tracker | None = None  # made at the horizon
        self._loaded_steps = np.zeros(1)  # for how long the robot has needed the allowance for a load

    @property
    def holding(self) -> bool:
        """Whether the next command comes from the holding or the tracking law."""
        return self.steps >= self.policy.horizon and not self.finished

    @property
    def finished(self) -> bool:
        """Whether the horizon has passed with no law to take over."""
        return self.steps >= self.policy.horizon and self.policy.hold is None and self.policy.tracking is None

    @property
    def load(self) -> Array:
        """The command that balances the load on the robot, ``(m,)``, as far as integral action has shown one."""
        if self._tracker is None or self.policy.tracking is None:
            return self._first_load
        estimate = self._tracker.load
        return np.where(np.abs(estimate) > self.policy.tracking.allowances.least_load, estimate, 0.0)

    @property
    def set_point(self) -> Array:
        """The set points that the law heads for, ``(p,)``: the last that it was given, within their range."""
        return self._set_point

    @property
    def correction(self) -> Array | None:
        """What the feedback of the tracking or holding law added to the last command, ``(m,)``. None before those."""
        if self._tracker:
            return self._tracker.command_deviation
        hold = self.policy.hold
        return self._last_command - hold.feedforward if hold and self.steps > self.policy.horizon else None

    @property
    def is_tracking(self) -> bool:
        """Whether the tracking law has begun."""
        return self._tracker is not None

    def step(self, state: ArrayLike, set_point: ArrayLike | None = None) -> Array | None:
        """Compute the next command.

        Args:
            state: The state measured now, ``(n,)``.
            set_point: A value for each entry of ``tracking.set_points``, ``(p,)``. None keeps the last ones, at first
                the task's target, and so does an entry that is not finite. They are kept within their range and
                rate, and act from the horizon on.

        Returns:
            The command ``(m,)``, or None once the law has finished.

        Raises:
            InputError: If the state is not finite, or if it or the set points have the wrong length.
        """
        if self.finished:
            return None
        x = self.unwrap(state)
        self._require_finite(x)
        if set_point is not None:
            self._set_point = self._accepted_set_point(set_point)

        stacked = self._stack(x)
        if self.policy.tracking is not None and self.steps >= self.policy.horizon:
            wanted = self._tracking_command(self.policy.tracking, stacked)
        else:
            wanted = self._affine_command(stacked)
        self._require_finite(wanted)  # a huge state can overflow, and a past one need not be finite

        command = self._limiter.clip(wanted, self._last_command)
        if self._tracker:
            self._tracker.advance(wanted, command)
        self.saturated = command != wanted
        self._last_stacked = stacked
        self._last_command = command.copy()  # the caller may write into its own
        self.steps += 1
        return command

    def resume(self, state: ArrayLike, command: ArrayLike) -> None:
        """Go on tracking after steps were left out, without a jump. Then call :meth:`step` with the same state.

        The set points begin again where the robot is, and move from there at their rates.

        Args:
            state: The state measured now, ``(n,)``.
            command: The command that has been in force meanwhile, ``(m,)``.

        Raises:
            InputError: If the tracking law has not begun, or the state is not finite.
        """
        if self._tracker is None:
            raise InputError("Only a law that is tracking can resume. A plan must start again.")
        x = self.unwrap(state)
        self._require_finite(x)
        self._last_command = np.array(command, dtype=float, ndmin=1)
        self._last_stacked = self.policy.lags.at_rest(x, self._last_command)
        self._loaded_steps = np.zeros(1)
        self._tracker.resume(x, self._last_command)

    def copy(self) -> "Law":
        """Branch the run off, as for a forecast.

        Returns:
            A law that goes on from this step on its own, for one run or for a batch.
        """
        twin = copy.copy(self)
        if self._tracker:
            twin._tracker = self._tracker.copy()
        return twin

    def expected(self) -> tuple[Array, Array]:
        """Tell where the robot should be at the next :meth:`step`.

        Returns:
            The mean and the standard deviation of each state, ``(n,)`` each. They are those of the plan, and after
            the horizon those of the holding law or of the tracking law's reference.
        """
        policy = self.policy
        if self._tracker and policy.tracking:
            allowances = policy.tracking.allowances
            low, high = allowances.reference_range
            return clipped(self._tracker.reference.state, low, high), allowances.std

        n = len(policy.states)
        step = min(self.steps, policy.horizon)
        planned_std = self._planned_stds[step]
        if policy.hold is None or self.steps <= policy.horizon:
            return policy.mean[step, :n], planned_std
        settled_std = 0.0 if policy.hold.covariance is None else spread(policy.hold.covariance)[:n]
        return policy.hold.mean[:n], np.maximum(planned_std, settled_std)

    def distance(self, state: ArrayLike) -> Array:
        """Measure how far a state is from where the robot should be. The controller's guard watches this.

        The true mean may be off the :meth:`expected` one by as much as the certificate says, so that much does not
        count. A policy with tracking also allows for set points that have moved lately, and for a load.

        Args:
            state: The state that the next :meth:`step` will be given, ``(n,)``.

        Returns:
            For each state, its distance beyond what is allowed, in expected standard deviations, ``(n,)``.

        Raises:
            InputError: If the state has the wrong length.
        """
        return self.deviation(state).distance

    def deviation(self, state: ArrayLike) -> Deviation:
        """Compare a state with where the robot should be, in the states' own units.

        Args:
            state: The state that the next :meth:`step` will be given, ``(n,)``.

        Returns:
            Its error, and all that :meth:`distance` measures that against.

        Raises:
            InputError: If the state has the wrong length.
        """
        x = self.unwrap(state)
        mean, std = self.expected()
        if not (self._tracker and self.policy.tracking):
            allowed = self._allowed_before_tracking()
            return Deviation(x, x - mean, std, allowed, allowed)
        allowances = self.policy.tracking.allowances
        unloaded = self._allowed_without_load(self._tracker, allowances)
        # Integral action removes a load. So a state that has it, and still stays away, is not merely loaded.
        may_be_loaded = np.where(self._has_integral, self._loaded_steps <= allowances.patience, True)
        return Deviation(x, x - mean, std, unloaded + allowances.loaded * may_be_loaded, unloaded)

    def unwrap(self, state: ArrayLike) -> Array:
        """Add whole turns to the angles of a state, so that they go on from the last step without a jump.

        Args:
            state: A measured state, ``(n,)``.

        Returns:
            A copy with each angle on the turn nearest its last value, or at first nearest the start of the plan.

        Raises:
            InputError: If the state has the wrong length.
        """
        x = np.array(state, dtype=float, ndmin=1)
        n = len(self.policy.states)
        if x.shape[-1] != n:
            raise InputError(f"The policy needs {n} states ({', '.join(self.policy.states)}), not {x.shape[-1]}.")
        self._unwrap_in_place(x, self.policy.mean[0] if self._last_stacked is None else self._last_stacked)
        return x

    def command_before(self) -> Array:
        """Give the command in force before step 0, from which the rate limits count.

        Returns:
            The last of ``past_inputs``, else the one that the policy plans to start from, else that of the project's
            task, ``(m,)``. It is empty if there is none of these, and then there is no rate limit either.
        """
        if len(self._past_inputs):
            return self._past_inputs[-1]
        if self.policy.lags.inputs or self._project is None:
            return self._planned_past_inputs()[: len(self.policy.inputs)]
        start = self._project.task.initial
        if start is None or start.input is None:
            return self._project.resting_command(self.policy.mean[0])
        return start.input

    # The stacked state

    def _stack(self, x: Array) -> Array:
        """The stacked state of this step, whose reading is ``x``."""
        if self._last_stacked is None:
            return np.concatenate([*self._first_states(x), self._first_past_inputs(x)], axis=-1)
        return self.policy.lags.advance(batched(self._last_stacked, x), batched(self._last_command, x), x)

    def _first_states(self, x: Array) -> list[Array]:
        """The states within the stacked state of step 0, newest first."""
        lags = self.policy.lags
        states = [x]
        for sample in self._past_states[::-1][: lags.states]:
            past = np.broadcast_to(sample, x.shape).copy()
            self._unwrap_in_place(past, states[-1])
            states.append(past)
        missing = lags.states + 1 - len(states)
        return states + [states[-1]] * missing

    def _first_past_inputs(self, x: Array) -> Array:
        """The commands within the stacked state of step 0, newest first, with the batch axes of ``x``."""
        inputs = self._planned_past_inputs().copy()
        known = self._past_inputs[::-1][: self.policy.lags.inputs].ravel()
        inputs[: len(known)] = known
        return batched(inputs, x)

    def _planned_past_inputs(self) -> Array:
        """The commands that the plan takes to have come before the start, newest first."""
        first_input = len(self.policy.states) * (self.policy.lags.states + 1)
        return self.policy.mean[0, first_input:]

    def _unwrap_in_place(self, x: Array, reference: Array) -> None:
        """Put each angle of ``x`` on the turn nearest to that of ``reference``, a state or a stacked state."""
        if len(self._angles):
            x[..., self._angles] -= whole_turns(x[..., self._angles] - reference[..., self._angles])

    # The command

    def _require_finite(self, values: Array) -> None:
        if not np.isfinite(values).all():
            raise InputError(f"The state at step {self.steps} is not finite, so there is no command for it.")

    def _affine_command(self, stacked: Array) -> Array:
        """The command of the plan or of the holding law, ``u = feedforward + gain (s - mean)``."""
        stage = self.policy.stage(self.steps)
        assert stage is not None  # or the law would have finished
        gain, feedforward, mean = stage
        if self._stacked_load is None:
            return feedforward + (stacked - mean) @ gain.T
        # The policy knows of no load. So that is taken out of the past commands, and added to the new one.
        return feedforward + self._first_load + (stacked - self._stacked_load - mean) @ gain.T

    def _tracking_command(self, tracking: Tracking, stacked: Array) -> Array:
        x = stacked[..., : len(self.policy.states)]
        if self._tracker is None:
            self._tracker = Tracker(tracking, self.policy.lags, stacked, self._first_load)
        else:
            self._count_loaded_steps(tracking, self._tracker, x)
        assert self._set_point_limiter is not None  # as for any policy with tracking
        set_point = self._set_point_limiter.within_rates(self._set_point, self._tracker.reference.set_point)
        return self._tracker.command(x, set_point)

    def _accepted_set_point(self, set_point: ArrayLike) -> Array:
        """The given set points within their range, with the last ones in place of those that are not finite."""
        try:
            values = np.array(set_point, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError("The set points must be numbers.") from None
        tracking = self.policy.tracking
        names = [self.policy.states[index] for index in tracking.set_points.states] if tracking else []
        if values.shape[-1] != len(names):
            takes = f"{len(names)} set point(s), for {', '.join(names)}" if names else "no set points"
            raise InputError(f"The policy takes {takes}, but was given {values.shape[-1]}.")
        if self._set_point_limiter is None:
            return values
        return self._set_point_limiter.within_range(values, self._set_point)

    # What the guard allows

    def _allowed_before_tracking(self) -> Array:
        """How far from the plan, or from the holding law's mean, the true mean of each state may be."""
        policy = self.policy
        step = min(self.steps, policy.horizon)
        drift = self._drift[step]
        if policy.tracking:
            return drift + policy.tracking.allowances.planned[step]
        if self.steps > policy.horizon and policy.hold and policy.hold.drift is not None:
            return np.maximum(drift, policy.hold.drift)
        return drift

    def _allowed_without_load(self, tracker: Tracker, allowances: Allowances) -> Array:
        """The sum of the allowances at rest, for moving set points, and for where the plan may have left the robot."""
        at_horizon = allowances.planned[-1] + self._max_deviation * self._planned_stds[-1]
        # It fades at the same pace as the square root of the motion.
        share_left = allowances.fading ** ((self.steps - self.policy.horizon) / 2)
        return allowances.settled + allowances.moving * np.sqrt(tracker.motion) + at_horizon * share_left

    def _count_loaded_steps(self, tracking: Tracking, tracker: Tracker, x: Array) -> None:
        """Count up while only the allowance for a load keeps the guard from tripping, and else down to zero."""
        mean, std = self.expected()
        excess = np.abs(x - mean) - self._allowed_without_load(tracker, tracking.allowances)
        would_trip = excess > self._max_deviation * std
        needs_allowance = would_trip[..., tracking.feedback.states].any(axis=-1, keepdims=True)
        self._loaded_steps = np.maximum(self._loaded_steps + np.where(needs_allowance, 1, -1), 0)
