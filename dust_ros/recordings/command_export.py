"""Writes commands as a table or a bag."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.files import write_atomically
from dust_ros.project import Project
from dust_ros.project.command_messages import command_topics
from dust_ros.recordings.definitions import standard_definition
from dust_ros.recordings.standard_types import StandardTypes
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
    types = StandardTypes()
    try:
        topics = command_topics(project, types)
    except InputError as error:
        raise InputError(
            f"The commands cannot be written as a bag. {error} For a table, end the name in .csv."
        ) from None
    messages = []
    end = 0.0
    for start, commands in runs:
        start = max(start, end)  # runs from several recordings follow each other
        end = start + (len(commands) + 10) * project.period
        for k, command in enumerate(commands):
            for topic in topics:
                data = types.serialised(topic.message.fill(command[topic.inputs].tolist()))
                messages.append((topic.topic, topic.kind, data, round((start + k * project.period) * 1e9)))
    with BagWriter(path, standard_definition) as bag:
        for entry in messages:
            bag.write(*entry)
