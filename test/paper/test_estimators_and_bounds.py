import numpy as np
import pytest

from dust_ros import InputError, LinearSystem, simulate
from dust_ros.paper import bounds, methods
from dust_ros.paper.excitation import excitation_level, hankel, is_persistently_exciting
from dust_ros.paper.network import NoiseNetwork, train_network
from dust_ros.paper.noise import indirect, maximum_likelihood
from dust_ros.reproduce.trials import PLANT, example

THETA = np.hstack([PLANT.B, PLANT.A])


def data(seed):
    regression = example(seed).model.data
    return regression.regressors.T, regression.successors.T


def test_a_sinusoid_excites_to_order_two_exactly():
    assert hankel(np.arange(4), 2).tolist() == [[0, 1, 2], [1, 2, 3]]
    wave = np.sin(np.pi / 2 * np.arange(41))
    assert [is_persistently_exciting(wave, order) for order in (1, 2, 3)] == [True, True, False]
    assert excitation_level(wave, 2) == pytest.approx(np.sqrt(20))


def test_both_estimators_give_the_closed_form():
    S, X1 = data(0)
    expected = X1 @ (np.eye(30) - np.linalg.pinv(S) @ S)
    for estimator in (maximum_likelihood, indirect):
        assert estimator(S, X1).realisation == pytest.approx(expected)
        assert estimator(S, X1).covariance == pytest.approx(expected @ expected.T / 30)
        assert estimator(S, X1, PLANT.noise).covariance is PLANT.noise


def test_each_bound_covers_the_true_error_at_its_rate():
    covered = []
    for S, X1 in map(data, range(300)):
        error = np.linalg.norm(X1 - THETA @ S - maximum_likelihood(S, X1).realisation, 2)
        tight = bounds.tight_radius(PLANT.noise, 4, 0.2)
        general = bounds.general_radius(np.kron(np.linalg.pinv(S) @ S, PLANT.noise), 0.2)
        radii = [
            tight,
            general,
            bounds.loose_radius(PLANT.noise, 30, 0.2),
            bounds.random_matrix_radius(PLANT.noise, 30, 0.2),
        ]
        model = np.linalg.norm(X1 @ np.linalg.pinv(S) - THETA, 2) <= bounds.model_error_bound(tight, S)
        covered.append([*(error <= np.array(radii)), model])
    rates = np.mean(covered, axis=0)
    assert rates.min() >= 0.8
    assert rates[0] < 0.97


def test_the_fundamental_lemma_bounds_a_scalar_plant():
    """For x+ = x / 2 + u, gamma is 1, and kappa comes from a scan of the unit circle."""
    plant = LinearSystem(np.array([[0.5]]), np.eye(1), np.zeros(1), 1e-4 * np.eye(1))
    rng = np.random.default_rng(0)
    angles = np.linspace(0, np.pi, 2000)
    thetas = [[[c, s, 0], [c / 2, c, s]] for c, s in zip(np.cos(angles), np.sin(angles), strict=True)]
    kappa = 0.99 * np.linalg.svd(thetas, compute_uv=False).min()
    for _ in range(20):
        run = simulate(plant, rng.uniform(-1, 1, (40, 1)), rng)
        S = np.hstack([run.inputs, run.states])[:-1].T
        X1 = run.states[1:].T
        noise = X1 - [[1, 0.5]] @ S
        known = {"kappa": kappa, "gamma": 1, "noise_norm": np.linalg.norm(noise), "hankel_norm": np.linalg.norm(noise)}
        radius = bounds.fundamental_lemma_radius(S, 1, excitation_level(S[:1], 2), **known)
        assert np.linalg.norm(noise - indirect(S, X1).realisation) <= radius < 1
    with pytest.raises(InputError, match="too weak"):
        bounds.fundamental_lemma_radius(S, 1, 1e-3, **known)


def test_a_network_learns_the_noise_and_survives_its_file(tmp_path):
    pytest.importorskip("sklearn")
    file = tmp_path / "network.npz"
    train_network(PLANT, 8, examples=6000, epochs=60, width=64).save(file)
    problem = example(5, 8, {"design.noise_estimator": "network", "design.noise_network": str(file)})
    S = problem.model.data.regressors.T
    X1 = problem.model.data.successors.T
    noise = X1 - THETA @ S
    found = NoiseNetwork.load(file).estimate(np.column_stack([S[2:, 0], X1]), S[:2]).realisation
    assert np.linalg.norm(found - noise) < 0.6 * np.linalg.norm(noise)
    assert methods.with_noise_estimate(problem).model.coefficients == pytest.approx((X1 - found) @ np.linalg.pinv(S))
    with pytest.raises(InputError, match="another length"):
        NoiseNetwork.load(file).estimate(X1, S[:2])
