import numpy as np
import pytest
from support.plants import PAPER, record

from dust_ros import LinearSystem, design
from dust_ros.arrays import excess
from dust_ros.cli import main
from dust_ros.paper import methods, printed
from dust_ros.paper.parametric import parametric_steering
from dust_ros.paper.synthesis import least_widening, robust_mean_steering, robust_mean_theorem, task_polytopes
from dust_ros.reproduce.trials import KNOWN, PLANT, PROJECT, example

SMALL = {**KNOWN, "task.horizon": 4, "task.state_cost": [1, 2, 0.5, 3], "task.reference": [[1, 0]] * 4}


@pytest.mark.parametrize(("rho", "shared"), [(0, True), (0.3, True), (0.3, False)])
def test_the_covariance_program_has_the_printed_optimum(rho, shared):
    problem = methods.with_noise_estimate(example(0, 12, {**SMALL, "design.shared_multiplier": shared}))
    expected = printed.covariance_optimum(problem, rho, shared=shared)
    assert methods.covariance_steering(problem, rho).cost == pytest.approx(expected, rel=1e-5)


def test_the_parametric_program_has_the_printed_optimum():
    problem = methods.with_noise_estimate(example(0, 12, SMALL))
    assert parametric_steering(problem).cost == pytest.approx(printed.parametric_optimum(problem), rel=1e-5)


def test_mean_steering_is_the_closed_form():
    """With no state cost, the plan is the least-norm input that reaches the target."""
    project = PROJECT.updated({"task.state_cost": 0})
    reach = np.hstack([np.linalg.matrix_power(PLANT.A, 9 - k) for k in range(10)])
    inputs = np.linalg.pinv(reach) @ (-1 - np.linalg.matrix_power(PLANT.A, 10) @ [2, 10])
    assert methods.model_based(project, PLANT).feedforward.ravel() == pytest.approx(inputs, abs=1e-6)


@pytest.mark.parametrize("method", [methods.nominal, methods.robust, methods.parametric])
def test_with_noise_free_data_each_design_is_the_model_based_one(method):
    problem = example(0, 30, {"task.target.tolerance": 1e-4, "task.horizon": 5}, sigma=0)
    known = methods.model_based(problem.project, LinearSystem(PLANT.A, PLANT.B, PLANT.offset, np.zeros((2, 2))))
    solution = method(problem)
    assert solution.feedforward == pytest.approx(known.feedforward, abs=1e-3)
    assert solution.gains == pytest.approx(known.gains, abs=1e-2)


def boundary_errors(rng, shape):
    left, _, right = np.linalg.svd(rng.normal(size=(100, *shape)), full_matrices=False)
    return left @ right


def test_robust_gains_hold_for_plants_on_the_boundary():
    problem = methods.with_noise_estimate(example(0, 30, KNOWN))
    gains = methods.covariance_steering(problem, 0.4).gains
    worst = 0
    for error in boundary_errors(np.random.default_rng(0), (2, 4)):
        theta = problem.model.coefficients + 0.4 * error @ problem.model.weight
        covariance = problem.start.matrix
        for K in gains:
            closed = theta[:, 2:] + theta[:, :2] @ K
            covariance = closed @ covariance @ closed.T + PLANT.noise
        worst = max(worst, excess(covariance, np.eye(2) / 36))
    assert 0.8 < worst <= 1


@pytest.mark.parametrize("form", ["per step", "theorem"])
def test_robust_means_stay_in_their_sets_for_plants_on_the_boundary(form):
    problem = example(0, 30, {"task.horizon": 4, "task.initial.mean": [1, 2], "inputs.0.limits": [-1.5, 1.5]})
    sets = task_polytopes(problem)
    alpha = 0.02
    if form == "theorem":
        result = robust_mean_theorem(problem, alpha, alpha, sets, taus=(0.1, 0.3), gammas=(0.1, 0.2, 0.3))
    else:
        result = robust_mean_steering(problem, alpha, sets)
    for error in boundary_errors(np.random.default_rng(0), (2, 4)):
        z = result.plan.copy()
        for k in range(4):
            z[k, :2] += result.feedback[2 * k : 2 * k + 2] @ (z - result.plan)[:4, 2:].ravel()
            z[k + 1, 2:] = (problem.model.coefficients + alpha * error) @ z[k]
        assert all(np.all(box.rows @ z[box.step] <= box.bounds + 1e-6) for box in sets)


def test_the_least_box_on_the_true_plant():
    problem = example(0, 30, sigma=0)
    boxes = [0.5 * (1 + least_widening(problem, alpha, task_polytopes(problem))) for alpha in (0.05, 0.25)]
    assert boxes == pytest.approx([0.052, 0.303], abs=1e-3)


@pytest.mark.parametrize("method", ["nominal", "robust", "parametric"])
def test_each_method_says_what_it_does_not_guarantee(method):
    changes = {"design.method": method, "inputs.0.limits": [-9, 9], "model": {"input_lags": 1}, "task.target.std": 0.25}
    policy = design(PROJECT.updated(changes), record(PAPER, np.random.default_rng(0), 300))
    assert not policy.certificate.certified
    assert method in policy.certificate.reasons[0]
    assert "limits of u1" in policy.certificate.reasons[-1]
    assert policy.mean[-1, :2] == pytest.approx([-1, -1], abs=0.5)


def test_reproduce_writes_the_tables_and_figures(tmp_path):
    assert main(["reproduce", "--out", str(tmp_path), "--trials", "1"]) == 0
    text = (tmp_path / "tables.md").read_text()
    for row in ("0.326 | 0.293 | 0.269 | 0.249 | 0.231", "0.533 | 0.500 | 0.477", "1.503 | 1.472", "4.562 | 4.531"):
        assert row in text
    assert len(list(tmp_path.glob("*.png"))) == 4
