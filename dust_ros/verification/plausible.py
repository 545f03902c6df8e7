"""Draws the robots that the data leave plausible.

The model is ``x+ = Theta z + e``, fitted by least squares to the regressors ``Z``, with p of them in ``z`` and with
``W'W = inv(Z Z')``. A robot is the model with other coefficients and another noise::

    Theta_r = Theta + D_r W            e_r = M_r e

For a textbook plant these follow the Bayesian posterior of least squares. ``M_r Sigma M_r'`` is inverse Wishart, and
``D_r = M_r Sigma^(1/2) G`` for a standard normal ``G``, ``(n, p)``, which makes ``Theta_r`` matrix-t.

That posterior is too narrow if the errors are correlated, or vary in size. So for any other plant, ``D_r`` is the wider
of it and a block multiplier (wild) bootstrap, plus a random effect for the differences between long stretches of
the data.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from dust_ros.arrays import TINY_SQUARED, Array, root, spread
from dust_ros.estimation.estimate import Estimate
from dust_ros.estimation.model import Model
from dust_ros.estimation.noise_traits import kurtosis, stretch_of

BLOCK = 25
"""So many rows have one weight in the bootstrap. Longer blocks keep more of the errors' correlation, but are fewer."""
SMALLEST_COUNTED_RISK = 0.025
"""A smaller risk would take too many robots to count. Their errors are scaled up to its quantile instead."""
FEWEST_DEGREES = 5.0
"""With fewer degrees of freedom, a few robots would be absurd. Data that short are covered by the posterior."""
MOST_DEGREES = 1e6
"""This keeps the degrees of freedom finite. Student's law is as good as Gaussian long before."""
DEGREES_QUANTILE = 0.25
"""Each coefficient has degrees of freedom of its own. This quantile of them serves all, to err towards heavy tails."""
CHANCE_MARGIN = 1.2
"""Stretches disagree if they differ by more than this many times the most that noise alone would make them."""


@dataclass(frozen=True, eq=False)
class Robots:
    """R robots that have a model's form. The first is the model itself.

    Attributes:
        model: The full model.
        coefficients: Each robot's ``Theta_r``, ``(R, n, p)``.
        noise_maps: Each robot's noise is this matrix ``M_r`` times the model's, ``(R, n, n)``.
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

    @property
    def linear(self) -> Array:
        """Each robot's coefficients on ``[u; s]``, ``(R, n, m + S)``."""
        return self.coefficients[..., : self.model.data.width]

    @property
    def constants(self) -> Array:
        """Each robot's constant, ``(R, n)``, which is zero if the model has none."""
        data = self.model.data
        return self.coefficients[..., data.width : data.width + data.offset].sum(axis=2)

    @property
    def term_weights(self) -> Array:
        """Each robot's coefficients on the nonlinear terms, ``(R, n, terms)``."""
        data = self.model.data
        return self.coefficients[..., data.width + data.offset :]


def draw_robots(
    fitted: Estimate, count: int, risk: float, rng: np.random.Generator, data_multiple: float = 1.0
) -> Robots:
    """Draw robots from what the data leave open.

    Args:
        fitted: The estimate.
        count: How many to draw, beside the model itself.
        risk: The fraction of them that may fail. Below ``SMALLEST_COUNTED_RISK``, their errors are scaled up by the
            ratio of the two quantiles of Student's law.
        rng: The source of the draws.
        data_multiple: Gives the robots to expect from that many times as much data of the same kind.

    Returns:
        The model, followed by the drawn robots.
    """
    model = fitted.full_model
    n, p = model.coefficients.shape
    dof = model.samples - p
    risk_factor = stdtrit(dof, min(risk, SMALLEST_COUNTED_RISK)) / stdtrit(dof, SMALLEST_COUNTED_RISK)
    error_factor = risk_factor / np.sqrt(data_multiple)

    noise_maps = _noise_maps(model, count, error_factor, rng)
    D = noise_maps @ root(model.noise) @ rng.standard_normal((count, n, p))
    block_weights = rng.standard_normal((count, math.ceil(model.samples / BLOCK)))
    if not fitted.textbook:
        D = _widened_by_bootstrap(model, D, block_weights, rng)
    D *= error_factor
    if not fitted.textbook:
        # More data would not make the robot the same from one time to another, so data_multiple has no part here.
        D += risk_factor * _disagreement(model, count, rng)
        stretch_sizes = fitted.noise.stretch_sizes
        stretches = rng.integers(len(stretch_sizes), size=count)
        noise_maps = stretch_sizes[stretches, :, None] * noise_maps
    size_errors = rng.standard_normal((count, n))

    return Robots(
        model,
        coefficients=_model_first(model.coefficients, model.coefficients + D @ model.weight),
        noise_maps=_model_first(np.eye(n), noise_maps),
        block_weights=_model_first(np.zeros(block_weights.shape[1]), error_factor * block_weights),
        size_errors=_model_first(np.zeros(n), error_factor * size_errors),
    )


def _model_first(of_the_model: Array, drawn: Array) -> Array:
    return np.concatenate([of_the_model[None], drawn])


def _noise_maps(model: Model, count: int, error_factor: float, rng: np.random.Generator) -> Array:
    """Matrices ``M``, ``(count, n, n)``, such that ``M Sigma M'`` follows the inverse Wishart posterior.

    In coordinates in which ``Sigma`` is the identity, ``M = (L L' / dof)^(-error_factor / 2)``, with Bartlett's factor
    ``L`` of a Wishart matrix.
    """
    n, p = model.coefficients.shape
    # Heavy tails raise the variance of a sample variance by 1 + kurtosis / 2, as so many times fewer samples would.
    dof = n + (model.samples - p - n) / (1 + kurtosis(model).max() / 2)
    diagonal = np.arange(n)
    L = np.tril(rng.standard_normal((count, n, n)), -1)
    L[:, diagonal, diagonal] = np.sqrt(rng.chisquare(dof - diagonal, (count, n)))
    values, vectors = np.linalg.eigh(L @ L.swapaxes(1, 2) / dof)
    white_maps = vectors * values[:, None, :] ** (-error_factor / 2) @ vectors.swapaxes(1, 2)
    return np.linalg.solve(model.whitener, white_maps @ model.whitener)


def _scores(model: Model, starts: Array) -> Array:
    """What each group of rows adds to ``D``: the sum of ``e_t (W z_t)'`` over its rows, ``(n, groups, p)``.

    ``starts`` holds the first row of each group.
    """
    return np.array([np.add.reduceat(errors[:, None] * model.basis, starts) for errors in model.residuals.T])


def _block_scores(model: Model) -> Array:
    return _scores(model, np.arange(0, model.samples, BLOCK))


def _widened_by_bootstrap(model: Model, posterior: Array, block_weights: Array, rng: np.random.Generator) -> Array:
    """The bootstrap's errors ``sum_b w_b S_b``, plus the posterior's in the directions where that is the wider.

    For a state with the noise ``sigma`` and the block scores ``S``, the bootstrap's covariance is ``C = S'S`` and the
    posterior's ``sigma^2 I``. A posterior draw times ``(I - C / sigma^2)_+^(1/2)`` adds just what ``C`` lacks. ``C`` is
    itself an estimate from few blocks, so the weights follow Student's law.

    Args:
        model: The full model.
        posterior: Draws of ``D`` from the posterior, ``(count, n, p)``.
        block_weights: Standard normal weights, ``(count, blocks)``.
        rng: The source of the draws.

    Returns:
        The widened draws of ``D``, ``(count, n, p)``.
    """
    S = _block_scores(model)
    values, vectors = np.linalg.eigh(S.swapaxes(1, 2) @ S)
    variances = spread(model.noise)[:, None] ** 2 + TINY_SQUARED
    lacking = np.sqrt(np.maximum(1 - values / variances, 0.0))
    top_up = posterior.swapaxes(0, 1) @ (vectors * lacking[:, None, :]) @ vectors.swapaxes(1, 2)

    dof = _satterthwaite_degrees(S)
    student_weights = block_weights * np.sqrt(dof / rng.chisquare(dof, (len(block_weights), 1)))
    return (student_weights @ S + top_up).swapaxes(0, 1)


def _satterthwaite_degrees(scores: Array) -> float:
    """The degrees of freedom of the sum of the squared scores ``(n, blocks, p)``: ``2 mean(sum)^2 / var(sum)``."""
    squares = scores**2
    blocks = scores.shape[1]
    dof = 2 * squares.mean(axis=1) ** 2 * blocks / np.maximum(squares.var(axis=1), TINY_SQUARED)
    return float(np.clip(np.quantile(dof, DEGREES_QUANTILE), FEWEST_DEGREES, MOST_DEGREES))


def _disagreement(model: Model, count: int, rng: np.random.Generator) -> Array:
    """Draws of ``D``, ``(count, n, p)``, as large as the differences of G long stretches beyond what noise explains.

    A stretch's own ``D`` is about ``G S_g``, for its score ``S_g``. Noise alone gives the G x p matrix of scores
    singular values up to ``sigma (1 + sqrt(p / G))``, the edge of the Marchenko-Pastur law. Only what lies above that
    counts.
    """
    p = len(model.weight)
    stretch_starts = np.flatnonzero(np.diff(stretch_of(model), prepend=-1))
    S = _scores(model, stretch_starts)
    G = len(stretch_starts)

    bootstrap_sigma = np.sqrt(np.sum(_block_scores(model) ** 2, axis=(1, 2)) / p)
    sigma = np.maximum(bootstrap_sigma, spread(model.noise))
    by_chance = CHANCE_MARGIN * sigma * (1 + np.sqrt(p / G))
    left, values, right = np.linalg.svd(S, full_matrices=False)
    beyond_chance = np.sqrt(np.maximum(values**2 - by_chance[:, None] ** 2, 0.0))

    weights = np.sqrt(G) * rng.standard_normal((count, G))
    return (weights @ (left * beyond_chance[:, None, :]) @ right).swapaxes(0, 1)
