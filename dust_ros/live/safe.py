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
        """Remember a command that was sent for a reading that passed every guard."""
        self._states.append(state)
        self._command = command

    def forget(self) -> None:
        """Something else may move the robot from now on."""
        self._states.clear()
        self._command = None

    def value(self, project: Project, state: Array | None) -> Array:
        """The command to send now, with NaN for a position if nothing tells where the robot is.

        A robot in motion is stopped at its reading, since its last command may lie far ahead. A reading that stands
        still may be frozen, and if it is not, the last command is what holds the robot there. So that command stays.

        Args:
            project: Tells which commands are positions, and the safe value of the others.
            state: The present reading; None if it cannot be trusted, as when it caused a fault.
        """
        command = project.safe_command
        for j, i in project.positions.items():
            last = np.nan if self._command is None else self._command[j]
            low = max(project.inputs[j].limits[0], project.states[i].limits[0])
            high = min(project.inputs[j].limits[1], project.states[i].limits[1])
            command[j] = np.clip(last, low, high) if low < high else last
            if state is not None and (not self._states or any(state[i] != past[i] for past in self._states)):
                pose = state[i] - whole_turns(np.nan_to_num(state[i] - last)) * project.states[i].angle
                command[j] = pose if low <= pose <= high else command[j]
        return command
