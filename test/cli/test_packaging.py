"""The package as users install it, outside the checkout."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.recordings import command

from dust_ros import load_project

ROOT = Path(__file__).resolve().parents[2]


def call(*words, **options):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "dust-demo")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_design_runs_from_an_installed_copy(source, tmp_path, route):
    pip = (sys.executable, "-m", "pip")
    site = tmp_path / "site"
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            call("git", "-c", "user.name=test", "-c", "user.email=test@example.org", *words, cwd=source)
        package = f"git+{source.as_uri()}"
    call(*pip, "install", "--no-deps", "--target", site, package)
    command(tmp_path, "inspect")
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert str(site) in call(sys.executable, "-c", "import dust_ros; print(dust_ros.__file__)", **options)
    assert "Certified" in call(
        site / "bin/dust-ros", "design", "project.yaml", "--data", "data.csv", "--out", "p", **options
    )
    assert (site / "dust_ros/demo/project.yaml").is_file()
    assert (site / "dust_ros/report/page.css").is_file()
    assert (site / "dust_ros/simulation/models/gravity_arm.xml").is_file()


def test_colcon_builds_the_package(source, tmp_path):
    pytest.importorskip("colcon_ros")
    call(sys.executable, "-m", "colcon", "build", "--base-paths", source, cwd=tmp_path)
    for path in (
        "lib/dust_ros/dust_controller",
        "share/dust_ros/launch/robot.launch.py",
        "share/dust_ros/config/arm.yaml",
    ):
        assert (tmp_path / "install/dust_ros" / path).is_file()


@pytest.mark.parametrize("name", ["robot", "simulation"])
def test_launch_files_declare_their_arguments(name):
    pytest.importorskip("launch_ros", reason="launch_ros comes only with a full ROS 2 installation")
    description = runpy.run_path(str(ROOT / "launch" / f"{name}.launch.py"))["generate_launch_description"]()
    assert {"project", "storage", "namespace"} <= {argument.name for argument in description.get_launch_arguments()}


@pytest.mark.parametrize("name", ["arm", "differential-drive"])
def test_example_projects_fit_their_message_types(name):
    pytest.importorskip("rclpy")
    from dust_ros.nodes.sensors import by_topic

    assert len(by_topic(load_project(ROOT / "config" / f"{name}.yaml").signals)) == 2
