"""Lists the numbers in a message, each with the path that finds it again."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

from dust_ros.fields.entry_names import EntryNames, Parent, find_entry_names, parents_for_entries
from dust_ros.fields.message_layout import (
    EULER_ANGLES,
    FieldCategory,
    euler_angle,
    field_names,
    is_quaternion,
    layout_of,
)
from dust_ros.fields.paths import format_key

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

    def _add_fields(self, message: Any, prefix: str, parents: list[Parent]) -> None:
        if is_quaternion(message):
            self.values.update((prefix + angle, euler_angle(message, angle)) for angle in EULER_ANGLES)
            return
        if field_names(message) == _TIME_FIELDS:
            return
        for field, category in layout_of(message):
            if field in _BOOKKEEPING or "covariance" in field:
                continue
            value = getattr(message, field)
            if category is FieldCategory.SCALAR:
                self.values[prefix + field] = float(value)
            elif category is FieldCategory.MESSAGE:
                self._add_fields(value, f"{prefix}{field}.", [*parents, Parent(message, field)])
            elif category is FieldCategory.ARRAY and len(value):
                self._add_entries(value, prefix + field, [*parents, Parent(message, field)])

    def _add_entries(self, array: Sequence[Any], path: str, parents: list[Parent]) -> None:
        names = find_entry_names(parents, array)
        if len(array) > LONGEST_ARRAY and not (names and names.lists):
            self.long_arrays.append(path)
            return
        if names:
            self.context += map(tuple, names.lists)
        for key, entry in zip(_keys(names, len(array)), array, strict=True):
            if isinstance(entry, numbers.Real):
                self.values[f"{path}[{key}]"] = float(entry)
                continue
            if names and names.are_frames and hasattr(entry, "header"):
                self.context.append(entry.header.frame_id)
            self._add_fields(entry, f"{path}[{key}].", parents_for_entries(parents, names))


def _keys(names: EntryNames | None, count: int) -> list[str | int]:
    """For each entry its name, if that finds it and nothing else; otherwise its index."""
    keys: list[str | int] = list(range(count))
    if names and len(names.lists) == 1:
        (name_list,) = names.lists
        for index, name in enumerate(name_list[:count]):
            if name_list.count(name) == 1 or names.are_frames:
                keys[index] = format_key(name) or index
    return keys
