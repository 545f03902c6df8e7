"""Every way that control can end, against a robot that the test itself plays."""

import json
import math
import resource
import signal
import time

import pytest
from support.drivers import set_time

from dust_ros import read_recordings

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("name", ["logger", "controller"])
def test_bad_states_bring_the_safe_command_and_a_fault(rig, joints, policy_text, name):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    rig.launch(name)
    for spoil, reason in [
        (lambda: joints.pop("y"), "y is stale"),
        (lambda: joints.update(x=math.nan), "x is stale"),
        (lambda: joints.update(y=math.inf), "y is stale"),
        (lambda: joints.update(x=3.5), "outside its limits"),
    ]:
        joints.update(x=0.0, y=0.0)
        rig.drive(name)
        spoil()
        rig.stops()
        assert reason in rig.reaches(name, "fault")["reason"]
        assert all(abs(value) <= 2 for command in rig.commands for value in command)


def test_a_state_that_moves_faster_than_its_rate_ends_an_experiment(rig, joints):
    rig.configure({"states.0.max_rate": 0.5})
    rig.launch("logger")
    rig.drive("logger")
    joints.update(x=1.5)
    rig.stops()
    assert "faster than its max_rate" in rig.reaches("logger", "fault")["reason"]


@pytest.mark.parametrize(
    ("name", "number"), [("logger", signal.SIGINT), ("controller", signal.SIGTERM), ("logger", signal.SIGTSTP)]
)
def test_a_signal_brings_the_safe_command(rig, joints, policy_text, name, number):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    process = rig.launch(name)
    rig.drive(name)
    process.send_signal(number)
    rig.stops()
    assert process.wait(20) == 0


def test_a_robot_that_does_not_follow_the_plan_is_stopped(rig, joints, policy_text):
    rig.storage.add_policy(policy_text)
    rig.launch("controller")
    rig.drive("controller")
    rig.stops()
    assert "planned distribution" in rig.reaches("controller", "fault")["reason"]


def test_start_refuses_with_the_reason(rig, joints, policy_text):
    rig.launch("controller")
    good = json.loads(policy_text)
    failed = {**good["certificate"], "certified": False, "reasons": ["The plant changed."]}

    rig.refuses("controller", "no policy")
    for text, reason in [
        (policy_text[:500], "corrupt"),
        (json.dumps({**good, "states": ["a", "b"]}), "other signals"),
        (json.dumps({**good, "period": 0.2}), "period"),
        (json.dumps({**good, "certificate": failed}), "The plant changed"),
    ]:
        rig.storage.add_policy(text)
        rig.refuses("controller", reason)
    assert not rig.commands
    rig.configure({"control.allow_uncertified": True})
    rig.drive("controller")


def test_an_implausible_start_is_refused(rig, joints, policy_text):
    joints.update(x=2.0)
    rig.storage.add_policy(policy_text)
    rig.launch("controller")
    rig.wait(lambda: "implausible" in rig.call("dust_controller/start").message, "the refusal", 30)
    assert not rig.commands


def test_only_one_drives_and_a_killed_logger_leaves_its_data_and_no_lock(rig, joints, policy_text):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    logger = rig.launch("logger")
    rig.launch("controller")
    rig.drive("logger")
    rig.wait(lambda: "is driving" in rig.call("dust_controller/start").message, "the refusal", 30)
    rig.wait(lambda: len(rig.commands) >= 50, "fifty commands")
    logger.kill()
    logger.wait()
    recording = read_recordings(rig.project, rig.storage.recordings)
    assert sum(map(len, recording.episodes)) >= len(rig.commands) - 20
    assert rig.call("dust_controller/start").success


def test_a_clock_that_jumps_back_is_a_fault(rig, joints):
    from rosgraph_msgs.msg import Clock

    clock = Clock()
    node = rig.client.node
    publisher = node.create_publisher(Clock, "/clock", 10)

    def advance():
        set_time(clock.clock, clock.clock.sec * 10**9 + clock.clock.nanosec + 10**7)
        publisher.publish(clock)

    clock.clock.sec = 100
    rig.launch("logger", use_sim_time=True)
    assert "no time has arrived" in rig.call("dust_logger/start").message
    node.create_timer(0.01, advance)
    rig.drive("logger")
    clock.clock.sec = 5
    rig.stops()
    assert "jumped back" in rig.reaches("logger", "fault")["reason"]


def test_repeated_overruns_are_a_fault(rig, joints):
    rig.configure({"control.state_timeout": 60})
    logger = rig.launch("logger")
    rig.drive("logger")

    def hold_up():
        logger.send_signal(signal.SIGSTOP)
        time.sleep(0.15)
        logger.send_signal(signal.SIGCONT)
        sent = len(rig.commands)
        rig.wait(lambda: len(rig.commands) > sent or rig.commands[-1] == [0, 0], "a tick")
        return rig.commands[-1] == [0, 0]

    rig.wait(hold_up, "the safe command")
    assert "overran" in rig.reaches("logger", "fault")["reason"]


BROKEN = """
import sys
from dust_ros.nodes.base import run
from dust_ros.nodes.logger import Logger

class Broken(Logger):
    def command(self, state):
        command = super().command(state)
        if self.details.get("progress", 0) < 0.01:
            return command
        return command * float("nan") if self.storage.experiments() == 1 else 1 / 0

sys.exit(run(Broken))
"""


def test_a_bug_brings_the_safe_command_and_never_a_nan(rig, joints, monkeypatch):
    (rig.folder / "broken.py").write_text(BROKEN)
    monkeypatch.setenv("PYTHONPATH", str(rig.folder), prepend=":")
    rig.launch("logger", module="broken")
    for reason in ("not finite", "ZeroDivisionError"):
        rig.drive("logger")
        rig.stops()
        rig.wait(lambda reason=reason: reason in rig.client.status["dust_logger"]["reason"], reason)
        assert rig.client.status["dust_logger"]["state"] == "fault"
        assert all(math.isfinite(value) for command in rig.commands for value in command)


def test_a_full_disk_is_a_fault_that_loses_under_a_second_and_no_earlier_recording(rig, joints):
    logger = rig.launch("logger")
    rig.drive("logger")
    rig.call("dust_logger/stop")
    rig.stops()
    earlier = {file: file.read_bytes() for file in rig.storage.recordings.glob("*/*")}
    resource.prlimit(logger.pid, resource.RLIMIT_FSIZE, (50_000, 50_000))
    rig.drive("logger")
    rig.stops()
    status = rig.reaches("logger", "fault")
    assert "Cannot write the recording" in status["reason"]
    assert sum(map(len, read_recordings(rig.project, status["recording"]).episodes)) >= len(rig.commands) - 20 > 0
    assert earlier == {file: file.read_bytes() for file in earlier}


def test_nothing_moves_after_a_restart_or_for_a_latched_policy(rig, joints, policy_text):
    from std_msgs.msg import String

    from dust_ros.nodes.base import LATCHED

    rig.configure({"control.max_deviation": 1e6})
    publisher = rig.client.node.create_publisher(String, "dust/policy", LATCHED)
    reports = rig.diagnostics("controller")
    publisher.publish(String(data=policy_text))
    for _ in range(2):
        controller = rig.launch("controller")
        rig.wait(rig.storage.newest_policy, "the stored policy")
        seen = len(reports())
        rig.wait(lambda seen=seen: len(reports()) > seen + 1, "two seconds of the node's life")
        assert rig.client.status["dust_controller"]["state"] == "idle"
        assert not rig.commands
        rig.drive("controller")  # the second time, from storage alone
        controller.terminate()
        rig.stops()
        controller.wait()
        rig.commands.clear()
        rig.client.node.destroy_publisher(publisher)


def test_a_stop_overtakes_a_start_that_is_still_waiting(rig, joints):
    joints.pop("x")
    rig.launch("logger")
    rig.call("dust_logger/stop")
    starts = [rig.client.send("dust_logger/start") for _ in range(2)]
    rig.wait(starts[1].done, "the refusal of the second start")
    assert "busy" in starts[1].result().message
    rig.call("dust_logger/stop")
    joints.update(x=0.0)
    rig.wait(starts[0].done, "the answer")
    assert not starts[0].result().success
    assert not rig.commands


def test_the_logger_refuses_while_the_controller_drives(rig, joints, policy_text):
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    rig.launch("logger")
    rig.launch("controller")
    rig.drive("controller")
    rig.wait(lambda: "is driving" in rig.call("dust_logger/start").message, "the refusal", 30)
    assert not rig.storage.experiments()


def test_one_long_stall_is_a_fault(rig, joints):
    logger = rig.launch("logger")
    rig.drive("logger")
    logger.send_signal(signal.SIGSTOP)
    rig.client.idle(1.5)
    sent = len(rig.commands)
    logger.send_signal(signal.SIGCONT)
    rig.reaches("logger", "fault")
    rig.stops()
    assert len(rig.commands) <= sent + 6  # five safe ones, and one that the signal may have interrupted


def test_a_start_says_when_the_project_has_tightened_a_limit_since_the_design(rig, joints, policy_text):
    rig.configure({"inputs.1.limits": [-0.5, 0.5]})
    rig.storage.add_policy(policy_text)
    rig.launch("controller")
    rig.wait(lambda: "limits of push_y are tighter" in rig.call("dust_controller/start").message, "the warning", 30)
