"""The noise of simulated runs, resampled from the recorded errors near where the plan is at each step.

This is a residual bootstrap over nearest neighbours. It covers heavy tails, noise that grows with effort, and what the
model's terms missed. In run j of robot r, step k adds to the state::

    bias[r, k] + size[r, k] * (M_r noise[k, :, j])

``M_r`` is the robot's noise map. ``noise`` is the same for all robots, which is known as common random numbers.
"""

from collections import defaultdict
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
RIPPLE_LENGTH = 0.1
"""Such a ripple changes over this share of the recorded spread. A slow robot meets it as a load that keeps changing."""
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
    """What the errors are like among the recorded samples nearest to one point of a plan.

    Attributes:
        errors: Theirs, from the smallest to the largest, ``(K, n)``.
        rare_share: The share of them that is rare.
        growth: The factor on their noise, ``(n,)``.
        has_own_size: Whether their noise is to be used, and not that of the whole recording.
        size_error: The standard error of the logarithm of their size, ``(n,)``.
        blocks: The blocks of the bootstrap that they lie in.
        block_errors: What a unit weight on each of those adds to their mean, ``(blocks, n)``.
    """

    errors: Array
    rare_share: float
    growth: Array
    has_own_size: bool
    size_error: Array
    blocks: Array
    block_errors: Array


class NoiseSource:
    """An estimate's one-step errors, as a pool to draw from. It keeps each neighbourhood that it has looked up.

    Distance is in the command, the state and its recent change, each over its recorded spread.
    """

    def __init__(self, fitted: Estimate) -> None:
        self._fitted = fitted
        self._model = model = fitted.full_model
        dof = model.samples - model.coefficients.shape[1]
        self._errors = model.residuals * np.sqrt(model.samples / dof)  # the fit took that much out of them
        self._sizes = _sizes_in_sigmas(self._errors, model)
        self._is_rare = self._sizes > RARE_SIGMAS
        self._by_size = self._errors[np.argsort(self._sizes)]
        self._std = self._errors.std(axis=0)
        self._frictions = frictions(model)

        recorded = situations(model)
        self._centre = recorded.mean(axis=0)
        self._scale = recorded.std(axis=0) + TINY
        self._recorded = (recorded - self._centre) / self._scale
        self._squared_lengths = np.sum(self._recorded**2, axis=1)
        self._median = np.median(self._recorded, axis=0)
        self._trend = self._trend_at(self._recorded)
        self._neighbourhoods: dict[bytes, _Neighbourhood] = {}

    def draw(self, robots: Robots, law: CandidateLaw, runs: int, rng: np.random.Generator) -> Disturbances:
        """Draw the noise of so many runs along a law's plan, and each robot's version of its local mean and size."""
        fitted = self._fitted
        n, _ = law.shape
        steps = law.horizon
        noise = np.empty((steps, n, runs))
        bias = np.zeros((len(robots), steps, n))
        size = np.ones((len(robots), steps, n))

        overall_sample = _centred(_stratified_sample(self._by_size, runs))
        if fitted.noise.even:
            for k in range(steps):
                noise[k] = overall_sample.take(rng.permutation(runs), axis=1)
            return Disturbances(noise, bias, size, _draw_glitches(fitted, steps, runs, rng))

        for near, at in self._along(law):
            bias[:, at] = (near.errors.mean(axis=0) + robots.block_weights[:, near.blocks] @ near.block_errors)[:, None]
            sample = overall_sample
            if near.has_own_size:
                sample = _centred(self._sample_of(near, runs, rng) * near.growth)
                size[:, at] = np.exp(robots.size_errors * near.size_error)[:, None]
            for k in at:
                noise[k] = sample.take(rng.permutation(runs), axis=1)

        # A ripple that is finer than a neighbourhood averages out in it, but not for a robot that stays in one place.
        drawn_robots = len(robots) - 1
        if fitted.noise.ripple.any():
            bias[1:] += FINE_RIPPLE * fitted.noise.ripple * self._ripples(law, drawn_robots, rng)
        if self._frictions:
            is_resting = np.transpose([_is_resting(friction, law) for friction in self._frictions])  # (T, frictions)
            forces = is_resting[..., None] * [friction.force for friction in self._frictions]
            of_robots = rng.uniform(-1, 1, (drawn_robots, len(self._frictions)))
            of_runs = [rng.permutation(np.linspace(-1, 1, runs)) for _ in self._frictions]
            bias[1:] += STICTION_OF_ROBOTS * np.tensordot(of_robots, forces, (1, 1))
            noise += np.tensordot(STICTION_OF_RUNS * forces, of_runs, (1, 0))
        return Disturbances(noise, bias, size, _draw_glitches(fitted, steps, runs, rng))

    def _ripples(self, law: CandidateLaw, count: int, rng: np.random.Generator) -> Array:
        """For each of so many robots a constant, plus a random function of the plan's place, ``(count, T, n)``.

        Both have unit variance. The function is a wave whose length is about ``4 RIPPLE_LENGTH``.
        """
        n, m = law.shape
        places = law.mean[:-1, :n] / self._scale[m : m + n] / RIPPLE_LENGTH
        frequencies = np.sqrt(2) * rng.standard_normal((count, n, n))
        phases = rng.uniform(0, 2 * np.pi, (count, 1, n))
        return rng.standard_normal((count, 1, n)) + np.sqrt(2) * np.cos(places @ frequencies + phases)

    def _along(self, law: CandidateLaw) -> Iterator[tuple[_Neighbourhood, list[int]]]:
        """The neighbourhood of each distinct point of the plan, with the steps at which the plan is there."""
        planned = (_planned_situations(law, self._model) - self._centre) / self._scale
        steps_by_point = defaultdict(list)
        for k, point in enumerate(np.round(planned / GRID) * GRID + 0.0):  # the sum makes -0.0 the same point as 0.0
            steps_by_point[point.tobytes()].append(k)
        for point, steps in steps_by_point.items():
            if point not in self._neighbourhoods:
                self._neighbourhoods[point] = self._neighbourhood(np.frombuffer(point))
            yield self._neighbourhoods[point], steps

    def _neighbourhood(self, point: Array) -> _Neighbourhood:
        # This is the squared distance, less the point's own squared length, which is the same for every row.
        distances = self._squared_lengths - self._recorded @ (2 * point)
        count = _neighbour_count(len(distances))
        rows = np.argpartition(distances, count - 1)[:count]
        rows = rows[np.argsort(self._sizes[rows])]
        errors = self._errors[rows]
        is_rare = self._is_rare[rows]
        size_error = _log_size_error(errors[~is_rare])
        is_noisier = errors.std(axis=0) > self._std * np.exp(NOISIER_SIGMAS * size_error)
        # At the edge of the data all neighbours lie to one side, so a noise that grows outwards needs this factor.
        growth = self._trend_at(point[None])[0] / np.maximum(self._trend[rows].mean(axis=0), LEAST_TREND)
        blocks, block_errors = _block_errors(errors, rows)
        return _Neighbourhood(
            errors=errors,
            rare_share=is_rare.mean(),
            growth=np.clip(growth, 1.0, MOST_GROWTH),
            has_own_size=self._fitted.noise.size_slopes is not None or is_noisier.any(),
            size_error=size_error,
            blocks=blocks,
            block_errors=block_errors,
        )

    def _trend_at(self, points: Array) -> Array:
        """The size that the noise's trend gives it at some scaled situations, ``(K, n)``."""
        slopes = self._fitted.noise.size_slopes
        if slopes is None:
            return np.ones((len(points), len(self._std)))
        return size_features(points - self._median) @ slopes

    def _sample_of(self, near: _Neighbourhood, runs: int, rng: np.random.Generator) -> Array:
        """Errors ``(runs, n)`` of a neighbourhood, with rare ones at least as often as the whole recording has them."""
        drawn = _stratified_sample(near.errors, runs)
        rare = np.count_nonzero(self._is_rare)
        missing = round(runs * max(rare / len(self._errors) - near.rare_share, 0.0))
        if missing:
            drawn[rng.choice(runs, missing, replace=False)] = _stratified_sample(self._by_size[-rare:], missing)
        return drawn


def _is_resting(friction: Friction, law: CandidateLaw) -> Array:
    """Whether the plan is slow enough for the robot to stick, at each step."""
    _, m = law.shape
    steps = np.arange(law.horizon)

    def planned_history(signal: int, delay: int) -> Array:
        return law.mean[np.maximum(steps - delay, 0), signal - m]

    return np.abs(friction.speed.argument(planned_history)) < friction.slow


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


def _stratified_sample(errors: Array, count: int) -> Array:
    """So many rows at even quantiles of some errors in the order of size, scaled to the rms of all, ``(count, n)``."""
    chosen = errors[((np.arange(count) + 0.5) * len(errors) / count).astype(int)]
    return chosen * np.sqrt(np.mean(errors**2, axis=0) / np.maximum(np.mean(chosen**2, axis=0), TINY_SQUARED))


def _block_errors(errors: Array, rows: Array) -> tuple[Array, Array]:
    """The blocks that some rows lie in, and each one's part in the block bootstrap error of their mean."""
    deviations = errors - errors.mean(axis=0)
    blocks, block_of_row = np.unique(rows // BLOCK, return_inverse=True)
    block_sums = np.zeros((len(blocks), errors.shape[1]))
    np.add.at(block_sums, block_of_row, deviations)
    # A few blocks may agree by chance, so the error is never less than that of independent samples.
    independent_variance = np.sum(deviations**2, axis=0)
    bootstrap_variance = np.maximum(np.sum(block_sums**2, axis=0), TINY_SQUARED)
    widening = np.maximum(np.sqrt(independent_variance / bootstrap_variance), 1.0)
    return blocks, block_sums * widening / len(rows)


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
    drawn = _stratified_sample(fitted.glitches[np.argsort(_sizes_in_sigmas(fitted.glitches, fitted.full_model))], count)
    # A step has a whole number of glitches, so they are scaled to the variance that the exact rate gives.
    scaled = drawn.T * np.sqrt(rate * runs / count)
    glitches = np.zeros((steps, drawn.shape[1], runs))
    for k in range(steps):
        glitches[k][:, rng.choice(runs, count, replace=False)] = scaled
    return glitches
