"""A commanding node's entry on ``/diagnostics``."""

import time
from collections import Counter
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from dust_ros.arrays import Array
from dust_ros.live.node_state import NodeState, StateMachine
from dust_ros.nodes.base import QUEUE_DEPTH, THROTTLE_SECONDS
from dust_ros.project import Project

DIAGNOSTICS_SECONDS = 1.0
"""The time between two reports, which is the usual one on that topic."""


class Diagnostics:
    """Counts events, and reports their rates with the node's state and the ages of its readings."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", QUEUE_DEPTH)
        self._counting_since = time.monotonic()
        self._counts: Counter[str] = Counter()
        self._saturated = 0
        self._dropped_set_points: object = 0  # at the last report

    def count(self, event: str) -> None:
        """Count a tick, or a message on a topic."""
        self._counts[event] += 1

    def count_saturation(self) -> None:
        """Count a command that is at its limit, and warn of it now and then."""
        self._saturated += 1
        self._node.get_logger().warning("A command is at its limit.", throttle_duration_sec=THROTTLE_SECONDS)

    def publish(self, project: Project, machine: StateMachine, ages: Array, details: Mapping[str, object]) -> None:
        """Publish a report, and begin to count anew.

        Args:
            project: The states and their timeout.
            machine: The node's state.
            ages: The seconds since each state arrived, ``(n,)``.
            details: Further entries.
        """
        now = time.monotonic()
        seconds = now - self._counting_since
        self._counting_since = now
        values = {
            **{f"rate of {event} (Hz)": f"{count / seconds:.1f}" for event, count in self._counts.items()},
            **{f"age of {name} (s)": f"{age:.4f}" for name, age in zip(project.state_names, ages, strict=True)},
            "saturated commands": self._saturated,
            **details,
        }
        level, message = self._summary(machine, details, is_stale=ages.max() > project.state_timeout)
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name(),
            hardware_id=self._node.get_namespace(),
            message=message,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)
        self._counts = Counter(dict.fromkeys(self._counts, 0))  # so that an event that has stopped shows as 0 Hz
        self._saturated = 0
        self._dropped_set_points = details.get("dropped_set_points", 0)

    def _summary(self, machine: StateMachine, details: Mapping[str, object], *, is_stale: bool) -> tuple[bytes, str]:
        """The report's level and message."""
        if machine.state is NodeState.FAULT:
            return DiagnosticStatus.ERROR, machine.reason
        if machine.state is NodeState.PAUSED:
            return DiagnosticStatus.WARN, f"paused; {machine.reason}"
        if is_stale:
            return DiagnosticStatus.WARN, f"{machine.state.value}; a state is stale"
        if self._saturated:
            return DiagnosticStatus.WARN, f"{machine.state.value}; commands saturate"
        if machine.is_active and details.get("dropped_set_points", 0) not in (0, self._dropped_set_points):
            return DiagnosticStatus.WARN, f"{machine.state.value}; set points are dropped"
        if machine.is_active and details.get("clipped"):
            return DiagnosticStatus.WARN, f"{machine.state.value}; set points are clipped"
        return DiagnosticStatus.OK, machine.state.value
