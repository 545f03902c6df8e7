"""Starts the four nodes, and records, designs and controls through their services."""

import contextlib
import secrets
import time
from pathlib import Path

import numpy as np
from tqdm import tqdm

from dust_ros.arrays import Array
from dust_ros.errors import DustError
from dust_ros.live.processes import isolate, node_process
from dust_ros.nodes.client import Client, connect

_SETTLE_SECONDS = 0.3


def run_session(project: Path, storage: Path, runs: int) -> Array:
    """The final state of each run, ``(runs, n)``."""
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
        return np.array([_run(client) for _ in tqdm(range(runs), "Running the policy", unit="run")])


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
    client.require("dust_simulator/reset")
    settled, before = time.monotonic() + _SETTLE_SECONDS, client.status["dust_controller"].get("recording")
    client.wait(lambda: time.monotonic() > settled, "the samples before the start")
    client.require("dust_controller/start")

    def arrived() -> bool:
        status = client.status["dust_controller"]
        return status.get("recording") != before and status["state"] != "running"

    client.wait(arrived, "the end of the run")
    _require_no_fault(client, "dust_controller")
    client.require("dust_controller/stop")
    return client.status["dust_controller"]["final_state"]


def _require_no_fault(client: Client, name: str) -> None:
    if client.status[name]["state"] == "fault":
        raise DustError(f"{name} faulted: {client.status[name]['reason']}")
