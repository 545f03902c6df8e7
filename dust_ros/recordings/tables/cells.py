"""The cells of a table's column as numbers or times."""

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from datetime import datetime, timezone
from itertools import islice

import numpy as np
from dateutil import parser

from dust_ros.arrays import Array
from dust_ros.errors import DataError

DAY = 86_400.0
SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!")
_MISSING = ("", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "ovf", *SPREADSHEET_ERRORS)  # ovf is Arduino's
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(_MISSING, math.nan)
_CLEAN = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", " ": "", "'": ""})
_NUMERIC = re.compile(r"\s*([-+\u2212]?[.,]?\d[-+\d.,:/'eETZ\s]*([AP]M)?|[-+]?(?i:nan|inf))\s*")
_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d{2}|\d[- ][A-Z][a-z]{2}[- ]\d{2}|[A-Z][a-z]{2} \d\d?, \d{4}")
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?\s*([AaPp][Mm])?")
_ENOUGH_CELLS = 5
"""How many of a column's first cells are asked what kind it is."""


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    return _NUMERIC.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Whether a cell is neither numeric, nor blank, nor a word for a missing value or a truth value."""
    return not is_numeric(cell) and cell.strip().lower() not in _WORDS


def to_numbers(cells: Sequence[str], lines: Sequence[int], name: str, decimal: str) -> Array:
    """The cells as numbers, with NaN for a missing value.

    Args:
        cells: The text of a column.
        lines: The line of each cell, for messages.
        name: The column's, for messages.
        decimal: ``point``, ``comma`` or ``auto``.

    Raises:
        DataError: A cell is no number, or its comma could mark decimals or thousands.
    """
    if decimal != "comma":
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass
    cells = [cell.translate(_CLEAN).strip() for cell in cells]
    comma = decimal == "comma" or (decimal == "auto" and _has_decimal_commas(cells, name))
    point = "," if comma else "."
    group = "." if comma else ","
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{point}\d*)?")
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            if group in cell and not grouped.fullmatch(cell):
                raise ValueError
            word = cell.lower()
            values[row] = _WORDS[word] if word in _WORDS else float(cell.replace(group, "").replace(",", "."))
        except ValueError:
            raise DataError(f"Line {lines[row]}: '{cell[:40]}' in the column {name} is not a number.") from None
    return values


def shows_decimal_commas(cells: Iterable[str]) -> bool:
    """Whether some of these cells have a comma that can only mark decimals, and none has a decimal point."""
    cells = [cell.strip() for cell in cells]
    commas = any(re.fullmatch(r"[-+]?(0,\d+|\d+,\d\d?|\d+,\d{4,})", cell) for cell in cells)
    return commas and not any(re.fullmatch(r"[-+]?\d*\.\d+([eE][-+]?\d+)?", cell) for cell in cells)


def _has_decimal_commas(cells: list[str], name: str) -> bool:
    with_comma = [cell for cell in cells if "," in cell]
    if not with_comma:
        return False
    if not all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for cell in with_comma):
        return True
    if any("." in cell or cell.count(",") > 1 for cell in cells):
        return False
    raise DataError(
        f"In the column {name}, the comma of '{with_comma[0]}' may mark decimals or thousands. "
        "Set recording.decimal to comma or point."
    )


def looks_like_dates(cells: Sequence[str]) -> bool:
    """Whether a column holds dates, times of day, or both."""
    return any(re.search(r"\d:\d\d", cell) or _DATE.search(cell) for cell in _first(cells))


def is_date_alone(cells: Sequence[str]) -> bool:
    """Whether a column holds dates without a time of day. A spreadsheet gives such dates the time of midnight."""
    dates = [re.sub(r"[ T]00:00(:00)?$", "", cell) for cell in _first(cells)]
    return all(_DATE.search(date) and ":" not in date for date in dates)


def is_time_of_day(cells: Sequence[str]) -> bool:
    """Whether a column holds times of day without a date."""
    return all(map(_TIME_OF_DAY.fullmatch, _first(cells)))


def dates_to_seconds(cells: Sequence[str], lines: Sequence[int], name: str) -> tuple[float, Array]:
    """Dates or times of day as seconds.

    Of day-first and month-first, the reading with the shorter span wins. Times of day count on past midnight.

    Args:
        cells: The text of a column.
        lines: The line of each cell, for messages.
        name: The column's, for messages.

    Returns:
        The first time, in seconds since 1970 or since midnight, and each cell's time from it, with NaN for a blank.

    Raises:
        DataError: A cell is no time.
    """
    rows = [row for row, cell in enumerate(cells) if cell.strip().lower() not in _MISSING]
    texts = [cells[row].strip() for row in rows]
    try:
        origin, seconds = _times_of_day(texts) if is_time_of_day(texts) else _dates(texts)
    except _NoTimeError as error:
        (text,) = error.args
        line = lines[rows[texts.index(text)]]
        raise DataError(f"Line {line}: '{text[:40]}' in the column {name} is not a time.") from None
    offsets = np.full(len(cells), np.nan)
    offsets[rows] = seconds
    return origin, offsets


class _NoTimeError(Exception):
    """Carries the text that is no time."""


def _first(cells: Sequence[str]) -> list[str]:
    return list(islice(filter(None, map(str.strip, cells)), _ENOUGH_CELLS))


def _times_of_day(texts: list[str]) -> tuple[float, Array]:
    # Two numbers are hours and minutes, unless a fraction shows them to be minutes and seconds.
    parts = [_TIME_OF_DAY.fullmatch(text) for text in texts]
    short = any(part and part[3] is None and part[4] is not None for part in parts)
    seconds = np.empty(len(texts))
    for row, part in enumerate(parts):
        if part is None:
            raise _NoTimeError(texts[row])
        first, second, third, fraction, half = part.groups()
        hours, minutes, whole = ("0", first, second) if short and third is None else (first, second, third or "0")
        hour = float(hours) % 12 + 12 * (half.lower() == "pm") if half else float(hours)
        seconds[row] = 3600 * hour + 60 * float(minutes) + float(f"{whole}.{fraction or 0}")
    cycle = 3600.0 if short else DAY
    seconds[1:] += cycle * np.cumsum(np.diff(seconds) < -cycle / 2)
    return float(seconds[0]), seconds - seconds[0]


def _dates(texts: list[str]) -> tuple[float, Array]:
    readings = []
    failure = _NoTimeError(texts[0])
    for dayfirst in (False,) if re.match(r"\d{4}", texts[0]) else (False, True):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about the name of a time zone, which does not change an interval
                moments = {text: _moment(text, dayfirst) for text in dict.fromkeys(texts)}
        except _NoTimeError as error:
            failure = error
            continue
        first = moments[texts[0]]
        readings.append((first.timestamp(), np.array([(moments[text] - first).total_seconds() for text in texts])))
    if not readings:
        raise failure
    return min(readings, key=lambda reading: np.ptp(reading[1]))


def _moment(text: str, dayfirst: bool) -> datetime:
    try:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = parser.parse(text, dayfirst=dayfirst, default=datetime(2000, 1, 1))
        return moment.replace(tzinfo=timezone.utc) if moment.utcoffset() is None else moment
    except (ValueError, ArithmeticError):
        raise _NoTimeError(text) from None
