"""The ``tracking`` section: the set points that the robot follows after the horizon."""

import math
from dataclasses import dataclass
from typing import Any

from dust_ros.project.schema import Nested, Place, accepts, finite, is_list, key, list_of, positive, text
from dust_ros.project.signals import read_field, read_state_name


@accepts(list_of(finite.schema, 2, 2))
def _range(raw: Any, place: Place) -> tuple[float, float]:
    if not is_list(raw) or len(raw) != 2:
        raise place.expected("[lower, upper]", raw)
    low, high = (finite(end, place.at(side)) for side, end in enumerate(raw))
    if low >= high:
        raise place.error(f"must have its lower end first and below the upper, not [{low:g}, {high:g}]")
    return low, high


@dataclass(frozen=True)
class SetPoint:
    """A value that one state is to follow."""

    state: str = key(read_state_name, "The state that follows it. The task's target must give that state a mean.")
    range: tuple[float, float] = key(_range, "`[lower, upper]`. Set points are clipped to it.")
    max_rate: float = key(positive, "The most that it may change in a second. Default: no limit.", math.inf)
    topic: str | None = key(text, "The topic on which the controller receives it.", None)
    type: str | None = key(text, "The message type, as in `geometry_msgs/msg/Twist`.", None)
    field: str | None = key(read_field, "The number in the message, as in `linear.x`.", None)


@dataclass(frozen=True)
class TrackingSettings:
    """Asks for a law with integral action after the horizon."""

    set_points: tuple[SetPoint, ...] = key(
        Nested(SetPoint, many=True), "What the robot follows. With none, it holds the target without offset.", ()
    )
    timeout: float | None = key(
        positive, "Seconds without a set point after which the controller returns to the target. Default: never.", None
    )

    def check(self, place: Place) -> None:
        """Refuse set points that no robot could follow all at once."""
        states = [set_point.state for set_point in self.set_points]
        for name in states:
            if states.count(name) > 1:
                raise place.at("set_points").error(f"has two entries for {name}. Keep one")
        if len(states) > len(place.inputs):
            raise place.at("set_points").error(
                f"has {len(states)} entries, but {len(place.inputs)} input(s) can hold only as many states in place"
            )
