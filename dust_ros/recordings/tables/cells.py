"""Reads the text of a table's cells as numbers, with either decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import DataError

SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
MISSING = ("", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "ovf", *SPREADSHEET_ERRORS)
"""What programs write for a missing value, in lower case. An Arduino prints ``ovf`` for a number that is too large."""
QUOTED_LENGTH = 40
"""A message quotes at most so many characters of a cell."""
_VALUE_OF_WORD = {"true": 1.0, "false": 0.0} | dict.fromkeys(MISSING, math.nan)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", " ": "", "'": ""})
"""Replaces the typographic minus, and removes the spaces and apostrophes that group digits."""
_NUMBER_OR_TIME = re.compile(r"\s*([-+\u2212]?[.,]?\d[-+\d.,:/'eETZ\s]*([AP]M)?|[-+]?(?i:nan|inf))\s*")
_SURE_DECIMAL_COMMA = re.compile(r"[-+]?(0,\d+|\d+,\d\d?|\d+,\d{4,})")
"""A number whose comma cannot mark thousands: it follows a lone zero, or not exactly three digits follow it."""
_DECIMAL_POINT = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")
_THOUSANDS_BY_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_THOUSANDS_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    return _NUMBER_OR_TIME.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Whether a cell is neither numeric, nor blank, nor a word for a missing value or a truth value."""
    return not is_numeric(cell) and cell.strip().lower() not in _VALUE_OF_WORD


def are_whole(numbers: Array) -> bool:
    """Whether all the numbers are integers. NaN is not one."""
    return np.array_equal(numbers, numbers.round())


def to_numbers(cells: Sequence[str], lines: Sequence[int], name: str, decimal: str) -> Array:
    """The cells as numbers, with NaN for a missing value.

    Args:
        cells: The text of a column.
        lines: The line of each cell, for messages.
        name: The column's name, for messages.
        decimal: The decimal mark: ``point``, ``comma`` or ``auto``.

    Raises:
        DataError: A cell is not a number, or its comma could mark decimals or thousands.
    """
    if decimal != "comma":
        try:
            return np.array(cells, dtype=float)  # most columns hold plain numbers, and this is far faster
        except ValueError:
            pass
    cells = [cell.translate(_TYPOGRAPHY).strip() for cell in cells]
    has_decimal_commas = decimal == "comma" or (decimal == "auto" and _commas_mark_decimals(cells, name))
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = _to_number(cell, has_decimal_commas)
        except ValueError:
            quoted = cell[:QUOTED_LENGTH]
            raise DataError(f"Line {lines[row]}: '{quoted}' in the column {name} is not a number.") from None
    return values


def shows_decimal_commas(cells: Iterable[str]) -> bool:
    """Whether some of these cells have a comma that can only mark decimals, and none has a decimal point."""
    cells = [cell.strip() for cell in cells]
    return any(map(_SURE_DECIMAL_COMMA.fullmatch, cells)) and not any(map(_DECIMAL_POINT.fullmatch, cells))


def _to_number(cell: str, has_decimal_comma: bool) -> float:
    """The value of one cell. Raises ``ValueError`` if it has none, or has a mark for thousands out of place."""
    thousands_mark = "." if has_decimal_comma else ","
    if thousands_mark in cell:
        well_grouped = _THOUSANDS_BY_POINTS if has_decimal_comma else _THOUSANDS_BY_COMMAS
        if not well_grouped.fullmatch(cell):
            raise ValueError
        cell = cell.replace(thousands_mark, "")
    word = cell.lower()
    return _VALUE_OF_WORD[word] if word in _VALUE_OF_WORD else float(cell.replace(",", "."))


def _commas_mark_decimals(cells: list[str], name: str) -> bool:
    """Whether a column's commas mark decimals. If all its numbers are like ``1,234``, only the user can tell."""
    with_comma = [cell for cell in cells if "," in cell]
    if not with_comma:
        return False
    if not all(map(_THOUSANDS_BY_COMMAS.fullmatch, with_comma)):
        return True
    if any("." in cell or cell.count(",") > 1 for cell in cells):
        return False
    raise DataError(
        f"In the column {name}, the comma of '{with_comma[0]}' may mark decimals or thousands. "
        "Set recording.decimal to comma or point."
    )
