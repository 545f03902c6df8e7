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
    return "\n".join([header, *(",".join(map(str, row)) for row in np.asarray(rows).tolist())]) + "\n"


def messages(serialize=STORE.serialize_cdr):
    """Each state, and its command a millisecond later."""
    for t, *values in ROWS:
        for topic, delay, (x, y) in (("/states", 0, values[:2]), ("/inputs", 10**6, values[2:])):
            yield topic, 10**18 + round(t * 1e9) + delay, bytes(serialize(STORE.types[VECTOR](x, y, 0.0), VECTOR))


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
    rng, speed = np.random.default_rng(0), 0.0
    kinds = {"/odom": "nav_msgs/msg/Odometry", "/cmd_vel": "geometry_msgs/msg/Twist"}
    with BagWriter(path) as bag:
        for k, wanted in enumerate(np.repeat(rng.uniform(-0.3, 0.3, 200), 4)):
            for delay, (topic, field, value) in enumerate(
                [("/odom", "twist.twist.linear.x", speed), ("/cmd_vel", "linear.x", wanted)]
            ):
                bag.write(topic, kinds[topic], serialised(kinds[topic], {field: value}), k * 10**8 + delay * 10**6)
            speed += 0.3 * (wanted - speed) + 0.005 * rng.normal()
