"""An hour's bag of a seven-joint arm, read at a period of 20 ms."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from benchmarks.measure import COLUMNS, faster, peak_memory, side_by_side
from dust_ros import Project, read_recordings

__all__ = ["COLUMNS", "rows"]
SECONDS = 3600
JOINTS = [f"joint_{i}" for i in range(7)]
STATE = "sensor_msgs/msg/JointState"
COMMAND = "std_msgs/msg/Float64MultiArray"
PROJECT = Project.from_dict(
    {
        "period": 0.02,
        "states": [
            {"name": f"{joint} {part}", "topic": "/joint_states", "field": f"{part}[{joint}]"}
            for part in ("position", "velocity")
            for joint in JOINTS
        ],
        "inputs": [{"name": f"torque {i}", "topic": "/commands", "field": f"data[{i}]"} for i in range(7)],
        "task": {"horizon": 1, "initial": "measured", "target": {"mean": 0, "std": 1}},
    }
)


def write(path: Path, state_rate: int, command_rate: int) -> None:
    """Write the bag, at rates in Hz. It cycles through messages that are serialised once, to save time."""
    store = get_typestore(Stores.LATEST)
    rng = np.random.default_rng(0)
    header = store.types["std_msgs/msg/Header"](store.types["builtin_interfaces/msg/Time"](0, 0), "base")
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    states = [store.serialize_cdr(store.types[STATE](header, JOINTS, *x), STATE) for x in rng.random((997, 3, 7))]
    commands = [store.serialize_cdr(store.types[COMMAND](layout, u), COMMAND) for u in rng.random((991, 7))]
    with Writer(path, version=9, storage_plugin=StoragePlugin.MCAP) as bag:
        sensor = bag.add_connection("/joint_states", STATE, typestore=store)
        driver = bag.add_connection("/commands", COMMAND, typestore=store)
        for k in range(SECONDS * state_rate):
            time = 10**18 + k * 10**9 // state_rate
            bag.write(sensor, time, states[k % len(states)])
            if k % (state_rate // command_rate) == 0:
                bag.write(driver, time + 300_000, commands[k % len(commands)])


def bare(path: Path) -> None:
    """Only decode every message, with rosbags."""
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)


def ours(path: str | Path) -> None:
    """Read and align the bag."""
    samples = sum(map(len, read_recordings(PROJECT, path).episodes))
    if abs(samples - SECONDS / PROJECT.period) > 2:
        raise RuntimeError(f"Only {samples} samples were read.")


def rows() -> Iterator[tuple[str, ...]]:
    load = "import sys, benchmarks.reading as r, dust_ros.recordings.topics"
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "bag"
        for state_rate, command_rate in ((500, 50), (100, 50), (500, 500)):
            write(path, state_rate, command_rate)
            rates = f"states at {state_rate} Hz, commands at {command_rate} Hz"
            work = f"An hour's bag, {rates}, against a bare rosbags loop"
            timings = side_by_side(lambda: ours(path), lambda: bare(path), rounds=1)
            *cells, result, goal = faster(work, *timings, "1")
            memory = peak_memory(f"{load}; r.ours(sys.argv[1])", path) - peak_memory(load)
            yield *cells, f"{result}, in {memory:.0f} MB", goal
            shutil.rmtree(path)
