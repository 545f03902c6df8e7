"""Makes wrapped angles continuous."""

import numpy as np

from dust_ros.arrays import whole_turns
from dust_ros.project import Project
from dust_ros.recordings.episode import Episode


def unwrapped(episode: Episode, project: Project) -> Episode:
    """Remove the jumps of a whole turn from an episode's angles.

    Args:
        episode: Its angles are in radians.
        project: Says which states are angles, and where the task starts.

    Returns:
        The episode with each angle continuous, and its median on the turn nearest the task's start. For a measured
        start, the target serves.
    """
    if not any(state.angle for state in project.states):
        return episode
    task = project.task
    reference = np.nan_to_num(task.target.mean) if task.initial is None else task.initial.mean
    states = episode.states.copy()
    for index, state in enumerate(project.states):
        is_known = np.isfinite(states[:, index])
        if state.angle and is_known.any():
            angles = np.unwrap(states[is_known, index])
            states[is_known, index] = angles - whole_turns(np.median(angles) - reference[index])
    return Episode(states, episode.inputs, episode.source, episode.start, episode.provenance)
