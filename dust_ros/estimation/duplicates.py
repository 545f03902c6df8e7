"""Finds steps that the data hold twice. A copy is no new evidence, but would shrink the set of plants."""

from collections.abc import Sequence

import numpy as np

from dust_ros.recordings.episode import Episode

WINDOW = 12
"""So many successive samples, most of them changing, must be the same to the last digit."""
SHARE = 0.1
"""Fewer of an episode's windows than this may repeat by chance, with a coarse sensor."""


def without_duplicates(episodes: Sequence[Episode]) -> tuple[list[Episode], int]:
    """The episodes with NaN wherever an earlier one has the same samples, and how many those are."""
    if len(episodes) < 2:
        return list(episodes), 0
    keys = [_fingerprints(episode) for episode in episodes]
    owners = np.repeat(np.arange(len(keys)), [len(own) for own in keys])
    every = np.concatenate(keys)
    _, first, which = np.unique(every, return_index=True, return_inverse=True)
    repeated = np.split((owners[first[which]] < owners) & np.isfinite(every), np.cumsum([len(own) for own in keys]))
    result, count = list(episodes), 0
    for index, (episode, windows) in enumerate(zip(episodes, repeated, strict=False)):
        if windows.sum() > SHARE * len(windows):
            rows = np.convolve(windows, np.ones(WINDOW)) > 0
            result[index] = Episode(np.where(rows[:, None], np.nan, episode.states), episode.inputs)
            count += int(rows.sum())
    return result, count


def _fingerprints(episode: Episode) -> np.ndarray:
    """A number for each window; NaN where the robot mostly stood still, which any two recordings may share."""
    if len(episode) < WINDOW:
        return np.zeros(0)
    samples = sum(np.sqrt(2 + i) * column for i, column in enumerate([*episode.states.T, *episode.inputs.T]))
    count = len(episode) - WINDOW + 1
    keys = sum(np.sqrt(np.pi + k) * np.asarray(samples)[k : k + count] for k in range(WINDOW))
    changes = np.convolve(np.diff(episode.states, axis=0).any(axis=1), np.ones(WINDOW - 1), "valid")
    return np.where(changes > WINDOW / 2, keys, np.nan)
