"""The controller's side of ``dust/goal``: it forecasts the robot, asks the designer for a plan, and times the switch.

Only the controller listens to goals, since only it knows whether it has been started and not stopped since.

A goal passes through these methods in turn: ``_receive_goal``, ``request_plan``, ``_receive_plan`` and ``due``. If the
plan does not fit the robot when it is due, the goal goes back to ``request_plan``.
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
from dust_ros.live.goals import GoalMessage, GoalVerdict
from dust_ros.live.node_status import DESIGNER, status_topic
from dust_ros.live.recent_steps import RecentSteps
from dust_ros.live.storage import RecordingKind
from dust_ros.nodes.base import LATCHED, QUEUE_DEPTH, THROTTLE_SECONDS, ProjectNode, drain, in_words
from dust_ros.policy import Law, Policy, policy_from_json
from dust_ros.policy.track_record import RunJudge
from dust_ros.project import Project

FORECAST_MARGIN = 1.25
"""A moving robot is forecast this many times as far ahead as the designer's last plan took, in case this is slower."""
FIRST_DESIGN_SECONDS = 1.0
"""What a plan is taken to need, until the designer has said. If that is too little, it is made again."""
MOST_FORECAST_STEPS = 2000
"""This bounds the time that a forecast takes in a fast loop."""
MOST_TRIES = 4
"""A plan that comes too late, or finds the robot elsewhere, is made again up to so many times in all."""
RETRY_WIDENING = 2
"""After a plan has found the robot elsewhere, the next gets a start this many times as wide."""
START_SIGMAS = 4.0
"""The robot must be within so many standard deviations of a plan's start, or the certificate says little of it."""
DEADLINE_DESIGNS = 6.0
"""A goal is given up after so many times as long as the last design took, which leaves time for all tries."""
DEADLINE_SPARE_SECONDS = 8.0
"""And so many seconds more, for reading the recordings and fitting the model."""
REPEAT_SECONDS = 3.0
"""The same goal within so many seconds of the last is a publisher's repeat, and not a new wish."""
OLD_SECONDS = 2.0
"""A goal that was sent so long before it arrived is old, as after a gap in the network."""
STEP_FILTER = 0.05
"""The weight of each step in the mean of the real time that a step takes. More follows a simulator sooner."""
PAUSE_PERIODS = 20
"""A step that took so many periods was a pause, and stays out of that mean."""


@dataclass(frozen=True, eq=False)
class GoalRun:
    """All that the controller needs to switch to a goal's certified policy, without waiting for anything.

    Attributes:
        policy: The policy.
        text: Its file.
        judge: Gives the outcome of its run.
        folder: For the recording of that run.
        load: The load ``(m,)`` that it was planned net of.
    """

    policy: Policy
    text: str
    judge: RunJudge
    folder: Path
    load: Array


@dataclass(eq=False)
class _PendingGoal:
    """The newest goal, until the controller has switched to it or given it up.

    Attributes:
        values: The target mean, with NaN for a free state.
        project: The project with that target.
        deadline: When it is given up, on the monotonic clock.
        tries: How many plans have been asked for. The rest describes the last of these tries.
        widening: The factor on the spread of the plan's start.
        key: Names the try in messages.
        asked_at: The step from which the forecast counts.
        steps_ahead: How many steps after that the plan is to begin.
        load: What the law had found of the load then.
        forecast: None until a plan is asked for.
        run: None until the designer has answered.
    """

    values: list[float]
    project: Project
    deadline: float
    tries: int = 0
    widening: float = 1.0
    key: str = ""
    asked_at: int = 0
    steps_ahead: int = 0
    load: Array | None = None
    forecast: "Future[Forecast] | None" = None
    run: "Future[GoalRun] | None" = None


class GoalFollower:
    """Keeps at most one goal, the newest, and only while it is armed.

    Args:
        node: The controller.
        on_pending: Is called between two steps while a goal is pending. It answers by calling :meth:`request_plan`.
    """

    def __init__(self, node: ProjectNode, on_pending: Callable[[], None]) -> None:
        self._node = node
        self._on_pending = on_pending
        self._project: Project | None = None  # None while disarmed
        self._refusal = "The controller is not running. Call dust_controller/start first."
        self._why_paused = ""
        self._recordings: Sequence[str] = ()

        self._pending: _PendingGoal | None = None
        self._followed: list[float | None] | None = None
        self._last_goal_at = -math.inf

        self._steps = 0
        self._step_seconds = 0.0  # in real time, since simulated time has its own pace
        self._last_step_at = 0.0
        self._design_seconds: float | None = None
        self._designer_life: object = None

        self._requests = node.create_publisher(String, goals.REQUEST_TOPIC, QUEUE_DEPTH)
        self._plans = node.create_subscription(String, goals.PLAN_TOPIC, self._receive_plan, QUEUE_DEPTH)
        node.create_subscription(String, status_topic(DESIGNER), self._receive_designer_status, LATCHED)
        # Volatile, so that a latched goal is never delivered. Humble's executor does not tell when one was sent.
        receive = self._receive_dated_goal if hasattr(Subscription, "CallbackType") else self._receive_goal
        self._goals = node.create_subscription(Float64MultiArray, goals.GOAL_TOPIC, receive, QUEUE_DEPTH)

    def arm(self, project: Project, policy: Policy) -> None:
        """Take goals from now on, for the task and from the recordings of the policy that was started."""
        self.disarm("It was sent before dust_controller/start.")
        drain(self._goals, self._receive_goal)
        designed = policy.designed_project()
        self._refusal = "control.follow_goals is not set."
        self._recordings = policy.recordings
        self._step_seconds = project.period
        if not project.control.follow_goals:
            return
        self._project = project
        if designed:
            with contextlib.suppress(InputError):  # the designer's parameters may have changed the file's task
                self._project = project.updated({"task": designed.to_dict()["task"]})

    def disarm(self, reason: str) -> None:
        """Cancel the goal that is pending, and refuse all others for a reason, until armed again."""
        self._project = None
        self._refusal = reason
        self._why_paused = ""
        self._followed = None
        self._end(GoalVerdict.CANCELLED, reason)

    def pause(self, reason: str) -> None:
        """Cancel the goal that is pending, and refuse all others for a reason, until :meth:`resume`."""
        self._why_paused = reason
        self._followed = None
        self._end(GoalVerdict.CANCELLED, reason)

    def resume(self) -> None:
        """Take goals again, but none that was sent during the pause."""
        drain(self._goals, self._receive_goal)
        self._why_paused = ""

    def due(self, project: Project, state: Array) -> GoalRun | None:
        """Before a step's command, tell whether the plan for a goal is to give it.

        Args:
            project: The project under which the controller runs.
            state: The step's readings, ``(n,)``.

        Returns:
            The run to switch to, if its plan is ready and the robot is at its start.
        """
        pending = self._pending
        if pending is None:
            return None
        if time.monotonic() > pending.deadline:
            reason = "No plan was ready in time, and a late one would surprise. Send the goal again."
            self._end(GoalVerdict.REFUSED, reason)
            return None
        drain(self._plans)  # a refusal among these ends the goal
        if not (pending is self._pending and pending.run and pending.run.done() and pending.forecast):
            return None
        if error := pending.run.exception():
            self._end(GoalVerdict.REFUSED, in_words(error))
            return None

        run = pending.run.result()
        step = self._steps - pending.asked_at
        is_on_time = pending.forecast.result().suits_at(step)
        if is_on_time and _is_at_the_start(run.policy, project, state):
            self._followed = goals.listed_goal(pending.values)
            self._end(GoalVerdict.CERTIFIED, "The controller has switched to its plan.")
            return run
        if step >= pending.steps_ahead:
            self._try_again(pending, is_on_time)
        return None

    def after_step(self) -> None:
        """Count a step whose command is out, and ask for a plan if a goal is waiting for one."""
        self._steps += 1
        now = time.monotonic()
        seconds = now - self._last_step_at
        self._last_step_at = now
        if self._project and seconds < PAUSE_PERIODS * self._project.period:
            self._step_seconds += STEP_FILTER * (seconds - self._step_seconds)
        if self._pending:
            self._on_pending()

    def request_plan(self, law: Law, past: RecentSteps) -> None:
        """Between two steps, forecast the robot and send for a plan, unless that has been done.

        Args:
            law: The law that runs.
            past: The steps up to its last.
        """
        pending = self._pending
        if pending is None:
            return
        if pending.forecast is None:
            seconds_ahead = FORECAST_MARGIN * (self._design_seconds or FIRST_DESIGN_SECONDS)
            pending.tries += 1
            pending.key = secrets.token_hex(8)
            pending.asked_at = self._steps
            pending.steps_ahead = min(math.ceil(seconds_ahead / self._step_seconds), MOST_FORECAST_STEPS)
            pending.load = law.load
            pending.forecast = self._node.thread.submit(self._request, pending, pending.key, law.copy(), past.pairs())
        elif pending.forecast.done() and (error := pending.forecast.exception()):
            self._end(GoalVerdict.REFUSED, in_words(error))

    def _request(self, pending: _PendingGoal, key: str, law: Law, past: list[tuple[Array, Array]]) -> Forecast:
        """Make the forecast, and send it to the designer. This runs off the loop's thread."""
        load = law.load  # before the forecast moves the law's integral
        with np.errstate(all="ignore"):  # a forecast that runs away is refused by the law itself
            ahead = forecast(pending.project, law, past, pending.steps_ahead, pending.widening)
        job = {
            "project": goals.net_of_load(pending.project, load).to_dict(),
            "start": goals.start_as_json(ahead.start),
            "recordings": list(self._recordings),
        }
        if pending is self._pending:
            self._tell_designer(GoalMessage(key, goals.listed_goal(pending.values), GoalVerdict.PLANNING, job=job))
        return ahead

    def _try_again(self, pending: _PendingGoal, was_on_time: bool) -> None:
        if pending.tries >= MOST_TRIES:
            trouble = "found the robot away from its start" if was_on_time else "came too late for the moving robot"
            self._end(GoalVerdict.REFUSED, f"Its plan was made {pending.tries} times, and the last {trouble}.")
            return
        if was_on_time:
            pending.widening *= RETRY_WIDENING
        pending.forecast = None
        pending.run = None

    def _receive_dated_goal(self, message: Float64MultiArray, info: Any) -> None:
        age = (info["received_timestamp"] - info["source_timestamp"]) * 1e-9
        if info["source_timestamp"] and age > OLD_SECONDS:
            self._refuse(message.data, f"It was sent {age:.3g} s before it arrived, or the sender's clock is behind.")
        else:
            self._receive_goal(message)

    def _receive_goal(self, message: Float64MultiArray) -> None:
        values = list(message.data)
        if self._project is None or self._why_paused:
            self._refuse(values, self._why_paused or self._refusal)
            return
        is_repeat = self._is_repeat(values)
        self._last_goal_at = time.monotonic()
        if is_repeat:  # planning anew for each copy would never let the robot arrive
            return

        self._end(GoalVerdict.CANCELLED, "A newer goal has come.")
        try:
            project = goals.goal_project(self._project, values)
            if not self._requests.get_subscription_count():
                raise InputError("No dust_designer is running.")
        except DustError as error:
            self._refuse(values, str(error))
            return
        usual_seconds = DEADLINE_SPARE_SECONDS + DEADLINE_DESIGNS * (self._design_seconds or math.inf)
        deadline = time.monotonic() + min(project.design.time_limit, usual_seconds)
        self._pending = _PendingGoal(values, project, deadline)
        self._on_pending()

    def _is_repeat(self, values: list[float]) -> bool:
        newest = goals.listed_goal(self._pending.values) if self._pending else self._followed
        is_same = goals.listed_goal(values) == newest and not np.isinf(values).any()  # infinity is listed like NaN
        return is_same and time.monotonic() - self._last_goal_at < REPEAT_SECONDS

    def _receive_plan(self, message: String) -> None:
        pending = self._pending
        parsed = GoalMessage.parse(message.data)
        if parsed is None or pending is None:
            return
        answer, policy_text = parsed
        if answer.key != pending.key or pending.run:
            return
        if answer.verdict is GoalVerdict.CERTIFIED:
            pending.run = self._node.thread.submit(self._prepare_run, policy_text, pending)
        else:
            self._pending = None
            self._node.get_logger().warning(f"The goal {answer.goal} is refused. {answer.reason}")

    def _prepare_run(self, text: str, pending: _PendingGoal) -> GoalRun:
        """Read and check the designer's policy. This runs off the loop's thread."""
        policy = policy_from_json(text)
        policy.require_fit(pending.project)
        if not policy.certificate.certified:
            raise InputError(f"Its plan is not certified. {' '.join(policy.certificate.reasons)}")
        folder = self._node.storage.new_recording(RecordingKind.RUN)
        return GoalRun(policy, text, RunJudge(policy, pending.project), folder, np.asarray(pending.load))

    def _receive_designer_status(self, message: String) -> None:
        with contextlib.suppress(ValueError, TypeError, LookupError):
            status = json.loads(message.data)
            was_restarted = self._designer_life not in (None, status["life"])
            self._designer_life = status["life"]
            if was_restarted:
                self._end(GoalVerdict.CANCELLED, "The designer was restarted. Send the goal again.")
            seconds = float(status["design_seconds"])
            self._design_seconds = seconds if 0 < seconds < math.inf else None

    def _end(self, verdict: GoalVerdict, reason: str) -> None:
        """Drop the pending goal, if there is one, and tell the designer what became of it."""
        if pending := self._pending:
            self._pending = None
            for job in (pending.forecast, pending.run):
                if job:
                    job.cancel()  # or a burst of goals would queue a forecast for each before that of the last
            self._tell_designer(GoalMessage(pending.key, goals.listed_goal(pending.values), verdict, reason))

    def _refuse(self, values: Sequence[float], reason: str) -> None:
        """Turn down a goal that was never pending."""
        self._node.get_logger().warning(f"A goal is refused. {reason}", throttle_duration_sec=THROTTLE_SECONDS)
        self._tell_designer(GoalMessage("", goals.listed_goal(values), GoalVerdict.REFUSED, reason))

    def _tell_designer(self, message: GoalMessage) -> None:
        self._requests.publish(String(data=message.text()))


def _is_at_the_start(policy: Policy, project: Project, state: Array) -> bool:
    law = Law(policy, project)
    mean, std = law.expected()
    return bool((np.abs(law.unwrap(state) - mean) <= START_SIGMAS * std).all())
