"""Names the columns of an exported array after the list of names beside it, as a joint state has."""

import re
from dataclasses import replace
from itertools import product

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.tables.column_names import words
from dust_ros.recordings.tables.table import Column, Table

_ENTRY = re.compile(r"(.*?[^\W\d_])[_./\[]?(\d+)\]?")
"""An entry of an array, as in ``position_0``, ``position.0``, ``position[0]`` or ``position0``."""
_CHILD_FRAME = re.compile(r"((.*?[^\W\d_])[_./\[]?\d+\]?)[./]child_frame_id")
"""The name of an entry of a list of transforms, as in ``field.transforms0.child_frame_id``."""
_REFRAMED = "The frames in its rows change, so its transforms go by their child frame only, as in transforms[base]."
_REORDERED = "The names in its rows change their order, so its arrays go by name only, as in position[elbow]."


def with_named_entries(table: Table) -> Table:
    """The table, with ``position_0`` also found as ``position[elbow]``. If the names move, only that name is left."""
    table = _with_named_frames(table)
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
            cells = values[places, np.arange(len(table))]
            columns.append(Column(label, cells, nan_is_blank=True, is_occasional=True))
    return replace(table, columns=columns, hints=(*table.hints, _REORDERED))


def entry_label(array: str, name: str) -> str:
    """What an array's entry of this name is called. A joint that is named 1 must not be taken for the index 1."""
    return f'{array}["{name}"]' if name.isdecimal() else f"{array}[{name}]"


def _with_named_frames(table: Table) -> Table:
    """The same for transforms, each of which carries its own name."""
    entries = [(entry, column) for column in table.columns if (entry := _CHILD_FRAME.fullmatch(column.name))]
    by_index = []
    by_name: dict[str, Array] = {}
    aliases: dict[Column, tuple[str, ...]] = {}
    for entry, source in entries:
        frames = np.array([name.lstrip("/") for name in _as_names(source)])
        names = [str(name) for name in np.unique(frames) if name]
        inside = [column for column in table.columns if column.name.startswith((f"{entry[1]}.", f"{entry[1]}/"))]
        by_index += inside if len(names) > 1 else []
        for name, column in product(names, inside):
            if column is not source and column.is_numeric:
                label = entry_label(entry[2], name) + column.name.removeprefix(entry[1])
                by_name[label] = np.where(frames == name, column.numbers, by_name.get(label, np.nan))
                aliases[column] = (*column.aliases, label)
    if not by_index:
        columns = [replace(one, aliases=aliases[one]) if one in aliases else one for one in table.columns]
        return replace(table, columns=columns)
    columns = [column for column in table.columns if column not in by_index]
    columns += [Column(label, cells, nan_is_blank=True, is_occasional=True) for label, cells in by_name.items()]
    return replace(table, columns=columns, hints=(*table.hints, _REFRAMED))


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
