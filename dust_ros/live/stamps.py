"""How old a stamped reading was when it arrived, without assuming that the driver's clock agrees with ours.

The offset of the two clocks is estimated by a minimum filter that allows for drift. With ``d = arrival - stamp``::

    offset = min(last offset + CLOCK_DRIFT * time since the last message, largest of the last few d)
    lag = max(d - offset, 0)
"""

import math
from collections import deque

CLOCK_DRIFT = 1e-3
"""Two healthy clocks drift apart by less than this many seconds a second."""
SETTLING_SECONDS = 1.0
"""While nothing drives, a steady offset is taken for that of the clocks after one or two such spans."""
STEADY_SECONDS = SETTLING_SECONDS / 10
"""An offset is steady if it changes by less than this over a span. Stamps that stand still or crawl change it more."""
AGREEING_STAMPS = 3
"""So many stamps in a row must show a smaller offset, or a single early one would make all later ones look late."""


class StampClock:
    """Follows the stamps of one signal.

    The least difference between arrival and stamp is the offset of the two clocks. Whatever a message has beyond that
    is its lag, which grows when stamps stop or fall behind.

    Attributes:
        offset: Our clock less the driver's, in seconds; NaN until a stamp has come.
    """

    def __init__(self) -> None:
        self.offset = math.nan
        self._last_arrival = 0.0
        self._last_stamp = 0.0
        self._span_began = -math.inf
        self._span_offset = math.inf
        self._differences: deque[float] = deque(maxlen=AGREEING_STAMPS)

    def lag(self, arrival: float, stamp: float, *, may_settle: bool) -> float:
        """Take the next message, and give its lag.

        Args:
            arrival: When it came, in seconds on our clock.
            stamp: Its stamp, in seconds. Zero means that the driver sets none, and has no lag.
            may_settle: Whether a new steady offset may be accepted, as after a clock was set.

        Returns:
            The lag, in seconds.
        """
        if not stamp:
            return 0.0
        difference = arrival - stamp
        self._differences.append(difference)
        agreed = max(self._differences)
        drifted = self.offset + CLOCK_DRIFT * (arrival - self._last_arrival)
        self.offset = drifted if drifted < agreed else agreed  # which also replaces the first NaN
        if arrival - self._span_began > SETTLING_SECONDS or arrival < self._span_began:
            is_steady = stamp > self._last_stamp and abs(difference - self._span_offset) < STEADY_SECONDS
            if may_settle and is_steady:
                self.offset = min(self._span_offset, agreed)
            self._span_began = arrival
            self._span_offset = math.inf
        self._span_offset = min(self._span_offset, agreed)
        self._last_arrival = arrival
        self._last_stamp = stamp
        return max(difference - self.offset, 0.0)
