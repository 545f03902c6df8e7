"""Lists the numeric signals of a bag."""

import math
import re
from array import array
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError, InputError
from dust_ros.fields import FieldReader
from dust_ros.recordings.bags import Bag
from dust_ros.recordings.decoding import Decoder, decoder
from dust_ros.recordings.message_numbers import LONGEST_ARRAY, MessageNumbers
from dust_ros.recordings.storage_files import Channel
from dust_ros.recordings.survey import RecordedSignal, Survey
from dust_ros.recordings.timeline import CLOCK_TYPE, Timeline
from dust_ros.recordings.traces import Trace

MOST_SAMPLES = 2_000_000
"""Of all signals together, at 24 bytes each. Of a bag with more, only excerpts are surveyed."""
EXCERPT_SECONDS = 60.0
"""Long enough for most robots to respond many times."""
FEWEST_EXCERPTS = 4
"""Excerpts get shorter before they get fewer than this."""
MOST_FIELDS = 2000
"""Of one topic. One with more names its entries anew all the time, as a tracker of objects does."""
LONGEST_TEXT = 500
"""Of a key in a project file."""
_MOST_CONTEXTS = 1000
_ROS_OWN_TYPES = (CLOCK_TYPE, "rcl_interfaces/", "rosgraph_msgs/msg/Log", "rosbag2_interfaces/")
_ANGLE_FIELD = re.compile(r"(?i)(^|[._\[])(roll|yaw|theta|heading)\]?$")
_RATE_FIELD = re.compile(r"(?i)(^|[._])vel|twist|rate|speed|accel|effort")
_CLOCK_FIELD = re.compile(r"(?i)(^|[._])(time|timestamp|stamp|seq|sequence)(_\w+)?$")
_TURN = 2 * math.pi


def survey_bag(path: Path) -> Survey:
    """List the numeric signals of every topic that can be decoded.

    Args:
        path: A bag's folder or storage file.

    Returns:
        The signals, on the clock by which the bag will be aligned, and notes on what could not be read.

    Raises:
        DataError: If the bag cannot be read at all.
    """
    return Timeline(path, progress=True).follow(lambda timeline: _Surveyor(timeline).survey())


class _Excerpts:
    """The spans of time in which every message is surveyed: the start of each block, and at first all of it."""

    def __init__(self) -> None:
        self.length = EXCERPT_SECONDS
        self.block = EXCERPT_SECONDS

    def halve(self, duration: float) -> None:
        if duration < FEWEST_EXCERPTS * 2 * self.block:
            self.length /= 2
        else:
            self.block *= 2

    def kept(self, times: Array) -> np.ndarray:
        """Which samples lie in an excerpt, or are still in force at the start of one."""
        return (times % self.block < self.length) | (np.diff(times // self.block, append=np.inf) != 0)


class _Topic:
    """The samples of one topic, and the reasons why any are missing."""

    def __init__(self, channel: Channel) -> None:
        self.name = channel.full_topic
        self.types = {channel.type: None}
        self.samples: dict[str, array[float]] = {}  # by field: time, place and value, in turn
        self.problems: dict[str, None] = {}
        self.messages = 0
        self.broken = 0
        self.skipped: tuple[Decoder, bytes, float, int] | None = None  # the newest message outside the excerpts
        self._readers: dict[str, FieldReader] = {}
        self._refused: set[str] = set()
        self._checked: set[int] = set()
        self._long_arrays: set[str] = set()

    def add(self, decode: Decoder, data: bytes, time: float, place: int) -> int:
        """Take a message's numbers, and give how many there were."""
        self.messages += 1
        if (message := decode(data)) is None:
            self.broken += 1
            return 0
        found = MessageNumbers(message)
        if (context := hash((*found.values, *found.context))) not in self._checked:
            self._check(message, list(found.values))
            if len(self._checked) < _MOST_CONTEXTS:
                self._checked.add(context)
        if len(self._long_arrays) < 3:
            self._long_arrays.update(found.long_arrays[:3])
        for field, value in found.values.items():
            if (samples := self.samples.get(field)) is not None:
                samples.extend((time, place, value))
        return len(found.values)

    def notes(self) -> list[str]:
        problems = list(self.problems)
        if len(self.types) > 1:
            problems.append(f"It has several types: {', '.join(self.types)}.")
        if self.broken == self.messages > 0:
            problems.append(f"Its messages do not fit their type, {next(iter(self.types))}.")
        if not self.samples or len(self.types) > 1:
            notes = [f"{self.name} could not be read. {problem}" for problem in problems]
        else:
            notes = [f"{self.name} could be read only in part. {problem}" for problem in problems]
        if 0 < self.broken < self.messages:
            notes.append(f"{self.broken} messages on {self.name} could not be decoded.")
        if self._long_arrays:
            arrays = ", ".join(sorted(self._long_arrays))
            notes.append(f"Not listed, for having over {LONGEST_ARRAY} entries: {arrays} on {self.name}.")
        return notes

    def _check(self, message: Any, fields: list[str]) -> None:
        """List only such fields as the reader of a project would accept."""
        for field in fields:
            if field in self._refused or len(field) > LONGEST_TEXT:
                continue
            if field not in self._readers and len(self._readers) >= MOST_FIELDS:
                self.problems[f"It has over {MOST_FIELDS} fields."] = None
                continue
            try:
                if field not in self._readers:
                    self._readers[field] = FieldReader(field)
                    self.samples[field] = array("d")
                self._readers[field].read(message)
            except InputError as error:
                if not self._refused:
                    self.problems[str(error)] = None
                self._refused.add(field)
                self.samples.pop(field, None)


class _Surveyor:
    """One pass over a bag."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._bag = Bag(timeline.path)
        self._topics: dict[str, _Topic] = {}
        self._decoders: dict[Channel, Decoder | None] = {}
        self._excerpts = _Excerpts()
        self._room = MOST_SAMPLES

    def survey(self) -> Survey:
        for channel, received, data in self._bag.messages(self._timeline.progress):
            if channel not in self._decoders:
                self._decoders[channel] = self._meet(channel)
            if (decode := self._decoders[channel]) and not math.isnan(time := self._timeline.seconds(received)):
                self._add(self._topics[channel.full_topic], decode, data, time)
        return Survey(self._candidates(), notes=self._notes())

    def _meet(self, channel: Channel) -> Decoder | None:
        self._timeline.meet(channel)
        if channel.type.startswith(_ROS_OWN_TYPES):
            return None
        topic = self._topics.setdefault(channel.full_topic, _Topic(channel))
        topic.types[channel.type] = None
        try:
            return decoder(channel)
        except DataError as error:
            topic.problems[str(error)] = None
            return None

    def _add(self, topic: _Topic, decode: Decoder, data: bytes, time: float) -> None:
        block = self._excerpts.block
        if topic.skipped and topic.skipped[2] // block != time // block:
            self._room -= topic.add(*topic.skipped)
        topic.skipped = None
        if time % block < self._excerpts.length or not topic.messages:
            self._room -= topic.add(decode, data, time, self._bag.count)
        else:
            topic.skipped = decode, data, time, self._bag.count
        if self._room < 0:
            self._thin(time)

    def _thin(self, duration: float) -> None:
        self._excerpts.halve(duration)
        left = 0
        for topic in self._topics.values():
            for field, samples in topic.samples.items():
                rows = np.array(samples).reshape(-1, 3)
                topic.samples[field] = array("d", rows[self._excerpts.kept(rows[:, 0])].tobytes())
                left += len(topic.samples[field]) // 3
        self._room = max(MOST_SAMPLES - left, MOST_SAMPLES // 8)  # even if no sample could be dropped

    def _candidates(self) -> list[RecordedSignal]:
        candidates = []
        names: Counter[str] = Counter()
        for topic in self._topics.values():
            for field, samples in topic.samples.items() if len(topic.types) == 1 else ():
                times, places, values = np.frombuffer(samples).reshape(-1, 3).T
                if _is_a_clock(field, values):
                    continue
                trace = Trace(times, values, places)
                name = _unique(re.sub(r"\W+", "_", f"{topic.name}/{field}").strip("_")[: LONGEST_TEXT - 10], names)
                keys: dict[str, Any] = {"name": name, "topic": topic.name, "type": next(iter(topic.types))}
                keys["field"] = field
                if _is_angle(field, values):
                    keys["angle"] = True
                candidates.append(RecordedSignal(keys, topic.name, trace.distinct() if self._timeline.clock else trace))
        return candidates

    def _notes(self) -> list[str]:
        notes = [note for topic in self._topics.values() for note in topic.notes()]
        notes.append(f"{self._bag.count} messages were read.")
        if clock := self._timeline.clock:
            notes.append(f"The bag is {clock.describe()}.")
        if (excerpts := self._excerpts).length < excerpts.block:
            notes.append(f"The bag is long, so the draft rests on {excerpts.length:g} s of every {excerpts.block:g} s.")
        return notes + [f"Of the bag: {warning}." for warning in self._bag.warnings + self._timeline.warnings]


def _unique(name: str, taken: Counter[str]) -> str:
    unique = name
    while unique in taken:
        taken[name] += 1
        unique = f"{name}_{taken[name]}"
    taken[unique] = 1
    return unique


def _is_a_clock(field: str, values: Array) -> bool:
    """Whether a field is called like a time or a count of messages, and rises with nearly every one."""
    return bool(_CLOCK_FIELD.search(field) and len(values) > 1 and np.mean(values[1:] > values[:-1]) > 0.9)


def _is_angle(field: str, values: Array) -> bool:
    """Whether a signal stays within one turn in radians, and is called like an angle or is seen to wrap."""
    values = values[np.isfinite(values)]
    if not len(values) or np.abs(values).max() > _TURN + 1e-6 or np.ptp(values) > _TURN + 1e-6:
        return False
    if _ANGLE_FIELD.search(field) and not _RATE_FIELD.search(field):
        return True
    steps = np.abs(np.diff(values))
    wraps = steps > _TURN / 2
    if wraps.all() or not wraps.any():
        return False
    # Taken the short way round, a wrap is a step like the others. The jump of a square wave is not.
    largest = steps[~wraps].max()
    return bool((_TURN - steps[wraps]).max() <= 1.5 * largest and largest < _TURN / 4)
