"""The controller's timing at 500 Hz, beside a bare rclpy node on the same simulated robot."""

import os
from collections.abc import Iterator

import numpy as np

from benchmarks.cases import stage_project
from benchmarks.measure import COLUMNS, growth
from benchmarks.rig import Rig, open_rig
from benchmarks.timed_nodes import PERIOD
from dust_ros import design, save_policy
from dust_ros.simulation.robots import drive, make_robot

__all__ = ["COLUMNS", "rows"]
ROUNDS, RUNS = 4, 5
PROJECT = stage_project(
    {"period": PERIOD, "task.horizon": 1000, "task.target.tolerance": 0.2, "control.max_deviation": 1e6}
)


def timing(rig: Rig, bare: bool) -> np.ndarray:
    """Each command's jitter and delay. Ours is started anew every two seconds, so that it is always recording."""
    os.environ["DUST_BENCHMARK_TIMES"] = str(rig.folder / "times.npy")
    process = rig.launch("benchmarks.timed_nodes", bare=bare)
    rig.idle(1.5)
    for _ in range(RUNS):
        if not bare:
            rig.client.require("dust_controller/start")
        rig.idle(2)
    if not bare and (status := rig.client.status["dust_controller"])["state"] == "fault":
        raise RuntimeError(status["reason"])
    process.terminate()
    process.wait()
    times, delays = np.load(rig.folder / "times.npy")[-round((RUNS * 2 - 0.5) / PERIOD) : -1].T
    return np.column_stack([np.abs(np.diff(times) - PERIOD), delays[1:]])


def rows() -> Iterator[tuple[str, ...]]:
    with open_rig(PROJECT) as rig:
        inputs = np.repeat(np.random.default_rng(1).uniform(-1.6, 1.6, (200, 2)), 200, axis=0)
        save_policy(design(PROJECT, drive(make_robot("stage"), inputs, PERIOD)), rig.folder / "policies/1.json")
        rig.launch("dust_ros.nodes.simulator", rate=500.0)
        rounds = [(timing(rig, False), timing(rig, True)) for _ in range(ROUNDS)]
    ours, bare = (np.vstack(part) for part in zip(*rounds, strict=True))
    for column, what in enumerate(("Jitter", "Delay from tick to command")):
        for name, share in (("median", 0.5), ("99th percentile", 0.99)):
            times = (float(np.quantile(part[:, column], share)) for part in (ours, bare))
            yield growth(f"{what} at 500 Hz, {name}, against a bare node", *times, "at most 1.3")
