"""The reasons for which a node must not drive. Each guard raises :class:`Fault`."""

from collections import deque

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DustError, InputError
from dust_ros.policy import Law, Policy
from dust_ros.project import Project

STRAY_STEPS = 5
OVERRUN_STEPS, OVERRUN_SECONDS = 10, 0.2
"""The loop is judged over the longer of these, so that a fast one is not ended by a hiccup of milliseconds."""


class Fault(DustError):
    """The robot must get the safe command now."""


def require_safe_command(project: Project) -> None:
    for signal in project.inputs:
        if not signal.limits[0] <= signal.safe <= signal.limits[1]:
            raise InputError(f"The safe command of {signal.name}, {signal.safe:g}, is outside its limits. Set safe.")


def require_runnable(project: Project, policy: Policy) -> None:
    policy.require_fit(project)
    claim = policy.certificate
    if claim.method == "certified" and not (claim.certified or project.control.allow_uncertified):
        raise InputError(
            f"The policy is not certified: {' '.join(claim.reasons)} To run it, set control.allow_uncertified."
        )


def require_fresh(project: Project, ages: Array) -> None:
    timeout = project.state_timeout
    for state, age in zip(project.states, ages.tolist(), strict=True):
        if age == np.inf:
            raise Fault(f"The state {state.name} is missing: no finite {state.field} has arrived on {state.topic}.")
        if age > timeout:
            raise Fault(f"The state {state.name} is stale: no finite value for {age:.3g} s (timeout {timeout:g} s).")


def require_within_limits(project: Project, values: Array) -> None:
    for state, value in zip(project.states, values.tolist(), strict=True):
        if not state.limits[0] <= value <= state.limits[1]:
            raise Fault(f"The state {state.name} is {state.amount(value)}, outside its limits {list(state.limits)}.")


def stray_reason(project: Project, law: Law, state: Array) -> str | None:
    """In words, how a state is too far from where the law expects it; None if it is not."""
    distances = law.distance(state)
    worst = int(distances.argmax())
    if distances[worst] <= project.control.max_deviation:
        return None
    signal = project.states[worst]
    return (
        f"{signal.name} is {signal.amount(state[worst])}, {distances[worst]:.1f} standard deviations from the "
        f"planned {signal.amount(law.expected()[0][worst])}"
    )


class Pace:
    """Watches the times of a run's ticks."""

    def __init__(self, period: float) -> None:
        self._period, self._last = period, np.nan
        self._window = max(OVERRUN_STEPS, round(OVERRUN_SECONDS / period))
        self._late: deque[bool] = deque(maxlen=self._window)

    def tick(self, time: float) -> None:
        self._late.append(time - self._last > 1.8 * self._period)
        self._last = time
        if self._late[-1] and 2 * (late := sum(self._late)) >= self._window:
            raise Fault(f"The loop overran its period of {self._period:g} s {late} times in {self._window} steps.")
