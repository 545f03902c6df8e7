"""Writes commands into a ROS message by their paths, and refuses a message that could command anything else."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from dust_ros.errors import InputError
from dust_ros.fields.entry_names import JOINT_LISTS, find_name_lists, is_time_series, own_name_field
from dust_ros.fields.field_reader import FieldReader
from dust_ros.fields.message_layout import FieldCategory, Layout
from dust_ros.fields.paths import PathElement, parse_field

_INTEGER = re.compile(r"(u?)int(8|16|32|64)")
_FLOATS = ("float32", "float64")


@dataclass(frozen=True)
class FieldType:
    """The type of one field of a message.

    Attributes:
        base: ``float64``, ``int32``, ``string`` and so on, or a message type such as ``geometry_msgs/msg/Twist``.
        is_array: Whether the field holds several of those.
        length: That of an array of fixed size, else 0.
    """

    base: str
    is_array: bool = False
    length: int = 0

    @property
    def holds_messages(self) -> bool:
        """Whether the field is a message, or an array of them."""
        return "/" in self.base

    @property
    def category(self) -> FieldCategory:
        """What finding a list of names needs to know of it."""
        if self.base == "string":
            return FieldCategory.STRING_ARRAY if self.is_array else FieldCategory.STRING
        if self.is_array:
            return FieldCategory.ARRAY
        return FieldCategory.MESSAGE if self.holds_messages else FieldCategory.SCALAR


class MessageTypes(Protocol):
    """A source of message types: the installed packages, or rosbags where there is no ROS."""

    def make(self, kind: str) -> Any:
        """Make a message with ROS's default values, of a type such as ``geometry_msgs/msg/Twist``."""

    def fields(self, kind: str) -> dict[str, FieldType]:
        """Give the type of each field of a message type, by the field's name."""


class _Parent(NamedTuple):
    """One of the nested messages that contain a value.

    Attributes:
        message: The message.
        kind: Its type.
        field: Its field that is the value, or contains it.
    """

    message: Any
    kind: str
    field: str


class _FieldId(NamedTuple):
    """Identifies a field of one of the nested messages, which cannot be hashed themselves."""

    message_id: int
    field: str


@dataclass(frozen=True)
class _Slot:
    """Where one value goes.

    Attributes:
        message: The innermost message that contains it.
        field: The field of that message.
        index: The entry, if the field is an array.
        base: The value's type, as in :class:`FieldType`.
    """

    message: Any
    field: str
    index: int | None
    base: str

    @property
    def field_id(self) -> _FieldId:
        return _FieldId(id(self.message), self.field)

    def write(self, value: Any) -> None:
        if self.index is None:
            setattr(self.message, self.field, value)
        else:
            getattr(self.message, self.field)[self.index] = value


class _NameList(NamedTuple):
    """A list of names in one of the nested messages, and the names that the paths have put in it."""

    message: Any
    field: str
    names: list[str]


@dataclass
class _Array:
    """An array of plain values, which is created once all paths are known.

    Attributes:
        message: The message that has it.
        field: Its field there.
        type: The type of that field.
        path: Its path, for errors.
        given: The indices that a command or a constant gives.
        names: The list of names that it must match, if it is indexed by name.
    """

    message: Any
    field: str
    type: FieldType
    path: str
    given: set[int]
    names: Sequence[str] = ()

    def create(self) -> None:
        """Give the array its length. A gap is refused: it would be sent as zero, and zero commands something."""
        last_given = max(self.given)
        length = self.type.length or max(last_given + 1, len(self.names))
        if last_given >= length:
            raise InputError(f"Cannot command {self.path}[{last_given}]: it has only {length} entries.")
        if missing := set(range(length)) - self.given:
            index = min(missing)
            key = self.names[index] if index < len(self.names) else index
            raise InputError(
                f"Nothing gives {self.path}[{key}], and a zero there would command something. Make it an input too, "
                "or give its value under an input's constants."
            )
        setattr(self.message, self.field, [_zero(self.type.base)] * length)


class CommandMessage:
    """The one message of a command topic. All that does not change is set once, and :meth:`fill` sets the rest.

    Arrays grow, and names are listed, as the paths need. A trajectory's points are due one period after another.

    Args:
        types: The source of message types.
        kind: The message's type.
        paths: The field of each command on the topic.
        constants: Other fields, each as its path and its value.
        period: In seconds.

    Attributes:
        message: The message.
        is_stamped: Whether it must be given the time of sending. A trajectory keeps the stamp zero, which means
            "from when it arrives", so that the driver's clock need not agree with ours.

    Raises:
        InputError: If a path cannot take its value or is ambiguous, or if an array would have an entry that nothing
            gives.
    """

    def __init__(
        self, types: MessageTypes, kind: str, paths: Sequence[str], constants: Sequence[tuple[str, Any]], period: float
    ) -> None:
        self._types = types
        self._kind = kind
        self._period = period
        self._arrays: dict[_FieldId, _Array] = {}
        self._name_lists: dict[_FieldId, _NameList] = {}
        self._paths_by_slot: dict[tuple[_FieldId, int | None], str] = {}  # by the field and the index
        self.message = types.make(kind)
        self.is_stamped = "header" in types.fields(kind)

        self._slots = [self._reserve_slot(path) for path in paths]
        for path, slot in zip(paths, self._slots, strict=True):
            if slot.base not in _FLOATS and not _INTEGER.fullmatch(slot.base):
                raise InputError(f"Cannot command '{path}': it is a {slot.base}, and not a number.")
        constant_slots = [self._reserve_slot(path) for path, _ in constants]

        # Only now are the lengths of the arrays known.
        for array in self._arrays.values():
            array.create()
        for name_list in self._name_lists.values():
            setattr(name_list.message, name_list.field, name_list.names)
        for slot, (path, value) in zip(constant_slots, constants, strict=True):
            self._require_same_name(slot, path, value)
            slot.write(_converted_constant(value, slot.base, path))
        self._require_clear_names(paths)

    def fill(self, values: Sequence[float]) -> Any:
        """Write commands into the message.

        Args:
            values: One for each path. One for an integer field is rounded into that field's range.

        Returns:
            The message, which is the same object each time.
        """
        for slot, value in zip(self._slots, values, strict=True):
            slot.write(float(value) if slot.base in _FLOATS else _nearest_integer(value, slot.base))
        return self.message

    def _require_same_name(self, slot: _Slot, path: str, value: Any) -> None:
        """Where the fields have listed their own names, a constant may only repeat them."""
        listed = self._name_lists.get(slot.field_id)
        if listed is None:
            return
        index = slot.index or 0
        if index >= len(listed.names) or listed.names[index] != value:
            raise InputError(
                f"The constant '{path}' would give a command to another joint. Leave it out: the fields list their "
                f"own names, as {', '.join(listed.names)}."
            )

    def _require_clear_names(self, paths: Sequence[str]) -> None:
        """Refuse a finished message whose receiver could not tell which joint a command is for."""
        is_trajectory = {"joint_names", "points"} <= set(self._types.fields(self._kind))
        if paths and is_trajectory and not self.message.joint_names:
            raise InputError(f"A trajectory needs its joints' names. In '{paths[0]}', name the joint for its index.")
        for path in paths:
            FieldReader(path).read(self.message)  # refuses an index that is also the name of another entry

    def _reserve_slot(self, path: str) -> _Slot:
        """Find where a path's value goes, and note the array and the names that it needs."""
        parents = self._descend(path)
        parent = parents[-1]
        last = parse_field(path)[-1]
        field_type = self._field_type(parent.kind, last, path)
        index = None if last.key is None else self._index_of(last.key, parents, path)
        slot = _Slot(parent.message, parent.field, index, field_type.base)
        if other := self._paths_by_slot.get((slot.field_id, index)):
            raise InputError(f"'{other}' and '{path}' are the same field of one message. Give it only once.")
        self._paths_by_slot[slot.field_id, index] = path
        if index is not None:
            array_path = path.rpartition("[")[0]
            new_array = _Array(parent.message, parent.field, field_type, array_path, given=set())
            array = self._arrays.setdefault(slot.field_id, new_array)
            array.given.add(index)
            if isinstance(last.key, str):
                array.names = self._name_list(parents, path)
        return slot

    def _descend(self, path: str) -> list[_Parent]:
        """Follow a path to its innermost message, and add the entries that it needs on the way.

        Returns:
            That message, last, and before it those of its parents whose lists may still name an array in it.
        """
        *outer, last = parse_field(path)
        message = self.message
        kind = self._kind
        parents: list[_Parent] = []
        for element in outer:
            parents.append(_Parent(message, kind, element.name))
            field_type = self._field_type(kind, element, path)
            if not field_type.holds_messages:
                raise InputError(f"The field '{path}' does not exist: '{element.name}' has no fields.")
            if element.key is None:
                message = getattr(message, element.name)
            elif isinstance(element.key, int):
                message = self._entry_at(parents[-1], field_type, element.key)
            elif name_field := own_name_field(self._layout(field_type.base)):
                message = self._entry_with_own_name(parents[-1], field_type, name_field, element.key, path)
            else:
                message = self._entry_with_listed_name(parents, field_type, element.key, path)
                parents = []  # their list has named this array, and so can name none inside it
            kind = field_type.base
        return [*parents, _Parent(message, kind, last.name)]

    def _field_type(self, kind: str, element: PathElement, path: str) -> FieldType:
        """The type of an element's field, which must exist, and be an array just if the element has a key."""
        name = element.name
        fields = self._types.fields(kind)
        if name not in fields:
            known = ", ".join(fields)
            raise InputError(f"Cannot command '{path}': {kind} has no field '{name}'. Its fields are: {known}.")
        if fields[name].is_array and element.key is None:
            raise InputError(f"Cannot command '{path}': '{name}' is an array, so it needs an index or a name.")
        if not fields[name].is_array and element.key is not None:
            raise InputError(f"Cannot command '{path}': '{name}' is not an array.")
        return fields[name]

    def _layout(self, kind: str) -> Layout:
        return tuple((name, field.category) for name, field in self._types.fields(kind).items())

    def _entry_at(self, parent: _Parent, field_type: FieldType, index: int) -> Any:
        """An entry of an array of messages, which is added if it is the next one."""
        field = parent.field
        entries = list(getattr(parent.message, field))
        if index > len(entries) or 0 < field_type.length <= index:
            raise InputError(f"Cannot command {field}[{index}]: nothing gives {field}[{len(entries)}] before it.")
        if index == len(entries):
            entries.append(self._types.make(field_type.base))
            setattr(parent.message, field, entries)
            if "time_from_start" in self._types.fields(field_type.base):
                due = entries[-1].time_from_start
                due_ns = round((index + 1) * self._period * 1e9)
                due.sec, due.nanosec = divmod(due_ns, 10**9)
                self.is_stamped = False
        return entries[index]

    def _entry_with_own_name(
        self, parent: _Parent, field_type: FieldType, name_field: str, name: str, path: str
    ) -> Any:
        """The entry of an array of messages that carries a name in its ``name_field``. It is added if there is none."""
        names = [getattr(entry, name_field) for entry in getattr(parent.message, parent.field)]
        index = names.index(name) if name in names else len(names)
        entry = self._entry_at(parent, field_type, index)
        setattr(entry, name_field, name)
        self._paths_by_slot.setdefault((_FieldId(id(entry), name_field), None), path)  # so that no constant renames it
        return entry

    def _entry_with_listed_name(self, parents: list[_Parent], field_type: FieldType, name: str, path: str) -> Any:
        """The entry of an array of messages that a parent's list gives a name. It is added if there is none."""
        field = parents[-1].field
        if is_time_series(field, self._layout(field_type.base)):
            raise InputError(f"Cannot command '{path}' by name: '{field}' has no list of names. Use an index there.")
        return self._entry_at(parents[-1], field_type, self._index_of(name, parents, path))

    def _index_of(self, key: int | str, parents: list[_Parent], path: str) -> int:
        """The index that a key stands for. A new name is added to the array's list."""
        if isinstance(key, int):
            return key
        names = self._name_list(parents, path)
        if key not in names:
            names.append(key)
        return names.index(key)

    def _name_list(self, parents: list[_Parent], path: str) -> list[str]:
        """The list of names that belongs to the array in the last of some parents."""
        found = find_name_lists([(self._layout(parent.kind), parent.field) for parent in parents])
        if found is None:
            raise InputError(f"Cannot command '{path}' by name: {self._kind} has no list of names. Use an index.")
        joint_lists = [name for name in found.fields if name in JOINT_LISTS]
        field, *others = joint_lists or found.fields
        if others:
            raise InputError(
                f"Cannot command '{path}' by name: its names could belong in {field} or in {others[0]}. Use an index, "
                "and give the names under the input's constants."
            )
        message = parents[found.depth].message
        return self._name_lists.setdefault(_FieldId(id(message), field), _NameList(message, field, [])).names


def _zero(base: str) -> str | bool | float:
    """The default value of a plain type. rclpy insists on the exact Python type."""
    if base == "string":
        return ""
    if base == "bool":
        return False
    return 0.0 if base in _FLOATS else 0


def _nearest_integer(value: float, base: str) -> int:
    """The nearest value that an integer type, such as ``uint8``, can hold."""
    unsigned, bits = _INTEGER.findall(base)[0]
    value_count = 2 ** int(bits)
    lowest = 0 if unsigned else -value_count // 2
    highest = lowest + value_count - 1
    return min(max(round(float(value)), lowest), highest)


def _converted_constant(value: Any, base: str, path: str) -> Any:
    """A constant of the project file as the Python type of its field. None stands for NaN."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if base in _FLOATS and value is None:
        return math.nan
    if base in _FLOATS and is_number:
        return float(value)
    if _INTEGER.fullmatch(base) and is_number and value == _nearest_integer(value, base):
        return int(value)
    if (base == "bool" and isinstance(value, bool)) or (base == "string" and isinstance(value, str)):
        return value
    raise InputError(f"The constant '{path}' is a {base}, so it cannot be {value!r}.")
