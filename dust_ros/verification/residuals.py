"""The noise of simulated runs, drawn from the recorded errors near where the plan is at each step.

This one device covers heavy tails, noise that grows with effort, and what the model's terms missed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.estimate import Estimate
from dust_ros.estimation.friction import Friction, frictions
from dust_ros.estimation.noise_traits import situations, size_features
from dust_ros.verification.candidate import Candidate
from dust_ros.verification.plausible import BLOCK, Robots

NEIGHBOURS = 150
"""The samples that make up a neighbourhood: enough to give the noise's size within 6%."""
FEWEST_NEIGHBOURS = 40
NEIGHBOURS_FOR_SAMPLES = 3000
"""With more samples than this, a neighbourhood grows with their square root."""
GRID = 0.05
"""Steps of a plan that are within this share of the recorded spread share their neighbours."""
NOISIER_SIGMAS = 3.0
"""Where the noise has one size on the whole, a neighbourhood keeps its own only if it is so clearly the larger."""
MOST_GROWTH = 2.0
"""The trend in the noise's size is followed outwards by at most this factor."""
RIPPLE_SHARE = 0.6
"""About this share of the ripple in the errors is finer than a neighbourhood."""
STUCK_ROBOTS = 1.1
STUCK_RUNS = 0.6
"""A robot at rest can stick under any force up to its friction, where a smooth term would let it creep on. So at rest
each robot, and on top of that each run, gets a constant force of up to this many times the sliding friction."""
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


def draw_disturbances(
    fitted: Estimate, robots: Robots, law: Candidate, runs: int, rng: np.random.Generator
) -> Disturbances:
    """Draw the noise along a law's plan, and each robot's version of its local mean and size."""
    model = robots.model
    n, p = model.coefficients.shape
    steps = law.horizon
    residuals = model.residuals * np.sqrt(model.samples / (model.samples - p))
    sizes = np.abs(residuals @ model.whitener.T).max(axis=1)
    rare = sizes > RARE_SIGMAS
    typical = residuals.std(axis=0)
    noise = np.empty((steps, n, runs))
    bias = np.zeros((len(robots), steps, n))
    size = np.ones((len(robots), steps, n))

    everywhere = _centred(_evenly(residuals, sizes, runs))
    if fitted.noise.even:
        for step in noise:
            step[:] = everywhere.take(rng.permutation(runs), axis=1)
        return Disturbances(noise, bias, size, _glitches(fitted, steps, runs, rng))

    for rows, at, growth in _neighbourhoods(fitted, law):
        bias[:, at] = _local_bias(robots, residuals[rows], rows)[:, None]
        size_error = _size_error(residuals[rows][~rare[rows]])
        is_noisier = residuals[rows].std(axis=0) > typical * np.exp(NOISIER_SIGMAS * size_error)
        drawn = everywhere
        if fitted.noise.size_slopes is not None or is_noisier.any():
            drawn = _evenly(residuals[rows], sizes[rows], runs)
            if missing := round(runs * max(rare.mean() - rare[rows].mean(), 0.0)):
                drawn[rng.choice(runs, missing, replace=False)] = _evenly(residuals[rare], sizes[rare], missing)
            drawn = _centred(drawn * growth)
            size[:, at] = np.exp(robots.size_errors * size_error)[:, None]
        for step in at:
            noise[step] = drawn.take(rng.permutation(runs), axis=1)
    # A ripple that is finer than a neighbourhood averages out in it, but not for a robot that stays in one place.
    bias[1:] += RIPPLE_SHARE * rng.standard_normal((len(robots) - 1, 1, n)) * fitted.noise.ripple
    for friction in frictions(model):
        resting = _is_resting(friction, law)
        bias[1:, resting] += STUCK_ROBOTS * rng.uniform(-1, 1, (len(robots) - 1, 1, 1)) * friction.force
        noise[resting] += STUCK_RUNS * np.outer(friction.force, rng.permutation(np.linspace(-1, 1, runs)))
    return Disturbances(noise, bias, size, _glitches(fitted, steps, runs, rng))


def _is_resting(friction: Friction, law: Candidate) -> Array:
    """At which steps the plan is slow enough for the robot to stick."""
    m = law.shape[1]
    steps = np.arange(law.horizon)
    speed = friction.speed.argument(lambda signal, delay: law.mean[np.maximum(steps - delay, 0), signal - m])
    return np.abs(speed) < friction.slow


def _neighbourhoods(fitted: Estimate, law: Candidate) -> Iterator[tuple[Array, Array, Array]]:
    """For each distinct point of the plan: its nearest rows, its steps, and a factor ``(n,)`` on their noise.

    Distance is in the command, the state and its recent change, each over its recorded spread. At the edge of the data
    all neighbours lie to one side, so where the noise grows outwards, the factor makes up for that.
    """
    model = fitted.full_model
    n, m = law.shape
    recorded = situations(model)
    planned = np.hstack([law.feedforward, law.mean[:-1, :n]])
    if model.lags.states:
        planned = np.hstack([planned, np.diff(planned[:, m:], axis=0, prepend=planned[:1, m:])])
    centre = recorded.mean(axis=0)
    scale = recorded.std(axis=0) + 1e-150
    recorded = (recorded - centre) / scale
    points, which = np.unique(np.round((planned - centre) / scale / GRID) * GRID, axis=0, return_inverse=True)
    most = NEIGHBOURS * np.sqrt(max(model.samples / NEIGHBOURS_FOR_SAMPLES, 1.0))
    count = min(int(np.clip(model.samples / 4, FEWEST_NEIGHBOURS, most)), model.samples)
    lengths = np.sum(recorded**2, axis=1)
    if (slopes := fitted.noise.size_slopes) is None:
        sizes = np.ones((model.samples + len(points), n))
    else:
        sizes = size_features(np.vstack([recorded, points]), recorded) @ slopes
    for index, point in enumerate(points):
        rows = np.argpartition(lengths - 2 * recorded @ point, count - 1)[:count]
        growth = sizes[model.samples + index] / np.maximum(sizes[rows].mean(axis=0), 0.1)
        yield rows, np.flatnonzero(which.ravel() == index), np.clip(growth, 1.0, MOST_GROWTH)


def _centred(errors: Array) -> Array:
    """Errors ``(M, n)`` about their mean, with a row for each state."""
    return np.ascontiguousarray((errors - errors.mean(axis=0)).T)


def _evenly(errors: Array, sizes: Array, count: int) -> Array:
    """So many of the errors, taken evenly from the smallest to the largest, and scaled to the rms of all."""
    chosen = errors[np.argsort(sizes)[((np.arange(count) + 0.5) * len(errors) / count).astype(int)]]
    return chosen * np.sqrt(np.mean(errors**2, axis=0) / np.maximum(np.mean(chosen**2, axis=0), 1e-300))


def _local_bias(robots: Robots, errors: Array, rows: Array) -> Array:
    """The mean of a neighbourhood's errors, plus each robot's bootstrap error of that mean, ``(R, n)``."""
    mean = errors.mean(axis=0)
    blocks, which = np.unique(rows // BLOCK, return_inverse=True)
    sums = np.zeros((len(blocks), len(mean)))
    np.add.at(sums, which, errors - mean)
    # A few blocks may agree by luck, so the error is never less than that of independent samples.
    shortfall = np.sqrt(np.sum((errors - mean) ** 2, axis=0) / np.maximum(np.sum(sums**2, axis=0), 1e-300))
    return mean + robots.block_weights[:, blocks] @ sums * np.maximum(shortfall, 1.0) / len(rows)


def _size_error(errors: Array) -> Array:
    """The standard error of the logarithm of K errors' size: ``sqrt((m4 / m2^2 - 1) / 4K)``."""
    if len(errors) < 2:
        return np.zeros(errors.shape[1])
    squares = (errors - errors.mean(axis=0)) ** 2
    tails = np.mean(squares**2, axis=0) / np.maximum(np.mean(squares, axis=0) ** 2, 1e-300)
    return np.sqrt(np.maximum(tails - 1, 0.0) / (4 * len(errors)))


def _glitches(fitted: Estimate, steps: int, runs: int, rng: np.random.Generator) -> Array | None:
    if not len(fitted.glitches):
        return None
    share = len(fitted.glitches) / fitted.full_model.samples
    count = max(round(share * runs), 1)
    drawn = _evenly(fitted.glitches, np.abs(fitted.glitches @ fitted.full_model.whitener.T).max(axis=1), count)
    glitches = np.zeros((steps, drawn.shape[1], runs))
    for step in glitches:
        step[:, rng.choice(runs, count, replace=False)] = drawn.T * np.sqrt(share * runs / count)
    return glitches
