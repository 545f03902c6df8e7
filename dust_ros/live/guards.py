"""The faults for which a node must stop the robot, and the guards on its readings."""

import math
from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array, whole_turns
from dust_ros.errors import DustError
from dust_ros.policy import Law
from dust_ros.policy.law import Deviation
from dust_ros.project import Project

CHECK_THE_ROBOT = "Check that it is enabled, and neither blocked nor overloaded."
RATE_LEAD_STEPS = 2
"""A state may get so many periods ahead of its ``max_rate``. One reading that comes late puts it one ahead."""


class Fault(DustError):
    """The robot must get the safe command now."""


class Interruption(Fault):
    """A fault that may clear by itself, so that tracking can pause for it."""


class OtherSenderFault(Interruption):
    """Someone else sends commands."""


class ReadingFault(Fault):
    """A fault that the readings show."""


class StaleFault(ReadingFault, Interruption):
    """A reading is missing or too old."""


class StrayFault(ReadingFault):
    """The robot has left its plan or a limit, which a true certificate makes rare."""


class UnresponsiveFault(ReadingFault):
    """The robot stands still whatever it is sent, which says nothing of its model.

    Args:
        message: What the user is told.
        seconds: For how long it has stood, if that is known. It is kept as an attribute.
    """

    def __init__(self, message: str, seconds: float = 0.0) -> None:
        super().__init__(message)
        self.seconds = seconds


class FrozenFault(UnresponsiveFault):
    """A reading has not changed at all, when it should have. Either the robot or its sensor has stopped.

    Args:
        message: What the user is told.
        seconds: For how long it has stood.
        stuck_at: The value at which it stood, by the state's name. It is kept as an attribute.
    """

    def __init__(self, message: str, seconds: float, stuck_at: dict[str, float]) -> None:
        super().__init__(message, seconds)
        self.stuck_at = stuck_at


def require_fresh(project: Project, ages: Array, lags: Sequence[float] = ()) -> None:
    """Refuse readings that are older than the project's state timeout.

    Args:
        project: The states and their timeout.
        ages: The seconds since each state arrived, ``(n,)``; infinite if it never has.
        lags: How many seconds each state's stamp was behind when it arrived.

    Raises:
        StaleFault: If a state is missing or stale.
    """
    timeout = project.state_timeout
    for state, age in zip(project.states, ages.tolist(), strict=True):
        if age == np.inf:
            raise StaleFault(
                f"The state {state.name} is missing: no finite {state.field} has arrived on {state.topic}."
            )
        if age > timeout:
            raise StaleFault(
                f"The state {state.name} is stale: no finite value for {age:.3g} s (timeout {timeout:g} s)."
            )
    for state, age, lag in zip(project.states, ages.tolist(), lags, strict=False):
        if age + lag > timeout:
            raise StaleFault(
                f"The state {state.name} is stale: its messages still arrive, but their stamps have fallen {lag:.3g} s "
                f"behind (timeout {timeout:g} s). If they come from a simulator, set use_sim_time."
            )


def require_within_limits(project: Project, values: Array) -> None:
    """Refuse readings outside the limits of their states.

    Args:
        project: The states and their limits.
        values: The readings, ``(n,)``.

    Raises:
        StrayFault: If one is outside its limits, or is NaN.
    """
    for state, value in zip(project.states, values.tolist(), strict=True):
        if not state.limits[0] <= value <= state.limits[1]:
            raise StrayFault(
                f"The state {state.name} is {state.amount(value)}, outside its limits {list(state.limits)}."
            )


class RateGuard:
    """Watches the states that have a ``max_rate``.

    A follower moves towards each reading at that rate. Noise and uneven timing leave it a little behind, and a state
    that is too fast gets ever further ahead. ``dust_ros/export/guards.c.in`` is the same in C.

    Args:
        project: The states and their rates.
    """

    def __init__(self, project: Project) -> None:
        self._project = project
        self._limited = [index for index, state in enumerate(project.states) if math.isfinite(state.max_rate)]
        self._followers: dict[int, float] = {}
        self._time = math.nan

    def watch(self, values: Array, time: float) -> None:
        """Take the readings ``(n,)`` and their time in seconds.

        Raises:
            StrayFault: If a state moves faster than it may.
        """
        seconds = time - self._time if self._followers else 0.0
        self._time = time
        for index in self._limited:
            state = self._project.states[index]
            value = float(values[index])
            lead = value - self._followers.get(index, value)
            if state.angle:
                lead -= float(whole_turns(np.array(lead)))
            lead = math.copysign(max(abs(lead) - state.max_rate * seconds, 0.0), lead)
            self._followers[index] = value - lead
            if abs(lead) > RATE_LEAD_STEPS * state.max_rate * self._project.period:
                raise StrayFault(
                    f"The state {state.name} moves faster than its max_rate of {state.amount(state.max_rate)} a second."
                )


def require_reachable_pose(project: Project, state: Array) -> None:
    """Refuse a pose that its position command cannot hold. Clipping the first command would make the robot jump.

    Args:
        project: Tells which commands are positions, and their limits.
        state: The readings, ``(n,)``.

    Raises:
        ReadingFault: If a position is outside the limits of its command.
    """
    for input_index, state_index in project.positions.items():
        command = project.inputs[input_index]
        position = state[state_index]
        if not command.limits[0] <= position <= command.limits[1]:
            raise ReadingFault(
                f"{command.position_of} is at {project.states[state_index].amount(position)}, outside the limits of "
                f"{command.name}, so the first command would move it at once. Bring it within {list(command.limits)}."
            )


def stray_reason(project: Project, law: Law, state: Array) -> str | None:
    """Describe the reading that is furthest from where a law expects it, if that is too far.

    Args:
        project: Gives ``control.max_deviation``, in planned standard deviations.
        law: The law, before its step for these readings.
        state: The readings, ``(n,)``.

    Returns:
        Part of a sentence for the user, or None if every reading is near enough.
    """
    deviation = law.deviation(state)
    worst = int(deviation.distance.argmax())
    if deviation.distance[worst] <= project.control.max_deviation:
        return None
    return describe_stray(project, deviation, worst)


def describe_stray(project: Project, deviation: Deviation, index: int) -> str:
    """Part of a sentence on how far the state of some index is from the plan."""
    signal = project.states[index]
    reading = deviation.state[index]
    return (
        f"{signal.name} is {signal.amount(reading)}, {deviation.distance[index]:.1f} standard deviations from the "
        f"planned {signal.amount(reading - deviation.error[index])}"
    )
