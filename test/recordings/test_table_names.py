"""A name finds its own column or none."""

import pytest
from support.tables import RUN, assert_holds, project_of, write

from dust_ros import DataError, read_recordings
from dust_ros.recordings.tables.units import same_unit, standard_unit


def read(folder, header, state, command="pwm", time="t", form="{t},{x},{u}"):
    write(folder, {"run.csv": RUN.text(header, form)})
    return read_recordings(project_of(state, command, time_column=time), folder / "run.csv")


def signal(column, unit=None):
    return {"name": "state", "column": column, "unit": unit}


@pytest.mark.parametrize(
    ("column", "state"),
    [
        ("speed (m/s)", "speed"),
        ("Speed [rad/s]", "speed"),
        ("SPEED (M/S)", signal("speed", "m/s")),
        ("speed (°/sec)", signal("speed [deg/s]")),
        ("speed (RPM)", signal("speed", "rpm")),
        ("speed (furlongs)", signal("speed", "furlongs")),
        ("speed", signal("speed (rpm)")),
        ("wheel_speed", "Wheel Speed"),
        ("position[elbow] (rad)", signal("position[elbow]")),
        ("torque (N·m)", signal("torque", "Nm")),
        ("% load", signal("% load")),
        ("#ticks", signal("#ticks")),
    ],
)
def test_a_name_matches_where_its_meaning_is_the_same(tmp_path, column, state):
    assert_holds(read(tmp_path, f"t,{column},pwm", state), RUN)


@pytest.mark.parametrize(
    ("column", "state"),
    [
        ("position[wrist]", signal("position[elbow]")),
        ("position[wrist]", "position"),
        ("position (wrist)", "position"),
        ("position", signal("position[elbow]")),
        ("position[1]", signal("position[0]")),
        ("position(2)", "position"),
        ("position[J2]", "position"),
        ("wheel[FL]", "wheel"),
        ("wheel[a]", "wheel"),
        ("wheel (L)", "wheel"),
        ("speed (filtered)", signal("speed (raw)")),
        ("speed (rpm)", signal("speed (rad/s)")),
        ("speed (rpm)", signal("speed", "rad/s")),
        ("voltage (MV)", signal("voltage (mV)")),
        ("voltage (MV)", signal("voltage", "mV")),
        ("power_MW", "power_mW"),
        ("load (nm)", signal("load", "Nm")),
        ("speed", signal("2")),
    ],
)
def test_a_name_never_matches_another_joint_or_unit(tmp_path, column, state):
    with pytest.raises(DataError, match="There is no column") as error:
        read(tmp_path, f"t,{column},pwm", state)
    assert column in str(error.value)


def test_a_row_of_units_counts_as_the_columns_units(tmp_path):
    header = "t,Speed,pwm\ns,rpm,V"
    with pytest.raises(DataError, match="Speed is in rpm, not in rad/s"):
        read(tmp_path, header, signal("speed", "rad/s"))
    with pytest.raises(DataError, match="state is in rad/s, but its column Speed is in rpm"):
        read(tmp_path, header, signal("Speed", "rad/s"))


@pytest.mark.parametrize(
    ("own", "unit"),
    [("rpm", "rad/s"), ("°", "rad"), ("mm/s²", "m/s^2"), ("mph", "km/h"), ("mV", "V"), ("°F", "degC"), ("Ncm", "N·m")],
)
def test_an_exact_name_is_refused_in_another_unit_of_the_same_quantity(tmp_path, own, unit):
    with pytest.raises(DataError, match="nothing is converted"):
        read(tmp_path, f"t,x ({own}),pwm", signal(f"x ({own})", unit))


@pytest.mark.parametrize("column", ["motor[A]", "tacho (Volts)", "speed (1/s)"])
def test_an_exact_name_whose_brackets_may_be_a_mere_label_is_read_with_a_warning(tmp_path, column):
    recording = read(tmp_path, f"t,{column},pwm", signal(column, "rad/s"))
    assert_holds(recording, RUN, warnings=1)
    assert f"state is in rad/s, but its column {column} is in" in recording.warnings[0]


NUMBERED_JOINTS = {
    "bagpy": ("t,name,position_0,position_1,pwm", "{t},\"['1', '2']\",{x},{k},{u}"),
    "rostopic": ("t,field.name0,field.name1,field.position0,field.position1,pwm", "{t},1,2,{x},{k},{u}"),
    "PlotJuggler": ("t,/joints/1/position,/joints/2/position,pwm", "{t},{x},{k},{u}"),
}


@pytest.mark.parametrize(("header", "form"), NUMBERED_JOINTS.values(), ids=NUMBERED_JOINTS)
def test_a_joint_that_is_named_by_a_number_needs_quotes_as_in_a_bag(tmp_path, header, form):
    write(tmp_path, {"joints.csv": RUN.text(header, form)})

    def read_field(field):
        state = {"name": "first", "topic": "/joints", "field": field}
        return read_recordings(project_of(state, time_column="t"), tmp_path)

    assert_holds(read_field('position["1"]'), RUN)
    assert_holds(read_field("position['1']"), RUN)
    with pytest.raises(DataError, match=r'ambiguous.*Write position\["1"\]'):
        read_field("position[1]")


def test_joints_that_are_named_by_numbers_may_change_their_order(tmp_path):
    straight = RUN.lines("{t},1,2,{x},9,{u}")
    swapped = RUN.lines("{t},2,1,9,{x},{u}")
    rows = [pair[k % 2] for k, pair in enumerate(zip(straight, swapped, strict=True))]
    write(tmp_path, {"run.csv": "\n".join(["t,name_0,name_1,position_0,position_1,pwm", *rows])})
    assert_holds(read_recordings(project_of(signal('position["1"]'), time_column="t"), tmp_path), RUN)
    with pytest.raises(DataError, match="change their order"):
        read_recordings(project_of("position_0", time_column="t"), tmp_path)


@pytest.mark.parametrize("columns", ["speed (rpm),speed (m/s)", "Speed,SPEED", "speed[A],speed[B]"])
def test_a_loose_name_that_fits_several_columns_is_refused(tmp_path, columns):
    with pytest.raises(DataError, match="Several columns fit"):
        read(tmp_path, f"t,{columns},pwm", "speed", form="{t},{x},{k},{u}")


@pytest.mark.parametrize(
    ("columns", "state"),
    [
        ("speed (rpm),speed (m/s)", signal("speed", "m/s")),
        ("speed (rpm),speed", "speed"),
        ("SPEED,speed", "speed"),
        ("speed,speed", signal("3")),
    ],
)
def test_the_exact_name_the_unit_or_the_number_tells_columns_apart(tmp_path, columns, state):
    assert_holds(read(tmp_path, f"t,{columns},pwm", state, form="{t},{k},{x},{u}"), RUN)


@pytest.mark.parametrize(("first", "name"), [("%time", "%time"), ("%time", "time"), ("# t", "# t"), ("#t", "t")])
def test_a_comment_mark_may_be_part_of_the_first_name(tmp_path, first, name):
    assert_holds(read(tmp_path, f"{first},speed,pwm", "speed", time=name), RUN)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("#,t,speed,pwm", "{k},{t},{x},{u}"),
        ("#\tt\tspeed\tpwm\tload", "{t}\t{x}\t{u}\t7"),
        ("% t speed pwm load", "{t} {x} {u} 7"),
        ("t (s) speed (m/s) pwm load", "{t} {x} {u} 7"),
        ("t  motor current  speed  pwm  load", "{t} 1 {x} {u} 7"),
    ],
)
def test_names_stay_above_their_own_columns(tmp_path, header, form):
    assert_holds(read(tmp_path, header, "speed", form=form), RUN)


def test_a_header_with_more_words_than_columns_is_refused(tmp_path):
    with pytest.raises(DataError, match="6 words, but its rows have 5"):
        read(tmp_path, "t motor current speed pwm load", "speed", form="{t} 1 {x} {u} 7")


@pytest.mark.parametrize("state", [signal("pwm"), "PWM", signal("pwm (V)")])
def test_two_signals_never_share_a_column(tmp_path, state):
    with pytest.raises(DataError, match="would both be read from the column pwm"):
        read(tmp_path, "t,speed,pwm", state)


def test_a_temperature_is_never_read_from_the_time(tmp_path):
    with pytest.raises(DataError, match="T and the time would both"):
        read(tmp_path, "t,speed,pwm", "T")


def test_a_single_letter_in_another_case_gets_a_warning(tmp_path):
    (warning,) = read(tmp_path, "t,V,pwm", "v").warnings
    assert "whose case differs" in warning


def test_a_second_header_in_another_order_is_refused(tmp_path):
    write(tmp_path, {"run.csv": RUN.text("t,speed,pwm", "{t},{x},{u}") + RUN.text("t,pwm,speed", "{t},{u},{x}")})
    with pytest.raises(DataError, match="Line 202 is a second header"):
        read_recordings(project_of(time_column="t"), tmp_path)


def test_spellings_of_units():
    assert same_unit("m/s²", "m/s^2")
    assert same_unit("counts per second", "count/s")
    assert same_unit("°C", "deg C")
    assert not same_unit("m/s", "m/s2")
    assert not same_unit("mm", "m")
    assert [word for word in ("hip", "pan", "arm", "foot", "hand", "x", "0", "A1", "m1") if standard_unit(word)] == []
