"""Keeps our two nodes from driving one robot, and lets one take over from the other."""

import contextlib
import fcntl
import hashlib
import json
import math
import os
import socket
import tempfile
import time
from pathlib import Path
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from dust_ros.live.guards import Fault
from dust_ros.nodes.base import LATCHED, drain

HEARTBEAT = 0.5
"""Seconds between the status messages of a node that drives."""
MISSED_BEATS = 4
"""A status counts for so many heartbeats. After that, its node is taken to be dead."""
ECHO_SECONDS = 0.3
"""The peer's last commands may arrive so long after the status that says that it has stopped."""
HANDOVER_SECONDS = 1.0
"""The peer must have let go so long after our first command."""


class Peer:
    """Our other node, as its status tells.

    Attributes:
        name: Its name.
        status: Its last status.
    """

    def __init__(self, node: Node, name: str) -> None:
        self.name = name
        self.status: dict[str, Any] = {}
        self._heard = -math.inf
        self._sent = -math.inf
        self._subscription = node.create_subscription(String, f"{name}/status", self._receive, LATCHED)

    def update(self) -> None:
        """Take any status that is waiting."""
        drain(self._subscription)

    @property
    def drives(self) -> bool:
        """Whether it says that it drives, and has said so lately."""
        return self._says_it_drives() and time.monotonic() - self._heard < MISSED_BEATS * HEARTBEAT

    @property
    def holds(self) -> bool:
        """Whether it only holds the robot, so that it may be relieved."""
        return self.drives and self.status.get("state") == "holding" and "commanding" in self.status

    @property
    def is_stopping(self) -> bool:
        """Whether it only sends the safe command, which takes a moment."""
        return self.drives and self.status.get("state") in ("idle", "fault")

    @property
    def listens(self) -> bool:
        """Whether it is recording without driving."""
        is_recent = time.monotonic() - self._heard < MISSED_BEATS * HEARTBEAT
        return is_recent and self.status.get("state") == "recording" and not self._says_it_drives()

    def sends(self) -> bool:
        """Whether a command that arrives now may be its own."""
        self.update()
        return self.drives or time.monotonic() - self._sent < ECHO_SECONDS

    def _says_it_drives(self) -> bool:
        return bool(self.status.get("driving", self.status.get("state") in ("recording", "running", "holding")))

    def _receive(self, message: Any) -> None:
        with contextlib.suppress(ValueError):
            if isinstance(status := json.loads(message.data), dict):
                self._sent = time.monotonic() if self.drives else self._sent
                self.status = status
                self._heard = time.monotonic()


class CommandLock:
    """File locks on the command topics, which cannot race and die with their process.

    A peer on another machine is known by its status, which counts only while it keeps coming.

    Attributes:
        place: Is the same for two nodes that share these locks.
        held: Whether this node drives.
    """

    def __init__(self, peer: Peer, topics: list[str]) -> None:
        keys = [f"{os.environ.get('ROS_DOMAIN_ID', '0')} {topic}".encode() for topic in topics]
        paths = [Path(tempfile.gettempdir()) / f"dust_ros-{hashlib.sha256(key).hexdigest()[:16]}.lock" for key in keys]
        self._files = [os.open(path, os.O_RDONLY | os.O_CREAT, 0o444) for path in paths]
        self.place = f"{socket.gethostname()}:{os.fstat(self._files[0]).st_ino}"
        self.held = False
        self._peer = peer
        self._handover_ends: float | None = None

    @property
    def is_relieving(self) -> bool:
        """Whether this node has taken over, and the peer has yet to let go."""
        return self._handover_ends is not None

    @property
    def peer_drives_elsewhere(self) -> bool:
        """Whether the peer drives from a machine on which our locks do not hold."""
        return self._peer.drives and self._peer.status.get("place") != self.place

    def take(self, *, relieve: bool = False, period: float = 0.0) -> None:
        """Lock the robot, or with ``relieve`` take it over from a peer that holds it, within about a ``period``.

        Raises:
            Fault: If another node drives it.
        """
        self._peer.update()
        if relieve and self._peer.holds and not self.held:
            self._handover_ends = time.monotonic() + period + HANDOVER_SECONDS
        elif not self.is_relieving:
            self.require_alone()
            if not self._lock():
                raise Fault(f"{self._peer.name} or another node is driving the robot. Stop it first.")
        self.held = True

    def release(self) -> None:
        """Let go of the robot."""
        self.held = False
        self._handover_ends = None
        self._unlock()

    def require_alone(self) -> None:
        """Raise :class:`Fault` if the peer drives, unless it is only just being relieved."""
        if self._handover_ends is not None:
            if not self.peer_drives_elsewhere and self._lock():
                self._handover_ends = None
            elif time.monotonic() > self._handover_ends:
                raise Fault(f"{self._peer.name} is driving the robot, and did not let go.")
        elif self.peer_drives_elsewhere:
            raise Fault(f"{self._peer.name} is driving the robot. Stop it first.")

    def _lock(self) -> bool:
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
