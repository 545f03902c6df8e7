"""The reasons for which a node must not drive. Each guard raises :class:`Fault`."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DustError, InputError
from dust_ros.policy import Law, Policy
from dust_ros.policy.track_record import TrackRecord
from dust_ros.project import Project

STRAY_STEPS = 5
STALL_SECONDS = 1.0
USUAL_COMMAND_TIMEOUT = 0.5
"""That of diff_drive_controller, for a project that does not give its driver's."""
CLOCK_SHARE = 0.2
"""Clocks that differ by this share of a command's timeout upset it."""
OVERRUN_STEPS, OVERRUN_SECONDS = 10, 0.2
"""The loop is judged over the longer of these, so that a fast one is not ended by a hiccup of milliseconds."""


class Fault(DustError):
    """The robot must get the safe command now."""


class ReadingFault(Fault):
    """A fault that a reading caused, so that the safe command must not trust it."""


class StrayFault(ReadingFault):
    """The robot has left its plan or a limit, which a true certificate makes rare."""


class FrozenFault(ReadingFault):
    """A reading has stood still when it should have moved.

    Attributes:
        stuck_at: The value at which it stood, by the state's name.
    """

    def __init__(self, message: str, stuck_at: dict[str, float]) -> None:
        super().__init__(message)
        self.stuck_at = stuck_at


def require_safe_command(project: Project) -> None:
    for signal in project.inputs:
        if not signal.position_of and not signal.limits[0] <= signal.safe <= signal.limits[1]:
            raise InputError(f"The safe command of {signal.name}, {signal.safe:g}, is outside its limits. Set safe.")


def require_runnable(project: Project, policy: Policy) -> None:
    policy.require_fit(project)
    claim = policy.certificate
    if claim.method == "certified" and not (claim.certified or project.control.allow_uncertified):
        raise InputError(
            f"The policy is not certified: {' '.join(claim.reasons)} To run it, set control.allow_uncertified."
        )


def require_uncontradicted(project: Project, record: TrackRecord) -> None:
    """Refuse a policy whose runs contradict its certificate, unless the project allows uncertified ones."""
    if record.contradiction and not project.control.allow_uncertified:
        raise InputError(
            f"The policy is no longer certified. {record.contradiction} To run it, set control.allow_uncertified."
        )


def require_same_set_points(project: Project, policy: Policy) -> None:
    """Refuse a policy that was verified for another ``tracking`` section than the project's."""
    if project.tracking and not policy.tracking:
        raise InputError("The project asks for tracking, but the policy was made without it. Design it again.")
    designed = policy.designed_project()
    if project.tracking and policy.tracking:
        made = [policy.states[index] for index in policy.tracking.set_points.states]
        has_others = made != [entry.state for entry in project.set_points]
        pairs = zip(designed.set_points if designed else (), project.set_points, strict=False)
        if has_others or any((then.range, then.max_rate) != (now.range, now.max_rate) for then, now in pairs):
            raise InputError("The policy was made for other set points, ranges or rates. Design it again.")


def why_certificate_does_not_apply(project: Project, policy: Policy) -> str | None:
    """Why a policy's certificate does not hold under a project, which may have changed since the design."""
    if not policy.certificate.certified:
        return "It is not certified."
    if (designed := policy.designed_project()) is None:
        return None
    for then, now in zip(designed.signals, project.signals, strict=False):
        if now.limits[0] > then.limits[0] or now.limits[1] < then.limits[1]:
            return f"It is not certified for this project: the limits of {now.name} are tighter than in its design."
        if getattr(now, "max_rate", 0) < getattr(then, "max_rate", 0):
            return f"It is not certified for this project: the max_rate of {now.name} is lower than in its design."
        if then.field not in (None, now.field):
            return f"It is not certified for this project: {now.name} was the field {then.field} in its design."
    return None


def require_fresh(project: Project, ages: Array, lags: Sequence[float] = ()) -> None:
    """``ages`` are the seconds since each state arrived, and ``lags`` how far its stamp was behind even then."""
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


def require_reachable_pose(project: Project, state: Array) -> None:
    """A position command that is clipped from the start would make the robot jump."""
    for j, i in project.positions.items():
        command = project.inputs[j]
        if not command.limits[0] <= state[i] <= command.limits[1]:
            raise ReadingFault(
                f"{command.position_of} is at {project.states[i].amount(state[i])}, outside the limits of "
                f"{command.name}, so the first command would move it at once. Bring it within {list(command.limits)}."
            )


def require_thawed_pose(project: Project, state: Array, stuck_at: Mapping[str, float]) -> None:
    """A position command starts from the reading, so one that is still frozen would make the robot jump."""
    for i in project.positions.values():
        signal = project.states[i]
        if stuck_at.get(signal.name) == state[i]:
            raise ReadingFault(
                f"{signal.name} still reads {signal.amount(state[i])}, where it froze, so the first command could move "
                "the robot at once. Check its sensor, and move the joint a little to show that it works."
            )


def clock_warnings(project: Project, offsets: Sequence[float], *, stamps_commands: bool) -> list[str]:
    """A warning if the states' stamps are far from our clock. ``offsets`` are ours less theirs, NaN without stamps."""
    known = [
        (abs(offset), offset, s.name) for s, offset in zip(project.states, offsets, strict=True) if offset == offset
    ]
    size, offset, name = max(known, default=(0.0, 0.0, ""))
    timeout = project.recording.command_timeout or USUAL_COMMAND_TIMEOUT
    upsets_commands = stamps_commands and size > CLOCK_SHARE * timeout
    if not upsets_commands and offset <= project.state_timeout:
        return []
    warning = f"The stamps of {name} are {size:.3g} s {'behind' if offset > 0 else 'ahead of'} this computer's clock. "
    warning += "Either the clocks differ, or its readings are that old. " if offset > 0 else "The clocks differ. "
    if upsets_commands:
        effect = "obey them for that much longer" if offset > 0 else "find them that old, and may drop them"
        warning += f"A driver that times our commands out by their stamps will {effect}. "
    return [warning + "Synchronise the clocks."]


def require_within_limits(project: Project, values: Array) -> None:
    for state, value in zip(project.states, values.tolist(), strict=True):
        if not state.limits[0] <= value <= state.limits[1]:
            raise StrayFault(
                f"The state {state.name} is {state.amount(value)}, outside its limits {list(state.limits)}."
            )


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

    def __init__(self, period: float, state_timeout: float = 0.0) -> None:
        self._period, self._last, self._longest = period, np.nan, max(STALL_SECONDS, 3 * period, state_timeout)
        self._window = max(OVERRUN_STEPS, round(OVERRUN_SECONDS / period))
        self._late: deque[bool] = deque(maxlen=self._window)

    def tick(self, time: float) -> None:
        if time - self._last > self._longest:  # the robot has gone on without us, and waiting states only look fresh
            raise Fault(f"The loop overran: it stalled for {time - self._last:.3g} s.")
        self._late.append(time - self._last > 1.8 * self._period)
        self._last = time
        if self._late[-1] and 2 * (late := sum(self._late)) >= self._window:
            raise Fault(f"The loop overran its period of {self._period:g} s {late} times in {self._window} steps.")


class StillClock:
    """Tells a paused simulation, in which nothing moves, from a clock that died under a moving robot."""

    def __init__(self) -> None:
        self._time, self._since = -1, 0.0
        self._state: bytes | None = None

    def watch(self, time: int, state: Array, steady_time: float) -> None:
        if time != self._time:
            self._time, self._since, self._state = time, steady_time, None
        elif steady_time - self._since > STALL_SECONDS:  # by now, all that was on its way has arrived
            if self._state not in (None, state.tobytes()):
                raise Fault(f"The clock has stood still for {steady_time - self._since:.3g} s, but the states change.")
            self._state = state.tobytes()
