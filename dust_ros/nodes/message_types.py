"""The message types that are installed with ROS."""

import importlib
import re
from typing import Any

from dust_ros.errors import InputError
from dust_ros.fields.field_writer import FieldType
from dust_ros.project.signals import full_type

_ALIASES = {"double": "float64", "float": "float32", "boolean": "bool"}
"""The IDL names that the classes report, and those of ``.msg`` files for the same types."""


def message_class(kind: str) -> Any:
    """Find the class of a message type.

    Args:
        kind: Its name, such as ``sensor_msgs/msg/JointState``.

    Returns:
        The class.

    Raises:
        InputError: If it is not installed.
    """
    parts = kind.split("/")
    try:
        return getattr(importlib.import_module(f"{parts[0]}.msg"), parts[-1])
    except (ImportError, AttributeError, ValueError, TypeError):
        raise InputError(f"The message type {kind} is not installed.") from None


def type_name(kind: type) -> str:
    """The name of a message class, such as ``sensor_msgs/msg/JointState``."""
    package = kind.__module__.split(".")[0]
    return f"{package}/msg/{kind.__name__}"


class InstalledTypes:
    """The installed types, as a source for :class:`dust_ros.fields.field_writer.CommandMessage`."""

    def make(self, kind: str) -> Any:
        """A message with its default values."""
        return message_class(kind)()

    def fields(self, kind: str) -> dict[str, FieldType]:
        """The fields of a message type."""
        return {name: _parsed(shape) for name, shape in message_class(kind).get_fields_and_field_types().items()}


def _parsed(shape: str) -> FieldType:
    """Read a field's type from ``double``, ``double[6]``, ``sequence<geometry_msgs/Point, 4>`` and the like."""
    base = re.findall(r"(?:sequence<)?([\w/]+)", shape)[0]
    length = re.findall(r"\[(\d+)\]$", shape)
    return FieldType(
        full_type(base) if "/" in base else _ALIASES.get(base, base),
        is_array=shape.startswith("sequence<") or bool(length),
        length=int(length[0]) if length else 0,
    )
