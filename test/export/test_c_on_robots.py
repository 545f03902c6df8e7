"""Designed policies in single precision, in closed loop on the true robots, and the manual's programs."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from compiled import AS_C, COMMANDED, CRun, Library, Pair, call

from benchmarks.following import Runs, tracking_project
from benchmarks.traits import plant_named
from dust_ros import LinearSystem, design, load_project, save_policy, simulate
from dust_ros.cli import main

MANUAL = Path(__file__).resolve().parents[2] / "docs/export.md"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
RUNS = 100


def in_float(folder, plant, project, policy):
    """Many runs of the C on a true robot. A fault in any of them fails the test."""
    library = Library(folder, project, policy, single=True)
    runs = [CRun(library) for _ in range(RUNS)]

    def follower(readings, set_point):
        statuses, commands = zip(*(run.step(x, set_point) for run, x in zip(runs, readings, strict=True)), strict=True)
        assert set(statuses) == {COMMANDED}
        return np.array(commands, dtype=float)

    return Runs(plant, follower, RUNS)


def assert_meets_the_target(project, readings, mean):
    target = project.task.target
    assert (np.abs(readings.mean(axis=1) - mean) <= target.tolerances).all()
    assert (readings.std(axis=1) <= target.stds).all()


def test_in_float_a_plan_reaches_its_target_and_holds_it(tmp_path):
    plant = plant_named("rate-limited command")
    project = plant.project()
    policy = design(project, plant.record())
    readings, commands = in_float(tmp_path, plant, project, policy).follow(None, 2 * policy.horizon)
    assert_meets_the_target(project, readings[policy.horizon :], plant.target)
    assert np.abs(np.diff(commands, axis=0)).max() <= project.input_steps[0] + 1e-6


def test_a_robot_with_friction_is_tracked_as_by_the_law_and_in_float_within_the_stated_times(tmp_path):
    plant = plant_named("stiction")
    project = tracking_project(plant)
    policy = design(project, plant.record())
    bounds = policy.certificate.tracking
    settling = round(bounds.settling_time / project.period)
    recovery = round(bounds.recovery_time / project.period)
    lowest = policy.tracking.set_points.range[0]
    legs = [
        (None, policy.horizon, 0.0, plant.target),
        (lowest, settling, 0.0, [*lowest, 0]),
        (None, recovery, bounds.load, [*lowest, 0]),
    ]

    robots = in_float(tmp_path, plant, project, policy)
    pair = Pair(Library(tmp_path, project, policy))
    compared = Runs(plant, lambda readings, set_point: pair.step(readings[0], set_point)[1][None], 1)
    for set_point, steps, load, mean in legs:
        assert_meets_the_target(project, robots.follow(set_point, steps + 20, load)[0][steps:], mean)
        compared.follow(set_point, steps + 100, load)
    assert pair.c.fault == "NO_FAULT"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)


@pytest.fixture(scope="module")
def motor(tmp_path_factory):
    """A folder in which the manual's command has exported a design for the manual's project."""
    folder = tmp_path_factory.mktemp("motor")
    (folder / "motor.yaml").write_text(blocks("yaml")[0])
    rng = np.random.default_rng(0)
    plant = LinearSystem(np.array([[0.8]]), np.array([[0.2]]), np.zeros(1), np.array([[0.003**2]]))
    recording = simulate(plant, np.repeat(rng.uniform(-1, 1, (150, 1)), 10, axis=0), rng)
    save_policy(design(load_project(folder / "motor.yaml"), recording), folder / "motor.json")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(shlex.split(blocks("sh")[0])[1:]) == 0
    return folder


def test_the_manuals_loop_follows_its_set_point_and_returns_when_that_is_stale(motor):
    (motor / "loop.c").write_text(blocks("c")[0])
    command = shlex.split(blocks("sh")[1])
    for words in (command, [*AS_C, "-DDUST_FLOAT", *command[1:]]):
        call(motor, *words)
        speeds = [float(line.split()[0]) for line in call(motor, "./loop").splitlines()]
        assert speeds == pytest.approx([0.375, 0], abs=0.005)


def test_the_manuals_sketch_links_for_an_arduino_uno(motor):
    if not ARDUINO.is_dir():
        pytest.skip("Debian's arduino-core-avr is not installed")
    core = ARDUINO / "cores/arduino"
    (motor / "sketch.cpp").write_text(f"#include <Arduino.h>\n{blocks('cpp')[0]}")
    uno = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-fdata-sections", "-DDUST_FLOAT"]
    uno += [f"-I{core}", f"-I{ARDUINO / 'variants/standard'}", "-Ifirmware"]
    call(motor, "avr-gcc", *uno, "-std=gnu11", "-Wall", "-Wextra", "-Werror", "-c", "firmware/dust_policy.c")
    call(motor, "avr-g++", *uno, "-std=gnu++11", "-c", "sketch.cpp", core / "main.cpp")
    wiring = [core / name for name in ("hooks.c", "wiring.c", "wiring_analog.c", "wiring_digital.c")]
    call(motor, "avr-gcc", *uno, "-Wl,--gc-sections", "main.o", "sketch.o", "dust_policy.o", *wiring, "-o", "uno.elf")
    assert "dust_policy_step" in call(motor, "avr-nm", "uno.elf")
