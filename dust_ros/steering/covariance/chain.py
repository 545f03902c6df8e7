"""The covariance program in scaled units, as a chain of stages that either solver takes.

Each signal is divided by its typical spread, and each bound and budget is scaled to about 1. Stage k holds the
variables of step k. A *point* has a row for each stage::

    [ the entries of Sigma_k | the other entries of G_k | l_k ]
      <----------------- ENTRIES ----------------------> MULTIPLIER

``G_k`` is ``d x d`` with ``d = m + S``, and has ``g = d (d + 1) / 2`` distinct entries.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dust_ros.arrays import Array, triangular
from dust_ros.steering.covariance.program import CovarianceProgram

ENTRIES = slice(-1)
"""The columns of a point that hold the packed ``G_k``."""
MULTIPLIER = -1
"""The column of a point that holds ``l_k``."""


class Packing(NamedTuple):
    """The order of the distinct entries of a symmetric ``G``, with those of its ``Sigma`` first.

    ``G = sum_e x_e B_ij``, where ``B_ij = e_i e_j' + e_j e_i'``. So ``x_e`` is half of an entry on the diagonal.

    Attributes:
        rows: The i of each e, ``(g,)``.
        columns: The j of each e, ``(g,)``.
        place: The e of each i and j, ``(d, d)``.
        in_sigma: How many of the entries belong to ``Sigma``.
    """

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    place: NDArray[np.intp]
    in_sigma: int


class UncheckedLaw(NamedTuple):
    """What the re-check needs of a point, scaled back to the user's units.

    Attributes:
        gains: ``K_k``, ``(N, m, S)``.
        multipliers: ``l_k``, ``(N,)``.
        first_covariance: ``Sigma_0``, ``(S, S)``.
    """

    gains: Array
    multipliers: Array
    first_covariance: Array


@lru_cache(maxsize=8)
def packing(inputs: int, size: int) -> Packing:
    """The packing for m inputs and a stacked state of size S: the upper triangle, read backwards."""
    d = inputs + size
    rows, columns = (index[::-1] for index in np.triu_indices(d))
    place = np.empty((d, d), dtype=np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return Packing(rows, columns, place, in_sigma=size * (size + 1) // 2)


class Chain:
    """The scaled program: minimise ``sum(cost * point)`` subject to four kinds of inequality.

    They are::

        G_k >= 0                                                     for the N steps
        [Sigma_(k+ahead), 0; 0, 0] - noise - F G_k F' + l_k D >= 0   for the N steps
        (1 - margin) I - P G_k P' >= 0                               for each k of bound_stages, and P of bound_rows
        room - f' G_k f >= 0                                         for each (k, j) of budgeted, f = directions[j]

    The second is the inequality of :class:`CovarianceProgram`, with its ``[F; W]`` as ``F`` and ``D = diag(-E, I)``.

    Args:
        program: The program in the user's units.
        margin: Is added to the noise and taken from the bounds. That keeps every ``Sigma_k`` invertible, and leaves
            room for the solver's error.

    Attributes:
        inputs: m.
        size: S.
        steps: N.
        ahead: How many stages ahead a step's next covariance is: 1, or 0 in a stationary program.
        stages: ``N + ahead``. The last stage of a finite horizon has only its ``Sigma``.
        packing: The order of the entries of each ``G_k``.
        free: Which entries of a point are variables, ``(stages, g + 1)``.
        fixed: The values of the other entries, and zero for the variables.
        costs: The weight on each ``G_k``, ``(stages, d, d)``.
        cost: The same as a weight on each entry of a point.
        F: ``(r, d)``, where r is S plus the number of rows of W.
        D: ``(r, r)``.
        noise: ``(r, r)``.
        bound_stages: The stage of each bound.
        bound_rows: The ``P`` of each bound, ``(b, d)``.
        budgeted: The stages and the directions that have a finite budget, as two arrays of indices.
        directions: ``(J, d)``.
        room: The budget of each pair in ``budgeted``.
    """

    def __init__(self, program: CovarianceProgram, margin: float) -> None:
        self.program = program
        self.margin = margin
        self.size, d = program.dynamics.shape
        self.inputs = d - self.size
        self.steps = len(program.costs)
        self.ahead = 0 if program.initial is None else 1
        self.stages = self.steps + self.ahead
        self.packing = packing(self.inputs, self.size)

        self._entry_factors = 1 + np.eye(d)  # from x_e to the entries of G
        self._state_scale = program.scale[self.inputs :]
        self._covariance_scale = np.outer(self._state_scale, self._state_scale)
        self._state_rows = np.eye(d)[self.inputs :]  # s = state_rows [u; s]

        self._choose_variables()
        self._scale_costs()
        self._scale_dynamics()
        self._scale_bounds()
        self._scale_budgets()

    def pack(self, matrices: Array) -> Array:
        """The ``ENTRIES`` of a point, from matrices ``(..., d, d)``."""
        return (matrices / self._entry_factors)[..., self.packing.rows, self.packing.columns]

    def unpack(self, point: Array) -> Array:
        """The matrices ``G_k`` of a point, ``(stages, d, d)``."""
        return np.take(point, self.packing.place, axis=1) * self._entry_factors

    def weights(self, matrices: Array) -> Array:
        """The coefficients of ``tr(matrix G)`` in the packed ``G``, for symmetric matrices."""
        return 2 * matrices[..., self.packing.rows, self.packing.columns]

    def law(self, point: Array) -> UncheckedLaw:
        """The law of a point. Its gains are ``K_k = U_k inv(Sigma_k)``, with the upper right block ``U_k`` of G."""
        m = self.inputs
        G = self.unpack(point)[: self.steps]
        gains = np.linalg.solve(G[:, m:, m:], G[:, m:, :m]).swapaxes(1, 2)
        return UncheckedLaw(
            gains=gains * self.program.scale[:m, None] / self._state_scale,
            multipliers=point[: self.steps, MULTIPLIER] / self._balance,
            first_covariance=G[0, m:, m:] * self._covariance_scale,
        )

    def _choose_variables(self) -> None:
        program = self.program
        in_sigma = self.packing.in_sigma
        self.free = np.ones((self.stages, len(self.packing.rows) + 1), dtype=bool)
        self.fixed = np.zeros(self.free.shape)
        if program.initial is not None:
            self.free[0, :in_sigma] = False  # Sigma_0 is given
            self.free[self.steps, in_sigma:] = False  # no step follows the last stage
            initial = program.initial / self._covariance_scale + self.margin * np.eye(self.size)
            self.fixed[0, ENTRIES] = self.pack(self._state_rows.T @ initial @ self._state_rows)
        if not program.uncertain:
            self.free[:, MULTIPLIER] = False

    def _scale_costs(self) -> None:
        program = self.program
        m = self.inputs
        costs = np.pad(program.costs, ((0, self.ahead), (0, 0), (0, 0)))
        if self.ahead and program.final_cost is not None:
            costs[self.steps, m:, m:] = program.final_cost
        costs = costs * np.outer(program.scale, program.scale)
        mean_trace = np.einsum("kii->", costs) / self.steps or 1.0
        regularisation = self.margin / 10 * np.eye(m + self.size)  # keeps bounded what is free of cost
        self.costs = costs / mean_trace + regularisation
        self.cost = np.pad(self.weights(self.costs), ((0, 0), (0, 1)))  # the multipliers cost nothing

    def _scale_dynamics(self) -> None:
        """Set ``F``, ``D`` and ``noise``.

        The inequality is the same with ``W sqrt(b)``, ``E / b`` and ``l b`` for any balance b > 0. The one chosen
        here gives ``E / b`` and ``b W'W`` the same norm.
        """
        program = self.program
        S = self.size
        F = program.dynamics * program.scale / self._state_scale[:, None]
        noise = program.noise / self._covariance_scale
        self.D = np.zeros((S, S))
        self._balance = 1.0
        if program.uncertain:
            E = program.error_shape / self._covariance_scale
            W = triangular(program.error_weight * program.scale)  # only W'W matters, so d rows are enough
            self._balance = np.sqrt(np.linalg.norm(E, 2)) / np.linalg.norm(W, 2)
            F = np.vstack([F, W * np.sqrt(self._balance)])
            noise = np.pad(noise, (0, len(W)))
            self.D = np.eye(len(F))
            self.D[:S, :S] = -E / self._balance
        self.F = F
        self.noise = noise + self.margin * np.eye(len(noise))

    def _scale_bounds(self) -> None:
        """Whiten each bound: ``R Sigma R' <= L L'`` is ``P Sigma P' <= I`` with ``P = inv(L) R``."""
        bounds = self.program.bounds
        self.bound_stages = np.array([bound.step * self.ahead for bound in bounds], dtype=np.intp)
        self.bound_rows = []
        for bound in bounds:
            L = np.linalg.cholesky(bound.covariance)
            self.bound_rows.append(np.linalg.solve(L, bound.rows * self._state_scale) @ self._state_rows)

    def _scale_budgets(self) -> None:
        """Scale each direction so that its largest finite budget is 1."""
        program = self.program
        budgets = np.zeros((self.steps, 0))
        directions = np.zeros((0, self.inputs + self.size))
        if program.directions is not None and program.budgets is not None:
            budgets = program.budgets
            directions = program.directions * program.scale
        largest = np.where(np.isfinite(budgets), budgets, 0.0).max(axis=0)
        largest[largest == 0] = 1.0
        self.budgeted = np.nonzero(np.isfinite(budgets))
        self.directions = directions / np.sqrt(largest)[:, None]
        self.room = (1 - self.margin) * (budgets / largest)[self.budgeted]
