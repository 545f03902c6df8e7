"""Ten minutes of control at 200 Hz, with a new target designed and started again and again."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases import stage_project
from benchmarks.measure import megabytes
from benchmarks.rig import open_rig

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


def rows() -> Iterator[tuple[str, ...]]:
    rng, memory, refusals, faults = np.random.default_rng(0), [], [], []
    with open_rig(PROJECT) as rig:
        client, status = rig.client, rig.client.status
        rig.launch("dust_ros.nodes.simulator", rate=400.0)
        pids = {name: rig.launch(f"dust_ros.nodes.{name}").pid for name in ("controller", "logger", "designer")}
        client.require("dust_logger/start")
        client.wait(lambda: status["dust_logger"].get("progress") == 1 or status["dust_logger"].get("reason"), "data")
        client.wait(lambda: status["dust_logger"]["state"] == "idle", "the end of the experiment", 5)
        rig.idle(4)
        began, starts = time.monotonic(), 0
        while time.monotonic() < began + SECONDS:
            rig.configure(PROJECT.updated({"task.target.mean": rng.uniform(-0.3, 0.3, 2)}))
            answer = client.call("dust_designer/design")
            answer = client.call("dust_controller/start") if answer.success else answer
            starts += answer.success
            refusals += [answer.message] * (not answer.success)
            rig.idle(6)
            if starts and status["dust_controller"]["state"] != "holding":
                faults.append(status["dust_controller"]["reason"] or status["dust_controller"]["state"])
            pids |= dict(zip(("solver process", "report process"), children(pids["designer"]), strict=False))
            memory.append({k: megabytes(Path(f"/proc/{pid}/status").read_text(), "VmRSS") for k, pid in pids.items()})
        loaded = Path(f"/proc/{pids['controller']}/maps").read_text()
    yield f"Redesigns started in {SECONDS:.0f} s", str(starts)
    for what, found in (("Calls refused", refusals), ("Faults", faults)):
        yield what, " ".join([str(len(found)), *(f"({text.splitlines()[0]})" for text in found[:3])])
    for name in pids:
        fifths = [np.median([sample[name] for sample in part]) for part in np.array_split(memory, 5)]
        yield f"Resident memory of the {name}, by fifths of the run", ", ".join(f"{mb:.1f}" for mb in fifths) + " MB"
    heavy = [name for name in ("cvxpy", "matplotlib", "scipy") if f"/{name}/" in loaded]
    yield "Of cvxpy, matplotlib and scipy, the controller loaded", ", ".join(heavy) or "none"
