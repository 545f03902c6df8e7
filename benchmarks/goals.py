"""The wait from a goal to its first command, on the real nodes and the demo's robot."""

import time
from collections.abc import Iterator
from importlib import resources

import numpy as np
from std_msgs.msg import Float64MultiArray

from benchmarks.rig import Rig, open_rig
from dust_ros.live.goals import GOAL_TOPIC
from dust_ros.live.node_state import NodeState
from dust_ros.project import parse_project
from dust_ros.simulation.robots import drive
from dust_ros.simulation.stage import Stage

COLUMNS = ("Goal", "Goals", "Design (median)", "Wait (median)", "Wait over the allowance (median, worst)", "Within it")
GOALS = 20
PLACES = ((-0.5, 0.4), (0.5, -0.3))
MID_MOVE_STEPS = 3
"""A goal in mid-move comes so many steps after the switch to the last."""
ALLOWED_DESIGNS = 1.5
ALLOWED_PERIODS = 2
"""A goal may wait so many times as long as its design took, and so many periods more."""


def rows() -> Iterator[tuple[str, ...]]:
    demo = parse_project((resources.files("dust_ros.demo") / "project.yaml").read_text())
    demo = demo.updated({"control.follow_goals": True})
    rng = np.random.default_rng(0)
    data = drive(Stage(rng), np.repeat(rng.uniform(-1.6, 1.6, (100, 2)), 10, axis=0), demo.period)
    for name, project, is_moving in (
        ("At rest", demo, False),
        ("In mid-move", demo, True),
        ("At rest, with `tracking`", demo.updated({"tracking": {}}), False),
    ):
        with open_rig(project) as rig:
            (rig.folder / "recordings").mkdir()
            table = np.hstack([data.states, data.inputs])
            np.savetxt(
                rig.folder / "recordings/stage.csv", table, delimiter=",", header="x,y,push_x,push_y", comments=""
            )
            designs, waits = np.transpose(list(timed_goals(rig, is_moving)))
        shares = waits / (ALLOWED_DESIGNS * designs + ALLOWED_PERIODS * project.period)
        times = (f"{np.median(own):.2f} s" for own in (designs, waits))
        yield name, str(GOALS), *times, f"{np.median(shares):.2f}, {shares.max():.2f}", str(np.sum(shares <= 1))


def timed_goals(rig: Rig, is_moving: bool) -> Iterator[tuple[float, float]]:
    """For each goal, the seconds that its design took, and those from sending it to the first command of its plan."""
    client = rig.client
    for node in ("simulator", "designer", "controller"):
        rig.launch(f"dust_ros.nodes.{node}")
    client.require("dust_designer/design")
    client.wait(lambda: list(rig.folder.glob("policies/*.html")), "the report, which would share the cores")
    client.require("dust_simulator/reset")
    commands: list[float] = []
    client.node.create_subscription(Float64MultiArray, "commands", lambda _: commands.append(time.perf_counter()), 10)
    goals = client.publisher(Float64MultiArray, GOAL_TOPIC)
    client.require("dust_controller/start")
    client.wait(goals.get_subscription_count, "the controller")
    for number in range(GOALS):
        if is_moving:
            count = len(commands)
            client.wait(lambda count=count: len(commands) >= count + MID_MOVE_STEPS, "the move")
        else:
            client.wait(
                lambda: client.status["dust_controller"].get("state") == NodeState.HOLDING, "the end of the move"
            )
            rig.idle(0.5)
        before = client.status["dust_controller"]["recording"]
        sent = time.perf_counter()
        goals.publish(Float64MultiArray(data=PLACES[number % 2]))
        client.wait(lambda before=before: client.status["dust_controller"]["recording"] != before, "the switch", 20)
        # The status tells of the switch just before that step's command, and the two may arrive in either order.
        switched = time.perf_counter() - 0.01
        client.wait(lambda switched=switched: commands[-1] > switched, "its first command")
        yield client.status["dust_designer"]["design_seconds"], commands[-1] - sent
