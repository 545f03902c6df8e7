"""``init`` and then ``design`` with no editing, on public recordings and on simulated robots with anonymous columns."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import duration
from benchmarks.plants import Plant
from benchmarks.real import RUNS
from benchmarks.traits import PLANTS
from dust_ros import DustError, Project, design, read_recordings
from dust_ros.drafting import draft_project
from dust_ros.project import parse_project

COLUMNS = ("Recording", "Commands", "States", "Period", "Move over spread", "Verdict", "CPU time of init")


def anonymous_table(plant: Plant, path: Path) -> tuple[set[str], set[str]]:
    """Record a robot in a table whose names and order tell nothing, and give the names of its commands and states."""
    episode = plant.record()
    signals = np.hstack([episode.inputs, episode.states])
    order = np.random.default_rng(len(plant.name)).permutation(signals.shape[1])
    names = [f"channel_{place}" for place in range(len(order))]
    table = np.column_stack([plant.period * np.arange(len(signals)), signals[:, order]])
    np.savetxt(path, table, "%.8g", ",", header=",".join(["t", *names]), comments="")
    commands = {name for name, index in zip(names, order, strict=True) if index < len(plant.limit)}
    return commands, set(names) - commands


def move_over_spread(project: Project) -> float:
    """The largest move of a state, in units of the standard deviation that the target allows it."""
    task = project.task
    return float(np.max(np.abs(task.target.mean - task.initial.mean) / task.target.stds))


def _drafted(path: Path) -> tuple[Project, bool, float]:
    """A recording's draft, whether it is certified, and the processor seconds that drafting took."""
    began = time.process_time()
    project = parse_project(draft_project(path))
    seconds = time.process_time() - began
    try:
        return project, design(project, read_recordings(project, path), advice=False).certificate.certified, seconds
    except DustError:
        return project, False, seconds


def _real_rows() -> Iterator[tuple[str, ...]]:
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    for run in [run for runs in RUNS.values() for run in runs if run] if folder.is_dir() else ():
        project, certified, seconds = _drafted(folder / run)
        yield (
            run,
            ", ".join(signal.field or signal.name for signal in project.inputs),
            ", ".join(signal.field or signal.name for signal in project.states),
            f"{project.period:g} s",
            f"{move_over_spread(project):.1f}",
            "certified" if certified else "not certified",
            duration(seconds),
        )


def _simulated_row() -> tuple[str, ...]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for plant in PLANTS:
            commands, states = anonymous_table(plant, path := Path(folder) / "run.csv")
            project, certified, seconds = _drafted(path)
            right = set(project.input_names) == commands, set(project.state_names) == states
            results.append((*right, project.period == plant.period, certified, move_over_spread(project), seconds))
    right_commands, right_states, own_period, certified, moves, times = np.transpose(results)
    return (
        f"{len(PLANTS)} simulated robots",
        f"{right_commands.sum():.0f} right",
        f"{right_states.sum():.0f} with all",
        f"{own_period.sum():.0f} at their own",
        f"{moves.min():.1f} to {moves.max():.1f}",
        f"{certified.sum():.0f} certified",
        f"{duration(times.min())} to {duration(times.max())}",
    )


def rows() -> Iterator[tuple[str, ...]]:
    yield from _real_rows()
    yield _simulated_row()
