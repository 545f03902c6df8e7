"""Binary formats, and episodes."""

import gzip
import io
import json
import subprocess
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.io import savemat
from support.tables import (
    GAIN,
    OTHER,
    PERIOD,
    RUN,
    assert_holds,
    project_of,
    read_as_surveyed,
    survey,
    ulog,
    write,
)

from dust_ros import DataError, estimate, read_recordings

PLAIN = project_of(time_column="t")
ARRAYS = {"t": RUN.t, "speed": RUN.speed, "pwm": RUN.pwm}
BOOT_TIMES = 112_000_000 + (RUN.t * 1e6).round()


def save_workbook(path, sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_parquet(path, columns):
    arrow = pytest.importorskip("pyarrow")
    path.parent.mkdir(parents=True, exist_ok=True)
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(columns), path)


def save_matlab_73(path, arrays):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        group = file.create_group("log")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in arrays.items():
            group.create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_ulog(path):
    pytest.importorskip("pyulog")
    topics = {
        ("vehicle_attitude", 0): (BOOT_TIMES, {"speed": RUN.speed}),
        ("actuator_controls", 0): (BOOT_TIMES + 400, {"pwm": RUN.pwm}),
        ("cpuload", 0): (BOOT_TIMES[::40], {"load": OTHER.speed[::40]}),
    }
    path.write_bytes(ulog(topics))


def sheet(run):
    return [("t", "speed", "pwm"), *run.rows()]


def dated_sheet():
    moments = [datetime(2024, 1, 31, 23, 59, 55) + timedelta(seconds=t) for t in RUN.t]
    rows = [(None, moment.date(), moment.time(), x, u) for moment, (_, x, u) in zip(moments, RUN.rows(), strict=True)]
    return [("Motor test",), (), (None, "day", "t", "speed", "pwm"), (None, None, None, "m/s", "V"), *rows]


MATRICES = {"t": RUN.t, "x": np.c_[OTHER.speed, RUN.speed], "u": np.c_[RUN.pwm, OTHER.pwm].T, "gain": 2.0}
BY_INDEX = project_of("x[1]", "u[0]", time_column="t")
STRUCTS = {"odom": {"t": RUN.t, "data": RUN.speed}, "cmd": {"t": RUN.t + 0.001, "data": RUN.pwm}}
FORMATS = {
    "run.xlsx": (lambda path: save_workbook(path, {"Notes": [("A motor",)], "Data": sheet(RUN)}), PLAIN),
    "dates.xlsx": (lambda path: save_workbook(path, {"Data": dated_sheet()}), PLAIN),
    "pasted.xlsx": (
        lambda path: save_workbook(path, {"Data": [(line,) for line in ["t,speed,pwm", *RUN.lines("{t},{x},{u}")]]}),
        PLAIN,
    ),
    "topics.xlsx": (
        lambda path: save_workbook(
            path,
            {
                "odom": [("t", "data"), *((t, x) for t, x, _ in RUN.rows())],
                "cmd": [("t", "data"), *((t, u) for t, _, u in RUN.rows())],
            },
        ),
        project_of(*({"name": topic, "topic": topic, "column": "data"} for topic in ("odom", "cmd")), time_column="t"),
    ),
    "run.mat": (lambda path: savemat(path, ARRAYS | {"title": "A motor"}, do_compression=True), PLAIN),
    "version-4.mat": (lambda path: savemat(path, ARRAYS, format="4"), PLAIN),
    "version-7.3.mat": (lambda path: save_matlab_73(path, ARRAYS), PLAIN),
    "struct.mat": (lambda path: savemat(path, {"log": ARRAYS}), project_of("log.speed", time_column="t")),
    "structs.mat": (lambda path: savemat(path, STRUCTS), project_of("odom.data", "cmd.data", time_column="t")),
    "matrices.mat": (lambda path: savemat(path, MATRICES), project_of("x(:,2)", "u[0]", time_column="t")),
    "run.npz": (lambda path: np.savez_compressed(path, **ARRAYS), PLAIN),
    "matrices.npz": (lambda path: np.savez(path, **MATRICES), BY_INDEX),
    "matrix.npy": (
        lambda path: np.save(path, np.array(RUN.rows())),
        project_of({"name": "x", "column": "2"}, {"name": "u", "column": "3"}, time_column="1"),
    ),
    "records.npy": (lambda path: np.save(path, np.array(RUN.rows(), [(name, float) for name in ARRAYS])), PLAIN),
    "run.parquet": (lambda path: save_parquet(path, ARRAYS), PLAIN),
    "nested.parquet": (
        lambda path: save_parquet(
            path,
            {
                "t": np.datetime64("2024-01-31T12:00", "ns") + (RUN.t * 1e3).round().astype("m8[ms]"),
                "odom": [{"twist": [0.0, x], "frame": "base"} for x in RUN.speed],
                "image": [{"bytes": b"\x89PNG", "path": "a.png"}] * len(RUN.t),
                "pwm": RUN.pwm,
            },
        ),
        project_of("odom.twist[1]", time_column="t"),
    ),
    "run.ulg": (save_ulog, project_of()),
    "topics.ulg": (
        save_ulog,
        project_of({"name": "x", "topic": "/fmu/out/vehicle_attitude", "field": "speed"}, time_column="timestamp"),
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_found_in_a_folder_read_and_surveyed(tmp_path, name):
    save, project = FORMATS[name]
    save(tmp_path / name)
    assert_holds(read_recordings(project, tmp_path), RUN)
    assert_holds(read_as_surveyed(tmp_path), RUN)
    intervals = [candidate.trace.interval for candidate in survey(tmp_path).candidates]
    assert min(intervals) == pytest.approx(PERIOD, rel=1e-3)


@pytest.mark.parametrize("name", ["run.xlsx", "run.mat", "run.npz", "run.parquet", "run.ulg"])
def test_the_gain_is_the_true_one_and_a_cut_file_is_named(tmp_path, name):
    save, project = FORMATS[name]
    path = tmp_path / name
    save(path)
    assert estimate(project, read_recordings(project, path)).model.dc_gain()[0, 0] == pytest.approx(GAIN, rel=0.02)
    path.write_bytes(path.read_bytes()[: 10 if name == "run.ulg" else 300])
    with pytest.raises(DataError, match="cut short or damaged"):
        read_recordings(project, path)


@pytest.mark.parametrize(
    ("name", "library", "kind"),
    [
        ("run.xlsx", "openpyxl", "an Excel workbook"),
        ("run.parquet", "pyarrow", "a Parquet file"),
        ("run.ulg", "pyulog", "a PX4 ULog file"),
        ("version-7.3.mat", "h5py", "a MATLAB file of version 7.3"),
    ],
)
def test_a_missing_library_is_named_with_its_format(tmp_path, monkeypatch, name, library, kind):
    FORMATS[name][0](tmp_path / name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DataError, match=rf"It is {kind}.*pip install {library}.*\.\[tables\]"):
        read_recordings(PLAIN, tmp_path)


def test_no_library_is_imported_before_its_format_is_read():
    code = "import sys, dust_ros.recordings.read, dust_ros.recordings.tables.table_survey; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"openpyxl", "pyarrow", "pyulog", "h5py", "scipy.io"}.isdisjoint(loaded)


class LeavesATrace:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_inside_an_archive_is_never_opened(tmp_path):
    trace = tmp_path / "unpickled"
    np.savez(tmp_path / "run.npz", **ARRAYS, extra=np.array([LeavesATrace(trace)] * 2))
    np.save(tmp_path / "alone.npy", np.array([LeavesATrace(trace)] * 2))
    assert_holds(read_recordings(PLAIN, tmp_path / "run.npz"), RUN)
    for name in ("run.npz", "alone.npy"):
        with pytest.raises(DataError, match="a pickle, which is never opened"):
            read_recordings(project_of("extra"), tmp_path / name)
    assert not trace.exists()


def zipped(member):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr(member, "t,speed,pwm")
    return data.getvalue()


REFUSED = {
    "a Python pickle": b"\x80\x04\x95\x05\x00",
    "a gzip archive": gzip.compress(b"t,speed,pwm"),
    "a ZIP archive": zipped("run.csv"),
    "an OpenDocument file": zipped("content.xml"),
    "as PyTorch saves": zipped("archive/data.pkl"),
    "an HDF5 file": b"\x89HDF\r\n\x1a\n",
    "Office file": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "a PNG image": b"\x89PNG\r\n\x1a\n",
    "an MCAP bag": b"\x89MCAP0\r\n",
    "binary data of no known format": np.random.default_rng(0).bytes(5000),
    "binary data of no known": np.array(RUN.rows()).tobytes(),
    "binary data of no": np.arange(3000, dtype=np.int16).tobytes(),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_any_other_binary_file_is_refused_as_what_it_is(tmp_path, kind):
    with pytest.raises(DataError, match=kind):
        read_recordings(PLAIN, write(tmp_path, {"run.dat": REFUSED[kind]}))


def test_sheets_and_structs_that_are_whole_runs_are_each_a_recording(tmp_path):
    save_workbook(tmp_path / "runs.xlsx", {"dry": sheet(RUN), "wet": sheet(OTHER)})
    savemat(tmp_path / "runs.mat", {"dry": ARRAYS, "wet": vars(OTHER)})
    for name in ("runs.xlsx", "runs.mat"):
        assert_holds(read_recordings(PLAIN, tmp_path / name), RUN, OTHER)
        assert_holds(read_as_surveyed(tmp_path / name), RUN, OTHER)


def test_a_sheets_numbers_are_not_changed_by_the_decimal_mark(tmp_path):
    rows = sheet(RUN)
    rows[5] = tuple(str(value).replace(".", ",") for value in rows[5])
    save_workbook(tmp_path / "run.xlsx", {"Data": rows})
    for decimal in ("comma", "auto"):
        assert_holds(read_recordings(project_of(time_column="t", decimal=decimal), tmp_path), RUN)


def test_inputs_may_be_one_fewer_than_states_but_no_fewer(tmp_path):
    np.savez(tmp_path / "run.npz", speed=RUN.speed, pwm=RUN.pwm[:-1])
    (episode,) = read_recordings(project_of(), tmp_path).episodes
    assert np.array_equal(episode.inputs[:-1, 0], RUN.pwm[:-1])
    np.savez(tmp_path / "run.npz", speed=RUN.speed, pwm=RUN.pwm[::2])
    with pytest.raises(DataError, match="can only be joined on time"):
        read_recordings(project_of(), tmp_path)


def test_arrays_at_different_rates_are_joined_by_their_own_times(tmp_path):
    np.savez(tmp_path / "run.npz", t_odom=RUN.t, speed=RUN.speed, t_cmd=RUN.t[::4], pwm=RUN.pwm[::4])
    found = survey(tmp_path)
    assert found.recording == {"time_column": ["t_odom", "t_cmd"]}
    (episode,) = read_recordings(project_of(**found.recording), tmp_path).episodes
    assert np.c_[episode.states, episode.inputs][:196] == pytest.approx(np.c_[RUN.speed, RUN.pwm][:196])


def test_a_px4_log_needs_the_topic_of_a_shared_field_and_takes_no_other_for_it(tmp_path):
    pytest.importorskip("pyulog")
    topics = {
        ("gyro", 0): (BOOT_TIMES, {"x": OTHER.speed}),
        ("gyro", 1): (BOOT_TIMES, {"x": RUN.speed}),
        ("motors", 0): (BOOT_TIMES, {"pwm": RUN.pwm}),
    }
    write(tmp_path, {"log.ulg": ulog(topics)})
    state = {"name": "speed", "column": "x"}
    assert_holds(read_recordings(project_of(state | {"topic": "gyro_1"}), tmp_path), RUN)
    assert_holds(read_as_surveyed(tmp_path), RUN)
    with pytest.raises(DataError, match="Several tables have a column x: gyro_0, gyro_1"):
        read_recordings(project_of(state | {"topic": "gyro"}), tmp_path)
    with pytest.raises(DataError, match="no table of the topic servos"):
        read_recordings(project_of(state | {"topic": "gyro_1"}, {"name": "pwm", "topic": "servos"}), tmp_path)


def test_a_px4_log_and_its_own_export_count_once(tmp_path):
    save_ulog(tmp_path / "log.ulg")
    pytest.importorskip("pyulog.ulog2csv").convert_ulog2csv(str(tmp_path / "log.ulg"), None, None, ",", 0, 0)
    project = project_of(time_column="timestamp")
    assert_holds(read_recordings(project, tmp_path), RUN, warnings=3)
    (tmp_path / "log.ulg").unlink()
    assert_holds(read_recordings(project, tmp_path), RUN)


@pytest.fixture
def lerobot(tmp_path):
    """A data set of two episodes, with the table of its tasks beside them."""
    runs = (RUN, OTHER)
    frames = np.tile(np.arange(len(RUN.t)), 2)
    columns = {
        "action": [np.float32([u, 0.5]) for run in runs for u in run.pwm],
        "observation.state": [np.float32([0.5, x]) for run in runs for x in run.speed],
        "timestamp": np.float32(frames * PERIOD),
        "frame_index": frames,
        "episode_index": np.repeat([0, 1], len(RUN.t)),
        "index": np.arange(len(frames)),
        "task_index": np.zeros(len(frames), dtype=int),
    }
    save_parquet(tmp_path / "data/chunk-000/file-000.parquet", columns)
    save_parquet(tmp_path / "meta/tasks.parquet", {"task_index": [0], "task": ["drive"]})
    features = {"action": {"names": ["wheel", "lift"]}, "observation.state": {"names": {"motors": ["lift", "wheel"]}}}
    return write(tmp_path, {"meta/info.json": json.dumps({"features": features})})


@pytest.mark.parametrize(
    "project",
    [
        project_of("observation.state[1]", "action[0]", time_column="timestamp", episode_column="episode_index"),
        project_of("observation.state[wheel]", "action[wheel]", time_column="timestamp"),
        project_of("observation.state[1]", "action[0]"),
    ],
)
def test_a_lerobot_data_set_is_split_into_its_episodes(lerobot, project):
    assert_holds(read_recordings(project, lerobot), RUN, OTHER)


def test_the_survey_of_a_data_set_lists_no_counter_and_lays_the_episodes_apart(lerobot):
    found = survey(lerobot)
    assert found.recording == {"time_column": "timestamp", "episode_column": "episode_index"}
    assert len(found.candidates) == 4
    steps = np.diff(found.candidates[0].trace.times)
    assert steps[len(RUN.t) - 1] > 50 * PERIOD
    assert np.delete(steps, len(RUN.t) - 1) == pytest.approx(PERIOD, rel=1e-3)
    assert_holds(read_as_surveyed(lerobot), RUN, OTHER)


def test_lists_of_changing_length_are_not_read_by_index(tmp_path):
    save_parquet(tmp_path / "run.parquet", ARRAYS | {"speed": [[x] * (1 + k % 2) for k, x in enumerate(RUN.speed)]})
    with pytest.raises(DataError, match="of different lengths"):
        read_recordings(project_of("speed[0]"), tmp_path)


@pytest.mark.parametrize("interleaved", [False, True])
def test_any_column_splits_episodes_although_the_clock_runs_on(tmp_path, interleaved):
    first = RUN.lines("{t},dry,{x},{u}")
    second = [f"{t + 10},wet,{x},{u}" for t, x, u in OTHER.rows()]
    lines = [line for pair in zip(first, second, strict=True) for line in pair] if interleaved else first + second
    write(tmp_path, {"runs.csv": "\n".join(["t,floor,speed,pwm", *lines])})
    assert_holds(read_recordings(project_of(time_column="t", episode_column="floor"), tmp_path), RUN, OTHER)
    with pytest.raises(DataError, match=r"no column 'trial' for recording\.episode_column"):
        read_recordings(project_of(time_column="t", episode_column="trial"), tmp_path)


def test_only_the_first_episode_loses_its_start(tmp_path):
    write(tmp_path, {"runs.csv": RUN.text("episode,speed,pwm", "0,{x},{u}") + OTHER.text(None, "1,{x},{u}")})
    assert list(map(len, read_recordings(project_of(start=1, end=2), tmp_path).episodes)) == [180, 160]
