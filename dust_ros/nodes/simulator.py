"""``dust_simulator``: a robot to try the other nodes on."""

import sys

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from dust_ros.nodes.base import QUEUE_DEPTH, THROTTLE_SECONDS, BaseNode, run
from dust_ros.simulation.robots import ROBOTS, make_robot


class Simulator(BaseNode):
    """Like ros2_control's forward command controller, it obeys the last command for ever."""

    def __init__(self) -> None:
        super().__init__("dust_simulator")
        plant = self.setting("plant", "stage", f"One of {', '.join(ROBOTS)}.")
        self._robot = make_robot(plant, self.setting("seed", 0, "Seeds the noise."))
        self._waits_for_a_command = plant != "stage"  # a pole would fall before anything could catch it
        self._is_waiting = self._waits_for_a_command
        self._command = np.zeros(self._robot.inputs)
        self._load = np.zeros(self._robot.inputs)
        self._time = self.get_clock().now()
        self._states = self.create_publisher(JointState, "joint_states", QUEUE_DEPTH)
        self.create_subscription(Float64MultiArray, "commands", self._receive_command, QUEUE_DEPTH)
        self.create_subscription(Float64MultiArray, "dust_simulator/load", self._receive_load, QUEUE_DEPTH)
        self.create_timer(1 / self.setting("rate", 200.0, "States per second."), self._publish)
        self.serve("reset", self._reset)

    def _advance(self) -> None:
        """Move the robot up to the present, under the command and the load that it has had so far."""
        now = self.get_clock().now()
        seconds = max((now - self._time).nanoseconds * 1e-9, 0.0)
        self._time = now
        if not self._is_waiting:
            self._robot.advance(self._command + self._load, seconds)

    def _receive_command(self, message: Float64MultiArray) -> None:
        if self._fits(message, "command"):
            self._advance()
            self._command = np.array(message.data)
            self._is_waiting = False

    def _receive_load(self, message: Float64MultiArray) -> None:
        """Add a load to every command from now on."""
        if self._fits(message, "load"):
            self._advance()
            self._load = np.array(message.data)

    def _fits(self, message: Float64MultiArray, kind: str) -> bool:
        """Whether a message has a finite number for each input. If not, a warning says so."""
        fits = len(message.data) == self._robot.inputs and bool(np.isfinite(message.data).all())
        if not fits:
            warning = f"A {kind} must be {self._robot.inputs} finite numbers."
            self.get_logger().warning(warning, throttle_duration_sec=THROTTLE_SECONDS)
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
        self._is_waiting = self._waits_for_a_command
        return "The robot is back at a start."


def main() -> int:
    """Run the node, and give its exit status."""
    return run(Simulator)


if __name__ == "__main__":
    sys.exit(main())
