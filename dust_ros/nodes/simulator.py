"""``dust_simulator``: a robot to try the other nodes on."""

import sys
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from dust_ros.nodes.base import BaseNode, run
from dust_ros.simulation.robots import ROBOTS, make_robot


class Simulator(BaseNode):
    """Like ros2_control's forward command controller, it obeys the last command for ever."""

    def __init__(self) -> None:
        super().__init__("dust_simulator")
        plant = self.setting("plant", "stage", f"One of {', '.join(ROBOTS)}.")
        self._robot = make_robot(plant, self.setting("seed", 0, "Seeds the noise."))
        self._waits = self._held = plant != "stage"  # a pole would fall before anything could catch it
        self._command, self._time = np.zeros(self._robot.inputs), self.get_clock().now()
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, "commands", self._receive, 10)
        self._load = np.zeros(self._robot.inputs)
        self.create_subscription(Float64MultiArray, "dust_simulator/load", self._receive_load, 10)
        self.create_timer(1 / self.setting("rate", 200.0, "States per second."), self._publish)
        self.serve("reset", self._reset)

    def _advance(self) -> None:
        before, self._time = self._time, self.get_clock().now()
        if not self._held:
            self._robot.advance(self._command + self._load, max((self._time - before).nanoseconds * 1e-9, 0.0))

    def _receive(self, message: Any) -> None:
        if self._fits(message, "command"):
            self._advance()
            self._command = np.array(message.data)
            self._held = False

    def _receive_load(self, message: Any) -> None:
        """A load is added to every command from now on."""
        if self._fits(message, "load"):
            self._advance()
            self._load = np.array(message.data)

    def _fits(self, message: Any, kind: str) -> bool:
        fits = len(message.data) == self._robot.inputs and bool(np.isfinite(message.data).all())
        if not fits:
            warning = f"A {kind} must be {self._robot.inputs} finite numbers."
            self.get_logger().warning(warning, throttle_duration_sec=5.0)
        return fits

    def _publish(self) -> None:
        self._advance()
        message = JointState(
            name=list(self._robot.joints),
            position=self._robot.position.tolist(),
            velocity=self._robot.velocity.tolist(),
        )
        message.header.stamp = self._time.to_msg()
        self._states.publish(message)

    def _reset(self) -> str:
        self._robot.reset()
        self._held = self._waits
        return "The robot is back at a start."


def main() -> int:
    return run(Simulator)


if __name__ == "__main__":
    sys.exit(main())
