"""Declares each key of the project file once, for the parser, the reference page and the JSON Schema.

A section of the file is a frozen dataclass whose fields are made by :func:`key`::

    @dataclass(frozen=True)
    class ControlSettings:
        max_deviation: float = key(positive, "What the reference page says of it.", default=6.0)

``positive`` is a *reader*. It takes the raw value and its :class:`KeyContext`, and returns the typed value or raises an
error that names the key. :mod:`.value_readers` has the common ones. What concerns several keys of a section is checked
by that section's method ``check``, if it has one.

This is not pydantic, because most keys take several forms, for each of which it reports an error of its own, and have
sizes that depend on other keys. So the readers and their messages would stay, and each node would grow by about 16 MB.
"""

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass
from typing import Any, Literal, Protocol, TypeVar

import numpy as np

from dust_ros.errors import InputError
from dust_ros.project.json_schema import NULL, JsonSchema, either, list_of, words_schema

Section = TypeVar("Section")
SignalKind = Literal["states", "inputs"]

LARGEST_NUMBER = 1e30
"""No setting may be larger in size, so that squares and products of settings stay finite."""
LONGEST_QUOTE = 60
"""The most characters of a wrong value that a message repeats, so that the message stays readable."""
LONGEST_COMPARED = 100
"""The most characters of a misspelt word that are compared with the known ones, since that takes quadratic time."""


@dataclass(frozen=True)
class KeyContext:
    """Where a value stands in the file, and what the keys before it have said about its size.

    Attributes:
        path: The key, as in ``task.waypoints[0].mean``. It is empty for the file as a whole.
        states: The names of the states, once they have been read.
        inputs: The names of the inputs, once they have been read.
        horizon: The task's number of steps, once it has been read.
    """

    path: str = ""
    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    horizon: int = 0

    def at(self, name: str | int) -> "KeyContext":
        """The context of a key within this mapping, or of an index within this list."""
        suffix = f"[{name}]" if isinstance(name, int) else f".{name}"
        return dataclasses.replace(self, path=(self.path + suffix).lstrip("."))

    def after(self, name: str, value: Any) -> "KeyContext":
        """The context for the rest of this section, once its key ``name`` has been read as ``value``."""
        is_top_level = not self.path
        if name == "states" and is_top_level:
            return dataclasses.replace(self, states=tuple(signal.name for signal in value))
        if name == "inputs" and is_top_level:
            return dataclasses.replace(self, inputs=tuple(signal.name for signal in value))
        if name == "horizon":
            return dataclasses.replace(self, horizon=value)
        return self

    def names(self, kind: SignalKind) -> tuple[str, ...]:
        """The names of the states, or those of the inputs."""
        return self.states if kind == "states" else self.inputs

    def error(self, complaint: str) -> InputError:
        """The error whose message is this key and then a complaint, such as "is required"."""
        return InputError(f"{self.path or 'The project'} {complaint}.")

    def expected(self, wanted: str, value: object) -> InputError:
        """The error that says what this key must be, and what it is instead."""
        return self.error(f"must be {wanted}, not {_describe(value)}")


class KeyReader(Protocol):
    """Turns a raw value into a typed one, and says in JSON Schema which raw values it takes."""

    def __call__(self, raw: Any, context: KeyContext) -> Any:
        """Give the typed value, or raise :class:`InputError` for a wrong one."""

    @property
    def schema(self) -> JsonSchema:
        """A schema that allows all that the reader does. It allows more where that depends on other keys."""


ReadFunction = Callable[[Any, KeyContext], Any]


@dataclass(frozen=True, eq=False)
class _FunctionReader:
    read: ReadFunction
    schema: JsonSchema

    def __call__(self, raw: Any, context: KeyContext) -> Any:
        return self.read(raw, context)


def accepts(schema: JsonSchema) -> Callable[[ReadFunction], KeyReader]:
    """A decorator that makes a function a :class:`KeyReader` of the values that ``schema`` describes."""
    return lambda read: _FunctionReader(read, schema)


def key(read: KeyReader, doc: str, *, default: Any = MISSING) -> Any:
    """Declare a field of a section as a key of the project file.

    Args:
        read: Checks and converts the key's value.
        doc: What the reference page and editors say of the key, in Markdown.
        default: The field's value if the key is absent or null. Without one, the key is required.

    Returns:
        The dataclass field, with ``read`` and ``doc`` in its metadata.
    """
    return dataclasses.field(default=default, metadata={"read": read, "doc": doc})


def keys_of(cls: type) -> list[dataclasses.Field[Any]]:
    """List the keys of a section.

    Args:
        cls: The section's dataclass.

    Returns:
        Those of its fields that :func:`key` made, in the order of their declaration.
    """
    return [field for field in dataclasses.fields(cls) if "read" in field.metadata]


def read_section(cls: type[Section], raw: Any, context: KeyContext) -> Section:
    """Read a mapping into a section. Keys are read in the order of their declaration, whatever that of the file.

    Args:
        cls: The section's dataclass.
        raw: The value in the file.
        context: Where it stands.

    Returns:
        The section, which has passed its own ``check``.

    Raises:
        InputError: If a key is unknown, missing or wrong.
    """
    if not isinstance(raw, Mapping):
        raise context.expected("a mapping of keys to values", raw)
    fields = {field.name: field for field in keys_of(cls)}
    for name in raw:
        if name not in fields:
            shown = str(name)[:LONGEST_QUOTE]
            raise InputError(f"Unknown key '{context.at(shown).path}'. Did you mean '{closest_word(shown, fields)}'?")

    values = {}
    for name, field in fields.items():
        if raw.get(name) is not None:
            read = field.metadata["read"]
            values[name] = read(raw[name], context.at(name))
            context = context.after(name, values[name])
        elif field.default is MISSING:
            raise context.at(name).error("is required")

    section = cls(**values)
    if hasattr(section, "check"):
        section.check(context)
    return section


def section_schema(cls: type) -> JsonSchema:
    """The JSON Schema of the section with this dataclass."""
    fields = keys_of(cls)
    return {
        "type": "object",
        "properties": {field.name: _key_schema(field) for field in fields},
        "required": [field.name for field in fields if field.default is MISSING],
        "additionalProperties": False,
    }


def _key_schema(field: dataclasses.Field[Any]) -> JsonSchema:
    schema = field.metadata["read"].schema
    if field.default is not MISSING:
        schema = either(schema, NULL)  # null stands for the default
    described = {"description": field.metadata["doc"], **schema}
    can_be_written = isinstance(field.default, str | int | float) and field.default not in ("", math.inf)
    if can_be_written:
        described["default"] = field.default
    return described


@dataclass(frozen=True)
class Nested:
    """The reader of a key whose value is a section.

    Attributes:
        cls: The section's dataclass.
        many: Whether the value is a list of such sections, which is read into a tuple.
        word: A word that may stand in place of the section, and is read as None.
    """

    cls: type
    many: bool = False
    word: str | None = None

    @property
    def schema(self) -> JsonSchema:
        """The schema of the section or of a list of them, with the word as an alternative."""
        schema = section_schema(self.cls)
        if self.many:
            schema = list_of(schema)
        if self.word:
            schema = either(words_schema(self.word), schema)
        return schema

    def __call__(self, raw: Any, context: KeyContext) -> Any:
        """Give the section, a tuple of them, or None for the word."""
        if self.word and isinstance(raw, str):
            if as_word(raw) != self.word:
                raise context.expected(f"'{self.word}' or a mapping of keys to values", raw)
            return None
        if not self.many:
            return read_section(self.cls, raw, context)
        if not is_list(raw):
            raise context.expected("a list", raw)
        return tuple(read_section(self.cls, item, context.at(index)) for index, item in enumerate(raw))


def is_list(raw: object) -> bool:
    """Whether a raw value counts as a list. From Python, it may also be a tuple or an array."""
    return isinstance(raw, list | tuple) or (isinstance(raw, np.ndarray) and raw.ndim > 0)


def as_word(raw: object) -> str | None:
    """Text in lower case and without the spaces around it, to compare with a keyword. None for any other value."""
    return raw.strip().lower() if isinstance(raw, str) else None


def closest_word(word: str, known: Iterable[str]) -> str:
    """The known word that is most like ``word``, to suggest in its place."""
    compared = word.lower()[:LONGEST_COMPARED]
    return max(known, key=lambda other: difflib.SequenceMatcher(None, compared, other).ratio())


def _describe(value: object) -> str:
    """What a message calls a wrong value."""
    if isinstance(value, Mapping):
        return "a mapping"
    if is_list(value):
        return "a list"
    if value is None:
        return "empty"
    return repr(value)[:LONGEST_QUOTE]
