"""Keeps our two nodes from driving one robot, and lets one take over from the other.

A handover leaves no tick without a command. The new node begins to command without the file locks, and says in its
status that it is taking over. The holding node sees that, goes idle and unlocks, and then the new node locks.
"""

import fcntl
import hashlib
import os
import socket
import tempfile
import time
from pathlib import Path

from dust_ros.live.guards import Fault
from dust_ros.nodes.peer import Peer

HANDOVER_SECONDS = 1.0
"""The peer must have unlocked so long after our first command. Until then, both may be sending."""


class CommandLock:
    """File locks on the command topics, which cannot race and die with their process.

    A peer on another machine is known by its status, which counts only while it keeps coming.

    Args:
        peer: The other commanding node.
        topics: The full names of the command topics.

    Attributes:
        place: Is the same for two nodes that share these locks.
        is_held: Whether this node drives. Clearing it leaves the files locked until :meth:`release`.
    """

    def __init__(self, peer: Peer, topics: list[str]) -> None:
        self._files = [os.open(_lock_file(topic), os.O_RDONLY | os.O_CREAT, 0o444) for topic in topics]
        self.place = f"{socket.gethostname()}:{os.fstat(self._files[0]).st_ino}"
        self.is_held = False
        self._peer = peer
        self._handover_deadline: float | None = None

    @property
    def is_taking_over(self) -> bool:
        """Whether this node has taken over, and the peer has yet to unlock."""
        return self._handover_deadline is not None

    @property
    def peer_drives_elsewhere(self) -> bool:
        """Whether the peer drives from a machine on which our locks do not hold."""
        return self._peer.is_driving and self._peer.status.lock_place != self.place

    def take(self, *, from_holding_peer: bool = False, period: float = 0.0) -> None:
        """Lock the robot.

        Args:
            from_holding_peer: Whether to begin a handover if the peer is holding the robot.
            period: The seconds until this node's first command, at the most.

        Raises:
            Fault: If another node drives the robot.
        """
        self._peer.update()
        if from_holding_peer and self._peer.is_holding and not self.is_held:
            self._handover_deadline = time.monotonic() + period + HANDOVER_SECONDS
        elif not self.is_taking_over:
            self.require_alone()
            if not self._try_to_lock():
                raise Fault(f"{self._peer.name} or another node is driving the robot. Stop it first.")
        self.is_held = True

    def release(self) -> None:
        """Unlock the robot."""
        self.is_held = False
        self._handover_deadline = None
        self._unlock()

    def require_alone(self) -> None:
        """Check that the peer does not drive, and complete a handover if it has unlocked.

        Raises:
            Fault: If the peer drives, unless a handover has only just begun.
        """
        if self._handover_deadline is not None:
            if not self.peer_drives_elsewhere and self._try_to_lock():
                self._handover_deadline = None
            elif time.monotonic() > self._handover_deadline:
                raise Fault(f"{self._peer.name} is driving the robot, and did not let go.")
        elif self.peer_drives_elsewhere:
            raise Fault(f"{self._peer.name} is driving the robot. Stop it first.")

    def _try_to_lock(self) -> bool:
        """Lock all of the files or none, without waiting."""
        try:
            for file in self._files:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._unlock()
            return False
        return True

    def _unlock(self) -> None:
        for file in self._files:
            fcntl.flock(file, fcntl.LOCK_UN)


def _lock_file(topic: str) -> Path:
    """The file that stands for a topic of this ROS domain, for every process on this machine."""
    domain = os.environ.get("ROS_DOMAIN_ID", "0")
    digest = hashlib.sha256(f"{domain} {topic}".encode()).hexdigest()
    return Path(tempfile.gettempdir()) / f"dust_ros-{digest[:16]}.lock"
