"""Every way that control can end, against a robot that the test itself plays."""

import json
import math
import signal

import pytest

from dust_ros import read_recordings

pytestmark = pytest.mark.ros


@pytest.fixture
def joints(rig):
    """The positions that a best-effort publisher sends, one joint to a message."""
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import JointState

    positions, node = {"y": 0.0, "x": 0.0}, rig.client.node
    publisher = node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
    node.create_timer(
        0.02, lambda: [publisher.publish(JointState(name=[k], position=[v])) for k, v in positions.items()]
    )
    return positions


def drive(rig, name):
    rig.commands.clear()
    rig.start(name)
    rig.wait(lambda: rig.commands and any(rig.commands[-1]), "a command")


@pytest.mark.parametrize("name", ["logger", "controller"])
def test_bad_states_bring_the_safe_command_and_a_fault(rig, joints, policy_text, name):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    rig.launch(name)
    for spoil, reason in [
        (lambda: joints.pop("y"), "y is stale"),
        (lambda: joints.update(x=math.nan), "x is stale"),
        (lambda: joints.update(x=3.5), "outside its limits"),
    ]:
        joints.update(x=0.0, y=0.0)
        drive(rig, name)
        spoil()
        rig.stops()
        assert reason in rig.reaches(name, "fault")["reason"]
        assert all(abs(value) <= 2 for command in rig.commands for value in command)


@pytest.mark.parametrize(("name", "number"), [("logger", signal.SIGINT), ("controller", signal.SIGTERM)])
def test_a_signal_brings_the_safe_command(rig, joints, policy_text, name, number):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    process = rig.launch(name)
    drive(rig, name)
    process.send_signal(number)
    rig.stops()
    assert process.wait(20) == 0


def test_a_robot_that_does_not_follow_the_plan_is_stopped(rig, joints, policy_text):
    rig.storage.add_policy(policy_text)
    rig.launch("controller")
    drive(rig, "controller")
    rig.stops()
    assert "planned distribution" in rig.reaches("controller", "fault")["reason"]


def test_start_refuses_with_the_reason(rig, joints, policy_text):
    rig.launch("controller")
    good = json.loads(policy_text)
    failed = {**good["certificate"], "certified": False, "reasons": ["The plant changed."]}

    def refuses(reason):
        def refused():
            answer = rig.call("dust_controller/start")
            assert not answer.success
            return reason in answer.message

        rig.wait(refused, reason, 30)

    refuses("no policy")
    for text, reason in [
        (policy_text[:500], "corrupt"),
        (json.dumps({**good, "states": ["a", "b"]}), "other signals"),
        (json.dumps({**good, "period": 0.2}), "period"),
        (json.dumps({**good, "certificate": failed}), "The plant changed"),
    ]:
        rig.storage.add_policy(text)
        refuses(reason)
    assert not rig.commands
    rig.configure({"control.allow_uncertified": True})
    drive(rig, "controller")


def test_an_implausible_start_is_refused(rig, joints, policy_text):
    joints.update(x=2.0)
    rig.storage.add_policy(policy_text)
    rig.launch("controller")
    rig.wait(lambda: "implausible" in rig.call("dust_controller/start").message, "the refusal", 30)
    assert not rig.commands


def test_only_one_drives_and_a_killed_logger_leaves_its_data_and_no_lock(rig, joints, policy_text):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    logger, _ = rig.launch("logger"), rig.launch("controller")
    drive(rig, "logger")
    rig.wait(lambda: "is driving" in rig.call("dust_controller/start").message, "the refusal", 30)
    rig.wait(lambda: len(rig.commands) >= 50, "fifty commands")
    logger.kill()
    logger.wait()
    recording = read_recordings(rig.project, rig.storage.recordings)
    assert sum(map(len, recording.episodes)) >= len(rig.commands) - 20
    assert rig.call("dust_controller/start").success


def test_a_clock_that_jumps_back_is_a_fault(rig, joints):
    from rosgraph_msgs.msg import Clock

    clock, node = Clock(), rig.client.node
    publisher = node.create_publisher(Clock, "/clock", 10)

    def advance():
        clock.clock.sec, clock.clock.nanosec = divmod(clock.clock.sec * 10**9 + clock.clock.nanosec + 10**7, 10**9)
        publisher.publish(clock)

    clock.clock.sec = 100
    node.create_timer(0.01, advance)
    rig.launch("logger", use_sim_time=True)
    drive(rig, "logger")
    clock.clock.sec = 5
    rig.stops()
    assert "jumped back" in rig.reaches("logger", "fault")["reason"]
