"""Loads Parquet files, among them LeRobot's data sets."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dust_ros.recordings.tables.loaders.libraries import optional_library, reading
from dust_ros.recordings.tables.loaders.named_arrays import WIDEST, array_column, unreadable
from dust_ros.recordings.tables.table import Column, Table

_KIND = "a Parquet file"
LEROBOT_INFO = Path("meta/info.json")
"""Where a data set describes its columns, from its root. Its tables are in ``data/<chunk>/``."""


def load_parquet(path: Path) -> list[Table]:
    """The table in a file. A column of lists gives a column for each entry, as ``action[0]``."""
    arrow = optional_library("pyarrow", _KIND)
    parquet = optional_library("pyarrow.parquet", _KIND)
    entry_names = _lerobot_names(path)
    columns: list[Column] = []
    skipped: list[str] = []
    with reading(_KIND), parquet.ParquetFile(path) as file:
        names = [field.name for field in file.schema_arrow if "binary" not in str(field.type)]  # images are large
        content = file.read(columns=names)
        for name, values in zip(content.column_names, content.columns, strict=True):
            columns += _columns(arrow, name, values.combine_chunks(), entry_names.get(name, []), skipped)
    hints = unreadable(skipped)
    return [Table(path, columns, hints=hints)]


def _columns(arrow: Any, name: str, values: Any, entry_names: list[str], skipped: list[str]) -> Iterator[Column]:
    types = arrow.types
    if isinstance(values, arrow.ExtensionArray):
        values = values.storage
    if types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if types.is_struct(kind):
        for field, part in zip(kind, values.flatten(), strict=True):
            yield from _columns(arrow, f"{name}.{field.name}", part, [], skipped)
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        yield from _entries(arrow, name, values, entry_names, skipped)
    elif types.is_string(kind) or types.is_large_string(kind) or types.is_time(kind) or types.is_date(kind):
        texts = values.cast(arrow.string()).to_pylist()
        yield Column(name, [text or "" for text in texts], range(1, len(texts) + 1))
    elif types.is_timestamp(kind) or types.is_duration(kind):
        if (column := array_column(name, values.to_numpy(zero_copy_only=False))) is not None:
            yield column
    elif types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind) or types.is_decimal(kind):
        numbers = values.cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)
        yield Column(name, numbers, nan_is_blank=True)
    else:
        skipped.append(f"{name} ({kind})")


def _entries(arrow: Any, name: str, lists: Any, entry_names: list[str], skipped: list[str]) -> Iterator[Column]:
    """A column for each place in the lists. If their lengths differ, a place has no one meaning."""
    lengths = lists.value_lengths().fill_null(0).to_numpy(zero_copy_only=False)
    width = int(lengths.max(initial=0))
    if width > WIDEST or not np.isin(lengths, (0, width)).all():
        skipped.append(f"{name} (lists that are very long or of different lengths)")
        return
    flat = lists.flatten()
    starts = np.cumsum(lengths) - lengths
    for index in range(width):
        entries = flat.take(arrow.array(starts + index, mask=lengths == 0))
        label = f"{name}[{index}]"
        for column in _columns(arrow, label, entries, [], skipped):
            aliases = [name] if width == 1 else []
            if len(entry_names) == width:
                aliases.append(f"{name}[{entry_names[index]}]")
            yield replace(column, aliases=tuple(aliases)) if column.name == label else column


def _lerobot_names(path: Path) -> dict[str, list[str]]:
    """The names of the entries of each column of lists, if the file is part of a data set that gives them."""
    parents = path.resolve().parents
    if len(parents) < 3 or parents[1].name != "data":
        return {}
    try:
        features = json.loads((parents[2] / LEROBOT_INFO).read_text("utf-8"))["features"]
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
