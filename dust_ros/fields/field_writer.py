"""Writes commands into ROS messages, as rclpy or rosbags makes them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from dust_ros.errors import InputError
from dust_ros.fields.entry_names import find_lists, is_series, own_name_field
from dust_ros.fields.field_reader import FieldReader
from dust_ros.fields.message_layout import Layout, Shape
from dust_ros.fields.paths import parse_field

_INTEGER = re.compile(r"(u?)int(8|16|32|64)")
_FLOATS = ("float32", "float64")
_USUAL_LISTS = ("name", "joint_names")
"""Where several lists could name an array, these are taken."""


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
    def shape(self) -> Shape:
        """What finding a list of names needs to know of it."""
        if self.base == "string":
            return Shape.TEXTS if self.is_array else Shape.TEXT
        if self.is_array:
            return Shape.ARRAY
        return Shape.MESSAGE if "/" in self.base else Shape.SCALAR


class MessageTypes(Protocol):
    """A source of message types."""

    def make(self, kind: str) -> Any:
        """A message with ROS's default values."""

    def fields(self, kind: str) -> dict[str, FieldType]:
        """The fields of a message type."""


@dataclass(frozen=True)
class _Slot:
    """Where one value goes: an attribute of a message, or an entry of that attribute."""

    owner: Any
    name: str
    index: int | None
    base: str

    def write(self, value: Any) -> None:
        if self.index is None:
            setattr(self.owner, self.name, value)
        else:
            getattr(self.owner, self.name)[self.index] = value


class _Level(NamedTuple):
    """A part of the message on the way to a value, its type, and the field by which the way goes on."""

    owner: Any
    kind: str
    field: str


class _NameList(NamedTuple):
    """A list of names in the message, and the names that the paths have put in it."""

    owner: Any
    field: str
    names: list[str]


@dataclass
class _Array:
    """An array of plain values, and which of its entries are given."""

    owner: Any
    name: str
    kind: FieldType
    path: str
    given: set[int]
    names: list[str] | None = None  # the list of names that it must match, if it is indexed by name


class CommandMessage:
    """The one message of a command topic. All that does not change is set once, and :meth:`fill` sets the rest.

    Arrays grow, and names are listed, as the paths need. A trajectory's points are due one period after another.

    Args:
        types: The source of message types.
        kind: The message's type.
        paths: The field of each command on the topic.
        constants: Other fields, and the value of each.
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
        self._arrays: dict[tuple[int, str], _Array] = {}
        self._names: dict[tuple[int, str], _NameList] = {}
        self._taken: dict[tuple[int, str, int | None], str] = {}
        self.message = types.make(kind)
        self.is_stamped = "header" in types.fields(kind)
        self._slots = [self._find(path) for path in paths]
        for path, slot in zip(paths, self._slots, strict=True):
            if slot.base not in _FLOATS and not _INTEGER.fullmatch(slot.base):
                raise InputError(f"Cannot command '{path}': it is a {slot.base}, and not a number.")
        fixed = [(self._find(path), path, value) for path, value in constants]
        for array in self._arrays.values():
            self._create(array)
        for owner, name, names in self._names.values():
            setattr(owner, name, names)
        for slot, path, value in fixed:
            self._require_same_name(slot, path, value)
            slot.write(_constant(value, slot.base, path))
        if paths and {"joint_names", "points"} <= set(types.fields(kind)) and not self.message.joint_names:
            raise InputError(f"A trajectory needs its joints' names. In '{paths[0]}', name the joint for its index.")
        for path in paths:
            FieldReader(path).read(self.message)  # refuses an index that is also the name of another entry

    def fill(self, values: Sequence[float]) -> Any:
        """The message with a value for each command. One for an integer field is rounded into that field's range."""
        for slot, value in zip(self._slots, values, strict=True):
            slot.write(float(value) if slot.base in _FLOATS else _rounded(value, slot.base))
        return self.message

    def _require_same_name(self, slot: _Slot, path: str, value: Any) -> None:
        """Where the fields have listed their own names, a constant may only repeat them."""
        listed = self._names.get((id(slot.owner), slot.name))
        if listed and listed.names[slot.index :][:1] != [value]:
            raise InputError(
                f"The constant '{path}' would give a command to another joint. Leave it out: the fields list their "
                f"own names, as {', '.join(listed.names)}."
            )

    def _find(self, path: str) -> _Slot:
        *route, (name, key) = parse_field(path)
        owner = self.message
        kind = self._kind
        line: list[_Level] = []  # the parts whose lists may name the next array
        for step, step_key in route:
            line.append(_Level(owner, kind, step))
            field = self._field(kind, step, step_key, path)
            if "/" not in field.base:
                raise InputError(f"The field '{path}' does not exist: '{step}' has no fields.")
            owner = getattr(owner, step) if step_key is None else self._choose_entry(line, field, step_key, path)
            kind = field.base
        line.append(_Level(owner, kind, name))
        field = self._field(kind, name, key, path)
        slot = _Slot(owner, name, None if key is None else self._index(line, key, path), field.base)
        if other := self._taken.get((id(owner), name, slot.index)):
            raise InputError(f"'{other}' and '{path}' are the same field of one message. Give it only once.")
        self._taken[id(owner), name, slot.index] = path
        if slot.index is not None:
            array = self._arrays.setdefault(
                (id(owner), name), _Array(owner, name, field, path.rpartition("[")[0], set())
            )
            array.given.add(slot.index)
            if isinstance(key, str):
                array.names = self._name_list(line, path)
        return slot

    def _field(self, kind: str, name: str, key: int | str | None, path: str) -> FieldType:
        fields = self._types.fields(kind)
        if name not in fields:
            known = ", ".join(fields)
            raise InputError(f"Cannot command '{path}': {kind} has no field '{name}'. Its fields are: {known}.")
        if fields[name].is_array != (key is not None):
            complaint = "is an array, so it needs an index or a name" if key is None else "is not an array"
            raise InputError(f"Cannot command '{path}': '{name}' {complaint}.")
        return fields[name]

    def _layout(self, kind: str) -> Layout:
        return tuple((name, field.shape) for name, field in self._types.fields(kind).items())

    def _choose_entry(self, line: list[_Level], field: FieldType, key: int | str, path: str) -> Any:
        """The entry that a key selects from an array of messages. If it uses the line's names up, that is cleared."""
        owner, _, name = line[-1]
        if isinstance(key, int):
            return self._entry(owner, name, field, key)
        layout = self._layout(field.base)
        if own_field := own_name_field(layout):
            names = [getattr(entry, own_field) for entry in getattr(owner, name)]
            entry = self._entry(owner, name, field, names.index(key) if key in names else len(names))
            setattr(entry, own_field, key)
            self._taken.setdefault((id(entry), own_field, None), path)  # so that no constant renames it
            return entry
        if is_series(name, layout):
            raise InputError(f"Cannot command '{path}' by name: '{name}' has no list of names. Use an index there.")
        index = self._index(line, key, path)
        line.clear()
        return self._entry(owner, name, field, index)

    def _index(self, line: list[_Level], key: int | str, path: str) -> int:
        if isinstance(key, int):
            return key
        names = self._name_list(line, path)
        if key not in names:
            names.append(key)
        return names.index(key)

    def _name_list(self, line: list[_Level], path: str) -> list[str]:
        """The list of names that belongs to the array at the end of a line."""
        found = find_lists([(self._layout(level.kind), level.field) for level in line])
        if found is None:
            raise InputError(f"Cannot command '{path}' by name: {self._kind} has no list of names. Use an index.")
        field, *others = [name for name in found.fields if name in _USUAL_LISTS] or found.fields
        if others:
            raise InputError(
                f"Cannot command '{path}' by name: its names could belong in {field} or in {others[0]}. Use an index, "
                "and give the names under the input's constants."
            )
        owner = line[found.depth].owner
        return self._names.setdefault((id(owner), field), _NameList(owner, field, [])).names

    def _entry(self, owner: Any, name: str, field: FieldType, index: int) -> Any:
        """An entry of an array of messages, which is added if it is the next one."""
        entries = list(getattr(owner, name))
        if index > len(entries) or 0 < field.length <= index:
            raise InputError(f"Cannot command {name}[{index}]: nothing gives {name}[{len(entries)}] before it.")
        if index == len(entries):
            entries.append(self._types.make(field.base))
            setattr(owner, name, entries)
            if "time_from_start" in self._types.fields(field.base):
                due = entries[-1].time_from_start
                due.sec, due.nanosec = divmod(round((index + 1) * self._period * 1e9), 10**9)
                self.is_stamped = False
        return entries[index]

    def _create(self, array: _Array) -> None:
        """Give an array its length. A gap would be sent as zero, and zero commands something."""
        length = array.kind.length or max(max(array.given) + 1, len(array.names or ()))
        if max(array.given) >= length:
            raise InputError(f"Cannot command {array.path}[{max(array.given)}]: it has only {length} entries.")
        if missing := sorted(set(range(length)) - array.given):
            key = array.names[missing[0]] if array.names and missing[0] < len(array.names) else missing[0]
            raise InputError(
                f"Nothing gives {array.path}[{key}], and a zero there would command something. Make it an input too, "
                "or give its value under an input's constants (null sends NaN)."
            )
        empty = {"string": "", "bool": False}.get(array.kind.base, 0.0 if array.kind.base in _FLOATS else 0)
        setattr(array.owner, array.name, [empty] * length)


def _range(base: str) -> tuple[int, int]:
    unsigned, bits = re.findall(_INTEGER, base)[0]
    return (0, 2 ** int(bits) - 1) if unsigned else (-(2 ** (int(bits) - 1)), 2 ** (int(bits) - 1) - 1)


def _rounded(value: float, base: str) -> int:
    low, high = _range(base)
    return min(max(round(float(value)), low), high)


def _constant(value: Any, base: str, path: str) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if base in _FLOATS and (is_number or value is None):
        return math.nan if value is None else float(value)
    if _INTEGER.fullmatch(base) and is_number and value == _rounded(value, base):
        return int(value)
    if (base == "bool" and isinstance(value, bool)) or (base == "string" and isinstance(value, str)):
        return value
    raise InputError(f"The constant '{path}' is a {base}, so it cannot be {value!r}.")
