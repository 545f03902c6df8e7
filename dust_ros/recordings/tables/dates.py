"""Reads the text of a table's cells as dates and times of day."""

import re
import warnings
from collections.abc import Sequence
from datetime import datetime, timezone
from itertools import islice
from typing import NamedTuple

import numpy as np
from dateutil import parser

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.recordings.tables.cells import MISSING, QUOTED_LENGTH

MINUTE = 60.0
HOUR = 3600.0
DAY = 86_400.0
_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d{2}|\d[- ][A-Z][a-z]{2}[- ]\d{2}|[A-Z][a-z]{2} \d\d?, \d{4}")
"""Found within a date such as ``2024-01-31``, ``31/01/24``, ``31-Jan-24`` or ``Jan 31, 2024``."""
_TIME_OF_DAY = re.compile(
    r"(?P<first>\d+):(?P<second>\d\d)(?::(?P<third>\d\d))?(?:[.,:](?P<fraction>\d+))?\s*(?P<am_pm>[AaPp][Mm])?"
)
_CELLS_INSPECTED = 5
"""The kind of a column is judged by so many of its first cells, so that a long one need not be read through."""


class Times(NamedTuple):
    """The times in a column, in seconds.

    Attributes:
        origin: The first time, since 1970 or since midnight.
        offsets: Each cell's time less the origin, with NaN for a blank.
    """

    origin: float
    offsets: Array


class _NotATimeError(Exception):
    """A cell's text cannot be read as a time."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.text = text


def looks_like_dates(cells: Sequence[str]) -> bool:
    """Whether a column holds dates, times of day, or both."""
    return any(re.search(r"\d:\d\d", cell) or _DATE.search(cell) for cell in _first_filled(cells))


def is_date_alone(cells: Sequence[str]) -> bool:
    """Whether a column holds dates without a time of day. A spreadsheet gives such dates the time of midnight."""
    dates = [re.sub(r"[ T]00:00(:00)?$", "", cell) for cell in _first_filled(cells)]
    return all(_DATE.search(date) and ":" not in date for date in dates)


def is_time_of_day(cells: Sequence[str]) -> bool:
    """Whether a column holds times of day without a date."""
    return all(map(_TIME_OF_DAY.fullmatch, _first_filled(cells)))


def dates_to_seconds(cells: Sequence[str], lines: Sequence[int], name: str) -> Times:
    """Dates or times of day as seconds.

    Of day-first and month-first, the reading with the shorter span wins. Times of day count on past midnight.

    Args:
        cells: The text of a column.
        lines: The line of each cell, for messages.
        name: The column's name, for messages.

    Raises:
        DataError: A cell is not a time.
    """
    rows = [row for row, cell in enumerate(cells) if cell.strip().lower() not in MISSING]
    texts = [cells[row].strip() for row in rows]
    try:
        given = _read_times_of_day(texts) if is_time_of_day(texts) else _read_dates(texts)
    except _NotATimeError as error:
        line = lines[rows[texts.index(error.text)]]
        raise DataError(f"Line {line}: '{error.text[:QUOTED_LENGTH]}' in the column {name} is not a time.") from None
    offsets = np.full(len(cells), np.nan)
    offsets[rows] = given.offsets
    return Times(given.origin, offsets)


def _first_filled(cells: Sequence[str]) -> list[str]:
    return list(islice(filter(None, map(str.strip, cells)), _CELLS_INSPECTED))


def _read_times_of_day(texts: list[str]) -> Times:
    matches = [_TIME_OF_DAY.fullmatch(text) for text in texts]
    # Two numbers are hours and minutes, unless a fraction shows them to be minutes and seconds, as in 59:55.050.
    lacks_hours = any(match and match["third"] is None and match["fraction"] is not None for match in matches)
    seconds = np.empty(len(texts))
    for row, match in enumerate(matches):
        if match is None:
            raise _NotATimeError(texts[row])
        seconds[row] = _seconds_since_midnight(match, lacks_hours)

    cycle = HOUR if lacks_hours else DAY
    rolls_over = np.diff(seconds) < -cycle / 2
    seconds[1:] += cycle * np.cumsum(rolls_over)
    return Times(float(seconds[0]), seconds - seconds[0])


def _seconds_since_midnight(match: re.Match[str], lacks_hours: bool) -> float:
    if lacks_hours and match["third"] is None:
        hours = 0.0
        minutes = float(match["first"])
        whole_seconds = match["second"]
    else:
        hours = float(match["first"])
        minutes = float(match["second"])
        whole_seconds = match["third"] or "0"
    if match["am_pm"]:
        hours = hours % 12 + (12 if match["am_pm"].lower() == "pm" else 0)
    return HOUR * hours + MINUTE * minutes + float(f"{whole_seconds}.{match['fraction'] or 0}")


def _read_dates(texts: list[str]) -> Times:
    """The dates, read month-first or day-first. In the wrong order, each new day is a jump of a month."""
    starts_with_year = re.match(r"\d{4}", texts[0])
    readings = []
    failure = _NotATimeError(texts[0])
    for day_first in (False,) if starts_with_year else (False, True):
        try:
            readings.append(_read_dates_in_order(texts, day_first))
        except _NotATimeError as error:
            failure = error
    if not readings:
        raise failure
    return min(readings, key=lambda reading: np.ptp(reading.offsets))


def _read_dates_in_order(texts: list[str], day_first: bool) -> Times:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the name of a time zone, which does not change an interval
        moments = {text: _parse_date(text, day_first) for text in dict.fromkeys(texts)}
    first = moments[texts[0]]
    return Times(first.timestamp(), np.array([(moments[text] - first).total_seconds() for text in texts]))


def _parse_date(text: str, day_first: bool) -> datetime:
    """A date with its time. One without a zone is taken as UTC, so that this machine's zone changes nothing."""
    try:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = parser.parse(text, dayfirst=day_first, default=datetime(2000, 1, 1))
        return moment.replace(tzinfo=timezone.utc) if moment.utcoffset() is None else moment
    except (ValueError, ArithmeticError):
        raise _NotATimeError(text) from None
