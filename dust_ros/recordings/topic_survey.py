"""Collects every number on one topic of a bag, for the bag's survey."""

from array import array
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.fields import FieldReader
from dust_ros.project.value_readers import LONGEST_TEXT
from dust_ros.recordings.message_numbers import LONGEST_ARRAY, MessageNumbers
from dust_ros.recordings.topic_table import RawMessage
from dust_ros.recordings.traces import Trace

MOST_FIELDS = 2000
"""Of one topic. One with more names its entries anew all the time, as a tracker of objects does."""
_MOST_CONTEXTS = 1000
"""So many sets of paths and names are remembered as checked. More would fill the memory, and are checked each time."""
_LONG_ARRAYS_NAMED = 3
"""A note names about so many of the arrays that were too long, so that it stays readable."""
_SAMPLE_WIDTH = 3
"""A sample is stored as so many doubles: its time, its sequence number and its value."""


class TopicSurvey:
    """The samples of one topic, and the reasons why any are missing.

    Args:
        name: The topic, from its first slash.

    Attributes:
        name: As given.
        types: The types of its channels, as an ordered set. It can only be read if it has just one.
        problems: Sentences on what could not be read, as an ordered set.
        message_count: How many messages were added.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.types: dict[str, None] = {}
        self.problems: dict[str, None] = {}
        self.message_count = 0
        self._undecodable = 0
        self._samples: dict[str, array[float]] = {}  # by field
        self._readers: dict[str, FieldReader] = {}
        self._refused_fields: set[str] = set()
        self._checked_contexts: set[int] = set()
        self._long_arrays: set[str] = set()

    @property
    def type(self) -> str:
        """The type of its first channel."""
        return next(iter(self.types))

    def add(self, raw: RawMessage) -> int:
        """Take a message's numbers, and give how many there were."""
        self.message_count += 1
        message = raw.decode(raw.data)
        if message is None:
            self._undecodable += 1
            return 0
        found = MessageNumbers(message)
        context = hash((*found.values, *found.context))
        if context not in self._checked_contexts:
            self._check_fields(message, list(found.values))
            if len(self._checked_contexts) < _MOST_CONTEXTS:
                self._checked_contexts.add(context)
        if len(self._long_arrays) < _LONG_ARRAYS_NAMED:
            self._long_arrays.update(found.long_arrays[:_LONG_ARRAYS_NAMED])
        for field, value in found.values.items():
            if (samples := self._samples.get(field)) is not None:
                samples.extend((raw.time, raw.sequence_number, value))
        return len(found.values)

    def keep_only(self, is_wanted: Callable[[Array], Array]) -> int:
        """Drop the samples that a function of their times does not want, and give how many are left."""
        left = 0
        for field, samples in self._samples.items():
            rows = np.array(samples).reshape(-1, _SAMPLE_WIDTH)
            times, _, _ = rows.T
            kept = rows[is_wanted(times)]
            self._samples[field] = array("d", kept.tobytes())
            left += len(kept)
        return left

    def traces(self) -> Iterator[tuple[str, Trace]]:
        """Give the path and the samples of each field that a project could read."""
        if len(self.types) > 1:
            return
        for field, samples in self._samples.items():
            times, sequence_numbers, values = np.frombuffer(samples).reshape(-1, _SAMPLE_WIDTH).T
            yield field, Trace(times, values, sequence_numbers)

    def notes(self) -> list[str]:
        """Sentences for the user on what is missing."""
        problems = list(self.problems)
        if len(self.types) > 1:
            problems.append(f"It has several types: {', '.join(self.types)}.")
        if self._undecodable == self.message_count > 0:
            problems.append(f"Its messages do not fit their type, {self.type}.")
        if not self._samples or len(self.types) > 1:
            notes = [f"{self.name} could not be read. {problem}" for problem in problems]
        else:
            notes = [f"{self.name} could be read only in part. {problem}" for problem in problems]
        if 0 < self._undecodable < self.message_count:
            notes.append(f"{self._undecodable} messages on {self.name} could not be decoded.")
        if self._long_arrays:
            arrays = ", ".join(sorted(self._long_arrays))
            notes.append(f"Not listed, for having over {LONGEST_ARRAY} entries: {arrays} on {self.name}.")
        return notes

    def _check_fields(self, message: Any, fields: list[str]) -> None:
        """Collect only such fields as the reader of a project would accept."""
        for field in fields:
            if field in self._refused_fields or len(field) > LONGEST_TEXT:  # no project file could name it
                continue
            if field not in self._readers and len(self._readers) >= MOST_FIELDS:
                self.problems[f"It has over {MOST_FIELDS} fields."] = None
                continue
            try:
                if field not in self._readers:
                    self._readers[field] = FieldReader(field)
                    self._samples[field] = array("d")
                self._readers[field].read(message)
            except InputError as error:
                if not self._refused_fields:  # the other fields are usually refused for the same reason
                    self.problems[str(error)] = None
                self._refused_fields.add(field)
                self._samples.pop(field, None)
