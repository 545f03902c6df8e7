"""Definitions of the message types that are installed but that a bag does not describe."""

import importlib
import re


def installed_definition(kind: str) -> str | None:
    """The text of a type and of all that it contains, rebuilt from its Python class; None if not installed."""
    sections, pending = {}, [kind.replace("/msg/", "/")]
    for name in pending:
        if not re.fullmatch(r"\w+/\w+", name):
            return None
        package, message = name.split("/")
        try:
            fields = getattr(importlib.import_module(f"{package}.msg"), message).get_fields_and_field_types()
        except (ImportError, AttributeError):
            return None
        sections[name] = "\n".join(f"{_msg_type(shape)} {field}" for field, shape in fields.items())
        pending += [inner for inner in dict.fromkeys(re.findall(r"\w+/\w+", sections[name])) if inner not in pending]
    first, *others = sections
    return sections[first] + "".join(f"\n{'=' * 80}\nMSG: {name}\n{sections[name]}" for name in others) + "\n"


def _msg_type(shape: str) -> str:
    shape = re.sub(r"string<\d+>", "string", shape)
    shape = re.sub(r"sequence<([^,>]+).*>", r"\1[]", shape)
    names = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}
    return re.sub(r"^\w+(?=\[|$)", lambda match: names.get(match[0], match[0]), shape)
