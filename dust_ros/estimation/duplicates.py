"""Finds steps that the data hold twice. A copy is no new evidence, but would shrink the model's uncertainty.

Each window of successive samples is hashed to one number, and a window is a copy if an earlier episode has its hash.
"""

from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.episode import Episode

WINDOW = 12
"""So many successive samples, most of them changing, must be the same to the last digit."""
CHANCE_SHARE = 0.1
"""Up to this share of an episode's windows may repeat by chance, with a coarse sensor."""


def without_duplicates(episodes: Sequence[Episode]) -> tuple[list[Episode], int]:
    """Blank the samples that an earlier episode has too.

    Args:
        episodes: The data.

    Returns:
        The episodes with NaN for the states of those samples, and how many samples that is.
    """
    result = list(episodes)
    count = 0
    if len(episodes) < 2:
        return result, count
    for index, is_copy in enumerate(_copied_windows(episodes)):
        if is_copy.sum() > CHANCE_SHARE * len(is_copy):
            episode = episodes[index]
            in_a_copy = np.convolve(is_copy, np.ones(WINDOW)) > 0
            result[index] = Episode(np.where(in_a_copy[:, None], np.nan, episode.states), episode.inputs)
            count += int(in_a_copy.sum())
    return result, count


def _copied_windows(episodes: Sequence[Episode]) -> list[Array]:
    """For each episode, whether each of its windows occurs in an earlier episode."""
    hashes_by_episode = [_window_hashes(episode) for episode in episodes]
    counts = [len(hashes) for hashes in hashes_by_episode]
    hashes = np.concatenate(hashes_by_episode)
    episode_of = np.repeat(np.arange(len(episodes)), counts)
    _, first_window, unique_index = np.unique(hashes, return_index=True, return_inverse=True)
    first_seen_in = episode_of[first_window[unique_index]]
    is_copy = (first_seen_in < episode_of) & np.isfinite(hashes)
    return np.split(is_copy, np.cumsum(counts)[:-1])


def _window_hashes(episode: Episode) -> Array:
    """A number for each window; NaN where the robot mostly stood still, which any two recordings may share."""
    if len(episode) < WINDOW:
        return np.zeros(0)
    # The weights are mostly irrational, so that different samples hardly ever give the same sum.
    sample_hashes = np.zeros(len(episode))
    for index, signal in enumerate([*episode.states.T, *episode.inputs.T]):
        sample_hashes += np.sqrt(2 + index) * signal
    count = len(episode) - WINDOW + 1
    hashes = np.zeros(count)
    for k in range(WINDOW):
        hashes += np.sqrt(np.pi + k) * sample_hashes[k : k + count]
    has_moved = np.diff(episode.states, axis=0).any(axis=1)
    moves = np.convolve(has_moved, np.ones(WINDOW - 1), "valid")
    return np.where(moves > WINDOW / 2, hashes, np.nan)
