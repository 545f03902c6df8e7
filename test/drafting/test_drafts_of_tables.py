"""Drafts of tables have the right roles, a period that suits, and a move that is certified."""

import numpy as np
import pytest
from support.drafts import PERIOD, assert_certifies_a_real_move, drafted, gains, lag, steps, write_table

from benchmarks.drafts import anonymous_table
from benchmarks.traits import plant_named
from dust_ros import DataError, estimate, read_recordings
from dust_ros.drafting import draft_project

COMMANDS = steps()
STATES = lag(COMMANDS)


def roles(project):
    return set(project.input_names), set(project.state_names)


def closed_loop(set_points, dither):
    """A lag under a PI controller: its commands and its states."""
    rng = np.random.default_rng(0)
    state = integral = 0.0
    rows = []
    for set_point, excitation in zip(set_points, dither, strict=True):
        integral += 0.15 * (set_point - state)
        command = 1.5 * (set_point - state) + integral + excitation
        rows.append([command, state])
        state = 0.9 * state + 0.15 * command + 0.005 * rng.normal()
    return np.transpose(rows)


def test_anonymous_columns_get_their_roles_among_signals_that_only_look_like_states(tmp_path):
    rng = np.random.default_rng(0)
    rows = np.arange(400)
    columns = {
        "a": COMMANDS - STATES,  # an error
        "b": rows % 64,  # a counter
        "c": np.cumsum(rng.normal(size=400)),  # a random walk
        "d": STATES,
        "e": 60 * STATES + 5,  # the state in another unit
        "f": rng.normal(size=400),  # noise
        "g": COMMANDS,
        "h": np.r_[0, COMMANDS[:-1]],  # the command, a step late
        "i": 1.0 * (COMMANDS > 0),  # a flag
        "j": 12 - 0.001 * rows + 0.002 * rng.normal(size=400),  # a battery
    }
    path = write_table(tmp_path / "run.csv", columns)
    project, comments = drafted(path)
    assert roles(project) == ({"g"}, {"d"})
    assert "a copy or multiple of d" in comments
    assert "g minus d" in comments
    assert_certifies_a_real_move(project, path)


@pytest.mark.parametrize(("command", "state"), [("knob", "voltage"), ("Output", "Input"), ("speed", "force")])
def test_clear_data_overrule_a_misleading_name(tmp_path, command, state):
    project, _ = drafted(write_table(tmp_path / "run.csv", {state: STATES, command: COMMANDS}))
    assert roles(project) == ({command}, {state})


@pytest.mark.parametrize("names", ["abcd", ["setpoint", "error", "speed", "duty"]], ids=["anonymous", "named"])
@pytest.mark.parametrize("dither", [0, 0.3])
def test_a_closed_loop_gives_the_controller_s_output_as_the_command(tmp_path, names, dither):
    set_points = steps(1, 1000, hold=50)
    commands, states = closed_loop(set_points, dither * steps(2, 1000, hold=3))
    columns = dict(zip(names, [set_points, set_points - states, states, commands], strict=True))
    path = write_table(tmp_path / "run.csv", columns)
    project, _ = drafted(path)
    assert roles(project) == ({names[3]}, {names[2]})
    assert gains(project, path) == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("name", ["dead time", "cogging"])
def test_an_ordinary_robot_with_anonymous_columns_is_certified(tmp_path, name):
    path = tmp_path / "run.csv"
    commands, states = anonymous_table(plant_named(name), path)
    project, _ = drafted(path)
    assert roles(project) == (commands, states)
    assert_certifies_a_real_move(project, path)


def test_a_position_is_moved_and_its_speed_ends_at_rest(tmp_path):
    columns = {"a": STATES, "b": COMMANDS, "c": PERIOD * np.cumsum(STATES)}
    project, _ = drafted(write_table(tmp_path / "run.csv", columns))
    assert project.state_names == ("a", "c")
    speed, position = project.task.target.mean - project.task.initial.mean
    assert abs(speed) < 0.05 < 0.2 * np.ptp(columns["c"]) < position


def test_the_spreads_follow_the_noise_and_the_move_stays_inside_the_data(tmp_path):
    for noise in (0.01, 0.03):
        states = 1e4 + lag(COMMANDS, noise=noise)
        task = drafted(write_table(tmp_path / "run.csv", {"u": COMMANDS, "y": states}))[0].task
        assert 2 * noise < task.target.stds[0] < 5 * noise
        assert states.min() < task.initial.mean[0] < task.target.mean[0] < states.max()


@pytest.mark.parametrize("repeats", [1, 40], ids=["a quick logger", "a slow sensor in a quick logger"])
def test_an_oversampled_robot_gets_a_period_near_its_time_constant(tmp_path, repeats):
    commands = steps(0, 16000, hold=400)
    states = np.repeat(lag(commands, pole=0.9975, noise=0.001)[::repeats], repeats)  # 0.4 s
    path = write_table(tmp_path / "run.csv", {"u": commands, "y": states}, period=0.001)
    project, _ = drafted(path)
    assert max(0.4 / 30, 0.001 * repeats) <= project.period <= 0.4 / 5
    assert_certifies_a_real_move(project, path)


def test_microseconds_since_boot_give_the_real_period(tmp_path):
    columns = {"timestamp": 112_000_000 + 50_000 * np.arange(400), "speed": STATES, "pwm": COMMANDS}
    path = write_table(tmp_path / "run.csv", columns, period=None)
    project, _ = drafted(path)
    assert project.period == 0.05
    assert gains(project, path) == pytest.approx(2, rel=0.03)


def test_a_table_without_a_clock_says_so(tmp_path):
    path = write_table(tmp_path / "run.csv", {"a": STATES, "b": COMMANDS}, period=None)
    project, comments = drafted(path)
    assert "no clock" in comments
    assert gains(project, path) == pytest.approx(2, rel=0.03)


def test_a_labview_file_is_drafted_from_below_its_preamble(tmp_path):
    preamble = ["LabVIEW Measurement\t", "Separator\tTab", "***End_of_Header***\t", "", "Channels\t2\t"]
    preamble += ["Samples\t400\t400\t", "Delta_X\t0.05\t0.05\t", "***End_of_Header***\t\t\t"]
    rows = [f"{k * PERIOD:.6f}\t{x:.6f}\t{u:.6f}" for k, (x, u) in enumerate(zip(STATES, COMMANDS, strict=True))]
    path = tmp_path / "run.lvm"
    path.write_text("\n".join([*preamble, "X_Value\tspeed\tpwm\tComment", *rows, ""]))
    project, _ = drafted(path)
    assert (project.recording.time_column, project.period) == ("X_Value", 0.05)
    assert roles(project) == ({"pwm"}, {"speed"})
    assert read_recordings(project, path).warnings == ()


def test_short_runs_in_a_folder_are_tried_together(tmp_path):
    for run in range(1, 7):
        commands = run / 6 * steps(run, 60)
        write_table(tmp_path / f"run-{run}.csv", {"throttle": commands, "speed": lag(commands, seed=run)})
    project, _ = drafted(tmp_path)
    assert project.inputs[0].limits[1] > 0.7
    assert_certifies_a_real_move(project, tmp_path)


def test_a_start_with_the_motor_off_is_skipped_and_the_draft_says_so(tmp_path):
    commands = 3 + steps(0, 1000)
    states = lag(np.where(np.arange(1000) < 120, 0, commands))
    path = write_table(tmp_path / "run.csv", {"u": commands, "y": states})
    project, comments = drafted(path)
    assert 120 * PERIOD <= project.recording.start <= 200 * PERIOD
    assert "are skipped" in comments
    assert_certifies_a_real_move(project, path)


def test_data_that_fail_a_check_give_a_draft_that_says_why_and_hides_nothing(tmp_path):
    commands = steps(0, 1200)
    states = lag(commands * np.where(np.arange(1200) < 600, 1, 0.3))
    path = write_table(tmp_path / "run.csv", {"u": commands, "y": states})
    project, comments = drafted(path)
    assert "No draft was found that design certifies" in comments
    assert "The plant changed" in comments
    assert (project.period, project.recording.start, project.recording.end) == (PERIOD, 0, 0)
    assert "The plant changed" in estimate(project, read_recordings(project, path)).failures[0]


@pytest.mark.parametrize("other", [np.ones(400), 3 * STATES], ids=["constant", "a multiple"])
def test_one_real_signal_is_refused_with_the_list_of_signals(tmp_path, other):
    with pytest.raises(DataError, match=r"needs a command and a state that both move.*speed, pwm"):
        draft_project(write_table(tmp_path / "run.csv", {"speed": STATES, "pwm": other}))


@pytest.mark.parametrize("name", ["null", "1e3x", "a: {b} #c", 'it\'s "so" \\n', "*x", "温度\U0001f321"])
def test_a_name_stays_text(tmp_path, name):
    path = write_table(tmp_path / "run.csv", {name: STATES, "pwm": COMMANDS})
    project, _ = drafted(path)
    assert project.state_names == (name,)
    assert gains(project, path) == pytest.approx(2, rel=0.03)


def test_an_error_is_the_state_where_nothing_else_was_measured(tmp_path):
    project, _ = drafted(write_table(tmp_path / "run.csv", {"cross_track_error": STATES, "steering": COMMANDS}))
    assert roles(project) == ({"steering"}, {"cross_track_error"})


def test_a_state_that_was_logged_after_its_command_gets_the_key_and_no_other_does(tmp_path):
    other = steps(1)
    columns = {"u": COMMANDS[:-1], "early": STATES[1:], "v": other[:-1], "timely": lag(other, seed=1)[:-1]}
    path = write_table(tmp_path / "run.csv", columns)
    project, comments = drafted(path)
    assert [bool(state.after_command) for state in project.states] == [True, False]
    assert "early responded to the command of the same row" in comments
    assert gains(project, path) == pytest.approx(2 * np.eye(2), abs=0.06)
    assert_certifies_a_real_move(project, path)


def test_where_feedback_could_explain_the_same_row_the_draft_only_names_the_key(tmp_path):
    commands = steps(0, 1000, hold=1)
    project, comments = drafted(write_table(tmp_path / "run.csv", {"u": commands[:-1], "y": lag(commands)[1:]}))
    assert not project.states[0].after_command
    assert "Set after_command: true for y" in comments
