"""Simulations that were recorded on the wall clock."""

import numpy as np
import pytest
from support.bags import CLOCK, FLOAT, GAIN, PERIOD, POLE, bag_project, clock, lag_run, pole_and_gain, write_bag

from dust_ros import DataError, read_recordings
from dust_ros.recordings import simulated_clock
from dust_ros.recordings.bag_survey import survey_bag

PROJECT = bag_project(("/x", "data"))
STATES, COMMANDS = lag_run(160)
TEXT = "std_msgs/msg/String"


def simulation(wall_step, clock_every=1, start=0.0, first=0, last=160, topic="/clock"):
    """A run from a wall time on. ``wall_step`` gives the wall's seconds for each step, from the step's number."""
    wall = start
    for k in range(first, last):
        if k % clock_every == 0:
            yield wall, topic, CLOCK, clock((k - first) * PERIOD)
        yield wall + 1e-5, "/x", FLOAT, {"data": STATES[k]}
        yield wall + 1e-4, "/cmd", FLOAT, {"data": COMMANDS[k]}
        wall += wall_step(k)


def read(tmp_path, entries, **options):
    return read_recordings(PROJECT, write_bag(tmp_path / "bag", entries, **options))


def assert_whole_run(recording):
    (episode,) = recording.episodes
    assert len(episode) >= 159
    assert np.array_equal(np.c_[episode.states, episode.inputs], np.c_[STATES, COMMANDS][: len(episode)])
    assert recording.warnings == ()


@pytest.mark.parametrize(
    ("wall_step", "clock_every"),
    [
        (lambda k: 2 * PERIOD, 1),
        (lambda k: PERIOD / 10, 1),
        (lambda k: PERIOD / 0.97, 1),
        (lambda k: PERIOD * (1 + k * 7 % 5), 1),
        (lambda k: PERIOD + 30 * (k == 70), 1),
        (lambda k: 2 * PERIOD, 4),
        (lambda k: PERIOD * (2 + np.sin(k / 20)), 4),
        (lambda k: 2 * PERIOD + 30 * (k == 69), 4),
    ],
    ids=["slow", "fast", "nearly real", "erratic", "paused", "coarse", "coarse and varying", "coarse and paused"],
)
def test_a_simulation_is_aligned_by_its_clock_and_the_notes_say_so(tmp_path, wall_step, clock_every):
    recording = read(tmp_path, simulation(wall_step, clock_every))
    assert_whole_run(recording)
    assert "aligned by its /clock" in recording.notes[0]


def test_a_simulator_at_half_speed_gives_the_plant_and_its_survey_the_same_times(tmp_path):
    bag = write_bag(tmp_path / "bag", simulation(lambda k: 2 * PERIOD, topic="/world/clock"))
    assert pole_and_gain(PROJECT, bag) == pytest.approx((POLE, GAIN), rel=0.02)
    survey = survey_bag(bag)
    assert [candidate.trace.interval for candidate in survey.candidates] == pytest.approx([PERIOD, PERIOD])
    assert "aligned by its /world/clock, which ran at 0.5 times" in " ".join(survey.notes)


def test_the_recorder_s_latency_moves_no_state_across_a_tick_of_the_grid(tmp_path):
    """Commands come only when they change, and the simulator gets thirty times as fast."""
    entries = []
    for index, (time, topic, *rest) in enumerate(simulation(lambda k: PERIOD * (10 if k < 80 else 0.3))):
        k = index // 3
        if topic != "/cmd" or k == 0 or COMMANDS[k] != COMMANDS[k - 1]:
            entries.append((time + 2e-4 * (topic != "/clock"), topic, *rest))
    (episode,) = read(tmp_path, entries).episodes
    assert np.array_equal(episode.states[:159, 0], STATES[:159])
    assert np.allclose(episode.inputs[:158, 0], COMMANDS[:158], atol=1e-3)


def test_what_is_repeated_during_a_pause_counts_once(tmp_path):
    entries = list(simulation(lambda k: 2 * PERIOD + 20 * (k == 70)))
    paused = entries[3 * 70 : 3 * 71]
    entries += [(time + 0.1 * count, *rest) for count in range(1, 201) for time, *rest in paused]
    entries.append((paused[0][0] + 20.001, *paused[0][1:]))
    assert_whole_run(read(tmp_path, sorted(entries, key=lambda entry: entry[0])))


def test_a_long_clock_drops_knots_and_keeps_its_pause(tmp_path, monkeypatch):
    monkeypatch.setattr(simulated_clock, "MOST_KNOTS", 20)
    assert_whole_run(read(tmp_path, simulation(lambda k: PERIOD * (2 if k < 100 else 3) + 30 * (k == 70))))


def test_a_reset_starts_an_episode_and_the_controller_s_notes_follow_the_clock(tmp_path):
    entries = [*simulation(lambda k: 0.1, last=80), *simulation(lambda k: 0.2, start=9, first=80)]
    entries += [(2.0, "/dust/run", TEXT, {"data": "first"}), (7.0, "/dust/event", TEXT, {"data": "early"})]
    entries += [(11.0, "/dust/run", TEXT, {"data": "second"}), (12.0, "/dust/event", TEXT, {"data": "late"})]
    recording = read(tmp_path, sorted(entries, key=lambda entry: entry[0]))
    assert [episode.states[:, 0].tolist() for episode in recording.episodes] == [list(STATES[:79]), list(STATES[80:])]
    assert "the clock jumps back 1 time(s)" in recording.warnings[0]
    assert [(run.note, run.events, run.episode.states[0, 0], len(run.episode)) for run in recording.runs] == [
        ("first", ("early",), STATES[20], 59),
        ("second", ("late",), STATES[90], 70),
    ]


def test_a_wall_clock_that_is_set_back_mixes_no_samples(tmp_path):
    recording = read(tmp_path, simulation(lambda k: 0.1 - 1.05 * (k == 70)))
    assert sum(map(len, recording.episodes)) > 130
    for episode in recording.episodes:
        first = STATES.tolist().index(episode.states[0, 0])
        assert np.array_equal(episode.states[:, 0], STATES[first : first + len(episode)])


@pytest.mark.parametrize("epoch_ns", [0, 10**18], ids=["on simulated time", "at real speed"])
def test_a_bag_whose_clock_tells_nothing_new_keeps_its_receive_times(tmp_path, epoch_ns):
    entries = [entry for entry in simulation(lambda k: PERIOD) if entry[1] != "/clock" or entry[0] < 2]
    recording = read(tmp_path, entries, epoch_ns=epoch_ns)
    assert_whole_run(recording)
    assert "aligned by" not in recording.notes[0]


def test_a_bag_on_simulated_time_keeps_both_runs_around_a_reset(tmp_path):
    entries = [*simulation(lambda k: PERIOD, last=80), *simulation(lambda k: PERIOD, first=80)]
    assert [len(episode) for episode in read(tmp_path, entries, epoch_ns=0).episodes] == [80, 80]


def test_messages_beyond_the_clock_are_left_out_with_a_warning(tmp_path):
    recording = read(
        tmp_path, [entry for entry in simulation(lambda k: 0.1) if entry[1] != "/clock" or entry[0] < 7.95]
    )
    assert [len(episode) for episode in recording.episodes] == [80]
    assert "160 messages came while its /clock told no time" in recording.warnings[0]


def test_a_clock_that_stands_still_is_not_used(tmp_path):
    entries = [(*entry[:3], clock(5)) if entry[1] == "/clock" else entry for entry in simulation(lambda k: PERIOD)]
    recording = read(tmp_path, entries)
    assert [len(episode) for episode in recording.episodes] == [160]
    assert "/clock never advances" in recording.warnings[0]


def test_two_simulators_on_one_clock_topic_are_refused(tmp_path):
    entries = [*simulation(lambda k: 0.1), *((0.1 * k + 0.05, "/clock", CLOCK, clock(100 + k)) for k in range(160))]
    with pytest.raises(DataError, match="Two simulators"):
        read(tmp_path, sorted(entries, key=lambda entry: entry[0]))
