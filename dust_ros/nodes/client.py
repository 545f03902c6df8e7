"""Calls the nodes' services and follows their status, for the demo and the tests."""

import contextlib
import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from std_srvs.srv import Trigger

from dust_ros.errors import DustError
from dust_ros.nodes.base import LATCHED


class Client:
    def __init__(self, node: Any, executor: Any) -> None:
        self.node, self._executor = node, executor
        self.status: dict[str, dict[str, Any]] = {"dust_logger": {}, "dust_controller": {}, "dust_designer": {}}
        self._clients: dict[str, Any] = {}
        for name in self.status:
            node.create_subscription(String, f"{name}/status", partial(self._receive, name), LATCHED)

    def wait(self, condition: Callable[[], object], what: str, seconds: float = 60.0) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                raise DustError(f"Waited {seconds:g} s in vain for {what}.")
            self._executor.spin_once(timeout_sec=0.02)

    def send(self, service: str) -> Any:
        """Call a Trigger service, and give the future of its answer."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(Trigger, service)
        self.wait(self._clients[service].service_is_ready, service)
        return self._clients[service].call_async(Trigger.Request())

    def call(self, service: str) -> Any:
        future = self.send(service)
        self.wait(future.done, f"the answer of {service}", 150)
        return future.result()

    def require(self, service: str) -> str:
        """Call a service that must succeed, and give its message."""
        response = self.call(service)
        if not response.success:
            raise DustError(f"{service} refused: {response.message}")
        return response.message

    def _receive(self, name: str, message: Any) -> None:
        self.status[name] = json.loads(message.data)


@contextlib.contextmanager
def connect(namespace: str) -> Iterator[Client]:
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
