"""Exports with a row for each value, tables with no header, serial logs, LabVIEW files, and times in two columns."""

import contextlib
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.tables import (
    GAIN,
    OTHER,
    PERIOD,
    RUN,
    assert_holds,
    assert_only_true_steps,
    project_of,
    read_as_surveyed,
    survey,
    write,
)

from dust_ros import DataError, DustError, estimate, read_recordings

BOOT = (
    b"\x00\xfe\x81\x8d\x1b\x03r\xff\r\nets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n"
    b"configsip: 0, SPIWP:0xee\r\nload:0x3fff0018,len:4\r\nmode:DIO, clock div:1\r\nMotor ready\r\n"
)
NUMBERED = ({"name": "speed", "column": "1"}, {"name": "pwm", "column": 2})
BEFORE_MIDNIGHT = datetime(2024, 1, 31, 23, 59, 55)


def moments(form):
    return [(BEFORE_MIDNIGHT + timedelta(seconds=t)).strftime(form)[:-3] for t in RUN.t]


def dated(header, form, separator=","):
    rows = zip(moments(form), RUN.lines(separator.join(["", "{x}", "{u}"])), strict=True)
    return "\n".join([header, *(moment + values for moment, values in rows)]) + "\n"


def stamped(lines, mark="{} -> ", delays=0.0):
    """The lines with a monitor's stamps. Those beyond the run's samples come first, at its start."""
    times = np.r_[np.zeros(len(lines) - len(RUN.t)), RUN.t + delays]
    stamps = [(BEFORE_MIDNIGHT + timedelta(seconds=t)).strftime("%H:%M:%S.%f")[:-3] for t in times]
    return "".join(f"{mark.format(stamp)}{line}\r\n" for stamp, line in zip(stamps, lines, strict=True))


def labview(rows, columns="One", names="X_Value\tspeed\tpwm\tComment", mark=".", step=PERIOD):
    header = [
        "LabVIEW Measurement\t",
        f"Decimal_Separator\t{mark}",
        f"X_Columns\t{columns}",
        "Date\t2024/01/31",
        "***End_of_Header***\t",
    ]
    for start, segment in rows.items():
        header += ["\t", "Channels\t2\t\t", f"Samples\t{len(segment)}\t{len(segment)}\t", "Y_Unit_Label\tm/s\tVolts\t"]
        numbers = [f"X0\t{start:E}\t{start:E}\t", f"Delta_X\t{step:f}\t{step:f}\t"]
        header += [line.replace(".", mark) for line in [*numbers, "***End_of_Header***\t\t\t", names, *segment]]
    return "\r\n".join(header) + "\r\n"


def echo():
    times = [divmod(17 * 10**17 + round(t * 1e9), 10**9) for t in RUN.t]
    rows = zip(times, np.cumsum(RUN.speed).round(4), RUN.lines("{x},{u}"), strict=True)
    return "".join(f"{sec},{nanosec},base_link,wheel,{angle},{values}\n" for (sec, nanosec), angle, values in rows)


FOXGLOVE = "elapsed time,receive time,header.stamp,topic,value\n" + "".join(
    f"{t + delay:.3f},{1.7e9 + t + delay:.9f},,{path},{value}\n"
    for path, delay, values in (("/vel.twist.linear.x", 0, RUN.speed), ("/cmd.data", 0.001, RUN.pwm))
    for t, value in zip(RUN.t, values, strict=True)
)
BY_FIELD = (
    {"name": "x", "topic": "/vel", "field": "twist.linear.x"},
    {"name": "u", "topic": "/cmd", "field": "data"},
)
BY_JOINT = "t,joint,speed,pwm\n" + "".join(
    f"{elbow}\n{wrist}\n"
    for elbow, wrist in zip(RUN.lines("{t},elbow,{x},{u}"), OTHER.lines("{t},wrist,{x},{u}"), strict=True)
)
REORDERED = "\n".join(
    [
        "t,name0,name1,velocity0,velocity1,pwm",
        *RUN.lines("{t},lift,wheel,0.5,{x},{u}")[:100],
        *RUN.lines("{t},wheel,lift,{x},0.5,{u}")[100:],
    ]
)
BURSTS = (0.047 - RUN.t % 0.047).round(3)
LVM_ROWS = RUN.lines("{t:f}\t{x:f}\t{u:f}")

FORMS = {
    "Foxglove": (FOXGLOVE, project_of(*BY_FIELD, time_column="elapsed time")),
    "Foxglove, by its own clock": (FOXGLOVE, project_of(*BY_FIELD)),
    "Foxglove, in a namespace": (
        FOXGLOVE.replace(",/", ",/robot/"),
        project_of(*(signal | {"topic": signal["topic"][1:]} for signal in BY_FIELD)),
    ),
    "entries beside their names": (
        RUN.text("t,name,velocity_0,velocity_1,pwm", "{t},\"['lift', 'wheel']\",0.5,{x},{u}"),
        project_of("velocity[wheel]", time_column="t"),
    ),
    "entries whose names change places": (REORDERED, project_of("velocity[wheel]", time_column="t")),
    "a row for each value": (RUN.text("t,name,value", "{t},speed,{x}\n{t},pwm,{u}"), project_of(time_column="t")),
    "values with topic, field and unit": (
        RUN.text("stamp;topic;field;value;unit", "{us};/vel;twist.linear.x;{x};m/s\n{us};/cmd;data;{u};V"),
        project_of(*BY_FIELD, time_column="stamp"),
    ),
    "values told apart by topic": (
        RUN.text("t,topic,value", "{t},/vel,{x}\n{t},/cmd,{u}"),
        project_of(*({"name": t, "topic": t, "column": "value"} for t in ("/vel", "/cmd")), time_column="t"),
    ),
    "values under other names": (
        RUN.text("Zeit,Kanal,Wert", "{t},speed,{x}\n{t},pwm,{u}"),
        project_of(time_column="Zeit"),
    ),
    "values with no header": (RUN.text(None, "{t},speed,{x}\n{t},pwm,{u}"), project_of(time_column="1")),
    "a row for each joint": (
        BY_JOINT,
        project_of({"name": "x", "column": "speed[elbow]"}, {"name": "pwm", "topic": "elbow"}, time_column="t"),
    ),
    "a column of modes": (
        "t,direction,speed,pwm\n" + "".join(f"{t},{'fwd' if u > 0 else 'rev'},{x},{u}\n" for t, x, u in RUN.rows()),
        project_of(time_column="t"),
    ),
    "ros2 topic echo": (echo(), project_of({"name": "speed", "column": "6"}, {"name": "pwm", "column": "7"})),
    "no header": (RUN.text(None, "{x} {u}"), project_of(*NUMBERED)),
    "no header, decimal commas": (RUN.text(None, "{x};{u}").replace(".", ","), project_of(*NUMBERED)),
    "no header, below a title": (RUN.text("Motor test", "{x}, {u}"), project_of(*NUMBERED)),
    "no header, after boot": (BOOT + RUN.text(None, "{x}\t{u}").encode(), project_of(*NUMBERED)),
    "the header of pandas": (RUN.text("0,1,2", "{t},{x},{u}"), project_of(*NUMBERED, time_column="0")),
    "a header of numbers": (RUN.text("t,1,2", "{t},{x},{u}"), project_of(*NUMBERED, time_column="t")),
    "lists in cells": (
        RUN.text("t,state,action", '{t},"[9.5, {x}]",[{u}]'),
        project_of("state[1]", "action[0]", time_column="t"),
    ),
    "a cell of several lines": (RUN.text("t,poses,speed,pwm", '{t},"x: 1\ny: 2",{x},{u}'), project_of(time_column="t")),
    "a header after boot": (BOOT + b"\xfe\x02" + RUN.text("speed,pwm", "{x},{u}").encode(), project_of()),
    "monitor stamps": (stamped(["speed,pwm", *RUN.lines("{x},{u}")]), project_of()),
    "monitor stamps in bursts": (stamped(["speed pwm", *RUN.lines("{x} {u}")], delays=BURSTS), project_of()),
    "stamps in brackets, no header": (stamped(RUN.lines("{x},{u}"), "[{}] "), project_of(*NUMBERED)),
    "stamps and labels": (stamped(["Ready", *RUN.lines("speed:{x}\tpwm:{u}")], "{} > "), project_of()),
    "stamps and the board's clock": (
        stamped(["millis,speed,pwm", *RUN.lines("{ms},{x},{u}")], delays=BURSTS),
        project_of(time_column="millis"),
    ),
    "plotter labels": (RUN.text(None, "speed:{x},pwm:{u}"), project_of()),
    "labels after boot": (BOOT + RUN.text("gain: 3", "speed:{x} pwm:{u}").encode(), project_of()),
    "labels with units": (
        RUN.text(None, "t = {ms} ms | Motor speed = {x} m/s | pwm = {u}"),
        project_of("motor_speed", time_column="t"),
    ),
    "labels after a bare time, and one of a word": (
        RUN.text(None, "{ms} mode:AUTO speed:{x} pwm:{u}"),
        project_of(time_column="1"),
    ),
    "labels after a tag, in colour": (
        RUN.text(None, "\x1b[0;32mI ({ms}) motor: speed={x} pwm={u}\x1b[0m"),
        project_of(),
    ),
    "labels without colons": (RUN.text(None, "speed {x} pwm {u}"), project_of()),
    "lines of JSON": (RUN.text(None, '{{"speed": {x}, "pwm": {u}}}'), project_of()),
    "a label on each line": (RUN.text(None, ">speed:{x}\n>pwm:{u}"), project_of()),
    "LabVIEW": (labview({0: LVM_ROWS}), project_of(time_column="X_Value")),
    "LabVIEW with commas and a comment": (labview({0: [f"{LVM_ROWS[0]}\tgo", *LVM_ROWS[1:]]}, mark=","), project_of()),
    "LabVIEW in segments without times": (
        labview({0: RUN.lines("\t{x:f}\t{u:f}")[:100], 5: RUN.lines("\t{x:f}\t{u:f}")[100:]}, "No"),
        project_of(time_column="X_Value"),
    ),
    "LabVIEW with a time for each channel": (
        labview({0: RUN.lines("{t:.2f}0\t{x:f}\t{t:.2f}1\t{u:f}")}, "Multi", "X_Value\tspeed\tX_Value\tpwm\tComment"),
        project_of(time_column="X_Value"),
    ),
    "LabVIEW separated by commas": (labview({0: LVM_ROWS}).replace("\t", ","), project_of(time_column="X_Value")),
    "a date and a time": (dated("Date,Time,speed,pwm", "%d/%m/%Y,%H:%M:%S.%f"), project_of(time_column="Time")),
    "a date and a time, by the date": (
        dated("Date;Time;speed;pwm", "%d.%m.%Y;%H:%M:%S,%f", ";"),
        project_of(time_column="Date"),
    ),
    "a date and a time, both named": (
        dated("Date Time speed pwm", "%Y-%m-%d %H:%M:%S.%f", " "),
        project_of(time_column=["Date", "Time"]),
    ),
    "a date, a time and milliseconds": (
        dated("Date,Time,ms,speed,pwm", "%Y-%m-%d,%H:%M:%S,%f"),
        project_of(time_column="Date Time"),
    ),
    "a day's number and a time": (dated("Date,Time,speed,pwm", "45%j,%H:%M:%S.%f"), project_of(time_column="Time")),
    "times of day past midnight": (dated("Time,speed,pwm", "%H:%M:%S.%f"), project_of(time_column="Time")),
    "minutes and seconds": (dated("Time,speed,pwm", "%M:%S.%f"), project_of(time_column="Time")),
    "minutes": (
        "Time (min),speed,pwm\n" + "".join(f"{t / 60},{x},{u}\n" for t, x, u in RUN.rows()),
        project_of(time_column="Time"),
    ),
}


def read(folder, content, project, name="run.txt"):
    return read_recordings(project, write(folder, {name: content}) / name)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_run_by_its_project_and_by_its_survey(tmp_path, form):
    assert_holds(read(tmp_path, *FORMS[form]), RUN)
    assert_holds(read_as_surveyed(tmp_path), RUN)
    found = survey(tmp_path)
    for candidate in found.candidates:
        assert candidate.trace.interval == pytest.approx(PERIOD if found.has_clock else 1, rel=0.01)
        assert np.any(np.diff(candidate.values) <= 0), f"{candidate.origin} is a clock"


@pytest.mark.parametrize("form", ["Foxglove", "ros2 topic echo", "monitor stamps", "plotter labels", "LabVIEW"])
def test_the_gain_is_the_true_one(tmp_path, form):
    content, project = FORMS[form]
    model = estimate(project, read(tmp_path, content, project)).model
    assert model.dc_gain()[0, 0] == pytest.approx(GAIN, rel=0.02)


def test_a_labview_file_is_surveyed_by_its_own_names(tmp_path):
    found = survey(write(tmp_path, {"run.lvm": FORMS["LabVIEW"][0]}))
    assert [candidate.keys for candidate in found.candidates] == [
        {"name": "speed", "unit": "m/s"},
        {"name": "pwm", "unit": "Volts"},
    ]
    assert found.recording == {"time_column": "X_Value"}
    assert found.notes == []


def test_joints_that_take_turns_are_never_read_as_one(tmp_path):
    with pytest.raises(DataError, match="Several tables have a column speed: elbow, wrist"):
        read(tmp_path, BY_JOINT, project_of(time_column="t"))


def test_a_number_tells_series_apart_only_if_it_takes_turns(tmp_path):
    by_number = BY_JOINT.replace("joint", "motor").replace("elbow", "1").replace("wrist", "2")
    assert_holds(read(tmp_path, by_number, project_of("speed[1]", "pwm[1]", time_column="t")), RUN)
    step_tests = RUN.text("t,motor,value", "{t},50,{x}") + OTHER.text(None, "{t},100,{x}")
    recording = read(tmp_path, step_tests, project_of("value", "motor", time_column="t"))
    assert [set(episode.inputs[:, 0]) for episode in recording.episodes] == [{50}, {100}]
    assert [candidate.origin for candidate in survey(tmp_path).candidates] == ["motor", "value"]


def test_names_that_change_places_are_refused(tmp_path):
    lines = RUN.lines("left,right,{x},{u}")[:100] + RUN.lines("right,left,{u},{x}")[100:]
    with pytest.raises(DataError, match="The name left is in column 1 in some rows"):
        read(tmp_path, "\n".join(lines), project_of({"name": "x", "column": "3"}, {"name": "u", "column": "4"}))


def test_an_index_is_refused_where_its_name_changes(tmp_path):
    with pytest.raises(DataError, match="change their order, so its arrays go by name only"):
        read(tmp_path, REORDERED, project_of("velocity1", time_column="t"))


@pytest.mark.parametrize(
    ("form", "old", "new", "warning"),
    [
        ("ros2 topic echo", "wheel", "lift", "column 4 changes between lift and wheel"),
        ("a row for each value", "speed", "Speed", "'Speed' and of 'speed' are read as two series"),
    ],
)
def test_a_name_that_changes_in_some_rows_gets_a_warning(tmp_path, form, old, new, warning):
    content, project = FORMS[form]
    assert warning in " ".join(read(tmp_path, content.replace(old, new, 3), project).warnings)


def test_a_table_with_no_header_says_how_to_name_its_columns(tmp_path):
    with pytest.raises(DataError, match="no header, so its columns go by number, from 1"):
        read(tmp_path, RUN.text(None, "{x},{u}"), project_of())


@pytest.mark.parametrize(
    ("header", "form", "signals"),
    [
        ("speed,pwm,volts", "{x:.4f},{u:.4f},12.00", ()),
        (None, "{x:.4f},{u:.4f}", NUMBERED),
        (None, "speed:{x:.4f},pwm:{u:.4f}", ()),
    ],
)
@pytest.mark.parametrize("stamps", [False, True])
def test_cut_and_garbled_lines_give_no_false_step(tmp_path, header, form, signals, stamps):
    lines = RUN.lines(form)
    lines[0] = lines[0][3:] if header is None else lines[0]
    lines[30] = lines[30].partition(",")[2]
    lines[45] = lines[45][:-2]
    lines[60] = lines[60].partition(",")[0]
    lines[90] = lines[90][:-3] + lines[91]
    lines[91] = "?"
    lines[120] = lines[120].replace(".", "\ufffd", 1)
    lines[150:155] = ["rst:0x3 (SW_RESET)", *[""] * 4]
    lines[-1] = lines[-1][: -8 if header else -2]
    lines = [header, *lines] if header else lines
    text = stamped(lines) if stamps else "\n".join(lines)
    recording = read(tmp_path, text.rstrip(), project_of(*signals))
    assert_only_true_steps(recording, RUN, least=175)
    assert "cut or garbled" in " ".join(recording.warnings)


def test_the_monitors_stamps_overrule_a_wrong_period(tmp_path):
    content, project = FORMS["monitor stamps"]
    with pytest.raises(DataError, match=r"recorded every 0\.05 s"):
        read(tmp_path, content, project.updated({"period": 0.01}))
    (episode,) = read(tmp_path, content, project.updated({"period": 0.1})).episodes
    assert episode.states[:, 0] == pytest.approx(RUN.speed[::2])


@pytest.mark.parametrize("form", ["ros2 topic echo", "times of day past midnight", "a column of modes"])
def test_a_clock_that_the_project_ignores_is_held_against_its_period(tmp_path, form):
    content, project = FORMS[form]
    project = project.updated({"recording.time_column": None})
    assert_holds(read(tmp_path, content, project), RUN)
    (warning,) = read(tmp_path, content, project.updated({"period": 0.02})).warnings
    assert "advances by 0.05" in warning


def test_a_day_between_rows_with_the_same_time_of_day_is_a_gap(tmp_path):
    lines = dated("Date,Time,speed,pwm", "%Y-%m-%d,%H:%M:%S.%f").splitlines()
    lines[151:] = [line.replace("02-01", "02-02") for line in lines[151:]]
    recording = read(tmp_path, "\n".join(lines), project_of(time_column="Time"))
    assert list(map(len, recording.episodes)) == [150, 50]


def test_a_folder_is_searched_for_logs_of_numbers_only(tmp_path):
    write(tmp_path, {"putty.log": FORMS["plotter labels"][0], "launch.log": "[INFO] 1 process started\n" * 9})
    assert_holds(read_recordings(project_of(), tmp_path), RUN)


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    st.sampled_from(list(FORMS)),
    st.integers(0, 500),
    st.integers(0, 60),
    st.text('0123456789,;.\n"\t-e: x[]>#\0', max_size=8),
    st.integers(0, 900),
)
def test_any_damage_gives_a_result_or_our_error(tmp_path_factory, form, at, cut, junk, end):
    content, project = FORMS[form]
    data = content if isinstance(content, bytes) else content.encode()
    folder = write(
        tmp_path_factory.mktemp("damaged"), {"run.txt": (data[:at] + junk.encode() + data[at + cut :])[:end]}
    )
    with contextlib.suppress(DustError):
        assert all(episode.states.shape[1] == 1 for episode in read_recordings(project, folder).episodes)
    with contextlib.suppress(DustError):
        assert all(np.isfinite(candidate.trace.times).all() for candidate in survey(folder).candidates)
