"""The controller's side of ``dust/goal``: it forecasts the robot, asks the designer for a plan, and times the switch.

Only the controller listens to goals, since only it knows whether it has been started and not stopped since.
"""

import contextlib
import json
import math
import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.subscription import Subscription
from std_msgs.msg import Float64MultiArray, String

from dust_ros.arrays import Array
from dust_ros.errors import DustError, InputError
from dust_ros.live import goals
from dust_ros.live.forecast import Forecast, forecast
from dust_ros.live.goals import GoalMessage
from dust_ros.nodes.base import LATCHED, ProjectNode, drain, in_words
from dust_ros.policy import Law, Policy, policy_from_json
from dust_ros.policy.track_record import Judge
from dust_ros.project import Project

LEAD = 1.25
"""A moving robot is forecast this many times as far ahead as the designer's last plan took."""
FIRST_SECONDS = 1.0
"""What a plan is taken to need, until the designer has said."""
MOST_LEAD_STEPS = 2000
MOST_TRIES = 4
"""A plan that comes too late, or finds the robot elsewhere, is made again up to so many times in all."""
START_SIGMAS = 4.0
"""The robot must be within so many standard deviations of a plan's start."""
PATIENCE = 6.0
SPARE_SECONDS = 8.0
"""A goal is given up after so many times as long as the last design took, and so many seconds more."""
REPEAT_SECONDS = 3.0
"""The same goal within so many seconds of the last is a publisher's repeat, and not a new wish."""
OLD_SECONDS = 2.0
"""A goal that was sent so long before it arrived is old, as after a gap in the network."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A certified policy for a goal, ready to run.

    Attributes:
        policy: The policy.
        text: Its file.
        judge: Gives the outcome of its run.
        folder: For the recording of that run.
        load: The load that it was planned net of.
    """

    policy: Policy
    text: str
    judge: Judge
    folder: Path
    load: Array


@dataclass(eq=False)
class _Pending:
    """The newest goal, until the controller has switched to it or given it up."""

    values: list[float]
    project: Project
    deadline: float
    tries: int = 0
    doubt: float = 1.0
    key: str = ""
    asked_at: int = 0  # the step from which the forecast counts
    lead: int = 0
    load: Array | None = None
    forecast: "Future[Forecast] | None" = None
    plan: "Future[Plan] | None" = None


class GoalFollower:
    """Keeps at most one goal, the newest, and only while it is armed.

    Args:
        node: The controller.
        wake: Is called between two steps while a goal is pending. It answers by calling :meth:`ask`.
    """

    def __init__(self, node: ProjectNode, wake: Callable[[], None]) -> None:
        self._node = node
        self._wake = wake
        self._pending: _Pending | None = None
        self._followed: list[float | None] | None = None
        self._refusal = "The controller is not running. Call dust_controller/start first."
        self._project: Project | None = None
        self._recordings: Sequence[str] = ()
        self._steps = 0
        self._design_seconds: float | None = None
        self._designer: object = None  # names one life of the designer
        self._heard_at = -math.inf
        self._step_seconds = 0.0
        self._stepped = 0.0
        self._requests = node.create_publisher(String, goals.REQUEST_TOPIC, 10)
        self._plans = node.create_subscription(String, goals.PLAN_TOPIC, self._receive_plan, 10)
        node.create_subscription(String, goals.STATUS_TOPIC, self._receive_status, LATCHED)
        # Volatile, so that a latched goal is never delivered. Humble's executor does not tell when one was sent.
        receive = self._receive_dated if hasattr(Subscription, "CallbackType") else self._receive
        self._goals = node.create_subscription(Float64MultiArray, goals.GOAL_TOPIC, receive, 10)

    def arm(self, project: Project, policy: Policy) -> None:
        """Take goals from now on, for the task and from the recordings of the policy that was started."""
        self.disarm("It was sent before dust_controller/start.")
        drain(self._goals, self._receive)
        designed = policy.designed_project()
        self._refusal = "control.follow_goals is not set."
        self._recordings = policy.recordings
        self._step_seconds = project.period
        if project.control.follow_goals:
            self._project = project
            with contextlib.suppress(InputError):  # the designer's parameters may have changed the file's task
                self._project = project.updated({"task": designed.to_dict()["task"]}) if designed else project

    def disarm(self, reason: str) -> None:
        """Cancel the goal that is pending, and refuse all others for a reason, until armed again."""
        self._project = None
        self._refusal = reason
        self._followed = None
        self._end("cancelled", reason)

    def due(self, project: Project, state: Array) -> Plan | None:
        """Before a step's command: the plan that is to give it, if one is ready and the robot is at its start."""
        if (pending := self._pending) is None:
            return None
        if time.monotonic() > pending.deadline:
            self._end("refused", "No plan was ready in time, and a late one would surprise. Send the goal again.")
            return None
        drain(self._plans)
        if not (pending is self._pending and pending.plan and pending.plan.done() and pending.forecast):
            return None
        if error := pending.plan.exception():
            self._end("refused", in_words(error))
            return None
        plan = pending.plan.result()
        step = self._steps - pending.asked_at
        is_on_time = pending.forecast.result().suits_at(step)
        if is_on_time and _is_at_the_start(plan.policy, project, state):
            self._followed = goals.listed_goal(pending.values)
            self._end("certified", "The controller has switched to its plan.")
            return plan
        if step >= pending.lead:
            self._try_again(pending, is_on_time)
        return None

    def after_step(self) -> None:
        """After a step's command: ask for a plan, if a goal is waiting for one."""
        self._steps += 1
        before, self._stepped = self._stepped, time.monotonic()
        if self._project and self._stepped - before < 20 * self._project.period:  # simulated time has its own pace
            self._step_seconds += 0.05 * (self._stepped - before - self._step_seconds)
        if self._pending:
            self._wake()

    def ask(self, law: Law, past: Sequence[tuple[Array, Array]]) -> None:
        """Between two steps: forecast the robot and send for a plan, unless that has been done."""
        pending = self._pending
        if pending is None:
            return
        if pending.forecast is None:
            pending.tries += 1
            pending.key = secrets.token_hex(8)
            pending.asked_at = self._steps
            pending.lead = min(
                math.ceil(LEAD * (self._design_seconds or FIRST_SECONDS) / self._step_seconds), MOST_LEAD_STEPS
            )
            pending.load = law.load
            pending.forecast = self._node.thread.submit(self._request, pending, pending.key, law.copy(), list(past))
        elif pending.forecast.done() and (error := pending.forecast.exception()):
            self._end("refused", in_words(error))

    def _request(self, pending: _Pending, key: str, law: Law, past: list[tuple[Array, Array]]) -> Forecast:
        """Off the loop's thread."""
        law_load = law.load
        with np.errstate(all="ignore"):  # a forecast that runs away is refused by the law itself
            ahead = forecast(pending.project, law, past, pending.lead, pending.doubt)
        job = {
            "project": goals.net_of_load(pending.project, law_load).to_dict(),
            "start": goals.start_as_json(ahead.start),
            "recordings": list(self._recordings),
        }
        if pending is self._pending:
            self._tell(GoalMessage(key, goals.listed_goal(pending.values), "planning", job=job))
        return ahead

    def _try_again(self, pending: _Pending, was_on_time: bool) -> None:
        if pending.tries >= MOST_TRIES:
            trouble = "found the robot away from its start" if was_on_time else "came too late for the moving robot"
            self._end("refused", f"Its plan was made {pending.tries} times, and the last {trouble}.")
            return
        pending.doubt *= 2 if was_on_time else 1
        pending.forecast = None
        pending.plan = None

    def _receive_dated(self, message: Any, info: Any) -> None:
        age = (info["received_timestamp"] - info["source_timestamp"]) * 1e-9
        if info["source_timestamp"] and age > OLD_SECONDS:
            self._refuse(message.data, f"It was sent {age:.3g} s before it arrived, or the sender's clock is behind.")
        else:
            self._receive(message)

    def _receive(self, message: Any) -> None:
        values = list(message.data)
        if self._project is None:
            self._refuse(values, self._refusal)
            return
        # A publisher may repeat its goal, and planning anew for each copy would never let the robot arrive.
        newest = goals.listed_goal(self._pending.values) if self._pending else self._followed
        before, self._heard_at = self._heard_at, time.monotonic()
        is_copy = goals.listed_goal(values) == newest and not np.isinf(values).any()
        if is_copy and self._heard_at - before < REPEAT_SECONDS:
            return
        self._end("cancelled", "A newer goal has come.")
        try:
            project = goals.goal_project(self._project, values)
            if not self._requests.get_subscription_count():
                raise InputError("No dust_designer is running.")
        except DustError as error:
            self._refuse(values, str(error))
            return
        usual = SPARE_SECONDS + PATIENCE * (self._design_seconds or math.inf)
        self._pending = _Pending(values, project, time.monotonic() + min(project.design.time_limit, usual))
        self._wake()

    def _receive_plan(self, message: Any) -> None:
        pending = self._pending
        answer, text = GoalMessage.parse(message.data) or (None, "")
        if answer is None or pending is None or answer.key != pending.key or pending.plan:
            return
        if answer.verdict == "certified":
            pending.plan = self._node.thread.submit(self._prepare, text, pending)
        else:
            self._pending = None
            self._node.get_logger().warning(f"The goal {answer.goal} is refused. {answer.reason}")

    def _prepare(self, text: str, pending: _Pending) -> Plan:
        """Off the loop's thread."""
        policy = policy_from_json(text)
        policy.require_fit(pending.project)
        if not policy.certificate.certified:
            raise InputError(f"Its plan is not certified. {' '.join(policy.certificate.reasons)}")
        folder = self._node.storage.new_recording("run")
        return Plan(policy, text, Judge(policy, pending.project), folder, np.asarray(pending.load))

    def _receive_status(self, message: Any) -> None:
        with contextlib.suppress(ValueError, TypeError, LookupError):
            status = json.loads(message.data)
            before, self._designer = self._designer, status["life"]
            if before not in (None, self._designer):
                self._end("cancelled", "The designer was restarted. Send the goal again.")
            seconds = float(status["design_seconds"])
            self._design_seconds = seconds if 0 < seconds < math.inf else None

    def _end(self, verdict: str, reason: str) -> None:
        if pending := self._pending:
            self._pending = None
            self._tell(GoalMessage(pending.key, goals.listed_goal(pending.values), verdict, reason))

    def _refuse(self, values: Sequence[float], reason: str) -> None:
        self._node.get_logger().warning(f"A goal is refused. {reason}", throttle_duration_sec=5.0)
        self._tell(GoalMessage("", goals.listed_goal(values), "refused", reason))

    def _tell(self, message: GoalMessage) -> None:
        self._requests.publish(String(data=message.text()))


def _is_at_the_start(policy: Policy, project: Project, state: Array) -> bool:
    law = Law(policy, project)
    mean, std = law.expected()
    return bool((np.abs(law.unwrap(state) - mean) <= START_SIGMAS * std).all())
