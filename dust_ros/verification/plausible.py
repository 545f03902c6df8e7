"""Draws the robots that the data leave plausible."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from dust_ros.arrays import Array, root, spread
from dust_ros.estimation.estimate import Estimate
from dust_ros.estimation.model import Model
from dust_ros.estimation.noise_traits import kurtosis, stretch_of

BLOCK = 25
"""Rows that share a weight in the bootstrap, so that it stays honest when the errors are correlated over time."""
SMALLEST_COUNTED_RISK = 0.025
"""A smaller risk would take too many robots to count. Their errors are scaled up to its quantile instead."""
FEWEST_DEGREES = 5.0
"""With fewer degrees of freedom, a few robots would be absurd. Data that short are covered by the posterior."""
CHANCE_MARGIN = 1.2
"""Stretches disagree if they differ by more than this many times the most that noise alone would make them."""


@dataclass(frozen=True, eq=False)
class Robots:
    """R robots that share a model's form. The first is the model itself.

    Attributes:
        model: The full model.
        coefficients: Each robot's, ``(R, n, p)``.
        noise_maps: Each robot's noise is this matrix times the model's, ``(R, n, n)``.
        block_weights: Each robot's bootstrap weight for each block of rows, ``(R, blocks)``.
        size_errors: Each robot's error in the size of the local noise, in standard errors, ``(R, n)``.
    """

    model: Model
    coefficients: Array
    noise_maps: Array
    block_weights: Array
    size_errors: Array

    def __len__(self) -> int:
        return len(self.coefficients)


def draw_robots(
    fitted: Estimate, count: int, risk: float, rng: np.random.Generator, data_multiple: float = 1.0
) -> Robots:
    """Draw robots from what the data leave open.

    For a textbook plant that is the matrix-t posterior of least squares. Otherwise it is the wider of that and a block
    multiplier bootstrap, and long stretches of the data add how they disagree.

    Args:
        fitted: The estimate.
        count: How many to draw, beside the model itself.
        risk: The share of them that may fail. Below ``SMALLEST_COUNTED_RISK``, their errors are scaled up.
        rng: The source of the draws.
        data_multiple: Gives the robots to expect from that many times as much data of the same kind.
    """
    model = fitted.full_model
    n, p = model.coefficients.shape
    dof = model.samples - p
    rare = stdtrit(dof, min(risk, SMALLEST_COUNTED_RISK)) / stdtrit(dof, SMALLEST_COUNTED_RISK)
    width = rare / np.sqrt(data_multiple)

    noise_maps = _noise_maps(model, count, width, rng)
    whitened = noise_maps @ root(model.noise) @ rng.standard_normal((count, n, p))  # the error of Theta inv(W)
    block_weights = rng.standard_normal((count, -(-model.samples // BLOCK)))
    if not fitted.textbook:
        whitened = _widened_by_bootstrap(model, whitened, block_weights, rng)
    whitened *= width
    if not fitted.textbook:
        whitened += rare * _disagreement(model, count, rng)
        sizes = fitted.noise.stretch_sizes
        noise_maps = sizes[rng.integers(len(sizes), size=count), :, None] * noise_maps

    def after_the_model(own: Array, drawn: Array) -> Array:
        return np.concatenate([own[None], drawn])

    return Robots(
        model,
        coefficients=after_the_model(model.coefficients, model.coefficients + whitened @ model.weight),
        noise_maps=after_the_model(np.eye(n), noise_maps),
        block_weights=after_the_model(np.zeros(block_weights.shape[1]), width * block_weights),
        size_errors=after_the_model(np.zeros(n), width * rng.standard_normal((count, n))),
    )


def _noise_maps(model: Model, count: int, width: float, rng: np.random.Generator) -> Array:
    """Matrices ``M`` such that ``M Sigma^ M'`` follows the inverse Wishart posterior. Heavy tails widen it."""
    n, p = model.coefficients.shape
    dof = n + (model.samples - p - n) / (1 + kurtosis(model).max() / 2)
    # Bartlett's factor L of a Wishart matrix: normal below the diagonal, and chi on it.
    L = np.tril(rng.standard_normal((count, n, n)), -1)
    L[:, np.arange(n), np.arange(n)] = np.sqrt(rng.chisquare(dof - np.arange(n), (count, n)))
    values, vectors = np.linalg.eigh(L @ L.swapaxes(1, 2) / dof)
    maps = vectors * values[:, None, :] ** (-width / 2) @ vectors.swapaxes(1, 2)
    return np.linalg.solve(model.whitener, maps @ model.whitener)


def _scores(model: Model, starts: Array) -> Array:
    """What each group of rows adds to the error of ``Theta inv(W)``: ``sum_t e_t q_t'``, ``(n, groups, p)``."""
    return np.array([np.add.reduceat(errors[:, None] * model.basis, starts) for errors in model.residuals.T])


def _widened_by_bootstrap(model: Model, posterior: Array, block_weights: Array, rng: np.random.Generator) -> Array:
    """The bootstrap's errors ``sum_b w_b S_b``, plus the posterior's in the directions where that is the wider.

    For a state with the noise ``sigma``, the bootstrap's covariance is ``C = S'S`` and the posterior's ``sigma^2 I``.
    A posterior draw times ``(I - C / sigma^2)_+^(1/2)`` adds just what ``C`` lacks. ``C`` is itself an
    estimate from few blocks, so the weights follow Student's law, with Satterthwaite's degrees of freedom.
    """
    scores = _scores(model, np.arange(0, model.samples, BLOCK))
    values, vectors = np.linalg.eigh(scores.swapaxes(1, 2) @ scores)
    lacking = np.sqrt(np.maximum(1 - values / (spread(model.noise)[:, None] ** 2 + 1e-300), 0.0))
    top_up = posterior.swapaxes(0, 1) @ (vectors * lacking[:, None, :]) @ vectors.swapaxes(1, 2)
    squares = scores**2
    dof = 2 * squares.mean(axis=1) ** 2 * scores.shape[1] / np.maximum(squares.var(axis=1), 1e-300)
    dof = float(np.clip(np.quantile(dof, 0.25), FEWEST_DEGREES, 1e6))
    block_weights = block_weights * np.sqrt(dof / rng.chisquare(dof, (len(block_weights), 1)))
    return (block_weights @ scores + top_up).swapaxes(0, 1)


def _disagreement(model: Model, count: int, rng: np.random.Generator) -> Array:
    """Errors as large as the differences between G long stretches, beyond what their noise explains.

    A stretch's own coefficients differ from all by about ``G S_g``. Noise alone gives the G x p matrix of scores
    singular values up to ``sigma (sqrt(G) + sqrt(p)) / sqrt(G)``, so only what lies above that counts.
    """
    p = len(model.weight)
    scores = _scores(model, np.flatnonzero(np.diff(stretch_of(model), prepend=-1)))
    groups = scores.shape[1]
    blocks = _scores(model, np.arange(0, model.samples, BLOCK))
    sigmas = np.maximum(np.sqrt(np.sum(blocks**2, axis=(1, 2)) / p), spread(model.noise))
    chance = CHANCE_MARGIN * sigmas * (1 + np.sqrt(p / groups))
    left, values, right = np.linalg.svd(scores, full_matrices=False)
    real = np.sqrt(np.maximum(values**2 - chance[:, None] ** 2, 0.0))
    weights = np.sqrt(groups) * rng.standard_normal((count, groups))
    return (weights @ (left * real[:, None, :]) @ right).swapaxes(0, 1)
