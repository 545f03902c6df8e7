"""The controller, or with ``bare:=true`` the least node that does its job, noting when each command left."""

import os
import sys
import time
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from dust_ros.nodes import controller
from dust_ros.nodes.base import run
from dust_ros.nodes.control_loop import lead

PERIOD = 0.002
TIMES: list[float] = []
"""For each command: when it had been published, and how long after its tick."""


def time_publishing(node: Any, early: float) -> None:
    (publisher,) = (p for p in node.publishers if p.topic_name.endswith("/commands"))
    timer = next(t for t in node.timers if t.timer_period_ns == round(PERIOD * 1e9))
    publish = publisher.publish

    def timed(message: Any) -> None:
        publish(message)
        TIMES.extend((time.perf_counter(), PERIOD - timer.time_until_next_call() * 1e-9 - early))

    publisher.publish = timed


def ours() -> Any:
    node = controller.Controller()
    time_publishing(node, lead(PERIOD))
    return node


def bare() -> None:
    rclpy.init()
    node, state, gain = rclpy.create_node("bare"), np.zeros(2), -np.eye(2)

    def receive(message: Any) -> None:
        state[:] = message.position

    node.create_subscription(JointState, "joint_states", receive, qos_profile_sensor_data)
    publisher = node.create_publisher(Float64MultiArray, "commands", 10)
    node.create_timer(PERIOD, lambda: publisher.publish(Float64MultiArray(data=(gain @ state).tolist())))
    time_publishing(node, 0.0)
    try:
        rclpy.spin(node)
    except (ExternalShutdownException, RuntimeError):  # SIGTERM ends the context, perhaps within a callback
        return


if __name__ == "__main__":
    bare() if "bare:=True" in sys.argv else run(ours)
    np.save(os.environ["DUST_BENCHMARK_TIMES"], np.reshape(TIMES, (-1, 2)))
