"""A project's signals on live topics. Every node samples through this."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.fields import RowReader, field_reader
from dust_ros.live.guards import ReadingFault
from dust_ros.live.stamps import StampClock
from dust_ros.nodes.base import drain
from dust_ros.nodes.message_types import message_class
from dust_ros.project import Signal

Listener = Callable[[str, Any, int], None]
"""Takes a topic, a message and its time in nanoseconds."""
CLOCK_ROUNDING_SECONDS = 1e-6
"""An age may be negative by this much through rounding. Beyond it, the value is from before the clock jumped back."""


class Sample(NamedTuple):
    """The signals at one moment.

    Attributes:
        time_ns: That moment, on the node's clock.
        values: The newest finite value of each signal; NaN if none has come.
        ages: The seconds since each arrived; infinite if none has come.
    """

    time_ns: int
    values: Array
    ages: Array


class TopicSignals(NamedTuple):
    """The signals on one topic.

    Attributes:
        kind: The topic's message class.
        indices: Where each of them stands among all the signals.
        fields: The field of each.
    """

    kind: Any
    indices: list[int]
    fields: list[str]


def by_topic(signals: Sequence[Signal]) -> dict[str, TopicSignals]:
    """Group signals by their topics.

    Args:
        signals: The signals.

    Returns:
        Those on each topic.

    Raises:
        InputError: If one lacks its topic, type or field, or if these do not fit each other or the installed types.
    """
    topics: dict[str, TopicSignals] = {}
    for index, signal in enumerate(signals):
        if not (signal.topic and signal.type and signal.field):
            raise InputError(f"For the nodes, the signal {signal.name} needs a topic, a type and a field.")
        kind = message_class(signal.type)
        field_reader(signal.field)(kind())  # refuses a field that the type lacks
        group = topics.setdefault(signal.topic, TopicSignals(kind, [], []))
        if group.kind is not kind:
            raise InputError(f"The project gives the topic {signal.topic} two different types.")
        group.indices.append(index)
        group.fields.append(signal.field)
    return topics


def stamp_seconds(message: object, now: float) -> float:
    """A message's stamp in seconds. It is zero if there is none, or if our own clock is still at zero (``now``)."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return stamp.sec + stamp.nanosec * 1e-9 if stamp and now else 0.0


class Sensors:
    """The newest finite value of each signal, with the time at which it arrived.

    A topic is refused for good once a field on it proves ambiguous, as an index does whose name changes. Its signals
    then have no value, and :attr:`lags` raises the reason.

    Args:
        node: The node that subscribes.
        signals: The signals.
        listener: Is told of every message.

    Attributes:
        is_relied_on: While set, no new offset of a driver's clock is accepted.
    """

    def __init__(self, node: Node, signals: Sequence[Signal], listener: Listener | None = None) -> None:
        self._clock = node.get_clock()
        self._logger = node.get_logger()
        self._listener = listener
        self._values = np.full(len(signals), np.nan)
        self._times = np.full(len(signals), -np.inf)
        self._stamps = [StampClock() for _ in signals]
        self._lags = [0.0] * len(signals)
        self._refusals: dict[str, str] = {}  # by topic
        self.is_relied_on = False
        self._subscriptions = []
        for topic, group in by_topic(signals).items():
            receive = partial(self._receive, topic, group.indices, RowReader(group.fields))
            self._subscriptions.append(node.create_subscription(group.kind, topic, receive, qos_profile_sensor_data))

    def sample(self) -> Sample:
        """Take all messages that are waiting, and give the signals as they are now."""
        for subscription in self._subscriptions:
            drain(subscription)
        now = self._clock.now().nanoseconds
        ages = now * 1e-9 - self._times
        ages[ages < -CLOCK_ROUNDING_SECONDS] = np.inf
        return Sample(now, self._values.copy(), ages)

    @property
    def lags(self) -> list[float]:
        """How far each value's stamp was behind when it arrived, in seconds.

        Whoever judges if a reading can be trusted asks for these, so this is where a refusal comes out. It cannot
        come out of :meth:`sample`, which must work while the safe command is being sent.

        Raises:
            ReadingFault: If a topic was refused.
        """
        if self._refusals:
            raise ReadingFault(" ".join(self._refusals.values()))
        return self._lags

    @property
    def clock_offsets(self) -> list[float]:
        """Our clock less that of each signal's stamps, in seconds; NaN where it has none."""
        return [stamps.offset for stamps in self._stamps]

    def forget(self) -> None:
        """Drop all that came before our clock jumped."""
        self._times[:] = -np.inf
        self._stamps = [StampClock() for _ in self._stamps]

    def _receive(self, topic: str, indices: list[int], reader: RowReader, message: Any) -> None:
        now_ns = self._clock.now().nanoseconds
        now = now_ns * 1e-9
        stamp = stamp_seconds(message, now)
        for index, value in zip(indices, self._read(topic, indices, reader, message), strict=False):
            if value is not None and math.isfinite(value):
                self._values[index] = value
                self._times[index] = now
                self._lags[index] = self._stamps[index].lag(now, stamp, may_settle=not self.is_relied_on)
        if self._listener:
            self._listener(topic, message, now_ns)

    def _read(self, topic: str, indices: list[int], reader: RowReader, message: Any) -> list[float | None]:
        """The values in a message; none from a topic that is refused."""
        if topic in self._refusals:
            return []
        try:
            return reader.read(message)
        except InputError as error:
            self._refusals[topic] = f"{topic} cannot be read. {error} Then restart the node."
            self._values[indices] = np.nan
            self._times[indices] = -np.inf
            self._logger.error(self._refusals[topic])
            return []
