"""The mean program: a plan, and how far the true mean can drift from it under given gains.

This is robust planning by constraint tightening, as in tube MPC. A plan ``z_k = [v_k; mu_k]`` follows the model. On
a plant ``F + E^(1/2) D W``, the true mean is ``z_k + e_k``, and the model's error acts on step j as a disturbance
``E^(1/2) d_j``. It reaches step k through the closed loop::

    e_k = sum_(j<k) P_kj d_j,    P_kj = [K_k; I] (A + B K_(k-1)) ... (A + B K_(j+1)) E^(1/2)
    d_j = D (W (z_j + e_j) + w),    where w is the column of the set's weight for the model's offset

Since ``||D|| <= 1``, the triangle inequality gives ``||d_k|| <= r_k`` for any radii with::

    r_k >= ||W z_k + w|| + sum_(j<k) ||W P_kj|| r_j                                      (1)

So for every plant in the set, the true mean of ``f' [u_k; s_k]`` is within this drift of the plan's::

    drift_k(f) = sum_(j<k) ||f' P_kj|| r_j                                               (2)

Each bound on the mean is tightened by (2). With (1) and the dynamics, that is a second-order cone program in z and r.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dust_ros.arrays import TINY_SQUARED, Array, root
from dust_ros.errors import InfeasibleError
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.steering.conic import solve_conic
from dust_ros.steering.problem import Problem

AIM_INSIDE = 0.01
"""The search for a feasible plan aims this share of a band's unit inside it, so that its plan passes the re-check."""
_SPARE = 1e-5
"""Each band is narrowed by this share of its unit, so that the solver's error cannot fail the re-check."""
_NEGLIGIBLE = 1e-8
"""The solver is not shown disturbances that have died away to this share of the largest. The re-check counts them."""
_MOST_RADII = 80
"""Over a longer horizon, neighbouring steps share one r in the solver: still a bound, and far fewer dense columns."""
_ANCHOR_WEIGHT = 100.0
"""What ending one tolerance away from the anchor costs, as a multiple of a typical plan's cost."""
_LEAST_SCALE = 0.01
"""A variable's unit is its recorded spread, but at least this share of the task's, in case it hardly moved."""
_REGULARISATION = 1e-9
"""In the search for a feasible plan, z and r cost this much. That makes the solution unique, and barely moves it."""


@dataclass(frozen=True, eq=False)
class Band:
    """A bound on the true mean at one step: ``low + margin <= direction . [u; s] <= high - margin``.

    Attributes:
        step: From 0 to N.
        direction: ``f``, ``(m + S,)``.
        low: The lower end, or minus infinity.
        high: The upper end, or infinity.
        unit: The size against which a violation is measured.
        margin: The room that a chance constraint needs for the spread about the mean.
        robust: Whether it is tightened by the drift. Otherwise it bounds only the plan.
    """

    step: int
    direction: Array
    low: float
    high: float
    unit: float
    margin: float = 0.0
    robust: bool = True


class BandCheck(NamedTuple):
    """How a plan does on some bands.

    Attributes:
        violations: By how many of its units each band is violated. At most 0 if it is met.
        drifts: The drift (2) in each band's direction, at its step.
    """

    violations: Array
    drifts: Array

    @property
    def met(self) -> bool:
        """Whether all the bands are met."""
        return bool((self.violations <= 0).all())


@dataclass(frozen=True)
class _Layout:
    """The solver's variables: ``y_0`` to ``y_N``, then the radii, then any that one program adds.

    ``y_k = (z_k - origin) / scale`` is the plan in scaled units, and has ``width = m + S`` entries.
    """

    steps: int
    width: int
    radii: int

    @property
    def first_radius(self) -> int:
        return (self.steps + 1) * self.width

    @property
    def first_extra(self) -> int:
        return self.first_radius + self.radii

    def of_step(self, step: int) -> Array:
        """The columns of ``y_step``."""
        return step * self.width + np.arange(self.width)


class _Constraint(NamedTuple):
    """``b - A x`` lies in the cones. Variables beyond the last column of ``A`` do not appear in it."""

    A: sparse.csr_matrix
    b: Array
    cones: list[object]


class MeanProgram:
    """The mean program under given gains. A plan is ``(N + 1, m + S)``, with no command in its last row.

    Args:
        problem: The task on a linear model.
        plants: The set of plants.
        gains: ``K_k``, ``(N, m, S)``.
    """

    def __init__(self, problem: Problem, plants: UncertaintySet, gains: Array) -> None:
        self._problem = problem
        self._gains = gains
        N = problem.horizon
        width = problem.m + problem.size
        extent = problem.model.data.extent
        self._scale = np.hypot(extent.std[:width], _LEAST_SCALE * problem.scale)
        self._origin = np.r_[extent.mean[: problem.m], problem.start_mean]
        radii = min(N, _MOST_RADII)
        self._layout = _Layout(steps=N, width=width, radii=radii)
        self._radius_of_step = np.eye(radii)[np.arange(N) * radii // N]  # (N, radii), with a 1 in each row

        # A factor can move between W and E^(1/2) without changing the set. This one brings the radii to about 1.
        balance = 1 / np.linalg.norm(plants.weight[:, :width] * self._scale, axis=0).min()
        self._W = plants.weight[:, :width] * balance
        self._w = plants.weight[:, width:].sum(axis=1) * balance  # zero if the model has no offset
        root_E = np.pad(root(plants.shape), ((0, problem.size - problem.n), (0, 0))) / balance
        self._responses = self._disturbance_responses(root_E)
        self._coupling = self._radius_coupling()

    def drift(self, plan: Array, directions: Array) -> Array:
        """The drift (2) of a plan for some directions ``(J, m + S)``, as ``(N + 1, J)``. No solver is involved."""
        r = np.linalg.norm(plan[:-1] @ self._W.T + self._w, axis=1)
        for k in range(1, len(r)):  # the least radii that meet (1)
            r[k] += self._coupling[k, :k] @ r[:k]
        return np.array([r[:k] @ np.linalg.norm(directions @ P, axis=2) for k, P in enumerate(self._responses)])

    def recheck(self, plan: Array, bands: list[Band]) -> BandCheck:
        """Compare a plan with each band, tightened by its margin and its drift. No solver is involved."""
        if not bands:
            return BandCheck(np.zeros(0), np.zeros(0))
        directions, direction_of_band = np.unique([band.direction for band in bands], axis=0, return_inverse=True)
        steps = [band.step for band in bands]
        values = (plan @ directions.T)[steps, direction_of_band.ravel()]
        drifts = self.drift(plan, directions)[steps, direction_of_band.ravel()]
        low, high, unit, margin, robust = np.array([(b.low, b.high, b.unit, b.margin, b.robust) for b in bands]).T
        outside = np.maximum(values - high, low - values)
        return BandCheck((outside + margin + drifts * robust) / unit, drifts)

    def cheapest(self, bands: list[Band], anchor: Array, resting_input: Array) -> Array | None:
        """The cheapest plan that meets the bands and ends as near as it can to an anchor.

        It minimises the task's cost plus a multiple of ``t >= ||s_N - anchor||``. That is an exact penalty: with a
        large enough weight, the plan ends on the anchor wherever the bands allow it.

        Args:
            bands: The bounds on the mean.
            anchor: The stacked state to end at, ``(S,)``, with NaN for an entry that is free.
            resting_input: The commands that cost nothing, ``(m,)``.

        Returns:
            The plan, or None if none was found that passes the re-check.
        """
        t = self._layout.first_extra
        variables = t + 1
        P, q = self._task_cost(resting_input, variables)
        q[t] = _ANCHOR_WEIGHT * self._problem.horizon
        within_bands, _ = self._band_constraint(bands, variables)
        plan = self._solve(P, q, [within_bands, self._anchor_constraint(anchor, t)])
        if plan is None or not self.recheck(plan, bands).met:
            return None
        return plan

    def least_violating(self, bands: list[Band]) -> Array | None:
        """The plan with the least sum of squared violations, or None if the solver fails. Each band gets a slack."""
        first_slack = self._layout.first_extra
        variables = first_slack + len(bands)
        (A, b, cones), band_of_row = self._band_constraint(bands, variables)
        rows = np.arange(len(b))
        slacks = sparse.csr_matrix((np.ones(len(b)), (rows, first_slack + band_of_row)), shape=A.shape)
        P = sparse.diags(np.r_[np.full(first_slack, _REGULARISATION), np.ones(len(bands))])
        return self._solve(P, np.zeros(variables), [_Constraint(A - slacks, b - AIM_INSIDE, cones)])

    def _disturbance_responses(self, root_E: Array) -> list[Array]:
        """For each step k from 0 to N, the stack of ``P_kj`` over ``j < k``, ``(k, m + S, n)``."""
        system = self._problem.model.system
        responses = []
        of_state = np.zeros((0, *root_E.shape))  # how s_k responds to each earlier disturbance
        for K in [*self._gains, np.zeros_like(self._gains[0])]:
            responses.append(np.concatenate([K @ of_state, of_state], axis=1))
            of_state = np.concatenate([(system.A + system.B @ K) @ of_state, root_E[None]])
        return responses

    def _radius_coupling(self) -> Array:
        """The spectral norms ``||W P_kj||`` of (1), as a strictly lower triangular ``(N, N)``."""
        N = self._problem.horizon
        coupling = np.zeros((N, N))
        for k in range(1, N):
            WP = self._W @ self._responses[k]
            coupling[k, :k] = np.sqrt(np.linalg.eigvalsh(WP.swapaxes(1, 2) @ WP)[:, -1])
        return coupling

    def _task_cost(self, resting_input: Array, variables: int) -> tuple[sparse.spmatrix, Array]:
        """The solver's ``P`` and ``q`` for ``sum (y_k + o_k)' C_k (y_k + o_k)``, over the cost of a typical step.

        ``C_k`` is the task's weight and ``o_k`` the origin's offset from the reference, both in scaled units.
        """
        problem = self._problem
        N = problem.horizon
        m = problem.m
        reference = np.zeros((N, self._layout.width))
        reference[:, :m] = resting_input
        reference[:, m : m + problem.n] = problem.reference
        o = (self._origin - reference) / self._scale
        C = problem.costs * np.outer(self._scale, self._scale)
        Co = np.einsum("kij,kj->ki", C, o)
        typical = max(np.sum(Co * o) + np.einsum("kii->", C), TINY_SQUARED) / N

        without_cost = variables - reference.size
        P = sparse.block_diag([*(2 * C / typical), sparse.csc_matrix((without_cost, without_cost))])
        q = np.pad(2 * Co.ravel() / typical, (0, without_cost))
        return P, q

    def _anchor_constraint(self, anchor: Array, t: int) -> _Constraint:
        """The cone ``x[t] >= ||s_N - anchor||``, in the task's spreads and without the anchor's free entries."""
        problem = self._problem
        given = np.flatnonzero(~np.isnan(anchor))
        entries = problem.m + given
        units = problem.scale[entries]
        columns = self._layout.of_step(problem.horizon)[entries]
        A = np.zeros((1 + len(given), t + 1))
        A[0, t] = -1
        A[1 + np.arange(len(given)), columns] = -self._scale[entries] / units
        b = np.r_[0, (self._origin[entries] - anchor[given]) / units]
        return _Constraint(sparse.csr_matrix(A), b, [clarabel.SecondOrderConeT(len(b))])

    def _band_constraint(self, bands: list[Band], variables: int) -> tuple[_Constraint, Array]:
        """A row for each finite end of a band, and the index of the band that each row belongs to.

        In units of the band, a row is ``sign f' z_k + drift_k(f) <= sign end - margin``, with sign -1 at a lower end.
        """
        layout = self._layout
        # The three arrays of the compressed sparse row format. The empty pieces give them a type if there is no band.
        values = [np.zeros(0)]
        columns = [np.zeros(0, int)]
        row_starts = [0]
        b = []
        band_of_row = []
        for index, band in enumerate(bands):
            f = band.direction
            drift_by_step = np.linalg.norm(f @ self._responses[band.step], axis=1) * band.robust
            drift_by_radius = drift_by_step @ self._radius_of_step[: band.step]
            radii = np.flatnonzero(drift_by_radius > _NEGLIGIBLE * drift_by_radius.max(initial=0.0))
            row_columns = np.concatenate([layout.of_step(band.step), layout.first_radius + radii])
            for sign, end in ((1, band.high), (-1, band.low)):
                if not math.isfinite(end):
                    continue
                values.append(np.concatenate([sign * f * self._scale, drift_by_radius[radii]]) / band.unit)
                columns.append(row_columns)
                row_starts.append(row_starts[-1] + len(row_columns))
                room = sign * (end - f @ self._origin) - band.margin
                b.append(room / band.unit - _SPARE)
                band_of_row.append(index)
        A = sparse.csr_matrix((np.concatenate(values), np.concatenate(columns), row_starts), (len(b), variables))
        return _Constraint(A, np.array(b), [clarabel.NonnegativeConeT(len(b))]), np.array(band_of_row, dtype=int)

    def _dynamics_constraint(self) -> _Constraint:
        """The equations ``s_(k+1) = F z_k + c`` in scaled units, and zeros for ``s_0`` and ``u_N`` in those units."""
        system = self._problem.model.system
        N = self._problem.horizon
        m = self._problem.m
        layout = self._layout
        scale = self._scale
        origin = self._origin
        F = system.F * scale / scale[m:, None]
        c = (system.step(origin[m:], origin[:m]) - origin[m:]) / scale[m:]

        this_step = sparse.eye(N, N + 1)
        next_step = sparse.eye(N, N + 1, k=1)
        transitions = sparse.kron(next_step, np.eye(layout.width)[m:]) - sparse.kron(this_step, F)
        fixed_columns = np.r_[layout.of_step(0)[m:], layout.of_step(N)[:m]]
        fixed = sparse.eye(layout.first_radius, format="csr")[fixed_columns]
        b = np.r_[np.tile(c, N), np.zeros(len(fixed_columns))]
        return _Constraint(sparse.vstack([transitions, fixed]).tocsr(), b, [clarabel.ZeroConeT(len(b))])

    def _radius_constraint(self) -> _Constraint:
        """The inequality (1) as one cone a step, which holds ``[r_k - sum_j ||W P_kj|| r_j; W z_k + w]``."""
        N = self._problem.horizon
        cone_size = 1 + len(self._W)
        is_notable = self._coupling > _NEGLIGIBLE * self._coupling.max(axis=1, keepdims=True)
        first_rows = (self._coupling * is_notable) @ self._radius_of_step - self._radius_of_step
        on_radii = sparse.kron(sparse.csr_matrix(first_rows), sparse.csr_matrix(np.eye(cone_size, 1)))
        on_one_step = np.vstack([np.zeros(self._layout.width), -self._W * self._scale])
        on_plan = sparse.kron(sparse.eye(N, N + 1), on_one_step)
        b = np.tile(np.r_[0, self._W @ self._origin + self._w], N)
        return _Constraint(sparse.hstack([on_plan, on_radii]).tocsr(), b, [clarabel.SecondOrderConeT(cone_size)] * N)

    def _solve(self, P: sparse.spmatrix, q: Array, own_constraints: list[_Constraint]) -> Array | None:
        """The plan that minimises ``x'Px / 2 + q'x`` under the dynamics, (1) and more constraints, if one is found."""
        constraints = [self._dynamics_constraint(), self._radius_constraint(), *own_constraints]
        for constraint in constraints:
            constraint.A.resize(len(constraint.b), len(q))
        A = sparse.vstack([constraint.A for constraint in constraints])
        b = np.concatenate([constraint.b for constraint in constraints])
        cones = [cone for constraint in constraints for cone in constraint.cones]
        try:
            x = solve_conic(P, q, A, b, cones).point
        except InfeasibleError:
            return None
        if x is None:
            return None
        y = x[: self._layout.first_radius].reshape(-1, self._layout.width)
        return self._exact_trajectory(self._origin + y * self._scale)

    def _exact_trajectory(self, inexact: Array) -> Array:
        """The model's trajectory under the law that tracks a solver's plan, which meets the dynamics only nearly."""
        problem = self._problem
        m = problem.m
        plan = np.zeros_like(inexact)
        plan[0, m:] = problem.start_mean
        for k, K in enumerate(self._gains):
            plan[k, :m] = inexact[k, :m] + K @ (plan[k, m:] - inexact[k, m:])
            plan[k + 1, m:] = problem.model.system.step(plan[k, m:], plan[k, :m])
        return plan
