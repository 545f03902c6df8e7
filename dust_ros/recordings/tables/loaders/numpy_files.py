"""Loads the files that numpy saves (.npy and .npz)."""

from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.tables.loaders.libraries import is_zip, reading, zip_members
from dust_ros.recordings.tables.loaders.named_arrays import tables_of_arrays
from dust_ros.recordings.tables.table import LoadOptions, Table


def is_numpy(path: Path, head: bytes) -> bool:
    """Whether a file is one of numpy's arrays, or a ZIP archive of nothing else."""
    if not is_zip(head):
        return head.startswith(b"\x93NUMPY")
    members = zip_members(path)
    return bool(members) and all(member.endswith(".npy") for member in members)


def load_numpy(path: Path, options: LoadOptions) -> list[Table]:
    """The tables in an .npz or .npy file. Arrays of objects are pickles, and are never opened."""
    arrays, pickled = _read_arrays(path)
    plain: dict[str, Array] = {}
    for name, array in arrays.items():
        if array.dtype.names:  # a structured array, of which each field is a signal
            prefix = f"{name}." if len(arrays) > 1 else ""
            plain |= {prefix + field: array[field] for field in array.dtype.names}
        else:
            plain[name] = array
    return tables_of_arrays(path, plain, [f"{name} (a pickle, which is never opened)" for name in pickled])


def _read_arrays(path: Path) -> tuple[dict[str, Array], list[str]]:
    """A file's arrays by name, and the names of its pickles. The one array of an .npy file has the name ``""``."""
    with reading("a numpy file"), path.open("rb") as file:
        try:
            content = np.load(file, allow_pickle=False)
        except ValueError as error:
            _raise_unless_pickled(error)
            return {}, [path.stem]
        if isinstance(content, np.ndarray):
            return {"": content}, []

        arrays = {}
        pickled = []
        for name in content:
            try:
                arrays[name] = content[name]
            except ValueError as error:
                _raise_unless_pickled(error)
                pickled.append(name)
        return arrays, pickled


def _raise_unless_pickled(error: ValueError) -> None:
    if "allow_pickle" not in str(error):
        raise error
