"""The guards against a frozen sensor, over many seeded runs without ROS."""

import dataclasses
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.drivers import TrajectoryArm, VelocityArm

from benchmarks.plants import joint, lag, sensor
from benchmarks.traits import damped, plant_named
from dust_ros import Episode, Law, design, load_project
from dust_ros.live.experiment import Excitation
from dust_ros.live.frozen.by_experiment import ExperimentGuard
from dust_ros.live.frozen.by_model import ModelGuard
from dust_ros.live.frozen.standstill import Standstill
from dust_ros.live.guards import ReadingFault

CONFIG = Path(__file__).resolve().parents[2] / "config"
ARM = load_project(CONFIG / "arm.yaml")
TRAJECTORY_ARM = load_project(CONFIG / "trajectory-arm.yaml")


def arm_of(project):
    """The first reading of the project's arm, and the function from a command to its next reading."""
    arm = VelocityArm() if project is ARM else TrajectoryArm()
    return arm.reading(), lambda command: arm.step(command, project.period)


def plant_of(plant, seed):
    reading, step = plant.begin(1, np.random.default_rng(seed))
    return reading[0], lambda command: step(command[None])[0]


def run(robot, law, make_guard, steps, freeze_at=np.inf, frozen=slice(None)):
    """The step of the fault, or None; and what was recorded."""
    reading, step = robot
    standstills = [Standstill() for _ in reading]
    guard = make_guard(standstills)
    readings = []
    commands = []
    for k in range(steps):
        if k > freeze_at:
            reading[frozen] = readings[-1][frozen]
        readings.append(reading)
        commands.append(law(reading))
        for standstill, value in zip(standstills, reading, strict=True):
            standstill.add(value)
        try:
            guard.watch(reading, commands[-1])
        except ReadingFault:
            return k, Episode(readings, commands)
        reading = step(commands[-1]).copy()
    return None, Episode(readings, commands)


def experiment(project, robot, number, **freezing):
    excitation = Excitation(project, number)

    def guard(standstills):
        return ExperimentGuard(project, standstills, excitation.amplitude, excitation.moves)

    return run(robot, excitation.step, guard, excitation.length, **freezing)


def holding(project, robot, number, steps, **freezing):
    """An experiment, and then so many steps under its feedback alone."""
    excitation = Excitation(project, number)
    guards = []

    def guard(standstills):
        guards.append(ExperimentGuard(project, standstills, excitation.amplitude, excitation.moves))
        return guards[0]

    def law(reading):
        if excitation.steps == excitation.length:
            excitation.fade_out()
            guards[0].expect_rest()
        return excitation.step(reading)

    return run(robot, law, guard, excitation.length + steps, **freezing)


def control(project, policy, robot, steps, **freezing):
    return run(robot, Law(policy, project).step, lambda own: ModelGuard(project, own, policy), steps, **freezing)


@cache
def arm_policy(project, number=0):
    fault, data = experiment(project, arm_of(project), number)
    assert fault is None
    return design(project.updated({"task.initial": {"mean": 0, "std": 0.005}}), data)


@pytest.mark.parametrize("project", [ARM, TRAJECTORY_ARM], ids=["velocity", "trajectory"])
def test_the_arms_of_the_config_folder_are_certified_from_every_experiment(project):
    assert all(arm_policy(project, number).certificate.certified for number in range(12))


@pytest.mark.parametrize("frozen", [slice(None), slice(1, 2)], ids=["both", "one"])
def test_the_logger_notices_within_about_a_second(frozen):
    delays = []
    for number in range(30):
        freeze_at = 30 + 7 * number
        fault, _ = experiment(ARM, arm_of(ARM), number, freeze_at=freeze_at, frozen=frozen)
        delays.append((fault - freeze_at) * ARM.period)
    print(np.quantile(delays, [0, 0.5, 0.9, 1]))
    assert np.median(delays) <= 1
    assert max(delays) <= 2


def test_the_logger_notices_a_robot_that_has_stopped_behind_a_noisy_sensor():
    for number in range(10):
        arm = TrajectoryArm()
        arm.noise = 3e-4
        steps = iter(range(10_000))

        def step(command, arm=arm, steps=steps):
            arm.is_stopped = next(steps) >= 300
            return arm.step(command, TRAJECTORY_ARM.period)

        fault, _ = experiment(TRAJECTORY_ARM, (arm.reading(), step), number)
        assert 0 < (fault - 300) * TRAJECTORY_ARM.period <= 15


def test_a_command_that_is_not_excited_does_not_blind_the_logger():
    project = ARM.updated({"excitation": {"duration": 30, "amplitude": [0.15, 0]}})
    faults = [experiment(project, arm_of(ARM), number, freeze_at=100)[0] for number in range(10)]
    assert 100 < min(faults) <= max(faults) <= 100 + 2 / ARM.period


@pytest.mark.parametrize("late", [2, 15, 40])
def test_a_logger_that_only_keeps_stabilising_notices_a_steady_push(late):
    project = ARM.updated({"excitation.duration": 20})
    freeze_at = round(20 / ARM.period) + late
    pushed = 0
    for number in range(10):
        fault, data = holding(project, arm_of(ARM), number, 200, freeze_at=freeze_at)
        if np.abs(data.inputs[-1]).max() > 0.5 * Excitation(project, number).amplitude.max():
            pushed += 1
            assert 0 < (fault - freeze_at) * ARM.period <= 2
    assert pushed


def test_the_logger_notices_a_sensor_that_was_dead_from_the_start():
    faults = [experiment(ARM, arm_of(ARM), number, freeze_at=0)[0] for number in range(10)]
    assert max(faults) * ARM.period <= 3


@pytest.mark.parametrize(("project", "freeze_at"), [(ARM, 4), (ARM, 8), (ARM, 12), (TRAJECTORY_ARM, 2)])
def test_the_controller_notices_on_the_way(project, freeze_at):
    fault, _ = control(project, arm_policy(project), arm_of(project), 200, freeze_at=freeze_at)
    assert (fault - freeze_at) * project.period <= 1


def test_the_controller_notices_a_creep_while_holding():
    """The reading freezes a milliradian off, so the law asks for the same small speed for ever."""
    reading, step = arm_of(ARM)
    steps = iter(range(1000))
    offset = (reading, lambda command: step(command) + 1e-3 * (next(steps) >= 99))
    fault, _ = control(ARM, arm_policy(ARM), offset, 400, freeze_at=100)
    assert 0 < (fault - 100) * ARM.period <= 1


def test_a_noisy_sensor_that_stops_is_noticed_whatever_the_command():
    plant = plant_named("noisy position sensor")
    policy = design(plant.project(), plant.record())
    for seed in range(10):
        fault, _ = control(plant.project(), policy, plant_of(plant, seed), 400, freeze_at=200)
        assert 0 < (fault - 200) * plant.period <= 1


def noiseless_rate(state, command):
    """Rates of the size of rounding errors are zero. With them, the last bits may swing for ever on some processors."""
    rate = 2.5 * command - 0.3 * state - 2 * np.sin(state) ** 3
    return np.where(np.abs(rate) < 1e-12, 0.0, rate)


STUCK = joint(damped, density=0.0, friction=lambda speed: 1.2)
HEALTHY = {
    "a coarse encoder at rest": dataclasses.replace(plant_named("coarse encoder"), move=joint(damped, density=0.002)),
    "a joint held by friction": dataclasses.replace(
        plant_named("friction, position only"), move=STUCK, sense=sensor(0, resolution=1e-4), std=[0.05]
    ),
    "friction, with its speed read too": plant_named("no noise, with friction"),
    "a slow heater": dataclasses.replace(plant_named("oven"), sense=sensor(0, resolution=0.5), std=[2.0]),
    "a simulator without noise": dataclasses.replace(
        plant_named("drag"), move=lag(noiseless_rate, 0.0), sense=sensor(0)
    ),
    "an arm without noise": dataclasses.replace(
        plant_named("stiction"), move=joint(lambda q, v, u: damped(q, v, u) - 4 * np.sin(q), 0.0), sense=sensor(0, 0)
    ),
}


@pytest.mark.parametrize("name", HEALTHY)
def test_the_controller_lets_a_healthy_reading_stand_still(name):
    plant = HEALTHY[name]
    policy = design(plant.project(), plant.record())
    stood_still = 0
    for seed in range(8):
        fault, data = control(plant.project(), policy, plant_of(plant, seed), 1000)
        assert fault is None
        windows = np.lib.stride_tricks.sliding_window_view(data.states[:, 0], 15)
        stood_still += bool((np.ptp(windows, axis=1) == 0).any())
    assert stood_still >= 2


@pytest.mark.parametrize(
    ("name", "excitation"),
    [
        ("a coarse encoder at rest", {"amplitude": 0.03, "gain": [[-0.3]]}),
        ("a joint held by friction", {"amplitude": 0.35}),
        ("a joint held by friction", {"amplitude": 0.4, "gain": [[-0.5]], "set_point_range": 0.5, "hold": 30}),
        ("a slow heater", {"amplitude": 30, "center": 30, "duration": 3000}),
        ("a simulator without noise", {"amplitude": 0.5, "hold": 400, "duration": 200}),
    ],
)
def test_so_does_the_logger(name, excitation):
    plant = HEALTHY[name]
    project = plant.project().updated({"excitation": {"duration": 40, **excitation}})
    assert [experiment(project, plant_of(plant, seed), seed)[0] for seed in range(20)] == [None] * 20


@pytest.mark.parametrize("name", ["a coarse encoder at rest", "a joint held by friction", "an arm without noise"])
def test_so_it_does_while_it_only_keeps_stabilising(name):
    plant = HEALTHY[name]
    gain = [[-1.0, -0.2][: len(plant.std)]]
    excitation = {"duration": 20, "amplitude": 0.4, "gain": gain, "set_point": 0.5, "set_point_range": 0.5, "hold": 10}
    project = plant.project().updated({"excitation": excitation})
    assert [holding(project, plant_of(plant, seed), seed, 1000)[0] for seed in range(20)] == [None] * 20


def test_so_it_does_a_heater_that_is_sampled_quickly():
    plant = dataclasses.replace(HEALTHY["a slow heater"], period=0.05, sense=sensor(0, resolution=0.1), horizon=1000)
    project = plant.project().updated({"excitation": {"amplitude": 30, "center": 30, "duration": 100}})
    assert [experiment(project, plant_of(plant, seed), seed)[0] for seed in range(4)] == [None] * 4
