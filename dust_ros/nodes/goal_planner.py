"""The designer's side of ``dust/goal``: it plans for the controller's requests, and tells what became of each."""

import json
import secrets
import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import String

from dust_ros.errors import DustError
from dust_ros.live import goals
from dust_ros.live.goals import GoalMessage
from dust_ros.live.worker import Worker
from dust_ros.nodes.base import LATCHED, ProjectNode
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
        self._wanted: str | None = None  # the key of the request whose answer is still of use
        self._last = GoalMessage("", [], "")
        self._life = secrets.token_hex(4)  # tells the controller of a restart, which loses its request
        self._is_designing = False
        self._seconds: float | None = None
        self._plans = node.create_publisher(String, goals.PLAN_TOPIC, 10)
        self._status = node.create_publisher(String, goals.STATUS_TOPIC, LATCHED)
        node.create_subscription(String, goals.REQUEST_TOPIC, self._receive, 10)
        self._publish_status()

    def note_design(self, is_designing: bool, seconds: float | None = None) -> None:
        """The ``design`` service has begun or ended. ``seconds`` is what it took, without reading and estimating."""
        self._is_designing = is_designing
        self._seconds = seconds or self._seconds
        self._publish_status()

    def _receive(self, message: Any) -> None:
        request, _ = GoalMessage.parse(message.data) or (None, "")
        if request is None:
            return
        if self._wanted and (request.job or request.key == self._wanted):
            self._wanted = None
            self._solver.interrupt()
        self._last = request
        if request.job and self._node.executor:
            self._wanted = request.key
            self._node.executor.create_task(self._plan, request)
        self._publish_status()

    async def _plan(self, request: GoalMessage) -> None:
        answer, policy = await self._node.outcome(self._node.thread.submit(self._solve, request))
        if request.key != self._wanted:
            return
        self._wanted = None
        self._last = answer
        self._publish_status()
        self._plans.publish(String(data=answer.text(policy)))
        if policy:
            self._node.thread.submit(self._draw, policy)

    def _solve(self, request: GoalMessage) -> tuple[GoalMessage, str]:
        """Off the executor's thread. Gives the answer, and the policy if it is certified."""
        if request.key != self._wanted or request.job is None:
            return request, ""
        began = time.monotonic()
        try:
            time_limit = Project.from_dict(request.job["project"]).design.time_limit
            result = self._solver.ask("goal", {**request.job, "data": str(self._node.storage.recordings)}, time_limit)
        except (DustError, LookupError) as error:
            return GoalMessage(request.key, request.goal, "refused", str(error)), ""
        self._seconds = time.monotonic() - began - result["estimate_seconds"]
        return GoalMessage(request.key, request.goal, "certified", result["summary"]), result["policy"]

    def _publish_status(self) -> None:
        last = self._last
        status = {
            "state": "designing" if self._is_designing else "planning" if self._wanted else "idle",
            "goal": last.goal if last.verdict else None,
            "verdict": last.verdict or None,
            "reason": last.reason,
            "design_seconds": self._seconds,
            "life": self._life,
        }
        self._status.publish(String(data=json.dumps(status)))
