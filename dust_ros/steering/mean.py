"""The mean program: the plan, and how far the true mean can drift from it under given gains."""

import math
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from dust_ros.arrays import Array, root
from dust_ros.errors import InfeasibleError
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.steering.conic import solve_conic
from dust_ros.steering.problem import Problem

_SPARE = 1e-5
"""Each band is narrowed by this share of its unit, so that the solver's error cannot fail the re-check."""
_NEGLIGIBLE = 1e-8
"""The solver is not shown pushes that have died away to this share of the largest. The re-check counts them."""
_MOST_RADII = 80
"""Over a longer horizon, neighbouring steps share one r in the solver: still a bound, and far fewer dense columns."""
_ANCHOR_WEIGHT = 100.0
"""What ending one tolerance away from the anchor costs, as a multiple of a typical plan's cost."""


@dataclass(frozen=True, eq=False)
class Band:
    """At ``step``, the true mean of ``direction . [u; s]`` must stay ``margin`` inside ``[low, high]``."""

    name: str
    step: int
    direction: Array
    low: float
    high: float
    unit: float  # the size against which a miss is measured
    margin: float = 0.0
    robust: bool = True  # otherwise it bounds only the plan


class MeanProgram:
    """A second-order cone program in the plan ``z_k = [v_k; mu_k]`` and scalars ``r_k``.

    The model's error pushes step j by ``E^(1/2) D W z_j``, which reaches ``[u_k; s_k]`` through
    ``P_kj = [K_k; I] Phi(k, j+1) E^(1/2)``. If ``r_k >= ||W [z_k; 1]|| + sum_j ||W P_kj|| r_j``, the true
    mean of ``f . [u_k; s_k]`` is within ``sum_j ||f' P_kj|| r_j`` of the plan's, for every plant in the set.

    A plan is ``(N + 1, m + S)``, with no input in its last row.
    """

    def __init__(self, problem: Problem, plants: UncertaintySet, gains: Array) -> None:
        self.problem, self.gains = problem, gains
        system, m, size, N = problem.model.system, problem.m, problem.size, problem.horizon
        extent = problem.model.data.extent
        self._scale = np.hypot(extent.std[: m + size], 0.01 * problem.scale)
        self._origin = np.r_[extent.mean[:m], problem.start_mean]
        balance = 1 / np.linalg.norm(plants.weight[:, : m + size] * self._scale, axis=0).min()
        self._W = plants.weight[:, : m + size] * balance
        self._w = plants.weight[:, m + size :].sum(axis=1) * balance
        push = np.pad(root(plants.shape), ((0, size - problem.n), (0, 0)))[None] / balance
        self._responses, self._coupling = [], np.zeros((N, N))
        self._radii = min(N, _MOST_RADII)
        self._shared = np.eye(self._radii)[np.arange(N) * self._radii // N]  # which r each step has
        pushes = push[:0]
        for k, gain in enumerate([*gains, np.zeros_like(gains[0])]):
            self._responses.append(np.concatenate([gain @ pushes, pushes], axis=1))
            if 0 < k < N:
                weighted = self._W @ self._responses[k]
                self._coupling[k, :k] = np.sqrt(np.linalg.eigvalsh(weighted.swapaxes(1, 2) @ weighted)[:, -1])
            pushes = np.concatenate([(system.A + system.B @ gain) @ pushes, push])

    def drift(self, plan: Array, directions: Array) -> Array:
        """The bound on the true mean's distance from a plan, ``(N + 1, directions)``, with no solver in it."""
        r = np.linalg.norm(plan[:-1] @ self._W.T + self._w, axis=1)
        for k in range(1, len(r)):
            r[k] += self._coupling[k, :k] @ r[:k]
        return np.array([r[:k] @ np.linalg.norm(directions @ P, axis=2) for k, P in enumerate(self._responses)])

    def misses(self, plan: Array, bands: list[Band]) -> tuple[Array, Array]:
        """The re-check: by how many units a plan misses each band (at most 0 if met), and each one's drift."""
        if not bands:
            return np.zeros(0), np.zeros(0)
        directions, which = np.unique([band.direction for band in bands], axis=0, return_inverse=True)
        at = [band.step for band in bands], which.ravel()
        values, drifts = (plan @ directions.T)[at], self.drift(plan, directions)[at]
        low, high, unit, margin, robust = np.array([(b.low, b.high, b.unit, b.margin, b.robust) for b in bands]).T
        return (np.maximum(values - high, low - values) + margin + drifts * robust) / unit, drifts

    def cheapest(self, bands: list[Band], anchor: Array, resting_input: Array) -> Array | None:
        """The cheapest plan that meets the bands and ends as near as it can to the stacked state ``anchor``.

        NaN in the anchor is free. Inputs cost by their distance from ``resting_input``.
        """
        problem, m, N = self.problem, self.problem.m, self.problem.horizon
        width, columns = len(self._scale), self._columns(1)
        wanted = np.zeros((N, width))
        wanted[:, :m], wanted[:, m : m + problem.n] = resting_input, problem.reference
        offsets = (self._origin - wanted) / self._scale
        costs = problem.costs * np.outer(self._scale, self._scale)
        slopes = np.einsum("kij,kj->ki", costs, offsets)
        typical = max(np.sum(slopes * offsets) + np.einsum("kii->", costs), 1e-300) / N
        P = sparse.block_diag([*(2 * costs / typical), sparse.csc_matrix((columns - N * width,) * 2)])
        q = np.pad(2 * slopes.ravel() / typical, (0, columns - N * width))
        q[-1] = _ANCHOR_WEIGHT * N

        pinned = m + np.flatnonzero(~np.isnan(anchor))
        units = problem.scale[pinned]
        rows = np.zeros((1 + len(pinned), columns))
        rows[0, -1] = -1
        rows[np.arange(1, len(rows)), N * width + pinned] = -self._scale[pinned] / units
        ends = np.r_[0, (self._origin[pinned] - anchor[pinned - m]) / units]
        A, b, _ = self._bands(bands, columns)
        cones = [clarabel.NonnegativeConeT(len(b)), clarabel.SecondOrderConeT(len(ends))]
        plan = self._solve(P, q, sparse.vstack([A, sparse.csr_matrix(rows)]), np.r_[b, ends], cones)
        return plan if plan is not None and (self.misses(plan, bands)[0] <= 0).all() else None

    def nearest(self, bands: list[Band]) -> Array | None:
        """The plan with the least sum of squared misses, each counted from a little inside its band."""
        first, columns = self._columns(0), self._columns(len(bands))
        A, b, owners = self._bands(bands, columns)
        slack = sparse.csr_matrix((np.ones(len(b)), (np.arange(len(b)), first + owners)), shape=A.shape)
        P = sparse.diags(np.r_[np.full(first, 1e-9), np.ones(len(bands))])
        return self._solve(P, np.zeros(columns), A - slack, b - 0.01, [clarabel.NonnegativeConeT(len(b))])

    def _columns(self, extra: int) -> int:
        """The variables are the scaled plan, then r, then ``extra`` more."""
        return (self.problem.horizon + 1) * len(self._scale) + self._radii + extra

    def _bands(self, bands: list[Band], columns: int) -> tuple[sparse.csr_matrix, Array, Array]:
        """The bands as ``A x <= b``, and the band that each row belongs to."""
        width, first_r = len(self._scale), self._columns(0) - self._radii
        values, indices, starts, bounds, owners = [np.zeros(0)], [np.zeros(0, int)], [0], [], []
        for owner, band in enumerate(bands):
            drift = np.linalg.norm(band.direction @ self._responses[band.step], axis=1) * band.robust
            drift = drift @ self._shared[: band.step]
            felt = np.flatnonzero(drift > _NEGLIGIBLE * drift.max(initial=0.0))
            for sign, end in ((1, band.high), (-1, band.low)):
                if math.isfinite(end):
                    values.append(np.concatenate([sign * band.direction * self._scale, drift[felt]]) / band.unit)
                    indices.append(np.concatenate([band.step * width + np.arange(width), first_r + felt]))
                    starts.append(starts[-1] + len(values[-1]))
                    room = sign * (end - band.direction @ self._origin) - band.margin
                    bounds.append(room / band.unit - _SPARE)
                    owners.append(owner)
        A = sparse.csr_matrix((np.concatenate(values), np.concatenate(indices), starts), (len(bounds), columns))
        return A, np.array(bounds), np.array(owners, dtype=int)

    def _solve(self, P: sparse.spmatrix, q: Array, A: sparse.spmatrix, b: Array, cones: list[object]) -> Array | None:
        """Add the dynamics and the cones of r to ``b - A x in cones``, and solve."""
        system, m, N = self.problem.model.system, self.problem.m, self.problem.horizon
        scale, origin, width = self._scale, self._origin, len(self._scale)
        now, later, unit = sparse.eye(N, N + 1), sparse.eye(N, N + 1, 1), np.eye(width)
        F = np.hstack([system.B, system.A]) * scale / scale[m:, None]
        ends = sparse.eye((N + 1) * width, format="csr")[np.r_[m:width, N * width : N * width + m]]
        dynamics = sparse.vstack([sparse.kron(later, unit[m:]) - sparse.kron(now, F), ends]).tocsr()
        drive = (system.step(origin[m:], origin[:m]) - origin[m:]) / scale[m:]
        lead = np.eye(1 + len(self._W), 1)
        coupling = self._coupling * (self._coupling > _NEGLIGIBLE * self._coupling.max(axis=1, keepdims=True))
        norms = sparse.hstack(
            [
                sparse.kron(now, np.vstack([np.zeros(width), -self._W * scale])),
                sparse.kron(sparse.csr_matrix(coupling @ self._shared - self._shared), sparse.csr_matrix(lead)),
            ]
        ).tocsr()
        for block in (dynamics, norms):
            block.resize(block.shape[0], len(q))
        b = np.r_[np.tile(drive, N), np.zeros(width), np.tile(np.r_[0, self._W @ origin + self._w], N), b]
        cones = [clarabel.ZeroConeT(dynamics.shape[0]), *[clarabel.SecondOrderConeT(len(lead))] * N, *cones]
        try:
            x, _ = solve_conic(P, q, sparse.vstack([dynamics, norms, A]), b, cones)
        except InfeasibleError:
            return None
        return None if x is None else self._follow(origin + x[: (N + 1) * width].reshape(-1, width) * scale)

    def _follow(self, rough: Array) -> Array:
        """The model's exact trajectory under the law that tracks a solver's slightly inexact plan."""
        m, plan = self.problem.m, np.zeros_like(rough)
        plan[0, m:] = self.problem.start_mean
        for k, gain in enumerate(self.gains):
            plan[k, :m] = rough[k, :m] + gain @ (plan[k, m:] - rough[k, m:])
            plan[k + 1, m:] = self.problem.model.system.step(plan[k, m:], plan[k, :m])
        return plan
