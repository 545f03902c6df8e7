"""Finds the separator of a delimited text, by trying each and judging the table that it gives."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from dust_ros.recordings.tables.cells import is_numeric
from dust_ros.recordings.tables.column_names import uncommented
from dust_ros.recordings.tables.loaders.text_layout import HEAD_LINES, Layout, TextShape, find_header, sample

_SEPARATORS = ("\t", ";", ",", "|", " ")
"""In the order in which they win a tie: a table with semicolons may also hold commas, and any may hold spaces."""
_LONGEST_LINE = 100_000
"""Lines are cut to so many characters for the trials, which keeps each cell within the limit of the csv module."""
_LINES_BELOW_THE_HEADER = 10
"""So many lines below the last that has a word show where the data start."""
_LAST_ROWS = 3
"""So many rows at the end of the sample, which are far from any title, are checked for numbers left unsplit."""
_WORD = re.compile(r"[^-+\d\s.,;:|eE]|(?<![\d.])[eE]")
"""A character that belongs to no number and is no separator."""
_UNSPLIT_NUMBERS = re.compile(r"-?[\d.]+( +-?[\d.]+)+")
_ONE_NUMBER = re.compile(r"\s*[-+\u2212]?(\d{1,3}([.,' \u00a0\u202f]\d{3})+|\d*)([.,]\d+|\.)?([eE][-+]?\d+)?\s*")
"""A single number, with either decimal mark and perhaps with its digits grouped."""
_SPACES_BETWEEN_NAMES = (re.compile(r"\s+(?![\s(\[])"), re.compile(r"\s{2,}|\t"))
"""Where names that hold spaces may part: at any space but before a unit in brackets, or only at wide spaces."""


class _SeparatorScore(NamedTuple):
    """How good a table a separator gives. Scores compare field by field, so the weightiest evidence comes first."""

    wanted_names: int
    header_fits: bool
    splits_all_numbers: bool


def split_line(line: str, separator: str) -> list[str]:
    """The cells of a line. The separator ``" "`` stands for any run of spaces and tabs."""
    if separator == " ":
        line = line.strip().replace("\t", " ")
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def find_separator(lines: Sequence[str], wanted: Sequence[str]) -> tuple[str, Layout]:
    """The separator that splits the data into numbers, and the layout that it gives.

    Args:
        lines: All lines of the file.
        wanted: The names that the project gives its columns, if there is a project.
    """
    top = _top_lines(lines)
    layouts = {}
    scores = {}
    for separator, rows in _plausible_splits(lines).items():
        shape = TextShape.of(rows)
        layout = find_header([_split_as_header(line, separator, shape) for line in top], shape, wanted)
        if _header_is_a_message(layout, separator, lines, wanted):
            layout = Layout(shape)
        last_cells = [cell for row in rows[-_LAST_ROWS:] for cell in row]
        layouts[separator] = layout
        scores[separator] = _SeparatorScore(
            wanted_names=layout.wanted_names if layout.header_fits else 0,
            header_fits=layout.header_fits,
            splits_all_numbers=not any(map(_UNSPLIT_NUMBERS.fullmatch, last_cells)),
        )
    best = max(scores, key=scores.__getitem__)
    return best, layouts[best]


def _top_lines(lines: Sequence[str]) -> list[str]:
    """The lines among which the header may be. Below the last with a word there is none, so most need no splitting."""
    last_with_a_word = max((index for index, line in enumerate(lines[:HEAD_LINES]) if _WORD.search(line)), default=0)
    return [line[:_LONGEST_LINE] for line in lines[: last_with_a_word + _LINES_BELOW_THE_HEADER]]


def _plausible_splits(lines: Sequence[str]) -> dict[str, list[list[str]]]:
    """A sample of rows for each separator that splits more than half as many lines well as the best one does."""
    samples = [line[:_LONGEST_LINE] for line in sample([line for line in lines if line])]
    present = [separator for separator in _SEPARATORS if separator == "," or separator in "".join(samples)]
    rows = {separator: [split_line(line, separator) for line in samples] for separator in present}
    well_split = {separator: sum(map(_is_well_split, rows[separator])) for separator in present}
    plausible = [separator for separator in present if well_split[separator] > max(well_split.values()) / 2]
    if not plausible:  # a single column, or no data at all
        plausible = present[:1]
    return {separator: rows[separator] for separator in plausible}


def _is_well_split(row: list[str]) -> bool:
    """Whether a row has several cells, with a clean number among them and no other separator left on the first."""
    filled = [cell.strip() for cell in row if cell.strip()]
    has_a_number = any(is_numeric(cell) and _ONE_NUMBER.fullmatch(cell) for cell in filled)
    return len(filled) > 1 and has_a_number and not filled[0].endswith((",", ";"))


def _split_as_header(line: str, separator: str, shape: TextShape) -> list[str]:
    """The cells of a line that may be the header. If they are too many, other ways to split it are tried."""
    row = split_line(line, separator)
    if len(row) > shape.width and row[0].strip() and not uncommented(row[0]):  # a comment mark that stands alone
        row = row[1:]
    if len(row) > shape.width and separator == " ":
        text = uncommented(line).strip()
        for spaces in _SPACES_BETWEEN_NAMES:
            names = spaces.split(text)
            if len(names) == shape.width:
                return names
    return row


def _header_is_a_message(layout: Layout, separator: str, lines: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether a line that was taken for the header is only a title or a greeting, above a table that has none."""
    if layout.header is None or layout.wanted_names or not layout.shape.width:
        return False
    if not layout.header_fits:  # any sentence splits at spaces, but a true header may lack one name
        return separator == " " or len(layout.names) < layout.shape.width - 1

    # A project that asks for every column by its number expects no header, unless the header's names are of no use.
    wants_only_numbers = bool(wanted) and all(name.isdecimal() for name in wanted if name)
    names_are_numbers = any(name.strip().isdecimal() for name in layout.names)
    names_repeat = len(set(layout.names)) < len(layout.names)
    if not wants_only_numbers or names_are_numbers or names_repeat:
        return False
    follows_other_text = any(map(str.strip, lines[: layout.header]))
    return separator == " " or follows_other_text
