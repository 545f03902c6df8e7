"""``dust_designer``: designs from all recordings on a service call, then stores and publishes the policy."""

import contextlib
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.duration import Duration
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from dust_ros.arrays import Array
from dust_ros.errors import DataError, DustError, InputError
from dust_ros.live.guards import Fault, require_fresh
from dust_ros.live.node_status import CONTROLLER, DESIGNER, status_topic
from dust_ros.live.worker import Job, Worker
from dust_ros.nodes.base import DISCOVERY_SECONDS, LATCHED, POLICY_TOPIC, ProjectNode, run
from dust_ros.nodes.goal_planner import GoalPlanner
from dust_ros.nodes.markers import MARKER_TOPIC, plan_markers
from dust_ros.nodes.sensors import Sensors
from dust_ros.nodes.transfer import RecordingClient
from dust_ros.policy import policy_from_json
from dust_ros.policy.track_record_page import update_track_record
from dust_ros.project import Project

TARGET_KEYS = ("mean", "std", "tolerance")
"""The keys of ``task.target`` that the node's parameters may replace."""
MEASURED_SAMPLES = 10
"""A measured start takes its spread from so many samples."""
MEASURED_SECONDS = 0.5
"""They are spread over so long, so that they show how far the robot wanders before it starts."""
FETCH_RETRY_SECONDS = 0.1
"""How often a new designer with no recordings asks for them again, while it discovers the other nodes."""
SHORTEST_PAUSE_SECONDS = 1e-3
"""A pause is a timer, which needs a positive time."""
POLICY_DELIVERY_SECONDS = 0.2
"""The answer waits up to so long for the policy to arrive, so that a start right after it finds that policy."""
REPORT_SECONDS = 600.0
"""A report is given up after so long. It runs at the lowest priority, so it may be slow without being stuck."""
REPORT_NICENESS = 19
"""The lowest priority, since nothing waits for a report."""
RECENT_POLICIES = 10
"""The policy that runs is looked for among so many of the newest, so that not every old page is read."""


class _StartSensors(NamedTuple):
    """The subscriptions for a measured start, and the topic, type and field of each signal that they were made for."""

    states: Sensors
    inputs: Sensors
    wiring: list[tuple[str | None, ...]]


class Designer(ProjectNode):
    """Leaves designs to one process and reports to another, so that it can answer meanwhile and outlive a crash."""

    def __init__(self) -> None:
        super().__init__(DESIGNER)
        for key in TARGET_KEYS:
            about = f"Replaces task.target.{key} of the project file, one value per state; NaN leaves a state free."
            self.declare_parameter(f"target.{key}", None, ParameterDescriptor(description=about, dynamic_typing=True))
        self._marker_frame = self.setting("markers.frame", "odom", "The frame of the markers.")
        self._marker_x = self.setting("markers.x", "", "The state that the markers draw along x. Default: the first.")
        self._marker_y = self.setting("markers.y", "", "The state that the markers draw along y. Default: the second.")

        self._solver = Worker()
        self._solver.start()
        self._report_worker = Worker(REPORT_NICENESS)
        self._report_thread = ThreadPoolExecutor(1)
        self._recording_client = RecordingClient(self)
        self._started_at = time.monotonic()
        self._start_sensors: _StartSensors | None = None
        self._shown_record: tuple[str, str, bool] | None = None

        self._policies = self.create_publisher(String, POLICY_TOPIC, LATCHED)
        self._markers = self.create_publisher(MarkerArray, MARKER_TOPIC, LATCHED)
        self._goals = GoalPlanner(self, self._solver, self._draw)
        self.create_subscription(String, status_topic(CONTROLLER), self._receive_controller_status, LATCHED)
        try:
            self._resume_from_storage()
            self._sensors_for(self.read_project())
        except DustError as error:  # the file may be fixed before the first call
            self.get_logger().warning(str(error))
        self.serve("design", self._design)

    def close(self) -> None:
        """Give up the reports that are waiting, and end both processes."""
        self._report_thread.shutdown(wait=False, cancel_futures=True)
        self._solver.close()
        self._report_worker.close()
        self._report_thread.shutdown()
        super().close()

    def _resume_from_storage(self) -> None:
        """Publish the newest stored policy, and write the reports that are missing."""
        if text := self.storage.newest_policy():
            self._policies.publish(String(data=text))
            self.thread.submit(self._draw, text)
        for policy in self.storage.unreported():
            self._report_thread.submit(self._write_report, policy)

    async def _design(self) -> str:
        """Answer the service. The answer is logged too, since ``ros2 service call`` prints it as one long line."""
        overrides = self._target_parameters()
        notes = [f"Note: the parameter target.{key} overrides the project file. [] clears it." for key in overrides]
        try:
            answer = await self._design_for(self._project_with(overrides))
        except DustError as error:
            refusal = "\n".join([str(error), *notes])
            self.get_logger().warning(refusal)
            raise DustError(refusal) from None
        answer = "\n".join([answer, *notes])
        self.get_logger().info(answer)
        return answer

    async def _design_for(self, project: Project) -> str:
        """Design, store and publish a policy, and give its summary."""
        answer: dict[str, Any] = {}
        self._goals.design_began()
        try:
            warnings = await self._fetch_recordings()
            measured = await self._measure_start(project) if project.task.initial is None else None
            request = {"project": project.to_dict(), "data": str(self.storage.recordings), "measured": measured}
            job = self.thread.submit(self._solver.ask, Job.DESIGN, request, project.design.time_limit)
            answer = await self.result_of(job)
        finally:
            self._goals.design_ended(answer.get("design_seconds"))

        path = self.storage.add_policy(answer["policy"])
        self._policies.publish(String(data=answer["policy"]))
        self._policies.wait_for_all_acked(Duration(seconds=POLICY_DELIVERY_SECONDS))
        self.thread.submit(self._draw, answer["policy"])
        self._report_thread.submit(self._write_report, path)  # not awaited, since plots take longer than the design
        warning_lines = [f"Warning: {warning}" for warning in warnings]
        return "\n".join([answer["summary"], *warning_lines, f"Stored as {path}."])

    def _target_parameters(self) -> dict[str, object]:
        """The keys of ``task.target`` for which this node's parameter is set, and their values."""
        values = {key: _as_setting(self.get_parameter(f"target.{key}").value) for key in TARGET_KEYS}
        return {key: value for key, value in values.items() if value is not None}

    def _project_with(self, target: dict[str, object]) -> Project:
        """The project file as it is now, with some keys of its target replaced."""
        changes = {f"task.target.{key}": value for key, value in target.items()}
        if "std" in target:  # a target has one or the other
            changes["task.target.covariance"] = None
        project = self.read_project()
        try:
            return project.updated(changes)
        except InputError as error:
            raise InputError(f"With the target parameters of {self.get_name()}: {error}") from None

    async def _fetch_recordings(self) -> list[str]:
        """Copy the recordings of other machines, and give any warnings. A new node first waits to discover those."""
        discovered_at = self._started_at + DISCOVERY_SECONDS
        await self.pause(max(discovered_at - time.monotonic(), SHORTEST_PAUSE_SECONDS))
        while True:
            is_last_try = time.monotonic() > discovered_at + DISCOVERY_SECONDS
            warnings = await self._recording_client.update()
            if self.storage.has_recordings():
                return warnings
            if is_last_try:
                problem = f"There are no recordings in {self.storage.recordings}. Call dust_logger/start first."
                raise DataError(" ".join([problem, *warnings]))
            await self.pause(FETCH_RETRY_SECONDS)

    def _sensors_for(self, project: Project) -> _StartSensors:
        """Subscribe to the states and the commands at the first call, and refuse other signals at any later one."""
        wiring: list[tuple[str | None, ...]] = [(signal.topic, signal.type, signal.field) for signal in project.signals]
        if self._start_sensors is None:
            self._start_sensors = _StartSensors(Sensors(self, project.states), Sensors(self, project.inputs), wiring)
        if wiring != self._start_sensors.wiring:
            raise InputError("The project's signals have changed. Restart dust_designer to measure the start.")
        return self._start_sensors

    async def _measure_start(self, project: Project) -> list[list[list[float]]]:
        """A few fresh readings, and the command in force at each."""
        sensors = self._sensors_for(project)
        deadline = time.monotonic() + DISCOVERY_SECONDS
        states: list[list[float]] = []
        commands: list[list[float]] = []
        while len(states) < MEASURED_SAMPLES:
            await self.pause(MEASURED_SECONDS / MEASURED_SAMPLES)
            sample = sensors.states.sample()
            try:
                require_fresh(project, sample.ages, sensors.states.lags)
            except Fault:
                if time.monotonic() > deadline:
                    raise
                continue
            states.append(sample.values.tolist())
            commands.append(_command_in_force(project, sensors.inputs).tolist())
        return [states, commands]

    def _draw(self, text: str) -> None:
        try:
            markers = plan_markers(policy_from_json(text), self._marker_frame, self._marker_x, self._marker_y)
            self._markers.publish(markers)
        except DustError as error:
            self.get_logger().warning(f"There are no markers. {error}")

    def _write_report(self, policy: Path) -> None:
        try:
            self._report_worker.ask(Job.REPORT, {"policy": str(policy)}, REPORT_SECONDS)
        except DustError as error:
            self.get_logger().warning(f"There is no report for {policy.name}. {error}")

    def _receive_controller_status(self, message: String) -> None:
        with contextlib.suppress(ValueError, TypeError, LookupError):  # a status may have no track record
            status = json.loads(message.data)
            record = status["track_record"]
            shown = (str(status["policy"]), str(record["summary"]), bool(record["contradicted"]))
            was_shown = self._shown_record is not None and self._shown_record[0] == shown[0]  # runs can be dismissed
            if (record["runs"] or was_shown) and shown != self._shown_record:
                self._shown_record = shown
                self._report_thread.submit(self._show_record, *shown)

    def _show_record(self, policy: str, summary: str, is_contradicted: bool) -> None:
        """Bring the track record up to date on the pages of a policy, without drawing their plots again."""
        try:
            for file in self.storage.policy_files()[-RECENT_POLICIES:]:
                update_track_record(file.with_suffix(".html"), policy, summary, is_contradicted)
        except (DustError, OSError) as error:
            self.get_logger().warning(f"The report does not show the newest runs. {error}")


def _as_setting(parameter: Any) -> object:
    """A parameter's value as a project file would have it: NaN in an array is null, and an empty array is unset."""
    if not hasattr(parameter, "__len__") or isinstance(parameter, str):
        return parameter
    items = [None if item != item else item for item in parameter]  # only NaN differs from itself, of any type
    return items or None


def _command_in_force(project: Project, inputs: Sensors) -> Array:
    """The last command that was heard, or else the safe one. A position that is not known is NaN."""
    heard = inputs.sample()
    command = np.where(np.isnan(heard.values), project.safe_command, heard.values)
    for index in project.positions:
        if heard.ages[index] > project.state_timeout:  # an arm may have been moved since, by an action or by hand
            command[index] = np.nan
    return command


def main() -> int:
    """Run the node, and give its exit status."""
    return run(Designer)


if __name__ == "__main__":
    sys.exit(main())
