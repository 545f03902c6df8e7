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
from dust_ros.recordings.cells import is_numeric
from dust_ros.recordings.tables.labview import is_labview, load_labview
from dust_ros.recordings.tables.layout import Layout, find_separator, sample, split
from dust_ros.recordings.tables.rows import NO_HEADER, Row, build_table, column_names
from dust_ros.recordings.tables.serial import labelled_table, take_stamps, with_stamps
from dust_ros.recordings.tables.table import Column, Table

_LOG_SUFFIXES = (".txt", ".log")
_QUOTED_CELL = re.compile(r'(?<=[,;\t])"[^"]*(?:""[^"]*)*"(?=[,;\t\n]|$)')
_NEIGHBOURS = 20
"""So many lines must agree on their number of decimals for a first or last line that has fewer to count as cut."""


def load_text(path: Path, text: str, wanted: Sequence[str], decimal: str, progress: bool) -> list[Table]:
    """The tables in the text of a file. The arguments are those of ``load_tables``."""
    text = text.replace("\0", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if '"' in text:  # bagpy writes a list of messages as one cell of several lines
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = text.split("\n")
    try:
        if is_labview(lines):
            return load_labview(path, lines, decimal)
        lines, stamps = take_stamps(lines)
        warnings = []
        if _ends_within_a_number(lines, whole_numbers=bool(stamps)):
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
    warnings: tuple[str, ...] = ()
    if layout.header is None and _starts_within_a_number(lines):
        warnings = ("line 1 has lost its start, and was left out",)
        start = 1
    numbers = None
    if decimal != "comma" and not stamped:
        numbers = _plain_numbers(lines[start:], separator, layout)
    if numbers is not None:
        names = column_names(layout)
        columns = [Column(name, cells, aliases=more) for (name, more), cells in zip(names, numbers.T, strict=True)]
        return Table(path, columns, notes=() if layout.names else (NO_HEADER,), warnings=warnings)
    numbered = [(number, line) for number, line in enumerate(lines[start:], start + 1) if not _is_comment(line)]
    bar = tqdm(numbered, path.name, unit=" rows", delay=1, leave=False, disable=None if progress else True)
    rows = [Row(number, split(line, separator)) for number, line in bar]
    is_log = stamped or layout.header is None or path.suffix.lower() in _LOG_SUFFIXES
    table = build_table(path, layout, rows, decimal, is_log=is_log)
    return replace(table, warnings=(*warnings, *table.warnings))


def _is_comment(line: str) -> bool:
    start = line.lstrip()[:4]
    return not start or (start[0] in "#%" and start != "#N/A")


def _plain_numbers(lines: list[str], separator: str, layout: Layout) -> Array | None:
    """The rows, if each is so many numbers and nothing else. Most tables are, and numpy reads those far faster."""
    if not any(map(str.strip, lines)):
        return None
    try:
        numbers = np.loadtxt(lines, delimiter=None if separator == " " else separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape[1] == (len(layout.names) or layout.shape.width) else None


def _ends_within_a_number(lines: list[str], *, whole_numbers: bool) -> bool:
    """Whether the file stops, with no line end, in a number that has fewer digits than those above it."""
    ends = [re.search(r"(\d+)(\.\d*)?$", line[-40:]) for line in lines[-_NEIGHBOURS - 1 :]]
    if len(ends) <= _NEIGHBOURS or not all(ends):
        return False
    *above, last = filter(None, ends)
    decimals = {len(end[2] or "") for end in above}
    if decimals == {0}:
        return whole_numbers and not last[2] and all(len(last[1]) < len(end[1]) for end in above)
    return len(decimals) == 1 and len(last[2] or "") < min(decimals) and min(decimals) > len(".0")


def _starts_within_a_number(lines: list[str]) -> bool:
    """Whether the first number lacks the decimal point that all below it have: the port was opened in mid-line."""
    starts = [re.match(r"\s*-?\d+\.(\d+)", line) for line in lines[1 : _NEIGHBOURS + 1]]
    decimals = {len(start[1]) if start else 0 for start in starts}
    has_point = re.match(r"\s*-?\d+\.", lines[0])
    return len(decimals) == 1 and min(decimals) > 1 and not has_point and bool(re.match(r"\s*\.?\d", lines[0]))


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
