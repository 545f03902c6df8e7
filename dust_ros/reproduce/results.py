"""Turns the study's results into tables and figures."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dust_ros.arrays import Array, ellipse
from dust_ros.paper.bounds import general_radius, loose_radius, tight_radius
from dust_ros.report.style import PLAN, TARGET
from dust_ros.reproduce.study import Study
from dust_ros.reproduce.trials import (
    ALPHAS,
    CLOSED_LOOP_DESIGNS,
    DESIGNS,
    LENGTHS,
    NOISE_STDS,
    PLANT,
    PROJECT,
    RHOS,
    TrueMoments,
)

RISKS = (0.1, 0.2, 0.3, 0.4, 0.5)
"""The columns of the paper's Table 1."""
LOOSE_LENGTHS = (10, 100, 1000)
"""The lengths of recording for which that table gives the loose radius."""
BOXES = (0.5, 0.4, 0.3, 0.2, 0.1, 0.05)
"""The columns of its Table 2: half-widths of the final box."""
DRAWN_STEPS = (0, 1, 2, 3, 4, -1)
"""A closed loop gets an ellipse at its first steps, where it moves most, and at its last."""
DRAWN_TRIALS = 8
"""The final ellipses of so many trials are drawn. More would hide one another."""


def tables(study: Study) -> str:
    """Write out the paper's three tables and two more.

    Args:
        study: The results.

    Returns:
        The tables as Markdown.
    """
    makers = (_radii_table, _mean_table, _covariance_table, _true_plant_table, _estimators_table)
    return "\n".join(make(study) for make in makers)


def write_figures(study: Study, folder: Path) -> None:
    """Draw the study's four figures. Ellipses are at three standard deviations, and green is the target.

    Args:
        study: The results.
        folder: Where the PNG files go. It must exist.
    """
    figures = {
        "closed-loop.png": _closed_loop_figure(study.closed_loops, only_the_end=False),
        "terminal.png": _closed_loop_figure(study.closed_loops, only_the_end=True),
        "ellipses.png": _ellipses_figure(study.final_covariances),
        "estimators.png": _estimators_figure(study.estimator_errors),
    }
    for name, figure in figures.items():
        figure.savefig(folder / name, dpi=100)


def _radii_table(study: Study) -> str:
    regressors = sum(PLANT.B.shape)
    rows = {
        "sampled quantile": np.quantile(study.noise_errors, 1 - np.array(RISKS)),
        "tight, 8 degrees of freedom": [tight_radius(PLANT.noise, regressors, risk) for risk in RISKS],
        "tight, 6 as printed": [general_radius(PLANT.noise, risk, dof=6) for risk in RISKS],
    }
    for samples in LOOSE_LENGTHS:
        rows[f"loose, T = {samples}"] = [loose_radius(PLANT.noise, samples, risk) for risk in RISKS]
    return _table("Table 1: radii", ["risk", *RISKS], rows.items(), ".3f")


def _mean_table(study: Study) -> str:
    is_feasible = study.least_boxes[..., None] <= BOXES
    rows = zip(ALPHAS, 100 * is_feasible.mean(axis=0), strict=True)
    return _table("Table 2: percent feasible, R-DD-MS", ["alpha / box", *BOXES], rows, ".0f")


def _covariance_table(study: Study) -> str:
    is_feasible = np.isfinite(study.final_covariances[..., 0, 0])
    rows = zip(RHOS, 100 * is_feasible.mean(axis=0), strict=True)
    return _table("Table 3: percent feasible, R-DD-CS", ["rho / noise std", *NOISE_STDS], rows, ".0f")


def _true_plant_table(study: Study) -> str:
    met = (study.spread_met == 1).mean(axis=0)
    refused = np.isnan(study.spread_met).mean(axis=0)
    rows = {}
    for i, design in enumerate(DESIGNS):
        rows[design] = [f"{met[i, j]:.0%} met, {refused[i, j]:.0%} refused" for j in range(len(LENGTHS))]
    return _table("The target spread on the true plant", ["T", *LENGTHS], rows.items())


def _estimators_table(study: Study) -> str:
    rows = [(name, [errors.mean()]) for name, errors in study.estimator_errors.items()]
    return _table("Noise estimators", ["", "mean squared error"], rows, ".3f")


def _table(
    title: str, header: Sequence[object], rows: Iterable[tuple[object, Iterable[object]]], cell_format: str = ""
) -> str:
    """Write a titled Markdown table. Each row is a name and its cells."""
    lines = [[str(cell) for cell in header], ["---"] * len(header)]
    for name, cells in rows:
        lines.append([str(name), *(format(cell, cell_format) for cell in cells)])
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _closed_loop_figure(loops: list[dict[str, TrueMoments]], *, only_the_end: bool) -> Figure:
    """Draw a panel for each design, with the true means and ellipses of each recording."""
    figure = Figure(figsize=(14, 4), layout="constrained")
    panels = figure.subplots(1, len(CLOSED_LOOP_DESIGNS), sharex=True, sharey=True)
    steps = (-1,) if only_the_end else DRAWN_STEPS
    for axes, name in zip(panels, CLOSED_LOOP_DESIGNS, strict=True):
        feasible = [loop[name] for loop in loops if name in loop]
        for means, covariances in feasible:
            path = means[-1:] if only_the_end else means
            axes.plot(*path.T, ".-", color=PLAN, lw=0.6, ms=3)
            for k in steps:
                axes.plot(*ellipse(means[k], covariances[k]), color=PLAN, lw=0.5, alpha=0.6)
        _draw_target(axes)
        axes.set(title=f"{name} ({len(feasible)} of {len(loops)} feasible)", xlabel="x1", ylabel="x2")
    return figure


def _ellipses_figure(final_covariances: Array) -> Figure:
    """Draw a panel for each noise level, with the true final ellipses of R-DD-CS in a colour for each radius."""
    figure = Figure(figsize=(14, 4), layout="constrained")
    centre = PROJECT.task.target.mean
    for j, axes in enumerate(figure.subplots(1, len(NOISE_STDS), sharex=True, sharey=True)):
        for i, rho in enumerate(RHOS):
            colour = f"C{i + 3}"  # skips matplotlib's green, which is too like the target's
            feasible = [final for final in final_covariances[:DRAWN_TRIALS, i, j] if np.isfinite(final).all()]
            for index, covariance in enumerate(feasible):
                label = f"rho = {rho}" if index == 0 else None
                axes.plot(*ellipse(centre, covariance), color=colour, lw=0.6, label=label)
        _draw_target(axes)
        axes.set(title=f"noise std {NOISE_STDS[j]}", xlabel="x1", ylabel="x2")
        axes.legend(fontsize=7, loc="center")
    return figure


def _estimators_figure(errors_by_estimator: dict[str, Array]) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="squared error of the noise realisation", ylabel="recordings", xscale="log")
    for name, errors in errors_by_estimator.items():
        edges = np.geomspace(errors.min(), errors.max(), 30)
        axes.hist(errors, edges.tolist(), alpha=0.6, label=name)
    axes.legend()
    return figure


def _draw_target(axes: Axes) -> None:
    target = PROJECT.task.target
    axes.plot(*ellipse(target.mean, target.bound), color=TARGET, lw=2, label="target")
