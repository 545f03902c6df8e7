"""Calls the nodes' services and follows their topics, one blocking step at a time."""

import json
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from dust_ros.errors import DustError

_LATCHED = QoSProfile(depth=20, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_SERVICES = (
    "dust_simulator/reset",
    "dust_logger/start",
    "dust_designer/design",
    "dust_controller/start",
    "dust_controller/stop",
)


class Client:
    """The demo's view of the four nodes. ``watch`` is called while it waits, and may raise to end the wait."""

    def __init__(self, watch: Callable[[], None]) -> None:
        self.policy = ""
        """The JSON of the newest policy."""
        self.position: list[float] = []
        self._watch = watch
        self._statuses: dict[str, list[dict[str, Any]]] = {"dust_logger": [], "dust_controller": []}
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self._node = node = rclpy.create_node("dust_demo")
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._services = {name: node.create_client(Trigger, name) for name in _SERVICES}
        node.create_subscription(String, "dust/policy", self._on_policy, _LATCHED)
        node.create_subscription(JointState, "joint_states", self._on_joints, _NEWEST)
        for name in self._statuses:
            node.create_subscription(String, f"{name}/status", partial(self._on_status, name), _LATCHED)

    def _on_policy(self, message: String) -> None:
        self.policy = message.data

    def _on_joints(self, message: JointState) -> None:
        self.position = list(message.position)

    def _on_status(self, node: str, message: String) -> None:
        self._statuses[node].append(json.loads(message.data))

    def wait(self, condition: Callable[[], object], what: str, seconds: float = 60.0) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            self._watch()
            if time.monotonic() > deadline:
                raise DustError(f"Gave up after waiting {seconds:g} s for {what}.")
            self._executor.spin_once(timeout_sec=0.05)

    def wait_for_nodes(self) -> None:
        for name, service in self._services.items():
            self.wait(service.service_is_ready, name)
        self.wait(lambda: self.position and all(self._statuses.values()), "the nodes' first messages")

    def call(self, service: str, patience: float = 0.0) -> str:
        """A service's answer. A refusal is retried for ``patience`` seconds, as nodes may still be meeting."""
        deadline = time.monotonic() + patience
        while True:
            future = self._services[service].call_async(Trigger.Request())
            self.wait(future.done, f"an answer from {service}")
            answer: Any = future.result()
            if answer.success:
                return answer.message
            if time.monotonic() >= deadline:
                raise DustError(f"{service} refused: {answer.message}")
            self.pause(0.2)

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() >= end, "time to pass")

    def work(self, node: str, busy: str, meanwhile: Callable[[], object]) -> None:
        """Start a node, and wait until it has entered the state ``busy`` and left it without a fault."""
        statuses = self._statuses[node]
        statuses.clear()
        self.call(f"{node}/start", patience=10)

        def done() -> bool:
            meanwhile()
            states = [status["state"] for status in statuses]
            if "fault" in states:
                raise DustError(f"{node} stopped with a fault: {statuses[states.index('fault')]}")
            return busy in states and states[-1] != busy

        self.wait(done, f"{node} to finish")

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        rclpy.try_shutdown()
