"""A step of the exported C beside one of the Python law, and its size on two Cortex-M processors."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.cases import mechanism
from benchmarks.following import Runs, tracking_project
from benchmarks.measure import side_by_side
from benchmarks.traits import plant_named
from dust_ros import Law, Policy, Project, design
from dust_ros.arrays import Array
from dust_ros.export.eligibility import export_verdict
from dust_ros.export.memory import run_memory
from dust_ros.export.sources import c_sources

COLUMNS = ("Policy", "C step", "`Law.step`", "Result", "Goal", "Flash on M4F", "Flash on M0+", "Run", "Stack")
CORTEX_M4F = ("-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard")
CORTEX_M0 = ("-mcpu=cortex-m0plus",)
STEPS = 1000
STEPS_PER_SET_POINT = 100
REPEATS = 200
"""The C goes through the run so many times in one call, so that the call from Python counts for nothing."""
REPLAY = """
#include "dust_policy.h"

int replay(int repeats, int steps, const dust_real *states, const dust_real *set_points, dust_real *command)
{
    int status = 0;
    for (int repeat = 0; repeat < repeats; repeat++) {
        dust_policy_run run;
        dust_policy_start(&run);
        for (int k = 0; k < steps; k++) {
            const dust_real *set_point = set_points + k * DUST_POLICY_SET_POINTS;
            status |= dust_policy_step(&run, states + k * DUST_POLICY_STATES, set_point, command);
        }
    }
    return status;
}
"""


class Image(NamedTuple):
    """The export in single precision, linked with all that it needs from the C library.

    Attributes:
        flash: Bytes of code and tables.
        stack: Bytes of the frames of all its own functions together, which no call can exceed.
        symbols: The names in it.
    """

    flash: int
    stack: int
    symbols: list[str]


class RecordedRun(NamedTuple):
    """A design, and the readings and the set points of a run on its true plant, with a row for each step."""

    project: Project
    policy: Policy
    states: Array
    set_points: Array


def cortex_image(folder: Path, *options: str) -> Image:
    """Cross-compile the export in a folder for size. ``options`` choose the processor."""
    compiler = ("arm-none-eabi-gcc", "-std=c99", "-Os", "-mthumb", "-DDUST_FLOAT", *options)
    _output(folder, *compiler, "-fstack-usage", "-c", "dust_policy.c")
    alone = ("--specs=nano.specs", "-nostartfiles", "-Wl,--gc-sections,--entry=dust_policy_step")
    _output(folder, *compiler, *alone, "dust_policy.o", "-lm", "-o", "image.elf")
    _, sizes = _output(folder, "arm-none-eabi-size", "image.elf").splitlines()  # a header, and one row
    code, data, *_ = sizes.split()
    frames = [int(line.split()[-2]) for line in (folder / "dust_policy.su").read_text().splitlines()]
    symbols = [line.split()[-1] for line in _output(folder, "arm-none-eabi-nm", "image.elf").splitlines()]
    return Image(int(code) + int(data), sum(frames), symbols)


def rows() -> Iterator[tuple[str, ...]]:
    if not shutil.which("gcc") or not shutil.which("arm-none-eabi-gcc"):
        raise SystemExit("This part needs compilers. Install gcc, gcc-arm-none-eabi and libnewlib-arm-none-eabi.")
    for joints in (1, 6):
        yield _row(f"{joints} joint(s), holding", _held_run(joints))
    for name in ("stiction", "two links under gravity"):
        yield _row(f"{name.capitalize()}, tracking", _tracked_run(name))


def _held_run(joints: int) -> RecordedRun:
    """A mechanism that follows its plan and is then held."""
    case = mechanism(joints, joints)
    policy = design(case.project, case.record(3000))
    law = Law(policy, case.project)
    rng = np.random.default_rng(0)
    states = [case.project.task.initial.mean]
    for _ in range(STEPS - 1):
        next_mean = case.plant.step(states[-1], law.step(states[-1]))
        states.append(rng.multivariate_normal(next_mean, case.plant.noise))
    return RecordedRun(case.project, policy, np.array(states), set_points=np.zeros((STEPS, 0)))


def _tracked_run(name: str) -> RecordedRun:
    """A simulated robot that follows random set points."""
    plant = plant_named(name)
    project = tracking_project(plant)
    policy = design(project, plant.record())
    low, high = policy.tracking.set_points.range
    levels = np.random.default_rng(0).uniform(low, high, (STEPS // STEPS_PER_SET_POINT, len(low)))
    set_points = np.repeat(levels, STEPS_PER_SET_POINT, axis=0)
    robot = Runs(plant, Law(policy, project).step, 1)
    states = []
    for set_point in set_points:
        readings, _ = robot.follow(set_point, 1)
        states.append(readings[0, 0])  # of the one step of the one run
    return RecordedRun(project, policy, np.array(states), set_points)


def _row(name: str, run: RecordedRun) -> tuple[str, ...]:
    project = run.project
    policy = run.policy
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for file, text in c_sources(project, policy, export_verdict(project, policy)).items():
            (folder / file).write_text(text, "utf-8")
        with_fpu = cortex_image(folder, *CORTEX_M4F)
        without_fpu = cortex_image(folder, *CORTEX_M0)
        c_step, python_step = _step_times(folder, run)
    return (
        f"{name}: {policy.mean.shape[1]} stacked values, {policy.horizon} steps",
        f"{c_step * 1e9:.0f} ns",
        f"{python_step * 1e6:.1f} µs",
        f"{python_step / c_step:.0f} times as fast",
        "at least 50",
        f"{with_fpu.flash / 1000:.1f} kB",
        f"{without_fpu.flash / 1000:.1f} kB",
        f"{run_memory(project, policy).in_float} B",
        f"{max(with_fpu.stack, without_fpu.stack)} B",
    )


def _step_times(folder: Path, run: RecordedRun) -> tuple[float, float]:
    """The seconds of a step in C, in double and with its guards, and of one of ``Law`` without any."""
    project, policy, states, set_points = run
    (folder / "replay.c").write_text(REPLAY)
    _output(folder, "gcc", "-std=c99", "-O2", "-shared", "-fPIC", "dust_policy.c", "replay.c", "-lm", "-o", "replay.so")
    library = ctypes.CDLL(str(folder / "replay.so"))
    c_command = np.zeros(len(policy.inputs))
    python_command = np.zeros(len(policy.inputs))

    def in_c() -> None:
        if library.replay(REPEATS, STEPS, states.ctypes, set_points.ctypes, c_command.ctypes):
            raise RuntimeError("The run in C ended early, so its time would mean nothing.")

    def in_python() -> None:
        law = Law(policy, project)
        for state, set_point in zip(states, set_points, strict=True):
            command = law.step(state, set_point if policy.tracking else None)
        python_command[:] = command

    c_time, python_time = side_by_side(in_c, in_python, rounds=9)
    np.testing.assert_allclose(c_command, python_command, rtol=0, atol=1e-9)
    return c_time / (REPEATS * STEPS), python_time / STEPS


def _output(folder: Path, *words: str) -> str:
    return subprocess.run(words, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout
