"""A primal-dual interior-point method for the chain: HKM direction, Mehrotra corrector, infeasible start."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError
from dust_ros.steering.covariance.chain import Chain
from dust_ros.steering.covariance.cones import Cones
from dust_ros.steering.covariance.newton import NewtonSystem
from dust_ros.steering.covariance.start import first_guess

_ITERATIONS = 80
_ACCEPTABLE = 10
"""If rounding stalls the method, a gap this many times the wanted one will do."""
_FARKAS = 1e7
"""The program is infeasible once the dual proves that any solution is this much larger than its data."""
_LENGTHS = [1.0, 0.99, 0.975, 0.95, 0.92, 0.88, 0.83, 0.77, 0.7, 0.62, 0.54, 0.46, 0.38, 0.3, 0.22]
_LENGTHS += [0.15 * 0.6**power for power in range(30)]


def solve_stagewise(chain: Chain) -> Array | None:
    """The optimal point, or None if the method stalls. Raises :class:`InfeasibleError` on a dual proof."""
    best, least, stale = None, float(_ACCEPTABLE), 0
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            search = _Search(chain)
            for _ in range(_ITERATIONS):
                error = search.measure()
                stale = stale + 1 if best is not None and error > 0.8 * least else 0
                if error < least:
                    best, least = search.x, error
                if least < 1 or stale > 1:
                    break
                search.advance()
    except (np.linalg.LinAlgError, FloatingPointError):
        pass  # rounding has the last word near the optimum; the best point so far stands
    return best


class _Search:
    """The point x, the slacks ``S = A(x) + constant`` and their duals Z."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.cones = chain, Cones(chain)
        self.system, self.cost = NewtonSystem(self.cones), chain.cost * chain.free
        self.x, self.S, self.Z = first_guess(self.cones)
        self.constant = self.cones.constant + self.cones.apply(chain.fixed)
        self.size = max(1.0, np.abs(self.constant).max())
        self._rungs = [0, 0, 0, 0]

    def measure(self) -> float:
        """Update the residuals, and give the worst of them and the gap, each over what is wanted of it."""
        self.residual = self.cones.constant + self.cones.apply(self.x) - self.S
        self.gap, pull = self.S @ self.Z, self.cones.adjoint(self.Z)
        if -self.constant @ self.Z > _FARKAS * self.size * np.abs(pull).max():
            raise InfeasibleError("The program is infeasible.")
        self.objective = abs(np.vdot(self.chain.cost, self.x)) + 1e-8
        dual = np.abs((self.cost - pull) * self.x).sum() / self.objective
        primal = np.abs(self.residual).max() / self.size
        return max(
            max(self.gap / self.objective, dual / 10) / self.chain.program.accuracy, 100 * primal / self.chain.margin
        )

    def advance(self) -> None:
        cones, S, Z = self.cones, self.S, self.Z
        inverse = cones.inverse(S)
        self.system.factor(Z, inverse)
        owed = cones.product(Z, self.residual, inverse)

        def direction(wanted: Array | float, rounds: int = 1) -> tuple[Array, Array, Array]:
            """The step after which Z is ``wanted - Z dS inv(S)``, with both residuals gone."""
            dx, dS, reached = np.zeros_like(self.x), self.residual, wanted - owed
            for _ in range(rounds):
                more = self.system.solve(cones.adjoint(reached) - self.cost)
                dx, dS = dx + more, dS + cones.apply(more)
                reached = wanted - cones.product(Z, dS, inverse)
            return dx, dS, reached - Z

        _, dS, dZ = direction(0.0)
        primal, dual = self._reach(0, S, dS), self._reach(1, Z, dZ)
        shrink = (S + primal * dS) @ (Z + dual * dZ) / self.gap
        centre = min(max(shrink, 0), 1) ** max(1, 3 * min(primal, dual) ** 2) * self.gap / cones.degree
        near_the_end = self.gap < 1e-4 * self.objective
        dx, dS, dZ = direction(centre * inverse - cones.product(dZ, dS, inverse), 1 + int(near_the_end))
        caution = 0.9 + 0.09 * min(primal, dual)
        primal, dual = self._reach(2, S, dS / caution), self._reach(3, Z, dZ / caution)
        self.x, self.S, self.Z = self.x + primal * dx, S + primal * dS, Z + dual * dZ

    def _reach(self, kind: int, member: Array, step: Array) -> float:
        """The longest of ``_LENGTHS`` that stays in the cones, searched outwards from the last of its kind."""
        outside, inside, rung, stride = -1, len(_LENGTHS), self._rungs[kind], 1
        while inside - outside > 1:
            if self.cones.contains(member + _LENGTHS[rung] * step):
                inside, rung = rung, rung - stride
            else:
                outside, rung = rung, rung + stride
            rung, stride = rung if outside < rung < inside else (outside + inside) // 2, 2 * stride
        if inside == len(_LENGTHS):
            raise np.linalg.LinAlgError("No step stays in the cones.")
        self._rungs[kind] = inside
        return _LENGTHS[inside]
