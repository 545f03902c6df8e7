"""Splits a table whose rows take turns between signals, joints or topics into a table for each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from unicodedata import normalize

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.clock_detection import is_named_as_time
from dust_ros.recordings.tables.column_names import outline, words
from dust_ros.recordings.tables.episodes import is_named_as_episode
from dust_ros.recordings.tables.table import Column, Table

_KEY_WORDS = {"topic", "name", "signal", "series", "channel", "variable", "field", "key", "tag", "sensor", "metric"}
_KEY_WORDS |= {"measurement", "parameter", "path", "label", "joint", "motor", "axis", "frame", "id", "source"}
_VALUE_NAMES = (["value"], ["val"], ["reading"], ["double", "value"])
_UNIT_NAMES = (["unit"], ["units"])
_MOST_SERIES = 1000
_OFTEN = 0.1
"""A key that changes on more than this share of the rows takes turns. A mode or an episode changes less often."""
_MOSTLY = 0.75
"""A number that tells series apart changes on more than this share of the rows. A random bit does on half."""
_RISING = 20
"""A clock rises at least so many times as often as it falls."""
_ROUGHER = 2.0
"""Values that are this many times rougher from row to row than within each key are of different things."""
_SLICE = re.compile(r"\[-?\d*:-?\d*\]")
"""Several entries of an array, as in Foxglove's ``position[:]``."""
_ECHOED_NAME = 3
"""In what ``ros2 topic echo --csv`` prints, a child frame or a first joint follows the stamp and the frame."""


@np.errstate(invalid="ignore", over="ignore")  # a cell may be infinite
def split_series(table: Table, wanted: Sequence[str] = ()) -> list[Table]:
    """A table for each series of a table with one row for each value or each joint; any other table as it is.

    Args:
        table: The table.
        wanted: The names that a project gives its columns. A column that it reads is no key.

    Raises:
        DataError: The table has no header, and the order of the names in its rows changes.
    """
    numeric = [column for column in table.columns if column.is_numeric and column.filled.any()]
    texts = [c for c in table.columns if not c.is_numeric and not c.holds_dates and words(c.name) not in _UNIT_NAMES]
    value = next((column for column in table.columns if words(column.name) in _VALUE_NAMES), None)
    texts = [column for column in texts if column is not value and _could_be_key(column)]
    keys = [column for column in texts if _is_named_as_key(column)]
    if not texts and not any(map(_is_named_as_key, numeric)):
        return [table]
    measured = [column for column in numeric if not _is_time(column)]
    if not keys:
        signals = set(map(outline, wanted))
        keys = [column for column in measured if outline(column.name) not in signals and _numbers_series(column)][:1]
        measured = [column for column in measured if column not in keys]
    _require_steady_names(texts)
    if value is not None and keys and not any(_is_signal(column) for column in measured if column is not value):
        return _by_value(table, keys, value)
    for candidates in [keys] if keys else [[column] for column in texts]:
        names, rows = _groups(candidates)
        if len(names) > 1 and _take_turns(rows, candidates[0], measured, table):
            if len(measured) == 1:
                return _by_value(table, candidates, measured[0])
            return [_part(table, own, candidates, "/".join(name)) for name, own in zip(names, rows, strict=True)]
    return [replace(table, warnings=(*table.warnings, *_changing_names(table, texts)))]


def _is_time(column: Column) -> bool:
    """Whether a numeric column is named as a time, or hardly ever falls. It may start again for each series."""
    steps = np.diff(column.numbers)
    return is_named_as_time(column) or int((steps > 0).sum()) > _RISING * max(int((steps < 0).sum()), 1)


def _is_named_as_key(column: Column) -> bool:
    return any(word in _KEY_WORDS for word in words(column.name)[-1:])


def _numbers_series(column: Column) -> bool:
    """Whether a numeric column is a key. A command called ``motor`` is whole numbers too, but holds its value."""
    values = column.numbers
    is_whole = np.array_equal(values, values.round())
    changes = int(np.count_nonzero(np.diff(values))) > _MOSTLY * len(values)
    return _is_named_as_key(column) and _could_be_key(column) and is_whole and changes


def _is_signal(column: Column) -> bool:
    """Whether a column beside the values makes the table a wide one. Flags and episode numbers do not."""
    return not is_named_as_episode(column) and len(np.unique(column.numbers[np.isfinite(column.numbers)])) > 2


def _changing_names(table: Table, texts: list[Column]) -> tuple[str, ...]:
    """A warning if the names change in the rows of ``ros2 topic echo --csv``, which start with a header's stamp."""
    for column in texts if _starts_with_stamp(table) else ():
        if len(names := sorted(set(map(str.strip, column.cells)) - {""})) > 1:
            return (
                f"column {column.name} changes between {names[0]} and {names[1]}; if those are joints or frames, "
                "the numbers beside them mix different signals",
            )
    return ()


def _starts_with_stamp(table: Table) -> bool:
    stamp = table.columns[:2]
    return all(c.name.isdecimal() and c.is_numeric and np.array_equal(c.numbers, c.numbers.round()) for c in stamp)


def _could_be_key(column: Column) -> bool:
    count = len(np.unique(column.cells)) if isinstance(column.cells, np.ndarray) else len(set(column.cells))
    return count <= min(_MOST_SERIES, len(column) / 2)


def _require_steady_names(texts: list[Column]) -> None:
    """Refuse rows without a header that list the same names in different orders, as joint states may."""
    names = {column: set(column.cells) - {""} for column in texts if column.name.isdecimal()}
    for first, second in combinations([column for column, own in names.items() if len(own) > 1], 2):
        # Two switches that print ON and OFF have the same words too, but sometimes in the same row.
        coincide = any(one and one == other for one, other in zip(first.cells, second.cells, strict=True))
        if (shared := names[first] & names[second]) and not coincide:
            raise DataError(
                f"The name {min(shared)} is in column {first.name} in some rows and in column {second.name} in "
                "others, so the columns of numbers change their meaning too. Record a bag, and read by name."
            )


def _groups(keys: list[Column]) -> tuple[list[tuple[str, ...]], list[Array]]:
    """Each combination of the keys' values, and its rows."""
    labels = [
        [f"{number:.0f}" for number in key.numbers] if key.is_numeric else list(map(str.strip, key.cells))
        for key in keys
    ]
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, name in enumerate(zip(*labels, strict=True)):
        if any(name):
            rows.setdefault(tuple(filter(None, name)), []).append(row)
    return list(rows), [np.array(own) for own in rows.values()]


def _take_turns(rows: list[Array], key: Column, measured: list[Column], table: Table) -> bool:
    """Whether the groups of rows are of different things at the same times, and not modes or episodes of one thing."""
    changes = sum(int(np.count_nonzero(np.diff(own) > 1)) for own in rows)
    clocks = [column.numbers for column in table.columns if column.is_numeric and _is_time(column)]
    if changes <= _OFTEN * len(table):
        # One series after another, each over the same time. With several values to a row, they may be episodes.
        restarts = bool(clocks) and all(clocks[0][own[0]] < clocks[0][own[0] - 1] for own in rows[1:])
        return restarts and (len(measured) == 1 or not {"joint", "topic"}.isdisjoint(words(key.name)))
    # Two wheels may move so alike that their mixture is smooth, so the key's name and pattern come first.
    names_things = _is_named_as_key(key) and not key.is_numeric and changes > _MOSTLY * len(table)
    if names_things or _is_echoed_name(key, table):
        return True
    if _is_named_as_key(key) and clocks and _each_has_every_time(rows, clocks[0]):
        return True
    rough = []
    for column in measured:
        across = np.abs(np.diff(column.numbers))
        within = np.abs(np.concatenate([np.diff(column.numbers[own]) for own in rows]))
        if (across > 0).any() and np.isfinite(within).any():
            rough.append(np.nanmean(across) > _ROUGHER * np.nanmean(within))
    share_times = bool(clocks) and np.mean(np.diff(clocks[0]) == 0) > _OFTEN
    if share_times and any(rough) and all((np.diff(clocks[0][own]) != 0).all() for own in rows):
        return 2 * sum(rough) >= len(rough)
    return 2 * sum(rough) > len(rough) and (_is_named_as_key(key) or key.name.isdecimal() or len(measured) == 1)


def _each_has_every_time(rows: list[Array], times: Array) -> bool:
    """Whether each group of rows has most of the table's times, and none twice."""
    least = _MOSTLY * len(np.unique(times))
    return all(len(np.unique(times[own])) == len(own) > least for own in rows)


def _is_echoed_name(key: Column, table: Table) -> bool:
    """Whether a column of text names a frame or a joint by its place, however alike their values are."""
    if not key.name.isdecimal() or list(table.columns).index(key) != _ECHOED_NAME:
        return False
    frame = table.columns[_ECHOED_NAME - 1]
    return _starts_with_stamp(table) and not (frame.is_numeric and frame.filled.any())


def _part(table: Table, rows: Array, keys: list[Column], topic: str) -> Table:
    columns = [column.take(rows) for column in table.columns if column not in keys]
    return replace(table, columns=[column for column in columns if column.filled.any()] or columns, topics=(topic,))


def _near_misses(names: list[str]) -> list[str]:
    """Warnings about series whose names differ only in case or punctuation, and may be meant as one."""
    first: dict[tuple[str, ...], str] = {}
    pairs = [(first.setdefault(tuple(words(normalize("NFKC", name))), name), name) for name in names]
    return [f"the rows of '{one}' and of '{other}' are read as two series" for one, other in pairs if one != other]


def _mixes_entries(name: tuple[str, ...], rows: Array, times: list[Column]) -> bool:
    """Whether a series is a slice of an array. One that a filter cuts down to a single entry is not."""
    if not times or not _SLICE.search("/".join(name)):
        return False
    return len(np.unique(np.asarray(times[0].take(rows).cells))) < (1 - _OFTEN) * len(rows)


def _by_value(table: Table, keys: list[Column], value: Column) -> list[Table]:
    """A table for each series, in which the value is named after the series."""
    times = [column for column in table.columns if column.holds_dates or is_named_as_time(column)]
    others = [column for column in table.columns if column is not value and column not in keys]
    units = next((column for column in others if words(column.name) in _UNIT_NAMES), None)
    names, groups = _groups(keys)
    table = replace(table, warnings=(*table.warnings, *_near_misses(["/".join(name) for name in names])))
    mixed = [name for name, rows in zip(names, groups, strict=True) if _mixes_entries(name, rows, times)]
    hints = [f"{'/'.join(name)} holds several values at each time. Export each entry by its index." for name in mixed]
    if mixed and mixed == names:
        raise DataError(hints[0])
    table = replace(table, hints=(*table.hints, *hints))
    tables = []
    for name, rows in zip(names, groups, strict=True):
        if name in mixed:
            continue
        series = replace(
            value.take(rows),
            name="/".join(name),
            aliases=(value.name, f"{value.name}[{name[-1]}]", ".".join(name), *name[1:]),
            unit=value.unit if units is None else str(units.cells[rows[0]]).strip(),
        )
        columns = [column.take(rows) for column in others]
        clock = times[0].name if times else table.clock
        tables.append(replace(table, columns=[*columns, series], topics=name[:1], clock=clock))
    return tables or [table]
