import numpy as np
import pytest

from dust_ros import InputError
from dust_ros.simulation.robots import make_robot


@pytest.mark.parametrize("pieces", [1, 10])
def test_the_boat_does_not_depend_on_how_time_is_cut(pieces):
    boat, command, finals = make_robot("boat"), np.array([1.0, 0.0]), []
    for _ in range(2000):
        boat.position = np.zeros(2)
        for _ in range(pieces):
            boat.advance(command, 1 / pieces)
        finals.append(boat.position)
    assert np.mean(finals, axis=0) == pytest.approx([0.783, 0.165], abs=0.005)
    assert np.std(finals, axis=0) == pytest.approx(0.0664, rel=0.06)


@pytest.mark.parametrize(
    ("name", "seed", "words"), [("ship", 0, "boat, cart_pole, arm"), ("boat", -1, "seed")]
)
def test_a_wrong_plant_or_seed_is_named(name, seed, words):
    with pytest.raises(InputError, match=words):
        make_robot(name, seed)
