"""Nonlinear terms, and the system that adds them to a linear one. Everything is in the user's units."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from dust_ros.arrays import Array
from dust_ros.system import Lags

History: TypeAlias = Callable[[int, int], Array]
"""Gives the values of a signal of ``[u; x]`` so many steps back."""

FUNCTIONS = ("identity", "clip", "hinge", "signed_square", "square", "cube", "sin", "cos")
DEAD_BAND_SHARE = 0.7
"""Inside a dead band, commands have at most this share of the effect that they have beyond it."""


class Reading(NamedTuple):
    """``weight`` times the entry ``signal`` of ``[u; x]``, ``delay`` steps back."""

    signal: int
    delay: int = 0
    weight: float = 1.0


@dataclass(frozen=True)
class Factor:
    """A function of ``v``, the sum of some readings.

    Attributes:
        function: One of ``FUNCTIONS``.
        readings: What ``v`` adds up.
        level: The ``c`` of ``clip(v, -c, c)`` and of the hinge ``max(v, c)``. The identity and the powers are of
            ``v - c``.
        span: The recorded range of ``v``. Beyond it a power goes on along its tangent, so that it cannot blow up.
    """

    function: str
    readings: tuple[Reading, ...]
    level: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)

    def argument(self, history: History) -> Array:
        """The values of ``v``."""
        first, *others = (history(signal, delay) if weight == 1 else weight * history(signal, delay)
                          for signal, delay, weight in self.readings)  # fmt: skip
        return sum(others, first)

    def apply(self, v: Array) -> Array:
        """The function at each value of ``v``."""
        match self.function:
            case "identity":
                return v - self.level
            case "clip":
                return np.minimum(np.maximum(v, -self.level), self.level)
            case "hinge":
                return np.maximum(v, self.level)
            case "sin":
                return np.sin(v)
            case "cos":
                return np.cos(v)
        inside = np.minimum(np.maximum(v, self.span[0]), self.span[1])
        beyond = v - inside
        inside = inside - self.level
        if self.function == "cube":
            return inside * inside * (inside + 3 * beyond)
        return (np.abs(inside) if self.function == "signed_square" else inside) * (inside + 2 * beyond)


@dataclass(frozen=True)
class Term:
    """The product of one or two factors."""

    factors: tuple[Factor, ...]

    @property
    def readings(self) -> list[Reading]:
        """The readings of all factors."""
        return [reading for factor in self.factors for reading in factor.readings]

    @property
    def delay(self) -> int:
        """How many steps back its newest reading is."""
        return min(reading.delay for reading in self.readings)

    def evaluate(self, history: History) -> Array:
        """The term's values."""
        first, *others = (factor.apply(factor.argument(history)) for factor in self.factors)
        return first * others[0] if others else first

    def at_delay(self, delay: int) -> "Term":
        """The same term with its newest reading ``delay`` steps back."""
        shift = delay - self.delay

        def shifted(factor: Factor) -> Factor:
            readings = tuple(Reading(signal, back + shift, weight) for signal, back, weight in factor.readings)
            return dataclasses.replace(factor, readings=readings)

        return Term(tuple(map(shifted, self.factors)))

    def lags(self, inputs: int) -> Lags:
        """The fewest lags that hold its readings, for a robot with so many inputs."""
        return Lags(
            max((r.delay for r in self.readings if r.signal >= inputs), default=0),
            max((r.delay for r in self.readings if r.signal < inputs), default=0),
        )


def history_of(rows: Array, lags: Lags, n: int, m: int) -> History:
    """The history in an array whose last axis begins with ``[u; s]``, for n states and m inputs."""
    return lambda signal, delay: rows[..., lags.column(signal, delay, n, m)]


@dataclass(frozen=True, eq=False)
class NonlinearSystem:
    """``x+ = linear [u; s] + offset + weights phi + xi``, where ``phi`` holds the terms and ``xi`` is noise.

    Attributes:
        lags: Those of the stacked state ``s``, of length S.
        linear: ``(n, m + S)``.
        offset: ``(n,)``.
        terms: The q terms.
        weights: ``(n, q)``.
        noise: The covariance of ``xi``, ``(n, n)``.
    """

    lags: Lags
    linear: Array
    offset: Array
    terms: tuple[Term, ...]
    weights: Array
    noise: Array

    @property
    def inputs(self) -> int:
        """The number of inputs, m."""
        return (self.linear.shape[1] - len(self.linear) * (self.lags.states + 1)) // (self.lags.inputs + 1)

    def saturates(self, index: int) -> bool:
        """Whether a term is a clip inside which commands have about as much effect as beyond it, or more.

        That is a limit of speed or of acceleration. Inside a dead band, commands have less.
        """
        m = self.inputs
        n = len(self.linear)
        own = self.terms[index].factors[0]

        def on_commands(factor: Factor) -> Array:
            return np.array([sum(r.weight for r in factor.readings if r.signal == j) for j in range(m)])

        def effect(terms: list[int]) -> float:
            """The size of the effect of steady commands on the next state, where these clips are not yet reached."""
            columns = [[self.lags.column(j, lag, n, m) for lag in range(self.lags.inputs + 1)] for j in range(m)]
            gain = self.linear[:, columns].sum(axis=2)
            for other in terms:
                gain += np.outer(self.weights[:, other], on_commands(self.terms[other].factors[0]))
            return float(np.linalg.norm(gain @ on_commands(own) / np.sqrt(np.diag(self.noise) + 1e-300)))

        if own.function != "clip" or not on_commands(own).any():
            return False
        levels = {i: term.factors[0].level for i, term in enumerate(self.terms) if term.factors[0].function == "clip"}
        inside = effect([i for i, level in levels.items() if level >= own.level])
        return inside > DEAD_BAND_SHARE * effect([i for i, level in levels.items() if level > own.level])

    def predict(self, stacked: Array, command: Array) -> Array:
        """The expected next state ``(..., n)`` from the stacked state ``(..., S)`` and the command ``(..., m)``."""
        z = np.concatenate([command, stacked], axis=-1)
        history = history_of(z, self.lags, len(self.linear), self.inputs)
        expected = z @ self.linear.T + self.offset
        for term, weight in zip(self.terms, self.weights.T, strict=True):
            expected += term.evaluate(history)[..., None] * weight
        return expected
