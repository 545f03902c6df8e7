"""Whether a holding law keeps a robot settled, and how long that takes to show."""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.estimation.friction import narrow_clips
from dust_ros.estimation.linearise import linearise_terms
from dust_ros.estimation.model import Model
from dust_ros.policy import HoldingLaw
from dust_ros.system import shift_matrix
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.moments import Moments
from dust_ros.verification.plausible import Robots

TIME_CONSTANTS = 5
"""Holding is run for so many time constants of its slowest mode, which leave under 1% of a transient."""
FEWEST_STEPS = 24
"""But it is run for at least so many steps, since each third of them is averaged."""
MOST_STEPS = 150
"""And for at most so many, which bounds the time that a verdict takes."""
POLE_RANGE = (0.5, 0.999)
"""The slowest pole is kept in this range, so that its time constant is finite and positive."""
SLOW_POLE = 0.9
"""A mode that is slower than this is checked for decay on each robot, since runs may be too short to show it."""
POLE_SHIFT = 1e-9
"""Inverse iteration is shifted this far off the pole, so that its matrix is not exactly singular."""
GROWTH = 1.3
"""A robot has not settled if the last third of holding is this many times further out than the third before."""
FREE_GROWTH = 2.0
"""The same for a free state. It may drift at a steady speed, which gives up to 5/3, but not run away."""
NEGLIGIBLE_PARTS = 10
"""Growth by less than one part in so many of the task's finest distance does not count. It may be sampling error."""


class HoldingModes(NamedTuple):
    """What the poles say about a holding law.

    Attributes:
        steps: How many steps of holding to run; 0 without a holding law.
        stable: Whether each robot's slow modes decay, ``(R,)``.
    """

    steps: int
    stable: Array


class _SlowMode(NamedTuple):
    """A pole of the model's closed loop, and whether it decays on each robot, ``(R,)``."""

    pole: complex
    decays: Array


def holding_modes(law: CandidateLaw, robots: Robots) -> HoldingModes:
    """Find the poles of the model under the holding law, and check that the slow ones decay on each robot.

    At rest the model is inside its narrow clips, such as dry friction. Those are so steep that the loop may look
    unstable there, but what they cause cannot outgrow their width. So a robot also counts as stable if it is once it
    has left them. The simulation shows whether the motion within them matters.
    """
    if law.hold is None:
        return HoldingModes(0, np.zeros(len(robots), dtype=bool))
    model = robots.model
    at_rest = _regressor_slopes(model, law.hold)
    slowest, modes = _slow_modes(law, law.hold, robots, at_rest)
    stable = _all_decay(modes, len(robots))

    if not stable.all() and (clips := narrow_clips(model)):
        sliding = at_rest.copy()
        sliding[len(sliding) - len(model.terms) + np.array(clips)] = 0.0
        _, sliding_modes = _slow_modes(law, law.hold, robots, sliding)
        stable |= _all_decay(sliding_modes, len(robots))

    time_constant = -1 / np.log(np.clip(slowest, *POLE_RANGE))
    return HoldingModes(int(np.clip(TIME_CONSTANTS * time_constant, FEWEST_STEPS, MOST_STEPS)), stable)


def stays_settled(moments: Moments, horizon: int, scale: Array) -> Array:
    """Whether each robot's rms distance from the model's rest has stopped growing by the end of holding.

    Args:
        moments: The robots' moments, holding included.
        horizon: The step at which holding begins.
        scale: The task's finest distance in each state, ``(n,)``; infinite for a free one. A free state may also grow
            by the model's distance at the horizon.

    Returns:
        A flag for each robot, ``(R,)``.
    """
    means = moments.mean[:, horizon:]
    distances = np.hypot(means - means[0, -1], spread(moments.covariance[:, horizon:]))
    _, middle, last = (third.mean(axis=1) for third in np.array_split(distances, 3, axis=1))
    is_free = ~np.isfinite(scale)
    growth = np.where(is_free, FREE_GROWTH, GROWTH)
    negligible = np.where(is_free, distances[0, 0], scale / NEGLIGIBLE_PARTS)
    return (last <= growth * middle + negligible).all(axis=1)


def _slow_modes(law: CandidateLaw, hold: HoldingLaw, robots: Robots, slopes: Array) -> tuple[float, list[_SlowMode]]:
    """The largest modulus of the closed loop's poles, and its slow modes, for some slopes of the regressors.

    A robot's pole is the model's, moved by first-order eigenvalue perturbation. With the left and right eigenvectors
    ``w`` and ``v`` of the closed loop ``A + B K``::

        d lambda = w' (dA + dB K) v / (w' v)
    """
    model = robots.model
    n, m = law.shape
    lags = law.lags.covering(model.lags)
    size = lags.size(n, m)
    KI = np.eye(m + size, size, -m)  # [u; s] = [K; I] s, in deviations from rest
    KI[:m, law.lags.columns_in(lags, n, m)[m:] - m] = hold.gain
    regressors = slopes @ KI[model.lags.columns_in(lags, n, m)]
    closed_loop = shift_matrix(lags, n, m) @ KI
    closed_loop[:n] = model.coefficients @ regressors

    poles, right_vectors = np.linalg.eig(closed_loop)
    is_checked = (np.abs(poles) > SLOW_POLE) & (poles.imag >= 0)  # one of each conjugate pair is enough
    modes = []
    for index in np.flatnonzero(is_checked):
        v = right_vectors[:, index]
        w = _left_eigenvector(closed_loop, poles[index], v)
        shifts = (robots.coefficients - model.coefficients) @ (regressors @ v) @ w[:n] / (w @ v)
        modes.append(_SlowMode(complex(poles[index]), np.abs(poles[index] + shifts) < 1))
    return float(np.abs(poles).max()), modes


def _all_decay(modes: list[_SlowMode], count: int) -> Array:
    """Whether all of some modes decay, on each of so many robots."""
    return np.all([np.ones(count, dtype=bool), *(mode.decays for mode in modes)], axis=0)


def _regressor_slopes(model: Model, hold: HoldingLaw) -> Array:
    """How the regressors ``[u; s; 1; terms]`` change with ``[u; s]`` about the holding law's rest, ``(p, m + S)``.

    The terms are linearised over the spread that one step's noise gives the states and, by feedback, the commands.
    """
    n = len(model.noise)
    state_gain = hold.gain[:, :n]
    command_stds = spread(state_gain @ model.noise @ state_gain.T)
    rest = np.r_[hold.feedforward, model.lags.at_rest(hold.mean[:n], hold.feedforward)]
    stds = np.r_[command_stds, model.lags.at_rest(spread(model.noise), command_stds)]
    _, term_slopes = linearise_terms(model.dynamics, rest[None], np.diag(stds**2)[None])
    constant_slopes = np.zeros((int(model.data.offset), len(rest)))
    return np.vstack([np.eye(len(rest)), constant_slopes, term_slopes[0]])


def _left_eigenvector(matrix: Array, eigenvalue: complex, right_vector: Array) -> Array:
    """The left eigenvector of an eigenvalue, at any scale, by two steps of inverse iteration."""
    shifted = matrix.T - (eigenvalue + POLE_SHIFT) * np.eye(len(matrix))
    vector = right_vector.conj()
    for _ in range(2):
        vector = np.linalg.solve(shifted, vector)
    return vector
