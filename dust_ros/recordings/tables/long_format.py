"""Splits a table in long format, whose rows take turns between signals, joints or topics, into a table for each.

A *key* is a column that says which series a row belongs to. There are two forms::

    time, name, value                a row for each value: each series becomes a column with the series' name
    time, joint, position, effort    a row for each joint: each series keeps all the columns

A column of modes or of episodes looks much like a key, but its rows are of one thing and must stay together. Two joints
that were read as one signal would give a false model. ``_are_separate_series`` weighs the evidence.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.cells import are_whole
from dust_ros.recordings.tables.clock_detection import is_named_as_time
from dust_ros.recordings.tables.column_names import bare_name, last_word, words
from dust_ros.recordings.tables.episodes import is_named_as_episode
from dust_ros.recordings.tables.table import Column, Table

_KEY_WORDS = {"topic", "name", "signal", "series", "channel", "variable", "field", "key", "tag", "sensor", "metric"}
_KEY_WORDS |= {"measurement", "parameter", "path", "label", "joint", "motor", "axis", "frame", "id", "source"}
_VALUE_NAMES = (["value"], ["val"], ["reading"], ["double", "value"])
_UNIT_NAMES = (["unit"], ["units"])
_MOST_SERIES = 1000
"""A column with more different values is data, and not a key."""
_OFTEN = 0.1
"""What happens on more than this share of the rows is a pattern. A mode or an episode changes less often."""
_MOSTLY = 0.75
"""A key that surely takes turns changes on more than this share of the rows. A random bit does on half."""
_RISES_PER_FALL = 20
"""A clock rises more than so many times as often as it falls."""
_ROUGHER = 2.0
"""Values that are this many times rougher from row to row than within each series are of different things."""
_FLAG_VALUES = 2
"""A column with no more different values than this is a flag."""
_SLICE = re.compile(r"\[-?\d*:-?\d*\]")
"""Several entries of an array, as in Foxglove's ``position[:]``."""
_ECHO_FRAME_INDEX = 2
"""``ros2 topic echo --csv`` prints a header's seconds, nanoseconds and frame, and then a child frame or a joint."""


class _Series(NamedTuple):
    """The values of the keys that are not blank, and the rows that have them."""

    keys: tuple[str, ...]
    rows: Array

    @property
    def name(self) -> str:
        return "/".join(self.keys)


@np.errstate(invalid="ignore", over="ignore")  # a cell may be infinite
def split_series(table: Table, wanted: Sequence[str] = ()) -> list[Table]:
    """A table for each series of a table in long format; any other table as it is.

    Args:
        table: The table.
        wanted: The names that a project gives its columns. A column that it reads is not a key.

    Raises:
        DataError: The table has no header, and the order of the names in its rows changes.
    """
    numeric = [column for column in table.columns if column.is_numeric and column.filled.any()]
    value = next((column for column in table.columns if words(column.name) in _VALUE_NAMES), None)
    labels = [column for column in table.columns if column is not value and _holds_labels(column)]
    if not labels and not any(map(_is_named_as_key, numeric)):
        return [table]
    _require_names_stay_in_their_columns(labels)

    measured = [column for column in numeric if not _is_time(column)]
    keys = [column for column in labels if _is_named_as_key(column)] or _numeric_key(measured, wanted)
    measured = [column for column in measured if column not in keys]
    if value is not None and keys and not any(_is_signal(column) for column in measured if column is not value):
        return _split_by_value(table, keys, value)

    # Where no column is named as a key, each column of labels is tried by itself.
    for candidates in [keys] if keys else [[column] for column in labels]:
        series = _series_of(candidates)
        if len(series) > 1 and _are_separate_series(series, candidates[0], measured, table):
            if len(measured) == 1:
                return _split_by_value(table, candidates, measured[0])
            return [_table_of_series(table, one, candidates) for one in series]
    return [table.with_warnings(*_changing_name_warnings(table, labels))]


def _holds_labels(column: Column) -> bool:
    """Whether a column is text that repeats, other than dates and units."""
    is_text = not column.is_numeric and not column.holds_dates
    return is_text and words(column.name) not in _UNIT_NAMES and _has_few_values(column)


def _has_few_values(column: Column) -> bool:
    count = len(np.unique(column.cells)) if isinstance(column.cells, np.ndarray) else len(set(column.cells))
    return count <= min(_MOST_SERIES, len(column) / 2)


def _is_named_as_key(column: Column) -> bool:
    return last_word(column.name) in _KEY_WORDS


def _is_time(column: Column) -> bool:
    """Whether a numeric column is named as a time, or hardly ever falls. It may start again for each series."""
    steps = np.diff(column.numbers)
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    return is_named_as_time(column) or bool(rises > _RISES_PER_FALL * max(int(falls), 1))


def _is_signal(column: Column) -> bool:
    """Whether a numeric column beside the values is a signal of its own. Flags and episode numbers are not."""
    return not is_named_as_episode(column) and len(np.unique(column.finite_numbers)) > _FLAG_VALUES


def _numeric_key(columns: list[Column], wanted: Sequence[str]) -> list[Column]:
    """The first column that numbers the series, as a list that is empty if there is none."""
    bare_wanted = set(map(bare_name, wanted))
    for column in columns:
        if bare_name(column.name) in bare_wanted or not _is_named_as_key(column):
            continue
        # A command called "motor" may be a few integers too, but it holds its value.
        keeps_changing = np.count_nonzero(np.diff(column.numbers)) > _MOSTLY * len(column)
        if keeps_changing and _has_few_values(column) and are_whole(column.numbers):
            return [column]
    return []


def _series_of(keys: list[Column]) -> list[_Series]:
    """A series for each combination of the keys' values, in the order in which they first come."""
    texts = [
        [f"{number:.0f}" for number in key.numbers] if key.is_numeric else list(map(str.strip, key.cells))
        for key in keys
    ]
    rows_by_keys: dict[tuple[str, ...], list[int]] = {}
    for row, values in enumerate(zip(*texts, strict=True)):
        if any(values):
            rows_by_keys.setdefault(tuple(filter(None, values)), []).append(row)
    return [_Series(values, np.array(rows)) for values, rows in rows_by_keys.items()]


def _are_separate_series(series: list[_Series], key: Column, measured: list[Column], table: Table) -> bool:
    """Whether groups of rows are of different things at the same times, and not modes or episodes of one thing."""
    times = next((column.numbers for column in table.columns if column.is_numeric and _is_time(column)), None)
    turns = sum(int(np.count_nonzero(np.diff(one.rows) > 1)) for one in series)
    if turns <= _OFTEN * len(table):
        # One block after another, each over the same time. With several values to a row, they may be episodes.
        each_restarts = times is not None and all(times[one.rows[0]] < times[one.rows[0] - 1] for one in series[1:])
        names_a_part = not {"joint", "topic"}.isdisjoint(words(key.name))
        return each_restarts and (len(measured) == 1 or names_a_part)

    # Two wheels may move so alike that their mixture is smooth, so the key's name and pattern come before the values.
    if _is_echoed_name(key, table):
        return True
    if _is_named_as_key(key):
        names_take_turns = not key.is_numeric and turns > _MOSTLY * len(table)
        if names_take_turns or (times is not None and _each_has_every_time(series, times)):
            return True

    zigzags = _zigzags(series, measured)
    if times is not None and any(zigzags) and _times_repeat_only_across(series, times):
        return sum(zigzags) >= len(zigzags) / 2
    could_be_key = _is_named_as_key(key) or key.goes_by_number or len(measured) == 1
    return could_be_key and sum(zigzags) > len(zigzags) / 2


def _zigzags(series: list[_Series], measured: list[Column]) -> list[bool]:
    """For each column that moves, whether it is much rougher from row to row than within each series."""
    result = []
    for column in measured:
        across = np.abs(np.diff(column.numbers))
        within = np.abs(np.concatenate([np.diff(column.numbers[one.rows]) for one in series]))
        if (across > 0).any() and np.isfinite(within).any():
            result.append(bool(np.nanmean(across) > _ROUGHER * np.nanmean(within)))
    return result


def _each_has_every_time(series: list[_Series], times: Array) -> bool:
    """Whether each series has most of the table's times, and none twice."""
    least = _MOSTLY * len(np.unique(times))
    return all(len(np.unique(times[one.rows])) == len(one.rows) > least for one in series)


def _times_repeat_only_across(series: list[_Series], times: Array) -> bool:
    """Whether neighbouring rows often have the same time, but never those of one series."""
    often_repeat = np.mean(np.diff(times) == 0) > _OFTEN
    return bool(often_repeat) and all((np.diff(times[one.rows]) != 0).all() for one in series)


def _starts_like_an_echo(table: Table) -> bool:
    """Whether a table has no header and starts with a stamp's two integers, as ``ros2 topic echo --csv`` prints."""
    stamp = table.columns[:_ECHO_FRAME_INDEX]
    return all(column.goes_by_number and column.is_numeric and are_whole(column.numbers) for column in stamp)


def _is_echoed_name(key: Column, table: Table) -> bool:
    """Whether a key stands where ``ros2 topic echo --csv`` prints a child frame or a joint."""
    if not key.goes_by_number or list(table.columns).index(key) != _ECHO_FRAME_INDEX + 1:
        return False
    frame = table.columns[_ECHO_FRAME_INDEX]
    return _starts_like_an_echo(table) and not (frame.is_numeric and frame.filled.any())


def _changing_name_warnings(table: Table, labels: list[Column]) -> list[str]:
    """A warning if a name changes in echoed messages, although their rows were not found to take turns."""
    if not _starts_like_an_echo(table):
        return []
    for column in labels:
        names = sorted(set(map(str.strip, column.cells)) - {""})
        if len(names) > 1:
            return [
                f"column {column.name} changes between {names[0]} and {names[1]}; if those are joints or frames, "
                "the numbers beside them mix different signals"
            ]
    return []


def _require_names_stay_in_their_columns(labels: list[Column]) -> None:
    """Refuse rows without a header that list the same names in different orders, as joint states may."""
    names = {column: set(column.cells) - {""} for column in labels if column.goes_by_number}
    changing = [column for column in names if len(names[column]) > 1]
    for first, second in combinations(changing, 2):
        shared = names[first] & names[second]
        # Two switches that print ON and OFF have the same words too, but sometimes in the same row.
        coincide = any(one and one == other for one, other in zip(first.cells, second.cells, strict=True))
        if shared and not coincide:
            raise DataError(
                f"The name {min(shared)} is in column {first.name} in some rows and in column {second.name} in "
                "others, so the columns of numbers change their meaning too. Record a bag, and read by name."
            )


def _table_of_series(table: Table, series: _Series, keys: list[Column]) -> Table:
    """The rows of one series, without the keys and without the columns that it leaves blank."""
    columns = [column.take(series.rows) for column in table.columns if column not in keys]
    filled = [column for column in columns if column.filled.any()]
    return replace(table, columns=filled or columns, topics=(series.name,))


def _split_by_value(table: Table, keys: list[Column], value: Column) -> list[Table]:
    """A table for each series, in which the column of values is named after the series."""
    time = next((column for column in table.columns if column.holds_dates or is_named_as_time(column)), None)
    others = [column for column in table.columns if column is not value and column not in keys]
    units = next((column for column in others if words(column.name) in _UNIT_NAMES), None)
    all_series = _series_of(keys)

    readable = []
    hints = []
    for series in all_series:
        if time is not None and _is_array_slice(series, time):
            hints.append(f"{series.name} holds several values at each time. Export each entry by its index.")
        else:
            readable.append(series)
    if hints and not readable:
        raise DataError(hints[0])
    table = table.with_warnings(*_similar_name_warnings(all_series)).with_hints(*hints)

    tables = []
    for series in readable:
        values = replace(
            value.take(series.rows),
            name=series.name,
            aliases=(value.name, f"{value.name}[{series.keys[-1]}]", ".".join(series.keys), *series.keys[1:]),
            unit=value.unit if units is None else str(units.cells[series.rows[0]]).strip(),
        )
        columns = [column.take(series.rows) for column in others]
        clock = table.clock if time is None else time.name
        tables.append(replace(table, columns=[*columns, values], topics=series.keys[:1], clock=clock))
    return tables or [table]


def _is_array_slice(series: _Series, time: Column) -> bool:
    """Whether a series mixes several entries of an array. A slice that a filter cuts down to one entry does not."""
    if not _SLICE.search(series.name):
        return False
    distinct_times = len(np.unique(np.asarray(time.take(series.rows).cells)))
    return distinct_times < (1 - _OFTEN) * len(series.rows)


def _similar_name_warnings(all_series: list[_Series]) -> list[str]:
    """Warnings about series whose names differ only in case or punctuation, and may be meant as one."""
    first_spellings: dict[tuple[str, ...], str] = {}
    warnings = []
    for series in all_series:
        name_words = tuple(words(normalize("NFKC", series.name)))
        first = first_spellings.setdefault(name_words, series.name)
        if first != series.name:
            warnings.append(f"the rows of '{first}' and of '{series.name}' are read as two series")
    return warnings
