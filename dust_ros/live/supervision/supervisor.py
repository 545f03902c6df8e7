"""Runs the guards on one run of a law."""

import dataclasses
import math
from collections import deque

import numpy as np

from dust_ros.arrays import Array
from dust_ros.live.guards import CHECK_THE_ROBOT, StrayFault, UnresponsiveFault, describe_stray
from dust_ros.live.safe import Arrival
from dust_ros.live.supervision.buzz import Buzz, least_buzz
from dust_ros.live.supervision.response import PushLimits, Response, has_stopped
from dust_ros.live.supervision.tube import SWING_SHARE, StrayCount, Swing, longest_half_swing
from dust_ros.live.supervision.yardsticks import Yardsticks
from dust_ros.policy import Law, Policy
from dust_ros.policy.law import Deviation
from dust_ros.project import Project

REMEMBERED_STEPS = 200
"""When a robot has left the plan, this many steps show how. A slow plan takes long to leave a standing robot."""
DESIGN_AGAIN = "The robot has more delay or gain than its recording showed. Record and design again."


class Supervisor:
    """Each step is a call of :meth:`before_command`, the law's own step, and a call of :meth:`after_command`.

    Args:
        project: The signals and the ``control`` section.
        policy: The policy that runs.
        earlier: The one before a pause or a goal. The law keeps its load then, so what was unanswered stays so.

    Attributes:
        yardsticks: What each state is judged against.
        distance: The largest distance of a state from the plan at the last step, in standard deviations.
        is_far: Whether a state was too far from the plan then.
        arrival: Whether all states were as near to it as the task asks.
    """

    def __init__(self, project: Project, policy: Policy, earlier: "Supervisor | None" = None) -> None:
        self.yardsticks = Yardsticks.of(project, policy)
        self.distance = 0.0
        self.is_far = False
        self.arrival = Arrival.UNKNOWN
        self._project = project
        self._max_deviation = project.control.max_deviation
        self._on_target = self.yardsticks.on_target.tolist()
        self._deviations: deque[Deviation] = deque(maxlen=REMEMBERED_STEPS)

        self._stray_count = StrayCount()
        watched = [index for index, size in enumerate(self._on_target) if size]
        self._swings = {index: Swing(longest_half_swing(policy)) for index in watched}
        self._buzzes = [Buzz(size * size) for size in least_buzz(project, policy, self.yardsticks.noise).tolist()]
        self._push_limits = PushLimits.of(project, policy)
        self._responses: dict[int, Response] = {}  # by state, from the horizon on
        self._earlier_responses: dict[int, Response] = {}
        if earlier:
            self._earlier_responses = earlier._responses or earlier._earlier_responses

    def before_command(self, law: Law, state: Array) -> None:
        """Judge the readings ``(n,)`` that the law is about to be given.

        Raises:
            StrayFault: If the robot has left the plan.
            UnresponsiveFault: If it has done so by stopping.
        """
        deviation = law.deviation(state)
        self._deviations.append(deviation)
        distances = deviation.distance.tolist()
        self.distance = max(distances)
        self.is_far = self.distance > self._max_deviation and bool(self._far_states(deviation))
        if self._stray_count.has_strayed(self.is_far):
            raise self._stray_fault(deviation)

    def after_command(self, law: Law, command: Array) -> None:
        """Run the guards that can wait until the step's command ``(m,)`` is out.

        Raises:
            StrayFault: If the loop swings or buzzes.
            UnresponsiveFault: If the robot does not answer integral action.
        """
        deviation = self._deviations[-1]
        errors = deviation.error.tolist()
        if any(abs(errors[index]) > self._on_target[index] for index in self._swings):
            self.arrival = Arrival.UNKNOWN
        elif law.steps >= law.policy.horizon and not self._push_limits:
            self.arrival = Arrival.SETTLED
        else:
            self.arrival = Arrival.ON_TARGET
        self._watch_swings(deviation, errors)
        self._watch_buzz(law, command)
        if self._push_limits and law.correction is not None:
            self._watch_responses(law, self._push_limits, deviation)

    def _far_states(self, deviation: Deviation) -> list[int]:
        is_far = (deviation.distance > self._max_deviation) & (np.abs(deviation.error) > self._on_target)
        return np.flatnonzero(is_far).tolist()

    def _stray_fault(self, deviation: Deviation) -> Exception:
        readings = np.array([past.state for past in self._deviations])
        expected = readings - [past.error for past in self._deviations]
        far_states = sorted(self._far_states(deviation), key=lambda index: -deviation.distance[index])
        for index in far_states:
            if has_stopped(readings[:, index], expected[:, index], self.yardsticks.band[index]):
                where = describe_stray(self._project, deviation, index)
                return UnresponsiveFault(
                    f"The robot is not responding, and has left the planned distribution: {where}. {CHECK_THE_ROBOT}"
                )
        where = describe_stray(self._project, deviation, far_states[0])
        return StrayFault(f"The robot has left the planned distribution: {where}.")

    def _watch_swings(self, deviation: Deviation, errors: list[float]) -> None:
        amplitudes = (deviation.allowed_unloaded + SWING_SHARE * self._max_deviation * deviation.std).tolist()
        for index, swing in self._swings.items():
            if swing.is_sustained(errors[index], max(amplitudes[index], self._on_target[index])):
                signal = self._project.states[index]
                raise StrayFault(
                    f"The loop swings: {signal.name} keeps going to and fro by {signal.amount(swing.size, 2)} or "
                    f"more, and has left the planned distribution. {DESIGN_AGAIN}"
                )

    def _watch_buzz(self, law: Law, command: Array) -> None:
        feedforward = command - law.correction if law.is_tracking else 0 * command
        steps = zip(self._project.inputs, self._buzzes, command.tolist(), feedforward.tolist(), strict=True)
        for signal, buzz, now, from_set_points in steps:
            if buzz.is_sustained(now, from_set_points):
                size = signal.amount(math.sqrt(buzz.power), 2)
                raise StrayFault(f"The loop buzzes: {signal.name} reverses by {size} at every step. {DESIGN_AGAIN}")

    def _watch_responses(self, law: Law, limits: PushLimits, deviation: Deviation) -> None:
        readings = deviation.state.tolist()
        errors = deviation.error.tolist()
        pushes = (limits.shares @ law.correction).tolist()
        if not self._responses:
            self._begin_responses(law, limits, readings, pushes)
        for (index, response), push, most in zip(self._responses.items(), pushes, limits.most.tolist(), strict=True):
            signal = self._project.states[index]
            is_overdue = response.overdue_steps(readings[index], errors[index], push) >= limits.steps
            # A holding law knows no limit to the load. But a robot of which any state still moves is fighting one.
            if is_overdue and (law.is_tracking or all(each.steps >= limits.steps for each in self._responses.values())):
                raise UnresponsiveFault(
                    f"The robot is not responding: {signal.name} has stood at {signal.amount(response.level, 3)} for "
                    f"{response.steps * self._project.period:.3g} s, under a command that should have moved it. "
                    f"{CHECK_THE_ROBOT}"
                )
            if abs(response.push) > most:
                raise UnresponsiveFault(
                    f"The robot is not responding: {signal.name} is held back, far more than any load would explain. "
                    f"{CHECK_THE_ROBOT}"
                )

    def _begin_responses(self, law: Law, limits: PushLimits, readings: list[float], pushes: list[float]) -> None:
        """A holding law takes over the plan's integral, which has brought the robot here, and counts as answered."""
        for row, index in enumerate(limits.states.tolist()):
            response = Response(
                band=float(self.yardsticks.band[index]),
                tolerance=float(self.yardsticks.tolerance[index]),
                usual_limit=float(limits.usual[row]),
                suspect_limit=float(limits.suspect[row]),
                level=readings[index],
                push=pushes[row],
                answered=0.0 if law.is_tracking else pushes[row],
            )
            if law.is_tracking and (earlier := self._earlier_responses.get(index)):
                response = dataclasses.replace(
                    earlier, usual_limit=response.usual_limit, suspect_limit=response.suspect_limit
                )
            self._responses[index] = response
