"""Many runs of a batch of robots, stepped together. Every simulation of a verdict closes its loop about these.

Each step is::

    x+ = linear [u; s] + constant + weights phi + bias + size * (M_r noise)

``phi`` holds the model's terms, and :mod:`.disturbances` gives the last two summands. A law sees the readings and the
commands that it sent. The robot acts on its true states and on the commands that it obeys. The two differ where the
sensor has glitches, and where a case changes the actuators.

Each of C cases has M runs. A signal is a row of ``K = C M`` values, case by case, which keeps numpy's loops long.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array, spread
from dust_ros.estimation.model import Model
from dust_ros.system import Lags
from dust_ros.verification.disturbances import Disturbances
from dust_ros.verification.plausible import Robots

RUNAWAY = 1e4
"""A run that diverges is stopped so many recorded spreads away, before any number overflows."""
RUNS_PER_STATE = 4
"""Each robot gets at least so many runs for each state, so that its sample covariance is far from singular."""
HARMLESS_ROUNDING = 0.05
"""Single precision is twice as quick. It is used where it rounds a step by less than this share of the noise."""
SINGLE_PRECISION_RANGE = (1e-8, 1e8)
"""And where all spreads lie in this range, so that a product of two runaway signals neither overflows nor vanishes."""
_SPARE_ROWS = 16
"""A window is copied back to the start of its buffer once in so many steps."""


@dataclass(frozen=True, eq=False)
class Cases:
    """The C cases that are simulated side by side. Each is M runs of one robot, which obeys ``gain u_(k - delay)``.

    Attributes:
        robots: The index of each case's robot, ``(C,)``.
        draws: Which drawn start and noise each run meets, ``(C, M)``. Equal ones give common random numbers.
        gains: The factor on all commands, ``(C,)``.
        delays: The extra delay in steps, ``(C,)``.
    """

    robots: Array
    draws: Array
    gains: Array
    delays: Array

    @classmethod
    def of(
        cls, robots: Array, runs: int, *, sets: ArrayLike = 0, gains: ArrayLike = 1, delays: ArrayLike = 0
    ) -> "Cases":
        """Cases that each meet one set of ``runs`` successive draws. A single value stands for all cases."""
        zeros = np.zeros(len(robots), dtype=int)
        draws = runs * (zeros + np.asarray(sets))[:, None] + np.arange(runs)
        return cls(robots, draws, zeros + np.asarray(gains, dtype=float), zeros + np.asarray(delays))


class Past(NamedTuple):
    """How each of D drawn runs begins, oldest step first. The oldest values stand for any that are older still.

    Attributes:
        states: The past states and the first one, ``(a + 1, n, D)``.
        commands: The past commands, at least one, ``(b, m, D)``.
    """

    states: Array
    commands: Array

    @classmethod
    def of_stacked(cls, stacked: Array, lags: Lags, last_command: Array) -> "Past":
        """From stacked states ``(S, D)``. Where they hold no past command, it is ``last_command``, ``(m,)``."""
        m = len(last_command)
        draws = stacked.shape[1]
        states, commands = np.split(stacked, [len(stacked) - m * lags.inputs])
        if not lags.inputs:
            commands = np.repeat(last_command, draws)
        # A stacked state has the newest step first.
        return cls(states.reshape(lags.states + 1, -1, draws)[::-1], commands.reshape(-1, m, draws)[::-1])


class Window:
    """The newest rows ``[x; u]`` of K runs. The newest holds a state, and a place for the command that answers it.

    Args:
        past: How the drawn runs begin.
        draws: Which of those each run is, ``(K,)``.
        depth: How many rows before the newest are kept.
        dtype: The precision.
    """

    def __init__(self, past: Past, draws: Array, depth: int, dtype: type) -> None:
        self._n = n = past.states.shape[1]
        self._depth = depth
        self._rows = np.zeros((depth + 1 + _SPARE_ROWS, n + past.commands.shape[1], len(draws)), dtype)
        self._now = depth
        for age in range(depth + 1):
            self._rows[depth - age, :n] = past.states[max(-1 - age, -len(past.states))][:, draws]
            self._rows[depth - age, n:] = past.commands[max(-max(age, 1), -len(past.commands))][:, draws]

    @property
    def states(self) -> Array:
        """A view of the newest state, ``(n, K)``."""
        return self._rows[self._now, : self._n]

    def commands(self, age: int = 0) -> Array:
        """A view of the command of so many steps ago, ``(m, K)``."""
        return self._rows[self._now - age, self._n :]

    def recent(self, depth: int) -> Array:
        """A view of the newest row and ``depth`` earlier ones, oldest first, ``((depth + 1) (n + m), K)``."""
        return self._rows[self._now - depth : self._now + 1].reshape(-1, self._rows.shape[2])

    def push(self, states: Array) -> None:
        """Begin the next row with these states."""
        self._now += 1
        if self._now == len(self._rows):
            self._rows[: self._depth] = self._rows[self._now - self._depth :]
            self._now = self._depth
        self.states[:] = states


class RobotRuns:
    """The runs of some cases.

    For speed, a step is laid out as two matrix products for each robot::

        x+ = linear window + [weights, size * M_r, constant + bias] [phi; noise; 1]

    Args:
        robots: The model and the plausible robots.
        cases: Which of them to run, and how.
        past: How the drawn runs begin.
        depth: The steps of past that the law needs.

    Attributes:
        seen: The readings, and the commands that were sent.
        dtype: Their precision.
    """

    def __init__(self, robots: Robots, cases: Cases, past: Past, depth: int) -> None:
        model = robots.model
        n = model.data.states
        m = model.data.inputs
        self.dtype = _precision(model)
        self._cases = cases
        self._draws = cases.draws.ravel()
        self._depth = max(model.lags)
        self.seen = Window(past, self._draws, max(depth, cases.delays.max(), 1), self.dtype)
        self._true = Window(past, self._draws, self._depth, self.dtype)

        # Neighbouring cases of one robot share a product, which is quicker than one each.
        changes_of_robot = np.flatnonzero(np.diff(cases.robots)) + 1
        self._robots = cases.robots[:: np.gcd.reduce([*changes_of_robot, len(cases.robots)])]
        self._linear: Array = on_window(robots.linear[self._robots], model.lags, self._depth, n, m).astype(self.dtype)
        self._constants = robots.constants[self._robots]
        self._noise_maps = robots.noise_maps[self._robots]
        self._terms = model.dynamics.table
        self._term_rows = window_columns(model.lags, self._depth, n, m)[self._terms.columns]

        # The two factors of the second product. Each step fills in the parts that change.
        self._matrix: Array = np.pad(robots.term_weights[self._robots], ((0, 0), (0, 0), (0, n + 1))).astype(self.dtype)
        self._vector: Array = np.ones((self._matrix.shape[2], len(self._draws)), self.dtype)

        extent = model.data.extent
        reach = RUNAWAY * np.outer([-1, 1], extent.std[m : m + n])
        self._lowest, self._highest = (extent.mean[m : m + n] + reach)[..., None].astype(self.dtype)

    def step(self, sent: Array, disturbances: Disturbances, k: int, loads: Array | None = None) -> None:
        """Move every run on by one period.

        Args:
            sent: The commands, ``(m, K)``.
            disturbances: The noise of the drawn runs.
            k: Which of its steps to take.
            loads: Constant loads, which each case obeys on top of its commands, ``(C, m)``.
        """
        self.seen.commands()[:] = sent
        self._obey(loads)
        window = self._true.recent(self._depth)
        q = len(self._terms)
        if q:
            self._vector[:q] = self._terms.values(window[self._term_rows])
        self._vector[q:-1] = disturbances.noise[k].take(self._draws, axis=1)
        self._matrix[..., q:-1] = disturbances.size[self._robots, k, :, None] * self._noise_maps
        self._matrix[..., -1] = self._constants + disturbances.bias[self._robots, k]

        states = self._by_robot(self._linear, window)
        states += self._by_robot(self._matrix, self._vector)
        np.minimum(np.maximum(states, self._lowest, out=states), self._highest, out=states)
        self._true.push(states)
        if disturbances.glitches is not None:
            states += disturbances.glitches[k].take(self._draws, axis=1)
        self.seen.push(states)

    def _obey(self, loads: Array | None) -> None:
        """Set the true commands to ``gain u_(k - delay) + load``."""
        cases = self._cases
        by_case = (-1, *cases.draws.shape)
        obeyed = self._true.commands().reshape(by_case)
        obeyed[:] = self.seen.commands().reshape(by_case)
        for case in np.flatnonzero(cases.delays):
            obeyed[:, case] = self.seen.commands(cases.delays[case]).reshape(by_case)[:, case]
        changed = np.flatnonzero(cases.gains != 1)
        if len(changed):
            obeyed[:, changed] *= cases.gains[changed, None]
        if loads is not None:
            obeyed += loads.T[..., None]

    def _by_robot(self, matrices: Array, values: Array) -> Array:
        """Each robot's matrix ``(R, n, d)`` times the values ``(d, K)`` of its own runs, ``(n, K)``."""
        count, n, d = matrices.shape
        result: Array = np.empty((n, values.shape[1]), self.dtype)
        np.matmul(
            matrices, values.reshape(d, count, -1).swapaxes(0, 1), out=result.reshape(n, count, -1).swapaxes(0, 1)
        )
        return result


def sample_moments(values: Array, runs: int) -> tuple[Array, Array]:
    """The means ``(C, d)`` and the covariances ``(C, d, d)`` of each case's runs, from their values ``(d, K)``."""
    deviations = values.astype(float, order="C").reshape(len(values), -1, runs)
    means = deviations @ np.full(runs, 1 / runs)
    deviations -= means[..., None]
    return means.T, deviations.swapaxes(0, 1) @ deviations.transpose(1, 2, 0) / runs


def window_columns(lags: Lags, depth: int, n: int, m: int) -> Array:
    """Where the entries of ``[u; s]`` stand in :meth:`Window.recent` of some depth, ``(m + S,)``."""
    by_delay = np.arange((depth + 1) * (n + m)).reshape(depth + 1, n + m)[::-1]
    command = by_delay[0, n:]
    states = by_delay[: lags.states + 1, :n]
    past_commands = by_delay[1 : lags.inputs + 1, n:]
    return np.r_[command, states.ravel(), past_commands.ravel()]


def on_window(matrices: Array, lags: Lags, depth: int, n: int, m: int) -> Array:
    """Matrices that act on ``[u; s]``, as matrices that act on :meth:`Window.recent` of some depth."""
    result = np.zeros((*matrices.shape[:-1], (depth + 1) * (n + m)))
    result[..., window_columns(lags, depth, n, m)] = matrices
    return result


def _precision(model: Model) -> type:
    """Single precision if the rounding of a step's largest summands is lost in the noise, and otherwise double."""
    extent = model.data.extent
    sizes = np.maximum(np.abs(extent.low), np.abs(extent.high))
    rounding = np.finfo(np.float32).eps * np.linalg.norm(model.coefficients * sizes, axis=1)
    spreads = extent.std[: model.data.width]
    least, most = SINGLE_PRECISION_RANGE
    is_in_range = least < spreads.min() and spreads.max() < most
    return np.float32 if is_in_range and (rounding < HARMLESS_ROUNDING * spread(model.noise)).all() else np.float64
