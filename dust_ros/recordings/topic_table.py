"""The samples of the signals on one topic of a bag, packed as plain doubles to save memory."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.fields import RowReader
from dust_ros.recordings.decoding import Decoder
from dust_ros.recordings.traces import Trace

# The columns of a row: a message's time, its sequence number, and then the value of each signal.
TIME = 0
SEQUENCE_NUMBER = 1
FIRST_VALUE = 2

ABSENT = -7.3e307
"""Stands for the value of a signal that a message lacks. NaN will not do: that is a sample, which was lost."""


@dataclass(slots=True)  # quicker to make than a named tuple
class RawMessage:
    """A message that is yet to be decoded.

    Attributes:
        decode: The decoder of its channel.
        data: Its bytes.
        time: In seconds.
        sequence_number: Its number in the bag.
    """

    decode: Decoder
    data: bytes
    time: float
    sequence_number: int


class TopicTable:
    """Has a row for each message that was kept.

    Args:
        fields: The path of each signal on the topic.

    Attributes:
        reader: Reads the signals' fields.
        width: The length of a row.
        undecodable: How many messages could not be decoded.
        cells: The rows, one after another. They may come in any order.
    """

    def __init__(self, fields: Sequence[str]) -> None:
        self.reader = RowReader(fields)
        self.width = FIRST_VALUE + len(fields)
        self.undecodable = 0
        self.cells = array("d")

    def __len__(self) -> int:
        return len(self.cells) // self.width

    def decode_row(self, raw: RawMessage) -> list[float]:
        """Decode a message. Its row is empty if it is damaged, or has none of the signals."""
        message = raw.decode(raw.data)
        if message is None:
            self.undecodable += 1
            return []
        values = self.reader.read(message)
        if None not in values:
            return [raw.time, raw.sequence_number, *values]  # type: ignore[list-item]
        if values.count(None) == len(values):
            return []
        return [raw.time, raw.sequence_number, *(ABSENT if value is None else value for value in values)]

    def add(self, raw: RawMessage) -> None:
        """Decode a message, and keep its row."""
        self.cells.fromlist(self.decode_row(raw))

    def latest_traces(self, count: int) -> list[Trace]:
        """Each signal's samples in a copy of the ``count`` rows that were added last."""
        rows = np.array(self.cells[-count * self.width :]).reshape(-1, self.width)
        return _traces_in(rows)

    def traces(self, end: float) -> list[Trace]:
        """Each signal's samples before a sequence number. They share the table's memory: drop them before adding."""
        rows = np.frombuffer(self.cells).reshape(-1, self.width)
        if (np.diff(rows[:, SEQUENCE_NUMBER]) < 0).any():
            rows[:] = rows[np.argsort(rows[:, SEQUENCE_NUMBER])]
        count = np.searchsorted(rows[:, SEQUENCE_NUMBER], end)
        return _traces_in(rows[:count])


def _traces_in(rows: Array) -> list[Trace]:
    traces = []
    for values in rows[:, FIRST_VALUE:].T:
        trace = Trace(rows[:, TIME], values, rows[:, SEQUENCE_NUMBER])
        is_present = values != ABSENT
        traces.append(trace if is_present.all() else trace[is_present])
    return traces
