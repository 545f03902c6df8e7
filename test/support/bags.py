"""Bags of any type, written from plain values, and the plant that they record."""

from functools import cache

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from dust_ros import Project, estimate, read_recordings
from dust_ros.recordings.writer import BagWriter

PERIOD = 0.05
POLE = 0.8
GAIN = 2.0
EPOCH_NS = 1_700_000_000 * 10**9

FLOAT = "std_msgs/msg/Float64"
CLOCK = "rosgraph_msgs/msg/Clock"
JOINT_STATE = "sensor_msgs/msg/JointState"
TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
TF = "tf2_msgs/msg/TFMessage"
CONTROLLER_STATE = "control_msgs/msg/JointTrajectoryControllerState"
DYNAMIC_STATE = "control_msgs/msg/DynamicJointState"


def controller_state_text(*parts):
    """The definition of a controller's state with these points, for joints and for joints of several axes."""
    joints = [f"trajectory_msgs/JointTrajectoryPoint {part}" for part in parts]
    others = [f"trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_{part}" for part in parts]
    return "; ".join(
        ["std_msgs/Header header", "string[] joint_names", *joints, "string[] multi_dof_joint_names", *others]
    )


CUSTOM = {
    CONTROLLER_STATE: controller_state_text("reference", "feedback", "error", "output"),
    "control_msgs/msg/InterfaceValue": "string[] interface_names; float64[] values",
    DYNAMIC_STATE: "std_msgs/Header header; string[] joint_names; control_msgs/InterfaceValue[] interface_values",
    "demo/msg/Legs": "string[] joint_names; float64[] position; string[] foot_names; float64[] force",
    "demo/msg/Hand": "string[] finger_names; string[] pad_names; float64[] pad_forces; float64[] finger_angles",
    "demo/msg/Unclear": "string[] left_names; string[] right_names; float64[] values",
    "demo/msg/Motors": "string[] motors; float64[] speeds; float64[] battery",
    "demo/msg/Status": "string[] warnings; float64[] values",
    "demo/msg/Timed": "uint64 timestamp; builtin_interfaces/Time sent; float64 time_left",
    "demo/msg/Motor": "string motor_name; float64 speed",
    "demo/msg/Drive": "demo/Motor[] drives",
    "demo/msg/Models": "string[] name; geometry_msgs/PoseWithCovariance[] pose",
}


def store_with(types, distribution=Stores.LATEST):
    """A distribution's types and some more, whose fields are parted by semicolons."""
    store = get_typestore(distribution)
    for kind, text in types.items():
        store.register(get_types_from_msg(text.replace("; ", "\n"), kind))
    return store


@cache
def custom_store():
    return store_with(CUSTOM)


def message(kind, values=None, store=None):
    """A message from a mapping of its fields, with mappings for the messages in it. The rest are zero or empty."""
    store = store or custom_store()
    values = values or {}
    fields = store.fielddefs[kind][1]
    assert set(values) <= {name for name, _ in fields}
    return store.types[kind](**{name: _value(field, values.get(name), store) for name, field in fields})


def _value(description, given, store):
    """A field's value, from rosbags' description of its type and the plain value that was given, if any."""
    node, details = description
    if node.name == "NAME":
        return message(details, given, store)
    if node.name == "BASE":
        base, _ = details
        return given or ("" if base == "string" else 0)
    entry, length = details
    if given is None:
        given = [None] * length if node.name == "ARRAY" else []
    values = [_value(entry, one, store) for one in given]
    entry_node, entry_details = entry
    if entry_node.name == "NAME":
        return values
    base, _ = entry_details
    return values if base == "string" else np.array(values, dtype=base)


def transform(child, x=0.0, parent="world", yaw=0.0):
    rotation = {"z": np.sin(yaw / 2), "w": np.cos(yaw / 2)}
    placed = {"translation": {"x": x}, "rotation": rotation}
    return {"header": {"frame_id": parent}, "child_frame_id": child, "transform": placed}


def clock(seconds):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return {"clock": {"sec": sec, "nanosec": nanosec}}


def write_bag(path, entries, store=None, *, defined=True, epoch_ns=EPOCH_NS):
    """Write entries of a time in seconds, a topic, a type and its values, in the order given."""
    store = store or custom_store()

    def describe(kind):
        return store.generate_msgdef(kind, ros_version=2)[0] if defined else None

    with BagWriter(path, describe) as bag:
        for time, topic, kind, values in entries:
            data = store.serialize_cdr(message(kind, values, store), kind)
            bag.write(topic, kind, data, epoch_ns + round(time * 1e9))
    return path


def lag_run(steps=200, seed=0):
    """The states and the held commands of a lag with ``POLE`` and ``GAIN``. Each state precedes its row's command."""
    rng = np.random.default_rng(seed)
    levels = rng.uniform(-1, 1, steps)
    changes = rng.random(steps) < 0.3
    commands = levels[np.cumsum(changes) - 1]
    states = np.zeros(steps)
    for k in range(1, steps):
        states[k] = POLE * states[k - 1] + GAIN * (1 - POLE) * commands[k - 1] + 0.005 * rng.normal()
    return states, commands


def lag_entries(state_entries, steps=200):
    """A run with its commands on /cmd. ``state_entries`` gives topics, types and values from a step and its state."""
    for k, (state, command) in enumerate(zip(*lag_run(steps), strict=True)):
        for entry in state_entries(k, state):
            yield k * PERIOD, *entry
        yield k * PERIOD + 0.001, "/cmd", FLOAT, {"data": command}


def bag_project(*states, command=("/cmd", "data"), **sections):
    """A project from the topic and the field of each state, and of the command."""
    return Project.from_dict(
        {
            "period": PERIOD,
            "states": [{"name": f"x{i}", "topic": topic, "field": field} for i, (topic, field) in enumerate(states)],
            "inputs": [{"name": "u", "topic": command[0], "field": command[1]}],
            "task": {
                "horizon": 20,
                "initial": {"mean": 0, "std": 0.02},
                "target": {"mean": 1, "std": 0.05, "tolerance": 0.05},
            },
            **sections,
        }
    )


def pole_and_gain(project, data):
    """Of the model of a recording's path, or of episodes, which must pass every check."""
    fitted = estimate(project, read_recordings(project, data) if hasattr(data, "exists") else data)
    assert fitted.failures == ()
    return fitted.model.system.poles()[0], fitted.model.dc_gain()[0, 0]
