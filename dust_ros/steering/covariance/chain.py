"""The covariance program in scaled units, as a chain of stages that either solver takes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dust_ros.arrays import Array, triangular
from dust_ros.steering.covariance.program import CovarianceProgram


class Packing(NamedTuple):
    """The distinct entries of a symmetric ``G``, those of its ``Sigma`` first. ``G = sum x_e (E_ij + E_ji)``."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    place: NDArray[np.intp]  # (d, d): the e of each entry
    in_sigma: int


@lru_cache(maxsize=8)
def packing(inputs: int, size: int) -> Packing:
    rows, columns = (index[::-1] for index in np.triu_indices(inputs + size))
    place = np.empty((inputs + size,) * 2, dtype=np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return Packing(rows, columns, place, size * (size + 1) // 2)


class Chain:
    """A point is ``(stages, g + 1)``: each ``G_k`` packed into its g distinct entries, then ``l_k``. It must meet::

        G_k >= 0                                                     for the N steps
        [Sigma_(k+ahead), 0; 0, 0] - noise - F G_k F' + l_k D >= 0   for the N steps
        (1 - margin) I - P G_k P' >= 0                               for each k of bound_stages, and P of bound_rows
        room - f' G_k f >= 0                                         for each (k, j) of budgeted, f = directions[j]

    Entries that are not ``free`` keep their value in ``fixed``. ``margin`` is added to the noise and taken
    from the bounds, which keeps every ``Sigma_k`` invertible and leaves room for the solver's error.
    """

    def __init__(self, program: CovarianceProgram, margin: float) -> None:
        self.program, self.margin = program, margin
        (size, d), N, scale = program.dynamics.shape, len(program.costs), program.scale
        self.size, self.steps, self.ahead = size, N, int(program.initial is not None)
        m = self.inputs = d - size
        self.packing, self._doubling = packing(m, size), 1 + np.eye(d)
        outer, states = np.outer(scale[m:], scale[m:]), np.eye(d)[m:]

        self.free = np.ones((N + self.ahead, len(self.packing.rows) + 1), dtype=bool)
        self.fixed = np.zeros(self.free.shape)
        costs = np.pad(program.costs, ((0, self.ahead), (0, 0), (0, 0)))
        if program.initial is not None:
            self.free[0, : self.packing.in_sigma] = self.free[N, self.packing.in_sigma :] = False
            self.fixed[0, :-1] = self.pack(states.T @ (program.initial / outer + margin * np.eye(size)) @ states)
            costs[N, m:, m:] = 0.0 if program.final_cost is None else program.final_cost
        costs = costs * np.outer(scale, scale)
        # A trace of cost on everything keeps what is free of cost bounded.
        self.costs = costs / (np.einsum("kii->", costs) / N or 1.0) + margin / 10 * np.eye(d)
        self.cost = np.pad(self.weights(self.costs), ((0, 0), (0, 1)))

        F, noise = program.dynamics * scale / scale[m:, None], program.noise / outer
        self.D, self.balance = np.zeros((size, size)), 1.0
        if program.uncertain:
            E, W = program.error_shape / outer, triangular(program.error_weight * scale)
            self.balance = np.sqrt(np.linalg.norm(E, 2)) / np.linalg.norm(W, 2)
            F, noise = np.vstack([F, W * np.sqrt(self.balance)]), np.pad(noise, (0, len(W)))
            self.D = np.eye(len(F))
            self.D[:size, :size] = -E / self.balance
        else:
            self.free[:, -1] = False
        self.F, self.noise = F, noise + margin * np.eye(len(noise))

        self.bound_stages = np.array([bound.step * self.ahead for bound in program.bounds], dtype=np.intp)
        self.bound_rows = [
            np.linalg.solve(np.linalg.cholesky(bound.covariance), bound.rows * scale[m:]) @ states
            for bound in program.bounds
        ]
        budgets, directions = np.zeros((N, 0)), np.zeros((0, d))
        if program.directions is not None and program.budgets is not None:
            budgets, directions = program.budgets, program.directions * scale
        units = np.where(np.isfinite(budgets), budgets, 0.0).max(axis=0)
        units[units == 0] = 1.0
        self.budgeted, self.directions = np.nonzero(np.isfinite(budgets)), directions / np.sqrt(units)[:, None]
        self.room = (1 - margin) * (budgets / units)[self.budgeted]

    def pack(self, matrices: Array) -> Array:
        return (matrices / self._doubling)[..., self.packing.rows, self.packing.columns]

    def unpack(self, point: Array) -> Array:
        return np.take(point, self.packing.place, axis=1) * self._doubling

    def weights(self, matrices: Array) -> Array:
        """The coefficients of ``tr(matrix G)`` in the packed ``G``, for symmetric matrices."""
        return 2 * matrices[..., self.packing.rows, self.packing.columns]

    def law(self, point: Array) -> tuple[Array, Array, Array]:
        """The gains ``K_k = U_k inv(Sigma_k)``, the multipliers and ``Sigma_0``, in the user's units."""
        m, N, scale = self.inputs, self.steps, self.program.scale
        G = self.unpack(point)[:N]
        gains = np.linalg.solve(G[:, m:, m:], G[:, m:, :m]).swapaxes(1, 2) * scale[:m, None] / scale[m:]
        return gains, point[:N, -1] / self.balance, G[0, m:, m:] * np.outer(scale[m:], scale[m:])
