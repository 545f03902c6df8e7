"""Which fields a message has, whether rclpy or rosbags made it."""

import math
import numbers
import re
from collections.abc import Iterable
from enum import Enum, auto
from functools import cache
from typing import Any, TypeAlias

EULER_ANGLES = ("roll", "pitch", "yaw")
"""A path may use these as if they were fields of a quaternion."""


class FieldCategory(Enum):
    """As much of a field's type as it takes to tell which names belong to which array."""

    SCALAR = auto()
    STRING = auto()
    STRING_ARRAY = auto()
    MESSAGE = auto()
    ARRAY = auto()  # of anything but strings


Layout: TypeAlias = tuple[tuple[str, FieldCategory], ...]
"""The name and the category of each field of a message, in the order of their definition."""


def layout_of(message: Any) -> Layout:
    """List the fields of a message.

    Args:
        message: One of rclpy or rosbags, or any object with attributes.

    Returns:
        The fields. A number, a string or an array has none.
    """
    declared = _declared_layout(type(message))  # type: ignore[arg-type]
    if declared is not None:
        return declared
    attributes = getattr(message, "__dict__", {})
    return tuple((name, _category_of_value(value)) for name, value in attributes.items())


def field_names(message: Any) -> list[str]:
    """The names of a message's fields, in the order of their definition."""
    return [name for name, _ in layout_of(message)]


def is_array(value: Any) -> bool:
    """Whether a field's value has entries."""
    return hasattr(value, "__len__") and not isinstance(value, str)


def is_quaternion(message: Any) -> bool:
    """Whether a message is a quaternion, and so has ``EULER_ANGLES``."""
    return type(message).__name__.endswith("Quaternion")


def euler_angle(quaternion: Any, angle: str) -> float:
    """Give one of a rotation's angles about the fixed axes x, y and z, as ROS defines them.

    With ``s = x² + y² + z² + w²``::

        roll  = atan2(2 (w x + y z), s - 2 (x² + y²))
        pitch = asin(2 (w y - z x) / s)
        yaw   = atan2(2 (w z + x y), s - 2 (y² + z²))

    Args:
        quaternion: A message with ``x``, ``y``, ``z`` and ``w``. It need not be normalised.
        angle: One of ``EULER_ANGLES``.

    Returns:
        The angle in radians, or NaN if the quaternion is zero or not finite.
    """
    x = quaternion.x
    y = quaternion.y
    z = quaternion.z
    w = quaternion.w
    s = x * x + y * y + z * z + w * w
    if not 0 < s < math.inf:
        return math.nan
    if angle == "pitch":
        sine = 2 * (w * y - z * x) / s
        return math.asin(max(-1.0, min(1.0, sine)))
    if angle == "roll":
        return math.atan2(2 * (w * x + y * z), s - 2 * (x * x + y * y))
    return math.atan2(2 * (w * z + x * y), s - 2 * (y * y + z * z))


@cache
def _declared_layout(message_class: Any) -> Layout | None:
    if hasattr(message_class, "get_fields_and_field_types"):
        declarations = message_class.get_fields_and_field_types()
        return tuple((name, _rclpy_category(text)) for name, text in declarations.items())
    if hasattr(message_class, "__msgtype__"):
        fields: Iterable[Any] = message_class.__dataclass_fields__.values()
        return tuple((field.name, _rosbags_category(field.type)) for field in fields if "ClassVar" not in field.type)
    return None


def _rclpy_category(text: str) -> FieldCategory:
    """Classify ``double``, ``string<20>``, ``string[3]``, ``sequence<geometry_msgs/Point, 4>`` and the like."""
    has_entries = text.startswith("sequence<") or text.endswith("]")
    if re.match(r"(sequence<)?w?string\b", text):
        return FieldCategory.STRING_ARRAY if has_entries else FieldCategory.STRING
    if has_entries:
        return FieldCategory.ARRAY
    return FieldCategory.MESSAGE if "/" in text else FieldCategory.SCALAR


def _rosbags_category(text: str) -> FieldCategory:
    """Classify ``float``, ``list[str]``, ``np.ndarray[...]``, ``std_msgs__msg__Header`` and the like."""
    if text == "str":
        return FieldCategory.STRING
    if text == "list[str]":
        return FieldCategory.STRING_ARRAY
    if "[" in text:
        return FieldCategory.ARRAY
    return FieldCategory.MESSAGE if "__" in text else FieldCategory.SCALAR


def _category_of_value(value: Any) -> FieldCategory:
    if isinstance(value, str):
        return FieldCategory.STRING
    if isinstance(value, list | tuple) and all(isinstance(entry, str) for entry in value):
        return FieldCategory.STRING_ARRAY
    if is_array(value):
        return FieldCategory.ARRAY
    return FieldCategory.SCALAR if isinstance(value, numbers.Real) else FieldCategory.MESSAGE
