"""ROS's standard message types from rosbags, for writing and checking commands where there is no ROS."""

import dataclasses
from functools import cache
from typing import Any

import numpy as np

from dust_ros.errors import InputError
from dust_ros.fields.field_writer import FieldType
from dust_ros.project import Project
from dust_ros.project.command_messages import command_topics, full_type


class StandardTypes:
    """The types of the newest ROS distribution that rosbags knows."""

    def __init__(self) -> None:
        self.store = _store()

    def fields(self, kind: str) -> dict[str, FieldType]:
        """The fields of a message type."""
        if kind not in self.store.fielddefs:
            raise InputError(f"{kind} is not a standard message type.")
        return {name: _field_type(*shape) for name, shape in self.store.fielddefs[kind][1]}

    def make(self, kind: str) -> Any:
        """A message with zeros, and with lists for its arrays."""

        def default(base: str) -> Any:
            if "/" in base:
                return self.make(base)
            return "" if base == "string" else 0.0 if base.startswith("float") else 0

        values = {
            name: [default(field.base) for _ in range(field.length)] if field.is_array else default(field.base)
            for name, field in self.fields(kind).items()
        }
        return self.store.types[kind](**values)

    def serialised(self, message: Any) -> bytes:
        """The CDR bytes of a message that :meth:`make` made."""
        return bytes(self.store.serialize_cdr(self._with_arrays(message), message.__msgtype__))

    def _with_arrays(self, message: Any) -> Any:
        """The message with its lists of numbers as the arrays that the serialiser needs."""
        changes = {}
        for name, field in self.fields(message.__msgtype__).items():
            value = getattr(message, name)
            if "/" in field.base:
                changes[name] = list(map(self._with_arrays, value)) if field.is_array else self._with_arrays(value)
            elif field.is_array and field.base != "string":
                changes[name] = np.array(value, dtype={"byte": "uint8", "char": "uint8"}.get(field.base, field.base))
        return dataclasses.replace(message, **changes)


def sending_warnings(project: Project) -> list[str]:
    """Why the nodes could not send a project's commands. Only commands of standard types can be checked here."""
    if not all(signal.topic and signal.type and signal.field for signal in project.inputs):
        return []  # the project is not meant for the nodes
    types = StandardTypes()
    try:
        if all(full_type(str(signal.type)) in types.store.types for signal in project.inputs):
            command_topics(project, types)
    except InputError as error:
        return [f"The nodes could not send these commands. {error}"]
    return []


@cache
def _store() -> Any:
    from rosbags.typesys import Stores, get_typestore  # slow to import, and to call

    return get_typestore(Stores.LATEST)


def _field_type(node: Any, detail: Any) -> FieldType:
    if node.name == "BASE":
        return FieldType(detail[0])
    if node.name == "NAME":
        return FieldType(detail)
    return FieldType(_field_type(*detail[0]).base, is_array=True, length=detail[1] if node.name == "ARRAY" else 0)
