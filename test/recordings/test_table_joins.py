"""Logs with a file for each topic are joined on time, and never with another log."""

import pytest
from support.tables import GAIN, OTHER, RUN, assert_holds, project_of, read_as_surveyed, survey, write

from dust_ros import DataError, estimate, read_recordings
from dust_ros.recordings.discovery import find_recordings
from dust_ros.recordings.read import CachingReader

PX4 = project_of("rollspeed", "control[0]", time_column="timestamp")
BAGPY = project_of(
    {"name": "speed", "topic": "/vel", "field": "linear.x"},
    {"name": "pwm", "topic": "/cmd_vel", "field": "linear.x"},
    time_column="Time",
)
PLAIN = project_of(time_column="t")


def px4(run, log="log"):
    commands = [f"{112_000_400 + round(t * 1e6)},{u}" for t, _, u in run.rows()]
    return {
        f"{log}_vehicle_attitude_0.csv": run.text("timestamp,timestamp_sample,rollspeed", "{us},{us},{x}"),
        f"{log}_actuator_controls_0.csv": "\n".join(["timestamp,control[0]", *commands]),
        f"{log}_cpuload_0.csv": "timestamp,load\n112000000,0.4\n117000000,0.5\n",
    }


def bagpy(run, form="{}.csv", start=1.7e9):
    def topic(values, delay):
        rows = (f"{start + t + delay},{value},0.0\n" for t, value in zip(run.t, values, strict=True))
        return "Time,linear.x,linear.y\n" + "".join(rows)

    return {form.format("vel"): topic(run.speed, 0), form.format("cmd_vel"): topic(run.pwm, 0.001)}


def plain(run, form="{}.csv"):
    return {form.format("odom"): run.text("t,speed", "{t},{x}"), form.format("motor"): run.text("t,pwm", "{t},{u}")}


@pytest.mark.parametrize(("files", "project"), [(px4(RUN), PX4), (bagpy(RUN), BAGPY), (plain(RUN), PLAIN)])
def test_a_file_for_each_topic_is_joined_as_a_folder_as_files_and_by_the_survey(tmp_path, files, project):
    write(tmp_path, files)
    recording = read_recordings(project, tmp_path)
    assert_holds(recording, RUN)
    assert len(recording.sources) == 2
    assert_holds(read_recordings(project, [tmp_path / name for name in files]), RUN)
    assert_holds(read_as_surveyed(tmp_path), RUN)


def test_the_joined_log_has_the_true_gain(tmp_path):
    recording = read_recordings(PX4, write(tmp_path, px4(RUN)))
    assert estimate(PX4, recording).model.dc_gain()[0, 0] == pytest.approx(GAIN, rel=0.02)


SEVERAL = {
    "two PX4 logs": (px4(RUN, "log_1") | px4(OTHER, "log_2"), PX4),
    "two PX4 logs named in words": (px4(RUN, "flight_calm") | px4(OTHER, "flight_windy"), PX4),
    "a folder each": (bagpy(RUN, "a/{}.csv") | bagpy(OTHER, "b/{}.csv"), BAGPY),
    "topics, named first": (bagpy(RUN, "dry-{}.csv", 0) | bagpy(OTHER, "wet-{}.csv", 0), BAGPY),
    "topics, numbered last": (bagpy(RUN, "{}_1.csv", 0) | bagpy(OTHER, "{}_2.csv", 0), BAGPY),
    "no topics, named first": (plain(RUN, "dry_{}.csv") | plain(OTHER, "wet_{}.csv"), PLAIN),
    "no topics, named last": (plain(RUN, "{}_dry.csv") | plain(OTHER, "{}_wet.csv"), PLAIN),
    "no topics, numbered": (plain(RUN, "{}1.csv") | plain(OTHER, "{}2.csv"), PLAIN),
    "a log and a whole table": (plain(RUN) | {"whole.csv": OTHER.text("t,speed,pwm", "{t},{x},{u}")}, PLAIN),
    "whole tables": (
        {f"{name}.csv": run.text("t,speed,pwm", "{t},{x},{u}") for name, run in (("dry", RUN), ("wet", OTHER))},
        PLAIN,
    ),
    "whole tables named like PX4's": (
        {
            f"my_run_{n}.csv": run.text("timestamp,rollspeed,control[0]", "{us},{x},{u}")
            for n, run in enumerate([RUN, OTHER])
        },
        PX4,
    ),
}


@pytest.mark.parametrize("case", SEVERAL)
def test_several_logs_in_one_folder_stay_apart(tmp_path, case):
    files, project = SEVERAL[case]
    assert_holds(read_recordings(project, write(tmp_path, files)), RUN, OTHER)
    moving = [candidate for candidate in survey(tmp_path).candidates if len(set(candidate.values)) > 2]
    assert len(moving) == 2
    assert_holds(read_as_surveyed(tmp_path), RUN, OTHER)


def test_dates_tell_logs_apart_where_names_do_not(tmp_path):
    files = {}
    for run, start, names in ((RUN, 1.7e9, "ad"), (OTHER, 1.7e9 + 60, "bc")):
        files[f"{names[0]}.csv"] = "t,speed\n" + "".join(f"{start + t},{x}\n" for t, x, _ in run.rows())
        files[f"{names[1]}.csv"] = "t,pwm\n" + "".join(f"{start + t},{u}\n" for t, _, u in run.rows())
    assert_holds(read_recordings(PLAIN, write(tmp_path, files)), RUN, OTHER)


@pytest.mark.parametrize(
    ("state_file", "command_file"),
    [("run1_odom.csv", "run2_motor.csv"), ("odom_1.csv", "motor_2.csv"), ("a/odom.csv", "b/motor.csv")],
)
def test_halves_of_different_logs_are_not_joined(tmp_path, state_file, command_file):
    write(tmp_path, {state_file: RUN.text("t,speed", "{t},{x}"), command_file: OTHER.text("t,pwm", "{t},{u}")})
    with pytest.raises(DataError, match="no column"):
        read_recordings(PLAIN, tmp_path)


def test_files_that_the_user_names_are_joined_across_folders(tmp_path):
    write(tmp_path, plain(RUN, "{}/data.csv"))
    assert_holds(read_recordings(PLAIN, [tmp_path / "odom/data.csv", tmp_path / "motor/data.csv"]), RUN)


def test_half_a_log_is_left_out_beside_a_whole_one(tmp_path):
    files = px4(RUN, "log_1") | px4(OTHER, "log_2")
    del files["log_2_actuator_controls_0.csv"], files["log_2_cpuload_0.csv"]
    recording = read_recordings(PX4, write(tmp_path, files))
    assert_holds(recording, RUN, warnings=1)
    assert "log_2_vehicle_attitude_0.csv" in recording.warnings[0]


def test_files_whose_times_do_not_meet_are_refused(tmp_path):
    files = plain(RUN) | {"motor.csv": "t,pwm\n" + "".join(f"{t + 500},{u}\n" for t, _, u in RUN.rows())}
    with pytest.raises(DataError, match="their times do not overlap"):
        read_recordings(PLAIN, write(tmp_path, files))


def test_a_missing_column_is_looked_for_in_the_whole_log(tmp_path):
    with pytest.raises(DataError, match=r"no column 'pitchspeed'.*control\[0\], load, timestamp_sample, rollspeed"):
        read_recordings(PX4.updated({"states.0": "pitchspeed"}), write(tmp_path, px4(RUN)))


def test_joining_needs_the_time_column(tmp_path):
    with pytest.raises(DataError, match=r"needs recording\.time_column"):
        read_recordings(project_of(), write(tmp_path, plain(RUN)))


def test_files_may_differ_in_their_time_columns_name_and_unit(tmp_path):
    write(tmp_path, plain(RUN) | {"motor.csv": RUN.text("stamp,pwm", "{ms},{u}")})
    assert_holds(read_recordings(project_of(time_column=["t", "stamp"]), tmp_path), RUN)
    assert_holds(read_as_surveyed(tmp_path), RUN)


def setpoints():
    """PX4's position and its set point, which share their columns' names, and the simulator's truth."""
    header = "timestamp,vx,ax"
    return {
        "log_vehicle_local_position_0.csv": RUN.text(header, "{us},{x},{k}.5"),
        "log_vehicle_local_position_groundtruth_0.csv": OTHER.text(header, "{us},{x},{u}"),
        "log_vehicle_local_position_setpoint_0.csv": RUN.text(header, "{us},{u},{u}"),
    }


def by_topic(state_topic, command_topic, command_column="vx"):
    state = {"name": "speed", "topic": state_topic, "column": "vx"}
    return project_of(state, {"name": "pwm", "topic": command_topic, "column": command_column}, time_column="timestamp")


@pytest.mark.parametrize("column", ["vx", "ax"])
@pytest.mark.parametrize("prefix", ["", "/fmu/out/"])
def test_the_topic_picks_the_file_although_each_has_every_column(tmp_path, prefix, column):
    project = by_topic(f"{prefix}vehicle_local_position", f"{prefix}vehicle_local_position_setpoint", column)
    assert_holds(read_recordings(project, write(tmp_path, setpoints())), RUN)


@pytest.mark.parametrize(
    ("project", "cause"),
    [
        (by_topic(None, None, "ax"), "Several tables have a column vx"),
        (by_topic("vehicle_local_position", None, "ax"), "Several tables have a column ax"),
        (by_topic("vehicle_local_position", "trajectory_setpoint", "ax"), "Several tables|no table of the topic"),
    ],
)
def test_a_column_of_several_topics_is_refused_without_its_topic(tmp_path, project, cause):
    with pytest.raises(DataError, match=cause):
        read_recordings(project, write(tmp_path, setpoints()))


def test_an_instance_of_a_topic_must_be_named(tmp_path):
    write(tmp_path, px4(RUN) | {"log_vehicle_attitude_1.csv": OTHER.text("timestamp,rollspeed", "{us},{x}")})
    with pytest.raises(DataError, match="Several tables"):
        read_recordings(PX4.updated({"states.0.topic": "vehicle_attitude"}), tmp_path)
    assert_holds(read_recordings(PX4.updated({"states.0.topic": "vehicle_attitude_0"}), tmp_path), RUN)


@pytest.mark.parametrize("missing", ["vel.csv", "cmd_vel.csv"])
@pytest.mark.parametrize("column", [None, "linear.x"])
def test_another_topic_never_stands_in_for_a_missing_one(tmp_path, missing, column):
    files = bagpy(RUN)
    files["wind.csv"] = files.pop(missing)
    project = BAGPY.updated({"states.0.column": column, "inputs.0.column": column})
    with pytest.raises(DataError):
        read_recordings(project, write(tmp_path, files))


def test_a_third_topic_with_both_columns_is_no_recording(tmp_path):
    files = bagpy(RUN) | {"wind.csv": bagpy(OTHER)["vel.csv"]}
    files["cmd_vel.csv"] = files["cmd_vel.csv"].replace("linear.x,linear.y", "linear.y,linear.x")
    project = BAGPY.updated({"states.0.column": "linear.x", "inputs.0.column": "linear.y"})
    assert_holds(read_recordings(project, write(tmp_path, files)), RUN, warnings=1)


def test_one_signals_topic_is_enough_to_pass_over_the_same_column_elsewhere(tmp_path):
    write(tmp_path, {"vel.csv": RUN.text("t,data", "{t},{x}"), "motor.csv": RUN.text("t,data,pwm", "{t},{k},{u}")})
    assert_holds(read_recordings(project_of({"name": "data", "topic": "/vel"}, time_column="t"), tmp_path), RUN)


def test_a_whole_table_is_read_whatever_its_name(tmp_path):
    write(tmp_path, {f"vel_{n}.csv": run.text("Time,speed,pwm", "{t},{x},{u}") for n, run in enumerate([RUN, OTHER])})
    assert_holds(read_recordings(BAGPY, tmp_path), RUN, OTHER)


def test_restarts_of_the_clock_are_paired_or_refused(tmp_path):
    files = {name: text + plain(OTHER)[name].partition("\n")[2] for name, text in plain(RUN).items()}
    assert_holds(read_recordings(PLAIN, write(tmp_path, files)), RUN, OTHER, warnings=1)
    with pytest.raises(DataError, match="cannot be paired"):
        read_recordings(PLAIN, write(tmp_path, {"motor.csv": plain(RUN)["motor.csv"]}))


def test_a_reader_notices_a_change_in_either_file_and_reads_its_sources_again(tmp_path):
    reader = CachingReader()
    first = reader.read(PLAIN, write(tmp_path, plain(RUN)))
    assert reader.read_sources(PLAIN, find_recordings([tmp_path])) is first
    assert_holds(CachingReader().read_sources(PLAIN, [tmp_path / source for source in first.sources]), RUN)
    write(tmp_path, {"motor.csv": plain(OTHER)["motor.csv"] + "\n"})
    assert reader.read(PLAIN, tmp_path).episodes[0].inputs[:, 0] == pytest.approx(OTHER.pwm)
