"""Keeps two nodes from driving one robot."""

import contextlib
import fcntl
import hashlib
import json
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


class Claim:
    """File locks on the command topics, which cannot race and die with their process.

    A peer on another machine is known by its status, which counts only while it keeps coming.
    """

    def __init__(self, node: Node, peer: str, topics: list[str]) -> None:
        keys = [f"{os.environ.get('ROS_DOMAIN_ID', '0')} {topic}".encode() for topic in topics]
        paths = [Path(tempfile.gettempdir()) / f"dust_ros-{hashlib.sha256(key).hexdigest()[:16]}.lock" for key in keys]
        self._files = [os.open(path, os.O_RDONLY | os.O_CREAT, 0o444) for path in paths]
        self.place = f"{socket.gethostname()}:{os.fstat(self._files[0]).st_ino}"
        self.held, self._peer = False, peer
        self._heard = self._listened = -float("inf")
        self._subscription = node.create_subscription(String, f"{peer}/status", self._receive, LATCHED)

    def take(self) -> None:
        drain(self._subscription)
        self.require_alone()
        try:
            for file in self._files:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise Fault(f"{self._peer} or another node is driving the robot. Stop it first.") from None
        self.held = True

    def release(self) -> None:
        self.held = False
        for file in self._files:
            fcntl.flock(file, fcntl.LOCK_UN)

    @property
    def peer_listens(self) -> bool:
        """Whether the peer is recording without driving."""
        return time.monotonic() - self._listened < 4 * HEARTBEAT

    def require_alone(self) -> None:
        if time.monotonic() - self._heard < 4 * HEARTBEAT:
            raise Fault(f"{self._peer} is driving the robot. Stop it first.")

    def _receive(self, message: Any) -> None:
        with contextlib.suppress(ValueError, AttributeError):
            status = json.loads(message.data)
            driving = status.get("driving", status.get("state") in ("recording", "running", "holding"))
            self._heard = time.monotonic() if driving and status.get("place") != self.place else -float("inf")
            self._listened = time.monotonic() if status.get("state") == "recording" and not driving else -float("inf")
