"""Values that depend on the set points, by interpolation on a grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row of values at each node of an even grid, with multilinear interpolation between the nodes.

    Attributes:
        span: The lower end of each of the p axes above the upper, ``(2, p)``. Beyond an end, its values hold.
        nodes: How many nodes each axis has. The values do not depend on an axis with one.
        values: A row for each node, with the last axis running fastest.
    """

    span: Array
    nodes: tuple[int, ...]
    values: Array

    def at(self, point: Array) -> Array:
        """The row at a point ``(..., p)``. Leading axes are batches, and are dropped if the grid has one node."""
        if not len(self._axes):
            return self.values[0]
        place = (point[..., self._axes] - self._low) * self._cells_per_unit
        place = np.minimum(np.maximum(place, 0.0), self._cells)
        cell = np.minimum(np.floor(place), self._cells - 1)
        fraction = (place - cell)[..., None, :]
        weights = np.where(self._corners, fraction, 1 - fraction).prod(axis=-1)
        rows = (cell.astype(int)[..., None, :] + self._corners) @ self._strides
        return (weights[..., None, :] @ self.values[rows])[..., 0, :]

    @cached_property
    def _axes(self) -> Array:
        return np.flatnonzero(np.array(self.nodes) > 1)

    @cached_property
    def _low(self) -> Array:
        return self.span[0, self._axes]

    @cached_property
    def _cells(self) -> Array:
        return np.array(self.nodes)[self._axes] - 1.0

    @cached_property
    def _cells_per_unit(self) -> Array:
        return self._cells / (self.span[1] - self.span[0])[self._axes]

    @cached_property
    def _strides(self) -> Array:
        return np.array([math.prod(self.nodes[axis + 1 :]) for axis in self._axes])

    @cached_property
    def _corners(self) -> Array:
        """For each corner of a cell, 1 on the axes on which it lies at the upper end."""
        count = len(self._axes)
        return (np.arange(2**count)[:, None] >> np.arange(count)) & 1


def grid_points(span: Array, nodes: tuple[int, ...]) -> Array:
    """The nodes of a schedule in the order of its rows, ``(rows, p)``. An axis with one node has it in the middle."""
    points = np.zeros((1, 0))
    for (low, high), count in zip(span.T, nodes, strict=True):
        axis = np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2])
        points = np.column_stack([np.repeat(points, count, axis=0), np.tile(axis, len(points))])
    return points
