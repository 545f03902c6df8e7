"""Aligned data: what reading gives and estimation takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array
from dust_ros.errors import DataError


@dataclass(frozen=True, eq=False, init=False)
class Episode:
    """Samples one period apart. Row k holds the state at tick k and the input from tick k to the next.

    ``states`` is ``(T, n)`` and ``inputs`` is ``(T, m)``; the last input may be left out. A row with a NaN
    is skipped. ``source`` names the recording, and ``start`` is the time of row 0 in it, in seconds.
    """

    states: Array
    inputs: Array
    source: str
    start: float

    def __init__(self, states: ArrayLike, inputs: ArrayLike, source: str = "arrays", start: float = 0.0):
        x, u = _columns(states, "states"), _columns(inputs, "inputs")
        if len(u) == len(x) - 1 > 0:
            u = np.vstack([u, u[-1:]])
        if len(u) != len(x):
            raise DataError(
                f"The episode has {len(x)} rows of states and {len(u)} of inputs. "
                "Give one row per step and one column per signal."
            )
        vars(self).update(states=x, inputs=u, source=source, start=start)

    def __len__(self) -> int:
        return len(self.states)


@dataclass(frozen=True, eq=False)
class MarkedRun:
    """Every tick of one run of the controller node, late ones too, and the notes that it wrote."""

    note: str  # at the start
    episode: Episode
    events: tuple[str, ...] = ()  # during the run


@dataclass(frozen=True, eq=False)
class Recording:
    """The episodes of any number of bags and tables, and what reading them brought to light."""

    episodes: tuple[Episode, ...]
    sources: tuple[str, ...] = ()  # the bags and tables that were read, oldest first
    notes: tuple[str, ...] = ()  # plain facts: messages read, rates, averaging
    warnings: tuple[str, ...] = ()  # what was dropped or looks wrong: gaps, NaN, a bag cut short
    runs: tuple[MarkedRun, ...] = ()
    command_spikes: tuple[tuple[int, float], ...] = ()  # (input, value), which averaging may have hidden
    ends: int = 1  # at how many lengths the data could have ended, had they looked different; these share the risk
    namespaces: tuple[str, ...] = ()  # in which the bags held the project's relative topics, sorted


def _columns(values: ArrayLike, name: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The episode's {name} must be an array of numbers.") from None
    if array.ndim not in (1, 2):
        raise DataError(f"The episode's {name} must have one row per step, not the shape {array.shape}.")
    return array[:, None] if array.ndim == 1 else array
