import contextlib
import importlib.util
import secrets
from importlib import resources

import numpy as np
import pytest
import yaml

from dust_ros import Episode, Project, design
from dust_ros.live.processes import isolate, node_process
from dust_ros.live.storage import Storage
from dust_ros.policy import policy_to_json
from dust_ros.simulation.stage import Stage

DEMO = Project.from_dict(yaml.safe_load((resources.files("dust_ros.demo") / "project.yaml").read_text()))


class Rig:
    """Nodes in a namespace of their own, and a client that hears every command."""

    def __init__(self, stack, folder):
        from std_msgs.msg import Float64MultiArray

        from dust_ros.nodes.client import connect

        self.stack, self.folder, self.namespace = stack, folder, f"/test_{secrets.token_hex(4)}"
        self.file, self.storage, self.commands = folder / "project.yaml", Storage(folder), []
        self.client = stack.enter_context(connect(self.namespace))
        self.wait, self.call = self.client.wait, self.client.call
        self.client.node.create_subscription(
            Float64MultiArray, "commands", lambda m: self.commands.append(list(m.data)), 1000
        )
        self.configure({})

    def configure(self, changes):
        self.project = DEMO.updated(changes)
        self.file.write_text(yaml.safe_dump(self.project.to_dict()))

    def launch(self, name, **parameters):
        parameters |= {} if name == "simulator" else {"project": self.file, "storage": self.folder}
        return self.stack.enter_context(node_process(name, self.namespace, self.folder / "log", **parameters))

    def start(self, name):
        """Start a node, trying again while the robot's topics are being discovered."""
        self.wait(lambda: self.call(f"dust_{name}/start").success, f"{name} to start", 30)

    def reaches(self, name, state):
        self.wait(lambda: self.client.status[f"dust_{name}"].get("state") == state, f"{name} to be {state}")
        return self.client.status[f"dust_{name}"]

    def stops(self):
        self.wait(lambda: self.commands[-1:] == [[0, 0]], "the safe command")


@pytest.fixture
def rig(tmp_path):
    if importlib.util.find_spec("rclpy") is None:
        pytest.skip("rclpy is not installed; `make test` installs it")
    isolate()
    with contextlib.ExitStack() as stack:
        yield Rig(stack, tmp_path)
    print((tmp_path / "log").read_text() if (tmp_path / "log").exists() else "")


@pytest.fixture(scope="session")
def policy_text():
    rng = np.random.default_rng(0)
    robot, inputs, states = Stage(rng), np.repeat(rng.uniform(-1.6, 1.6, (200, 2)), 5, axis=0), []
    for command in inputs:
        states.append(robot.position)
        robot.advance(command, DEMO.period)
    return policy_to_json(design(DEMO, Episode(states, inputs)))
