"""Lags and terms, against the robots that made the data."""

import dataclasses
import re

import numpy as np
import pytest
from scipy.special import erf
from support.plants import PAPER, project, random_plant, record

from benchmarks.plants import joint, servo
from benchmarks.traits import plant_named
from dust_ros import DataError, Episode, Lags, estimate
from dust_ros.estimation.findings import findings
from dust_ros.estimation.linearise import linearise_terms
from dust_ros.terms import FUNCTIONS, Factor, NonlinearSystem, Reading, Term


def found(plant, changes=None):
    """The words for all the effects that are found in a recording of the plant."""
    settings = plant.project().updated(changes or {})
    model = estimate(settings, plant.record()).full_model
    return "; ".join(finding.text for finding in findings(model, settings))


@pytest.mark.parametrize(
    ("name", "pattern", "truth"),
    [
        ("dead band", r"dead band of ±([\d.]+) V in u0", 0.2),
        ("saturating amplifier", r"saturation at ±([\d.]+) V in u0", 0.8),
        ("speed-limited servo", r"speed limit of ±([\d.]+) a second in x0", 1.2),
        ("weaker in reverse", r"u0 that is ([\d.]+) times as steep above", 2),
        ("friction, position only", r"dry friction against changes of x0, worth about ([\d.]+) V", 0.4 / 6),
    ],
)
def test_a_trait_is_named_with_its_true_size(name, pattern, truth):
    (size,) = re.findall(pattern, found(plant_named(name), {"inputs.0.unit": "V"}))
    assert float(size) == pytest.approx(truth, rel=0.1)


def test_drag_and_a_heading_are_named():
    assert found(plant_named("drag")).startswith("drag that grows with the square of x0")
    assert "a heading: x1 moves with u0*sin(x2)" in found(plant_named("wheeled base"))


@pytest.mark.parametrize(("unit", "factor"), [("rad", 1), ("deg", 180 / np.pi)])
def test_gravity_is_found_in_radians_and_in_degrees(unit, factor):
    hanging = joint(lambda angle, speed, torque: 6 * torque - speed - 9 * np.sin(angle))
    plant = dataclasses.replace(plant_named("stiction"), move=hanging, experiment=servo(3, 0.5, -2.5, 2.5, 0.6))
    data = plant.record()
    settings = plant.project().updated(
        {"states.0": {"name": "x0", "unit": unit}, "states.1": {"name": "x1", "unit": "rad/s"}}
    )
    model = estimate(settings, Episode(data.states * [factor, 1], data.inputs)).full_model
    (worth,) = re.findall(r"^gravity: sin\(x0\), worth about ([\d.]+) of u0", findings(model, settings)[0].text)
    assert float(worth) == pytest.approx(1.5, rel=0.1)


def test_linear_plants_get_no_terms_and_no_lags():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        n = 1 + seed % 4
        m = 1 + seed % 2
        samples = [100, 500, 3000][seed % 3]
        model = estimate(project(n, m), record(random_plant(rng, n, m), rng, samples)).full_model
        assert (model.terms, model.lags) == ((), (0, 0))


def test_a_noisy_position_sensor_gets_deep_lags_whatever_the_law_may_have():
    plant = plant_named("noisy position sensor")
    fitted = estimate(plant.project().updated({"model": {"state_lags": 2, "input_lags": 1}}), plant.record())
    assert fitted.full_model.lags.states >= 8
    assert fitted.design_model.lags == fitted.model.lags == (2, 1)
    assert fitted.noise.textbook


def test_without_terms_the_law_s_model_is_linear_and_the_robots_are_not():
    plant = plant_named("dead band")
    fitted = estimate(plant.project().updated({"model.terms": "none"}), plant.record())
    assert fitted.full_model.terms
    assert not fitted.design_model.terms


@pytest.mark.parametrize(
    ("wanted", "functions", "signals"),
    [
        ("sin(x1)", ["sin"], {3}),
        ("x0 * abs(x0)", ["signed_square"], {2}),
        ("dead_band(u1)", ["clip"], {1}),
        ("u0*cos(x0)", ["identity", "cos"], {0, 2}),
        ("speed_limit(u0, x1)", ["clip"], {0, 3}),
    ],
)
def test_a_listed_term_is_in_the_model_even_if_the_data_do_not_need_it(wanted, functions, signals):
    settings = project(2, 2, model={"terms": [wanted]})
    (term,) = estimate(settings, record(PAPER, np.random.default_rng(0), 500)).design_model.terms
    assert [factor.function for factor in term.factors] == functions
    assert {reading.signal for reading in term.readings} == signals


def test_a_listed_term_that_the_data_cannot_show_is_refused_by_name():
    rng = np.random.default_rng(0)
    inputs = rng.choice([-1.0, 1.0], 300)
    data = Episode(np.roll(inputs, 1) + 0.1 * rng.normal(size=300), inputs)
    with pytest.raises(DataError, match=r"asks for u0\^2"):
        estimate(project(1, 1, model={"terms": ["u0^2"]}), data)


def test_a_power_goes_on_along_its_tangent_beyond_the_data():
    cube = Factor("cube", (Reading(0),), level=1.0, span=(0.0, 3.0))
    assert cube.apply(np.array([2.0, 3.0, 13.0, -1.0])) == pytest.approx([1, 8, 8 + 12 * 10, -1 - 3])


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_grows_no_faster_than_a_line(function):
    factor = Factor(function, (Reading(0),), level=0.5, span=(-1.0, 1.0))
    far = np.array([-1e6, 1e6])
    assert (np.abs(factor.apply(far)) <= 10 * np.abs(far)).all()


def test_a_function_without_a_case_is_not_taken_for_another():
    with pytest.raises(ValueError, match="no case for the function 'unheard_of'"):
        Factor("unheard_of", (Reading(0),)).apply(np.zeros(1))


def test_statistical_linearisation_matches_closed_forms():
    u = (Reading(0),)
    x = (Reading(1),)
    terms = (Term((Factor("clip", x, 0.5),)), Term((Factor("identity", u), Factor("sin", x))))
    system = NonlinearSystem(Lags(), np.zeros((1, 2)), np.zeros(1), terms, np.ones((1, 2)), np.eye(1))
    means = np.array([[2.0, 0.0], [2.0, 0.7]])
    covariances = np.tile(np.diag([1, 0.4**2]), (2, 1, 1))
    values, slopes = linearise_terms(system, means, covariances)
    damping = np.exp(-(0.4**2) / 2)
    assert slopes[0, 0] == pytest.approx([0, erf(0.5 / 0.4 / np.sqrt(2))], abs=0.02)
    assert values[1, 1] == pytest.approx(2 * np.sin(0.7) * damping, rel=0.01)
    assert slopes[1, 1] == pytest.approx([np.sin(0.7) * damping, 2 * np.cos(0.7) * damping], rel=0.02)
