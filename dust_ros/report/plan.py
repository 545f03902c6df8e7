"""Plots of what a policy intends."""

from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import SIGMAS, Array, ellipse, root, spread
from dust_ros.policy import Law, Policy
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode
from dust_ros.report.style import FAINT, PLAN, RECORDED, TARGET, Panels, draw_limits, label, pairs

_SIMULATED = 20


def plot_plan(project: Project, policy: Policy, runs: Sequence[Episode] = ()) -> Panels:
    """Each state and input over time with its band, limits and targets, under simulated and recorded runs."""
    figures = Panels()
    n, N = len(project.states), policy.horizon
    times, (states, inputs) = np.arange(N + 1) * policy.period, _simulated(project, policy)
    input_std = spread(policy.gains @ policy.covariance[:-1] @ policy.gains.swapaxes(1, 2))
    columns = [(policy.mean[:, i], spread(policy.covariance)[:, i], states[..., i]) for i in range(n)]
    columns += [(policy.feedforward[:, i], input_std[:, i], inputs[..., i]) for i in range(len(project.inputs))]
    for i, (signal, (mean, std, simulated)) in enumerate(zip(project.signals, columns, strict=True)):
        axes, t = figures.add("time (s)", label(signal)), times[: len(mean)]
        axes.fill_between(t, mean - SIGMAS * std, mean + SIGMAS * std, color=PLAN, alpha=0.15, lw=0)
        axes.plot(t, simulated, color=FAINT, lw=0.5, alpha=0.6)
        for run in runs:
            values = np.hstack([run.states, run.inputs])[: len(t), i]
            axes.plot(t[: len(values)], values, color=RECORDED, lw=0.9)
        axes.plot(t, mean, color=PLAN, lw=1.8)
        for goal in project.task.goals:
            if i in goal.aimed:
                reach = np.nan_to_num(SIGMAS * goal.stds[i])
                axes.errorbar(goal.step * policy.period, goal.mean[i], reach, color=TARGET, fmt="o", ms=4, capsize=4)
        draw_limits(axes, signal.limits)
    return figures


def plot_ellipses(project: Project, policy: Policy, runs: Sequence[Episode] = ()) -> Panels:
    """Pairs of states: the planned ellipses from the start to the target. Empty for a single state."""
    figures = Panels()
    states, target = _simulated(project, policy)[0], project.task.target
    for pair in map(list, pairs(len(project.states))):
        axes = figures.add(*(label(project.states[i]) for i in pair))
        axes.plot(states[..., pair[0]], states[..., pair[1]], color=FAINT, lw=0.5, alpha=0.6)
        for run in runs:
            axes.plot(*run.states[: policy.horizon + 1, pair].T, color=RECORDED, lw=0.9)
        axes.plot(*policy.mean[:, pair].T, color=PLAN, lw=1.8)
        for k in np.unique(np.linspace(0, policy.horizon, 7).round().astype(int)):
            axes.fill(
                *ellipse(policy.mean[k, pair], policy.covariance[k][np.ix_(pair, pair)]),
                color=PLAN,
                alpha=0.12,
            )
        axes.annotate("start", tuple(policy.mean[0, pair]), fontsize=8, xytext=(4, 4), textcoords="offset points")
        if set(pair) <= set(target.aimed) & set(target.bounded):
            at = np.searchsorted(target.bounded, pair)
            axes.plot(*ellipse(target.mean[pair], target.bound[np.ix_(at, at)]), color=TARGET, lw=1.6)
    return figures


def _simulated(project: Project, policy: Policy) -> tuple[Array, Array]:
    """Seeded runs of the law on the policy's own model: states ``(N + 1, runs, n)`` and inputs."""
    rng, law, n = np.random.default_rng(0), Law(policy, project), len(project.states)
    draws = rng.standard_normal((policy.horizon + 1, _SIMULATED, policy.mean.shape[1]))
    stacked, inputs = [policy.mean[0] + draws[0] @ root(policy.covariance[0]).T], []
    for noise in draws[1:] @ root(policy.model.noise).T:
        inputs.append(np.asarray(law.step(stacked[-1][:, :n])))
        stacked.append(
            policy.lags.advance(stacked[-1], inputs[-1], policy.predict(stacked[-1], inputs[-1]) + noise[:, :n])
        )
    return np.array(stacked)[..., :n], np.array(inputs)
