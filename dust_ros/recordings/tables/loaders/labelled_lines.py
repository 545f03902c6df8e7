"""Loads a serial log of labelled values, such as ``speed:0.5,pwm:12``, which is what a serial plotter reads.

Each label becomes a column. One sample may take several lines, and messages may stand between them.
"""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dust_ros.recordings.tables.dates import dates_to_seconds
from dust_ros.recordings.tables.loaders.cut_numbers import with_cut_numbers_marked
from dust_ros.recordings.tables.loaders.monitor_stamps import MONITOR_TIME, Stamps
from dust_ros.recordings.tables.loaders.rows import RESTART_MESSAGE, damage_warning
from dust_ros.recordings.tables.loaders.text_layout import sample
from dust_ros.recordings.tables.table import Column, Table
from dust_ros.recordings.tables.units import standard_unit

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:-?nan|-?inf|ovf)"
_LABEL = r"[^\W\d][^:=,;|\t]{0,80}?"
_LABELLED_NUMBER = re.compile(rf"(?P<label>{_LABEL}) *[:=]\s*(?P<number>{_NUMBER})(?![\d.:])")
_UNIT = re.compile(r" ?([^\s,;|:=]+)(?=[\s,;|]|$)(?! *[:=])")
"""A word after a number that is not the next label."""
_FILLER = re.compile(rf"[\s,;|>{{}}]*(?:{_LABEL} *[:=](?!\s*(?:{_NUMBER}))(?: *[A-Za-z_]+\b(?! *[:=]))?[\s,;|]*)*")
"""What may stand between two values: separators, labels of words such as ``mode:AUTO``, and a logger's tag."""
_BARE_FIRST_NUMBER = re.compile(rf"\s*({_NUMBER})[\s,;|]+(?=[^\W\d])")
"""A number before the first label, such as the board's time."""
_FIRST_COLUMN = "1"
_STARTS_WITH_A_NUMBER = re.compile(r"\s*[-+]?\.?\d")
_WORD = re.compile(r"[A-Za-z]{3}")
_SWITCH_WORDS = frozenset({"on", "off", "true", "false", "high", "low", "yes", "no"})
"""These are never a tag, although a light that blinks with each round of the loop takes turns too."""

_LONGEST_LINE = 2000
"""A longer line is not parsed, which bounds the time that the patterns can take."""
_LEAST_LABELLED_SHARE = 0.25
"""This share of a log's lines must have labels. The others may be messages."""
_RARE_LABEL = 0.02
"""A label that comes less often than this share of the commonest is a message, or a label that lost its start."""
_NEARLY_ALL = 0.9
"""If this share of the rows has a label, a row without it was cut."""
_TAKING_TURNS = 0.75
"""Tags that change on more than this share of the lines tell things apart. A random direction changes on half."""
_MOST_DISTINCT_TAGS = 1 - _NEARLY_ALL
"""As a share of the lines. Words that hardly ever come again, such as a checksum in hexadecimal, name nothing."""
_RARE_START = 1 - _NEARLY_ALL
"""A label that starts fewer lines than this share of an even split does so only where a line lost its start."""


class _Value(NamedTuple):
    """The text of a number, and its unit if it has one."""

    number: str
    unit: str = ""


_Values = dict[str, _Value]
"""The values of a line or a sample, by label."""


class _Line(NamedTuple):
    """The values of a line, and its tag: the other words on it, such as ``Left`` in ``Left: speed=1``."""

    values: _Values
    tag: str = ""


def labelled_table(path: Path, lines: list[str], stamps: Stamps) -> Table | None:
    """The table of a log whose lines are like ``speed:0.5,pwm:12``; None if they are not."""
    if not _is_labelled_log(lines):
        return None
    lines = with_cut_numbers_marked(lines)
    parsed = _with_tags_in_labels({number: _parse(line) for number, line in enumerate(lines, 1) if line.strip()})
    labels = _common_labels(parsed)
    first_label = _first_label_of_a_sample(parsed, labels, stamps)
    rows = _gather_samples(parsed, labels, first_label, lines)
    damaged = _damaged_samples(rows, labels)
    rows |= {line: {} for line in damaged}
    notes = (f"a sample takes several lines, and is taken to start with {first_label}",) if first_label else ()
    warnings = (damage_warning(damaged),) if damaged else ()
    return Table(path, [_column(label, rows) for label in labels], notes=notes, warnings=warnings)


def _is_labelled_log(lines: list[str]) -> bool:
    """Whether enough lines have labelled values, and more than are plain rows of numbers."""
    samples = [line for line in sample(lines) if line.strip()]
    others = [line for line in samples if not _parse(line).values]
    labelled = len(samples) - len(others)
    plain = sum(bool(_STARTS_WITH_A_NUMBER.match(line)) for line in others)
    return labelled > plain and labelled >= _LEAST_LABELLED_SHARE * len(samples)


def _parse(line: str) -> _Line:
    """The labelled values of a line. There are none if it holds anything that is not understood, or a label twice."""
    line = line.replace('"', "")  # so that a flat JSON object is a line of labels too
    if len(line) > _LONGEST_LINE or not re.search("[:=]", line):
        return _Line({})
    values: _Values = {}
    position = 0
    if bare := _BARE_FIRST_NUMBER.match(line):
        values[_FIRST_COLUMN] = _Value(bare[1])
        position = bare.end()

    fillers = []
    while True:
        if filler := _FILLER.match(line, position):
            fillers.append(filler[0])
            position = filler.end()
        if position >= len(line):
            break
        pair = _LABELLED_NUMBER.match(line, position)
        if pair is None or pair["label"] in values:
            return _Line({})
        unit = _UNIT.match(line, pair.end())
        if unit and standard_unit(unit[1]):
            values[pair["label"]] = _Value(pair["number"], unit[1])
            position = unit.end()
        else:
            values[pair["label"]] = _Value(pair["number"])
            position = pair.end()

    if set(values) == {_FIRST_COLUMN}:
        return _Line({})
    tag_words = [word for word in re.findall(r"\w+", " ".join(fillers)) if word.lower() not in _SWITCH_WORDS]
    return _Line(values, " ".join(tag_words))


def _with_tags_in_labels(parsed: dict[int, _Line]) -> dict[int, _Values]:
    """The values of each line. Where ``Left: speed=1`` and ``Right: speed=2`` take turns, the tag joins the label."""
    tags_by_label: dict[str, list[str]] = {}
    for line in parsed.values():
        for label in line.values:
            tags_by_label.setdefault(label, []).append(line.tag)
    ambiguous = {label for label, tags in tags_by_label.items() if _take_turns(tags)}

    def full_label(label: str, tag: str) -> str:
        return f"{tag} {label}".strip() if label in ambiguous else label

    return {
        number: {full_label(label, line.tag): value for label, value in line.values.items()}
        for number, line in parsed.items()
    }


def _take_turns(tags: list[str]) -> bool:
    changes = sum(before != after for before, after in pairwise(tags))
    return changes > _TAKING_TURNS * len(tags) and len(set(tags)) <= _MOST_DISTINCT_TAGS * len(tags)


def _common_labels(parsed: dict[int, _Values]) -> list[str]:
    """The labels that become columns. One that comes only once is left out, unless that holds for all."""
    counts = Counter(label for values in parsed.values() for label in values)
    highest = max(counts.values())
    return [label for label, count in counts.items() if count > _RARE_LABEL * highest and (count > 1 or highest == 1)]


def _first_label_of_a_sample(parsed: dict[int, _Values], labels: list[str], stamps: Stamps) -> str | None:
    """The label that begins a sample of several lines; None if each sample takes one line.

    It is the label that follows the pause in the board's loop. Without stamps, it is the first in the log.
    """
    leading = {line: next(iter(values)) for line, values in parsed.items() if not values.keys().isdisjoint(labels)}
    counts = Counter(leading.values())
    candidates = [label for label in counts if counts[label] > _RARE_START * len(leading) / len(labels)]
    if len(candidates) <= 1:
        return None
    if not stamps:
        return candidates[0]
    times = dates_to_seconds([stamps[line] for line in leading], list(leading), MONITOR_TIME).offsets
    waits = np.diff(times)
    label_after_wait = np.array(list(leading.values()))[1:]
    return max(candidates, key=lambda label: waits[label_after_wait == label].sum())


def _gather_samples(
    parsed: dict[int, _Values], labels: list[str], first_label: str | None, lines: list[str]
) -> dict[int, _Values]:
    """The values of each sample, by the number of its first line. One without values stands for a lost sample."""
    samples: dict[int, _Values] = {}
    current: _Values = {}
    for line, values in parsed.items():
        if values.keys().isdisjoint(labels):
            if current and _shows_a_lost_sample(lines[line - 1], values, labels):
                current = {}
                samples[line] = current
            continue
        continues_sample = first_label and current and first_label not in values and current.keys().isdisjoint(values)
        if continues_sample:
            current.update(values)
        else:
            current = dict(values)
            samples[line] = current
    return samples


def _shows_a_lost_sample(text: str, values: _Values, labels: list[str]) -> bool:
    """Whether a line without a known label is a cut sample, noise or a restart, and not a harmless message."""
    is_cut = any(label in text or label.endswith(tuple(values)) for label in labels)
    return is_cut or bool(RESTART_MESSAGE.search(text)) or not _WORD.search(text)


def _damaged_samples(samples: dict[int, _Values], labels: list[str]) -> list[int]:
    """The first lines of the samples that lack a label which nearly all have, or have one that is not a column."""
    least_count = _NEARLY_ALL * len(samples)
    expected = {label for label in labels if sum(label in values for values in samples.values()) >= least_count}
    return [line for line, values in samples.items() if values and not expected <= set(values) <= set(labels)]


def _column(label: str, samples: dict[int, _Values]) -> Column:
    """The column of one label, in the unit that most of its values have."""
    cells = [values[label].number if label in values else "" for values in samples.values()]
    units = Counter(values[label].unit for values in samples.values() if label in values)
    return Column(label, cells, list(samples), unit=max(units, key=units.__getitem__, default=""))
