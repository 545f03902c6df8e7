"""Finds the separator of a table's text, and which of its lines is the header."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from dust_ros.recordings.tables.cells import is_numeric, is_text
from dust_ros.recordings.tables.column_names import outline, uncommented
from dust_ros.recordings.tables.units import standard_unit

Item = TypeVar("Item")
HEAD_LINES = 300
"""The header is looked for in so many lines. A board's messages at boot take up to about a hundred."""
_SAMPLE_LINES = 40
"""So many lines, spread over the file, show what its data look like."""
_LONGEST_LINE = 100_000
_SEPARATORS = ("\t", ";", ",", "|", " ")
"""In the order in which they win a tie: a table with semicolons may also hold commas, and any may hold spaces."""
_BELOW_THE_HEADER = 10
"""So many lines below the last word show where the data start."""
_WORD = re.compile(r"[^-+\d\s.,;:|eE]|(?<![\d.])[eE]")
_TWO_NUMBERS = re.compile(r"-?[\d.]+( +-?[\d.]+)+")
_PLAIN_NUMBER = re.compile(r"\s*[-+\u2212]?(\d{1,3}([.,' \u00a0\u202f]\d{3})+|\d*)([.,]\d+|\.)?([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class TextShape:
    """What the rows of data look like.

    Attributes:
        width: The number of cells that most have.
        numeric: The places of the columns that hold numbers or times.
    """

    width: int
    numeric: frozenset[int]

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]]) -> "TextShape":
        """The shape of the data among a sample of rows."""
        rows = [row for row in rows if any(map(is_numeric, row))]
        if not rows:
            return cls(0, frozenset())
        widths = Counter(map(len, reversed(rows)))  # a tie goes to the later rows, since titles come first
        width = widths.most_common(1)[0][0]
        columns = zip(*(row for row in rows if len(row) == width), strict=True)
        numeric = [sum(map(is_numeric, cells)) > sum(map(is_text, cells)) for cells in columns]
        return cls(width, frozenset(place for place in range(width) if numeric[place]))

    def misfits(self, row: Sequence[str]) -> int:
        """How many cells of a row are text where the data have numbers."""
        return sum(is_text(cell) for place, cell in enumerate(row) if place in self.numeric)

    def is_data(self, row: Sequence[str]) -> bool:
        """Whether a row is a whole row of data."""
        return len(row) == self.width and not self.misfits(row) and any(map(is_numeric, row))


@dataclass(frozen=True)
class Layout:
    """How a table is laid out.

    Attributes:
        shape: That of its data.
        header: The index of the row that names the columns, if there is one.
        names: The cells of that row.
        hits: How many of the project's names it seems to hold.
    """

    shape: TextShape
    header: int | None = None
    names: Sequence[str] = ()
    hits: int = 0

    @property
    def fits(self) -> bool:
        """Whether the header is as wide as the data."""
        return _fits(self.names, self.shape)


def sample(items: Sequence[Item], count: int = _SAMPLE_LINES) -> Sequence[Item]:
    """About so many items from all over a long sequence, in their order."""
    stride = len(items) // count | 1  # odd, so that it does not miss every other line
    return items[::stride]


def split(line: str, separator: str) -> list[str]:
    """The cells of a line."""
    if separator == " ":
        line = line.strip().replace("\t", " ")
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def find_separator(lines: Sequence[str], wanted: Sequence[str]) -> tuple[str, Layout]:
    """The separator that splits the data into numbers, and the layout that it gives.

    Args:
        lines: All lines of the file.
        wanted: The names that the project gives its columns, if there is a project.
    """
    samples = [line[:_LONGEST_LINE] for line in sample([line for line in lines if line])]
    present = [separator for separator in _SEPARATORS if separator == "," or separator in "".join(samples)]
    rows = {separator: [split(line, separator) for line in samples] for separator in present}
    counts = {separator: sum(map(_is_split_well, rows[separator])) for separator in present}
    usable = [separator for separator in present if 2 * counts[separator] > max(counts.values())]
    if not usable:  # a single column, or no data at all
        usable = present[:1]
    # Below the last line with a word there is no header, so most of a table's lines need not be split here.
    worded = [at for at, line in enumerate(lines[:HEAD_LINES]) if _WORD.search(line)]
    top = [line[:_LONGEST_LINE] for line in lines[: max(worded, default=0) + _BELOW_THE_HEADER]]
    options = []
    for separator in usable:
        shape = TextShape.of(rows[separator])
        head = [_head_row(line, separator, shape) for line in top]
        layout = find_header(head, shape, wanted)
        if _is_noise(layout, separator, lines, wanted):
            layout = Layout(shape)
        run_together = any(_TWO_NUMBERS.fullmatch(cell) for row in rows[separator][-3:] for cell in row)
        options.append(((layout.hits * layout.fits, layout.fits, not run_together), separator, layout))
    _, separator, layout = max(options, key=lambda option: option[0])
    return separator, layout


def find_header(head: Sequence[Sequence[str]], shape: TextShape, wanted: Sequence[str]) -> Layout:
    """The row with most of the project's names; else the last row of names above the data.

    Args:
        head: The first rows of the table.
        shape: That of its data.
        wanted: The names that the project gives its columns, if there is a project.
    """
    outlines = {outline(name) for name in wanted if not name.isdecimal()}
    is_data = [shape.is_data(row) for row in head]
    start = next((at for at in range(len(head)) if all(is_data[at : at + 2])), len(head))
    options = []
    for at, row in enumerate(head):
        if is_data[at] or not any(map(is_text, row)):
            continue
        # A spoilt row of a table with a row for each value has a signal's name too, but not above numbers.
        is_spoilt = len(row) == shape.width and any(is_numeric(row[place]) for place in shape.numeric)
        cells = [row[place] for place in shape.numeric] if is_spoilt else row
        hits = len(outlines & {outline(cell) for cell in cells if cell.strip()})
        fits = _fits(row, shape)
        # A log that begins in mid-stream has its header further down, where the board started again.
        placed = at < start or (any(is_data[at:]) and all(re.fullmatch(r"\s*\S+\s*", cell) for cell in row))
        if hits or (placed and _names_columns(row, shape)):
            rank = (hits, fits, at < start, not _holds_units(head, at), *_looks(row), at * (at < start))
            options.append((rank, Layout(shape, at, row, hits)))
    if options:
        return max(options, key=lambda option: option[0])[1]
    if head and len(head[0]) > 1 and _counts_up(head[0], start=0):  # as pandas names the columns of an array
        return Layout(shape, 0, head[0])
    return Layout(shape)


def _is_split_well(row: list[str]) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    numbers = sum(is_numeric(cell) and _PLAIN_NUMBER.fullmatch(cell) is not None for cell in filled)
    return len(filled) > 1 and numbers > 0 and not filled[0].endswith((",", ";"))


def _head_row(line: str, separator: str, shape: TextShape) -> list[str]:
    """The cells of a line that may be the header. A comment mark that stands alone names no column."""
    row = split(line, separator)
    if row and row[0].strip() and not uncommented(row[0]) and len(row) > shape.width:
        row = row[1:]
    if separator == " " and len(row) > shape.width:  # names with spaces in them
        text = uncommented(line).strip()
        for names in (re.split(r"\s+(?![\s(\[])", text), re.split(r"\s{2,}|\t", text)):
            if len(names) == shape.width:
                return names
    return row


def _fits(row: Sequence[str], shape: TextShape) -> bool:
    """Either the header or the rows may end in a separator."""
    named = max((place + 1 for place, cell in enumerate(row) if cell.strip()), default=0)
    return bool(named) and (len(row) == shape.width or max(shape.numeric, default=0) < named <= shape.width)


def _names_columns(row: Sequence[str], shape: TextShape) -> bool:
    """Whether a row could be a header, going by its looks alone."""
    if not shape.width:
        return True
    if len(row) <= max(shape.numeric, default=0) and 2 * sum(map(is_text, row)) <= shape.width:
        return False  # a title
    numbers = [cell for cell in row if is_numeric(cell)]
    if len(numbers) > 1 and _counts_up(numbers):
        return True
    return 2 * shape.misfits(row) >= min(len(shape.numeric), len(row)) and 2 * len(numbers) < len(row)


def _looks(row: Sequence[str]) -> tuple[int, bool]:
    """How much a row looks like names: how many different words it has, and whether one of them is for the time."""
    names = {cell.strip() for cell in row if re.match(r"\s*(\W*[^\W\d]|\d+$)", cell)}
    return len(names), any(outline(name) in ("t", "time", "timestamp") for name in names)


def _counts_up(cells: Sequence[str], start: int | None = None) -> bool:
    texts = [cell.strip() for cell in cells if cell.strip()]
    if not texts or not re.fullmatch("[0-9]", texts[0]):
        return False
    first = int(texts[0]) if start is None else start
    return texts == [str(first + offset) for offset in range(len(texts))]


def _holds_units(head: Sequence[Sequence[str]], at: int) -> bool:
    """Whether a row gives the units of the names in the row above."""
    cells = [cell.strip().strip("()[]") for cell in head[at] if cell.strip()]
    under_names = at > 0 and len(head[at - 1]) == len(head[at]) and not any(map(is_numeric, head[at - 1]))
    return under_names and 3 * sum(bool(standard_unit(cell)) for cell in cells) >= len(cells)


def _is_noise(layout: Layout, separator: str, lines: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether a line that looks like a header is only a message above a table that has none."""
    if layout.header is None or layout.hits or not layout.shape.width:
        return False
    if not layout.fits:
        return separator == " " or len(layout.names) < layout.shape.width - 1
    by_number = bool(wanted) and all(name.isdecimal() for name in wanted if name)
    alone = not any(map(str.strip, lines[: layout.header]))
    named_by_number = any(cell.strip().isdecimal() for cell in layout.names)
    if by_number and not named_by_number and len(set(layout.names)) == len(layout.names):
        return separator == " " or not alone
    return False
