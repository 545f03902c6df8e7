"""The timing of a control loop's ticks."""

import time
from collections.abc import Callable

from rclpy.node import Node

EARLY_SECONDS = 0.001
"""The timer fires this long before each tick, so that the executor's own time does not make the tick late."""
OVERSLEEP_SECONDS = 0.0003
"""A sleep ends too late by up to this, so the rest of the wait is spent awake."""


def early_seconds(period: float) -> float:
    """How long before each tick the timer fires. A very fast loop spends at most half of its period waiting."""
    return min(EARLY_SECONDS, period / 2)


class TickTimer:
    """A ROS timer on the node's clock, and a wait that takes the executor's jitter out of it.

    Args:
        node: The node.
        period: The seconds between ticks.
        callback: Is called a little before each tick.
    """

    def __init__(self, node: Node, period: float, callback: Callable[[], None]) -> None:
        self._node = node
        self._period = period
        self._early = early_seconds(period)
        self._last_time_ns = 0
        self._timer = node.create_timer(period, callback)

    def wait_for_tick(self, meanwhile: Callable[[], object]) -> None:
        """From the callback, wait until the tick itself. Simulated time has no jitter, and is not waited for.

        Args:
            meanwhile: Is called between the sleep and the busy wait that ends it.
        """
        if self._node.get_parameter("use_sim_time").value:
            return
        since_due = self._period - (self._timer.time_until_next_call() or 0) * 1e-9
        wait = min(self._early - since_due, EARLY_SECONDS)
        tick = time.perf_counter() + wait
        if wait > OVERSLEEP_SECONDS:
            time.sleep(wait - OVERSLEEP_SECONDS)
        meanwhile()
        while time.perf_counter() < tick:
            pass

    def jumped_back(self, time_ns: int) -> float:
        """Take the present time, and give the seconds by which it is before the last; zero if it is not.

        After such a jump the timer is restarted, or it would wait until the old time came round again.
        """
        jump_ns = self._last_time_ns - time_ns
        self._last_time_ns = time_ns
        if jump_ns <= 0:
            return 0.0
        self._timer.reset()
        return jump_ns * 1e-9
