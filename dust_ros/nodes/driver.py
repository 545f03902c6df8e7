"""What the logger and the controller share: one loop that samples, guards, commands and records."""

import json
import threading
import time
import traceback
from collections import deque
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.serialization import serialize_message
from std_msgs.msg import String

from dust_ros.arrays import Array
from dust_ros.errors import DustError, InputError
from dust_ros.live.guards import Fault, Pace, require_fresh, require_safe_command, require_within_limits
from dust_ros.nodes.base import LATCHED, ProjectNode
from dust_ros.nodes.claim import HEARTBEAT, Claim
from dust_ros.nodes.signals import Commands, Sensors
from dust_ros.project import Project
from dust_ros.project.design import MAX_LAGS
from dust_ros.recordings.writer import BagWriter

DISCOVERY_SECONDS = 2.0
"""How long ``start`` waits for the robot's topics, which may just have been discovered."""


class Driver(ProjectNode):
    """A subclass gives :meth:`begin` and :meth:`command`. Whatever goes wrong, the safe command follows."""

    def __init__(self, name: str, peer: str) -> None:
        super().__init__(name)
        self.project = self.read_project()
        require_safe_command(self.project)
        self.state, self.reason, self.tick_time = "idle", "", 0
        self.details: dict[str, Any] = {}
        self.past: deque[tuple[Array, Array]] = deque(maxlen=MAX_LAGS)  # states and commands, oldest first
        self._bag: BagWriter | None = None
        self._newest: dict[str, tuple[Any, int]] = {}
        self._pace, self._time, self._ticks = Pace(self.project.period), 0, 0
        self.sensors = Sensors(self, self.project.states, self.record)
        self._commands = Commands(self, self.project.inputs, self.record)
        self._claim = Claim(self, peer, self._commands.topics)
        self._status = self.create_publisher(String, f"{name}/status", LATCHED)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._timer = self.create_timer(self.project.period, self._tick)
        # A jump back stalls the timer above until time catches up, so a steady clock keeps watch too.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(min(max(self.project.period, 0.02), HEARTBEAT), self._watch_clock, clock=steady)
        self.create_timer(HEARTBEAT, lambda: self._publish_status() if self.active else None, clock=steady)
        self.create_timer(1.0, self._publish_diagnostics, clock=steady)
        self._publish_status()

    def offer_services(self) -> None:
        self.serve("start", self._start)
        self.serve("stop", self._stop)

    def begin(self, project: Project) -> str:
        """Get ready to run, or raise the reason not to. Returns the service's message."""
        raise NotImplementedError

    def command(self, state: Array) -> Array | None:
        """The command for this tick, or None when the run is over."""
        raise NotImplementedError

    @property
    def active(self) -> bool:
        return self.state not in ("idle", "fault")

    def enter(self, state: str, reason: str = "") -> None:
        self.state, self.reason = state, reason
        self._publish_status()

    def ready_state(self, project: Project) -> Array:
        """The present state, once it is fresh and within its limits."""
        deadline = time.monotonic() + (0 if self.active else DISCOVERY_SECONDS)
        while True:
            _, state, ages = self.sensors.sample()
            late = time.monotonic() >= deadline
            try:
                require_fresh(project, ages)
                if late or self._commands.heard or project.excitation.kind == "passive":
                    break
            except Fault:
                if late:
                    raise
            time.sleep(0.005)
        require_within_limits(project, state)
        return state

    def open_bag(self, kind: str, *, drives: bool = True) -> None:
        """Claim the robot, and start a recording with the messages that the next tick may still use."""
        if drives:
            self._claim.take()
        try:
            bag = BagWriter(self.storage.new_recording(kind))
        except DustError:
            if not self.active:
                self._claim.release()
            raise
        self.close_bag(wait=False)
        self._bag, self.details = bag, {"recording": str(bag.folder)}
        for topic in {str(state.topic) for state in self.project.states} & set(self._newest):
            self.record(topic, *self._newest[topic])

    def close_bag(self, *, wait: bool) -> None:
        def close(bag: BagWriter) -> None:
            try:
                bag.close()
            except DustError as error:
                self.get_logger().error(str(error))

        bag, self._bag = self._bag, None
        if bag and wait:
            close(bag)
        elif bag:  # closing waits for the disk, which a running loop cannot
            threading.Thread(target=close, args=(bag,)).start()

    def record(self, topic: str, message: Any, time_ns: int) -> None:
        self._newest[topic] = message, time_ns
        if self._bag:
            kind = f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"
            try:
                self._bag.write(self.resolve_topic_name(topic), kind, serialize_message(message), time_ns)
            except DustError as error:
                self._bag = None
                self._halt("fault", str(error))

    def close(self) -> None:
        drove = self._claim.held
        if self.active:
            self._halt("idle", "The node was shut down.")
        if drove:
            self._commands.flush()

    def _start(self) -> str:
        project = self.read_project()
        require_safe_command(project)
        if _wiring(project) != _wiring(self.project):
            raise InputError(f"The project's signals or period have changed. Restart {self.get_name()}.")
        message = self.begin(project)
        self.project, self._pace = project, Pace(project.period)
        return message

    def _stop(self) -> str:
        if not self.active:
            return f"Nothing was running; the state is {self.state}."
        self._halt("idle")
        return "Stopped."

    def _halt(self, state: str, reason: str = "") -> None:
        """Send the safe command before anything else, then go quiet."""
        self.state = state
        if self._claim.held:
            self._claim.release()
            self._commands.send(self.project.safe_command, self.get_clock().now().nanoseconds)
        self.close_bag(wait=True)
        if state == "fault":
            self.get_logger().error(reason)
        self.enter(state, reason)

    def _tick(self) -> None:
        self._ticks += 1
        try:
            self._watch_clock()
            now, state, ages = self.sensors.sample()
            self.tick_time = now
            if not self.active:
                if ages.max() <= 3 * self.project.period:
                    self.past.append((state, np.full(len(self.project.inputs), np.nan)))
                else:
                    self.past.clear()
                return
            require_fresh(self.project, ages)
            if self._claim.held:
                require_within_limits(self.project, state)
                self._claim.require_alone()
                self._pace.tick(now * 1e-9)
            command = self.command(state)
            if command is None:
                self._halt("idle")
            elif self._claim.held:
                if not np.isfinite(command).all():
                    raise Fault("The command is not finite.")
                self.past.append((state, command))
                self._commands.send(np.clip(command, *self.project.input_limits), now)
        except DustError as error:
            self._halt("fault", str(error))
        except Exception as error:
            self._halt("fault", f"Unexpected {type(error).__name__}: {error}")
            traceback.print_exc()

    def _watch_clock(self) -> None:
        before, self._time = self._time, self.get_clock().now().nanoseconds
        if self._time < before:
            self._newest.clear()
            self._timer.reset()
            if self.active:
                self._halt("fault", f"The clock jumped back by {(before - self._time) * 1e-9:.3g} s.")

    def _publish_status(self) -> None:
        status = {
            "state": self.state,
            "reason": self.reason,
            "driving": self._claim.held,
            "place": self._claim.place,
        }
        self._status.publish(String(data=json.dumps(status | self.details)))

    def _publish_diagnostics(self) -> None:
        ages = dict(zip(self.project.state_names, self.sensors.sample()[2], strict=True))
        values = {
            "rate (Hz)": self._ticks,
            **{f"age of {k} (s)": f"{v:.4f}" for k, v in ages.items()},
            **self.details,
        }
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if self.state == "fault" else DiagnosticStatus.OK,
            name=self.get_fully_qualified_name(),
            message=self.reason or self.state,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
        self._ticks = 0


def _wiring(project: Project) -> list[object]:
    return [project.period, *((s.name, s.topic, s.type, s.field) for s in project.signals)]
