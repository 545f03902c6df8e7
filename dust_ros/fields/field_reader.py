"""Takes a number from messages by its path, and refuses a path that could give the wrong one."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dust_ros.errors import InputError
from dust_ros.fields.entry_names import EntryNames, Parent, find_entry_names, parents_for_entries
from dust_ros.fields.message_layout import EULER_ANGLES, euler_angle, field_names, is_array, is_quaternion
from dust_ros.fields.paths import PathElement, format_key, parse_field

_MOST_NAMES_SHOWN = 20
"""An error lists about so many of the names that a topic has, so that it stays readable."""


class AmbiguousFieldError(InputError):
    """A path does not always mean the same one number."""


class _NamedEntry(NamedTuple):
    """An entry that a path took from an array with names.

    Attributes:
        depth: The index of the path's element that took it.
        names: Those of the array's entries.
        array_index: Where in the array it is.
        value: The entry.
    """

    depth: int
    names: EntryNames
    array_index: int
    value: Any


class FieldReader:
    """Reads one path from the messages of one topic, and remembers which entries it has meant.

    Args:
        path: Such as ``position[elbow]``.
        checks_indices: Whether an index among named entries must be unambiguous, and always mean the same entry.

    Attributes:
        path: The path.
        index: Where in its array the last number was found.
        length_mismatch: A sentence for the user, if the name was in a list whose length does not fit the array.

    Raises:
        InputError: If the text is not a path.
    """

    def __init__(self, path: str, *, checks_indices: bool = True) -> None:
        self.path = path
        self.index = 0
        self.length_mismatch = ""
        self._elements = parse_field(path)
        self._checks_indices = checks_indices
        # The next three go by the depth of an element in the path.
        self._entry_names: dict[int, str] = {}  # the name of the entry that the element takes
        self._parent_frames: dict[int, str] = {}  # if that is a transform
        self._depths_with_shared_name: set[int] = set()  # where another entry has had the same name
        self._offered_names: dict[str, None] = {}
        self._has_seen_padding = False

    def read(self, message: Any) -> float | None:
        """Take the number from a message.

        Args:
            message: The topic's next message.

        Returns:
            The number, or None if the message's arrays lack that name or index.

        Raises:
            AmbiguousFieldError: If the path could mean another number, or has meant another.
            InputError: If no message of this type has such a number.
        """
        value = message
        parents: list[Parent] = []
        named_entries = []
        for depth, element in enumerate(self._elements):
            parents.append(Parent(value, element.name))
            value = self._attribute(value, element.name)
            if element.key is None:
                continue
            if not is_array(value):
                raise InputError(f"The field '{self.path}' does not exist: '{element.name}' is not an array.")
            names = find_entry_names(parents, value, by_name=isinstance(element.key, str))
            index = self._find_index(element, value, names)
            if index is None or index >= len(value):
                return None
            value = value[index]
            parents = parents_for_entries(parents, names)
            self.index = index
            if names and names.lists and self._checks_indices:
                named_entries.append(_NamedEntry(depth, names, index, value))
        if not isinstance(value, numbers.Real):
            inside = f" It holds: {', '.join(field_names(value))}." if field_names(value) else ""
            raise InputError(f"The field '{self.path}' is not a number.{inside}")
        for entry in named_entries:
            self._require_same_entry(entry)
        return float(value)

    @property
    def canonical_path(self) -> str:
        """The path with names for its indices, as far as they are known. Two spellings of a number agree in it."""
        parts = []
        for depth, (field, key) in enumerate(self._elements):
            if depth in self._entry_names and depth not in self._depths_with_shared_name:
                key = self._entry_names[depth]
            if key is None:
                parts.append(field)
            elif isinstance(key, str):
                parts.append(_path_by_name(field, key))
            else:
                parts.append(f"{field}[{key}]")
        return ".".join(parts)

    @property
    def indexed_names(self) -> str:
        """The names of the entries that the path takes by their indices; empty if those have none."""
        names = [name for depth, name in self._entry_names.items() if isinstance(self._elements[depth].key, int)]
        return ", ".join(names)

    @property
    def offered_names(self) -> list[str]:
        """Some of the names that messages had where the one of the path was missing."""
        return list(self._offered_names)

    def _attribute(self, message: Any, name: str) -> Any:
        if name in EULER_ANGLES and is_quaternion(message):
            return euler_angle(message, name)
        if isinstance(message, numbers.Real) or not hasattr(message, name):
            known = ", ".join(field_names(message)) or "none"
            raise InputError(
                f"The field '{self.path}' does not exist: there is no '{name}'. The fields there are: {known}."
            )
        return getattr(message, name)

    def _find_index(self, element: PathElement, array: Sequence[Any], names: EntryNames | None) -> int | None:
        """The index that an element's key stands for; None if this message has no entry of that name."""
        if isinstance(element.key, int):
            if names and self._checks_indices:
                for name_list in names.lists:
                    self._require_index_is_no_name(element.name, element.key, name_list)
            return element.key
        if names is not None:
            self._check_lengths(element, len(array), names)
            return self._index_of_name(str(element.key), names)
        if isinstance(array, list) and not array:  # its entries may carry their own names
            return None
        raise InputError(
            f"The field '{self.path}' does not exist: the message has no list of names for '{element.name}'. "
            "Use an index."
        )

    def _check_lengths(self, element: PathElement, length: int, names: EntryNames) -> None:
        """Zeros after the named entries were no padding if numbers stand there in another message."""
        if any(element.key in name_list and len(name_list) < length for name_list in names.lists):
            self._has_seen_padding = True
        if element.key in names.wrong_length and length:
            self.length_mismatch = (
                f"'{element.key}' is one of {len(names.wrong_length)} names, but {element.name} has {length} entries, "
                "so the name does not tell which is meant. Use an index."
            )
        if self.length_mismatch and self._has_seen_padding and self._checks_indices:
            raise AmbiguousFieldError(f"The field '{self.path}' is ambiguous: {self.length_mismatch}")

    def _index_of_name(self, name: str, names: EntryNames) -> int | None:
        are_frames = names.are_frames
        wanted = name.lstrip("/") if are_frames else name
        found = {index for name_list in names.lists for index, other in enumerate(name_list) if other == wanted}
        if len(found) > 1 and not are_frames and self._checks_indices:
            raise AmbiguousFieldError(
                f"The field '{self.path}' is ambiguous: the entries {min(found)} and {max(found)} are both named "
                f"'{name}'. Give each its own name, or use an index."
            )
        if not found and names.lists and len(self._offered_names) < _MOST_NAMES_SHOWN:
            self._offered_names |= dict.fromkeys(names.lists[0][:_MOST_NAMES_SHOWN])
        return max(found, default=None)  # of several transforms of one frame, the last is the newest

    def _require_index_is_no_name(self, array_field: str, index: int, name_list: Sequence[str]) -> None:
        """Refuse ``position[1]`` where the joint named 1 has another index."""
        for other, name in enumerate(name_list):
            if other != index and name.isdecimal() and name.lstrip("0") == str(index).lstrip("0"):
                remedy = f'Write {array_field}["{name}"] for the entry of that name'
                if index < len(name_list):
                    remedy += f", or {_path_by_name(array_field, name_list[index])} for the one at that index"
                raise AmbiguousFieldError(
                    f"The field '{self.path}' is ambiguous: {index} is an index, and also the name of another entry. "
                    f"{remedy}."
                )

    def _require_same_entry(self, entry: _NamedEntry) -> None:
        """Refuse an entry that has another name than in an earlier message, or another parent frame."""
        depth, names, index, value = entry
        array_field, key = self._elements[depth]
        possible_names = [name_list[index] for name_list in names.lists if index < len(name_list)]
        name = " or ".join(filter(None, possible_names))
        if not name or (isinstance(key, str) and not names.own_field):
            return
        if names.lists[0].count(name) > 1 and not names.are_frames:
            self._depths_with_shared_name.add(depth)
        earlier = self._entry_names.setdefault(depth, name)
        if earlier != name:
            raise AmbiguousFieldError(
                f"The field '{self.path}' mixes signals: {array_field}[{index}] is '{earlier}' in one message and "
                f"'{name}' in another. Name the one that you mean, as in {_path_by_name(array_field, earlier)}."
            )
        if names.are_frames:
            self._require_same_parent_frame(depth, name, value)

    def _require_same_parent_frame(self, depth: int, frame: str, transform: Any) -> None:
        header = getattr(transform, "header", None)
        parent = getattr(header, "frame_id", "").lstrip("/")
        earlier = self._parent_frames.setdefault(depth, parent)
        if earlier != parent:
            raise AmbiguousFieldError(
                f"The field '{self.path}' mixes signals: the frame '{frame}' is given in '{earlier}' in one message "
                f"and in '{parent}' in another. Let only one publisher place that frame."
            )


def field_reader(path: str) -> Callable[[Any], float | None]:
    """Make a function that takes a number from any message just as a path says, without checking what an index means.

    Args:
        path: Such as ``position[elbow]``.

    Returns:
        A function like :meth:`FieldReader.read`.

    Raises:
        InputError: If the text is not a path.
    """
    return FieldReader(path, checks_indices=False).read


def _path_by_name(array_field: str, name: str) -> str:
    return f"{array_field}[{format_key(name) or name}]"
