"""The bounds that a certificate states: the envelope of the robots that it speaks for."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, spread, symmetric
from dust_ros.policy import Outcome
from dust_ros.project import Target
from dust_ros.verification.candidate import Candidate
from dust_ros.verification.verify import NO_MARGIN, Verification, task_scale

ON_THE_WAY = 1.25
"""Between goals the envelope is widened by this, since it must hold at every step at once."""
TIMING_STEPS = 3
"""There, a robot that differs from its model may do the same thing so many steps earlier or later."""
TIMING_ERROR = 0.25
"""And its mean may be off by this share of what the plan moves in a step."""
ROUGH_DRIFT = 1.25
"""The factor on the drift where the robot is not linear. A neighbourhood blurs what is finer than itself."""
LEAST_BOUND = 0.02
"""No bound is stated as less than this share of what the task allows. No model of a real robot deserves that."""
SHAPE_STEPS = 12
"""At so many steps the covariance bound is checked in every direction, and not only state by state."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """A verified law, written about its true mean as far as that is known, and its bounds.

    Attributes:
        law: The law. It has a holding law only if that was verified too.
        covariance: Bounds the stacked state's covariance at each step, ``(N + 1, S, S)``.
        drift: Bounds each true mean's distance from the plan, ``(N + 1, n)``.
        holding_std: Bounds each state's standard deviation at any step of holding, ``(n,)``; or None.
    """

    law: Candidate
    covariance: Array
    drift: Array
    holding_std: Array | None


def envelope(result: Verification, start_covariance: Array, *, even: bool) -> Envelope:
    """The bounds of a law that met its task. They are never wider than the task allows.

    Args:
        result: Its verification.
        start_covariance: That of its stacked state at step 0.
        even: Whether the robot is linear, with the same noise everywhere.
    """
    law = result.law if result.holds else dataclasses.replace(result.law, hold=None)
    n, m = law.shape
    horizon = law.horizon
    goals = result.project.task.goals
    scale = task_scale(result.project)
    least = LEAST_BOUND * np.where(np.isfinite(scale), scale, 0.0)
    steps = slice(None) if law.hold else slice(horizon + 1)
    means = result.moments.mean[result.covered, steps]
    covariances = result.moments.covariance[result.covered, steps]
    margins = result.margin.mean * spread(covariances)
    highest = (means + margins).max(axis=0)
    lowest = (means - margins).min(axis=0)

    plan = result.model_mean[steps, m:].copy()
    drift = np.maximum(highest - plan[:, :n], plan[:, :n] - lowest) * (1.0 if even else ROUGH_DRIFT)
    stds = spread(covariances).max(axis=0)
    between = np.setdiff1d(np.arange(1, horizon), [goal.step for goal in goals])
    if result.margin != NO_MARGIN:
        moves = np.abs(np.diff(plan[:, :n], axis=0, prepend=plan[:1, :n]))
        drift[between] = _nearby_peak(drift + TIMING_ERROR * moves * (not even))[between]
        stds[between] = ON_THE_WAY * _nearby_peak(stds)[between]
    drift[between] *= ON_THE_WAY
    drift = np.maximum(drift, least)
    for goal in goals:  # about the middle of the envelope, the bound fits the tolerance wherever the robots do
        k = goal.step
        tight = np.abs(plan[k, :n] - goal.mean) + drift[k] > goal.tolerances
        plan[k, :n] = np.where(tight, (highest[k] + lowest[k]) / 2, plan[k, :n])
        drift[k] = np.fmin(drift[k], goal.tolerances - np.abs(plan[k, :n] - goal.mean))

    covariance = _covariance_bound(result.model_covariance()[steps], covariances, np.maximum(stds, least), law)
    for goal in goals:
        covariance[goal.step] = _within(covariance[goal.step], goal, covariances[:, goal.step])
    covariance[0] = start_covariance
    plan[0] = law.mean[0]
    drift[0] = 0.0
    if law.hold is None:
        return Envelope(law.about(plan), covariance, drift, None)

    rest = plan[(horizon + len(plan)) // 2 :].mean(axis=0)
    law = law.about(plan[: horizon + 1], rest)
    peak = spread(covariance[horizon:]).max(axis=0)
    growth = peak / np.maximum(spread(covariance[-1]), 1e-150)
    holding_drift = np.maximum(highest - rest[:n], rest[:n] - lowest)[horizon + 1 :].max(axis=0)
    hold = law.hold and dataclasses.replace(
        law.hold, covariance=covariance[-1] * np.outer(growth, growth), drift=np.maximum(holding_drift, drift[horizon])
    )
    return Envelope(dataclasses.replace(law, hold=hold), covariance[: horizon + 1], drift[: horizon + 1], peak[:n])


def likely_outcome(result: Verification) -> Outcome:
    """The state at the horizon on a typical robot, without margins. Medians, since a few robots may run away."""
    means = result.moments.mean[1:, result.law.horizon]
    middle = np.median(means, axis=0)
    stds = spread(result.moments.covariance[1:, result.law.horizon]) / result.margin.spread
    return Outcome(middle, np.quantile(np.abs(means - middle), 0.6827, axis=0), np.median(stds, axis=0))


def _nearby_peak(values: Array) -> Array:
    padded = np.pad(values, ((TIMING_STEPS, TIMING_STEPS), (0, 0)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * TIMING_STEPS + 1, axis=0).max(axis=2)


def _covariance_bound(model: Array, robots: Array, widest: Array, law: Candidate) -> Array:
    """The model's stacked covariance ``(T + 1, S, S)``, scaled to hold the robots' ``(R, T + 1, n, n)``.

    Each state's standard deviation is at least ``widest``, ``(T + 1, n)``.
    """
    n, m = law.shape
    own = np.maximum(spread(model[:, :n, :n]), 1e-150)
    widest = np.maximum(widest, own)
    bound = model[:, :n, :n] / own[:, :, None] / own[:, None] * widest[:, :, None] * widest[:, None]
    # A robot's ellipse may be turned against the model's. Drawing the correlations in a little makes room for that.
    correlation_kept = 1.0
    if n > 1:
        sample = np.unique(np.linspace(1, len(own) - 1, SHAPE_STEPS).astype(int))
        options = [(_shape_excess(robots[:, sample], bound[sample], kept), kept) for kept in (0.999, 0.95, 0.8)]
        excess, correlation_kept = min(options)
        widest = widest * np.sqrt(max(excess, 1.0))

    ratios = np.minimum(widest / own, 1e3)
    steps = np.arange(len(own))
    # A past value keeps the factor of its own step, and a command takes the largest of the states that gave it.
    of_commands = np.repeat(np.minimum(ratios.max(axis=1, keepdims=True), 2.0), m, axis=1)
    factors = np.hstack(
        [ratios[np.maximum(steps - lag, 0)] for lag in range(law.lags.states + 1)]
        + [of_commands[np.maximum(steps - lag, 0)] for lag in range(1, law.lags.inputs + 1)]
    )
    covariance = model * (factors[:, :, None] * factors[:, None])
    diagonal = np.einsum("kii->ki", covariance).copy()
    diagonal[:, :n] = widest**2
    covariance *= correlation_kept
    np.einsum("kii->ki", covariance)[:] = diagonal
    return covariance


def _shape_excess(robots: Array, bound: Array, correlation_kept: float) -> float:
    unit = np.eye(bound.shape[-1])
    sizes = spread(bound)
    shape = bound / sizes[:, :, None] / sizes[:, None] * correlation_kept * (1 - unit) + unit
    whitener = np.linalg.inv(np.linalg.cholesky(shape)) / sizes[:, None]
    return float(np.linalg.eigvalsh(whitener @ robots @ whitener.swapaxes(1, 2))[..., -1].max())


def _within(covariance: Array, goal: Target, robots: Array) -> Array:
    """The bound, cut back to the multiple of the goal's own covariance that holds all the robots."""
    if not len(goal.bounded):
        return covariance
    block = np.ix_(goal.bounded, goal.bounded)
    factor = np.linalg.cholesky(goal.bound)
    whitener = np.linalg.inv(factor)
    most = np.linalg.eigvalsh(whitener @ robots[:, block[0], block[1]] @ whitener.T).max()
    most = max(most, LEAST_BOUND**2)
    values, vectors = np.linalg.eigh(whitener @ covariance[block] @ whitener.T)
    shrink = np.eye(len(covariance))
    shrink[block] = factor @ (vectors * np.sqrt(most / np.maximum(values, most))) @ vectors.T @ whitener
    return symmetric(shrink @ covariance @ shrink.T)
