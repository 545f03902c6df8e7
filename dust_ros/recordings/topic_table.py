"""The samples of the signals on one topic of a bag."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.fields import RowReader
from dust_ros.recordings.decoding import Decoder
from dust_ros.recordings.traces import Trace

TIME = 0
PLACE = 1
FIRST_VALUE = 2
"""A row holds a message's time, its place in the bag, and then the value of each signal."""
ABSENT = -7.3e307
"""Stands for the value of a signal that a message lacks. NaN will not do: that is a sample, which was lost."""


@dataclass(slots=True)  # quicker to make than a named tuple
class RawMessage:
    """A message that is yet to be decoded, with its time in seconds and its place in the bag."""

    decode: Decoder
    data: bytes
    time: float
    place: int


class TopicTable:
    """Has a row for each message that was kept.

    Attributes:
        reader: Reads the signals' fields.
        width: The length of a row.
        broken: How many messages could not be decoded.
        cells: The rows, one after another. They may come in any order.
    """

    def __init__(self, fields: Sequence[str]) -> None:
        self.reader = RowReader(fields)
        self.width = FIRST_VALUE + len(fields)
        self.broken = 0
        self.cells = array("d")

    def __len__(self) -> int:
        return len(self.cells) // self.width

    def row(self, raw: RawMessage) -> list[float]:
        """Decode a message. Its row is empty if it is damaged, or has none of the signals."""
        if (message := raw.decode(raw.data)) is None:
            self.broken += 1
            return []
        values = self.reader.read(message)
        if None not in values:
            return [raw.time, raw.place, *values]  # type: ignore[list-item]
        if values.count(None) == len(values):
            return []
        return [raw.time, raw.place, *(ABSENT if value is None else value for value in values)]

    def add(self, raw: RawMessage) -> None:
        """Decode a message, and keep its row."""
        self.cells.fromlist(self.row(raw))

    def last_rows(self, count: int) -> Array:
        """A copy of the rows that were added last."""
        return np.array(self.cells[-count * self.width :]).reshape(-1, self.width)

    def traces(self, end: float) -> list[Trace]:
        """Each signal's samples before a place. They share the table's memory, so drop them before adding a row."""
        rows = np.frombuffer(self.cells).reshape(-1, self.width)
        if (np.diff(rows[:, PLACE]) < 0).any():
            rows[:] = rows[np.argsort(rows[:, PLACE])]
        return traces_of(rows[: np.searchsorted(rows[:, PLACE], end)])


def traces_of(rows: Array) -> list[Trace]:
    """The samples of each signal in some rows of a table."""
    traces = []
    for values in rows[:, FIRST_VALUE:].T:
        trace = Trace(rows[:, TIME], values, rows[:, PLACE])
        is_present = values != ABSENT
        traces.append(trace if is_present.all() else trace[is_present])
    return traces
