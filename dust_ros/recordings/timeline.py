"""The time of a bag's messages: when they were received, on the simulator's clock if there was one."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from dust_ros.recordings.bags import Bag
from dust_ros.recordings.decoding import ENCODINGS, Decoder, decoder
from dust_ros.recordings.simulated_clock import MessageGap, SimulatedClock
from dust_ros.recordings.stored_message import Channel

CLOCK_TOPIC = "/clock"
CLOCK_TYPE = "rosgraph_msgs/msg/Clock"
Result = TypeVar("Result")


class _WrongClockError(Exception):
    """The times given so far were on the wrong clock."""


class Timeline:
    """Gives the times of one bag's messages.

    Only reading a bag shows whether it has a clock, and most have none. So reading begins on receive times, and
    begins again if a clock turns up that tells otherwise.

    Attributes:
        path: The bag.
        progress: Whether to show the progress of reading it.
        clock: The simulator's clock, if the times are on it.
        warnings: What is wrong with the bag's clock.
    """

    def __init__(self, path: Path, progress: bool) -> None:
        self.path = path
        self.progress = progress
        self.clock: SimulatedClock | None = None
        self.warnings: list[str] = []
        self._has_read_clocks = False
        self._first_received_ns: int | None = None
        self._first_time = math.nan

    def read_on_right_clock(self, read: Callable[[], Result]) -> Result:
        """Run a function that reads the bag, and run it again if a simulator's clock turns up.

        Args:
            read: It must call :meth:`note_channel` at each channel's first message.

        Returns:
            What ``read`` gives.
        """
        try:
            return read()
        except _WrongClockError:
            return read()

    def note_channel(self, channel: Channel) -> None:
        """If a channel is the bag's first clock, read all its clocks, and decide whether to follow one.

        Raises:
            DataError: If the bag's clock is that of two simulators.
        """
        if self._has_read_clocks or not _is_clock(channel):
            return
        self._has_read_clocks = True
        clocks = self._read_clocks()
        if all(clock.matches_receive_times for clock in clocks.values()):
            return
        clock = clocks.get(CLOCK_TOPIC) or next(iter(clocks.values()))
        if len(clocks) > 1 and clock.topic != CLOCK_TOPIC:
            self.warnings.append(f"it has the clocks {', '.join(sorted(clocks))}, so it is aligned by receive time")
        elif not clock.has_advanced:
            self.warnings.append(f"its {clock.topic} never advances, so it is aligned by receive time")
        elif not clock.matches_receive_times:
            clock.require_one_publisher()
            self.clock = clock
            raise _WrongClockError

    def seconds(self, received_ns: int) -> float:
        """A message's time since that of the first one asked for; NaN where the simulator's clock does not tell."""
        if self.clock is None:
            if self._first_received_ns is None:
                self._first_received_ns = received_ns
            return (received_ns - self._first_received_ns) * 1e-9
        time = self.clock.time_at(received_ns)
        if math.isnan(self._first_time):
            self._first_time = time
        return time - self._first_time

    def _read_clocks(self) -> dict[str, SimulatedClock]:
        """Read every clock topic, in a pass of its own over the bag."""
        clocks: dict[str, SimulatedClock] = {}
        decoders: dict[Channel, Decoder | None] = {}
        longest_gap = MessageGap(0, 0)  # since the last reading
        previous_ns = None
        for message in Bag(self.path).messages(self.progress):
            channel = message.channel
            received_ns = message.received_ns
            if previous_ns is not None and received_ns - previous_ns > longest_gap.end_ns - longest_gap.start_ns:
                longest_gap = MessageGap(previous_ns, received_ns)
            previous_ns = received_ns
            if channel not in decoders:
                decoders[channel] = decoder(channel) if _is_clock(channel) else None
            decode = decoders[channel]
            reading = decode(message.data) if decode else None
            if reading is None:
                continue
            if channel.full_topic not in clocks:
                clocks[channel.full_topic] = SimulatedClock(channel.full_topic)
            reading_ns = reading.clock.sec * 10**9 + reading.clock.nanosec
            clocks[channel.full_topic].add(received_ns, reading_ns, longest_gap)
            longest_gap = MessageGap(received_ns, received_ns)
        return clocks


def _is_clock(channel: Channel) -> bool:
    return channel.type == CLOCK_TYPE and channel.full_topic.endswith(CLOCK_TOPIC) and channel.encoding in ENCODINGS
