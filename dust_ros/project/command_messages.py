"""The messages that carry a project's commands."""

import re
from dataclasses import dataclass

from dust_ros.errors import InputError
from dust_ros.fields.field_writer import CommandMessage, MessageTypes
from dust_ros.project.settings import Project
from dust_ros.project.signals import Input

_POSITION_WORDS = re.compile(r"(^|[^a-z])(positions?|pos|pose|angle)([^a-z]|$)")
_POSITION_UNITS = ("rad", "deg", "m", "mm")


@dataclass(frozen=True, eq=False)
class CommandTopic:
    """A topic, the name of its type as ``package/msg/Type``, the indices of its inputs, and its message."""

    topic: str
    kind: str
    inputs: list[int]
    message: CommandMessage


def command_topics(project: Project, types: MessageTypes) -> list[CommandTopic]:
    """The topics of a project's inputs, each with its message ready to fill.

    Raises:
        InputError: If a command cannot be sent as the project describes it.
    """
    indices: dict[str, list[int]] = {}
    for index, signal in enumerate(project.inputs):
        if not (signal.topic and signal.type and signal.field):
            raise InputError(f"To be sent, the command {signal.name} needs a topic, a type and a field.")
        indices.setdefault(signal.topic, []).append(index)
    topics = []
    for topic, own in indices.items():
        signals = [project.inputs[index] for index in own]
        kind, *others = dict.fromkeys(full_type(str(signal.type)) for signal in signals)
        if others:
            raise InputError(f"The project gives the topic {topic} two different types.")
        constants = list(dict.fromkeys(constant for signal in signals for constant in signal.constants))
        message = CommandMessage(types, kind, [str(signal.field) for signal in signals], constants, project.period)
        topics.append(CommandTopic(topic, kind, own, message))
    return topics


def full_type(kind: str) -> str:
    """A message type as ``package/msg/Type``, with or without the ``msg`` given."""
    parts = kind.split("/")
    return f"{parts[0]}/msg/{parts[-1]}"


def position_warnings(project: Project) -> list[str]:
    """A warning for each command that looks like a position, and whose safe command is zero only by default."""
    return [
        f"{signal.name} looks like a position, so its safe command of 0 would send the robot there. Set position_of "
        "to the state that it moves, or give it a safe of its own."
        for signal, given in zip(project.inputs, project.to_dict()["inputs"], strict=True)
        if _looks_like_a_position(signal) and not signal.position_of and not _has_own_safe(given)
    ]


def _looks_like_a_position(signal: Input) -> bool:
    words = f"{signal.name} {signal.topic} {signal.field}".lower()
    return bool(_POSITION_WORDS.search(words)) or signal.unit.lower() in _POSITION_UNITS


def _has_own_safe(given: object) -> bool:
    return isinstance(given, dict) and given.get("safe") is not None
