"""The table and the picture with which the demo ends."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle

from dust_ros.arrays import Array
from dust_ros.files import write_atomically
from dust_ros.policy import Policy
from dust_ros.project import Project

BLUE, ORANGE, GREEN, GREY = "#2a6fbb", "#e07b24", "#2e8b57", "#77808a"
SIGMAS = 3


def table(project: Project, paths: Sequence[Array]) -> str:
    """The final states of the runs beside the target."""
    target, finals = project.task.target, np.array([path[-1] for path in paths])
    rows = [("state", "target mean", f"mean of {len(paths)} runs", "target std", f"std of {len(paths)} runs")]
    rows += [
        (
            f"{state.name} ({state.unit})",
            f"{target.mean[i]:.3f} +/- {target.tolerances[i]:.3f}",
            f"{finals[:, i].mean():.3f}",
            f"<= {target.stds[i]:.3f}",
            f"{finals[:, i].std(ddof=1):.3f}",
        )
        for i, state in enumerate(project.states)
    ]
    return "\n".join(f"  {row[0]:<10}" + "".join(f"{cell:>18}" for cell in row[1:]) for row in rows)


def draw(project: Project, policy: Policy, paths: Sequence[Array], file: Path) -> None:
    """Each run's path and final state in the plane, over the plan and the target."""
    figure = Figure(figsize=(8.6, 5.2), layout="constrained")
    axes, target = figure.subplots(), project.task.target
    means, covariances = policy.mean[:, :2], policy.covariance[:, :2, :2]
    start = _ellipse(means[0], covariances[0], color=GREY, alpha=0.15, lw=0, label=f"Start, {SIGMAS} std")
    goal = _ellipse(target.mean, target.bound, fc=GREEN + "22", ec=GREEN, lw=2, label=f"Target, {SIGMAS} std")
    corner, size = tuple(target.mean - target.tolerances), 2 * target.tolerances
    box = Rectangle(corner, *size, fill=False, ec=GREEN, ls=":", label="Tolerance of the mean")
    for patch in (start, goal, box):
        axes.add_patch(patch)
    tracks = [axes.plot(*path.T, color=BLUE, alpha=0.45, lw=0.9)[0] for path in paths]
    tracks[0].set_label("Live runs")
    axes.plot(*means.T, color="#222222", lw=1.4, ls="--", label="Planned mean")
    starts, finals = (np.transpose([path[end] for path in paths]) for end in (0, -1))
    axes.scatter(starts[0], starts[1], s=22, fc="white", ec=BLUE, zorder=3)
    axes.scatter(finals[0], finals[1], s=42, fc=ORANGE, ec="white", zorder=4, label="Final states")
    across, up = (f"{state.name} ({state.unit})" for state in project.states)
    axes.set(xlabel=across, ylabel=up)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title(f"A boat in waves, steered from a short recording: {len(paths)} runs", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    write_atomically(file, picture.getvalue())


def _ellipse(mean: Array, covariance: Array, **style: Any) -> Ellipse:
    variances, directions = np.linalg.eigh(covariance)
    width, height = 2 * SIGMAS * np.sqrt(variances)
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    return Ellipse((mean[0], mean[1]), width, height, angle=angle, **style)
