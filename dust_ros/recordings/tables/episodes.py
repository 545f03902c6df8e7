"""The column that splits a table into episodes."""

from collections import Counter
from collections.abc import Hashable

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.tables.column_names import words
from dust_ros.recordings.tables.table import Column, Table

_NUMBER_WORDS = {"index", "idx", "id", "number", "num", "no", "nr", "n", "name"}
_EPISODE_WORDS = {"episode", "ep", "trial", "run", "rollout", "trajectory", "traj", "experiment", "segment", "demo"}
_EPISODE_WORDS |= {"test", "session", "take", "attempt", "repetition"}


def default_episode_column(table: Table) -> Column | None:
    """The column that splits a table even if the project names none: ``episode``, ``episode_index`` or the like."""
    named = [column for column in table.columns if _subject(column) == ["episode"]]
    return named[0] if named and 2 * len(episode_rows(named[0])) <= len(table) else None


def guess_episode_column(table: Table, restarts: Array) -> Column | None:
    """The column that numbers the episodes, going by its name or by where it changes.

    Args:
        table: The table.
        restarts: The rows at which its clock or its count of rows starts again.
    """
    if (default := default_episode_column(table)) is not None:
        return default
    for column in sorted(table.columns, key=lambda column: not is_named_as_episode(column)):
        named = is_named_as_episode(column)
        if not (named or len(restarts)) or column.holds_dates:
            continue
        labels = _labels(column)
        starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        values = labels[np.r_[0, starts]]
        if not len(starts) or 2 * len(starts) > len(table) or len(set(values)) < len(values):
            continue
        if column.is_numeric and (values % 1).any():
            continue
        # A step test also holds one command for each episode, but does not count them.
        counts = not column.is_numeric or (np.diff(values) == 1).all()
        if named or (counts and np.array_equal(starts, restarts)):
            return column
    return None


def is_named_as_episode(column: Column) -> bool:
    """Whether a column's name says that it numbers episodes or their tasks."""
    subject = _subject(column)
    return len(subject) == 1 and (subject[0] in _EPISODE_WORDS or words(column.name) == ["task", "index"])


def episode_rows(column: Column) -> dict[Hashable, Array]:
    """The rows of each episode, under a key that is the same in every table of a log.

    An episode ends where the value changes. If it changes on most rows, as when several simulations write to one
    table, the rows with one value are an episode.
    """
    labels = _labels(column)
    starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    values = list(dict.fromkeys(labels.tolist()))
    if 2 * len(starts) > len(labels) >= 2 * len(values):
        return {(value, 1): np.flatnonzero(labels == value) for value in values}
    seen: Counter[Hashable] = Counter()
    episodes: dict[Hashable, Array] = {}
    for rows in np.split(np.arange(len(labels)), starts):
        value = labels[rows[0]].item()
        seen[value] += 1
        episodes[value, seen[value]] = rows
    return episodes


def _subject(column: Column) -> list[str]:
    return [word for word in words(column.name) if word not in _NUMBER_WORDS]


def _labels(column: Column) -> Array:
    """The value of each row. A blank cell continues the episode above it."""
    labels = column.numbers if column.is_numeric else np.array([cell.strip() for cell in column.cells])
    given = np.isfinite(labels) if column.is_numeric else column.filled
    if not given.any():
        return np.zeros(len(column))
    return labels[np.maximum.accumulate(np.where(given, np.arange(len(column)), given.argmax()))]
