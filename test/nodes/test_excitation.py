"""The commands of an experiment, without ROS."""

import numpy as np
import pytest
from support.plants import CART, project, record_under_feedback

from dust_ros import Episode, InputError, LinearSystem, design
from dust_ros.live.experiment import Excitation


def commands(settings, number=0):
    excitation = Excitation(settings, number)
    return np.array([excitation.step(np.zeros(1)) for _ in range(excitation.length)])


@pytest.mark.parametrize("kind", ["steps", "prbs", "multisine", "chirp", "white"])
def test_each_kind_is_seeded_soft_bounded_and_independent(kind):
    settings = project(1, 2, excitation={"kind": kind, "amplitude": [1, 3]}).updated({"inputs.1.limits": [-2, 2]})
    u = commands(settings)
    assert np.array_equal(u, commands(settings))
    assert not np.array_equal(u, commands(settings, 1))
    assert np.abs(u).max(axis=0) == pytest.approx([0.9, 1.8], rel=0.112)
    assert np.abs(u[0]).max() <= 0.2 + 1e-12
    assert abs(np.corrcoef(u.T)[0, 1]) < 0.3


def test_a_gain_keeps_an_unstable_plant_near_moving_set_points():
    excitation = Excitation(project(1, 1, excitation={"amplitude": 0.01, "gain": [[-1]], "set_point_range": 1}))
    x = [np.zeros(1)]
    while (u := excitation.step(x[-1])) is not None:
        x.append(1.1 * x[-1] + u)
    assert 0.5 < np.abs(x).max() < 1.2


def test_the_excitation_keeps_to_a_rate_limit_from_the_safe_command():
    settings = project(
        1, 2, excitation={"kind": "prbs", "amplitude": 1, "soft_start": 0, "gain": [[-1], [0]], "set_point": 3}
    )
    changes = np.abs(np.diff(commands(settings.updated({"inputs.0.max_rate": 2})), axis=0, prepend=0)).max(axis=0)
    assert changes == pytest.approx([0.2, 2])


def test_the_set_point_leaves_the_robot_softly_and_the_gain_is_whole_at_once():
    settings = project(1, 1, excitation={"amplitude": 0, "gain": [[-5]], "set_point": 0, "soft_start": 2})
    excitation = Excitation(settings)
    assert excitation.step(np.array([1.0])) == pytest.approx([-5 * 0.05])
    assert excitation.step(np.array([1.2])) == pytest.approx([-5 * (1.2 - 0.9)])
    assert [excitation.step(np.array([1.0]))[0] for _ in range(19)][-1] == pytest.approx(-5)


def test_no_amplitude_is_guessed_without_limits():
    with pytest.raises(InputError, match="amplitude"):
        Excitation(project(1, 1))


@pytest.mark.parametrize("lags", [0, 1])
def test_a_holding_law_keeps_an_unstable_plant_up_and_moves_its_set_point(lags):
    plant = LinearSystem(np.array([[1, 0.1], [0.3, 1]]), np.array([[0], [0.1]]), np.array([0, 0.01]), CART.noise)
    rng = np.random.default_rng(0)
    model = {"state_lags": lags, "input_lags": lags}
    task = {"horizon": 30, "initial": {"mean": 0, "std": 0.02}, "target": {"mean": [0.5, 0], "std": [0.04, 0.08]}}
    settings = project(2, 1, task, model=model, excitation={"amplitude": 0.5, "set_point_range": [0.3, 0]})
    policy = design(settings, record_under_feedback(plant, np.array([[-10.0, -5.0]]), rng, 3000))
    excitation = Excitation(settings, policy=policy)
    x = [np.array([0.5, 0])]
    inputs = []
    excitation.require_near(x[0])
    with pytest.raises(InputError, match="from the set point"):
        excitation.require_near(np.array([5.0, 0]))
    while (u := excitation.step(x[-1])) is not None:
        inputs.append(u)
        x.append(rng.multivariate_normal(plant.step(x[-1], u), plant.noise))
    assert 0.2 < np.abs(np.array(x)[:, 0] - 0.5).max() < 0.8
    assert Episode(x, inputs).inputs.mean() == pytest.approx(-1.6, abs=0.3)  # what holds it at 0.5
