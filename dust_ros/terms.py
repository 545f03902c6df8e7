"""Nonlinear terms, and the system that adds them to a linear one. Everything is in the user's units.

The system is a NARX model that is linear in its coefficients::

    x_(k+1) = linear [u_k; s_k] + offset + weights phi(u_k, s_k) + noise

Each entry of ``phi`` is a :class:`Term`: one :class:`Factor`, or the product of two. A factor is a function of a
weighted sum of present and past signals, each of which is a :class:`Reading`.

**Adding a kind of term.** Take ``tanh(v / c)`` for an example.

1. Here, add ``"tanh"`` to ``FUNCTIONS``, and its case to :func:`apply_function`, with ``level`` for ``c``. It must work
   on arrays of any shape, and grow no faster than a straight line, since simulations leave the recorded range. No
   derivative is needed: ``estimation/linearise.py`` takes slopes from values.
2. In ``estimation/search/candidates.py``, let ``_single_factors`` offer it, on the signals and at the levels that are
   worth trying. To have the search refine the level, add it to ``LEVEL_GRIDS`` in ``estimation/search/greedy.py``.
3. Optionally, give it words in ``Wording._text_of_one_factor`` in ``estimation/finding_texts.py``. Without them it is
   reported as "a curved response to x: tanh(x)".
4. Optionally, let users ask for it in ``model.terms``, by a row in the spellings of ``project/wanted_terms.py``.
5. List it in ``docs/model.md`` and ``docs/policy-file.md``, and add a robot that has it to ``benchmarks/traits.py``.

Most terms need no change to fitting, design or verification. Nor does the policy file, which stores a factor's four
fields and accepts whatever is in ``FUNCTIONS``; an installation that lacks the function refuses a file that uses it.
Nor does the C export, since the law never evaluates a term.

One thing does not follow by itself. Dry friction and dead bands are recognised by ``function == "clip"``, for the
sticking of the plausible robots, the dead zones of tracking and the guard against a frozen sensor. A function that can
take the place of a narrow clip, as ``tanh`` can, must be recognised in those places too:
``estimation/friction.py``, ``steering/tracking/dead_zones.py``, ``live/frozen/by_model.py``, and ``saturates`` below.
"""

import dataclasses
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from dust_ros.arrays import TINY_SQUARED, Array
from dust_ros.system import Lags

History: TypeAlias = Callable[[int, int], Array]
"""``history(signal, delay)`` gives the values of the entry ``signal`` of ``[u; x]``, ``delay`` steps back."""

FUNCTIONS = ("identity", "clip", "hinge", "signed_square", "square", "cube", "sin", "cos")
"""The functions that a factor may have, by the names that the policy file stores."""
DEAD_BAND_SHARE = 0.7
"""Inside a dead band, commands have at most this share of the effect that they have beyond it."""


class Reading(NamedTuple):
    """A signal's present or past value, times a weight.

    Attributes:
        signal: Its index in ``[u; x]``: the inputs are numbered first, and then the states.
        delay: How many steps back.
        weight: Such as -1 in a difference, or the radians in a degree.
    """

    signal: int
    delay: int = 0
    weight: float = 1.0

    def values(self, history: History) -> Array:
        """The weighted values. They may be a view of the history, and must not be written to."""
        values = history(self.signal, self.delay)
        return values if self.weight == 1 else self.weight * values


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
        """The sum of the readings.

        Args:
            history: The signals, as arrays of any one shape.

        Returns:
            The values of ``v``, in that shape.
        """
        return sum_of_readings(self.readings, history)

    def apply(self, v: Array) -> Array:
        """The function at given values of its argument.

        Args:
            v: Of any shape.

        Returns:
            The function of each value.

        Raises:
            ValueError: If the function is not known.
        """
        return apply_function(self.function, v, self.level, *self.span)

    def evaluate(self, history: History) -> Array:
        """The function of the sum of the readings, in the shape of the history's arrays."""
        return self.apply(self.argument(history))


def apply_function(function: str, v: Array, level: Array | float, low: Array | float, high: Array | float) -> Array:
    """A function of ``FUNCTIONS`` at the values ``v``, with the level and the span of a :class:`Factor`, or of many."""
    match function:
        case "identity":
            return v - level
        case "clip":
            return np.minimum(np.maximum(v, -level), level)  # quicker than np.clip on small arrays
        case "hinge":
            return np.maximum(v, level)
        case "sin":
            return np.sin(v)
        case "cos":
            return np.cos(v)
    # A power is f(inside) + f'(inside) beyond, for the parts of v - c inside the span and beyond it.
    nearest = np.minimum(np.maximum(v, low), high)
    inside = nearest - level
    beyond = v - nearest
    match function:
        case "square":
            return inside * (inside + 2 * beyond)
        case "signed_square":
            return np.abs(inside) * (inside + 2 * beyond)
        case "cube":
            return inside * inside * (inside + 3 * beyond)
    raise ValueError(f"apply_function has no case for the function '{function}'.")


@dataclass(frozen=True)
class Term:
    """One nonlinear regressor.

    Attributes:
        factors: The one or two factors whose product it is.
    """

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
        """The product of the factors.

        Args:
            history: The signals, as arrays of any one shape.

        Returns:
            The term's values, in that shape.
        """
        values = self.factors[0].evaluate(history)
        for factor in self.factors[1:]:
            values = values * factor.evaluate(history)
        return values

    def at_delay(self, delay: int) -> "Term":
        """The same term with its newest reading ``delay`` steps back."""
        shift = delay - self.delay

        def shifted(factor: Factor) -> Factor:
            readings = tuple(Reading(signal, back + shift, weight) for signal, back, weight in factor.readings)
            return dataclasses.replace(factor, readings=readings)

        return Term(tuple(map(shifted, self.factors)))

    def lags(self, inputs: int) -> Lags:
        """The fewest lags that hold its readings, for a robot with so many inputs."""
        state_delays = [reading.delay for reading in self.readings if reading.signal >= inputs]
        input_delays = [reading.delay for reading in self.readings if reading.signal < inputs]
        return Lags(max(state_delays, default=0), max(input_delays, default=0))


def sum_of_readings(readings: tuple[Reading, ...], history: History) -> Array:
    """The values of one or more readings, added up."""
    total = readings[0].values(history)
    for reading in readings[1:]:
        total = total + reading.values(history)
    return total


def history_of(rows: Array, lags: Lags, n: int, m: int) -> History:
    """Look up signals in an array of commands and stacked states.

    Args:
        rows: An array whose last axis begins with ``[u; s]``.
        lags: Those of the stacked state ``s``.
        n: The number of states.
        m: The number of inputs.

    Returns:
        The history. Its arrays are views of ``rows``, without the last axis.
    """
    return lambda signal, delay: rows[..., lags.column(signal, delay, n, m)]


class TermTable:
    """q terms with F distinct factors, laid out so that all factors of one function are evaluated at once.

    Args:
        terms: The terms.
        lags: Those of the stacked state ``s``.
        n: The number of states.
        m: The number of inputs.

    Attributes:
        columns: The entries of ``[u; s]`` that the terms read.
        arguments: The matrix that gives each factor's argument from those entries, with a last row of zeros.
        first: The row of each term's first factor, ``(q,)``.
        second: That of its second. A term of one factor has the last row, whose value is 1.
    """

    def __init__(self, terms: tuple[Term, ...], lags: Lags, n: int, m: int) -> None:
        distinct = dict.fromkeys(factor for term in terms for factor in term.factors)
        factors = sorted(distinct, key=lambda factor: factor.function)
        arguments = np.zeros((len(factors) + 1, m + lags.size(n, m)))
        for row, factor in enumerate(factors):
            for signal, delay, weight in factor.readings:
                arguments[row, lags.column(signal, delay, n, m)] += weight
        self.columns = np.flatnonzero(arguments.any(axis=0))
        self.arguments = arguments[:, self.columns]
        rows = [[*map(factors.index, term.factors), len(factors)][:2] for term in terms]
        self.first, self.second = np.array(rows, dtype=int).reshape(-1, 2).T

        self._settings = np.reshape([(factor.level, *factor.span) for factor in factors], (-1, 3)).T[..., None]
        self._rows_by_function = {}
        for function, group in itertools.groupby(range(len(factors)), key=lambda row: factors[row].function):
            rows_of_it = list(group)
            self._rows_by_function[function] = slice(rows_of_it[0], rows_of_it[-1] + 1)

    def __len__(self) -> int:
        return len(self.first)

    def factor_values(self, arguments: Array) -> Array:
        """Each factor at K values of its argument. Both arrays are ``(F + 1, K)``."""
        values = np.empty_like(arguments)
        settings = self._settings.astype(arguments.dtype)
        for function, rows in self._rows_by_function.items():
            values[rows] = apply_function(function, arguments[rows], *settings[:, rows])
        values[-1] = 1.0
        return values

    def values(self, signals: Array) -> Array:
        """The terms ``(q, K)``, from K values of each of :attr:`columns`, in their precision."""
        factors = self.factor_values(self.arguments.astype(signals.dtype) @ signals)
        values = factors[self.first]
        values *= factors[self.second]
        return values


@dataclass(frozen=True, eq=False)
class NonlinearSystem:
    """``x_(k+1) = linear [u_k; s_k] + offset + weights phi_k + xi_k``, with the terms ``phi`` and the noise ``xi``.

    Attributes:
        lags: Those of the stacked state ``s``, of length S.
        linear: The coefficients of the command and the stacked state, ``(n, m + S)``.
        offset: The constant, ``(n,)``.
        terms: The q terms.
        weights: The coefficients of the terms, ``(n, q)``.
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
        n, columns = self.linear.shape
        input_columns = columns - n * (self.lags.states + 1)
        return input_columns // (self.lags.inputs + 1)

    @cached_property
    def table(self) -> TermTable:
        """The terms, laid out for speed."""
        return TermTable(self.terms, self.lags, len(self.linear), self.inputs)

    def predict(self, stacked: Array, command: Array) -> Array:
        """The expected next state. Leading axes are batches.

        Args:
            stacked: ``s_k``, ``(..., S)``.
            command: ``u_k``, ``(..., m)``.

        Returns:
            ``x_(k+1)`` without its noise, ``(..., n)``.
        """
        z = np.concatenate([command, stacked], axis=-1, dtype=float)
        expected = z @ self.linear.T + self.offset
        if self.terms:
            phi = self.table.values(z.reshape(-1, z.shape[-1]).T[self.table.columns])
            expected += (self.weights @ phi).T.reshape(expected.shape)
        return expected

    def saturates(self, index: int) -> bool:
        """Tell a limit of speed or of acceleration from a dead band. Both are clips of a command.

        Args:
            index: That of a term.

        Returns:
            Whether it is a clip inside which commands have about as much effect as beyond it, or more.
        """
        own = self.terms[index].factors[0]
        direction = self._command_weights(own)
        if own.function != "clip" or not direction.any():
            return False
        levels = {i: term.factors[0].level for i, term in enumerate(self.terms) if term.factors[0].function == "clip"}
        open_inside = [i for i, level in levels.items() if level >= own.level]
        open_beyond = [i for i, level in levels.items() if level > own.level]
        effect_inside = self._command_effect(direction, open_inside)
        effect_beyond = self._command_effect(direction, open_beyond)
        return effect_inside > DEAD_BAND_SHARE * effect_beyond

    def _command_weights(self, factor: Factor) -> Array:
        """The slope of a factor's argument in each command, if that is held steady, ``(m,)``."""
        weights = np.zeros(self.inputs)
        for reading in factor.readings:
            if reading.signal < len(weights):
                weights[reading.signal] += reading.weight
        return weights

    def _command_effect(self, direction: Array, open_clips: list[int]) -> float:
        """How far a steady command moves the next state, in standard deviations of the noise.

        Args:
            direction: The command, ``(m,)``.
            open_clips: The indices of the clips whose level is not reached, so that they pass their argument on.
        """
        n = len(self.linear)
        m = self.inputs
        delays = range(self.lags.inputs + 1)
        columns = [[self.lags.column(j, delay, n, m) for delay in delays] for j in range(m)]
        gain = self.linear[:, columns].sum(axis=2)
        for index in open_clips:
            gain += np.outer(self.weights[:, index], self._command_weights(self.terms[index].factors[0]))
        noise_std = np.sqrt(np.diag(self.noise) + TINY_SQUARED)
        return float(np.linalg.norm(gain @ direction / noise_std))
