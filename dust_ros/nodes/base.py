"""What all the nodes share: parameters, services, and a main loop that owns the signals."""

import signal
import sys
from collections.abc import Callable
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from dust_ros.errors import DustError, InputError
from dust_ros.live.storage import Storage
from dust_ros.project import Project, load_project

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
POLICY_TOPIC = "dust/policy"


class BaseNode(Node):
    def setting(self, name: str, default: Any, description: str) -> Any:
        """Declare a parameter that is read once."""
        return self.declare_parameter(name, default, ParameterDescriptor(description=description, read_only=True)).value

    def serve(self, name: str, action: Callable[[], str]) -> None:
        """Offer a Trigger service. The action returns its message, or raises the reason for refusing."""

        def answer(_: Any, response: Any) -> Any:
            try:
                response.success, response.message = True, action()
            except DustError as error:
                response.success, response.message = False, str(error)
            return response

        self.create_service(Trigger, f"{self.get_name()}/{name}", answer)

    def close(self) -> None:
        """Called on every way out, while publishing still works."""


class ProjectNode(BaseNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.project_file = self.setting("project", "", "The project file.")
        self.storage = Storage(self.setting("storage", "~/.ros/dust", "The folder for recordings and policies."))

    def read_project(self) -> Project:
        if not self.project_file:
            raise InputError(f"{self.get_name()} needs a project file: --ros-args -p project:=FILE")
        return load_project(self.project_file)


def drain(subscription: Any) -> None:
    """Deliver the messages that are waiting, without the executor, which would run timers first."""
    for _ in range(100):
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        subscription.callback(taken[0])


def run(make: Callable[[], BaseNode]) -> int:
    """Spin a node until a signal. rclpy's own handlers would end the context before a last command got out."""
    caught: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda number, _: caught.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node, executor = make(), SingleThreadedExecutor()
        try:
            executor.add_node(node)
            while not caught:
                executor.spin_once(timeout_sec=0.02)
        finally:
            node.close()
            executor.shutdown()
            node.destroy_node()
    except DustError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    finally:
        rclpy.try_shutdown()
    return 0
