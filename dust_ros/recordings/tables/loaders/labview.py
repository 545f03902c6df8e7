"""Loads LabVIEW's measurement files (.lvm)."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.rows import Row, build_table
from dust_ros.recordings.tables.loaders.text_layout import HEAD_LINES, Layout, TextShape, sample
from dust_ros.recordings.tables.table import Column, Table

_END_OF_HEADER = "***End_of_Header***"
_TIME = "X_Value"


@dataclass
class _Segment:
    """The rows that follow one header, and that header's values for each channel."""

    header: dict[str, list[str]]
    rows: list[Row] = field(default_factory=list)

    def number(self, key: str, channel: int) -> float:
        try:
            return float(self.header[key][channel].replace(",", "."))
        except (LookupError, ValueError):
            return np.nan


def is_labview(lines: list[str]) -> bool:
    """Whether the lines are those of a measurement file with its headers."""
    head = lines[:HEAD_LINES]
    return any(line.startswith(_END_OF_HEADER) for line in head) and any(line.startswith(_TIME) for line in head)


def load_labview(path: Path, lines: list[str], decimal: str) -> list[Table]:
    """One table, or one for each channel if the channels have different times.

    Raises:
        DataError: The file has no data, or its channels change.
    """
    names, segments = _segments(lines)
    rows = [row for segment in segments for row in segment.rows]
    header = segments[0].header
    if decimal == "auto":
        decimal = {",": "comma", ".": "point"}.get(header.get("Decimal_Separator", [""])[0], "auto")
    table = build_table(path, Layout(TextShape.of([row.cells for row in sample(rows)]), 0, names), rows, decimal)
    # Where LabVIEW does not know the timing, it writes a step of 1.
    timed = header.get("X_Dimension", ["Time"])[0] == "Time" and segments[0].number("Delta_X", 0) != 1
    groups: list[list[Column]] = []  # each a column of times, and then its channels
    units = header.get("Y_Unit_Label", [])
    for place, column in enumerate(table.columns):
        if column.name == _TIME:
            times = column if column.filled.any() else _counted_times(column, segments)
            groups.append([replace(times, unit="s" if timed else "", aliases=())])
        elif column.name != "Comment":
            unit = units[place - 1] if place <= len(units) else ""
            groups[-1].append(replace(column, unit=unit))
    clock = _TIME if timed and len(set(groups[0][0].cells)) > 1 else None
    if all(list(group[0].cells) == list(groups[0][0].cells) for group in groups[1:]):
        columns = [groups[0][0], *(column for group in groups for column in group[1:])]
        return [replace(table, columns=columns, clock=clock)]
    tables = []
    for group in groups:
        own_rows = np.flatnonzero(group[0].filled)
        if len(own_rows) and len(group) > 1:
            columns = [column.take(own_rows) for column in group]
            tables.append(replace(table, columns=columns, topics=(group[1].name,), clock=_TIME))
    return tables


def _segments(lines: list[str]) -> tuple[list[str], list[_Segment]]:
    """The names of the columns, and the rows under each header. A header's values hold until they are given anew."""
    separator = next((line[len(_TIME)] for line in lines if line.startswith((f"{_TIME}\t", f"{_TIME},"))), "\t")
    names: list[str] = []
    header: dict[str, list[str]] = {}
    segments: list[_Segment] = []
    for number, line in enumerate(lines, 1):
        first, *others = cells = line.split(separator)
        if first == _TIME:
            if names and cells != names:
                raise DataError(f"Line {number} begins a segment with other channels. Split the file there.")
            names = cells
            segments.append(_Segment(dict(header)))
        elif first[:1].isalpha() and first.lower() not in ("nan", "inf"):
            header[first] = others or [""]
        elif segments and not first.startswith("***") and any(cell.strip() for cell in cells):
            segments[-1].rows.append(Row(number, cells))
    if not segments:
        raise DataError(f"It is a LabVIEW file, but has no line of names that starts with {_TIME}.")
    return names, segments


def _counted_times(column: Column, segments: list[_Segment]) -> Column:
    """The times of a file that leaves them out, from each segment's start and step."""
    times: dict[int, float] = {}
    for segment in segments:
        start = np.nan_to_num(segment.number("X0", 0))
        step = segment.number("Delta_X", 0)
        times |= {row.line: start + index * step for index, row in enumerate(segment.rows)}
    return replace(column, cells=np.array([times[line] for line in column.lines]))
