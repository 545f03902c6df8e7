"""The readers that many keys of the project file share: numbers, words, vectors and matrices.

``flag``, ``text``, ``finite`` and ``positive`` are readers. The other functions make one from their arguments.
"""

import math
from typing import Any

import numpy as np

from dust_ros.arrays import Array, symmetric
from dust_ros.project.json_schema import NULL, JsonSchema, any_case_schema, either, list_of, words_schema
from dust_ros.project.schema import LARGEST_NUMBER, KeyContext, KeyReader, SignalKind, accepts, as_word, is_list

QUOTED_NUMBER = r"^\s*[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*$"
"""The schema allows a number as text, since an editor that reads YAML 1.1 takes ``1e-3`` for text."""
LONGEST_TEXT = 500
"""Room for any name, topic or path, and little enough to stand in a message."""
SYMMETRY_TOLERANCE = 1e-6
"""How far two mirrored entries may differ in a matrix that is scaled to a unit diagonal. It allows for rounding."""
EIGENVALUE_TOLERANCE = 1e-10
"""An eigenvalue of such a matrix that is this near to zero counts as zero. Rounding may give it either sign."""

_TRUE_WORDS = ("true", "yes", "on")
_FALSE_WORDS = ("false", "no", "off")


@accepts(either({"type": "boolean"}, any_case_schema(*_TRUE_WORDS, *_FALSE_WORDS)))
def flag(raw: Any, context: KeyContext) -> bool:
    """Read true or false, which may also be written as yes or no, or as on or off."""
    if isinstance(raw, bool | np.bool_):
        return bool(raw)
    word = as_word(raw)
    if word not in _TRUE_WORDS + _FALSE_WORDS:
        raise context.expected("true or false", raw)
    return word in _TRUE_WORDS


@accepts({"type": ["string", "integer"], "minLength": 1, "maxLength": LONGEST_TEXT})
def text(raw: Any, context: KeyContext) -> str:
    """Read text, without the spaces around it. A whole number counts as its digits."""
    is_text = isinstance(raw, str | int) and not isinstance(raw, bool)
    stripped = str(raw).strip() if is_text else ""
    if not 0 < len(stripped) <= LONGEST_TEXT:
        raise context.expected(f"text of 1 to {LONGEST_TEXT} characters", raw)
    return stripped


def choice(*words: str) -> KeyReader:
    """A reader of one of some lower-case words, which the file may give in any case."""

    @accepts(words_schema(*words))
    def read(raw: Any, context: KeyContext) -> str:
        word = as_word(raw)
        if word is None or word not in words:
            raise context.expected("one of " + ", ".join(words), raw)
        return word

    return read


def number(low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> KeyReader:
    """A reader of a finite number from ``low`` to ``high``. With ``strict``, ``low`` itself is refused."""
    schema: JsonSchema = {"type": ["number", "string"], "pattern": QUOTED_NUMBER}
    conditions = []
    if low > -math.inf:
        schema["exclusiveMinimum" if strict else "minimum"] = low
        conditions.append(f"above {low:g}" if strict else f"at least {low:g}")
    if high < math.inf:
        schema["maximum"] = high
        conditions.append(f"at most {high:g}")
    wanted = f"a number {' and '.join(conditions)}" if conditions else "a finite number"

    @accepts(schema)
    def read(raw: Any, context: KeyContext) -> float:
        value = _as_float(raw)
        clears_low = value > low if strict else value >= low
        if not (clears_low and value <= high and abs(value) <= LARGEST_NUMBER):
            raise context.expected(wanted, raw)
        return value

    return read


finite = number()
positive = number(0, strict=True)


def integer(low: int, high: int, *, word: str | None = None) -> KeyReader:
    """A reader of a whole number from ``low`` to ``high``. ``word`` may stand in its place, and is read as None."""
    wanted = f"a whole number from {low} to {high}"
    schema = {**number(low, high).schema, "type": ["integer", "string"]}
    if word:
        wanted += f" or '{word}'"
        schema = either(words_schema(word), schema)

    @accepts(schema)
    def read(raw: Any, context: KeyContext) -> int | None:
        if word and as_word(raw) == word:
            return None
        value = _as_float(raw)
        if not (low <= value <= high and value.is_integer()):
            raise context.expected(wanted, raw)
        return int(value)

    return read


def _as_float(raw: Any) -> float:
    """The number that a raw value stands for. Anything else gives NaN, which fails every comparison."""
    if isinstance(raw, bool | bytes) or is_list(raw):  # float() would take these too
        return math.nan
    try:
        return float(raw)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def interval(*, may_be_open: bool = False) -> KeyReader:
    """A reader of ``[lower, upper]``. With ``may_be_open``, null or an infinity leaves that side without an end."""

    def read_end(raw: Any, open_end: float, context: KeyContext) -> float:
        if may_be_open and not is_list(raw) and raw in (None, open_end):
            return open_end
        return finite(raw, context)

    @accepts(list_of(_entry_schema(finite, nullable=may_be_open), 2, 2))
    def read(raw: Any, context: KeyContext) -> tuple[float, float]:
        if not is_list(raw) or len(raw) != 2:
            raise context.expected("[lower, upper]", raw)
        low = read_end(raw[0], -math.inf, context.at(0))
        high = read_end(raw[1], math.inf, context.at(1))
        if low >= high:
            raise context.error(f"must have its lower end first and below the upper, not [{low:g}, {high:g}]")
        return low, high

    return read


def per_signal(kind: SignalKind, each: KeyReader = finite, *, nullable: bool = False) -> KeyReader:
    """A reader of a vector with a value for each state or for each input. One number stands for them all.

    Args:
        kind: Which signals.
        each: The reader of each value.
        nullable: Whether a value in the list may be null, which is read as NaN.
    """

    @accepts(either(each.schema, list_of(_entry_schema(each, nullable=nullable))))
    def read(raw: Any, context: KeyContext) -> Array:
        names = context.names(kind)
        if not is_list(raw):
            return np.full(len(names), each(raw, context))
        if len(raw) != len(names):
            raise context.error(f"has {len(raw)} values but needs {len(names)}, for {', '.join(names)}")
        values = np.full(len(names), math.nan)
        for index, entry in enumerate(raw):
            if entry is not None or not nullable:
                values[index] = each(entry, context.at(index))
        return values

    return read


def matrix(rows: SignalKind, columns: SignalKind, *, nullable: bool = False) -> KeyReader:
    """A reader of a matrix, which is written as a list of its rows.

    Args:
        rows: The signals that each have a row.
        columns: The signals that each have a column.
        nullable: Whether an entry may be null, which is read as NaN.
    """
    read_row = per_signal(columns, nullable=nullable)

    @accepts(list_of(list_of(_entry_schema(finite, nullable=nullable))))
    def read(raw: Any, context: KeyContext) -> Array:
        height = len(context.names(rows))
        width = len(context.names(columns))
        if not is_list(raw) or len(raw) != height or not all(is_list(row) for row in raw):
            raise context.error(f"must be a {height} x {width} matrix: {rows} down, {columns} across")
        return np.array([read_row(row, context.at(index)) for index, row in enumerate(raw)])

    return read


def semidefinite_matrix(kind: SignalKind) -> KeyReader:
    """A reader of a positive semidefinite matrix on the states or the inputs: one number, a diagonal, or in full."""
    read_diagonal = per_signal(kind, number(0))
    read_full = matrix(kind, kind)

    @accepts(either(read_diagonal.schema, read_full.schema))
    def read(raw: Any, context: KeyContext) -> Array:
        if not holds_lists(raw):
            return np.diag(read_diagonal(raw, context))
        value = read_full(raw, context)
        require_positive(value, context, definite=False)
        return symmetric(value)

    return read


def holds_lists(raw: Any) -> bool:
    """Whether a raw value is a list with a list among its entries, as a matrix is."""
    return is_list(raw) and any(is_list(entry) for entry in raw)


def require_positive(value: Array, context: KeyContext, *, definite: bool) -> None:
    """Refuse a matrix that is not symmetric and positive definite or, without ``definite``, semidefinite.

    The matrix is scaled to a unit diagonal first, so that the answer does not depend on the signals' units.
    """
    diagonal = np.diag(value)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    with np.errstate(over="ignore"):
        # A valid matrix now has no entry beyond 1 in size. So the clip only keeps a wrong one finite.
        scaled = np.clip(value / scale[:, None] / scale, -2, 2)
    if np.abs(scaled - scaled.T).max() > SYMMETRY_TOLERANCE:
        raise context.error("must be a symmetric matrix")
    least_allowed = EIGENVALUE_TOLERANCE if definite else -EIGENVALUE_TOLERANCE
    if diagonal.min() < 0 or np.linalg.eigvalsh(scaled)[0] < least_allowed:
        raise context.error(f"must be positive {'definite' if definite else 'semidefinite'}")


def _entry_schema(each: KeyReader, *, nullable: bool) -> JsonSchema:
    return either(each.schema, NULL) if nullable else each.schema
