"""The whole design, with its verification, against release 0.1.0 and against our own smaller cases."""

import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.cases import mechanism, write_episode, write_table
from benchmarks.measure import COLUMNS, faster, growth, megabytes, side_by_side
from benchmarks.plants import Plant, noise, sensor, servo
from benchmarks.rig import open_rig
from benchmarks.traits import PLANTS, at_rest, plant_named
from dust_ros import Episode, Project, load_policy
from dust_ros.arrays import Array

__all__ = ["COLUMNS", "rows"]
Row = tuple[str, ...]
ROOT = Path(__file__).resolve().parents[1]
RELEASE = "97d357b"
"""The commit of release 0.1.0."""
TOO_TIGHT = 0.15
"""Tasks with this share of the modest ones' spreads and tolerances are meant to be refused."""


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        release = checked_out(RELEASE, scratch)
        yield from whole_arms(scratch, release)
        yield from refusals(scratch)
        yield new_target(release)
        yield from more_samples(scratch)


def checked_out(commit: str, scratch: Path) -> Path:
    """A new folder that holds the package as it was at a commit."""
    folder = scratch / commit
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit, "dust_ros"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


@dataclasses.dataclass
class Command:
    """``dust-ros design`` on a table in a folder of its own, by the package under ``source``.

    A call runs it, and leaves its exit status and its peak memory in ``status`` and ``megabytes``.
    """

    folder: Path
    source: Path = ROOT
    status: int = 0
    megabytes: float = 0.0

    @classmethod
    def of(cls, project: Project, data: Episode, scratch: Path) -> "Command":
        folder = Path(tempfile.mkdtemp(dir=scratch))
        (folder / "project.yaml").write_text(json.dumps(project.to_dict()))
        write_episode(project, data, folder / "data.csv")
        return cls(folder)

    def __call__(self) -> None:
        code = "import sys, dust_ros.cli; status = dust_ros.cli.main()\n"
        code += "print(open('/proc/self/status').read()); sys.exit(status)"
        words = [sys.executable, "-c", code, "design", "project.yaml", "--data", "data.csv", "--out", "policy.json"]
        environment = os.environ | {"PYTHONPATH": str(self.source)}
        result = subprocess.run(words, cwd=self.folder, env=environment, capture_output=True, text=True)
        self.status = result.returncode
        self.megabytes = megabytes(result.stdout, "VmHWM")

    @property
    def verdict(self) -> str:
        certified = self.status == 0 and load_policy(self.folder / "policy.json").certificate.certified
        return "certified" if certified else "not certified"


def arm(joints: int) -> Plant:
    """Joints with coupled inertia, of which only the positions are read, with a noise of 1 mrad."""
    mixing = np.eye(joints) + 0.15 * np.random.default_rng(0).normal(size=(joints, joints))
    inverse_inertia = np.linalg.inv(0.2 * mixing @ mixing.T)

    def move(x: Array, u: Array, h: float, rng: np.random.Generator) -> Array:
        angles = x[:, :joints]
        speeds = x[:, joints:]
        speeds = speeds + h * (u - 0.2 * speeds) @ inverse_inertia
        speeds += np.column_stack([noise(x, 0.05, h, rng) for _ in range(joints)])
        return np.hstack([angles + h * speeds, speeds])

    return Plant(
        name=f"{joints} joints",
        move=move,
        sense=sensor(*[0.001] * joints),
        experiment=servo(stiffness=2, damping=0.4, low=-1, high=1, dither=0.5, steps=100, joints=joints),
        period=0.02,
        limit=[3] * joints,
        start=[0] * joints,
        target=[0.5] * joints,
        std=[0.03] * joints,
        hidden=at_rest,
        horizon=100,
        samples=6000,
    )


def whole_arms(scratch: Path, release: Path) -> Iterator[Row]:
    four, seven = (Command.of(plant.project(), plant.record(), scratch) for plant in map(arm, (4, 7)))
    old = dataclasses.replace(four, source=release)
    (before,) = side_by_side(old, rounds=1)
    small, large = side_by_side(four, seven, rounds=3)
    work = "Four coupled joints, positions only, 6,000 samples, N = 100, against release 0.1.0"
    row = faster(work, small, before, "10, certified")
    yield row._replace(result=f"{row.result}, {four.verdict}")
    row = growth("Seven such joints, against four", large, small, "at most 4, certified, under 1 GB")
    yield row._replace(result=f"{row.result}, {seven.verdict}, {seven.megabytes:.0f} MB")


def refusals(scratch: Path) -> Iterator[Row]:
    times = {}
    ratios = {}
    for plant in PLANTS:
        data = plant.record()
        refusal = Command.of(plant.project(TOO_TIGHT), data, scratch)
        success = Command.of(plant.project(), data, scratch)
        refusal_seconds, success_seconds = side_by_side(refusal, success, rounds=2)
        if refusal.status:
            times[plant.name] = (refusal_seconds, success_seconds)
            ratios[plant.name] = refusal_seconds / success_seconds
    ranked = sorted(ratios, key=ratios.__getitem__)
    work = f"A refusal with its advice, against the task that succeeds: the median of {len(ranked)} robots"
    yield growth(work, *times[ranked[len(ranked) // 2]], "at most 3")
    yield growth(f"The worst of them ({ranked[-1]})", *times[ranked[-1]], "at most 3")


def new_target(release: Path) -> Row:
    """From the call of the service to its answer. Each designer has written its last report before any call."""
    times = {ROOT: [], release: []}
    for source in (ROOT, release, ROOT, release):
        times[source] += _times_of_new_targets(source)
    work = "A new target in a running designer, 4 states, 2 inputs, limits, against release 0.1.0"
    return faster(work, np.median(times[ROOT]), np.median(times[release]), "1")


def _times_of_new_targets(source: Path) -> list[float]:
    """The seconds of each call of one designer from the package under ``source``, but the first, which reads data."""
    case = mechanism(2, 2, limits=True)
    times = []
    with open_rig(case.project) as rig:
        write_table(case, 2000, rig.folder / "recordings/data.csv")
        with mock.patch.dict(os.environ, PYTHONPATH=str(source)):
            os.chdir(source)  # or `python -m` would find the package in the working directory first
            rig.launch("dust_ros.nodes.designer")
            os.chdir(ROOT)
        for count in range(1, 9):
            target = case.project.task.target.mean * (1 - count / 20)
            rig.configure(case.project.updated({"task.target.mean": target}))
            began = time.perf_counter()
            rig.client.require("dust_designer/design")
            times.append(time.perf_counter() - began)
            rig.client.wait(lambda count=count: len(list(rig.folder.glob("policies/*.html"))) == count, "the report")
    return times[1:]


def more_samples(scratch: Path) -> Iterator[Row]:
    for plant in (plant_named("stiction"), arm(4)):
        plant = dataclasses.replace(plant, samples=60_000)
        data = plant.record()
        long = Command.of(plant.project(), Episode(data.states[:60_000], data.inputs[:60_000]), scratch)
        short = Command.of(plant.project(), Episode(data.states[:6000], data.inputs[:6000]), scratch)
        yield growth(f"60,000 samples against 6,000: {plant.name}", *side_by_side(long, short, rounds=3), "at most 12")
