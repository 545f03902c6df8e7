"""A JSON object of a policy file, whose values are checked as they are taken."""

from typing import Any

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError


class JsonObject:
    """A JSON object whose values are checked as they are taken."""

    def __init__(self, values: Any, path: str) -> None:
        if not isinstance(values, dict):
            raise InputError("The policy is corrupt: it is not a JSON object.")
        self.values, self.path = values, path

    def __contains__(self, name: str) -> bool:
        return self.values.get(name) is not None

    def error(self, name: str, wanted: str) -> InputError:
        complaint = f"must be {wanted}" if name in self else "is missing"
        return InputError(f"The policy is corrupt: '{self.path}{name}' {complaint}.")

    def get(self, name: str, kind: type) -> Any:
        if type(self.values.get(name)) is not kind:
            raise self.error(name, f"of type {kind.__name__}")
        return self.values[name]

    def child(self, name: str) -> "JsonObject":
        return JsonObject(self.get(name, dict), f"{self.path}{name}.")

    def children(self, name: str, most: int) -> list["JsonObject"]:
        items = self.get(name, list)
        if not 0 < len(items) <= most or not all(isinstance(item, dict) for item in items):
            raise self.error(name, f"a list of 1 to {most} objects")
        return [JsonObject(item, f"{self.path}{name}[{index}].") for index, item in enumerate(items)]

    def texts(self, name: str, *, required: bool = True) -> tuple[str, ...]:
        items = self.get(name, list) if required or name in self else []
        if not all(isinstance(item, str) for item in items):
            raise self.error(name, "a list of strings")
        return tuple(items)

    def array(self, name: str, *shape: int) -> Array:
        wanted = f"finite numbers in the shape {list(shape)}" if shape else "a finite number"
        try:
            value = self.values.get(name)
            by_step = len(shape) == 3 and isinstance(value, list)  # in pieces, so that other threads can run
            array = np.array([np.array(step) for step in value or ()] if by_step else value)
        except ValueError:
            raise self.error(name, wanted) from None
        if array.dtype.kind not in "iuf" or array.shape != shape or not np.isfinite(array).all():
            raise self.error(name, wanted)
        return array.astype(float)

    def covariance(self, name: str, *shape: int) -> Array:
        array = self.array(name, *shape)
        if (np.diagonal(array, axis1=-2, axis2=-1) < 0).any():
            raise self.error(name, "free of negative variances")
        return array

    def indices(self, name: str, size: int) -> Array:
        """Different places in a list of ``size`` things."""
        items = self.get(name, list)
        if not all(type(item) is int and 0 <= item < size for item in items) or len(set(items)) < len(items):
            raise self.error(name, f"different whole numbers below {size}")
        return np.array(items, dtype=int)

    def sizes(self, name: str, *shape: int) -> Array:
        """An array without negative numbers."""
        array = self.array(name, *shape)
        if (array < 0).any():
            raise self.error(name, "free of negative numbers")
        return array

    def range(self, name: str, count: int) -> Array:
        """So many lower ends above their upper ends, ``(2, count)``."""
        ends = self.array(name, 2, count)
        if (ends[0] > ends[1]).any():
            raise self.error(name, "lower ends, and then upper ends that are no smaller")
        return ends
