"""python-control's closed loop of our systems is that of the law on its model."""

import dataclasses
import sys
from functools import cache

import control
import numpy as np
import pytest

from benchmarks.following import tracking_project
from benchmarks.traits import plant_named
from dust_ros import InputError, Law, design, law_state_space, model_state_space

STEPS = 120
SETTLING_STEPS = 300


@cache
def designed(name, tracks):
    plant = plant_named(name)
    return design(tracking_project(plant) if tracks else plant.project(), plant.record())


def response(policy, loads, set_points=None):
    """What small loads and set points add to the states under the law, on the policy's linear model."""
    law = Law(policy)
    n = len(policy.states)
    # Two runs go side by side, and only the second is disturbed. Both settle before step 0.
    stacked = np.tile(policy.mean[0], (2, 1))
    second_run = np.array([[0], [1]])
    differences = []
    for step in range(-policy.horizon - SETTLING_STEPS, STEPS):
        differences.append(stacked[1, :n] - stacked[0, :n])
        wanted = None
        if set_points is not None and step >= 0:
            wanted = policy.tracking.set_points.target + second_run * set_points[:, step]
        command = law.step(stacked[:, :n], wanted)
        load = second_run * loads[:, step] if step >= 0 else 0.0
        stacked = policy.model.step(stacked, command + load)
    return np.transpose(differences[-STEPS:])


@pytest.mark.parametrize("tracks", [False, True])
@pytest.mark.parametrize("name", ["filtered sensor", "dead time", "two links under gravity"])
def test_feedback_closes_the_same_loop_as_the_law(name, tracks):
    policy = designed(name, tracks)
    loads = 1e-3 * np.random.default_rng(0).standard_normal((len(policy.inputs), STEPS))
    closed = control.feedback(model_state_space(policy), law_state_space(policy))
    theirs = control.forced_response(closed, inputs=loads, squeeze=False).outputs
    assert closed.dt == policy.period
    assert np.abs(theirs).max() > 1e-5
    np.testing.assert_allclose(theirs, response(policy, loads), atol=1e-10)


@pytest.mark.parametrize("name", ["dead time", "upright pendulum", "two links under gravity"])
def test_the_law_with_set_points_connects_to_the_model_by_name(name):
    policy = designed(name, True)
    law = law_state_space(policy, set_points=True)
    count = len(policy.inputs)
    closed = control.interconnect(
        [model_state_space(policy), law], inplist=law.input_labels[:count], outlist=list(policy.states)
    )
    assert law.input_labels[0] == "x0_set_point"
    np.testing.assert_allclose(np.atleast_2d(closed.dcgain()), np.eye(count), atol=1e-6)
    wanted = -1e-4 * np.outer(np.arange(1, count + 1), np.minimum(np.arange(STEPS), 10))
    theirs = control.forced_response(closed, inputs=wanted, squeeze=False).outputs
    np.testing.assert_allclose(theirs, response(policy, 0 * wanted, wanted), atol=2e-7)


def test_the_gain_margin_is_where_the_loop_turns_unstable():
    policy = designed("filtered sensor", True)
    loop = law_state_space(policy) * model_state_space(policy)
    margin = control.margin(loop)[0]
    assert margin > 2
    radii = [np.abs(control.feedback(share * margin * loop).poles()).max() for share in (0.97, 1.03)]
    assert radii[0] < 1 < radii[1]
    assert np.isfinite(control.frequency_response(loop, [1.0, 10.0]).magnitude).all()


def test_any_names_are_taken_and_what_is_missing_is_named(monkeypatch):
    policy = designed("two links under gravity", False)
    model = model_state_space(dataclasses.replace(policy, states=("a.b", "a_b"), inputs=("-u", "é [V]")))
    assert (model.output_labels, model.input_labels) == (["a_b", "a_b_"], ["_u", "é [V]"])
    with pytest.raises(InputError, match="no holding or tracking law"):
        law_state_space(dataclasses.replace(policy, hold=None))
    with pytest.raises(InputError, match="takes no set points"):
        law_state_space(policy, set_points=True)
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(InputError, match="pip install control"):
        model_state_space(policy)
