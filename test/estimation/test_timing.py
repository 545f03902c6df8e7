"""States that were recorded after the command of their own row had acted."""

import numpy as np
import pytest
from support.bags import FLOAT, GAIN, PERIOD, POLE, bag_project, lag_run, pole_and_gain, write_bag
from support.plants import project
from support.recordings import table

from benchmarks.traits import plant_named
from dust_ros import DataError, Episode, InputError, design, estimate, read_recordings
from dust_ros.estimation.checks.timing import check_timing
from dust_ros.live.storage import Storage

RIGHT = pytest.approx((POLE, GAIN), rel=0.02)
PLAIN = bag_project(("/x", "data"), recording={"time_column": "t"})
WITH_KEY = PLAIN.updated({"states.0.after_command": True})
STATES, COMMANDS = lag_run(400)


def fails(states, commands):
    """Whether the check of timing fails on these arrays."""
    episode = Episode(states, commands)
    return not check_timing([episode], project(episode.states.shape[1], episode.inputs.shape[1])).passed


def write_table(folder, states, commands, interval=PERIOD):
    (folder / "run.csv").write_text(table(np.c_[interval * np.arange(len(states)), states, commands], "t,x0,u"))
    return folder / "run.csv"


def write_topics(path, states, commands, state_interval=PERIOD, command_times=None):
    times = PERIOD * np.arange(len(commands)) + 0.001 if command_times is None else command_times
    entries = [(k * state_interval, "/x", FLOAT, {"data": state}) for k, state in enumerate(states)]
    entries += [(time, "/cmd", FLOAT, {"data": command}) for time, command in zip(times, commands, strict=True)]
    return write_bag(path, sorted(entries, key=lambda entry: entry[0]))


def finely(commands, pole=POLE**0.2):
    """The states before each of some commands, which last a fifth of the period each."""
    rng = np.random.default_rng(0)
    states = np.zeros(len(commands) + 1)
    for k, command in enumerate(commands):
        states[k + 1] = pole * states[k] + GAIN * (1 - pole) * command + 0.001 * rng.normal()
    return states


FINE_COMMANDS = np.repeat(COMMANDS, 5)
FINE_STATES = finely(FINE_COMMANDS)


@pytest.mark.parametrize(
    ("write", "setting"),
    [
        (lambda folder: write_table(folder, STATES[1:], COMMANDS[:-1]), True),
        (lambda folder: write_topics(folder / "bag", STATES[1:], COMMANDS[:-1]), True),
        (lambda folder: write_table(folder, FINE_STATES[1:], FINE_COMMANDS, PERIOD / 5), True),
        (lambda folder: write_topics(folder / "bag", FINE_STATES[5:], COMMANDS[:-1], PERIOD / 5), True),
        (lambda folder: write_topics(folder / "bag", FINE_STATES[2:], COMMANDS, PERIOD / 5), 0.02),
    ],
    ids=["table", "bag", "fast table", "fast states", "early by part of a row"],
)
def test_the_check_names_the_state_and_the_key_and_the_key_gives_the_plant(tmp_path, write, setting):
    path = write(tmp_path)
    finding = estimate(PLAIN, read_recordings(PLAIN, path)).failures[0]
    assert finding.startswith("x0 responds to the command of the same row")
    assert f"Set after_command: {str(setting).lower()} for x0" in finding
    assert pole_and_gain(PLAIN.updated({"states.0.after_command": setting}), path) == RIGHT


def test_arrays_are_certified_only_with_the_key():
    episode = Episode(STATES[1:], COMMANDS[:-1])
    loose = {"task.target.std": 0.3, "task.target.tolerance": 0.1}
    certificate = design(PLAIN.updated(loose), episode).certificate
    assert not certificate.certified
    assert "after_command" in " ".join(certificate.reasons)
    assert design(WITH_KEY.updated(loose), episode).certificate.certified
    assert pole_and_gain(WITH_KEY, episode) == RIGHT


def test_a_state_is_moved_once_however_it_reaches_the_estimate(tmp_path):
    path = write_table(tmp_path, STATES[1:], COMMANDS[:-1])
    for data in (read_recordings(PLAIN, path), read_recordings(WITH_KEY, path).episodes):
        (episode,) = estimate(WITH_KEY, estimate(WITH_KEY, data).recording).recording.episodes
        assert np.array_equal(np.c_[episode.states, episode.inputs][-398:], np.c_[STATES, COMMANDS][1:-1])
    fast = read_recordings(PLAIN, write_table(tmp_path, FINE_STATES[1:], FINE_COMMANDS, PERIOD / 5))
    with pytest.raises(DataError, match="read without after_command"):
        estimate(WITH_KEY, fast)


def test_no_state_is_moved_across_a_gap(tmp_path):
    rows = np.c_[PERIOD * np.arange(399), STATES[1:], COMMANDS[:-1]]
    (tmp_path / "run.csv").write_text(table(np.delete(rows, range(100, 110), axis=0), "t,x0,u"))
    _, later = read_recordings(WITH_KEY, tmp_path).episodes
    assert np.array_equal(later.states[:2, 0], [np.nan, STATES[111]], equal_nan=True)


def test_the_key_leaves_the_nodes_own_recordings_alone(tmp_path):
    bag = write_topics(Storage(tmp_path).new_recording("experiment"), STATES, COMMANDS)
    (episode,) = estimate(WITH_KEY, read_recordings(WITH_KEY, bag)).recording.episodes
    assert np.array_equal(episode.states[:, 0], STATES)


def test_only_the_early_state_is_named():
    other_states, other_commands = lag_run(400, seed=1)
    episode = Episode(np.c_[other_states[:-1], STATES[1:]], np.c_[other_commands, COMMANDS][:-1])
    check = check_timing([episode], project(2, 2))
    assert check.finding.startswith("x1 responds to the command of the same row: u1 explains")


def test_a_quick_robot_whose_commands_change_within_steps_passes(tmp_path):
    rng = np.random.default_rng(0)
    changes = np.r_[0, np.flatnonzero(rng.random(6000) < 0.04)[1:]]
    levels = rng.uniform(-1, 1, len(changes))
    states = finely(levels[np.searchsorted(changes, np.arange(6000), side="right") - 1], pole=0.05)
    bag = write_topics(tmp_path / "bag", states, levels, PERIOD / 5, changes * PERIOD / 5 + 1e-4)
    (episode,) = read_recordings(PLAIN, bag).episodes
    assert check_timing([episode], PLAIN).passed
    assert fails(episode.states, episode.inputs)  # the means alone would mislead


def under_feedback(law, excitation, delay=0, sensor_noise=0.0):
    """A run in which each command is ``law(reading, previous reading)`` and the excitation."""
    rng = np.random.default_rng(0)
    state = 0.0
    readings = [0.0]
    commands = [0.0] * delay
    for push in excitation:
        readings.append(state + sensor_noise * rng.normal())
        commands.append(law(readings[-1], readings[-2]) + push)
        state = POLE * state + GAIN * (1 - POLE) * commands[-1 - delay] + 0.02 * rng.normal()
    return np.array(readings[1:]), np.array(commands[delay:])


LAWS = {
    "none": lambda now, before: 0.0,
    "proportional": lambda now, before: -now,
    "with damping": lambda now, before: -now + 0.5 * before,
    "positive": lambda now, before: 0.3 * now,
}
NOISE = np.random.default_rng(1).normal(size=400)
EXCITATIONS = {"held": COMMANDS, "white": NOISE, "binary": np.sign(NOISE)}
SINES = np.sin(np.outer(np.arange(400), [0.03, 0.07, 0.13, 0.29])).sum(axis=1)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("excitation", EXCITATIONS)
def test_an_early_state_is_found_in_open_and_in_closed_loop(law, excitation):
    states, commands = under_feedback(LAWS[law], EXCITATIONS[excitation], sensor_noise=0.02)
    assert fails(states[1:], commands[:-1])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("delay", [0, 2])
def test_a_command_that_responds_to_its_row_s_state_passes(law, delay):
    for excitation in (*EXCITATIONS.values(), SINES, COMMANDS / 10, NOISE / 50):
        assert not fails(*under_feedback(LAWS[law], excitation, delay))
        assert not fails(*under_feedback(LAWS[law], excitation, delay, sensor_noise=0.02))


def test_a_joint_is_judged_rightly_in_either_order_and_beside_a_spike():
    episode = plant_named("stiction").record()
    states = episode.states.copy()
    states[500, 1] = 1000
    assert not fails(states, episode.inputs)
    assert fails(states[1:], episode.inputs[:-1])


def test_a_long_recording_is_judged_on_rows_that_hold_its_steps():
    commands = np.repeat(np.random.default_rng(0).normal(size=3000), 10)
    states = finely(commands)
    assert [fails(states[1 + skipped :], commands[skipped:]) for skipped in (0, 1)] == [True, True]
    assert not fails(states, commands)


@pytest.mark.parametrize("value", ["soon", -1, 0])
def test_a_bad_value_of_the_key_is_refused(value):
    with pytest.raises(InputError, match="after_command must be true, false or a number of seconds"):
        PLAIN.updated({"states.0.after_command": value})
