"""Lists the numeric signals of a bag, for drafting a project."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.project.value_readers import LONGEST_TEXT
from dust_ros.recordings.bags import Bag
from dust_ros.recordings.decoding import Decoder, decoder
from dust_ros.recordings.stored_message import Channel
from dust_ros.recordings.survey import RecordedSignal, Survey
from dust_ros.recordings.timeline import CLOCK_TYPE, Timeline
from dust_ros.recordings.topic_survey import TopicSurvey
from dust_ros.recordings.topic_table import RawMessage

MOST_SAMPLES = 2_000_000
"""Of all signals together, at 24 bytes each. Of a bag with more, only excerpts are surveyed."""
EXCERPT_SECONDS = 60.0
"""Long enough for most robots to respond many times."""
FEWEST_EXCERPTS = 4
"""Excerpts get shorter before they get fewer than this."""
_LEAST_ROOM = 1 / 8
"""This share of ``MOST_SAMPLES`` is taken in before samples are dropped again, even if none could be last time."""
_LONGEST_NAME = LONGEST_TEXT - 10
"""Leaves room for the number that makes a signal's name unique."""
_ROS_OWN_TYPES = (CLOCK_TYPE, "rcl_interfaces/", "rosgraph_msgs/msg/Log", "rosbag2_interfaces/")

_CLOCK_FIELD = re.compile(r"(?i)(^|[._])(time|timestamp|stamp|seq|sequence)(_\w+)?$")
_CLOCK_RISES = 0.9
"""A clock rises with more than this share of its messages. It may be reset, or repeat a reading."""
_ANGLE_FIELD = re.compile(r"(?i)(^|[._\[])(roll|yaw|theta|heading)\]?$")
_RATE_FIELD = re.compile(r"(?i)(^|[._])vel|twist|rate|speed|accel|effort")
_TURN = 2 * math.pi
_ROUNDED_TURN = _TURN + 1e-6
"""An angle in single precision may exceed a turn by rounding."""
_WRAP_MARGIN = 1.5
"""Taken the short way round, a wrap is at most so many times an angle's largest other step."""
_LARGEST_ANGLE_STEP = _TURN / 4
"""A signal that moves further than this between two samples is too coarse for a wrap to be told."""


def survey_bag(path: Path) -> Survey:
    """List the numeric signals of every topic that can be decoded.

    Args:
        path: A bag's folder or storage file.

    Returns:
        The signals, on the clock by which the bag will be aligned, and notes on what could not be read.

    Raises:
        DataError: If the bag cannot be read at all.
    """
    timeline = Timeline(path, progress=True)
    return timeline.read_on_right_clock(lambda: _Surveyor(timeline).survey())


class _Excerpts:
    """The spans of time in which every message is surveyed. At first they cover the whole bag.

    Attributes:
        spacing: The seconds from the start of one to that of the next.
        length: The seconds that each lasts.
    """

    def __init__(self) -> None:
        self.spacing = EXCERPT_SECONDS
        self.length = EXCERPT_SECONDS

    def halve(self, duration: float) -> None:
        """Cover half as much of a bag, of which so many seconds have been read."""
        if duration < FEWEST_EXCERPTS * 2 * self.spacing:
            self.length /= 2
        else:
            self.spacing *= 2

    def is_needed(self, times: Array) -> Array:
        """Which samples lie in an excerpt, or are still in force at the start of one."""
        is_inside = times % self.spacing < self.length
        is_last_before = np.diff(times // self.spacing, append=np.inf) != 0
        return is_inside | is_last_before


class _Surveyor:
    """One pass over a bag."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._bag = Bag(timeline.path)
        self._topics: dict[str, TopicSurvey] = {}
        self._decoders: dict[Channel, Decoder | None] = {}
        self._excerpts = _Excerpts()
        self._skipped: dict[TopicSurvey, RawMessage] = {}  # a topic's newest message, if it lay outside the excerpts
        self._room = MOST_SAMPLES  # for so many more samples

    def survey(self) -> Survey:
        for message in self._bag.messages(self._timeline.progress):
            channel = message.channel
            if channel not in self._decoders:
                self._decoders[channel] = self._add_channel(channel)
            decode = self._decoders[channel]
            if decode is None:
                continue
            time = self._timeline.seconds(message.received_ns)
            if not math.isnan(time):
                raw = RawMessage(decode, message.data, time, self._bag.count)
                self._add_message(self._topics[channel.full_topic], raw)
        return Survey(self._candidates(), notes=self._notes())

    def _add_channel(self, channel: Channel) -> Decoder | None:
        """Take note of a channel at its first message, and give its decoder if it is to be surveyed."""
        self._timeline.note_channel(channel)
        if channel.type.startswith(_ROS_OWN_TYPES):
            return None
        topic = self._topics.setdefault(channel.full_topic, TopicSurvey(channel.full_topic))
        topic.types[channel.type] = None
        try:
            return decoder(channel)
        except DataError as error:
            topic.problems[str(error)] = None
            return None

    def _add_message(self, topic: TopicSurvey, raw: RawMessage) -> None:
        spacing = self._excerpts.spacing
        skipped = self._skipped.pop(topic, None)
        if skipped and skipped.time // spacing != raw.time // spacing:  # it was in force when an excerpt began
            self._room -= topic.add(skipped)
        if raw.time % spacing < self._excerpts.length or not topic.message_count:
            self._room -= topic.add(raw)
        else:
            self._skipped[topic] = raw
        if self._room < 0:
            self._make_room(raw.time)

    def _make_room(self, duration: float) -> None:
        self._excerpts.halve(duration)
        left = sum(topic.keep_only(self._excerpts.is_needed) for topic in self._topics.values())
        self._room = max(MOST_SAMPLES - left, int(_LEAST_ROOM * MOST_SAMPLES))

    def _candidates(self) -> list[RecordedSignal]:
        candidates = []
        taken_names: Counter[str] = Counter()
        for topic in self._topics.values():
            for field, trace in topic.traces():
                if _is_a_clock(field, trace.values):
                    continue
                name = _unique_name(f"{topic.name}/{field}", taken_names)
                keys: dict[str, Any] = {"name": name, "topic": topic.name, "type": topic.type, "field": field}
                if _is_angle(field, trace.values):
                    keys["angle"] = True
                samples = trace.without_repeated_times() if self._timeline.clock else trace
                candidates.append(RecordedSignal(keys, topic.name, samples))
        return candidates

    def _notes(self) -> list[str]:
        notes = [note for topic in self._topics.values() for note in topic.notes()]
        notes.append(f"{self._bag.count} messages were read.")
        if clock := self._timeline.clock:
            notes.append(f"The bag is {clock.describe()}.")
        length = self._excerpts.length
        spacing = self._excerpts.spacing
        if length < spacing:
            notes.append(f"The bag is long, so the draft rests on {length:g} s of every {spacing:g} s.")
        return notes + [f"Of the bag: {warning}." for warning in self._bag.warnings + self._timeline.warnings]


def _unique_name(text: str, taken: Counter[str]) -> str:
    """A signal's name from the words of a text, with a number if it is taken. It is added to those taken."""
    name = re.sub(r"\W+", "_", text).strip("_")[:_LONGEST_NAME]
    unique = name
    while unique in taken:
        taken[name] += 1
        unique = f"{name}_{taken[name]}"
    taken[unique] = 1
    return unique


def _is_a_clock(field: str, values: Array) -> bool:
    """Whether a field is called like a time or a count of messages, and rises with nearly every one."""
    return bool(_CLOCK_FIELD.search(field) and len(values) > 1 and np.mean(values[1:] > values[:-1]) > _CLOCK_RISES)


def _is_angle(field: str, values: Array) -> bool:
    """Whether a signal stays within one turn in radians, and is called like an angle or is seen to wrap."""
    values = values[np.isfinite(values)]
    if not len(values) or np.abs(values).max() > _ROUNDED_TURN or np.ptp(values) > _ROUNDED_TURN:
        return False
    if _ANGLE_FIELD.search(field) and not _RATE_FIELD.search(field):
        return True
    steps = np.abs(np.diff(values))
    is_wrap = steps > _TURN / 2
    if is_wrap.all() or not is_wrap.any():
        return False
    # Taken the short way round, a wrap is a step like the others. The jump of a square wave is not.
    largest_step = steps[~is_wrap].max()
    largest_wrap = (_TURN - steps[is_wrap]).max()
    return bool(largest_wrap <= _WRAP_MARGIN * largest_step and largest_step < _LARGEST_ANGLE_STEP)
