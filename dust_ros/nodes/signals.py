"""A project's signals on live topics. Every node samples and commands through these two classes."""

import importlib
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.fields import field_reader, fill_message
from dust_ros.nodes.base import drain
from dust_ros.project import Signal

_OVERHEARING = ("dust_designer", "dust_logger")
Listener = Callable[[str, Any, int], None]
"""Takes a topic, a message and its time in nanoseconds."""


def by_topic(signals: Sequence[Signal]) -> dict[str, tuple[Any, dict[int, str]]]:
    """Each topic's message class, and the field of each signal on it by the signal's index."""
    topics: dict[str, tuple[Any, dict[int, str]]] = {}
    for index, signal in enumerate(signals):
        if not (signal.topic and signal.type and signal.field):
            raise InputError(f"For the nodes, the signal {signal.name} needs a topic, a type and a field.")
        parts = signal.type.split("/")
        try:
            kind = getattr(importlib.import_module(f"{parts[0]}.msg"), parts[-1])
        except (ImportError, AttributeError, ValueError, TypeError):
            raise InputError(f"The message type {signal.type}, for {signal.name}, is not installed.") from None
        field_reader(signal.field)(kind())  # refuses a field that the type lacks
        if topics.setdefault(signal.topic, (kind, {}))[0] is not kind:
            raise InputError(f"The project gives the topic {signal.topic} two different types.")
        topics[signal.topic][1][index] = signal.field
    return topics


class Sensors:
    """The newest finite value of each signal, with the time at which it arrived."""

    def __init__(self, node: Node, signals: Sequence[Signal], listener: Listener | None = None) -> None:
        self._clock, self._listener = node.get_clock(), listener
        self._values, self._times = np.full(len(signals), np.nan), np.full(len(signals), -np.inf)
        self._subscriptions = []
        for topic, (kind, fields) in by_topic(signals).items():
            readers = [(index, field_reader(field)) for index, field in fields.items()]
            receive = partial(self._receive, topic, readers)
            self._subscriptions.append(node.create_subscription(kind, topic, receive, qos_profile_sensor_data))

    def sample(self) -> tuple[int, Array, Array]:
        """The time in nanoseconds, and each signal's value and age in seconds."""
        for subscription in self._subscriptions:
            drain(subscription)
        now = self._clock.now().nanoseconds
        ages = now * 1e-9 - self._times
        ages[ages < -1e-6] = np.inf  # from before the clock jumped back
        return now, self._values.copy(), ages

    def forget(self) -> None:
        self._times[:] = -np.inf

    def _receive(self, topic: str, readers: list[Any], message: Any) -> None:
        now = self._clock.now().nanoseconds
        for index, read in readers:
            if (value := read(message)) is not None and math.isfinite(value):
                self._values[index], self._times[index] = value, now * 1e-9
        if self._listener:
            self._listener(topic, message, now)


class Commands:
    def __init__(self, node: Node, signals: Sequence[Signal], listener: Listener) -> None:
        self._clock, self._listener, self._topics = node.get_clock(), listener, by_topic(signals)
        self._subscribers = node.get_subscriptions_info_by_topic
        for kind, fields in self._topics.values():
            fill_message(kind(), dict.fromkeys(fields.values(), 0.0))  # fail now, and not at the safe command
        self._publishers = {topic: node.create_publisher(kind, topic, 10) for topic, (kind, _) in self._topics.items()}

    @property
    def topics(self) -> list[str]:
        return [publisher.topic_name for publisher in self._publishers.values()]

    @property
    def heard(self) -> bool:
        """Whether each topic has a subscriber besides this package's nodes, which only listen in."""
        for publisher in self._publishers.values():
            listeners = self._subscribers(publisher.topic_name)
            if publisher.get_subscription_count() <= sum(one.node_name in _OVERHEARING for one in listeners):
                return False
        return True

    def send(self, command: Array, time_ns: int) -> None:
        """Publish on every topic first, and only then tell the listener, which may fail."""
        messages = {}
        for topic, (kind, fields) in self._topics.items():
            message = messages[topic] = kind()
            fill_message(message, {field: command[index] for index, field in fields.items()})
            if hasattr(message, "header"):
                message.header.stamp = self._clock.now().to_msg()
            self._publishers[topic].publish(message)
        for topic, message in messages.items():
            self._listener(topic, message, time_ns)

    def flush(self) -> None:
        """Wait until the last command has arrived, before the process ends."""
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=1))
        time.sleep(0.1)  # best-effort subscribers do not acknowledge
