"""The controller's guard against a frozen sensor.

This is fault detection by a model's residuals. While a reading stands still, the policy's model makes the one-step
errors ``e_k``. Friction could explain each of them up to a size ``h``. The rest adds up to the distance ``d`` at which
the model's robot would be from that reading::

    d_(k+1) = A d_k + e_k - clip(e_k, -h, h)

A reading is frozen once its ``d`` is several counts of its sensor.
"""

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
LOAD_SHARE = 0.5
"""The true load may differ from that mean by this share of it, since the mean lags behind a load that has just come."""
LOAD_SIGMAS = 2
"""And by so many standard deviations of a step's noise, since it is a mean of few steps."""
KINK_LEVELS = 2
"""A clip acts at rest if its argument there is within so many times the level at which it saturates."""
SMOOTH_STOP = 1e-6
"""A reading whose last change was this share of its size has settled, as only one without noise can."""


class ModelGuard(FrozenGuard):
    """For the controller: runs the policy's model on from where a reading stopped.

    Args:
        project: The signals, the period and the limits.
        standstills: One for each state, which the node keeps up to date at every tick.
        policy: The policy that runs.
    """

    def __init__(self, project: Project, standstills: list[Standstill], policy: Policy) -> None:
        super().__init__(project, standstills)
        n = len(project.states)
        self._policy = policy
        self._limits = project.input_limits
        self._noise_std = spread(policy.model.noise)[:n]
        self._friction = _errors_that_friction_explains(policy, self._noise_std)
        self._history_length = max(policy.lags) + 2  # a stacked state, and the reading that follows it
        self._history: deque[tuple[Array, Array]] = deque(maxlen=self._history_length)
        self._distances = np.zeros(len(policy.model.A))
        self._loads = np.zeros(n)  # the model's mean error while each reading was still live
        self._resting_errors = np.zeros(n)  # what of each error says nothing of the present standstill
        self._steps_at_a_limit = 0

    def _overdue(self, state: Array, command: Array) -> set[int]:
        self._history.append((state, command))
        still_steps = [min(standstill.steps, self._steps - 1) for standstill in self._standstills]  # in this run
        if self._policy.tracking and self._steps > 1 and min(still_steps) <= 1:
            is_live = np.array(still_steps) <= 1
            self._loads += LOAD_FILTER * (self._last_errors() - self._loads) * is_live
        if max(still_steps) <= SETTLING_STEPS:
            self._distances[:] = 0.0
            self._steps_at_a_limit = 0
            return set()
        return self._wound_up(command, still_steps) or self._moved_by_the_model(state, still_steps)

    def _wound_up(self, command: Array, still_steps: list[int]) -> set[int]:
        """The states with integral action, if they all stand still while a command stays at its limit.

        This needs no model, so it also holds for a sensor whose counts have never been seen.
        """
        tracking = self._policy.tracking
        if tracking is None:
            return set()
        is_still = all(still_steps[index] > SETTLING_STEPS for index in tracking.feedback.states)
        is_at_a_limit = (command == self._limits).any()
        self._steps_at_a_limit = self._steps_at_a_limit + 1 if is_still and is_at_a_limit else 0
        if self._steps_at_a_limit < self._least_steps:
            return set()
        return set(tracking.feedback.states.tolist())

    def _moved_by_the_model(self, state: Array, still_steps: list[int]) -> set[int]:
        """Advance the distances ``d`` by a step, and give the still states whose distance is too large."""
        errors = self._last_errors()
        for index, steps in enumerate(still_steps):
            if steps == SETTLING_STEPS + 1:
                self._resting_errors[index] = self._resting_error(index, state[index], errors[index])
        errors -= self._resting_errors

        n = len(state)
        is_still = np.array(still_steps) > SETTLING_STEPS
        self._distances = self._policy.model.A @ self._distances
        self._distances[:n] += errors - np.clip(errors, -self._friction, self._friction)
        self._distances[:n] *= is_still
        still = np.flatnonzero(is_still).tolist()
        return {index for index in still if abs(self._distances[index]) > self._allowed_distance(index)}

    def _resting_error(self, index: int, reading: float, error: float) -> float:
        """The part of the error at the beginning of a standstill that a healthy robot would show too."""
        has_settled = self._standstills[index].last_change < SMOOTH_STOP * (abs(reading) + self._friction[index])
        if has_settled:  # so the error is the model's own
            return error
        if self._policy.tracking is None:
            return 0.0
        load = self._loads[index]  # which integral action balances
        margin = LOAD_SHARE * abs(load) + LOAD_SIGMAS * self._noise_std[index]
        return float(np.clip(error, load - margin, load + margin))

    def _last_errors(self) -> Array:
        """The prediction for the present step, less its reading, ``(n,)``."""
        missing = self._history_length - len(self._history)
        history = [self._history[0]] * missing + list(self._history)
        states = np.array([state for state, _ in history])
        commands = np.array([command for _, command in history])
        is_angle = [signal.angle for signal in self._project.states]
        final_mean = self._policy.mean[-1, : len(is_angle)]
        states = states - whole_turns(states - final_mean) * is_angle
        stacked = self._policy.lags.stack(states[:-1], commands[:-1])[0]
        return self._policy.predict(stacked, commands[-2]) - states[-1]

    def _allowed_distance(self, index: int) -> float:
        standstill = self._standstills[index]
        if standstill.changes < LEAST_STEPS:  # too few to know its counts, so judge it as any distance from the plan
            final_std = float(spread(self._policy.covariance[-1])[index])
            return self._project.control.max_deviation * final_std * COUNTS
        return COUNTS * max(standstill.resolution, self._noise_std[index], self._friction[index])


def _errors_that_friction_explains(policy: Policy, noise_std: Array) -> Array:
    """The sizes ``h``, ``(n,)``: what the model may have missed, and what its kinks at rest add."""
    final_std = spread(policy.covariance[-1])[: len(noise_std)]
    unseen = np.maximum(UNSEEN_FRICTION * noise_std, LEAST_ERROR * final_std)
    if not policy.terms:
        return unseen
    levels = []
    for index, term in enumerate(policy.terms.terms):
        is_friction = _is_a_kink_at_rest(term, policy)
        if policy.tracking and policy.terms.saturates(index):
            is_friction = False  # or a speed limit would blind the guard, and an integral wind up behind it
        levels.append(term.factors[0].level if is_friction else 0.0)
    return unseen + BREAKAWAY * np.abs(policy.terms.weights) @ levels


def _is_a_kink_at_rest(term: Term, policy: Policy) -> bool:
    """Whether a term is a clip with its steep part where the robot ends: friction, play or a dead band."""
    factor = term.factors[0]
    stacked = policy.hold.mean if policy.hold else policy.mean[-1]
    command = policy.hold.feedforward if policy.hold else policy.feedforward[-1]
    history = history_of(np.r_[command, stacked], policy.lags, len(policy.states), len(policy.inputs))
    return factor.function == "clip" and bool(abs(factor.argument(history)) < KINK_LEVELS * factor.level)
