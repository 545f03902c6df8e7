"""Message types, namespaces, simulated time and diagnostics."""

import itertools
import json
import math

import numpy as np
import pytest
from support.drivers import set_time

from dust_ros import Project, read_recordings

pytestmark = pytest.mark.ros

STATES = {  # topic: type, field and the value that the robot reports
    "odom": ("nav_msgs/msg/Odometry", "twist.twist.linear.x", 0.1),
    "pose": ("geometry_msgs/msg/PoseStamped", "pose.orientation.yaw", 0.2),
    "imu": ("sensor_msgs/msg/Imu", "angular_velocity.z", 0.3),
    "wrench": ("geometry_msgs/msg/WrenchStamped", "wrench.force.z", 0.4),
    "joints": ("sensor_msgs/msg/JointState", "velocity[elbow]", 0.5),
    "level": ("std_msgs/msg/Float64", "data", 0.6),
    "levels": ("std_msgs/msg/Float64MultiArray", "data[1]", 0.7),
    "speed": ("geometry_msgs/msg/Twist", "angular.z", 0.8),
    "stamped_speed": ("geometry_msgs/msg/TwistStamped", "twist.linear.y", 0.9),
}
INPUTS = {
    "cmd_vel": ("geometry_msgs/msg/Twist", "linear.x", lambda m: m.linear.x),
    "cmd_stamped": ("geometry_msgs/msg/TwistStamped", "twist.angular.z", lambda m: m.twist.angular.z),
    "cmd_wrench": ("geometry_msgs/msg/WrenchStamped", "wrench.torque.x", lambda m: m.wrench.torque.x),
    "cmd_joints": ("sensor_msgs/msg/JointState", "effort[wrist]", lambda m: m.effort[m.name.index("wrist")]),
    "cmd_level": ("std_msgs/msg/Float64", "data", lambda m: m.data),
    "cmd_levels": ("std_msgs/msg/Float64MultiArray", "data[0]", lambda m: m.data[0]),
}


def robot_messages():
    from geometry_msgs.msg import PoseStamped, Twist, TwistStamped, WrenchStamped
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu, JointState
    from std_msgs.msg import Float64, Float64MultiArray

    odom = Odometry()
    pose = PoseStamped()
    imu = Imu()
    wrench = WrenchStamped()
    speed = Twist()
    stamped = TwistStamped()
    odom.twist.twist.linear.x = 0.1
    imu.angular_velocity.z = 0.3
    wrench.wrench.force.z = 0.4
    pose.pose.orientation.z = math.sin(0.1)
    pose.pose.orientation.w = math.cos(0.1)
    speed.angular.z = 0.8
    stamped.twist.linear.y = 0.9
    joints = [
        JointState(name=["wrist", "elbow"], velocity=[9.0, 0.5]),
        JointState(name=["elbow", "wrist"], velocity=[0.5, math.nan]),
        JointState(name=["elbow"], position=[9.0]),
    ]
    level = Float64(data=0.6)
    levels = Float64MultiArray(data=[9.0, 0.7])
    return dict(
        zip(STATES, [[odom], [pose], [imu], [wrench], joints, [level], [levels], [speed], [stamped]], strict=True)
    )


def test_every_type_is_read_commanded_and_recorded(rig):
    def signals(table, **extra):
        return [{"name": t, "topic": t, "type": kind, "field": field, **extra} for t, (kind, field, _) in table.items()]

    settings = {
        "period": 0.05,
        "states": signals(STATES),
        "inputs": signals(INPUTS, limits=[-1, 1], safe=0.25),
        "excitation": {"duration": 1.5, "kind": "white"},
        "control": {"state_timeout": 2},
        "task": {"horizon": 5, "initial": "measured", "target": {"mean": 0, "std": 1}},
    }
    rig.file.write_text(json.dumps(settings))
    played = robot_messages()
    for topic, messages in played.items():
        rig.play(type(messages[0]), topic, lambda messages=messages: messages, 0.04)
    kinds = {type(messages[0]).__name__: type(messages[0]) for messages in played.values()}
    heard = {topic: rig.hear(kinds[kind.rpartition("/")[2]], topic) for topic, (kind, *_) in INPUTS.items()}
    began = rig.client.node.get_clock().now().nanoseconds
    rig.launch("logger")
    rig.start("logger")
    rig.wait(lambda: all(len(messages) == 35 for messages in heard.values()), "all commands")
    recording = read_recordings(Project.from_dict(settings), rig.reaches("logger", "idle")["recording"])

    sent = np.array([[read(message) for message in heard[topic]] for topic, (*_, read) in INPUTS.items()]).T
    assert sent[-1].tolist() == [0.25] * len(INPUTS)
    assert sum(map(len, recording.episodes)) >= 20
    for episode in recording.episodes:
        assert episode.states - [value for *_, value in STATES.values()] == pytest.approx(0)
        assert all(row in sent.tolist() for row in episode.inputs.tolist())
    stamps = [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in heard["cmd_stamped"]]
    assert began < stamps[0] < stamps[-1] - 1.4e9 < rig.client.node.get_clock().now().nanoseconds
    assert np.diff(stamps).min() > 0


def test_two_robots_share_neither_policies_nor_commands_nor_faults(rig, other_rig, recorded):
    for name in ("simulator", "logger", "designer", "controller"):
        rig.launch(name)
    simulator = other_rig.launch("simulator")
    other_rig.launch("logger")
    other_rig.launch("controller")
    assert rig.call("dust_designer/design").success
    assert "no policy" in other_rig.call("dust_controller/start").message
    other_rig.drive("logger")
    rig.reaches("controller", "idle")
    assert not rig.commands
    rig.configure({"control.max_deviation": 1e6})
    rig.drive("controller")
    simulator.terminate()
    other_rig.reaches("logger", "fault")
    rig.reaches("controller", "holding")
    assert [0, 0] not in rig.commands
    assert not rig.storage.experiments()


def test_simulated_time_paces_stamps_and_pauses_the_commands(rig, joints):
    from geometry_msgs.msg import TwistStamped
    from rosgraph_msgs.msg import Clock

    wiring = {"topic": "cmd_vel", "type": "geometry_msgs/msg/TwistStamped"}
    changes = {f"inputs.{index}.{key}": value for index in (0, 1) for key, value in wiring.items()}
    rig.configure(changes | {"inputs.0.field": "twist.linear.x", "inputs.1.field": "twist.linear.y"})
    heard = rig.hear(TwistStamped, "cmd_vel")
    seconds_per_message = 0.005
    clock = Clock()
    clock.clock.sec = 100

    def advance():
        set_time(clock.clock, clock.clock.sec * 10**9 + clock.clock.nanosec + int(seconds_per_message * 1e9))
        return [clock]

    rig.play(Clock, "/clock", advance, 0.01)
    reports = rig.diagnostics("logger")
    rig.launch("logger", use_sim_time=True)
    rig.start("logger")
    rig.wait(lambda: len(heard) >= 10, "ten commands")
    stamps = [m.header.stamp.sec + m.header.stamp.nanosec * 1e-9 for m in heard]
    assert 100 < stamps[0] < 200
    assert np.median(np.diff(stamps)) == pytest.approx(0.05, abs=0.006)
    seconds_per_message = 0
    rig.wait(lambda: reports() and float(reports()[-1].get("rate of ticks (Hz)", 1)) == 0, "the pause")
    assert rig.client.status["dust_logger"]["state"] == "recording"
    seconds_per_message = 0.005
    sent = len(heard)
    rig.wait(lambda: len(heard) > sent + 3, "commands after the pause")

    seconds_per_message = 0  # now the clock is dead, since the robot goes on moving
    rig.client.node.create_timer(0.1, lambda: joints.update(x=joints["x"] + 1e-3))
    assert "stood still" in rig.reaches("logger", "fault")["reason"]
    rig.wait(lambda: heard[-1].twist.linear.x == 0, "the safe command")


def test_a_state_of_the_same_simulated_instant_counts_only_if_the_tick_saw_it(rig):
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import JointState

    rig.configure({"excitation": {"gain": [[1, 0], [0, 1]], "set_point": 0, "amplitude": 0, "soft_start": 0}})
    clocks = rig.client.node.create_publisher(Clock, "/clock", 10)
    states = rig.client.node.create_publisher(JointState, "joint_states", 10)
    halves = itertools.count(4000)

    def simulate():
        """Time steps by a period, and that step's state follows a little later."""
        step, later = divmod(next(halves), 2)
        if later:
            states.publish(JointState(name=["x", "y"], position=[step / 1e4] * 2))
        else:
            clock = Clock()
            set_time(clock.clock, step * 50_000_000)
            clocks.publish(clock)

    rig.client.node.create_timer(0.02, simulate)
    rig.launch("logger", use_sim_time=True)
    rig.start("logger")
    rig.wait(lambda: len(rig.commands) > 20, "twenty commands")
    rig.call("dust_logger/stop")
    episode = max(read_recordings(rig.project, rig.storage.recordings).episodes, key=len)
    assert episode.states[:-1] == pytest.approx(episode.inputs[:-1], abs=1e-9)  # the gain echoes what was seen


def test_diagnostics_give_rates_ages_saturation_and_distance(rig, joints, policy_text):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    reports = rig.diagnostics("controller")
    rig.launch("controller")
    rig.drive("controller")
    joints.update(x=-2.5)
    rig.wait(lambda: sum(int(report["saturated commands"]) > 10 for report in reports()) >= 2, "saturation")
    report = reports()[-1]
    assert report["level"] == 1
    assert float(report["rate of ticks (Hz)"]) == pytest.approx(20, rel=0.5)
    assert float(report["rate of joint_states (Hz)"]) > 20
    assert float(report["age of x (s)"]) < 1
    assert float(report["distance"]) > 20
    assert np.abs(rig.commands).max() == 2
    assert (rig.folder / "log").read_text().count("at its limit") < len(rig.commands) / 20
    joints.clear()
    rig.wait(lambda: reports()[-1]["level"] == 2, "the fault")
