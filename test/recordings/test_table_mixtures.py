"""Rows of different things are never read as one signal, and a clock's faults are named."""

import pytest
from support.tables import OTHER, RUN, assert_holds, project_of, read_as_surveyed, write

from dust_ros import DataError, read_recordings

COMMANDS = RUN.text("t,pwm", "{t},{u}")
FOXGLOVE = "elapsed time,topic,value"


def in_turns(header, *blocks):
    """A header, if any, and then a line of each block for each sample."""
    lines = [line for sample in zip(*blocks, strict=True) for line in sample]
    return "\n".join([header, *lines] if header else lines) + "\n"


def column(name):
    return {"name": name, "column": name}


def by_field(topic, field):
    return {"name": "state", "topic": topic, "field": field}


@pytest.mark.parametrize(
    ("form", "left"),
    [("{side}: speed={{x}} pwm={{u}}", "Left"), ("speed:{{x}},pwm:{{u}},wheel:{side}", "wheel Left")],
)
def test_serial_lines_that_take_turns_are_told_apart_by_their_words(tmp_path, form, left):
    log = in_turns("", RUN.lines(form.format(side="Left")), OTHER.lines(form.format(side="Right")))
    write(tmp_path, {"log.txt": log})
    assert_holds(read_recordings(project_of(f"{left} speed", f"{left} pwm"), tmp_path), RUN)
    with pytest.raises(DataError, match=f"no column 'speed'.*{left} speed"):
        read_recordings(project_of(), tmp_path)


def test_a_direction_or_a_blinking_light_tells_nothing_apart(tmp_path):
    lines = [
        f"{'FWD' if u > 0 else 'REV'}: speed={x} pwm={u} led={'ON' if k % 2 else 'OFF'}"
        for k, (_, x, u) in enumerate(RUN.rows())
    ]
    assert_holds(read_recordings(project_of(), write(tmp_path, {"log.txt": "\n".join(lines) + "\n"})), RUN)


TRANSFORMS = "t,field.transforms0.header.frame_id,field.transforms0.child_frame_id,field.transforms0.transform.x"


def test_exported_transforms_of_two_publishers_go_by_their_frame_only(tmp_path):
    transforms = in_turns(TRANSFORMS, RUN.lines("{t},odom,/cart,{x}"), RUN.lines("{t}1,map,wheel,{x}9"))
    write(tmp_path, {"tf.csv": transforms, "cmd.csv": COMMANDS})
    by_frame = project_of(by_field("/tf", "transforms[cart].transform.x"), time_column="t")
    assert_holds(read_recordings(by_frame, tmp_path), RUN)
    with pytest.raises(DataError, match="child frame only"):
        read_recordings(project_of(by_field("/tf", "transforms[0].transform.x"), time_column="t"), tmp_path)


@pytest.mark.parametrize("key", ["0", "cart"])
def test_an_exported_transform_of_one_frame_goes_by_its_index_too(tmp_path, key):
    write(tmp_path, {"tf.csv": RUN.text(TRANSFORMS, "{t},odom,cart,{x}"), "cmd.csv": COMMANDS})
    project = project_of(by_field("/tf", f"transforms[{key}].transform.x"), time_column="t")
    assert_holds(read_recordings(project, tmp_path), RUN)


def test_the_rows_of_another_publishers_joints_are_no_lost_samples(tmp_path):
    joints = in_turns("t,name_0,position_0", RUN.lines("{t},elbow,{x}"), OTHER.lines("{t},finger,{x}"))
    write(tmp_path, {"joints.csv": joints, "cmd.csv": COMMANDS})
    assert_holds(read_recordings(project_of(by_field("/joints", "position[elbow]"), time_column="t"), tmp_path), RUN)


def test_echoed_frames_that_take_turns_are_told_apart_however_alike_they_move(tmp_path):
    def echo(frame, scale):
        return [
            f"{k // 20},{k % 20 * 50_000_000},map,{frame},{scale * x},{u}" for k, (_, x, u) in enumerate(RUN.rows())
        ]

    write(tmp_path, {"echo.csv": in_turns("", echo("cart", 1), echo("wheel", 0.9))})
    assert_holds(read_recordings(project_of(column("5[cart]"), column("6[cart]"), time_column="1"), tmp_path), RUN)
    with pytest.raises(DataError, match="Several tables have a column 5"):
        read_recordings(project_of(column("5"), column("6"), time_column="1"), tmp_path)


def test_a_plotted_slice_of_an_array_is_refused_and_the_other_series_are_read(tmp_path):
    slices = [run.lines("{t},/joints.position[:],{x}") for run in (RUN, OTHER)]
    filtered = "/tf.transforms[:]{id==1}.x"
    others = [[line.replace("?", filtered) for line in RUN.lines("{t},?,{x}")], RUN.lines("{t},pwm,{u}")]
    write(tmp_path, {"plot.csv": in_turns(FOXGLOVE, *slices, *others)})
    assert_holds(read_recordings(project_of(column(filtered)), tmp_path), RUN)
    with pytest.raises(DataError, match="several values at each time"):
        read_recordings(project_of(column("/joints.position[:]")), tmp_path)


@pytest.mark.parametrize("day", [45_296.4, 739_256.4], ids=["spreadsheet", "MATLAB"])
def test_a_date_that_was_saved_as_a_number_of_days_is_a_clock(tmp_path, day):
    rows = [f"{day + t / 86_400},{x},{u}" for t, x, u in RUN.rows()]
    write(tmp_path, {"run.csv": in_turns("when,speed,pwm", rows)})
    assert_holds(read_recordings(project_of(time_column="when"), tmp_path), RUN)
    assert_holds(read_as_surveyed(tmp_path), RUN)


@pytest.mark.parametrize("form", ["{t},{x},{u}", "1.7e12,{x},{u}"], ids=["wrong label", "lost digits"])
def test_times_that_span_less_than_a_period_are_named_as_the_cause(tmp_path, form):
    write(tmp_path, {"run.csv": RUN.text("time_ms,speed,pwm", form)})
    with pytest.raises(DataError, match="read in ms, the 200 times in the column time_ms span"):
        read_recordings(project_of(time_column="time_ms"), tmp_path)


@pytest.mark.parametrize(("left", "right", "delay"), [("left", "right", 0), ("left", "right", 0.001), (1, 2, 0)])
def test_rows_of_two_joints_are_told_apart_however_alike_they_move(tmp_path, left, right, delay):
    twin = [f"{t + delay},{right},{0.95 * x},{u}" for t, x, u in RUN.rows()]
    write(tmp_path, {"run.csv": in_turns("t,joint,speed,pwm", RUN.lines(f"{{t}},{left},{{x}},{{u}}"), twin)})
    with pytest.raises(DataError, match="Several tables have a column speed"):
        read_recordings(project_of(time_column="t"), tmp_path)
    by_joint = project_of(column(f"speed[{left}]"), column(f"pwm[{left}]"), time_column="t")
    assert_holds(read_recordings(by_joint, tmp_path), RUN)


def test_a_stray_word_among_the_times_of_values_is_named_with_its_line(tmp_path):
    text = in_turns("time,name,value", RUN.lines("{t},speed,{x}"), RUN.lines("{t},pwm,{u}"))
    write(tmp_path, {"run.csv": text.replace("0.0,speed", "soon,speed", 1)})
    with pytest.raises(DataError, match="Line 2: 'soon' in the column time"):
        read_recordings(project_of(), tmp_path)
