"""Starts the four nodes, and records, designs and controls through their services."""

import contextlib
import secrets
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from dust_ros.arrays import Array
from dust_ros.errors import DustError
from dust_ros.live.goals import GOAL_TOPIC
from dust_ros.live.processes import isolate, node_process
from dust_ros.nodes.client import Client, connect

_SETTLE_SECONDS = 0.3
GOAL = (-0.3, 0.4)
LOAD = (-0.6, 0.5)
"""In newtons."""
LOADED_SECONDS = 4.0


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
    """Record, design, run the policy so many times, and then give the last run a goal and a load."""
    isolate()
    namespace, log = f"/demo_{secrets.token_hex(3)}", storage / "nodes.log"
    with contextlib.ExitStack() as stack:
        print(f"Starting four nodes on loopback (their output is in {log}).", flush=True)
        stack.enter_context(node_process("dust_ros.nodes.simulator", namespace, log))
        for name in ("logger", "designer", "controller"):
            stack.enter_context(
                node_process(f"dust_ros.nodes.{name}", namespace, log, project=project, storage=storage)
            )
        client = stack.enter_context(connect(namespace))
        client.require("dust_simulator/reset")
        _record(client)
        print("Designing.", flush=True)
        print(client.require("dust_designer/design"), flush=True)
        goals = client.node.create_publisher(Float64MultiArray, GOAL_TOPIC, 1)
        loads = client.node.create_publisher(Float64MultiArray, "dust_simulator/load", 1)
        finals = np.array([_run(client) for _ in tqdm(range(runs), "Running the policy", unit="run")])
        _take_the_goal(client, goals)
        loaded_at = _carry_the_load(client, loads)
        client.require("dust_controller/stop")
        return Session(finals, Path(client.status["dust_controller"]["recording"]), loaded_at)


def _record(client: Client) -> None:
    client.require("dust_logger/start")
    with tqdm(desc="Recording", total=100, bar_format="{l_bar}{bar}| {elapsed}", mininterval=1) as bar:

        def finished() -> bool:
            status = client.status["dust_logger"]
            bar.update(round(100 * status.get("progress", 0)) - bar.n)
            return "recording" in status and status["state"] != "recording"

        client.wait(finished, "the end of the experiment")
    _require_no_fault(client, "dust_logger")


def _run(client: Client) -> list[float]:
    """One run from a new start. The controller is left holding."""
    client.require("dust_controller/stop")
    client.require("dust_simulator/reset")
    settled, before = time.monotonic() + _SETTLE_SECONDS, client.status["dust_controller"].get("recording")
    client.wait(lambda: time.monotonic() > settled, "the samples before the start")
    client.require("dust_controller/start")

    def arrived() -> bool:
        status = client.status["dust_controller"]
        return status.get("recording") != before and status["state"] != "running"

    client.wait(arrived, "the end of the run")
    _require_no_fault(client, "dust_controller")
    return client.status["dust_controller"]["final_state"]


def _take_the_goal(client: Client, goals: Any) -> None:
    print(f"Sending the goal {GOAL} on {GOAL_TOPIC}.", flush=True)
    before = client.status["dust_controller"]["recording"]
    client.wait(goals.get_subscription_count, "the controller to listen")
    goals.publish(Float64MultiArray(data=GOAL))

    def arrived() -> bool:
        _require_no_fault(client, "dust_controller")
        if client.status["dust_designer"].get("verdict") == "refused":
            raise DustError(f"The goal was refused: {client.status['dust_designer']['reason']}")
        status = client.status["dust_controller"]
        return status["recording"] != before and status["state"] == "holding"

    client.wait(arrived, "the robot to reach the goal")


def _carry_the_load(client: Client, loads: Any) -> int:
    """Push on the robot for a while. Gives the controller's step at which that began."""
    step = client.status["dust_controller"]["step"]
    client.wait(lambda: client.status["dust_controller"]["step"] != step, "the controller's next status")
    step = client.status["dust_controller"]["step"]
    loads.publish(Float64MultiArray(data=LOAD))
    print(f"Pushing on the robot with {LOAD} N.", flush=True)
    end = time.monotonic() + LOADED_SECONDS
    client.wait(lambda: time.monotonic() > end, "the robot to take up the load")
    _require_no_fault(client, "dust_controller")
    return step


def _require_no_fault(client: Client, name: str) -> None:
    if client.status[name]["state"] == "fault":
        raise DustError(f"{name} faulted: {client.status[name]['reason']}")
