"""Drafts of bags have the right signals, and commands that can be sent."""

import numpy as np
import pytest
from support.drafts import (
    CONTROLLER_STATE,
    POINT,
    assert_certifies_a_real_move,
    drafted,
    gains,
    lag,
    message,
    steps,
    write_bag,
)
from support.recordings import serialised

from dust_ros.project.command_messages import command_topics, position_warnings
from dust_ros.recordings.standard_types import StandardTypes
from dust_ros.recordings.writer import BagWriter

JOINTS = "sensor_msgs/msg/JointState"
ARRAY = "std_msgs/msg/Float64MultiArray"
NUMBER = "std_msgs/msg/Float64"
POSE = "geometry_msgs/msg/Pose2D"
TWIST = "geometry_msgs/msg/Twist"
VECTOR = "geometry_msgs/msg/Vector3"
COMMANDS = steps()
STATES = lag(COMMANDS)


def fields(signals):
    return [signal.field for signal in signals]


def sent(project, values):
    (topic,) = command_topics(project, StandardTypes())
    return topic.message.fill(values)


def point(*positions, due=0.05):
    time = message("builtin_interfaces/msg/Duration", nanosec=round(due * 1e9))
    return message(POINT, positions=np.array(positions), time_from_start=time)


def test_joints_with_numbers_for_names_are_not_read_as_indices(tmp_path):
    commands = np.column_stack([steps(seed) for seed in range(3)])
    states = np.column_stack([lag(commands[:, j], gain, seed=10 + j) for j, gain in enumerate([2, 1, 3])])
    ticks = [
        {"/joint_states": message(JOINTS, name=["1", "2", "3"], position=x), "/commands": message(ARRAY, data=u)}
        for x, u in zip(states, commands, strict=True)
    ]
    bag = write_bag(tmp_path / "bag", ticks)
    project, _ = drafted(bag)
    assert gains(project, bag) == pytest.approx(np.diag([2, 1, 3]), abs=0.06)
    assert not project.positions  # though one joint has a gain of 1
    assert_certifies_a_real_move(project, bag)


def test_a_controller_s_state_gives_its_feedback_and_not_its_error(tmp_path):
    parts = [
        {"error": point(u - x), "reference": point(u), "feedback": point(x)}
        for x, u in zip(STATES, COMMANDS, strict=True)
    ]
    ticks = [{"/arm/controller_state": message(CONTROLLER_STATE, joint_names=["elbow"], **part)} for part in parts]
    bag = write_bag(tmp_path / "bag", ticks)
    project, comments = drafted(bag)
    assert fields(project.signals) == ["feedback.positions[elbow]", "reference.positions[elbow]"]
    assert gains(project, bag) == pytest.approx(2, rel=0.03)
    assert "only reports the commands" in comments


@pytest.mark.parametrize(("gain", "due"), [(2, 0.05), (1, 0.2)])
def test_a_trajectory_is_drafted_as_a_position_that_is_sent_as_it_was_recorded(tmp_path, gain, due):
    names = ["wrist", "elbow"]
    ticks = [
        {
            "/joint_states": message(JOINTS, name=names, position=np.array([0.3, x]), effort=np.array([0, u - x])),
            "/arm/joint_trajectory": message(
                "trajectory_msgs/msg/JointTrajectory", joint_names=names, points=[point(0.3, u, due=due)]
            ),
        }
        for x, u in zip(lag(COMMANDS, gain), COMMANDS, strict=True)
    ]
    bag = write_bag(tmp_path / "bag", ticks)
    project, comments = drafted(bag)
    assert fields(project.signals) == ["position[elbow]", "points[0].positions[elbow]"]
    assert gains(project, bag) == pytest.approx(gain, rel=0.03)
    assert project.positions == {0: 0}
    assert ("does not seem to settle" in comments) == (gain != 1)
    trajectory = sent(project, [0.7])
    assert dict(zip(trajectory.joint_names, trajectory.points[0].positions, strict=True)) == {
        "elbow": 0.7,
        "wrist": 0.3,
    }
    assert trajectory.points[0].time_from_start.nanosec == round(due * 1e9)
    assert_certifies_a_real_move(project, bag)


@pytest.mark.parametrize("is_position", [True, False])
def test_an_unnamed_command_is_a_position_only_if_the_joint_goes_there(tmp_path, is_position):
    positions = lag(COMMANDS, 1) if is_position else lag(COMMANDS, 50, pole=0.999, noise=0.002)
    ticks = [
        {
            "/joint_states": message(JOINTS, name=["a"], position=np.array([x])),
            "/forward": message(ARRAY, data=np.array([0.5, u])),
        }
        for x, u in zip(positions, COMMANDS, strict=True)
    ]
    project, _ = drafted(write_bag(tmp_path / "bag", ticks))
    assert project.positions == ({0: 0} if is_position else {})
    assert list(sent(project, [0.1]).data) == [0.5, 0.1]


def test_a_command_that_is_an_angle_gets_no_key_of_a_state(tmp_path):
    ticks = [
        {"/pose": message(POSE, theta=x), "/cmd_pose": message(POSE, theta=u)}
        for x, u in zip(STATES, COMMANDS, strict=True)
    ]
    bag = write_bag(tmp_path / "bag", ticks)
    project, _ = drafted(bag)
    assert [signal.topic for signal in project.signals] == ["/pose", "/cmd_pose"]
    assert project.states[0].angle
    assert position_warnings(project) == []
    assert_certifies_a_real_move(project, bag)


def test_a_base_gets_its_velocities_and_spreads_that_ignore_spikes(tmp_path):
    forward = 0.2 * steps(1, 800)
    turn = steps(2, 800)
    speeds = lag(forward, 1, noise=0.002, seed=3)
    rates = lag(turn, 1, seed=4)
    headings = np.cumsum(0.05 * rates)
    places = np.cumsum(0.05 * speeds * np.cos(headings))
    rates[[100, 350, 600]] = 125
    bag = tmp_path / "bag"
    with BagWriter(bag) as writer:
        for k in range(800):
            odometry = {"pose.pose.position.x": places[k], "twist.twist.linear.x": speeds[k]}
            for place, (topic, kind, values) in enumerate(
                [
                    ("/odom", "nav_msgs/msg/Odometry", odometry | {"twist.twist.angular.z": rates[k]}),
                    ("/cmd_vel", TWIST, {"linear.x": forward[k], "angular.z": turn[k]}),
                ]
            ):
                writer.write(topic, kind, serialised(kind, values), k * 50_000_000 + place * 10**6)
        writer.write("/landmarks", "nobody_s_msgs/msg/Landmarks", b"\0\1\0\0", 0)
    project, comments = drafted(bag)
    assert fields(project.states) == ["twist.twist.linear.x", "twist.twist.angular.z"]
    assert (project.task.target.stds < 6 * np.array([0.002, 0.01])).all()
    assert "/landmarks could not be read" in comments
    assert_certifies_a_real_move(project, bag)


def test_commands_that_come_now_and_then_get_the_robot_s_timeout(tmp_path):
    rng = np.random.default_rng(0)
    ticks = []
    heading = 0.0
    for rate in rng.uniform(-1, 2, 50):
        for k in range(rng.integers(5, 25)):
            tick = {"/pose": message(POSE, theta=(heading + np.pi) % (2 * np.pi) - np.pi)}
            ticks.append(tick if k else tick | {"/cmd_vel": message(TWIST, angular=message(VECTOR, z=rate))})
            acting_rate = rate if k < 10 else 0  # the driver drops a command after 0.5 s
            heading += 0.05 * acting_rate + 0.001 * rng.normal()
    bag = write_bag(tmp_path / "bag", ticks)
    project, comments = drafted(bag)
    assert project.recording.command_timeout == 0.5
    assert "drop a command after 0.5 s" in comments
    assert_certifies_a_real_move(project, bag)


def test_commands_that_come_steadily_set_the_period(tmp_path):
    commands = np.repeat(COMMANDS, 4)
    ticks = [
        {"/b": message(NUMBER, data=x)} | ({} if k % 4 else {"/a": message(NUMBER, data=u)})
        for k, (x, u) in enumerate(zip(lag(commands, pole=0.95), commands, strict=True))
    ]
    project, _ = drafted(write_bag(tmp_path / "bag", ticks, period=1 / 120))
    assert project.period == pytest.approx(1 / 30, rel=0.005)
    assert [signal.topic for signal in project.signals] == ["/b", "/a"]


def test_of_a_command_that_is_relayed_the_last_stage_is_taken(tmp_path):
    smoothed = lag(COMMANDS, 1, pole=0.5, noise=0)
    topics = ("/target_bot/speed", "/cmd_planned", "/cmd_smoothed")
    ticks = [
        {topic: message(NUMBER, data=value) for topic, value in zip(topics, row, strict=True)}
        for row in zip(lag(smoothed), COMMANDS, smoothed, strict=True)
    ]
    project, _ = drafted(write_bag(tmp_path / "bag", ticks))
    assert [signal.topic for signal in project.signals] == ["/target_bot/speed", "/cmd_smoothed"]


def test_invisible_letters_in_a_joint_s_name_survive(tmp_path):
    joint = "a\u00a0b\u2028states: c"
    ticks = [
        {"/joint_states": message(JOINTS, name=[joint], position=np.array([x])), "/cmd": message(NUMBER, data=u)}
        for x, u in zip(STATES, COMMANDS, strict=True)
    ]
    bag = write_bag(tmp_path / "bag", ticks)
    project, _ = drafted(bag)
    assert gains(project, bag) == pytest.approx(2, rel=0.03)
