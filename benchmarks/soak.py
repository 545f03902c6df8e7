"""Ten minutes of control at 200 Hz, with a new target designed and started again and again."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.cases import stage_project
from benchmarks.measure import megabytes
from benchmarks.rig import Rig, open_rig
from dust_ros.live.node_state import NodeState

COLUMNS = ("Soak", "Result")
SECONDS = float(os.environ.get("SOAK_SECONDS", "600"))
PROJECT = stage_project(
    {
        "period": 0.005,
        "excitation": {"duration": 40, "amplitude": 1.6, "hold": 200},
        "task": {"horizon": 300, "initial": "measured", "target": {"mean": 0, "std": 0.04, "tolerance": 0.15}},
        "control.state_timeout": 0.1,
    }
)


def children(pid: int) -> list[int]:
    return sorted(
        int(child) for file in Path(f"/proc/{pid}/task").glob("*/children") for child in file.read_text().split()
    )


@dataclass
class Soak:
    """What the run showed. ``memory`` has the megabytes of each process after each redesign."""

    starts: int = 0
    refusals: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    memory: list[dict[str, float]] = field(default_factory=list)


def record_experiment(rig: Rig) -> None:
    status = rig.client.status
    rig.client.require("dust_logger/start")
    rig.client.wait(lambda: status["dust_logger"].get("progress") == 1 or status["dust_logger"].get("reason"), "data")
    rig.client.wait(lambda: status["dust_logger"]["state"] == NodeState.IDLE, "the end of the experiment", 5)
    rig.idle(4)


def redesign_and_run(rig: Rig, target: np.ndarray, soak: Soak) -> None:
    rig.configure(PROJECT.updated({"task.target.mean": target}))
    answer = rig.client.call("dust_designer/design")
    if answer.success:
        answer = rig.client.call("dust_controller/start")
    if answer.success:
        soak.starts += 1
    else:
        soak.refusals.append(answer.message)
    rig.idle(6)
    status = rig.client.status["dust_controller"]
    if soak.starts and status["state"] != NodeState.HOLDING:
        soak.faults.append(status["reason"] or status["state"])


def resident_megabytes(pid: int) -> float:
    return megabytes(Path(f"/proc/{pid}/status").read_text(), "VmRSS")


def rows() -> Iterator[tuple[str, ...]]:
    rng = np.random.default_rng(0)
    soak = Soak()
    with open_rig(PROJECT) as rig:
        rig.launch("dust_ros.nodes.simulator", rate=400.0)
        pids = {name: rig.launch(f"dust_ros.nodes.{name}").pid for name in ("controller", "logger", "designer")}
        record_experiment(rig)
        end = time.monotonic() + SECONDS
        while time.monotonic() < end:
            redesign_and_run(rig, rng.uniform(-0.3, 0.3, 2), soak)
            pids |= dict(zip(("solver process", "report process"), children(pids["designer"]), strict=False))
            soak.memory.append({name: resident_megabytes(pid) for name, pid in pids.items()})
        loaded = Path(f"/proc/{pids['controller']}/maps").read_text()

    yield f"Redesigns started in {SECONDS:.0f} s", str(soak.starts)
    for what, found in (("Calls refused", soak.refusals), ("Faults", soak.faults)):
        examples = [f"({text.splitlines()[0]})" for text in found[:3]]
        yield what, " ".join([str(len(found)), *examples])
    for name in pids:
        fifths = [np.median([sample[name] for sample in part]) for part in np.array_split(soak.memory, 5)]
        yield f"Resident memory of the {name}, by fifths of the run", ", ".join(f"{mb:.1f}" for mb in fifths) + " MB"
    heavy = [name for name in ("cvxpy", "matplotlib", "scipy") if f"/{name}/" in loaded]
    yield "Of cvxpy, matplotlib and scipy, the controller loaded", ", ".join(heavy) or "none"
