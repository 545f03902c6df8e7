"""The designer beside a running controller, under stress, and on a disk of its own."""

import json
import os
import re
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest

from dust_ros import read_recordings
from dust_ros.live.storage import Storage
from dust_ros.policy import policy_from_json
from dust_ros.simulation.replay import replay

pytestmark = pytest.mark.ros


def set_parameter(rig, name, value):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    parameters = [Parameter(name, value=value).to_parameter_msg()]
    assert rig.ask(SetParameters, "dust_designer/set_parameters", parameters=parameters).results[0].successful


def designed(rig, storage=None):
    answer = rig.call("dust_designer/design")
    assert answer.success, answer.message
    return policy_from_json((storage or rig.storage).newest_policy())


def test_a_new_target_waits_for_start_and_then_takes_over_without_a_gap(rig, recorded):
    rig.configure({"task.initial": "measured", "task.target.tolerance": 0.1, "task.target.std": 0.05})
    for name in ("simulator", "designer", "controller"):
        rig.launch(name)
    first = designed(rig)
    rig.start("controller")
    old = rig.reaches("controller", "holding")["recording"]
    set_parameter(rig, "target.mean", [0.1, -0.1])
    second = designed(rig)
    assert second.mean[0, :2] == pytest.approx([0.5, 0.3], abs=0.3)
    assert second.settings["task"]["target"]["mean"] == [0.1, -0.1]
    assert old in second.recordings
    sent = len(rig.commands)
    rig.wait(lambda: len(rig.commands) > sent + 5, "more commands")
    assert rig.client.status["dust_controller"]["state"] == "holding"

    rig.start("controller")
    rig.reaches("controller", "running")
    status = rig.reaches("controller", "holding")
    assert status["final_state"] == pytest.approx([0.1, -0.1], abs=0.3)
    assert [0, 0] not in rig.commands
    rig.call("dust_controller/stop")
    rig.stops()
    old_run = replay(rig.project, first, read_recordings(rig.project, old))[0]
    new_run = replay(rig.project, second, read_recordings(rig.project, status["recording"]))[0]
    assert old_run.commands == pytest.approx(old_run.recorded.inputs, abs=1e-9)  # the old law to its last step
    assert new_run.under_policy

    pages = [file.with_suffix(".html") for file in sorted(rig.storage.policies.glob("*.json"))]
    rig.wait(lambda: all(page.exists() for page in pages), "a report beside each policy", 120)
    assert len(pages) == 2
    assert "of 0.1 m" in pages[1].read_text()

    set_parameter(rig, "target.mean", [1.0, 2.0, 3.0])
    refusal = rig.call("dust_designer/design").message
    assert "target parameters" in refusal
    assert "the parameter target.mean overrides the project file" in refusal
    set_parameter(rig, "target.mean", [])
    answer = rig.call("dust_designer/design").message
    assert "of 0.5 m" in answer
    assert "overrides" not in answer


def test_no_tick_is_lost_in_a_switch_however_slow_the_disk(rig, joints, policy_text):
    """The project file is a pipe, which holds the start up until twenty more commands have gone out."""
    rig.configure({"control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    rig.launch("controller")
    rig.drive("controller")
    text = rig.file.read_text()
    rig.file.unlink()
    os.mkfifo(rig.file)
    switch = rig.client.send("dust_controller/start")
    sent = len(rig.commands)
    rig.wait(lambda: len(rig.commands) > sent + 20, "commands during the start")
    assert not switch.done()
    rig.file.write_text(text)
    rig.wait(switch.done, "the answer")
    assert switch.result().success
    assert [0, 0] not in rig.commands


def test_the_designer_outlives_a_time_limit_and_a_crash_and_answers_meanwhile(rig, recorded):
    from rcl_interfaces.srv import DescribeParameters, ListParameters

    designer = rig.launch("designer")
    rig.configure({"design.time_limit": 0.001})
    assert "time limit" in rig.call("dust_designer/design").message

    rig.configure({})
    children = "".join(file.read_text() for file in Path(f"/proc/{designer.pid}/task").glob("*/children"))
    (solver,) = map(int, children.split())
    os.kill(solver, signal.SIGSTOP)
    calls = [rig.client.send("dust_designer/design") for _ in range(2)]
    rig.wait(calls[1].done, "the second answer")
    assert "busy" in calls[1].result().message
    names = rig.ask(ListParameters, "dust_designer/list_parameters").result.names
    described = rig.ask(DescribeParameters, "dust_designer/describe_parameters", names=names).descriptors
    assert {d.name for d in described if not d.description} <= {"use_sim_time", "start_type_description_service"}
    assert not calls[0].done()
    os.kill(solver, signal.SIGKILL)
    rig.wait(calls[0].done, "the first answer")
    assert "crashed" in calls[0].result().message
    assert designed(rig).certificate.certified


def test_three_nodes_need_no_shared_disk(rig):
    rig.configure({"excitation.duration": 12, "task.target.std": 0.06, "task.target.tolerance": 0.2})
    stores = {name: Storage(rig.folder / name) for name in ("logger", "designer", "controller")}
    rig.launch("simulator")
    logger = rig.launch("logger", storage=rig.folder / "logger")
    rig.launch("controller", storage=rig.folder / "controller")
    rig.start("logger")
    rig.reaches("logger", "recording")
    rig.reaches("logger", "idle")

    rig.launch("designer", storage=rig.folder / "designer")  # too late to have seen any of that
    assert designed(rig, stores["designer"]).certificate.certified
    (original,) = stores["logger"].recordings.glob("*/*.db3")
    assert original.read_bytes() == (stores["designer"].recordings / original.parent.name / original.name).read_bytes()

    logger.terminate()
    rig.call("dust_simulator/reset")
    rig.client.idle(0.3)  # for the samples before the start
    rig.start("controller")
    rig.reaches("controller", "holding")
    rig.call("dust_controller/stop")
    assert stores["controller"].newest_policy() == stores["designer"].newest_policy()
    sources = designed(rig, stores["designer"]).recordings
    assert [source.rpartition("-")[2] for source in sources] == ["experiment", "run"]


def test_the_markers_show_the_plan_and_the_target(rig, policy_text):
    from visualization_msgs.msg import MarkerArray

    from dust_ros.nodes.base import LATCHED

    rig.storage.add_policy(policy_text)
    rig.launch("designer", **{"markers.frame": "table", "markers.x": "y", "markers.y": "x"})
    heard = rig.hear(MarkerArray, "dust/markers", LATCHED)
    rig.wait(lambda: heard, "the markers")
    lines = {(m.ns, m.id): np.array([[p.y, p.x] for p in m.points]) for m in heard[0].markers}
    assert {marker.header.frame_id for marker in heard[0].markers} == {"table"}
    assert np.linalg.norm(lines["target", 0] - [0.5, 0.3], axis=1) == pytest.approx(3 * 0.035)
    policy = json.loads(policy_text)
    for k in (0, 30):
        offsets = lines["plan", k] - policy["mean"][k]
        assert np.sum(offsets @ np.linalg.inv(policy["covariance"][k]) * offsets, axis=1) == pytest.approx(9)


def test_the_tutorial_s_ros2_commands_succeed_in_their_order(rig, recorded):
    """There is no `ros2` command on wheels, so each line becomes the same call."""
    page = (Path(__file__).resolve().parents[2] / "docs/your-robot.md").read_text()
    rig.configure({"task.initial": "measured", "task.target.tolerance": 0.15, "task.target.std": 0.05})
    for name in ("simulator", "logger", "designer", "controller"):
        rig.launch(name)
    lines = [shlex.split(line, comments=True) for line in re.findall(r"^ros2 (?:service|param) .*", page, re.MULTILINE)]
    assert len(lines) >= 8
    for _, kind, _, name, *rest in lines:
        if kind == "param":
            set_parameter(rig, rest[0], json.loads(rest[1]))
            continue
        answer = rig.call(name.lstrip("/"))
        assert answer.success, answer.message
        if name == "/dust_controller/start":
            rig.reaches("controller", "running")
            rig.reaches("controller", "holding")
    assert rig.client.status["dust_controller"]["final_state"] == pytest.approx([0.2, 0], abs=0.2)
