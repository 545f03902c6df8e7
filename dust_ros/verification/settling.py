"""Whether a holding law keeps a robot settled, and how long that takes to show."""

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.estimation.linearise import linearise_terms
from dust_ros.system import LinearSystem
from dust_ros.verification.candidate import Candidate
from dust_ros.verification.plausible import Robots
from dust_ros.verification.requirements import Moments

TIME_CONSTANTS = 5
"""Holding is run for so many time constants of its slowest mode."""
FEWEST_STEPS = 24
MOST_STEPS = 150
SLOW_POLE = 0.9
"""A mode that is slower than this is checked for decay on each robot, since runs may be too short to show it."""
GROWTH = 1.3
"""A robot has not settled if the last third of holding is this many times further out than the third before."""
FREE_GROWTH = 2.0
"""A free state may drift, which gives up to 5/3, but not run away."""


def holding_steps(law: Candidate, robots: Robots) -> tuple[int, Array]:
    """How many steps of holding to run, and whether each robot's slow modes decay under the holding law.

    A robot's pole is the model's, moved to first order: ``d lambda = w' (dB K + dA) v`` for its eigenvectors w and v.
    """
    if law.hold is None:
        return 0, np.zeros(len(robots), dtype=bool)
    model = robots.model
    n, m = law.shape
    lags = law.lags.covering(model.lags)
    own = model.lags.columns_in(lags, n, m)
    lift = np.eye(m + lags.size(n, m), lags.size(n, m), -m)
    lift[:m, law.lags.columns_in(lags, n, m)[m:] - m] = law.hold.gain
    rest = np.r_[law.hold.feedforward, model.lags.at_rest(law.hold.mean[:n], law.hold.feedforward)]
    noise = np.r_[spread(law.hold.gain[:, :n] @ model.noise @ law.hold.gain[:, :n].T), spread(model.noise)]
    stds = np.r_[noise[:m], model.lags.at_rest(noise[m:], noise[:m])]
    slopes = linearise_terms(model.dynamics, rest[None], np.diag(stds**2)[None])[1][0]
    regressors = np.vstack([np.eye(len(own)), np.zeros((int(model.data.offset), len(own))), slopes]) @ lift[own]

    shift = LinearSystem.stacked(np.zeros((n, len(lift))), model.noise, lags, m)
    closed = np.hstack([shift.B, shift.A]) @ lift
    closed[:n] = model.coefficients @ regressors
    poles, right = np.linalg.eig(closed)
    stable = np.ones(len(robots), dtype=bool)
    for index in np.flatnonzero((np.abs(poles) > SLOW_POLE) & (poles.imag >= 0)):
        left = right[:, index].conj()
        for _ in range(2):  # inverse iteration
            left = np.linalg.solve(closed.T - (poles[index] + 1e-9) * np.eye(len(closed)), left)
        moves = (robots.coefficients - model.coefficients) @ (regressors @ right[:, index]) @ left[:n]
        stable &= np.abs(poles[index] + moves / (left @ right[:, index])) < 1
    time_constant = -1 / np.log(np.clip(np.abs(poles).max(), 0.5, 0.999))
    return int(np.clip(TIME_CONSTANTS * time_constant, FEWEST_STEPS, MOST_STEPS)), stable


def stays_settled(moments: Moments, horizon: int, scale: Array) -> Array:
    """For each robot, whether its distance from the model's rest has stopped growing by the end of holding.

    Growth by less than a tenth of ``scale``, the task's finest distance in each state, does not count.
    """
    means = moments.mean[:, horizon:]
    distances = np.hypot(means - means[0, -1], spread(moments.covariance[:, horizon:]))
    _, middle, last = (third.mean(axis=1) for third in np.array_split(distances, 3, axis=1))
    least = np.where(np.isfinite(scale), scale / 10, distances[0, 0])
    return (last <= np.where(np.isfinite(scale), GROWTH, FREE_GROWTH) * middle + least).all(axis=1)
