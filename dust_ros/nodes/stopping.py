"""``dust/stop``: one service that stops whichever of our nodes is driving."""

import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import String

from dust_ros.live.guards import Fault
from dust_ros.nodes.base import BaseNode
from dust_ros.nodes.command_lock import HEARTBEAT, MISSED_BEATS, Peer

STOP_SERVICE = "dust/stop"
REQUEST_TOPIC = "dust/stop_request"
PATIENCE = (MISSED_BEATS + 2) * HEARTBEAT
"""Seconds to wait for the peer. By then even a killed one on another machine no longer counts as driving."""


class Stopper:
    """Asks the peer to stop, and obeys when the peer asks.

    The logger and the controller both offer the service, so that it works when either has been killed. A call may
    reach both or only one, so each can do all of it.

    Args:
        node: This node.
        name: The name by which the peer knows it, even if it was launched under another.
        peer: Our other node.
        obey: Stops this node.
    """

    def __init__(self, node: BaseNode, name: str, peer: Peer, obey: Callable[[], object]) -> None:
        self._node = node
        self._name = name
        self._peer = peer
        self._obey = obey
        self._requests = node.create_publisher(String, REQUEST_TOPIC, 10)
        node.create_subscription(String, REQUEST_TOPIC, self._receive, 10)

    def ask_peer(self) -> None:
        """Tell the peer to stop, and to give up a start that is under way."""
        self._requests.publish(String(data=self._peer.name))

    async def stop_peer(self, send_safe_command: Callable[[], str]) -> str:
        """Wait until the peer has sent the safe command, or until the robot is free and this node has.

        Args:
            send_safe_command: Claims the robot and sends it, and raises :class:`Fault` while another node drives.
        """
        self._peer.update()
        before = self._peer.status.get("safe_commands")
        deadline = time.monotonic() + PATIENCE
        self.ask_peer()
        while self._peer.status.get("safe_commands") == before or self._peer.drives:
            try:
                return send_safe_command()
            except Fault:
                if time.monotonic() > deadline:
                    raise
            await self._node.pause(0.02)
        return f"Stopped. {self._peer.name} sent the safe command."

    def _receive(self, message: Any) -> None:
        if message.data == self._name:
            self._obey()
