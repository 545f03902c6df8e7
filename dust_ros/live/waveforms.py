"""The seeded test signals of an experiment, each from -1 to 1. Frequencies are in cycles per step."""

import numpy as np

from dust_ros.arrays import Array

LOWEST_FREQUENCY = 0.003
"""A lower one would show slower dynamics, but needs a longer experiment to complete a cycle."""
MULTISINE_HIGHEST_FREQUENCY = 0.4
"""With its jitter, this stays below the Nyquist frequency of 0.5."""
MULTISINE_TONES = 24
"""More tones cover the band more densely, and leave less of the amplitude to each."""
MULTISINE_JITTER = (0.9, 1.1)
"""Each frequency gets a random factor in this range, so that two inputs share no tone."""
CHIRP_SPAN = 100
"""A sweep ends at this many times the lowest frequency, which is still below the Nyquist frequency."""
SET_POINT_STRATA = 6
"""Set points visit so many equal parts of their range in turn. More parts need a longer experiment to visit all."""


def waveform(kind: str, length: int, hold: int, rng: np.random.Generator, index: int) -> Array:
    """Draw one input's signal.

    Args:
        kind: ``multisine`` is a sum of sines with random phases, and ``chirp`` an exponential sweep. ``white`` has a
            new uniform level at every step. ``steps`` holds such levels, and ``prbs`` holds levels of -1 or 1.
        length: The number of steps.
        hold: The most steps for which ``steps`` and ``prbs`` hold a level.
        rng: The source of all draws.
        index: Which input this is.

    Returns:
        The signal, ``(length,)``.
    """
    if kind == "multisine":
        return _multisine(length, rng)
    if kind == "chirp":
        return _chirp(length, rng, sweeps=index + 1)  # at one pace, the inputs would move together
    levels = rng.choice([-1.0, 1.0], length) if kind == "prbs" else rng.uniform(-1, 1, length)
    if kind == "white":
        return levels
    level_ends = np.cumsum(rng.integers(1, hold + 1, length))
    return levels[np.searchsorted(level_ends, np.arange(length), side="right")]


def stratified_set_points(count: int, states: int, rng: np.random.Generator) -> Array:
    """Draw set points ``(count, states)`` by Latin hypercube sampling, so that no end of a range is left out."""
    rounds = -(-count // SET_POINT_STRATA)  # rounded up
    strata = rng.random((rounds, SET_POINT_STRATA, states)).argsort(axis=1)
    values = 2 * (strata + rng.random(strata.shape)) / SET_POINT_STRATA - 1
    return values.reshape(-1, states)[:count]


def _multisine(length: int, rng: np.random.Generator) -> Array:
    steps = np.arange(length)
    spaced = np.geomspace(LOWEST_FREQUENCY, MULTISINE_HIGHEST_FREQUENCY, MULTISINE_TONES)
    frequencies = spaced * rng.uniform(*MULTISINE_JITTER, MULTISINE_TONES)
    total = sum(np.sin(2 * np.pi * (frequency * steps + rng.random())) for frequency in frequencies)
    return total / np.abs(total).max()


def _chirp(length: int, rng: np.random.Generator, sweeps: int) -> Array:
    progress = np.arange(length) * sweeps / length % 1
    cycles = np.cumsum(LOWEST_FREQUENCY * CHIRP_SPAN**progress)
    return np.sin(2 * np.pi * (cycles + rng.random()))
