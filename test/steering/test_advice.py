import numpy as np
import pytest
from support.plants import CART, PAPER, project, record, record_under_feedback

from dust_ros import InfeasibleError, design, estimate
from dust_ros.steering.advice import remedies
from dust_ros.steering.problem import Problem


def certifies(settings, data):
    try:
        return design(settings, data, advice=False).certificate.certified
    except InfeasibleError:
        return False


def advice_for(settings, data):
    fitted = estimate(settings, data)
    assert not certifies(settings, fitted)
    return remedies(Problem(settings, fitted.model, settings.task.initial), fitted)


def test_following_the_advice_leads_to_a_certificate():
    by_data, by_settings = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        target = {"mean": 1, "std": 0.115} if seed % 2 else {"mean": 1, "std": 0.2, "tolerance": 0.03}
        settings, data = project(2, 2, {"horizon": 6, "target": target}), record(PAPER, rng, 40)
        for remedy in advice_for(settings, data):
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
    found = advice_for(settings, data)
    assert {"inputs.0.limits", "task.horizon"} <= {key for remedy in found for key in remedy.changes}
    assert all(certifies(settings.updated(remedy.changes), data) for remedy in found)


def test_a_target_below_the_noise_is_named_as_such():
    settings = project(2, 2, {"target": {"mean": 0, "std": [0.05, 0.3]}})
    with pytest.raises(InfeasibleError, match=r"No amount of data will do: the target std of x0") as error:
        design(settings, record(PAPER, np.random.default_rng(0), 500))
    assert "Record more" not in str(error.value)


def test_a_model_with_needless_lags_is_told_to_drop_them():
    task = {"horizon": 15, "target": {"mean": 1, "std": 0.16}}
    settings, data = (
        project(2, 2, task, model={"state_lags": 3, "input_lags": 3}),
        record(PAPER, np.random.default_rng(0), 120),
    )
    (remedy,) = advice_for(settings, data)
    assert remedy.changes == {"model.state_lags": 0, "model.input_lags": 0}
    assert certifies(settings.updated(remedy.changes), data)
