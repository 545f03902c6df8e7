"""The faults for which a node must stop the robot, and the guards on its readings."""

from collections.abc import Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DustError
from dust_ros.policy import Law
from dust_ros.project import Project

STRAY_STEPS = 5
"""A state must be too far from the plan for so many steps in a row, so that a single outlier stops no run."""


class Fault(DustError):
    """The robot must get the safe command now."""


class ReadingFault(Fault):
    """A fault that a reading caused, so that the safe command must not trust it."""


class StrayFault(ReadingFault):
    """The robot has left its plan or a limit, which a true certificate makes rare."""


class FrozenFault(ReadingFault):
    """A reading has stood still when it should have moved.

    Args:
        message: What the user is told.
        stuck_at: The value at which it stood, by the state's name. It is kept as an attribute.
    """

    def __init__(self, message: str, stuck_at: dict[str, float]) -> None:
        super().__init__(message)
        self.stuck_at = stuck_at


def require_fresh(project: Project, ages: Array, lags: Sequence[float] = ()) -> None:
    """Refuse readings that are older than the project's state timeout.

    Args:
        project: The states and their timeout.
        ages: The seconds since each state arrived, ``(n,)``; infinite if it never has.
        lags: How many seconds each state's stamp was behind when it arrived.

    Raises:
        ReadingFault: If a state is missing or stale.
    """
    timeout = project.state_timeout
    for state, age in zip(project.states, ages.tolist(), strict=True):
        if age == np.inf:
            raise ReadingFault(
                f"The state {state.name} is missing: no finite {state.field} has arrived on {state.topic}."
            )
        if age > timeout:
            raise ReadingFault(
                f"The state {state.name} is stale: no finite value for {age:.3g} s (timeout {timeout:g} s)."
            )
    for state, age, lag in zip(project.states, ages.tolist(), lags, strict=False):
        if age + lag > timeout:
            raise ReadingFault(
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
    distances = law.distance(state)
    worst = int(distances.argmax())
    if distances[worst] <= project.control.max_deviation:
        return None
    signal = project.states[worst]
    planned, _ = law.expected()
    return (
        f"{signal.name} is {signal.amount(state[worst])}, {distances[worst]:.1f} standard deviations from the "
        f"planned {signal.amount(planned[worst])}"
    )
