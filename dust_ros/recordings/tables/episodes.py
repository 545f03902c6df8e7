"""Splits the rows of a table into episodes: by a column that numbers them, or where the clock starts again."""

from collections import Counter
from collections.abc import Hashable

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.tables.column_names import words
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.time_column import median_of_positive

_NUMBER_WORDS = {"index", "idx", "id", "number", "num", "no", "nr", "n", "name"}
_EPISODE_WORDS = {"episode", "ep", "trial", "run", "rollout", "trajectory", "traj", "experiment", "segment", "demo"}
_EPISODE_WORDS |= {"test", "session", "take", "attempt", "repetition"}
_LEAST_EPISODE_ROWS = 2
"""Episodes have at least so many rows on average, since a step takes two."""
_RESTART_INTERVALS = 10
"""A clock that goes back by more than so many intervals has restarted. Less is a message that came late."""
_NEWEST_FIRST_SHARE = 0.9
"""If the time falls on more than this share of the rows, they are in reverse order. The rest may be restarts."""

EpisodeRows = dict[Hashable, Array]
"""The rows of each episode of a table, under a key that is the same in every table of a log."""


def default_episode_column(table: Table) -> Column | None:
    """The column that splits a table even if the project names none: ``episode``, ``episode_index`` or the like."""
    column = next((column for column in table.columns if _subject(column) == ["episode"]), None)
    if column is None or _LEAST_EPISODE_ROWS * len(split_by_column(column)) > len(table):
        return None
    return column


def guess_episode_column(table: Table, restarts: Array) -> Column | None:
    """The column that numbers the episodes, going by its name or by where it changes.

    Args:
        table: The table.
        restarts: The rows at which its clock or its count of rows starts again.
    """
    default = default_episode_column(table)
    if default is not None:
        return default
    for column in sorted(table.columns, key=is_named_as_episode, reverse=True):
        is_named = is_named_as_episode(column)
        if column.holds_dates or not (is_named or len(restarts)):
            continue
        labels = _labels(column)
        starts = _changes(labels)
        values = labels[np.r_[0, starts]]
        forms_blocks = 0 < _LEAST_EPISODE_ROWS * len(starts) <= len(table) and len(set(values)) == len(values)
        if not forms_blocks or (column.is_numeric and (values % 1).any()):
            continue
        # A series of step tests also holds one command for each episode, but that does not count up by one.
        counts_or_names = not column.is_numeric or (np.diff(values) == 1).all()
        if is_named or (counts_or_names and np.array_equal(starts, restarts)):
            return column
    return None


def is_named_as_episode(column: Column) -> bool:
    """Whether a column's name says that it numbers episodes, or their tasks as in a LeRobot data set."""
    subject = _subject(column)
    return len(subject) == 1 and (subject[0] in _EPISODE_WORDS or words(column.name) == ["task", "index"])


def split_by_column(column: Column) -> EpisodeRows:
    """The rows of each episode, under the column's value and the count of the episodes with that value so far.

    An episode ends where the value changes. If it changes on most rows, as when several simulations write to one
    table, the rows with one value are an episode.
    """
    labels = _labels(column)
    starts = _changes(labels)
    values = list(dict.fromkeys(labels.tolist()))
    are_interleaved = len(starts) > len(labels) / 2 and _LEAST_EPISODE_ROWS * len(values) <= len(labels)
    if are_interleaved:
        return {(value, 1): np.flatnonzero(labels == value) for value in values}
    seen: Counter[Hashable] = Counter()
    episodes: EpisodeRows = {}
    for rows in np.split(np.arange(len(labels)), starts):
        value = labels[rows[0]].item()
        seen[value] += 1
        episodes[value, seen[value]] = rows
    return episodes


def split_at_restarts(times: Array) -> EpisodeRows:
    """The rows between the restarts of a clock. A single time that is far out of line is not a restart."""
    rows = np.flatnonzero(np.isfinite(times))
    known = times[rows]
    if is_newest_first(known):
        return {0: rows}
    steps = np.diff(known)
    goes_far_back = steps < -_RESTART_INTERVALS * median_of_positive(steps)
    returns_to_the_start = (steps < 0) & (known[1:] <= known[:1])
    jumps = np.flatnonzero(goes_far_back | returns_to_the_start) + 1
    # The rows next but one show whether a single outlier, on either side of the jump, explains it.
    stays_back = known[np.minimum(jumps + 1, len(known) - 1)] <= known[jumps - 1]
    was_ahead = known[np.maximum(jumps - 2, 0)] >= known[jumps]
    return dict(enumerate(np.split(rows, jumps[stays_back & was_ahead])))


def is_newest_first(times: Array) -> bool:
    """Whether the rows run backwards in time."""
    return len(times) > 1 and bool(np.mean(np.diff(times) < 0) > _NEWEST_FIRST_SHARE)


def _subject(column: Column) -> list[str]:
    """The words of a column's name that say what it numbers, as ``trial`` of ``trial_id``."""
    return [word for word in words(column.name) if word not in _NUMBER_WORDS]


def _labels(column: Column) -> Array:
    """The value of each row. A blank cell continues the episode above it, or at the top joins the first."""
    if column.is_numeric:
        labels = column.numbers
        is_given = np.isfinite(labels)
    else:
        labels = np.array([cell.strip() for cell in column.cells])
        is_given = column.filled
    if not is_given.any():
        return np.zeros(len(column))
    last_given_row = np.maximum.accumulate(np.where(is_given, np.arange(len(column)), is_given.argmax()))
    return labels[last_given_row]


def _changes(labels: Array) -> Array:
    """The rows whose label differs from the one above."""
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1
