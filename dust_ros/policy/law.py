"""Runs a policy step by step. The controller node, replay and simulation all use this one law."""

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array, spread, whole_turns
from dust_ros.errors import InputError
from dust_ros.policy.policy import Policy
from dust_ros.project import Project


class Law:
    """One run of a policy from step 0.

    With a project, commands are clipped to its limits and rates, and its angles are unwrapped. ``past_states`` and
    ``past_inputs`` are the samples before the start, oldest first. Where they are missing or too few, past
    states equal the oldest one known and past inputs are those of the policy's start.

    :meth:`step` also takes a batch of states ``(runs, n)``, to simulate many runs at once.
    """

    def __init__(
        self,
        policy: Policy,
        project: Project | None = None,
        *,
        past_states: ArrayLike = (),
        past_inputs: ArrayLike = (),
    ) -> None:
        n, m = len(policy.states), len(policy.inputs)
        if project is not None:
            policy.require_fit(project)
        self.policy = policy
        self.steps = 0
        """How many commands have been computed."""
        self.saturated = np.zeros(m, dtype=bool)
        """Which inputs of the last command were clipped."""
        self._limits = project.input_limits if project else np.array([[-np.inf], [np.inf]])
        self._most_step = project.input_steps if project and np.isfinite(project.input_steps).any() else None
        self._project = project
        self._angles = np.flatnonzero([state.angle for state in project.states] if project else [])
        self._past_states = np.reshape(np.asarray(past_states, dtype=float), (-1, n))
        self._past_inputs = np.reshape(np.asarray(past_inputs, dtype=float), (-1, m))
        self._spreads = spread(policy.covariance)[:, :n]
        self._last: tuple[Array, Array] | None = None  # the stacked state and the command of the last step

    @property
    def holding(self) -> bool:
        """Whether the next command comes from the holding law."""
        return self.steps >= self.policy.horizon and self.policy.hold is not None

    @property
    def finished(self) -> bool:
        """Whether the horizon has passed with no holding law to take over."""
        return self.steps >= self.policy.horizon and self.policy.hold is None

    def step(self, state: ArrayLike) -> Array | None:
        """The command for the state measured now, or None once the law has finished."""
        stage = self.policy.stage(self.steps)
        if stage is None:
            return None
        gain, feedforward, mean = stage
        x = self.unwrap(state)
        stacked = self._first(x) if self._last is None else self.policy.lags.advance(*self._last, x)
        wanted = feedforward + (stacked - mean) @ gain.T
        if not np.isfinite(wanted).all():
            raise InputError(f"The state at step {self.steps} is not finite, so there is no command for it.")
        command = wanted
        if self._most_step is not None:
            previous = self._command_before() if self._last is None else self._last[1]
            command = np.minimum(np.maximum(command, previous - self._most_step), previous + self._most_step)
        command = np.minimum(np.maximum(command, self._limits[0]), self._limits[1])
        self.saturated = command != wanted
        self._last = stacked, command.copy()
        self.steps += 1
        return command

    def expected(self) -> tuple[Array, Array]:
        """The planned mean and standard deviation of the state that the next :meth:`step` will be given."""
        policy, n = self.policy, len(self.policy.states)
        step = min(self.steps, policy.horizon)
        if policy.hold is None or self.steps <= policy.horizon:
            return policy.mean[step, :n], self._spreads[step]
        settled = 0.0 if policy.hold.covariance is None else spread(policy.hold.covariance)[:n]
        return policy.hold.mean[:n], np.maximum(self._spreads[step], settled)

    def distance(self, state: ArrayLike) -> Array:
        """Per state, the planned standard deviations between it and the nearest mean that the plan allows."""
        mean, std = self.expected()
        drift = self.policy.certificate.drift
        allowed = 0.0 if drift is None else drift[min(self.steps, self.policy.horizon)]
        if self.steps > self.policy.horizon and self.policy.hold and self.policy.hold.drift is not None:
            allowed = np.maximum(allowed, self.policy.hold.drift)
        return np.maximum(np.abs(self.unwrap(state) - mean) - allowed, 0.0) / np.maximum(std, 1e-100)

    def unwrap(self, state: ArrayLike) -> Array:
        """The state with each angle on the turn nearest its last value, or at first nearest the plan."""
        x, n = np.array(state, dtype=float, ndmin=1), len(self.policy.states)
        if x.shape[-1] != n:
            raise InputError(f"The policy needs {n} states ({', '.join(self.policy.states)}), not {x.shape[-1]}.")
        return self._near(x, self.policy.mean[0] if self._last is None else self._last[0])

    def _near(self, x: Array, reference: Array) -> Array:
        if len(self._angles):
            x[..., self._angles] -= whole_turns(x[..., self._angles] - reference[..., self._angles])
        return x

    def _command_before(self) -> Array:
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
