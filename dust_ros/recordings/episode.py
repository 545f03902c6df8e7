"""Aligned data: what reading gives and estimation takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array
from dust_ros.errors import DataError


class IndexedEntry(NamedTuple):
    """The named entry of an array that a signal's field took by its index.

    Attributes:
        signal: The signal's name.
        field: Its path, such as ``position[1]``.
        entry: The name that the entry had, such as ``elbow``.
    """

    signal: str
    field: str
    entry: str


class CommandSpike(NamedTuple):
    """A recorded command far outside the usual range of its input.

    Attributes:
        input_index: The index of the input.
        value: The command, in the input's unit.
    """

    input_index: int
    value: float


@dataclass(frozen=True, eq=False)
class Provenance:
    """What reading a recording has learnt about an episode, beyond its rows. Of arrays nothing is known.

    Attributes:
        entries: What the signals' indices meant.
        already_moved: The indices of the states that ``after_command`` has moved already, or must leave alone.
        state_intervals: The usual seconds between each state's samples.
        command_interval: The same for the slowest command.
        prior_inputs: The commands in force until each tick, ``(T, m)``, for the inputs that are means over their
            steps. NaN for the others, and None if there are no such inputs.
    """

    entries: tuple[IndexedEntry, ...] = ()
    already_moved: frozenset[int] = frozenset()
    state_intervals: tuple[float, ...] = ()
    command_interval: float | None = None
    prior_inputs: Array | None = None

    def intervals_of(self, state: int, period: float) -> tuple[float, float]:
        """Tell how fast a state and the commands were recorded.

        Args:
            state: The index of the state.
            period: In seconds. It stands for an interval that is not known.

        Returns:
            The seconds between the samples of the state, and those between the commands.
        """
        state_interval = self.state_intervals[state] if self.state_intervals else period
        return state_interval, self.command_interval or period


@dataclass(frozen=True, eq=False, init=False)
class Episode:
    """An unbroken stretch of samples that are one period apart.

    Row k holds the state at tick k, and the input from tick k to the next. A row with a NaN is skipped. The arguments
    are kept as attributes of the same names, the first two as arrays of floats with a column for each signal.

    Args:
        states: ``(T, n)``, or ``(T,)`` for one state, in the order and the units of the project's states.
        inputs: ``(T, m)``, or ``(T,)`` for one input, likewise. The last row may be left out.
        source: What messages call the recording.
        start: The time of row 0 in the recording, in seconds.
        provenance: What reading has learnt about the episode. Only the readers give it.

    Raises:
        DataError: If the states or the inputs are not such arrays of numbers, or differ in their rows.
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
        is_from_user = provenance is None  # a reader's arrays are large, and nobody else's to change
        state_rows = _as_columns(states, "states", copy=is_from_user)
        input_rows = _as_columns(inputs, "inputs", copy=is_from_user)
        if len(input_rows) > 0 and len(input_rows) == len(state_rows) - 1:
            input_rows = np.vstack([input_rows, input_rows[-1:]])
        if len(input_rows) != len(state_rows):
            raise DataError(
                f"The episode has {len(state_rows)} rows of states and {len(input_rows)} of inputs. "
                "Give one row per step and one column per signal."
            )
        # The class is frozen, so its attributes cannot be assigned.
        vars(self).update(
            states=state_rows, inputs=input_rows, source=source, start=start, provenance=provenance or Provenance()
        )

    def __len__(self) -> int:
        return len(self.states)


@dataclass(frozen=True, eq=False)
class ControllerRun:
    """One run of the controller node, as its bag holds it.

    Attributes:
        note: The JSON that the controller wrote at the start.
        episode: Every tick of the run, late ones too.
        events: The JSON of each note that it wrote during the run.
        is_dismissed: Whether the run is no evidence of the robot, as after an emergency stop.
    """

    note: str
    episode: Episode
    events: tuple[str, ...] = ()
    is_dismissed: bool = False


@dataclass(frozen=True, eq=False)
class Recording:
    """The episodes of any number of bags and tables, and what reading them brought to light.

    Attributes:
        episodes: The data.
        sources: The paths of the bags and tables that were read, oldest first.
        notes: Sentences with plain facts, such as how many messages were read, and at which rates.
        warnings: Sentences on what was dropped or looks wrong, such as gaps, NaN or a bag cut short.
        runs: The runs of the controller node in the bags, for replay.
        command_spikes: The index of the input and the value of each command far outside its usual range. The mean
            over a step may hide such a command in the episodes.
        ends: At how many lengths the data could have ended. It is more than 1 if an experiment had interim checks,
            which could end it early. A certificate divides its risk by this number.
        namespaces: Those in which the bags held the project's relative topics, sorted.

    Raises:
        DataError: If an index in a signal's field means different entries in different episodes.
    """

    episodes: tuple[Episode, ...]
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    runs: tuple[ControllerRun, ...] = ()
    command_spikes: tuple[CommandSpike, ...] = ()
    ends: int = 1
    namespaces: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        first_seen: dict[str, tuple[str, str]] = {}  # by signal: the entry, and the source that had it
        for episode in self.episodes:
            for signal, field, entry in episode.provenance.entries:
                earlier, source = first_seen.setdefault(signal, (entry, episode.source))
                if entry != earlier:
                    raise DataError(
                        f"The field '{field}' of {signal} mixes signals: its index means '{earlier}' in {source}, and "
                        f"'{entry}' in {episode.source}. Put the name that you mean in place of the index."
                    )


def concatenated(parts: Sequence[Recording]) -> Recording:
    """Several recordings as one. Each could have ended at any of its lengths, so their ``ends`` multiply."""
    return Recording(
        episodes=tuple(episode for part in parts for episode in part.episodes),
        sources=tuple(source for part in parts for source in part.sources),
        notes=tuple(note for part in parts for note in part.notes),
        warnings=tuple(warning for part in parts for warning in part.warnings),
        runs=tuple(run for part in parts for run in part.runs),
        command_spikes=tuple(spike for part in parts for spike in part.command_spikes),
        ends=math.prod(part.ends for part in parts),
        namespaces=tuple(sorted({namespace for part in parts for namespace in part.namespaces})),
    )


def _as_columns(values: ArrayLike, name: str, *, copy: bool) -> Array:
    try:
        array = np.array(values, dtype=float) if copy else np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The episode's {name} must be an array of numbers.") from None
    if array.ndim not in (1, 2):
        raise DataError(f"The episode's {name} must have one row per step, not the shape {array.shape}.")
    return array[:, None] if array.ndim == 1 else array
