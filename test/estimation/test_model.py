"""The linear model and its confidence set, against closed forms, sampling and known plants."""

import numpy as np
import pytest
from scipy import stats
from support.plants import CART, PAPER, project, record

from dust_ros import Episode, Lags, LinearSystem, estimate, simulate
from dust_ros.arrays import excess
from dust_ros.estimation.model import fit_model
from dust_ros.estimation.quantiles import largest_root, smallest_eigenvalue
from dust_ros.estimation.regression import build_regression
from dust_ros.estimation.uncertainty import confidence_set


@pytest.mark.parametrize("risk", [0.25, 0.05, 1e-5])
def test_scalar_quantiles_match_closed_forms_on_the_safe_side(risk):
    assert 1 <= largest_root(1, 3, 20, risk) / (stats.f.isf(risk, 3, 20) * 3 / 20) * 1.008 < 1.03
    assert 0.98 < smallest_eigenvalue(1, 20, risk) / stats.chi2.ppf(risk, 20) / 1.002 <= 1


@pytest.mark.parametrize(("n", "p", "dof"), [(2, 4, 26), (3, 1, 30), (5, 9, 8), (6, 12, 20000)])
def test_quantiles_match_sampled_wishart_matrices(n, p, dof):
    rng = np.random.default_rng(0)
    G = rng.normal(size=(10000, n, p))
    V = stats.wishart(dof, np.eye(n)).rvs(10000, random_state=rng)
    roots = np.linalg.eigvalsh(G.swapaxes(1, 2) @ np.linalg.solve(V, G))[:, -1]
    assert np.mean(roots > largest_root(n, p, dof, 0.05)) == pytest.approx(0.05, abs=0.008)
    assert np.mean(np.linalg.eigvalsh(V)[:, 0] < smallest_eigenvalue(n, dof, 0.05)) == pytest.approx(0.05, abs=0.008)


def test_the_set_covers_the_true_plant_at_its_level_along_trajectories():
    covered = 0
    truth = np.hstack([PAPER.B, PAPER.A, np.zeros((2, 1))])
    for seed in range(1000):
        model = fit_model(build_regression([record(PAPER, np.random.default_rng(seed), 50)], Lags(), True))
        plants = confidence_set(model, 0.1)
        error = (truth - model.coefficients) @ np.linalg.inv(plants.weight)
        covered += excess(error @ error.T, plants.shape) <= 1 and excess(PAPER.noise, plants.noise) <= 1
    print(f"covered {covered} of 1000")
    assert 880 <= covered <= 940  # 900, within two standard errors and the overlap of the two risks


def test_no_row_spans_episodes_or_a_missing_sample():
    first = Episode([0, 1, 2, np.nan, 4, 5, 6], np.arange(10, 17))
    data = build_regression([first, Episode([7, 8, 9], [17, 18, 19])], Lags(1, 1), True)
    assert data.regressors.tolist() == [[11, 1, 0, 10, 1], [15, 5, 4, 14, 1], [18, 8, 7, 17, 1]]
    assert data.successors.ravel().tolist() == [2, 6, 9]


def test_lags_are_found_for_a_delay_and_for_an_unmeasured_velocity():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(1000, 2))
    delayed = Episode(simulate(PAPER, np.roll(inputs, 2, axis=0), rng).states, inputs)
    assert estimate(project(2, 2), delayed).model.lags == (0, 2)
    cart = record(LinearSystem(CART.A, CART.B, CART.offset, np.diag([0, 1e-4])), rng, 1000)
    assert estimate(project(1, 1), Episode(cart.states[:, 0], cart.inputs)).model.lags == (1, 1)


def test_singular_noise_brings_no_collinear_lags():
    pushed = LinearSystem(CART.A, CART.B, CART.offset, 0.01 * CART.B @ CART.B.T)
    fitted = estimate(project(2, 1), record(pushed, np.random.default_rng(0), 1000))
    assert fitted.model.lags == (0, 0)
    assert not fitted.failures


def test_the_steady_state_gain_is_right_or_absent():
    rng = np.random.default_rng(0)
    gain = estimate(project(2, 2), record(PAPER, rng, 2000)).model.dc_gain()
    assert gain == pytest.approx(np.linalg.inv(np.eye(2) - PAPER.A), abs=0.02)
    assert estimate(project(2, 1), record(CART, rng, 2000)).model.dc_gain() is None


def test_copies_and_overlaps_count_once():
    settings = project(2, 2)
    data = record(PAPER, np.random.default_rng(0), 300)
    other = record(PAPER, np.random.default_rng(1), 100)
    part = Episode(data.states[50:200], data.inputs[50:200])
    alone = estimate(settings, [data, other])
    twice = estimate(settings, [data, part, other, data])
    assert twice.model.samples == alone.model.samples == 400
    assert twice.plants(0.1).shape == pytest.approx(alone.plants(0.1).shape)
    assert "451 samples are copies" in twice.warnings[0]
    assert not alone.warnings
