"""Gain scheduling: a look-up table over the set points, with multilinear interpolation.

A point lies in one cell of the grid, at the fraction ``f_i`` of the way along each axis i. Its value is the sum over
the cell's corners of each corner's value times ``prod_i w_i``. Here ``w_i`` is ``f_i`` on an axis on which the corner
is at the upper end, and ``1 - f_i`` on the others.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row of values at each node of an even grid, with multilinear interpolation between the nodes.

    Attributes:
        span: The lower ends of the p axes, then their upper ends, ``(2, p)``. Beyond an end, its values hold.
        nodes: How many nodes each axis has. The values do not depend on an axis with one.
        values: A row for each node, ``(rows, width)``, with the last axis of the grid running fastest.
    """

    span: Array
    nodes: tuple[int, ...]
    values: Array

    def at(self, point: Array) -> Array:
        """Interpolate the row of values at a point.

        Args:
            point: A value on each axis, ``(..., p)``. Leading axes are batches.

        Returns:
            The row, ``(..., width)``. If the grid has only one node, it is that node's row without the batch axes.
        """
        if not len(self._axes):
            return self.values[0]
        coordinates = (point[..., self._axes] - self._low) * self._cells_per_unit
        coordinates = np.minimum(np.maximum(coordinates, 0.0), self._cells)
        cell = np.minimum(np.floor(coordinates), self._cells - 1)  # the upper end belongs to the last cell

        # From here on, a new axis before the last runs over the corners of that cell.
        fraction = (coordinates - cell)[..., None, :]
        weights = np.where(self._corners, fraction, 1 - fraction).prod(axis=-1)
        corner_nodes = cell.astype(int)[..., None, :] + self._corners
        corner_values = self.values[corner_nodes @ self._strides]
        return (weights[..., None, :] @ corner_values)[..., 0, :]

    @cached_property
    def _axes(self) -> Array:
        """The axes with more than one node. The properties below are for these alone."""
        return np.flatnonzero(np.array(self.nodes) > 1)

    @cached_property
    def _low(self) -> Array:
        return self.span[0, self._axes]

    @cached_property
    def _cells(self) -> Array:
        """How many cells each axis has."""
        return np.array(self.nodes)[self._axes] - 1.0

    @cached_property
    def _cells_per_unit(self) -> Array:
        return self._cells / (self.span[1] - self.span[0])[self._axes]

    @cached_property
    def _strides(self) -> Array:
        """How many rows of ``values`` lie between two neighbouring nodes on each axis."""
        return np.array([math.prod(self.nodes[axis + 1 :]) for axis in self._axes])

    @cached_property
    def _corners(self) -> Array:
        """For each corner of a cell, 1 on the axes on which it lies at the upper end: the bits of its number."""
        count = len(self._axes)
        return (np.arange(2**count)[:, None] >> np.arange(count)) & 1


def grid_points(span: Array, nodes: tuple[int, ...]) -> Array:
    """List where the nodes of a schedule lie. An axis with one node has it in the middle.

    Args:
        span: The lower ends of the p axes, then their upper ends, ``(2, p)``.
        nodes: How many nodes each axis has.

    Returns:
        The nodes in the order of the schedule's rows, ``(rows, p)``.
    """
    points = np.zeros((1, 0))
    for (low, high), count in zip(span.T, nodes, strict=True):
        axis = np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2])
        points = np.column_stack([np.repeat(points, count, axis=0), np.tile(axis, len(points))])
    return points
