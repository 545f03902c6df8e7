"""Loads MATLAB's files (.mat): with scipy up to version 7, and with h5py for version 7.3."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.libraries import optional_library, reading
from dust_ros.recordings.tables.loaders.named_arrays import tables_of_arrays
from dust_ros.recordings.tables.table import Table

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_UNREADABLE = "a MATLAB table, timeseries, cell or other object; use table2struct with 'ToScalar', or writetable"

_Variables = Iterator[tuple[tuple[str, ...], Array | None]]
"""The path of each array through the structs that hold it. None stands for a value that cannot be read."""


def load_matlab(path: Path) -> list[Table]:
    """The tables in a file. A struct is a table of its own, unless plain arrays are as long as its fields."""
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    with reading("a MATLAB file"):
        variables = list(_load_hdf5(path) if is_hdf5 else _load_classic(path))
    skipped = [f"{'.'.join(names)} ({_UNREADABLE})" for names, array in variables if array is None]
    arrays = {names: array for names, array in variables if array is not None and array.size > 1}
    plain_lengths = {max(array.shape) for names, array in arrays.items() if len(names) == 1}
    groups: dict[str, dict[str, Array]] = {}
    for (first, *rest), array in arrays.items():
        if rest and max(array.shape) not in plain_lengths:
            groups.setdefault(first, {})[".".join(rest)] = array
        else:
            groups.setdefault("", {})[".".join([first, *rest])] = array
    tables = []
    failure = None
    for struct, fields in (groups or {"": {}}).items():
        try:
            own = tables_of_arrays(path, fields, skipped)
        except DataError as error:
            failure = error
            continue
        tables += [replace(table, topics=(struct,), independent=True) if struct else table for table in own]
    if failure and not tables:
        raise failure
    return tables


def _load_classic(path: Path) -> _Variables:
    from scipy.io import loadmat  # slow to import

    for name, value in loadmat(str(path), appendmat=False).items():
        if not name.startswith("__"):
            yield from _classic_fields(("a variable" if name == "None" else name,), value)


def _classic_fields(names: tuple[str, ...], value: Any) -> _Variables:
    if type(value) is not np.ndarray:
        yield names, None
    elif value.dtype.names and value.size > 1 and _holds_single_numbers(value):  # a struct for each sample
        for field in value.dtype.names:
            yield (*names, field), np.array([entry[field].item() for entry in value.flat])
    elif value.dtype.names:
        for index, entry in enumerate(value.flat):
            own = (*names[:-1], f"{names[-1]}[{index}]") if value.size > 1 else names
            for field in value.dtype.names:
                yield from _classic_fields((*own, field), entry[field])
    else:
        yield names, None if value.dtype.kind == "O" else value


def _holds_single_numbers(structs: Array) -> bool:
    values = (entry[field] for entry in structs.flat for field in structs.dtype.names or ())
    return all(isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf" for value in values)


def _load_hdf5(path: Path) -> _Variables:
    h5py = optional_library("h5py", "a MATLAB file of version 7.3 (unlike one from save -v7)")

    def fields(names: tuple[str, ...], group: Any) -> _Variables:
        for name in group:
            # Links and external storage would read other files than the one that the user named.
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            kind = item.attrs.get("MATLAB_class", b"")
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            if isinstance(item, h5py.Group) and kind == "struct":
                yield from fields((*names, name), item)
            elif isinstance(item, h5py.Dataset) and kind.startswith(_NUMERIC_CLASSES):
                if not (item.attrs.get("MATLAB_empty") or item.external or item.is_virtual):
                    yield (*names, name), np.asarray(item).T  # HDF5 holds MATLAB's dimensions in reverse
            elif kind != "char":
                yield (*names, name), None

    with h5py.File(path, "r") as file:
        yield from fields((), file)
