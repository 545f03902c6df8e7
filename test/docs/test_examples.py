"""The scripts in ``examples`` run as a user would run them, and show what they say that they show."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from dust_ros import load_policy

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example in an empty folder, and gives its variables."""
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")


def test_arrays_give_the_certificate_that_the_readme_shows(run, capsys):
    result = run("arrays_to_policy")
    assert load_policy("policy.json").certificate.certified
    assert result["speed"] == pytest.approx(1, abs=0.06)

    shown = (ROOT / "README.md").read_text().split("```text\n")[1].split("```")[0]
    printed = " ".join(capsys.readouterr().out.split())
    assert " ".join(shown.split()) in printed


def test_the_joint_with_friction_meets_its_certified_task(run):
    result = run("joint_with_friction")
    assert result["policy"].certificate.certified
    assert {factor.function for term in result["policy"].terms.terms for factor in term.factors} >= {"sin", "clip"}
    assert np.mean(result["final_angles"]) == pytest.approx(0.7, abs=0.03)
    assert np.std(result["final_angles"]) <= 0.03

    # At rest, this model's friction chatters. That must not cost the joint its holding law, or it would drop.
    hold = result["policy"].hold
    angles = []
    for _ in range(500):
        angles.append(result["joint"].measure())
        result["joint"].advance(result["law"].step(angles[-1:])[0])
    assert np.mean(angles[250:]) == pytest.approx(hold.mean[0], abs=hold.drift[0])
    assert np.var(angles[250:]) <= hold.covariance[0, 0]


def test_set_points_are_followed_without_offset_under_a_load(run):
    result = run("following_set_points")
    assert result["policy"].certificate.certified
    assert result["errors"] == pytest.approx([0, 0, 0], abs=0.002)


def test_the_certified_method_meets_the_spread_that_the_nominal_one_misses(run):
    result = run("paper_methods")
    assert result["true_stds"]["certified"] <= result["TARGET_STD"] < result["true_stds"]["nominal"]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_exported_law_gives_pythons_command(run):
    result = run("export_to_c")
    assert result["from_c"] == pytest.approx(result["from_python"], abs=1e-9)
    assert result["from_c"] > 0
