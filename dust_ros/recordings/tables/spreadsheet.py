"""Loads Excel's workbooks (.xlsx)."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.tables.layout import HEAD_LINES, Shape, find_header, sample
from dust_ros.recordings.tables.libraries import optional_library, reading
from dust_ros.recordings.tables.rows import Row, build_table
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.text import load_text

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
            own = _sheet(path, values, wanted, decimal)
        except DataError as error:
            failures[title] = str(error)
            continue
        tables += [replace(table, topics=(title,), independent=True) for table in own]
    if not tables and failures:
        raise DataError(next(iter(failures.values())))
    left_out = [f"the sheet {title} was left out: {text[:-1]}" for title, text in failures.items() if "Line" in text]
    return [replace(table, warnings=(*table.warnings, *left_out)) for table in tables]


def _sheet(path: Path, values: list[list[Any]], wanted: Sequence[str], decimal: str) -> list[Table]:
    width = max((place + 1 for row in values for place, value in enumerate(row) if value is not None), default=0)
    values = [(row + [None] * width)[:width] for row in values]
    grid = [list(map(_text, row)) for row in values]
    if width == 1:  # lines of text that were pasted into one column
        return load_text(path, "".join(f"{cell}\n" for (cell,) in grid), wanted, decimal, progress=False)
    layout = find_header(grid[:HEAD_LINES], Shape.of(sample(grid)), wanted)
    start = 0 if layout.header is None else layout.header + 1
    rows = [Row(number, cells) for number, cells in enumerate(grid[start:], start + 1) if any(cells)]
    table = build_table(path, layout, rows, decimal)
    columns = [
        _as_numbers(column, [values[line - 1][place] for line in column.lines], decimal)
        for place, column in enumerate(table.columns)
    ]
    return [replace(table, columns=columns)]


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return "" if value is None else str(value)


def _as_numbers(column: Column, values: list[Any], decimal: str) -> Column:
    """Cells that hold numbers have no decimal mark to guess, and one that holds text must not change them."""
    if all(value is None or isinstance(value, int | float) for value in values):
        numbers = np.array([np.nan if value is None else value for value in values], dtype=float)
        return replace(column, cells=numbers, nan_is_blank=True)
    if decimal == "comma" or any(isinstance(value, str) and "," in value for value in values):
        cells = [_text(value).replace(".", ",") if isinstance(value, float) else _text(value) for value in values]
        has_fractions = any(isinstance(value, float) for value in values)
        return replace(column, cells=cells, decimal="comma") if has_fractions and decimal == "comma" else column
    return column
