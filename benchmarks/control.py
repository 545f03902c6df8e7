"""The controller's timing at 500 Hz, beside a bare rclpy node on the same simulated robot."""

import os
from collections.abc import Iterator

import numpy as np

from benchmarks.cases import stage_project
from benchmarks.measure import COLUMNS, growth
from benchmarks.rig import Rig, open_rig
from benchmarks.timed_nodes import PERIOD
from dust_ros import design, save_policy
from dust_ros.live.node_state import NodeState
from dust_ros.simulation.robots import drive, make_robot

__all__ = ["COLUMNS", "rows"]
ROUNDS = 4
"""The two nodes take turns so many times, so that a change in the computer's load falls on both."""
RUNS = 5
RUN_SECONDS = 2
"""Ours is started anew after so long, so that it is always recording."""
WARM_UP_SECONDS = 0.5
"""The commands of this first part of a round are left out."""
PROJECT = stage_project(
    {"period": PERIOD, "task.horizon": 1000, "task.target.tolerance": 0.2, "control.max_deviation": 1e6}
)


def timing(rig: Rig, bare: bool) -> np.ndarray:
    """Each command's jitter and its delay from the tick, in seconds, ``(commands, 2)``."""
    os.environ["DUST_BENCHMARK_TIMES"] = str(rig.folder / "times.npy")
    process = rig.launch("benchmarks.timed_nodes", bare=bare)
    rig.idle(1.5)
    for _ in range(RUNS):
        if not bare:
            rig.client.require("dust_controller/start")
        rig.idle(RUN_SECONDS)
    status = rig.client.status["dust_controller"]
    if not bare and status["state"] == NodeState.FAULT:
        raise RuntimeError(status["reason"])
    process.terminate()
    process.wait()
    count = round((RUNS * RUN_SECONDS - WARM_UP_SECONDS) / PERIOD)
    times, delays = np.load(rig.folder / "times.npy")[-count:-1].T
    return np.column_stack([np.abs(np.diff(times) - PERIOD), delays[1:]])


def rows() -> Iterator[tuple[str, ...]]:
    with open_rig(PROJECT) as rig:
        inputs = np.repeat(np.random.default_rng(1).uniform(-1.6, 1.6, (200, 2)), 200, axis=0)
        save_policy(design(PROJECT, drive(make_robot("stage"), inputs, PERIOD)), rig.folder / "policies/1.json")
        rig.launch("dust_ros.nodes.simulator", rate=500.0)
        ours = []
        bare = []
        for _ in range(ROUNDS):
            ours.append(timing(rig, bare=False))
            bare.append(timing(rig, bare=True))
    for column, what in enumerate(("Jitter", "Delay from tick to command")):
        for name, share in (("median", 0.5), ("99th percentile", 0.99)):
            times = (float(np.quantile(np.vstack(rounds)[:, column], share)) for rounds in (ours, bare))
            yield growth(f"{what} at 500 Hz, {name}, against a bare node", *times, "at most 1.3")
