"""Lists the numbers in a message, each with the path that finds it again."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

from dust_ros.fields.entry_names import CHILD_FRAME, Level, Naming, naming_of, route_into
from dust_ros.fields.message_layout import EULER, Shape, euler_angle, field_names, is_quaternion, layout_of
from dust_ros.fields.paths import spelled

LONGEST_ARRAY = 64
"""An array with more entries than this, and no names for them, is a scan, an image or a path."""
_BOOKKEEPING = ("header", "stamp", "layout")
_TIME_FIELDS = ["sec", "nanosec"]


class MessageNumbers:
    """The numbers of one message, without its times and covariances.

    Attributes:
        values: Each number by its path. A quaternion gives its three angles.
        context: What decides, with the paths, whether a reader accepts them: the names, and the parents of frames.
        long_arrays: The paths of the arrays that were left out for their length.
    """

    def __init__(self, message: Any) -> None:
        self.values: dict[str, float] = {}
        self.context: list[Hashable] = []
        self.long_arrays: list[str] = []
        self._add_fields(message, "", [])

    def _add_fields(self, message: Any, prefix: str, route: list[Level]) -> None:
        if is_quaternion(message):
            self.values.update((prefix + angle, euler_angle(message, angle)) for angle in EULER)
            return
        if field_names(message) == _TIME_FIELDS:
            return
        for field, shape in layout_of(message):
            if field in _BOOKKEEPING or "covariance" in field:
                continue
            value = getattr(message, field)
            if shape is Shape.SCALAR:
                self.values[prefix + field] = float(value)
            elif shape is Shape.MESSAGE:
                self._add_fields(value, f"{prefix}{field}.", [*route, Level(message, field)])
            elif shape is Shape.ARRAY and len(value):
                self._add_entries(value, prefix + field, [*route, Level(message, field)])

    def _add_entries(self, array: Sequence[Any], path: str, route: list[Level]) -> None:
        naming = naming_of(route, array)
        if len(array) > LONGEST_ARRAY and not (naming and naming.lists):
            self.long_arrays.append(path)
            return
        if naming:
            self.context += map(tuple, naming.lists)
        for key, entry in zip(_keys(naming, len(array)), array, strict=True):
            if isinstance(entry, numbers.Real):
                self.values[f"{path}[{key}]"] = float(entry)
                continue
            if naming and naming.own_field == CHILD_FRAME and hasattr(entry, "header"):
                self.context.append(entry.header.frame_id)
            self._add_fields(entry, f"{path}[{key}].", route_into(route, naming))


def _keys(naming: Naming | None, count: int) -> list[str | int]:
    """For each entry its name, if that finds it and nothing else; otherwise its index."""
    keys: list[str | int] = list(range(count))
    if naming and len(naming.lists) == 1:
        (names,) = naming.lists
        for index, name in enumerate(names[:count]):
            if naming.own_field == CHILD_FRAME or names.count(name) == 1:
                keys[index] = spelled(name) or index
    return keys
