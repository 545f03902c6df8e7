"""A quick linear (ARX) model of the surveyed samples, for choices that come before the real estimation."""

from collections.abc import Sequence

import numpy as np

from dust_ros.drafting.roles import Roles
from dust_ros.errors import DataError
from dust_ros.estimation.lags import supported_lags
from dust_ros.estimation.model import Model, fit_model, rank_ridge
from dust_ros.estimation.regression import build_regression
from dust_ros.project import Project
from dust_ros.recordings.align import align
from dust_ros.recordings.episode import Episode
from dust_ros.recordings.traces import Trace, Traces
from dust_ros.system import Lags

MOST_STEPS = 30_000
"""So many steps are enough for a rough fit."""
AMPLE_LAGS = Lags(8, 8)
"""The lags are not selected here. So many allow for a delay and for hidden states, if the data support them."""
STEPS_PER_COEFFICIENT = 2
"""With fewer steps of data, the model would mostly fit the noise."""


def rough_fit(roles: Roles, project: Project, lags: Lags = AMPLE_LAGS) -> Model | None:
    """Align the chosen signals as a project says, and fit them by least squares.

    Args:
        roles: The signals.
        project: The period and the ``recording`` section.
        lags: The most lags that the model may have.

    Returns:
        The model, or None if the samples are too few.
    """
    signals = (*roles.states, *roles.commands)
    traces = Traces([Trace(signal.times, signal.values, np.arange(len(signal.times))) for signal in signals])
    try:
        recording = align(traces, project, "the survey")
    except DataError:
        return None
    episodes = _first_steps(recording.episodes)
    if not episodes:
        return None
    data = build_regression(episodes, supported_lags(episodes, lags), offset=True)
    coefficients = data.regressors.shape[1]
    if len(data) <= STEPS_PER_COEFFICIENT * coefficients + data.states:
        return None
    return fit_model(data, rank_ridge(data))


def _first_steps(episodes: Sequence[Episode]) -> list[Episode]:
    """The episodes, up to ``MOST_STEPS`` in all."""
    kept = []
    room = MOST_STEPS
    for episode in episodes:
        if room > 1:
            kept.append(Episode(episode.states[:room], episode.inputs[:room]))
            room -= len(episode)
    return kept
