"""Linear systems, and the stacked state that carries a system's recent past."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array


class Lags(NamedTuple):
    """How many past states ``a`` and past inputs ``b`` the stacked state holds.

    The stacked state is ``s_k = [x_k, x_(k-1), ..., x_(k-a), u_(k-1), ..., u_(k-b)]``.
    """

    states: int = 0
    inputs: int = 0

    def size(self, n: int, m: int) -> int:
        """The length of the stacked state for n states and m inputs."""
        return n * (self.states + 1) + m * self.inputs

    def column(self, signal: int, delay: int, n: int, m: int) -> int:
        """Where in ``[u; s]`` the entry ``signal`` of ``[u; x]`` stands, ``delay`` steps back."""
        if signal >= m:
            return signal + n * delay
        return signal if delay == 0 else signal + n * (self.states + 1) + m * delay

    def columns_in(self, deeper: "Lags", n: int, m: int) -> Array:
        """Where the entries of ``[u; s]`` stand in that of deeper lags."""
        past_inputs = m + n * (deeper.states + 1)
        return np.r_[: m + n * (self.states + 1), past_inputs : past_inputs + m * self.inputs]

    def nearest_columns_in(self, other: "Lags", n: int, m: int) -> Array:
        """Like :meth:`columns_in`, for any other lags. Their oldest values stand for those that are older still."""
        states = [other.column(m + i, min(lag, other.states), n, m) for lag in range(self.states + 1) for i in range(n)]
        inputs = [other.column(j, min(lag, other.inputs), n, m) for lag in range(1, self.inputs + 1) for j in range(m)]
        return np.array([*range(m), *states, *inputs])

    def covering(self, *others: "Lags") -> "Lags":
        """The fewest lags that hold these and the others."""
        return Lags(*map(max, zip(self, *others, strict=True)))

    def at_rest(self, state: Array, command: Array) -> Array:
        """The stacked state after ``state`` and ``command`` have both stood still."""
        return np.concatenate([np.tile(state, self.states + 1), np.tile(command, self.inputs)])

    def advance(self, stacked: Array, command: Array, state: Array) -> Array:
        """The stacked state one step on, after ``command`` led to ``state``. Leading axes are batches."""
        n, m = state.shape[-1], command.shape[-1]
        split = n * (self.states + 1)
        commands = np.concatenate([command, stacked[..., split:]], axis=-1)[..., : m * self.inputs]
        return np.concatenate([state, stacked[..., : split - n], commands], axis=-1)

    def stack(self, states: Array, inputs: Array) -> Array:
        """The stacked state at each row of a trajectory that has a full past: rows ``max(lags)`` onward."""
        first, count = max(self), max(len(states) - max(self), 0)
        blocks = [states[first - lag :][:count] for lag in range(self.states + 1)]
        blocks += [inputs[first - lag :][:count] for lag in range(1, self.inputs + 1)]
        return np.hstack(blocks)


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """``x+ = A x + B u + offset + xi`` with ``xi ~ N(0, noise)``."""

    A: Array
    B: Array
    offset: Array
    noise: Array

    @classmethod
    def stacked(cls, coefficients: Array, noise: Array, lags: Lags, inputs: int) -> "LinearSystem":
        """The stacked system of ``x+ = coefficients [u; s]``, or ``[u; s; 1]`` with an offset."""
        n, m = len(coefficients), inputs
        size = lags.size(n, m)
        unit = np.eye(m + size)
        dynamics = lags.advance(unit[:, m:], unit[:, :m], coefficients[:, : m + size].T).T
        offset = np.pad(coefficients[:, m + size :].sum(axis=1), (0, size - n))
        return cls(dynamics[:, m:], dynamics[:, :m], offset, np.pad(noise, (0, size - n)))

    def step(self, state: Array, command: Array) -> Array:
        """The expected next state. Leading axes are batches."""
        return state @ self.A.T + command @ self.B.T + self.offset

    def poles(self) -> Array:
        """The moduli of the poles, largest first."""
        return np.sort(np.abs(np.linalg.eigvals(self.A)))[::-1]
