"""Calls the nodes' services and follows their status, for the demo and the tests."""

import contextlib
import json
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import rclpy
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from dust_ros.errors import DustError
from dust_ros.live.node_status import CONTROLLER, DESIGNER, LOGGER, status_topic
from dust_ros.nodes.base import LATCHED, SPIN_SECONDS

WAIT_SECONDS = 60.0
"""How long a wait lasts unless told otherwise. It is generous, since only a failure takes all of it."""
ANSWER_SECONDS = 150.0
"""How long a service may take to answer. A design on a busy computer is the slowest."""


class Client:
    """A node that works only while one of these methods waits. :func:`connect` makes one.

    Attributes:
        node: The ROS node, for further publishers and subscriptions.
        status: The last status of each of our nodes, by its name; empty until one has come.
    """

    def __init__(self, node: Node, executor: Executor) -> None:
        self.node = node
        self._executor = executor
        self.status: dict[str, dict[str, Any]] = {LOGGER: {}, CONTROLLER: {}, DESIGNER: {}}
        self._clients: dict[str, Any] = {}
        for name in self.status:
            node.create_subscription(String, status_topic(name), partial(self._receive, name), LATCHED)

    def publisher(self, message_type: type, topic: str) -> Publisher:
        """A publisher that keeps only its last message."""
        return self.node.create_publisher(message_type, topic, 1)

    def wait(self, condition: Callable[[], object], what: str, seconds: float = WAIT_SECONDS) -> None:
        """Handle messages and timers until a condition holds.

        Args:
            condition: Is called again after each of them.
            what: What is waited for, in words.
            seconds: How long to wait.

        Raises:
            DustError: If the time runs out.
        """
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                raise DustError(f"Waited {seconds:g} s in vain for {what}.")
            self._executor.spin_once(timeout_sec=SPIN_SECONDS)

    def idle(self, seconds: float) -> None:
        """Handle messages and timers for a while."""
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end, "time to pass", math.inf)

    def send(self, service: str) -> Future:
        """Call a Trigger service, and give the future of its answer."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(Trigger, service)
        self.wait(self._clients[service].service_is_ready, service)
        return self._clients[service].call_async(Trigger.Request())

    def call(self, service: str) -> Trigger.Response:
        """Call a Trigger service, and wait for its answer."""
        future = self.send(service)
        self.wait(future.done, f"the answer of {service}", ANSWER_SECONDS)
        return cast(Trigger.Response, future.result())

    def require(self, service: str) -> str:
        """Call a service that must succeed, and give its message."""
        response = self.call(service)
        if not response.success:
            raise DustError(f"{service} refused: {response.message}")
        return response.message

    def _receive(self, name: str, message: String) -> None:
        self.status[name] = json.loads(message.data)


@contextlib.contextmanager
def connect(namespace: str) -> Iterator[Client]:
    """Give a client in a namespace until the block ends. It has a ROS context of its own, and leaves signals alone."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("dust_client", namespace=namespace, context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    try:
        yield Client(node, executor)
    finally:
        executor.shutdown()
        node.destroy_node()
        context.try_shutdown()
