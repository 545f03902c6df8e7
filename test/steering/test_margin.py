"""Laws with margin: integral action, a holding law that stays, and the task's own reference."""

import dataclasses
import itertools

import numpy as np
import pytest

from benchmarks.traits import plant_named
from dust_ros import Episode, InputError, Lags, Law, LinearSystem, Project, design, estimate, simulate
from dust_ros.live.experiment import Excitation
from dust_ros.policy import policy_from_json, policy_to_json
from dust_ros.steering.integral_action import _velocity_gains
from dust_ros.verification.order_statistic import CONFIDENCE, VERDICT_SHARES, allowed_failures


def mean_readings(plant, project, policy, steps, gain=1.0):
    reading, step = plant.begin(300, np.random.default_rng(1))
    law = Law(policy, project)
    means = []
    for _ in range(steps):
        reading = step(gain * law.step(reading))
        means.append(reading.mean(axis=0))
    return np.array(means)


@pytest.mark.parametrize("name", ["dead time", "drag", "stiffening spring"])
def test_a_law_meets_its_task_on_the_true_robot_with_a_fifth_more_or_less_gain(name):
    plant = plant_named(name)
    project = plant.project()
    policy = policy_from_json(policy_to_json(design(project, plant.record())))
    least, most = policy.certificate.robustness.gain
    assert least <= 0.8 < 1.2 <= most
    assert policy.hold.integral
    target = project.task.target
    for gain in (0.8, 1.2):
        errors = np.abs(mean_readings(plant, project, policy, 3 * policy.horizon, gain) - target.mean)
        assert (errors[policy.horizon - 1 :] < target.tolerances).all()
        assert (errors[-10:].mean(axis=0) < target.tolerances / 10).all(), "no offset is left"


@pytest.mark.parametrize("lags", [Lags(0, 0), Lags(2, 1), Lags(1, 3)])
def test_the_velocity_form_gives_the_commands_of_a_law_with_an_integrator(lags):
    rng = np.random.default_rng(0)
    n = 3
    m = 2
    size = lags.size(n, m)
    states = np.array([0, 2])
    gain = rng.normal(0, 0.2, (m, size + 2))
    affine_gain = _velocity_gains(lags, n, states, gain, gain)
    deeper = Lags(lags.states + 1, lags.inputs + 1)

    stacked = np.zeros(size)
    deeper_stacked = np.zeros(deeper.size(n, m))
    integral = np.zeros(2)
    for state in rng.normal(size=(20, n)):
        command = gain @ np.r_[stacked, integral]
        assert affine_gain @ deeper_stacked == pytest.approx(command)
        integral = integral + stacked[states]
        stacked = lags.advance(stacked, command, state)
        deeper_stacked = deeper.advance(deeper_stacked, command, state)


def test_an_experiment_under_integral_action_does_not_add_up_its_test_signal():
    plant = plant_named("drag")
    project = plant.project().updated({"excitation": {"amplitude": 0.1, "duration": 20, "policy": "newest"}})
    policy = design(project, plant.record())
    assert policy.hold.integral
    excitation = Excitation(project, policy=policy)
    at_rest = policy.hold.mean[:1]
    commands = np.array([excitation.step(at_rest, policy.hold.feedforward) for _ in range(excitation.length)])
    assert np.abs(commands - policy.hold.feedforward).max() == pytest.approx(0.1, rel=0.02)


def one_state(task, **sections):
    signals = {"states": [{"name": "x"}], "inputs": [{"name": "u"}]}
    return Project.from_dict({"period": 0.1, **signals, "task": task, **sections})


def recording(a):
    rng = np.random.default_rng(0)
    plant = LinearSystem(np.array([[a]]), np.array([[0.2]]), np.zeros(1), 1e-5 * np.eye(1))
    return simulate(plant, np.repeat(rng.uniform(-2, 2, (100, 1)), 8, axis=0), rng)


MOVE = {"horizon": 30, "initial": {"mean": 0, "std": 0.005}, "target": {"mean": 1, "std": 0.03}}


def test_a_robot_that_nothing_would_hold_has_no_certificate_unless_it_may_leave():
    """The command's limit lets it pass through the target, but not stay there."""
    project = one_state(MOVE | {"horizon": 3, "initial": {"mean": 1.5, "std": 0.005}})
    project = project.updated({"inputs.0.limits": [-2, 0.9]})
    certificate = design(project, recording(0.8)).certificate
    assert not certificate.certified
    assert "task.may_leave" in " ".join(certificate.reasons)
    assert design(project.updated({"task.may_leave": True}), recording(0.8)).certificate.certified


def test_the_plan_follows_the_tasks_reference():
    plant = plant_named("drag")
    project = plant.project()
    steps = np.arange(plant.horizon + 1)[:, None]
    reference = plant.target * np.clip((steps - plant.horizon / 3) / (plant.horizon / 2), 0, 1)
    plain = design(project, plant.record())
    policy = design(project.updated({"task.reference": reference.tolist()}), plant.record())
    assert policy.certificate.certified
    assert not any("ignores" in warning for warning in policy.certificate.warnings)
    distances = [np.abs(each.mean[:, :1] - reference).mean() for each in (policy, plain)]
    assert distances[0] < distances[1] / 4


@pytest.mark.parametrize("share_of_the_move", [0.15, 1.0])
@pytest.mark.parametrize("name", ["stiffening spring", "elastic belt"])
def test_a_plan_starts_and_ends_gently(name, share_of_the_move):
    plant = plant_named(name)
    move = share_of_the_move * (plant.target[0] - plant.start[0])
    project = plant.project().updated({"task.target.mean": [plant.start[0] + move, *plant.target[1:]]})
    policy = design(project, plant.record())
    assert policy.certificate.certified
    positions = np.pad(policy.mean[:, 0], 1, mode="edge")
    of_minimum_jerk = 10 / np.sqrt(3) * abs(move) / plant.horizon**2
    assert np.abs(np.diff(positions, 2)).max() < 3.5 * of_minimum_jerk


def test_a_law_is_quiet_on_a_base_that_passes_small_commands_at_once():
    """Its driver limits the acceleration, so the large steps of the recording show little gain at high frequencies."""
    rng = np.random.default_rng(0)

    def step(speed, command):
        return speed + np.clip(command - speed, -0.2, 0.2)

    commands = np.repeat(rng.choice([-0.25, 0.25], 200), 3)
    speeds = np.array(list(itertools.accumulate(commands, step, initial=0.0)))
    task = {"horizon": 8, "initial": {"mean": 0, "std": 0.01}, "target": {"mean": 0.1, "std": 0.15}}
    project = one_state(task, tracking={}, model={"terms": "none"})
    policy = design(project, Episode(speeds + rng.normal(0, 0.005, len(speeds)), commands))
    law = Law(policy, project)
    speed = 0.0
    sent = []
    for _ in range(300):
        sent.append(law.step([speed + rng.normal(0, 0.005)])[0])
        speed = step(speed, sent[-1])
    assert np.diff(sent[100:]).std() < 0.01  # twice the sensor's noise


def test_the_summary_shows_the_warnings():
    policy = design(one_state(MOVE), recording(0.8))
    warned = dataclasses.replace(policy, certificate=dataclasses.replace(policy.certificate, warnings=("Mind it.",)))
    assert warned.summary().endswith("Warnings:\n  - Mind it.")
    assert "Mind it." not in warned.summary(warnings=False)


def test_a_check_that_could_not_run_says_so():
    short = recording(0.8)
    fitted = estimate(one_state(MOVE), Episode(short.states[:13], np.sin(np.arange(12.0) ** 2)[:, None]))
    skipped = [check.title for check in fitted.checks if check.result == "skipped"]
    assert "prediction" in skipped
    assert all(any(f"'{title}' could not run" in warning for warning in fitted.warnings) for title in skipped)
    assert not any("could not run" in warning for warning in design(one_state(MOVE), short).certificate.warnings)


@pytest.mark.parametrize(
    ("reaches", "message"), [({"y": 3}, "is no signal"), ({"u": 0.5}, "extrapolation.u"), ([2], "extrapolation")]
)
def test_a_bad_extrapolation_is_named(reaches, message):
    with pytest.raises(InputError, match=message):
        one_state(MOVE, design={"extrapolation": reaches})


def test_all_the_verdicts_of_a_design_together_keep_the_confidence():
    """Each law here fails on just over the allowed share of robots."""
    failures = np.random.default_rng(0).binomial(100, 0.1, (20_000, len(VERDICT_SHARES)))
    allowed = [allowed_failures(100, 0.1, share) for share in VERDICT_SHARES]
    assert (failures <= allowed).any(axis=1).mean() <= 1 - CONFIDENCE
    assert (failures <= allowed_failures(100, 0.1)).any(axis=1).mean() > 1 - CONFIDENCE
