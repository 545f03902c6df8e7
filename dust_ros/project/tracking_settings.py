"""The ``tracking`` section: the set points that the robot follows after the horizon."""

import math
from dataclasses import dataclass

from dust_ros.project.schema import KeyContext, Nested, key
from dust_ros.project.signals import full_type, read_field, read_state_name
from dust_ros.project.value_readers import interval, positive, text

TWIST = "geometry_msgs/msg/Twist"
STAMPED_TWIST = "geometry_msgs/msg/TwistStamped"


@dataclass(frozen=True)
class SetPoint:
    """A value that one state is to follow, and where the controller node gets it.

    Attributes:
        state: The name of that state.
        range: The least and the greatest set point, in the state's unit.
        max_rate: The most that it may change in a second. It is infinite if there is no limit.
        topic: The ROS topic that carries it. None if it is only ever given in Python.
        type: The type of that topic's messages.
        field: The path to the number within a message.
    """

    state: str = key(read_state_name, "The name of the state that follows it. `task.target` must give it a mean.")
    range: tuple[float, float] = key(interval(), "The `[lower, upper]` that set points are clipped to.")
    max_rate: float = key(
        positive, "The most that the set point may change in a second. Default: no limit.", default=math.inf
    )
    topic: str | None = key(text, "The topic on which the controller receives it.", default=None)
    type: str | None = key(text, "The message type, as in `geometry_msgs/msg/Twist`.", default=None)
    field: str | None = key(read_field, "The path to the number in the message, as in `linear.x`.", default=None)

    @property
    def is_in_a_twist(self) -> bool:
        """Whether it comes in a ``Twist``, stamped or not."""
        return self.type is not None and full_type(self.type) in (TWIST, STAMPED_TWIST)


@dataclass(frozen=True)
class TrackingSettings:
    """Asks for a law with integral action after the horizon.

    Attributes:
        set_points: What the robot follows. With none, it holds the target.
        timeout: Seconds without a message after which a set point returns to the target. None if it never does.
    """

    set_points: tuple[SetPoint, ...] = key(
        Nested(SetPoint, many=True),
        "What the robot follows. With none, it holds the target with no steady-state error.",
        default=(),
    )
    timeout: float | None = key(
        positive,
        "Seconds without a new set point after which the controller returns to the target. Default: never.",
        default=None,
    )

    def check(self, context: KeyContext) -> None:
        """Validate the section as a whole, once its keys have been read.

        Args:
            context: Where it stands in the file, for messages.

        Raises:
            InputError: If a state has two set points, or there are more set points than inputs.
        """
        states = [set_point.state for set_point in self.set_points]
        for name in states:
            if states.count(name) > 1:
                raise context.at("set_points").error(f"has two entries for {name}. Keep one")
        if len(states) > len(context.inputs):
            raise context.at("set_points").error(
                f"has {len(states)} entries, but {len(context.inputs)} input(s) can hold only as many states in place"
            )
