"""Finds numbers that have lost digits. That shows only where a program prints a fixed number of decimals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dust_ros.recordings.tables.loaders.text_layout import sample

_NUMBER = re.compile(r"\d+(?:\.(\d*))?")
_NOT_A_CHARACTER = "\ufffd"
_DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)
_LEAST_LINES = 20
"""Fewer lines may have the same decimals by chance."""
_SAMPLE_LINES = 200
"""Enough to meet a number that ends in a zero, even of a command that seldom changes."""
_RARE = 0.05
"""If more than this share of the lines differ from the rest, the program prints them so."""


@dataclass(frozen=True)
class _Form:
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
    form = _form(lines)
    if form is None:
        return lines
    # With all digits alike, a long log has only a few different lines to judge.
    patterns = "\n".join(lines).translate(_DIGITS_ALIKE).split("\n")
    cut = set(filter(form.is_cut, set(patterns)))
    if not cut:
        return lines
    return [line + _NOT_A_CHARACTER * (pattern in cut) for line, pattern in zip(lines, patterns, strict=True)]


def ends_within_a_number(lines: list[str]) -> bool:
    """Whether a file stops, with no line end, in a number that has other decimals than those above it."""
    form = _form(lines[:-1]) if re.search(r"[\d.]$", lines[-1]) else None
    return form is not None and _Form(form.skeleton, _only_the_last(form.decimals)).is_cut(lines[-1])


def _only_the_last(decimals: tuple[int | None, ...]) -> tuple[int | None, ...]:
    return (None,) * (len(decimals) - 1) + decimals[-1:]


def _form(lines: Sequence[str]) -> _Form | None:
    lines = [line for line in sample(lines, _SAMPLE_LINES) if _NUMBER.search(line)]
    kinds = [(_skeleton(line), len(_NUMBER.findall(line))) for line in lines]
    if not kinds:
        return None
    ((usual, count),) = Counter(kinds).most_common(1)
    if count < _LEAST_LINES:
        return None
    rows = [_NUMBER.findall(line) for line, kind in zip(lines, kinds, strict=True) if kind == usual]
    decimals = tuple(map(_padded_to, zip(*rows, strict=True)))
    return _Form(usual[0], decimals) if any(decimals) else None


def _padded_to(fractions: Sequence[str]) -> int | None:
    """How many decimals nearly all of a column's numbers have, if some reach that many by a zero at their end."""
    ((length, count),) = Counter(map(len, fractions)).most_common(1)
    is_padded = length > 1 and any(len(digits) == length and digits.endswith("0") for digits in fractions)
    return length if is_padded and count >= (1 - _RARE) * len(fractions) else None


def _skeleton(line: str) -> str:
    return re.sub(r"[-+\d.\s]", "", line)
