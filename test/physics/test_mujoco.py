"""The examples, on physics that is not ours."""

import numpy as np
import pytest
from physics import EXPERIMENTS, record, try_out

from dust_ros import design, estimate

pytest.importorskip("mujoco")
pytest.importorskip("gymnasium")


@pytest.mark.parametrize("name", ["cart_pole", "arm", "gravity_arm", "wheeled_base"])
def test_the_nonlinear_plant_meets_the_target_and_holds_it(name):
    experiment = EXPERIMENTS[name]
    target = experiment.project.task.target
    policy = design(experiment.project, record(experiment))
    assert policy.certificate.certified
    assert (policy.hold is None) == (name == "wheeled_base")
    runs_and_steps = [(500, policy.horizon)]
    if policy.hold:
        runs_and_steps.append((40, policy.horizon + 200))
    for runs, steps in runs_and_steps:
        finals, peak = try_out(experiment, policy, runs, steps)
        print(name, runs, finals.mean(axis=0).round(4), finals.std(axis=0, ddof=1).round(4), peak)
        assert np.all(np.abs(finals.mean(axis=0) - target.mean) <= target.tolerances)
        assert np.all(finals.std(axis=0, ddof=1) <= target.stds)
        assert peak < experiment.project.input_limits.max()


def test_a_cart_pole_shaken_into_its_end_stops_fails_the_checks():
    experiment = EXPERIMENTS["cart_pole_shaken"]
    failures = estimate(experiment.project, record(experiment)).failures
    print(failures)
    assert failures
