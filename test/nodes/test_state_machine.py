"""A node's states, its status and its memory of the last steps, without ROS."""

import itertools
import json

import numpy as np
import pytest

from dust_ros.live.node_state import NodeState, StateMachine
from dust_ros.live.node_status import NodeStatus
from dust_ros.live.recent_steps import RecentSteps

WAYS_IN = {
    "idle": [],
    "recording": ["recording"],
    "running": ["running"],
    "holding": ["running", "holding"],
    "paused": ["running", "holding", "paused"],
    "fault": ["running", "fault"],
}
ACTIVE = ["recording", "running", "holding", "paused"]
FORBIDDEN = [
    ("idle", "holding"),
    ("idle", "fault"),
    ("fault", "idle"),
    ("fault", "holding"),
    ("recording", "running"),
    ("running", "recording"),
    *((state, "paused") for state in ("idle", "recording", "running", "fault")),
    ("paused", "recording"),
]


def machine_in(state):
    machine = StateMachine()
    for step in WAYS_IN[state]:
        machine.enter(NodeState(step), "earlier")
    return machine


def test_a_node_begins_idle_and_is_active_in_four_of_its_six_states():
    assert StateMachine().state is NodeState.IDLE
    assert [state.value for state in NodeState] == list(WAYS_IN)
    assert [state for state in WAYS_IN if machine_in(state).is_active] == ACTIVE


@pytest.mark.parametrize(("before", "after"), list(itertools.product(ACTIVE, ["idle", "fault"])))
def test_nothing_keeps_an_active_node_from_stopping(before, after):
    machine = machine_in(before)
    machine.enter(NodeState(after), "It must stop.")
    assert not machine.is_active
    assert machine.reason == "It must stop."


@pytest.mark.parametrize(("before", "after"), FORBIDDEN)
def test_a_forbidden_transition_changes_nothing(before, after):
    machine = machine_in(before)
    reason = machine.reason
    with pytest.raises(RuntimeError, match=f"from {before} to {after}"):
        machine.enter(NodeState(after), "later")
    assert machine.state is NodeState(before)
    assert machine.reason == reason


def test_every_other_transition_is_allowed_and_replaces_the_reason():
    for before, after in set(itertools.product(WAYS_IN, repeat=2)) - set(FORBIDDEN):
        machine = machine_in(before)
        machine.enter(NodeState(after))
        assert machine.state is NodeState(after)
        assert machine.reason == ""


def test_the_status_has_its_published_keys_and_is_read_back():
    status = NodeStatus(NodeState.HOLDING, "Why.", True, "host:1", True, False, 2, {"x": 0.5})
    text = status.to_json({"progress": 1})
    assert json.loads(text) == {
        "state": "holding",
        "reason": "Why.",
        "driving": True,
        "place": "host:1",
        "commanding": True,
        "relieving": False,
        "safe_commands": 2,
        "stuck_at": {"x": 0.5},
        "progress": 1,
    }
    assert NodeStatus.from_json(text) == status


def test_a_peer_that_gives_only_its_state_counts_as_driving_while_it_is_active():
    assert [state for state in WAYS_IN if NodeStatus.from_json(json.dumps({"state": state})).is_driving] == ACTIVE
    assert NodeStatus.from_json('{"state": "unheard of", "driving": true}') == NodeStatus(is_driving=True)
    assert [NodeStatus.from_json(text) for text in ("", "[]", "{")] == [None] * 3


def test_a_law_gets_only_the_commands_since_the_last_unknown_one():
    past = RecentSteps()
    for step, command in enumerate([[1, 1], [2, np.nan], [3, 3], [4, 4]]):
        past.add(np.array([step]), np.array(command))
    assert past.states() == [[0], [1], [2], [3]]
    assert past.known_commands() == [[3, 3], [4, 4]]
    assert past.command_in_force.tolist() == [4, 4]

    past.update_command_in_force(np.array([np.nan, 4]))
    assert past.known_commands() == []
    assert past.command_in_force is None
