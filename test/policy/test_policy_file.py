"""The policy file, and the law against the formula that its page gives."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.any_values import VALUES, seeded
from support.plants import PAPER, record
from support.recordings import DATA, PROJECT

from dust_ros import InputError, Law, design
from dust_ros.policy import policy_from_json, policy_to_json
from dust_ros.policy.file import LARGE_COVARIANCE

POLICY = policy_to_json(
    design(PROJECT.updated({"model": {"state_lags": 1, "input_lags": 2}, "task.target.std": 0.4}), DATA)
)


@seeded
@given(st.sampled_from(sorted(json.loads(POLICY))), VALUES)
def test_any_policy_text_gives_a_policy_or_our_error(key, value):
    try:
        assert policy_from_json(json.dumps({**json.loads(POLICY), key: value})).summary()
    except InputError:
        return


def test_a_policy_survives_its_file():
    assert policy_to_json(policy_from_json(POLICY)) == POLICY


def test_the_law_is_the_documented_formula_on_the_commands_really_sent():
    plain = json.loads(POLICY)
    law = Law(policy_from_json(POLICY), PROJECT.updated({"inputs.0.limits": [-0.5, 0.5]}))
    x = [DATA.states[0]]
    u = [np.zeros(2)] * 2
    for k in range(10):
        x.append(DATA.states[k])
        error = np.concatenate([x[-1], x[-2], u[-1], u[-2]]) - plain["mean"][k]
        u.append(np.clip(plain["feedforward"][k] + np.dot(plain["gains"][k], error), [-0.5, -9e9], [0.5, 9e9]))
        assert law.step(x[-1]) == pytest.approx(u[-1])
    with pytest.raises(InputError, match="not finite"):
        law.step([np.nan, 0])


def test_a_large_covariance_is_written_with_fewer_digits_and_still_bounds():
    rng = np.random.default_rng(0)
    settings = PROJECT.updated(
        {"model": {"state_lags": 20, "input_lags": 20}, "task.horizon": 40, "task.target.std": 1}
    )
    policy = design(settings, record(PAPER, rng, 3000))
    assert policy.covariance.size > LARGE_COVARIANCE
    stored = policy_from_json(policy_to_json(policy))
    assert stored.covariance == pytest.approx(policy.covariance, rel=1e-3, abs=1e-12)
    assert np.linalg.eigvalsh((stored.covariance - policy.covariance)[1:]).min() > -1e-12
