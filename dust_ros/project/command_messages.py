"""The messages that carry a project's commands."""

import re
from dataclasses import dataclass

from dust_ros.errors import InputError
from dust_ros.fields.field_writer import CommandMessage, MessageTypes
from dust_ros.project.settings import Project
from dust_ros.project.signals import Input, full_type

_POSITION_WORDS = re.compile(r"(^|[^a-z])(positions?|pos|pose|angle)([^a-z]|$)")
_POSITION_UNITS = ("rad", "deg", "m", "mm")


@dataclass(frozen=True, eq=False)
class CommandTopic:
    """A topic on which some of a project's inputs are sent.

    Attributes:
        topic: The topic's name.
        kind: Its message type, as ``package/msg/Type``.
        inputs: The indices of the inputs that it carries.
        message: Its message, to be filled with the values of those inputs in that order.
    """

    topic: str
    kind: str
    inputs: list[int]
    message: CommandMessage


def command_topics(project: Project, types: MessageTypes) -> list[CommandTopic]:
    """Group a project's inputs by their topics, and prepare the message of each.

    Args:
        project: The project.
        types: Where the message types come from: an installed ROS, or the bag reader.

    Returns:
        The topics, in the order in which the inputs first name them.

    Raises:
        InputError: If a command cannot be sent as the project describes it.
    """
    inputs_by_topic: dict[str, list[int]] = {}
    for index, signal in enumerate(project.inputs):
        if not (signal.topic and signal.type and signal.field):
            raise InputError(f"To be sent, the command {signal.name} needs a topic, a type and a field.")
        inputs_by_topic.setdefault(signal.topic, []).append(index)
    return [_command_topic(project, types, topic, inputs) for topic, inputs in inputs_by_topic.items()]


def _command_topic(project: Project, types: MessageTypes, topic: str, inputs: list[int]) -> CommandTopic:
    signals = [project.inputs[index] for index in inputs]
    kinds = {full_type(str(signal.type)) for signal in signals}
    if len(kinds) > 1:
        raise InputError(f"The project gives the topic {topic} two different types.")
    kind = kinds.pop()

    fields = [str(signal.field) for signal in signals]
    constants = [constant for signal in signals for constant in signal.constants]
    distinct_constants = list(dict.fromkeys(constants))  # several inputs may give the same one
    message = CommandMessage(types, kind, fields, distinct_constants, project.period)
    return CommandTopic(topic, kind, inputs, message)


def nan_warnings(project: Project) -> list[str]:
    """Warn of a constant that puts NaN into an array of commands.

    Args:
        project: The project.

    Returns:
        A warning for each such constant.
    """
    return [
        f"The constant {path} of {signal.name} sends NaN. From Jazzy on, ros2_control's forward controllers drop "
        "every message that holds one, the safe command too. Give it a number, or make that entry an input."
        for signal in project.inputs
        for path, value in signal.constants
        if value is None
    ]


def position_warnings(project: Project) -> list[str]:
    """Warn of commands that look like positions, and whose safe command is zero only by default.

    Args:
        project: The project.

    Returns:
        A warning for each such command. Stopping would send the robot to position zero.
    """
    warnings = []
    for signal, given in zip(project.inputs, project.to_dict()["inputs"], strict=True):
        has_own_safe = isinstance(given, dict) and given.get("safe") is not None
        if _looks_like_a_position(signal) and not signal.position_of and not has_own_safe:
            warnings.append(
                f"{signal.name} looks like a position, so its safe command of 0 would send the robot there. Set "
                "position_of to the state that it moves, or give it a safe of its own."
            )
    return warnings


def _looks_like_a_position(signal: Input) -> bool:
    words = f"{signal.name} {signal.topic} {signal.field}".lower()
    return bool(_POSITION_WORDS.search(words)) or signal.unit.lower() in _POSITION_UNITS
