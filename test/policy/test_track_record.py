"""The track record's statistics against independent truths, and its file."""

import dataclasses

import numpy as np
import pytest
from scipy.stats import beta

from dust_ros import Lags, LinearSystem, Policy, Project
from dust_ros.live.outcome_log import OutcomeLog
from dust_ros.live.record_keeper import RecordKeeper
from dust_ros.live.storage import Storage
from dust_ros.policy import Certificate, policy_from_json, policy_to_json
from dust_ros.policy.track_record import RunJudge, RunOutcome, TrackRecord, fingerprint

TASK = {
    "horizon": 1,
    "initial": {"mean": 0, "std": 1},
    "target": {"mean": [1, None], "std": [0.1, None], "tolerance": [0.05, None]},
}
PROJECT = Project.from_dict({"period": 1, "states": ["x", "free"], "inputs": ["u"], "task": TASK})
POLICY = Policy(
    period=1,
    states=("x", "free"),
    inputs=("u",),
    lags=Lags(),
    gains=np.zeros((1, 1, 2)),
    feedforward=np.ones((1, 1)),
    mean=np.array([[0.0, 0], [1, 0]]),
    covariance=np.array([np.eye(2), 0.01 * np.eye(2)]),
    hold=None,
    model=LinearSystem(np.zeros((2, 2)), np.eye(2, 1), np.zeros(2), 0.01 * np.eye(2)),
    certificate=Certificate(True, 0.1),
)
JUDGE = RunJudge(POLICY, PROJECT)


def ended_at(x):
    return JUDGE.arrived(np.array([x, 1e9]))


@pytest.mark.parametrize(("successes", "runs"), [(0, 3), (1, 1), (9, 10), (59, 59), (700, 1000)])
def test_the_least_success_rate_is_that_of_clopper_and_pearson(successes, runs):
    record = TrackRecord(POLICY, [ended_at(1.0)] * successes + [JUDGE.faulted(strayed=False)] * (runs - successes))
    assert (record.successes, record.runs) == (successes, runs)
    truth = beta.ppf(0.05, successes, runs - successes + 1) if successes else 0
    assert record.least_success_rate == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_normal(),
        lambda rng: rng.standard_t(3) / 3**0.5,
        lambda rng: 7 * (rng.random() < 0.02) - 0.14,
        lambda rng: rng.choice([-1, 1]),
    ],
    ids=["Gaussian", "heavy tails", "rare knocks", "two places"],
)
def test_a_certificate_that_is_only_just_true_is_seldom_contradicted(draw):
    """The mean lies at the tolerance, the spread is the target's, and runs trip guards as often as is allowed."""
    rng = np.random.default_rng(0)

    def outcome():
        if rng.random() < 0.05:
            return JUDGE.faulted(strayed=True)
        return dataclasses.replace(ended_at(1.05 + 0.1 * draw(rng)), strayed=rng.random() < 0.2)

    records = [TrackRecord(POLICY, (outcome() for _ in range(60))) for _ in range(300)]
    assert np.mean([record.contradicted_after is not None for record in records]) < 0.05


@pytest.mark.parametrize(("good_runs", "most"), [(0, 1), (200, 4)])
@pytest.mark.parametrize(
    ("outcome", "runs"), [(JUDGE.faulted(strayed=True), 2), (ended_at(0.5), 4), (ended_at(1.15), 14)]
)
def test_a_changed_robot_is_detected_soon_even_after_many_good_runs(outcome, runs, good_runs, most):
    record = TrackRecord(POLICY, [ended_at(1.0)] * good_runs + [outcome] * 60 + [ended_at(1.0)] * 100)
    assert good_runs + 1 < record.contradicted_after <= good_runs + most * runs
    assert "Design again" in record.sentences()[-1]


def test_runs_that_keep_straying_after_the_horizon_contradict_it_too():
    late = dataclasses.replace(ended_at(1.0), fault=True, strayed=True)
    live = TrackRecord(POLICY)
    for _ in range(8):
        live.add(ended_at(1.0))
        live.replace_last(late)
    assert live.status() == TrackRecord(POLICY, [late] * 8).status()
    assert 2 < live.contradicted_after <= 6
    assert TrackRecord(POLICY, ([late] + [ended_at(1.0)] * 5) * 30).contradiction is None


def test_a_fault_that_is_not_the_robots_counts_against_the_rate_but_not_the_certificate():
    record = TrackRecord(POLICY, [JUDGE.faulted(strayed=False)] * 20)
    assert (record.runs, record.successes, record.contradiction) == (20, 0, None)
    uncertified = dataclasses.replace(POLICY, certificate=Certificate(False, 0.1))
    assert TrackRecord(uncertified, [ended_at(9.0)] * 20).contradiction is None


def test_a_policy_keeps_its_name_through_its_file():
    assert fingerprint(policy_from_json(policy_to_json(POLICY))) == fingerprint(POLICY)
    assert fingerprint(dataclasses.replace(POLICY, feedforward=2 * POLICY.feedforward)) != fingerprint(POLICY)


def test_the_log_outlives_a_torn_line_and_a_later_fault_fails_a_run(tmp_path):
    storage = Storage(tmp_path)
    keeper = RecordKeeper(storage, POLICY, lambda write, *arguments: write(*arguments), None)
    for has_fault in (False, True):
        keeper.begin(JUDGE)
        keeper.arrive(np.array([1.0, 0.0]))
        if has_fault:
            keeper.fault(strayed=True)
        with OutcomeLog(storage, POLICY).file.open("a") as file:
            file.write('{"run": "cut sh')
    keeper.begin(JUDGE)  # stopped on its way
    assert RecordKeeper(storage, POLICY, print, None).record.status() == keeper.record.status()
    assert (keeper.record.runs, keeper.record.successes, keeper.record.contradiction) == (2, 1, None)


def test_outcomes_that_the_disk_did_not_take_are_not_forgotten(tmp_path):
    keeper = RecordKeeper(Storage(tmp_path), POLICY, lambda *_: None, None)
    for _ in range(2):
        keeper.begin(JUDGE)
        keeper.fault(strayed=True)
    assert RecordKeeper(Storage(tmp_path), POLICY, print, keeper).record.contradiction
    assert not RunOutcome().succeeded
