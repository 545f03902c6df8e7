"""Keeps only as much of a fast topic as its ticks need, so that memory grows with the ticks and not with the rate.

Resampling gives the same rows from what is kept as from the whole topic.
"""

import math
from array import array
from typing import Protocol

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.sampling import LARGEST_VALUE, SAME_TIME
from dust_ros.recordings.segments import JUMP
from dust_ros.recordings.ticks import TickSchedule
from dust_ros.recordings.topic_table import ABSENT, FIRST_VALUE, TIME, RawMessage, TopicTable

MOST_WAITING = 8192
"""So many messages wait at most: enough for numpy to be quick, and about a megabyte."""
_MOST_HELD_BACK = 0.5
"""If this share of the waiting commands are recent, time stands still, and they would wait for ever."""
_TINY_DURATION = 1e-300
"""Stands for the duration of a group of one command, so that its mean is not 0 / 0."""


class Downsampler(Protocol):
    """Adds some of a topic's messages to its table."""

    def offer(self, raw: RawMessage) -> None:
        """Take the topic's next message."""

    def flush(self) -> None:
        """Deal with the messages that are waiting."""


class KeepAll(Downsampler):
    """Adds every message, for a segment whose ticks are not known."""

    def __init__(self, table: TopicTable) -> None:
        self._table = table

    def offer(self, raw: RawMessage) -> None:
        """Add a message to the table."""
        self._table.add(raw)

    def flush(self) -> None:
        """Do nothing, since no message waits."""


class StateDownsampler(Downsampler):
    """For a topic of states: decodes only the newest message of each signal before each tick."""

    def __init__(self, table: TopicTable, schedule: TickSchedule) -> None:
        self._table = table
        self._schedule = schedule
        self._value_columns = list(range(FIRST_VALUE, table.width))
        self._waiting: list[RawMessage] = []
        self._next_tick = -math.inf
        self._newest_time = -math.inf

    def offer(self, raw: RawMessage) -> None:
        """Let a message wait, undecoded, until one comes after the next tick."""
        time = raw.time
        if time < self._newest_time:  # out of turn, so it is not known which is the newest
            for message in [*self._waiting, raw]:
                self._table.add(message)
            self._waiting = []
            return
        if time > self._next_tick or len(self._waiting) > MOST_WAITING:
            self.flush()
            self._next_tick = self._schedule.tick_after(time)
        self._newest_time = time
        self._waiting.append(raw)

    def flush(self) -> None:
        """Decode the waiting messages from the newest back, until each signal has a value, and drop the others."""
        rows = []
        missing = self._value_columns
        while self._waiting and missing:
            row = self._table.decode_row(self._waiting.pop())
            if row:
                rows.append(row)
                if ABSENT not in row:
                    break
                missing = [column for column in missing if row[column] == ABSENT]
        for row in reversed(rows):
            self._table.cells.fromlist(row)
        self._waiting = []


class CommandDownsampler(Downsampler):
    """For a topic with fast commands: merges each group of them within a step, which changes the mean of no step.

    Of a group, the last message stays as it is. The first gets the mean of the command until then, and the others go.
    A state on the topic keeps the same messages, among which is the newest before each tick.

    Args:
        table: The topic's.
        schedule: The ticks.
        state_count: How many of the topic's signals are states. They come first.
        timeout: The seconds after which a command expires.
    """

    def __init__(self, table: TopicTable, schedule: TickSchedule, state_count: int, timeout: float | None) -> None:
        self._table = table
        self._schedule = schedule
        self._has_states = state_count > 0
        self._first_command = FIRST_VALUE + state_count
        self._longest_group = min(schedule.period, timeout or math.inf)  # or it would look like a pause
        self._waiting = array("d")

    def offer(self, raw: RawMessage) -> None:
        """Decode a message, and merge the waiting ones once there are enough."""
        self._waiting.fromlist(self._table.decode_row(raw))
        if len(self._waiting) < MOST_WAITING * self._table.width:
            return
        rows = self._take_waiting()
        # A message that is recorded out of turn may still belong among the most recent, so those wait on.
        is_recent = rows[:, TIME] > rows[:, TIME].max() - JUMP * self._schedule.period
        if is_recent.mean() < _MOST_HELD_BACK:
            self._waiting.frombytes(rows[is_recent].tobytes())
            rows = rows[~is_recent]
        self._merge_into_table(rows)

    def flush(self) -> None:
        """Merge all waiting messages."""
        if self._waiting:
            self._merge_into_table(self._take_waiting())

    def _take_waiting(self) -> Array:
        rows = np.array(self._waiting).reshape(-1, self._table.width)
        self._waiting = array("d")
        return rows

    def _merge_into_table(self, rows: Array) -> None:
        rows = rows[np.argsort(rows[:, TIME], kind="stable")]
        spans = self._span_numbers(rows[:, TIME])
        is_kept = np.zeros(rows.shape, dtype=bool)
        for columns in _columns_by_presence(rows):
            present = np.flatnonzero(rows[:, columns[0]] != ABSENT)
            if not len(present):
                continue
            command_cells = np.ix_(present, columns[columns >= self._first_command])
            is_needed, merged = _merge_groups(rows[present, TIME], rows[command_cells], spans[present])
            rows[command_cells] = merged
            is_kept[np.ix_(present[is_needed], columns)] = True
        values = rows[:, FIRST_VALUE:]  # a view
        values[~is_kept[:, FIRST_VALUE:]] = ABSENT
        self._table.cells.frombytes(rows[is_kept.any(axis=1)].tobytes())

    def _span_numbers(self, times: Array) -> Array:
        """Number sorted times alike while no step begins or ends between them, and no state is sampled."""
        period = self._schedule.period
        step_starts = self._schedule.step_starts_around(times)
        starts = step_starts - SAME_TIME * period
        ticks = step_starts + self._schedule.tick_delay if self._has_states else np.zeros(0)
        edges = np.sort(np.r_[times[0] - period, starts, starts + period, ticks])
        last_edge = edges.searchsorted(times) - 1
        piece = (times - edges[last_edge]) // self._longest_group
        begins_span = (np.diff(last_edge) != 0) | (np.diff(piece) != 0)
        return np.r_[0, np.cumsum(begins_span)]


def _columns_by_presence(rows: Array) -> list[Array]:
    """The signals' columns, in sets that have values in the same rows, and so can be merged together."""
    columns_by_pattern: dict[bytes, list[int]] = {}
    for column in range(FIRST_VALUE, rows.shape[1]):
        is_present = rows[:, column] != ABSENT
        columns_by_pattern.setdefault(is_present.tobytes(), []).append(column)
    return [np.array(columns) for columns in columns_by_pattern.values()]


def _merge_groups(times: Array, commands: Array, spans: Array) -> tuple[Array, Array]:
    """Put the mean of each group of commands into its first row.

    For the rows ``a`` to ``b`` the mean is ``sum(u[i] (t[i+1] - t[i]) for a <= i < b) / (t[b] - t[a])``, so holding it
    until row ``b`` gives the same integral. A group ends with its span, where a command becomes unknown or known again,
    and with each extreme, so that a spike stays.

    Args:
        times: In seconds, ascending, ``(N,)``.
        commands: ``(N, m)``.
        spans: The number of each row's span, ``(N,)``.

    Returns:
        Whether each row must be kept, ``(N,)``, and the commands with the means, ``(N, m)``.
    """
    is_known = np.abs(commands) < LARGEST_VALUE
    span_changes = np.diff(spans) != 0
    knowledge_changes = (is_known[1:] != is_known[:-1]).any(axis=1)
    is_last = np.r_[span_changes | knowledge_changes, True]
    is_last[np.where(is_known, commands, -np.inf).argmax(axis=0)] = True
    is_last[np.where(is_known, commands, np.inf).argmin(axis=0)] = True
    is_first = np.r_[True, is_last[:-1]]
    firsts = np.flatnonzero(is_first)
    group_of_row = np.cumsum(is_first) - 1

    # Averaging the differences from the group's first command keeps a constant command exactly constant.
    values = np.where(is_known, commands, 0.0)
    differences = values - values[firsts][group_of_row]
    durations = np.where(is_last, 0.0, np.diff(times, append=times[-1]))
    integrals = np.add.reduceat(differences * durations[:, None], firsts)
    group_durations = np.maximum(np.add.reduceat(durations, firsts), _TINY_DURATION)
    merged = commands.copy()
    merged[firsts] += integrals / group_durations[:, None]
    return is_first | is_last, merged
