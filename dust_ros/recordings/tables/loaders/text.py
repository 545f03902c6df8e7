"""Loads a table that is text: delimited cells as in CSV, a serial log, or a LabVIEW file."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from dust_ros.errors import DataError
from dust_ros.recordings.tables.cells import SPREADSHEET_ERRORS, is_numeric, is_text
from dust_ros.recordings.tables.loaders.cut_numbers import ends_within_a_number, with_cut_numbers_marked
from dust_ros.recordings.tables.loaders.labelled_lines import labelled_table
from dust_ros.recordings.tables.loaders.labview import is_labview, load_labview
from dust_ros.recordings.tables.loaders.monitor_stamps import split_off_stamps, with_stamps
from dust_ros.recordings.tables.loaders.rows import Row, build_table, column_headings, header_hints
from dust_ros.recordings.tables.loaders.separator import find_separator, split_line
from dust_ros.recordings.tables.loaders.text_layout import Layout, sample
from dust_ros.recordings.tables.table import Column, LoadOptions, Table

_SERIAL_LOG_SUFFIXES = (".txt", ".log")
_DOS_END_OF_FILE = "\x1a"
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_QUOTED_CELL = re.compile(r'(?<=[,;\t])"[^"]*(?:""[^"]*)*"(?=[,;\t\n]|$)')


def load_text(path: Path, text: str, options: LoadOptions) -> list[Table]:
    """The tables in the text of a file.

    Raises:
        DataError: The text has no rows of numbers, or they do not fit its header.
    """
    lines = _clean_lines(text)
    try:
        if is_labview(lines):
            return load_labview(path, lines, options.decimal)
        lines, stamps = split_off_stamps(lines)
        warnings = []
        if ends_within_a_number(lines):
            warnings.append(f"line {len(lines)}, the last, is cut short, and was left out")
            lines[-1] = ""
        table = labelled_table(path, lines, stamps)
        if table is None:
            table = _delimited_table(path, lines, options, has_stamps=bool(stamps))
    except csv.Error as error:
        raise DataError(f"It is not a table: {error}.") from None

    if stamps:
        table = with_stamps(table, stamps)
    columns = [part for column in table.columns for part in _split_lists(column)]
    return [replace(table, columns=_name_by_label_columns(columns)).with_warnings(*warnings)]


def _clean_lines(text: str) -> list[str]:
    """The lines of a text, with one line for each row, and without zero bytes and a terminal's colours."""
    text = text.replace("\0", "").rstrip(_DOS_END_OF_FILE)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in text:
        text = _TERMINAL_COLOUR.sub("", text)
    if '"' in text:  # bagpy writes a list of messages as one cell of several lines
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    return text.split("\n")


def _delimited_table(path: Path, lines: list[str], options: LoadOptions, *, has_stamps: bool) -> Table:
    """The table of lines whose cells stand between separators."""
    separator, layout = find_separator(lines, options.wanted)
    if separator == " " and len(layout.names) > layout.shape.width > 0 and not layout.header_fits:
        raise DataError(
            f"Its header has {len(layout.names)} words, but its rows have {layout.shape.width} cells. "
            "Write names without spaces, or separate the cells by commas."
        )
    is_serial_log = has_stamps or layout.header is None or path.suffix.lower() in _SERIAL_LOG_SUFFIXES
    if is_serial_log:
        lines = with_cut_numbers_marked(lines)

    start = layout.first_data_row
    if options.decimal != "comma" and not has_stamps:  # stamps go by line numbers, which numpy does not keep
        table = _table_of_plain_numbers(path, lines[start:], separator, layout)
        if table is not None:
            return table

    numbered = [(number, line) for number, line in enumerate(lines[start:], start + 1) if not _is_comment(line)]
    bar = tqdm(numbered, path.name, unit=" rows", delay=1, leave=False, disable=None if options.progress else True)
    rows = [Row(number, split_line(line, separator)) for number, line in bar]
    return build_table(path, layout, rows, options.decimal, is_serial_log=is_serial_log)


def _is_comment(line: str) -> bool:
    """Whether a line is blank or a comment. A row may start with a spreadsheet's ``#N/A``."""
    line = line.lstrip()
    return not line or (line[0] in "#%" and not line.lower().startswith(SPREADSHEET_ERRORS))


def _table_of_plain_numbers(path: Path, lines: list[str], separator: str, layout: Layout) -> Table | None:
    """The table, if each row is full of numbers and nothing else. Most are, and numpy reads those far faster."""
    if not any(map(str.strip, lines)):
        return None
    try:
        numbers = np.loadtxt(lines, delimiter=None if separator == " " else separator, comments=None, ndmin=2)
    except ValueError:
        return None
    if numbers.shape[1] != layout.width:
        return None
    columns = [
        Column(heading.name, values, aliases=heading.aliases)
        for heading, values in zip(column_headings(layout), numbers.T, strict=True)
    ]
    return Table(path, columns, hints=header_hints(layout))


def _name_by_label_columns(columns: list[Column]) -> list[Column]:
    """For lines like ``speed 0.5 pwm 12``, name each column of numbers after the word before it.

    That takes at least two such pairs, each with a word of its own. Any other columns stay as they are.
    """
    unnamed = [column for column in columns if column.goes_by_number and not isinstance(column.cells, np.ndarray)]
    paired = unnamed[len(unnamed) % 2 :]  # an odd one at the start is a bare number, such as the time
    names = {}
    for label_column, value_column in zip(paired[::2], paired[1::2], strict=True):
        labels = list({cell.strip(" :=") for cell in label_column.cells} - {""})
        if len(labels) != 1 or not is_text(labels[0]) or not value_column.is_numeric:
            return columns
        names[value_column] = labels[0]
    if len(names) < 2 or len(set(names.values())) < len(names):
        return columns
    return [
        replace(column, name=names[column], aliases=(column.name,)) if column in names else column for column in columns
    ]


def _split_lists(column: Column) -> list[Column]:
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
