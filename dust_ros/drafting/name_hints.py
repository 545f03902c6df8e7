"""What a signal's name suggests about its role."""

import enum
import re

from dust_ros.recordings.survey import RecordedSignal


class Hint(enum.Enum):
    """The role that a name suggests. The data may overrule only those that are ``LIKELY``."""

    COMMAND = enum.auto()
    LIKELY_COMMAND = enum.auto()
    SET_POINT = enum.auto()  # never a state; the command unless a controller's output was recorded too
    EFFORT = enum.auto()  # an effort or a feedforward: never a state; the command if nothing else is
    NONE = enum.auto()
    LIKELY_MEASURED = enum.auto()
    MEASURED = enum.auto()
    ERROR = enum.auto()  # has a role only if nothing else responds, as with a line follower
    BOOKKEEPING = enum.auto()  # likewise


_WORDS = (
    (Hint.ERROR, r"err|erro|errors?"),
    (Hint.BOOKKEEPING, r"seq|sequence|unnamed|episode|timestamp|stamp|covariance|battery"),
    (Hint.COMMAND, r"cmds?|commands?|commanded"),
    (Hint.SET_POINT, r"targets?|setpoints?|sp|ref|referen[cz]\w*|desired|des|goal|wanted|demand"),
    (Hint.MEASURED, r"measured|meas|measurement|actual|feedback|odom|odometry|imu|encoder|observation"),
    (Hint.LIKELY_COMMAND, r"u|inputs?|pwm|duty|throttle|control[es]?|ctrl|actuators?|action|steer|steering"),
    (Hint.LIKELY_COMMAND, r"volts?|voltage|torque|force|thrust"),
    (Hint.EFFORT, r"efforts?|feedforward"),
    (Hint.LIKELY_MEASURED, r"y|x|states?|sensor|speed|velocity|vel|rpm|position|pos|angle|temp|temperature"),
)
"""The first pattern that matches a whole word of the name decides."""
_COMMAND_TYPES = re.compile(r"trajectory_msgs/|ackermann_msgs/|.*(Command|Jog)$")
_MEASURED_TYPES = re.compile(r"nav_msgs/|tf2_msgs/|sensor_msgs/(?!.*Joy$)")
_BOOKKEEPING_TYPES = re.compile(r"(rcl_interfaces|diagnostic_msgs|visualization_msgs)/|.*/(LaserScan|BatteryState)$")
_TWIST_AXIS = re.compile(r"(linear|angular)[./_][xyz]$")
_LATER_POINT = re.compile(r"points\[[1-9]")
"""Only the first point of a trajectory is a command for now."""
_POSITION = re.compile(r"positions?|pos|pose|angle|theta|yaw|translation")
_RATE = re.compile(r"velocity|velocities|vel|speed|rate|twist")
_NOT_A_POSITION = re.compile(rf"{_RATE.pattern}|accelerations?|accel|effort|torque|force")


def hint_of(signal: RecordedSignal) -> Hint:
    """The role that a signal's field, topic, type or column suggests."""
    message_type = signal.keys.get("type", "")
    field = signal.keys.get("field", "")
    if message_type and field:
        return _hint_of_message(signal.origin, message_type, field)
    without_unit = re.sub(r"\(.*\)", "", signal.origin)
    return _hint_of_words(_words(without_unit))


def names_a_position(signal: RecordedSignal) -> bool:
    """Whether a signal is called a position or an angle, and not a rate or a force."""
    for words in (_field_words(signal.keys.get("field", "")), _words(signal.origin)):
        if any(map(_NOT_A_POSITION.fullmatch, words)):
            return False
        if any(map(_POSITION.fullmatch, words)):
            return True
    return False


def names_a_rate(signal: RecordedSignal) -> bool:
    """Whether a signal's field, or else its column, is called a velocity."""
    return any(map(_RATE.fullmatch, _field_words(signal.keys.get("field", signal.origin))))


def names_a_twist(signal: RecordedSignal) -> bool:
    """Whether a signal is one axis of a body's velocity, in a bag or in a table that was exported from one."""
    return "Twist" in signal.keys.get("type", "") or bool(_TWIST_AXIS.search(signal.origin))


def array_of(signal: RecordedSignal) -> tuple[str, str] | None:
    """The topic and the path of the array in which a signal is an entry, if it is one."""
    match = re.fullmatch(r"(.*)\[[^\[\]]+\]", signal.keys.get("field", ""))
    return (signal.keys.get("topic", ""), match[1]) if match else None


def _hint_of_message(topic: str, message_type: str, field: str) -> Hint:
    """The role of a signal in a bag. The rules stand in the order of their weight."""
    if _BOOKKEEPING_TYPES.match(message_type) or _LATER_POINT.search(field):
        return Hint.BOOKKEEPING
    of_field = _hint_of_words(_field_words(field))
    of_topic = _hint_of_words(_words(topic.split("/")[-1]))
    if of_topic is Hint.NONE:  # a namespace may be called anything, so it counts only now
        of_topic = _hint_of_words(_words(topic))

    for decisive in (Hint.ERROR, Hint.BOOKKEEPING):
        if decisive in (of_field, of_topic):
            return decisive
    if of_field in (Hint.COMMAND, Hint.SET_POINT, Hint.MEASURED):
        return of_field
    if of_topic is Hint.COMMAND or _COMMAND_TYPES.match(message_type):
        return Hint.COMMAND
    if of_topic is not Hint.SET_POINT and _MEASURED_TYPES.match(message_type):
        return Hint.EFFORT if of_field is Hint.EFFORT else Hint.MEASURED
    return of_field if of_topic is Hint.NONE else of_topic


def _hint_of_words(words: list[str]) -> Hint:
    if words[-1:] in (["index"], ["idx"]):  # before other words it may be a finger
        return Hint.BOOKKEEPING
    return next((hint for hint, pattern in _WORDS if any(re.fullmatch(pattern, word) for word in words)), Hint.NONE)


def _field_words(field: str) -> list[str]:
    """A field's words without what is in its brackets, such as a joint's name. An interface's name is kept."""
    return _words(re.sub(r"\[(?!(position|velocity|effort)\])[^\]]*\]", "", field))


def _words(name: str) -> list[str]:
    """The words of a name in lower case, without its numbers, and with "set point" as one word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return re.findall(r"[^\W\d_]+", re.sub(r"set[\W_]point", "setpoint", spaced))
