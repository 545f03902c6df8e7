"""The covariance program in scaled units, as a chain of stages that either solver takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dust_ros.arrays import Array, triangular
from dust_ros.steering.covariance.program import CovarianceProgram


@dataclass(frozen=True, eq=False)
class Cones:
    """For each k of ``stages``: ``constant + sum(sign P G_(k+ahead) P') + l_k multiplier >= 0``."""

    stages: NDArray[np.intp]
    constant: Array  # (stages, r, r)
    terms: tuple[tuple[int, int, Array], ...]  # (sign, ahead, P)
    multiplier: Array | None = None


class Chain:
    """A point is ``(stages, g + 1)``: each ``G_k`` packed into its g distinct entries, then ``l_k``.

    Entries that are not ``free`` keep their value in ``fixed``. ``margin`` is added to the noise and taken
    from the bounds, which keeps every ``Sigma_k`` invertible and leaves room for the solver's error.
    """

    def __init__(self, program: CovarianceProgram, margin: float) -> None:
        self.program = program
        (size, d), N, scale = program.dynamics.shape, len(program.costs), program.scale
        m = self.inputs = d - size
        self.columns, self.rows = np.tril_indices(d)  # Clarabel's order; Sigma's entries lie within
        self.weights = np.where(self.rows == self.columns, 1.0, np.sqrt(2))
        outer, ahead = np.outer(scale[m:], scale[m:]), int(program.initial is not None)
        ridge, states, steps = margin * np.eye(size), np.eye(d)[m:], np.arange(N)

        self.free = np.ones((N + ahead, len(self.rows) + 1), dtype=bool)
        self.fixed = np.zeros(self.free.shape)
        costs = np.pad(program.costs, ((0, ahead), (0, 0), (0, 0)))
        if program.initial is not None:
            in_sigma = np.r_[self.rows >= m, False]
            self.free[0], self.free[N] = ~in_sigma, in_sigma
            self.fixed[0, :-1] = self.pack(states.T @ (program.initial / outer + ridge) @ states)
            costs[N, m:, m:] = 0.0 if program.final_cost is None else program.final_cost
        costs = costs * np.outer(scale, scale)
        # A trace of cost on everything keeps what is free of cost bounded.
        costs = costs / (np.einsum("kii->", costs) / N or 1.0) + margin / 10 * np.eye(d)
        self.cost = np.pad(self.pack(costs), ((0, 0), (0, 1)))

        F, noise = program.dynamics * scale / scale[m:, None], program.noise / outer
        multiplier, self.balance = None, 1.0
        if program.uncertain:
            E, W = program.error_shape / outer, triangular(program.error_weight * scale)
            self.balance = np.sqrt(np.linalg.norm(E, 2)) / np.linalg.norm(W, 2)
            F, noise = np.vstack([F, W * np.sqrt(self.balance)]), np.pad(noise, (0, len(W)))
            multiplier = np.eye(len(F))
            multiplier[:size, :size] = -E / self.balance
        else:
            self.free[:, -1] = False
        noise = noise + margin * np.eye(len(noise))
        following = np.pad(states, ((0, len(F) - size), (0, 0)))
        self.cones = [
            Cones(steps, np.zeros((N, d, d)), ((1, 0, np.eye(d)),)),
            Cones(steps, np.tile(-noise, (N, 1, 1)), ((-1, 0, F), (1, ahead, following)), multiplier),
        ]
        for bound in program.bounds:
            rows = np.linalg.solve(np.linalg.cholesky(bound.covariance), bound.rows * scale[m:]) @ states
            room = (1 - margin) * np.eye(len(rows))[None]
            self.cones.append(Cones(np.array([bound.step * ahead]), room, ((-1, 0, rows),)))
        if program.directions is not None and program.budgets is not None:
            for direction, budgets in zip(program.directions * scale, program.budgets.T, strict=True):
                if len(at := np.flatnonzero(np.isfinite(budgets))):
                    unit = budgets[at].max() or 1.0
                    room = (1 - margin) * budgets[at, None, None] / unit
                    self.cones.append(Cones(at, room, ((-1, 0, direction[None] / np.sqrt(unit)),)))

    def pack(self, matrices: Array) -> Array:
        return matrices[..., self.rows, self.columns] * self.weights

    def unpack(self, point: Array) -> Array:
        d = len(self.program.scale)
        G = np.empty((len(point), d, d))
        G[:, self.rows, self.columns] = G[:, self.columns, self.rows] = point[:, :-1] / self.weights
        return G

    def law(self, point: Array) -> tuple[Array, Array, Array]:
        """The gains ``K_k = U_k inv(Sigma_k)``, the multipliers and ``Sigma_0``, in the user's units."""
        m, N, scale = self.inputs, len(self.program.costs), self.program.scale
        G = self.unpack(point)[:N]
        gains = np.linalg.solve(G[:, m:, m:], G[:, m:, :m]).swapaxes(1, 2) * scale[:m, None] / scale[m:]
        return gains, point[:N, -1] / self.balance, G[0, m:, m:] * np.outer(scale[m:], scale[m:])
