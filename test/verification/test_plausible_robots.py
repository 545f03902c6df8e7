"""The robots and their simulation, against known plants and exact propagation."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter
from support.plants import CART, PAPER, is_true, moments, project, record, record_under_feedback

from benchmarks.traits import plant_named
from dust_ros import Episode, Law, LinearSystem, design, estimate
from dust_ros.policy import policy_to_json
from dust_ros.verification import robot_runs
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.disturbances import Disturbances
from dust_ros.verification.plausible import draw_robots
from dust_ros.verification.propagation import propagate_robots
from dust_ros.verification.rollout import Rollout
from dust_ros.verification.verify import Verifier

MOVE = {"horizon": 30, "initial": {"mean": 0, "std": 0.02}, "target": {"mean": [1, 0], "std": [0.03, 0.05]}}


@pytest.fixture(scope="module")
def cart():
    settings = project(2, 1, MOVE, model={"state_lags": 1, "input_lags": 1}).updated({"states.1.limits": [-3, 3]})
    data = record_under_feedback(CART, np.array([[-3.0, -2.0]]), np.random.default_rng(0), 3000)
    fitted = estimate(settings, data)
    policy = design(settings, fitted)
    law = CandidateLaw(policy.lags, policy.gains, policy.feedforward, policy.mean)
    return Verifier(settings, settings.task.initial, fitted), policy, law


def test_verification_imports_no_solver():
    solvers = {"clarabel", "cvxpy", "osqp", "scipy.optimize", "dust_ros.steering"}
    script = "import sys, dust_ros.verification.envelope, dust_ros.verification.robustness\n"
    script += f"print(sorted({solvers} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_exact_moments_are_those_of_each_robot_as_a_plant(cart):
    verifier, policy, law = cart
    robots = verifier.robots(5, seed=0)
    found = propagate_robots(verifier.project, verifier.start, law, robots).moments
    policy = dataclasses.replace(policy, covariance=policy.covariance.copy())
    policy.covariance[0, 2:4, 2:4] = verifier.start.matrix + robots.model.noise
    for index, (theta, noise_map) in enumerate(zip(robots.coefficients, robots.noise_maps, strict=True)):
        noise = noise_map @ robots.model.noise @ noise_map.T
        plant = LinearSystem(A=theta[:, 1:3], B=theta[:, :1], offset=theta[:, 3], noise=noise)
        means, covariances = moments(policy, plant)
        assert found.mean[index] == pytest.approx(means[:, :2])
        assert found.covariance[index] == pytest.approx(covariances[:, :2, :2])
        assert found.constraint_std[index, :, 0] == pytest.approx(np.sqrt(covariances[:, 1, 1]))


@pytest.mark.parametrize(("harmless_rounding", "rounding"), [(0.0, 1e-9), (robot_runs.HARMLESS_ROUNDING, 1e-5)])
def test_runs_agree_with_exact_moments_in_double_and_in_single_precision(
    cart, monkeypatch, harmless_rounding, rounding
):
    monkeypatch.setattr(robot_runs, "HARMLESS_ROUNDING", harmless_rounding)
    verifier, _, law = cart
    robots = verifier.robots(5, seed=0)
    exact, mean, covariance = propagate_robots(verifier.project, verifier.start, law, robots)
    rollout = verifier.rollout(law, robots, 20000, seed=0)
    found = rollout.moments(robot_runs.Cases.of(np.arange(6), 20000))
    assert found.mean == pytest.approx(exact.mean, abs=rounding)
    assert found.constraint_std == pytest.approx(exact.constraint_std, rel=0.03)
    runs = rollout.model_runs(with_tails=False)
    assert runs.signals.dtype == (np.float32 if harmless_rounding else np.float64)
    assert runs.stacked_mean(law.lags)[:-1] == pytest.approx(mean[:-1], abs=10 * rounding)
    sizes = np.sqrt(np.einsum("kii,kjj->kij", covariance, covariance))[1:]
    assert np.abs((runs.stacked_covariance(law.lags) - covariance)[1:] / sizes).max() < 0.05


@pytest.mark.parametrize("name", ["rate-limited command", "stiction"])
def test_the_verdict_sends_the_commands_that_the_law_does_and_moves_the_robot_as_its_model_does(name, monkeypatch):
    monkeypatch.setattr(robot_runs, "HARMLESS_ROUNDING", 0.0)
    plant = plant_named(name)
    settings = plant.project()
    fitted = estimate(settings, plant.record())
    policy = design(settings, fitted)
    # From a wide start, the limits and the rate clip many commands.
    settings = settings.updated({"task.initial.std": 0.3, "inputs.0.limits": [-0.6, 0.6]})
    verifier = Verifier(settings, settings.task.initial, fitted)
    law = CandidateLaw(policy.lags, policy.gains, policy.feedforward, policy.mean, policy.hold).unrolled(20)
    robots = verifier.robots(0, seed=0)
    shape = (law.horizon, len(plant.start))
    no_noise = Disturbances(np.zeros((*shape, 8)), np.zeros((1, *shape)), np.ones((1, *shape)), None)
    rollout = Rollout(settings, verifier.start, law, robots, no_noise, np.random.default_rng(0))
    runs = rollout.model_runs(with_tails=False)

    model = fitted.full_model
    clipped = 0
    for signals in runs.signals.transpose(2, 0, 1):
        states, commands = np.split(signals, [shape[1]], axis=1)
        own = Law(policy, settings, past_states=states[: runs.depth], past_inputs=commands[: runs.depth])
        sent = []
        for state in states[runs.depth : -1]:
            sent.append(own.step(state))
            clipped += own.saturated.any()
        assert np.array(sent) == pytest.approx(commands[runs.depth : -1], abs=1e-9)
        stacked = model.lags.stack(states, commands)[-law.horizon - 1 : -1]
        predicted = model.dynamics.predict(stacked, commands[runs.depth : -1])
        assert predicted == pytest.approx(states[runs.depth + 1 :], abs=1e-9)
    assert clipped > 10


def test_the_robots_cover_the_true_gain_under_noise_that_grows_with_effort():
    """Least squares' own error bars are too narrow here, and cover it about three times in four."""
    covered = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        inputs = rng.normal(size=600)
        states = lfilter([0, 1], [1, -0.5], inputs + 0.1 * inputs**2 * rng.normal(size=600))
        fitted = estimate(project(1, 1), Episode(states, inputs))
        if not fitted.full_model.terms:
            low, high = np.quantile(draw_robots(fitted, 200, 0.1, rng).coefficients[:, 0, 0], [0.05, 0.95])
            covered.append(low < 1 < high)
    assert len(covered) >= 45
    assert np.mean(covered) >= 0.85


def test_runs_that_disagree_widen_the_robots_to_their_range():
    rng = np.random.default_rng(0)
    plants = [LinearSystem(PAPER.A, gain * PAPER.B, PAPER.offset, PAPER.noise) for gain in (0.96, 1, 1.04) * 2]
    fitted = estimate(project(2, 2), [record(plant, rng, 1000) for plant in plants])
    assert not fitted.failures
    assert draw_robots(fitted, 400, 0.1, rng).coefficients[:, 0, 0].std() == pytest.approx(0.033, rel=0.3)


def test_a_smaller_risk_gives_wider_bounds():
    data = record(PAPER, np.random.default_rng(0), 300)
    drifts = []
    for risk in (0.3, 0.03, 1e-5):
        settings = project(2, 2, {"target": {"mean": 1, "std": 0.4}}, design={"risk": risk})
        policy = design(settings.updated({"design.risk": 0.1}), data)
        law = CandidateLaw(policy.lags, policy.gains, policy.feedforward, policy.mean)
        verifier = Verifier(settings, settings.task.initial, estimate(settings, data))
        drifts.append(verifier.verify(law).worst("mean"))
    assert 1.4 * drifts[0] < drifts[1] < drifts[2] / 1.6


def test_the_same_input_gives_the_same_policy():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=1000)
    data = Episode(lfilter([0, 0.3], [1, -0.7], np.clip(inputs, -1, 1) + 0.05 * rng.normal(size=1000)), inputs)
    settings = project(1, 1, {"target": {"mean": 0.5, "std": 0.05}})
    assert policy_to_json(design(settings, data)) == policy_to_json(design(settings, data))


def test_the_stated_changes_are_tolerated_and_far_larger_ones_are_not():
    plant = LinearSystem(np.array([[0.9]]), np.array([[0.2]]), np.zeros(1), np.array([[1e-4]]))
    task = {"horizon": 30, "initial": {"mean": 0, "std": 0.02}, "target": {"mean": 0.8, "std": 0.03}, "input_cost": 300}
    settings = project(1, 1, task)
    policy = design(settings, record(plant, np.random.default_rng(0), 3000))
    tolerated = policy.certificate.robustness

    def meets(gain=1.0, load=0.0):
        return is_true(policy, dataclasses.replace(plant, B=gain * plant.B, offset=plant.B[0] * load), settings)

    def meets_when_late(delay):
        rng = np.random.default_rng(0)
        law = Law(policy)
        x = rng.normal(0, 0.02, (4000, 1))
        queue = [np.zeros((4000, 1))] * delay
        for _ in range(90):
            queue.append(law.step(x))
            x = plant.step(x, queue.pop(0)) + 0.01 * rng.normal(size=x.shape)
        return abs(x.mean() - 0.8) <= 0.03 and x.std() <= 0.03

    least, most = tolerated.gain
    (load,) = tolerated.load
    assert meets(gain=least)
    assert meets(gain=most)
    assert meets(load=load)
    assert meets(load=-load)
    assert meets_when_late(tolerated.delay)
    assert not meets(gain=1 - 2.5 * (1 - least))
    assert not meets(load=2 * load)
    assert not meets_when_late(2 * tolerated.delay + 2)
