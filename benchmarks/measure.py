"""Clocks, memory gauges, and the rows in which two times are compared."""

import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

COLUMNS = ("Work", "Ours", "Baseline", "Result", "Goal")


class Comparison(NamedTuple):
    """A row of a table with those columns."""

    work: str
    ours: str
    baseline: str
    result: str
    goal: str


def side_by_side(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median seconds of each work. They take turns, so that a busy moment slows all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, own in zip(works, times, strict=True):
            began = time.perf_counter()
            work()
            own.append(time.perf_counter() - began)
    return [statistics.median(own) for own in times]


def megabytes(status: str, field: str) -> float:
    """A field of a process's status file in /proc, such as ``VmHWM`` for the peak resident memory."""
    return int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) / 1000


def peak_memory(code: str, *arguments: object) -> float:
    """Run Python code in a new process, and give its peak resident megabytes."""
    code += "\nprint(open('/proc/self/status').read())"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=True, cwd=Path(__file__).parents[1])
    return megabytes(result.stdout, "VmHWM")


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    if seconds < 1e-3:
        return f"{seconds * 1e6:.0f} µs"
    if seconds < 0.9995:  # more would round to 1e+03 ms
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds:.3g} s"


def faster(work: str, ours: float, baseline: float, goal: str) -> Comparison:
    """The row for our seconds against a baseline's."""
    return Comparison(work, duration(ours), duration(baseline), f"{baseline / ours:.3g} times as fast", goal)


def growth(work: str, large: float, small: float, goal: str) -> Comparison:
    """The row for the seconds of a large case against those of a small one."""
    return Comparison(work, duration(large), duration(small), f"{large / small:.3g} times the time", goal)
