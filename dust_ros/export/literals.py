"""Numbers as C literals that compile in both precisions, and users' text as C comments."""

import math
import re
import textwrap

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array

LINE_WIDTH = 120
INDENT = "    "
_SMALLEST_FLOAT = float(np.finfo(np.float32).tiny)
_LARGEST_FLOAT = float(np.finfo(np.float32).max)
_COMMENT_SYNTAX = re.compile(r"\\|(?<=\*)/|(?<=/)\*|(?<=\?)\?")
"""What C reads even within a comment: a line splice, either end of a comment, and the start of a trigraph."""


class Initializers:
    """Writes the initializers of tables, and counts their entries.

    C has no empty arrays, so an axis of length 0 gets one entry, which nothing reads.

    Attributes:
        real_count: How many numbers of type ``dust_real`` have been written.
        int_count: How many of type ``int``.
    """

    def __init__(self) -> None:
        self.real_count = 0
        self.int_count = 0

    def reals(self, values: ArrayLike) -> str:
        """The initializer of a ``dust_real``, or of an array of them with the shape of ``values``."""
        table = _not_empty(np.asarray(values, dtype=float))
        self.real_count += table.size
        return _braced(np.vectorize(real, otypes=[object])(table))

    def ints(self, values: ArrayLike) -> str:
        """The initializer of an array of ``int``."""
        table = _not_empty(np.asarray(values, dtype=int))
        self.int_count += table.size
        return _braced(table.astype(str))


def real(value: float) -> str:
    """A constant of type ``dust_real``, with every digit of a double.

    A number too small for a float is the smallest normal one there, so that it can still divide. One too large is
    infinite there: as a bound it is never reached, and as a gain it gives a fault.
    """
    value = float(value)
    sign = "-" if value < 0 else ""
    if math.isinf(value):
        return f"{sign}UNBOUNDED"
    if abs(value) > _LARGEST_FLOAT:
        return f"DOUBLE_OR_FLOAT({value!r},{sign}UNBOUNDED)"
    if 0 < abs(value) < _SMALLEST_FLOAT:
        return f"DOUBLE_OR_FLOAT({value!r},{sign}SMALLEST_FLOAT)"
    return f"R({value!r})"


def comment(text: str, marker: str = "") -> str:
    """Any text as lines within a block comment.

    A character that C would act on, or that cannot be seen, is written as its code point, as in ``<U+202E>``.

    Args:
        text: One paragraph.
        marker: Stands before its first line, and the others are indented as far.
    """
    visible = "".join(character if character.isprintable() else _code_point(character) for character in text)
    inert = _COMMENT_SYNTAX.sub(lambda match: _code_point(match[0]), visible)
    return textwrap.fill(
        inert,
        LINE_WIDTH,
        initial_indent=f" * {marker}",
        subsequent_indent=f" * {' ' * len(marker)}",
        break_on_hyphens=False,
    )


def _code_point(character: str) -> str:
    return f"<U+{ord(character):04X}>"


def _not_empty(table: Array) -> Array:
    return table if table.size else np.zeros([max(length, 1) for length in table.shape], dtype=table.dtype)


def _braced(literals: Array, indent: str = "") -> str:
    """Nested braces around an array of literals, with each row on lines of its own."""
    if literals.ndim == 0:
        return str(literals)
    inner = indent + INDENT
    if literals.ndim > 1:
        lines = [f"{inner}{_braced(part, inner)}," for part in literals]
    else:
        row = ", ".join(literals)
        on_one_line = "{" + row + "}"
        if indent and len(f"{indent}{on_one_line},") <= LINE_WIDTH:
            return on_one_line
        lines = textwrap.wrap(row, LINE_WIDTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False)
    return "\n".join(["{", *lines, f"{indent}}}"])
