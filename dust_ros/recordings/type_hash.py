"""The hash by which ROS 2 identifies a type (RIHS01). rosbags 0.10 refuses a definition that comes without it."""

import hashlib
import json
import re

# The numbers of type_description_interfaces/msg/FieldType.
_NESTED = 1
_TYPE_IDS = {
    "int8": 2,
    "uint8": 3,
    "int16": 4,
    "uint16": 5,
    "int32": 6,
    "uint32": 7,
    "int64": 8,
    "uint64": 9,
    "float32": 10,
    "float64": 11,
    "char": 13,
    "bool": 15,
    "byte": 16,
    "string": 17,
    "wstring": 18,
}
_ADDED_FOR_STRING_BOUND = 4
_ADDED_FOR_ARRAY = 48
_ADDED_FOR_BOUNDED_SEQUENCE = 96
_ADDED_FOR_SEQUENCE = 144

_FIELD = re.compile(
    r"^(?P<base>[\w/]+)(<=(?P<string_bound>\d+))?(?P<array>\[(?P<bounded><=)?(?P<capacity>\d*)\])? (?P<name>\w+)$",
    re.MULTILINE,
)
_PLACEHOLDER = "uint8 structure_needs_at_least_one_member"
"""The field that ROS gives a message without any."""


def type_hash(kind: str, definition: str) -> str:
    """Hash a type's description: its fields, and those of all that it contains, in JSON.

    Args:
        kind: The type's name, such as ``geometry_msgs/msg/Twist``.
        definition: Its text as :mod:`dust_ros.recordings.definitions` gives it, with no comments or defaults.

    Returns:
        ``RIHS01_`` and 64 hexadecimal digits.
    """
    own, *others = re.split(r"^=+\nMSG: (\S+)\n", definition, flags=re.MULTILINE)
    names = others[::2]
    texts = others[1::2]
    contained = {_full_name(name): text for name, text in zip(names, texts, strict=True)}
    description = {
        "type_description": _described(_full_name(kind), own),
        "referenced_type_descriptions": [_described(name, contained[name]) for name in sorted(contained)],
    }
    return f"RIHS01_{hashlib.sha256(json.dumps(description).encode()).hexdigest()}"


def _full_name(name: str) -> str:
    return name if "/msg/" in name else name.replace("/", "/msg/")


def _described(name: str, text: str) -> dict[str, object]:
    fields = list(_FIELD.finditer(text)) or list(_FIELD.finditer(_PLACEHOLDER))
    return {"type_name": name, "fields": [{"name": field["name"], "type": _field_type(field)} for field in fields]}


def _field_type(field: re.Match[str]) -> dict[str, object]:
    base = field["base"]
    type_id = _TYPE_IDS.get(base, _NESTED)
    if field["string_bound"]:
        type_id += _ADDED_FOR_STRING_BOUND
    if field["bounded"]:
        type_id += _ADDED_FOR_BOUNDED_SEQUENCE
    elif field["capacity"]:
        type_id += _ADDED_FOR_ARRAY
    elif field["array"]:
        type_id += _ADDED_FOR_SEQUENCE
    return {
        "type_id": type_id,
        "capacity": int(field["capacity"] or 0),
        "string_capacity": int(field["string_bound"] or 0),
        "nested_type_name": "" if base in _TYPE_IDS else _full_name(base),
    }
