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
from rclpy.subscription import Subscription

from dust_ros.arrays import Array
from dust_ros.fields import field_reader
from dust_ros.live.guards import OtherSenderFault
from dust_ros.live.node_status import COMMANDING_NODES, DESIGNER
from dust_ros.nodes.base import QUEUE_DEPTH, drain
from dust_ros.nodes.message_types import InstalledTypes
from dust_ros.nodes.sensors import Listener
from dust_ros.project import Project
from dust_ros.project.command_messages import CommandTopic, command_topics

OUR_NODES = (*COMMANDING_NODES, DESIGNER)
SILENCE_SECONDS = 1.0
"""Someone else counts as sending for so long after their last message."""
LISTENING_SECONDS = 0.5
"""A publisher that has just been discovered is listened to for so long before it counts as silent."""
ACKNOWLEDGE_SECONDS = 1.0
"""How long a node that is ending waits for reliable subscribers to confirm its last command."""
BEST_EFFORT_SECONDS = 0.1
"""And how much longer it lives for the sake of best-effort subscribers, which confirm nothing."""
MOST_EXPECTED = 100
"""So many of our own commands are remembered until they come back. An older one would pass for another's."""


class Commands:
    """Publishes commands, and watches their topics for other senders.

    Args:
        node: The node.
        project: Its inputs.
        listener: Is told of each message once it is out.
        peer_may_be_sending: Tells whether a message may be from our other node, and so from no other publisher.

    Raises:
        InputError: If a command cannot be sent as the project describes it.
    """

    def __init__(
        self, node: Node, project: Project, listener: Listener, peer_may_be_sending: Callable[[], bool]
    ) -> None:
        self._clock = node.get_clock()
        self._listener = listener
        self._count = len(project.inputs)
        layouts = command_topics(project, InstalledTypes())
        self._topics = [_Topic(node, project, layout, peer_may_be_sending) for layout in layouts]

    @property
    def topics(self) -> list[str]:
        """The full names of the topics."""
        return [topic.publisher.topic_name for topic in self._topics]

    @property
    def are_stamped(self) -> bool:
        """Whether any message carries our time."""
        return any(topic.layout.message.is_stamped for topic in self._topics)

    @property
    def have_drivers(self) -> bool:
        """Whether each topic has a subscriber besides this package's nodes, which only listen in."""
        return all(topic.has_a_driver() for topic in self._topics)

    @property
    def are_watched(self) -> bool:
        """Whether every other publisher has been listened to for long enough to tell if it is silent."""
        shared = [topic for topic in self._topics if topic.other_publishers]
        return all(time.monotonic() > topic.listening_since + LISTENING_SECONDS for topic in shared)

    def send(self, command: Array, time_ns: int) -> None:
        """Publish on every topic first, and only then tell the listener, which may fail.

        Args:
            command: The command, ``(m,)``. A topic is left out if one of its values is NaN.
            time_ns: The time that the listener is told.
        """
        values = command.tolist()
        sent = []
        for topic in self._topics:
            own = [values[index] for index in topic.layout.inputs]
            if not math.isnan(sum(own)):
                message = topic.layout.message.fill(own)
                if topic.layout.message.is_stamped:
                    message.header.stamp = self._clock.now().to_msg()
                topic.publisher.publish(message)
                sent.append((topic, message))
        for topic, message in sent:
            topic.expect(message)
            self._listener(topic.layout.topic, message, time_ns)

    def watch(self, *, follow_peer: bool) -> None:
        """Listen on each topic that has another publisher, or with ``follow_peer`` on all, for our other node.

        Otherwise nothing listens, since a subscription to our own messages would slow every tick.
        """
        for topic in self._topics:
            topic.watch(follow_peer)

    def peer_command(self) -> Array:
        """The last command ``(m,)`` of our other node; NaN where that is not being followed."""
        command = np.full(self._count, np.nan)
        for topic in self._topics:
            command[topic.layout.inputs] = topic.peer_command()
        return command

    def require_alone(self) -> None:
        """Raise :class:`OtherSenderFault` if someone else is sending on a command topic."""
        for topic in self._topics:
            if time.monotonic() - topic.other_heard_at < SILENCE_SECONDS:
                raise OtherSenderFault(
                    f"Another publisher is sending commands on {topic.publisher.topic_name} "
                    f"({', '.join(topic.other_publishers) or 'now gone'}). Stop it first."
                )

    def wait_for_delivery(self) -> None:
        """Wait until the last command has arrived, before the process ends."""
        for topic in self._topics:
            topic.publisher.wait_for_all_acked(Duration(seconds=ACKNOWLEDGE_SECONDS))
        time.sleep(BEST_EFFORT_SECONDS)


class _Topic:
    """One command topic. Humble's rclpy does not say who sent a message, so ours are known by their values.

    Attributes:
        layout: Which inputs it carries, and the message that they fill.
        publisher: Ours.
        other_publishers: The names of the nodes that also publish on it, besides our two.
        other_heard_at: When one of those last sent, on the monotonic clock.
        listening_since: When the subscription was made, on that clock.
    """

    def __init__(
        self, node: Node, project: Project, layout: CommandTopic, peer_may_be_sending: Callable[[], bool]
    ) -> None:
        self.layout = layout
        self.publisher = node.create_publisher(type(layout.message.message), layout.topic, QUEUE_DEPTH)
        self.other_publishers: list[str] = []
        self.other_heard_at = -math.inf
        self.listening_since = math.inf
        self._node = node
        self._peer_may_be_sending = peer_may_be_sending
        self._readers = [field_reader(str(project.inputs[index].field)) for index in layout.inputs]
        self._publisher_count = 0
        self._subscription: Subscription | None = None
        self._expected: deque[bytes] = deque(maxlen=MOST_EXPECTED)
        self._peer_command = np.full(len(layout.inputs), np.nan)

    def has_a_driver(self) -> bool:
        """Whether it has a subscriber that is not one of our nodes."""
        subscribers = self._node.get_subscriptions_info_by_topic(self.publisher.topic_name)
        ours = sum(subscriber.node_name in OUR_NODES for subscriber in subscribers)
        return self.publisher.get_subscription_count() > ours

    def expect(self, message: Any) -> None:
        """Remember a message that this node has sent, to know it when it comes back."""
        if self._subscription is not None:
            self._expected.append(_key(self._values(message)))

    def peer_command(self) -> Array:
        """The values of the peer's last message; NaN unless the peer is being followed."""
        if self._subscription is not None:
            drain(self._subscription)
        return self._peer_command

    def watch(self, follow_peer: bool) -> None:
        """Look for other publishers, and keep a subscription only while there is someone to hear."""
        self._find_other_publishers()
        should_listen = follow_peer or bool(self.other_publishers)
        if should_listen and self._subscription is None:
            kind = type(self.layout.message.message)
            name = self.publisher.topic_name
            self._subscription = self._node.create_subscription(kind, name, self._receive, qos_profile_sensor_data)
            self.listening_since = time.monotonic()
        elif not should_listen and self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
            self._expected.clear()
        if not follow_peer:
            self._peer_command[:] = np.nan

    def _find_other_publishers(self) -> None:
        name = self.publisher.topic_name
        count = self._node.count_publishers(name)
        # While there are others, look again, since a node's name may be discovered after its publisher.
        if count == self._publisher_count and not self.other_publishers:
            return
        self._publisher_count = count
        nodes = [(info.node_namespace, info.node_name) for info in self._node.get_publishers_info_by_topic(name)]
        for our_name in COMMANDING_NODES:
            ours = (self._node.get_namespace(), our_name)
            if ours in nodes:
                nodes.remove(ours)  # only once, since a second node of that name is not ours
        self.other_publishers = [f"{namespace.rstrip('/')}/{node}" for namespace, node in nodes]

    def _values(self, message: Any) -> Array:
        return np.array([read(message) for read in self._readers], dtype=float)

    def _receive(self, message: Any) -> None:
        values = self._values(message)
        key = _key(values)
        if key in self._expected:
            while self._expected.popleft() != key:  # the ones before it were lost
                pass
        elif self._peer_may_be_sending():
            self._peer_command = values
        elif self.other_publishers:
            self.other_heard_at = time.monotonic()


def _key(values: Array) -> bytes:
    """What a command is known by. Single precision is all that survives a ``float32`` field."""
    return values.astype(np.float32).tobytes()
