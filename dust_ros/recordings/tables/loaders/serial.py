"""What a serial monitor adds to a board's lines, and the labelled values that a serial plotter reads."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from dust_ros.arrays import Array
from dust_ros.recordings.tables.cells import dates_to_seconds
from dust_ros.recordings.tables.loaders.cut_numbers import with_cut_numbers_marked
from dust_ros.recordings.tables.loaders.rows import RESTART, damage_warning
from dust_ros.recordings.tables.loaders.text_layout import sample
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.units import standard_unit

MONITOR_TIME = "monitor time"
"""The column that holds the monitor's time stamps."""
_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?(\d\d?:\d\d:\d\d(?:[.,:]\d+)?)"
_STAMP = re.compile(rf"\s*(?:{_TIME} ?-?>|\[{_TIME}\]|{_TIME}(?= +[A-Za-z]\w* ?[:=])) ?")
_VALUE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:-?nan|-?inf|ovf)"
_NAME = r"[^\W\d][^:=,;|\t]{0,80}?"
_LABEL = re.compile(rf"({_NAME}) *[:=]\s*({_VALUE})(?![\d.:])")
_UNIT = re.compile(r" ?([^\s,;|:=]+)(?=[\s,;|]|$)(?! *[:=])")
_BETWEEN = re.compile(rf"[\s,;|>{{}}]*(?:{_NAME} *[:=](?!\s*(?:{_VALUE}))(?: *[A-Za-z_]+\b(?! *[:=]))?[\s,;|]*)*")
"""What may stand between two values: separators, labels of words such as ``mode:AUTO``, and a logger's tag."""
_FIRST_COLUMN = re.compile(rf"\s*({_VALUE})[\s,;|]+(?=[^\W\d])")
_LONGEST_LINE = 2000
_RARE_LABEL = 0.02
"""A label that comes less often than this share of the commonest is a message, or a label that lost its start."""
_NEARLY_ALL = 0.9
"""If this share of the rows has a label, a row without it was cut."""
_LONGEST_DELAY = 0.25
"""Seconds for which a monitor may keep lines before it stamps them."""
_TAKING_TURNS = 0.75
"""Words that change on more than this share of the lines tell things apart. A random direction changes on half."""
_SWITCH_WORDS = frozenset({"on", "off", "true", "false", "high", "low", "yes", "no"})
"""A light that blinks with each round of the loop takes turns too."""

_Values = dict[str, tuple[str, str]]
"""For each label, its number and its unit."""


def take_stamps(lines: list[str]) -> tuple[list[str], dict[int, str]]:
    """The lines without the monitor's time stamps, and the stamp of each line by its number from 1."""
    samples = [line for line in sample(lines) if line]
    if 2 * sum(bool(_STAMP.match(line)) for line in samples) <= len(samples):
        return lines, {}
    stamps = {}
    bare = []
    for number, line in enumerate(lines, 1):
        if stamp := _STAMP.match(line):
            stamps[number] = stamp[1] or stamp[2] or stamp[3]
        bare.append(line[stamp.end() :] if stamp else "")  # without a stamp, it has lost its start
    return bare, stamps


def with_stamps(table: Table, stamps: dict[int, str]) -> Table:
    """The table with the times of its rows as one more column."""
    lines = table.columns[0].lines
    origin, times = dates_to_seconds([stamps[line] for line in lines], lines, MONITOR_TIME)
    filled = np.any([column.filled for column in table.columns], axis=0)
    times[filled] = _evened(times[filled], np.flatnonzero(filled))
    times[~filled] = np.nan
    clock = Column(MONITOR_TIME, origin + times, unit="s")
    return replace(table, columns=[*table.columns, clock], clock=MONITOR_TIME)


def labelled_table(path: Path, lines: list[str], stamps: dict[int, str]) -> Table | None:
    """The table of a log whose lines are like ``speed:0.5,pwm:12``; None if they are not."""
    samples = [line for line in sample(lines) if line.strip()]
    labelled = sum(bool(_values(line)) for line in samples)
    unlabelled = sum(bool(re.match(r"\s*[-+]?\.?\d", line)) and not _values(line) for line in samples)
    if labelled <= unlabelled or 4 * labelled < len(samples):
        return None
    lines = with_cut_numbers_marked(lines)
    parsed = _told_apart({number: _parse(line) for number, line in enumerate(lines, 1) if line.strip()})
    counts = Counter(label for values in parsed.values() for label in values)
    least = _RARE_LABEL * max(counts.values())
    labels = [label for label, count in counts.items() if count > least and (count > 1 or max(counts.values()) == 1)]
    rows, notes = _rounds(parsed, labels, lines, stamps)
    usual = {label for label in labels if sum(label in values for values in rows.values()) >= _NEARLY_ALL * len(rows)}
    damaged = [line for line, values in rows.items() if values and not usual <= set(values) <= set(labels)]
    rows |= {line: {} for line in damaged}
    columns = []
    for label in labels:
        cells = [values[label][0] if label in values else "" for values in rows.values()]
        units = Counter(values[label][1] for values in rows.values() if label in values)
        columns.append(Column(label, cells, list(rows), max(units, key=units.__getitem__, default="")))
    return Table(path, columns, notes=notes, warnings=(damage_warning(damaged),) if damaged else ())


def _values(line: str) -> _Values:
    return _parse(line)[0]


def _parse(line: str) -> tuple[_Values, str]:
    """The labelled values of a line, and the words between them; none if it holds anything else, or a label twice."""
    values: _Values = {}
    line = line.replace('"', "")  # so that a flat JSON object is a line of labels too
    if len(line) > _LONGEST_LINE or not re.search("[:=]", line):
        return {}, ""
    if first := _FIRST_COLUMN.match(line):  # a bare number, such as the board's time
        values["1"] = (first[1], "")
    end = first.end() if first else 0
    between = ""
    while True:
        at = _skip(line, end)
        between += f" {line[end:at]}"
        if at >= len(line):
            break
        pair = _LABEL.match(line, at)
        if pair is None or pair[1] in values:
            return {}, ""
        unit = _UNIT.match(line, pair.end())
        if unit and standard_unit(unit[1]):
            values[pair[1]] = (pair[2], unit[1])
            end = unit.end()
        else:
            values[pair[1]] = (pair[2], "")
            end = pair.end()
    tag = " ".join(word for word in re.findall(r"\w+", between) if word.lower() not in _SWITCH_WORDS)
    return (values if set(values) != {"1"} else {}), tag


def _skip(line: str, at: int) -> int:
    between = _BETWEEN.match(line, at)
    return between.end() if between else at


def _told_apart(parsed: dict[int, tuple[_Values, str]]) -> dict[int, _Values]:
    """The values of each line. Where ``Left: speed=1`` and ``Right: speed=2`` take turns, the words join the label."""
    tags: dict[str, list[str]] = {}
    for values, tag in parsed.values():
        for label in values:
            tags.setdefault(label, []).append(tag)
    shared = set()
    for label, own in tags.items():
        changes = sum(before != after for before, after in pairwise(own))
        # Words that hardly ever come again, such as a checksum in hexadecimal, name nothing.
        if changes > _TAKING_TURNS * len(own) and len(set(own)) <= (1 - _NEARLY_ALL) * len(own):
            shared.add(label)
    return {
        line: {f"{tag} {label}".strip() if label in shared else label: value for label, value in values.items()}
        for line, (values, tag) in parsed.items()
    }


def _rounds(
    parsed: dict[int, _Values], labels: list[str], lines: list[str], stamps: dict[int, str]
) -> tuple[dict[int, _Values], tuple[str, ...]]:
    """One row for each round of the board's loop, by the number of its first line, and a note if that took a guess.

    A row without values stands for a sample that was lost.
    """
    known = {line: values for line, values in parsed.items() if not values.keys().isdisjoint(labels)}
    starts = Counter(next(iter(values)) for values in known.values())
    frequent = [label for label in starts if starts[label] > (1 - _NEARLY_ALL) * len(known) / len(labels)]
    leader = _leader(known, frequent, stamps) if len(frequent) > 1 else None
    rows: dict[int, _Values] = {}
    row: _Values = {}
    for line, values in parsed.items():
        text = lines[line - 1]
        if line not in known:
            is_cut = any(label in text or label.endswith(tuple(values)) for label in labels)
            if row and (is_cut or RESTART.search(text) or not re.search(r"[A-Za-z]{3}", text)):
                row = rows[line] = {}
        elif leader is None or not row or leader in values or not row.keys().isdisjoint(values):
            row = rows[line] = dict(values)
        else:
            row.update(values)
    if leader is None:
        return rows, ()
    return rows, (f"a sample takes several lines, and is taken to start with {leader}",)


def _leader(known: dict[int, _Values], starts: list[str], stamps: dict[int, str]) -> str:
    """The label that begins a round of several lines: the one that follows the board's pause, or else the first."""
    if not stamps:
        return starts[0]
    _, times = dates_to_seconds([stamps[line] for line in known], list(known), MONITOR_TIME)
    firsts = np.array([next(iter(values)) for values in known.values()])
    return max(starts, key=lambda label: np.diff(times)[firsts[1:] == label].sum())


def _evened(times: Array, rows: Array) -> Array:
    """The times at which a board printed its rows at a steady pace, from those at which they arrived in bursts.

    Each stretch between pauses and lost rows gets a straight line, all of one slope. If that does not explain the
    stamps, the board had no steady pace, and they stay as they are.
    """
    steps = np.diff(times)
    if len(steps) < 2:
        return times
    pace = float(np.mean(np.clip(steps, 0, np.quantile(steps, 0.95))))
    jitter = float(np.quantile(np.abs(steps - pace), 0.95))
    breaks = (np.abs(steps - pace) > max(pace / 2, 2 * jitter)) | (np.diff(rows) > 1)
    stretch = np.r_[0, np.cumsum(breaks)]
    sizes = np.bincount(stretch)
    mean_time = (np.bincount(stretch, times) / sizes)[stretch]
    places = rows - (np.bincount(stretch, rows) / sizes)[stretch]
    if not places.any():
        return times
    even = mean_time + places * (places @ (times - mean_time)) / (places @ places)
    return even if np.abs(even - times).max() <= _LONGEST_DELAY else times
