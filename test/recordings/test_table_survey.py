"""The survey tells clocks, counters and episode numbers from signals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.tables import OTHER, PERIOD, RUN, assert_holds, project_of, read_as_surveyed, survey, write

from dust_ros import DataError, read_recordings

ROWS = np.arange(len(RUN.t))
JITTER = np.random.default_rng(0).uniform(0, 0.004, len(ROWS))
DISTANCE = np.cumsum(3 + OTHER.speed).round(4)


def survey_of(folder, **columns):
    values = [np.asarray(column).tolist() for column in columns.values()]
    rows = [",".join(map(str, row)) for row in zip(*values, strict=True)]
    return survey(write(folder, {"run.csv": "\n".join([",".join(columns), *rows]) + "\n"}))


def names(found):
    return [candidate.keys["name"] for candidate in found.candidates]


@pytest.mark.parametrize(
    ("name", "times", "interval", "guess"),
    [
        ("timestamp", 112_000_000 + 50_000 * ROWS, PERIOD, "us"),
        ("timestamp", 1_700_000_000 + 50_000 * ROWS, PERIOD, "us"),
        ("tick", 4_000 + 50 * ROWS, PERIOD, "ms"),
        ("q", 9 * 10**10 + 5 * 10**7 * ROWS, PERIOD, "ns"),
        ("aika", RUN.t + JITTER, PERIOD, "s"),
        ("T", RUN.t, PERIOD, "s"),
        ("time", ROWS, 1, "s"),
        ("time", 5.01 * ROWS, 5.01, "s"),
        ("TimeUS", 1000 * ROWS, 0.001, None),
        ("t (s)", 50 * ROWS, 50, None),
        ("millis", ROWS, 0.001, None),
        ("%time", 17 * 10**17 + 5 * 10**7 * ROWS, PERIOD, None),
        ("when", 1.7e9 + RUN.t, PERIOD, None),
    ],
)
def test_the_clock_is_found_by_its_behaviour_and_its_unit_by_plausibility(tmp_path, name, times, interval, guess):
    found = survey_of(tmp_path, distance=DISTANCE, speed=RUN.speed, **{name: times}, pwm=RUN.pwm)
    assert found.recording["time_column"] == name
    assert names(found) == ["distance", "speed", "pwm"]
    assert found.candidates[0].trace.interval == pytest.approx(interval, rel=0.01)
    assert [f"is a guess: {guess}," in note for note in found.notes] == ([True] if guess else [])
    project = project_of(**found.recording).updated({"period": interval})
    assert_holds(read_recordings(project, tmp_path), RUN)


def test_counters_and_other_clocks_are_no_signals_but_a_ramp_is(tmp_path):
    found = survey_of(
        tmp_path,
        n=ROWS,
        ramp=0.013 * ROWS,
        t=RUN.t,
        seq=ROWS % 64,
        board=50 * ROWS + 7,
        secs=1_700_000_000 + ROWS // 20,
        nsecs=ROWS % 20 * 50_000_000,
        speed=RUN.speed,
        pwm=RUN.pwm,
    )
    assert found.recording == {"time_column": "t"}
    assert names(found) == ["ramp", "speed", "pwm"]


def test_neither_a_counter_nor_a_rising_signal_is_a_clock(tmp_path):
    found = survey_of(tmp_path, k=ROWS, T=DISTANCE, pwm_us=ROWS // 20, speed=RUN.speed, dt=PERIOD + JITTER)
    assert not found.has_clock
    assert found.recording == {}
    assert names(found)[:3] == ["T", "pwm_us", "speed"]


def test_a_clock_of_whole_seconds_is_too_coarse(tmp_path):
    found = survey_of(tmp_path, time=ROWS // 20, speed=RUN.speed, pwm=RUN.pwm)
    assert not found.has_clock
    assert names(found) == ["speed", "pwm"]
    assert "too coarse" in found.notes[0]


@pytest.mark.parametrize(
    ("columns", "episode_column"),
    [
        ({"t": np.tile(RUN.t, 2), "block": np.repeat([4, 5], len(ROWS))}, "block"),
        ({"t": np.tile(RUN.t, 2), "floor": np.repeat(["dry", "wet"], len(ROWS))}, "floor"),
        ({"t": np.r_[RUN.t, RUN.t + 10], "trial": np.repeat([7, 3], len(ROWS))}, "trial"),
        ({"step": np.tile(ROWS, 2), "block": np.repeat([0, 1], len(ROWS))}, "block"),
    ],
)
def test_the_episode_column_is_found_by_its_name_or_by_the_restarts(tmp_path, columns, episode_column):
    found = survey_of(tmp_path, **columns, speed=np.r_[RUN.speed, OTHER.speed], pwm=np.r_[RUN.pwm, OTHER.pwm])
    assert found.recording["episode_column"] == episode_column
    assert names(found) == ["speed", "pwm"]
    assert_holds(read_as_surveyed(tmp_path), RUN, OTHER)


def test_the_command_of_step_tests_is_no_episode_column(tmp_path):
    found = survey_of(tmp_path, t=np.tile(RUN.t, 2), speed=np.tile(RUN.speed, 2), pwm=np.repeat([50, 100], len(ROWS)))
    assert names(found) == ["speed", "pwm"]
    assert np.diff(found.candidates[0].trace.times).min() > 0


def test_files_that_are_no_recording_are_passed_over(tmp_path):
    files = {"a.txt": "Notes on the run.\n", "b.csv": "gain,offset\n2,0\n"}
    found = survey(write(tmp_path, files | {"run.csv": RUN.text("t,speed,pwm", "{t},{x},{u}")}))
    assert names(found) == ["speed", "pwm"]
    assert "Left out a.txt" in found.notes[-1]
    with pytest.raises(DataError, match="no rows of numbers"):
        survey(tmp_path / "a.txt")


NAMES = st.sampled_from(["x", "X", "x (m)", "x (mm)", "x[a]", "x_", "% x", "#x", "", "2", "y y", "t", "T", "column_2"])


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.lists(NAMES, min_size=3, max_size=5))
def test_each_candidates_keys_find_exactly_its_column(tmp_path_factory, header):
    values = np.random.default_rng(0).normal(size=(12, len(header) + 1)).round(3)
    lines = [",".join([*header, "time", "last"])]
    lines += [",".join(map(str, [*row[:-1], k * PERIOD, row[-1]])) for k, row in enumerate(values.tolist())]
    folder = write(tmp_path_factory.mktemp("names"), {"run.csv": "\n".join(lines) + "\n"})
    found = survey(folder)
    assert len(set(names(found))) == len(found.candidates) > 0
    *others, last = found.candidates
    assert len(others) == len(header) or "2" in header
    for candidate in others:
        (episode,) = read_recordings(project_of(candidate.keys, last.keys, **found.recording), folder).episodes
        assert np.array_equal(episode.states[:, 0], candidate.values)
