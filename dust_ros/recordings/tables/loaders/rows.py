"""Turns rows of cells into a table: sets aside the rows that are not data, and names the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dust_ros.errors import DataError
from dust_ros.recordings.tables.cells import is_numeric, is_text, shows_decimal_commas
from dust_ros.recordings.tables.column_names import uncommented
from dust_ros.recordings.tables.loaders.text_layout import Layout, sample, unit_in_cell
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.units import standard_unit

RESTART_MESSAGE = re.compile(r"(?i)\b(rst|reset|(re)?boot\w*|restart\w*)\b")
"""A message by which a board shows that it has started again."""
_MOST_DAMAGED_SHARE = 0.1
"""Up to this share of a log's rows may be damaged. More is a trait of the file, which must not be hidden."""
_BOOT_NOISE = re.compile(r"^.*[\x00-\x08\x0b-\x1f\x7f\ufffd\u2e2e\xff]")
"""The bytes that a serial port delivers before it has the right speed."""
_MERGED_NUMBERS = re.compile(r"\s*-?\d+(\.\d+-?\d*\.\d+|\.\d+-\d+)\s*")
"""Two numbers that have lost what stood between them, as in ``0.251.75`` or ``0.25-1``."""
_DOTTED_DATE = re.compile(r"\s*(\d\d?\.\d\d?\.\d\d(\d\d)?|\d{4}\.\d\d\.\d\d)\s*")
_TWO_LETTERS = re.compile(r"[^\W\d]{2}")


class NoRowsError(DataError):
    """A file or a sheet holds no data."""

    def __init__(self, message: str = "Too few samples: the table has no rows of numbers.") -> None:
        super().__init__(message)


class Row(NamedTuple):
    """The number of a line from 1, and its cells. A row without cells keeps the place of a lost sample."""

    line: int
    cells: list[str]


class Heading(NamedTuple):
    """The name of a column, and the other names that mean it."""

    name: str
    aliases: tuple[str, ...]


def build_table(path: Path, layout: Layout, rows: Sequence[Row], decimal: str, *, is_serial_log: bool = False) -> Table:
    """A table of the rows below the header.

    Args:
        path: Its file.
        layout: Its header and the shape of its data.
        rows: The rows below the header, without comments.
        decimal: ``recording.decimal``.
        is_serial_log: Whether it may have come over a serial line, where a damaged row is usual and not an error.

    Raises:
        DataError: There are no rows of numbers, or they do not fit the header.
    """
    data, units = _data_and_units(rows, layout, is_serial_log)
    warnings = []
    if len(data) > 1 and data[-1].line == rows[-1].line and _is_cut_or_total(data[-1].cells, above=data[-2].cells):
        last = data.pop()
        warnings.append(f"line {last.line}, the last, is cut short or a total, and was left out")
    if not any(row.cells for row in data):
        raise NoRowsError

    damaged = _damaged_lines(data, layout, is_serial_log)
    if damaged:
        warnings.append(damage_warning(sorted(damaged)))
    width = layout.width
    grid = [[""] * width if row.line in damaged else _padded(row, width, layout) for row in data]
    if decimal == "auto" and shows_decimal_commas(cell for cells in sample(grid) for cell in cells):
        decimal = "comma"

    lines = [row.line for row in data]
    cells_by_column = zip(*grid, strict=True)
    columns = [
        Column(heading.name, cells, lines, unit_in_cell(unit), heading.aliases, decimal)
        for heading, cells, unit in zip(column_headings(layout), cells_by_column, units or [""] * width, strict=True)
    ]
    return Table(path, columns, hints=header_hints(layout), warnings=tuple(warnings))


def column_headings(layout: Layout) -> list[Heading]:
    """The name and the aliases of each column. One without a name of its own goes by its number from 1."""
    names = [name.strip() for name in layout.names] or [""] * layout.shape.width
    counts = Counter(names)
    may_number = not any(name.isdecimal() for name in names)  # a number must not mean two columns
    result = []
    for number, name in enumerate(names, 1):
        aliases = [uncommented(_BOOT_NOISE.sub("", name))] if number == 1 else []
        aliases.append(name.rstrip(":"))  # as a serial plotter's legend has them
        if may_number and counts[name] > 1:
            aliases.append(str(number))
        if may_number and not name:
            name = str(number)
        result.append(Heading(name, tuple(alias for alias in aliases if alias and alias != name)))
    return result


def header_hints(layout: Layout) -> tuple[str, ...]:
    """A table's hint on how to name its columns, if it has no header."""
    return () if layout.names else ("It has no header, so its columns go by number, from 1.",)


def damage_warning(lines: Sequence[int]) -> str:
    """The warning about lines of a log that were left out."""
    return f"{len(lines)} line(s) are cut or garbled, and were left out; the first is line {lines[0]}"


def _padded(row: Row, width: int, layout: Layout) -> list[str]:
    """A row's cells, with blanks added or removed at the end to make ``width`` of them."""
    cells = row.cells
    if len(cells) == width:
        return cells
    if any(map(str.strip, cells[width:])):
        others_have = "header has" if layout.names else "others have"
        raise DataError(
            f"Line {row.line} has {len(cells)} cells, but the {others_have} {width}. "
            "With decimal commas, separate the cells by semicolons."
        )
    return cells[:width] + [""] * (width - len(cells))


def _data_and_units(rows: Sequence[Row], layout: Layout, is_serial_log: bool) -> tuple[list[Row], list[str]]:
    """The rows with numbers, and the row of units if there is one. A restart of the board leaves a blank row."""
    data: list[Row] = []
    units: list[str] = []
    names = [name.strip() for name in layout.names]
    for row in rows:
        cells = row.cells
        is_header = _repeats_header(cells, names)
        is_greeting = is_serial_log and not data and _is_message(cells, layout)
        if not is_header and not is_greeting and any(map(is_numeric, cells)):
            data.append(row)
        elif not data:
            if not units and not is_header and len(cells) == len(names) and _could_be_units(cells):
                units = cells
        elif _is_reordered_header(cells, names):
            raise DataError(
                f"Line {row.line} is a second header, with the columns in another order. Split the file there."
            )
        elif is_serial_log and data[-1].cells and RESTART_MESSAGE.search(" ".join(cells)):
            data.append(Row(row.line, []))
    return data, units


def _repeats_header(cells: Sequence[str], names: list[str]) -> bool:
    # The first cell settles it for nearly every row, which saves stripping the others.
    return bool(cells and names) and cells[0].strip() == names[0] and list(map(str.strip, cells)) == names


def _could_be_units(cells: Sequence[str]) -> bool:
    """Whether a row under the header gives units, and not types, descriptions or a board's greeting."""
    return any(standard_unit(unit_in_cell(cell)) for cell in cells if cell.strip(" -"))


def _is_message(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row has words where the data have numbers, as what a board prints at boot does."""
    return layout.shape.misplaced_texts(cells) > 0 and any(map(_TWO_LETTERS.search, cells))


def _is_reordered_header(cells: Sequence[str], names: list[str]) -> bool:
    """Whether several cells of a row, and most of them, are the header's names, but some in another column."""
    index_of = {name: index for index, name in enumerate(names) if name and names.count(name) == 1}
    has_moved = [index_of[cell.strip()] != index for index, cell in enumerate(cells) if cell.strip() in index_of]
    return len(has_moved) > max(len(cells) / 2, 1) and any(has_moved)


def _is_cut_or_total(last: list[str], above: list[str]) -> bool:
    """Whether a table's last row lacks numbers at its end, or starts with a word such as "Total"."""
    if not last or not above:
        return False
    is_total = bool(last[0].strip()) and not is_numeric(last[0]) and is_numeric(above[0])
    is_cut = any(map(is_numeric, above[len(last) :]))
    return is_total or is_cut


def _damaged_lines(rows: list[Row], layout: Layout, is_serial_log: bool) -> set[int]:
    """The lines of the few rows that are shorter than the rest, and in a serial log also the longer and the garbled.

    A short row may have lost its start, so none of its cells can be trusted to be in the right column.
    """
    needed_cells = min(layout.shape.numeric_width, layout.width)
    most_damaged = max(_MOST_DAMAGED_SHARE * len(rows), 1)
    short = {row.line for row in rows if 0 < len(row.cells) < needed_cells}
    if len(short) > most_damaged:
        if not layout.names:
            raise DataError(
                f"Line {min(short)} has fewer cells than the others, and so do many more. Without a header, their "
                "columns cannot be told apart. Keep only the rows of one kind."
            )
        short = set()  # the writer leaves out blank cells at the end of a row
    if not is_serial_log:
        return short
    garbled = {row.line for row in rows if _is_garbled(row.cells, layout)}
    return short | garbled if len(garbled) <= most_damaged else short


def _is_garbled(cells: list[str], layout: Layout) -> bool:
    """Whether a row has too many cells, or text or two merged numbers in a column of numbers."""
    if any(cell.strip() for cell in cells[layout.width :]):
        return True
    return any(
        is_text(cell) or (_MERGED_NUMBERS.fullmatch(cell) and not _DOTTED_DATE.fullmatch(cell))
        for index, cell in enumerate(cells)
        if index in layout.shape.numeric
    )
