"""What the readers of all storage formats give."""

from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True, eq=False)
class Channel:
    """A stream of messages in a storage file.

    Attributes:
        topic: As the file spells it.
        type: As ``package/msg/Type``, in ROS 1 too.
        encoding: Of the messages: cdr, or ros1.
        definition: The text of the type, if the file has it.
    """

    topic: str
    type: str
    encoding: str
    definition: str = ""

    @cached_property
    def full_topic(self) -> str:
        """The topic from its first slash, which some writers leave out."""
        return f"/{self.topic.lstrip('/')}"


@dataclass(slots=True)  # quicker to make than a named tuple
class StoredMessage:
    """A message as a storage file holds it.

    Attributes:
        channel: Its topic and its type.
        received_ns: When the recorder received it, in nanoseconds.
        data: Its serialised bytes.
    """

    channel: Channel
    received_ns: int
    data: bytes


class CutShortError(Exception):
    """The rest of a storage file cannot be read."""
