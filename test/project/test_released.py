"""What each release stored still opens, whole."""

import json
import shutil

import numpy as np
import pytest

from dust_ros import design, load_policy, load_project, read_recordings
from dust_ros.live.outcome_log import OutcomeLog
from dust_ros.live.storage import Storage
from dust_ros.policy import policy_to_json
from dust_ros.report import write_report
from dust_ros.simulation.replay import replay, score


@pytest.fixture(scope="module")
def released(shared):
    folder = shared / "released/0.1.0"
    project = load_project(folder / "project.yaml")
    return project, next((folder / "policies").glob("*.json")), read_recordings(project, folder / "recordings")


def is_within(old, new):
    """Whether every value of the old JSON stands unchanged in the new, which may have more keys."""
    if isinstance(old, dict):
        return all(is_within(value, new[key]) for key, value in old.items())
    return old == new


def test_its_policy_keeps_every_value_and_replays_its_run(released, tmp_path):
    project, file, recording = released
    policy = load_policy(file)
    assert is_within(json.loads(file.read_text()), json.loads(policy_to_json(policy)))
    runs = replay(project, policy, recording)
    assert score(project, policy, runs)[-1] == "The runs agree with the model and the plan."
    write_report(project, policy, recording, tmp_path / "page.html")
    assert "Certified with probability 0.9" in (tmp_path / "page.html").read_text()


def test_its_task_is_still_certified_from_its_bags(released):
    project, file, recording = released
    policy = design(project, recording)
    assert policy.certificate.certified
    assert np.allclose(policy.mean[-1, :2], load_policy(file).mean[-1, :2], atol=0.01)


def test_what_the_second_release_stored_keeps_every_value_and_its_track_record(shared, tmp_path):
    folder = shutil.copytree(shared / "released/0.2.0", tmp_path / "storage")
    project = load_project(folder / "project.yaml")
    assert read_recordings(project, folder / "recordings").runs
    runs = 0
    for file in (folder / "policies").glob("*.json"):
        policy = load_policy(file)
        assert is_within(json.loads(file.read_text()), json.loads(policy_to_json(policy)))
        runs += len(OutcomeLog(Storage(folder), policy).read())
    assert runs
