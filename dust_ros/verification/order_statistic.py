"""How many of the drawn robots may fail: the binomial bound on an order statistic.

Suppose that a law fails on a fraction ``risk`` of all plausible robots. Among K independent draws, the number of
failures is then binomial, and at most f of them are seen with the chance::

    P(f) = sum over i = 0..f of  C(K, i) risk^i (1 - risk)^(K - i)

The allowed number of failures is the largest f with ``P(f) <= 1 - CONFIDENCE``. So a law that fails on more than
``risk`` of all robots passes with a chance of at most ``1 - CONFIDENCE``. For K = 100 and a risk of 0.1, f is 5.
Statistics knows this as a distribution-free tolerance bound.

Each law that gets a verdict is another chance to pass by luck, so the verdicts of one design share ``1 - CONFIDENCE``.

The model is robot 0 of every array here. It is no random draw, and it must always pass.
"""

import numpy as np
from scipy.special import bdtr

from dust_ros.arrays import Array

CONFIDENCE = 0.9
"""The confidence that the drawn robots do not understate the fraction that fails. More would refuse more good laws."""
VERDICT_SHARES = (0.6, 0.3, 0.1)
"""The share of that chance for each verdict in turn. The first gets most, since it is nearly always the only one."""


def allowed_failures(count: int, risk: float, share: float = 1.0) -> int:
    """The number f of ``count`` drawn robots that may fail, or 0 if they are too few for that share of the chance."""
    chance_of_at_most = bdtr(np.arange(count), count, risk)
    largest = int(np.sum(chance_of_at_most <= share * (1 - CONFIDENCE))) - 1
    return max(largest, 0)


def worst_covered(usage: Array, failures: int) -> float:
    """The highest of the usages ``(R,)``, once the worst ``failures`` of the drawn robots are left out."""
    of_the_model = usage[0]
    of_the_drawn = np.sort(usage[1:])[-1 - failures] if len(usage) > 1 else 0.0
    return float(max(of_the_model, of_the_drawn))


def covered_robots(scores: Array, failures: int) -> Array:
    """The robots that a certificate speaks for.

    Args:
        scores: How badly each robot does, ``(R,)``.
        failures: How many of the drawn robots to leave out, the highest scores first.

    Returns:
        The index of the model, and then those of the other robots from the best to the worst.
    """
    best_first = 1 + np.argsort(scores[1:], kind="stable")
    return np.r_[0, best_first[: len(best_first) - failures]]
