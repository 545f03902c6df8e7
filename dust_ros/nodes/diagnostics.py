"""A driving node's entry on ``/diagnostics``."""

import time
from collections import Counter
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self._node, self._since = node, time.monotonic()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.counts: Counter[str] = Counter()
        """Events since the last report, which gives each as a rate."""
        self.saturated = 0

    def publish(self, state: str, reason: str, ages: dict[str, float], stale: bool, details: dict[str, Any]) -> None:
        before, self._since = self._since, time.monotonic()
        values = {
            **{f"rate of {name} (Hz)": f"{count / (self._since - before):.1f}" for name, count in self.counts.items()},
            **{f"age of {name} (s)": f"{age:.4f}" for name, age in ages.items()},
            "saturated commands": self.saturated,
            **details,
        }
        level, message = DiagnosticStatus.OK, state
        if state == "fault":
            level, message = DiagnosticStatus.ERROR, reason
        elif stale or self.saturated:
            level, message = DiagnosticStatus.WARN, f"{state}; {'a state is stale' if stale else 'commands saturate'}"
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
        self.counts, self.saturated = Counter(dict.fromkeys(self.counts, 0)), 0
