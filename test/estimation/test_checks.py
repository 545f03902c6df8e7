"""The checks: how seldom they raise a false alarm, and the faults that they catch."""

import dataclasses

import numpy as np
import pytest
from support.plants import PAPER, project, random_plant, record

from dust_ros import DataError, Episode, LinearSystem, design, estimate, simulate

CASES = 40


def failed(settings, data):
    """The names of the checks that fail."""
    return {check.name for check in estimate(settings, data).checks if not check.passed}


def random_case(seed):
    """A generator, a plant of 1 to 4 states and 1 or 2 inputs, and a project for it."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    m = int(rng.integers(1, 3))
    return rng, random_plant(rng, n, m), project(n, m)


def test_false_alarms_are_rare():
    alarms = []
    for seed in range(200):
        rng, plant, settings = random_case(seed)
        samples = [40, 100, 400, 2000][seed % 4]
        if names := failed(settings, record(plant, rng, samples)):
            alarms.append(names)
    print(f"{len(alarms)} false alarms in 200: {alarms}")
    assert len(alarms) < 10


def changing(rng, plant, inputs):
    weaker = np.where(np.arange(len(inputs)) < len(inputs) / 2, 1.0, 0.6)
    return simulate(plant, inputs * weaker[:, None], rng).states


def switched_off(rng, plant, inputs):
    obeyed = inputs.copy()
    obeyed[260:340] = 0
    return simulate(plant, obeyed, rng).states


@pytest.mark.parametrize(("fault", "name"), [(changing, "constancy"), (switched_off, "commands")])
def test_faults_are_caught(fault, name):
    caught = 0
    for seed in range(CASES):
        rng, plant, settings = random_case(seed)
        inputs = np.repeat(rng.normal(size=(300, len(settings.inputs))), 2, axis=0)
        caught += name in failed(settings, Episode(fault(rng, plant, inputs), inputs))
    print(f"{name}: {caught} of {CASES}")
    assert caught >= 0.9 * CASES


def test_a_change_too_small_to_matter_is_no_fault_even_without_noise():
    exact = LinearSystem(PAPER.A, PAPER.B, PAPER.offset, 1e-12 * np.eye(2))
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(600, 2))
    gains = np.where(np.arange(600) < 300, 1.0, 0.99)[:, None]
    assert not failed(project(2, 2), Episode(simulate(exact, inputs * gains, rng).states, inputs))


@pytest.mark.parametrize(
    ("periods", "dither", "narrow"), [([40], 0, True), ([40, 17], 0, True), ([40, 17, 7], 0, False), ([40], 0.3, False)]
)
def test_a_sine_or_two_are_named_as_too_narrow(periods, dither, narrow):
    rng = np.random.default_rng(0)
    plant = LinearSystem(np.array([[0.9]]), np.array([[0.1]]), np.zeros(1), np.array([[1e-4]]))
    inputs = sum(np.sin(2 * np.pi * np.arange(400) / period) for period in periods) + dither * rng.normal(size=400)
    failures = estimate(project(1, 1), simulate(plant, inputs[:, None], rng)).failures
    assert any("too narrow" in failure and "4 s" in failure for failure in failures) == narrow
    assert len(failures) == narrow


def test_held_out_errors_are_judged_against_the_task():
    fitted = estimate(project(2, 2), record(PAPER, np.random.default_rng(0), 600))
    sure_of_itself = dataclasses.replace(fitted.held_out, std=fitted.held_out.std / 3)
    fitted = dataclasses.replace(fitted, held_out=sure_of_itself)
    assert not fitted.for_task(project(2, 2)).failures
    tight = project(2, 2, {"target": {"mean": 0, "std": 0.14, "tolerance": 0.05}})
    assert "does not predict the robot well enough" in " ".join(design(tight, fitted).certificate.reasons)


def test_a_few_glitches_are_set_aside_and_many_withhold_the_certificate():
    rng = np.random.default_rng(0)
    data = record(PAPER, rng, 1000)
    data.states[[0, 100, 400, 401, 1000], 1] += 500
    fitted = estimate(project(2, 2), data)
    assert not fitted.failures
    assert np.allclose(fitted.model.system.A, PAPER.A, atol=0.02)
    assert "5 of 1001 samples (0.50%) were set aside as outliers" in fitted.warnings[0]
    data.states[20::30, 0] += 50
    assert "wild samples" in failed(project(2, 2), data)  # the name that release 0.1.0 gave the check


def test_people_are_shown_the_check_of_outliers_by_that_word():
    checks = estimate(project(2, 2), record(PAPER, np.random.default_rng(0), 100)).checks
    assert {check.name: check.title for check in checks if check.title != check.name} == {"wild samples": "outliers"}


def stated_std(data):
    """The bound on the first state's final spread, under a loose task."""
    policy = design(project(2, 2, {"input_cost": 1e-3}), data)
    assert policy.certificate.certified
    assert not policy.certificate.proven
    return np.sqrt(policy.covariance[-1, 0, 0])


def test_jolts_that_move_the_robot_count_as_noise():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(2000, 2))
    jolts = np.zeros((2000, 2))
    jolts[100::200, 0] = 2
    data = Episode(simulate(PAPER, inputs + jolts, rng).states, inputs)
    assert stated_std(data) ** 2 >= 0.01 + np.mean(jolts[:, 0] ** 2)


@pytest.mark.parametrize("ratio", [1.6, 4])
def test_the_bounds_hold_for_the_noisier_of_two_episodes(ratio):
    rng = np.random.default_rng(0)
    noisy = record(PAPER, rng, 1000, 1 / ratio)
    data = [record(PAPER, rng, 1000), Episode(ratio * noisy.states, ratio * noisy.inputs)]
    assert 0.1 * ratio <= stated_std(data) <= 0.15 * ratio


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, u: (x, u * [1, 0]), "u1 never moved"),
        (lambda x, u: (x, u[:, [0, 0]] * [1, 2]), "u0, u1 moved only together"),
        (lambda x, u: (x, np.c_[u[:, 0], -0.3 * x[:, 1]]), "u1, x1 moved only together"),
        (lambda x, u: (x[:6], u[:6]), "Too few samples"),
        (lambda x, u: (x[:1], u[:1]), "Too few samples"),
        (lambda x, u: (x * np.nan, u), "Too few samples"),
        (lambda x, u: (x[:, :1], u), "needs 2 column"),
    ],
)
def test_unusable_data_are_refused_by_cause(spoil, message):
    data = record(PAPER, np.random.default_rng(0), 200)
    with pytest.raises(DataError, match=message):
        estimate(project(2, 2), Episode(*spoil(data.states, data.inputs)))
