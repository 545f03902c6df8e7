"""Reads a project's signals from a bag's topics, as traces. ``topic_reader`` explains the two passes."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dust_ros.errors import DataError, InputError
from dust_ros.fields import FieldReader
from dust_ros.project import Project, Signal
from dust_ros.recordings.after_command import moved_segments
from dust_ros.recordings.bags import Bag
from dust_ros.recordings.decoding import Decoder, decoder
from dust_ros.recordings.episode import IndexedEntry
from dust_ros.recordings.notes import NOTE_TOPICS, NOTE_TYPE, NodeNotes, Note
from dust_ros.recordings.segments import find_clock_jumps
from dust_ros.recordings.stored_message import Channel
from dust_ros.recordings.ticks import TickSchedule
from dust_ros.recordings.timeline import Timeline
from dust_ros.recordings.topic_match import carries, describe_mismatch, find_namespaces
from dust_ros.recordings.topic_reader import ExpectedTicks, TopicReader
from dust_ros.recordings.topic_table import RawMessage
from dust_ros.recordings.traces import Trace, Traces

HEAD = 10_000
"""So many messages of each topic of states are all decoded. They give its rate."""
COMMAND_HEAD = 10_000
"""So many commands in a row must be fast before the rest are merged. A mere burst does not change the ticks."""
UNTIMED_SHARE = 0.02
"""The ends of a simulator's clock and its resets cost a few messages. A larger share than this gets a warning."""
_NODES_FILE = re.compile(r"\d+-\d{8}T\d{6}Z-(experiment|run)_0\.db3")
"""The name that the nodes give a recording's storage file."""


@dataclass(slots=True)
class _Route:
    """What becomes of a channel's messages.

    Attributes:
        decode: Their decoder, or None if they are ignored.
        reader: That of their topic, or None if they are the nodes' notes.
    """

    decode: Decoder | None
    reader: TopicReader | None


class _Origin(NamedTuple):
    """Where a signal was found: its topic, and the reader of its field."""

    topic: str
    field: FieldReader


def read_bag(path: Path, project: Project, progress: bool = False) -> Traces:
    """Decode the topics that the project's signals name, and no others.

    Args:
        path: A bag's folder or storage file.
        project: Each signal's topic and field.
        progress: Whether to show the progress on a terminal.

    Returns:
        The signals' samples. Those of a long and fast topic are only as many as :func:`align` needs.

    Raises:
        InputError: If a signal is not in the bag, or is ambiguous there.
    """
    for signal in project.signals:
        if not signal.topic or not signal.field:
            raise InputError(f"To read a bag, the signal {signal.name} needs a topic and a field in the project file.")
    timeline = Timeline(path, progress)
    reading = timeline.read_on_right_clock(lambda: _BagReading(timeline, project, may_skip=True))
    if not reading.has_right_samples:
        reading = _BagReading(timeline, project, may_skip=False)
    return reading.traces()


class _BagReading:
    """Reads a bag when it is made: twice if the first pass skips anything.

    Args:
        timeline: The bag, and the times of its messages.
        project: Each signal's topic and field.
        may_skip: Whether long and fast topics are downsampled.

    Attributes:
        has_right_samples: Whether the clock jumps only where the first pass saw it. Else the wrong samples were kept.
    """

    def __init__(self, timeline: Timeline, project: Project, *, may_skip: bool) -> None:
        self._timeline = timeline
        self._project = project
        self._may_skip = may_skip
        self._bag = Bag(timeline.path)
        self._notes = NodeNotes()
        self._routes: dict[Channel, _Route] = {}
        self._readers: dict[str, TopicReader] = {}  # by topic
        self._untimed_count = 0
        self.has_right_samples = True

        self._first_pass()
        self._end = self._notes.experiment_end()
        self._require_topics()
        if any(reader.has_skipped for reader in self._readers.values()):
            expected = self._expected_ticks()
            self._second_pass(expected)
            self.has_right_samples = find_clock_jumps(self._signals(), project.period) == expected.clock_jumps

    def traces(self) -> Traces:
        """Give all that was read.

        Raises:
            DataError: If a signal has no sample.
        """
        signals = self._signals()
        origins = self._origins()
        entries = []
        for signal, trace, origin in zip(self._project.signals, signals, origins, strict=True):
            if not len(trace.times):
                raise self._error(_why_no_samples(signal, origin))
            if names := origin.field.indexed_names:
                entries.append(IndexedEntry(signal.name, origin.field.path, names))
        return Traces(
            signals=signals,
            notes=self._facts(),
            warnings=self._warnings(),
            origins=[f"{origin.field.canonical_path} on {origin.topic}" for origin in origins],
            entries=tuple(entries),
            namespaces=find_namespaces(self._project, list(self._routes)),
            node_notes=self._notes,
            possible_ends=self._end.possible_ends,
            is_from_nodes=self._is_from_nodes(),
        )

    def _first_pass(self) -> None:
        bag = self._bag
        seconds = self._timeline.seconds
        for message in bag.messages(self._timeline.progress):
            route = self._routes.get(message.channel) or self._add_route(message.channel)
            if route.decode is None:
                continue
            time = seconds(message.received_ns)
            if route.reader is None:
                text = getattr(route.decode(message.data), "data", "")
                self._notes.add(message.channel.topic, Note(time, bag.count, text))
            elif math.isnan(time):
                self._untimed_count += 1
            else:
                route.reader.first_pass(route.decode, message.data, time, bag.count)

    def _add_route(self, channel: Channel) -> _Route:
        """Decide, at a channel's first message, what becomes of all."""
        self._timeline.note_channel(channel)
        signals = [index for index, signal in enumerate(self._project.signals) if carries(channel, signal)]
        if signals and channel.full_topic not in self._readers:
            self._readers[channel.full_topic] = TopicReader(self._project, signals, self._head_length(signals))
        has_notes = channel.topic.endswith(NOTE_TOPICS) and channel.type == NOTE_TYPE
        decode = decoder(channel) if signals or has_notes else None
        self._routes[channel] = _Route(decode, self._readers.get(channel.full_topic))
        return self._routes[channel]

    def _head_length(self, signals: list[int]) -> float:
        if not self._may_skip:
            return math.inf
        has_commands = max(signals) >= len(self._project.states)
        return COMMAND_HEAD if has_commands else HEAD

    def _require_topics(self) -> None:
        for signal in self._project.signals:
            if reason := describe_mismatch(signal, list(self._routes)):
                raise self._error(reason)

    def _expected_ticks(self) -> ExpectedTicks:
        """Find the ticks as alignment will, from the samples of the first pass."""
        so_far = Traces(self._signals(), node_notes=self._notes, is_from_nodes=self._is_from_nodes())
        segments = moved_segments(so_far, self._project)
        schedules = [
            TickSchedule.of(segment.traces, self._project, is_from_controller=so_far.is_from_controller)
            if segment.is_complete
            else None
            for segment in segments
        ]
        return ExpectedTicks([segment.start for segment in segments[1:]], schedules)

    def _second_pass(self, expected: ExpectedTicks) -> None:
        readers = {topic: reader for topic, reader in self._readers.items() if reader.has_skipped}
        for reader in readers.values():
            reader.begin_second_pass(expected)
        routes: dict[Channel, _Route] = {}  # this pass has channels of its own
        seconds = self._timeline.seconds
        end = min(self._end.sequence_number, self._bag.count + 1)  # the bag may still be growing
        messages = Bag(self._bag.path).messages(self._timeline.progress)
        for sequence_number, message in enumerate(messages, start=1):
            if sequence_number >= end:
                break
            route = routes.get(message.channel)
            if route is None:
                route = routes[message.channel] = _second_pass_route(message.channel, readers)
            if route.decode is None or route.reader is None:
                continue
            time = seconds(message.received_ns)
            if not math.isnan(time):
                route.reader.second_pass(RawMessage(route.decode, message.data, time, sequence_number))
        for reader in readers.values():
            reader.flush()

    def _signals(self) -> list[Trace]:
        """The samples so far, in the order of the project's signals."""
        by_index: dict[int, Trace] = {}
        for reader in self._readers.values():
            by_index |= reader.traces(self._end.sequence_number)
        traces = [by_index[index] for index in sorted(by_index)]
        if self._timeline.clock:
            return [trace.without_repeated_times() for trace in traces]
        return traces

    def _origins(self) -> list[_Origin]:
        """In the order of the project's signals."""
        by_index = {}
        for topic, reader in self._readers.items():
            for index, field in zip(reader.signals, reader.table.reader.fields, strict=True):
                by_index[index] = _Origin(topic, field)
        return [by_index[index] for index in sorted(by_index)]

    def _is_from_nodes(self) -> bool:
        if self._notes.interim_checks or self._notes.run_starts:
            return True
        return any(_NODES_FILE.fullmatch(file.name) for file in self._bag.files)

    def _facts(self) -> list[str]:
        facts = [f"{self._bag.count} messages"]
        if self._timeline.clock:
            facts.append(self._timeline.clock.describe())
        possible_ends = self._end.possible_ends
        if possible_ends > 1:
            facts.append(f"the risk is shared among the {possible_ends} lengths at which it could have ended")
        return facts

    def _warnings(self) -> list[str]:
        warnings = self._bag.warnings + self._timeline.warnings
        if undecodable := sum(reader.table.undecodable for reader in self._readers.values()):
            warnings.append(f"{undecodable} messages could not be decoded")
        timed_count = sum(reader.message_count for reader in self._readers.values())
        clock = self._timeline.clock
        if clock and self._untimed_count > UNTIMED_SHARE * timed_count:
            warnings.append(
                f"{self._untimed_count} messages came while its {clock.topic} told no time, and were left out"
            )
        return warnings

    def _error(self, reason: str) -> DataError:
        """An error that also gives the warnings, since a damaged bag may be why something is missing."""
        return DataError(" ".join([reason, *(f"Also, {warning}." for warning in self._warnings())]))


def _second_pass_route(channel: Channel, readers: dict[str, TopicReader]) -> _Route:
    reader = readers.get(channel.full_topic)
    return _Route(decoder(channel) if reader else None, reader)


def _why_no_samples(signal: Signal, origin: _Origin) -> str:
    reason = f"No message on {origin.topic} has the field {signal.field}, for {signal.name}."
    if origin.field.length_mismatch:
        return f"{reason} {origin.field.length_mismatch}"
    if names := ", ".join(origin.field.offered_names):
        return f"{reason} The names there are: {names}."
    return reason
