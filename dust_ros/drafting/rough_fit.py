"""A quick linear model of the surveyed samples, for choices that come before the real estimation."""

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


def rough_fit(roles: Roles, project: Project, lags: Lags = AMPLE_LAGS) -> Model | None:
    """Align the chosen signals as a project says, and fit them by least squares.

    Args:
        roles: The signals.
        project: The period and the ``recording`` section.
        lags: The most that the model may have.

    Returns:
        The model, or None if the samples are too few.
    """
    signals = (*roles.states, *roles.commands)
    traces = Traces([Trace(signal.times, signal.values, np.arange(len(signal.times))) for signal in signals])
    try:
        recording = align(traces, project, "the survey")
    except DataError:
        return None
    episodes: list[Episode] = []
    room = MOST_STEPS
    for episode in recording.episodes:
        if room > 1:
            episodes.append(Episode(episode.states[:room], episode.inputs[:room]))
            room -= len(episode)
    if not episodes:
        return None
    data = build_regression(episodes, supported_lags(episodes, lags), offset=True)
    return fit_model(data, rank_ridge(data)) if len(data) > 2 * data.regressors.shape[1] + data.states else None
