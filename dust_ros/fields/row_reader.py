"""Takes several numbers from each message of a topic, faster than a :class:`FieldReader` for each would."""

import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from dust_ros.fields.entry_names import find_name_lists, is_padding_after
from dust_ros.fields.field_reader import FieldReader
from dust_ros.fields.message_layout import EULER_ANGLES, layout_of
from dust_ros.fields.paths import parse_field

_MOST_NAME_ORDERS = 64
"""So many orders of an array's names are remembered: one for each publisher, with room to spare."""
_ENTRIES_PER_READ = 4
"""Converting an array to a list is quicker than indexing it, if at least one in so many entries is read."""


class RowReader:
    """Reads several paths from each message of a topic. It searches an array's names once for each order they have.

    Args:
        paths: Such as ``position[elbow]``, one for each column of the row.

    Attributes:
        fields: The reader of each path.

    Raises:
        InputError: If a text is not a path.
    """

    def __init__(self, paths: Sequence[str]) -> None:
        self.fields = [FieldReader(path) for path in paths]
        self._message_class: type | None = None
        # Each column is read in the quickest of three ways that suits its path.
        self._getters: dict[int, Callable[[Any], Any]] = {}  # by column, for paths without brackets
        self._arrays: list[_ArrayReader] = []  # for paths with brackets only at their end
        self._general: dict[int, FieldReader] = {}  # by column, for all others

    def read(self, message: Any) -> list[float | None]:
        """Take the numbers from a message.

        Args:
            message: The topic's next message.

        Returns:
            For each path its number, or None if the message's arrays lack that name or index.

        Raises:
            InputError: As :meth:`FieldReader.read` does.
        """
        if type(message) is not self._message_class:
            first = [field.read(message) for field in self.fields]  # so that the shortcuts need not check the paths
            self._choose_shortcuts(message)
            return first
        row: list[float | None] = [None] * len(self.fields)
        for array in self._arrays:
            array.read_into(row, message)
        for column, getter in self._getters.items():
            row[column] = float(getter(message))
        for column, field in self._general.items():
            row[column] = field.read(message)
        return row

    def _choose_shortcuts(self, message: Any) -> None:
        self._message_class = type(message)
        self._getters = {}
        self._general = {}
        readers_by_array: dict[tuple[str, ...], dict[int, FieldReader]] = {}
        for column, field in enumerate(self.fields):
            elements = parse_field(field.path)
            *outer, last = elements
            if any(element.key is not None for element in outer) or last.name in EULER_ANGLES:
                self._general[column] = field
            elif last.key is None:
                self._getters[column] = operator.attrgetter(field.path)
            else:
                array_path = tuple(element.name for element in elements)
                readers_by_array.setdefault(array_path, {})[column] = field
        self._arrays = [_ArrayReader(message, path, readers) for path, readers in readers_by_array.items()]


class _ArrayReader:
    """Reads the paths that end in one array of numbers, which lies in no other array.

    Args:
        message: Any message of the type.
        array_path: The fields that lead to the array, outermost first.
        readers: The reader of each path, by its column in the row.
    """

    def __init__(self, message: Any, array_path: tuple[str, ...], readers: dict[int, FieldReader]) -> None:
        self._readers = readers
        self._get_array = operator.attrgetter(".".join(array_path))
        self._name_list_getters = [operator.attrgetter(path) for path in _name_list_paths(message, array_path)]
        self._indices_by_names: dict[Hashable, dict[int, int]] = {}

    def read_into(self, row: list[float | None], message: Any) -> None:
        array = self._get_array(message)
        key: tuple[Hashable, ...] = (len(array),)  # all that decides which entry a path means
        for get_names in self._name_list_getters:
            names = get_names(message)
            is_padded = len(array) > len(names) and is_padding_after(array, len(names))
            key += (is_padded, *names)
        indices = self._indices_by_names.get(key)
        if indices is None:
            indices = self._find_indices(message)
            if len(self._indices_by_names) < _MOST_NAME_ORDERS:
                self._indices_by_names[key] = indices
        if len(array) <= _ENTRIES_PER_READ * len(indices) and hasattr(array, "tolist"):
            array = array.tolist()
        for column, index in indices.items():
            row[column] = float(array[index])

    def _find_indices(self, message: Any) -> dict[int, int]:
        """The index in the array for each column that this message has, found with all checks."""
        return {column: field.index for column, field in self._readers.items() if field.read(message) is not None}


def _name_list_paths(message: Any, array_path: tuple[str, ...]) -> list[str]:
    """The paths of the lists that may name the entries of an array."""
    parents = []
    for field in array_path:
        parents.append((layout_of(message), field))
        message = getattr(message, field)
    found = find_name_lists(parents, any_strings=True)
    if found is None:
        return []
    return [".".join([*array_path[: found.depth], field]) for field in found.fields]
