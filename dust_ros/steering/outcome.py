"""What a law of one of the paper's methods is likely to do. Verification tells that of a certified one."""

import numpy as np

from dust_ros.arrays import root, spread
from dust_ros.policy import Outcome
from dust_ros.steering.problem import Problem, Solution

_PLANTS = 200


def likely_outcome(problem: Problem, solution: Solution) -> Outcome | None:
    """Propagate exactly on plants ``Theta^ + Sigma^(1/2) G W`` with standard normal G, from a fixed seed.

    None if the law lets some of them diverge beyond what a number can hold.
    """
    model, system, n, m, size = problem.model, problem.model.system, problem.n, problem.m, problem.size
    draws = np.random.default_rng(0).standard_normal((_PLANTS // 2, *model.coefficients.shape))
    errors = root(model.noise) @ np.concatenate([draws, -draws]) @ model.weight
    errors = np.pad(errors, ((0, 0), (0, size - n), (0, 0)))
    B, A = system.B + errors[..., :m], system.A + errors[..., m : m + size]
    offset = system.offset + errors[..., m + size :].sum(axis=2)
    mean, covariance = np.tile(solution.mean[0], (_PLANTS, 1)), problem.start_covariance(model.noise)
    with np.errstate(over="ignore", invalid="ignore"):
        for gain, feedforward, planned in zip(solution.gains, solution.feedforward, solution.mean, strict=False):
            closed = A + B @ gain
            mean = (closed @ mean[..., None])[..., 0] + B @ (feedforward - gain @ planned) + offset
            covariance = closed @ covariance @ closed.swapaxes(1, 2) + system.noise
        parts = mean.mean(axis=0)[:n], mean.std(axis=0)[:n], spread(covariance.mean(axis=0))[:n]
    return Outcome(*parts) if np.isfinite(parts).all() else None
