"""Loads a table that is text."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.cells import SPREADSHEET_ERRORS, is_numeric, is_text
from dust_ros.recordings.tables.loaders.cut_numbers import ends_within_a_number, with_cut_numbers_marked
from dust_ros.recordings.tables.loaders.labview import is_labview, load_labview
from dust_ros.recordings.tables.loaders.rows import NO_HEADER, Row, build_table, column_names
from dust_ros.recordings.tables.loaders.serial import labelled_table, take_stamps, with_stamps
from dust_ros.recordings.tables.loaders.text_layout import Layout, find_separator, sample, split
from dust_ros.recordings.tables.table import Column, Table

_LOG_SUFFIXES = (".txt", ".log")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_QUOTED_CELL = re.compile(r'(?<=[,;\t])"[^"]*(?:""[^"]*)*"(?=[,;\t\n]|$)')


def load_text(path: Path, text: str, wanted: Sequence[str], decimal: str, progress: bool) -> list[Table]:
    """The tables in the text of a file. The arguments are those of ``load_tables``."""
    text = text.replace("\0", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
    if '"' in text:  # bagpy writes a list of messages as one cell of several lines
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = text.split("\n")
    try:
        if is_labview(lines):
            return load_labview(path, lines, decimal)
        lines, stamps = take_stamps(lines)
        warnings = []
        if ends_within_a_number(lines):
            warnings.append(f"line {len(lines)}, the last, is cut short, and was left out")
            lines[-1] = ""
        table = labelled_table(path, lines, stamps)
        if table is None:
            table = _delimited(path, lines, wanted, decimal, progress, stamped=bool(stamps))
    except csv.Error as error:
        raise DataError(f"It is not a table: {error}.") from None
    if stamps:
        table = with_stamps(table, stamps)
    columns = [part for column in table.columns for part in _unpacked(column)]
    columns = _named_by_labels(columns)
    return [replace(table, columns=columns, warnings=(*table.warnings, *warnings))]


def _delimited(
    path: Path, lines: list[str], wanted: Sequence[str], decimal: str, progress: bool, *, stamped: bool
) -> Table:
    separator, layout = find_separator(lines, wanted)
    start = 0 if layout.header is None else layout.header + 1
    if separator == " " and len(layout.names) > layout.shape.width > 0 and not layout.fits:
        raise DataError(
            f"Its header has {len(layout.names)} words, but its rows have {layout.shape.width} cells. "
            "Write names without spaces, or separate the cells by commas."
        )
    is_log = stamped or layout.header is None or path.suffix.lower() in _LOG_SUFFIXES
    if is_log:
        lines = with_cut_numbers_marked(lines)
    numbers = None
    if decimal != "comma" and not stamped:
        numbers = _plain_numbers(lines[start:], separator, layout)
    if numbers is not None:
        names = column_names(layout)
        columns = [Column(name, cells, aliases=more) for (name, more), cells in zip(names, numbers.T, strict=True)]
        return Table(path, columns, hints=() if layout.names else (NO_HEADER,))
    numbered = [(number, line) for number, line in enumerate(lines[start:], start + 1) if not _is_comment(line)]
    bar = tqdm(numbered, path.name, unit=" rows", delay=1, leave=False, disable=None if progress else True)
    rows = [Row(number, split(line, separator)) for number, line in bar]
    return build_table(path, layout, rows, decimal, is_log=is_log)


def _is_comment(line: str) -> bool:
    line = line.lstrip()
    return not line or (line[0] in "#%" and not line.lower().startswith(SPREADSHEET_ERRORS))


def _plain_numbers(lines: list[str], separator: str, layout: Layout) -> Array | None:
    """The rows, if each is so many numbers and nothing else. Most tables are, and numpy reads those far faster."""
    if not any(map(str.strip, lines)):
        return None
    try:
        numbers = np.loadtxt(lines, delimiter=None if separator == " " else separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape[1] == (len(layout.names) or layout.shape.width) else None


def _named_by_labels(columns: list[Column]) -> list[Column]:
    """For lines like ``speed 0.5 pwm 12``, the numbers under the words before them; any other columns as they are."""
    numbered = [column for column in columns if column.name.isdecimal() and not isinstance(column.cells, np.ndarray)]
    pairs = list(zip(numbered[len(numbered) % 2 :: 2], numbered[len(numbered) % 2 + 1 :: 2], strict=True))
    labels = [{cell.strip(" :=") for cell in label.cells} - {""} for label, _ in pairs]
    if len(pairs) < 2 or any(len(own) != 1 or not is_text(min(own)) for own in labels):
        return columns
    names = {values: min(own) for (_, values), own in zip(pairs, labels, strict=True) if values.is_numeric}
    if len(set(names.values())) < len(pairs):
        return columns
    return [replace(c, name=names[c], aliases=(c.name,)) if c in names else c for c in columns]


def _unpacked(column: Column) -> list[Column]:
    """A column of lists of numbers, such as ``[0.1, 0.2]``, as a column for each entry; any other as it is."""
    if isinstance(column.cells, np.ndarray):
        return [column]
    samples = [cell.strip() for cell in sample(column.cells) if cell.strip()]
    if not samples or not all(cell[0] + cell[-1] in ("[]", "()") for cell in samples):
        return [column]
    lists = [cell.strip()[1:-1].replace(",", " ").split() for cell in column.cells]
    widths = set(map(len, lists)) - {0}
    if len(widths) != 1 or not all(is_numeric(entry) for entries in sample(lists) for entry in entries):
        return [column]
    return [
        Column(f"{column.name}[{index}]", [entries[index] if entries else "" for entries in lists], column.lines)
        for index in range(widths.pop())
    ]
