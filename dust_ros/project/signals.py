"""The states and inputs of a project."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from dust_ros.errors import InputError
from dust_ros.fields import parse_field
from dust_ros.project.schema import (
    NULL,
    Place,
    accepts,
    closest_word,
    either,
    finite,
    flag,
    is_list,
    key,
    list_of,
    positive,
    text,
)

Constant: TypeAlias = str | bool | int | float | None
_CONSTANT_SCHEMA = {"type": ["string", "boolean", "number", "null"]}


@accepts(list_of(either(finite.schema, NULL), 2, 2))
def _limits(raw: Any, place: Place) -> tuple[float, float]:
    if not is_list(raw) or len(raw) != 2:
        raise place.expected("[lower, upper]", raw)
    low, high = (
        end if raw[side] in (None, end) else finite(raw[side], place.at(side))
        for side, end in enumerate((-math.inf, math.inf))
    )
    if low >= high:
        raise place.error(f"must have its lower end first and below the upper, not [{low:g}, {high:g}]")
    return low, high


@accepts(text.schema)
def read_field(raw: Any, place: Place) -> str:
    """A path to a number in a message."""
    path = text(raw, place)
    try:
        parse_field(path)
    except InputError as error:
        raise InputError(f"{place.path}: {error}") from None
    return path


@accepts(text.schema)
def read_state_name(raw: Any, place: Place) -> str:
    """The name of one of the project's states."""
    name = text(raw, place)
    if name not in place.states:
        raise place.error(
            f"must be the name of a state, not '{name[:60]}'. The nearest is '{closest_word(name, place.states)}'"
        )
    return name


@accepts(either(flag.schema, positive.schema))
def _after_command(raw: Any, place: Place) -> bool | float:
    for read in (flag, positive):
        with contextlib.suppress(InputError):
            return read(raw, place)
    raise place.expected("true, false or a number of seconds above 0", raw)


@accepts({"type": "object", "additionalProperties": either(_CONSTANT_SCHEMA, list_of(_CONSTANT_SCHEMA))})
def _constants(raw: Any, place: Place) -> tuple[tuple[str, Constant], ...]:
    """Each field's path and value. A list gives the entries of an array, and NaN is kept as None."""
    if not isinstance(raw, Mapping):
        raise place.expected("a mapping of fields to values", raw)
    constants = []
    for name, given in raw.items():
        path = read_field(name, place)
        for own_path, value in (
            [(f"{path}[{i}]", v) for i, v in enumerate(given)] if is_list(given) else [(path, given)]
        ):
            if not isinstance(value, Constant) or value in (math.inf, -math.inf):
                raise place.at(path).expected("a finite number, text, true, false, null or a list of them", value)
            constants.append((own_path, value if value == value else None))
    return tuple(constants)


@dataclass(frozen=True)
class Signal:
    """A number that the robot reports or is sent."""

    name: str = key(text, "What messages, plots and policies call the signal.")
    topic: str | None = key(text, "The topic, for nodes and bags.", None)
    type: str | None = key(text, "The message type, as in `sensor_msgs/msg/JointState`.", None)
    field: str | None = key(
        read_field,
        'The number in the message, as in `position[elbow]`, `position["1"]`, `data[0]` or `pose.orientation.yaw`.',
        None,
    )
    column: str | None = key(text, "The column, for tables. Default: the name.", None)
    unit: str = key(text, "Shown in messages and plots; nothing is converted.", "")
    limits: tuple[float, float] = key(
        _limits, "`[lower, upper]`; `null` leaves a side open. Default: none.", (-math.inf, math.inf)
    )

    def amount(self, value: float, digits: int = 4) -> str:
        """A value of this signal, to so many significant digits and with its unit, for messages."""
        return f"{float(f'{value:.{digits}g}'):.{max(digits, 4)}g} {self.unit}".rstrip()


@dataclass(frozen=True)
class State(Signal):
    """A measured signal."""

    angle: bool = key(flag, "The signal is in radians and wraps at ±π.", False)
    after_command: bool | float = key(
        _after_command,
        "Recordings hold it after the command of its own row has acted, so it belongs a row later, or so many seconds.",
        False,
    )


@dataclass(frozen=True)
class Input(Signal):
    """A commanded signal."""

    safe: float = key(finite, "Sent whenever control ends. The nodes need it within the limits.", 0.0)
    max_rate: float = key(
        positive, "The most that it may change in a second. The safe command is exempt. Default: no limit.", math.inf
    )
    position_of: str | None = key(
        read_state_name,
        "The state for which this command is a position. The safe command is then to stay, whatever `safe` says.",
        None,
    )
    constants: tuple[tuple[str, Constant], ...] = key(
        _constants, "Other fields of its message and their values, as in `{header.frame_id: base_link}`.", ()
    )
