"""Recordings of a first-order lag in the forms that people bring, and their drafts."""

import csv
import dataclasses

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from dust_ros import design, estimate, read_recordings
from dust_ros.drafting import draft_project
from dust_ros.project import parse_project

PERIOD = 0.05
CONTROLLER_STATE = "control_msgs/msg/JointTrajectoryControllerState"
POINT = "trajectory_msgs/msg/JointTrajectoryPoint"
STORE = get_typestore(Stores.LATEST)
STORE.register(
    get_types_from_msg(
        "string[] joint_names\n"
        + "".join(f"trajectory_msgs/JointTrajectoryPoint {part}\n" for part in ("error", "reference", "feedback")),
        CONTROLLER_STATE,
    )
)


def steps(seed=0, samples=400, hold=5):
    """Random levels from -1 to 1."""
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, samples // hold + 1), hold)[:samples]


def lag(commands, gain=2.0, pole=0.8, noise=0.01, seed=100):
    """The response of a first-order lag. Row k holds the state before command k acts."""
    disturbances = noise * np.random.default_rng(seed).normal(size=len(commands))
    states = np.zeros(len(commands))
    for k in range(len(commands) - 1):
        states[k + 1] = pole * states[k] + (1 - pole) * gain * commands[k] + disturbances[k]
    return states


def write_table(path, columns, period=PERIOD):
    """A table of named columns, behind a clock unless the period is None."""
    if period:
        rows = max(map(len, columns.values()))
        columns = {"time": period * np.arange(rows)} | columns
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *np.column_stack(list(columns.values())).tolist()])
    return path


def message(kind, **given):
    """A message with zeros and empty arrays in the fields that are not given."""
    values = {}
    for name, (node, detail) in STORE.fielddefs[kind][1]:
        if node.name == "BASE":
            values[name] = "" if detail[0] == "string" else 0
        elif node.name == "NAME":
            values[name] = message(detail)
        else:
            (entry_node, entry), length = detail
            is_numeric = entry_node.name == "BASE" and entry[0] != "string"
            fixed_length = length if node.name == "ARRAY" else 0
            values[name] = np.zeros(fixed_length, entry[0]) if is_numeric else []
    return dataclasses.replace(STORE.types[kind](**values), **given)


def write_bag(path, ticks, period=PERIOD):
    """A bag from a mapping of topics to messages for each tick. The topics of a tick follow each other closely."""
    connections = {}
    with Writer(path, version=9) as writer:
        for k, tick in enumerate(ticks):
            for place, (topic, sent) in enumerate(tick.items()):
                kind = sent.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
                time = 10**18 + round((k + place / 100) * period * 1e9)
                writer.write(connections[topic], time, STORE.serialize_cdr(sent, kind))
    return path


def drafted(path):
    """The draft's project, and its comments as one line."""
    text = draft_project(path)
    comments = " ".join(line.removeprefix("#") for line in text.split("\n") if line.startswith("#"))
    return parse_project(text), " ".join(comments.split())


def gains(project, path):
    """The steady-state gains that a project finds in a recording."""
    return estimate(project, read_recordings(project, path)).model.dc_gain()


def assert_certifies_a_real_move(project, path):
    task = project.task
    allowed = np.maximum(task.target.stds, task.target.tolerances)
    assert np.max(np.abs(task.target.mean - task.initial.mean) / allowed) > 3
    assert design(project, read_recordings(project, path), advice=False).certificate.certified
