"""Tables as people and tools save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from dust_ros.arrays import Array
from dust_ros.errors import DataError
from dust_ros.files import read_text
from dust_ros.project import Project, Signal
from dust_ros.recordings.cells import SECONDS, dates_to_seconds, guess_time_unit, looks_like_dates, to_numbers
from dust_ros.recordings.traces import Trace, Traces

_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMERIC = re.compile(r"\s*([-+\u2212]?[.,]?\d[-+\d.,:/'eETZ\s]*([AP]M)?|[-+]?(?i:nan|inf))\s*")


@dataclass(frozen=True, eq=False)
class Table:
    names: list[str]
    units: list[str]
    columns: Sequence[Sequence[str] | Array]  # text, or the numbers of a table that holds nothing else
    lines: Sequence[int]  # of each row, in the file
    warnings: list[str]

    def find(self, *wanted: str) -> int | None:
        """The column with a name: as written, else in another case or spacing, else with a unit after it."""
        for form in (str, _plain, _bare):
            for name in wanted:
                found = [index for index, label in enumerate(self.names) if form(label) == form(name)]
                if len(found) > 1:
                    raise DataError(f"Several columns are called {name}. Rename all but one.")
                if found:
                    return found[0]
        return None

    def require(self, purpose: str, *wanted: str) -> int:
        if (index := self.find(*wanted)) is None:
            known = ", ".join(name[:40] for name in self.names[:40])
            raise DataError(f"There is no column '{wanted[0]}' for {purpose}. The columns are: {known}.")
        return index

    def numbers(self, index: int, decimal: str = "auto") -> Array:
        cells = self.columns[index]
        return cells if isinstance(cells, np.ndarray) else to_numbers(cells, self.lines, self.names[index], decimal)

    def filled(self, index: int) -> Array:
        cells = self.columns[index]
        return (
            np.ones(len(cells), bool) if isinstance(cells, np.ndarray) else np.array([bool(c.strip()) for c in cells])
        )

    def times(self, index: int, period: float | None, unit: str = "auto", decimal: str = "auto") -> tuple[Array, str]:
        """A column as seconds from its first, and the unit that it was in."""
        cells = self.columns[index]
        if not isinstance(cells, np.ndarray) and looks_like_dates(cells):
            return dates_to_seconds(cells, self.lines, self.names[index]), "s"
        values = self.numbers(index, decimal)
        known = values[np.abs(values) < 1e30]
        if not len(known):
            raise DataError(f"The column {self.names[index]} holds no times.")
        if unit == "auto":
            unit = guess_time_unit(known, f"{self.names[index]} {self.units[index]}", period)
        return np.where(np.abs(values) < 1e30, values - known[0], np.nan) * SECONDS[unit], unit


def load_table(path: Path, wanted: Sequence[str] = (), progress: bool = False, *, as_text: bool = True) -> Table:
    """Find the separator and the header, by the ``wanted`` names if there are any, and keep the rows of data."""
    text = read_text(path, "table").replace("\0", "").rstrip("\x1a")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    try:
        at, separator = _find_header(lines, {_bare(name) for name in wanted})
        names = [name.strip() for name in next(_split([_uncommented(lines[at])], separator))]
        if not as_text and (numbers := _plain_numbers(lines[at + 1 :], separator, len(names))) is not None:
            return Table(names, [""] * len(names), list(numbers.T), range(len(numbers)), [])
        numbered = [(n, line) for n, line in enumerate(lines[at + 1 :], at + 2) if line.strip()[:1] not in ("", "#")]
        bar = tqdm(numbered, path.name, unit=" rows", delay=1, leave=False, disable=None if progress else True)
        rows = [(n, next(_split([line], separator))) for n, line in bar]
    except csv.Error as error:
        raise DataError(f"It is not a table: {error}.") from None
    width, units, warnings = len(names), [""] * len(names), []
    kept: list[tuple[int, list[str]]] = []
    for number, row in rows:
        if not any(map(_NUMERIC.fullmatch, row)):  # units, a repeated header, a footer or empty cells
            units = units if kept or len(row) != width or not any(row) else row
        elif any(cell.strip() for cell in row[width:]):
            raise DataError(
                f"Line {number} has {len(row)} cells, but the header has {width}. With decimal commas, "
                "separate the cells by semicolons."
            )
        elif number == rows[-1][0] and kept and (len(row) < len(kept[-1][1]) or _is_label(row[0], kept[-1][1][0])):
            warnings.append(f"line {number}, the last, is cut short or a total, and was left out")
        else:
            kept.append((number, row + [""] * (width - len(row))))
    if not kept:
        raise DataError("Too few samples: the table has no rows of numbers.")
    return Table(names, units, list(zip(*(row for _, row in kept), strict=False)), [n for n, _ in kept], warnings)


def read_table(path: Path, project: Project, progress: bool = False) -> Traces:
    settings, options = project.recording, [_column_names(signal) for signal in project.signals]
    wanted = [settings.time_column or "", *(name for names in options for name in names)]
    table = load_table(path, wanted, progress, as_text=settings.decimal == "comma")
    indices = [table.require(s.name, *names) for s, names in zip(project.signals, options, strict=True)]
    result = Traces(notes=[f"{len(table.lines)} rows"], warnings=table.warnings)
    order = np.arange(len(table.lines), dtype=float)
    times = order * project.period
    if settings.time_column:
        column = table.require("recording.time_column", settings.time_column)
        times, unit = table.times(column, project.period, settings.time_unit, settings.decimal)
        if untimed := int(np.isnan(times).sum()):
            result.warnings.append(f"{untimed} row(s) have no time, and were dropped")
        if unit != "s":
            result.notes.append(f"times taken to be in {unit} (recording.time_unit)")
    filled = np.array([table.filled(index) for index in indices])
    sparse = filled.all(axis=0).mean() < 0.5  # a row for each message: a blank is no sample, not a lost one
    if sparse and not settings.time_column:
        raise DataError("Most rows lack some signal, so the rows cannot be one per period. Set recording.time_column.")
    newest_first = len(times) > 1 and np.mean(np.diff(times) < 0) > 0.9
    for signal, index, present in zip(project.signals, indices, filled, strict=True):
        rows = np.flatnonzero(np.isfinite(times) & (present | ~sparse))[:: -1 if newest_first else 1]
        if not len(rows):
            raise DataError(f"The column {table.names[index]}, for {signal.name}, is empty.")
        result.signals.append(
            Trace(times, table.numbers(index, settings.decimal), -order if newest_first else order)[rows]
        )
    return result


def _plain_numbers(lines: list[str], separator: str, width: int) -> Array | None:
    """The rows, if each is so many numbers and nothing else. Most tables are, and numpy reads those far faster."""
    if not any(map(str.strip, lines)):
        return None
    try:
        numbers = np.loadtxt(lines, delimiter=None if separator == " " else separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape[1] == width else None


def _column_names(signal: Signal) -> list[str]:
    """The column, or else the name and then the name that PlotJuggler would export."""
    if signal.column:
        return [signal.column]
    return [
        signal.name,
        *([f"{signal.topic}/{signal.field.replace('.', '/')}"] if signal.topic and signal.field else []),
    ]


def _find_header(lines: list[str], wanted: set[str]) -> tuple[int, str]:
    """The line and separator with the most wanted names; then the most cells, over rows of as many numbers."""
    best, head = None, lines[:300]
    for separator in _SEPARATORS:
        if best and not any(separator in line for line in head):
            continue
        rows = [next(_split([_uncommented(line[:100_000])], separator), []) for line in head]
        numeric = [sum(map(bool, map(_NUMERIC.fullmatch, row))) for row in rows]
        for at, row in enumerate(rows):
            if any(row) and 2 * numeric[at] <= len(row):
                following = next(
                    (k for k in range(at + 1, len(rows)) if numeric[k] and numeric[k] * 2 >= sum(map(bool, rows[k]))),
                    None,
                )
                fits = following is not None and len(rows[following]) == len(row)
                rank = (len(wanted & {_bare(cell) for cell in row if cell}), fits, sum(map(bool, row)), -at)
                if best is None or rank > best[0]:
                    best = rank, at, separator
    if best is None:
        raise DataError("The table has no header. Its first line must name the columns.")
    return best[1], best[2]


def _split(lines: list[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_label(cell: str, above: str) -> bool:
    return bool(cell.strip() and not _NUMERIC.fullmatch(cell) and _NUMERIC.fullmatch(above))


def _uncommented(line: str) -> str:
    return re.sub(r"^ *(#+|%|//) *", "", line)


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()


def _bare(name: str) -> str:
    return _plain(re.sub(r"(\([^()]*\)|\[[^\[\]\d][^\[\]]*\])\s*$", "", name))
