"""The project file: what it reads as, and what is refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.any_values import VALUES, seeded
from support.recordings import PROJECT

from dust_ros import InputError, Project, load_project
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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_project_reads_in_any_encoding(tmp_path, encoding):
    (tmp_path / "p.yaml").write_bytes(TEXT.encode(encoding))
    project = load_project(tmp_path / "p.yaml")
    assert (project.period, project.state_names, project.states[0].limits) == (0.001, ("no",), (-np.inf, 2))
    assert project.task.state_cost.ravel().tolist() == [1, 2, 3]
    assert project.task.target.tolerances == pytest.approx([0.02])


@pytest.mark.parametrize("name", ["on", "1:30", "2024-01-02", "1_2", "0x1F"])
def test_a_name_stays_text_where_other_yaml_readers_convert_it(name):
    assert parse_project(TEXT.replace("[u]", f"[{name}]")).input_names == (name,)


@pytest.mark.parametrize(("written", "value"), [("010", 10), (".5e3", 500), ("1_000", 1000), ("'2'", 2)])
def test_a_number_is_decimal_however_it_is_written(written, value):
    assert parse_project(TEXT.replace("1e-3", written)).period == value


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


def test_updating_a_project_leaves_the_changes_as_they_were():
    task = {"horizon": 5, "initial": "measured", "target": {"mean": 0, "std": 1}}
    project = Project.from_dict({"period": 1, "states": ["x"], "inputs": ["u"], "task": task})
    changes = {"excitation": {"duration": 1}, "excitation.duration": 600}
    assert project.updated(changes).excitation.duration == 600
    assert changes["excitation"] == {"duration": 1}


def test_a_matrix_in_place_of_limits_is_refused_by_its_key():
    with pytest.raises(InputError, match=r"inputs\[0\].limits\[0\] must be a finite number, not a list"):
        PROJECT.updated({"inputs.0.limits": PROJECT.input_limits})
