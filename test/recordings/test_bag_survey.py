"""What the survey of a bag lists, the reader must find again."""

import numpy as np
import pytest
from support.bags import (
    DYNAMIC_STATE,
    FLOAT,
    JOINT_STATE,
    PERIOD,
    TF,
    TRAJECTORY,
    bag_project,
    lag_entries,
    transform,
    write_bag,
)

from dust_ros.arrays import whole_turns
from dust_ros.recordings import bag_survey
from dust_ros.recordings.bag_survey import survey_bag
from dust_ros.recordings.topics import read_bag
from dust_ros.recordings.writer import BagWriter


def many_topics(k, state):
    names = ["1", "a b", "x]y", "a_b"][:: 1 if k % 2 else -1]
    yield "/joints", JOINT_STATE, {"name": names, "position": [state + len(name) + ord(name[0]) for name in names]}
    yield "/twins", JOINT_STATE, {"name": ["a", "a"], "position": [state, -state]}
    yield "/tf", TF, {"transforms": [transform("/robot/cart", state)]}
    yield "/tf", TF, {"transforms": [transform("wheel", -state), transform("torn", parent=str(k % 2))]}
    yield "/goal", TRAJECTORY, {"joint_names": ["elbow"], "points": [{"positions": [state]}]}
    interfaces = {"interface_names": ["effort"], "values": [state]}
    yield "/dynamic", DYNAMIC_STATE, {"joint_names": ["elbow"], "interface_values": [interfaces]}
    yield "/motors", "demo/msg/Motors", {"motors": ["left"], "speeds": [state], "battery": [1, 2]}
    yield "/scan", "sensor_msgs/msg/LaserScan", {"ranges": [1] * 100}


def test_every_signal_is_listed_by_name_and_found_again(tmp_path):
    bag = write_bag(tmp_path / "bag", lag_entries(many_topics, 6))
    survey = survey_bag(bag)
    assert {(candidate.origin, candidate.keys["field"]) for candidate in survey.candidates} >= {
        ("/joints", 'position["1"]'),
        ("/joints", 'position["x]y"]'),
        ("/twins", "position[1]"),
        ("/tf", "transforms[robot/cart].transform.translation.x"),
        ("/tf", "transforms[wheel].transform.rotation.yaw"),
        ("/goal", "points[0].positions[elbow]"),
        ("/dynamic", "interface_values[elbow].values[effort]"),
        ("/motors", "speeds[left]"),
        ("/motors", "battery[1]"),
    }
    *states, command = survey.candidates
    settings = bag_project(("/x", "data")).updated(
        {"states": [state.keys for state in states], "inputs": [command.keys], "task.target.mean": 0}
    )  # which also refuses two of one name
    found = read_bag(bag, settings)
    assert len(set(found.origins)) == len(survey.candidates)
    for candidate, trace in zip(survey.candidates, found.signals, strict=True):
        assert np.array_equal(candidate.trace.values, trace.values)
        assert np.array_equal(candidate.trace.times, trace.times)
    notes = " ".join(survey.notes)
    assert "/tf could be read only in part" in notes
    assert "ranges on /scan" in notes


def test_the_notes_name_each_topic_that_could_not_be_read(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        bag.write("/unknown", "nobody/msg/Knows", b"junk", 0)
        bag.write("/short", JOINT_STATE, b"\x00\x01\x00\x00", 1)
        bag.write("/both", FLOAT, b"\x00\x01" + bytes(10), 2)
        bag.write("/both", "std_msgs/msg/Int64", b"\x00\x01" + bytes(10), 3)
    survey = survey_bag(tmp_path / "bag")
    assert survey.candidates == []
    assert [note.partition(" could not be read. ")[0] for note in survey.notes[:3]] == ["/unknown", "/short", "/both"]


def test_clocks_are_not_listed(tmp_path):
    entries = [(k, "/timed", "demo/msg/Timed", {"timestamp": k, "sent": {"sec": k}, "time_left": -k}) for k in range(5)]
    assert [one.keys["field"] for one in survey_bag(write_bag(tmp_path / "bag", entries)).candidates] == ["time_left"]


TURNING = 0.3 * np.arange(60)
WRAPPED = TURNING - whole_turns(TURNING)


@pytest.mark.parametrize(
    ("field", "values", "is_angle"),
    [
        ("theta", TURNING / 100, True),
        ("theta", np.degrees(WRAPPED), False),
        ("x", WRAPPED, True),
        ("x", TURNING % (2 * np.pi), True),
        ("x", np.repeat([3, -3, 3], 20), False),
        ("x", 3 * np.sin(TURNING), False),
    ],
)
def test_an_angle_is_known_by_its_name_or_its_wrapping(tmp_path, field, values, is_angle):
    entries = [(k * PERIOD, "/pose", "geometry_msgs/msg/Pose2D", {field: value}) for k, value in enumerate(values)]
    keys = {one.keys["field"]: one.keys for one in survey_bag(write_bag(tmp_path / "bag", entries)).candidates}
    assert keys[field].get("angle", False) is is_angle


def test_a_long_bag_is_surveyed_in_excerpts_that_all_signals_share(tmp_path, monkeypatch):
    monkeypatch.setattr(bag_survey, "MOST_SAMPLES", 1000)
    entries = [(k / 4, "/fast", FLOAT, {"data": k}) for k in range(4000)]
    entries += [(time + 0.1, "/sparse", FLOAT, {"data": time}) for time in range(0, 1000, 7)]
    survey = survey_bag(write_bag(tmp_path / "bag", sorted(entries, key=lambda entry: entry[0])))
    fast, sparse = (candidate.trace for candidate in survey.candidates)
    assert 400 < len(fast.times) + len(sparse.times) < 1200
    assert fast.interval == 0.25
    assert fast.times[-1] > 750
    inside = fast.times[:-1][np.diff(fast.times) < 0.3][1:]
    in_force = sparse.values[np.searchsorted(sparse.times, inside) - 1]
    assert np.array_equal(in_force, (inside - 0.1) // 7 * 7)
    assert "The bag is long" in " ".join(survey.notes)
