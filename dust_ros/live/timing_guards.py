"""The guards on a loop's timing and on its clocks."""

import math
from collections import deque
from collections.abc import Sequence

from dust_ros.arrays import Array
from dust_ros.live.guards import Fault
from dust_ros.project import Project

STALL_SECONDS = 1.0
"""A loop or a clock that stands for this long has stalled. Less would take a busy computer for a broken one."""
STALL_PERIODS = 3
"""A slow loop gets at least so many periods, since a second may be less than one of its own."""
CLOCK_LAG_SECONDS = 0.25
"""When a paused simulation goes on, its first reading may come this much sooner than its clock, on another topic."""
CLOCK_LAG_CHANGES = 3
"""So many changed readings may come before it. A node that was busy sees the readings first, however late it is."""
LATE_PERIODS = 1.8
"""A tick is late if it comes so many periods after the last, which is nearly a whole tick missed."""
OVERRUN_STEPS = 10
"""Late ticks are counted over at least so many steps, so that one or two of them are no fault."""
OVERRUN_SECONDS = 0.2
"""And over at least so many seconds, so that a fast loop is not ended by a delay of milliseconds."""
USUAL_COMMAND_TIMEOUT = 0.5
"""The seconds of diff_drive_controller's timeout, for a project that does not give its driver's."""
CLOCK_SHARE = 0.2
"""Clocks that differ by this share of a command's timeout change that timeout enough to warn of it."""


class OverrunGuard:
    """Watches the times of a run's ticks.

    Args:
        period: The loop's period, in seconds.
        state_timeout: In seconds. A project that accepts readings this old also accepts a stall this long.
    """

    def __init__(self, period: float, state_timeout: float = 0.0) -> None:
        self._period = period
        self._longest_gap = max(STALL_SECONDS, STALL_PERIODS * period, state_timeout)
        self._window = max(OVERRUN_STEPS, round(OVERRUN_SECONDS / period))
        self._was_late: deque[bool] = deque(maxlen=self._window)
        self._last_time = math.nan

    def watch(self, time: float) -> None:
        """Take the time of the next tick, in seconds.

        Raises:
            Fault: If the loop has stalled, or half of its recent ticks were late.
        """
        gap = time - self._last_time
        if gap > self._longest_gap:  # the robot has gone on without us, and waiting states only look fresh
            raise Fault(f"The loop overran: it stalled for {gap:.3g} s.")
        is_late = gap > LATE_PERIODS * self._period
        self._was_late.append(is_late)
        self._last_time = time
        if not is_late:
            return
        count = sum(self._was_late)
        if 2 * count >= self._window:
            raise Fault(f"The loop overran its period of {self._period:g} s {count} times in {self._window} steps.")


class StoppedClockGuard:
    """Tells a paused simulation, in which nothing moves, from a clock that died under a moving robot."""

    def __init__(self) -> None:
        self._time_ns = -1
        self._stopped_since = 0.0
        self._paused_state: bytes | None = None  # as bytes, so that NaN equals NaN
        self._change_times: list[float] = []

    def watch(self, time_ns: int, state: Array, steady_time: float) -> None:
        """Take the present time and readings.

        Args:
            time_ns: The time on the node's clock, which may be simulated.
            state: The readings, ``(n,)``.
            steady_time: The seconds on a clock that never stops.

        Raises:
            Fault: If the readings keep changing while the node's clock stands still.
        """
        if time_ns != self._time_ns:
            self._time_ns = time_ns
            self._stopped_since = steady_time
            self._paused_state = None
            self._change_times.clear()
            return
        stopped_for = steady_time - self._stopped_since
        if stopped_for > STALL_SECONDS:  # by now, all that was on its way has arrived
            if self._paused_state not in (None, state.tobytes()):
                self._change_times.append(steady_time)
            self._paused_state = state.tobytes()
        changes = self._change_times
        if len(changes) > CLOCK_LAG_CHANGES and changes[-1] - changes[0] > CLOCK_LAG_SECONDS:
            raise Fault(f"The clock has stood still for {stopped_for:.3g} s, but the states change.")


def clock_warnings(project: Project, offsets: Sequence[float], *, stamps_commands: bool) -> list[str]:
    """Warn if the states' stamps are far from our clock.

    Args:
        project: The states and the timeouts.
        offsets: For each state, our clock less that of its stamps, in seconds; NaN where it has none.
        stamps_commands: Whether the commands carry our time, by which the robot's driver may time them out.

    Returns:
        One warning, about the state with the largest offset, or none.
    """
    named = zip(offsets, project.state_names, strict=True)
    known = [(abs(offset), offset, name) for offset, name in named if not math.isnan(offset)]
    size, offset, name = max(known, default=(0.0, 0.0, ""))
    timeout = project.recording.command_timeout or USUAL_COMMAND_TIMEOUT
    upsets_commands = stamps_commands and size > CLOCK_SHARE * timeout
    if not upsets_commands and offset <= project.state_timeout:
        return []

    if offset > 0:
        direction = "behind"
        cause = "Either the clocks differ, or its readings are that old."
        effect = "obey them for that much longer"
    else:
        direction = "ahead of"
        cause = "The clocks differ."
        effect = "find them that old, and may drop them"
    sentences = [f"The stamps of {name} are {size:.3g} s {direction} this computer's clock.", cause]
    if upsets_commands:
        sentences.append(f"A driver that times our commands out by their stamps will {effect}.")
    return [" ".join([*sentences, "Synchronise the clocks."])]
