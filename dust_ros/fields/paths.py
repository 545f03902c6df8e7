"""The syntax of a field's path, such as ``points[0].positions[elbow]``."""

import re
from functools import lru_cache
from typing import NamedTuple

from dust_ros.errors import InputError

_ELEMENT = r"""([A-Za-z]\w*)(?:\[(\s*"[^"]+"\s*|\s*'[^']+'\s*|[^\[\]]+)\])?"""
"""A field's name, and perhaps a key in brackets: in double quotes, in single quotes, or bare."""
_ATOMIC_ELEMENT = rf"(?=(?P<element>{_ELEMENT}))(?P=element)"
"""The same without backtracking. A quoted key also matches as a bare one, which would take exponential time."""
_PATH = re.compile(rf"(?:{_ATOMIC_ELEMENT}(?:\.(?!\Z)|\Z))+", flags=re.ASCII)
_INDEX = re.compile(r"\s*[0-9]{1,6}\s*")
_BARE_NAME = re.compile(r"[A-Za-z_/][\w/.-]*", flags=re.ASCII)
_MOST_CHARACTERS_SHOWN = 80
"""An error quotes only so much of a path, so that it stays readable."""


class PathElement(NamedTuple):
    """The part of a path between two dots, such as ``positions[elbow]``.

    Attributes:
        name: The field.
        key: If that is an array, the index or the name of its entry.
    """

    name: str
    key: int | str | None


@lru_cache(maxsize=1024)
def parse_field(path: str) -> tuple[PathElement, ...]:
    """Split a path into its elements.

    Args:
        path: Such as ``points[0].positions[elbow]``. A number in brackets is an index, unless it is quoted.

    Returns:
        The elements, outermost first.

    Raises:
        InputError: If the text is not a path.
    """
    if not _PATH.fullmatch(path):
        shown = path[:_MOST_CHARACTERS_SHOWN]
        raise InputError(f"'{shown}' is not a field path such as pose.position.x, data[0] or position[elbow].")
    return tuple(PathElement(name, _parse_key(key)) for name, key in re.findall(_ELEMENT, path, flags=re.ASCII))


def format_key(name: str) -> str | None:
    """Write an entry's name as it must stand between a path's brackets.

    Args:
        name: Such as that of a joint.

    Returns:
        The name, in quotes if it needs them. None if no path can hold it: it is empty, or has both kinds of quote.
    """
    if _BARE_NAME.fullmatch(name):
        return name
    quote = "'" if '"' in name else '"'
    if not name or quote in name:
        return None
    return f"{quote}{name}{quote}"


def _parse_key(text: str) -> int | str | None:
    if _INDEX.fullmatch(text):
        return int(text)
    text = text.strip()
    is_quoted = len(text) > 2 and text[0] == text[-1] and text[0] in "'\""
    if is_quoted:
        return text[1:-1]
    return text.strip("'\"") or None
