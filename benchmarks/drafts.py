"""``init`` and then ``design`` with no editing, on public recordings and on simulated robots with anonymous columns."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measure import duration
from benchmarks.plants import Plant
from benchmarks.real import RUNS
from benchmarks.traits import PLANTS
from dust_ros import DustError, Project, design, read_recordings
from dust_ros.drafting import draft_project
from dust_ros.project import parse_project

COLUMNS = ("Recording", "Commands", "States", "Period", "Move over spread", "Verdict", "CPU time of init")


class Draft(NamedTuple):
    """A recording's draft, whether it is certified, and the processor seconds that drafting took."""

    project: Project
    certified: bool
    seconds: float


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


def _draft(path: Path) -> Draft:
    began = time.process_time()
    project = parse_project(draft_project(path))
    seconds = time.process_time() - began
    try:
        certified = design(project, read_recordings(project, path), advice=False).certificate.certified
    except DustError:
        certified = False
    return Draft(project, certified, seconds)


def _real_rows() -> Iterator[tuple[str, ...]]:
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        return
    for run in [run for runs in RUNS.values() for run in runs if run]:
        project, certified, seconds = _draft(folder / run)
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
    drafts = []
    right_commands = 0
    right_states = 0
    right_periods = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.csv"
        for plant in PLANTS:
            commands, states = anonymous_table(plant, path)
            draft = _draft(path)
            drafts.append(draft)
            right_commands += set(draft.project.input_names) == commands
            right_states += set(draft.project.state_names) == states
            right_periods += draft.project.period == plant.period
    moves = [move_over_spread(draft.project) for draft in drafts]
    seconds = [draft.seconds for draft in drafts]
    return (
        f"{len(PLANTS)} simulated robots",
        f"{right_commands} right",
        f"{right_states} with all",
        f"{right_periods} at their own",
        f"{min(moves):.1f} to {max(moves):.1f}",
        f"{sum(draft.certified for draft in drafts)} certified",
        f"{duration(min(seconds))} to {duration(max(seconds))}",
    )


def rows() -> Iterator[tuple[str, ...]]:
    yield from _real_rows()
    yield _simulated_row()
