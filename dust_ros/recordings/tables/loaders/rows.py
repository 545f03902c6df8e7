"""Turns rows of cells into a table: sets aside the rows that are no data, and names the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dust_ros.errors import DataError
from dust_ros.recordings.tables.cells import is_numeric, is_text, shows_decimal_commas
from dust_ros.recordings.tables.column_names import uncommented
from dust_ros.recordings.tables.loaders.text_layout import Layout, sample
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.units import standard_unit

NO_HEADER = "It has no header, so its columns go by number, from 1."
RESTART = re.compile(r"(?i)\b(rst|reset|(re)?boot\w*|restart\w*)\b")
"""A message by which a board shows that it has started again."""
_RARE = 0.1
"""Up to this share of a log's rows may be damaged. More is a trait of the file, which must not be hidden."""
_GARBAGE = re.compile(r"^.*[\x00-\x08\x0b-\x1f\x7f\ufffd\u2e2e\xff]")
"""The bytes that a serial port delivers before it has the right speed."""
_TWO_POINTS = re.compile(r"\s*-?\d+(\.\d+-?\d*\.\d+|\.\d+-\d+)\s*")


class NoRowsError(DataError):
    """A file or a sheet holds no data."""

    def __init__(self, message: str = "Too few samples: the table has no rows of numbers.") -> None:
        super().__init__(message)


class Row(NamedTuple):
    """The cells of a line, and its number from 1."""

    line: int
    cells: list[str]


def build_table(path: Path, layout: Layout, rows: Sequence[Row], decimal: str, *, is_log: bool = False) -> Table:
    """A table of the rows below the header.

    Args:
        path: Its file.
        layout: Its header and the shape of its data.
        rows: Those below the header, without comments.
        decimal: ``recording.decimal``.
        is_log: Whether it may have come over a serial line, where a damaged row is usual and not an error.

    Raises:
        DataError: There are no rows of numbers, or they do not fit the header.
    """
    width = len(layout.names) or layout.shape.width
    kept, units = _data_rows(rows, layout, is_log)
    warnings = []
    if kept and kept[-1].line == rows[-1].line and len(kept) > 1 and _is_cut_or_total(kept[-1].cells, kept[-2].cells):
        warnings.append(f"line {kept.pop().line}, the last, is cut short or a total, and was left out")
    if not any(row.cells for row in kept):
        raise NoRowsError
    damaged = _damaged(kept, layout, width, is_log)
    if damaged:
        warnings.append(damage_warning(sorted(damaged)))
    grid = []
    for row in kept:
        cells = [] if row.line in damaged else row.cells  # a blank row keeps the place of the lost sample
        if len(cells) > width and any(map(str.strip, cells[width:])):
            raise DataError(
                f"Line {row.line} has {len(cells)} cells, but the {'header has' if layout.names else 'others have'} "
                f"{width}. With decimal commas, separate the cells by semicolons."
            )
        grid.append(cells if len(cells) == width else cells[:width] + [""] * (width - len(cells)))
    if decimal == "auto" and shows_decimal_commas(cell for cells in sample(grid) for cell in cells):
        decimal = "comma"
    lines = [row.line for row in kept]
    columns = [
        Column(name, cells, lines, unit.strip().strip("()[]"), aliases, decimal)
        for (name, aliases), cells, unit in zip(
            column_names(layout), zip(*grid, strict=True), units or [""] * width, strict=True
        )
    ]
    return Table(path, columns, hints=() if layout.names else (NO_HEADER,), warnings=tuple(warnings))


def column_names(layout: Layout) -> list[tuple[str, tuple[str, ...]]]:
    """The name and the aliases of each column. One without a name of its own goes by its number from 1."""
    names = [name.strip() for name in layout.names] or [""] * layout.shape.width
    counts = Counter(names)
    numbered = any(name.isdecimal() for name in names)  # then a number is a name, and must not also be a place
    result = []
    for place, name in enumerate(names):
        aliases = [uncommented(_GARBAGE.sub("", name))] if place == 0 else []
        aliases.append(name.rstrip(":"))  # as a serial plotter's legend has them
        if counts[name] > 1 and not numbered:
            aliases.append(str(place + 1))
        if not name and not numbered:
            name = str(place + 1)
        result.append((name, tuple(alias for alias in aliases if alias and alias != name)))
    return result


def damage_warning(lines: Sequence[int]) -> str:
    """The warning about lines of a log that were left out."""
    return f"{len(lines)} line(s) are cut or garbled, and were left out; the first is line {lines[0]}"


def _data_rows(rows: Sequence[Row], layout: Layout, is_log: bool) -> tuple[list[Row], list[str]]:
    """The rows with numbers, and the row of units if there is one. A restart of the board leaves a blank row."""
    kept: list[Row] = []
    units: list[str] = []
    names = [name.strip() for name in layout.names]
    for row in rows:
        cells = row.cells
        is_header = bool(cells) and [cells[0].strip()] == names[:1] and list(map(str.strip, cells)) == names
        is_message = is_log and not kept and _is_message(cells, layout)
        if not (is_header or is_message) and any(map(is_numeric, cells)):
            kept.append(row)
        elif not kept:
            if len(cells) == len(names) and not (units or is_header) and _could_be_units(cells):
                units = cells
        elif _reorders(cells, names):
            raise DataError(
                f"Line {row.line} is a second header, with the columns in another order. Split the file there."
            )
        elif is_log and kept[-1].cells and RESTART.search(" ".join(cells)):
            kept.append(Row(row.line, []))
    return kept, units


def _could_be_units(cells: Sequence[str]) -> bool:
    """Whether a row under the header gives units, and not types, descriptions or a board's greeting."""
    return any(standard_unit(cell.strip().strip("()[]")) for cell in cells if cell.strip(" -"))


def _is_message(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row is words with a number among them, as a board prints at boot."""
    return layout.shape.misfits(cells) > 0 and any(re.search(r"[^\W\d]{2}", cell) for cell in cells)


def _reorders(cells: Sequence[str], names: list[str]) -> bool:
    places = {name: place for place, name in enumerate(names) if name and names.count(name) == 1}
    shared = [(places[cell.strip()], place) for place, cell in enumerate(cells) if cell.strip() in places]
    return 2 * len(shared) > max(len(cells), 2) and any(before != now for before, now in shared)


def _is_cut_or_total(last: list[str], above: list[str]) -> bool:
    if not last or not above:
        return False
    is_total = bool(last[0].strip()) and not is_numeric(last[0]) and is_numeric(above[0])
    return is_total or (len(last) < len(above) and any(map(is_numeric, above[len(last) :])))


def _damaged(rows: list[Row], layout: Layout, width: int, is_log: bool) -> set[int]:
    """The lines of the few rows that are shorter than the rest, and in a log also the longer and the garbled.

    A short row may have lost its start, so none of its cells can be trusted to be in the right column.
    """
    needed = min(max(layout.shape.numeric, default=0) + 1, width)
    limit = max(_RARE * len(rows), 1)
    short = {row.line for row in rows if 0 < len(row.cells) < needed}
    if len(short) > limit and layout.names:
        short = set()  # the writer leaves out blank cells at the end of a row
    elif len(short) > limit:
        raise DataError(
            f"Line {min(short)} has fewer cells than the others, and so do many more. Without a header, their "
            "columns cannot be told apart. Keep only the rows of one kind."
        )
    if not is_log:
        return short
    garbled = {row.line for row in rows if _is_garbled(row.cells, layout, width)}
    return short | garbled if len(garbled) <= limit else short


def _is_garbled(cells: list[str], layout: Layout, width: int) -> bool:
    if any(cell.strip() for cell in cells[width:]):
        return True
    numbers = [cell for place, cell in enumerate(cells) if place in layout.shape.numeric]
    return any(is_text(cell) or (_TWO_POINTS.fullmatch(cell) and not _is_date(cell)) for cell in numbers)


def _is_date(cell: str) -> bool:
    return re.fullmatch(r"\s*(\d\d?\.\d\d?\.\d\d(\d\d)?|\d{4}\.\d\d\.\d\d)\s*", cell) is not None
