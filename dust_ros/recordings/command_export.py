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

_STEPS_BETWEEN_RUNS = 10
"""In a bag, runs lie at least so many periods apart, so that a reader takes them for separate episodes."""


def write_commands(path: Path, project: Project, runs: Sequence[tuple[float, Array]]) -> None:
    """Write the commands of some runs.

    Args:
        path: A table if its name ends in .csv, .tsv or .txt, else the folder of a new bag.
        project: The period and the inputs. For a bag, each input needs a topic, a field and a standard type.
        runs: For each run, its start in seconds and its commands, ``(T, m)``.

    Raises:
        InputError: If the commands cannot be written there, or not as a bag.
    """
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
    for number, (start, commands) in enumerate(runs, start=1):
        for step, command in enumerate(commands.tolist()):
            time = round(start + step * project.period, 9)
            table.writerow([time, number, step, *command])
    write_atomically(path, text.getvalue())


def _write_bag(path: Path, project: Project, runs: Sequence[tuple[float, Array]]) -> None:
    types = StandardTypes()
    try:
        topics = command_topics(project, types)
    except InputError as error:
        raise InputError(
            f"The commands cannot be written as a bag. {error} For a table, end the name in .csv."
        ) from None
    messages = []  # all are made first, so that an error leaves no half-written bag
    earliest_start = 0.0
    for recorded_start, commands in runs:
        start = max(recorded_start, earliest_start)  # runs from several recordings follow each other
        earliest_start = start + (len(commands) + _STEPS_BETWEEN_RUNS) * project.period
        for step, command in enumerate(commands):
            time_ns = round((start + step * project.period) * 1e9)
            for topic in topics:
                message = topic.message.fill(command[topic.inputs].tolist())
                messages.append((topic, types.serialised(message), time_ns))
    with BagWriter(path, standard_definition) as bag:
        for topic, data, time_ns in messages:
            bag.write(topic.topic, topic.kind, data, time_ns)
