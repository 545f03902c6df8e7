"""The layouts of ros2_control's messages of state, which rosbags lacks and Humble's bags do not carry."""

_POINT = "trajectory_msgs/JointTrajectoryPoint"
_MULTI_DOF_POINT = "trajectory_msgs/MultiDOFJointTrajectoryPoint"
_HEADER = "std_msgs/Header header"
_OLD_PARTS = ("desired", "actual", "error")
_NEW_PARTS = ("reference", "feedback", "error", "output")
_DOF_PARTS = ("reference", "feedback", "feedback_dot", "error", "error_dot", "time_step", "output")


def _controller_state(parts: tuple[str, ...], *, has_multi_dof: bool = True) -> list[str]:
    joints = [_HEADER, "string[] joint_names", *(f"{_POINT} {part}" for part in parts)]
    multi_dof = ["string[] multi_dof_joint_names", *(f"{_MULTI_DOF_POINT} multi_dof_{part}" for part in parts)]
    return joints + multi_dof if has_multi_dof else joints


CONTROL_PARTS = {
    "control_msgs/msg/InterfaceValue": ["string[] interface_names", "float64[] values"],
    "control_msgs/msg/SingleDOFState": ["string name", *(f"float64 {part}" for part in _DOF_PARTS)],
}
"""The lines of each type that those below contain."""

CONTROL_TYPES = {
    "control_msgs/msg/DynamicJointState": [
        [_HEADER, "string[] joint_names", "control_msgs/InterfaceValue[] interface_values"]
    ],
    "control_msgs/msg/JointTrajectoryControllerState": [
        [*_controller_state(_NEW_PARTS), "float64 speed_scaling_factor"],
        _controller_state(_NEW_PARTS),
        _controller_state((*_NEW_PARTS, "desired", "actual")),
        _controller_state(_OLD_PARTS),
        _controller_state(_OLD_PARTS, has_multi_dof=False),
    ],
    "control_msgs/msg/MultiDOFCommand": [["string[] dof_names", "float64[] values", "float64[] values_dot"]],
    "control_msgs/msg/MultiDOFStateStamped": [[_HEADER, "control_msgs/SingleDOFState[] dof_states"]],
}
"""The lines of each type, in each form that it has had, the newest first."""
