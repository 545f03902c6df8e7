"""Turns the trials' results into tables and figures."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dust_ros.arrays import Array
from dust_ros.paper.bounds import general_radius, loose_radius, tight_radius
from dust_ros.report.plan import ellipse
from dust_ros.report.style import PLAN, TARGET
from dust_ros.reproduce.trials import ALPHAS, DESIGNS, LENGTHS, PLANT, RHOS, SIGMAS

RISKS, BOXES = (0.1, 0.2, 0.3, 0.4, 0.5), (0.5, 0.4, 0.3, 0.2, 0.1, 0.05)


def tables(errors: Array, boxes: Array, spreads: Array, met: Array, estimators: dict[str, Array]) -> str:
    """All tables as Markdown. The arrays have a trial in each row."""
    radii = {
        "sampled quantile": np.quantile(errors, 1 - np.array(RISKS)),
        "tight, 8 degrees of freedom": [tight_radius(PLANT.noise, 4, risk) for risk in RISKS],
        "tight, 6 as printed": [general_radius(PLANT.noise, risk, 6) for risk in RISKS],
        **{f"loose, T = {T}": [loose_radius(PLANT.noise, T, risk) for risk in RISKS] for T in (10, 100, 1000)},
    }
    feasible_means = 100 * (boxes[..., None] <= BOXES).mean(axis=0)
    feasible_spreads = 100 * np.isfinite(spreads[..., 0, 0]).mean(axis=0)
    shares = [
        [f"{np.mean(c == 1):.0%} met, {np.mean(np.isnan(c)):.0%} refused" for c in row]
        for row in met.transpose(1, 2, 0)
    ]
    return "\n".join(
        [
            _table("Table 1: radii", "risk", RISKS, radii, radii.values(), ".3f"),
            _table("Table 2: percent feasible, R-DD-MS", "alpha / box", BOXES, ALPHAS, feasible_means, ".0f"),
            _table("Table 3: percent feasible, R-DD-CS", "rho / noise std", SIGMAS, RHOS, feasible_spreads, ".0f"),
            _table("The target spread on the true plant", "T", LENGTHS, DESIGNS, shares, ""),
            _table(
                "Noise estimators",
                "",
                ["mean squared error"],
                estimators,
                [[e.mean()] for e in estimators.values()],
                ".3f",
            ),
        ]
    )


def _table(title: str, corner: str, heads: Sequence[object], names: Iterable[object], rows: Iterable, form: str) -> str:
    lines = [[corner, *map(str, heads)], ["---"] * (len(heads) + 1)]
    lines += [[str(name), *(format(cell, form) for cell in row)] for name, row in zip(names, rows, strict=True)]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def figures(
    folder: Path, loops: list[dict[str, tuple[Array, Array]]], spreads: Array, estimators: dict[str, Array]
) -> None:
    """Ellipses are at three standard deviations; green is the target."""
    target, spread = -np.ones(2), np.eye(2) / 36
    for file, whole in (("closed-loop.png", True), ("terminal.png", False)):
        figure = Figure(figsize=(14, 4), layout="constrained")
        panels = figure.subplots(1, 4, sharex=True, sharey=True)
        for axes, name in zip(panels, ("model-based", "nominal", "robust", "parametric"), strict=True):
            found = [loop[name] for loop in loops if name in loop]
            for means, covariances in found:
                axes.plot(*(means if whole else means[-1:]).T, ".-", color=PLAN, lw=0.6, ms=3)
                for k in (0, 1, 2, 3, 4, -1) if whole else (-1,):
                    axes.plot(*ellipse(means[k], covariances[k]), color=PLAN, lw=0.5, alpha=0.6)
            axes.plot(*ellipse(target, spread), color=TARGET, lw=2)
            axes.set(title=f"{name} ({len(found)} of {len(loops)} feasible)", xlabel="x1", ylabel="x2")
        figure.savefig(folder / file, dpi=100)

    figure = Figure(figsize=(14, 4), layout="constrained")
    for j, axes in enumerate(figure.subplots(1, len(SIGMAS), sharex=True, sharey=True)):
        for i, rho in enumerate(RHOS):
            for index, covariance in enumerate(c for c in spreads[:8, i, j] if np.isfinite(c).all()):
                axes.plot(
                    *ellipse(target, covariance), color=f"C{i + 3}", lw=0.6, label=None if index else f"rho = {rho}"
                )
        axes.plot(*ellipse(target, spread), color=TARGET, lw=2, label="target")
        axes.set(title=f"noise std {SIGMAS[j]}", xlabel="x1", ylabel="x2")
        axes.legend(fontsize=7, loc="center")
    figure.savefig(folder / "ellipses.png", dpi=100)

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="squared error of the noise realisation", ylabel="recordings", xscale="log")
    for name, errors in estimators.items():
        axes.hist(errors, np.geomspace(errors.min(), errors.max(), 30).tolist(), alpha=0.6, label=name)
    axes.legend()
    figure.savefig(folder / "estimators.png", dpi=100)
