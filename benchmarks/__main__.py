"""Prints the tables of the manual, each pair measured side by side in this one run."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

PARTS = (
    *("outside", "robots", "real", "level", "drafts", "tracking"),
    *("outside_speed", "whole_design", "design", "reading", "control", "goals", "export", "soak"),
    *("rivals", "ordinary_rivals", "pid"),
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part '{unknown.pop()}'")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ[name] = "1"
    os.environ["MUJOCO_GL"] = "disable"
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "clarabel", "cvxpy", "rosbags"))
    print(f"{os.cpu_count()} cores of {platform.machine()}, Python {platform.python_version()}, {libraries}")
    for part in parts:
        module = importlib.import_module(f"benchmarks.{part}")
        print(f"\n| {' | '.join(module.COLUMNS)} |\n|{' --- |' * len(module.COLUMNS)}")
        for row in module.rows():
            print(f"| {' | '.join(row)} |", flush=True)


main()
