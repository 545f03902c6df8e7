"""Both launch files under the real `ros2 launch`, alone and included. They need the package built and sourced."""

import contextlib
import os
import shutil
import signal
import subprocess
from importlib import resources

import pytest

from dust_ros import load_project, read_recordings
from dust_ros.live.processes import isolate, node_process

pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch comes only with a full ROS 2 installation"),
]
PROJECT = str(resources.files("dust_ros.demo") / "project.yaml")
PARENT = """
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace


def include(name, **arguments):
    file = f"{{get_package_share_directory('dust_ros')}}/launch/{{name}}.launch.py"
    return IncludeLaunchDescription(PythonLaunchDescriptionSource(file), launch_arguments=arguments.items())


def robot(**arguments):
    return include("robot", project={project!r}, **arguments)


def simulation(**arguments):
    return include("simulation", **arguments)


def pushed(namespace, action):
    return GroupAction([PushRosNamespace(namespace), action])


def generate_launch_description():
    plants = [Node(package="dust_ros", executable="dust_simulator", namespace=name) for name in {plants!r}]
    return LaunchDescription([*plants, {includes}])
"""


@contextlib.contextmanager
def launched(home, *words):
    """Run `ros2 launch` with a home folder of its own, and end it as Ctrl-C does."""
    isolate()
    environment = {**os.environ, "HOME": str(home)}
    with (home / "launch.log").open("w") as log:
        process = subprocess.Popen(
            ["ros2", "launch", *words],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
        finally:
            print((home / "launch.log").read_text())
    assert process.returncode == 0
    assert "process has died" not in (home / "launch.log").read_text()


def record_briefly(namespace):
    from dust_ros.nodes.client import connect

    with connect(namespace) as client:
        client.wait(lambda: client.call("dust_logger/start").success, "the logger to start")
        client.wait(lambda: client.status["dust_logger"].get("progress", 0) > 0.01, "some samples")
        client.require("dust_logger/stop")


def folders(home):
    """For each namespace that left a bag, its storage folder."""
    found = {}
    for recordings in home.rglob("recordings"):
        (namespace,) = read_recordings(load_project(PROJECT), recordings).namespaces
        found[namespace] = str(recordings.parent.relative_to(home))
    return found


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([], {"/": ".ros/dust-simulation"}),
        (["namespace:=left", "storage:=~/data"], {"/left": "data"}),
    ],
    ids=["defaults", "arguments"],
)
def test_the_simulation_alone(tmp_path, arguments, expected):
    with launched(tmp_path, "dust_ros", "simulation.launch.py", *arguments):
        record_briefly(*expected)
    assert folders(tmp_path) == expected


def test_the_robot_alone(tmp_path):
    with (
        launched(tmp_path, "dust_ros", "robot.launch.py", f"project:={PROJECT}"),
        node_process("dust_ros.nodes.simulator", "/", tmp_path / "plant.log"),
    ):
        record_briefly("/")
    assert folders(tmp_path) == {"/": ".ros/dust"}


INCLUDED = {
    "robot twice": (
        "robot(namespace='left'), robot(namespace='right')",
        {"/left": ".ros/dust/left", "/right": ".ros/dust/right"},
    ),
    "robot pushed": (
        "pushed('left', robot()), pushed('fleet', robot(namespace='right'))",
        {"/left": ".ros/dust/left", "/fleet/right": ".ros/dust/fleet/right"},
    ),
    "simulation twice": (
        "simulation(namespace='left'), simulation(namespace='right')",
        {"/left": ".ros/dust-simulation/left", "/right": ".ros/dust-simulation/right"},
    ),
    "simulation pushed": (
        "pushed('left', simulation()), pushed('right', simulation())",
        {"/left": ".ros/dust-simulation/left", "/right": ".ros/dust-simulation/right"},
    ),
    "simulation then robot": (
        "simulation(namespace='left'), robot(namespace='right')",
        {"/left": ".ros/dust-simulation/left", "/right": ".ros/dust/right"},
    ),
    "one pattern for both": (
        "robot(namespace='left', storage='~/data/{namespace}'), robot(namespace='right')",
        {"/left": "data/left", "/right": "data/right"},
    ),
    "leaked folder": (
        "robot(namespace='left', storage='~/data'), robot(namespace='right')",
        {"/left": "data", "/right": ".ros/dust/right"},
    ),
    "leaked folder, pushed simulation": (
        "simulation(storage='~/data'), pushed('right', simulation())",
        {"/": "data", "/right": ".ros/dust-simulation/right"},
    ),
}


@pytest.mark.parametrize("case", INCLUDED)
def test_each_included_robot_has_a_folder_of_its_own(tmp_path, case):
    includes, expected = INCLUDED[case]
    calls = includes.split("), ")
    plants = [namespace for namespace, call in zip(expected, calls, strict=True) if "robot(" in call]
    parent = tmp_path / "parent.launch.py"
    parent.write_text(PARENT.format(project=PROJECT, plants=plants, includes=includes))
    with launched(tmp_path, str(parent)):
        for namespace in expected:
            record_briefly(namespace)
    assert folders(tmp_path) == expected
    log = (tmp_path / "launch.log").read_text()
    assert ("is the storage of" in log) == case.startswith("leaked")
    assert "Two robots are launched" not in log


def test_two_includes_in_one_namespace_get_a_warning(tmp_path):
    from dust_ros.nodes.client import connect

    parent = tmp_path / "parent.launch.py"
    parent.write_text(PARENT.format(project=PROJECT, plants=[], includes="robot(namespace='left'), robot()"))
    names = ("dust_logger", "dust_designer", "dust_controller")
    with launched(tmp_path, str(parent)), connect("/left") as client:
        client.wait(lambda: all(client.node.get_node_names().count(name) == 2 for name in names), "both sets of nodes")
    assert "Two robots are launched in /left." in (tmp_path / "launch.log").read_text()
