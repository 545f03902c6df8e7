"""The time and the memory of designs for the arms that other people modelled, against release 0.2.0."""

import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import COLUMNS, Comparison, faster, growth, side_by_side
from benchmarks.outside.cases import CASES
from benchmarks.outside.judge import record
from benchmarks.whole_design import Command, checked_out
from dust_ros import Episode, InfeasibleError, Project, design, estimate

__all__ = ["COLUMNS", "rows"]
RELEASE = "0dae5a8"
"""The commit of release 0.2.0."""
FOUR_ARMS = ("ur5e_track", "so100", "so100_track", "iiwa")


def rows() -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        release = checked_out(RELEASE, scratch)
        yield far_target()
        yield against_the_release(FOUR_ARMS, "3, each under 1 GB", scratch, release)
        yield against_the_release(("iiwa_track",), "10, under 1.5 GB", scratch, release)


def against_the_release(names: tuple[str, ...], goal: str, scratch: Path, release: Path) -> Comparison:
    ours = [Command.of(*_recorded(name), scratch) for name in names]
    theirs = [dataclasses.replace(command, source=release) for command in ours]
    in_turns = [command for pair in zip(theirs, ours, strict=True) for command in pair]
    seconds = side_by_side(*in_turns, rounds=1)
    work = ", ".join(f"`{name}`" for name in names)
    row = faster(f"The whole command for {work}, against release 0.2.0", sum(seconds[1::2]), sum(seconds[::2]), goal)
    verdicts = " or ".join(sorted({command.verdict for command in ours}))
    now, then = (max(command.megabytes for command in commands) for commands in (ours, theirs))
    return row._replace(result=f"{row.result}, {verdicts}, at most {now:.0f} MB against {then:.0f} MB")


def far_target() -> Comparison:
    project, data = _recorded("so100")
    recorded = data.states[:, 0]
    beyond = recorded.max() + 0.8 * (recorded.max() - recorded.min())
    far = project.updated({"task.target.mean": [beyond, *project.task.target.mean[1:]]})

    def refusal() -> None:
        try:
            design(far, data)
        except InfeasibleError:
            return
        raise AssertionError("A target far outside the data was not refused.")

    work = "Refusing a target of `so100` that is far outside the data, against fitting the model"
    return growth(work, *side_by_side(refusal, lambda: estimate(project, data)), "at most 1.2")


def _recorded(name: str) -> tuple[Project, Episode]:
    case = CASES[name]
    project = case.project()
    return project, record(project, case.rig(project.period), seed=0)
