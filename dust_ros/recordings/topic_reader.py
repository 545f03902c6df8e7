"""Reads one topic of a bag, in two passes if it is long and fast.

The first pass decodes the head of such a topic, which is its first messages, and skips the rest. Together with the slow
commands, that is enough to tell the ticks. The second pass then keeps only what those ticks need of the skipped
messages. After each jump back of the clock the ticks start anew, so the first pass decodes another, shorter head.
"""

import dataclasses
import math
from bisect import bisect_right
from typing import NamedTuple

from dust_ros.project import Project
from dust_ros.recordings.decoding import Decoder
from dust_ros.recordings.downsampling import CommandDownsampler, Downsampler, KeepAll, StateDownsampler
from dust_ros.recordings.segments import JUMP
from dust_ros.recordings.ticks import TickSchedule
from dust_ros.recordings.topic_table import RawMessage, TopicTable
from dust_ros.recordings.traces import Trace

LATER_HEADS = 0.02
"""After a jump back of the clock the rate is known, so this share of the first head is enough to find the new ticks."""
FAST_INTERVAL = 0.5
"""Commands are merged if their interval is less than this share of the period, since a step keeps two of them."""


class ExpectedTicks(NamedTuple):
    """The ticks that alignment will find, as far as the first pass tells.

    Attributes:
        clock_jumps: The sequence number at which each segment but the first begins.
        schedules: That of each segment, or None where a signal has no sample yet.
    """

    clock_jumps: list[float]
    schedules: list[TickSchedule | None]


class TopicReader:
    """Collects the samples of the signals on one topic.

    Args:
        project: The project.
        signals: The indices of those of its signals that the topic carries, ascending.
        head: So many messages are decoded before any is skipped.

    Attributes:
        signals: As given.
        table: The samples so far.
        message_count: How many messages the first pass has taken.
    """

    def __init__(self, project: Project, signals: list[int], head: float) -> None:
        self.signals = signals
        self.table = TopicTable([str(project.signals[index].field) for index in signals])
        self.message_count = 0
        states = [project.states[index] for index in signals if index < len(project.states)]
        self._project = project
        self._state_count = len(states)
        self._least_jump = JUMP * project.period
        needs_every_sample = any(state.after_command for state in states)  # which moves older ones to the ticks
        self._head = math.inf if needs_every_sample else head

        # For the first pass.
        self._head_end = self._head  # in rows of the table
        self._is_skipping = False
        self._skip_bounds: list[float] = []  # the sequence numbers at which skipping begins and ends, in turn
        self._last_time = -math.inf
        self._last_sequence_number = 0
        self._last_data = b""

        # For the second pass.
        self._expected = ExpectedTicks([], [None])
        self._recorded_intervals: list[float | None] = []
        self._downsampler: Downsampler | None = None
        self._downsampler_end = -math.inf  # the sequence number up to which it serves

    @property
    def has_skipped(self) -> bool:
        """Whether the topic needs a second pass."""
        return bool(self._skip_bounds)

    def first_pass(self, decode: Decoder, data: bytes, time: float, sequence_number: int) -> None:
        """Take the topic's next message. It comes in parts, to save making a :class:`RawMessage` that is skipped."""
        self.message_count += 1
        if time < self._last_time - self._least_jump and self.has_skipped:
            self._begin_later_head(decode)
        elif not self._is_skipping and len(self.table) >= self._head_end:
            self._end_head(sequence_number)
        if not self._is_skipping:
            self.table.add(RawMessage(decode, data, time, sequence_number))
        self._last_time = time
        self._last_sequence_number = sequence_number
        self._last_data = data

    def begin_second_pass(self, expected: ExpectedTicks) -> None:
        """Learn the ticks, and note the rates while the table still shows them."""
        self._expected = expected
        traces = self.table.traces(math.inf)
        self._recorded_intervals = [trace.interval if len(trace.times) > 1 else None for trace in traces]

    def second_pass(self, raw: RawMessage) -> None:
        """Take the topic's next message again."""
        if raw.sequence_number >= self._downsampler_end:
            self._change_downsampler(raw.sequence_number)
        if self._downsampler is not None:
            self._downsampler.offer(raw)

    def flush(self) -> None:
        """Add what is still waiting to the table, as is needed at the end of the second pass."""
        if self._downsampler is not None:
            self._downsampler.flush()

    def traces(self, end: float) -> dict[int, Trace]:
        """Each signal's samples before a sequence number, by the signal's index in the project."""
        traces = self.table.traces(end)
        for column, interval in enumerate(self._recorded_intervals):
            traces[column] = dataclasses.replace(traces[column], recorded_interval=interval)
        if self.has_skipped:
            for column in range(self._state_count, len(traces)):
                traces[column] = dataclasses.replace(traces[column], merge_factor=self.message_count / len(self.table))
        return dict(zip(self.signals, traces, strict=True))

    def _begin_later_head(self, decode: Decoder) -> None:
        """Decode again for a while, since the clock has jumped back."""
        if self._is_skipping:  # the message before is needed too, to show the jump
            self._is_skipping = False
            self._skip_bounds.append(self._last_sequence_number)
            self.table.add(RawMessage(decode, self._last_data, self._last_time, self._last_sequence_number))
        self._head_end = len(self.table) + LATER_HEADS * self._head

    def _end_head(self, sequence_number: int) -> None:
        """Begin to skip, unless the topic has slow commands. Then ask again after as many messages."""
        self._head_end += self._head
        if self.has_skipped or self._has_no_slow_commands():
            self._is_skipping = True
            self._skip_bounds.append(sequence_number)

    def _has_no_slow_commands(self) -> bool:
        commands = self.table.latest_traces(int(self._head))[self._state_count :]
        return all(trace.interval < FAST_INTERVAL * self._project.period for trace in commands)

    def _change_downsampler(self, sequence_number: int) -> None:
        """Choose the downsampler for the messages from here until skipping begins or ends, or the clock jumps."""
        self.flush()
        jumps = self._expected.clock_jumps
        bounds_passed = bisect_right(self._skip_bounds, sequence_number)
        segment = bisect_right(jumps, sequence_number)
        next_bound = self._skip_bounds[bounds_passed] if bounds_passed < len(self._skip_bounds) else math.inf
        next_jump = jumps[segment] if segment < len(jumps) else math.inf
        self._downsampler_end = min(next_bound, next_jump)
        was_skipped = bounds_passed % 2 == 1
        self._downsampler = self._make_downsampler(self._expected.schedules[segment]) if was_skipped else None

    def _make_downsampler(self, schedule: TickSchedule | None) -> Downsampler:
        if schedule is None:
            return KeepAll(self.table)
        if self._state_count == len(self.signals):
            return StateDownsampler(self.table, schedule)
        return CommandDownsampler(self.table, schedule, self._state_count, self._project.recording.command_timeout)
