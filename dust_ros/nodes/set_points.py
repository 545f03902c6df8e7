"""The controller's set points, from live topics."""

import math
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.subscription import Subscription

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.fields import RowReader
from dust_ros.live.stamps import StampClock
from dust_ros.nodes.base import drain
from dust_ros.nodes.sensors import by_topic, stamp_seconds
from dust_ros.project import Project, Signal


class SetPointTopics:
    """The newest finite value of each set point, for as long as it counts.

    Subscriptions are volatile, so a latched message from before the node began is never delivered.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._signals: list[Signal] = []
        self._subscriptions: list[Subscription] = []
        self._values = np.zeros(0)
        self._times = np.zeros(0)
        self._stamps: list[StampClock] = []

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
        signals = _signals_of(project)
        if signals == self._signals:
            return
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self._signals = signals
        self._values = np.full(len(signals), np.nan)
        self._times = np.full(len(signals), -np.inf)
        self._stamps = [StampClock() for _ in signals]
        self._subscriptions = []
        for topic, group in by_topic(signals).items():
            receive = partial(self._receive, group.indices, RowReader(group.fields))
            subscription = self._node.create_subscription(group.kind, topic, receive, qos_profile_sensor_data)
            self._subscriptions.append(subscription)

    def forget(self) -> None:
        """Drop all that has come so far. A set point from before a run must not move the robot in it."""
        self._take_waiting()
        self._values[:] = np.nan

    def wanted(self, before_first: Array, after_timeout: Array, timeout: float | None) -> Array:
        """Give the set points to follow now.

        Args:
            before_first: The value of each until a message has come.
            after_timeout: Its value once the last message is too old.
            timeout: After how many seconds that is; None for never.

        Returns:
            One value for each set point.
        """
        self._take_waiting()
        ages = self._node.get_clock().now().nanoseconds * 1e-9 - self._times
        current = np.where(ages > (timeout or math.inf), after_timeout, self._values)
        return np.where(np.isnan(self._values), before_first, current)

    def _take_waiting(self) -> None:
        for subscription in self._subscriptions:
            drain(subscription)

    def _receive(self, indices: list[int], reader: RowReader, message: Any) -> None:
        now = self._node.get_clock().now().nanoseconds * 1e-9
        stamp = stamp_seconds(message, now)
        for index, value in zip(indices, reader.read(message), strict=True):
            if value is not None and math.isfinite(value):
                # One that was held up on the way is as old as that has made it.
                lag = self._stamps[index].lag(now, stamp, may_settle=math.isnan(self._values[index]))
                self._values[index] = value
                self._times[index] = now - lag


def _signals_of(project: Project) -> list[Signal]:
    return [
        Signal(f"set point for {entry.state}", entry.topic, entry.type, entry.field) for entry in project.set_points
    ]
