"""Loads Excel's workbooks (.xlsx)."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.libraries import optional_library, reading
from dust_ros.recordings.tables.loaders.rows import NoRowsError, Row, build_table
from dust_ros.recordings.tables.loaders.text import load_text
from dust_ros.recordings.tables.loaders.text_layout import HEAD_LINES, TextShape, find_header, sample
from dust_ros.recordings.tables.table import Column, Table

_KIND = "an Excel workbook"


def load_workbook(path: Path, wanted: Sequence[str], decimal: str) -> list[Table]:
    """A table for each visible sheet that has rows of numbers. A formula gives the value that was saved with it."""
    openpyxl = optional_library("openpyxl", _KIND)
    sheets = {}
    with reading(_KIND), path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs declare them wrongly
                sheets[sheet.title] = [list(row) for row in sheet.iter_rows(values_only=True)]
    tables = []
    failures = {}
    for title, values in sheets.items():
        try:
            tables += [replace(t, topics=(title,), independent=True) for t in _sheet(path, values, wanted, decimal)]
        except NoRowsError:
            continue  # a sheet of notes
        except DataError as error:
            failures[title] = error
    if failures and not tables:
        raise next(iter(failures.values()))
    left_out = [f"the sheet {title} was left out: {str(error).rstrip('.')}" for title, error in failures.items()]
    return [replace(table, warnings=(*table.warnings, *left_out)) for table in tables]


def _sheet(path: Path, values: list[list[Any]], wanted: Sequence[str], decimal: str) -> list[Table]:
    width = max((place + 1 for row in values for place, value in enumerate(row) if value is not None), default=0)
    values = [(row + [None] * width)[:width] for row in values]
    grid = [list(map(_text, row)) for row in values]
    if width == 1:  # lines of text that were pasted into one column
        return load_text(path, "".join(f"{cell}\n" for (cell,) in grid), wanted, decimal, progress=False)
    layout = find_header(grid[:HEAD_LINES], TextShape.of(sample(grid)), wanted)
    start = 0 if layout.header is None else layout.header + 1
    rows = [Row(number, cells) for number, cells in enumerate(grid[start:], start + 1) if any(cells)]
    table = build_table(path, layout, rows, decimal)
    columns = [
        _as_numbers(column, [values[line - 1][place] for line in column.lines])
        for place, column in enumerate(table.columns)
    ]
    return [replace(table, columns=columns)]


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return "" if value is None else str(value)


def _as_numbers(column: Column, values: list[Any]) -> Column:
    """The column as numbers, if it is. Only the cells that hold text have a decimal mark to find."""
    is_number = np.array([isinstance(value, int | float) for value in values])
    texts = column.take(np.flatnonzero(~is_number))
    if column.holds_dates or not texts.is_numeric:
        return column
    numbers = np.empty(len(values))
    numbers[is_number] = [value for value in values if isinstance(value, int | float)]
    numbers[~is_number] = texts.numbers
    return replace(column, cells=numbers, nan_is_blank=True)
