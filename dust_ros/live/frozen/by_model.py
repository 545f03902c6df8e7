"""The controller's guard against a frozen sensor."""

from collections import deque

import numpy as np

from dust_ros.arrays import Array, spread, whole_turns
from dust_ros.live.frozen.standstill import LEAST_STEPS, FrozenGuard, Standstill
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.terms import Term, history_of

SETTLING_STEPS = 4
"""The model's errors in the first steps of a standstill are those of the stop itself."""
UNSEEN_FRICTION = 0.5
"""Friction of up to this many standard deviations of a step's noise may have escaped the model."""
BREAKAWAY = 2.5
"""A robot may stay stuck under this many times what the model's kinks add, since breaking away takes more."""
LEAST_ERROR = 0.01
"""No error of a step counts that is below this share of the final spread, however exact the model."""
COUNTS = 6.0
"""The model must have moved the reading by this many counts of its sensor, and as many deviations of the noise."""
LOAD_FILTER = 0.25
"""The weight of each step in the mean error that shows a load. A reading stands still only some steps after one."""
SMOOTH_STOP = 1e-6
"""A reading whose last change was this share of its size has settled, as only one without noise can."""


class ModelGuard(FrozenGuard):
    """For the controller: runs the policy's model on from where a reading stopped.

    With the one-step errors ``e`` of the still reading, less what friction can hold, the model's robot is at
    ``d_(k+1) = A d_k + e_k`` from that reading.
    """

    def __init__(self, project: Project, standstills: list[Standstill], policy: Policy) -> None:
        super().__init__(project, standstills)
        n = len(project.states)
        self._policy = policy
        self._noise = spread(policy.model.noise)[:n]
        self._held = np.maximum(UNSEEN_FRICTION * self._noise, LEAST_ERROR * spread(policy.covariance[-1])[:n])
        if policy.terms:
            levels = [t.factors[0].level * _is_a_kink_at_rest(t, policy) for t in policy.terms.terms]
            if policy.tracking:  # an integral would wind up to the limits behind a guard that a speed limit has blinded
                levels = [level * (not policy.terms.saturates(index)) for index, level in enumerate(levels)]
            self._held += BREAKAWAY * np.abs(policy.terms.weights) @ levels
        self._history: deque[tuple[Array, Array]] = deque(maxlen=max(policy.lags) + 2)
        self._distances = np.zeros(len(policy.model.A))
        self._resting_errors = np.zeros(n)
        self._limits = project.input_limits
        self._steps_at_a_limit = 0
        self._loads = np.zeros(n)  # the model's mean error while each reading was still live

    def _overdue(self, state: Array, command: Array) -> set[int]:
        self._history.append((state, command))
        steps = [min(standstill.steps, self._steps - 1) for standstill in self._standstills]
        if self._policy.tracking and self._steps > 1 and min(steps) <= 1:
            self._loads += LOAD_FILTER * (self._last_errors() - self._loads) * (np.array(steps) <= 1)
        if max(steps) <= SETTLING_STEPS:
            self._distances[:] = 0.0
            self._steps_at_a_limit = 0
            return set()
        if wound_up := self._wound_up(command, steps):
            return wound_up
        still = np.array(steps) > SETTLING_STEPS
        errors = self._last_errors()
        for index, standstill in enumerate(self._standstills):
            if steps[index] == SETTLING_STEPS + 1:  # where a robot has truly settled, its error is the model's own
                has_settled = standstill.last_change < SMOOTH_STOP * (abs(state[index]) + self._held[index])
                self._resting_errors[index] = errors[index] if has_settled else self._load(index, errors[index])
        errors -= self._resting_errors
        n = len(state)
        self._distances = self._policy.model.A @ self._distances
        self._distances[:n] += errors - np.clip(errors, -self._held, self._held)
        self._distances[:n] *= still
        return {index for index in np.flatnonzero(still).tolist() if abs(self._distances[index]) > self._allowed(index)}

    def _wound_up(self, command: Array, steps: list[int]) -> set[int]:
        """The states with integral action, if they all stand still while a command stays at its limit.

        This needs no model, so it also holds for a sensor whose counts have never been seen.
        """
        if (tracking := self._policy.tracking) is None:
            return set()
        is_still = all(steps[index] > SETTLING_STEPS for index in tracking.feedback.states)
        is_at_a_limit = (command == self._limits).any()
        self._steps_at_a_limit = self._steps_at_a_limit + 1 if is_still and is_at_a_limit else 0
        return set(tracking.feedback.states.tolist()) if self._steps_at_a_limit >= self._least_steps else set()

    def _load(self, index: int, error: float) -> float:
        """The part of an error that a load explains: under integral action, about what the live reading showed."""
        if self._policy.tracking is None:
            return 0.0
        seen = self._loads[index]
        doubt = abs(seen) / 2 + 2 * self._noise[index]
        return float(np.clip(error, seen - doubt, seen + doubt))

    def _last_errors(self) -> Array:
        """The prediction for the present step, less its reading."""
        history = [self._history[0]] * ((self._history.maxlen or 0) - len(self._history)) + list(self._history)
        states, commands = (np.array(part) for part in zip(*history, strict=True))
        angles = [signal.angle for signal in self._project.states]
        states = states - whole_turns(states - self._policy.mean[-1, : len(angles)]) * angles
        stacked = self._policy.lags.stack(states[:-1], commands[:-1])[0]
        return self._policy.predict(stacked, commands[-2]) - states[-1]

    def _allowed(self, index: int) -> float:
        standstill = self._standstills[index]
        if standstill.changes < LEAST_STEPS:  # too few to know its counts, so judge it as any distance from the plan
            return self._project.control.max_deviation * float(spread(self._policy.covariance[-1])[index]) * COUNTS
        return COUNTS * max(standstill.resolution, self._noise[index], self._held[index])


def _is_a_kink_at_rest(term: Term, policy: Policy) -> bool:
    """Whether a term is a clip with its steep part where the robot ends: friction, play or a dead band."""
    factor = term.factors[0]
    stacked = policy.hold.mean if policy.hold else policy.mean[-1]
    command = policy.hold.feedforward if policy.hold else policy.feedforward[-1]
    history = history_of(np.r_[command, stacked], policy.lags, len(policy.states), len(policy.inputs))
    return factor.function == "clip" and bool(abs(factor.argument(history)) < 2 * factor.level)
