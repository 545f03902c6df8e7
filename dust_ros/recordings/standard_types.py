"""ROS's standard message types from rosbags, for writing and checking commands where there is no ROS."""

import dataclasses
from functools import cache
from typing import Any

import numpy as np

from dust_ros.errors import InputError
from dust_ros.fields.field_writer import FieldType
from dust_ros.project import Project
from dust_ros.project.command_messages import command_topics, nan_warnings
from dust_ros.project.signals import full_type


class StandardTypes:
    """The types of the newest ROS distribution that rosbags knows, as a source of ``MessageTypes``.

    Attributes:
        store: The type store of rosbags.
    """

    def __init__(self) -> None:
        self.store = _store()

    def fields(self, kind: str) -> dict[str, FieldType]:
        """Give the type of each field of a message type, by the field's name.

        Raises:
            InputError: If the type is not a standard one.
        """
        if kind not in self.store.fielddefs:
            raise InputError(f"{kind} is not a standard message type.")
        _constants, fields = self.store.fielddefs[kind]
        return {name: _field_type(description) for name, description in fields}

    def make(self, kind: str) -> Any:
        """Make a message with zeros, and with lists for its arrays."""
        values = {}
        for name, field in self.fields(kind).items():
            if field.is_array:
                values[name] = [self._default_value(field) for _ in range(field.length)]
            else:
                values[name] = self._default_value(field)
        return self.store.types[kind](**values)

    def serialised(self, message: Any) -> bytes:
        """The CDR bytes of a message that :meth:`make` made."""
        return bytes(self.store.serialize_cdr(self._with_arrays(message), message.__msgtype__))

    def _default_value(self, field: FieldType) -> Any:
        """The default of a field, or of one entry if it is an array."""
        if field.holds_messages:
            return self.make(field.base)
        if field.base == "string":
            return ""
        return 0.0 if field.base.startswith("float") else 0

    def _with_arrays(self, message: Any) -> Any:
        """The message with its lists of numbers as the arrays that the serialiser needs."""
        changes: dict[str, Any] = {}
        for name, field in self.fields(message.__msgtype__).items():
            value = getattr(message, name)
            if field.holds_messages and field.is_array:
                changes[name] = [self._with_arrays(entry) for entry in value]
            elif field.holds_messages:
                changes[name] = self._with_arrays(value)
            elif field.is_array and field.base != "string":
                dtype = "uint8" if field.base in ("byte", "char") else field.base
                changes[name] = np.array(value, dtype=dtype)
        return dataclasses.replace(message, **changes)


def sending_warnings(project: Project) -> list[str]:
    """Check, without ROS, that the nodes could send a project's commands.

    Args:
        project: Its inputs are checked only if all have a topic, a field and a standard type.

    Returns:
        A sentence on why they could not, or on why the driver may drop them.
    """
    if not all(signal.topic and signal.type and signal.field for signal in project.inputs):
        return []  # the project is not meant for the nodes
    types = StandardTypes()
    try:
        if all(full_type(str(signal.type)) in types.store.types for signal in project.inputs):
            command_topics(project, types)
    except InputError as error:
        return [f"The nodes could not send these commands. {error}"]
    return nan_warnings(project)


@cache
def _store() -> Any:
    from rosbags.typesys import Stores, get_typestore  # slow to import, and to call

    return get_typestore(Stores.LATEST)


def _field_type(description: Any) -> FieldType:
    """Convert rosbags' description of a field: a node type, and details that depend on it."""
    node, details = description
    if node.name == "BASE":
        base, _string_bound = details
        return FieldType(base)
    if node.name == "NAME":
        return FieldType(details)
    entry, length = details  # of a sequence, that is only a bound
    return FieldType(_field_type(entry).base, is_array=True, length=length if node.name == "ARRAY" else 0)
