"""The whole loop through the services, on real rclpy."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dust_ros import load_project, read_recordings
from dust_ros.policy import policy_from_json
from dust_ros.simulation.replay import replay

pytestmark = pytest.mark.ros


def test_record_design_control_and_replay(rig):
    rig.configure({"excitation.duration": 15, "task.target.std": 0.045, "task.target.tolerance": 0.1})
    for name in ("simulator", "logger", "designer"):
        rig.launch(name)
    controller = rig.launch("controller")
    assert "no recordings" in rig.call("dust_designer/design").message
    rig.reaches("controller", "idle")
    assert not rig.commands

    rig.start("logger")
    rig.reaches("logger", "recording")
    rig.reaches("logger", "idle")
    rig.stops_after(300)
    assert np.abs(rig.commands).max() <= 1.6
    assert "no policy" in rig.call("dust_controller/start").message

    calls = [rig.client.send("dust_designer/design") for _ in range(2)]
    rig.wait(lambda: all(call.done() for call in calls), "both answers")
    assert calls[0].result().success, calls[0].result().message
    assert "busy" in calls[1].result().message
    good = rig.storage.newest_policy()
    assert json.loads(good)["certificate"]["certified"], calls[0].result().message

    settings = rig.project.to_dict()
    for changes, cause in [
        ({"task.target.std": 1e-4}, "below the noise"),
        ({"states.0.field": "position[z]"}, "position[z]"),
    ]:
        rig.configure(changes)
        answer = rig.call("dust_designer/design")
        assert not answer.success
        assert cause in answer.message
    rig.file.write_text(json.dumps({**settings, "perod": 1}))
    assert "Did you mean 'period'" in rig.call("dust_designer/design").message
    assert rig.storage.newest_policy() == good

    rig.configure({})
    rig.call("dust_simulator/reset")
    rig.commands.clear()
    rig.start("controller")
    assert rig.reaches("controller", "holding")["final_state"] == pytest.approx([0.5, 0.3], abs=0.1 + 4 * 0.045)
    loaded = Path(f"/proc/{controller.pid}/maps").read_text()
    assert not any(name in loaded for name in ("cvxpy", "matplotlib", "/scipy/"))
    assert rig.call("dust_controller/stop").success
    rig.stops()

    recording = read_recordings(rig.project, rig.reaches("controller", "idle")["recording"])
    (run,) = replay(rig.project, policy_from_json(good), recording)
    assert run.under_policy
    assert run.commands[:31] == pytest.approx(np.array(rig.commands[:31]), abs=1e-9)

    rig.configure({"task.initial": "measured", "task.target.tolerance": 0.2, "task.target.std": 0.06})
    answer = rig.call("dust_designer/design")
    assert answer.success, answer.message
    assert json.loads(rig.storage.newest_policy())["mean"][0][:2] != [0, 0]


def test_the_demo_ends_with_a_table_and_a_picture_and_no_process(rig, tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "dust_ros", "demo", "--out", tmp_path], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "Certified with probability" in result.stdout
    assert "Final states of 10 runs" in result.stdout
    settled = re.search(r"Under the load, the robot settled at \((.*), (.*)\)", result.stdout).groups()
    np.testing.assert_allclose(np.array(settled, dtype=float), [-0.3, 0.4], atol=0.02)
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("demo.png", "goal.png"))
    assert subprocess.run(["pgrep", "-f", str(tmp_path)], capture_output=True).stdout == b""


@pytest.mark.parametrize("plant", ["cart_pole", "arm", "gravity_arm", "wheeled_base"])
def test_the_logger_records_a_mujoco_example(rig, plant):
    pytest.importorskip("mujoco")
    example = load_project(Path(__file__).resolve().parents[2] / "examples" / f"{plant}.yaml")
    project = example.updated({"excitation.duration": 50 * example.period, "control.state_timeout": 1})
    rig.write(project)
    rig.launch("simulator", plant=plant)
    rig.launch("logger")
    rig.start("logger")
    rig.wait(lambda: rig.client.status["dust_logger"].get("progress") == 1, "the end of the experiment")
    recording = read_recordings(project, rig.reaches("logger", "idle")["recording"])
    states = np.vstack([episode.states for episode in recording.episodes])
    assert len(states) > 25
    assert np.all(states.std(axis=0) > 1e-4)
