"""The controller's set points, from live topics."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from rclpy.context import Context
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.subscription import Subscription

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.fields import RowReader
from dust_ros.live.stamps import StampClock
from dust_ros.nodes.base import THROTTLE_SECONDS, BaseNode, drain
from dust_ros.nodes.message_types import message_class, type_name
from dust_ros.nodes.sensors import by_topic, stamp_seconds
from dust_ros.project import Project, Signal
from dust_ros.project.tracking_settings import STAMPED_TWIST, TWIST

LOOKING_SECONDS = 0.2
"""How often a topic of twists is checked for a publisher of the other kind, whose first messages are missed."""


@dataclass(frozen=True)
class _OtherTwist:
    """A topic on which the project expects a ``Twist``, as a ``TwistStamped``; or the reverse.

    Attributes:
        topic: Its full name.
        kind: That other type.
        receive: Takes such a message.
    """

    topic: str
    kind: str
    receive: Callable[[Any], None]


class SetPointTopics:
    """The newest finite value of each set point, for as long as it counts.

    Subscriptions are volatile, so a latched message from before the node began is never delivered.

    Attributes:
        dropped: How many messages have been of no use since :meth:`forget`, as too old or not finite.
    """

    def __init__(self, node: BaseNode) -> None:
        self.dropped = 0
        self._node = node
        self._signals: list[Signal] = []
        self._timeout = math.inf
        self._subscriptions: list[Subscription] = []
        self._values = np.zeros(0)
        self._times = np.zeros(0)
        self._stamps: list[StampClock] = []
        self._other_twists: list[_OtherTwist] = []
        self._second_listeners: dict[str, Future[_SecondListener]] = {}  # by topic
        node.create_timer(LOOKING_SECONDS, self._look_for_other_twists, clock=node.steady_clock)

    @property
    def also_taken(self) -> dict[str, str]:
        """By the full name of each topic of twists, the type that is accepted besides the project's."""
        return {twist.topic: twist.kind for twist in self._other_twists}

    def check(self, project: Project) -> None:
        """Refuse set points that cannot be received.

        Raises:
            InputError: If one lacks its topic, type or field, or comes on a topic of the commands.
        """
        signals = _signals_of(project)
        by_topic(signals)
        commands = {self._node.resolve_topic_name(str(signal.topic)) for signal in project.inputs}
        for signal in signals:
            if self._node.resolve_topic_name(str(signal.topic)) in commands:
                raise InputError(
                    f"{signal.topic} carries both the commands and the {signal.name}, so the controller would follow "
                    "itself. Give the robot's driver a topic of its own."
                )

    def listen(self, project: Project) -> None:
        """Subscribe to a project's set points, which have passed :meth:`check`, unless those are heard already."""
        self._timeout = (project.tracking and project.tracking.timeout) or math.inf
        signals = _signals_of(project)
        if signals == self._signals:
            return
        self._node.thread.submit(_close, self._unsubscribe())
        self._signals = signals
        self._values = np.full(len(signals), np.nan)
        self._times = np.full(len(signals), -np.inf)
        self._stamps = [StampClock() for _ in signals]
        for topic, group in by_topic(signals).items():
            receive = partial(self._receive, group.indices, RowReader(group.fields))
            subscription = self._node.create_subscription(group.kind, topic, receive, qos_profile_sensor_data)
            self._subscriptions.append(subscription)
            if type_name(group.kind) == TWIST:
                self._accept(subscription, STAMPED_TWIST, group.indices, [f"twist.{path}" for path in group.fields])
            elif type_name(group.kind) == STAMPED_TWIST:
                self._accept(subscription, TWIST, group.indices, [path.removeprefix("twist.") for path in group.fields])

    def close(self) -> None:
        """End all subscriptions, as the node ends."""
        _close(self._unsubscribe())

    def forget(self) -> None:
        """Drop all that has come so far. A set point from before a run must not move the robot in it."""
        self._take_waiting()
        self._values[:] = np.nan
        self._times[:] = -np.inf
        self.dropped = 0

    def wanted(self, before_first: Array, after_timeout: Array) -> Array:
        """Give the set points to follow now.

        Args:
            before_first: The value of each until a message has come.
            after_timeout: Its value once the last message is too old.

        Returns:
            One value for each set point.
        """
        self._take_waiting()
        ages = self._node.get_clock().now().nanoseconds * 1e-9 - self._times
        current = np.where(ages > self._timeout, after_timeout, self._values)
        return np.where(np.isnan(self._values), before_first, current)

    def _unsubscribe(self) -> "list[Future[_SecondListener]]":
        """End the node's own subscriptions, and give the second listeners, which are yet to be closed."""
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        listeners = list(self._second_listeners.values())
        self._subscriptions = []
        self._other_twists = []
        self._second_listeners = {}
        return listeners

    def _accept(self, subscription: Subscription, kind: str, indices: list[int], fields: list[str]) -> None:
        receive = partial(self._receive, indices, RowReader(fields))
        self._other_twists.append(_OtherTwist(subscription.topic_name, kind, receive))

    def _look_for_other_twists(self) -> None:
        """Listen for the other kind only once it is there. Tools such as ``ros2 topic echo`` refuse mixed topics."""
        for twist in self._other_twists:
            if twist.topic in self._second_listeners:
                continue
            if any(end.topic_type == twist.kind for end in self._node.get_publishers_info_by_topic(twist.topic)):
                self._second_listeners[twist.topic] = self._node.thread.submit(_SecondListener, self._node, twist)
        self._take_from_second_listeners()

    def _take_waiting(self) -> None:
        for subscription in self._subscriptions:
            drain(subscription)
        self._take_from_second_listeners()

    def _take_from_second_listeners(self) -> None:
        for listener in self._second_listeners.values():
            if listener.done():
                drain(listener.result().subscription)

    def _receive(self, indices: list[int], reader: RowReader, message: Any) -> None:
        now = self._node.get_clock().now().nanoseconds * 1e-9
        stamp = stamp_seconds(message, now)
        flaw = ""
        for index, value in zip(indices, reader.read(message), strict=True):
            if value is None:
                continue
            lag = self._lag(index, now, stamp)
            if not math.isfinite(value):
                flaw = f"The {self._signals[index].name} is not finite"
            elif lag > self._timeout:
                flaw = f"The stamp of the {self._signals[index].name} is {lag:.3g} s old"
            else:
                self._values[index] = value
                self._times[index] = now - lag
        if flaw:
            self.dropped += 1
            self._node.get_logger().warning(f"{flaw}, so it is dropped.", throttle_duration_sec=THROTTLE_SECONDS)

    def _lag(self, index: int, now: float, stamp: float) -> float:
        """For how long a message was held up on its way. A topic may have several senders, each on its own clock.

        So the offset is learnt again whenever no set point is in force, and a stamp that agrees with our own clock is
        believed whatever another sender's have shown.
        """
        is_silent = math.isnan(self._values[index]) or now - self._times[index] > self._timeout
        return min(self._stamps[index].lag(now, stamp, may_settle=is_silent), abs(now - stamp))


class _SecondListener:
    """Subscribes in a context of its own, since Fast DDS allows a context only one type for each topic.

    No executor runs it, so its messages wait until they are drained. Making and closing one takes too long for the
    loop's thread.
    """

    def __init__(self, node: Node, twist: _OtherTwist) -> None:
        self._context = Context()
        self._context.init(args=[], initialize_logging=False, domain_id=node.context.get_domain_id())
        self._node = Node(
            f"_{node.get_name()}_twists",  # the underscore hides it from the list of nodes
            context=self._context,
            namespace=node.get_namespace(),
            enable_rosout=False,
            start_parameter_services=False,
        )
        kind = message_class(twist.kind)
        self.subscription = self._node.create_subscription(kind, twist.topic, twist.receive, qos_profile_sensor_data)

    def close(self) -> None:
        self._node.destroy_node()
        self._context.try_shutdown()


def _close(listeners: "list[Future[_SecondListener]]") -> None:
    for listener in listeners:
        listener.result().close()


def _signals_of(project: Project) -> list[Signal]:
    return [
        Signal(f"set point for {entry.state}", entry.topic, entry.type, entry.field) for entry in project.set_points
    ]
