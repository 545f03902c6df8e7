"""The project file, the policy file and the law."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.plants import PAPER, record
from support.recordings import DATA, PROJECT

from dust_ros import InputError, Law, Project, design, load_project
from dust_ros.policy import policy_from_json, policy_to_json
from dust_ros.policy.file import LARGE_COVARIANCE
from dust_ros.project import parse_project

TEXT = """# Prüfstand
period: 1e-3
states: [{name: no, limits: [-.inf, 2]}]
inputs: [u]
task:
  horizon: 3
  initial: {mean: [0], std: [0.1]}
  target: {mean: [1], std: [0.02]}
  state_cost: [1, 2, 3]
"""
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["mean", "std", "name", "x"]), inner),
    max_leaves=6,
)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
POLICY = policy_to_json(
    design(PROJECT.updated({"model": {"state_lags": 1, "input_lags": 2}, "task.target.std": 0.4}), DATA)
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_project_reads_in_any_encoding(tmp_path, encoding):
    (tmp_path / "p.yaml").write_bytes(TEXT.encode(encoding))
    project = load_project(tmp_path / "p.yaml")
    assert (project.period, project.state_names, project.states[0].limits) == (0.001, ("no",), (-np.inf, 2))
    assert project.task.state_cost.ravel().tolist() == [1, 2, 3]
    assert project.task.target.tolerances == pytest.approx([0.02])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("horizon", "horizont", "Did you mean 'horizon'"),
        ("inputs", "period: 1\ninputs", "Duplicate key 'period' on lines 2 and 4"),
        ("horizon: 3", "horizon: 1e9", "from 1 to 1000"),
        ("[u]", "[no]", "two signals named"),
        ("[u]", "!!python/object/apply:os.getcwd []", "not valid YAML"),
        ("[u]", "&a [*a]", "contains itself"),
        ("[u]", "[u, v, w, y, a, b, c, d, e, f]\nmodel: {input_lags: 20}", "limit is 192"),
        ("[u]", "[u]\nmodel: {terms: [dead_band(v)]}", r"The nearest is 'dead_band\(u\)'"),
        ("[u]", "[u]\nmodel: {terms: ['__import__(os)']}", "no term of this project's signals"),
        ("[u]", "[u]\nmodel: {terms: all}", "auto, none or a list"),
        ("[u]", "[{name: u, max_rate: 0}]", "max_rate must be a number above 0"),
    ],
)
def test_a_bad_project_is_refused_by_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_project(TEXT.replace(old, new))


@seeded
@given(
    st.sampled_from(["period", "states", "states.0.limits", "task.initial", "task.target.std", "task.input_cost"]),
    VALUES,
)
def test_any_setting_gives_a_project_or_our_error(key, value):
    try:
        assert PROJECT.updated({key: value}).period > 0
    except InputError:
        return


@seeded
@given(st.integers(0, len(TEXT)), st.text("[]{}:,&*!?|-\n\t\"' 1a", max_size=5))
def test_any_text_gives_a_project_or_our_error(at, junk):
    try:
        assert parse_project(TEXT[:at] + junk + TEXT[at + 1 :]).period > 0
    except InputError:
        return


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
    x, u = [DATA.states[0]], [np.zeros(2)] * 2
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


def test_updating_a_project_leaves_the_changes_as_they_were():
    task = {"horizon": 5, "initial": "measured", "target": {"mean": 0, "std": 1}}
    project = Project.from_dict({"period": 1, "states": ["x"], "inputs": ["u"], "task": task})
    changes = {"excitation": {"duration": 1}, "excitation.duration": 600}
    assert project.updated(changes).excitation.duration == 600
    assert changes["excitation"] == {"duration": 1}
