"""A bag's topics as traces."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from dust_ros.errors import DataError, InputError
from dust_ros.fields import FieldReader
from dust_ros.project import Project
from dust_ros.recordings.after_command import moved_segment
from dust_ros.recordings.bags import Bag
from dust_ros.recordings.decoding import Decoder, decoder
from dust_ros.recordings.episode import IndexedEntry
from dust_ros.recordings.notes import EVENT_TOPIC, INTERIM_CHECK_TOPIC, RUN_TOPIC, read_interim_checks
from dust_ros.recordings.segments import cuts, segments
from dust_ros.recordings.storage_files import Channel
from dust_ros.recordings.ticks import TickSchedule
from dust_ros.recordings.timeline import Timeline
from dust_ros.recordings.topic_match import carries, mismatch, namespaces
from dust_ros.recordings.topic_reader import Foresight, TopicReader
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


class _Route(NamedTuple):
    """What becomes of a channel's messages. Without a decoder they are left, and without a topic they are notes."""

    decode: Decoder | None
    topic: TopicReader | None


class _Source(NamedTuple):
    """Where a signal was found."""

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
    reading = timeline.follow(lambda _: _Reading(timeline, project, may_skip=True))
    if not reading.is_as_foreseen:
        reading = _Reading(timeline, project, may_skip=False)
    return reading.traces()


class _Reading:
    """Reads a bag, twice if the first pass skips anything.

    Attributes:
        is_as_foreseen: Whether the clock jumps only where the first pass saw it. Else the wrong samples were kept.
    """

    def __init__(self, timeline: Timeline, project: Project, *, may_skip: bool) -> None:
        self._timeline = timeline
        self._project = project
        self._may_skip = may_skip
        self._bag = Bag(timeline.path)
        self._result = Traces()
        self._looks: list[tuple[int, str]] = []
        self._routes: dict[Channel, _Route] = {}
        self._topics: dict[str, TopicReader] = {}
        self._untimed = 0
        self._first_pass()
        self._result.ends, self._end = read_interim_checks(self._looks)
        self._result.is_from_nodes = bool(self._looks or self._result.marks) or any(
            _NODES_FILE.fullmatch(file.name) for file in self._bag.files
        )
        self._require_topics()
        self.is_as_foreseen = True
        if any(topic.has_skipped for topic in self._topics.values()):
            foresight = self._foresee()
            self._second_pass(foresight)
            self.is_as_foreseen = cuts(self._signals(), project.period) == foresight.cuts

    def traces(self) -> Traces:
        result = self._result
        result.signals = self._signals()
        result.warnings = self._warnings()
        sources = self._sources()
        for signal, trace, source in zip(self._project.signals, result.signals, sources, strict=True):
            if not len(trace.times):
                names = ", ".join(source.field.offered_names)
                reason = f"No message on {source.topic} has the field {signal.field}, for {signal.name}."
                if source.field.misfit:
                    raise self._error(f"{reason} {source.field.misfit}")
                raise self._error(f"{reason} The names there are: {names}." if names else reason)
            result.origins.append(f"{source.field.meaning} on {source.topic}")
            if entry := source.field.indexed_names:
                result.entries += (IndexedEntry(signal.name, source.field.path, entry),)
        result.namespaces = namespaces(self._project, list(self._routes))
        result.notes.append(f"{self._bag.count} messages")
        if self._timeline.clock:
            result.notes.append(self._timeline.clock.describe())
        if result.ends > 1:
            result.notes.append(f"the risk is shared among the {result.ends} lengths at which it could have ended")
        return result

    def _first_pass(self) -> None:
        bag = self._bag
        seconds = self._timeline.seconds
        for channel, received, data in bag.messages(self._timeline.progress):
            decode, topic = self._routes.get(channel) or self._route(channel)
            if decode is None:
                continue
            time = seconds(received)
            if topic is None:
                self._note(channel, getattr(decode(data), "data", ""), time)
            elif math.isnan(time):
                self._untimed += 1
            else:
                topic.first_pass(decode, data, time, bag.count)

    def _route(self, channel: Channel) -> _Route:
        self._timeline.meet(channel)
        signals = [index for index, signal in enumerate(self._project.signals) if carries(channel, signal)]
        is_note = (
            channel.topic.endswith((RUN_TOPIC, EVENT_TOPIC, INTERIM_CHECK_TOPIC))
            and channel.type == "std_msgs/msg/String"
        )
        if signals and channel.full_topic not in self._topics:
            head = HEAD if signals[-1] < len(self._project.states) else COMMAND_HEAD
            self._topics[channel.full_topic] = TopicReader(self._project, signals, head if self._may_skip else math.inf)
        route = _Route(decoder(channel) if signals or is_note else None, self._topics.get(channel.full_topic))
        self._routes[channel] = route
        return route

    def _note(self, channel: Channel, text: str, time: float) -> None:
        place = self._bag.count
        if channel.topic.endswith(INTERIM_CHECK_TOPIC):
            self._looks.append((place, text))
        elif not text or math.isnan(time):
            return
        elif channel.topic.endswith(EVENT_TOPIC):
            self._result.events.append((time, text))
            self._result.event_order.append(place)
        else:
            self._result.marks.append((time, text))
            self._result.mark_order.append(place)

    def _require_topics(self) -> None:
        for signal in self._project.signals:
            if reason := mismatch(signal, list(self._routes)):
                raise self._error(reason)

    def _foresee(self) -> Foresight:
        """The ticks that alignment will find."""
        project = self._project
        known = Traces(self._signals(), is_from_nodes=self._result.is_from_nodes)
        parts = [moved_segment(segment, known, project) for segment in segments(known.signals, project.period)]
        marked = bool(self._result.marks)
        schedules = [
            TickSchedule.of(part.traces, project, marked=marked) if part.is_complete else None for part in parts
        ]
        return Foresight([part.start for part in parts[1:]], schedules)

    def _second_pass(self, foresight: Foresight) -> None:
        thinned = {name: topic for name, topic in self._topics.items() if topic.has_skipped}
        for topic in thinned.values():
            topic.begin_second_pass(foresight)
        routes: dict[Channel, _Route] = {}  # this pass has channels of its own
        seconds = self._timeline.seconds
        end = min(self._end, self._bag.count + 1)  # the bag may still be growing
        for place, (channel, received, data) in enumerate(Bag(self._bag.path).messages(self._timeline.progress), 1):
            if place >= end:
                break
            if (route := routes.get(channel)) is None:
                reader = thinned.get(channel.full_topic)
                route = routes[channel] = _Route(decoder(channel) if reader else None, reader)
            decode, reader = route
            if decode and reader and not math.isnan(time := seconds(received)):
                reader.second_pass(RawMessage(decode, data, time, place))
        for topic in thinned.values():
            topic.end_second_pass()

    def _signals(self) -> list[Trace]:
        traces = {index: trace for topic in self._topics.values() for index, trace in topic.traces(self._end).items()}
        in_order = [traces[index] for index in sorted(traces)]
        return [trace.distinct() for trace in in_order] if self._timeline.clock else in_order

    def _sources(self) -> list[_Source]:
        sources = {
            index: _Source(name, field)
            for name, topic in self._topics.items()
            for index, field in zip(topic.signals, topic.table.reader.fields, strict=True)
        }
        return [sources[index] for index in sorted(sources)]

    def _warnings(self) -> list[str]:
        warnings = self._bag.warnings + self._timeline.warnings
        if broken := sum(topic.table.broken for topic in self._topics.values()):
            warnings.append(f"{broken} messages could not be decoded")
        timed = sum(topic.messages for topic in self._topics.values())
        if self._timeline.clock and self._untimed > UNTIMED_SHARE * timed:
            warnings.append(
                f"{self._untimed} messages came while its {self._timeline.clock.topic} told no time, and were left out"
            )
        return warnings

    def _error(self, reason: str) -> DataError:
        return DataError(" ".join([reason, *(f"Also, {warning}." for warning in self._warnings())]))
