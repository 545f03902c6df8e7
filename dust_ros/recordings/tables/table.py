"""What every format is loaded as: named columns of equal length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.cells import to_numbers
from dust_ros.recordings.tables.dates import looks_like_dates


@dataclass(frozen=True)
class LoadOptions:
    """What every loader is given. Only those of text and of sheets have a use for it.

    Attributes:
        wanted: The names that a project gives its columns. They help to find the header.
        decimal: The decimal mark: ``point``, ``comma`` or ``auto``.
        progress: Whether to show a bar for a long file.
    """

    wanted: Sequence[str] = ()
    decimal: str = "auto"
    progress: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. Columns are compared and hashed by identity.

    Attributes:
        name: As the file spells it, or its number from 1 if it has none.
        cells: The text of each row, or an array of numbers if it holds nothing else.
        lines: The line of each cell of text, for messages.
        unit: The unit that the file gives apart from the name, as in a row of units.
        aliases: Other names that mean exactly this column.
        decimal: The decimal mark of its text: ``point``, ``comma`` or ``auto``.
        nan_is_blank: Whether NaN stands for an empty cell, as in formats that have no other way to write one.
        index_is_a_name: Whether it is an entry of an array in which another entry is named as this one's index.
        is_occasional: Whether a blank is a row about something else, such as another joint, and not a lost sample.
    """

    name: str
    cells: Sequence[str] | Array
    lines: Sequence[int] = ()
    unit: str = ""
    aliases: tuple[str, ...] = ()
    decimal: str = "auto"
    nan_is_blank: bool = False
    index_is_a_name: bool = False
    is_occasional: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def goes_by_number(self) -> bool:
        """Whether its name is a number, as in a table with no header."""
        return self.name.isdecimal()

    @cached_property
    def numbers(self) -> Array:
        """Its values, with NaN for the missing. Raises :class:`DataError` if a cell is not a number."""
        if isinstance(self.cells, np.ndarray):
            return self.cells.astype(float, copy=False)
        return to_numbers(self.cells, self.lines, self.name, self.decimal)

    @property
    def finite_numbers(self) -> Array:
        """Its values without the missing and the infinite."""
        return self.numbers[np.isfinite(self.numbers)]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether every cell is a number or missing."""
        try:
            return self.numbers is not None
        except DataError:
            return False

    @cached_property
    def holds_dates(self) -> bool:
        """Whether its cells are dates or times of day."""
        return not isinstance(self.cells, np.ndarray) and looks_like_dates(self.cells)

    @cached_property
    def filled(self) -> Array:
        """Which cells are not blank."""
        if not isinstance(self.cells, np.ndarray):
            return np.array([bool(cell.strip()) for cell in self.cells], dtype=bool)
        return ~np.isnan(self.numbers) if self.nan_is_blank else np.ones(len(self), dtype=bool)

    def take(self, rows: Array) -> "Column":
        """The column with only these rows."""
        if isinstance(self.cells, np.ndarray):
            return replace(self, cells=self.cells[rows])
        return replace(self, cells=[self.cells[row] for row in rows], lines=[self.lines[row] for row in rows])


@dataclass(frozen=True, eq=False)
class Table:
    """Columns that share their rows. A file holds one table, or one for each topic, series or sheet.

    Attributes:
        path: Its file.
        columns: Its columns, in the file's order.
        topics: The names by which a signal's ``topic`` picks it, the usual one first.
        clock: The name of the column that its format defines as the time, if any.
        independent: Whether it may be a recording by itself although the file holds others, as a sheet may.
        by_topic: Whether it is known to hold one topic of a log, so that it never stands in for another.
        notes: How it was read, as parts of a sentence.
        hints: Sentences that may explain why a column is missing.
        warnings: What was left out of it, as parts of a sentence.
    """

    path: Path
    columns: Sequence[Column]
    topics: tuple[str, ...] = ()
    clock: str | None = None
    independent: bool = False
    by_topic: bool = False
    notes: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def title(self) -> str:
        """What messages call it."""
        return self.topics[0] if self.topics else self.path.name

    @property
    def header(self) -> tuple[str, ...]:
        """The names of its columns."""
        return tuple(column.name for column in self.columns)

    def with_warnings(self, *warnings: str) -> "Table":
        """The table with more warnings."""
        return replace(self, warnings=(*self.warnings, *warnings))

    def with_hints(self, *hints: str) -> "Table":
        """The table with more hints."""
        return replace(self, hints=(*self.hints, *hints))
