"""The cells of a table's column as numbers or times."""

import re
from collections.abc import Sequence
from datetime import datetime, timezone

import numpy as np
from dateutil import parser

from dust_ros.arrays import Array
from dust_ros.errors import DataError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_CLEAN = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", " ": "", "'": ""})


def to_numbers(cells: Sequence[str], lines: Sequence[int], name: str, decimal: str) -> Array:
    """NaN for a missing value. ``decimal`` is ``point``, ``comma`` or ``auto``."""
    if decimal != "comma":
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass
    cells = [cell.translate(_CLEAN).strip() for cell in cells]
    comma = decimal == "comma" or (decimal == "auto" and _has_decimal_commas(cells, name))
    point, group = (",", ".") if comma else (".", ",")
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{point}\d*)?")
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            if group in cell and not grouped.fullmatch(cell):
                raise ValueError
            if cell.lower() not in _MISSING:
                values[row] = float(cell.replace(group, "").replace(",", "."))
        except ValueError:
            raise DataError(f"Line {lines[row]}: '{cell[:40]}' in the column {name} is not a number.") from None
    return values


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
    return any(re.search(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d{2}", cell) for cell in cells[:5])


def dates_to_seconds(cells: Sequence[str], lines: Sequence[int], name: str) -> Array:
    """Seconds from the first date. Of day-first and month-first, the reading with the shorter span wins."""
    readings, failure = [], 0
    for dayfirst in (False,) if re.match(r"\s*\d{4}", cells[0]) else (False, True):
        moments = []
        try:
            for cell in cells:
                moments.append(_moment(cell.strip(), dayfirst))
            readings.append(np.array([(moment - moments[0]).total_seconds() for moment in moments]))
        except (ValueError, OverflowError, ArithmeticError):
            failure = len(moments)
    if not readings:
        raise DataError(f"Line {lines[failure]}: '{cells[failure][:40]}' in the column {name} is not a time.")
    return min(readings, key=np.ptp)


def _moment(cell: str, dayfirst: bool) -> datetime:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        moment = parser.parse(cell, dayfirst=dayfirst, default=datetime(2000, 1, 1))
    return moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)


def guess_time_unit(times: Array, label: str, period: float | None) -> str:
    """By the label, else by the size of a Unix time, else the largest unit that gives a sample each period."""
    if match := re.search(r"(?:^|[^a-zµ])(ms|us|µs|ns|s)(?:ec)?\W*$", label.lower()):
        return match[1].replace("µ", "u")
    size, steps = np.median(np.abs(times)), np.abs(np.diff(times))
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    if period is None:
        return next((unit for unit, seconds in SECONDS.items() if 5e8 < size * seconds < 5e9), "s")
    fitting = (u for u, s in SECONDS.items() if step * s <= 1.5 * period and np.ptp(times) * s >= 10 * period)
    return next(fitting, "s")
