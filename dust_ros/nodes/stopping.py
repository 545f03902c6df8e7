"""Stopping the robot: the repeated safe command, and ``dust/stop``, which stops whichever node is driving."""

import math
import time
from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from std_msgs.msg import String

from dust_ros.arrays import Array
from dust_ros.live.guards import Fault
from dust_ros.live.safe import Retreat
from dust_ros.nodes.base import QUEUE_DEPTH, BaseNode
from dust_ros.nodes.command_lock import CommandLock
from dust_ros.nodes.command_topics import Commands
from dust_ros.nodes.peer import HEARTBEAT_SECONDS, MISSED_BEATS, Peer
from dust_ros.nodes.run_recording import RunRecording

STOP_SERVICE = "dust/stop"
REQUEST_TOPIC = "dust/stop_request"
SAFE_COMMANDS = 5
"""The safe command goes out so many times. The robot's driver may lose one, and may have no timeout."""
SAFE_INTERVAL_SECONDS = 0.03
"""The repeats are spread out, so that one short gap in the network does not lose them all."""
PEER_STOP_SECONDS = (MISSED_BEATS + 2) * HEARTBEAT_SECONDS
"""How long to wait for the peer. By then even a killed one on another machine no longer counts as driving."""
RETRY_SECONDS = 0.02
"""How often the lock is tried meanwhile. If the peer dies, the safe command comes that much later."""


class SafeCommandSender:
    """Sends the safe command, and repeats it. It blocks the node meanwhile, so that no other command comes between.

    Args:
        node: This node.
        commands: Its command topics.
        peer: The other commanding node.
        lock: The command lock, which this node must hold.
        recording: Its bag, which ends with the first safe command.

    Attributes:
        count: How many times it has stopped the robot.
    """

    def __init__(self, node: Node, commands: Commands, peer: Peer, lock: CommandLock, recording: RunRecording) -> None:
        self._clock = node.get_clock()
        self._commands = commands
        self._peer = peer
        self._lock = lock
        self._recording = recording
        self.count = 0

    def send(self, command: Array, retreat: Retreat | None = None) -> None:
        """Send a command ``(m,)``, and then again unless the peer takes over meanwhile.

        Args:
            command: The safe command.
            retreat: The way to it, if it cannot be sent at once.
        """
        commands = [command] * SAFE_COMMANDS
        if retreat:
            steps = math.ceil(retreat.seconds / SAFE_INTERVAL_SECONDS)
            commands[:0] = np.linspace(retreat.start, command, steps + 1)[1:-1]
        status_before = self._peer.status
        self._commands.send(commands[0], self._clock.now().nanoseconds)
        self._recording.close()  # the repeats are no steps of the recording
        for repeat in commands[1:]:
            time.sleep(SAFE_INTERVAL_SECONDS)
            self._peer.update()
            has_news = self._peer.status is not status_before
            has_taken_over = has_news and self._peer.is_driving and not self._peer.is_stopping
            if has_taken_over or self._lock.peer_drives_elsewhere:
                break
            self._commands.send(repeat, self._clock.now().nanoseconds)
        self.count += 1


class StopRequests:
    """Asks the peer to stop, and stops this node when the peer asks.

    The logger and the controller both offer ``dust/stop``, so that it works when either has been killed. A call may
    reach both or only one, so each can do all of it.

    Args:
        node: This node.
        name: The name by which the peer knows it, even if it was launched under another.
        peer: The other commanding node.
        stop: Stops this node.
    """

    def __init__(self, node: BaseNode, name: str, peer: Peer, stop: Callable[[], object]) -> None:
        self._node = node
        self._name = name
        self._peer = peer
        self._stop = stop
        self._requests = node.create_publisher(String, REQUEST_TOPIC, QUEUE_DEPTH)
        node.create_subscription(String, REQUEST_TOPIC, self._receive, QUEUE_DEPTH)

    def ask_peer(self) -> None:
        """Tell the peer to stop, and to give up a start that is under way."""
        self._requests.publish(String(data=self._peer.name))

    async def stop_peer(self, send_safe_command: Callable[[], str]) -> str:
        """Wait until the peer has sent the safe command, or until the robot is free and this node has.

        Args:
            send_safe_command: Locks the robot and sends it, and raises :class:`Fault` while another node drives.

        Returns:
            The service's message.

        Raises:
            Fault: If another node still drives when the wait is over.
        """
        self._peer.update()
        count_before = self._peer.status.safe_commands
        deadline = time.monotonic() + PEER_STOP_SECONDS
        self.ask_peer()
        while self._peer.status.safe_commands == count_before or self._peer.is_driving:
            try:
                return send_safe_command()
            except Fault:
                if time.monotonic() > deadline:
                    raise
            await self._node.pause(RETRY_SECONDS)
        return f"Stopped. {self._peer.name} sent the safe command."

    def _receive(self, message: String) -> None:
        if message.data == self._name:
            self._stop()
