import numpy as np
import pytest
from support.plants import project

from dust_ros import InputError
from dust_ros.live.excitation import Excitation
from dust_ros.live.guards import Fault, Pace


def commands(settings, number=0):
    excitation = Excitation(settings, number)
    return np.array([excitation.step(np.zeros(1)) for _ in range(excitation.length)])


@pytest.mark.parametrize("kind", ["steps", "prbs", "multisine", "chirp", "white"])
def test_each_kind_is_seeded_soft_bounded_and_independent(kind):
    settings = project(1, 2, excitation={"kind": kind, "amplitude": [1, 3]}).updated({"inputs.1.limits": [-2, 2]})
    u = commands(settings)
    assert np.array_equal(u, commands(settings))
    assert not np.array_equal(u, commands(settings, 1))
    assert np.abs(u).max(axis=0) == pytest.approx([0.9, 1.8], rel=0.112)
    assert np.abs(u[0]).max() <= 0.2 + 1e-12
    assert abs(np.corrcoef(u.T)[0, 1]) < 0.3


def test_a_gain_keeps_an_unstable_plant_near_moving_set_points():
    excitation = Excitation(project(1, 1, excitation={"amplitude": 0.01, "gain": [[-1]], "set_point_range": 1}))
    x = [np.zeros(1)]
    while (u := excitation.step(x[-1])) is not None:
        x.append(1.1 * x[-1] + u)
    assert 0.5 < np.abs(x).max() < 1.2


def test_no_amplitude_is_guessed_without_limits():
    with pytest.raises(InputError, match="amplitude"):
        Excitation(project(1, 1))


def test_only_repeated_overruns_are_a_fault():
    pace = Pace(0.1)
    for time in (0, 0.1, 0.5, 0.6, 0.9, 1.2, 1.5):
        pace.tick(time)
    with pytest.raises(Fault, match="overran"):
        pace.tick(1.8)
