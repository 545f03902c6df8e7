"""Starts the four nodes, and records, designs and controls through their services."""

import contextlib
import secrets
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from dust_ros.arrays import Array
from dust_ros.errors import DustError
from dust_ros.live.goals import GOAL_TOPIC, GoalVerdict
from dust_ros.live.node_state import NodeState
from dust_ros.live.node_status import CONTROLLER, DESIGNER, LOGGER
from dust_ros.live.processes import isolate, node_process
from dust_ros.nodes.client import Client, Publisher, connect

SETTLE_SECONDS = 0.3
"""The wait between a reset and a start, so that the law's past does not show the reset as motion."""
GOAL = (-0.3, 0.4)
"""In metres."""
LOAD = (-0.6, 0.5)
"""In newtons."""
LOADED_SECONDS = 4.0
"""How long the load acts, so that the picture shows the robot settle under it."""


@dataclass(frozen=True, eq=False)
class Session:
    """What the demo did.

    Attributes:
        finals: The final state of each run, ``(runs, n)``.
        goal_recording: The bag of the run to the goal.
        loaded_at: The step of that run at which the load came, about.
    """

    finals: Array
    goal_recording: Path
    loaded_at: int


def run_session(project: Path, storage: Path, runs: int) -> Session:
    """Record, design, run the policy several times, and then give the last run a goal and a load.

    Args:
        project: The project file.
        storage: The folder for the nodes' recordings, policies and output.
        runs: How many times to run the policy.

    Returns:
        What the runs showed.

    Raises:
        DustError: If a node refuses, has a fault or does not answer.
    """
    isolate()
    namespace = f"/demo_{secrets.token_hex(3)}"
    log = storage / "nodes.log"
    with contextlib.ExitStack() as stack:
        print(f"Starting four nodes on loopback (their output is in {log}).", flush=True)
        stack.enter_context(node_process("dust_ros.nodes.simulator", namespace, log))
        for name in ("logger", "designer", "controller"):
            process = node_process(f"dust_ros.nodes.{name}", namespace, log, project=project, storage=storage)
            stack.enter_context(process)
        client = stack.enter_context(connect(namespace))
        client.require("dust_simulator/reset")
        _record(client)
        print("Designing.", flush=True)
        print(client.require("dust_designer/design"), flush=True)
        goals = client.publisher(Float64MultiArray, GOAL_TOPIC)
        loads = client.publisher(Float64MultiArray, "dust_simulator/load")
        finals = np.array([_run(client) for _ in tqdm(range(runs), "Running the policy", unit="run")])
        _take_the_goal(client, goals)
        loaded_at = _carry_the_load(client, loads)
        client.require("dust_controller/stop")
        return Session(finals, Path(client.status[CONTROLLER]["recording"]), loaded_at)


def _record(client: Client) -> None:
    client.require("dust_logger/start")
    with tqdm(desc="Recording", total=100, bar_format="{l_bar}{bar}| {elapsed}", mininterval=1) as bar:

        def finished() -> bool:
            status = client.status[LOGGER]
            bar.update(round(100 * status.get("progress", 0)) - bar.n)
            return "recording" in status and status["state"] != NodeState.RECORDING

        client.wait(finished, "the end of the experiment")
    _require_no_fault(client, LOGGER)


def _run(client: Client) -> list[float]:
    """Run the policy from a new start, and give the final state. The controller is left holding."""
    client.require("dust_controller/stop")
    client.require("dust_simulator/reset")
    before = client.status[CONTROLLER].get("recording")
    client.idle(SETTLE_SECONDS)
    client.require("dust_controller/start")

    def arrived() -> bool:
        status = client.status[CONTROLLER]
        return status.get("recording") != before and status["state"] != NodeState.RUNNING

    client.wait(arrived, "the end of the run")
    _require_no_fault(client, CONTROLLER)
    return client.status[CONTROLLER]["final_state"]


def _take_the_goal(client: Client, goals: Publisher) -> None:
    print(f"Sending the goal {GOAL} on {GOAL_TOPIC}.", flush=True)
    before = client.status[CONTROLLER]["recording"]
    client.wait(goals.get_subscription_count, "the controller to listen")
    goals.publish(Float64MultiArray(data=GOAL))

    def arrived() -> bool:
        _require_no_fault(client, CONTROLLER)
        if client.status[DESIGNER].get("verdict") == GoalVerdict.REFUSED:
            raise DustError(f"The goal was refused: {client.status[DESIGNER]['reason']}")
        status = client.status[CONTROLLER]
        return status["recording"] != before and status["state"] == NodeState.HOLDING

    client.wait(arrived, "the robot to reach the goal")


def _carry_the_load(client: Client, loads: Publisher) -> int:
    """Push on the robot for a while, and give the controller's step at which that began."""
    step = client.status[CONTROLLER]["step"]
    client.wait(lambda: client.status[CONTROLLER]["step"] != step, "the controller's next status")
    step = client.status[CONTROLLER]["step"]
    loads.publish(Float64MultiArray(data=LOAD))
    print(f"Pushing on the robot with {LOAD} N.", flush=True)
    client.idle(LOADED_SECONDS)
    _require_no_fault(client, CONTROLLER)
    return step


def _require_no_fault(client: Client, name: str) -> None:
    if client.status[name]["state"] == NodeState.FAULT:
        raise DustError(f"{name} faulted: {client.status[name]['reason']}")
