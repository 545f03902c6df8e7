"""Names the columns of an exported array after the list of names beside it, as a joint state has."""

import re
from dataclasses import replace

import numpy as np

from dust_ros.recordings.tables.names import words
from dust_ros.recordings.tables.table import Column, Table

_ENTRY = re.compile(r"(.*?[^\W\d_])[_./\[]?(\d+)\]?")
"""An entry of an array, as in ``position_0``, ``position.0``, ``position[0]`` or ``position0``."""
_REORDERED = "The names in its rows change their order, so its arrays go by name only, as in position[elbow]."


def with_named_entries(table: Table) -> Table:
    """The table, with ``position_0`` also found as ``position[elbow]``. If the names move, only that name is left."""
    arrays: dict[str, list[Column]] = {}
    for column in table.columns:
        entry = _ENTRY.fullmatch(column.name)
        if entry and entry[2] == str(len(arrays.get(entry[1], []))):
            arrays.setdefault(entry[1], []).append(column)
    sources, rows = _names(table, arrays)
    orders = set(rows)
    names = list(dict.fromkeys(name for row in dict.fromkeys(rows) for name in row))
    width = len(rows[0]) if rows else 0
    named = {stem: own for stem, own in arrays.items() if len(own) == width and all(c.is_numeric for c in own)}
    named = {stem: own for stem, own in named.items() if own != sources}
    if not named:
        return table
    if len(orders) == 1:
        numbers = {int(name): place for place, name in enumerate(rows[0]) if name.isdecimal()}
        renamed = {
            column: replace(
                column,
                aliases=(*column.aliases, entry_label(stem, name)),
                index_is_a_name=numbers.get(index, index) != index,
            )
            for stem, own in named.items()
            for index, (column, name) in enumerate(zip(own, rows[0], strict=True))
        }
        return replace(table, columns=[renamed.get(column, column) for column in table.columns])
    by_index = [*sources, *(column for own in named.values() for column in own)]
    columns = [column for column in table.columns if column not in by_index]
    for name in names:
        places = np.array([row.index(name) if name in row[:width] else width for row in rows])
        for stem, own in named.items():
            values = np.array([*(column.numbers for column in own), np.full(len(table), np.nan)])
            label = entry_label(stem, name)
            columns.append(Column(label, values[places, np.arange(len(table))], nan_is_blank=True))
    return replace(table, columns=columns, hints=(*table.hints, _REORDERED))


def entry_label(array: str, name: str) -> str:
    """What an array's entry of this name is called. A joint that is named 1 must not be taken for the index 1."""
    return f'{array}["{name}"]' if name.isdecimal() else f"{array}[{name}]"


def _names(table: Table, arrays: dict[str, list[Column]]) -> tuple[list[Column], list[tuple[str, ...]]]:
    """The columns that hold the list of names, and that list in each row."""
    for stem, own in arrays.items():
        if _holds_names(stem) and not any(map(_has_fractions, own)):
            return own, list(zip(*map(_as_names, own), strict=True))
    for column in table.columns:
        if _holds_names(column.name) and str(column.cells[0]).startswith("['"):
            lists = {cell: tuple(re.findall(r"'([^']*)'", cell)) for cell in set(column.cells)}
            return [column], [lists[cell] for cell in column.cells]
    return [], []


def _has_fractions(column: Column) -> bool:
    return isinstance(column.cells, np.ndarray) and not np.array_equal(column.numbers, column.numbers.round())


def _as_names(column: Column) -> list[str]:
    """The cells of a column as text. Joints that are named by numbers were loaded as numbers."""
    if isinstance(column.cells, np.ndarray):
        return [f"{number:.0f}" for number in column.numbers]
    return [cell.strip() for cell in column.cells]


def _holds_names(label: str) -> bool:
    return words(label)[-1:] in (["name"], ["names"])
