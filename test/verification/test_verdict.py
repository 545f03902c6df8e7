"""The rule by which usages become a verdict."""

import math

import numpy as np
import pytest
from support.plants import project, record

from dust_ros import LinearSystem, estimate
from dust_ros.system import Lags
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.moments import Moments
from dust_ros.verification.order_statistic import CONFIDENCE, allowed_failures
from dust_ros.verification.requirements import constraint_usage, constraints_of, mean_usage, spread_usage
from dust_ros.verification.verify import NO_MARGIN, Verifier


@pytest.mark.parametrize(("count", "risk"), [(100, 0.1), (200, 0.1), (400, 0.025), (100, 0.3)])
def test_as_many_robots_may_fail_as_the_confidence_allows(count, risk):
    def chance_of_at_most(failures):
        return sum(math.comb(count, i) * risk**i * (1 - risk) ** (count - i) for i in range(failures + 1))

    allowed = allowed_failures(count, risk)
    assert chance_of_at_most(allowed) <= 1 - CONFIDENCE < chance_of_at_most(allowed + 1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_law_whose_commands_overflow_does_not_meet_a_target_without_a_spread():
    plant = LinearSystem(np.array([[0.9]]), np.array([[0.2]]), np.zeros(1), np.array([[1e-4]]))
    horizon = 200
    settings = project(1, 1, {"horizon": horizon, "target": {"mean": 0.5, "std": [None], "tolerance": 0.05}})
    verifier = Verifier(
        settings, settings.task.initial, estimate(settings, record(plant, np.random.default_rng(0), 500))
    )

    lags = Lags(states=0, inputs=20)  # too many for exact moments, so the law is simulated
    gains = np.zeros((horizon, 1, lags.size(1, 1)))
    gains[:, 0, :2] = [1, -100]  # each command is a hundred times the last
    law = CandidateLaw(lags, gains, np.zeros((horizon, 1)), np.zeros((horizon + 1, lags.size(1, 1))))
    result = verifier.verify(law)
    assert np.isnan(result.moments.mean[:, -1]).all()
    assert not result.met


def test_moments_that_are_not_numbers_fail_every_requirement():
    settings = project(2, 1, {"target": {"mean": [0, None], "std": [1, None]}}).updated({"states.0.limits": [-9, 9]})
    target = settings.task.target
    shapes = [(1, 2, 2), (1, 2, 2, 2), (1, 2, 1), (1, 2, 1)]
    moments = Moments(*(np.full(shape, np.nan) for shape in shapes))

    assert mean_usage(moments, target, slice(None), NO_MARGIN).tolist() == [[np.inf, 0.0]]
    assert spread_usage(moments, target, slice(None)).tolist() == [np.inf]
    assert constraint_usage(moments, constraints_of(settings), range(1), 0.01, NO_MARGIN).tolist() == [[np.inf]]
