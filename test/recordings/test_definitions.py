"""Our bags describe their own messages, to readers that know no types."""

import contextlib
import importlib
import signal
import sqlite3
import subprocess
import sys
import textwrap
import threading
import types

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import get_types_from_msg
from support.recordings import PROJECT, STORE, VECTOR, serialised

from dust_ros.live.recorder import Recorder
from dust_ros.recordings.cdr import trimmed
from dust_ros.recordings.command_export import write_commands
from dust_ros.recordings.definitions import installed_definition, standard_definition
from dust_ros.recordings.type_hash import type_hash
from dust_ros.recordings.writer import BagWriter

KINDS = [
    "geometry_msgs/msg/TwistStamped",
    "nav_msgs/msg/Odometry",
    "sensor_msgs/msg/Imu",
    "sensor_msgs/msg/JointState",
    "std_msgs/msg/ByteMultiArray",
    "std_msgs/msg/Empty",
    "std_msgs/msg/Float64MultiArray",
    "std_msgs/msg/String",
    "trajectory_msgs/msg/JointTrajectory",
    "rcl_interfaces/msg/ParameterDescriptor",
]
POINT = serialised(VECTOR, {"x": 1.5})


def decoded(path):
    """All messages, by nothing but the bag's own definitions."""
    with AnyReader([path]) as reader:
        return [reader.deserialize(data, connection.msgtype) for connection, _, data in reader.messages()]


def python(code, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def install(monkeypatch, **classes):
    """Make a package `own_msgs` importable, from each class's fields."""
    module = types.ModuleType("own_msgs.msg")
    for name, fields in classes.items():
        setattr(module, name, types.SimpleNamespace(get_fields_and_field_types=fields))
    monkeypatch.setitem(sys.modules, module.__name__, module)


@pytest.mark.parametrize("kind", KINDS)
def test_what_rclpy_serialises_is_decoded_and_has_the_standard_fields(tmp_path, kind):
    serialization = pytest.importorskip("rclpy.serialization")
    package, _, name = kind.split("/")
    message = getattr(importlib.import_module(f"{package}.msg"), name)()
    recorder = Recorder(tmp_path / "bag")
    recorder.write("/topic", kind, serialization.serialize_message(message), 1)
    recorder.close()
    recorder.closed.result(30)
    with AnyReader([tmp_path / "bag"]) as reader:
        assert reader.typestore.hash_rihs01(kind) == STORE.hash_rihs01(kind)
    with contextlib.closing(sqlite3.connect(tmp_path / "bag/bag_0.db3")) as database:
        hashes = database.execute("SELECT type_description_hash FROM message_definitions").fetchall()
    assert hashes == [(STORE.hash_rihs01(kind),)]
    assert [message.__msgtype__ for message in decoded(tmp_path / "bag")] == [kind]


def test_trimming_keeps_the_message_and_nothing_else():
    """Names of every length and arrays that may be empty give every padding. rosbags' serialiser is the truth."""
    serialization = pytest.importorskip("rclpy.serialization")
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    kind = "trajectory_msgs/msg/JointTrajectory"
    rng = np.random.default_rng(0)
    for _ in range(200):
        message = JointTrajectory(joint_names=["j" * length for length in rng.integers(9, size=rng.integers(4))])
        for _ in range(rng.integers(3)):
            arrays = {name: rng.normal(size=rng.integers(3)).tolist() for name in ("positions", "velocities", "effort")}
            message.points.append(JointTrajectoryPoint(**arrays))
        data = trimmed(kind, serialization.serialize_message(message) + b"spare bytes")
        assert serialization.deserialize_message(data, JointTrajectory) == message
        assert len(data) == len(STORE.serialize_cdr(STORE.deserialize_cdr(data, kind), kind))


@pytest.mark.parametrize(
    ("name", "shape", "data"),
    [
        ("Wide", "wstring", b"\0\1\0\0\1\0\0\0a\0\0\0"),
        ("BigEndian", "string", bytes(20)),
        ("CutShort", "string", b"\0\1\0\0\1"),
        ("Endless", "sequence<own_msgs/Nothing>", b"\0\1\0\0" + b"\xff" * 20),
        ("Unknown", "nobody/Knows", b"\0\1" + bytes(20)),
    ],
)
def test_a_message_whose_end_is_uncertain_is_not_trimmed(monkeypatch, name, shape, data):
    install(monkeypatch, Nothing=dict, **{name: {"value": shape}.copy})
    assert trimmed(f"own_msgs/msg/{name}", data) == data


@pytest.mark.parametrize("kind", KINDS)
def test_the_definitions_without_ros_have_the_standard_fields(tmp_path, kind):
    with BagWriter(tmp_path / "bag", standard_definition) as bag:
        bag.write("/topic", kind, serialised(kind, {}), 1)
    with AnyReader([tmp_path / "bag"]) as reader:
        assert reader.typestore.hash_rihs01(kind) == STORE.hash_rihs01(kind)


def test_the_hash_of_every_standard_type_is_that_of_rosbags():
    assert len(STORE.types) > 100
    assert [kind for kind in STORE.types if type_hash(kind, standard_definition(kind)) != STORE.hash_rihs01(kind)] == []


def test_a_custom_type_keeps_its_nesting_and_its_bounds(monkeypatch):
    outer = {"names": "sequence<string<8>, 3>", "tags": "sequence<string<4>>", "pair": "own_msgs/Inner[2]"}
    inner = {"gains": "float[3]", "few": "sequence<double, 2>", "on": "boolean"}
    install(monkeypatch, Outer=outer.copy, Inner=inner.copy)
    source = f"""
        string<=8[<=3] names
        string<=4[] tags
        Inner[2] pair
        {"=" * 80}
        MSG: own_msgs/Inner
        float32[3] gains
        float64[<=2] few
        bool on
    """
    kind = "own_msgs/msg/Outer"
    assert get_types_from_msg(installed_definition(kind), kind) == get_types_from_msg(textwrap.dedent(source), kind)


def test_a_type_that_nobody_knows_is_recorded_and_spoils_no_other(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        bag.write("/other", "nobody/msg/Knows", b"junk", 1)
        bag.write("/point", VECTOR, POINT, 2)
    with AnyReader([tmp_path / "bag"]) as reader:
        unknown, known = (data for _, _, data in reader.messages())
        assert unknown == b"junk"
        assert reader.deserialize(known, VECTOR).x == 1.5


def test_replayed_commands_are_described_without_ros(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "geometry_msgs.msg", None)
    assert installed_definition(VECTOR) is None
    write_commands(tmp_path / "bag", PROJECT, [(0.0, np.array([[1.0, 2.0], [3.0, 4.0]]))])
    assert [(message.x, message.y) for message in decoded(tmp_path / "bag")] == [(1, 2), (3, 4)]


def test_the_recorder_describes_types_on_its_own_thread(tmp_path, monkeypatch):
    threads = []

    def fields():
        threads.append(threading.current_thread())
        return dict.fromkeys("xyz", "double")

    install(monkeypatch, Point=fields)
    recorder = Recorder(tmp_path / "bag")
    for time, topic in enumerate(["/a", "/b", "/a"]):
        recorder.write(topic, "own_msgs/msg/Point", POINT, time)
    copied = recorder.copy(tmp_path / "copy.db3")
    recorder.close()
    copied.result(30)
    recorder.closed.result(30)
    assert threads
    assert threading.current_thread() not in threads
    for path in ("bag", "copy.db3"):
        assert [message.x for message in decoded(tmp_path / path)] == [1.5] * 3


def test_describing_an_installed_type_loads_nothing_heavy(tmp_path):
    pytest.importorskip("rclpy")
    code = """
        import sys
        from pathlib import Path
        from rclpy.serialization import serialize_message
        from sensor_msgs.msg import JointState
        from dust_ros.live.recorder import Recorder

        recorder = Recorder(Path(sys.argv[1]))
        recorder.write("/joints", "sensor_msgs/msg/JointState", serialize_message(JointState(name=["elbow"])), 1)
        recorder.close()
        recorder.closed.result()
        print(sorted({"rosbags", "scipy", "matplotlib"} & set(sys.modules)))
    """
    result = python(code, tmp_path / "bag")
    assert result.stdout == "[]\n", result.stderr
    assert [message.name for message in decoded(tmp_path / "bag")] == [["elbow"]]


def test_a_killed_writer_leaves_the_definitions_of_all_that_it_flushed(tmp_path):
    code = """
        import os, signal, sys
        from dust_ros.recordings.writer import BagWriter

        bag = BagWriter(sys.argv[1])
        for time, name in enumerate(["Vector3", "Point"]):
            bag.write(f"/{name}", f"geometry_msgs/msg/{name}", bytes.fromhex(sys.argv[2]), time)
            bag.flush()
        bag.write("/lost", "std_msgs/msg/Empty", bytes(5), 2)
        os.kill(os.getpid(), signal.SIGKILL)
    """
    assert python(code, tmp_path / "bag", POINT.hex()).returncode == -signal.SIGKILL
    assert [message.x for message in decoded(tmp_path / "bag/bag_0.db3")] == [1.5, 1.5]


def test_a_definition_outlasts_a_flush_that_a_reader_blocked(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        bag.write("/point", VECTOR, POINT, 1)
        with contextlib.closing(sqlite3.connect(tmp_path / "bag/bag_0.db3")) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT count(*) FROM topics")  # takes the lock
            bag.flush()
            assert reader.execute("SELECT count(*) FROM messages").fetchall() == [(0,)]
    assert [message.x for message in decoded(tmp_path / "bag")] == [1.5]


def layout(file):
    """The columns of each table, and the schema's version."""
    with contextlib.closing(sqlite3.connect(f"{file.as_uri()}?immutable=1", uri=True)) as database:
        names = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        tables = {name: database.execute(f"PRAGMA table_info({name})").fetchall() for name in names}
        return tables, database.execute("SELECT schema_version FROM schema").fetchall()


def test_the_tables_are_those_of_another_writer(tmp_path):
    from rosbags.rosbag2 import StoragePlugin, Writer

    with Writer(tmp_path / "theirs", version=8, storage_plugin=StoragePlugin.SQLITE3), BagWriter(tmp_path / "ours"):
        pass
    assert layout(tmp_path / "ours/ours_0.db3") == layout(tmp_path / "theirs/theirs.db3")
