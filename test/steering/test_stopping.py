"""Stopping an experiment on its data must not spend the risk twice."""

import numpy as np
from support.plants import is_true, project, record

from dust_ros import Episode, InfeasibleError, LinearSystem, Recording, design, estimate
from dust_ros.arrays import excess
from dust_ros.estimation.estimate import Estimate
from dust_ros.estimation.model import fit_model
from dust_ros.estimation.regression import build_regression
from dust_ros.live.interim_checks import possible_ends
from dust_ros.system import Lags

PLANT = LinearSystem(np.array([[0.8]]), np.array([[0.5]]), np.zeros(1), np.array([[0.01]]))
RISK = 0.2
SETTINGS = project(
    1,
    1,
    {"horizon": 3, "target": {"mean": 1, "std": 0.115, "tolerance": 0.05}, "state_cost": 0},
    excitation={"duration": 150},
    design={"risk": RISK},
    model={"state_lags": 0, "input_lags": 0},
)
ENDS = possible_ends(SETTINGS)


def interim_recordings(seed):
    """One experiment, cut at each length at which it could have ended."""
    data = record(PLANT, np.random.default_rng(seed), ENDS[-1])
    return [Episode(data.states[:end], data.inputs[:end]) for end in ENDS]


def test_the_set_holds_the_plant_at_every_check_only_if_the_risk_is_shared():
    def misses(episode, ends):
        model = fit_model(build_regression([episode], Lags(), True))
        plants = Estimate(Recording((episode,), ends=ends), (), model, ()).plants(RISK)
        error = ([[0.5, 0.8, 0]] - model.coefficients) @ np.linalg.inv(plants.weight)
        return excess(error @ error.T, plants.shape) > 1 or excess(PLANT.noise, plants.noise) > 1

    experiments = [interim_recordings(seed) for seed in range(300)]

    def chance_of_a_miss(ends):
        return np.mean([any(misses(episode, ends) for episode in episodes) for episodes in experiments])

    shared = chance_of_a_miss(ends=len(ENDS))
    unshared = chance_of_a_miss(ends=1)
    print(f"missed at some of {len(ENDS)} checks: {shared:.3f} shared, {unshared:.3f} not shared")
    assert shared <= RISK < unshared


def test_certificates_from_the_first_check_that_gives_one_are_true():
    lengths = []
    false = 0
    for seed in range(60):
        for episode in interim_recordings(seed):
            try:
                policy = design(SETTINGS, estimate(SETTINGS, Recording((episode,), ends=len(ENDS))), advice=False)
            except InfeasibleError:
                continue
            if policy.certificate.certified:
                lengths.append(len(episode))
                false += not is_true(policy, PLANT, SETTINGS)
                break
    print(f"{len(lengths)} of 60 certified, after {min(lengths)} to {max(lengths)} steps; {false} false")
    assert len(lengths) >= 50
    assert len(set(lengths)) >= 3
    assert false <= RISK * len(lengths)
