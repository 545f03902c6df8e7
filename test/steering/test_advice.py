import re

import numpy as np
import pytest
from support.plants import CART, PAPER, is_true, project, record, record_under_feedback

from dust_ros import InfeasibleError, LinearSystem, design


def certifies(settings, data):
    try:
        return design(settings, data, advice=False).certificate.certified
    except InfeasibleError:
        return False


def refusal(settings, data):
    with pytest.raises(InfeasibleError) as error:
        design(settings, data)
    assert str(error.value).startswith(error.value.cause)
    assert all(remedy.text in str(error.value) for remedy in error.value.remedies)
    return error.value


def test_following_the_advice_leads_to_a_certificate():
    by_data = []
    by_settings = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        target = {"mean": 1, "std": 0.115} if seed % 2 else {"mean": 1, "std": 0.2, "tolerance": 0.03}
        settings = project(2, 2, {"horizon": 6, "target": target})
        data = record(PAPER, rng, 40)
        for remedy in refusal(settings, data).remedies:
            if remedy.samples:
                by_data.append(certifies(settings, record(PAPER, rng, remedy.samples)))
            else:
                by_settings.append(certifies(settings.updated(remedy.changes), data))
    print(f"data {sum(by_data)}/{len(by_data)}, settings {sum(by_settings)}/{len(by_settings)}")
    assert len(by_settings) >= 12
    assert len(by_data) >= 6
    assert np.mean(by_data) >= 0.9
    assert np.mean(by_settings) >= 0.9


def test_a_move_too_fast_for_the_limits_gets_wider_limits_and_a_longer_horizon():
    task = {"initial": {"mean": 0, "std": 0.02}, "target": {"mean": [1, 0], "std": 0.08}}
    settings = project(2, 1, task).updated({"inputs.0.limits": [-2, 2]})
    data = record_under_feedback(CART, np.array([[-3.0, -2.0]]), np.random.default_rng(0), 3000)
    error = refusal(settings, data)
    found = error.remedies
    assert "too fast for the limits of u0" in error.cause
    assert {"inputs.0.limits", "task.horizon"} <= {key for remedy in found for key in remedy.changes}
    assert all(certifies(settings.updated(remedy.changes), data) for remedy in found)


def test_a_target_below_the_noise_is_named_as_such():
    settings = project(2, 2, {"target": {"mean": 0, "std": [0.05, 0.3]}})
    with pytest.raises(InfeasibleError, match=r"No amount of data will do: the target std of x0") as error:
        design(settings, record(PAPER, np.random.default_rng(0), 500))
    assert "Record more" not in str(error.value)


def test_no_remedy_makes_the_move_pointless():
    """The noise of a step is 0.1, so any spread that can be met is about as large as the move."""
    settings = project(2, 2, {"target": {"mean": 0.2, "std": 0.02}})
    error = refusal(settings, record(PAPER, np.random.default_rng(0), 500))
    assert error.remedies == ()
    assert "No remedy was found that leaves the move worth making" in str(error)


def test_a_looser_target_changes_only_what_is_missed():
    settings = project(2, 2, {"target": {"mean": 1, "std": [0.05, 0.3], "tolerance": 0.2}})
    (remedy,) = refusal(settings, record(PAPER, np.random.default_rng(0), 2000)).remedies
    assert list(remedy.changes) == ["task.target.std"]
    assert 0.1 < remedy.changes["task.target.std"][0] < 0.14
    assert remedy.changes["task.target.std"][1] == 0.3


def test_more_excitation_is_asked_only_of_a_command():
    settings = project(2, 2, {"target": {"mean": 1, "std": 0.2, "tolerance": 0.02}})
    error = refusal(settings, record(PAPER, np.random.default_rng(0), 60))
    assert "too uncertain" in error.cause
    assert re.search(r"excite u[01] more", str(error))


def test_a_target_that_the_limits_cannot_hold_is_named_as_such():
    plant = LinearSystem(np.array([[0.5]]), np.array([[0.5]]), np.zeros(1), np.array([[0.001]]))
    settings = project(1, 1, {"target": {"mean": 1, "std": 0.2, "tolerance": 0.1}}).updated(
        {"inputs.0.limits": [-0.5, 0.5]}
    )
    error = refusal(settings, record(plant, np.random.default_rng(0), 500))
    assert re.search(r"Holding the target takes u0 at about (1|0.99)", error.cause)


def test_needless_lags_are_no_reason_to_refuse():
    task = {"horizon": 15, "target": {"mean": 1, "std": 0.16}}
    settings = project(2, 2, task, model={"state_lags": 3, "input_lags": 3})
    policy = design(settings, record(PAPER, np.random.default_rng(0), 120))
    assert policy.certificate.certified
    assert policy.lags == (3, 3)
    assert is_true(policy, PAPER, settings)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"inputs.0.limits": [None, 1.2], "task.horizon": 2}, "too fast for the limits of u0"),
        ({"task.half_planes": [{"normal": [1], "bound": 0.5}]}, "The target lies outside the limit of half-plane 1"),
        ({"states.0.limits": [0.8, 2], "inputs.0.limits": [-1.2, 1.2]}, "The start lies outside the limit of x0"),
        ({"inputs.0.limits": [0.5, 2], "inputs.0.max_rate": 1}, "Set task.initial.input"),
    ],
)
def test_a_limit_is_named_when_it_is_the_cause(changes, cause):
    plant = LinearSystem(np.array([[0.7]]), np.array([[0.3]]), np.zeros(1), np.array([[1e-4]]))
    settings = project(1, 1, {"initial": {"mean": 0, "std": 0.01}, "target": {"mean": 1, "std": 0.05}})
    assert cause in refusal(settings.updated(changes), record(plant, np.random.default_rng(0), 1000, 2.0)).cause
