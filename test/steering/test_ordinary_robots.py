"""A quick, seeded part of the benchmarks: each policy runs on the true robot."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support.plants import project

from benchmarks import level
from benchmarks.plants import lag, open_loop, true_outcome
from benchmarks.robots import outcome
from benchmarks.traits import PLANTS, plant_named
from dust_ros import Episode, InfeasibleError, Law, LinearSystem, design, estimate, simulate
from dust_ros.policy import policy_from_json, policy_to_json

SATURATES_JUST_OUTSIDE = dataclasses.replace(
    plant_named("saturating amplifier"),
    move=lag(lambda x, u: 3 * (np.clip(u, -0.55, 0.55) - x)),
    experiment=open_loop(-0.5, 0.5, 20),
)


@pytest.mark.parametrize("plant", PLANTS, ids=lambda plant: plant.name)
def test_an_ordinary_robot_is_certified_and_the_certificate_is_true(plant):
    result = outcome(plant, seed=0)
    assert result
    assert result.task <= 1
    assert result.on_the_way <= 1
    assert result.clipped <= 0.01


@pytest.mark.parametrize("name", ["dead band", "noise that grows with speed", "stiction", "speed-limited servo"])
def test_no_target_below_what_the_true_robot_allows_is_certified(name):
    plant = plant_named(name)
    results = [outcome(plant, seed=1, tighten=tighten) for tighten in (0.6, 0.4, 0.25, 0.1)]
    assert results[0]
    assert not results[-1]
    assert all(result.task <= 1 for result in results if result)


@pytest.mark.parametrize("closed_loop", [False, True], ids=["open", "closed"])
@pytest.mark.parametrize("samples", [40, 100, 300, 2000])
def test_false_certificates_stay_within_the_risk(samples, closed_loop):
    certified, _, false, overstated = level.tally([level.trial(seed, samples, closed_loop) for seed in range(24)])
    assert 8 <= certified < 24
    assert max(false, overstated) <= level.RISK * certified


def test_with_ample_data_little_more_than_the_least_spread_is_certified():
    certified, _, false, _ = level.tally([level.trial(seed, 5000, seed % 2 == 1, room=1.3) for seed in range(12)])
    assert (certified, false) == (12, 0)


def test_that_holds_behind_a_noisy_sensor_too():
    """No law leaves less than the innovation of the true plant's Kalman filter."""
    plant = dataclasses.replace(plant_named("dead time"), delay=0, samples=10000)
    decay = (1 - 3 * 0.01) ** 5
    pushes = 0.02**2 * 0.01 * sum((1 - 3 * 0.01) ** (2 * k) for k in range(5))
    least = np.sqrt(solve_discrete_are([[decay]], [[1]], [[pushes]], [[0.004**2]])[0, 0] + 0.004**2)
    settings = plant.project().updated({"task.target.std": 1.3 * least})
    policy = design(settings, plant.record())
    assert policy.certificate.certified
    assert true_outcome(plant, settings, policy).task <= 1


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"task.target.mean": 1.0}, "The target lies outside the region that the data covered: it has x0 at 1,"),
        (
            {"task.target.mean": 0.3, "task.waypoints": [{"step": 20, "mean": -0.8, "std": 0.05}]},
            "The waypoint at step 20",
        ),
    ],
)
def test_a_goal_beyond_the_data_is_refused_unless_the_user_vouches_for_it(changes, named):
    settings = SATURATES_JUST_OUTSIDE.project().updated({"inputs.0.limits": [-3, 3], **changes})
    fitted = estimate(settings, SATURATES_JUST_OUTSIDE.record())
    certificate = design(settings.updated({"control.allow_uncertified": True}), fitted).certificate
    assert not certificate.certified
    assert named in certificate.reasons[0]
    assert "Record an experiment that takes x0 to" in certificate.reasons[0]
    assert design(settings.updated({"design.extrapolation": 4}), fitted).certificate.certified


def test_so_is_a_goal_whose_holding_command_is_beyond_the_data():
    """Quick commands about zero shake a light, barely damped mass far beyond where they could hold it."""

    def move(x, u, h, rng):
        speed = x[:, 1] + h * (9 * (u[:, 0] - x[:, 0]) - 0.2 * x[:, 1])
        return np.column_stack([x[:, 0] + h * speed, speed])

    plant = dataclasses.replace(
        plant_named("stiction"), move=move, experiment=open_loop(-0.3, 0.3, 20), target=[0.5, 0]
    )
    (reason,) = design(plant.project(), plant.record()).certificate.reasons
    assert "holding it takes u0 at about 0.5" in reason


def test_a_law_that_ignores_a_dead_time_is_not_certified_on_its_own_residuals():
    plant = plant_named("dead time")
    with pytest.raises(InfeasibleError, match="too simple"):
        design(plant.project(0.4).updated({"model": {"state_lags": 0, "input_lags": 0}}), plant.record(), advice=False)


def test_the_plan_carries_gravity_and_holds_at_the_true_equilibrium():
    plant = plant_named("two links under gravity")
    policy = design(plant.project(), plant.record())
    weight = [1.5 * np.sin(1) + 0.6 * np.sin(1.8), 0.6 * np.sin(1.8)]
    assert policy.hold.feedforward == pytest.approx(weight, abs=0.03)
    assert policy.model.step(policy.hold.mean, policy.hold.feedforward) == pytest.approx(policy.hold.mean, abs=1e-3)


@pytest.mark.parametrize("target", [[0.6, -0.35, 0.3], [0, 0.3, 0]], ids=["ahead", "sideways"])
def test_a_wheeled_base_ends_at_rest_and_says_why_it_cannot_hold(target):
    plant = dataclasses.replace(plant_named("wheeled base"), target=target, horizon=80)
    policy = design(plant.project(), plant.record())
    assert policy.certificate.certified
    assert policy.hold is None
    assert "wheeled base does, has no stationary law that holds its pose" in " ".join(policy.certificate.warnings)
    reading, step = plant.begin(500, np.random.default_rng(0))
    law = Law(policy, plant.project())
    for _ in range(policy.horizon + 20):
        command = law.step(reading)
        reading = step(np.zeros((500, 2)) if command is None else command)
    assert np.all(np.abs(reading.mean(axis=0) - target) <= plant.project().task.target.tolerances)


def test_a_policy_with_terms_is_still_the_affine_law_of_the_first_format():
    plant = plant_named("stiction")
    policy = design(plant.project(), plant.record())
    document = json.loads(policy_to_json(policy))
    assert document["format_version"] == 1
    stored = policy_from_json(json.dumps(document))
    z = np.random.default_rng(0).normal(size=(5, 1 + policy.mean.shape[1]))
    assert stored.predict(z[:, 1:], z[:, :1]) == pytest.approx(policy.predict(z[:, 1:], z[:, :1]))
    assert stored.summary() == policy.summary()
    del document["terms"], document["certificate"]["robustness"], document["hold"]["drift"]
    first_format = dataclasses.replace(policy_from_json(json.dumps(document)), hold=None)
    assert true_outcome(plant, plant.project(), first_format).task <= 1


SLOW = LinearSystem(np.array([[0.9]]), np.array([[0.2]]), np.zeros(1), np.array([[2.5e-5]]))


def steps(rng, samples=1500, inputs=1):
    return np.repeat(rng.uniform(-1, 1, (samples // 10, inputs)), 10, axis=0)


@pytest.mark.parametrize(("start", "speed"), [(0, 0.5), (0.5, 0)], ids=["cruise", "stop anywhere"])
@pytest.mark.parametrize("seed", range(5))
def test_a_free_position_is_not_chased_to_where_the_model_s_errors_balance(start, speed, seed):
    rng = np.random.default_rng(seed)
    cart = LinearSystem(np.array([[1, 0.1], [0, 0.8]]), np.array([[0], [0.2]]), np.zeros(2), 2.5e-5 * np.eye(2))
    task = {
        "horizon": 30,
        "initial": {"mean": [0, start], "std": 0.02},
        "target": {"mean": [None, speed], "std": [None, 0.05]},
    }
    policy = design(project(2, 1, task), simulate(cart, steps(rng), rng))
    assert policy.certificate.certified
    assert -0.15 < policy.mean[:, 1].min() < policy.mean[:, 1].max() < 0.65
    assert (policy.hold is None) == bool(speed)


def test_stray_samples_and_gaps_are_not_where_the_recording_has_been():
    rng = np.random.default_rng(0)
    commands = steps(rng)
    commands[500] = 2
    stray = simulate(SLOW, commands, rng, start=np.array([4.0]))
    reasons = design(project(1, 1, {"horizon": 40, "target": {"mean": 3, "std": 0.05}}), stray).certificate.reasons
    assert "holding it takes u0 at about 1.5" in reasons[0]
    apart = [simulate(SLOW, side * 2.5 + 0.3 * steps(rng), rng, start=np.array([5.0 * side])) for side in (-1, 1)]
    assert "never came within 4" in design(project(1, 1), apart).certificate.reasons[0]


@pytest.mark.parametrize(
    ("start", "extrapolation", "certified"),
    [(0.5, None, False), (0.5, {"x0": 4}, False), (0.5, {"u0": 4}, True), (0.5, 4, True), (3, 4, False)],
)
def test_feedback_that_goes_beyond_the_recorded_commands_is_named_too(start, extrapolation, certified):
    rng = np.random.default_rng(0)
    task = {"horizon": 4, "initial": {"mean": 0, "std": start}, "target": {"mean": 0, "std": 0.01}}
    settings = project(1, 1, task).updated({"design.extrapolation": extrapolation})
    certificate = design(settings, simulate(SLOW, steps(rng), rng)).certificate
    assert certificate.certified == certified
    assert "The feedback leaves the region" in " ".join(certificate.warnings if certified else certificate.reasons)


def test_an_estimate_that_was_made_without_a_rate_limit_still_honours_one():
    rng = np.random.default_rng(0)
    settings = project(1, 1, {"horizon": 30, "initial": {"mean": 0, "std": 0.01}, "target": {"mean": 1, "std": 0.05}})
    policy = design(settings.updated({"inputs.0.max_rate": 1}), estimate(settings, simulate(SLOW, steps(rng), rng)))
    assert policy.certificate.certified
    assert np.abs(np.diff(policy.feedforward[:, 0], prepend=0)).max() <= 0.1 < policy.feedforward.max()


def test_a_strong_input_holds_what_a_weak_one_cannot():
    rng = np.random.default_rng(0)
    plant = dataclasses.replace(SLOW, B=np.array([[0.2, 0.2]]))
    settings = project(1, 2, {"horizon": 30, "initial": {"mean": 0, "std": 0.02}, "target": {"mean": 1, "std": 0.05}})
    policy = design(settings.updated({"inputs.1.limits": [-0.1, 0.1]}), simulate(plant, steps(rng, inputs=2), rng))
    assert policy.hold.feedforward == pytest.approx([0.5, 0], abs=0.1)


def test_angles_in_arrays_are_unwrapped():
    rng = np.random.default_rng(0)
    turning = simulate(dataclasses.replace(SLOW, A=np.eye(1)), steps(rng), rng)
    wrapped = Episode((turning.states + np.pi) % (2 * np.pi) - np.pi, turning.inputs)
    assert np.ptp(turning.states) > 2 * np.pi
    fitted = estimate(project(1, 1).updated({"states.0.angle": True}), wrapped)
    assert fitted.model.system.A[0, 0] == pytest.approx(1, abs=1e-3)
