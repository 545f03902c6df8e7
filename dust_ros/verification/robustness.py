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
from dust_ros.verification.requirements import (
    constraint_usage,
    constraints_of,
    mean_usage,
    only_violations,
    spread_usage,
    task_scale,
)
from dust_ros.verification.robot_runs import RUNS_PER_STATE, Cases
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


class Change(NamedTuple):
    """One changed robot, which obeys ``gain u_(k - delay) + load``."""

    gain: float = 1.0
    delay: int = 0
    load: Array | float = 0.0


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

    probes = [Change(load=load) for load in np.diag(PROBE_LOAD * command_spreads)]
    gains = [Change(gain=1 + sign * change) for sign in (-1, 1) for change in GAIN_CHANGES]
    changed = trial.simulate([*gains, *(Change(delay=delay) for delay in DELAYS), *probes])
    group_ends = np.cumsum([1, len(GAIN_CHANGES), len(GAIN_CHANGES), len(DELAYS)])
    _, met_if_weaker, met_if_stronger, met_if_later, _ = np.split(trial.usage(changed) <= 1, group_ends)
    gain = (1 - _largest_met(GAIN_CHANGES, met_if_weaker), 1 + _largest_met(GAIN_CHANGES, met_if_stronger))
    delay = int(_largest_met(DELAYS, met_if_later))

    probe_multiples = trial.multiples_left(changed)[-m:]
    linear_limits = command_spreads * np.minimum(PROBE_LOAD * probe_multiples, MOST_LOAD)
    return Robustness(gain, delay, load=_tolerated_loads(trial, linear_limits))


def usage_under(changes: list[Change], verifier: Verifier, result: Verification) -> Array:
    """A law's usage of its task under each of some changes, as :func:`robustness` judges it."""
    trial = _ChangeTrial(verifier, result)
    return trial.usage(trial.simulate(changes))[1:]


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
        self._runs = max(RUNS, RUNS_PER_STATE * law.shape[0])
        self._rollout = verifier.rollout(law, verifier.robots(0, FULL.seed), self._runs, FULL.seed)

        covered = result.moments.of_robots(result.covered, self._steps)
        self._widest = _model_with_widest_spread(covered)
        self._mean_errors = [
            _MeanError(
                state=furthest(covered.mean, axis=0) - covered.mean[0],
                constraint=furthest(covered.constraint_mean, axis=0) - covered.constraint_mean[0],
            )
            for furthest in (np.min, np.max)
        ]

    def simulate(self, changes: list[Change]) -> Moments:
        """The moments of the unchanged model, followed by those under each change."""
        _, m = self._result.law.shape
        changes = [Change(), *changes]
        the_model = np.zeros(len(changes), dtype=int)
        gains, delays, loads = zip(*changes, strict=True)
        cases = Cases.of(the_model, self._runs, gains=gains, delays=delays)
        sampled = self._rollout.moments(cases, np.array([np.broadcast_to(load, m) for load in loads]))
        return control_variate_corrected(sampled, self._widest, task_scale(self._result.project))

    def usage(self, changed: Moments) -> Array:
        """Each changed robot's usage of the task, at the worse end of the plausible robots' errors."""
        project = self._result.project
        margin = self._result.margin
        horizon = self._result.law.horizon
        constraints = constraints_of(project)
        on_states = [not constraint.on_commands for constraint in constraints]

        usages = [spread_usage(changed, goal, at) for goal, at in self._goals()]
        for error in self._mean_errors:
            shifted = dataclasses.replace(
                changed, mean=changed.mean + error.state, constraint_mean=changed.constraint_mean + error.constraint
            )
            usages += [mean_usage(shifted, goal, at, margin).max(axis=1) for goal, at in self._goals()]
            if any(on_states):
                usage = constraint_usage(shifted, constraints, range(self._steps), project.design.limit_risk, margin)
                usages.append(only_violations(usage[:, on_states]).max(axis=1))
        if self._steps > horizon:
            usages.append(np.where(stays_settled(changed, horizon, task_scale(project)), 0.0, np.inf))
        return np.max(usages, axis=0)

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
            changes += [Change(load=-fraction * load), Change(load=fraction * load)]
    met = trial.usage(trial.simulate(changes))[1:] <= 1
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
