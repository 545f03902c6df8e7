"""``dust_simulator``: a simulated robot that speaks ``JointState`` and ``Float64MultiArray``."""

import signal
import sys
import threading
import time

import numpy as np
import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from dust_ros.errors import DustError
from dust_ros.simulation.robots import ROBOTS, make_robot

PUBLISH_PERIOD = 0.005


class Simulator(Node):
    """Runs in real time, and keeps the last command in force, as ``forward_command_controller`` does.

    At first and after a reset, the robot is held at its start until a command other than zero arrives.
    """

    def __init__(self) -> None:
        super().__init__("dust_simulator")
        plant = self.declare_parameter(
            "plant", "boat", ParameterDescriptor(description=f"One of {', '.join(ROBOTS)}.", read_only=True)
        )
        seed = self.declare_parameter(
            "seed", 0, ParameterDescriptor(description="Seeds the starts and the noise.", read_only=True)
        )
        self._robot = make_robot(str(plant.value), int(seed.value or 0))
        self._command = np.zeros(self._robot.inputs)
        self._time: float | None = None  # up to which the robot is simulated; None while it is held
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, "commands", self._obey, qos_profile_sensor_data)
        self.create_service(Trigger, "dust_simulator/reset", self._reset)
        self.create_timer(PUBLISH_PERIOD, self._publish)

    def _catch_up(self) -> None:
        if self._time is not None:
            before, self._time = self._time, time.monotonic()
            self._robot.advance(self._command, self._time - before)

    def _obey(self, message: Float64MultiArray) -> None:
        command = np.array(message.data, dtype=float)
        if len(command) != self._robot.inputs or not np.isfinite(command).all():
            self.get_logger().warning(
                f"Ignored a command that is not {self._robot.inputs} finite number(s).",
                throttle_duration_sec=5,
            )
            return
        self._catch_up()
        self._command = command
        if self._time is None and command.any():
            self._time = time.monotonic()

    def _publish(self) -> None:
        self._catch_up()
        robot = self._robot
        message = JointState(
            name=list(robot.joints), position=robot.position.tolist(), velocity=robot.velocity.tolist()
        )
        message.header.stamp = self.get_clock().now().to_msg()
        self._states.publish(message)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._robot.reset()
        self._time = None
        self._publish()
        response.success, response.message = True, "The robot is held at a new start."
        return response


def main() -> int:
    ending = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: ending.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        executor = SingleThreadedExecutor()
        executor.add_node(node := Simulator())
        while not ending.is_set():
            executor.spin_once(timeout_sec=0.1)
        node.destroy_node()
    except (DustError, ParameterException) as error:
        print(f"error: {error}", file=sys.stderr)
        return DustError.exit_status
    finally:
        rclpy.try_shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
