"""Finds what the data rows of a text or a sheet look like, and which row above them is the header."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from dust_ros.recordings.tables.cells import is_numeric, is_text
from dust_ros.recordings.tables.column_names import bare_name
from dust_ros.recordings.tables.units import standard_unit

Item = TypeVar("Item")
HEAD_LINES = 300
"""The header is looked for in so many lines. A board's messages at boot take up to about a hundred."""
_SAMPLE_LINES = 40
"""So many lines, spread over the file, show what its data look like."""
_LEAST_SHARE_OF_UNITS = 1 / 3
"""A row under the names gives their units if this share of its cells are known as units. Not every unit is known."""
_ONE_WORD = re.compile(r"\s*\S+\s*")
_NAME = re.compile(r"\s*(\W*[^\W\d]|\d+$)")
"""A cell that could name a column: it starts with a letter, perhaps after a comment mark, or is an integer."""


@dataclass(frozen=True)
class TextShape:
    """What the rows of data look like.

    Attributes:
        width: The number of cells that most rows have.
        numeric: The indices of the columns that hold numbers or times.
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
        ((width, _),) = widths.most_common(1)
        columns = zip(*(row for row in rows if len(row) == width), strict=True)
        is_mostly_numeric = [sum(map(is_numeric, cells)) > sum(map(is_text, cells)) for cells in columns]
        return cls(width, frozenset(index for index in range(width) if is_mostly_numeric[index]))

    @property
    def numeric_width(self) -> int:
        """How many cells a row needs to reach the last numeric column; at least 1."""
        return max(self.numeric, default=0) + 1

    def misplaced_texts(self, row: Sequence[str]) -> int:
        """How many cells of a row are text where the data have numbers."""
        return sum(is_text(cell) for index, cell in enumerate(row) if index in self.numeric)

    def is_data(self, row: Sequence[str]) -> bool:
        """Whether a row is a whole row of data."""
        return len(row) == self.width and not self.misplaced_texts(row) and any(map(is_numeric, row))

    def fits_header(self, names: Sequence[str]) -> bool:
        """Whether a header is as wide as the data. Either of them may end in a separator."""
        named = used_width(bool(name.strip()) for name in names)
        return named > 0 and (len(names) == self.width or self.numeric_width <= named <= self.width)


@dataclass(frozen=True)
class Layout:
    """How a table is laid out.

    Attributes:
        shape: The shape of its data.
        header: The index of the row that names the columns, if there is one.
        names: The cells of that row.
        wanted_names: How many of the project's names that row seems to hold.
    """

    shape: TextShape
    header: int | None = None
    names: Sequence[str] = ()
    wanted_names: int = 0

    @property
    def header_fits(self) -> bool:
        """Whether there is a header, and it is as wide as the data."""
        return self.shape.fits_header(self.names)

    @property
    def width(self) -> int:
        """The number of the table's columns."""
        return len(self.names) or self.shape.width

    @property
    def first_data_row(self) -> int:
        """The index of the row after the header."""
        return 0 if self.header is None else self.header + 1


class _HeaderScore(NamedTuple):
    """How likely a row is the header. Scores compare field by field, so the weightiest evidence comes first."""

    wanted_names: int
    fits_the_data: bool
    is_above_the_data: bool
    is_not_units: bool
    distinct_names: int
    names_a_time: bool
    lateness: int  # of the rows above the data, the last wins; of those within the data, the first


def sample(items: Sequence[Item], count: int = _SAMPLE_LINES) -> Sequence[Item]:
    """About ``count`` items from all over a long sequence, in their order."""
    stride = (len(items) // count) | 1  # odd, so that it does not miss every other line
    return items[::stride]


def used_width(is_filled: Iterable[bool]) -> int:
    """The number of a row's cells up to the last that is filled."""
    return max((number for number, filled in enumerate(is_filled, 1) if filled), default=0)


def unit_in_cell(cell: str) -> str:
    """The text of a cell in a row of units, without the brackets around it."""
    return cell.strip().strip("()[]")


def find_header(head: Sequence[Sequence[str]], shape: TextShape, wanted: Sequence[str]) -> Layout:
    """Choose the header: the row with most of the project's names, or else the last row of names above the data.

    Args:
        head: The first rows of the table.
        shape: The shape of its data.
        wanted: The names that the project gives its columns, if there is a project.
    """
    bare_wanted = {bare_name(name) for name in wanted if not name.isdecimal()}
    is_data = [shape.is_data(row) for row in head]
    # One row that looks like data may be a line of settings, so the data start with two.
    data_start = next((index for index in range(len(head)) if all(is_data[index : index + 2])), len(head))

    scores: dict[int, _HeaderScore] = {}
    for index, row in enumerate(head):
        if is_data[index] or not any(map(is_text, row)):
            continue
        wanted_names = _count_wanted_names(row, shape, bare_wanted)
        is_above = index < data_start
        # A log that begins in mid-stream has its header further down, where the board started again.
        is_well_placed = is_above or (any(is_data[index:]) and all(map(_ONE_WORD.fullmatch, row)))
        if wanted_names or (is_well_placed and _looks_like_a_header(row, shape)):
            names = {cell.strip() for cell in row if _NAME.match(cell)}
            scores[index] = _HeaderScore(
                wanted_names=wanted_names,
                fits_the_data=shape.fits_header(row),
                is_above_the_data=is_above,
                is_not_units=not (index > 0 and _gives_units(row, above=head[index - 1])),
                distinct_names=len(names),
                names_a_time=any(bare_name(name) in ("t", "time", "timestamp") for name in names),
                lateness=index if is_above else 0,
            )
    if scores:
        best = max(scores, key=scores.__getitem__)
        return Layout(shape, best, head[best], scores[best].wanted_names)
    if head and len(head[0]) > 1 and _counts_up(head[0], start=0):  # as pandas names the columns of an array
        return Layout(shape, 0, head[0])
    return Layout(shape)


def _count_wanted_names(row: Sequence[str], shape: TextShape, bare_wanted: set[str]) -> int:
    """How many of the project's names a row holds."""
    # A damaged data row in long format holds a signal's name too, but not in a column of numbers.
    is_damaged_data = len(row) == shape.width and any(is_numeric(row[index]) for index in shape.numeric)
    cells = [row[index] for index in shape.numeric] if is_damaged_data else row
    return len(bare_wanted & {bare_name(cell) for cell in cells if cell.strip()})


def _looks_like_a_header(row: Sequence[str], shape: TextShape) -> bool:
    """Whether a row is mostly text where the data have numbers, or numbers its columns in order."""
    if not shape.width:
        return True
    is_title = len(row) < shape.numeric_width and sum(map(is_text, row)) <= shape.width / 2
    if is_title:
        return False
    numbers = [cell for cell in row if is_numeric(cell)]
    if len(numbers) > 1 and _counts_up(numbers):
        return True
    names_the_numbers = shape.misplaced_texts(row) >= min(len(shape.numeric), len(row)) / 2
    return names_the_numbers and len(numbers) < len(row) / 2


def _counts_up(cells: Sequence[str], start: int | None = None) -> bool:
    """Whether the filled cells are consecutive integers, from ``start`` or else from any single digit."""
    texts = [cell.strip() for cell in cells if cell.strip()]
    if not texts or not re.fullmatch("[0-9]", texts[0]):
        return False
    first = int(texts[0]) if start is None else start
    return texts == [str(first + offset) for offset in range(len(texts))]


def _gives_units(row: Sequence[str], above: Sequence[str]) -> bool:
    """Whether a row gives the units of the names in the row above."""
    if len(above) != len(row) or any(map(is_numeric, above)):
        return False
    units = [unit_in_cell(cell) for cell in row if cell.strip()]
    return sum(bool(standard_unit(unit)) for unit in units) >= _LEAST_SHARE_OF_UNITS * len(units)
