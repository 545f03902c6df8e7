"""The designer's side of ``dust/goal``: it plans for the controller's requests, and tells what became of each."""

import json
import secrets
import time
from collections.abc import Callable

from std_msgs.msg import String

from dust_ros.errors import DustError
from dust_ros.live import goals
from dust_ros.live.goals import DesignerState, GoalMessage, GoalVerdict
from dust_ros.live.node_status import DESIGNER, status_topic
from dust_ros.live.worker import Job, Worker
from dust_ros.nodes.base import LATCHED, QUEUE_DEPTH, ProjectNode
from dust_ros.project import Project


class GoalPlanner:
    """Works on the newest request alone, and owns ``dust_designer/status``.

    Args:
        node: The designer. Its thread runs one job of the solver at a time.
        solver: The solver's process.
        draw: Shows the plan in the text of a policy.
    """

    def __init__(self, node: ProjectNode, solver: Worker, draw: Callable[[str], None]) -> None:
        self._node = node
        self._solver = solver
        self._draw = draw
        self._wanted_key: str | None = None  # of the request whose answer is still of use
        self._last_goal: GoalMessage | None = None
        self._life = secrets.token_hex(4)  # tells the controller of a restart, which loses its request
        self._is_designing = False
        self._design_seconds: float | None = None
        self._plans = node.create_publisher(String, goals.PLAN_TOPIC, QUEUE_DEPTH)
        self._status = node.create_publisher(String, status_topic(DESIGNER), LATCHED)
        node.create_subscription(String, goals.REQUEST_TOPIC, self._receive, QUEUE_DEPTH)
        self._publish_status()

    def design_began(self) -> None:
        """Show that the ``design`` service is at work."""
        self._is_designing = True
        self._publish_status()

    def design_ended(self, seconds: float | None) -> None:
        """Show that it has ended, and what it took without reading and estimating; None if it failed."""
        self._is_designing = False
        self._design_seconds = seconds or self._design_seconds
        self._publish_status()

    def _receive(self, message: String) -> None:
        """Take a request for a plan, or the controller's word on what became of a goal."""
        parsed = GoalMessage.parse(message.data)
        if parsed is None:
            return
        request, _ = parsed
        ends_the_plan_under_way = request.job or request.key == self._wanted_key
        if self._wanted_key and ends_the_plan_under_way:
            self._wanted_key = None
            self._solver.interrupt()
        self._last_goal = request
        if request.job and self._node.executor:
            self._wanted_key = request.key
            self._node.executor.create_task(self._plan, request)
        self._publish_status()

    async def _plan(self, request: GoalMessage) -> None:
        answer, policy = await self._node.result_of(self._node.thread.submit(self._solve, request))
        if request.key != self._wanted_key:
            return
        self._wanted_key = None
        self._last_goal = answer
        self._publish_status()
        self._plans.publish(String(data=answer.text(policy)))
        if policy:
            self._node.thread.submit(self._draw, policy)

    def _solve(self, request: GoalMessage) -> tuple[GoalMessage, str]:
        """Give the answer, and the text of the policy if it is certified. This runs off the executor's thread."""
        if request.key != self._wanted_key or request.job is None:
            return request, ""
        began = time.monotonic()
        try:
            time_limit = Project.from_dict(request.job["project"]).design.time_limit
            arguments = {**request.job, "data": str(self._node.storage.recordings)}
            result = self._solver.ask(Job.GOAL, arguments, time_limit)
        except (DustError, LookupError) as error:
            return GoalMessage(request.key, request.goal, GoalVerdict.REFUSED, str(error)), ""
        self._design_seconds = time.monotonic() - began - result["estimate_seconds"]
        return GoalMessage(request.key, request.goal, GoalVerdict.CERTIFIED, result["summary"]), result["policy"]

    def _state(self) -> DesignerState:
        if self._is_designing:
            return DesignerState.DESIGNING
        return DesignerState.PLANNING if self._wanted_key else DesignerState.IDLE

    def _publish_status(self) -> None:
        last = self._last_goal
        status = {
            "state": self._state(),
            "goal": last.goal if last else None,
            "verdict": last.verdict if last else None,
            "reason": last.reason if last else "",
            "design_seconds": self._design_seconds,
            "life": self._life,
        }
        self._status.publish(String(data=json.dumps(status)))
