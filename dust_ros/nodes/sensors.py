"""A project's signals on live topics. Every node samples through this."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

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


def by_topic(signals: Sequence[Signal]) -> dict[str, tuple[Any, dict[int, str]]]:
    """Each topic's message class, and the field of each signal on it by the signal's index."""
    topics: dict[str, tuple[Any, dict[int, str]]] = {}
    for index, signal in enumerate(signals):
        if not (signal.topic and signal.type and signal.field):
            raise InputError(f"For the nodes, the signal {signal.name} needs a topic, a type and a field.")
        kind = message_class(signal.type)
        field_reader(signal.field)(kind())  # refuses a field that the type lacks
        if topics.setdefault(signal.topic, (kind, {}))[0] is not kind:
            raise InputError(f"The project gives the topic {signal.topic} two different types.")
        topics[signal.topic][1][index] = signal.field
    return topics


class Sensors:
    """The newest finite value of each signal, with the time at which it arrived.

    A topic is refused for good once a field on it proves ambiguous, as an index does whose name changes. Its signals
    then have no value, and :attr:`lags` raises the reason.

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
        for topic, (kind, fields) in by_topic(signals).items():
            receive = partial(self._receive, topic, list(fields), RowReader(list(fields.values())))
            self._subscriptions.append(node.create_subscription(kind, topic, receive, qos_profile_sensor_data))

    def sample(self) -> tuple[int, Array, Array]:
        """The time in nanoseconds, and each signal's value and age in seconds."""
        for subscription in self._subscriptions:
            drain(subscription)
        now = self._clock.now().nanoseconds
        ages = now * 1e-9 - self._times
        ages[ages < -1e-6] = np.inf  # from before the clock jumped back
        return now, self._values.copy(), ages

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
        now = self._clock.now().nanoseconds
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        stamped = stamp.sec + stamp.nanosec * 1e-9 if stamp and now else 0.0
        for index, value in zip(indices, self._read(topic, indices, reader, message), strict=False):
            if value is not None and math.isfinite(value):
                self._values[index] = value
                self._times[index] = now * 1e-9
                self._lags[index] = self._stamps[index].lag(now * 1e-9, stamped, may_settle=not self.is_relied_on)
        if self._listener:
            self._listener(topic, message, now)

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
