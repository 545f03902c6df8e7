"""Where the robot will be once a new plan is ready, if the law that runs now goes on until then."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, root, spread, whole_turns
from dust_ros.policy import Law
from dust_ros.project import MovingStart, Project
from dust_ros.project.design_settings import MAX_LAGS
from dust_ros.system import Lags

RUNS = 64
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


def forecast(project: Project, law: Law, past: Sequence[tuple[Array, Array]], steps: int, doubt: float) -> Forecast:
    """Run the law on its own model, with the errors that the model has made lately.

    Args:
        project: The signals.
        law: A copy of the law that runs. It is used up.
        past: The readings and commands up to the law's last step, oldest first.
        steps: How far ahead the start is to be, where 0 is the law's next step.
        doubt: A further factor on the start's spread.
    """
    policy = law.policy
    n = len(policy.states)
    m = len(policy.inputs)
    depth = min(max(LARGEST_START // (n + m) - 1, 1), MAX_LAGS)
    lags = policy.lags.covering(Lags(depth, depth))
    load = law.load
    states, commands = _history(project, law, past)
    known: Array = np.asarray(np.isfinite(commands).all(axis=1))
    commands = np.where(known[:, None], commands, commands[known][0])

    rng = np.random.default_rng(0)
    noise = root(policy.model.noise[:n, :n])
    bias = _recent_errors(law, states, np.where(known[:, None], commands, np.nan), rng)
    padded = (np.pad(part, ((max(lags), 0), (0, 0)), mode="edge") for part in (states, commands))
    stacked = np.tile(lags.stack(*padded)[-1], (RUNS, 1))
    command = np.tile(commands[-1], (RUNS, 1))
    own = policy.lags.columns_in(lags, n, m)[m:] - m
    resting = None
    means = []
    for step in range(steps + STEPS_BEYOND):
        state = policy.predict(stacked[:, own], command) + bias + _antithetic(rng, n) @ noise.T
        stacked = lags.advance(stacked, command, state)
        means.append(stacked.mean(axis=0))
        if step == steps:
            at_the_start = stacked
        if law.finished and resting is None:
            resting = np.array([project.resting_command(row) for row in state])
        command = np.asarray(law.step(state) if resting is None else resting)

    mean = at_the_start.mean(axis=0)
    allowed = np.nan_to_num(np.fmin(project.task.target.stds, project.task.target.tolerances))
    unsure = np.hypot(MODEL_ERROR * (mean[:n] - states[-1]), LEAST_SPREAD * allowed)
    # That doubt is of where the robot is, so it shifts the whole past alike.
    shifts = np.array([lags.at_rest(row, np.zeros(m)) for row in np.diag(unsure)])
    covariance = WIDENING**2 * np.cov(at_the_start.T) + shifts.T @ shifts
    of_commands = lags.at_rest(np.zeros(n), LEAST_COMMAND_SPREAD * np.ptp(policy.feedforward, axis=0))
    covariance = doubt**2 * (covariance + np.diag(of_commands**2))
    covariance[:n, :n] += np.diag(0.01 * np.diag(covariance)[:n] + 1e-24)  # so that it is definite
    distances = np.abs(np.array(means) - mean) / np.maximum(spread(covariance), 1e-100)
    suits = (distances[:, : 2 * n] <= SAME_PLACE).all(axis=1) & (distances[:, own] <= SAME_PAST).all(axis=1)
    return Forecast(MovingStart.of(lags, n, mean - lags.at_rest(np.zeros(n), load), covariance), suits)


def _history(project: Project, law: Law, past: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The past readings, with their angles on the law's turn, and the past commands."""
    states, commands = (np.array(part) for part in zip(*past, strict=True))
    angles = [signal.angle for signal in project.states]
    states[-1] = law.unwrap(states[-1])
    for row in reversed(range(len(states) - 1)):
        states[row] -= whole_turns(states[row] - states[row + 1]) * angles
    return states, commands


def _recent_errors(law: Law, states: Array, commands: Array, rng: np.random.Generator) -> Array:
    """For each run, the model's mean error of the last steps, as a load or friction leaves it, and its own error."""
    policy = law.policy
    first = max(policy.lags)
    stacked = policy.lags.stack(states[:-1], commands[:-1])
    errors = states[first + 1 :] - policy.predict(stacked, commands[first:-1])
    errors = errors[np.isfinite(errors).all(axis=1)]
    if len(errors) < 2:
        return np.zeros((RUNS, states.shape[1]))
    return errors.mean(axis=0) + _antithetic(rng, states.shape[1]) * errors.std(axis=0, ddof=1) / np.sqrt(len(errors))


def _antithetic(rng: np.random.Generator, n: int) -> Array:
    """Standard normal draws ``(RUNS, n)`` in opposite pairs, so that they leave the mean alone."""
    half = rng.standard_normal((RUNS // 2, n))
    return np.vstack([half, -half])
