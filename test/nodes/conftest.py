import contextlib
import importlib.util
import os
import secrets
from importlib import resources

import numpy as np
import pytest
import yaml

from dust_ros import Project, design
from dust_ros.live.processes import isolate, node_process
from dust_ros.live.storage import Storage
from dust_ros.policy import policy_to_json
from dust_ros.simulation.robots import drive
from dust_ros.simulation.stage import Stage

DEMO = Project.from_dict(yaml.safe_load((resources.files("dust_ros.demo") / "project.yaml").read_text()))

SAFE_COMMANDS = 5


class Rig:
    """Nodes in a namespace of their own, and a client that hears every command."""

    def __init__(self, stack, folder):
        from std_msgs.msg import Float64MultiArray

        from dust_ros.nodes.client import connect

        self.stack = stack
        self.folder = folder
        self.namespace = f"/test_{secrets.token_hex(4)}"
        self.file = folder / "project.yaml"
        self.storage = Storage(folder)
        self.commands = []
        self.client = stack.enter_context(connect(self.namespace))
        self.wait = self.client.wait
        self.call = self.client.call
        self.client.node.create_subscription(
            Float64MultiArray, "commands", lambda m: self.commands.append(list(m.data)), 1000
        )
        self.configure({})

    def hear(self, kind, topic, qos=1000):
        """The list to which each message on a topic is added."""
        messages = []
        self.client.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def play(self, kind, topic, make, period=0.02):
        """Publish what ``make`` lists, best effort, once a period."""
        from rclpy.qos import qos_profile_sensor_data

        publisher = self.client.node.create_publisher(kind, topic, qos_profile_sensor_data)
        return self.client.node.create_timer(period, lambda: [publisher.publish(message) for message in make()])

    def ask(self, kind, service, **fields):
        client = self.client.node.create_client(kind, service)
        self.wait(client.service_is_ready, service)
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done, service)
        return future.result()

    def diagnostics(self, name):
        """A function that gives the level and values of each of a node's reports so far."""
        from diagnostic_msgs.msg import DiagnosticArray

        heard = self.hear(DiagnosticArray, "/diagnostics")

        def reports():
            statuses = [status for report in heard for status in report.status]
            own = [status for status in statuses if status.name == f"{self.namespace}/dust_{name}"]
            return [{"level": ord(status.level), **{pair.key: pair.value for pair in status.values}} for status in own]

        return reports

    def drive(self, name):
        """Start a node, and wait for a command that is not the safe one."""
        self.commands.clear()
        self.start(name)
        self.wait(lambda: self.commands and any(self.commands[-1]), "a command")

    def configure(self, changes, project=DEMO):
        self.project = project.updated(changes)
        self.write(self.project)

    def write(self, project):
        """Replace the project file, which the nodes read at their next start or design."""
        self.file.write_text(yaml.safe_dump(project.to_dict()))

    def launch(self, name, module=None, **parameters):
        if name != "simulator":
            parameters = {"project": self.file, "storage": self.folder, **parameters}
        module = module or f"dust_ros.nodes.{name}"
        return self.stack.enter_context(node_process(module, self.namespace, self.folder / "log", **parameters))

    def start(self, name):
        """Start a node, trying again while the robot's topics are being discovered."""
        answers = []

        def started():
            answers.append(self.call(f"dust_{name}/start"))
            return answers[-1].success

        try:
            self.wait(started, f"{name} to start", 30)
        finally:
            print(*dict.fromkeys(answer.message for answer in answers), sep="\n")
        return answers[-1].message

    def reaches(self, name, state):
        self.wait(lambda: self.client.status[f"dust_{name}"].get("state") == state, f"{name} to be {state}")
        return self.client.status[f"dust_{name}"]

    def stops(self):
        self.wait(lambda: self.commands[-SAFE_COMMANDS:] == [[0, 0]] * SAFE_COMMANDS, "the safe command, repeated")

    def stops_after(self, steps):
        self.stops()
        assert len(self.commands) == steps + SAFE_COMMANDS

    def refuses(self, name, reason):
        """Try to start a node until it gives this reason not to, and give its whole answer."""
        answers = []

        def refused():
            answers.append(self.call(f"dust_{name}/start"))
            assert not answers[-1].success
            return reason in answers[-1].message

        self.wait(refused, reason, 30)
        return answers[-1].message


@pytest.fixture
def rig(tmp_path):
    if importlib.util.find_spec("rclpy") is None:
        pytest.skip("rclpy is not installed; `make test` installs it")
    isolate()
    # Tests run side by side, and two in one domain would share /clock.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    os.environ["ROS_DOMAIN_ID"] = str(int(os.environ["ROS_DOMAIN_ID"]) // 4 * 4 + worker % 4)
    with contextlib.ExitStack() as stack:
        yield Rig(stack, tmp_path)
    print((tmp_path / "log").read_text() if (tmp_path / "log").exists() else "")


@pytest.fixture
def other_rig(rig, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Rig(stack, tmp_path_factory.mktemp("other"))


@pytest.fixture
def joints(rig):
    """The positions of a robot that the test plays, one joint to a message."""
    from sensor_msgs.msg import JointState

    positions = {"y": 0.0, "x": 0.0}
    rig.play(JointState, "joint_states", lambda: [JointState(name=[k], position=[v]) for k, v in positions.items()])
    return positions


@pytest.fixture(scope="session")
def stage_data():
    rng = np.random.default_rng(0)
    return drive(Stage(rng), np.repeat(rng.uniform(-1.6, 1.6, (200, 2)), 5, axis=0), DEMO.period)


@pytest.fixture(scope="session")
def policy_text(stage_data):
    return policy_to_json(design(DEMO, stage_data))


@pytest.fixture
def recorded(rig, stage_data):
    """Puts an experiment on the stage into the rig's storage."""
    rig.storage.recordings.mkdir()
    rows = np.hstack([stage_data.states, stage_data.inputs])
    header = "x,y,push_x,push_y"
    np.savetxt(rig.storage.recordings / "stage.csv", rows, delimiter=",", header=header, comments="")
