"""What a node remembers of its readings from one run to the next."""

import math
from collections.abc import Mapping

from dust_ros.arrays import Array
from dust_ros.live.frozen.standstill import Standstill
from dust_ros.live.guards import ReadingFault
from dust_ros.project import Project


class ReadingMonitor:
    """Follows every reading, also while the node is idle, and remembers one that froze until it changes.

    Args:
        names: The names of the states.

    Attributes:
        standstills: The recent changes of each reading.
        stuck_at: The value of the reading that last froze, by the state's name. It is empty once that has changed.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self.standstills = [Standstill() for _ in names]
        self.stuck_at: dict[str, float] = {}

    def add(self, state: Array) -> None:
        """Take the readings ``(n,)`` of the next tick."""
        for standstill, value in zip(self.standstills, state.tolist(), strict=True):
            standstill.add(value)

    def has_recovered(self, state: Array) -> bool:
        """Whether a reading that froze has another value in these readings ``(n,)``."""
        for name, frozen_value in self.stuck_at.items():
            reading = state[self._names.index(name)]
            if math.isfinite(reading) and reading != frozen_value:
                return True
        return False

    def require_unfrozen_pose(self, project: Project, state: Array, peer_stuck_at: Mapping[str, float]) -> None:
        """Refuse a position that froze under either node, or while nothing drove, and has not changed since.

        A position command starts from the reading, so one that is still frozen would make the robot jump.

        Args:
            project: Tells which states are commanded as positions.
            state: The present readings, ``(n,)``.
            peer_stuck_at: The :attr:`stuck_at` of the other commanding node.

        Raises:
            ReadingFault: If such a position is frozen.
        """
        readings = zip(self._names, state.tolist(), self.standstills, strict=True)
        without_noise = {name: value for name, value, standstill in readings if standstill.has_lost_its_noise}
        for stuck_at in (self.stuck_at, peer_stuck_at, without_noise):
            for index in project.positions.values():
                signal = project.states[index]
                if stuck_at.get(signal.name) == state[index]:
                    raise ReadingFault(
                        f"{signal.name} still reads {signal.amount(state[index])}, where it froze, so the first "
                        "command could move the robot at once. Check its sensor, and move the joint a little to show "
                        "that it works."
                    )
