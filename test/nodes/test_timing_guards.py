"""The guards on a loop's timing and on its clocks, without ROS."""

import numpy as np
import pytest

from dust_ros.live.guards import Fault
from dust_ros.live.stamps import StampClock
from dust_ros.live.timing_guards import OverrunGuard, StoppedClockGuard


def test_only_repeated_overruns_are_a_fault():
    guard = OverrunGuard(0.1)
    for time in (0, 0.1, 0.5, 0.6, 0.9, 1.2, 1.5):
        guard.watch(time)
    with pytest.raises(Fault, match="overran"):
        guard.watch(1.8)


def test_a_clock_may_stand_still_only_while_the_states_do():
    guard = StoppedClockGuard()
    guard.watch(7, np.array([0.0]), 0.0)
    guard.watch(7, np.array([0.1]), 0.5)  # this was still on its way
    for steady_time in (1.5, 60.0):
        guard.watch(7, np.array([0.2]), steady_time)
    for count in range(3):
        guard.watch(7, np.array([0.3 + count]), 61.0 + 0.1 * count)
    with pytest.raises(Fault, match=r"stood still for 61\.3 s"):
        guard.watch(7, np.array([9.0]), 61.3)


@pytest.mark.parametrize(
    "watches",
    [
        [(0.1, 8.05), (0.1, 8.1), (0.1, 9.0)],  # one step, whose clock message was lost
        [(0.1, 8.05), (0.2, 8.9), (0.3, 8.95)],  # the node was busy, and its timers run before the clock's callback
        [(0.1 * count, 8.0 + 0.02 * count) for count in range(1, 10)],  # the clock's topic is the slower one
    ],
)
def test_after_a_pause_the_first_readings_may_overtake_the_clock(watches):
    guard = StoppedClockGuard()
    for reading, steady_time in [(0.0, 0.0), (0.0, 2.0), (0.0, 8.0), *watches]:
        guard.watch(7, np.array([reading]), steady_time)
    for steady_time in (10.0, 20.0):  # the next pause counts its changes afresh
        guard.watch(8, np.array([1.0]), steady_time)
    for count in range(1, 4):
        guard.watch(8, np.array([1.0 + count]), 20.0 + count)
    with pytest.raises(Fault, match="stood still for 14 s"):
        guard.watch(8, np.array([5.0]), 24.0)


def test_one_early_stamp_does_not_make_the_later_ones_look_late():
    clock = StampClock()
    lags = [clock.lag(k / 100, 50 + k / 100 + 0.3 * (k == 20), may_settle=False) for k in range(200)]
    assert max(lags) < 1e-3
    assert clock.lag(2.0, 51.7, may_settle=False) == pytest.approx(0.3, abs=1e-3)
