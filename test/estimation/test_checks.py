import numpy as np
import pytest
from support.plants import PAPER, project, random_plant, record

from dust_ros import DataError, Episode, estimate, simulate

CASES = 40


def failed(settings, data):
    return {check.name for check in estimate(settings, data).checks if not check.passed}


def case(seed):
    rng = np.random.default_rng(seed)
    n, m = int(rng.integers(1, 5)), int(rng.integers(1, 3))
    return rng, n, m, random_plant(rng, n, m)


def test_false_alarms_are_rare():
    alarms = []
    for seed in range(200):
        rng, n, m, plant = case(seed)
        if names := failed(project(n, m), record(plant, rng, [40, 100, 400, 2000][seed % 4])):
            alarms.append(names)
    print(f"{len(alarms)} false alarms in 200: {alarms}")
    assert len(alarms) < 10


def delayed(rng, plant, inputs):
    return simulate(plant, np.roll(inputs, 1, axis=0), rng).states


def saturating(rng, plant, inputs):
    return simulate(plant, np.clip(inputs, -1, 1), rng).states


def changing(rng, plant, inputs):
    weaker = np.where(np.arange(len(inputs)) < len(inputs) / 2, 1.0, 0.6)
    return simulate(plant, inputs * weaker[:, None], rng).states


@pytest.mark.parametrize(("fault", "name"), [(delayed, "memory"), (saturating, "commands"), (changing, "constancy")])
def test_faults_are_caught(fault, name):
    caught = 0
    for seed in range(CASES):
        rng, n, m, plant = case(seed)
        inputs = np.repeat(rng.normal(size=(300, m)), 2, axis=0)
        model = {"state_lags": 0, "input_lags": 0} if fault is delayed else {}
        caught += name in failed(project(n, m, model=model), Episode(fault(rng, plant, inputs), inputs))
    print(f"{name}: {caught} of {CASES}")
    assert caught >= 0.9 * CASES


def test_a_few_glitches_are_set_aside_and_many_withhold_the_certificate():
    rng = np.random.default_rng(0)
    data = record(PAPER, rng, 1000)
    data.states[[0, 100, 400, 401, 1000], 1] += 500
    fitted = estimate(project(2, 2), data)
    assert not fitted.failures
    assert np.allclose(fitted.model.system.A, PAPER.A, atol=0.02)
    assert "5 of 1001 samples" in fitted.warnings[0]
    data.states[20::30, 0] += 50
    assert "wild samples" in failed(project(2, 2), data)


def test_jolts_that_move_the_robot_count_as_noise():
    rng = np.random.default_rng(0)
    inputs, jolts = rng.normal(size=(2000, 2)), np.zeros((2000, 2))
    jolts[100::200, 0] = 2
    fitted = estimate(project(2, 2), Episode(simulate(PAPER, inputs + jolts, rng).states, inputs))
    assert len(fitted.wild) == 10
    assert fitted.plants(0.1).noise[0, 0] >= 0.01 + np.mean(jolts[:, 0] ** 2)


@pytest.mark.parametrize(("ratio", "passes"), [(1.6, True), (4, False)])
def test_a_noisier_episode_widens_the_set_or_fails(ratio, passes):
    rng = np.random.default_rng(0)
    noisy = record(PAPER, rng, 1000, 1 / ratio)
    data = [record(PAPER, rng, 1000), Episode(ratio * noisy.states, ratio * noisy.inputs)]
    assert ("steadiness" not in failed(project(2, 2), data)) == passes
    assert estimate(project(2, 2), data).plants(0.1).noise[0, 0] >= 0.01 * ratio**2 * 0.95


def test_curvature_is_caught():
    rng = np.random.default_rng(0)
    inputs, states = rng.normal(size=1000), [0.0]
    for u in inputs:
        states.append(np.sin(states[-1]) + u + 0.05 * rng.normal())
    assert "linearity" in failed(project(1, 1), Episode(states, inputs))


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
