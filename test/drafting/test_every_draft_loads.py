"""Whatever a recording holds, ``init`` gives a draft that loads or a ``DataError``."""

import contextlib
import tempfile
from functools import partial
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

EXAMPLES = 20
TELLING = ["u", "y", "cmd", "theta", "position", "error", "time", "null", "1", "a]", "#", " ", "x" * 600, "\x85\ufeff"]
NAMES = st.sampled_from(TELLING) | st.text(st.characters(codec="utf-8"), max_size=6)
PERIODS = st.sampled_from([0.05, 1 / 3, 1e-7, 1e-3, 5e4, 1e9])


@st.composite
def signals(draw, names):
    """A command, its response and perhaps more, each at its own scale and with its own fault."""
    # Hypothesis repeats its integers often. With the names in the seed, each example has data of its own.
    rng = np.random.default_rng([draw(st.integers(0, 10**6)), *"".join(names).encode()])
    count = rng.choice([120, 40, 9, 3, 2, 1], p=[0.35, 0.35, 0.15, 0.05, 0.05, 0.05])
    commands = steps(rng.integers(10), count, hold=rng.choice([1, 4]))
    others = [np.ones(count), np.arange(count) * 1.0, rng.normal(size=count), commands, np.sign(commands)]
    columns = [commands, lag(commands, noise=rng.choice([0.01, 0]))]
    columns += [others[index] for index in rng.integers(len(others), size=rng.integers(3))]
    for index, column in enumerate(columns):
        scale = rng.choice([1, -3, 1e-9, 1e-19, 1e12, 1e24, 1e-200, 1e200], p=[0.4, *[0.1] * 5, 0.05, 0.05])
        columns[index] = scale * (column + rng.choice([0, 0, 0, 1e3, 1e9]))
        faulty = rng.random(count) < rng.choice([0, 0, 0, 0.03, 0.6])
        columns[index][faulty] = rng.choice([np.nan, np.inf, 1e300, 0])
    return columns


@pytest.fixture(autouse=True, scope="module")
def _one_trial():
    """Most of these data certify nothing, and the draft is then that of the first trial however many follow."""
    with mock.patch.object(trial, "MOST_TRIALS", 1), mock.patch.object(trial, "LAWS_TRIED", 1):
        yield


@st.composite
def tables(draw):
    """A function that writes a table to a path."""
    names = draw(st.lists(NAMES, min_size=5, max_size=5, unique=True))
    columns = draw(signals(names))
    rows = np.arange(len(columns[0]))
    clocks = [rows, 1e9 + rows, -rows, rows % 25, rows // 3, 0 * rows, rows**2, np.where(rows % 7, rows, np.nan)]
    if (clock := draw(st.sampled_from([*clocks, None]))) is not None:
        columns.insert(0, draw(PERIODS) * clock)
    return partial(write_table, columns=dict(zip(names, columns, strict=False)), period=None)


@st.composite
def bags(draw):
    """Likewise for a bag, whose commands may come less often than its states."""
    names = draw(st.lists(NAMES, min_size=3, max_size=3))
    commands, *states = draw(signals(names))
    joints = names[: len(states)]
    sparseness = draw(st.integers(1, 7))
    ticks = [
        {"/joint_states": message("sensor_msgs/msg/JointState", name=joints, position=row)}
        | ({} if k % sparseness else {"/cmd_pose": message("geometry_msgs/msg/Pose2D", theta=command)})
        for k, (command, row) in enumerate(zip(commands, np.column_stack(states), strict=True))
    ]
    return partial(write_bag, ticks=ticks, period=draw(st.sampled_from([0.05, 0.05, 1 / 3, 1e-3, 5e4, 1e-7, 0])))


@pytest.mark.parametrize(("name", "writers"), [("run.csv", tables()), ("bag", bags())], ids=["tables", "bags"])
def test_a_draft_loads_and_moves_or_the_data_are_refused(name, writers):
    drafts = []

    @settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
    @given(writers)
    def check(write):
        with tempfile.TemporaryDirectory() as folder, contextlib.suppress(DataError):
            drafts.append(draft_project(write(Path(folder) / name)).encode())
            task = parse_project(drafts[-1].decode()).task
            assert np.abs(task.target.mean - task.initial.mean).max() > 0

    check()
    assert len(drafts) > EXAMPLES / 4  # so that refusing everything does not pass
