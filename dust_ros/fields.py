"""Paths to numbers inside ROS messages."""

import re

from dust_ros.errors import InputError


def parse_field(path: str) -> tuple[str, ...]:
    """Split a path such as ``pose.position.x`` or ``position[elbow]`` into its steps."""
    if not re.fullmatch(r"\w+(\[[^\]]+\])?(\.\w+(\[[^\]]+\])?)*", path):
        raise InputError(f"'{path}' is not a field path such as pose.position.x or position[elbow].")
    return tuple(re.findall(r"\[[^\]]+\]|\w+", path))
