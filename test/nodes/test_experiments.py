"""Experiments that end by themselves, that run under a policy, and that only listen."""

import json

import numpy as np
import pytest

from dust_ros import design, estimate, read_recordings
from dust_ros.live.interim_checks import possible_ends

pytestmark = pytest.mark.ros


def test_an_experiment_ends_once_certifiable_and_its_bag_carries_the_shared_risk(rig):
    target = {"task.target.std": 0.06, "task.target.tolerance": 0.25}
    rig.configure({"excitation.until": "certified", "excitation.duration": 120, **target})
    rig.launch("simulator")
    rig.launch("logger")
    rig.start("logger")
    rig.reaches("logger", "recording")
    status = rig.reaches("logger", "idle")
    rig.stops()
    assert "can be certified" in status["reason"]
    recording = read_recordings(rig.project, rig.storage.recordings)
    ends = possible_ends(rig.project)
    assert recording.ends == len(ends)
    assert len(rig.commands) < ends[-1]
    last = recording.episodes[-1]
    assert last.inputs[-1].tolist() in [rig.commands[end - 1] for end in ends if end < len(rig.commands)]
    assert design(rig.project, recording).certificate.certified
    shared, whole = (estimate(rig.project, data).plants(0.1) for data in (recording, recording.episodes))
    assert np.trace(shared.shape) > 1.1 * np.trace(whole.shape)


def test_a_task_that_cannot_be_certified_is_recorded_for_the_whole_duration(rig):
    changes = {"excitation.until": "certified", "excitation.duration": 7, "excitation.soft_start": 0}
    rig.configure({**changes, "task.target.std": 1e-4})
    rig.launch("simulator")
    rig.launch("logger")
    rig.start("logger")
    rig.reaches("logger", "recording")
    assert rig.reaches("logger", "idle")["progress"] == 1
    rig.stops_after(140)


def test_an_experiment_runs_under_the_newest_holding_law(rig, joints, policy_text):
    rig.configure({"excitation.policy": "newest", "excitation.amplitude": 0.01})
    rig.launch("logger")
    assert "no policy" in rig.call("dust_logger/start").message
    rig.storage.add_policy(policy_text)
    joints.update(x=-2.0)
    rig.wait(lambda: "from the set point" in rig.call("dust_logger/start").message, "the refusal", 30)
    hold = json.loads(policy_text)["hold"]
    state = np.array([0.52, 0.29])
    joints.update(x=state[0], y=state[1])
    rig.drive("logger")
    law = hold["feedforward"] + np.array(hold["gain"]) @ (state - hold["mean"])
    rig.wait(lambda: len(rig.commands) > 5, "more commands")
    assert rig.commands[-1] == pytest.approx(law, abs=0.011)


def test_a_passive_logger_records_another_sender_and_sends_nothing(rig):
    from std_msgs.msg import Float64MultiArray

    rig.configure({"excitation.kind": "passive", "excitation.duration": 3})
    rng = np.random.default_rng(0)
    sent = []

    def teleoperate():
        sent.append(rng.uniform(-1, 1, 2).tolist())
        publisher.publish(Float64MultiArray(data=sent[-1]))

    publisher = rig.client.node.create_publisher(Float64MultiArray, "commands", 10)
    rig.client.node.create_timer(0.05, teleoperate)
    rig.launch("simulator")
    rig.launch("logger")
    rig.start("logger")
    rig.reaches("logger", "recording")
    recording = read_recordings(rig.project, rig.reaches("logger", "idle")["recording"])
    assert sum(map(len, recording.episodes)) > 30
    assert all(command in sent for command in rig.commands)


def test_a_run_under_a_passive_logger_is_recorded_once(rig, policy_text):
    rig.configure({"excitation.kind": "passive", "control.max_deviation": 1e6})
    rig.storage.add_policy(policy_text)
    rig.launch("simulator")
    rig.launch("logger")
    rig.launch("controller")
    rig.reaches("controller", "idle")
    rig.start("logger")
    rig.wait(lambda: rig.client.status["dust_logger"].get("progress", 0) > 0.04, "a second of recording")
    rig.start("controller")
    rig.reaches("controller", "holding")
    rig.call("dust_logger/stop")
    (source,) = read_recordings(rig.project, rig.storage.recordings).sources
    assert source.endswith("experiment")
