"""The ``states`` and ``inputs`` of a project: what the robot reports, and what it is sent."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from dust_ros.errors import InputError
from dust_ros.fields import parse_field
from dust_ros.project.json_schema import either, list_of
from dust_ros.project.schema import LONGEST_QUOTE, KeyContext, accepts, closest_word, is_list, key
from dust_ros.project.value_readers import finite, flag, interval, positive, text

Constant: TypeAlias = str | bool | int | float | None
"""The value of a field that is the same in every command. None stands for NaN, which JSON cannot hold."""
_CONSTANT_SCHEMA = {"type": ["string", "boolean", "number", "null"]}


def full_type(kind: str) -> str:
    """Spell a message type in full.

    Args:
        kind: The type as ``package/Type`` or as ``package/msg/Type``.

    Returns:
        The type as ``package/msg/Type``.
    """
    parts = kind.split("/")
    return f"{parts[0]}/msg/{parts[-1]}"


@accepts(text.schema)
def read_field(raw: Any, context: KeyContext) -> str:
    """Read the path to a field of a message, such as ``position[elbow]``."""
    path = text(raw, context)
    try:
        parse_field(path)
    except InputError as error:
        raise InputError(f"{context.path}: {error}") from None
    return path


@accepts(text.schema)
def read_state_name(raw: Any, context: KeyContext) -> str:
    """Read the name of one of the project's states."""
    name = text(raw, context)
    if name not in context.states:
        nearest = closest_word(name, context.states)
        raise context.error(f"must be the name of a state, not '{name[:LONGEST_QUOTE]}'. The nearest is '{nearest}'")
    return name


@accepts(either(flag.schema, positive.schema))
def _read_flag_or_seconds(raw: Any, context: KeyContext) -> bool | float:
    for read in (flag, positive):
        with contextlib.suppress(InputError):
            return read(raw, context)
    raise context.expected("true, false or a number of seconds above 0", raw)


@accepts({"type": "object", "additionalProperties": either(_CONSTANT_SCHEMA, list_of(_CONSTANT_SCHEMA))})
def _read_constants(raw: Any, context: KeyContext) -> tuple[tuple[str, Constant], ...]:
    """Read a mapping into pairs of a field's path and its value. A list gives a pair for each entry of an array."""
    if not isinstance(raw, Mapping):
        raise context.expected("a mapping of fields to values", raw)
    constants = []
    for name, given in raw.items():
        path = read_field(name, context)
        if is_list(given):
            for index, entry in enumerate(given):
                constants.append((f"{path}[{index}]", _read_constant(entry, context.at(path))))
        else:
            constants.append((path, _read_constant(given, context.at(path))))
    return tuple(constants)


def _read_constant(raw: Any, context: KeyContext) -> Constant:
    if not isinstance(raw, Constant) or raw in (math.inf, -math.inf):
        raise context.expected("a finite number, text, true, false, null or a list of them", raw)
    if isinstance(raw, float) and math.isnan(raw):
        return None
    return raw


@dataclass(frozen=True)
class Signal:
    """A number that the robot reports or is sent.

    Attributes:
        name: What messages, plots and policies call it. No other signal of the project has that name.
        topic: The ROS topic that carries it. None in a project for tables alone.
        type: The type of that topic's messages.
        field: The path to the number within a message.
        column: The column of a table that holds it. None stands for its name.
        unit: Its unit, for display only. It is empty if none was given.
        limits: The lower and the upper limit. A side without one is infinite.
    """

    name: str = key(text, "What messages, plots and policies call the signal.")
    topic: str | None = key(text, "The ROS topic that carries it, for the nodes and for bags.", default=None)
    type: str | None = key(text, "The message type, as in `sensor_msgs/msg/JointState`.", default=None)
    field: str | None = key(
        read_field,
        'The path to the number in the message, as in `position[elbow]`, `position["1"]`, `data[0]` or '
        "`pose.orientation.yaw`.",
        default=None,
    )
    column: str | None = key(text, "The column that holds it in a table. Default: its name.", default=None)
    unit: str = key(text, "Shown in messages and plots. Nothing is converted.", default="")
    limits: tuple[float, float] = key(
        interval(may_be_open=True),
        "The `[lower, upper]` that it must stay within. `null` leaves a side open. Default: no limits.",
        default=(-math.inf, math.inf),
    )

    def amount(self, value: float, digits: int = 4) -> str:
        """Write a value of this signal for a message.

        Args:
            value: The value, in the signal's unit.
            digits: To how many significant digits it is rounded.

        Returns:
            The number and the unit, as in ``0.25 rad``.
        """
        rounded = float(f"{value:.{digits}g}")
        precision = max(digits, 4)  # so that 1200 to two digits is not written as 1.2e+03
        return f"{rounded:.{precision}g} {self.unit}".rstrip()


@dataclass(frozen=True)
class State(Signal):
    """A measured signal. It also has the attributes of :class:`Signal`.

    Attributes:
        max_rate: The most that it may change in a second. It is infinite if there is no limit.
        angle: Whether it is in radians and wraps at ±π.
        after_command: True if recordings hold it one row too early, or else by how many seconds. False if they do not.
    """

    angle: bool = key(flag, "The signal is in radians and wraps at ±π.", default=False)
    after_command: bool | float = key(
        _read_flag_or_seconds,
        "Set this if each recorded row holds the state after that row's command has acted. `true` moves the state "
        "one row later, and a number moves it that many seconds later.",
        default=False,
    )
    max_rate: float = key(
        positive,
        "The most that the reading may change in a second. It is a limit like the others. Default: no limit.",
        default=math.inf,
    )


@dataclass(frozen=True)
class Input(Signal):
    """A commanded signal. It also has the attributes of :class:`Signal`.

    Attributes:
        safe: The value that is sent whenever control ends, unless the input is a position.
        max_rate: The most that it may change in a second. It is infinite if there is no limit.
        position_of: The name of the state whose position it commands. None for any other command.
        constants: Pairs of a path and a value, for the other fields of its message.
    """

    safe: float = key(
        finite,
        "The safe command, which is sent whenever control ends. The nodes need it to be within the limits.",
        default=0.0,
    )
    max_rate: float = key(
        positive,
        "The most that the command may change in a second. The safe command is exempt. Default: no limit.",
        default=math.inf,
    )
    position_of: str | None = key(
        read_state_name,
        "If the command is a position to move to, the name of the state that it moves. The safe command is then to "
        "stay where the robot is, whatever `safe` says.",
        default=None,
    )
    constants: tuple[tuple[str, Constant], ...] = key(
        _read_constants,
        "Fixed values for other fields of its message, as in `{header.frame_id: base_link}`.",
        default=(),
    )
