"""A JSON object of a policy file, whose values are checked as they are taken.

No validation library does this, because most of the checks are of shapes that depend on other keys, which would stay
ours with pydantic or jsonschema. Both also look at arrays number by number: jsonschema takes seconds for a large
policy, and pydantic would add about 16 MB to the controller.
"""

import json
from typing import Any, TypeVar

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.project.schema import LONGEST_QUOTE

Value = TypeVar("Value")

LARGE_FILE = 500_000
"""Past so many characters, a file is parsed in a slower way that lets a control loop run meanwhile."""
STEP_COUNT_LIMIT = 2**31
"""A number of steps must be below this, so that it fits a 32-bit integer."""


class JsonObject:
    """A JSON object of a policy file. A key whose value is null counts as absent.

    Each method takes the value of one key, and raises :class:`InputError` with the key's full name if it is missing
    or wrong.

    Attributes:
        values: The object as :mod:`json` parsed it.
        prefix: What stands before a key's name in messages, as in ``certificate.``.
    """

    def __init__(self, values: dict[str, Any], prefix: str = "") -> None:
        self.values = values
        self.prefix = prefix

    def __contains__(self, name: str) -> bool:
        return self.values.get(name) is not None

    def error(self, name: str, wanted: str) -> InputError:
        """The error that says what a key must be, or that it is missing."""
        complaint = f"must be {wanted}" if name in self else "is missing"
        return InputError(f"The policy is corrupt: '{self.prefix}{name}' {complaint}.")

    def get(self, name: str, kind: type[Value]) -> Value:
        """A value of exactly this type, so that true and false do not count as whole numbers."""
        if type(self.values.get(name)) is not kind:
            raise self.error(name, f"of type {kind.__name__}")
        return self.values[name]

    def child(self, name: str) -> "JsonObject":
        """An object within this one."""
        return JsonObject(self.get(name, dict), f"{self.prefix}{name}.")

    def children(self, name: str, most: int) -> list["JsonObject"]:
        """A list of 1 to ``most`` objects."""
        items = self.get(name, list)
        if not 0 < len(items) <= most or not all(isinstance(item, dict) for item in items):
            raise self.error(name, f"a list of 1 to {most} objects")
        return [JsonObject(item, f"{self.prefix}{name}[{index}].") for index, item in enumerate(items)]

    def texts(self, name: str, *, required: bool = True) -> tuple[str, ...]:
        """A list of strings. It is empty if it is absent and not required."""
        if not required and name not in self:
            return ()
        items = self.get(name, list)
        if not all(isinstance(item, str) for item in items):
            raise self.error(name, "a list of strings")
        return tuple(items)

    def number(self, name: str) -> float:
        """A finite number."""
        return float(self.array(name))

    def step_count(self, name: str) -> int:
        """A whole number of steps, from 0."""
        count = self.get(name, int)
        if not 0 <= count < STEP_COUNT_LIMIT:
            raise self.error(name, "a number of steps")
        return count

    def array(self, name: str, *shape: int) -> Array:
        """Finite numbers in exactly this shape. Without a shape, it is one number."""
        wanted = f"finite numbers in the shape {list(shape)}" if shape else "a finite number"
        value = self.values.get(name)
        try:
            if len(shape) == 3 and isinstance(value, list):
                value = [np.array(matrix) for matrix in value]  # in pieces, so that other threads can run between them
            array = np.array(value)
        except ValueError:  # its rows differ in length
            raise self.error(name, wanted) from None
        holds_numbers = array.dtype.kind in "iuf"  # signed, unsigned or floating
        if not holds_numbers or array.shape != shape or not np.isfinite(array).all():
            raise self.error(name, wanted)
        return array.astype(float)

    def non_negative(self, name: str, *shape: int) -> Array:
        """An :meth:`array` without negative numbers."""
        array = self.array(name, *shape)
        if (array < 0).any():
            raise self.error(name, "free of negative numbers")
        return array

    def covariance(self, name: str, *shape: int) -> Array:
        """A matrix, or a stack of them, without a negative number on a diagonal."""
        array = self.array(name, *shape)
        if (np.diagonal(array, axis1=-2, axis2=-1) < 0).any():
            raise self.error(name, "free of negative variances")
        return array

    def ranges(self, name: str, count: int) -> Array:
        """A row of lower ends and a row of upper ends, ``(2, count)``."""
        ends = self.array(name, 2, count)
        if (ends[0] > ends[1]).any():
            raise self.error(name, "lower ends, and then upper ends that are no smaller")
        return ends

    def indices(self, name: str, size: int) -> Array:
        """Different indices into a list of ``size`` things."""
        items = self.get(name, list)
        are_indices = all(type(item) is int and 0 <= item < size for item in items)
        if not are_indices or len(set(items)) < len(items):
            raise self.error(name, f"different whole numbers below {size}")
        return np.array(items, dtype=int)


def parse_json_object(source: str) -> JsonObject:
    """Parse the text of a policy file.

    Raises:
        InputError: If it is not a JSON object, or repeats a key.
    """
    parse_float = _float_in_python if len(source) > LARGE_FILE else None
    try:
        values = json.loads(source, object_pairs_hook=_dict_without_duplicates, parse_float=parse_float)
    except InputError:  # it is a ValueError too, and already has its message
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"The policy is corrupt: it is not valid JSON ({error}).") from None
    if not isinstance(values, dict):
        raise InputError("The policy is corrupt: it is not a JSON object.")
    return JsonObject(values)


def _float_in_python(digits: str) -> float:
    """Call ``float`` from Python code, where the interpreter can switch threads.

    The C parser by itself holds the interpreter's lock to the end of the file, which would stall a control loop.
    """
    return float(digits)


def _dict_without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name in values:
            raise InputError(f"The policy is corrupt: the key '{name[:LONGEST_QUOTE]}' appears twice.")
        values[name] = value
    return values
