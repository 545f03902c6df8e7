import runpy
from pathlib import Path

import pytest

from dust_ros import load_project

ROOT = Path(__file__).resolve().parents[2]
PROJECTS = sorted(
    path for name in ("config", "examples", "dust_ros/demo") for path in (ROOT / name).glob("*.yaml")
)


@pytest.mark.parametrize("path", PROJECTS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_shipped_projects_are_ready_for_the_nodes(path):
    project = load_project(path)
    assert all(signal.topic and signal.type and signal.field for signal in (*project.states, *project.inputs))
    assert all(signal.limits[0] < signal.safe < signal.limits[1] for signal in project.inputs)


@pytest.mark.parametrize(
    ("name", "arguments", "nodes"),
    [
        ("dust", {"project", "storage", "namespace", "use_sim_time"}, 3),
        ("simulated", {"project", "storage", "namespace", "plant", "seed"}, 1),
    ],
)
def test_launch_files_declare_their_arguments_and_nodes(name, arguments, nodes):
    actions = pytest.importorskip("launch_ros.actions", reason="launch_ros comes only with a full ROS 2")
    description = runpy.run_path(str(ROOT / "launch" / f"{name}.launch.py"))["generate_launch_description"]()
    assert arguments <= {argument.name for argument in description.get_launch_arguments()}
    assert sum(isinstance(entity, actions.Node) for entity in description.entities) == nodes
