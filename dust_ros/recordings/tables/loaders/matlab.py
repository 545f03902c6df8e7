"""Loads MATLAB's files (.mat): with scipy up to version 7, and with h5py for version 7.3."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.loaders.libraries import optional_library, reading
from dust_ros.recordings.tables.loaders.named_arrays import NUMERIC_KINDS, tables_of_arrays
from dust_ros.recordings.tables.table import LoadOptions, Table

_HDF5_VERSION = b"MATLAB 7.3"
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_UNREADABLE = "a MATLAB table, timeseries, cell or other object; use table2struct with 'ToScalar', or writetable"
_NO_STRUCT = ""


class _Variable(NamedTuple):
    """An array, or None for a value that cannot be read. ``names`` is its path through the structs that hold it."""

    names: tuple[str, ...]
    array: Array | None


def is_matlab(path: Path, head: bytes) -> bool:
    """Whether a file is MATLAB's. Version 4 has no signature, but starts with a small 32-bit integer."""
    is_version_4 = path.suffix.lower() == ".mat" and b"\0\0" in head[:4]
    return is_version_4 or re.match(rb"MATLAB \d\.\d MAT-file", head) is not None


def load_matlab(path: Path, options: LoadOptions) -> list[Table]:
    """The tables in a file. A struct is a table of its own, unless plain arrays are as long as its fields."""
    with path.open("rb") as file:
        is_hdf5 = file.read(len(_HDF5_VERSION)) == _HDF5_VERSION
    with reading("a MATLAB file"):
        variables = list(_read_hdf5(path) if is_hdf5 else _read_classic(path))
    skipped = [f"{'.'.join(names)} ({_UNREADABLE})" for names, array in variables if array is None]

    tables = []
    failure = None
    for struct, arrays in _group_by_struct(variables).items():
        try:
            found = tables_of_arrays(path, arrays, skipped)
        except DataError as error:
            failure = error
            continue
        if struct != _NO_STRUCT:
            found = [replace(table, topics=(struct,), independent=True) for table in found]
        tables += found
    if failure and not tables:
        raise failure
    return tables


def _group_by_struct(variables: list[_Variable]) -> dict[str, dict[str, Array]]:
    """The arrays of each struct by their dotted names. There is at least one group, though it may be empty."""
    arrays = {names: array for names, array in variables if array is not None and array.size > 1}
    plain_lengths = {max(array.shape) for names, array in arrays.items() if len(names) == 1}
    groups: dict[str, dict[str, Array]] = {}
    for names, array in arrays.items():
        struct, *fields = names
        if fields and max(array.shape) not in plain_lengths:
            groups.setdefault(struct, {})[".".join(fields)] = array
        else:
            groups.setdefault(_NO_STRUCT, {})[".".join(names)] = array
    return groups or {_NO_STRUCT: {}}


def _read_classic(path: Path) -> Iterator[_Variable]:
    from scipy.io import loadmat  # slow to import

    for name, value in loadmat(str(path), appendmat=False).items():
        if name.startswith("__"):  # scipy's entries for the file's header
            continue
        if name == "None":  # scipy's name for an object that it cannot read
            name = "a variable"
        yield from _classic_variables((name,), value)


def _classic_variables(names: tuple[str, ...], value: object) -> Iterator[_Variable]:
    """The arrays within one value. scipy gives a struct as a structured array, and a cell as an array of objects."""
    if type(value) is not np.ndarray:
        yield _Variable(names, None)
    elif not value.dtype.names:
        yield _Variable(names, None if value.dtype.kind == "O" else value)
    elif value.size > 1 and _holds_single_numbers(value):  # a struct for each sample
        for field in value.dtype.names:
            yield _Variable((*names, field), np.array([struct[field].item() for struct in value.flat]))
    else:
        for index, struct in enumerate(value.flat):
            struct_names = (*names[:-1], f"{names[-1]}[{index}]") if value.size > 1 else names
            for field in value.dtype.names:
                yield from _classic_variables((*struct_names, field), struct[field])


def _holds_single_numbers(structs: Array) -> bool:
    values = (struct[field] for struct in structs.flat for field in structs.dtype.names or ())
    return all(
        isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in NUMERIC_KINDS for value in values
    )


def _read_hdf5(path: Path) -> Iterator[_Variable]:
    h5py = optional_library("h5py", "a MATLAB file of version 7.3 (unlike one from save -v7)")
    with h5py.File(path, "r") as file:
        yield from _hdf5_variables(h5py, (), file)


def _hdf5_variables(h5py: ModuleType, names: tuple[str, ...], group: Any) -> Iterator[_Variable]:
    """The arrays within an ``h5py.Group``, which is the file or a struct."""
    for name in group:
        # Links and external storage would read other files than the one that the user named.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        stored_class = item.attrs.get("MATLAB_class", b"")
        matlab_class = stored_class.decode() if isinstance(stored_class, bytes) else str(stored_class)
        if isinstance(item, h5py.Group) and matlab_class == "struct":
            yield from _hdf5_variables(h5py, (*names, name), item)
        elif isinstance(item, h5py.Dataset) and matlab_class.startswith(_NUMERIC_CLASSES):
            if not (item.attrs.get("MATLAB_empty") or item.external or item.is_virtual):
                yield _Variable((*names, name), np.asarray(item).T)  # HDF5 holds MATLAB's dimensions in reverse
        elif matlab_class != "char":
            yield _Variable((*names, name), None)
