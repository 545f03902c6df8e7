"""``dust_designer``: designs from all recordings on a service call, then stores and publishes the policy."""

import contextlib
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.duration import Duration
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from dust_ros.errors import DataError, DustError, InputError
from dust_ros.live.guards import Fault, require_fresh
from dust_ros.live.worker import Worker
from dust_ros.nodes.base import DISCOVERY_SECONDS, LATCHED, POLICY_TOPIC, ProjectNode, run
from dust_ros.nodes.goal_planner import GoalPlanner
from dust_ros.nodes.markers import MARKER_TOPIC, plan_markers
from dust_ros.nodes.sensors import Sensors
from dust_ros.nodes.transfer import RecordingClient
from dust_ros.policy import policy_from_json
from dust_ros.policy.track_record_page import update_track_record
from dust_ros.project import Project

TARGET_KEYS = ("mean", "std", "tolerance")
MEASURED_SAMPLES, MEASURED_SECONDS = 10, 0.5
"""The samples of a measured start are spread out, so that they show how far the robot wanders before it starts."""
REPORT_SECONDS = 600.0
RECENT_POLICIES = 10
"""The policy that runs is looked for among so many of the newest."""


class Designer(ProjectNode):
    def __init__(self) -> None:
        super().__init__("dust_designer")
        for key in TARGET_KEYS:
            about = f"Replaces task.target.{key} of the project file, one value per state; NaN leaves a state free."
            self.declare_parameter(f"target.{key}", None, ParameterDescriptor(description=about, dynamic_typing=True))
        self._view = (
            self.setting("markers.frame", "odom", "The frame of the markers."),
            self.setting("markers.x", "", "The state that the markers draw along x. Default: the first."),
            self.setting("markers.y", "", "The state that the markers draw along y. Default: the second."),
        )
        self._solver, self._reporter, self._reports = Worker(), Worker(niceness=19), ThreadPoolExecutor(1)
        self._solver.start()
        self._borrower, self._born = RecordingClient(self), time.monotonic()
        self._sensors: tuple[Sensors, Sensors] | None = None
        self._policies = self.create_publisher(String, POLICY_TOPIC, LATCHED)
        self._markers = self.create_publisher(MarkerArray, MARKER_TOPIC, LATCHED)
        self._goals = GoalPlanner(self, self._solver, self._draw)
        self._shown_record: object = None
        self.create_subscription(String, "dust_controller/status", self._notice_runs, LATCHED)
        try:
            if text := self.storage.newest_policy():
                self._policies.publish(String(data=text))
                self.thread.submit(self._draw, text)
            for policy in self.storage.unreported():
                self._reports.submit(self._report, policy)
            self._listen(self.read_project())
        except DustError as error:  # the file may be mended before the first call
            self.get_logger().warning(str(error))
        self.serve("design", self._design)

    async def _design(self) -> str:
        project = self._project()
        answer: dict[str, Any] = {}
        self._goals.note_design(True)
        try:
            warnings = await self._gather()
            measured = await self._measure(project) if project.task.initial is None else None
            request = {"project": project.to_dict(), "data": str(self.storage.recordings), "measured": measured}
            job = self.thread.submit(self._solver.ask, "design", request, project.design.time_limit)
            answer = await self.outcome(job)
        finally:
            self._goals.note_design(False, answer.get("design_seconds"))
        path = self.storage.add_policy(answer["policy"])
        self._policies.publish(String(data=answer["policy"]))
        self._policies.wait_for_all_acked(Duration(seconds=0.2))  # so that a start right after finds it
        self.thread.submit(self._draw, answer["policy"])
        self._reports.submit(self._report, path)
        return "\n".join([answer["summary"], *(f"Warning: {w}" for w in warnings), f"Stored as {path}."])

    def _project(self) -> Project:
        changes: dict[str, Any] = {}
        for key in TARGET_KEYS:
            value = self.get_parameter(f"target.{key}").value
            if hasattr(value, "__len__") and not isinstance(value, str):
                value = [None if item != item else item for item in value] or None
            if value is not None:
                changes |= {f"task.target.{key}": value} | ({"task.target.covariance": None} if key == "std" else {})
        project = self.read_project()
        try:
            return project.updated(changes)
        except InputError as error:
            raise InputError(f"With the target parameters of {self.get_name()}: {error}") from None

    async def _gather(self) -> list[str]:
        """Fetch the recordings of other machines. A new node may not have discovered those yet."""
        await self.pause(max(self._born + DISCOVERY_SECONDS - time.monotonic(), 1e-3))
        while True:
            late, warnings = time.monotonic() > self._born + 2 * DISCOVERY_SECONDS, await self._borrower.update()
            if self.storage.has_recordings():
                return warnings
            if late:
                none = f"There are no recordings in {self.storage.recordings}. Call dust_logger/start first."
                raise DataError(" ".join([none, *warnings]))
            await self.pause(0.1)

    def _listen(self, project: Project) -> tuple[Sensors, Sensors]:
        """Follow the states, and the commands in force, for a measured start."""
        wiring = [(s.topic, s.type, s.field) for s in project.signals]
        if self._sensors is None:
            self._sensors, self._wiring = (Sensors(self, project.states), Sensors(self, project.inputs)), wiring
        if wiring != self._wiring:
            raise InputError("The project's signals have changed. Restart dust_designer to measure the start.")
        return self._sensors

    async def _measure(self, project: Project) -> list[Any]:
        """A few samples, with the last command heard, or else the one that leaves the robot where it is."""
        (states, inputs), deadline = self._listen(project), time.monotonic() + DISCOVERY_SECONDS
        samples: list[list[float]] = []
        commands = []
        while len(samples) < MEASURED_SAMPLES:
            await self.pause(MEASURED_SECONDS / MEASURED_SAMPLES)
            _, state, ages = states.sample()
            try:
                require_fresh(project, ages, states.lags)
            except Fault:
                if time.monotonic() > deadline:
                    raise
                continue
            samples.append(state.tolist())
            _, heard, heard_ages = inputs.sample()
            for j in project.positions:  # an arm may have been moved since, by an action or by hand
                heard[j] = heard[j] if heard_ages[j] <= project.state_timeout else np.nan
            commands.append(np.where(np.isnan(heard), project.resting_command(state), heard).tolist())
        return [samples, commands]

    def _draw(self, text: str) -> None:
        try:
            self._markers.publish(plan_markers(policy_from_json(text), *self._view))
        except DustError as error:
            self.get_logger().warning(f"There are no markers. {error}")

    def _report(self, policy: Path) -> None:
        """After the service has answered, since plots take longer than the design."""
        try:
            self._reporter.ask("report", {"policy": str(policy)}, REPORT_SECONDS)
        except DustError as error:
            self.get_logger().warning(f"There is no report for {policy.name}. {error}")

    def _notice_runs(self, message: Any) -> None:
        with contextlib.suppress(ValueError, TypeError, LookupError):
            status = json.loads(message.data)
            record = status["track_record"]
            news = str(status["policy"]), str(record["summary"]), bool(record["contradicted"])
            if record["runs"] and news != self._shown_record:
                self._shown_record = news
                self._reports.submit(self._show_record, *news)

    def _show_record(self, policy: str, summary: str, is_contradicted: bool) -> None:
        """Bring the track record up to date on the pages of a policy, without drawing their plots again."""
        try:
            for file in self.storage.policy_files()[-RECENT_POLICIES:]:
                update_track_record(file.with_suffix(".html"), policy, summary, is_contradicted)
        except (DustError, OSError) as error:
            self.get_logger().warning(f"The report does not show the newest runs. {error}")

    def close(self) -> None:
        self._reports.shutdown(wait=False, cancel_futures=True)
        self._solver.close()
        self._reporter.close()
        self._reports.shutdown()
        super().close()


def main() -> int:
    return run(Designer)


if __name__ == "__main__":
    sys.exit(main())
