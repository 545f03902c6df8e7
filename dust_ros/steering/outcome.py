"""What a law of one of the paper's methods is likely to do. Verification tells that of a certified one."""

import itertools
from collections import deque

import numpy as np

from dust_ros.arrays import root, spread
from dust_ros.policy import Outcome
from dust_ros.steering.problem import Problem, Solution
from dust_ros.system import covariance_steps

_PLANTS = 200
"""So many plants give the spread of the mean to about 7%, as half of them are independent."""


def posterior_outcome(problem: Problem, solution: Solution) -> Outcome | None:
    """Propagate a law's mean and covariance exactly, on plants from the posterior of least squares.

    The plants are ``Theta^ + noise^(1/2) D W`` with standard normal entries in D. They come in antithetic pairs, from
    a fixed seed.

    Args:
        problem: The task on a linear model.
        solution: The law.

    Returns:
        What to expect at the horizon. None if the law lets some plant diverge beyond what a number can hold.
    """
    model = problem.model
    system = model.system
    n = problem.n
    m = problem.m
    S = problem.size
    draws = np.random.default_rng(0).standard_normal((_PLANTS // 2, *model.coefficients.shape))
    errors = root(model.noise) @ np.concatenate([draws, -draws]) @ model.weight
    errors = np.pad(errors, ((0, 0), (0, S - n), (0, 0)))  # the rows that only age the past are exact
    B = system.B + errors[..., :m]
    A = system.A + errors[..., m : m + S]
    offset = system.offset + errors[..., m + S :].sum(axis=2)

    mean = np.tile(solution.mean[0], (_PLANTS, 1))
    dynamics = itertools.repeat(np.concatenate([B, A], axis=2))
    covariances = covariance_steps(dynamics, solution.gains, problem.start_covariance(model.noise), system.noise)
    with np.errstate(over="ignore", invalid="ignore"):
        for K, feedforward, planned in zip(solution.gains, solution.feedforward, solution.mean[:-1], strict=True):
            closed_loop = A + B @ K
            mean = (closed_loop @ mean[..., None])[..., 0] + B @ (feedforward - K @ planned) + offset
        (at_the_horizon,) = deque(covariances, maxlen=1)
        likely_mean = mean.mean(axis=0)[:n]
        mean_error = mean.std(axis=0)[:n]
        std = spread(at_the_horizon.mean(axis=0))[m : m + n]
    if not np.isfinite([likely_mean, mean_error, std]).all():
        return None
    return Outcome(likely_mean, mean_error, std)
