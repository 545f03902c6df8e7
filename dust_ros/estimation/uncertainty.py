"""The set of plants that the data leave possible."""

from dataclasses import dataclass

from dust_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """All plants ``Theta^ + shape^(1/2) D weight`` with ``||D|| <= 1`` and at most this noise."""

    shape: Array  # E, (n, n)
    weight: Array  # W, (p, p)
    noise: Array  # (n, n)
