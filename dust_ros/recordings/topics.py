"""A bag's topics as traces.

States often come many times a period, and only the newest before each tick matters. So a long bag is read twice:
first for its commands, which fix the ticks, and then for the few state messages that those ticks need.
"""

import math
from array import array
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.errors import DataError, InputError
from dust_ros.fields import field_reader
from dust_ros.project import Project, Signal
from dust_ros.recordings.align import next_tick
from dust_ros.recordings.bags import Bag
from dust_ros.recordings.decoding import decoder
from dust_ros.recordings.notes import EVENT_TOPIC, LOOK_TOPIC, RUN_TOPIC, read_looks
from dust_ros.recordings.storage import Channel
from dust_ros.recordings.traces import Trace, Traces

HEAD = 10_000
"""So many messages of each state's topic are all decoded. They give its rate."""
_Raw = tuple[Callable[[bytes], Any], bytes, float, int]
"""A message's decoder, bytes, time in seconds and place in the bag."""


class _Topic:
    """The samples of the signals on one topic, a row for each decoded message."""

    def __init__(self, signals: dict[int, Signal], lazy: bool) -> None:
        self.signals, self.lazy = list(signals), lazy
        self.skipped_from, self.broken = math.inf, 0
        self._readers = [field_reader(str(signal.field)) for signal in signals.values()]
        self._rows = array("d")  # time, place, and each signal's value
        self._gaps = [array("q") for _ in signals]  # the rows whose message lacks the signal
        self._backlog: list[_Raw] = []
        self._tick = self._time = -math.inf

    def __len__(self) -> int:
        return len(self._rows) // (2 + len(self.signals))

    def add(self, raw: _Raw) -> None:
        if values := self._values(raw):
            self._append(raw, values)

    def reopen(self) -> None:
        """Go on in a copy of the rows, since the traces given out so far are views that keep them from growing."""
        self._rows = self._rows[:]

    def offer(self, raw: _Raw, tick_after: Callable[[float], float], period: float) -> None:
        """Like :meth:`add`, but for messages that a newer one replaces before the next tick."""
        time = raw[2]
        if time < self._time or not self.lazy:
            self.lazy &= time >= self._time - period / 2  # after a jump back, the ticks are no longer known
            for earlier in [*self._backlog, raw]:
                self.add(earlier)
            self._backlog = []
            return
        if time > self._tick or len(self._backlog) > HEAD:
            self.settle()
            self._tick = tick_after(time)
        self._time = time
        self._backlog.append(raw)

    def settle(self) -> None:
        """Decode the backlog from its newest message back, until every signal has a value."""
        found, missing = [], set(range(len(self.signals)))
        while self._backlog and missing:
            if values := self._values(raw := self._backlog.pop()):
                found.append((raw, values))
                missing = {i for i in missing if values[i] is None} if None in values else set()
        for raw, values in reversed(found):
            self._append(raw, values)
        self._backlog = []

    def trace(self, index: int, end: float, usual: float | None = None) -> Trace:
        column = self.signals.index(index)
        rows = np.frombuffer(self._rows).reshape(-1, 2 + len(self.signals))
        trace = Trace(rows[:, 0], rows[:, 2 + column], rows[:, 1], usual)
        if not self._gaps[column] and end == math.inf:
            return trace
        kept = trace.order < end
        kept[np.array(self._gaps[column], dtype=int)] = False
        return trace[kept]

    def _values(self, raw: _Raw) -> list[float | None]:
        if (message := raw[0](raw[1])) is None:
            self.broken += 1
            return []
        return [read(message) for read in self._readers]

    def _append(self, raw: _Raw, values: list[Any]) -> None:
        if None in values:
            for gaps, value in zip(self._gaps, values, strict=True):
                gaps.extend([len(self)] * (value is None))
            values = [math.nan if value is None else value for value in values]
        self._rows.extend((raw[2], raw[3], *values))


class _Reading:
    def __init__(self, path: Path, project: Project, progress: bool) -> None:
        self.bag, self.project, self.progress = Bag(path), project, progress
        self.result, self.origin = Traces(), 0
        self.looks: list[tuple[int, str]] = []
        self.topics: dict[str, _Topic] = {}
        self.plans: dict[Channel, tuple[Any, _Topic | None]] = {}

    @property
    def thinned(self) -> list[_Topic]:
        return [topic for topic in self.topics.values() if topic.skipped_from < math.inf]

    def first_pass(self) -> None:
        began = False
        for channel, time, data in self.bag.messages(self.progress):
            decode, topic = self.plans.get(channel) or self._plan(channel)
            if decode is None or (topic is not None and topic.skipped_from < math.inf):
                continue
            if not began:
                self.origin, began = time, True
            seconds = (time - self.origin) * 1e-9
            if topic is not None and topic.lazy and len(topic) >= HEAD:
                topic.skipped_from = self.bag.count
            elif topic is not None:
                topic.add((decode, data, seconds, self.bag.count))
            elif channel.topic.endswith(LOOK_TOPIC):
                self.looks.append((self.bag.count, getattr(decode(data), "data", "")))
            elif message := decode(data):
                notes = self.result.events if channel.topic.endswith(EVENT_TOPIC) else self.result.marks
                notes.append((seconds, message.data))

    def second_pass(self, end: float) -> None:
        tick_after, period, origin = next_tick(self.result, self.project), self.project.period, self.origin
        for thinned in self.thinned:
            thinned.reopen()
        for place, (channel, time, data) in enumerate(Bag(self.bag.path).messages(self.progress), 1):
            if place >= end:
                break
            decode, topic = self.plans.get(channel) or self._plan(channel)
            if topic is not None and place >= topic.skipped_from:
                topic.offer((decode, data, (time - origin) * 1e-9, place), tick_after, period)
        for thinned in self.thinned:
            thinned.settle()

    def trace(self, index: int, end: float, usual: float | None = None) -> Trace:
        owner = next((topic for topic in self.topics.values() if index in topic.signals), None)
        return Trace(*np.zeros((3, 0))) if owner is None else owner.trace(index, end, usual)

    def _plan(self, channel: Channel) -> tuple[Any, _Topic | None]:
        signals = {i: signal for i, signal in enumerate(self.project.signals) if _carries(channel, signal)}
        is_note = channel.topic.endswith((RUN_TOPIC, EVENT_TOPIC, LOOK_TOPIC)) and channel.type == "std_msgs/msg/String"
        topic = None
        if signals:
            lazy = max(signals) < len(self.project.states)
            topic = self.topics.setdefault(channel.topic.lstrip("/"), _Topic(signals, lazy))
        self.plans[channel] = decoder(channel) if signals or is_note else None, topic
        return self.plans[channel]


def read_bag(path: Path, project: Project, progress: bool = False) -> Traces:
    """Decode the topics that the project's signals name, and no others."""
    signals = project.signals
    for signal in signals:
        if not signal.topic or not signal.field:
            raise InputError(f"To read a bag, the signal {signal.name} needs a topic and a field in the project file.")
    reading = _Reading(path, project, progress)
    reading.first_pass()
    bag, result, topics = reading.bag, reading.result, reading.topics.values()
    result.ends, end = read_looks(reading.looks)
    result.signals = [reading.trace(index, end) for index in range(len(signals))]
    if thinned := [index for topic in reading.thinned for index in topic.signals]:
        reading.second_pass(min(end, bag.count + 1))
        for index in thinned:
            head = result.signals[index]
            result.signals[index] = reading.trace(index, end, head.interval if len(head.times) > 1 else None)
    broken = sum(topic.broken for topic in topics)
    result.warnings = bag.warnings + [f"{broken} messages could not be decoded"] * bool(broken)
    for signal, trace in zip(signals, result.signals, strict=True):
        if reason := _unusable(signal, len(trace.times), list(reading.plans)):
            raise DataError(" ".join([reason, *(f"Also, {warning}." for warning in result.warnings)]))
    result.namespaces = _namespaces(project, list(reading.plans))
    result.notes.append(f"{bag.count} messages")
    if result.ends > 1:
        result.notes.append(f"the risk is shared among the {result.ends} lengths at which it could have ended")
    return result


def _carries(channel: Channel, signal: Signal) -> bool:
    """A relative topic matches in any namespace."""
    topic = str(signal.topic)
    return channel.topic.lstrip("/") == topic.lstrip("/") or (topic[0] != "/" and channel.topic.endswith(f"/{topic}"))


def _namespaces(project: Project, channels: list[Channel]) -> tuple[str, ...]:
    """What stands before each relative topic of the project in a bag. An absolute topic tells nothing."""
    found: set[str] = set()
    for signal in project.signals:
        topic = str(signal.topic)
        if not topic.startswith("/"):
            prefixes = (channel.topic.removesuffix(topic) for channel in channels if _carries(channel, signal))
            found.update(f"/{prefix.strip('/')}" for prefix in prefixes)
    return tuple(sorted(found))


def _unusable(signal: Signal, samples: int, channels: list[Channel]) -> str | None:
    own = [channel for channel in channels if _carries(channel, signal)]
    if not own:
        known = ", ".join(sorted({channel.topic for channel in channels}))
        return f"There are no messages on {signal.topic}, the topic of {signal.name}. " + (
            f"The topics are: {known}." if known else "The bag is empty."
        )
    if len(topics := sorted({channel.topic.lstrip("/") for channel in own})) > 1:
        return f"The topic {signal.topic} fits several: {', '.join(topics)}. Give it in full, from the first slash."
    if signal.type and signal.type.replace("/msg/", "/") != own[0].type.replace("/msg/", "/"):
        return f"{own[0].topic} has the type {own[0].type}, but the project gives {signal.name} the type {signal.type}."
    return None if samples else f"No message on {own[0].topic} has the field {signal.field}, for {signal.name}."
