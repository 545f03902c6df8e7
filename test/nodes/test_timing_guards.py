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
    guard.watch(7, np.array([0.3]), 61.0)
    with pytest.raises(Fault, match="stood still"):
        guard.watch(7, np.array([0.3]), 61.3)


def test_after_a_pause_the_first_reading_may_overtake_the_clock():
    guard = StoppedClockGuard()
    for steady_time in (0.0, 2.0, 8.0):
        guard.watch(7, np.array([0.0]), steady_time)
    guard.watch(7, np.array([0.1]), 8.05)
    for steady_time in (8.1, 8.5, 20.0, 21.0):  # one step, and then the next pause
        guard.watch(8, np.array([0.1]), steady_time)
    guard.watch(8, np.array([0.2]), 22.0)
    with pytest.raises(Fault, match=r"stood still for 14\.4 s"):
        guard.watch(8, np.array([0.3]), 22.5)


def test_one_early_stamp_does_not_make_the_later_ones_look_late():
    clock = StampClock()
    lags = [clock.lag(k / 100, 50 + k / 100 + 0.3 * (k == 20), may_settle=False) for k in range(200)]
    assert max(lags) < 1e-3
    assert clock.lag(2.0, 51.7, may_settle=False) == pytest.approx(0.3, abs=1e-3)
