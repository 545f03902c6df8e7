"""Plots of what a tracking law does on the policy's own model."""

import numpy as np
from matplotlib.axes import Axes

from dust_ros.arrays import Array, root
from dust_ros.policy import Law, Policy
from dust_ros.project import Project, Signal
from dust_ros.report.style import FAINT, PLAN, TARGET, Panels, draw_limits, label

RUNS = 12
SHOWN = 1.3
"""A response is drawn for this many times its stated time."""
LEAST_STEPS = 30
MOST_STEPS = 3000
NOMINAL_LOAD = 0.1
"""Where no load is certified, one of this share of the reference's range of commands is drawn."""


def plot_step_response(project: Project, policy: Policy) -> Panels:
    """Each state with a set point, and each input, as the set points step from one end of their range to the other.

    Args:
        project: The signals and the task.
        policy: The policy.

    Returns:
        The figures; none for a policy without set points.
    """
    figures = Panels()
    if policy.tracking is None or not len(policy.tracking.set_points.states):
        return figures
    set_points = policy.tracking.set_points
    low, high = set_points.range
    stated = policy.certificate.tracking.settling_time if policy.certificate.tracking else None
    steps = _steps(policy, stated)
    runs = _Runs(project, policy)
    runs.go(low, steps)
    times, states, commands = runs.response(high, steps)
    ramp = np.minimum(low + np.maximum(times / policy.period + 1, 0)[:, None] * set_points.max_step, high)
    for number, index in enumerate(set_points.states):
        axes = _panel(figures, project.states[index], times, states[..., index], stated)
        _draw_aim(axes, times, ramp[:, number], project.task.target.tolerances[index])
        draw_limits(axes, project.states[index].limits)
    for index, signal in enumerate(project.inputs):
        draw_limits(_panel(figures, signal, times, commands[..., index], stated), signal.limits)
    return figures


def plot_load_response(project: Project, policy: Policy) -> Panels:
    """For the stated load on each input: that input, and the state with integral action that it moves most.

    Args:
        project: The signals and the task.
        policy: The policy.

    Returns:
        The figures; none for a policy without tracking.
    """
    figures = Panels()
    if policy.tracking is None:
        return figures
    bounds = policy.certificate.tracking
    target = project.task.target
    held = policy.tracking.feedback.states
    for index, signal in enumerate(project.inputs):
        stated = bounds.recovery_time if bounds and bounds.load[index] else None
        size = NOMINAL_LOAD * np.ptp(policy.tracking.reference.command_range[:, index])
        size = bounds.load[index] if bounds and stated else size
        runs = _Runs(project, policy)
        runs.go(None, _steps(policy, stated))
        load = -size * np.eye(len(project.inputs))[index]
        times, states, commands = runs.response(None, _steps(policy, stated), load)
        moved = held[(np.ptp(states.mean(axis=1), axis=0) / target.tolerances)[held].argmax()]
        axes = _panel(figures, project.states[moved], times, states[..., moved], stated)
        _draw_aim(axes, times, np.full(len(times), target.mean[moved]), target.tolerances[moved])
        draw_limits(axes, project.states[moved].limits)
        axes.set_title(f"under a load of {signal.amount(-size, 2)}".replace("$", r"\$"), fontsize=8.5, pad=2)
        draw_limits(_panel(figures, signal, times, commands[..., index], stated), signal.limits)
    return figures


class _Runs:
    """Seeded runs of the law on the policy's model, which have been through the plan."""

    def __init__(self, project: Project, policy: Policy) -> None:
        self._policy = policy
        self._law = Law(policy, project)
        self._rng = np.random.default_rng(0)
        self._n = len(policy.states)
        self._noise = root(policy.model.noise[: self._n, : self._n])
        self._stacked = np.tile(policy.mean[0], (RUNS, 1))
        self.go(None, policy.horizon)

    def go(self, set_point: Array | None, steps: int, load: Array | float = 0.0) -> tuple[Array, Array]:
        """The states ``(steps, runs, n)`` and the commands of so many more steps."""
        states = []
        commands = []
        for _ in range(steps):
            states.append(self._stacked[:, : self._n])
            commands.append(np.asarray(self._law.step(states[-1], set_point)))
            noise = self._rng.standard_normal((RUNS, self._n)) @ self._noise.T
            following = self._policy.predict(self._stacked, commands[-1] + load) + noise
            self._stacked = self._policy.lags.advance(self._stacked, commands[-1] + load, following)
        return np.array(states), np.array(commands)

    def response(self, set_point: Array | None, steps: int, load: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """The times, states and commands from a little before a change, which is at time 0."""
        lead = steps // 8
        before = self.go(None, lead)
        after = self.go(set_point, steps, load)
        states, commands = map(np.concatenate, zip(before, after, strict=True))
        return np.arange(-lead, steps) * self._policy.period, states, commands


def _steps(policy: Policy, stated: float | None) -> int:
    steps = SHOWN * stated / policy.period if stated else 2 * policy.horizon
    return int(np.clip(steps, LEAST_STEPS, MOST_STEPS))


def _panel(figures: Panels, signal: Signal, times: Array, runs: Array, stated: float | None) -> Axes:
    axes = figures.add("time (s)", label(signal))
    axes.plot(times, runs, color=FAINT, lw=0.5, alpha=0.6)
    axes.plot(times, runs.mean(axis=1), color=PLAN, lw=1.8)
    if stated and stated <= times[-1]:
        axes.axvline(stated, color=FAINT, ls=":", lw=1.2)
    return axes


def _draw_aim(axes: Axes, times: Array, aim: Array, tolerance: float) -> None:
    axes.fill_between(times, aim - tolerance, aim + tolerance, color=TARGET, alpha=0.15, lw=0)
    axes.plot(times, aim, color=TARGET, lw=1.0)
