"""The safe command. For a command that is a position, it means "stay here"."""

from collections import deque

import numpy as np

from dust_ros.arrays import Array, whole_turns
from dust_ros.project import Project

STILL_STEPS = 3
"""A reading stands still if it has not changed over so many steps. After one, the next message may just not be in."""


class SafeCommand:
    """Follows a robot, so as to know at any time where it can be told to stay."""

    def __init__(self) -> None:
        self._command: Array | None = None
        self._states: deque[Array] = deque(maxlen=STILL_STEPS)

    def note(self, state: Array, command: Array) -> None:
        """Remember a command that was sent.

        Args:
            state: The readings ``(n,)`` for which it was sent. No guard may have doubted them.
            command: The command, ``(m,)``.
        """
        self._states.append(state)
        self._command = command

    def forget(self) -> None:
        """Drop what was noted, since something else may move the robot from now on."""
        self._states.clear()
        self._command = None

    def value(self, project: Project, state: Array | None) -> Array:
        """Give the command that stops the robot now.

        A robot in motion is stopped at its reading, since its last command may lie far ahead. A reading that stands
        still may be frozen, and if it is not, the last command is what holds the robot there. So that command stays.

        Args:
            project: Tells which commands are positions, and the safe value of the others.
            state: The present readings ``(n,)``; None if they cannot be trusted, as when they caused a fault.

        Returns:
            The command ``(m,)``, with NaN for a position if nothing tells where the robot is.
        """
        command = project.safe_command
        for input_index, state_index in project.positions.items():
            command[input_index] = self._position(project, input_index, state_index, state)
        return command

    def _position(self, project: Project, input_index: int, state_index: int, state: Array | None) -> float:
        """Where one joint is to stay: at a reading that moves within the limits, or else at its last command."""
        input_limits = project.inputs[input_index].limits
        state_limits = project.states[state_index].limits
        low = max(input_limits[0], state_limits[0])
        high = min(input_limits[1], state_limits[1])
        last_command = np.nan if self._command is None else self._command[input_index]

        if state is not None and not self._stands_still(state_index, state[state_index]):
            pose = state[state_index]
            if project.states[state_index].angle:  # on the turn of the last command
                pose = pose - whole_turns(np.nan_to_num(pose - last_command))
            if low <= pose <= high:
                return pose
        return np.clip(last_command, low, high) if low < high else last_command

    def _stands_still(self, index: int, reading: float) -> bool:
        return bool(self._states) and all(reading == past[index] for past in self._states)
