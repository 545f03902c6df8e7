"""Turns named arrays into tables, and loads those that numpy saves."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.libraries import reading
from dust_ros.recordings.tables.table import Column, Table

WIDEST = 1000
"""An array with more entries to a row is an image or a scan, and not a list of signals."""


def load_numpy(path: Path) -> list[Table]:
    """The tables in an .npz or .npy file. Arrays of objects are pickles, and are never opened."""
    arrays = {}
    skipped = []
    with reading("a numpy file"), path.open("rb") as file:
        try:
            content = np.load(file, allow_pickle=False)
        except ValueError as error:
            _raise_unless_pickled(error)
            content = {}
            skipped.append(f"{path.stem} (a pickle, which is never opened)")
        for name in [""] if isinstance(content, np.ndarray) else content:
            try:
                arrays[name] = content[name] if name else content
            except ValueError as error:
                _raise_unless_pickled(error)
                skipped.append(f"{name} (a pickle, which is never opened)")
    fields: dict[str, Array] = {}
    for name, array in arrays.items():
        if array.dtype.names:
            prefix = f"{name}." if len(arrays) > 1 else ""
            fields |= {prefix + field: array[field] for field in array.dtype.names}
        else:
            fields[name] = array
    return tables_of_arrays(path, fields, skipped)


def tables_of_arrays(path: Path, arrays: Mapping[str, Array], skipped: Sequence[str] = ()) -> list[Table]:
    """A table for each length among the arrays. A matrix gives a column for each of its signals, as ``x[0]``.

    Args:
        path: Their file.
        arrays: By name. Single numbers are ignored.
        skipped: What else the file holds that could not be read, each with the reason.

    Raises:
        DataError: There is no array of samples.
    """
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if np.size(array) > 1}
    skipped = [*skipped, *(f"{name} ({a.ndim} dimensions)" for name, a in arrays.items() if a.ndim > 2)]
    lengths = Counter(len(array) for array in arrays.values() if array.ndim == 1 and array.dtype.kind not in "US")
    by_length: dict[int, list[Column]] = {}
    for name, array in arrays.items():
        if array.ndim == 2 and _has_time_across(array, lengths):
            array = array.T
        if array.ndim == 1 or (array.ndim == 2 and array.shape[1] <= WIDEST):
            by_length.setdefault(len(array), []).extend(_columns(name, array, alone=len(arrays) == 1))
    hints = unreadable(skipped)
    groups = [columns for columns in _evened(by_length) if any(column.is_numeric for column in columns)]
    if not groups:
        raise DataError(" ".join(["It holds no array of samples.", *hints, "Save each signal as a plain array."]))
    return [Table(path, columns, hints=hints) for columns in groups]


def array_column(name: str, values: Array, aliases: tuple[str, ...] = ()) -> Column | None:
    """A column of numbers, times or text; None for an array of anything else."""
    kind = values.dtype.kind
    if kind in "biuf":
        return Column(name, values, aliases=aliases, nan_is_blank=True)
    if kind in "mM":
        zero = np.datetime64(0, "s") if kind == "M" else np.timedelta64(0, "s")
        return Column(name, (values - zero) / np.timedelta64(1, "s"), unit="s", aliases=aliases, nan_is_blank=True)
    if kind in "US":
        return Column(name, values.astype(str).tolist(), range(1, len(values) + 1), aliases=aliases)
    return None


def unreadable(skipped: Sequence[str]) -> tuple[str, ...]:
    """A table's hints about the variables of its file that could not be read."""
    return (f"The file holds what cannot be read: {', '.join(skipped)}.",) if skipped else ()


def _raise_unless_pickled(error: ValueError) -> None:
    if "allow_pickle" not in str(error):
        raise error


def _has_time_across(matrix: Array, lengths: Counter[int]) -> bool:
    """Time runs along the longer side, unless only the other is as long as the file's longest vector."""
    longest = max(lengths, default=0)
    down, across = matrix.shape
    if (down == longest) != (across == longest) and longest > min(WIDEST, max(down, across)) / 2:
        return across == longest
    return across > down


def _columns(name: str, array: Array, *, alone: bool) -> Iterator[Column]:
    if array.ndim == 1:
        columns = [array_column(name or "1", array)]
    else:
        columns = []
        for index, values in enumerate(array.T):
            number = str(index + 1)  # a matrix that is alone in its file is a table with no header
            names = [f"{name}[{index}]", f"{name}(:,{number})"] * bool(name) + [number] * alone
            columns.append(array_column(names[0], values, tuple(names[1:])))
    return (column for column in columns if column is not None)


def _evened(by_length: dict[int, list[Column]]) -> list[list[Column]]:
    """The groups of columns, longest first. A simulation has one more state than inputs, and those stay together."""
    groups: list[list[Column]] = []
    for length in sorted(by_length, reverse=True):
        columns = by_length[length]
        if groups and groups[-1] and len(groups[-1][0]) == length + 1 and all(c.is_numeric for c in columns):
            groups[-1] += [replace(column, cells=np.r_[column.numbers, np.nan]) for column in columns]
        else:
            groups.append(list(columns))
    return groups
