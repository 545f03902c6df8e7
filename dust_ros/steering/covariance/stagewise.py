"""A primal-dual interior-point method for the chain: Mehrotra's predictor-corrector, with the HKM direction.

The program is to minimise ``c'x`` with the slacks ``S = A(x) + constant >= 0``. With the duals ``Z >= 0``, the method
follows the central path::

    S = A(x) + constant,    A'(Z) = c,    Z S = mu I

towards ``mu = 0``. S and Z stay strictly inside the cones, but the start need not meet the first two equations.
Linearising all three, and taking the symmetric part of the last, gives a step::

    dS = residual + A(dx)                    with residual = A(x) + constant - S
    Z + dZ = target - sym(Z dS inv(S))       with target = mu inv(S)
    A'(Z + dZ) = c

Putting the first two into the third leaves ``H dx = A'(target - sym(Z residual inv(S))) - c``, the system of
:mod:`~dust_ros.steering.covariance.newton`.
"""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError
from dust_ros.steering.covariance.chain import Chain
from dust_ros.steering.covariance.cones import Cones
from dust_ros.steering.covariance.newton import NewtonSystem
from dust_ros.steering.covariance.start import first_iterate

_MOST_ITERATIONS = 80
"""A method that has not converged by then has stalled."""
_ACCEPTABLE_ERROR = 10.0
"""If rounding stalls the method, an error this many times the wanted one will do."""
_LEAST_PROGRESS = 0.8
"""Once the error is acceptable, an iteration that leaves more than this share of it has stalled."""
_MOST_STALLS = 2
"""So many such iterations in a row end the method."""
_FARKAS = 1e7
"""The program is infeasible once the dual proves that any solution is this much larger than its data."""
_LEAST_OBJECTIVE = 1e-8
"""Added to the objective, so that a relative gap exists where the optimum is zero."""
_DUAL_ALLOWANCE = 10
"""The dual residual may be this many times the wanted gap. It affects only the cost, and not the bounds."""
_PRIMAL_RESERVE = 100
"""The primal residual must be this many times below the chain's margin, so that the gains pass the re-check."""
_REFINEMENT_GAP = 1e-4
"""Below this relative gap H is ill-conditioned, so the step gets a round of iterative refinement."""
_LEAST_STEP_FRACTION = 0.9
"""A step goes this share of the way to the boundary of the cones, so that the next one has room."""
_EXTRA_STEP_FRACTION = 0.09
"""It goes up to this much further, in proportion to the length of the predictor's step."""
_STEP_LENGTHS = (
    *(1.0, 0.99, 0.975, 0.95, 0.92, 0.88, 0.83, 0.77, 0.7, 0.62, 0.54, 0.46, 0.38, 0.3, 0.22),
    *(0.15 * 0.6**power for power in range(30)),
)
"""The lengths that are tried. Testing a few by Cholesky is cheaper than finding the exact one by eigenvalues."""


def solve_stagewise(chain: Chain) -> Array | None:
    """The optimal point of a chain, or None if the method stalls far from it.

    Raises:
        InfeasibleError: If the duals prove that there is no solution.
    """
    best = None
    least_error = _ACCEPTABLE_ERROR
    stalls = 0
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            method = _InteriorPoint(chain)
            for _ in range(_MOST_ITERATIONS):
                error = method.measure_error()
                has_stalled = best is not None and error > _LEAST_PROGRESS * least_error
                stalls = stalls + 1 if has_stalled else 0
                if error < least_error:
                    best = method.x
                    least_error = error
                if least_error < 1 or stalls >= _MOST_STALLS:
                    break
                method.advance()
    except (np.linalg.LinAlgError, FloatingPointError):
        pass  # rounding can break the method near the optimum, and the best point so far stands
    return best


class _Direction(NamedTuple):
    dx: Array
    dS: Array
    dZ: Array


class _InteriorPoint:
    """The point x, the slacks S and the duals Z. Each :meth:`advance` must follow a :meth:`measure_error`."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._cones = Cones(chain)
        self._system = NewtonSystem(self._cones)
        self._c = chain.cost * chain.free
        self.x, self.S, self.Z = first_iterate(self._cones)
        self._data = self._cones.constant + self._cones.apply(chain.fixed)  # all that no variable changes
        self._data_size = max(1.0, np.abs(self._data).max())
        self._primal_predictor = _LineSearch(self._cones)
        self._dual_predictor = _LineSearch(self._cones)
        self._primal_corrector = _LineSearch(self._cones)
        self._dual_corrector = _LineSearch(self._cones)

    def measure_error(self) -> float:
        """The worst of the duality gap and the two residuals, each over what is wanted of it. Below 1 is solved.

        Raises:
            InfeasibleError: If Z is a Farkas certificate. Any solution has ``x . A'(Z) >= -<data, Z>``, so it must be
                huge if the right side is positive and ``A'(Z)`` is nearly zero.
        """
        chain = self._chain
        self._residual = self._cones.constant + self._cones.apply(self.x) - self.S
        self._gap = self.S @ self.Z
        adjoint = self._cones.adjoint(self.Z)
        if -self._data @ self.Z > _FARKAS * self._data_size * np.abs(adjoint).max():
            raise InfeasibleError("The program is infeasible.")

        self._objective = abs(np.vdot(chain.cost, self.x)) + _LEAST_OBJECTIVE
        relative_gap = self._gap / self._objective
        dual_residual = np.abs((self._c - adjoint) * self.x).sum() / self._objective
        primal_residual = np.abs(self._residual).max() / self._data_size
        return max(
            max(relative_gap, dual_residual / _DUAL_ALLOWANCE) / chain.program.accuracy,
            _PRIMAL_RESERVE * primal_residual / chain.margin,
        )

    def advance(self) -> None:
        """Take one predictor-corrector step."""
        cones = self._cones
        S = self.S
        Z = self.Z
        self._inverse = cones.inverse(S)
        self._residual_term = cones.product(Z, self._residual, self._inverse)
        self._system.factor(Z, self._inverse)

        # The predictor aims at mu = 0. The further it gets, the less centring the corrector needs.
        predictor = self._direction(target=0.0)
        primal_length = self._primal_predictor.longest(S, predictor.dS)
        dual_length = self._dual_predictor.longest(Z, predictor.dZ)
        shorter = min(primal_length, dual_length)
        gap_ratio = (S + primal_length * predictor.dS) @ (Z + dual_length * predictor.dZ) / self._gap
        exponent = max(1, 3 * shorter**2)  # Mehrotra's 3 after a full step, and less after a short one
        centring = min(max(gap_ratio, 0), 1) ** exponent
        mu = centring * self._gap / cones.degree

        # The corrector aims at that mu, and allows for the term dZ dS that the linearisation left out.
        target = mu * self._inverse - cones.product(predictor.dZ, predictor.dS, self._inverse)
        dx, dS, dZ = self._direction(target, refine=self._gap < _REFINEMENT_GAP * self._objective)
        fraction = _LEAST_STEP_FRACTION + _EXTRA_STEP_FRACTION * shorter
        primal_length = self._primal_corrector.longest(S, dS / fraction)
        dual_length = self._dual_corrector.longest(Z, dZ / fraction)
        self.x = self.x + primal_length * dx
        self.S = S + primal_length * dS
        self.Z = Z + dual_length * dZ

    def _direction(self, target: Array | float, *, refine: bool = False) -> _Direction:
        """Solve the three equations of a step. Refinement solves again for what rounding left of the third."""
        cones = self._cones
        dx = np.zeros_like(self.x)
        dS = self._residual
        next_Z = target - self._residual_term
        for _ in range(2 if refine else 1):
            change = self._system.solve(cones.adjoint(next_Z) - self._c)
            dx = dx + change
            dS = dS + cones.apply(change)
            next_Z = target - cones.product(self.Z, dS, self._inverse)
        return _Direction(dx, dS, next_Z - self.Z)


class _LineSearch:
    """Finds step lengths of one kind. They change little between iterations, so each search starts from the last."""

    def __init__(self, cones: Cones) -> None:
        self._cones = cones
        self._last_index = 0

    def longest(self, member: Array, step: Array) -> float:
        """The longest of ``_STEP_LENGTHS`` that stays inside the cones, by exponential search and then bisection.

        Raises:
            numpy.linalg.LinAlgError: If not even the shortest does.
        """
        outside = -1  # all lengths up to this index leave the cones
        inside = len(_STEP_LENGTHS)  # and all from this index on stay inside
        index = self._last_index
        stride = 1
        while inside - outside > 1:
            if self._cones.contains(member + _STEP_LENGTHS[index] * step):
                inside = index
                index -= stride
            else:
                outside = index
                index += stride
            if not outside < index < inside:
                index = (outside + inside) // 2
            stride *= 2
        if inside == len(_STEP_LENGTHS):
            raise np.linalg.LinAlgError("No step stays in the cones.")
        self._last_index = inside
        return _STEP_LENGTHS[inside]
