"""The paper's methods can be used through public names alone."""

import numpy as np
import pytest

import dust_ros as dust
from dust_ros.paper import methods
from dust_ros.paper.plans import mean_steering

PLANT = dust.LinearSystem(A=np.array([[0.9]]), B=np.array([[0.5]]), offset=np.zeros(1), noise=np.array([[0.01]]))
TASK = {"horizon": 5, "initial": {"mean": 0, "std": 0.3}, "target": {"mean": 1, "std": 0.15}}
PROJECT = dust.Project.from_dict({"period": 0.1, "states": ["speed"], "inputs": ["voltage"], "task": TASK})


@pytest.fixture(scope="module")
def episode():
    rng = np.random.default_rng(0)
    return dust.simulate(PLANT, rng.normal(size=(500, 1)), rng)


@pytest.mark.parametrize("method", [methods.nominal, methods.robust, methods.parametric])
def test_a_method_gives_the_law_that_design_gives(episode, method):
    solution = method(dust.make_problem(PROJECT, episode))
    policy = dust.design(PROJECT.updated({"design.method": method.__name__}), episode)

    assert isinstance(solution, dust.Solution)
    assert isinstance(policy.certificate, dust.Certificate)
    assert solution.gains == pytest.approx(policy.gains)
    assert solution.feedforward == pytest.approx(policy.feedforward)
    assert solution.reasons == policy.certificate.reasons


def test_every_form_of_data_gives_the_same_problem(episode):
    for data in (episode, [episode], dust.Recording((episode,)), dust.estimate(PROJECT, episode)):
        problem = dust.make_problem(PROJECT, data)
        assert isinstance(problem, dust.Problem)
        assert problem.model.system.A.item() == pytest.approx(0.9, abs=0.02)
        assert mean_steering(problem)[[0, -1], 1] == pytest.approx([0, 1], abs=1e-6)


def test_a_measured_start_is_the_last_sample_unless_one_is_given(episode):
    project = PROJECT.updated({"task.initial": "measured"})
    fitted = dust.estimate(project, episode)
    newest = dust.Episode([0.2, 0.4], [0.0, 0.1])
    given = dust.Start(mean=np.array([0.5]), std=np.array([0.1]))

    assert dust.make_problem(project, fitted).start.mean == pytest.approx(episode.states[-1])
    assert dust.make_problem(project, fitted, measured=newest).start.mean == pytest.approx([0.4])
    assert dust.make_problem(project, fitted, measured=given).start is given
    with pytest.raises(dust.DataError, match="no sample of every state"):
        dust.make_problem(project, fitted, measured=dust.Episode([np.nan], [0.0]))
