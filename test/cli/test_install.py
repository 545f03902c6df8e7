"""The recipe of docs/install.md and the floors of setup.py, on Ubuntu 22.04's packages, the oldest that we support."""

import ast
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from packaging.version import Version
from rosbags import rosbag1, rosbag2
from support.recordings import PROJECT, ROWS, STORE, VECTOR, messages, table, write_base_bag

from benchmarks.traits import plant_named
from dust_ros import law_state_space, load_policy, load_project, model_state_space
from dust_ros.export.eligibility import export_verdict
from dust_ros.export.sources import c_sources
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


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0]


def stated_requirements():
    """What setup.py requires of every installation, and for the extras `control` and `tables`."""
    nodes = ast.walk(ast.parse((ROOT / "setup.py").read_text()))
    arguments = {node.arg: node.value for node in nodes if isinstance(node, ast.keyword)}
    extras = arguments["extras_require"]
    by_name = {key.value: value for key, value in zip(extras.keys, extras.values, strict=True)}
    lists = (arguments["install_requires"], by_name["control"], by_name["tables"])
    return [requirement for entries in lists for requirement in ast.literal_eval(entries)]


def write_bag(path, form):
    """The same samples from our own writer, which uses SQLite, as MCAP, or as ROS 1."""
    if form == "sqlite":
        with BagWriter(path) as bag:
            for topic, time, data in messages():
                bag.write(topic, VECTOR, data, time)
        return
    is_ros1 = form == "ros1"
    bag = (
        rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP)
    )
    with bag:
        connections = {topic: bag.add_connection(topic, VECTOR, typestore=STORE) for topic in ("/states", "/inputs")}
        for topic, time, data in messages(STORE.serialize_ros1 if is_ros1 else STORE.serialize_cdr):
            bag.write(connections[topic], time, data)


def files_under(folder):
    return {file: file.stat().st_mtime_ns for file in folder.rglob("*") if file.is_file() and file.suffix != ".pyc"}


class Workspace:
    """A colcon workspace, and a user's site-packages that stand in for the system's.

    A virtual environment sees either only with --system-site-packages.
    """

    def __init__(self, folder):
        if not PYTHON:
            pytest.skip("set HUMBLE_PYTHON to a Python 3.10, as .ci/run does")
        self.folder = folder
        self.system = folder / ".system"
        self.environment = {
            **{name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")},
            "PATH": f"{self.system / 'bin'}{os.pathsep}{os.environ['PATH']}",
            "PYTHONDONTWRITEBYTECODE": "",  # what is imported is compiled once, and the rest never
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

    def install_system_packages(self, *others):
        """Do rosdep's part, for the keys of package.xml, and add other requirements. Their pins come first."""
        site = self.shell("python3 -m site --user-site").strip()
        pinned = {name_of(requirement) for requirement in others if "==" in requirement}
        wanted = [APT_KEYS[key] for key in python_keys() if APT_KEYS[key] and name_of(APT_KEYS[key]) not in pinned]
        pip = [sys.executable, "-m", "pip", "--python", self.system / "bin/python3"]
        options = ["--quiet", "--no-compile", "--prefer-binary", "--target", site]
        subprocess.run([*pip, "install", *options, *wanted, *others], check=True)

    def dust_ros(self, arguments):
        """Start the command line as `ros2 run` does, in a new terminal in which nothing was activated."""
        return self.shell(f"source install/setup.bash; install/dust_ros/lib/dust_ros/dust-ros {arguments}")


class Floors(Workspace):
    """The checkout itself, with no build, on the lowest versions that setup.py allows."""

    def __init__(self, folder):
        super().__init__(folder)
        self.environment["PYTHONPATH"] = str(folder / "src/dust_ros")
        self.install_system_packages(*(requirement.replace(">=", "==") for requirement in stated_requirements()))

    def dust_ros(self, arguments):
        return self.shell(f"python3 -m dust_ros {arguments}")

    def evaluate(self, code):
        """The JSON that some code prints."""
        return json.loads(self.shell(f"python3 -c {shlex.quote(textwrap.dedent(code))}"))


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("workspace"))
    recipe = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/install.md").read_text(), re.DOTALL)[0]
    rosdep, rest = recipe.split("\n", 1)
    assert rosdep.startswith("rosdep install")
    workspace.install_system_packages(*BUILD_TOOLS)
    before = files_under(workspace.system)
    workspace.shell(rest)
    assert files_under(workspace.system) == before
    return workspace


@pytest.fixture(scope="module")
def floors(tmp_path_factory):
    return Floors(tmp_path_factory.mktemp("floors"))


@pytest.fixture(params=["workspace", "floors"])
def installed(request):
    """The newest versions that the system's packages accept, and then the oldest that we do."""
    return request.getfixturevalue(request.param)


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
def test_each_method_designs_from_a_bag(installed, method):
    project = PROJECT.updated({"design.method": method, "task.target.std": 0.25, "task.horizon": 5})
    (installed.folder / f"{method}.yaml").write_text(json.dumps(project.to_dict()))
    write_bag(installed.folder / method, "sqlite")
    installed.dust_ros(f"design {method}.yaml --data {method} --out {method}.json")
    policy = load_policy(installed.folder / f"{method}.json")
    assert policy.certificate.method == method
    assert policy.certificate.certified == (method == "certified")


def test_a_nonlinear_robot_is_certified_and_reported(workspace):
    plant = plant_named("two links under gravity")
    episode = plant.record()
    (workspace.folder / "arm.yaml").write_text(json.dumps(plant.project().to_dict()))
    (workspace.folder / "arm.csv").write_text(table(np.hstack([episode.states, episode.inputs]), "x0,x1,u0,u1"))
    workspace.dust_ros("design arm.yaml --data arm.csv --out arm.json")
    workspace.dust_ros("report arm.yaml --data arm.csv --policy arm.json --out arm.html")
    policy = load_policy(workspace.folder / "arm.json")
    weight = [1.5 * np.sin(1) + 0.6 * np.sin(1.8), 0.6 * np.sin(1.8)]
    assert policy.hold.feedforward == pytest.approx(weight, abs=0.03)
    assert "Certified with probability" in (workspace.folder / "arm.html").read_text()
    workspace.dust_ros("export arm.yaml --policy arm.json --out exported")
    assert "dust_policy_step" in (workspace.folder / "exported/dust_policy.c").read_text()


def test_exactly_the_floors_are_installed(floors):
    stated = dict(requirement.split(">=") for requirement in stated_requirements() if ">=" in requirement)
    assert {"rosbags", "control", "pyarrow"} <= set(stated)
    found = floors.evaluate(f"""
        import importlib.metadata, json
        print(json.dumps([importlib.metadata.version(name) for name in {list(stated)}]))
    """)
    assert list(map(Version, found)) == list(map(Version, stated.values()))


@pytest.mark.parametrize("form", ["sqlite", "mcap", "ros1", "parquet"])
def test_the_floors_read_the_samples_that_were_written(floors, form):
    path = floors.folder / f"samples.{'bag' if form == 'ros1' else form}"
    if form == "parquet":
        columns = dict(zip(("t", "x0", "x1", "u0", "u1"), ROWS.T, strict=True))
        pytest.importorskip("pyarrow.parquet").write_table(pytest.importorskip("pyarrow").table(columns), path)
    else:
        write_bag(path, form)
    (floors.folder / "samples.yaml").write_text(json.dumps(PROJECT.to_dict()))
    rows = floors.evaluate(f"""
        import json, numpy, dust_ros
        (episode,) = dust_ros.read_recordings(dust_ros.load_project("samples.yaml"), "{path.name}").episodes
        print(json.dumps(numpy.hstack([episode.states, episode.inputs]).tolist()))
    """)
    assert np.array_equal(rows, ROWS[:, 1:])


def test_the_floors_know_the_newer_standard_types(floors):
    """A bag from Humble has no definitions, so they come from rosbags."""
    fields = floors.evaluate("""
        import json
        from dust_ros.recordings.standard_types import StandardTypes
        print(json.dumps(list(StandardTypes().fields("geometry_msgs/msg/VelocityStamped"))))
    """)
    assert "velocity" in fields


def test_the_floors_draft_a_project_from_a_bag(floors):
    write_base_bag(floors.folder / "base")
    floors.dust_ros("init base --out base.yaml")
    project = load_project(floors.folder / "base.yaml")
    assert [signal.topic for signal in project.signals] == ["/odom", "/cmd_vel"]


@pytest.fixture(scope="module")
def clarabel_policy(floors):
    """Designed on the floors, with Clarabel for the covariance too. Its files are named loop.*."""
    project = PROJECT.updated({"design.solver": "clarabel", "task.target.std": 0.25, "task.horizon": 5})
    (floors.folder / "loop.yaml").write_text(json.dumps(project.to_dict()))
    write_bag(floors.folder / "loop", "mcap")
    floors.dust_ros("design loop.yaml --data loop --out loop.json")
    return load_policy(floors.folder / "loop.json")


def test_the_floors_certify_report_and_export(floors, clarabel_policy):
    assert clarabel_policy.certificate.certified
    floors.dust_ros("report loop.yaml --data loop --policy loop.json --out loop.html")
    assert "Certified with probability" in (floors.folder / "loop.html").read_text()

    floors.dust_ros("export loop.yaml --policy loop.json --out exported")
    project = load_project(floors.folder / "loop.yaml")
    expected = c_sources(project, clarabel_policy, export_verdict(project, clarabel_policy), "dust_policy")
    assert {file.name: file.read_text("utf-8") for file in (floors.folder / "exported").iterdir()} == expected


def test_the_floors_close_the_loop_in_python_control(floors, clarabel_policy):
    pytest.importorskip("control")
    loop = floors.evaluate("""
        import json, control, dust_ros
        policy = dust_ros.load_policy("loop.json")
        robot = dust_ros.model_state_space(policy)
        loop = control.feedback(robot, dust_ros.law_state_space(policy))
        print(json.dumps({"states": robot.output_labels, "period": loop.dt, "radii": sorted(abs(loop.poles()))}))
    """)
    expected = model_state_space(clarabel_policy).feedback(law_state_space(clarabel_policy))
    assert loop["states"] == list(PROJECT.state_names)
    assert loop["period"] == PROJECT.period
    assert loop["radii"] == pytest.approx(sorted(abs(expected.poles())))
    assert max(loop["radii"]) < 1
