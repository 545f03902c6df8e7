"""How much the robot may change before a verified law no longer meets its task.

This is a sensitivity analysis, one change at a time: of the gain, of the delay, and by a constant load. Each change is
simulated on the model. Its effect is added to the spread and to the errors that the plausible robots have already.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import TINY, Array, spread
from dust_ros.policy import Robustness
from dust_ros.project import Waypoint
from dust_ros.verification.moments import Moments, control_variate_corrected
from dust_ros.verification.requirements import constraint_usage, constraints_of, mean_usage, spread_usage, task_scale
from dust_ros.verification.rollout import RUNS_PER_STATE, ActuatorChanges
from dust_ros.verification.settling import stays_settled
from dust_ros.verification.verify import FULL, Verification, Verifier

GAIN_CHANGES = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.5])
"""The fractions by which the gain is lowered and raised. Each costs a simulation, so they are few."""
DELAYS = np.array([1, 2, 3, 5])
"""The extra delays that are tried, in steps."""
LOAD_FRACTIONS = np.array([0.15, 0.4, 0.7, 0.95])
"""The loads that are tried, as fractions of the one at which a linear response would use up a tolerance."""
PROBE_LOAD = 0.05
"""The load that measures that response, in recorded spreads of the command. It is small, so the response is linear."""
MOST_LOAD = 2.0
"""No load is stated beyond so many recorded spreads of the command, where the model knows nothing."""
RUNS = 32
"""The runs under each change. A few will do, since they only show the difference from the unchanged model."""
DRAWN_RUNS = 512
"""The noise is drawn for so many runs, of which the first are used. That leaves enough for 128 states."""


def robustness(verifier: Verifier, result: Verification) -> Robustness:
    """The largest changes of the robot under which the task is still met, each on its own.

    The task here is the goals, the limits of the states, and staying settled. Commands are clipped.

    Args:
        verifier: Holds the task and the estimate.
        result: The verdict on a law that met its task.

    Returns:
        The range of the gain, the extra delay in steps, and the load on each input in the units of its command.
    """
    _, m = result.law.shape
    trial = _ChangeTrial(verifier, result)
    command_spreads = verifier.fitted.full_model.data.extent.std[:m]

    probes = [_Change(load=load) for load in np.diag(PROBE_LOAD * command_spreads)]
    changed = trial.simulate(_changes_of_gain_and_delay() + probes)
    gain, delay = _largest_gain_and_delay(trial.is_met(changed))

    probe_multiples = trial.multiples_left(changed)[-m:]
    linear_limits = command_spreads * np.minimum(PROBE_LOAD * probe_multiples, MOST_LOAD)
    return Robustness(gain, delay, load=_tolerated_loads(trial, linear_limits))


def tolerated_gain_and_delay(verifier: Verifier, result: Verification) -> tuple[tuple[float, float], int]:
    """The ``gain`` and the ``delay`` of :func:`robustness`, without the time that its loads take."""
    trial = _ChangeTrial(verifier, result)
    return _largest_gain_and_delay(trial.is_met(trial.simulate(_changes_of_gain_and_delay())))


def _changes_of_gain_and_delay() -> list["_Change"]:
    gains = [_Change(gain=1 + sign * change) for sign in (-1, 1) for change in GAIN_CHANGES]
    return gains + [_Change(delay=delay) for delay in DELAYS]


def _largest_gain_and_delay(is_met: Array) -> tuple[tuple[float, float], int]:
    """From whether the task is met unchanged, and then under each of those changes."""
    group_ends = np.cumsum([1, len(GAIN_CHANGES), len(GAIN_CHANGES), len(DELAYS)])
    _, met_if_weaker, met_if_stronger, met_if_later, _ = np.split(is_met, group_ends)
    gain = (1 - _largest_met(GAIN_CHANGES, met_if_weaker), 1 + _largest_met(GAIN_CHANGES, met_if_stronger))
    return gain, int(_largest_met(DELAYS, met_if_later))


class _Change(NamedTuple):
    """One changed robot, which obeys ``gain u_(k - delay) + load``."""

    gain: float = 1.0
    delay: int = 0
    load: Array | float = 0.0


class _MeanError(NamedTuple):
    """How far the covered robots' means lie to one side of the model's.

    Attributes:
        state: ``(T + 1, n)``.
        constraint: ``(T + 1, L)``.
    """

    state: Array
    constraint: Array


class _ChangeTrial:
    """Simulates changes on the model, and judges them with the covered robots' widest spread and furthest means."""

    def __init__(self, verifier: Verifier, result: Verification) -> None:
        self._result = result
        horizon = result.law.horizon
        is_held = result.holds and verifier.project.tracking is None
        self._steps = result.moments.steps if is_held else horizon
        law = result.law.unrolled(self._steps - horizon)
        self._rollout = verifier.rollout(law, verifier.robots(0, FULL.seed), DRAWN_RUNS, FULL.seed)

        covered = result.moments.of_robots(result.covered, self._steps)
        self._widest = _model_with_widest_spread(covered)
        self._mean_errors = [
            _MeanError(
                state=furthest(covered.mean, axis=0) - covered.mean[0],
                constraint=furthest(covered.constraint_mean, axis=0) - covered.constraint_mean[0],
            )
            for furthest in (np.min, np.max)
        ]

    def simulate(self, changes: list[_Change]) -> Moments:
        """The moments of the unchanged model, followed by those under each change."""
        n, m = self._result.law.shape
        changes = [_Change(), *changes]
        actuators = ActuatorChanges(
            gain=np.array([change.gain for change in changes]),
            delay=np.array([change.delay for change in changes]),
            load=np.array([np.broadcast_to(change.load, m) for change in changes]),
        )
        the_model = np.zeros(len(changes), dtype=int)
        sampled = self._rollout.moments(the_model, max(RUNS, RUNS_PER_STATE * n), actuators)
        return control_variate_corrected(sampled, self._widest, task_scale(self._result.project))

    def is_met(self, changed: Moments) -> Array:
        """For each changed robot, whether the task is met at both ends of the plausible robots' errors."""
        project = self._result.project
        margin = self._result.margin
        horizon = self._result.law.horizon
        constraints = constraints_of(project)
        on_states = [not constraint.on_commands for constraint in constraints]

        met = np.ones(len(changed.mean), dtype=bool)
        for error in self._mean_errors:
            shifted = dataclasses.replace(
                changed, mean=changed.mean + error.state, constraint_mean=changed.constraint_mean + error.constraint
            )
            for goal, at in self._goals():
                met &= mean_usage(shifted, goal, at, margin).max(axis=1) <= 1
            if any(on_states):
                usage = constraint_usage(shifted, constraints, range(self._steps), project.design.limit_risk, margin)
                met &= (usage[:, on_states] <= 1).all(axis=1)
        for goal, at in self._goals():
            met &= spread_usage(changed, goal, at) <= 1
        if self._steps > horizon:
            met &= stays_settled(changed, horizon, task_scale(project))
        return met

    def multiples_left(self, changed: Moments) -> Array:
        """For each changed robot, how many times its shift of the mean fits into what is left of the tolerances."""
        multiples = np.full(len(changed.mean), np.inf)
        for goal, at in self._goals():
            unchanged = changed.mean[0, at]
            distances = [np.abs(unchanged + error.state[at] - goal.mean) for error in self._mean_errors]
            used = np.max(distances, axis=0) + self._result.margin.mean * spread(changed.covariance[0, at])
            left = np.maximum(goal.tolerances - used, 0.0)
            shifts = np.maximum(np.abs(changed.mean[:, at] - unchanged), TINY)
            fits = (left / shifts)[..., goal.aimed]
            multiples = np.minimum(multiples, fits.min(axis=(1, 2), initial=np.inf))
        return multiples

    def _goals(self) -> list[tuple[Waypoint, slice]]:
        """Each goal with its step. The target is asked of the last step of holding too, if the law keeps it."""
        goals = self._result.project.task.goals
        asked = [(goal, goal.step) for goal in goals]
        if self._result.usage_with_holding <= 1:
            asked.append((goals[-1], self._steps))
        return [(goal, slice(step, step + 1)) for goal, step in asked]


def _model_with_widest_spread(robots: Moments) -> Moments:
    """The first robot's moments, with each standard deviation scaled up to the largest among the robots."""
    growth = spread(robots.covariance).max(axis=0) / np.maximum(spread(robots.covariance[0]), TINY)
    return Moments(
        mean=robots.mean[:1],
        covariance=robots.covariance[:1] * growth[:, :, None] * growth[:, None],
        constraint_mean=robots.constraint_mean[:1],
        constraint_std=robots.constraint_std.max(axis=0, keepdims=True),
    )


def _tolerated_loads(trial: _ChangeTrial, linear_limits: Array) -> Array:
    """For each input, the largest of ``LOAD_FRACTIONS`` of its limit ``(m,)`` that is tolerated with both signs."""
    changes = []
    for load in np.diag(linear_limits):
        for fraction in LOAD_FRACTIONS:
            changes += [_Change(load=-fraction * load), _Change(load=fraction * load)]
    met = trial.is_met(trial.simulate(changes))[1:]
    by_sign = met.reshape(len(linear_limits), len(LOAD_FRACTIONS), 2)
    met_with_both_signs = by_sign[..., 0] & by_sign[..., 1]
    return linear_limits * np.array([_largest_met(LOAD_FRACTIONS, row) for row in met_with_both_signs])


def _largest_met(sizes: Array, met: Array) -> float:
    """The last of some growing sizes before the first that is not met; 0 if the smallest is not."""
    largest = 0.0
    for size, is_met in zip(sizes, met, strict=True):
        if not is_met:
            break
        largest = float(size)
    return largest
