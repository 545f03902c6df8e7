"""Whatever a recording holds, ``init`` gives a draft that loads or a ``DataError``."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.drafts import lag, message, steps, write_bag, write_table

from dust_ros import DataError
from dust_ros.drafting import draft_project, trial
from dust_ros.project import parse_project

SEEDED = settings(max_examples=25, derandomize=True, deadline=None, database=None)
TELLING = ["u", "y", "cmd", "theta", "position", "error", "time", "null", "1", "a]", "#", " ", "x" * 600, "\x85\ufeff"]
NAMES = st.sampled_from(TELLING) | st.text(st.characters(codec="utf-8"), max_size=6)
PERIODS = st.sampled_from([0.05, 1 / 3, 1e-7, 1e-3, 5e4, 1e9])


@st.composite
def signals(draw):
    """A command, its response and perhaps more, each at its own scale and with its own fault."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    count = draw(st.sampled_from([120, 120, 40, 9, 3, 2, 1]))
    commands = steps(draw(st.integers(0, 9)), count, hold=draw(st.sampled_from([1, 5])))
    others = [np.ones(count), np.arange(count) * 1.0, rng.normal(size=count), commands, np.sign(commands)]
    columns = [commands, lag(commands, noise=draw(st.sampled_from([0.01, 0])))]
    columns += [others[index] for index in draw(st.lists(st.integers(0, len(others) - 1), max_size=2))]
    for index, column in enumerate(columns):
        scale = draw(st.sampled_from([1, 1, 1, -3, 1e-9, 1e-19, 1e-200, 1e12, 1e24, 1e200]))
        columns[index] = scale * (column + draw(st.sampled_from([0, 0, 1e3, 1e9])))
        faulty = rng.random(count) < draw(st.sampled_from([0, 0, 0, 0.03, 0.6]))
        columns[index][faulty] = draw(st.sampled_from([np.nan, np.inf, 1e300, 0]))
    return columns


@pytest.fixture(autouse=True, scope="module")
def _one_trial():
    """Most of these data certify nothing, and the draft is then that of the first trial however many follow."""
    with mock.patch.object(trial, "MOST_TRIALS", 1), mock.patch.object(trial, "LAWS_TRIED", 1):
        yield


def assert_loads_or_is_refused(path):
    try:
        text = draft_project(path)
    except DataError:
        return
    text.encode()
    project = parse_project(text)
    assert np.abs(project.task.target.mean - project.task.initial.mean).max() > 0


@SEEDED
@given(signals(), st.lists(NAMES, min_size=5, max_size=5, unique=True), PERIODS, st.data())
def test_of_a_table(columns, names, period, data):
    rows = np.arange(len(columns[0]))
    clocks = [rows, 1e9 + rows, -rows, rows % 25, rows // 3, 0 * rows, rows**2, np.where(rows % 7, rows, np.nan)]
    clock = data.draw(st.sampled_from([None, *clocks]))
    columns = columns if clock is None else [period * clock, *columns]
    with tempfile.TemporaryDirectory() as folder:
        assert_loads_or_is_refused(write_table(Path(folder) / "run.csv", dict(zip(names, columns, strict=False)), None))


@SEEDED
@given(signals(), st.lists(NAMES, min_size=3, max_size=3), st.sampled_from([0.05, 1e-7, 0, 5e4]), st.integers(1, 7))
def test_of_a_bag(columns, joints, period, sparseness):
    commands, *states = columns
    ticks = [
        {"/joint_states": message("sensor_msgs/msg/JointState", name=joints[: len(row)], position=row)}
        | ({} if k % sparseness else {"/cmd_pose": message("geometry_msgs/msg/Pose2D", theta=command)})
        for k, (command, row) in enumerate(zip(commands, np.column_stack(states), strict=True))
    ]
    with tempfile.TemporaryDirectory() as folder:
        assert_loads_or_is_refused(write_bag(Path(folder) / "bag", ticks, period))
