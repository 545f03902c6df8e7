"""The bounds that a certificate states: the envelope of the robots that it speaks for.

At each step, the *drift* bounds how far any covered robot's mean lies from the plan, and the covariance bound is the
model's covariance, scaled up to hold theirs. Between the goals, both are widened further.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import TINY, Array, spread, symmetric
from dust_ros.estimation.estimate import Estimate
from dust_ros.estimation.friction import narrow_clips
from dust_ros.policy import Outcome
from dust_ros.project import Target
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.requirements import task_scale
from dust_ros.verification.verify import NO_MARGIN, Verification

BETWEEN_GOALS = 1.25
"""Between goals the envelope is widened by this, since it must hold at every step at once. A robot that may stick
gets it at the goals too."""
TIMING_STEPS = 3
"""There, a robot that differs from its model may do the same thing so many steps earlier or later."""
TIMING_ERROR = 0.25
"""And if it is not linear, its mean may be off by this fraction of what the plan moves in a step."""
STICKING_STEPS = 10
"""One with friction, play or a ripple may keep an error for so many steps longer than its model, at goals too."""
NONLINEAR_DRIFT = 1.25
"""The factor on the drift where the robot is not linear. A neighbourhood blurs what is finer than itself."""
LEAST_BOUND = 0.02
"""No bound is stated as less than this fraction of what the task allows. No model of a real robot deserves that."""
SHAPE_STEPS = 12
"""At so many steps the covariance bound is checked in every direction, and not only state by state."""
CORRELATION_FACTORS = (0.999, 0.95, 0.8)
"""The factors on the model's correlations that are tried. A rounder bound holds a robot's turned ellipse better."""
MOST_STATE_GROWTH = 1e3
"""The model's covariances with a state are scaled up by at most this, since it may have next to no spread."""
MOST_COMMAND_GROWTH = 2.0
"""Those with a past command are scaled up by at most this, since not every state acts on every command."""
ONE_SIGMA = 0.6827
"""The chance that a Gaussian lies within one standard deviation of its mean."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """A verified law, written about its true mean as far as that is known, and its bounds.

    Attributes:
        law: The law. It has a holding law only if that was verified too.
        covariance: Bounds the stacked state's covariance at each step, ``(N + 1, S, S)``.
        drift: Bounds each true mean's distance from the plan, ``(N + 1, n)``.
        holding_std: Bounds each state's standard deviation at any step of holding, ``(n,)``; or None.
    """

    law: CandidateLaw
    covariance: Array
    drift: Array
    holding_std: Array | None


def envelope(result: Verification, start_covariance: Array, fitted: Estimate) -> Envelope:
    """The bounds of a law that met its task. At the goals they are never wider than the task allows.

    Args:
        result: The law's verification.
        start_covariance: The covariance of its stacked state at step 0, ``(S, S)``.
        fitted: The estimate, which tells how far the robot is from a linear one.

    Returns:
        The law and its bounds.
    """
    law = result.law if result.holds else dataclasses.replace(result.law, hold=None)
    n, m = law.shape
    steps = slice(None) if law.hold else slice(law.horizon + 1)
    means = result.moments.mean[result.covered, steps]
    covariances = result.moments.covariance[result.covered, steps]
    margins = result.margin.mean * spread(covariances)
    mean_range = _MeanRange(lowest=(means - margins).min(axis=0), highest=(means + margins).max(axis=0))

    plan = result.model_mean[steps, m:].copy()
    planned_states = plan[:, :n]  # a view, so that a change of it changes the plan
    drift = mean_range.furthest_from(planned_states)
    stds = spread(covariances).max(axis=0)
    drift, stds = _widened(result, planned_states, drift, stds, fitted)
    covariance = _covariance_bound(result.model_covariance()[steps], covariances, stds, law)

    for goal in result.project.task.goals:
        k = goal.step
        # The covered robots are within the tolerance, so a bound about the middle of their range fits into it too.
        exceeds_tolerance = np.abs(planned_states[k] - goal.mean) + drift[k] > goal.tolerances
        planned_states[k] = np.where(exceeds_tolerance, mean_range.middle[k], planned_states[k])
        drift[k] = np.fmin(drift[k], goal.tolerances - np.abs(planned_states[k] - goal.mean))
        covariance[k] = _cut_back_to_goal(covariance[k], goal, covariances[:, k])

    # The start is the task's assumption, and so it is known exactly.
    plan[0] = law.mean[0]
    covariance[0] = start_covariance
    drift[0] = 0.0
    if law.hold is None:
        return Envelope(law.about(plan), covariance, drift, None)
    return _with_holding(law, plan, covariance, drift, mean_range)


def likely_outcome(result: Verification) -> Outcome:
    """The state at the horizon on a typical robot, without margins.

    Args:
        result: A law's verification.

    Returns:
        The mean, its uncertainty and the standard deviation. They are quantiles over the drawn robots, since a few of
        those may run away.
    """
    horizon = result.law.horizon
    means = result.moments.mean[1:, horizon]
    typical_mean = np.median(means, axis=0)
    uncertainty = np.quantile(np.abs(means - typical_mean), ONE_SIGMA, axis=0)
    stds = spread(result.moments.covariance[1:, horizon]) / result.margin.spread
    return Outcome(typical_mean, uncertainty, np.median(stds, axis=0))


@dataclass(frozen=True, eq=False)
class _MeanRange:
    """The range of the covered robots' means, with their margin. Both ends are ``(T + 1, n)``."""

    lowest: Array
    highest: Array

    @property
    def middle(self) -> Array:
        return (self.highest + self.lowest) / 2

    def furthest_from(self, states: Array) -> Array:
        return np.maximum(self.highest - states, states - self.lowest)


def _widened(result: Verification, plan: Array, drift: Array, stds: Array, fitted: Estimate) -> tuple[Array, Array]:
    """The drift and the standard deviations, widened for what the robots do not show. All are ``(T + 1, n)``."""
    goal_steps = [goal.step for goal in result.project.task.goals]
    between = np.setdiff1d(np.arange(1, result.law.horizon), goal_steps)
    even = fitted.noise.even
    may_stick = narrow_clips(fitted.full_model) or fitted.noise.ripple.any()
    drift = drift * (1.0 if even else NONLINEAR_DRIFT)
    stds = stds.copy()
    if result.margin != NO_MARGIN:
        planned_moves = np.abs(np.diff(plan, axis=0, prepend=plan[:1]))
        timing_error = 0.0 if even else TIMING_ERROR * planned_moves
        kept = _nearby_peak(drift, earlier=STICKING_STEPS) if may_stick else drift
        kept[between] = np.maximum(kept, _nearby_peak(drift + timing_error))[between]
        drift = kept
        stds[between] = BETWEEN_GOALS * _nearby_peak(stds)[between]
    drift[slice(None) if may_stick else between] *= BETWEEN_GOALS
    if may_stick:  # it does so alike in every run, so what its model takes for noise may lie in its mean
        drift[between] = np.maximum(drift, stds)[between]

    scale = task_scale(result.project)
    least = LEAST_BOUND * np.where(np.isfinite(scale), scale, 0.0)
    return np.maximum(drift, least), np.maximum(stds, least)


def _nearby_peak(values: Array, earlier: int = TIMING_STEPS) -> Array:
    """For each row, the maximum from so many rows before it to ``TIMING_STEPS`` after it."""
    padded = np.pad(values, ((earlier, TIMING_STEPS), (0, 0)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, earlier + TIMING_STEPS + 1, axis=0).max(axis=2)


def _with_holding(law: CandidateLaw, plan: Array, covariance: Array, drift: Array, mean_range: _MeanRange) -> Envelope:
    """Cut bounds over all T steps at the horizon, and give the holding law one bound for all the steps after it."""
    n, _ = law.shape
    horizon = law.horizon
    second_half_of_holding = slice((horizon + len(plan)) // 2, None)
    rest = plan[second_half_of_holding].mean(axis=0)
    law = law.about(plan[: horizon + 1], rest)

    peak_stds = spread(covariance[horizon:]).max(axis=0)
    growth = peak_stds / np.maximum(spread(covariance[-1]), TINY)
    holding_drift = mean_range.furthest_from(rest[:n])[horizon + 1 :].max(axis=0)
    hold = law.hold and dataclasses.replace(
        law.hold, covariance=covariance[-1] * np.outer(growth, growth), drift=np.maximum(holding_drift, drift[horizon])
    )
    return Envelope(dataclasses.replace(law, hold=hold), covariance[: horizon + 1], drift[: horizon + 1], peak_stds[:n])


def _covariance_bound(model: Array, robots: Array, least_stds: Array, law: CandidateLaw) -> Array:
    """The model's stacked covariance, scaled up to hold the robots'.

    Args:
        model: The model's covariance of ``s``, ``(T + 1, S, S)``.
        robots: The covered robots' covariances of the state, ``(R, T + 1, n, n)``.
        least_stds: The least standard deviation that the bound gives each state, ``(T + 1, n)``.
        law: Gives the layout of ``s``.

    Returns:
        The bound, ``(T + 1, S, S)``.
    """
    n, _ = law.shape
    model_stds = np.maximum(spread(model[:, :n, :n]), TINY)
    stds = np.maximum(least_stds, model_stds)
    correlation_factor = 1.0
    if n > 1:
        correlations = model[:, :n, :n] / model_stds[:, :, None] / model_stds[:, None]
        bound = correlations * stds[:, :, None] * stds[:, None]
        checked = np.unique(np.linspace(1, len(model) - 1, SHAPE_STEPS).astype(int))
        excess, correlation_factor = min(
            (_shape_excess(robots[:, checked], bound[checked], factor), factor) for factor in CORRELATION_FACTORS
        )
        stds = stds * np.sqrt(max(excess, 1.0))

    growth = _stacked_growth(np.minimum(stds / model_stds, MOST_STATE_GROWTH), law)
    covariance = model * (growth[:, :, None] * growth[:, None])
    diagonal = np.arange(model.shape[1])
    variances = covariance[:, diagonal, diagonal]
    variances[:, :n] = stds**2
    covariance *= correlation_factor
    covariance[:, diagonal, diagonal] = variances
    return covariance


def _stacked_growth(of_states: Array, law: CandidateLaw) -> Array:
    """The factor on each entry of the stacked state, ``(T + 1, S)``, from that on each state, ``(T + 1, n)``.

    A past value keeps the factor of its own step, and a command takes the largest of the states that gave it.
    """
    _, m = law.shape
    largest = np.minimum(of_states.max(axis=1, keepdims=True), MOST_COMMAND_GROWTH)
    of_commands = np.repeat(largest, m, axis=1)
    steps = np.arange(len(of_states))
    states = [of_states[np.maximum(steps - lag, 0)] for lag in range(law.lags.states + 1)]
    commands = [of_commands[np.maximum(steps - lag, 0)] for lag in range(1, law.lags.inputs + 1)]
    return np.hstack(states + commands)


def _shape_excess(robots: Array, bound: Array, correlation_factor: float) -> float:
    """The least c with ``robots <= c bound`` for all robots and steps, once the bound's correlations are scaled."""
    identity = np.eye(bound.shape[-1])
    stds = spread(bound)
    correlations = bound / stds[:, :, None] / stds[:, None]
    rounder = correlations * correlation_factor * (1 - identity) + identity
    whitener = np.linalg.inv(np.linalg.cholesky(rounder)) / stds[:, None]
    return float(np.linalg.eigvalsh(whitener @ robots @ whitener.swapaxes(1, 2))[..., -1].max())


def _cut_back_to_goal(covariance: Array, goal: Target, robots: Array) -> Array:
    """Shrink a bound ``(S, S)`` to at most the multiple of the goal's covariance that holds the robots ``(R, n, n)``.

    In coordinates in which the goal's covariance is the identity, this clips the bound's eigenvalues at the robots'
    largest.
    """
    if not len(goal.bounded):
        return covariance
    block = np.ix_(goal.bounded, goal.bounded)
    factor = np.linalg.cholesky(goal.bound)
    whitener = np.linalg.inv(factor)
    largest = np.linalg.eigvalsh(whitener @ robots[:, block[0], block[1]] @ whitener.T).max()
    largest = max(largest, LEAST_BOUND**2)

    values, vectors = np.linalg.eigh(whitener @ covariance[block] @ whitener.T)
    shrinkage = np.sqrt(largest / np.maximum(values, largest))
    transform = np.eye(len(covariance))
    transform[block] = factor @ (vectors * shrinkage) @ vectors.T @ whitener
    return symmetric(transform @ covariance @ transform.T)
