"""A primal-dual interior-point method for the chain: HKM direction, Mehrotra corrector, infeasible start."""

import numpy as np

from dust_ros.arrays import Array, symmetric
from dust_ros.errors import InfeasibleError
from dust_ros.steering.covariance.chain import Chain
from dust_ros.steering.covariance.newton import NewtonSystem

_ITERATIONS = 70
_TOLERANCE = 1e-8
_ACCEPTABLE = 3e-6
_FARKAS = 1e8
"""The program is infeasible once the dual proves that any solution is this much larger than its data."""


def solve_stagewise(chain: Chain) -> Array | None:
    """The optimal point, or None if the method stalls. Raises :class:`InfeasibleError` on a dual proof."""
    search = _Search(chain)
    best, least, stale = None, _ACCEPTABLE, 0
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            for _ in range(_ITERATIONS):
                error = search.measure()
                stale = stale + 1 if best is not None and error > 0.8 * least else 0
                if error < least:
                    best, least = search.x, error
                if least < _TOLERANCE or stale > 1:
                    break
                search.advance()
    except (np.linalg.LinAlgError, FloatingPointError):
        pass  # rounding has the last word near the optimum; the best point so far stands
    return best


class _Search:
    """The point x, and for each family of cones the slacks ``S = A(x) + constant`` and their duals Z."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.x = chain, chain.fixed
        self.constants = [f.constant + A for f, A in zip(chain.cones, self.apply(chain.fixed), strict=True)]
        self.size = max(1.0, *(np.abs(constant).max() for constant in self.constants[:2]))
        units = [np.broadcast_to(np.eye(C.shape[1]), C.shape) for C in self.constants]
        self.S, self.Z = [10 * self.size * unit for unit in units], [10.0 * unit for unit in units]
        self.degree = sum(C.shape[0] * C.shape[1] for C in self.constants)

    def apply(self, x: Array) -> list[Array]:
        G, values = self.chain.unpack(x), []
        for family in self.chain.cones:
            value = sum(sign * P @ G[family.stages + ahead] @ P.T for sign, ahead, P in family.terms)
            if family.multiplier is not None:
                value = value + x[family.stages, -1, None, None] * family.multiplier
            values.append(np.asarray(value))
        return values

    def adjoint(self, duals: list[Array]) -> Array:
        x = np.zeros_like(self.x)
        for family, Z in zip(self.chain.cones, duals, strict=True):
            for sign, ahead, P in family.terms:
                x[family.stages + ahead, :-1] += sign * self.chain.pack(P.T @ Z @ P)
            if family.multiplier is not None:
                x[family.stages, -1] += np.einsum("kij,ij->k", Z, family.multiplier)
        return x * self.chain.free

    def measure(self) -> float:
        """Update the residuals, and give the worst of them and the relative gap."""
        chain = self.chain
        self.residuals = [f.constant + A - S for f, A, S in zip(chain.cones, self.apply(self.x), self.S, strict=True)]
        self.gap, pull = _inner(self.S, self.Z), self.adjoint(self.Z)
        if -_inner(self.constants, self.Z) > _FARKAS * self.size * np.abs(pull).max():
            raise InfeasibleError("The program is infeasible.")
        objective = abs(np.vdot(chain.cost, self.x)) + 1e-8
        dual = np.abs((chain.cost * chain.free - pull) * self.x).sum() / objective
        primal = max(np.abs(residual).max() for residual in self.residuals) / self.size
        return max(self.gap / objective, dual / 100, 100 * primal)

    def advance(self) -> None:
        whiteners = [[np.linalg.inv(np.linalg.cholesky(M)) for M in side] for side in (self.S, self.Z)]
        inverses = [w.swapaxes(1, 2) @ w for w in whiteners[0]]
        system = NewtonSystem(self.chain, self.Z, inverses)

        def direction(wanted: list[Array]) -> tuple[Array, list[Array], list[Array]]:
            """The step after which Z is ``wanted - Z dS inv(S)``, with both residuals gone."""

            def duals(dS: list[Array]) -> list[Array]:
                return [symmetric(w - Z @ d @ i) for w, Z, d, i in zip(wanted, self.Z, dS, inverses, strict=True)]

            dx, dS = np.zeros_like(self.x), self.residuals
            for _ in range(1 + (self.gap < 1e-3 * np.vdot(self.chain.cost, self.x))):  # refine near the end
                more = system.solve(self.adjoint(duals(dS)) - self.chain.cost)
                dx, dS = dx + more, _moved(dS, self.apply(more), 1.0)
            return dx, dS, _moved(duals(dS), self.Z, -1.0)

        _, dS, dZ = direction([0 * Z for Z in self.Z])
        primal, dual = min(1, _reach(whiteners[0], dS)), min(1, _reach(whiteners[1], dZ))
        shrink = _inner(_moved(self.S, dS, primal), _moved(self.Z, dZ, dual)) / self.gap
        centre = np.clip(shrink, 0, 1) ** max(1, 3 * min(primal, dual) ** 2) * self.gap / self.degree
        dx, dS, dZ = direction([centre * i - z @ s @ i for i, z, s in zip(inverses, dZ, dS, strict=True)])
        caution = 0.9 + 0.08 * min(primal, dual)
        primal, dual = min(1, caution * _reach(whiteners[0], dS)), min(1, caution * _reach(whiteners[1], dZ))
        self.x, self.S, self.Z = self.x + primal * dx, _moved(self.S, dS, primal), _moved(self.Z, dZ, dual)


def _inner(left: list[Array], right: list[Array]) -> float:
    return float(sum(np.vdot(a, b) for a, b in zip(left, right, strict=True)))


def _moved(values: list[Array], steps: list[Array], length: float) -> list[Array]:
    return [value + length * step for value, step in zip(values, steps, strict=True)]


def _reach(whiteners: list[Array], steps: list[Array]) -> float:
    """The longest step that stays in the cones."""
    lowest = min(np.linalg.eigvalsh(w @ d @ w.swapaxes(1, 2)).min() for w, d in zip(whiteners, steps, strict=True))
    return float(1 / max(-lowest, 1e-9))
