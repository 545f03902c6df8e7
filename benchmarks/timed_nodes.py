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
from dust_ros.nodes.tick_timer import early_seconds

PERIOD = 0.002
TIMES: list[float] = []
"""For each command: when it had been published, and how long after its tick."""


def time_publishing(node: Any, early: float) -> None:
    """Note the times of a node's commands. Its timer fires ``early`` seconds before each tick."""
    (publisher,) = (publisher for publisher in node.publishers if publisher.topic_name.endswith("/commands"))
    timer = next(timer for timer in node.timers if timer.timer_period_ns == round(PERIOD * 1e9))
    publish = publisher.publish

    def timed(message: Any) -> None:
        publish(message)
        TIMES.extend((time.perf_counter(), PERIOD - timer.time_until_next_call() * 1e-9 - early))

    publisher.publish = timed


def ours() -> Any:
    node = controller.Controller()
    time_publishing(node, early_seconds(PERIOD))
    return node


def bare() -> None:
    rclpy.init()
    node = rclpy.create_node("bare")
    state = np.zeros(2)
    gain = -np.eye(2)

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
    if "bare:=True" in sys.argv:
        bare()
    else:
        run(ours)
    np.save(os.environ["DUST_BENCHMARK_TIMES"], np.reshape(TIMES, (-1, 2)))
