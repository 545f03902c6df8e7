"""The certificate against the true plant."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from scipy.signal import lfilter
from support.plants import PAPER, is_true, meets, moments, project, random_plant, record

from dust_ros import Episode, InfeasibleError, Law, LinearSystem, design, estimate
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.steering.covariance import solve_covariance
from dust_ros.steering.problem import Problem


def comfortable_case(seed):
    """A plant in mixed units, and a target with 1.6 times the variance that a firm LQR holds."""
    rng = np.random.default_rng(seed)
    n = 1 + seed % 6
    m = int(rng.integers(1, max(n, 2)))
    plant = random_plant(rng, n, m)
    A = plant.A
    B = plant.B
    P = solve_discrete_are(A, B, np.eye(n), 0.1 * np.eye(m))
    closed = A - B @ np.linalg.solve(0.1 * np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    held = solve_discrete_lyapunov(closed, plant.noise)
    start, goal = (np.linalg.solve(np.eye(n) - A, B @ u + plant.offset) for u in rng.uniform(-0.5, 0.5, (2, m)))
    x = 10 ** rng.uniform(-3, 3, n)
    u = 10 ** rng.uniform(-3, 3, m)
    task = {
        "horizon": 15,
        "initial": {"mean": start * x, "covariance": 9 * held * np.outer(x, x)},
        "target": {"mean": goal * x, "covariance": 1.6 * held * np.outer(x, x)},
        "state_cost": 0,  # so that the target binds wherever the plant does not meet it by itself
    }
    data = record(plant, rng, 1500)
    scaled = LinearSystem(x[:, None] * A / x, x[:, None] * B / u, plant.offset * x, plant.noise * np.outer(x, x))
    return scaled, project(n, m, task), Episode(data.states * x, data.inputs * u)


def spread_holds_without_uncertainty(plant, settings, fitted):
    model = fitted.model
    n = len(plant.A)
    certain = UncertaintySet(np.zeros((n, n)), model.weight, model.noise)
    solution = solve_covariance(Problem(settings, model, settings.task.initial).covariance_program(certain))
    covariance = settings.task.initial.matrix
    for gain in solution.gains:
        closed = plant.A + plant.B @ gain[:, :n]
        covariance = closed @ covariance @ closed.T + plant.noise
    return meets(settings.task.target, settings.task.target.mean, covariance)


def test_certificates_are_true_of_random_plants_and_plain_designs_are_not():
    certified = false = plain_failures = 0
    for seed in range(102):
        plant, settings, data = comfortable_case(seed)
        fitted = estimate(settings, data)
        plain_failures += not spread_holds_without_uncertainty(plant, settings, fitted)
        try:
            policy = design(settings, fitted, advice=False)
        except InfeasibleError:
            continue
        certified += policy.certificate.certified
        false += policy.certificate.certified and not is_true(policy, plant, settings)
    print(f"certified {certified}, false {false}, plain failures {plain_failures} of 102")
    assert false <= 0.1 * 102
    assert certified >= 0.9 * 102
    assert plain_failures >= 0.3 * 102


@pytest.mark.parametrize("kind", ["heavy tails", "coloured"])
def test_the_certificate_stays_true_under_mild_departures(kind):
    task = {"initial": {"mean": 1, "std": 0.3}, "target": {"mean": -1, "std": 0.17}, "state_cost": 0}
    settings = project(2, 2, task)
    certified = 0
    false = 0

    def noise(rng, shape):
        if kind == "coloured":
            return lfilter([0.1 * np.sqrt(1 - 0.15**2)], [1, -0.15], rng.normal(size=shape), axis=0)
        return 0.1 * rng.standard_t(5, shape) / np.sqrt(5 / 3)

    for seed in range(20):
        rng = np.random.default_rng(seed)
        inputs = rng.normal(size=(1000, 2))
        states = [np.zeros(2)]
        for u, xi in zip(inputs, noise(rng, (1000, 2)), strict=True):
            states.append(PAPER.step(states[-1], u) + xi)
        policy = design(settings, Episode(states, inputs), advice=False)
        law = Law(policy)
        x = rng.normal(1, 0.3, (5000, 2))
        for xi in noise(rng, (10, 5000, 2)):
            x = PAPER.step(x, law.step(x)) + xi
        certified += policy.certificate.certified
        false += policy.certificate.certified and not meets(settings.task.target, x.mean(axis=0), np.cov(x.T))
    assert certified >= 16
    assert false <= 2


def test_delay_and_sensor_noise_need_lags():
    def run(rng, command, x, steps):
        queue = [np.zeros_like(x)] * 2
        measured = []
        for _ in range(steps):
            measured.append(x + 0.03 * rng.normal(size=x.shape))
            queue.append(command(measured[-1]))
            x = 0.9 * x + 0.3 * queue.pop(0) + 0.02 * rng.normal(size=x.shape)
        return np.array(measured)

    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(3000, 1))
    commands = iter(inputs)
    data = Episode(run(rng, lambda _: next(commands), np.zeros(1), 3000), inputs)
    task = {
        "horizon": 20,
        "initial": {"mean": 0, "std": 0.2},
        "target": {"mean": 1, "std": 0.06},
        "state_cost": 0,
    }
    settings = project(1, 1, task)
    policy = design(settings, data)
    assert policy.certificate.certified
    assert policy.lags.inputs >= 2
    final = run(rng, Law(policy).step, rng.normal(0, 0.197, (20000, 1)), 21)[-1]
    assert abs(final.mean() - 1) <= 0.06
    assert final.std() <= 0.06

    with pytest.raises(InfeasibleError, match="leaves the law too simple") as refusal:
        design(settings.updated({"model": {"state_lags": 0, "input_lags": 0}}), data)
    (remedy,) = refusal.value.remedies
    assert remedy.changes == {"model.state_lags": "auto", "model.input_lags": "auto"}


def test_waypoints_and_free_states_hold_on_the_true_plant():
    task = {
        "target": {"mean": [1, None], "std": [0.15, None]},
        "waypoints": [{"step": 4, "mean": [-1, 2], "std": 0.15}],
        "state_cost": 0,
    }
    settings = project(2, 2, task)
    policy = design(settings, record(PAPER, np.random.default_rng(0), 600))
    assert policy.certificate.certified
    assert is_true(policy, PAPER, settings)
    assert policy.mean[4] == pytest.approx([-1, 2], abs=0.15)


def test_the_likely_outcome_is_near_the_truth_and_inside_the_bound():
    settings = project(2, 2, {"target": {"mean": 1, "std": 0.15}})
    policy = design(settings, record(PAPER, np.random.default_rng(1), 2000))
    likely = policy.certificate.likely
    means, covariances = moments(policy, PAPER)
    assert np.all(np.abs(likely.mean - means[-1]) < 4 * likely.mean_error)
    assert likely.std == pytest.approx(np.sqrt(np.diag(covariances[-1])), rel=0.06)
    assert np.all(likely.mean_error < policy.certificate.drift[-1])


def test_a_measured_start_comes_from_the_newest_samples():
    settings = project(2, 2, {"initial": "measured"})
    data = record(PAPER, np.random.default_rng(0), 300)
    policy = design(settings, data, measured=Episode([[0.9, 2.1], [1, 2]], np.zeros((2, 2))))
    assert policy.mean[0] == pytest.approx([1, 2])
    assert design(settings, data).mean[0] == pytest.approx(data.states[-1])


def test_a_plan_far_outside_the_data_is_not_certified():
    quiet = LinearSystem(PAPER.A, PAPER.B, PAPER.offset, 1e-8 * np.eye(2))
    settings = project(2, 2, {"target": {"mean": 100, "std": 1}})
    data = record(quiet, np.random.default_rng(0), 500)
    stages = []
    with pytest.raises(InfeasibleError, match="region that the data covered"):
        design(settings, data, progress=stages.append)
    assert "trying laws" not in stages
    assert "solving the robust programs" not in stages

    policy = design(settings.updated({"control.allow_uncertified": True}), data)
    assert not policy.certificate.certified
    assert "region that the data covered" in policy.certificate.reasons[0]


def test_noise_free_data_give_the_true_model():
    exact = LinearSystem(PAPER.A, PAPER.B, np.array([0.2, 0.1]), np.zeros((2, 2)))
    settings = project(2, 2, {"target": {"mean": 1, "std": 0.01}})
    policy = design(settings, record(exact, np.random.default_rng(0), 100))
    assert policy.certificate.certified
    assert np.allclose(policy.model.A, exact.A)
    assert is_true(policy, exact, settings)
