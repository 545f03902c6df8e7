"""How old a stamped reading was when it arrived, without assuming that the driver's clock agrees with ours."""

import math
from collections import deque

CLOCK_DRIFT = 1e-3
"""Two healthy clocks drift apart by less than this many seconds a second."""
SETTLING_SECONDS = 1.0
"""While nothing drives, a steady offset is taken for that of the clocks after one or two such spans."""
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
        """The lag of a message, in seconds. A stamp of zero means that the driver sets none, and has no lag.

        Args:
            arrival: When it came, on our clock.
            stamp: Its stamp.
            may_settle: Whether a new steady offset may be accepted, as after a clock was set.
        """
        if not stamp:
            return 0.0
        difference = arrival - stamp
        self._differences.append(difference)
        agreed = max(self._differences)
        drifted = self.offset + CLOCK_DRIFT * (arrival - self._last_arrival)
        self.offset = drifted if drifted < agreed else agreed
        if arrival - self._span_began > SETTLING_SECONDS or arrival < self._span_began:
            # Stamps that stand still or crawl differ more with every message, so they never look steady.
            if may_settle and stamp > self._last_stamp and abs(difference - self._span_offset) < SETTLING_SECONDS / 10:
                self.offset = min(self._span_offset, agreed)
            self._span_began = arrival
            self._span_offset = math.inf
        self._span_offset = min(self._span_offset, agreed)
        self._last_arrival = arrival
        self._last_stamp = stamp
        return max(difference - self.offset, 0.0)
