"""The state machine of the logger and the controller.

A start takes the logger to ``recording`` and the controller to ``running``. Either may go on to ``holding``, and be
started again from there. A controller that tracks may be ``paused`` for a while. A stop or a fault ends any of these
four, and only a start leaves ``idle`` or ``fault``.
"""

from enum import Enum


class NodeState(str, Enum):
    """What a node is doing. The values are those in its published status."""

    IDLE = "idle"
    """It sends no commands."""
    RECORDING = "recording"
    """The logger records an experiment."""
    RUNNING = "running"
    """The controller runs a plan."""
    HOLDING = "holding"
    """The experiment or the plan is over, and the node still commands the robot."""
    PAUSED = "paused"
    """The controller has sent the safe command, and will go on tracking if the cause clears in time."""
    FAULT = "fault"
    """A guard or an error has stopped the node. It sends no commands."""


ACTIVE_STATES = frozenset({NodeState.RECORDING, NodeState.RUNNING, NodeState.HOLDING, NodeState.PAUSED})
"""The states in which a node takes a step at every tick."""

TRANSITIONS = {
    NodeState.IDLE: {NodeState.RECORDING, NodeState.RUNNING},
    NodeState.FAULT: {NodeState.RECORDING, NodeState.RUNNING},
    NodeState.RECORDING: {NodeState.HOLDING, NodeState.IDLE, NodeState.FAULT},
    NodeState.RUNNING: {NodeState.HOLDING, NodeState.IDLE, NodeState.FAULT},
    NodeState.HOLDING: {NodeState.RECORDING, NodeState.RUNNING, NodeState.PAUSED, NodeState.IDLE, NodeState.FAULT},
    NodeState.PAUSED: {NodeState.RUNNING, NodeState.HOLDING, NodeState.IDLE, NodeState.FAULT},
}
"""For each state, the others that may follow it."""


class StateMachine:
    """A node's state, which changes only as :data:`TRANSITIONS` allows. It begins idle.

    Attributes:
        reason: Why the node is in its state, for the user. It is empty if there is nothing to add.
    """

    def __init__(self) -> None:
        self._state = NodeState.IDLE
        self.reason = ""

    @property
    def state(self) -> NodeState:
        """The present state."""
        return self._state

    @property
    def is_active(self) -> bool:
        """Whether the node takes a step at every tick."""
        return self._state in ACTIVE_STATES

    def enter(self, state: NodeState, reason: str = "") -> None:
        """Go to a state, or stay in the present one with a new reason.

        Args:
            state: The next state.
            reason: Why, for the user.

        Raises:
            RuntimeError: If that state may not follow the present one. This is a bug in the node, and like any other
                exception it brings an active node to a safe stop.
        """
        if state is not self._state and state not in TRANSITIONS[self._state]:
            raise RuntimeError(f"A node cannot go from {self._state.value} to {state.value}.")
        self._state = state
        self.reason = reason
