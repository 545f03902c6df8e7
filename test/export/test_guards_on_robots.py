"""The guards and the safe command in closed loop. ``Pair`` runs the controller's beside the exported C."""

import dataclasses
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from compiled import COMMANDED, PAUSED, Library, Pair
from support.drivers import Base, TrajectoryArm

from benchmarks.following import tracking_project
from benchmarks.traits import plant_named
from dust_ros import Episode, design, load_project
from dust_ros.live.experiment import Excitation
from dust_ros.live.guards import UnresponsiveFault
from dust_ros.live.safe import SafeCommand
from dust_ros.live.supervision.response import has_stopped
from dust_ros.policy.set_point_limiter import SetPointLimiter

CONFIG = Path(__file__).resolve().parents[2] / "config"
BASE = load_project(CONFIG / "follow-cmd-vel.yaml").updated({"control.resume_within": 1.0})
ARM = load_project(CONFIG / "trajectory-arm.yaml").updated({"task.initial": {"mean": 0, "std": 0.003}})
TRACKING_ARM = ARM.updated(
    {"tracking.set_points": [{"state": name, "range": [-0.2, 0.2], "max_rate": 0.4} for name in ARM.state_names]}
)
SAG = np.array([0.089, -0.04])


def make_base(seed=0, noise=(0.002, 0.008)):
    base = Base()
    base.noise = np.array(noise)
    base._rng = np.random.default_rng(seed)
    return base


def make_arm(seed=0, noise=1e-4):
    arm = TrajectoryArm(sag=SAG)
    arm.noise = noise
    arm._rng = np.random.default_rng(seed)
    return arm


def recording(project, robot):
    excitation = Excitation(project.updated({"excitation.amplitude": 0.4}) if project.positions else project)
    states = [robot.reading()]
    commands = []
    while (command := excitation.step(states[-1])) is not None:
        commands.append(command)
        states.append(robot.step(command, project.period))
    return Episode(states, commands)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    @cache
    def library(project):
        policy = design(project, recording(project, make_arm() if project.positions else make_base()))
        assert policy.certificate.certified
        return Library(tmp_path_factory.mktemp("c"), project, policy)

    return library


class Loop:
    """A robot under a policy. After a fault it goes on under the safe command."""

    def __init__(self, library, robot):
        self.pair = Pair(library)
        self.robot = robot
        self.period = library.project.period
        self.reading = robot.reading()
        self.status = COMMANDED
        self.commands = []
        self.poses = []

    def run(self, seconds, set_point=None, *, is_read=True):
        for _ in range(round(seconds / self.period)):
            self.status, command = self.pair.step(self.reading if is_read else np.full(2, np.nan), set_point)
            self.reading = self.robot.step(command, self.period)
            self.commands.append(command)
            self.poses.append(self.robot.pose.copy())
        return self

    def motion_after(self, command):
        """How far from where it is now the robot comes to rest under a command."""
        before = self.robot.pose.copy()
        for _ in range(40):
            self.robot.step(command, self.period)
        return np.abs(self.robot.pose - before).max()


@pytest.mark.parametrize("noise", [(0, 0), (0.002, 0.008)], ids=["exact", "noisy"])
@pytest.mark.parametrize("speed", [0.15, 0.06])
@pytest.mark.parametrize("seconds", [0.4, 1.0, 2.5])
def test_no_wound_up_command_waits_for_the_motors(compiled, seconds, speed, noise):
    for seed in range(3):
        loop = Loop(compiled(BASE), make_base(seed, noise)).run(4, [speed, 0])
        loop.robot.is_stopped = True
        loop.run(seconds, [speed, 0]).run(3, [0, 0])
        assert isinstance(loop.pair.python.fault, UnresponsiveFault)
        assert loop.commands[-1].tolist() == [0, 0]


@pytest.mark.parametrize("speed", [0.15, 0.06])
@pytest.mark.parametrize("steps", [5, 7, 9])
def test_nor_does_a_pause_hide_one(compiled, steps, speed):
    loop = Loop(compiled(BASE), make_base()).run(8, [speed, 0])
    loop.robot.is_stopped = True
    loop.run(steps * BASE.period, [speed, 0]).run(0.4, is_read=False).run(5, [0, 0])
    assert isinstance(loop.pair.python.fault, UnresponsiveFault)


def test_set_points_that_jitter_are_no_buzz(compiled):
    loop = Loop(compiled(BASE), make_base())
    for step in range(300):
        loop.run(BASE.period, [0.1, 0.5 * (step % 2)])
    assert loop.status == COMMANDED


def test_no_command_waits_that_a_sensors_offset_winds_up_while_the_error_is_lost_in_the_noise(compiled):
    library = compiled(BASE)
    loop = Loop(library, make_base()).run(2, [0, 0])
    loop.robot.is_stopped = True
    loop.robot.noisy_pose = lambda noisy=loop.robot.noisy_pose: noisy() - [0.001, 0]
    loop.run(60, [0, 0])
    assert loop.pair.c.fault == "NOT_RESPONDING"
    assert np.abs(loop.commands)[:, 0].max() < 2 * library.policy.certificate.tracking.load[0]


@pytest.mark.parametrize("speed", [0.0, 0.1])
@pytest.mark.parametrize("rise", [0.1, 1.0, 20.0])
def test_a_base_that_is_pushed_causes_no_fault(compiled, rise, speed):
    library = compiled(BASE)
    for seed, sign in enumerate([1, -1]):
        loop = Loop(library, make_base(seed)).run(2, [speed, 0])
        for share in np.linspace(0, 1, round(rise / BASE.period) + 1):
            loop.robot.load = sign * share * library.policy.certificate.tracking.load * [1, 0]
            loop.run(BASE.period, [speed, 0])
        loop.run(10, [speed, 0]).run(10, [0, 0])
        assert loop.status == COMMANDED


def test_nor_does_one_that_rests_or_has_a_slow_sensor(compiled):
    assert Loop(compiled(BASE), make_base()).run(300, [0, 0]).status == COMMANDED

    loop = Loop(compiled(BASE), make_base())
    set_points = np.random.default_rng(0).uniform(-1, 1, (30, 2)) * [0.15, 0.6]
    for step in range(600):
        last = loop.reading
        loop.run(BASE.period, set_points[step // 20])
        loop.reading = last if step % 2 else loop.reading
    assert loop.status == COMMANDED


def test_a_turn_beyond_the_range_keeps_its_radius_all_the_way(compiled):
    loop = Loop(compiled(BASE), make_base(noise=(0, 0))).run(1, [0, 0]).run(4, [0.5, 0.5])
    speeds, yaw_rates = np.transpose(loop.poses)
    assert loop.pair.law.set_point == pytest.approx([0.15, 0.15])
    assert speeds[-10:].mean() / yaw_rates[-10:].mean() == pytest.approx(1, abs=0.03)
    assert speeds[:16].sum() / yaw_rates[:16].sum() == pytest.approx(1, abs=0.15), "while it gathers speed"


@pytest.mark.parametrize("load", [0.0, -0.04])
def test_a_base_resumes_from_rest_at_the_rate_of_its_set_points(compiled, load):
    loop = Loop(compiled(BASE), make_base())
    loop.robot.load = np.array([load, 0])
    loop.run(8, [0.12, 0.3]).run(0.8, is_read=False)
    assert (loop.status, loop.commands[-1].tolist()) == (PAUSED, [0, 0])
    first = len(loop.commands)
    loop.run(4, [0.12, 0.3])
    speeds = np.array(loop.poses)[first - 1 :, 0]
    assert loop.status == COMMANDED
    assert abs(loop.commands[first][0]) < 0.03
    assert np.diff(speeds).max() < 1.5 * 0.4 * BASE.period
    assert speeds.max() < 0.12 + 0.02
    assert speeds[-10:].mean() == pytest.approx(0.12, abs=0.005)


@pytest.mark.parametrize("noise", [0.0, 1e-4], ids=["exact", "noisy"])
@pytest.mark.parametrize("project", [ARM, TRACKING_ARM], ids=["in its plan", "tracking"])
def test_an_arm_that_is_held_in_mid_move_stays_there_when_it_is_released(compiled, project, noise):
    loop = Loop(compiled(project), make_arm(noise=noise))
    set_point = [-0.2, 0.2] if project.tracking else None
    if project.tracking:
        loop.run(3, [0.2, -0.15])
    start = loop.robot.pose[0]
    while abs(loop.robot.pose[0] - start) < 0.04:
        loop.run(project.period, set_point)
    loop.robot.is_stopped = True
    loop.run(3, set_point)
    assert isinstance(loop.pair.python.fault, UnresponsiveFault)
    assert np.abs(np.array(loop.commands) - SAG - loop.robot.pose)[-60:].max() > 0.1, "the command ran ahead"
    loop.robot.is_stopped = False
    assert loop.motion_after(loop.commands[-1]) < 0.015


@pytest.mark.parametrize("give", [0.05, 0.1, 0.2, 0.3])
def test_an_obstacle_that_yields_is_no_load(compiled, give):
    loop = Loop(compiled(TRACKING_ARM), make_arm()).run(3, [0.2, -0.15])
    obey = loop.robot.obey
    touch = 0.1 + SAG[0]
    loop.robot.obey = lambda u, period: obey(np.array([max(u[0], touch + give * (u[0] - touch)), u[1]]), period)
    while loop.status == COMMANDED:
        assert len(loop.commands) < 400, "the arm goes on pushing"
        stopped_at = loop.reading[0]
        loop.run(ARM.period, [-0.2, -0.15])
    dent = 0.1 - stopped_at
    assert abs(loop.commands[-1][0] - SAG[0] - stopped_at) < dent / 2 + 0.01


@pytest.mark.parametrize("seconds", [0, 0.05, 0.2, 0.5, 2, 5])
@pytest.mark.parametrize("project", [ARM, TRACKING_ARM], ids=["holding", "tracking"])
def test_a_servo_that_sags_does_not_drop_at_a_stop(compiled, project, seconds):
    loop = Loop(compiled(project), make_arm()).run(seconds)
    assert loop.motion_after(loop.pair.stop(loop.reading)) < (0.002 if seconds > 2 else 0.015)


@pytest.mark.parametrize("project", [ARM, TRACKING_ARM], ids=["holding", "tracking"])
def test_nor_does_it_under_a_payload_that_the_model_never_saw(compiled, project):
    loop = Loop(compiled(project), make_arm()).run(3)
    loop.robot.load = np.array([-0.025, 0])
    assert loop.run(3).status == COMMANDED
    assert loop.motion_after(loop.pair.stop(loop.reading)) < 0.002


def test_a_move_begins_from_the_command_that_holds_the_sagging_servo_and_keeps_its_stated_bounds(compiled):
    policy = compiled(ARM).policy
    assert policy.mean[0, -2:] == pytest.approx(SAG, abs=0.003)
    poses = np.array(Loop(compiled(ARM), make_arm()).run(2).poses)
    assert (np.abs(poses - policy.mean[1:, :2]) <= policy.certificate.drift[1:] + 3e-4).all()


def test_an_arm_within_its_tolerance_is_not_stopped_however_many_deviations_that_is(compiled):
    without_integral = ARM.updated({"model.state_lags": 2, "model.input_lags": 2})
    loop = Loop(compiled(without_integral), make_arm()).run(3)
    while loop.pair.c.distance < 2 * ARM.control.max_deviation:
        loop.robot.load = loop.robot.load - [2e-4, 0]
        loop.run(ARM.period)
        assert abs(loop.robot.pose[0] - 0.2) < 0.03, "the arm has left its target, so this tests nothing"
    assert loop.run(5).status == COMMANDED
    loop.robot.load = np.array([-0.5, 0])
    assert loop.run(2).pair.c.fault == "STRAYED"
    assert not isinstance(loop.pair.python.fault, UnresponsiveFault)


def on_plant(library, plant, seed, steps):
    """Run until a fault or for so many steps. Gives the pair, and the first state's readings."""
    pair = Pair(library)
    reading, step = plant.begin(1, np.random.default_rng(seed))
    readings = []
    for _ in range(steps):
        status, command = pair.step(reading[0])
        if status != COMMANDED:
            break
        reading = step(command[None])
        readings.append(reading[0, 0])
    return pair, np.array(readings)


@pytest.mark.parametrize(("name", "fault"), [("knocks", "STRAYED"), ("drag", "SWINGS")])
def test_a_loop_that_swings_with_two_more_steps_of_delay_is_stopped_and_a_healthy_one_is_not(tmp_path, name, fault):
    plant = plant_named(name)
    project = tracking_project(plant)
    library = Library(tmp_path, project, design(project, plant.record()))
    for seed in range(5):
        assert on_plant(library, plant, seed, 600)[0].c.fault == "NO_FAULT"
        pair, readings = on_plant(library, dataclasses.replace(plant, delay=2), seed, 600)
        assert pair.c.fault in ("SWINGS", "STRAYED") or readings[-200:].std() < 3 * plant.std[0]
        assert not isinstance(pair.python.fault, UnresponsiveFault)
    assert pair.c.fault == fault


def test_a_command_that_buzzes_is_a_fault_though_the_reading_stays_on_target(tmp_path):
    plant = plant_named("dead time")
    project = plant.project()
    policy = design(project, plant.record())
    gain = np.zeros_like(policy.hold.gain)
    gain[0, 0] = -0.3
    first_past_command = policy.lags.column(0, 1, 1, 1) - 1
    for pole, fault in [(-0.5, "NO_FAULT"), (-1.02, "BUZZES")]:
        gain[0, first_past_command] = pole
        changed = dataclasses.replace(policy, hold=dataclasses.replace(policy.hold, gain=gain))
        (tmp_path / fault).mkdir()
        pair, readings = on_plant(Library(tmp_path / fault, project, changed), plant, 0, 500)
        assert pair.c.fault == fault
        assert np.abs(readings[policy.horizon :] - plant.target).max() < 3 * plant.std[0]


def test_a_robot_has_stopped_only_if_it_kept_up_and_then_slowed():
    steps = np.arange(20.0)
    rng = np.random.default_rng(0)
    weak = [has_stopped(0.4 * 9 * steps + rng.normal(size=20), 9 * steps, band=4.0) for _ in range(200)]
    assert np.mean(weak) < 0.03, "each step of this robot is smaller than its band"
    assert not has_stopped(9 * np.minimum(steps, 4).cumsum(), 9 * steps.cumsum(), band=4.0), "a lower top speed"
    assert has_stopped(20 * (0.6 ** np.maximum(steps - 16, 0)).cumsum(), 20 * steps, band=4.0)


def test_a_jump_of_a_reading_is_not_remembered_as_sag():
    safe = SafeCommand(ARM)
    safe.assume(SAG)
    for reading in [0.0] * 20 + [0.5] * 5:
        safe.observe(np.full(2, reading))
        safe.note(SAG)
    assert safe.value(np.full(2, 0.5)) == pytest.approx(SAG)
    safe.forget()
    assert safe.value(np.zeros(2)) == pytest.approx(SAG)


def test_scaling_a_twist_leaves_a_set_point_at_a_target_outside_its_range(compiled):
    set_points = compiled(BASE).policy.tracking.set_points
    forwards = dataclasses.replace(set_points, range=np.array([[0.1, -1], [0.5, 1]]), target=np.zeros(2))
    assert SetPointLimiter(forwards, BASE).within_range(np.array([0, 1.9]), np.zeros(2)) == pytest.approx([0, 1])


def test_a_holding_law_with_integral_action_does_not_wind_up_against_a_stopped_arm(compiled):
    library = compiled(ARM.updated({"task.target.std": 0.004, "task.target.tolerance": 0.004}))
    assert library.policy.hold.integral
    assert Loop(library, make_arm()).run(60).status == COMMANDED

    loop = Loop(library, make_arm()).run(3)
    loop.robot.is_stopped = True
    loop.robot.pose = loop.robot.pose + 0.002
    loop.run(60)
    assert loop.pair.c.fault == "NOT_RESPONDING"
    assert np.abs(loop.commands[-1] - SAG - loop.robot.pose).max() < 3 * 0.004, "the sag may grow by two bands"


def test_but_it_fights_a_growing_load_for_as_long_as_any_joint_moves(compiled):
    loop = Loop(compiled(ARM.updated({"task.target.std": 0.004, "task.target.tolerance": 0.004})), make_arm()).run(3)
    for step in range(400):
        loop.robot.load = np.array([-1e-4 * step, 0.004 * (-1) ** (step // 15)])
        loop.run(ARM.period)
    assert loop.status == COMMANDED
