"""Names the columns of an exported array after the list of names beside it, as a joint state has.

If the names keep their order, ``position_0`` gets the alias ``position[elbow]``. If they do not, an index means
different joints in different rows. The columns by index are then replaced by one for each name.
"""

import re
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.tables.cells import are_whole
from dust_ros.recordings.tables.column_names import last_word
from dust_ros.recordings.tables.table import Column, Table

_ENTRY = re.compile(r"(?P<array>.*?[^\W\d_])[_./\[]?(?P<index>\d+)\]?")
"""An entry of an array, as in ``position_0``, ``position.0``, ``position[0]`` or ``position0``."""
_CHILD_FRAME = re.compile(r"(?P<entry>(?P<array>.*?[^\W\d_])[_./\[]?\d+\]?)[./]child_frame_id")
"""The name of an entry of a list of transforms, as in ``field.transforms0.child_frame_id``."""
_FRAMES_CHANGE = (
    "The frames in its rows change, so its transforms go by their child frame only, as in transforms[base]."
)
_NAMES_MOVE = "The names in its rows change their order, so its arrays go by name only, as in position[elbow]."

_Arrays = dict[str, list[Column]]
"""The entries of each array, in their order."""


class _NameList(NamedTuple):
    """The columns that hold a list of names, and that list in each row."""

    columns: list[Column]
    rows: list[tuple[str, ...]]


def with_named_entries(table: Table) -> Table:
    """The table, in which the entries of arrays and of lists of transforms are found by their names."""
    table = _with_named_transforms(table)
    arrays = _find_arrays(table)
    names = _find_name_list(table, arrays)
    if names is None:
        return table
    named_arrays = {
        array: entries
        for array, entries in arrays.items()
        if len(entries) == len(names.rows[0]) and entries != names.columns and all(one.is_numeric for one in entries)
    }
    if not named_arrays:
        return table
    if len(set(names.rows)) == 1:
        return _with_names_as_aliases(table, named_arrays, names.rows[0])
    return _with_a_column_for_each_name(table, named_arrays, names)


def entry_label(array: str, name: str) -> str:
    """What an array's entry of this name is called. A joint that is named 1 must not be taken for the index 1."""
    return f'{array}["{name}"]' if name.isdecimal() else f"{array}[{name}]"


def _find_arrays(table: Table) -> _Arrays:
    """The columns whose names count up from 0."""
    arrays: _Arrays = {}
    for column in table.columns:
        entry = _ENTRY.fullmatch(column.name)
        if entry and entry["index"] == str(len(arrays.get(entry["array"], []))):
            arrays.setdefault(entry["array"], []).append(column)
    return arrays


def _find_name_list(table: Table, arrays: _Arrays) -> _NameList | None:
    """The list of names, which has a column for each entry or is one cell such as ``['lift', 'wheel']``."""
    for array, entries in arrays.items():
        if _is_called_names(array) and not any(map(_has_fractions, entries)):
            return _NameList(entries, list(zip(*map(_as_names, entries), strict=True)))
    for column in table.columns:
        if _is_called_names(column.name) and str(column.cells[0]).startswith("['"):
            lists = {cell: tuple(re.findall(r"'([^']*)'", cell)) for cell in set(column.cells)}
            return _NameList([column], [lists[cell] for cell in column.cells])
    return None


def _with_names_as_aliases(table: Table, arrays: _Arrays, names: tuple[str, ...]) -> Table:
    index_of_number = {int(name): index for index, name in enumerate(names) if name.isdecimal()}
    renamed = {}
    for array, entries in arrays.items():
        for index, (column, name) in enumerate(zip(entries, names, strict=True)):
            renamed[column] = replace(
                column,
                aliases=(*column.aliases, entry_label(array, name)),
                index_is_a_name=index_of_number.get(index, index) != index,
            )
    return replace(table, columns=[renamed.get(column, column) for column in table.columns])


def _with_a_column_for_each_name(table: Table, arrays: _Arrays, names: _NameList) -> Table:
    by_index = [*names.columns, *(column for entries in arrays.values() for column in entries)]
    by_name = []
    width = len(names.rows[0])
    absent = np.full(len(table), np.nan)  # stands at the index `width`, for the rows that lack a name
    for name in dict.fromkeys(name for row in dict.fromkeys(names.rows) for name in row):
        index_in_row = np.array([row.index(name) if name in row[:width] else width for row in names.rows])
        for array, entries in arrays.items():
            values = np.array([*(column.numbers for column in entries), absent])
            by_name.append(_occasional_column(entry_label(array, name), values[index_in_row, np.arange(len(table))]))
    return _with_columns_replaced(table, by_index, by_name).with_hints(_NAMES_MOVE)


def _with_named_transforms(table: Table) -> Table:
    """The same for a list of transforms, each of which carries its own name as its child frame."""
    unsteady = []  # the fields of each index whose frame changes
    values_by_label: dict[str, Array] = {}
    aliases: dict[Column, tuple[str, ...]] = {}
    for frame_column in table.columns:
        match = _CHILD_FRAME.fullmatch(frame_column.name)
        if not match:
            continue
        entry = match["entry"]
        frames = np.array([name.lstrip("/") for name in _as_names(frame_column)])
        names = [str(name) for name in np.unique(frames) if name]
        fields = [column for column in table.columns if column.name.startswith((f"{entry}.", f"{entry}/"))]
        if len(names) > 1:
            unsteady += fields
        for name, column in product(names, fields):
            if column is not frame_column and column.is_numeric:
                label = entry_label(match["array"], name) + column.name.removeprefix(entry)
                values_by_label[label] = np.where(frames == name, column.numbers, values_by_label.get(label, np.nan))
                aliases[column] = (*column.aliases, label)

    if not unsteady:
        columns = [replace(one, aliases=aliases[one]) if one in aliases else one for one in table.columns]
        return replace(table, columns=columns)
    by_name = [_occasional_column(label, values) for label, values in values_by_label.items()]
    return _with_columns_replaced(table, unsteady, by_name).with_hints(_FRAMES_CHANGE)


def _occasional_column(label: str, values: Array) -> Column:
    return Column(label, values, nan_is_blank=True, is_occasional=True)


def _with_columns_replaced(table: Table, old: list[Column], new: list[Column]) -> Table:
    kept = [column for column in table.columns if column not in old]
    return replace(table, columns=[*kept, *new])


def _is_called_names(label: str) -> bool:
    return last_word(label) in ("name", "names")


def _has_fractions(column: Column) -> bool:
    return isinstance(column.cells, np.ndarray) and not are_whole(column.numbers)


def _as_names(column: Column) -> list[str]:
    """The cells of a column as text. Joints that are named by numbers were loaded as numbers."""
    if isinstance(column.cells, np.ndarray):
        return [f"{number:.0f}" for number in column.numbers]
    return [cell.strip() for cell in column.cells]
