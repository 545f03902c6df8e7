"""Aligned data: what reading gives and estimation takes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array
from dust_ros.errors import DataError


class IndexedEntry(NamedTuple):
    """The named entry of an array that a signal's field took by its index."""

    signal: str
    field: str
    entry: str


@dataclass(frozen=True, eq=False)
class Provenance:
    """What reading a recording has learnt about an episode, beyond its rows. Of arrays nothing is known.

    Attributes:
        entries: What the signals' indices meant.
        in_order: The indices of the states that ``after_command`` has moved already, or must leave alone.
        state_intervals: The usual seconds between each state's samples.
        command_interval: The same for the slowest command.
        prior_inputs: The commands in force until each tick, ``(T, m)``, for the inputs that are means over their
            steps. NaN for the others, and None if there are no such inputs.
    """

    entries: tuple[IndexedEntry, ...] = ()
    in_order: frozenset[int] = frozenset()
    state_intervals: tuple[float, ...] = ()
    command_interval: float | None = None
    prior_inputs: Array | None = None

    def intervals_of(self, state: int, period: float) -> tuple[float, float]:
        """The seconds between the samples of a state, and between the commands."""
        return self.state_intervals[state] if self.state_intervals else period, self.command_interval or period


@dataclass(frozen=True, eq=False, init=False)
class Episode:
    """Samples one period apart. Row k holds the state at tick k and the input from tick k to the next.

    ``states`` is ``(T, n)`` and ``inputs`` is ``(T, m)``; the last input may be left out. A row with a NaN
    is skipped. ``source`` names the recording, and ``start`` is the time of row 0 in it, in seconds. Only
    the readers give a ``provenance``.
    """

    states: Array
    inputs: Array
    source: str
    start: float
    provenance: Provenance

    def __init__(
        self,
        states: ArrayLike,
        inputs: ArrayLike,
        source: str = "arrays",
        start: float = 0.0,
        provenance: Provenance | None = None,
    ):
        is_callers = provenance is None  # a reader's arrays are large, and nobody else's to change
        x = _columns(states, "states", copy=is_callers)
        u = _columns(inputs, "inputs", copy=is_callers)
        if len(u) == len(x) - 1 > 0:
            u = np.vstack([u, u[-1:]])
        if len(u) != len(x):
            raise DataError(
                f"The episode has {len(x)} rows of states and {len(u)} of inputs. "
                "Give one row per step and one column per signal."
            )
        vars(self).update(states=x, inputs=u, source=source, start=start, provenance=provenance or Provenance())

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

    def __post_init__(self) -> None:
        """Refuse episodes in which one index means different entries."""
        meanings: dict[str, tuple[str, str]] = {}
        for episode in self.episodes:
            for signal, field, entry in episode.provenance.entries:
                earlier, source = meanings.setdefault(signal, (entry, episode.source))
                if entry != earlier:
                    raise DataError(
                        f"The field '{field}' of {signal} mixes signals: its index means '{earlier}' in {source}, and "
                        f"'{entry}' in {episode.source}. Put the name that you mean in place of the index."
                    )


def _columns(values: ArrayLike, name: str, *, copy: bool) -> Array:
    try:
        array = np.array(values, dtype=float) if copy else np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The episode's {name} must be an array of numbers.") from None
    if array.ndim not in (1, 2):
        raise DataError(f"The episode's {name} must have one row per step, not the shape {array.shape}.")
    return array[:, None] if array.ndim == 1 else array
