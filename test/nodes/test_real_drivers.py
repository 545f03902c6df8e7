"""The nodes on real rclpy, against robots that behave as ros2_control's controllers do."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support.drivers import Base, Simulation, TrajectoryArm, VelocityArm

from dust_ros import load_project, read_recordings
from dust_ros.live.interim_checks import InterimChecks
from dust_ros.live.storage import Storage

pytestmark = pytest.mark.ros
CONFIG = Path(__file__).resolve().parents[2] / "config"
ROBOTS = {"arm": VelocityArm, "trajectory-arm": TrajectoryArm, "differential-drive": Base, "follow-cmd-vel": Base}


def configure(rig, name, changes=None):
    """A file of the config folder. The timeout is generous, since the robot runs in this busy process."""
    rig.configure({"control.state_timeout": 1, **(changes or {})}, load_project(CONFIG / f"{name}.yaml"))


def driven(rig, robot, name="logger", steps=1):
    sent = len(robot.received)
    message = rig.start(name)
    rig.wait(lambda: len(robot.received) >= sent + steps, "commands")
    return message


def at_rest(rig, robot, command):
    rig.wait(lambda: len(robot.received) >= 3 and np.allclose(robot.received[-3:], command), "the safe command")


def test_every_file_of_the_config_folder_has_a_robot_here():
    assert sorted(file.stem for file in CONFIG.glob("*.yaml")) == sorted(ROBOTS)


@pytest.mark.parametrize("name", ROBOTS)
def test_a_config_file_takes_its_robot_from_an_experiment_to_the_target(rig, name):
    configure(rig, name)
    robot = ROBOTS[name]()
    robot.offset = 0.03
    Simulation(rig, robot)
    for node in ("logger", "designer", "controller"):
        rig.launch(node, use_sim_time=True)
    assert "Warning" not in driven(rig, robot)
    rig.wait(lambda: rig.client.status["dust_logger"].get("state") != "recording", "the end of the experiment", 240)
    assert rig.client.status["dust_logger"]["reason"] == ""
    assert rig.client.require("dust_designer/design").startswith("Certified")
    rig.start("controller")
    target = rig.project.task.target
    final = rig.reaches("controller", "holding")["final_state"]
    assert np.all(np.abs(final - target.mean) <= target.tolerances + 2 * target.stds)
    sent = len(robot.received)
    rig.wait(lambda: len(robot.received) > sent + 200, "ten seconds of holding")
    assert rig.client.status["dust_controller"]["state"] == "holding"
    assert getattr(robot, "rejected", 0) == 0

    if name == "arm":  # frozen a milliradian off, so that the arm would creep for ever
        robot.frozen = robot.reading() + 1e-3
        held_at = robot.pose.copy()
        assert "is frozen" in rig.reaches("controller", "fault")["reason"]
        at_rest(rig, robot, 0)
        assert np.abs(robot.pose - held_at).max() < 0.02


def test_a_frozen_broadcaster_ends_an_experiment_long_before_the_limits(rig):
    configure(rig, "arm")
    robot = VelocityArm().run_in_real_time(rig)
    rig.launch("logger")
    driven(rig, robot, steps=30)
    robot.frozen = robot.reading()
    sent = len(robot.received)
    assert "is frozen" in rig.reaches("logger", "fault")["reason"]
    at_rest(rig, robot, 0)
    assert len(robot.received) - sent <= 40


@pytest.mark.parametrize("spoil", ["stop", "fall behind"])
def test_stamps_that_stop_or_fall_behind_are_a_fault_on_any_clock(rig, spoil):
    configure(rig, "arm")
    robot = VelocityArm().run_in_real_time(rig)
    robot.offset = 3600
    rig.launch("logger")
    driven(rig, robot, steps=30)
    if spoil == "stop":
        last = robot.stamp(robot.time)
        robot.stamp = lambda now: last
    else:
        robot.offset -= 2
    assert "stamps have fallen" in rig.reaches("logger", "fault")["reason"]
    at_rest(rig, robot, 0)
    if spoil == "stop":
        rig.refuses("logger", "stamps have fallen")
    else:  # a steady offset is that of a clock that was set
        driven(rig, robot)


@pytest.mark.parametrize(("offset", "effect"), [(-2, "obey them for that much longer"), (0.3, "may drop them")])
def test_start_warns_of_a_clock_that_upsets_stamped_commands(rig, offset, effect):
    configure(rig, "differential-drive")
    robot = Base().run_in_real_time(rig)
    robot.offset = offset
    rig.launch("logger")
    assert effect in driven(rig, robot)


def test_an_arm_under_position_commands_starts_and_stops_where_it_is(rig):
    configure(rig, "trajectory-arm", {"inputs.0.max_rate": None, "inputs.1.max_rate": None})
    robot = TrajectoryArm((1.0, -0.9)).run_in_real_time(rig)
    robot.offset = 5  # a trajectory with our stamp would be over before it came
    rig.launch("logger")
    driven(rig, robot, steps=50)
    assert robot.received[0] == pytest.approx([1.0, -0.9], abs=0.02)
    assert np.abs(np.array(robot.received) - [1.0, -0.9]).max() <= 0.3 + 1e-3
    rig.client.require("dust_logger/stop")
    at_rest(rig, robot, robot.received[-1])
    assert np.abs(robot.received[-1] - [1.0, -0.9]).max() <= 0.3 + 1e-3
    assert robot.rejected == 0
    recorded = read_recordings(rig.project, rig.storage.recordings).episodes[0]
    assert recorded.inputs[0] == pytest.approx(robot.received[0])


@pytest.mark.parametrize("reading", [(-1.9, 1.5), (2.5, 0.0)], ids=["frozen elsewhere", "beyond the limits"])
def test_the_safe_pose_never_comes_from_the_reading_that_caused_the_fault(rig, reading):
    configure(rig, "trajectory-arm")
    robot = TrajectoryArm((1.0, -0.9)).run_in_real_time(rig)
    rig.launch("logger")
    rig.launch("controller")
    driven(rig, robot, steps=30)
    robot.frozen = np.array(reading)
    rig.reaches("logger", "fault")
    rig.reaches("controller", "idle")
    rig.call("dust/stop")
    assert np.abs(np.array(robot.received) - [1.0, -0.9]).max() <= 0.3 + 1e-3


def test_after_a_frozen_reading_nothing_sends_an_old_pose(rig):
    configure(rig, "trajectory-arm")
    robot = TrajectoryArm((1.0, -0.9)).run_in_real_time(rig)
    rig.launch("logger")
    driven(rig, robot, steps=30)
    robot.frozen = robot.reading()
    assert "is frozen" in rig.reaches("logger", "fault")["reason"]
    rig.wait(lambda: np.ptp(robot.received[-5:], axis=0).max() == 0, "the safe commands")

    rig.refuses("logger", "where it froze")
    sent = len(robot.received)
    assert "Nothing was sent" in rig.call("dust/stop").message
    assert len(robot.received) == sent

    robot.place_at([0, 0])
    robot.frozen = None
    driven(rig, robot)
    assert robot.received[sent] == pytest.approx([0, 0], abs=0.02)


def test_start_warns_of_a_position_that_would_be_sent_to_zero_and_refuses_one_out_of_reach(rig):
    configure(rig, "trajectory-arm", {"inputs.0.position_of": None})
    robot = TrajectoryArm((0.0, 1.9)).run_in_real_time(rig)
    rig.launch("logger")
    rig.refuses("logger", "outside the limits of elbow_goal")
    assert not robot.received
    robot.place_at([0, 0])
    message = driven(rig, robot)
    assert "shoulder_goal looks like a position" in message
    assert "elbow_goal" not in message


@pytest.mark.parametrize("name", ["logger", "controller"])
def test_another_publisher_is_an_obstacle_only_while_it_sends(rig, joints, policy_text, name):
    from std_msgs.msg import Float64MultiArray

    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    sending = [Float64MultiArray(data=[0.0, 0.0])]
    rig.play(Float64MultiArray, "commands", lambda: sending, 0.1)
    rig.launch(name)
    assert f"{rig.namespace}/commands" in rig.refuses(name, "Another publisher is sending")
    assert not np.any(rig.commands)
    message = sending.pop()
    rig.drive(name)
    rig.wait(lambda: len(rig.commands) > 30, "more commands beside a silent publisher")
    sending.append(message)
    assert f"{rig.namespace}/commands" in rig.reaches(name, "fault")["reason"]


def test_one_service_stops_whichever_node_drives_and_works_when_none_does(rig, joints, policy_text):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    processes = {name: rig.launch(name) for name in ("logger", "controller")}
    rig.reaches("logger", "idle")
    rig.reaches("controller", "idle")
    for name, service in [("logger", "dust/stop"), ("controller", "dust/stop"), ("logger", "dust_controller/stop")]:
        rig.drive(name)
        rig.client.require(service)
        rig.reaches(name, "idle")
        rig.stops()
    rig.commands.clear()
    rig.client.require("dust/stop")
    rig.stops()

    rig.drive("controller")
    rig.wait(lambda: "dust_controller is driving" in rig.call("dust_logger/stop").message, "an honest answer")
    processes["controller"].kill()
    processes["controller"].wait()
    rig.client.require("dust/stop")
    rig.stops()


BALANCING = {
    "excitation": {"duration": 1, "amplitude": 0.2, "gain": [[-1, 0], [0, -1]], "keep_stabilising": True},
    "excitation.set_point": [0.1, 0.1],
    "excitation.soft_start": 0.2,
    "control.max_deviation": 1e6,
}


def test_the_nodes_hand_a_robot_to_and_fro_with_no_missed_tick(rig, policy_text):
    from rclpy.serialization import deserialize_message
    from std_msgs.msg import Float64MultiArray

    rig.configure(BALANCING)
    rig.storage.add_policy(policy_text)
    rig.launch("simulator")
    rig.launch("logger")
    rig.launch("controller")
    sent = []
    rig.client.node.create_subscription(
        Float64MultiArray,
        "commands",
        lambda data, info: sent.append((info["source_timestamp"] * 1e-9, deserialize_message(data, Float64MultiArray))),
        1000,
        raw=True,
    )
    rig.reaches("controller", "idle")
    rig.drive("logger")
    assert rig.reaches("logger", "holding")["reason"] == "The recording is over."
    gaps = []
    for new, old in (("controller", "logger"), ("logger", "controller")) * 2:
        rig.wait(lambda count=len(sent): len(sent) > count + 10, "holding")  # noqa: B008
        before = len(sent)
        rig.client.require(f"dust_{new}/start")
        assert rig.reaches(old, "idle")["reason"] == f"dust_{new} has taken over."
        rig.wait(lambda before=before: len(sent) > before + 4, "the new node's commands")
        gaps.append(np.diff(sorted(at for at, _ in sent[before - 1 :])).max())
        rig.reaches(new, "holding")
    assert all(any(message.data) for _, message in sent)
    assert np.median(gaps) < 1.5 * rig.project.period  # a busy computer may delay a single tick
    assert len(read_recordings(rig.project, rig.storage.recordings).sources) == 5


@pytest.mark.parametrize("name", ["logger", "controller"])
def test_a_full_disk_does_not_cut_the_feedback(rig, policy_text, name):
    rig.configure({**BALANCING, "excitation.duration": 600})
    rig.storage.add_policy(policy_text)
    rig.launch("simulator")
    process = rig.launch(name)
    rig.drive(name)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
    rig.wait(lambda: "Cannot write the recording" in rig.client.status[f"dust_{name}"]["reason"], "the report")
    sent = len(rig.commands)
    rig.wait(lambda: len(rig.commands) > sent + 40, "more feedback")
    assert rig.client.status[f"dust_{name}"]["state"] == "holding"
    assert [0, 0] not in rig.commands


def test_an_experiment_that_could_not_be_recorded_ends_in_a_fault_at_its_duration(rig):
    rig.configure({**BALANCING, "excitation.duration": 6, "excitation.keep_stabilising": False})
    rig.launch("simulator")
    logger = rig.launch("logger")
    rig.drive("logger")
    resource.prlimit(logger.pid, resource.RLIMIT_FSIZE, (1000, 1000))
    reason = rig.reaches("logger", "fault")["reason"]
    assert reason.startswith("Cannot write the recording")
    assert reason.endswith(" The feedback went on to the end without a recording.")
    rig.stops_after(120)


def test_an_interim_check_that_finds_no_room_raises_nothing(tmp_path, monkeypatch):
    project = load_project(CONFIG / "arm.yaml").updated({"excitation.until": "certified"})
    checks = InterimChecks(project, Storage(tmp_path), tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    try:
        checks.begin(copy=None)
        assert not checks.poll()
        assert "could not be copied" in checks.obstacle
    finally:
        checks.close()


CHATTY = """
import sys
from dust_ros.nodes.base import run
from dust_ros.nodes.logger import Logger

class Chatty(Logger):
    def follow_up(self):
        self.get_logger().warning("x" * 20000)

sys.exit(run(Chatty))
"""


def test_a_blocked_terminal_does_not_cut_the_feedback(rig):
    rig.configure({**BALANCING, "excitation.duration": 600})
    rig.launch("simulator")
    words = ["--ros-args", "-r", f"__ns:={rig.namespace}", "-p", f"project:={rig.file}", "-p", f"storage:={rig.folder}"]
    environment = os.environ | {"ROS_LOG_DIR": str(rig.folder)}
    with subprocess.Popen([sys.executable, "-c", CHATTY, *words], stderr=subprocess.PIPE, env=environment) as logger:
        try:
            rig.drive("logger")
            rig.wait(lambda: len(rig.commands) > 60, "commands while a megabyte goes unread", 30)
            assert rig.client.status["dust_logger"]["state"] == "recording"
            logger.terminate()
            rig.stops()
        finally:
            logger.kill()


def test_integers_and_constants_are_sent(rig, joints):
    from geometry_msgs.msg import TwistStamped
    from std_msgs.msg import Int16MultiArray

    pwm = {"topic": "pwm", "type": "std_msgs/msg/Int16MultiArray", "field": "data[1]", "constants": {"data[0]": 7}}
    twist = {"topic": "twist", "type": "geometry_msgs/msg/TwistStamped", "field": "twist.linear.x"}
    inputs = [
        {"name": "duty", **pwm, "limits": [-255, 255]},
        {"name": "speed", **twist, "limits": [-1, 1], "constants": {"header.frame_id": "base_link"}},
    ]
    rig.configure({"inputs": inputs, "excitation": {"soft_start": 0, "kind": "white"}})
    duties = rig.hear(Int16MultiArray, "pwm")
    twists = rig.hear(TwistStamped, "twist")
    rig.launch("logger")
    rig.start("logger")
    rig.wait(lambda: min(len(duties), len(twists)) > 20, "commands")
    assert {message.data[0] for message in duties} == {7}
    assert 60 < max(abs(message.data[1]) for message in duties) <= 128
    assert {message.header.frame_id for message in twists} == {"base_link"}
