"""Checks that the plant did not change during the recording."""

import itertools

import numpy as np

from dust_ros.arrays import Array, excess
from dust_ros.estimation.checks import FALSE_ALARM, Check
from dust_ros.estimation.model import Model, floored
from dust_ros.estimation.quantiles import largest_root

GROSS_SHARE = 0.2
"""The share of the one-step error that a separate model for a stretch must explain for the check to fail."""
GROSS_CHANGE = 0.1
"""The difference must also be this share of the commands' effect. Without noise, any trifle would explain the error."""


def check_constancy(model: Model) -> Check:
    """A plant that changed shows as a stretch of the data, or an episode, that wants other coefficients."""
    stretches = _stretches(model)
    effect = np.sum((model.command_effect(model.samples) @ model.whitener.T) ** 2)
    findings = []
    for name, inside in stretches.items():
        share, explained = _separate_fit(model, inside, FALSE_ALARM / len(stretches))
        change = np.sqrt(np.trace(model.whitener @ explained @ model.whitener.T) / max(effect, 1e-300))
        findings.append((share > GROSS_SHARE and change > GROSS_CHANGE, share, change, name))
    changed, share, change, name = max(findings)
    size = f", and differs by {change:.0%} of the commands' effect" if change else ", which chance can account for"
    return Check(
        "constancy",
        not changed,
        f"A separate model for {name} explains {share:.0%} of the one-step error{size}.",
        "The plant changed during the recording or between episodes. Use only data from the robot as it is now.",
    )


def _stretches(model: Model) -> dict[str, Array]:
    rows = np.arange(model.samples)
    stretches = {"the second half of the data": rows >= len(rows) / 2}
    thirds = itertools.pairwise(np.linspace(0, len(rows), 4))
    for name, (start, end) in zip(("first", "middle", "last"), thirds, strict=True):
        stretches[f"the {name} third of the data"] = (rows >= start) & (rows < end)
    lengths = np.bincount(model.data.episode)
    for index in np.argsort(-lengths)[:4]:
        if len(rows) / 20 < lengths[index] < len(rows):
            stretches[f"episode {index + 1}"] = model.data.episode == index
    return stretches


def _separate_fit(model: Model, inside: Array, risk: float) -> tuple[float, Array]:
    """The share of the error that separate coefficients for some rows explain, and the scatter beyond chance.

    With the orthonormal regressors ``Q`` and residuals ``E`` of those rows, and ``G = Q'Q``, they explain the scatter
    ``E'Q pinv(G - G G) Q'E``. Its largest root against the rest is Roy's statistic.
    """
    n = len(model.coefficients)
    Q = model.basis[inside]
    values, vectors = np.linalg.eigh(Q.T @ Q)
    values = values * (1 - values)
    new = values > 1e-9
    count = int(new.sum())
    dof = model.samples - len(values) - count
    if count == 0 or dof < n + 5:
        return 0.0, np.zeros((n, n))
    loads = (vectors[:, new] / np.sqrt(values[new])).T @ (Q.T @ model.residuals[inside])
    explained = loads.T @ loads
    root = excess(explained, dof * floored((model.scatter - explained) / dof, model.data.resolution))
    chance = largest_root(n, count, dof, risk)
    effect = max(root - max(count, n) / dof, 0.0)
    return effect / (1 + effect), explained * max(1 - chance / max(root, 1e-300), 0.0)
