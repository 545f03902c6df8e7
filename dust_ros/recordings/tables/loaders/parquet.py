"""Loads Parquet files, among them LeRobot's data sets."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dust_ros.recordings.tables.loaders.libraries import optional_library, reading
from dust_ros.recordings.tables.loaders.named_arrays import MOST_ENTRIES, array_column, unreadable_hints
from dust_ros.recordings.tables.table import Column, LoadOptions, Table

_KIND = "a Parquet file"
LEROBOT_INFO = Path("meta/info.json")
"""Where a data set describes its columns, from its root. Its tables are in ``data/<chunk>/``."""


def is_parquet(path: Path, head: bytes) -> bool:
    """Whether a file starts with Parquet's signature."""
    return head.startswith(b"PAR1")


def load_parquet(path: Path, options: LoadOptions) -> list[Table]:
    """The table in a file. A column of lists gives a column for each entry, as ``action[0]``."""
    flattener = _Flattener(optional_library("pyarrow", _KIND))
    parquet = optional_library("pyarrow.parquet", _KIND)
    entry_names = _lerobot_entry_names(path)
    columns: list[Column] = []
    with reading(_KIND), parquet.ParquetFile(path) as file:
        names = [field.name for field in file.schema_arrow if "binary" not in str(field.type)]  # images are large
        content = file.read(columns=names)
        for name, values in zip(content.column_names, content.columns, strict=True):
            columns += flattener.columns(name, values.combine_chunks(), entry_names.get(name, []))
    return [Table(path, columns, hints=unreadable_hints(flattener.skipped))]


class _Flattener:
    """Turns Arrow's arrays, which may nest structs and lists, into flat columns.

    Attributes:
        skipped: The name of each array that could not be read, with the reason.
    """

    def __init__(self, pyarrow: ModuleType) -> None:
        self._pyarrow = pyarrow
        self.skipped: list[str] = []

    def columns(self, name: str, values: Any, entry_names: Sequence[str] = ()) -> Iterator[Column]:
        """The columns of a ``pyarrow.Array``. If it holds lists, ``entry_names`` may name their entries."""
        pyarrow = self._pyarrow
        types = pyarrow.types
        if isinstance(values, pyarrow.ExtensionArray):
            values = values.storage
        if types.is_dictionary(values.type):
            values = values.dictionary_decode()

        kind = values.type
        if types.is_struct(kind):
            for field, part in zip(kind, values.flatten(), strict=True):
                yield from self.columns(f"{name}.{field.name}", part)
        elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
            yield from self._list_columns(name, values, entry_names)
        elif types.is_string(kind) or types.is_large_string(kind) or types.is_time(kind) or types.is_date(kind):
            texts = values.cast(pyarrow.string()).to_pylist()
            yield Column(name, [text or "" for text in texts], range(1, len(texts) + 1))
        elif types.is_timestamp(kind) or types.is_duration(kind):
            column = array_column(name, values.to_numpy(zero_copy_only=False))
            if column is not None:
                yield column
        elif types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind) or types.is_decimal(kind):
            numbers = values.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False)
            yield Column(name, numbers, nan_is_blank=True)
        else:
            self.skipped.append(f"{name} ({kind})")

    def _list_columns(self, name: str, lists: Any, entry_names: Sequence[str]) -> Iterator[Column]:
        """A column for each index of the lists. If their lengths differ, an index has no single meaning."""
        lengths = lists.value_lengths().fill_null(0).to_numpy(zero_copy_only=False)
        width = int(lengths.max(initial=0))
        if width > MOST_ENTRIES or not np.isin(lengths, (0, width)).all():
            self.skipped.append(f"{name} (lists that are very long or of different lengths)")
            return

        flat = lists.flatten()
        starts = np.cumsum(lengths) - lengths
        for index in range(width):
            label = f"{name}[{index}]"
            aliases = [name] if width == 1 else []
            if len(entry_names) == width:
                aliases.append(f"{name}[{entry_names[index]}]")
            entries = flat.take(self._pyarrow.array(starts + index, mask=lengths == 0))
            for column in self.columns(label, entries):
                yield replace(column, aliases=tuple(aliases)) if column.name == label else column


def _lerobot_entry_names(path: Path) -> dict[str, list[str]]:
    """The names of the entries of each column of lists, if the file is part of a data set that gives them."""
    data_folder = path.resolve().parent.parent
    if data_folder.name != "data":
        return {}
    try:
        features = json.loads((data_folder.parent / LEROBOT_INFO).read_text("utf-8"))["features"]
        found = {}
        for column, feature in features.items():
            names = feature.get("names") or []
            if isinstance(names, dict):  # under a heading, such as "motors"
                names = next(iter(names.values()))
            if isinstance(names, list) and not any(str(name).isdecimal() for name in names):
                found[column] = list(map(str, names))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}  # the entries can still be read by index
    return found
