"""How the logger and the controller know of each other: each publishes its status, and follows the other's."""

import math
import time
from collections.abc import Mapping

from rclpy.node import Node
from std_msgs.msg import String

from dust_ros.live.node_state import NodeState
from dust_ros.live.node_status import NodeStatus, status_topic
from dust_ros.nodes.base import LATCHED, drain

HEARTBEAT_SECONDS = 0.5
"""An active node repeats its status so often, to show that it lives."""
MISSED_BEATS = 4
"""A status counts for so many heartbeats. After that, its node is taken to be dead."""
IN_FLIGHT_SECONDS = 0.3
"""The peer's last commands may arrive so long after the status that says that it has stopped."""


class StatusPublisher:
    """Publishes a commanding node's status, latched.

    Args:
        node: The node.
        name: The name by which the peer knows it, even if it was launched under another.
    """

    def __init__(self, node: Node, name: str) -> None:
        self._publisher = node.create_publisher(String, status_topic(name), LATCHED)

    def publish(self, status: NodeStatus, details: Mapping[str, object]) -> None:
        """Publish a status, with further entries for the user."""
        self._publisher.publish(String(data=status.to_json(details)))


class Peer:
    """The other commanding node, as its status tells.

    Args:
        node: This node.
        name: The other's name.

    Attributes:
        name: The other's name.
        status: Its last status, however old. Each message makes this a new object.
    """

    def __init__(self, node: Node, name: str) -> None:
        self.name = name
        self.status = NodeStatus()
        self._heard_at = -math.inf
        self._drove_until = -math.inf
        self._subscription = node.create_subscription(String, status_topic(name), self._receive, LATCHED)

    def update(self) -> None:
        """Take any status that is waiting."""
        drain(self._subscription)

    @property
    def is_driving(self) -> bool:
        """Whether it says that it drives, and has said so lately."""
        return self.status.is_driving and self._is_alive()

    @property
    def is_holding(self) -> bool:
        """Whether it only holds the robot, and is able to hand it over."""
        return self.is_driving and self.status.state is NodeState.HOLDING and self.status.has_commanded is not None

    @property
    def is_stopping(self) -> bool:
        """Whether it only sends the safe command, which takes a moment."""
        return self.is_driving and self.status.state in (NodeState.IDLE, NodeState.FAULT)

    @property
    def is_recording_passively(self) -> bool:
        """Whether it is recording without driving."""
        return self._is_alive() and self.status.state is NodeState.RECORDING and not self.status.is_driving

    def may_be_sending(self) -> bool:
        """Whether a command that arrives now may be its own."""
        self.update()
        return self.is_driving or time.monotonic() - self._drove_until < IN_FLIGHT_SECONDS

    def _is_alive(self) -> bool:
        return time.monotonic() - self._heard_at < MISSED_BEATS * HEARTBEAT_SECONDS

    def _receive(self, message: String) -> None:
        status = NodeStatus.from_json(message.data)
        if status is None:
            return
        if self.is_driving:
            self._drove_until = time.monotonic()
        self.status = status
        self._heard_at = time.monotonic()
