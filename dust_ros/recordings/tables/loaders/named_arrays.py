"""Turns named arrays, as numpy and MATLAB save them, into tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.table import Column, Table

MOST_ENTRIES = 1000
"""An array with more entries to a row is an image or a scan, and not a list of signals."""
NUMERIC_KINDS = "biuf"
"""The ``dtype.kind`` of booleans, integers and floats."""
_TEXT_KINDS = "US"
_DATE_KIND = "M"
_DURATION_KIND = "m"


def tables_of_arrays(path: Path, arrays: Mapping[str, Array], skipped: Sequence[str] = ()) -> list[Table]:
    """A table for each length among the arrays. A matrix gives a column for each of its signals, as ``x[0]``.

    Args:
        path: Their file.
        arrays: The arrays by name. Single numbers are ignored.
        skipped: What else the file holds that could not be read, each with the reason.

    Raises:
        DataError: There is no array of samples.
    """
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if np.size(array) > 1}
    too_deep = [f"{name} ({array.ndim} dimensions)" for name, array in arrays.items() if array.ndim > 2]
    hints = unreadable_hints([*skipped, *too_deep])
    vectors = [array for array in arrays.values() if array.ndim == 1 and array.dtype.kind not in _TEXT_KINDS]
    longest_vector = max(map(len, vectors), default=0)

    by_length: dict[int, list[Column]] = {}
    for name, array in arrays.items():
        if array.ndim == 2 and _has_a_column_for_each_sample(array, longest_vector):
            array = array.T
        if array.ndim == 1 or (array.ndim == 2 and array.shape[1] <= MOST_ENTRIES):
            by_length.setdefault(len(array), []).extend(_columns_of(name, array, is_alone=len(arrays) == 1))

    groups = [columns for columns in _group_by_length(by_length) if any(column.is_numeric for column in columns)]
    if not groups:
        raise DataError(" ".join(["It holds no array of samples.", *hints, "Save each signal as a plain array."]))
    return [Table(path, columns, hints=hints) for columns in groups]


def array_column(name: str, values: Array, aliases: tuple[str, ...] = ()) -> Column | None:
    """A vector of numbers, times or text as a column; None for a vector of anything else."""
    kind = values.dtype.kind
    if kind in NUMERIC_KINDS:
        return Column(name, values, aliases=aliases, nan_is_blank=True)
    if kind in (_DATE_KIND, _DURATION_KIND):
        zero = np.datetime64(0, "s") if kind == _DATE_KIND else np.timedelta64(0, "s")
        seconds = (values - zero) / np.timedelta64(1, "s")
        return Column(name, seconds, unit="s", aliases=aliases, nan_is_blank=True)
    if kind in _TEXT_KINDS:
        return Column(name, values.astype(str).tolist(), range(1, len(values) + 1), aliases=aliases)
    return None


def unreadable_hints(skipped: Sequence[str]) -> tuple[str, ...]:
    """A table's hints about the variables of its file that could not be read."""
    return (f"The file holds what cannot be read: {', '.join(skipped)}.",) if skipped else ()


def _has_a_column_for_each_sample(matrix: Array, longest_vector: int) -> bool:
    """Time runs along a matrix's longer side, unless only the other is as long as the file's longest vector."""
    rows, columns = matrix.shape
    only_one_side_fits = (rows == longest_vector) != (columns == longest_vector)
    # A short vector may hold a parameter for each signal, and then says nothing about the time.
    vector_holds_samples = longest_vector > min(MOST_ENTRIES, max(rows, columns)) / 2
    if only_one_side_fits and vector_holds_samples:
        return columns == longest_vector
    return columns > rows


def _columns_of(name: str, array: Array, *, is_alone: bool) -> list[Column]:
    """The columns of a vector, or of a matrix with a row for each sample."""
    if array.ndim == 1:
        columns = [array_column(name or "1", array)]
    else:
        columns = []
        for index, values in enumerate(array.T):
            number = str(index + 1)
            names = [f"{name}[{index}]", f"{name}(:,{number})"] if name else []
            if is_alone:  # in its file, and so like a table with no header
                names.append(number)
            columns.append(array_column(names[0], values, aliases=tuple(names[1:])))
    return [column for column in columns if column is not None]


def _group_by_length(by_length: dict[int, list[Column]]) -> list[list[Column]]:
    """The columns of each table, longest first.

    A simulation has one more state than inputs. So columns that are one sample short are padded to join the others.
    """
    groups: list[list[Column]] = []
    for length in sorted(by_length, reverse=True):
        columns = by_length[length]
        longer = groups[-1] if groups else []
        if longer and len(longer[0]) == length + 1 and all(column.is_numeric for column in columns):
            longer.extend(replace(column, cells=np.r_[column.numbers, np.nan]) for column in columns)
        else:
            groups.append(list(columns))
    return groups
