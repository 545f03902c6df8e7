"""The last readings and commands, from which a law with lags starts."""

from collections import deque

import numpy as np

from dust_ros.arrays import Array
from dust_ros.project.design_settings import MAX_LAGS


class RecentSteps:
    """The reading of each recent tick, and the command that acted from then on, oldest first.

    An idle node goes on adding steps, with NaN for a command that it does not know.
    """

    def __init__(self) -> None:
        self._states: deque[Array] = deque(maxlen=MAX_LAGS)
        self._commands: deque[Array] = deque(maxlen=MAX_LAGS)

    def __len__(self) -> int:
        return len(self._states)

    def add(self, state: Array, command: Array) -> None:
        """Add a tick's reading ``(n,)`` and command ``(m,)``."""
        self._states.append(state)
        self._commands.append(command)

    def clear(self) -> None:
        """Forget all steps, since the next will not follow on from them."""
        self._states.clear()
        self._commands.clear()

    @property
    def command_in_force(self) -> Array | None:
        """The command that acts on the robot now; None unless all of it is known."""
        if self._commands and np.isfinite(self._commands[-1]).all():
            return self._commands[-1]
        return None

    def update_command_in_force(self, command: Array) -> None:
        """Take newer knowledge of the command that has acted since the last step. There must be such a step."""
        self._commands[-1] = command

    def fill_positions(self, positions: dict[int, int], sag: Array) -> None:
        """Take each position command that is not known to have been the one that holds its reading.

        Args:
            positions: The index of the state that each such input moves.
            sag: By how much each command exceeds its reading at rest, ``(m,)``.
        """
        for state, command in zip(self._states, self._commands, strict=True):
            for input_index, state_index in positions.items():
                if np.isnan(command[input_index]):
                    command[input_index] = state[state_index] + sag[input_index]

    def pairs(self) -> list[tuple[Array, Array]]:
        """Each step's reading and command, in a list that later steps leave alone."""
        return list(zip(self._states, self._commands, strict=True))

    def states(self) -> list[list[float]]:
        """The readings."""
        return [state.tolist() for state in self._states]

    def known_commands(self) -> list[list[float]]:
        """The commands since the last one that is not wholly known."""
        known: list[list[float]] = []
        for command in self._commands:
            if np.isnan(command).any():
                known.clear()
            else:
                known.append(command.tolist())
        return known
