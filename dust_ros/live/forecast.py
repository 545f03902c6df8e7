"""Where the robot will be once a new plan is ready, if the law that runs now goes on until then.

This is a Monte Carlo simulation of the closed loop on the policy's own model, with antithetic draws. The mean and the
covariance of the runs at the step that is asked for, widened for what the model leaves out, are the new plan's start.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, spread, whole_turns
from dust_ros.live.safe import planned_sag
from dust_ros.policy import Law, Policy
from dust_ros.policy.law import LEAST_STD
from dust_ros.policy.model_robot import ModelRobot
from dust_ros.project import MovingStart, Project
from dust_ros.project.design_settings import MAX_LAGS
from dust_ros.system import Lags

RUNS = 64
"""More simulated runs give a better covariance, and make the goal wait longer."""
LARGEST_START = 64
"""The start is described as far back as so many values allow, and at least as far as the law looks."""
WIDENING = 1.3
"""The factor on the spread of the runs. The switch may come a little off their mean, and the model is not exact."""
MODEL_ERROR = 0.08
"""The start is also uncertain by this share of the way that the robot is forecast to go."""
LEAST_SPREAD = 0.1
"""And by this share of the spread that the target allows, however quiet the robot."""
LEAST_COMMAND_SPREAD = 0.003
"""Each past command is uncertain by this share of the range of the old plan's."""
DIAGONAL_SHARE = 0.01
"""Each present state's variance grows by this share, so that their covariance is positive definite."""
LEAST_VARIANCE = 1e-24
"""And by this much, for a state that has no variance at all."""
SAME_PLACE = 0.5
"""A plan may begin at any step at which the forecast is within so many standard deviations of its start."""
SAME_PAST = 3.0
"""And all else that the law remembers within so many. Behind a dead time, commands are still on their way."""
STEPS_BEYOND = 40
"""The forecast goes on for so many steps after the start that is asked for, to show whether the robot rests there."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """The start for a new plan, and the steps at which it holds.

    Attributes:
        start: Its commands are net of the load.
        suits: Whether the robot is forecast to be at that start, for each step from now.
    """

    start: MovingStart
    suits: Array

    def suits_at(self, step: int) -> bool:
        """Whether the start holds so many steps from now. A robot that has come to rest at it stays there."""
        return bool(self.suits[min(step, len(self.suits) - 1)])


class _History(NamedTuple):
    """The past steps, oldest first.

    Attributes:
        states: The readings ``(steps, n)``, with their angles on the law's turn.
        commands: ``(steps, m)``. The first command that is known stands in for those that are not.
        is_known: Which of them are known, ``(steps, 1)``.
    """

    states: Array
    commands: Array
    is_known: Array


class _Runs(NamedTuple):
    """The simulated runs, as stacked states.

    Attributes:
        at_the_start: Each run at the step that is asked for, ``(RUNS, size)``.
        means: Their mean at each step, ``(steps + STEPS_BEYOND, size)``.
    """

    at_the_start: Array
    means: Array


def forecast(project: Project, law: Law, past: Sequence[tuple[Array, Array]], steps: int, widening: float) -> Forecast:
    """Run the law on its own model, with the errors that the model has made lately.

    Args:
        project: The signals, and the task for the new plan.
        law: A copy of the law that runs. It is used up.
        past: The readings ``(n,)`` and commands ``(m,)`` up to the law's last step, oldest first.
        steps: How far ahead the start is to be, where 0 is the law's next step.
        widening: A further factor on the start's standard deviations.

    Returns:
        The start, and the steps at which the robot will be there.
    """
    policy = law.policy
    n = len(policy.states)
    m = len(policy.inputs)
    depth = min(max(LARGEST_START // (n + m) - 1, 1), MAX_LAGS)
    lags = policy.lags.covering(Lags(depth, depth))
    load = law.load  # before the simulation moves the law's integral

    history = _history(project, law, past)
    runs = _simulate(project, law, lags, history, steps)
    mean = runs.at_the_start.mean(axis=0)
    way = mean[:n] - history.states[-1]
    covariance = widening**2 * _start_covariance(project, policy, lags, runs, way)
    covariance[:n, :n] += np.diag(DIAGONAL_SHARE * np.diag(covariance)[:n] + LEAST_VARIANCE)

    distances = np.abs(runs.means - mean) / np.maximum(spread(covariance), LEAST_STD)
    is_at_the_place = (distances[:, : 2 * n] <= SAME_PLACE).all(axis=1)  # the last two readings, so at the speed too
    has_the_past = (distances[:, _law_columns(policy, lags)] <= SAME_PAST).all(axis=1)
    net_mean = mean - lags.at_rest(np.zeros(n), load)
    return Forecast(MovingStart.of(lags, n, net_mean, covariance), is_at_the_place & has_the_past)


def _history(project: Project, law: Law, past: Sequence[tuple[Array, Array]]) -> _History:
    states = np.array([state for state, _ in past])
    is_angle = [signal.angle for signal in project.states]
    states[-1] = law.unwrap(states[-1])
    for row in reversed(range(len(states) - 1)):
        states[row] -= whole_turns(states[row] - states[row + 1]) * is_angle

    commands = np.array([command for _, command in past])
    is_known = np.asarray(np.isfinite(commands).all(axis=1, keepdims=True))
    first_known = commands[is_known[:, 0]][0]
    return _History(states, np.where(is_known, commands, first_known), is_known)


def _law_columns(policy: Policy, lags: Lags) -> Array:
    """Where the policy's own stacked state lies in one with longer lags."""
    n = len(policy.states)
    m = len(policy.inputs)
    with_command = policy.lags.columns_in(lags, n, m)  # these count the present command, which comes first
    return with_command[m:] - m


def _simulate(project: Project, law: Law, lags: Lags, history: _History, steps: int) -> _Runs:
    policy = law.policy
    n = len(policy.states)
    rng = np.random.default_rng(0)
    bias = _recent_errors(policy, history, rng)

    padding = ((max(lags), 0), (0, 0))  # a short history repeats its first step
    past_states = np.pad(history.states, padding, mode="edge")
    past_commands = np.pad(history.commands, padding, mode="edge")
    robot = ModelRobot(policy, np.tile(lags.stack(past_states, past_commands)[-1], (RUNS, 1)), lags)
    command = np.tile(history.commands[-1], (RUNS, 1))
    resting_command = command if law.finished else None
    means = []
    for step in range(steps + STEPS_BEYOND):
        robot.step(command, _antithetic(rng, n), bias)
        state = robot.states
        means.append(robot.stacked.mean(axis=0))
        if step == steps:
            at_the_start = robot.stacked
        if law.finished and resting_command is None:
            resting_command = np.array([project.resting_command(row) for row in state])
            resting_command += planned_sag(project, policy, state[0])
        command = np.asarray(law.step(state) if resting_command is None else resting_command)
    return _Runs(at_the_start, np.array(means))


def _start_covariance(project: Project, policy: Policy, lags: Lags, runs: _Runs, way: Array) -> Array:
    """The covariance of the runs, with what the model leaves out. ``way`` is how far the robot goes, ``(n,)``."""
    target = project.task.target
    allowed_spread = np.nan_to_num(np.fmin(target.stds, target.tolerances))
    place_std = np.hypot(MODEL_ERROR * way, LEAST_SPREAD * allowed_spread)
    # That uncertainty is of where the robot is, so it shifts the whole past alike.
    shifts = np.array([lags.at_rest(row, np.zeros(len(policy.inputs))) for row in np.diag(place_std)])
    command_std = lags.at_rest(np.zeros(len(way)), LEAST_COMMAND_SPREAD * np.ptp(policy.feedforward, axis=0))
    return WIDENING**2 * np.cov(runs.at_the_start.T) + shifts.T @ shifts + np.diag(command_std**2)


def _recent_errors(policy: Policy, history: _History, rng: np.random.Generator) -> Array:
    """For each run ``(RUNS, n)``, a draw of the model's recent mean error, such as a load or friction leaves."""
    states = history.states
    commands = np.where(history.is_known, history.commands, np.nan)
    n = states.shape[1]
    first = max(policy.lags)
    stacked = policy.lags.stack(states[:-1], commands[:-1])
    errors = states[first + 1 :] - policy.predict(stacked, commands[first:-1])
    errors = errors[np.isfinite(errors).all(axis=1)]
    if len(errors) < 2:  # which a standard deviation needs
        return np.zeros((RUNS, n))
    return errors.mean(axis=0) + _antithetic(rng, n) * errors.std(axis=0, ddof=1) / np.sqrt(len(errors))


def _antithetic(rng: np.random.Generator, n: int) -> Array:
    """Standard normal draws ``(RUNS, n)`` in opposite pairs, so that they leave the mean alone."""
    half = rng.standard_normal((RUNS // 2, n))
    return np.vstack([half, -half])
