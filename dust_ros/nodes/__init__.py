"""The ROS 2 nodes: the only part of the package that imports rclpy."""

import importlib.util

if importlib.util.find_spec("rclpy") is None:
    raise ModuleNotFoundError(
        "This needs ROS 2. Source your installation, or in a virtual environment run: pip install '.[ros]'",
        name="rclpy",
    )
