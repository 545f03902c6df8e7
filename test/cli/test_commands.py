import io
import json
import subprocess
import sys
import threading

import numpy as np
import pytest
from support.plants import PAPER
from support.recordings import PROJECT, ROWS, command, table

from benchmarks.traits import plant_named
from dust_ros import Episode, Law, load_policy
from dust_ros.cli import main, stages
from dust_ros.recordings.topics import read_bag


def test_design_writes_the_documented_policy_file(tmp_path, capsys):
    assert command(tmp_path, "design", "--out", tmp_path / "policy.json") == 0
    policy = json.loads((tmp_path / "policy.json").read_text())
    assert (policy["format_version"], policy["states"], policy["lags"]) == (1, ["x0", "x1"], {"states": 0, "inputs": 0})
    assert [np.shape(policy[key]) for key in ("gains", "feedforward", "mean")] == [(10, 2, 2), (10, 2), (11, 2)]
    assert policy["certificate"]["certified"] is True
    assert np.allclose(policy["model"]["A"], PAPER.A, atol=0.02)
    assert "x0 has a mean within" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("task", "text", "status", "cause"),
    [
        ({}, table(header="t,x0,y,u0,u1"), 2, "x1"),
        ({}, table(ROWS[:5]), 2, "Too few samples"),
        ({}, table(ROWS * [1, 1, 1, 1, 0]), 2, "u1 never moved"),
        ({"initial": {"mean": [0, 0, 0], "std": 1}}, None, 2, "task.initial.mean has 3 values"),
        ({"target": {"mean": 0, "covariance": [[1, 2], [2, 1]]}}, None, 2, "positive definite"),
        ({"target": {"mean": 0, "std": 0.01}}, None, 3, "below the noise"),
    ],
    ids=range(6),
)
def test_failures_name_the_cause_and_leave_the_output_alone(tmp_path, capsys, task, text, status, cause):
    out = tmp_path / "policy.json"
    out.write_text("the last good one")
    settings = PROJECT.to_dict()
    settings["task"] |= task
    assert command(tmp_path, "design", "--out", out, settings=settings, text=text) == status
    assert cause in capsys.readouterr().err
    assert out.read_text() == "the last good one"


def test_the_output_may_not_be_an_input(tmp_path):
    assert command(tmp_path, "design", "--out", tmp_path / "data.csv") == 2
    assert (tmp_path / "data.csv").read_text() == table()


def test_inspect_accepts_what_init_drafts(tmp_path, capsys):
    data = tmp_path / "data.csv"
    data.write_text(table())
    assert main(["init", str(data), "--out", str(tmp_path / "draft.yaml")]) == 0
    capsys.readouterr()
    assert main(["inspect", str(tmp_path / "draft.yaml"), "--data", str(data), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["samples"], facts["warnings"]) == (299, [])
    assert np.allclose(facts["dc_gain"], np.linalg.inv(np.eye(2) - PAPER.A), atol=0.05)
    assert command(tmp_path, "inspect") == 0
    assert "steady-state gain of x1" in capsys.readouterr().out


def test_init_and_then_design_give_a_certificate_and_no_draft_replaces_a_file(tmp_path, capsys):
    data = tmp_path / "data.csv"
    data.write_text(table())
    draft = tmp_path / "draft.yaml"
    assert main(["init", str(data), "--out", str(draft)]) == 0
    assert capsys.readouterr() == (draft.read_text(), "")
    assert main(["design", str(draft), "--data", str(data), "--out", str(tmp_path / "policy.json")]) == 0
    assert load_policy(tmp_path / "policy.json").certificate.certified
    assert main(["init", str(data), "--out", str(draft)]) == 2


@pytest.mark.parametrize(("strength", "verdict"), [(1, "agree with the model"), (0.3, "no longer matches")])
def test_replay_gives_the_commands_and_judges_the_robot(tmp_path, capsys, strength, verdict):
    policy = tmp_path / "policy.json"
    command(tmp_path, "design", "--out", policy)
    law = Law(load_policy(policy))
    rng = np.random.default_rng(0)
    x = np.zeros(2)
    rows = []
    for k in range(30):
        u = law.step(x)
        rows.append([k / 10, *x, *u])
        x = PAPER.step(x, strength * u) + 0.1 * rng.normal(size=2)
    for out in ("out.csv", "bag"):
        assert command(tmp_path, "replay", "--policy", policy, "--out", tmp_path / out, text=table(rows)) == 0
    assert verdict in capsys.readouterr().out
    sent = np.array(rows)[:, 3:]
    assert np.allclose(np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 3:], sent)
    commands_alone = PROJECT.updated({"states.0.topic": "/inputs", "states.1.topic": "/inputs"})
    assert np.allclose(read_bag(tmp_path / "bag", commands_alone).signals[-1].values, sent[:, 1])


def test_inspect_and_replay_know_a_dead_band(tmp_path, capsys):
    plant = plant_named("dead band")
    settings = plant.project().updated({"inputs.0.unit": "V"})

    def as_table(episode):
        return table(np.hstack([episode.states, episode.inputs]), "x0,u0")

    recorded = {"settings": settings, "text": as_table(plant.record())}
    assert command(tmp_path, "inspect", **recorded) == 0
    assert "found dead band of ±0.2 V in u0" in capsys.readouterr().out
    file = tmp_path / "policy.json"
    assert command(tmp_path, "design", "--out", file, **recorded) == 0
    law = Law(load_policy(file), settings)
    reading, step = plant.begin(1, np.random.default_rng(0))
    states = []
    commands = []
    for _ in range(60):
        states.append(reading[0])
        commands.append(law.step(reading[0]))
        reading = step(commands[-1][None])
    run = as_table(Episode(states, commands))
    assert command(tmp_path, "replay", "--policy", file, settings=settings, text=run) == 0
    assert "agree with the model" in capsys.readouterr().out


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_slow_design_shows_its_stage_on_a_terminal_alone(monkeypatch, is_terminal):
    class Stream(io.StringIO):
        written = threading.Event()

        def isatty(self):
            return is_terminal

        def flush(self):
            if "verifying" in self.getvalue():
                self.written.set()

    stream = Stream()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(stages, "QUIET_SECONDS", 0.01)
    with stages.StageLine() as line:
        line.show("verifying")
        assert stream.written.wait(30 if is_terminal else 0.3) == is_terminal
    if is_terminal:
        assert stream.getvalue().endswith(" \r")
    else:
        assert stream.getvalue() == ""


def test_only_the_demo_needs_ros(tmp_path):
    command(tmp_path, "inspect")
    script = "import sys; sys.modules['rclpy'] = None; from dust_ros.cli import main; sys.exit(main(sys.argv[1:]))"

    def without_ros(*words):
        return subprocess.run([sys.executable, "-c", script, *words], cwd=tmp_path, capture_output=True, text=True)

    assert without_ros("design", "project.yaml", "--data", "data.csv", "--out", "policy.json").returncode == 0
    assert "needs ROS 2" in without_ros("demo").stderr
