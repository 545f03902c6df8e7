"""Checks that the residuals are like white, Gaussian noise of one size."""

import numpy as np
from scipy.special import chdtri, ndtri

from dust_ros.arrays import Array, spread
from dust_ros.estimation.checks import FALSE_ALARM, Check
from dust_ros.estimation.model import Model
from dust_ros.estimation.uncertainty import Allowance
from dust_ros.project import Project

GROSS_CORRELATION = 0.35
GROSS_KURTOSIS = 8.0
GROSS_NOISE_RATIO = 2.5
"""Between the standard deviations of the noisiest and the quietest stretch."""
_CORRELATION_LAGS = 10


def standardised(model: Model) -> Array:
    """The residuals over their standard deviation; near zero for a state that has no noise."""
    return model.residuals / np.maximum(spread(model.scatter / model.samples), 100 * model.data.resolution)


def autocorrelations(model: Model, lags: int) -> Array:
    """Each state's residual autocorrelation at 1 to ``lags`` steps, ``(lags, n)``."""
    e = standardised(model)
    return np.array(
        [
            np.einsum("t,ti,ti->i", model.data.follows(lag).astype(float), e[lag:], e[:-lag]) / len(e)
            for lag in range(1, lags + 1)
        ]
    )


def check_whiteness(model: Model, project: Project) -> Check:
    """Correlation over time lets noise pile up; the allowance is the peak of its spectrum over the mean."""
    correlations = autocorrelations(model, int(np.clip(model.samples // 10, 1, _CORRELATION_LAGS)))
    chance = -ndtri(FALSE_ALARM / 2 / correlations.size) / np.sqrt(model.samples)
    lag, index = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
    worst = correlations[lag, index]
    real = correlations - np.clip(correlations, -chance, chance)  # the part that chance cannot explain
    waves = np.cos(np.outer(np.linspace(0, np.pi, 64), np.arange(1, len(real) + 1)))
    return Check(
        "whiteness",
        bool(abs(worst) <= max(GROSS_CORRELATION, chance)),
        f"The residuals of {project.states[index].name} have a correlation of {worst:.2f} over {lag + 1} step(s).",
        "Correlated residuals mean that the model misses a delay or some dynamics. Allow more lags, measure the "
        "missing state, or use a longer period.",
        Allowance(colour=float(1 + 2 * max((waves @ real).max(), 0.0))),
    )


def check_gaussian(model: Model, project: Project) -> Check:
    """Heavy tails make a variance harder to estimate and a limit likelier to be passed."""
    kurtosis = _kurtosis(model)
    index = int(kurtosis.argmax())
    chance = 4.5 * np.sqrt(24 / model.samples)  # the statistic is skewed, so a normal quantile is too low
    return Check(
        "gaussian",
        bool(kurtosis[index] <= max(GROSS_KURTOSIS, chance)),
        f"The residuals of {project.states[index].name} have an excess kurtosis of {kurtosis[index]:.1f} "
        "(Gaussian noise has 0).",
        "The noise is far from Gaussian: it comes in rare, large jolts. Look for impacts, slip, timing jitter or "
        "a faulty sensor, and record again.",
        Allowance(kurtosis=float(kurtosis[index]) if kurtosis[index] > chance else 0.0),
    )


def check_steadiness(model: Model, project: Project) -> Check:
    """Compare the noise between quarters of the data and between episodes; allow for the noisiest."""
    squares, rows = standardised(model) ** 2, np.arange(model.samples)
    parts = int(np.clip(model.samples // 40, 2, 4))
    stretches = {f"part {part + 1} of {parts} of the data": rows * parts // len(rows) == part for part in range(parts)}
    lengths = np.bincount(model.data.episode)
    for episode in np.flatnonzero((lengths >= max(20, len(rows) / 10)) & (lengths < len(rows))):
        stretches[f"episode {episode + 1}"] = model.data.episode == episode
    variances = np.array([squares[inside].mean(axis=0) for inside in stretches.values()]) + 1e-4
    # Tails are measured within each stretch, or a change of size would pass for heavy tails and excuse itself.
    tails = np.array([np.mean(squares[inside] ** 2, axis=0) for inside in stretches.values()]) / variances**2
    dof = np.array([[inside.sum()] for inside in stretches.values()]) / np.maximum((tails.mean(axis=0) - 1) / 2, 1)
    risk = FALSE_ALARM / variances.size
    lowest, highest = variances * dof / chdtri(dof, risk), variances * dof / chdtri(dof, 1 - risk)
    ratios = np.sqrt(variances.max(axis=0) / variances.min(axis=0))
    differs = lowest.max(axis=0) > highest.min(axis=0)
    index = int(np.argmax(ratios + 1e3 * differs))
    names = list(stretches)
    return Check(
        "steadiness",
        not (differs[index] and ratios[index] > GROSS_NOISE_RATIO),
        f"The noise of {project.states[index].name} is {ratios[index]:.1f} times as large in "
        f"{names[variances[:, index].argmax()]} as in {names[variances[:, index].argmin()]}.",
        "The noise changes over time or between episodes. Keep only data from the conditions in which the robot "
        "will run; recording.start and recording.end cut off idle stretches.",
        Allowance(peak=np.where(differs, np.maximum(variances.max(axis=0), 1.0), 1.0)),
    )


def _kurtosis(model: Model) -> Array:
    squares = standardised(model) ** 2
    return np.mean(squares * squares, axis=0) - 3
