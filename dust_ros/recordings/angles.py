"""Makes wrapped angles continuous."""

import numpy as np

from dust_ros.arrays import whole_turns
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode


def unwrapped(episode: Episode, project: Project) -> Episode:
    """The episode with its angles made continuous, on the turn nearest the task."""
    if not any(state.angle for state in project.states):
        return episode
    task = project.task
    home = np.nan_to_num(task.target.mean) if task.initial is None else task.initial.mean
    states = episode.states.copy()
    for index, state in enumerate(project.states):
        if state.angle and (known := np.isfinite(states[:, index])).any():
            angles = np.unwrap(states[known, index])
            states[known, index] = angles - whole_turns(np.median(angles) - home[index])
    return Episode(states, episode.inputs, episode.source, episode.start, episode.provenance)
