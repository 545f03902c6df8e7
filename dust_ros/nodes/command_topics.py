"""A project's commands on live topics: sending ours, and hearing anyone else's."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from dust_ros.arrays import Array
from dust_ros.fields import field_reader
from dust_ros.live.guards import Fault
from dust_ros.nodes.base import drain
from dust_ros.nodes.message_types import InstalledTypes
from dust_ros.nodes.sensors import Listener
from dust_ros.project import Project
from dust_ros.project.command_messages import CommandTopic, command_topics

OUR_DRIVERS = ("dust_logger", "dust_controller")
OUR_NODES = (*OUR_DRIVERS, "dust_designer")
SILENCE_SECONDS = 1.0
"""Someone else counts as sending for so long after their last message."""
LISTENING_SECONDS = 0.5
"""A publisher that has just been discovered is listened to for so long before it counts as silent."""


class Commands:
    """Publishes commands, and watches their topics for other senders.

    Args:
        node: The node.
        project: Its inputs.
        listener: Is told of each message once it is out.
        peer_sends: Tells whether our other node is sending, so that its messages are not taken for a stranger's.

    Raises:
        InputError: If a command cannot be sent as the project describes it.
    """

    def __init__(self, node: Node, project: Project, listener: Listener, peer_sends: Callable[[], bool]) -> None:
        self._clock = node.get_clock()
        self._listener = listener
        self._count = len(project.inputs)
        self._topics = [_Topic(node, project, own, peer_sends) for own in command_topics(project, InstalledTypes())]

    @property
    def topics(self) -> list[str]:
        """Their full names."""
        return [topic.publisher.topic_name for topic in self._topics]

    @property
    def are_stamped(self) -> bool:
        """Whether any message carries our time."""
        return any(topic.own.message.is_stamped for topic in self._topics)

    @property
    def heard(self) -> bool:
        """Whether each topic has a subscriber besides this package's nodes, which only listen in."""
        return all(topic.has_a_driver() for topic in self._topics)

    @property
    def are_watched(self) -> bool:
        """Whether every other publisher has been listened to for long enough to tell if it is silent."""
        return all(
            time.monotonic() > topic.listening_since + LISTENING_SECONDS for topic in self._topics if topic.strangers
        )

    def send(self, command: Array, time_ns: int) -> None:
        """Publish on every topic first, and only then tell the listener, which may fail.

        A topic is left out if one of its commands is NaN.
        """
        values = command.tolist()
        sent = []
        for topic in self._topics:
            own = [values[index] for index in topic.own.inputs]
            if not math.isnan(sum(own)):
                message = topic.own.message.fill(own)
                if topic.own.message.is_stamped:
                    message.header.stamp = self._clock.now().to_msg()
                topic.publisher.publish(message)
                sent.append((topic, message))
        for topic, message in sent:
            topic.expect(message)
            self._listener(topic.own.topic, message, time_ns)

    def watch(self, *, overhear: bool) -> None:
        """Listen on each topic that has a stranger's publisher, or on all if asked to ``overhear`` our other node.

        Otherwise nothing listens, since a subscription to our own messages would slow every tick.
        """
        for topic in self._topics:
            topic.watch(overhear)

    def overheard(self) -> Array:
        """The last command of our other node; NaN where it is not being overheard."""
        command = np.full(self._count, np.nan)
        for topic in self._topics:
            command[topic.own.inputs] = topic.overheard()
        return command

    def require_alone(self) -> None:
        """Raise :class:`Fault` if someone else is sending on a command topic."""
        for topic in self._topics:
            if time.monotonic() - topic.stranger_heard < SILENCE_SECONDS:
                raise Fault(
                    f"Another publisher is sending commands on {topic.publisher.topic_name} "
                    f"({', '.join(topic.strangers) or 'now gone'}). Stop it first."
                )

    def flush(self) -> None:
        """Wait until the last command has arrived, before the process ends."""
        for topic in self._topics:
            topic.publisher.wait_for_all_acked(Duration(seconds=1))
        time.sleep(0.1)  # best-effort subscribers do not acknowledge


class _Topic:
    """One command topic. Humble's rclpy does not say who sent a message, so ours are known by their values."""

    def __init__(self, node: Node, project: Project, own: CommandTopic, peer_sends: Callable[[], bool]) -> None:
        self.own = own
        self.publisher = node.create_publisher(type(own.message.message), own.topic, 10)
        self.strangers: list[str] = []
        self.stranger_heard = -math.inf
        self.listening_since = math.inf
        self._node = node
        self._peer_sends = peer_sends
        self._readers = [field_reader(str(project.inputs[index].field)) for index in own.inputs]
        self._publishers = 0
        self._subscription: Any = None
        self._expected: deque[bytes] = deque(maxlen=100)
        self._overheard = np.full(len(own.inputs), np.nan)

    def has_a_driver(self) -> bool:
        listeners = self._node.get_subscriptions_info_by_topic(self.publisher.topic_name)
        return self.publisher.get_subscription_count() > sum(one.node_name in OUR_NODES for one in listeners)

    def expect(self, message: Any) -> None:
        if self._subscription is not None:
            self._expected.append(self._values(message).astype(np.float32).tobytes())

    def overheard(self) -> Array:
        if self._subscription is not None:
            drain(self._subscription)
        return self._overheard

    def watch(self, overhear: bool) -> None:
        name = self.publisher.topic_name
        count = self._node.count_publishers(name)
        if count != self._publishers or self.strangers:  # a node's name may be discovered after its publisher
            self._publishers = count
            found = [(one.node_namespace, one.node_name) for one in self._node.get_publishers_info_by_topic(name)]
            for ours in ((self._node.get_namespace(), driver) for driver in OUR_DRIVERS):
                if ours in found:
                    found.remove(ours)
            self.strangers = [f"{namespace.rstrip('/')}/{node}" for namespace, node in found]
        wanted = overhear or bool(self.strangers)
        if wanted and self._subscription is None:
            kind = type(self.own.message.message)
            self._subscription = self._node.create_subscription(kind, name, self._receive, qos_profile_sensor_data)
            self.listening_since = time.monotonic()
        elif not wanted and self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
            self._expected.clear()
        if not overhear:
            self._overheard[:] = np.nan

    def _values(self, message: Any) -> Array:
        return np.array([read(message) for read in self._readers], dtype=float)

    def _receive(self, message: Any) -> None:
        values = self._values(message)
        key = values.astype(np.float32).tobytes()
        if key in self._expected:
            while self._expected.popleft() != key:  # the ones before it were lost
                pass
        elif self._peer_sends():
            self._overheard = values
        elif self.strangers:
            self.stranger_heard = time.monotonic()
