"""``dust_designer``: designs from all recordings on a service call, then stores and publishes the policy."""

import contextlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from dust_ros.errors import DataError, DustError, InputError
from dust_ros.live.guards import require_fresh
from dust_ros.live.worker import Worker
from dust_ros.nodes.base import LATCHED, POLICY_TOPIC, ProjectNode, run
from dust_ros.nodes.signals import Sensors
from dust_ros.project import Project

TARGET_KEYS = ("mean", "std", "tolerance")
MEASURED_SAMPLES = 10


class Designer(ProjectNode):
    def __init__(self) -> None:
        super().__init__("dust_designer")
        for key in TARGET_KEYS:
            about = f"Replaces task.target.{key} of the project file, one value per state; NaN leaves a state free."
            self.declare_parameter(f"target.{key}", None, ParameterDescriptor(description=about, dynamic_typing=True))
        self._worker, self._thread, self._busy = Worker(), ThreadPoolExecutor(1), False
        self._reports: list[subprocess.Popen[bytes]] = []
        self._sensors: tuple[Sensors, Sensors] | None = None
        self._publisher = self.create_publisher(String, POLICY_TOPIC, LATCHED)
        try:
            if text := self.storage.newest_policy():
                self._publisher.publish(String(data=text))
            self._listen(self.read_project())
        except DustError as error:  # the file may be mended before the first call
            self.get_logger().warning(str(error))
        self.create_service(Trigger, "dust_designer/design", self._answer, callback_group=ReentrantCallbackGroup())

    async def _answer(self, _: Any, response: Any) -> Any:
        if self._busy:
            response.success, response.message = False, "The designer is busy with an earlier call."
            return response
        self._busy = True
        try:
            response.success, response.message = True, await self._design()
        except (DustError, OSError) as error:
            response.success, response.message = False, str(error)
        finally:
            self._busy = False
        return response

    async def _design(self) -> str:
        project = self._project()
        if not any(self.storage.recordings.glob("*")):
            raise DataError(f"There are no recordings in {self.storage.recordings}. Call dust_logger/start first.")
        measured = await self._measure(project) if project.task.initial is None else None
        request = {"project": project.to_dict(), "data": str(self.storage.recordings), "measured": measured}
        job = self._thread.submit(self._worker.design, request, project.design.time_limit)
        while not job.done():
            await self._pause(0.01)
        answer = job.result()
        if "error" in answer:
            raise DustError(answer["error"])
        path = self.storage.add_policy(answer["policy"])
        self._publisher.publish(String(data=answer["policy"]))
        self._publisher.wait_for_all_acked(Duration(seconds=0.2))  # so that a start right after finds it
        self._write_report(path)
        return f"{answer['summary']}\nStored as {path}."

    def _project(self) -> Project:
        changes: dict[str, Any] = {}
        for key in TARGET_KEYS:
            value = self.get_parameter(f"target.{key}").value
            if hasattr(value, "__len__") and not isinstance(value, str):
                value = [None if item != item else item for item in value] or None
            if value is not None:
                changes |= {f"task.target.{key}": value} | ({"task.target.covariance": None} if key == "std" else {})
        return self.read_project().updated(changes)

    def _listen(self, project: Project) -> tuple[Sensors, Sensors]:
        """Follow the states, and the commands in force, for a measured start."""
        if self._sensors is None:
            self._sensors, self._signals = (
                (Sensors(self, project.states), Sensors(self, project.inputs)),
                project.signals,
            )
        if [(s.topic, s.field) for s in self._signals] != [(s.topic, s.field) for s in project.signals]:
            raise InputError("The project's signals have changed. Restart dust_designer to measure the start.")
        return self._sensors

    async def _measure(self, project: Project) -> list[Any]:
        """A few samples one period apart, with the last command heard, or else the safe one."""
        states, inputs = self._listen(project)
        samples, commands = [], []
        for _ in range(max(2, min(MEASURED_SAMPLES, int(0.3 / project.period)))):
            await self._pause(min(project.period, 0.15))
            _, state, ages = states.sample()
            require_fresh(project, ages)
            samples.append(state.tolist())
            heard = zip(inputs.sample()[1].tolist(), project.inputs, strict=True)
            commands.append([value if value == value else signal.safe for value, signal in heard])
        return [samples, commands]

    async def _pause(self, seconds: float) -> None:
        """Let the executor serve others for a while."""
        done: Any = Future(executor=self.executor)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        timer = self.create_timer(seconds, lambda: None if done.done() else done.set_result(True), clock=steady)
        await done
        self.destroy_timer(timer)

    def _write_report(self, policy: Path) -> None:
        """In the background, since plots take longer than the design."""
        arguments = [self.project_file, "--policy", policy, "--data", self.storage.recordings]
        command = [
            "nice",
            sys.executable,
            "-m",
            "dust_ros",
            "report",
            *arguments,
            "--out",
            policy.with_suffix(".html"),
        ]
        self._reports = [report for report in self._reports if report.poll() is None]
        with contextlib.suppress(OSError):
            self._reports.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))

    def close(self) -> None:
        self._worker.close()
        for report in self._reports:
            report.kill()
            report.wait()


def main() -> int:
    return run(Designer)


if __name__ == "__main__":
    sys.exit(main())
