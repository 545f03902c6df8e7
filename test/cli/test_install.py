"""The recipe of docs/install.md, run on the Python packages of Ubuntu 22.04, the oldest that we support."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support.recordings import PROJECT, messages, table

from benchmarks.traits import plant_named
from dust_ros import load_policy
from dust_ros.recordings.writer import BagWriter

ROOT = Path(__file__).resolve().parents[2]
PYTHON = os.environ.get("HUMBLE_PYTHON")
APT_KEYS = {
    "python3-dateutil": "python-dateutil==2.8.1",
    "python3-jinja2": "jinja2==3.0.3",
    "python3-matplotlib": "matplotlib==3.5.1",
    "python3-numpy": "numpy==1.21.5",
    "python3-pil": "pillow==9.0.1",
    "python3-scipy": "scipy==1.8.0",
    "python3-tqdm": "tqdm==4.57.0",
    "python3-venv": None,  # part of any Python but Debian's
    "python3-yaml": "pyyaml",
}
"""What rosdep installs for each key, as a requirement for pip."""
BUILD_TOOLS = [
    "colcon-bash",
    "colcon-package-selection",
    "colcon-python-setup-py",
    "colcon-recursive-crawl",
    "colcon-ros",
    "setuptools==59.6.0",
]


def python_keys():
    keys = [element.text for element in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")]
    return [key for key in keys if key.startswith("python")]


def files_under(folder):
    return {file: file.stat().st_mtime_ns for file in folder.rglob("*") if file.is_file() and file.suffix != ".pyc"}


class Workspace:
    """A colcon workspace, and a user's site-packages that stand in for the system's.

    A virtual environment sees either only with --system-site-packages.
    """

    def __init__(self, folder):
        self.folder = folder
        self.system = folder / ".system"
        self.environment = {
            **{name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")},
            "PATH": f"{self.system / 'bin'}{os.pathsep}{os.environ['PATH']}",
            "PYTHONUSERBASE": str(self.system),
        }
        (self.system / "bin").mkdir(parents=True)
        (self.system / "bin/python3").symlink_to(shutil.which(PYTHON))
        ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "dust-demo")
        shutil.copytree(ROOT, folder / "src/dust_ros", ignore=ignored)

    def shell(self, script):
        command = ["bash", "-e", "-o", "pipefail", "-c", script]
        result = subprocess.run(command, cwd=self.folder, env=self.environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def install_system_packages(self):
        """Do rosdep's part, for the keys of package.xml."""
        site = self.shell("python3 -m site --user-site").strip()
        wanted = [APT_KEYS[key] for key in python_keys() if APT_KEYS[key]]
        pip = [sys.executable, "-m", "pip", "--python", self.system / "bin/python3"]
        subprocess.run([*pip, "install", "--quiet", "--target", site, *wanted, *BUILD_TOOLS], check=True)

    def ros2_run(self, arguments):
        """Start a program as `ros2 run` does, in a new terminal in which nothing was activated."""
        return self.shell(f"source install/setup.bash; install/dust_ros/lib/dust_ros/{arguments}")


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    if not PYTHON:
        pytest.skip("set HUMBLE_PYTHON to a Python 3.10, as .ci/run does")
    workspace = Workspace(tmp_path_factory.mktemp("workspace"))
    recipe = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/install.md").read_text(), re.DOTALL)[0]
    rosdep, rest = recipe.split("\n", 1)
    assert rosdep.startswith("rosdep install")
    workspace.install_system_packages()
    before = files_under(workspace.system)
    workspace.shell(rest)
    assert files_under(workspace.system) == before
    return workspace


def test_rosdep_is_asked_for_no_pip_package():
    assert sorted(python_keys()) == sorted(APT_KEYS)


def test_the_programs_run_on_the_systems_numpy_scipy_and_matplotlib(workspace):
    code = "import matplotlib, numpy, scipy; print(numpy.__version__, scipy.__version__, matplotlib.__version__)"
    assert workspace.shell(f".venv/bin/python -c '{code}'").split() == ["1.21.5", "1.8.0", "3.5.1"]
    for name in ("dust-ros", "dust_logger", "dust_designer", "dust_controller", "dust_simulator"):
        program = workspace.folder / "install/dust_ros/lib/dust_ros" / name
        assert program.read_text().startswith(f"#!{workspace.folder}/.venv/bin/python")


def test_the_launch_files_find_the_demo_without_the_venv(workspace):
    """`ros2 launch` runs them on the system's Python."""
    code = "from importlib.resources import files; print(files('dust_ros.demo') / 'project.yaml')"
    assert Path(workspace.shell(f'source install/setup.bash; python3 -c "{code}"').strip()).is_file()


def test_the_recipe_brings_every_requirement_of_the_package(workspace):
    code = "from importlib.metadata import requires; print(*requires('dust_ros'), sep='\\n')"
    listed = workspace.shell(f'source install/setup.bash; .venv/bin/python -c "{code}"').splitlines()
    required = [f"'{line}'" for line in listed if "extra" not in line]
    assert "'zstandard'" in required
    workspace.shell(f".venv/bin/pip install --no-index {' '.join(required)} | tee pip.log")
    assert "Installing" not in (workspace.folder / "pip.log").read_text()


@pytest.mark.parametrize("method", ["certified", "nominal", "robust", "parametric"])
def test_each_method_designs_from_a_bag(workspace, method):
    project = PROJECT.updated({"design.method": method, "task.target.std": 0.25, "task.horizon": 5})
    (workspace.folder / f"{method}.yaml").write_text(json.dumps(project.to_dict()))
    with BagWriter(workspace.folder / method) as bag:
        for topic, time, data in messages():
            bag.write(topic, project.states[0].type, data, time)
    workspace.ros2_run(f"dust-ros design {method}.yaml --data {method} --out {method}.json")
    policy = load_policy(workspace.folder / f"{method}.json")
    assert policy.certificate.method == method
    assert policy.certificate.certified == (method == "certified")


def test_a_nonlinear_robot_is_certified_and_reported(workspace):
    plant = plant_named("two links under gravity")
    episode = plant.record()
    (workspace.folder / "arm.yaml").write_text(json.dumps(plant.project().to_dict()))
    (workspace.folder / "arm.csv").write_text(table(np.hstack([episode.states, episode.inputs]), "x0,x1,u0,u1"))
    workspace.ros2_run("dust-ros design arm.yaml --data arm.csv --out arm.json")
    workspace.ros2_run("dust-ros report arm.yaml --data arm.csv --policy arm.json --out arm.html")
    policy = load_policy(workspace.folder / "arm.json")
    weight = [1.5 * np.sin(1) + 0.6 * np.sin(1.8), 0.6 * np.sin(1.8)]
    assert policy.hold.feedforward == pytest.approx(weight, abs=0.03)
    assert "Certified with probability" in (workspace.folder / "arm.html").read_text()
    workspace.ros2_run("dust-ros export arm.yaml --policy arm.json --out exported")
    assert "dust_policy_step" in (workspace.folder / "exported/dust_policy.c").read_text()
