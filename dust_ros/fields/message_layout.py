"""What a message holds, whichever library made it."""

import math
import numbers
import re
from collections.abc import Iterable
from enum import Enum, auto
from functools import cache
from typing import Any, TypeAlias

EULER = ("roll", "pitch", "yaw")
"""The fields that a quaternion is given, besides its own."""


class Shape(Enum):
    """As much of a field's type as it takes to tell which names belong to which array."""

    SCALAR = auto()
    TEXT = auto()
    TEXTS = auto()
    MESSAGE = auto()
    ARRAY = auto()  # of anything but text


Layout: TypeAlias = tuple[tuple[str, Shape], ...]
"""A message's fields, in the order of their definition."""


def layout_of(message: Any) -> Layout:
    """The fields of a message. Anything else has none."""
    declared = _declared_layout(type(message))  # type: ignore[arg-type]
    if declared is not None:
        return declared
    return tuple((name, _value_shape(value)) for name, value in getattr(message, "__dict__", {}).items())


def field_names(message: Any) -> list[str]:
    """The names of a message's fields."""
    return [name for name, _ in layout_of(message)]


def is_array(value: Any) -> bool:
    """Whether a field's value has entries."""
    return hasattr(value, "__len__") and not isinstance(value, str)


def is_quaternion(message: Any) -> bool:
    """Whether a message has the fields of ``EULER``."""
    return type(message).__name__.endswith("Quaternion")


def euler_angle(quaternion: Any, angle: str) -> float:
    """One of the angles about the fixed axes x, y and z, of a quaternion of any length but zero."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    size = x * x + y * y + z * z + w * w
    if not 0 < size < math.inf:
        return math.nan
    if angle == "pitch":
        return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / size)))
    if angle == "roll":
        return math.atan2(2 * (w * x + y * z), size - 2 * (x * x + y * y))
    return math.atan2(2 * (w * z + x * y), size - 2 * (y * y + z * z))


@cache
def _declared_layout(kind: Any) -> Layout | None:
    if hasattr(kind, "get_fields_and_field_types"):
        return tuple((name, _rclpy_shape(text)) for name, text in kind.get_fields_and_field_types().items())
    if hasattr(kind, "__msgtype__"):
        fields: Iterable[Any] = kind.__dataclass_fields__.values()
        return tuple((field.name, _rosbags_shape(field.type)) for field in fields if "ClassVar" not in field.type)
    return None


def _rclpy_shape(text: str) -> Shape:
    """From ``double``, ``string<20>``, ``string[3]``, ``sequence<geometry_msgs/Point, 4>`` and the like."""
    has_entries = text.startswith("sequence<") or text.endswith("]")
    if re.match(r"(sequence<)?w?string\b", text):
        return Shape.TEXTS if has_entries else Shape.TEXT
    if has_entries:
        return Shape.ARRAY
    return Shape.MESSAGE if "/" in text else Shape.SCALAR


def _rosbags_shape(text: str) -> Shape:
    """From ``float``, ``list[str]``, ``np.ndarray[...]``, ``std_msgs__msg__Header`` and the like."""
    if text in ("str", "list[str]"):
        return Shape.TEXT if text == "str" else Shape.TEXTS
    if "[" in text:
        return Shape.ARRAY
    return Shape.MESSAGE if "__" in text else Shape.SCALAR


def _value_shape(value: Any) -> Shape:
    if isinstance(value, str):
        return Shape.TEXT
    if isinstance(value, list | tuple) and all(isinstance(entry, str) for entry in value):
        return Shape.TEXTS
    if is_array(value):
        return Shape.ARRAY
    return Shape.SCALAR if isinstance(value, numbers.Real) else Shape.MESSAGE
