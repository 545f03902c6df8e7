"""Lists the numeric signals of tables."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.survey import Candidate, Survey
from dust_ros.recordings.tables import load_table
from dust_ros.recordings.traces import Trace

_TIME = re.compile(r"(?i)[\W_]*(t|time\w*|\w*stamp|date\w*|sec\w*|t_\w?s)(\W.*)?")


def survey_tables(paths: Sequence[Path]) -> Survey:
    """The signals of the first recording among these tables."""
    recording: dict[str, str] = {}
    table, found = load_table(paths[0]), []
    times = order = np.arange(len(table.lines), dtype=float)
    clock = next((index for index, name in enumerate(table.names) if _TIME.fullmatch(name) and name != "T"), None)
    if clock is not None:
        times, recording["time_column"] = table.times(clock, None)[0], table.names[clock]
    for index, name in enumerate(table.names):
        try:
            values = table.numbers(index)
        except DataError:
            continue  # a column of text
        if index != clock and name:
            found.append(Candidate({"name": name}, name, Trace(times, values, order)[np.isfinite(values)]))
    return Survey(found, recording, has_clock=clock is not None)
