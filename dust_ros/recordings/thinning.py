"""Keeps only as much of a fast topic as its ticks need, so that memory grows with the ticks and not with the rate."""

import math
from array import array

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.sampling import LARGEST_VALUE, SAME_TIME
from dust_ros.recordings.segments import JUMP
from dust_ros.recordings.ticks import TickSchedule
from dust_ros.recordings.topic_table import ABSENT, FIRST_VALUE, TIME, RawMessage, TopicTable

BATCH = 8192
"""So many messages wait at most: enough for numpy to be quick, and about a megabyte."""


class Thinner:
    """Adds some of a topic's messages to its table. This one adds all, for when the ticks cannot be foreseen."""

    def __init__(self, table: TopicTable) -> None:
        self._table = table

    def offer(self, raw: RawMessage) -> None:
        """Take the topic's next message."""
        self._table.add(raw)

    def flush(self) -> None:
        """Deal with the messages that are waiting."""


class StateThinner(Thinner):
    """For a topic of states: decodes only the newest message of each signal before each tick."""

    def __init__(self, table: TopicTable, schedule: TickSchedule) -> None:
        super().__init__(table)
        self._schedule = schedule
        self._waiting: list[RawMessage] = []
        self._tick = -math.inf
        self._time = -math.inf

    def offer(self, raw: RawMessage) -> None:
        time = raw.time
        if time < self._time:  # out of turn, so it is not known which is the newest
            for earlier in [*self._waiting, raw]:
                self._table.add(earlier)
            self._waiting = []
            return
        if time > self._tick or len(self._waiting) > BATCH:
            self.flush()
            self._tick = self._schedule.tick_after(time)
        self._time = time
        self._waiting.append(raw)

    def flush(self) -> None:
        rows = []
        missing = set(range(FIRST_VALUE, self._table.width))
        while self._waiting and missing:
            if row := self._table.row(self._waiting.pop()):
                rows.append(row)
                missing = {column for column in missing if row[column] == ABSENT} if ABSENT in row else set()
        for row in reversed(rows):
            self._table.cells.fromlist(row)
        self._waiting = []


class CommandThinner(Thinner):
    """For a topic with fast commands: merges each run of them within a step, which changes the mean of no step.

    Of a run, the last message stays as it is. The first gets the mean of the command until then, and the others go.
    A state on the topic keeps the same messages, among which is the newest before each tick.

    Args:
        table: The topic's.
        schedule: The ticks.
        states: How many of the topic's signals are states. They come first.
        timeout: The seconds after which a command expires.
    """

    def __init__(self, table: TopicTable, schedule: TickSchedule, states: int, timeout: float | None) -> None:
        super().__init__(table)
        self._schedule = schedule
        self._first_command = FIRST_VALUE + states
        self._longest_run = min(schedule.period, timeout or math.inf)  # or it would look like a pause
        self._waiting = array("d")

    def offer(self, raw: RawMessage) -> None:
        self._waiting.fromlist(self._table.row(raw))
        if len(self._waiting) >= BATCH * self._table.width:
            rows = self._take_waiting()
            may_be_overtaken = rows[:, TIME] > rows[:, TIME].max() - JUMP * self._schedule.period
            if may_be_overtaken.mean() < 0.5:  # else time stands still, and they would wait for ever
                self._waiting.frombytes(rows[may_be_overtaken].tobytes())
                rows = rows[~may_be_overtaken]
            self._merge(rows)

    def flush(self) -> None:
        if self._waiting:
            self._merge(self._take_waiting())

    def _take_waiting(self) -> Array:
        rows = np.array(self._waiting).reshape(-1, self._table.width)
        self._waiting = array("d")
        return rows

    def _merge(self, rows: Array) -> None:
        rows = rows[np.argsort(rows[:, TIME], kind="stable")]
        spans = self._span_numbers(rows[:, TIME])
        needed = np.zeros(rows.shape, dtype=bool)
        columns_by_rows: dict[bytes, list[int]] = {}  # signals that come in the same messages share their runs
        for column in range(FIRST_VALUE, self._table.width):
            columns_by_rows.setdefault((rows[:, column] != ABSENT).tobytes(), []).append(column)
        for columns in columns_by_rows.values():
            if len(own := np.flatnonzero(rows[:, columns[0]] != ABSENT)):
                commands = own[:, None], np.array([c for c in columns if c >= self._first_command], dtype=int)
                kept, rows[commands] = _merged(rows[own, TIME], rows[commands], spans[own])
                needed[own[kept, None], columns] = True
        rows[:, FIRST_VALUE:][~needed[:, FIRST_VALUE:]] = ABSENT
        self._table.cells.frombytes(rows[needed.any(axis=1)].tobytes())

    def _span_numbers(self, times: Array) -> Array:
        """Number sorted times alike while no step begins or ends between them, and no state is sampled."""
        period = self._schedule.period
        steps = self._schedule.steps_around(times)
        starts = steps - SAME_TIME * period
        ticks = steps + self._schedule.lateness if self._first_command > FIRST_VALUE else np.zeros(0)
        edges = np.sort(np.r_[times[0] - period, starts, starts + period, ticks])
        index = edges.searchsorted(times) - 1
        pieces = (times - edges[index]) // self._longest_run
        return np.r_[0, np.cumsum((np.diff(index) != 0) | (np.diff(pieces) != 0))]


def _merged(times: Array, commands: Array, spans: Array) -> tuple[np.ndarray, Array]:
    """Which rows to keep, and the commands ``(T, m)`` with each run's mean in its first row.

    A run also ends where a command becomes unknown or known again, and with each extreme, so that a spike stays.
    """
    known = np.abs(commands) < LARGEST_VALUE
    values = np.where(known, commands, 0.0)
    is_last = np.r_[(np.diff(spans) != 0) | (known[1:] != known[:-1]).any(axis=1), True]
    is_last[np.where(known, commands, -np.inf).argmax(axis=0)] = True
    is_last[np.where(known, commands, np.inf).argmin(axis=0)] = True
    is_first = np.r_[True, is_last[:-1]]
    firsts = np.flatnonzero(is_first)
    durations = np.where(is_last, 0.0, np.diff(times, append=times[-1]))
    levels = values[firsts][np.cumsum(is_first) - 1]  # so that a constant command stays exactly constant
    integrals = np.add.reduceat((values - levels) * durations[:, None], firsts)
    lengths = np.maximum(np.add.reduceat(durations, firsts), 1e-300)
    merged = commands.copy()
    merged[firsts] += integrals / lengths[:, None]
    return is_first | is_last, merged
