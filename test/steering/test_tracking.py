"""Tracking laws on the true robots: their stated bounds, loads, friction, windup, the guard, and refusals."""

import dataclasses
import json
from functools import cache

import numpy as np
import pytest
from support.plants import project as known_project

from benchmarks.following import Runs, tracking_project, true_tracking
from benchmarks.plants import Plant, joint, noise, open_loop, sensor
from benchmarks.traits import damped, plant_named
from dust_ros import InfeasibleError, InputError, Lags, Law, design, estimate
from dust_ros.live.frozen.by_model import ModelGuard
from dust_ros.live.frozen.standstill import Standstill
from dust_ros.live.guards import FrozenFault
from dust_ros.policy import policy_from_json, policy_to_json
from dust_ros.policy.schedule import Schedule, grid_points
from dust_ros.policy.track_record import RunJudge, TrackRecord
from dust_ros.project import parse_project
from dust_ros.steering.tracking.state_reduction import StateReduction

SPEED = dataclasses.replace(plant_named("knocks"), move=lambda x, u, h, rng: x + h * 4 * (u - x), sense=sensor(0.003))
JOINT = dataclasses.replace(plant_named("stiction"), move=joint(damped))
PLANTS = {"speed": SPEED, "joint": JOINT}


@cache
def fitted(name):
    plant = PLANTS.get(name) or plant_named(name)
    return plant, estimate(plant.project(), plant.record())


@cache
def designed(name, with_rate=True):
    plant, data = fitted(name)
    project = tracking_project(plant, with_rate=with_rate)
    policy = policy_from_json(policy_to_json(design(project, data)))
    assert policy.certificate.certified
    return plant, project, policy


def with_zeroed(policy, name):
    """The policy with one schedule of its tracking feedback set to zero."""
    schedule = getattr(policy.tracking.feedback, name)
    zeros = dataclasses.replace(schedule, values=np.zeros_like(schedule.values))
    feedback = dataclasses.replace(policy.tracking.feedback, **{name: zeros})
    return dataclasses.replace(policy, tracking=dataclasses.replace(policy.tracking, feedback=feedback))


def arrived(plant, project, policy, runs=50):
    """A law and its runs on the true robot, a little after tracking has taken over."""
    law = Law(policy, project)
    robot = Runs(plant, law.step, runs)
    robot.follow(None, policy.horizon + 20)
    return law, robot


@pytest.mark.parametrize(
    ("name", "with_rate"),
    [
        ("speed", True),
        ("joint", False),
        ("stiction", True),
        ("dead band", False),
        ("dead time", True),
        ("upright pendulum", False),
        ("two links under gravity", True),
    ],
)
def test_the_true_robot_keeps_every_stated_bound_and_never_trips_the_guard(name, with_rate):
    plant, project, policy = designed(name, with_rate)
    truth = true_tracking(plant, project, policy, runs=200, moves=2)
    assert max(truth.settled, truth.recovered) <= 1
    assert 0.4 < truth.lag <= 1
    assert 0.4 < truth.deviation <= 1
    assert truth.false_alarms == 0
    assert policy.certificate.tracking.settling_time <= 1.5 * policy.horizon * policy.period


@pytest.mark.parametrize(("load", "gain"), [(0.3, 1), (0, 0.6), (-0.2, 1.5)])
@pytest.mark.parametrize("name", ["speed", "two links under gravity"])
def test_a_load_or_a_changed_gain_leaves_no_offset(name, load, gain):
    plant, project, policy = designed(name)
    _, robot = arrived(plant, project, policy)
    wanted = 0.8 * policy.tracking.set_points.target
    readings, _ = robot.follow(wanted, 400, load, gain)
    assert np.abs(readings[250:].mean(axis=(0, 1)) - wanted).max() < 3e-4


WITHOUT_INTEGRAL = {"model.state_lags": 2, "model.input_lags": 2}
"""Fixed lags leave the plan and the holding law no room for integral action."""


def test_a_state_keeps_its_rate_while_its_set_point_jumps():
    plant, data = fitted("joint")
    speeds = []
    for changes in ({}, {"states.0.max_rate": 0.7}):
        project = tracking_project(plant, with_rate=False).updated(changes)
        policy = design(project, data)
        assert policy.certificate.certified
        _, robot = arrived(plant, project, policy)
        ends = policy.tracking.set_points.range
        readings = np.concatenate([robot.follow(end, 100).readings[..., 0] for end in (*ends, ends[0])])
        speeds.append(np.quantile(np.abs(np.diff(readings, axis=0)), 0.99, axis=1).max() / plant.period)
    assert speeds[1] <= 0.7 < speeds[0] / 1.5


def test_with_no_set_points_the_target_is_held_without_offset():
    plant, data = fitted("joint")
    offsets = []
    for project in (plant.project().updated(WITHOUT_INTEGRAL), plant.project().updated({"tracking": {}})):
        _, robot = arrived(plant, project, design(project, data))
        readings, _ = robot.follow(None, 300, load=0.3)
        offsets.append(abs(readings[200:, :, 0].mean() - plant.target[0]))
    assert offsets[0] > 0.03
    assert offsets[1] < 5e-4


@pytest.mark.parametrize("load", [0.0, 0.3])
def test_the_takeover_from_the_plan_has_no_bump(load):
    plant, project, policy = designed("joint", False)
    _, commands = Runs(plant, Law(policy, project).step, 400).follow(None, policy.horizon + 10, load)
    changes = np.abs(np.diff(commands.mean(axis=1)[:, 0]))
    assert changes[policy.horizon - 1] <= max(changes[policy.horizon - 4 : policy.horizon - 1].max(), 0.02)


def test_a_joint_that_sticks_hard_does_not_hunt():
    def friction(speed):
        return 0.5 + 0.8 * np.exp(-((speed / 0.05) ** 2))

    plant = dataclasses.replace(plant_named("stiction"), move=joint(damped, 0.01, friction))
    project = tracking_project(plant, with_rate=False)
    policy = design(project, plant.record())
    without = with_zeroed(policy, "dead_zones")

    def wandering(tried):
        _, robot = arrived(plant, project, tried, 20)
        readings, _ = robot.follow([0.2], 900, load=0.2, gain=0.7)
        assert np.abs(readings[500:, :, 0] - 0.2).max() < project.task.target.tolerances[0]
        return np.ptp(readings[500:, :, 0], axis=0).mean()

    assert wandering(policy) < 0.01 < wandering(without)  # the sensor's noise alone spans 0.006


def test_the_integral_does_not_wind_up_under_a_load_that_the_limits_cannot_carry():
    plant, project, policy = designed("speed")
    _, robot = arrived(plant, project, policy)
    _, commands = robot.follow(None, 500, load=-1.2)
    assert (commands[-1] == plant.limit).all()
    readings, _ = robot.follow(None, 60)
    assert np.abs(readings[25:].mean(axis=1) - plant.target).max() < project.task.target.tolerances[0]


def test_set_points_are_clipped_kept_and_act_from_the_horizon_on():
    plant, project, policy = designed("speed")
    (low,), (high,) = policy.tracking.set_points.range

    def commands(set_points):
        law = Law(policy, project)
        robot = Runs(plant, law.step, 1)
        return np.concatenate([robot.follow(set_point, steps).commands for set_point, steps in set_points])

    N = policy.horizon
    told = commands([([-50.0], 1), (None, N + 20), ([np.nan], 10), ([np.inf], 10), ([50.0], 30)])
    np.testing.assert_array_equal(told, commands([(None, N), ([low], 41), ([high], 30)]))
    np.testing.assert_array_equal(told[:N], commands([(None, N)]))

    law, robot = arrived(plant, project, policy)
    means = robot.follow([low], 25).readings.mean(axis=1)[:, 0]
    assert np.mean(np.diff(means[10:])) == pytest.approx(-project.set_points[0].max_rate * project.period, rel=0.05)
    with pytest.raises(InputError, match=r"takes 1 set point\(s\), for x0, but was given 2"):
        law.step([0.0], [0.1, 0.2])
    with pytest.raises(InputError, match="takes no set points"):
        Law(dataclasses.replace(policy, tracking=None)).step([0.0], [0.1])


def test_each_run_of_a_batch_may_have_its_own_set_point():
    plant, project, policy = designed("dead band", False)
    wanted = np.linspace(-0.1, 0.6, 8)[:, None]
    _, robot = arrived(plant, project, policy, 8)
    readings, _ = robot.follow(wanted, 150)
    assert np.abs(readings[50:].mean(axis=0) - wanted).max() < 0.015


@pytest.mark.parametrize(("load", "gain", "steps"), [(0, -1, 15), (-1.15, 1, 150), (0, 0, 20)])
def test_the_guard_catches_a_reversed_an_overloaded_and_a_dead_drive(load, gain, steps):
    plant, project, policy = designed("speed")
    law, robot = arrived(plant, project, policy, 5)
    readings, _ = robot.follow(None, steps, load, gain)
    assert (law.distance(readings[-1]) > project.control.max_deviation).all()


def test_the_guard_allows_for_a_joystick_and_for_the_stated_load_during_the_plan():
    plant, project, policy = designed("stiction")
    law = Law(policy, project)
    worst = []

    def watched(reading, set_point):
        worst.append(law.distance(reading).max())
        return law.step(reading, set_point)

    robot = Runs(plant, watched, 20)
    load = policy.certificate.tracking.load
    robot.follow(None, policy.horizon, load)
    rng = np.random.default_rng(0)
    for _ in range(80):
        robot.follow(rng.uniform(-0.5, 1, 1), rng.integers(1, 25), load)
    assert max(worst) < project.control.max_deviation


def test_a_reading_that_has_only_ever_jumped_is_frozen_once_the_integral_has_wound_up():
    _, project, policy = designed("speed")
    law = Law(policy, project)
    standstills = [Standstill()]
    guard = ModelGuard(project, standstills, policy)

    def follow(readings):
        for reading in readings:
            standstills[0].add(reading)
            guard.watch(np.array([reading]), law.step([reading]))

    follow([0.3, 0.9] * 30)  # as if a count were 0.6, so that the model could never move it by six
    with pytest.raises(FrozenFault):
        follow([0.3] * 100)


def test_a_state_without_integral_action_may_stay_displaced_by_a_load():
    def move(x, u, h, rng):
        return x + h * 4 * (u - x) + 0.01 * np.sqrt(h) * rng.standard_normal(x.shape)

    def experiment(rng):
        values = rng.uniform(-1, 1, (400, 2))
        return lambda k, reading, speed: values[k // 8]

    plant = Plant(
        "two speeds", move, sensor(0.002, 0.002), experiment, 0.05, [1.5, 1.5], [0, 0], [0.3, 0], [0.03, 0.03]
    )
    free = {"task.target": {"mean": [0.3, None], "std": [0.03, None]}, "tracking": {}}
    project = plant.project().updated(free)
    policy = design(project, plant.record())
    law, robot = arrived(plant, project, policy, 5)
    readings, _ = robot.follow(None, 400, [0, 1] * policy.certificate.tracking.load)
    assert readings[-1, :, 1].min() > 0.2
    assert law.distance(readings[-1]).max() < 1


def test_a_covered_load_from_the_start_fails_runs_but_does_not_contradict_the_certificate():
    plant, data = fitted("joint")
    project = tracking_project(plant).updated(WITHOUT_INTEGRAL)
    policy = design(project, data)
    load = policy.certificate.tracking.load
    finals = Runs(plant, Law(policy, project).step, 30).follow(None, policy.horizon + 1, load).readings[-1]
    record = TrackRecord(policy, map(RunJudge(policy, project).arrived, finals))
    assert (record.successes, record.contradiction) == (0, None)


def test_the_next_plan_takes_over_the_load():
    plant, project, policy = designed("speed")
    law, robot = arrived(plant, project, policy)
    assert not law.load.any()
    robot.follow(None, 200, -0.3)
    assert law.load.mean() == pytest.approx(0.3, abs=0.01)

    def final_error(known_load):
        runs = Runs(plant, Law(policy, project, load=known_load).step, 50)
        readings, _ = runs.follow(None, policy.horizon + 1, load=-0.3)
        return abs(readings[-1].mean() - plant.target[0])

    assert final_error(known_load=0.3) < 0.005 < final_error(known_load=0.0)


def test_the_feed_forward_follows_gravity_and_the_gains_follow_a_varying_gain():
    plant, project, policy = designed("upright pendulum", False)
    for angle in (0.0, 0.2, 0.4):
        law = Law(with_zeroed(policy, "gains"), project)
        command = [law.step([angle], [angle]) for _ in range(250)][-1]
        assert command[0] == pytest.approx(-1.5 * np.sin(angle), abs=0.03)

    def move(x, u, h, rng):
        return x + h * (4 * (1.1 + 0.9 * np.sin(2 * x)) * u - 3 * x) + noise(x, 0.02, h, rng)[:, None]

    plant = Plant(
        "varying gain", move, sensor(0.004), open_loop(-1, 1, 10), 0.05, [1.5], [0], [0.5], [0.03], samples=5000
    )
    project = tracking_project(plant).updated({"tracking.set_points.0.range": [-0.2, 1]})
    policy = design(project, plant.record())
    gains = policy.tracking.feedback.gains
    assert abs(gains.at(np.array([-0.2]))[-1]) > abs(gains.at(np.array([0.8]))[-1])  # the robot is weaker at -0.2
    assert true_tracking(plant, project, policy, runs=100, moves=1).settled <= 1


def test_a_speed_is_tracked_while_its_position_runs_on():
    plant, data = fitted("joint")
    project = plant.project().updated({"tracking.set_points": [{"state": "x1", "range": [-0.8, 0.8]}]})
    policy = policy_from_json(policy_to_json(design(project, data)))
    assert policy.certificate.certified
    assert any("x0 cannot stand still" in warning for warning in policy.certificate.warnings)
    law, robot = arrived(plant, project, policy)
    readings, _ = robot.follow([0.5], 400, 0.2)
    assert readings[-1, :, 0].min() > 9
    assert readings[100:, :, 1].mean() == pytest.approx(0.5, abs=2e-3)
    assert law.distance(readings[-1]).max() < 1


def test_the_states_that_stay_in_tracking_keep_the_correlations_of_their_target():
    covariance = [[1.0, 0.1, 0.1], [0.1, 1.0, 0.9], [0.1, 0.9, 1.0]]
    project = known_project(3, 1, {"target": {"mean": 0, "covariance": covariance}}, tracking={})
    reduced = StateReduction(project, np.array([0]), Lags(0, 0)).project(project.task.initial)
    assert reduced.task.target.bound.tolist() == [[1.0, 0.9], [0.9, 1.0]]


def test_limits_of_the_states_hold_on_the_true_robot_in_a_step_across_the_range():
    plant, data = fitted("joint")
    project = tracking_project(plant, with_rate=False).updated(
        {"states.0.limits": [-0.25, 0.8], "states.1.limits": [-1, 1]}
    )
    policy = design(project, data)
    assert "each limit of the states (x0, x1)" in policy.summary()
    _, robot = arrived(plant, project, policy, 300)
    readings = np.concatenate([robot.follow(end, 90).readings for end in policy.tracking.set_points.range])
    low, high = project.state_limits
    assert ((readings < low) | (readings > high)).mean(axis=1).max() <= project.design.limit_risk
    assert np.abs(readings[..., 1]).max() > 0.5


def test_a_range_beyond_the_data_is_refused():
    plant, data = fitted("speed")
    policy = design(tracking_project(plant).updated({"tracking.set_points.0.range": [-0.5, 1.3]}), data)
    assert not policy.certificate.certified
    assert policy.certificate.tracking is None
    assert "set point for x0 lies outside the region that the data covered" in policy.certificate.reasons[0]


def test_a_range_that_the_robot_cannot_hold_is_refused_with_remedies_that_work():
    plant, data = fitted("saturating amplifier")
    project = tracking_project(plant).updated({"tracking.set_points.0.range": [-0.5, 0.9]})
    with pytest.raises(InfeasibleError, match="Tracking cannot be certified") as refusal:
        design(project, data)
    halved = project.updated(refusal.value.remedies[-1].changes)
    assert true_tracking(plant, halved, design(halved, data), runs=100, moves=1).settled <= 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tracking.set_points.0.state": "x9"}, "name of a state"),
        ({"tracking.set_points.0.range": [1, 0]}, "lower end first"),
        ({"tracking.set_points.0.range": [0, None]}, "finite number"),
        ({"tracking.set_points.0.max_rate": 0}, "above 0"),
        ({"tracking.set_points": [{"state": f"x{i}", "range": [0, 1]} for i in (0, 1)]}, "1 input"),
        ({"tracking.set_points": [{"state": "x0", "range": [0, 1]}] * 2}, "two entries"),
        ({"task.target.mean": [None, 0]}, "needs a mean for x0"),
        ({"states.0.limits": [0, 1]}, "strictly within the limits"),
        ({"design.method": "nominal"}, "design.method certified"),
    ],
)
def test_a_wrong_tracking_section_names_its_fault(changes, message):
    with pytest.raises(InputError, match=message):
        tracking_project(JOINT).updated(changes)


def test_a_bare_key_asks_for_tracking_and_null_does_not():
    text = "period: 1\nstates: [x]\ninputs: [u]\ntask: {horizon: 5, initial: measured, target: {mean: 0, std: 1}}\n"
    assert parse_project(text + "tracking:\n").tracking.set_points == ()
    assert parse_project(text + "tracking: null\n").tracking is None


def test_only_a_policy_with_tracking_has_the_new_format_and_damage_to_it_is_named():
    plant, data = fitted("speed")
    plain = json.loads(policy_to_json(design(plant.project(), data)))
    assert plain["format_version"] == 1
    assert "tracking" not in {*plain, *plain["certificate"]}
    text = policy_to_json(designed("speed")[2])
    assert json.loads(text)["format_version"] == 2
    assert policy_to_json(policy_from_json(text)) == text
    for part, key, value in [("set_points", "states", [3]), ("reference", "gain", None), ("allowances", "fading", 1)]:
        document = json.loads(text)
        document["tracking"][part][key] = value
        with pytest.raises(InputError, match=f"tracking.{part}.{key}"):
            policy_from_json(json.dumps(document))


def test_a_schedule_reproduces_any_function_that_is_linear_in_each_axis():
    span = np.array([[-1.0, 5.0, 0.0], [2.0, 6.0, 4.0]])

    def function(p):
        return np.stack([1 + p[..., 0] * p[..., 2], 2 * p[..., 0] - p[..., 2]], axis=-1)

    schedule = Schedule(span, (4, 1, 3), function(grid_points(span, (4, 1, 3))))
    points = np.random.default_rng(0).uniform(span[0] - 1, span[1] + 1, (50, 3))
    np.testing.assert_allclose(schedule.at(points), function(np.clip(points, *span)), atol=1e-12)
