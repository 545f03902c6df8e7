"""The states and inputs of a project."""

import math
from dataclasses import dataclass
from typing import Any

from dust_ros.errors import InputError
from dust_ros.fields import parse_field
from dust_ros.project.schema import Place, finite, flag, is_list, key, positive, text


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


def _field(raw: Any, place: Place) -> str:
    path = text(raw, place)
    try:
        parse_field(path)
    except InputError as error:
        raise InputError(f"{place.path}: {error}") from None
    return path


@dataclass(frozen=True)
class Signal:
    """A number that the robot reports or is sent."""

    name: str = key(text, "What messages, plots and policies call the signal.")
    topic: str | None = key(text, "The topic, for nodes and bags.", None)
    type: str | None = key(text, "The message type, as in `sensor_msgs/msg/JointState`.", None)
    field: str | None = key(
        _field,
        "The number in the message, as in `position[elbow]`, `data[0]` or `pose.orientation.yaw`.",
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


@dataclass(frozen=True)
class Input(Signal):
    """A commanded signal."""

    safe: float = key(finite, "Sent whenever control ends. The nodes need it within the limits.", 0.0)
    max_rate: float = key(
        positive, "The most that it may change in a second. The safe command is exempt. Default: no limit.", math.inf
    )
