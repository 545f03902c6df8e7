"""The syntax of a field's path, such as ``points[0].positions[elbow]``."""

import re
from functools import lru_cache
from typing import NamedTuple

from dust_ros.errors import InputError

_STEP = r"""([A-Za-z]\w*)(?:\[(\s*"[^"]+"\s*|\s*'[^']+'\s*|[^\[\]]+)\])?"""
_ATOMIC_STEP = rf"(?=(?P<step>{_STEP}))(?P=step)"
"""The same, but never taken apart again: a quoted name would otherwise match in two ways, at every step."""
_PATH = re.compile(rf"(?:{_ATOMIC_STEP}(?:\.(?!\Z)|\Z))+", flags=re.ASCII)
_INDEX = re.compile(r"\s*[0-9]{1,6}\s*")
_BARE_NAME = re.compile(r"[A-Za-z_/][\w/.-]*", flags=re.ASCII)


class Step(NamedTuple):
    """One step of a path.

    Attributes:
        name: The field.
        key: If that is an array, the index or the name of its entry.
    """

    name: str
    key: int | str | None


@lru_cache(maxsize=1024)
def parse_field(path: str) -> tuple[Step, ...]:
    """Split a path into its steps. A number in brackets is an index, unless it is quoted.

    Raises:
        InputError: If the text is not a path.
    """
    if not _PATH.fullmatch(path):
        raise InputError(f"'{path[:80]}' is not a field path such as pose.position.x, data[0] or position[elbow].")
    return tuple(Step(name, _key(key)) for name, key in re.findall(_STEP, path, flags=re.ASCII))


def spelled(name: str) -> str | None:
    """What stands in a path's brackets for the entry of this name; None if no path can hold it."""
    if _BARE_NAME.fullmatch(name):
        return name
    quote = "'" if '"' in name else '"'
    return f"{quote}{name}{quote}" if name and quote not in name else None


def _key(text: str) -> int | str | None:
    if _INDEX.fullmatch(text):
        return int(text)
    text = text.strip()
    is_quoted = len(text) > 2 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if is_quoted else text.strip("'\"") or None
