"""Finds numbers that have lost digits. That shows only where a program prints a fixed number of decimals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dust_ros.recordings.tables.loaders.text_layout import sample

_NUMBER = re.compile(r"\d+(?:\.(\d*))?")
"""``findall`` gives the decimals of each number."""
_GARBLED_MARK = "\ufffd"
"""Stands for bytes that could not be decoded. A cell that holds it is not a number."""
_ALL_DIGITS_ZERO = str.maketrans("123456789", "0" * 9)
_LEAST_LINES = 20
"""Fewer lines may have the same decimals by chance."""
_SAMPLE_LINES = 200
"""Enough to meet a number that ends in a zero, even of a command that seldom changes."""
_MOST_CUT_SHARE = 0.05
"""If more than this share of the lines differ from the rest, the program prints them so."""


@dataclass(frozen=True)
class _LineFormat:
    """How a program prints its lines.

    Attributes:
        skeleton: A line without its numbers.
        decimals: For each number, how many decimals it is padded to; None where that varies or is not known.
    """

    skeleton: str
    decimals: tuple[int | None, ...]

    def is_cut(self, line: str) -> bool:
        """Whether a line has all its numbers, but some with other decimals."""
        found = _NUMBER.findall(line)
        if len(found) != len(self.decimals) or _skeleton(line) != self.skeleton:
            return False
        return any(count not in (None, len(digits)) for count, digits in zip(self.decimals, found, strict=True))


def with_cut_numbers_marked(lines: list[str]) -> list[str]:
    """The lines of a log. The few that look whole, but have other decimals than the rest, are marked as garbled."""
    usual = _usual_format(lines)
    if usual is None:
        return lines
    # With all digits alike, a long log has only a few different lines to judge.
    patterns = "\n".join(lines).translate(_ALL_DIGITS_ZERO).split("\n")
    cut = set(filter(usual.is_cut, set(patterns)))
    if not cut:
        return lines
    return [line + _GARBLED_MARK if pattern in cut else line for line, pattern in zip(lines, patterns, strict=True)]


def ends_within_a_number(lines: list[str]) -> bool:
    """Whether a file stops, with no line end, in a number that has other decimals than those above it."""
    if not re.search(r"[\d.]$", lines[-1]):
        return False
    usual = _usual_format(lines[:-1])
    if usual is None:
        return False
    only_the_last = (None,) * (len(usual.decimals) - 1) + usual.decimals[-1:]
    return replace(usual, decimals=only_the_last).is_cut(lines[-1])


def _usual_format(lines: Sequence[str]) -> _LineFormat | None:
    """The format of the commonest kind of line; None if there are few of them, or no number is padded."""
    kinds: dict[tuple[str, int], list[list[str]]] = {}  # the decimals of each line, by its skeleton and their count
    for line in sample(lines, _SAMPLE_LINES):
        if fractions := _NUMBER.findall(line):
            kinds.setdefault((_skeleton(line), len(fractions)), []).append(fractions)
    if not kinds:
        return None
    commonest = max(kinds, key=lambda kind: len(kinds[kind]))
    skeleton, _ = commonest
    rows = kinds[commonest]
    if len(rows) < _LEAST_LINES:
        return None
    decimals = tuple(map(_padded_to, zip(*rows, strict=True)))
    return _LineFormat(skeleton, decimals) if any(decimals) else None


def _padded_to(fractions: Sequence[str]) -> int | None:
    """How many decimals nearly all of a column's numbers have, if some reach that many by a zero at their end."""
    ((length, count),) = Counter(map(len, fractions)).most_common(1)
    # One decimal proves nothing, since 1.0 is also how an unpadded number is printed.
    is_padded = length > 1 and any(len(digits) == length and digits.endswith("0") for digits in fractions)
    return length if is_padded and count >= (1 - _MOST_CUT_SHARE) * len(fractions) else None


def _skeleton(line: str) -> str:
    return re.sub(r"[-+\d.\s]", "", line)
