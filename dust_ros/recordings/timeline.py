"""The time of a bag's messages: when they were received, on the simulator's clock if there was one."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from dust_ros.recordings.bags import Bag
from dust_ros.recordings.decoding import ENCODINGS, Decoder, decoder
from dust_ros.recordings.simulated_clock import Silence, SimulatedClock
from dust_ros.recordings.storage_files import Channel

CLOCK_TOPIC = "/clock"
CLOCK_TYPE = "rosgraph_msgs/msg/Clock"
Result = TypeVar("Result")


class _RetimedError(Exception):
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
        self._has_looked = False
        self._first_received: int | None = None
        self._first_time = math.nan

    def follow(self, read: Callable[["Timeline"], Result]) -> Result:
        """Give the result of ``read`` on the right clock. It must :meth:`meet` each channel, and may be run twice."""
        try:
            return read(self)
        except _RetimedError:
            return read(self)

    def meet(self, channel: Channel) -> None:
        """Take note of a channel, at its first message.

        Raises:
            DataError: If the bag's clock is that of two simulators.
        """
        if self._has_looked or not _is_clock(channel):
            return
        self._has_looked = True
        clocks = self._read_clocks()
        clock = clocks.get(CLOCK_TOPIC) or next(iter(clocks.values()), None)
        if all(other.is_the_bag_s_own for other in clocks.values()) or clock is None:
            return
        if len(clocks) > 1 and clock.topic != CLOCK_TOPIC:
            self.warnings.append(f"it has the clocks {', '.join(sorted(clocks))}, so it is aligned by receive time")
        elif not clock.has_run:
            self.warnings.append(f"its {clock.topic} never advances, so it is aligned by receive time")
        elif not clock.is_the_bag_s_own:
            clock.require_one_publisher()
            self.clock = clock
            raise _RetimedError

    def seconds(self, received_ns: int) -> float:
        """A message's time since that of the first one asked for; NaN where the simulator's clock does not tell."""
        if self.clock is None:
            if self._first_received is None:
                self._first_received = received_ns
            return (received_ns - self._first_received) * 1e-9
        time = self.clock.time_at(received_ns)
        if math.isnan(self._first_time):
            self._first_time = time
        return time - self._first_time

    def _read_clocks(self) -> dict[str, SimulatedClock]:
        clocks: dict[str, SimulatedClock] = {}
        decoders: dict[Channel, Decoder | None] = {}
        silence = Silence(0, 0)
        previous = None
        for channel, received, data in Bag(self.path).messages(self.progress):
            if previous is not None and received - previous > silence.end - silence.start:
                silence = Silence(previous, received)
            previous = received
            if channel not in decoders:
                decoders[channel] = decoder(channel) if _is_clock(channel) else None
            if (decode := decoders[channel]) and (message := decode(data)):
                if channel.full_topic not in clocks:
                    clocks[channel.full_topic] = SimulatedClock(channel.full_topic)
                clocks[channel.full_topic].add(received, message.clock.sec * 10**9 + message.clock.nanosec, silence)
                silence = Silence(received, received)
        return clocks


def _is_clock(channel: Channel) -> bool:
    return channel.type == CLOCK_TYPE and channel.full_topic.endswith(CLOCK_TOPIC) and channel.encoding in ENCODINGS
