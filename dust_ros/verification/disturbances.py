"""The noise of simulated runs, resampled from the recorded errors near where the plan is at each step.

This is a residual bootstrap over nearest neighbours. It covers heavy tails, noise that grows with effort, and what the
model's terms missed. In run j of robot r, step k adds to the state::

    bias[r, k] + size[r, k] * (M_r noise[k, :, j])

``M_r`` is the robot's noise map. ``noise`` is the same for all robots, which is known as common random numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import TINY, TINY_SQUARED, Array
from dust_ros.estimation.estimate import Estimate
from dust_ros.estimation.friction import Friction, frictions
from dust_ros.estimation.model import Model
from dust_ros.estimation.noise_traits import situations, size_features
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.plausible import BLOCK, Robots

NEIGHBOURS = 150
"""The samples that make up a neighbourhood: enough to give the noise's size within 6%."""
FEWEST_NEIGHBOURS = 40
"""In a short recording a neighbourhood is a quarter of the samples, so that it stays local, but no fewer than this."""
NEIGHBOURS_FOR_SAMPLES = 3000
"""With more samples than this, a neighbourhood grows with their square root, so it gets both surer and more local."""
GRID = 0.05
"""Steps of a plan within this fraction of the recorded spread have the same neighbours, which saves searches."""
NOISIER_SIGMAS = 3.0
"""Where the noise has one size on the whole, a neighbourhood keeps its own only if it is so clearly the larger."""
MOST_GROWTH = 2.0
"""The trend in the noise's size is followed outwards by at most this factor, since it is an extrapolation."""
LEAST_TREND = 0.1
"""The floor on the trend's size of the noise, in standard deviations. A linear trend can reach zero, and it divides."""
FINE_RIPPLE = 0.6
"""About this fraction of the ripple in the errors is finer than a neighbourhood."""
STICTION_OF_ROBOTS = 1.1
"""At rest, each robot gets a constant force of up to this many times the sliding friction. A real one can stick under
any force up to its friction, where the model's smooth term would let it creep on."""
STICTION_OF_RUNS = 0.6
"""On top of that, each run gets one of up to this many times that friction, since each sticks in another place."""
RARE_SIGMAS = 5.0
"""An error this large is too rare for one neighbourhood to show, so it is drawn from the whole recording."""


@dataclass(frozen=True, eq=False)
class Disturbances:
    """What disturbs M runs over T steps.

    Attributes:
        noise: The process noise, with no mean over the runs, ``(T, n, M)``.
        bias: The mean error at each step, for each robot, ``(R, T, n)``.
        size: A factor on the noise at each step, for each robot, ``(R, T, n)``.
        glitches: What the sensor adds to each reading after a step, ``(T, n, M)``; None if it has no glitches.
    """

    noise: Array
    bias: Array
    size: Array
    glitches: Array | None


class _Neighbourhood(NamedTuple):
    """The recorded samples nearest to one point of a plan.

    Attributes:
        rows: Their rows in the regression.
        steps: The steps at which the plan is at that point.
        growth: The factor on their noise, ``(n,)``.
    """

    rows: Array
    steps: Array
    growth: Array


class _Residuals:
    """A model's one-step errors, as a pool to draw from.

    Attributes:
        errors: A row for each sample, scaled up for the degrees of freedom that the fit took.
        sizes: The size of each row, in standard deviations.
        is_rare: Whether each row lies beyond ``RARE_SIGMAS``.
        std: The standard deviation of each state's errors, ``(n,)``.
    """

    def __init__(self, model: Model) -> None:
        dof = model.samples - model.coefficients.shape[1]
        self.errors = model.residuals * np.sqrt(model.samples / dof)
        self.sizes = _sizes_in_sigmas(self.errors, model)
        self.is_rare = self.sizes > RARE_SIGMAS
        self.std = self.errors.std(axis=0)

    def sample_near(self, rows: Array, runs: int, rng: np.random.Generator) -> Array:
        """Errors ``(runs, n)`` of some rows, with rare ones at least as often as the whole recording has them."""
        drawn = _stratified_sample(self.errors[rows], self.sizes[rows], runs)
        missing = round(runs * max(self.is_rare.mean() - self.is_rare[rows].mean(), 0.0))
        if missing:
            rare = _stratified_sample(self.errors[self.is_rare], self.sizes[self.is_rare], missing)
            drawn[rng.choice(runs, missing, replace=False)] = rare
        return drawn


def draw_disturbances(
    fitted: Estimate, robots: Robots, law: CandidateLaw, runs: int, rng: np.random.Generator
) -> Disturbances:
    """Draw the noise of so many runs along a law's plan, and each robot's version of its local mean and size."""
    n, _ = law.shape
    steps = law.horizon
    noise = np.empty((steps, n, runs))
    bias = np.zeros((len(robots), steps, n))
    size = np.ones((len(robots), steps, n))

    residuals = _Residuals(robots.model)
    overall_sample = _centred(_stratified_sample(residuals.errors, residuals.sizes, runs))
    if fitted.noise.even:
        for k in range(steps):
            noise[k] = overall_sample.take(rng.permutation(runs), axis=1)
        return Disturbances(noise, bias, size, _draw_glitches(fitted, steps, runs, rng))

    for near in _neighbourhoods(fitted, law):
        errors = residuals.errors[near.rows]
        bias[:, near.steps] = _local_bias(robots, errors, near.rows)[:, None]
        size_error = _log_size_error(errors[~residuals.is_rare[near.rows]])
        is_noisier = errors.std(axis=0) > residuals.std * np.exp(NOISIER_SIGMAS * size_error)
        sample = overall_sample
        if fitted.noise.size_slopes is not None or is_noisier.any():
            sample = _centred(residuals.sample_near(near.rows, runs, rng) * near.growth)
            size[:, near.steps] = np.exp(robots.size_errors * size_error)[:, None]
        for k in near.steps:
            noise[k] = sample.take(rng.permutation(runs), axis=1)

    # A ripple that is finer than a neighbourhood averages out in it, but not for a robot that stays in one place.
    drawn_robots = len(robots) - 1
    bias[1:] += FINE_RIPPLE * rng.standard_normal((drawn_robots, 1, n)) * fitted.noise.ripple
    for friction in frictions(robots.model):
        resting = _is_resting(friction, law)
        bias[1:, resting] += STICTION_OF_ROBOTS * rng.uniform(-1, 1, (drawn_robots, 1, 1)) * friction.force
        noise[resting] += STICTION_OF_RUNS * np.outer(friction.force, rng.permutation(np.linspace(-1, 1, runs)))
    return Disturbances(noise, bias, size, _draw_glitches(fitted, steps, runs, rng))


def _is_resting(friction: Friction, law: CandidateLaw) -> Array:
    """Whether the plan is slow enough for the robot to stick, at each step."""
    _, m = law.shape
    steps = np.arange(law.horizon)

    def planned_history(signal: int, delay: int) -> Array:
        return law.mean[np.maximum(steps - delay, 0), signal - m]

    return np.abs(friction.speed.argument(planned_history)) < friction.slow


def _neighbourhoods(fitted: Estimate, law: CandidateLaw) -> Iterator[_Neighbourhood]:
    """The neighbourhood of each distinct point of the plan.

    Distance is in the command, the state and its recent change, each over its recorded spread. At the edge of the data
    all neighbours lie to one side, so where the noise grows outwards, ``growth`` makes up for that.
    """
    model = fitted.full_model
    n, _ = law.shape
    recorded = situations(model)
    centre = recorded.mean(axis=0)
    scale = recorded.std(axis=0) + TINY
    recorded = (recorded - centre) / scale
    planned = (_planned_situations(law, model) - centre) / scale
    points, point_of_step = np.unique(np.round(planned / GRID) * GRID, axis=0, return_inverse=True)

    if fitted.noise.size_slopes is None:
        trend = np.ones((model.samples + len(points), n))
    else:
        trend = size_features(np.vstack([recorded, points]), recorded) @ fitted.noise.size_slopes
    trend_at_rows, trend_at_points = np.split(trend, [model.samples])

    count = _neighbour_count(model.samples)
    squared_lengths = np.sum(recorded**2, axis=1)
    for index, point in enumerate(points):
        # This is the squared distance, less the point's own squared length, which is the same for every row.
        distances = squared_lengths - 2 * recorded @ point
        rows = np.argpartition(distances, count - 1)[:count]
        growth = trend_at_points[index] / np.maximum(trend_at_rows[rows].mean(axis=0), LEAST_TREND)
        yield _Neighbourhood(rows, np.flatnonzero(point_of_step.ravel() == index), np.clip(growth, 1.0, MOST_GROWTH))


def _planned_situations(law: CandidateLaw, model: Model) -> Array:
    """For each step of a plan, what :func:`situations` gives for a recorded row."""
    n, _ = law.shape
    states = law.mean[:-1, :n]
    columns = [law.feedforward, states]
    if model.lags.states:
        columns.append(np.diff(states, axis=0, prepend=states[:1]))
    return np.hstack(columns)


def _neighbour_count(samples: int) -> int:
    most = NEIGHBOURS * np.sqrt(max(samples / NEIGHBOURS_FOR_SAMPLES, 1.0))
    return min(int(np.clip(samples / 4, FEWEST_NEIGHBOURS, most)), samples)


def _sizes_in_sigmas(errors: Array, model: Model) -> Array:
    """The largest entry of each row of errors ``(K, n)``, once they are whitened by the model's noise, ``(K,)``."""
    return np.abs(errors @ model.whitener.T).max(axis=1)


def _centred(errors: Array) -> Array:
    """Errors ``(M, n)`` about their mean, transposed to ``(n, M)``."""
    return np.ascontiguousarray((errors - errors.mean(axis=0)).T)


def _stratified_sample(errors: Array, sizes: Array, count: int) -> Array:
    """So many rows of the errors, at even quantiles of their sizes, and scaled to the rms of all, ``(count, n)``."""
    ranks = ((np.arange(count) + 0.5) * len(errors) / count).astype(int)
    chosen = errors[np.argsort(sizes)[ranks]]
    return chosen * np.sqrt(np.mean(errors**2, axis=0) / np.maximum(np.mean(chosen**2, axis=0), TINY_SQUARED))


def _local_bias(robots: Robots, errors: Array, rows: Array) -> Array:
    """The mean of the errors of some rows, plus each robot's block bootstrap error of that mean, ``(R, n)``."""
    mean = errors.mean(axis=0)
    deviations = errors - mean
    blocks, block_of_row = np.unique(rows // BLOCK, return_inverse=True)
    block_sums = np.zeros((len(blocks), len(mean)))
    np.add.at(block_sums, block_of_row, deviations)
    # A few blocks may agree by chance, so the error is never less than that of independent samples.
    independent_variance = np.sum(deviations**2, axis=0)
    bootstrap_variance = np.maximum(np.sum(block_sums**2, axis=0), TINY_SQUARED)
    widening = np.maximum(np.sqrt(independent_variance / bootstrap_variance), 1.0)
    return mean + robots.block_weights[:, blocks] @ block_sums * widening / len(rows)


def _log_size_error(errors: Array) -> Array:
    """The standard error ``(n,)`` of the logarithm of K errors' standard deviation: ``sqrt((m4 / m2^2 - 1) / 4K)``."""
    if len(errors) < 2:
        return np.zeros(errors.shape[1])
    squares = (errors - errors.mean(axis=0)) ** 2
    m2 = np.mean(squares, axis=0)
    m4 = np.mean(squares**2, axis=0)
    return np.sqrt(np.maximum(m4 / np.maximum(m2**2, TINY_SQUARED) - 1, 0.0) / (4 * len(errors)))


def _draw_glitches(fitted: Estimate, steps: int, runs: int, rng: np.random.Generator) -> Array | None:
    """The sensor's glitches at their recorded rate, ``(T, n, M)``; None if none recur."""
    if not len(fitted.glitches):
        return None
    rate = len(fitted.glitches) / fitted.full_model.samples
    count = max(round(rate * runs), 1)
    drawn = _stratified_sample(fitted.glitches, _sizes_in_sigmas(fitted.glitches, fitted.full_model), count)
    # A step has a whole number of glitches, so they are scaled to the variance that the exact rate gives.
    scaled = drawn.T * np.sqrt(rate * runs / count)
    glitches = np.zeros((steps, drawn.shape[1], runs))
    for k in range(steps):
        glitches[k][:, rng.choice(runs, count, replace=False)] = scaled
    return glitches
