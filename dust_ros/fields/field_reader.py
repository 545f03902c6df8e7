"""Takes numbers from messages by their paths, and refuses a path that could give the wrong one."""

import numbers
import operator
from collections.abc import Callable, Sequence
from typing import Any

from dust_ros.errors import InputError
from dust_ros.fields.entry_names import CHILD_FRAME, Level, Naming, ends_by, find_lists, naming_of, route_into
from dust_ros.fields.message_layout import EULER, euler_angle, field_names, is_array, is_quaternion, layout_of
from dust_ros.fields.paths import Step, parse_field, spelled

_MOST_ORDERS = 64
"""So many orders of an array's names are remembered: one for each publisher, with room to spare."""
_MOST_NAMES_SHOWN = 20


class AmbiguousFieldError(InputError):
    """A path does not always mean the same one number."""


class FieldReader:
    """Reads one path from the messages of one topic, and remembers which entries it has meant.

    Args:
        path: Such as ``position[elbow]``.
        checks_indices: Whether an index among named entries must be unambiguous, and always mean the same entry.

    Attributes:
        path: The path.
        index: Where in its array the last number was found.
        misfit: A sentence for the user, if the name was in a list whose length does not fit the array.
    """

    def __init__(self, path: str, *, checks_indices: bool = True) -> None:
        self.path = path
        self.index = 0
        self.misfit = ""
        self._steps = parse_field(path)
        self._checks_indices = checks_indices
        self._entries: dict[int, str] = {}  # by the number of a step, the name of the entry that it takes
        self._shared_names: set[int] = set()  # the steps whose entry has had the name of another
        self._parents: dict[int, str] = {}  # for a transform, its parent frame
        self._offered: dict[str, None] = {}
        self._was_filled_up = False

    def read(self, message: Any) -> float | None:
        """The number, or None if the message's arrays lack that name or index.

        Raises:
            AmbiguousFieldError: If the path could mean another number, or has meant another.
            InputError: If no message of this type has such a number.
        """
        value = message
        route: list[Level] = []
        taken = []
        for number, step in enumerate(self._steps):
            route.append(Level(value, step.name))
            value = self._attribute(value, step.name)
            if step.key is None:
                continue
            if not is_array(value):
                raise InputError(f"The field '{self.path}' does not exist: '{step.name}' is not an array.")
            naming = naming_of(route, value, by_name=isinstance(step.key, str))
            index = self._index(step, value, naming)
            if index is None or index >= len(value):
                return None
            value = value[index]
            route = route_into(route, naming)
            self.index = index
            if naming and naming.lists and self._checks_indices:
                taken.append((number, naming, index, value))
        if not isinstance(value, numbers.Real):
            inside = f" It holds: {', '.join(field_names(value))}." if field_names(value) else ""
            raise InputError(f"The field '{self.path}' is not a number.{inside}")
        for entry in taken:
            self._require_same_entry(*entry)
        return float(value)

    @property
    def meaning(self) -> str:
        """The path with names for its indices, as far as they are known. Two spellings of a number agree in it."""
        parts = []
        for number, (name, key) in enumerate(self._steps):
            if number in self._entries and number not in self._shared_names:
                key = self._entries[number]
            if isinstance(key, str):
                parts.append(_by_name(name, key))
            else:
                parts.append(name if key is None else f"{name}[{key}]")
        return ".".join(parts)

    @property
    def indexed_names(self) -> str:
        """The names of the entries that the path takes by their indices; empty if those have none."""
        return ", ".join(name for number, name in self._entries.items() if isinstance(self._steps[number].key, int))

    @property
    def offered_names(self) -> list[str]:
        """Some of the names that messages had where the one of the path was missing."""
        return list(self._offered)

    def _attribute(self, message: Any, name: str) -> Any:
        if name in EULER and is_quaternion(message):
            return euler_angle(message, name)
        if isinstance(message, numbers.Real) or not hasattr(message, name):
            known = ", ".join(field_names(message)) or "none"
            raise InputError(
                f"The field '{self.path}' does not exist: there is no '{name}'. The fields there are: {known}."
            )
        return getattr(message, name)

    def _index(self, step: Step, array: Sequence[Any], naming: Naming | None) -> int | None:
        if isinstance(step.key, int):
            for names in naming.lists if naming and self._checks_indices else ():
                self._require_no_such_name(step.name, step.key, names)
            return step.key
        if naming is not None:
            self._note_lengths(step, len(array), naming)
            return self._index_of_name(str(step.key), naming)
        if isinstance(array, list) and not array:  # its entries may carry their own names
            return None
        raise InputError(
            f"The field '{self.path}' does not exist: the message has no list of names for '{step.name}'. Use an index."
        )

    def _note_lengths(self, step: Step, length: int, naming: Naming) -> None:
        """Zeros after the named entries were no filling if numbers stand there in another message."""
        if any(step.key in names and len(names) < length for names in naming.lists):
            self._was_filled_up = True
        if step.key in naming.misfit and length:
            self.misfit = (
                f"'{step.key}' is one of {len(naming.misfit)} names, but {step.name} has {length} entries, so "
                "the name does not tell which is meant. Use an index."
            )
        if self.misfit and self._was_filled_up and self._checks_indices:
            raise AmbiguousFieldError(f"The field '{self.path}' is ambiguous: {self.misfit}")

    def _index_of_name(self, name: str, naming: Naming) -> int | None:
        are_frames = naming.own_field == CHILD_FRAME
        wanted = name.lstrip("/") if are_frames else name
        found = {index for names in naming.lists for index, other in enumerate(names) if other == wanted}
        if len(found) > 1 and not are_frames and self._checks_indices:
            raise AmbiguousFieldError(
                f"The field '{self.path}' is ambiguous: the entries {min(found)} and {max(found)} are both named "
                f"'{name}'. Give each its own name, or use an index."
            )
        if not found and naming.lists and len(self._offered) < _MOST_NAMES_SHOWN:
            self._offered |= dict.fromkeys(naming.lists[0][:_MOST_NAMES_SHOWN])
        return max(found, default=None)  # of several transforms of one frame, the last is the newest

    def _require_no_such_name(self, array: str, index: int, names: Sequence[str]) -> None:
        for other, name in enumerate(names):
            if other != index and name.isdecimal() and name.lstrip("0") == str(index).lstrip("0"):
                remedy = f'Write {array}["{name}"] for the entry of that name'
                if index < len(names):
                    remedy += f", or {_by_name(array, names[index])} for the one at that index"
                raise AmbiguousFieldError(
                    f"The field '{self.path}' is ambiguous: {index} is an index, and also the name of another entry. "
                    f"{remedy}."
                )

    def _require_same_entry(self, number: int, naming: Naming, index: int, entry: Any) -> None:
        array, key = self._steps[number]
        names = [names[index] for names in naming.lists if index < len(names)]
        name = " or ".join(filter(None, names))
        if not name or (isinstance(key, str) and not naming.own_field):
            return
        if naming.lists[0].count(name) > 1 and naming.own_field != CHILD_FRAME:
            self._shared_names.add(number)
        if (earlier := self._entries.setdefault(number, name)) != name:
            raise AmbiguousFieldError(
                f"The field '{self.path}' mixes signals: {array}[{index}] is '{earlier}' in one message and '{name}' "
                f"in another. Name the one that you mean, as in {_by_name(array, earlier)}."
            )
        parent = getattr(getattr(entry, "header", None), "frame_id", "").lstrip("/")
        if naming.own_field == CHILD_FRAME and parent != (earlier := self._parents.setdefault(number, parent)):
            raise AmbiguousFieldError(
                f"The field '{self.path}' mixes signals: the frame '{name}' is given in '{earlier}' in one message "
                f"and in '{parent}' in another. Let only one publisher place that frame."
            )


def field_reader(path: str) -> Callable[[Any], float | None]:
    """A function that takes a number from any message just as the path says, without checking what an index means."""
    return FieldReader(path, checks_indices=False).read


class RowReader:
    """Reads several paths from each message of a topic. It searches an array's names once for each order they have.

    Attributes:
        fields: The reader of each path.
    """

    def __init__(self, paths: Sequence[str]) -> None:
        self.fields = [FieldReader(path) for path in paths]
        self._kind: type | None = None
        self._plain: list[tuple[int, Callable[[Any], Any]]] = []
        self._arrays: list[_ArrayReader] = []
        self._others: list[tuple[int, FieldReader]] = []

    def read(self, message: Any) -> list[float | None]:
        """What :meth:`FieldReader.read` gives or raises, for each path."""
        if type(message) is not self._kind:
            first = [field.read(message) for field in self.fields]  # so that the shortcuts need not check the paths
            self._plan(message)
            return first
        row: list[float | None] = [None] * len(self.fields)
        for array in self._arrays:
            array.read_into(row, message)
        for column, number_of in self._plain:
            row[column] = float(number_of(message))
        for column, field in self._others:
            row[column] = field.read(message)
        return row

    def _plan(self, message: Any) -> None:
        self._kind = type(message)
        self._plain = []
        self._others = []
        arrays: dict[tuple[str, ...], list[tuple[int, FieldReader]]] = {}
        for column, field in enumerate(self.fields):
            *way, last = steps = parse_field(field.path)
            if any(step.key is not None for step in way) or last.name in EULER:
                self._others.append((column, field))
            elif last.key is None:
                self._plain.append((column, operator.attrgetter(field.path)))
            else:
                arrays.setdefault(tuple(step.name for step in steps), []).append((column, field))
        self._arrays = [_ArrayReader(message, way, columns) for way, columns in arrays.items()]


class _ArrayReader:
    """The paths that end in one array of numbers, which lies in no other array."""

    def __init__(self, message: Any, way: tuple[str, ...], columns: list[tuple[int, FieldReader]]) -> None:
        self._columns = columns
        self._array_of = operator.attrgetter(".".join(way))
        self._places: dict[tuple[Any, ...], list[tuple[int, int]]] = {}
        route = []
        for field in way:
            route.append((layout_of(message), field))
            message = getattr(message, field)
        found = find_lists(route, any_text=True)
        lists = [(*way[: found.depth], field) for field in found.fields] if found else []
        self._lists_of = [operator.attrgetter(".".join(path)) for path in lists]

    def read_into(self, row: list[float | None], message: Any) -> None:
        array = self._array_of(message)
        order: tuple[Any, ...] = (len(array),)
        for names_of in self._lists_of:
            names = names_of(message)
            order += (len(array) > len(names) and ends_by(array, len(names)), *names)
        places = self._places.get(order)
        if places is None:
            places = [(column, field.index) for column, field in self._columns if field.read(message) is not None]
            if len(self._places) < _MOST_ORDERS:
                self._places[order] = places
        if len(array) <= 4 * len(places) and hasattr(array, "tolist"):
            array = array.tolist()  # quicker than taking most of its entries one by one
        for column, index in places:
            row[column] = float(array[index])


def _by_name(array: str, name: str) -> str:
    return f"{array}[{spelled(name) or name}]"
