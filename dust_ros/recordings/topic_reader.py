"""Reads one topic of a bag, in two passes if it is long and fast.

The first pass decodes the head of such a topic, and skips the rest. With the slow commands that is enough to foresee
the ticks. The second pass then keeps only what those ticks need of the skipped messages.
"""

import dataclasses
import math
from bisect import bisect_right
from typing import NamedTuple

from dust_ros.project import Project
from dust_ros.recordings.decoding import Decoder
from dust_ros.recordings.segments import JUMP
from dust_ros.recordings.thinning import CommandThinner, StateThinner, Thinner
from dust_ros.recordings.ticks import TickSchedule
from dust_ros.recordings.topic_table import RawMessage, TopicTable, traces_of
from dust_ros.recordings.traces import Trace

LATER_HEADS = 0.02
"""After a jump back of the clock the rate is known, so this share of the first head is enough to find the new ticks."""
FAST = 0.5
"""Commands are merged if their interval is less than this share of the period, since a step keeps two of them."""


class Foresight(NamedTuple):
    """The places at which the clock jumps back, and the schedule of each segment, if that is known."""

    cuts: list[float]
    schedules: list[TickSchedule | None]


class TopicReader:
    """The reading of one topic.

    Args:
        project: The project.
        signals: The indices of those of its signals that the topic carries, ascending.
        head: So many messages are decoded before any is skipped.

    Attributes:
        signals: As given.
        table: The samples so far.
        messages: How many the first pass has taken.
    """

    def __init__(self, project: Project, signals: list[int], head: float) -> None:
        self.signals = signals
        self.table = TopicTable([str(project.signals[index].field) for index in signals])
        states = [project.states[index] for index in signals if index < len(project.states)]
        self._project = project
        self._states = len(states)
        self._jump = JUMP * project.period
        self._head = math.inf if any(state.after_command for state in states) else head  # which needs older samples
        self._head_end = self._head  # in rows
        self._turns: list[float] = []  # the places at which skipping begins and ends, in turn
        self._is_skipping = False
        self.messages = 0
        self._usual: list[float | None] = []
        self._last_time = -math.inf
        self._last_place = 0
        self._last_data = b""
        self._foresight = Foresight([], [None])
        self._thinner: Thinner | None = None
        self._thinner_end = -math.inf  # the place up to which it serves

    @property
    def has_skipped(self) -> bool:
        """Whether the topic needs a second pass."""
        return bool(self._turns)

    def first_pass(self, decode: Decoder, data: bytes, time: float, place: int) -> None:
        """Take the topic's next message."""
        self.messages += 1
        if time < self._last_time - self._jump and self.has_skipped:
            if self._is_skipping:  # the message before is needed too, to show the jump
                self._turn(self._last_place)
                self.table.add(RawMessage(decode, self._last_data, self._last_time, self._last_place))
            self._head_end = len(self.table) + LATER_HEADS * self._head
        elif not self._is_skipping and len(self.table) >= self._head_end:
            self._head_end += self._head
            if self.has_skipped or self._is_worth_thinning():
                self._turn(place)
        if not self._is_skipping:
            self.table.add(RawMessage(decode, data, time, place))
        self._last_time = time
        self._last_place = place
        self._last_data = data

    def begin_second_pass(self, foresight: Foresight) -> None:
        """Learn the ticks, and note the rates while the table still shows them."""
        self._foresight = foresight
        self._usual = [trace.interval if len(trace.times) > 1 else None for trace in self.table.traces(math.inf)]

    def second_pass(self, raw: RawMessage) -> None:
        """Take the topic's next message again."""
        if raw.place >= self._thinner_end:
            self._change_thinner(raw.place)
        if self._thinner:
            self._thinner.offer(raw)

    def end_second_pass(self) -> None:
        """Add what is still waiting to the table."""
        if self._thinner:
            self._thinner.flush()

    def traces(self, end: float) -> dict[int, Trace]:
        """Each signal's samples before a place in the bag, by the signal's index."""
        traces = self.table.traces(end)
        for column, usual in enumerate(self._usual):
            traces[column] = dataclasses.replace(traces[column], usual=usual)
        for column in range(self._states, len(traces)) if self.has_skipped else ():
            traces[column] = dataclasses.replace(traces[column], merged=self.messages / len(self.table))
        return dict(zip(self.signals, traces, strict=True))

    def _turn(self, place: int) -> None:
        self._turns.append(place)
        self._is_skipping = not self._is_skipping

    def _is_worth_thinning(self) -> bool:
        commands = traces_of(self.table.last_rows(int(self._head)))[self._states :]
        return all(trace.interval < FAST * self._project.period for trace in commands)

    def _change_thinner(self, place: int) -> None:
        self.end_second_pass()
        cuts, schedules = self._foresight
        turn = bisect_right(self._turns, place)
        segment = bisect_right(cuts, place)
        self._thinner_end = min([math.inf, *self._turns[turn : turn + 1], *cuts[segment : segment + 1]])
        schedule = schedules[segment]
        if turn % 2 == 0:
            self._thinner = None  # the first pass has these
        elif schedule is None:
            self._thinner = Thinner(self.table)
        elif self._states == len(self.signals):
            self._thinner = StateThinner(self.table, schedule)
        else:
            timeout = self._project.recording.command_timeout
            self._thinner = CommandThinner(self.table, schedule, self._states, timeout)
