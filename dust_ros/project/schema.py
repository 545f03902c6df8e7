"""Declares the keys of the project file once, for the parser, the reference page and the JSON Schema.

A section is a frozen dataclass whose fields are made by :func:`key`. A reader takes a raw value and
its :class:`Place`, and returns the typed value or raises an error that names the key.
"""

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError

Section = TypeVar("Section")
LARGEST_NUMBER = 1e30  # squares and products of settings must stay finite
NULL = {"type": "null"}
QUOTED_NUMBER = r"^\s*[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*$"
"""A number may stand in quotes. To a reader of YAML 1.1, `1e-3` does."""
LONGEST_TEXT = 500


@dataclass(frozen=True)
class Place:
    """Where a value stands, and the sizes that it must fit."""

    path: str = ""
    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    horizon: int = 0

    def at(self, name: str | int) -> "Place":
        step = f"[{name}]" if isinstance(name, int) else f".{name}"
        return dataclasses.replace(self, path=(self.path + step).lstrip("."))

    def error(self, complaint: str) -> InputError:
        return InputError(f"{self.path or 'The project'} {complaint}.")

    def expected(self, wanted: str, value: object) -> InputError:
        return self.error(f"must be {wanted}, not {_describe(value)}")


JsonSchema = dict[str, Any]
Read = Callable[[Any, Place], Any]


class KeyReader(Protocol):
    """Turns a raw value into a typed one, and says in JSON Schema which raw values it takes."""

    def __call__(self, raw: Any, place: Place) -> Any:
        """The typed value. Raises :class:`InputError` for a wrong one."""

    @property
    def schema(self) -> JsonSchema:
        """It allows all that the reader does, but cannot see what depends on other keys."""


@dataclass(frozen=True, eq=False)
class _Declared:
    read: Read
    schema: JsonSchema

    def __call__(self, raw: Any, place: Place) -> Any:
        return self.read(raw, place)


def accepts(schema: JsonSchema) -> Callable[[Read], KeyReader]:
    """Makes a function a reader of the values that a schema describes."""
    return lambda read: _Declared(read, schema)


def either(*schemas: JsonSchema) -> JsonSchema:
    """The schema of a value that has any of several forms."""
    return {"anyOf": [form for schema in schemas for form in schema.get("anyOf", [schema])]}


def list_of(item: JsonSchema, least: int = 0, most: int | None = None) -> JsonSchema:
    """The schema of a list."""
    sizes = {"minItems": least, "maxItems": most}
    return {"type": "array", "items": item, **{name: size for name, size in sizes.items() if size}}


def words_schema(*words: str) -> JsonSchema:
    """The schema of some words in any case. The plain spellings stand first, for editors to offer."""
    spellings = ("".join(f"[{c}{c.upper()}]" if c.isalpha() else c for c in word) for word in words)
    return either({"enum": list(words)}, {"type": "string", "pattern": rf"^\s*({'|'.join(spellings)})\s*$"})


def section_schema(cls: type) -> JsonSchema:
    """The schema of a section. A key with a default may be null, which stands for that default."""
    properties = {}
    for field in keys_of(cls):
        schema = field.metadata["read"].schema
        if field.default is not MISSING:
            schema = either(schema, NULL)
        if isinstance(field.default, str | int | float) and field.default not in ("", math.inf):
            schema = {**schema, "default": field.default}
        properties[field.name] = {"description": field.metadata["doc"], **schema}
    required = [field.name for field in keys_of(cls) if field.default is MISSING]
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def key(read: KeyReader, doc: str, default: Any = MISSING) -> Any:
    """A key of the project file. Without a default it is required."""
    return dataclasses.field(default=default, metadata={"read": read, "doc": doc})


def closest_word(word: str, known: Iterable[str]) -> str:
    """The known word that is most like ``word``."""
    return max(known, key=lambda other: difflib.SequenceMatcher(None, word.lower()[:100], other).ratio())


def read_section(cls: type[Section], raw: Any, place: Place) -> Section:
    """Parse a mapping into a section. Keys are read in order, so later ones can depend on sizes."""
    if not isinstance(raw, Mapping):
        raise place.expected("a mapping of keys to values", raw)
    fields = {field.name: field for field in keys_of(cls)}
    for name in raw:
        if name not in fields:
            shown = str(name)[:60]
            raise InputError(f"Unknown key '{place.at(shown).path}'. Did you mean '{closest_word(shown, fields)}'?")
    values = {}
    for name, field in fields.items():
        if raw.get(name) is None:
            if field.default is MISSING:
                raise place.at(name).error("is required")
            continue
        value = values[name] = field.metadata["read"](raw[name], place.at(name))
        if name == "horizon":
            place = dataclasses.replace(place, horizon=value)
        elif name in ("states", "inputs") and not place.path:
            names: dict[str, Any] = {name: tuple(signal.name for signal in value)}
            place = dataclasses.replace(place, **names)
    result = cls(**values)
    if check := getattr(result, "check", None):
        check(place)
    return result


def keys_of(cls: Any) -> list[dataclasses.Field[Any]]:
    """The fields of a section that are keys of the file."""
    return [field for field in dataclasses.fields(cls) if "read" in field.metadata]


@dataclass(frozen=True)
class Nested:
    """Reads a section, or with ``many`` a list of them. ``word`` may stand in its place and gives None."""

    cls: type
    many: bool = False
    word: str | None = None

    @property
    def schema(self) -> JsonSchema:
        """That of the section, of a list of them, or of the word."""
        section = section_schema(self.cls)
        form = list_of(section) if self.many else section
        return either(words_schema(self.word), form) if self.word else form

    def __call__(self, raw: Any, place: Place) -> Any:
        if self.word and isinstance(raw, str):
            if raw.strip().lower() != self.word:
                raise place.expected(f"'{self.word}' or a mapping of keys to values", raw)
            return None
        if not self.many:
            return read_section(self.cls, raw, place)
        if not is_list(raw):
            raise place.expected("a list", raw)
        return tuple(read_section(self.cls, item, place.at(index)) for index, item in enumerate(raw))


def is_list(raw: Any) -> bool:
    return isinstance(raw, list | tuple) or (isinstance(raw, np.ndarray) and raw.ndim > 0)


def number(low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> KeyReader:
    """A finite number from ``low`` (or above it, if ``strict``) to ``high``."""
    ends = [f"{'above' if strict else 'at least'} {low:g}"] if low > -math.inf else []
    ends += [f"at most {high:g}"] if high < math.inf else []
    wanted = f"a number {' and '.join(ends)}" if ends else "a finite number"
    bounds = {"exclusiveMinimum" if strict else "minimum": low, "maximum": high}
    finite_bounds = {name: bound for name, bound in bounds.items() if math.isfinite(bound)}

    @accepts({"type": ["number", "string"], "pattern": QUOTED_NUMBER, **finite_bounds})
    def read(raw: Any, place: Place) -> float:
        try:
            value = math.nan if isinstance(raw, bool | bytes) or is_list(raw) else float(raw)
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not (low <= value <= high and abs(value) <= LARGEST_NUMBER) or (strict and value == low):
            raise place.expected(wanted, raw)
        return value

    return read


finite = number()
positive = number(0, strict=True)


def integer(low: int, high: int, *, word: str | None = None) -> KeyReader:
    """A whole number from ``low`` to ``high``. ``word`` may stand in its place and gives None."""
    wanted = f"a whole number from {low} to {high}" + (f" or '{word}'" if word else "")
    schema = {**number(low, high).schema, "type": ["integer", "string"]}

    @accepts(either(words_schema(word), schema) if word else schema)
    def read(raw: Any, place: Place) -> int | None:
        if word and isinstance(raw, str) and raw.strip().lower() == word:
            return None
        try:
            value = number(low, high)(raw, place)
        except InputError:
            value = math.nan
        if not value.is_integer():
            raise place.expected(wanted, raw)
        return int(value)

    return read


@accepts(either({"type": "boolean"}, words_schema("true", "yes", "on", "false", "no", "off")["anyOf"][1]))
def flag(raw: Any, place: Place) -> bool:
    """True or false."""
    word = str(raw).strip().lower() if isinstance(raw, bool | np.bool_ | str) else ""
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise place.expected("true or false", raw)
    return word in ("true", "yes", "on")


@accepts({"type": ["string", "integer"], "minLength": 1, "maxLength": LONGEST_TEXT})
def text(raw: Any, place: Place) -> str:
    """Text without the spaces around it. A whole number counts as its digits."""
    if isinstance(raw, bool) or not isinstance(raw, str | int) or not 0 < len(str(raw).strip()) <= LONGEST_TEXT:
        raise place.expected(f"text of 1 to {LONGEST_TEXT} characters", raw)
    return str(raw).strip()


def choice(*words: str) -> KeyReader:
    """One of some words, in any case."""

    @accepts(words_schema(*words))
    def read(raw: Any, place: Place) -> str:
        if not isinstance(raw, str) or raw.strip().lower() not in words:
            raise place.expected("one of " + ", ".join(words), raw)
        return raw.strip().lower()

    return read


def per_signal(kind: str, each: KeyReader = finite, *, nullable: bool = False) -> KeyReader:
    """A value for each of the ``states`` or ``inputs``, or one for all. A null, if allowed, gives NaN."""

    @accepts(either(each.schema, list_of(either(each.schema, NULL) if nullable else each.schema)))
    def read(raw: Any, place: Place) -> Array:
        names = getattr(place, kind)
        if not is_list(raw):
            return np.full(len(names), each(raw, place))
        if len(raw) != len(names):
            raise place.error(f"has {len(raw)} values but needs {len(names)}, for {', '.join(names)}")
        values = [math.nan if nullable and v is None else each(v, place.at(i)) for i, v in enumerate(raw)]
        return np.array(values)

    return read


def matrix(rows: str, columns: str, *, nullable: bool = False) -> KeyReader:
    """A matrix with a row for each of the signals ``rows`` and a column for each of ``columns``."""

    @accepts(list_of(list_of(either(finite.schema, NULL) if nullable else finite.schema)))
    def read(raw: Any, place: Place) -> Array:
        height, width = len(getattr(place, rows)), len(getattr(place, columns))
        if not is_list(raw) or len(raw) != height or not all(is_list(row) for row in raw):
            raise place.error(f"must be a {height} x {width} matrix: {rows} down, {columns} across")
        row_of = per_signal(columns, nullable=nullable)
        return np.array([row_of(row, place.at(index)) for index, row in enumerate(raw)])

    return read


def require_positive(value: Array, place: Place, *, definite: bool) -> Array:
    """Refuse a matrix that is not symmetric and positive (semi)definite, whatever its units."""
    diagonal = np.diag(value)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    with np.errstate(over="ignore"):
        scaled = np.clip(value / scale[:, None] / scale, -2, 2)
    if np.abs(scaled - scaled.T).max() > 1e-6:
        raise place.error("must be a symmetric matrix")
    if diagonal.min() < 0 or np.linalg.eigvalsh(scaled)[0] < (1e-10 if definite else -1e-10):
        raise place.error(f"must be positive {'definite' if definite else 'semidefinite'}")
    return (value + value.T) / 2


def _describe(value: object) -> str:
    if isinstance(value, Mapping):
        return "a mapping"
    if is_list(value):
        return "a list"
    return "empty" if value is None else repr(value)[:60]
