"""Commands as messages, with rclpy's types and with those of rosbags."""

import math

import numpy as np
import pytest
from support.plants import PAPER, project, record
from support.recordings import PROJECT, command

from dust_ros import InputError, design
from dust_ros.fields import field_reader
from dust_ros.fields.field_writer import CommandMessage
from dust_ros.live.safe import SafeCommand
from dust_ros.recordings.standard_types import StandardTypes, sending_warnings

JOINT_STATE = "sensor_msgs/msg/JointState"
TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"


@pytest.fixture(params=["rclpy", "rosbags"])
def types(request):
    if request.param == "rosbags":
        return StandardTypes()
    pytest.importorskip("rclpy")
    from dust_ros.nodes.message_types import InstalledTypes

    return InstalledTypes()


def test_a_trajectory_gets_its_names_and_its_time_and_no_stamp(types):
    paths = ["points[0].positions[elbow]", "points[0].positions[wrist]"]
    filled = CommandMessage(types, TRAJECTORY, paths, (), period=1.25)
    message = filled.fill([0.5, -0.25])
    (point,) = message.points
    assert message.joint_names == ["elbow", "wrist"]
    assert list(point.positions) == [0.5, -0.25]
    assert list(point.velocities) == []
    assert (point.time_from_start.sec, point.time_from_start.nanosec, filled.is_stamped) == (1, 250_000_000, False)
    assert [field_reader(path)(message) for path in (*paths, "points[0].positions[hip]")] == [0.5, -0.25, None]


@pytest.mark.parametrize(
    ("kind", "path", "sent"),
    [("Int32", "data", [3, -2, 300]), ("UInt8", "data", [3, 0, 255]), ("Int8MultiArray", "data[0]", [3, -2, 127])],
)
def test_an_integer_is_rounded_into_its_range(types, kind, path, sent):
    filled = CommandMessage(types, f"std_msgs/msg/{kind}", [path], (), 0.1)
    assert [field_reader(path)(filled.fill([value])) for value in (2.6, -1.7, 300.2)] == sent


@pytest.mark.parametrize(
    ("kind", "paths", "constants", "complaint"),
    [
        (JOINT_STATE, ["effort[elbow]", "position[shoulder]"], {}, r"Nothing gives effort\[shoulder\]"),
        (JOINT_STATE, ["effort[elbow]", "effort[wrist]", "position[wrist]"], {}, r"Nothing gives position\[elbow\]"),
        ("std_msgs/msg/Float64MultiArray", ["data[0]", "data[2]"], {}, r"Nothing gives data\[1\]"),
        ("sensor_msgs/msg/Imu", ["orientation_covariance[0]"], {}, r"Nothing gives orientation_covariance\[1\]"),
        (TRAJECTORY, ["points[1].positions[a]"], {}, r"nothing gives points\[0\]"),
        (TRAJECTORY, ["points[0].positions[0]"], {}, "needs its joints' names"),
        (JOINT_STATE, ["effort[a]", "effort[b]"], {"name[0]": "b", "name[1]": "a"}, "to another joint"),
        ("std_msgs/msg/Float64MultiArray", ["data[elbow]"], {}, "no list of names"),
        ("std_msgs/msg/Float64", ["data", "data"], {}, "the same field"),
        ("std_msgs/msg/Bool", ["data"], {}, "not a number"),
        ("geometry_msgs/msg/Pose", ["orientation.yaw"], {}, "has no field 'yaw'"),
        (JOINT_STATE, ["effort[a]"], {"header.frame_id": 3}, "is a string, so it cannot be 3"),
        (JOINT_STATE, ["effort[a]"], {"header.stamp.sec": 0.5}, "cannot be 0.5"),
    ],
)
def test_what_cannot_be_sent_is_refused_by_cause(types, kind, paths, constants, complaint):
    with pytest.raises(InputError, match=complaint):
        CommandMessage(types, kind, paths, list(constants.items()), 0.1)


def test_constants_fill_the_gaps(types):
    constants = [("effort[shoulder]", 0), ("position[elbow]", None)]
    message = CommandMessage(types, JOINT_STATE, ["effort[elbow]", "position[shoulder]"], constants, 0.1).fill([2, 1])
    assert (message.name, list(message.effort), message.position[1]) == (["elbow", "shoulder"], [2, 0], 1)
    assert math.isnan(message.position[0])


@pytest.mark.parametrize("words", [["inspect"], ["design", "--out", "policy.json"]], ids=lambda words: words[0])
def test_design_and_inspect_warn_of_a_command_that_the_nodes_could_not_send(tmp_path, capsys, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    changes = {f"inputs.{j}.type": "std_msgs/msg/Float64MultiArray" for j in (0, 1)}
    settings = PROJECT.updated({**changes, "inputs.0.field": "data[0]", "inputs.1.field": "data[2]"})
    assert command(tmp_path, *words, settings=settings) == 0
    assert "The nodes could not send these commands. Nothing gives data[1]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"inputs.0.position_of": "x2"}, "must be the name of a state, not 'x2'"),
        ({"inputs.0.constants": {"a b": 1}}, "not a field path"),
        ({"inputs.0.constants": {"mode": {"a": 1}}}, "constants.mode must be"),
        ({"excitation.keep_stabilising": True}, "needs the feedback"),
    ],
)
def test_bad_keys_are_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        project(2, 2).updated(changes)


def test_a_design_starts_from_the_pose_in_force():
    settings = project(2, 2, {"initial": {"mean": [1, -0.9], "std": 0.2}}, model={"input_lags": 1})
    policy = design(settings.updated({"inputs.1.position_of": "x0"}), record(PAPER, np.random.default_rng(0), 500))
    assert policy.mean[0, :3].tolist() == [1, -0.9, 0]
    assert policy.mean[0, 3] == pytest.approx(1, abs=1e-3)  # the command that holds the model there


def test_to_stay_is_the_reading_and_without_one_the_last_command():
    settings = project(1, 2).updated({"inputs.0.position_of": "x0", "inputs.1.safe": 0.25, "states.0.limits": [-2, 2]})
    safe = SafeCommand(settings)
    assert np.isnan(safe.value(None)[0])
    safe.observe(np.array([1.0]))
    safe.note(np.array([1.5, 9.0]))
    assert safe.value(np.array([1.0])).tolist() == [1.0, 0.25]
    assert safe.value(None).tolist() == [1.5, 0.25]
    safe.note(np.array([2.5, 9.0]))
    assert safe.value(None)[0] == 2


def test_a_constant_of_nan_gets_a_warning_since_a_driver_would_drop_the_safe_command_with_it():
    command = {"name": "u", "topic": "commands", "type": "std_msgs/msg/Float64MultiArray", "field": "data[1]"}
    with_nan = project(1, 1).updated({"inputs": [command | {"constants": {"data[0]": None}}]})
    (warning,) = sending_warnings(with_nan)
    assert "data[0] of u sends NaN" in warning
    assert "the safe command too" in warning
    assert sending_warnings(with_nan.updated({"inputs.0.constants": {"data[0]": 0}})) == []
