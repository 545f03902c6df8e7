"""The demo's two pictures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from dust_ros.arrays import Array
from dust_ros.policy import Policy
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode
from dust_ros.report import plot_ellipses
from dust_ros.report.style import FAINT, PLAN, RECORDED, TARGET


def plot_runs(project: Project, policy: Policy, runs: Sequence[Episode], finals: Array) -> Figure:
    """Plot the runs over the plan's ellipses, with their final states.

    Args:
        project: The demo's project, with two states.
        policy: The policy that ran.
        runs: Its runs.
        finals: The final state of each, ``(runs, 2)``.

    Returns:
        The figure.
    """
    figure = plot_ellipses(project, policy, runs)[0]
    figure.set_size_inches(7, 4.6)
    figure.subplots_adjust(left=0.1, bottom=0.11)
    axes = figure.axes[0]
    axes.plot(*finals.T, "o", color="black", ms=3.5, label="final states")
    title = f"{len(finals)} runs (orange), runs on the model (grey), and the plan (blue) and target (green) at 3 std"
    axes.set_title(title, fontsize=9)
    axes.legend(loc="upper left", frameon=False)
    return figure


def plot_goal_and_load(project: Project, run: Episode, goal: Sequence[float], loaded_at: int) -> Figure:
    """Plot the states and the commands of the run to the goal.

    Args:
        project: The demo's project, with two states and two inputs.
        run: The run.
        goal: Its target mean.
        loaded_at: The step at which the load came.

    Returns:
        The figure.
    """
    figure = Figure(figsize=(7, 4.6), layout="constrained")
    states, commands = figure.subplots(2, sharex=True)
    times = np.arange(len(run) - 1) * project.period  # the last row has the safe command
    for index, colour in enumerate((RECORDED, PLAN)):
        tolerance = project.task.target.tolerances[index]
        states.axhspan(goal[index] - tolerance, goal[index] + tolerance, color=TARGET, alpha=0.15, lw=0)
        states.plot(times, run.states[:-1, index], color=colour, label=project.state_names[index])
        commands.plot(times, run.inputs[:-1, index], color=colour, label=project.input_names[index])
    states.set(ylabel="position (m)")
    states.set_title("To a goal (green), and then a load from the dotted line on", fontsize=10)
    commands.set(xlabel="time (s)", ylabel="command (N)")
    for axes in (states, commands):
        axes.axvline(loaded_at * project.period, color=FAINT, ls=":")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure
