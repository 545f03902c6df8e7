"""Linear systems, and the stacked state that carries a system's recent past.

A model that predicts the next state from past states and past inputs is an ARX model. Stacking that past into one
vector turns it into an ordinary state-space system, a non-minimal realisation whose whole state is known.

Throughout the package, ``x`` is the n measured states, ``u`` the m inputs, and ``s`` the stacked state, of length S.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array


class Lags(NamedTuple):
    """How much of the past the stacked state holds.

    The stacked state is ``s_k = [x_k, x_(k-1), ..., x_(k-a), u_(k-1), ..., u_(k-b)]``. Without lags it is ``x_k``.

    Attributes:
        states: The number of past states, ``a``.
        inputs: The number of past inputs, ``b``.
    """

    states: int = 0
    inputs: int = 0

    def size(self, n: int, m: int) -> int:
        """The length of the stacked state.

        Args:
            n: The number of states.
            m: The number of inputs.

        Returns:
            ``S = n (a + 1) + m b``.
        """
        return n * (self.states + 1) + m * self.inputs

    def column(self, signal: int, delay: int, n: int, m: int) -> int:
        """Where a signal's present or past value stands in ``[u; s]``.

        Args:
            signal: Its index in ``[u; x]``: the inputs are numbered first, and then the states.
            delay: How many steps back. The lags must reach that far.
            n: The number of states.
            m: The number of inputs.

        Returns:
            The index into ``[u; s]``.
        """
        is_state = signal >= m
        if is_state:
            return signal + n * delay
        if delay == 0:
            return signal
        return signal + n * (self.states + 1) + m * delay

    def columns_in(self, deeper: "Lags", n: int, m: int) -> Array:
        """Where the entries of ``[u; s]`` stand in the ``[u; s]`` of deeper lags.

        Args:
            deeper: Lags with at least as many past states and past inputs.
            n: The number of states.
            m: The number of inputs.

        Returns:
            The indices, ``(m + S,)``.
        """
        states_end = m + n * (self.states + 1)
        past_inputs_start = m + n * (deeper.states + 1)
        return np.r_[:states_end, past_inputs_start : past_inputs_start + m * self.inputs]

    def nearest_columns_in(self, other: "Lags", n: int, m: int) -> Array:
        """Like :meth:`columns_in`, for lags that may be shallower.

        Args:
            other: Any lags. Their oldest values stand for those that are older still.
            n: The number of states.
            m: The number of inputs.

        Returns:
            The indices, ``(m + S,)``.
        """
        columns = list(range(m))
        for lag in range(self.states + 1):
            columns += [other.column(m + i, min(lag, other.states), n, m) for i in range(n)]
        for lag in range(1, self.inputs + 1):
            columns += [other.column(j, min(lag, other.inputs), n, m) for j in range(m)]
        return np.array(columns)

    def covering(self, *others: "Lags") -> "Lags":
        """The fewest lags that hold these and the others.

        Args:
            *others: Any number of lags.

        Returns:
            The most past states, and the most past inputs, that any of them has.
        """
        states, inputs = zip(self, *others, strict=True)
        return Lags(max(states), max(inputs))

    def at_rest(self, state: Array, command: Array) -> Array:
        """The stacked state of a robot that has stood still.

        Args:
            state: Where it has stood, ``(n,)``.
            command: The command that it has had all the while, ``(m,)``.

        Returns:
            The stacked state, ``(S,)``.
        """
        return np.concatenate([np.tile(state, self.states + 1), np.tile(command, self.inputs)])

    def rest_matrix(self, n: int, m: int) -> Array:
        """The matrix that gives ``[u; s]`` from a ``[u; x]`` that has stood still.

        Args:
            n: The number of states.
            m: The number of inputs.

        Returns:
            The matrix, ``(m + S, m + n)``.
        """
        columns = [np.r_[unit[:m], self.at_rest(unit[m:], unit[:m])] for unit in np.eye(m + n)]
        return np.array(columns).T

    def advance(self, stacked: Array, command: Array, state: Array) -> Array:
        """The stacked state one step on. Leading axes are batches.

        Args:
            stacked: ``s_k``, ``(..., S)``.
            command: ``u_k``, ``(..., m)``.
            state: ``x_(k+1)``, to which that command led, ``(..., n)``.

        Returns:
            ``s_(k+1)``, ``(..., S)``.
        """
        n = state.shape[-1]
        m = command.shape[-1]
        states_end = n * (self.states + 1)
        past_states = stacked[..., : states_end - n]
        commands = np.concatenate([command, stacked[..., states_end:]], axis=-1)
        past_commands = commands[..., : m * self.inputs]
        return np.concatenate([state, past_states, past_commands], axis=-1)

    def stack(self, states: Array, inputs: Array) -> Array:
        """The stacked state at each row of a trajectory that has a full past.

        Args:
            states: ``(T, n)``.
            inputs: ``(T, m)``.

        Returns:
            The stacked states from row ``max(a, b)`` on, ``(T - max(a, b), S)``.
        """
        first = max(self)
        count = max(len(states) - first, 0)
        blocks = [states[first - lag :][:count] for lag in range(self.states + 1)]
        blocks += [inputs[first - lag :][:count] for lag in range(1, self.inputs + 1)]
        return np.hstack(blocks)


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """The discrete-time system ``x_(k+1) = A x_k + B u_k + offset + xi_k``, with white noise ``xi ~ N(0, noise)``.

    A step is one period, and the units are those of the signals.

    Attributes:
        A: The state matrix, ``(n, n)``.
        B: The input matrix, ``(n, m)``.
        offset: What is added at each step, whatever the state and the input, ``(n,)``.
        noise: The covariance of ``xi``, ``(n, n)``. It may be singular.
    """

    A: Array
    B: Array
    offset: Array
    noise: Array

    @classmethod
    def stacked(cls, coefficients: Array, noise: Array, lags: Lags, inputs: int) -> "LinearSystem":
        """The state-space form of the ARX model ``x_(k+1) = coefficients [u_k; s_k] + xi_k``.

        Args:
            coefficients: ``(n, m + S)``, or ``(n, m + S + 1)`` with the offset as the last column.
            noise: The covariance of ``xi``, ``(n, n)``.
            lags: Those of the stacked state ``s``.
            inputs: The number of inputs, m.

        Returns:
            The system whose state is ``s``. The offset and the noise act on its first n entries alone.
        """
        n = len(coefficients)
        m = inputs
        size = lags.size(n, m)
        # Advancing each unit vector of [u; s] gives a column of [B, A].
        unit = np.eye(m + size)
        next_states = coefficients[:, : m + size].T
        dynamics = lags.advance(unit[:, m:], unit[:, :m], next_states).T
        offset = coefficients[:, m + size :].sum(axis=1)  # zeros if there is no such column
        past = (0, size - n)
        return cls(A=dynamics[:, m:], B=dynamics[:, :m], offset=np.pad(offset, past), noise=np.pad(noise, past))

    @property
    def F(self) -> Array:
        """The matrix ``[B A]`` that acts on ``[u; x]``, ``(n, m + n)``."""
        return np.hstack([self.B, self.A])

    def step(self, state: Array, command: Array) -> Array:
        """The expected next state. Leading axes are batches.

        Args:
            state: ``(..., n)``.
            command: ``(..., m)``.

        Returns:
            ``A state + B command + offset``, ``(..., n)``.
        """
        return state @ self.A.T + command @ self.B.T + self.offset

    def poles(self) -> Array:
        """The moduli of the poles, which are all below 1 if the system is stable.

        Returns:
            The absolute values of the eigenvalues of ``A``, largest first, ``(n,)``.
        """
        return np.sort(np.abs(np.linalg.eigvals(self.A)))[::-1]


def covariance_steps(dynamics: Iterable[Array], gains: Array, initial: Array, noise: Array) -> Iterator[Array]:
    """The recursion ``G_k = [K_k; I] Sigma_k [K_k; I]'``, ``Sigma_(k+1) = F_k G_k F_k' + noise``.

    Args:
        dynamics: ``F_k = [B_k A_k]`` for each step, ``(..., S, m + S)``. Leading axes are batches of systems.
        gains: ``K_k``, ``(N, m, S)``.
        initial: ``Sigma_0``, ``(S, S)``.
        noise: ``(S, S)``.

    Yields:
        The N + 1 covariances ``G_k`` of ``[u_k; s_k]``, ``(..., m + S, m + S)``. The last has no command.
    """
    _, m, size = gains.shape

    def with_command(K: Array, Sigma: Array) -> Array:
        G = np.empty((*Sigma.shape[:-2], m + size, m + size))
        G[..., m:, m:] = Sigma
        G[..., :m, m:] = K @ Sigma
        G[..., m:, :m] = G[..., :m, m:].swapaxes(-1, -2)
        G[..., :m, :m] = G[..., :m, m:] @ K.T
        return G

    Sigma = initial
    for K, F in zip(gains, dynamics, strict=False):
        G = with_command(K, Sigma)
        yield G
        Sigma = F @ G @ F.swapaxes(-1, -2) + noise
    yield with_command(np.zeros((m, size)), Sigma)


def shift_matrix(lags: Lags, n: int, m: int) -> Array:
    """The part of a stacked system's ``[B A]`` that only ages the past.

    Args:
        lags: Those of the stacked state.
        n: The number of states.
        m: The number of inputs.

    Returns:
        The matrix, ``(S, m + S)``. The n rows of the new state are zero.
    """
    no_coefficients = np.zeros((n, m + lags.size(n, m)))
    return LinearSystem.stacked(no_coefficients, np.zeros((n, n)), lags, m).F
