"""``dust_simulator``: a robot to try the other nodes on."""

import sys
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from dust_ros.nodes.base import BaseNode, run
from dust_ros.simulation.stage import Stage


class Simulator(BaseNode):
    """Like ros2_control's forward command controller, it obeys the last command for ever."""

    def __init__(self) -> None:
        super().__init__("dust_simulator")
        self._robot = Stage(np.random.default_rng(self.setting("seed", 0, "Seeds the noise.")))
        self._command, self._time = np.zeros(len(Stage.JOINTS)), self.get_clock().now()
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(Float64MultiArray, "commands", self._receive, 10)
        self.create_timer(1 / self.setting("rate", 200.0, "States per second."), self._publish)
        self.serve("reset", self._reset)

    def _advance(self) -> None:
        before, self._time = self._time, self.get_clock().now()
        self._robot.advance(self._command, max((self._time - before).nanoseconds * 1e-9, 0.0))

    def _receive(self, message: Any) -> None:
        if len(message.data) == len(self._command) and np.isfinite(message.data).all():
            self._advance()
            self._command = np.array(message.data)
        else:
            self.get_logger().warning("A command must be two finite numbers.", throttle_duration_sec=5.0)

    def _publish(self) -> None:
        self._advance()
        message = JointState(name=list(Stage.JOINTS), position=self._robot.position.tolist())
        message.header.stamp = self._time.to_msg()
        self._states.publish(message)

    def _reset(self) -> str:
        self._robot.reset()
        return "The stage is back at rest."


def main() -> int:
    return run(Simulator)


if __name__ == "__main__":
    sys.exit(main())
