"""Writes commands as a table or a bag."""

import csv
import dataclasses
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.fields import fill_message
from dust_ros.files import write_atomically
from dust_ros.project import Project
from dust_ros.recordings.writer import BagWriter


def write_commands(path: Path, project: Project, runs: Sequence[tuple[float, Array]]) -> None:
    """Write runs, each a start time and its commands: a table for a name in .csv, .tsv or .txt, else a bag."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        _write_table(path, project, runs)
    else:
        _write_bag(path, project, runs)


def _write_table(path: Path, project: Project, runs: Sequence[tuple[float, Array]]) -> None:
    text = io.StringIO()
    table = csv.writer(text, delimiter="\t" if path.suffix.lower() == ".tsv" else ",", lineterminator="\n")
    # The quote keeps a spreadsheet from running a name as a formula.
    names = [f"'{name}" if name[0] in "=+-@" else name for name in project.input_names]
    table.writerow(["time", "run", "step", *names])
    for number, (start, commands) in enumerate(runs, 1):
        table.writerows(
            [round(start + k * project.period, 9), number, k, *row] for k, row in enumerate(commands.tolist())
        )
    write_atomically(path, text.getvalue())


def _write_bag(path: Path, project: Project, runs: Sequence[tuple[float, Array]]) -> None:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.LATEST)
    topics: dict[tuple[str, str], dict[str, int]] = {}
    for index, signal in enumerate(project.inputs):
        if not (signal.topic and signal.field and signal.type in store.types):
            raise InputError(
                f"To write a bag, {signal.name} needs a topic, a field and a standard type. "
                "For a table, end the name in .csv."
            )
        topics.setdefault((signal.topic, str(signal.type)), {})[signal.field] = index
    messages, end = [], 0.0
    for start, commands in runs:
        start = max(start, end)  # runs from several recordings follow each other
        end = start + (len(commands) + 10) * project.period
        for k, command in enumerate(commands):
            for (topic, kind), fields in topics.items():
                data = serialised(store, kind, {field: float(command[index]) for field, index in fields.items()})
                messages.append((topic, kind, data, round((start + k * project.period) * 1e9)))
    with BagWriter(path) as bag:
        for entry in messages:
            bag.write(*entry)


def serialised(store: Any, kind: str, values: dict[str, float]) -> bytes:
    """A message of one of a rosbags store's types, with numbers at their paths."""
    message = _empty(store, kind)
    fill_message(message, values)
    return bytes(store.serialize_cdr(_with_arrays(store, message), kind))


def _empty(store: Any, kind: str) -> Any:
    """A message with ROS's default values, and lists for its arrays."""

    def default(node: Any, detail: Any) -> Any:
        if node.name == "BASE":
            return "" if detail[0] == "string" else 0.0 if detail[0].startswith("float") else 0
        if node.name == "NAME":
            return _empty(store, detail)
        return [default(*detail[0]) for _ in range(detail[1] if node.name == "ARRAY" else 0)]

    return store.types[kind](**{name: default(*shape) for name, shape in store.fielddefs[kind][1]})


def _with_arrays(store: Any, message: Any) -> Any:
    """The message with its lists of numbers as the arrays that the serialiser needs."""
    changes = {}
    for name, (node, detail) in store.fielddefs[message.__msgtype__][1]:
        value = getattr(message, name)
        if node.name == "NAME":
            changes[name] = _with_arrays(store, value)
        elif node.name != "BASE" and detail[0][0].name == "NAME":
            changes[name] = [_with_arrays(store, item) for item in value]
        elif node.name != "BASE" and (base := detail[0][1][0]) != "string":
            changes[name] = np.array(value, dtype={"byte": "uint8", "char": "uint8"}.get(base, base))
    return dataclasses.replace(message, **changes)
