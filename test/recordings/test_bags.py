"""Bags in every storage format, whole or damaged, and the bags that we write."""

import math
import resource
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from support.bags import JOINT_STATE
from support.recordings import PROJECT, ROWS, STORE, VECTOR, messages

from dust_ros import DataError, InputError, read_recordings
from dust_ros.fields import field_reader
from dust_ros.recordings import topics
from dust_ros.recordings.bags import Bag
from dust_ros.recordings.writer import BagWriter


def write(path, form):
    """Write the same samples as "ours", as "ros1", or with a storage plugin and a mode of compression."""
    if form == "ours":
        with BagWriter(path) as bag:
            bag.write("/other", "nobody/msg/Knows", b"junk", 10**18)
            for topic, time, data in messages():
                bag.write(topic, VECTOR, data + bytes(12), time)
        return path
    if form == "ros1":
        path = path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        serialize = STORE.serialize_ros1
    else:
        plugin, mode = form.split()
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[plugin])
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
        serialize = STORE.serialize_cdr
    with writer:
        connections = {name: writer.add_connection(name, VECTOR, typestore=STORE) for name in ("/states", "/inputs")}
        for topic, time, data in messages(serialize):
            writer.write(connections[topic], time, data)
    return path


@pytest.mark.parametrize(
    "form", ["ours", "ros1", "SQLITE3 NONE", "SQLITE3 FILE", "SQLITE3 MESSAGE", "MCAP NONE", "MCAP STORAGE"]
)
def test_every_form_gives_the_samples_that_were_written(tmp_path, form):
    (episode,) = read_recordings(PROJECT, write(tmp_path / "bag", form)).episodes
    assert np.array_equal(np.hstack([episode.states, episode.inputs]), ROWS[:, 1:])


@pytest.mark.parametrize("form", ["SQLITE3 NONE", "MCAP NONE"])
def test_a_file_cut_short_gives_its_start_and_says_so(tmp_path, form):
    (file,) = write(tmp_path / "bag", form).glob("bag*")
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
    recording = read_recordings(PROJECT, tmp_path)
    assert np.array_equal(recording.episodes[0].states[:20], ROWS[:20, 1:3])
    assert "declares 600 messages" in " ".join(recording.warnings)


def test_our_bags_open_in_another_reader_and_are_never_overwritten(tmp_path):
    with rosbag2.Reader(write(tmp_path / "bag", "ours")) as reader:
        assert sum(1 for _ in reader.messages()) == reader.message_count == 601
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(tmp_path / "bag")


def test_a_full_disk_keeps_what_was_flushed(tmp_path):
    bag = BagWriter(tmp_path / "bag")
    flushed = 0
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, before[1]))
    try:
        for topic, time, data in messages():
            bag.write(topic, VECTOR, data, time)
            bag.flush()
            flushed += 1
    except DataError:
        pass
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    assert 20 < flushed < 600
    assert sum(1 for _ in Bag(tmp_path / "bag").messages()) == flushed


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"states.0.topic": "/odom"}, "no messages on /odom.*/states"),
        ({"states.0.field": "w"}, "no 'w'.*x, y, z"),
        ({"states.0.type": "std_msgs/msg/Float64"}, "has the type"),
    ],
)
def test_wrong_signals_are_named(tmp_path, changes, cause):
    with pytest.raises(DataError, match=cause):
        read_recordings(PROJECT.updated(changes), write(tmp_path / "bag", "ours"))


@pytest.mark.parametrize(
    ("pattern", "count"),
    [("talker-*", 20), ("arrays-*", 7), ("split-mcap", 6074), ("service-events-mcap", 10), ("empty", 0)],
)
def test_bags_from_rosbag2_give_their_counts(shared, pattern, count):
    assert {sum(1 for _ in Bag(path).messages()) for path in (shared / "data/bag-formats").glob(pattern)} == {count}


def test_an_unknown_serialisation_is_refused_by_name(shared):
    with pytest.raises(DataError, match="wrong_format"):
        read_recordings(PROJECT, shared / "data/bag-formats/unknown-serialisation")


JOINTS = STORE.types[JOINT_STATE](None, ["b", "a"], np.array([1.0, 2.0]), np.zeros(0), np.zeros(0))


def test_fields_by_joint_name_and_from_a_quaternion():
    assert [field_reader(path)(JOINTS) for path in ("position[a]", "position[0]", "velocity[a]")] == [2, 1, None]
    turn = STORE.types["geometry_msgs/msg/Quaternion"](0, 0, math.sin(1.4), math.cos(1.4))
    assert [field_reader(angle)(turn) for angle in ("roll", "pitch", "yaw")] == pytest.approx([0, 0, 2.8])


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(st.sampled_from(["position", "name", "header", ".", "[", "]", "[a]", "[9]", "yaw", "T", "_"]) | st.text())
)
def test_any_field_path_gives_a_number_or_our_error(parts):
    try:
        assert field_reader("".join(parts))(JOINTS) in (None, 1.0, 2.0)
    except InputError:
        return


def write_fast_states(path, commands):
    """States come ten times a period with jitter, from two publishers, with NaN, a pause and some out of order."""
    rng = np.random.default_rng(0)
    types = STORE.types
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](0, 0), "")
    entries = []  # each begins with the time that decides its turn in the bag
    for time in np.r_[0:12:0.01, 13:20:0.01] + rng.uniform(0, 0.012, 1900):
        names = [["a", "b"], ["b", "a"], ["a"], ["b"]][rng.integers(4)]
        positions = np.where(rng.random(len(names)) < 0.01, np.nan, rng.normal(size=len(names)))
        message = types[JOINT_STATE](header, names, positions, np.zeros(0), np.zeros(0))
        data = STORE.serialize_cdr(message, JOINT_STATE)
        entries.append((time + rng.uniform(0, 0.004), "/joints", JOINT_STATE, data, time))
    command_interval = {"fast": 0.013, "sparse": 0.77}.get(commands, 0.1)
    command_delay = 100 if commands == "written last" else 0
    for time in np.arange(0.33, 20, command_interval):
        data = STORE.serialize_cdr(types[VECTOR](*rng.normal(size=3)), VECTOR)
        entries.append((time + command_delay, "/inputs", VECTOR, data, time))
    with BagWriter(path) as bag:
        for _, topic, type_name, data, time in sorted(entries, key=lambda entry: entry[0]):
            jump = 30 if commands == "clock jumps back" and time > 9 else 0
            bag.write(topic, type_name, data, round(1e9 * (50 + time - jump)))


@pytest.mark.parametrize("commands", ["at the period", "fast", "sparse", "written last", "clock jumps back"])
def test_decoding_only_what_the_ticks_need_changes_no_sample(tmp_path, monkeypatch, commands):
    write_fast_states(tmp_path / "bag", commands)
    settings = PROJECT.updated(
        {
            f"states.{index}": {"name": joint, "topic": "/joints", "type": JOINT_STATE, "field": f"position[{joint}]"}
            for index, joint in enumerate("ab")
        }
    )

    whole = read_recordings(settings, tmp_path / "bag")
    decoded = topics.read_bag(tmp_path / "bag", settings)
    monkeypatch.setattr(topics, "HEAD", 100)
    downsampled = read_recordings(settings, tmp_path / "bag")
    assert sum(map(len, whole.episodes)) > 170
    assert downsampled.warnings == whole.warnings
    for mine, theirs in zip(downsampled.episodes, whole.episodes, strict=True):
        assert np.array_equal(mine.states, theirs.states, equal_nan=True)
        assert np.array_equal(mine.inputs, theirs.inputs)
    if commands != "clock jumps back":
        assert len(topics.read_bag(tmp_path / "bag", settings).signals[0].times) < 0.4 * len(decoded.signals[0].times)


def test_a_bag_that_is_being_written_reads_as_whole_commits(tmp_path):
    opened = threading.Event()
    done = threading.Event()

    def record():
        with BagWriter(tmp_path / "bag") as bag:
            for _ in range(3000):
                for k in range(7):
                    bag.write("/states", VECTOR, bytes(700), k)
                bag.flush()
                opened.set()
                if done.wait(1e-4):
                    return

    with ThreadPoolExecutor() as pool:
        writing = pool.submit(record)
        opened.wait()
        bags = [Bag(tmp_path / "bag") for _ in range(20)]
        counts = [sum(1 for _ in bag.messages()) for bag in bags]
        done.set()
        writing.result()
    assert counts == sorted(counts)
    assert {count % 7 for count in counts} == {0}
    assert not any("damaged" in warning for bag in bags for warning in bag.warnings)
