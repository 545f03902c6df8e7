"""Entries of arrays by their names, and the indices that are refused."""

import numpy as np
import pytest
from support.bags import (
    CONTROLLER_STATE,
    DYNAMIC_STATE,
    FLOAT,
    GAIN,
    JOINT_STATE,
    PERIOD,
    POLE,
    TF,
    TRAJECTORY,
    bag_project,
    custom_store,
    lag_entries,
    lag_run,
    message,
    pole_and_gain,
    store_with,
    transform,
    write_bag,
)

from dust_ros import DataError, InputError, read_recordings
from dust_ros.fields import FieldReader, RowReader, parse_field
from dust_ros.fields.field_writer import CommandMessage
from dust_ros.recordings.standard_types import StandardTypes

RIGHT = pytest.approx((POLE, GAIN), rel=0.02)
CONTROLLER = {
    "joint_names": ["a", "b"],
    "feedback": {"positions": [1, 2]},
    "multi_dof_joint_names": ["b", "c"],
    "multi_dof_feedback": {"transforms": [{"translation": {"x": 3}}, {"translation": {"x": 4}}]},
}
DYNAMIC = {
    "joint_names": ["a", "b"],
    "interface_values": [
        {"interface_names": ["position", "velocity"], "values": [1, 2]},
        {"interface_names": ["velocity", "position"], "values": [3, 4]},
    ],
}
LEGS = {"joint_names": ["a", "b"], "position": [1, 2], "foot_names": ["b", "c"], "force": [3, 4]}
HAND = {"finger_names": ["a", "b"], "pad_names": ["b", "a"], "pad_forces": [1, 2], "finger_angles": [3, 4]}
MOTORS = {"motors": ["a", "b"], "speeds": [1, 2], "battery": [3, 4, 5]}
POINTS = {"joint_names": ["1", "0"], "points": [{"positions": [1, 2]}, {"positions": [3, 4]}]}
FRAMES = {"transforms": [transform("/robot/cart", 1), transform("a.b[2]", 2), transform("robot/cart", 3)]}


@pytest.mark.parametrize(
    ("kind", "values", "path", "number"),
    [
        (CONTROLLER_STATE, CONTROLLER, "feedback.positions[b]", 2),
        (CONTROLLER_STATE, CONTROLLER, "feedback.positions[c]", None),
        (CONTROLLER_STATE, CONTROLLER, "multi_dof_feedback.transforms[b].translation.x", 3),
        (CONTROLLER_STATE, CONTROLLER, "multi_dof_feedback.transforms[a].translation.x", None),
        (DYNAMIC_STATE, DYNAMIC, "interface_values[b].values[position]", 4),
        (DYNAMIC_STATE, DYNAMIC, "interface_values[0].values[position]", 1),
        (DYNAMIC_STATE, DYNAMIC, "interface_values[a].values[b]", None),
        ("demo/msg/Legs", LEGS, "position[b]", 2),
        ("demo/msg/Legs", LEGS, "force[b]", 3),
        ("demo/msg/Legs", LEGS, "force[a]", None),
        ("demo/msg/Hand", HAND, "pad_forces[a]", 2),
        ("demo/msg/Hand", HAND, "finger_angles[a]", 3),
        ("demo/msg/Motors", MOTORS, "speeds[b]", 2),
        ("demo/msg/Motors", MOTORS, "battery[b]", None),
        ("demo/msg/Status", {"warnings": ["a", "b"], "values": [1, 2]}, "values[b]", 2),
        ("demo/msg/Drive", {"drives": [{"motor_name": "a"}, {"motor_name": "b", "speed": 2}]}, "drives[b].speed", 2),
        ("demo/msg/Models", {"name": ["a"], "pose": [{"covariance": range(36)}]}, "pose[a].covariance[7]", 7),
        (TRAJECTORY, POINTS, "points[1].positions['0']", 4),
        (JOINT_STATE, {"name": ["a", "b", "c"], "velocity": [1, 2]}, "velocity[b]", 2),
        (JOINT_STATE, {"name": ["0", "1"], "position": [1, 2]}, "position[1]", 2),
        (JOINT_STATE, {"name": ["1", "2"], "position": [1, 2]}, 'position["1"]', 1),
        (TF, FRAMES, "transforms[/robot/cart].transform.translation.x", 3),
        (TF, FRAMES, 'transforms["a.b[2]"].transform.translation.x', 2),
        (TF, FRAMES, "transforms[cart].transform.translation.x", None),
        (TF, {}, "transforms[cart].transform.translation.x", None),
    ],
)
def test_an_entry_is_found_by_the_names_that_belong_to_its_array(kind, values, path, number):
    reader = RowReader([path])
    assert [reader.read(message(kind, values)) for _ in range(3)] == [[number]] * 3  # later reads take shortcuts


@pytest.mark.parametrize(
    ("kind", "values", "path", "complaint"),
    [
        (TRAJECTORY, POINTS, 'points["1"].positions["1"]', "no list of names for 'points'"),
        (TRAJECTORY, POINTS, "points[0].positions[0]", r'ambiguous.*Write positions\["0"\]'),
        (JOINT_STATE, {"name": ["1", "2", "3"], "position": [1, 2, 3]}, "position[3]", "ambiguous"),
        (JOINT_STATE, {"name": ["01", "02"], "position": [1, 2]}, "position[01]", r'Write position\["01"\]'),
        (JOINT_STATE, {"name": ["a", "a"], "position": [1, 2]}, "position[a]", "0 and 1 are both named 'a'"),
        (TF, {"transforms": [transform("1"), transform("2")]}, "transforms[1].transform.rotation.w", "ambiguous"),
        ("demo/msg/Models", {"name": ["a"], "pose": [{}]}, "pose[a].covariance[a]", "no list of names"),
        ("demo/msg/Unclear", {"left_names": "ab", "right_names": "ba", "values": [1, 2]}, "values[a]", "ambiguous"),
    ],
)
def test_a_key_that_could_mean_another_entry_is_refused(kind, values, path, complaint):
    with pytest.raises(InputError, match=complaint):
        FieldReader(path).read(message(kind, values))


def test_text_that_names_nothing_may_change_under_an_index():
    reader = RowReader(["values[0]"])
    rows = [reader.read(message("demo/msg/Status", {"warnings": [text], "values": [1]})) for text in ("hot", "", "ok")]
    assert rows == [[1]] * 3


def test_a_long_path_of_quoted_names_is_judged_at_once():
    with pytest.raises(InputError, match="not a field path"):
        parse_field('a["b"].' * 60 + "!")


def frames(k, state):
    yield "/tf", TF, {"transforms": [transform("robot/cart", state)]}
    yield "/tf", TF, {"transforms": [transform("wheel", 0.1, parent="robot/cart")]}


def reordered_joints(k, state):
    names = ["elbow", "wrist"][:: 1 if k < 150 else -1]
    yield "/joints", JOINT_STATE, {"name": names, "position": [state if name == "elbow" else 7 for name in names]}


def numbered_joints(k, state):
    yield "/joints", JOINT_STATE, {"name": ["1", "2", "3"], "position": [state, 7, 7]}


def reordered_interfaces(k, state):
    values = dict([("position", state), ("velocity", 7)][:: 1 if k % 2 else -1])
    entry = {"interface_names": list(values), "values": list(values.values())}
    yield "/joints", DYNAMIC_STATE, {"joint_names": ["elbow"], "interface_values": [entry]}


def two_parents(k, state):
    yield "/tf", TF, {"transforms": [transform("cart", state, parent="odom" if k % 2 else "map")]}


@pytest.mark.parametrize(
    ("states", "right", "wrong", "complaint"),
    [
        (frames, "transforms[robot/cart].transform.translation.x", "transforms[0].transform.translation.x", "'wheel'"),
        (reordered_joints, "position[elbow]", "position[0]", r"'elbow' in one message and 'wrist' in another"),
        (numbered_joints, 'position["1"]', "position[1]", r'ambiguous.*position\["1"\].*position\["2"\]'),
        (numbered_joints, "position[0]", "position[hip]", "No message.*The names there are: 1, 2, 3"),
        (reordered_interfaces, "interface_values[0].values[position]", "interface_values[elbow].values[0]", "mixes"),
    ],
)
def test_a_bag_gives_the_named_signal_and_refuses_the_doubtful_one(tmp_path, states, right, wrong, complaint):
    bag = write_bag(tmp_path / "bag", lag_entries(states))
    topic = next(states(0, 0.0))[0]
    assert pole_and_gain(bag_project((topic, right)), bag) == RIGHT
    with pytest.raises(DataError, match=complaint):
        read_recordings(bag_project((topic, wrong)), bag)


def test_a_frame_with_two_parents_is_refused(tmp_path):
    bag = write_bag(tmp_path / "bag", lag_entries(two_parents, 10))
    with pytest.raises(DataError, match="'cart' is given in 'map' in one message and in 'odom'"):
        read_recordings(bag_project(("/tf", "transforms[cart].transform.translation.x")), bag)


def test_an_index_must_mean_the_same_entry_in_every_bag(tmp_path):
    for folder, names in {"a": ["elbow", "wrist"], "b": ["elbow", "hip"], "c": ["wrist", "elbow"]}.items():
        joints = {"name": names, "position": [1, 2]}
        write_bag(tmp_path / folder, lag_entries(lambda k, state, joints=joints: [("/j", JOINT_STATE, joints)], 10))
    by_index = bag_project(("/j", "position[0]"))
    assert len(read_recordings(by_index, [tmp_path / "a", tmp_path / "b"]).episodes) == 2
    assert len(read_recordings(bag_project(("/j", "position[elbow]")), tmp_path).episodes) == 3
    with pytest.raises(DataError, match=r"means 'elbow' in .*a, and 'wrist' in .*c\."):
        read_recordings(by_index, tmp_path)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("/arm/joints", "position[elbow]"), ("/arm/joints", "position[elbow]")),
        (("/arm/joints", "position[elbow]"), ("/arm/joints", "position[1]")),
        (("/arm/joints", "position['elbow']"), ("joints", "position[ elbow ]")),
    ],
)
def test_two_signals_never_read_the_same_number(tmp_path, first, second):
    joints = {"name": ["wrist", "elbow"], "position": [1, 2], "velocity": [3, 4]}
    bag = write_bag(tmp_path / "bag", lag_entries(lambda k, state: [("/arm/joints", JOINT_STATE, joints)], 10))
    with pytest.raises(DataError, match=r"x0 and x1 both read position\[elbow\] on /arm/joints"):
        read_recordings(bag_project(first, second), bag)
    with pytest.raises(DataError, match="x0 and u both read"):
        read_recordings(bag_project(first, command=second), bag)
    (episode,) = read_recordings(bag_project(first, ("joints", "position[0]"), ("joints", "velocity[1]")), bag).episodes
    assert episode.states[0].tolist() == [2, 1, 4]


def test_a_controller_s_state_holds_both_the_state_and_the_command(tmp_path):
    def state(position, goal):
        points = {"reference": {"positions": [7, goal]}, "feedback": {"positions": [7, position]}}
        return {"joint_names": ["wrist", "elbow"], **points}

    rows = enumerate(zip(*lag_run(), strict=True))
    bag = write_bag(tmp_path / "bag", [(k * PERIOD, "/state", CONTROLLER_STATE, state(*row)) for k, row in rows])
    settings = bag_project(("/state", "feedback.positions[elbow]"), command=("/state", "reference.positions[elbow]"))
    assert pole_and_gain(settings, bag) == RIGHT


@pytest.mark.parametrize(
    ("kind", "field", "scale", "values"),
    [
        (TRAJECTORY, "points[0].positions[0]", 1, lambda u: {"joint_names": ["a"], "points": [{"positions": [u]}]}),
        (TRAJECTORY, "points[0].positions[a]", 1, lambda u: {"joint_names": ["a"], "points": [{"positions": [u]}]}),
        ("std_msgs/msg/Int16", "data", 200, lambda u: {"data": round(u)}),
        ("std_msgs/msg/Int32MultiArray", "data[1]", 200, lambda u: {"data": [0, round(u)]}),
    ],
)
def test_commands_in_trajectories_and_integers_give_their_gain(tmp_path, kind, field, scale, values):
    entries = [
        (time, topic, kind, values(scale * given["data"])) if topic == "/cmd" else (time, topic, own_kind, given)
        for time, topic, own_kind, given in lag_entries(lambda k, state: [("/x", FLOAT, {"data": state})])
    ]
    settings = bag_project(("/x", "data"), command=("/cmd", field))
    assert pole_and_gain(settings, write_bag(tmp_path / "bag", entries)) * np.array([1, scale]) == RIGHT


def filled(kind, paths, constants=()):
    types = StandardTypes()
    types.store = custom_store()
    return CommandMessage(types, kind, paths, constants, 0.1).fill(range(1, len(paths) + 1))


def test_a_command_lists_its_names_where_they_belong():
    joints = filled(JOINT_STATE, ['effort["2"]', "effort['1']"])
    assert (joints.name, joints.effort) == (["2", "1"], [1, 2])
    legs = filled("demo/msg/Legs", ["force[toe]", "position[knee]"])
    assert (legs.joint_names, legs.foot_names, legs.force, legs.position) == (["knee"], ["toe"], [1], [2])
    dynamic = filled(DYNAMIC_STATE, ["interface_values[a].values[effort]", "interface_values[b].values[position]"])
    assert dynamic.joint_names == ["a", "b"]
    assert [(one.interface_names, one.values) for one in dynamic.interface_values] == [
        (["effort"], [1]),
        (["position"], [2]),
    ]
    drive = filled("demo/msg/Drive", ["drives[left].speed", "drives[right].speed"])
    assert [(one.motor_name, one.speed) for one in drive.drives] == [("left", 1), ("right", 2)]


@pytest.mark.parametrize(
    ("kind", "paths", "constants", "complaint"),
    [
        (JOINT_STATE, ["effort[0]", "effort[1]"], {"name[0]": "1", "name[1]": "2"}, "ambiguous"),
        (TRAJECTORY, ["points[a].positions[a]"], {}, "'points' has no list of names"),
        ("demo/msg/Unclear", ["values[a]"], {}, "left_names or in right_names"),
        ("demo/msg/Drive", ["drives[left].speed"], {"drives[0].motor_name": "right"}, "the same field"),
    ],
)
def test_a_command_that_could_reach_another_entry_is_refused(kind, paths, constants, complaint):
    with pytest.raises(InputError, match=complaint):
        filled(kind, paths, list(constants.items()))


ARM = "demo/msg/Arm"


def arm_bag(folder, entries_of):
    """A driver's own type for the joints a, b and c. ``entries_of`` gives its positions from the state."""
    store = store_with({ARM: "string[] name; float64[] position"})
    entries = lag_entries(lambda k, x: [("/arm", ARM, {"name": ["a", "b", "c"], "position": entries_of(x)})])
    return write_bag(folder / "bag", entries, store)


@pytest.mark.parametrize("rest", [[], [7, 0, 0], [7, np.nan]], ids=["shorter", "zeros", "NaN"])
def test_a_driver_may_leave_out_its_last_joints_or_pad_its_array(tmp_path, rest):
    bag = arm_bag(tmp_path, lambda x: [5, x, *rest])
    assert pole_and_gain(bag_project(("/arm", "position[b]")), bag) == RIGHT


def test_an_array_with_more_numbers_than_names_is_refused_with_both_lengths(tmp_path):
    bag = arm_bag(tmp_path, lambda x: [0, x / 2, 5, x, 7])
    with pytest.raises(DataError, match="'b' is one of 3 names, but position has 5 entries"):
        read_recordings(bag_project(("/arm", "position[b]")), bag)


def test_an_array_that_only_began_with_zeros_is_refused_once_it_is_full():
    store = store_with({ARM: "string[] name; float64[] position"})
    reader = RowReader(["position[a]"])
    messages = [message(ARM, {"name": ["a"], "position": [1, last]}, store) for last in (0, 0, 2)]
    assert [reader.read(one) for one in messages[:2]] == [[1], [1]]
    with pytest.raises(InputError, match="'a' is one of 1 names, but position has 2 entries"):
        reader.read(messages[2])
