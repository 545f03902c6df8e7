"""Paths to numbers inside ROS messages, as rclpy or rosbags makes them."""

import math
import numbers
import operator
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from dust_ros.errors import InputError

EULER = ("roll", "pitch", "yaw")
NAME_LISTS = ("name", "joint_names")
"""The fields that name the entries of the arrays beside and below them."""
_STEP = r"[A-Za-z]\w*(\[[^\[\]]+\])?"


@lru_cache(maxsize=1024)
def parse_field(path: str) -> tuple[tuple[str, int | str | None], ...]:
    """Each step of a path as its attribute and its index, joint name or None."""
    if not re.fullmatch(rf"{_STEP}(\.{_STEP})*", path, flags=re.ASCII):
        raise InputError(f"'{path[:80]}' is not a field path such as pose.position.x, data[0] or position[elbow].")
    return tuple(
        (name, int(key) if re.fullmatch(r"\s*[0-9]{1,6}\s*", key) else key.strip().strip("'\"") or None)
        for name, key in re.findall(r"([A-Za-z]\w*)(?:\[([^\]]+)\])?", path)
    )


def field_names(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dataclass_fields__", ()) if name[0].islower()]


def is_quaternion(message: Any) -> bool:
    return type(message).__name__.endswith("Quaternion")


def field_reader(path: str) -> Callable[[Any], float | None]:
    """A function that takes the number from a message, or None if its arrays lack that joint or index."""
    steps = parse_field(path)

    def read(message: Any) -> float | None:
        value = message
        parents = []
        for name, key in steps:
            parents.append(value)
            value = _attribute(value, name, path)
            if key is not None:
                _require_array(value, name, path)
                if isinstance(key, str):
                    joints = _names(parents, path)
                    key = joints.index(key) if key in joints else len(value)
                if key >= len(value):
                    return None
                value = value[key]
        if not isinstance(value, numbers.Real):
            raise _not_a_number(value, path)
        return float(value)

    *route, (last, key) = steps
    if any(index is not None for _, index in route) or last in EULER:
        return read
    values, names = (operator.attrgetter(".".join([*(name for name, _ in route), end])) for end in (last, "name"))

    def read_quickly(message: Any) -> float | None:
        """Whatever is not a plain hit is left to ``read``, which knows what to say."""
        try:
            value = values(message)
            if key is not None:
                value = value[names(message).index(key) if isinstance(key, str) else key]
        except (AttributeError, LookupError, TypeError, ValueError):
            return read(message)
        return float(value) if isinstance(value, float) else read(message)

    return read_quickly


def _names(parents: list[Any], path: str) -> list[str]:
    """The nearest list of names around an array."""
    for parent in reversed(parents):
        for name in NAME_LISTS:
            if isinstance(names := getattr(parent, name, None), list | tuple):
                return list(names)
    raise InputError(f"The field '{path}' does not exist: the message has no list of names. Use an index.")


def _attribute(message: Any, name: str, path: str) -> Any:
    if name in EULER and is_quaternion(message):
        return _euler(message, name)
    if isinstance(message, numbers.Real) or not hasattr(message, name):
        known = ", ".join(field_names(message)) or "none"
        raise InputError(f"The field '{path}' does not exist: there is no '{name}'. The fields there are: {known}.")
    return getattr(message, name)


def _require_array(value: Any, name: str, path: str) -> None:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        raise InputError(f"The field '{path}' does not exist: '{name}' is not an array.")


def _not_a_number(value: Any, path: str) -> InputError:
    inside = field_names(value)
    return InputError(f"The field '{path}' is not a number." + (f" It holds: {', '.join(inside)}." if inside else ""))


def _euler(q: Any, angle: str) -> float:
    """Angles about the fixed axes x, y and z, of a quaternion of any length but zero."""
    x, y, z, w = q.x, q.y, q.z, q.w
    size = x * x + y * y + z * z + w * w
    if not 0 < size < math.inf:
        return math.nan
    if angle == "pitch":
        return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / size)))
    if angle == "roll":
        return math.atan2(2 * (w * x + y * z), size - 2 * (x * x + y * y))
    return math.atan2(2 * (w * z + x * y), size - 2 * (y * y + z * z))
