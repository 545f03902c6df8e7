"""Tables and bags of the paper's plant."""

import json

import numpy as np
from rosbags.typesys import Stores, get_typestore

from dust_ros.cli import main
from dust_ros.fields.field_writer import CommandMessage
from dust_ros.recordings.standard_types import StandardTypes
from dust_ros.recordings.writer import BagWriter
from support.plants import PAPER, project, record

STORE = get_typestore(Stores.LATEST)
VECTOR = "geometry_msgs/msg/Vector3"
DATA = record(PAPER, np.random.default_rng(0), 299)
ROWS = np.round(np.column_stack([0.1 * np.arange(300), DATA.states, DATA.inputs]), 6)
PROJECT = project(2, 2, {"target": {"mean": 1, "std": 0.2}}, recording={"time_column": "t"}).updated(
    {
        f"{kind}.{index}.{key}": value
        for kind in ("states", "inputs")
        for index, field in enumerate("xy")
        for key, value in {"topic": f"/{kind}", "type": VECTOR, "field": field}.items()
    }
)


def table(rows=ROWS, header="t,x0,x1,u0,u1"):
    """The text of a CSV file."""
    lines = [",".join(map(str, row)) for row in np.asarray(rows).tolist()]
    return "\n".join([header, *lines]) + "\n"


def messages(serialize=STORE.serialize_cdr):
    """The topic, the time in nanoseconds and the bytes of each state, and of its command a millisecond later."""

    def vector(x, y):
        return bytes(serialize(STORE.types[VECTOR](x, y, 0.0), VECTOR))

    for time, x0, x1, u0, u1 in ROWS:
        time_ns = 10**18 + round(time * 1e9)
        yield "/states", time_ns, vector(x0, x1)
        yield "/inputs", time_ns + 10**6, vector(u0, u1)


def command(folder, *words, settings=PROJECT, text=None):
    """Run a subcommand on a project and a table in a folder, and give its exit status."""
    (folder / "project.yaml").write_text(json.dumps(settings if isinstance(settings, dict) else settings.to_dict()))
    (folder / "data.csv").write_text(text or table())
    return main([words[0], str(folder / "project.yaml"), "--data", str(folder / "data.csv"), *map(str, words[1:])])


def serialised(kind, values):
    """A message of a standard type, with numbers at their paths."""
    types = StandardTypes()
    return types.serialised(CommandMessage(types, kind, list(values), (), 1.0).fill(list(values.values())))


def write_base_bag(path):
    """A base that follows its commanded speed with a lag, at 10 Hz."""
    rng = np.random.default_rng(0)
    speed = 0.0
    odometry = "nav_msgs/msg/Odometry"
    twist = "geometry_msgs/msg/Twist"
    with BagWriter(path) as bag:
        for k, wanted in enumerate(np.repeat(rng.uniform(-0.3, 0.3, 200), 4)):
            time_ns = k * 10**8
            bag.write("/odom", odometry, serialised(odometry, {"twist.twist.linear.x": speed}), time_ns)
            bag.write("/cmd_vel", twist, serialised(twist, {"linear.x": wanted}), time_ns + 10**6)
            speed += 0.3 * (wanted - speed) + 0.005 * rng.normal()
