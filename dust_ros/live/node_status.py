"""The status that the logger and the controller publish, for the user and for each other."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

from dust_ros.live.node_state import ACTIVE_STATES, NodeState

LOGGER = "dust_logger"
CONTROLLER = "dust_controller"
DESIGNER = "dust_designer"
COMMANDING_NODES = (LOGGER, CONTROLLER)
"""The nodes that send commands and make recordings."""


def status_topic(node: str) -> str:
    """The topic on which a node of this name publishes its status."""
    return f"{node}/status"


@dataclass(frozen=True)
class NodeStatus:
    """What one commanding node must know of the other. The defaults describe a node that has not been heard.

    Attributes:
        state: Its state; None if that is not known.
        reason: Why it is in that state.
        is_driving: Whether it holds the command lock.
        lock_place: Is the same for two nodes whose command locks exclude each other.
        has_commanded: Whether it has sent a command since it took the lock. None if it does not say, and then it
            cannot hand the robot over either.
        is_taking_over: Whether it has been started while the other node held the robot, and waits for that one's lock.
        safe_commands: How many times it has stopped the robot with the safe command.
        stuck_at: The value of the reading that last froze, by the state's name, until that reading changes.
        sag: By how much each position command exceeds its reading at rest; None if that is not known.
    """

    state: NodeState | None = None
    reason: str = ""
    is_driving: bool = False
    lock_place: str | None = None
    has_commanded: bool | None = None
    is_taking_over: bool = False
    safe_commands: int | None = None
    stuck_at: Mapping[str, float] = field(default_factory=dict)
    sag: list[float] | None = None

    def to_json(self, details: Mapping[str, object]) -> str:
        """The text of the status message, with further entries for the user."""
        entries: dict[str, object] = {
            "state": self.state,
            "reason": self.reason,
            "driving": self.is_driving,
            "place": self.lock_place,
            "commanding": self.has_commanded,
            "relieving": self.is_taking_over,
            "safe_commands": self.safe_commands,
            "stuck_at": self.stuck_at,
        }
        if self.sag is not None:
            entries["sag"] = self.sag
        return json.dumps({**entries, **details})

    @classmethod
    def from_json(cls, text: str) -> "NodeStatus | None":
        """The status in the text of a message; None if that is not a JSON object.

        Any entry may be missing, since the other node may be of an older release.
        """
        try:
            entries = json.loads(text)
        except ValueError:
            return None
        if not isinstance(entries, dict):
            return None
        state = next((known for known in NodeState if known.value == entries.get("state")), None)
        return cls(
            state=state,
            reason=entries.get("reason", ""),
            is_driving=bool(entries.get("driving", state in ACTIVE_STATES)),
            lock_place=entries.get("place"),
            has_commanded=entries.get("commanding"),
            is_taking_over=bool(entries.get("relieving")),
            safe_commands=entries.get("safe_commands"),
            stuck_at=entries.get("stuck_at", {}),
            sag=entries.get("sag"),
        )
