"""Plots of what a tracking law does on the policy's own model."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dust_ros.arrays import Array
from dust_ros.policy import Law, Policy
from dust_ros.policy.model_robot import ModelRobot
from dust_ros.project import Project, Signal
from dust_ros.report.style import BAND, FAINT, PLAN, TARGET, Panels, draw_limits, draw_runs, label

RUNS = 12
"""Enough runs to show the spread, and few enough to see their mean through them."""
SHOWN_TIMES = 1.3
"""A response is drawn for this many times its stated time, so that one sees it stay settled."""
SHOWN_HORIZONS = 2
"""Where no time is stated, it is drawn for so many horizons."""
LEAST_STEPS = 30
"""Even a very quick response is drawn for so many steps."""
MOST_STEPS = 3000
"""A slower one is cut off, which bounds the time that a report takes."""
SHARE_BEFORE = 1 / 8
"""The plot begins this share of the response's length before the change."""
NOMINAL_LOAD = 0.1
"""Where no load is certified, one of this share of the reference's range of commands is drawn."""


class _Response(NamedTuple):
    """Runs around a change of the set points or the load.

    Attributes:
        times: ``(steps,)``, in seconds from the change.
        states: ``(steps, runs, n)``.
        commands: ``(steps, runs, m)``.
    """

    times: Array
    states: Array
    commands: Array


def plot_step_response(project: Project, policy: Policy) -> Panels:
    """Plot runs on the policy's model as the set points step from one end of their range to the other.

    Args:
        project: The signals and the task.
        policy: The policy.

    Returns:
        A figure for each state with a set point, and then for each input; none for a policy without set points.
    """
    figures = Panels()
    if policy.tracking is None or not len(policy.tracking.set_points.states):
        return figures
    set_points = policy.tracking.set_points
    low, high = set_points.range
    bounds = policy.certificate.tracking
    settling_time = bounds.settling_time if bounds else None
    times, states, commands = _Runs(project, policy).respond(settling_time, old_set_point=low, new_set_point=high)

    # The law follows the step no faster than each set point's max_rate, from time 0 on.
    steps_taken = np.maximum(times / policy.period + 1, 0)
    ramps = np.minimum(low + steps_taken[:, None] * set_points.max_step, high)
    for ramp, i in zip(ramps.T, set_points.states, strict=True):
        axes = _add_panel(figures, project.states[i], times, states[..., i], settling_time)
        _draw_set_point(axes, times, ramp, project.task.target.tolerances[i])
        draw_limits(axes, project.states[i].limits)
    for j, signal in enumerate(project.inputs):
        axes = _add_panel(figures, signal, times, commands[..., j], settling_time)
        draw_limits(axes, signal.limits)
    return figures


def plot_load_response(project: Project, policy: Policy) -> Panels:
    """Plot runs on the policy's model as the certified load comes on, on each input in turn.

    Args:
        project: The signals and the task.
        policy: The policy.

    Returns:
        Two figures for each input: the state with integral action that its load moves most, and then that input.
        There are none for a policy without tracking.
    """
    figures = Panels()
    if policy.tracking is None:
        return figures
    bounds = policy.certificate.tracking
    target = project.task.target
    integrated = policy.tracking.feedback.states
    for j, signal in enumerate(project.inputs):
        load = np.zeros(len(project.inputs))
        if bounds and bounds.load[j] and bounds.recovery_time:
            load[j] = -bounds.load[j]
            recovery_time = bounds.recovery_time
        else:
            load[j] = -NOMINAL_LOAD * np.ptp(policy.tracking.reference.command_range[:, j])
            recovery_time = None
        times, states, commands = _Runs(project, policy).respond(recovery_time, load=load)

        swings = np.ptp(states.mean(axis=1), axis=0) / target.tolerances
        i = integrated[swings[integrated].argmax()]
        title = f"under a load of {signal.amount(load[j], 2)} on {signal.name}"
        axes = _add_panel(figures, project.states[i], times, states[..., i], recovery_time, title)
        _draw_set_point(axes, times, np.full(len(times), target.mean[i]), target.tolerances[i])
        draw_limits(axes, project.states[i].limits)

        axes = _add_panel(figures, signal, times, commands[..., j], recovery_time, title)
        draw_limits(axes, signal.limits)
    return figures


class _Runs:
    """Seeded runs of the law on the policy's model, which have been through the plan."""

    def __init__(self, project: Project, policy: Policy) -> None:
        self._policy = policy
        self._law = Law(policy, project)
        self._rng = np.random.default_rng(0)
        self._robot = ModelRobot(policy, np.tile(policy.mean[0], (RUNS, 1)))
        self._advance(policy.horizon)

    def respond(
        self,
        stated_time: float | None,
        *,
        old_set_point: Array | None = None,
        new_set_point: Array | None = None,
        load: Array | float = 0.0,
    ) -> _Response:
        """Settle at the old set point, and then change to the new one and add the load. None keeps a set point."""
        policy = self._policy
        wanted = SHOWN_TIMES * stated_time / policy.period if stated_time else SHOWN_HORIZONS * policy.horizon
        steps = int(np.clip(wanted, LEAST_STEPS, MOST_STEPS))
        steps_before = int(SHARE_BEFORE * steps)

        self._advance(steps, old_set_point)
        states_before, commands_before = self._advance(steps_before)
        states, commands = self._advance(steps, new_set_point, load)
        return _Response(
            times=np.arange(-steps_before, steps) * policy.period,
            states=np.concatenate([states_before, states]),
            commands=np.concatenate([commands_before, commands]),
        )

    def _advance(self, steps: int, set_point: Array | None = None, load: Array | float = 0.0) -> tuple[Array, Array]:
        """Take so many more steps, and give their states ``(steps, runs, n)`` and commands ``(steps, runs, m)``."""
        states = []
        commands = []
        for _ in range(steps):
            states.append(self._robot.states)
            commands.append(np.asarray(self._law.step(states[-1], set_point)))
            self._robot.step(commands[-1] + load, self._rng.standard_normal(states[-1].shape))
        return np.array(states), np.array(commands)


def _add_panel(
    figures: Panels, signal: Signal, times: Array, runs: Array, stated_time: float | None, title: str = ""
) -> Axes:
    """Add a figure of one signal's runs ``(steps, runs)`` and their mean, with a dotted line at the stated time."""
    axes = figures.add("time (s)", label(signal), title)
    draw_runs(axes, times, runs)
    axes.plot(times, runs.mean(axis=1), color=PLAN, lw=1.8)
    if stated_time and stated_time <= times[-1]:
        axes.axvline(stated_time, color=FAINT, ls=":", lw=1.2)
    return axes


def _draw_set_point(axes: Axes, times: Array, set_point: Array, tolerance: float) -> None:
    axes.fill_between(times, set_point - tolerance, set_point + tolerance, color=TARGET, **BAND)
    axes.plot(times, set_point, color=TARGET, lw=1.0)
