"""Plots of what a policy intends."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from dust_ros.arrays import SIGMAS, Array, ellipse, root, spread
from dust_ros.policy import Law, Policy
from dust_ros.policy.model_robot import ModelRobot
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode
from dust_ros.report.style import BAND, PLAN, RECORDED, TARGET, Panels, draw_limits, draw_runs, label, state_pairs

SIMULATED_RUNS = 20
"""Enough runs to show the spread, and few enough to see the plan through them."""
ELLIPSES = 7
"""How many steps, from the first to the last, get an ellipse. More would merge into one blot."""


def plot_plan(project: Project, policy: Policy, runs: Sequence[Episode] = ()) -> Panels:
    """Plot each signal over time: its planned mean and band, its limits and targets, and runs on the policy's model.

    Args:
        project: The signals and the task.
        policy: The policy.
        runs: Recorded runs to lay over the plan, each from the policy's step 0.

    Returns:
        A figure for each state, and then for each input. Bands reach three standard deviations.
    """
    figures = Panels()
    states, commands = _simulate_runs(project, policy)

    state_stds = spread(policy.covariance)
    for i, state in enumerate(project.states):
        axes = figures.add("time (s)", label(state))
        recorded = [run.states[:, i] for run in runs]
        _draw_signal(axes, policy.period, policy.mean[:, i], state_stds[:, i], states[..., i], recorded)
        _draw_goals(axes, project, i)
        draw_limits(axes, state.limits)

    command_stds = spread(policy.gains @ policy.covariance[:-1] @ policy.gains.swapaxes(1, 2))
    for j, signal in enumerate(project.inputs):
        axes = figures.add("time (s)", label(signal))
        recorded = [run.inputs[:, j] for run in runs]
        _draw_signal(axes, policy.period, policy.feedforward[:, j], command_stds[:, j], commands[..., j], recorded)
        draw_limits(axes, signal.limits)
    return figures


def plot_ellipses(project: Project, policy: Policy, runs: Sequence[Episode] = ()) -> Panels:
    """Plot states against each other: the planned path and its ellipses, from the start to the target.

    Args:
        project: The signals and the task.
        policy: The policy.
        runs: Recorded runs to lay over the plan, each from the policy's step 0.

    Returns:
        A figure for each pair of up to three states, or else enough pairs to show every state; none for a single
        state. A dot marks the start, and ellipses reach three standard deviations.
    """
    figures = Panels()
    states, _ = _simulate_runs(project, policy)
    target = project.task.target
    steps = np.unique(np.linspace(0, policy.horizon, ELLIPSES).round().astype(int))
    for i, j in state_pairs(len(project.states)):
        pair = [i, j]
        axes = figures.add(label(project.states[i]), label(project.states[j]))
        draw_runs(axes, states[..., i], states[..., j])
        for run in runs:
            axes.plot(*run.states[: policy.horizon + 1, pair].T, color=RECORDED, lw=0.9)
        axes.plot(*policy.mean[:, pair].T, color=PLAN, lw=1.8)
        for k in steps:
            outline = ellipse(policy.mean[k, pair], policy.covariance[k][np.ix_(pair, pair)])
            axes.fill(*outline, color=PLAN, alpha=0.12)
        axes.plot(*policy.mean[0, pair], "o", color=PLAN, ms=4, label="start")
        if all(index in target.aimed and index in target.bounded for index in pair):
            rows = np.searchsorted(target.bounded, pair)  # the bound has rows only for the bounded states
            axes.plot(*ellipse(target.mean[pair], target.bound[np.ix_(rows, rows)]), color=TARGET, lw=1.6)
    return figures


def _draw_signal(axes: Axes, period: float, mean: Array, std: Array, simulated: Array, recorded: list[Array]) -> None:
    """Draw one signal's plan ``(steps,)`` over simulated runs ``(steps, runs)`` and recorded ones of any length."""
    times = np.arange(len(mean)) * period
    axes.fill_between(times, mean - SIGMAS * std, mean + SIGMAS * std, color=PLAN, **BAND)
    draw_runs(axes, times, simulated)
    for values in recorded:
        steps = min(len(values), len(times))
        axes.plot(times[:steps], values[:steps], color=RECORDED, lw=0.9)
    axes.plot(times, mean, color=PLAN, lw=1.8)


def _draw_goals(axes: Axes, project: Project, state: int) -> None:
    """Mark the target and the waypoints of one state, with a bar for the spread that each allows."""
    for goal in project.task.goals:
        if state in goal.aimed:
            reach = np.nan_to_num(SIGMAS * goal.stds[state])
            axes.errorbar(goal.step * project.period, goal.mean[state], reach, color=TARGET, fmt="o", ms=4, capsize=4)


def _simulate_runs(project: Project, policy: Policy) -> tuple[Array, Array]:
    """Run the law on the policy's own model, always with the same seed.

    Returns:
        The states ``(N + 1, runs, n)`` and the commands ``(N, runs, m)``.
    """
    n = len(project.states)
    law = Law(policy, project)
    draws = np.random.default_rng(0).standard_normal((policy.horizon + 1, SIMULATED_RUNS, policy.mean.shape[1]))
    robot = ModelRobot(policy, policy.mean[0] + draws[0] @ root(policy.covariance[0]).T)
    states = [robot.states]
    commands = []
    for of_the_step in draws[1:, :, :n]:
        commands.append(np.asarray(law.step(robot.states)))
        robot.step(commands[-1], of_the_step)
        states.append(robot.states)
    return np.array(states), np.array(commands)
