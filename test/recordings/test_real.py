"""Other people's robots, against the values known for them."""

import numpy as np
import pytest
from support.plants import project

from benchmarks.drafts import move_over_spread
from benchmarks.real import RUNS, designed, usage_on_the_second_run
from dust_ros import DataError, DustError, design, estimate, load_project, read_recordings
from dust_ros.drafting import draft_project
from dust_ros.project import parse_project


def fit(shared, name, data=None):
    settings = load_project(shared / "projects" / f"{name}.yaml") if isinstance(name, str) else name
    return settings, estimate(settings, read_recordings(settings, shared / "data" / (data or name)))


@pytest.mark.parametrize(("name", "gains"), [("turtlebot3-drive", [0.93, 0.89]), ("dc-motor", [160])])
def test_the_gains_are_the_known_ones_and_the_task_is_certified(shared, name, gains):
    settings, fitted = fit(shared, name)
    assert np.diag(fitted.model.dc_gain()) == pytest.approx(gains, rel=0.03)
    assert design(settings, fitted).certificate.certified


@pytest.mark.parametrize("name", [name for name in RUNS if name != "heater"])
def test_a_real_robot_is_certified_and_meets_its_task_on_a_model_of_a_second_run(shared, name):
    settings, policy = designed(shared, name)
    assert policy.certificate.certified
    if RUNS[name][1]:
        assert usage_on_the_second_run(shared, name, settings, policy) <= 1


def test_the_heater_s_single_sine_is_named(shared):
    certificate = designed(shared, "heater")[1].certificate
    assert not certificate.certified
    assert "Q1 is a single sine, with a period of 300 s" in certificate.reasons[0]


def test_the_pendulum_has_its_unstable_pole(shared):
    assert fit(shared, "rotary-pendulum")[1].model.system.poles()[0] == pytest.approx(1.305, abs=0.045)


def test_command_spikes_and_the_gap_are_flagged(shared):
    fitted = fit(shared, "turtlebot3-drive", "turtlebot3-wild-commands")[1]
    assert "turn_command reached" in " ".join(fitted.failures)
    assert "gap" in " ".join(fitted.warnings)


def test_the_turtle_integrates_its_turn_command(shared):
    signals = {
        "states": [{"name": "heading", "topic": "/turtle1/pose", "field": "theta", "angle": True}],
        "inputs": [{"name": "turn", "topic": "/turtle1/cmd_vel", "field": "angular.z"}],
    }
    model = fit(shared, project(1, 1, recording={"command_timeout": 1}, **signals), "turtlesim")[1].model
    assert model.dc_gain() is None
    assert model.system.B[0, 0] / 0.1 == pytest.approx(1, abs=0.05)


def test_the_heater_is_refused_for_q2_and_never_certified_as_unstable(shared):
    task = {"initial": {"mean": 35, "std": 0.5, "input": 50}, "target": {"mean": 35, "std": 3}}
    settings = project(
        2, 2, task, period=1, states=["T1", "T2"], inputs=["Q1", "Q2"], recording={"time_column": "Time"}
    )
    with pytest.raises(DataError, match="Q2 never moved"):
        fit(shared, settings, "heater")
    for lags in ("auto", 0):
        changed = settings.updated({"inputs": ["Q1"], "model": {"state_lags": lags, "input_lags": lags}})
        try:
            policy = design(*fit(shared, changed, "heater/sine-2min.csv"), advice=False)
        except DustError:
            continue
        assert not policy.certificate.certified or policy.model.poles()[0] < 1


@pytest.mark.parametrize(
    "data",
    ["turtlebot3-drive", "turtlesim", "dc-motor/prbs.csv", "rotary-pendulum/balancing.csv", "heater/sine-5min.csv"],
)
def test_a_drafted_project_can_be_inspected(shared, data):
    assert fit(shared, parse_project(draft_project(shared / "data" / data)), data)[1].model.samples > 100


@pytest.mark.parametrize(
    ("data", "signals"),
    [
        ("turtlebot3-drive", ["twist.twist.linear.x", "twist.twist.angular.z", "linear.x", "angular.z"]),
        ("propeller-arm/first", ["Saida_y", "Controle_u"]),
    ],
)
def test_a_draft_is_certified_with_no_editing(shared, data, signals):
    draft = parse_project(draft_project(shared / "data" / data))
    assert [signal.field or signal.name for signal in draft.signals] == signals
    assert move_over_spread(draft) > 3
    assert design(*fit(shared, draft, data)).certificate.certified
