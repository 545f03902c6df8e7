"""Runs a policy step by step. The controller node, replay and simulation all use this one law."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array, batched, spread, whole_turns
from dust_ros.errors import InputError
from dust_ros.policy.limiter import Limiter
from dust_ros.policy.policy import Policy
from dust_ros.policy.tracker import Tracker
from dust_ros.policy.tracking import Allowances
from dust_ros.project import Project
from dust_ros.project.live_settings import ControlSettings

LEAST_STD = 1e-100
"""Stands for a planned spread of zero, so that a distance can be divided by it."""


class Law:
    """One run of a policy from step 0.

    :meth:`step` also takes a batch of states ``(runs, n)``, to simulate many runs at once.

    Args:
        policy: The policy.
        project: With it, commands are clipped to its limits and rates, and its angles are unwrapped.
        past_states: The samples before the start, oldest first. Missing ones equal the oldest one known.
        past_inputs: The commands before the start. Missing ones are those of the policy's start.
        load: The :attr:`load` of the law that this one takes over from. It is added to the plan's commands.

    Attributes:
        policy: The policy.
        steps: How many commands have been computed.
        saturated: Which inputs of the last command were clipped.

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
        self._project = project
        self._limiter = Limiter(project)
        self._angles = np.flatnonzero([state.angle for state in project.states] if project else [])
        self._past_states = np.reshape(np.asarray(past_states, dtype=float), (-1, n))
        self._past_inputs = np.reshape(np.asarray(past_inputs, dtype=float), (-1, m))
        self._spreads = spread(policy.covariance)[:, :n]
        self._last: tuple[Array, Array] | None = None  # the stacked state and the command of the last step

        self._load = np.zeros(m) + np.asarray(load, dtype=float)
        self._load_stack = policy.lags.at_rest(np.zeros(n), self._load) if self._load.any() else None
        self._set_point = policy.tracking.set_points.target if policy.tracking else np.zeros(0)
        self._tracker: Tracker | None = None
        self._is_integrated = np.isin(np.arange(n), policy.tracking.feedback.states if policy.tracking else [])
        self._strain = np.zeros(1)  # for how long the robot has needed the allowance for a load
        self._max_deviation = (project.control if project else ControlSettings()).max_deviation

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
        """Per input, the command that balances the load on the robot, as far as integral action has shown one."""
        if self._tracker is None or self.policy.tracking is None:
            return self._load
        estimate = self._tracker.load
        return np.where(np.abs(estimate) > self.policy.tracking.allowances.least_load, estimate, 0.0)

    def step(self, state: ArrayLike, set_point: ArrayLike | None = None) -> Array | None:
        """Compute the next command.

        Args:
            state: The state measured now, ``(n,)``.
            set_point: A value for each entry of ``tracking.set_points``. None keeps the last ones, at first the task's
                target, and so does an entry that is not finite. They are clipped to their range and rate, and act
                from the horizon on.

        Returns:
            The command ``(m,)``, or None once the law has finished.

        Raises:
            InputError: If the state is not finite, or if it or the set points have the wrong length.
        """
        if self.finished:
            return None
        x = self.unwrap(state)
        if not np.isfinite(x).all():
            raise InputError(f"The state at step {self.steps} is not finite, so there is no command for it.")
        if set_point is not None:
            self._set_point = self._accepted(set_point)
        if self._last is None:
            stacked = self._first(x)
        else:
            stacked = self.policy.lags.advance(batched(self._last[0], x), batched(self._last[1], x), x)
        tracks = self.policy.tracking is not None and self.steps >= self.policy.horizon
        wanted = self._tracking_command(stacked) if tracks else self._affine_command(stacked)
        if not np.isfinite(wanted).all():
            raise InputError(f"The state at step {self.steps} is not finite, so there is no command for it.")

        command = self._limiter.clip(wanted, self.command_before() if self._last is None else self._last[1])
        if self._tracker:
            self._tracker.advance(wanted, command)
        self.saturated = command != wanted
        self._last = stacked, command.copy()
        self.steps += 1
        return command

    def copy(self) -> "Law":
        """A law that goes on from this step on its own, for one run or for a batch."""
        twin = copy.copy(self)
        twin._tracker = self._tracker and self._tracker.copy()
        return twin

    def expected(self) -> tuple[Array, Array]:
        """The planned mean and standard deviation of the state that the next :meth:`step` will be given."""
        policy = self.policy
        n = len(policy.states)
        step = min(self.steps, policy.horizon)
        if self._tracker and policy.tracking:
            allowances = policy.tracking.allowances
            low, high = allowances.reference_range
            return np.minimum(np.maximum(self._tracker.reference.state, low), high), allowances.std
        if policy.hold is None or self.steps <= policy.horizon:
            return policy.mean[step, :n], self._spreads[step]
        settled = 0.0 if policy.hold.covariance is None else spread(policy.hold.covariance)[:n]
        return policy.hold.mean[:n], np.maximum(self._spreads[step], settled)

    def distance(self, state: ArrayLike) -> Array:
        """Per state, the planned standard deviations between it and the nearest mean that the policy allows.

        A policy with tracking also allows for set points that have moved lately, and for a load.
        """
        mean, std = self.expected()
        return np.maximum(np.abs(self.unwrap(state) - mean) - self._allowed_drift(), 0.0) / np.maximum(std, LEAST_STD)

    def unwrap(self, state: ArrayLike) -> Array:
        """The state with each angle on the turn nearest its last value, or at first nearest the plan."""
        x = np.array(state, dtype=float, ndmin=1)
        n = len(self.policy.states)
        if x.shape[-1] != n:
            raise InputError(f"The policy needs {n} states ({', '.join(self.policy.states)}), not {x.shape[-1]}.")
        return self._near(x, self.policy.mean[0] if self._last is None else self._last[0])

    def command_before(self) -> Array:
        """The command in force at the start: the last one known, else the policy's, else the project's."""
        policy = self.policy
        if len(self._past_inputs):
            return self._past_inputs[-1]
        if policy.lags.inputs or self._project is None:
            return policy.mean[0, len(policy.states) * (policy.lags.states + 1) :][: len(policy.inputs)]
        start = self._project.task.initial
        if start is None or start.input is None:
            return self._project.resting_command(policy.mean[0])
        return start.input

    def _affine_command(self, stacked: Array) -> Array:
        """``u = feedforward + gain (s - mean)``, on commands that are taken net of the load."""
        stage = self.policy.stage(self.steps)
        assert stage is not None
        gain, feedforward, mean = stage
        if self._load_stack is None:
            return feedforward + (stacked - mean) @ gain.T
        return feedforward + self._load + (stacked - self._load_stack - mean) @ gain.T

    def _tracking_command(self, stacked: Array) -> Array:
        tracking = self.policy.tracking
        assert tracking is not None
        x = stacked[..., : len(self.policy.states)]
        if self._tracker is None:
            self._tracker = Tracker(tracking, self.policy.lags, stacked, self._load)
        else:
            mean, std = self.expected()
            beyond = np.abs(x - mean) - self._unloaded_drift(self._tracker, tracking.allowances)
            is_strained = (beyond > self._max_deviation * std)[..., tracking.feedback.states].any(
                axis=-1, keepdims=True
            )
            self._strain = np.maximum(self._strain + np.where(is_strained, 1, -1), 0)
        return self._tracker.command(x, self._set_point)

    def _allowed_drift(self) -> Array | float:
        """How far from the expected state the true mean may be."""
        policy = self.policy
        step = min(self.steps, policy.horizon)
        planned = 0.0 if policy.certificate.drift is None else policy.certificate.drift[step]
        if policy.tracking is None:
            held = policy.hold.drift if policy.hold and self.steps > policy.horizon else None
            return planned if held is None else np.maximum(planned, held)
        allowances = policy.tracking.allowances
        if self._tracker is None:
            return planned + allowances.planned[step]
        # Integral action removes a load, so a state that has it and stays away for longer is not merely loaded.
        for_a_load = allowances.loaded * np.where(self._is_integrated, self._strain <= allowances.patience, True)
        return self._unloaded_drift(self._tracker, allowances) + for_a_load

    def _unloaded_drift(self, tracker: Tracker, allowances: Allowances) -> Array:
        """The allowances at rest, for moving set points, and for where the plan may have left the robot."""
        arrival = allowances.planned[-1] + self._max_deviation * self._spreads[-1]
        faded = allowances.fading ** ((self.steps - self.policy.horizon) / 2)
        return allowances.settled + allowances.moving * np.sqrt(tracker.motion) + arrival * faded

    def _accepted(self, set_point: ArrayLike) -> Array:
        """The set points within their range, with the last ones in place of those that are not finite."""
        try:
            values = np.array(set_point, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError("The set points must be numbers.") from None
        tracking = self.policy.tracking
        names = [self.policy.states[index] for index in tracking.set_points.states] if tracking else []
        if values.shape[-1] != len(names):
            takes = f"{len(names)} set point(s), for {', '.join(names)}" if names else "no set points"
            raise InputError(f"The policy takes {takes}, but was given {values.shape[-1]}.")
        if tracking is None:
            return values
        is_known = np.isfinite(values)
        values = np.where(is_known, values, 0.0)
        low, high = tracking.set_points.range
        # An angle that was wrapped into +/- pi belongs on the turn of its range.
        is_wrapped = np.isin(tracking.set_points.states, self._angles) & (np.abs(values) <= np.pi)
        values -= whole_turns(values - (low + high) / 2) * (is_wrapped & ((values < low) | (values > high)))
        # The target may lie outside the range, and the robot must still be able to return to it.
        clipped = np.where(values == tracking.set_points.target, values, np.minimum(np.maximum(values, low), high))
        return np.where(is_known, clipped, self._set_point)

    def _near(self, x: Array, reference: Array) -> Array:
        if len(self._angles):
            x[..., self._angles] -= whole_turns(x[..., self._angles] - reference[..., self._angles])
        return x

    def _first(self, x: Array) -> Array:
        """The stacked state at step 0."""
        lags, batch = self.policy.lags, x.shape[:-1]
        states = [x]
        for past in self._past_states[::-1][: lags.states]:
            states.append(self._near(np.broadcast_to(past, x.shape).copy(), states[-1]))
        states += [states[-1]] * (lags.states + 1 - len(states))
        inputs = self.policy.mean[0, x.shape[-1] * (lags.states + 1) :].copy()
        known = self._past_inputs[::-1][: lags.inputs].ravel()
        inputs[: len(known)] = known
        return np.concatenate([*states, np.broadcast_to(inputs, (*batch, len(inputs)))], axis=-1)
