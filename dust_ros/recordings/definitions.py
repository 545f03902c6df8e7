"""Definitions of message types, in the ``ros2msg`` text that bags carry."""

import importlib
import re

_SECTION_RULE = "=" * 80
_MSG_NAMES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}
"""The primitive types that a Python class names differently from a ``.msg`` file."""


def message_definition(kind: str) -> str | None:
    """Find a type's definition: the installed one, else the standard one.

    Args:
        kind: The type's name, such as ``geometry_msgs/msg/Twist``.

    Returns:
        The text of the type and of all that it contains, or None if the type is unknown.
    """
    installed = installed_definition(kind)
    return standard_definition(kind) if installed is None else installed


def installed_definition(kind: str) -> str | None:
    """Rebuild a type's definition from its Python class, without comments, constants or defaults.

    Args:
        kind: The type's name, such as ``geometry_msgs/msg/Twist``.

    Returns:
        The text of the type and of all that it contains, or None if any of them is not installed.
    """
    types = installed_fields(kind)
    if types is None:
        return None
    sections: list[str] = []
    for name, fields in types.items():
        heading = f"{_SECTION_RULE}\nMSG: {name}\n" if sections else ""  # the type itself has none
        lines = [f"{field_type} {field}\n" for field, field_type in fields.items()]
        sections.append(heading + "".join(lines))
    return "".join(sections)


def installed_fields(kind: str) -> dict[str, dict[str, str]] | None:
    """List the fields of a type, and then of all that it contains, from their Python classes.

    Args:
        kind: The type's name, such as ``geometry_msgs/msg/Twist``.

    Returns:
        Such as ``{"geometry_msgs/Twist": {"linear": "geometry_msgs/Vector3", ...}, ...}``, with each field's type
        as a ``.msg`` file spells it. None if any of the types is not installed.
    """
    types = {}
    pending = [kind.replace("/msg/", "/")]
    for name in pending:  # which grows as contained types turn up
        if not re.fullmatch(r"\w+/\w+", name):
            return None
        package, message = name.split("/")
        try:
            message_class = getattr(importlib.import_module(f"{package}.msg"), message)
            fields = message_class.get_fields_and_field_types()
        except (ImportError, AttributeError):
            return None
        types[name] = {field: _msg_type(field_type) for field, field_type in fields.items()}
        contained = dict.fromkeys(re.findall(r"\w+/\w+", " ".join(fields.values())))
        pending += [inner for inner in contained if inner not in pending]
    return types


def standard_definition(kind: str) -> str | None:
    """Look a type up among those that rosbags knows, which needs no ROS.

    Args:
        kind: The type's name, such as ``geometry_msgs/msg/Twist``.

    Returns:
        The text of the type and of all that it contains, or None if it is not a standard type.
    """
    from rosbags.typesys import Stores, get_typestore  # late, since the controller must not load it

    store = get_typestore(Stores.LATEST)
    if kind not in store.types:
        return None
    text, _ = store.generate_msgdef(kind, ros_version=2)
    return text


def _msg_type(field_type: str) -> str:
    """A field's type as a ``.msg`` file spells it: ``sequence<double, 3>`` becomes ``float64[<=3]``."""
    field_type = re.sub(r"string<(\d+)>", r"string<=\1", field_type)
    field_type = re.sub(r"sequence<(.+), *(\d+)>", r"\1[<=\2]", field_type)
    field_type = re.sub(r"sequence<(.+)>", r"\1[]", field_type)
    return re.sub(r"^\w+(?=\[|$)", lambda match: _MSG_NAMES.get(match[0], match[0]), field_type)
