"""Chooses how much of the past the small linear model needs, and how much the data can support.

The order is chosen by the Bayesian information criterion, with a further penalty on the size S of the stacked state::

    log det(V / T) + n p log(T) / (T - p) + STACKED_STATE_PENALTY S

The lags of the full model are chosen in ``search/criterion.py`` instead.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array, triangular
from dust_ros.estimation.identifiability import LEAST_OWN_SHARE, LEAST_SINGULAR_VALUE, own_shares, principal_directions
from dust_ros.estimation.model import floored
from dust_ros.estimation.regression import Regression
from dust_ros.project import Project
from dust_ros.project.design_settings import MAX_STACKED_STATES
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags

STACKED_STATE_PENALTY = 0.015
"""Beyond the Bayesian criterion, each stacked state must lower the noise's log-determinant by this much."""
COLLINEAR_NOISE_SHARE = 0.03
"""Lags are no candidates if a combination of regressors moves less than this share of the least noise."""
SINGULAR_VALUE_BOUND = 10 * LEAST_SINGULAR_VALUE
OWN_SHARE_BOUND = 2 * LEAST_OWN_SHARE
"""These two are stricter than ``require_excitation``, so that it does not refuse lags that were chosen here."""
ROWS_PER_COEFFICIENT = 4
"""Lags that leave fewer rows than this for each coefficient of a state would fit mostly noise."""
STATE_VALUES = 30
INPUT_VALUES = 16
"""The robust programs slow down with the stacked state, so it holds about so many values of states and of inputs."""
SHALLOWEST_SEARCH = Lags(1, 3)
"""With however many signals, the search reaches this far, for a speed that is not measured and for a short delay."""
DEEPEST_SEARCH = Lags(4, 12)
"""With however few, it reaches no further. Deeper lags are left to the full model."""


def widest_lags(episodes: Sequence[Episode], at_least: Lags) -> Lags:
    """The most lags worth trying in the small model: those that keep the robust programs quick."""
    n = episodes[0].states.shape[1]
    m = episodes[0].inputs.shape[1]
    affordable = Lags(STATE_VALUES // n - 1, INPUT_VALUES // m).covering(SHALLOWEST_SEARCH)
    most = Lags(min(affordable.states, DEEPEST_SEARCH.states), min(affordable.inputs, DEEPEST_SEARCH.inputs))
    return supported_lags(episodes, most).covering(at_least)


def supported_lags(episodes: Sequence[Episode], most: Lags) -> Lags:
    """The deepest lags that the data can support. Each lag costs a row at the start and after every gap.

    Args:
        episodes: The data.
        most: The lags not to exceed.

    Returns:
        Lags that leave half the steps, and ``ROWS_PER_COEFFICIENT`` rows for each coefficient; or else none.
    """
    n = episodes[0].states.shape[1]
    m = episodes[0].inputs.shape[1]
    steps = np.concatenate([_steps_between_gaps(episode) for episode in episodes])
    past_states, past_inputs = most
    while past_states or past_inputs:
        rows = np.maximum(steps - max(past_states, past_inputs), 0).sum()
        coefficients = m + Lags(past_states, past_inputs).size(n, m) + 1
        if rows >= ROWS_PER_COEFFICIENT * coefficients and 2 * rows >= steps.sum():
            break
        if past_inputs > past_states:
            past_inputs -= 1
        else:
            past_states -= 1
    return Lags(past_states, past_inputs)


def _steps_between_gaps(episode: Episode) -> Array:
    """For each run of finite samples, how many steps lead from one of them to the next."""
    is_finite = np.isfinite(episode.states).all(axis=1) & np.isfinite(episode.inputs).all(axis=1)
    gaps = np.flatnonzero(np.r_[True, ~is_finite, True])
    samples = np.diff(gaps) - 1
    return np.maximum(samples - 1, 0)


def choose_lags(widest: Regression, project: Project) -> Lags:
    """The lags with the best information criterion, among those that the settings leave open.

    Every candidate is fitted to the same rows, from one QR factor of the widest regression.

    Args:
        widest: The regression with every lag that may be chosen.
        project: Gives the fewest lags, and may fix either number.

    Returns:
        The best lags whose regressors are not collinear, or else the fewest.
    """
    candidates = _candidates(widest, project)
    fewest = candidates[0]
    n = widest.states
    p = widest.regressor_count
    if len(candidates) == 1 or len(widest) < p + n:
        return fewest
    factors = {
        lags: triangular(widest.factor[:, np.r_[widest.columns(lags), p : p + n]])
        for lags in candidates
        if lags.size(n, widest.inputs) <= MAX_STACKED_STATES
    }
    for lags in sorted(factors, key=lambda lags: _criterion(lags, factors[lags], widest)):
        if not _is_collinear(factors[lags], widest):
            return lags
    return fewest


def _candidates(widest: Regression, project: Project) -> list[Lags]:
    """All lags that the project allows, the fewest first."""
    least = project.least_lags
    most_states = widest.lags.states if project.model.state_lags is None else least.states
    most_inputs = widest.lags.inputs if project.model.input_lags is None else least.inputs
    pairs = itertools.product(range(least.states, most_states + 1), range(least.inputs, most_inputs + 1))
    return [Lags(states, inputs) for states, inputs in pairs]


def _criterion(lags: Lags, factor: Array, data: Regression) -> float:
    """The module's formula, from the triangular factor of the candidate's regressors and the successors."""
    T = len(data)
    n = data.states
    p = factor.shape[1] - n
    V = factor[-n:, -n:].T @ factor[-n:, -n:]
    log_determinant = np.linalg.slogdet(floored(V / T, data.resolution))[1]
    return log_determinant + n * p * np.log(T) / (T - p) + STACKED_STATE_PENALTY * lags.size(n, data.inputs)


def _is_collinear(factor: Array, data: Regression) -> bool:
    """Whether some of a candidate's regressors move only together, as past states do under singular noise."""
    n = data.states
    noise_std = np.linalg.norm(factor[-n:, -n:], axis=0) / np.sqrt(len(data))
    least_noise_share = np.min(noise_std / np.maximum(data.successors.std(axis=0), data.resolution))
    values, vectors = principal_directions(factor[:, :-n], data.offset)
    if values[-1] < max(SINGULAR_VALUE_BOUND, COLLINEAR_NOISE_SHARE * least_noise_share):
        return True
    return bool(own_shares(values, vectors)[: data.inputs].min() < OWN_SHARE_BOUND)
