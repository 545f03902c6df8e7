"""Loads LabVIEW's measurement files (.lvm).

Such a file is text. It has a header of keys and values, and then segments, each with a header of its own, a line of
names and rows. There is one column of times, one for each channel, or one that is left empty.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.rows import Row, build_table
from dust_ros.recordings.tables.loaders.text_layout import HEAD_LINES, Layout, TextShape, sample
from dust_ros.recordings.tables.table import Column, Table

_END_OF_HEADER = "***End_of_Header***"
_TIME = "X_Value"
_DECIMAL_MARKS = {",": "comma", ".": "point"}


@dataclass
class _Segment:
    """The rows that follow one header, and that header's values for each channel."""

    header: dict[str, list[str]]
    rows: list[Row] = field(default_factory=list)

    def text(self, key: str, default: str = "") -> str:
        """The header's value for the first channel."""
        return self.header.get(key, [default])[0]

    def number(self, key: str) -> float:
        """The same as a number, or NaN."""
        try:
            return float(self.text(key).replace(",", "."))
        except ValueError:
            return np.nan


class _ChannelGroup(NamedTuple):
    """A column of times, and the channels that follow it."""

    times: Column
    channels: list[Column]


def is_labview(lines: list[str]) -> bool:
    """Whether the lines are those of a measurement file with its headers."""
    head = lines[:HEAD_LINES]
    return any(line.startswith(_END_OF_HEADER) for line in head) and any(line.startswith(_TIME) for line in head)


def load_labview(path: Path, lines: list[str], decimal: str) -> list[Table]:
    """One table, or one for each channel if the channels have different times.

    Raises:
        DataError: The file has no data, or its channels change.
    """
    names, segments = _split_into_segments(lines)
    first = segments[0]
    if decimal == "auto":
        decimal = _DECIMAL_MARKS.get(first.text("Decimal_Separator"), "auto")
    rows = [row for segment in segments for row in segment.rows]
    shape = TextShape.of([row.cells for row in sample(rows)])
    table = build_table(path, Layout(shape, header=0, names=names), rows, decimal)

    # Where LabVIEW does not know the timing, it writes a step of 1.
    is_timed = first.text("X_Dimension", "Time") == "Time" and first.number("Delta_X") != 1
    groups = _group_channels(table, segments, time_unit="s" if is_timed else "")
    times = groups[0].times
    if all(list(group.times.cells) == list(times.cells) for group in groups[1:]):
        channels = [channel for group in groups for channel in group.channels]
        clock = _TIME if is_timed and len(set(times.cells)) > 1 else None
        return [replace(table, columns=[times, *channels], clock=clock)]

    tables = []
    for group in groups:
        timed_rows = np.flatnonzero(group.times.filled)
        if len(timed_rows) and group.channels:
            columns = [column.take(timed_rows) for column in (group.times, *group.channels)]
            tables.append(replace(table, columns=columns, topics=(group.channels[0].name,), clock=_TIME))
    return tables


def _split_into_segments(lines: list[str]) -> tuple[list[str], list[_Segment]]:
    """The names of the columns, and the rows under each header. A header's values hold until they are given anew."""
    separator = next((line[len(_TIME)] for line in lines if line.startswith((f"{_TIME}\t", f"{_TIME},"))), "\t")
    names: list[str] = []
    header: dict[str, list[str]] = {}
    segments: list[_Segment] = []
    for number, line in enumerate(lines, 1):
        cells = line.split(separator)
        first = cells[0]
        if first == _TIME:
            if names and cells != names:
                raise DataError(f"Line {number} begins a segment with other channels. Split the file there.")
            names = cells
            segments.append(_Segment(dict(header)))
        elif first[:1].isalpha() and first.lower() not in ("nan", "inf"):
            header[first] = cells[1:] or [""]
        elif segments and not first.startswith("***") and any(cell.strip() for cell in cells):
            segments[-1].rows.append(Row(number, cells))
    if not segments:
        raise DataError(f"It is a LabVIEW file, but has no line of names that starts with {_TIME}.")
    return names, segments


def _group_channels(table: Table, segments: list[_Segment], time_unit: str) -> list[_ChannelGroup]:
    """Each column of times with its channels, all with their units."""
    units = segments[0].header.get("Y_Unit_Label", [])  # its key stands above the first column
    groups: list[_ChannelGroup] = []
    for index, column in enumerate(table.columns):
        if column.name == _TIME:
            times = column if column.filled.any() else _times_from_headers(column, segments)
            groups.append(_ChannelGroup(replace(times, unit=time_unit, aliases=()), []))
        elif column.name != "Comment":
            unit = units[index - 1] if index <= len(units) else ""
            groups[-1].channels.append(replace(column, unit=unit))
    return groups


def _times_from_headers(column: Column, segments: list[_Segment]) -> Column:
    """The times of a file that leaves them out, from each segment's start and step."""
    time_of_line: dict[int, float] = {}
    for segment in segments:
        start = np.nan_to_num(segment.number("X0"))
        step = segment.number("Delta_X")
        time_of_line |= {row.line: start + index * step for index, row in enumerate(segment.rows)}
    return replace(column, cells=np.array([time_of_line[line] for line in column.lines]))
