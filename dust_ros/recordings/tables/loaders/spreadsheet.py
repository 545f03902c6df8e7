"""Loads Excel's workbooks (.xlsx)."""

import datetime
from dataclasses import replace
from pathlib import Path

import numpy as np

from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.libraries import is_zip, optional_library, reading, zip_members
from dust_ros.recordings.tables.loaders.rows import NoRowsError, Row, build_table
from dust_ros.recordings.tables.loaders.text import load_text
from dust_ros.recordings.tables.loaders.text_layout import HEAD_LINES, TextShape, find_header, sample, used_width
from dust_ros.recordings.tables.table import Column, LoadOptions, Table

_KIND = "an Excel workbook"

_Sheet = list[list[object]]
"""The values in each row: numbers, text, dates or None."""


def is_workbook(path: Path, head: bytes) -> bool:
    """Whether a file is a ZIP archive with the contents of an Excel workbook."""
    return is_zip(head) and "xl/workbook.xml" in zip_members(path)


def load_workbook(path: Path, options: LoadOptions) -> list[Table]:
    """A table for each visible sheet that has rows of numbers. A formula gives the value that was saved with it."""
    tables = []
    failures = {}
    for title, sheet in _read_visible_sheets(path).items():
        try:
            found = _tables_of_sheet(path, sheet, options)
        except NoRowsError:
            continue  # a sheet of notes
        except DataError as error:
            failures[title] = error
            continue
        tables += [replace(table, topics=(title,), independent=True) for table in found]
    if failures and not tables:
        raise next(iter(failures.values()))
    left_out = [f"the sheet {title} was left out: {str(error).rstrip('.')}" for title, error in failures.items()]
    return [table.with_warnings(*left_out) for table in tables]


def _read_visible_sheets(path: Path) -> dict[str, _Sheet]:
    openpyxl = optional_library("openpyxl", _KIND)
    sheets = {}
    with reading(_KIND), path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs declare them wrongly
                sheets[sheet.title] = [list(row) for row in sheet.iter_rows(values_only=True)]
    return sheets


def _tables_of_sheet(path: Path, sheet: _Sheet, options: LoadOptions) -> list[Table]:
    """Find the header and the rows as in a text, and then take the numbers from the sheet itself."""
    width = max((used_width(value is not None for value in row) for row in sheet), default=0)
    sheet = [(row + [None] * width)[:width] for row in sheet]
    texts = [list(map(_as_text, row)) for row in sheet]
    if width == 1:  # lines of text that were pasted into one column
        return load_text(path, "".join(f"{cell}\n" for (cell,) in texts), replace(options, progress=False))

    layout = find_header(texts[:HEAD_LINES], TextShape.of(sample(texts)), options.wanted)
    start = layout.first_data_row
    rows = [Row(line, cells) for line, cells in enumerate(texts[start:], start + 1) if any(cells)]
    table = build_table(path, layout, rows, options.decimal)
    columns = [
        _as_numbers(column, [sheet[line - 1][index] for line in column.lines])
        for index, column in enumerate(table.columns)
    ]
    return [replace(table, columns=columns)]


def _as_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return "" if value is None else str(value)


def _as_numbers(column: Column, values: list[object]) -> Column:
    """A numeric column with the sheet's own ``values`` for cells. Only those that hold text have a decimal mark."""
    is_number = np.array([isinstance(value, int | float) for value in values])
    texts = column.take(np.flatnonzero(~is_number))
    if column.holds_dates or not texts.is_numeric:
        return column
    numbers = np.empty(len(values))
    numbers[is_number] = [value for value in values if isinstance(value, int | float)]
    numbers[~is_number] = texts.numbers
    return replace(column, cells=numbers, nan_is_blank=True)
