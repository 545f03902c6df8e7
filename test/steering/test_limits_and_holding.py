import numpy as np
import pytest
from support.plants import CART, PAPER, is_true, moments, project, record, record_under_feedback

from dust_ros import Law, LinearSystem, design, estimate
from dust_ros.arrays import root
from dust_ros.steering import mean

MOVE = {"horizon": 30, "initial": {"mean": 0, "std": 0.02}, "target": {"mean": [1, 0], "std": [0.03, 0.05]}}
GAIN = np.array([[-3.0, -2.0]])


@pytest.fixture(scope="module")
def ample():
    return record_under_feedback(CART, GAIN, np.random.default_rng(0), 30000)


def runs(policy, plant, start_std, count=40000):
    """``[u; x]`` at each step of unclipped runs on the true plant."""
    rng = np.random.default_rng(1)
    law = Law(policy)
    trace = []
    x = rng.normal(policy.mean[0, :2], start_std, (count, 2))
    for _ in range(policy.horizon):
        u = law.step(x)
        x = plant.step(x, u) + rng.normal(size=x.shape) * np.sqrt(np.diag(plant.noise))
        trace.append(np.hstack([u, x]))
    return np.array(trace)


@pytest.mark.parametrize(
    ("changes", "violated"),
    [
        ({"inputs.0.limits": [-1.2, 1.2]}, lambda z: np.abs(z[..., 0]) > 1.2),
        ({"states.0.max_rate": 0.6}, lambda z: np.abs(np.diff(z[..., 1], axis=0)) > 0.06),
        ({"states.1.limits": [None, 0.6]}, lambda z: z[..., 2] > 0.6),
        ({"task.half_planes": [{"normal": [1, 1], "bound": 1.2}]}, lambda z: z[..., 1] + z[..., 2] > 1.2),
    ],
)
def test_binding_limits_are_violated_at_most_at_the_risk_and_not_far_less(ample, changes, violated):
    policy = design(project(2, 1, MOVE, design={"limit_risk": 0.05}).updated(changes), ample)
    assert policy.certificate.certified
    assert 0.01 <= violated(runs(policy, CART, 0.02)).mean(axis=1).max() <= 0.05


def test_a_rate_limit_binds_and_is_violated_at_no_step_more_often_than_the_risk(ample):
    settings = project(2, 1, MOVE, design={"limit_risk": 0.05}).updated({"inputs.0.max_rate": 5})
    policy = design(settings, ample)
    assert policy.certificate.certified
    assert "the rate of u0" in policy.summary()
    changes = np.diff(runs(policy, CART, 0.02)[..., 0], axis=0, prepend=0)
    assert 0.005 <= (np.abs(changes) > 0.5).mean(axis=1).max() <= 0.05


def test_the_law_keeps_to_the_rate_from_the_command_in_force(ample):
    settings = project(2, 1, MOVE).updated({"inputs.0.max_rate": 5})
    law = Law(design(settings, ample), settings, past_inputs=[[2.0]])
    commands = [law.step([5.0, 0.0])[0] for _ in range(3)]
    assert commands == pytest.approx([1.5, 1.0, 0.5])
    assert law.saturated.all()


def test_feedback_gives_way_where_the_plan_needs_the_input(ample):
    """These costs want gains that would use up the whole limit."""
    settings = project(2, 1, {**MOVE, "input_cost": 1e-3}).updated({"inputs.0.limits": [-1.2, 1.2]})
    policy = design(settings, ample, advice=False)
    assert policy.certificate.certified
    assert (np.abs(runs(policy, CART, 0.02)[..., 0]) > 1.2).mean(axis=1).max() <= 0.01


def test_an_unstable_plant_is_held_for_a_thousand_steps():
    plant = LinearSystem(np.array([[1, 0.1], [0.3, 1]]), np.array([[0], [0.1]]), np.array([0, 0.01]), CART.noise)
    data = record_under_feedback(plant, np.array([[-10.0, -5.0]]), np.random.default_rng(0), 3000)
    settings = project(2, 1, {**MOVE, "target": {"mean": [0.5, 0], "std": [0.03, 0.05]}})
    policy = design(settings.updated({"inputs.0.limits": [-8, 8]}), data)
    assert policy.certificate.certified
    assert "holding law keeps the robot stable" in policy.summary()
    means, covariances = moments(policy, plant, 1030)
    assert np.all(np.abs(means[30:, :2] - [0.5, 0]) <= [0.03, 0.05])
    assert np.all(np.diagonal(covariances[30:], axis1=1, axis2=2)[:, :2] <= np.square([0.03, 0.05]))
    assert np.linalg.eigvalsh(policy.hold.covariance - covariances[-1])[0] > 0


def test_a_target_in_motion_has_no_holding_law(ample):
    policy = design(project(2, 1, {**MOVE, "target": {"mean": [0.5, 0.4], "std": [0.03, 0.05]}}), ample)
    assert policy.certificate.certified
    assert policy.hold is None
    assert policy.mean[-1, :2] == pytest.approx([0.5, 0.4], abs=1e-3)
    assert "no holding law" in " ".join(policy.certificate.warnings)


def test_the_drift_bounds_the_mean_of_plants_on_the_edge_of_the_set():
    rng = np.random.default_rng(0)
    settings = project(2, 2, {"target": {"mean": 1, "std": 0.3}})
    fitted = estimate(settings, record(PAPER, rng, 80))
    policy = design(settings, fitted)
    plants = fitted.plants(0.1)
    worst = 0.0
    for _ in range(200):
        left, _, right = np.linalg.svd(rng.normal(size=(2, 5)), full_matrices=False)
        theta = fitted.model.coefficients + root(plants.shape) @ left @ right @ plants.weight
        means, covariances = moments(policy, LinearSystem(theta[:, 2:4], theta[:, :2], theta[:, 4], plants.noise))
        worst = max(worst, np.max(np.abs(means - policy.mean)[1:] / policy.certificate.drift[1:]))
        assert np.linalg.eigvalsh(policy.covariance - covariances).min() > -1e-12
    assert 0.5 < worst <= 1


def test_a_long_horizon_whose_steps_share_radii_is_true_and_near_the_unshared_plan(ample, monkeypatch):
    settings = project(2, 1, {**MOVE, "horizon": 170}).updated({"inputs.0.limits": [-1.5, 1.5]})
    fitted = estimate(settings, ample)
    policy = design(settings, fitted)
    assert policy.certificate.certified
    assert is_true(policy, CART, settings)
    monkeypatch.setattr(mean, "_MOST_RADII", 1000)
    assert policy.mean == pytest.approx(design(settings, fitted).mean, abs=0.02)
