"""The regression behind the check of timing: a row's commands ``u_k`` and states ``x_k`` on the rows before.

The table has these columns, and its one QR factor gives the fit of any later ones on any first ones::

    [u_(k-1), u_(k-2), ...,   changes within the last step,   x_(k-1), x_(k-2), ...,   u_k,   x_k]
     `------------------------------- the past -------------------------------------'
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from dust_ros.arrays import TINY, Array, triangular
from dust_ros.estimation.lags import supported_lags
from dust_ros.estimation.regression import Regression, build_regression
from dust_ros.recordings.episode import Episode
from dust_ros.recordings.sampling import LARGEST_VALUE
from dust_ros.system import Lags

PAST = Lags(3, 6)
"""Enough of the past to predict an ordinary robot, and the feedback around it."""
MOST_ROWS = 20_000
"""More would only slow the check."""
ROWS_PER_COLUMN = 3
"""With fewer rows than this for each column, the fit would leave too little of the innovations to judge."""
USUAL_RANGE = (0.01, 0.99)
"""The quantiles between which a signal's usual range lies, so that outliers do not widen it."""
OUTLIER_RANGES = 5.0
"""A sample so many times its signal's usual range outside that range would decide the fit alone."""
RIDGE = 1e-8
"""Makes a fit possible where the past is collinear, as it is without noise."""
_HELD_ROUNDING = 1e-6
"""The mean of a held command differs between steps by less than this share of its standard deviation."""


@dataclass(frozen=True, eq=False)
class SameRowFit:
    """Least squares of each column of the table on those before it.

    Attributes:
        table: The columns of the module's docstring, centred and scaled to about unit length, with T rows.
        n: The number of states.
        m: The number of inputs.
        input_depth: How many past rows of the inputs it has.
        state_depth: How many past rows of the states it has.
        held_shares: For each input, the share of the rows in which it is that of the row before, ``(m,)``.
    """

    table: Array
    n: int
    m: int
    input_depth: int
    state_depth: int
    held_shares: Array

    @property
    def rows(self) -> int:
        """The number of rows, T."""
        return len(self.table)

    @property
    def past_width(self) -> int:
        """The number of columns before ``u_k``."""
        return self.table.shape[1] - self.n - self.m

    @property
    def past(self) -> slice:
        """The columns before ``u_k``."""
        return slice(0, self.past_width)

    @property
    def previous_commands(self) -> slice:
        """The columns of ``u_(k-1)``."""
        return slice(0, self.m)

    @property
    def past_states(self) -> slice:
        """The columns of ``x_(k-1)`` and of all older states."""
        return slice(self.past_width - self.n * self.state_depth, self.past_width)

    @property
    def previous_states(self) -> slice:
        """The columns of ``x_(k-1)``."""
        return slice(self.past_states.start, self.past_states.start + self.n)

    @property
    def commands(self) -> slice:
        """The columns of ``u_k``."""
        return slice(self.past_width, self.past_width + self.m)

    @property
    def states(self) -> slice:
        """The columns of ``x_k``."""
        return slice(self.past_width + self.m, None)

    @cached_property
    def factor(self) -> Array:
        """The table's triangular factor, whose columns have the same inner products as the table's."""
        return triangular(np.vstack([self.table, RIDGE * np.eye(self.table.shape[1])]))

    @cached_property
    def by_past(self) -> Array:
        """The coefficients of ``[u_k, x_k]`` on the past, ``(past_width, m + n)``."""
        return self._coefficients_on_first(self.past_width)

    @cached_property
    def by_past_and_commands(self) -> Array:
        """The coefficients of ``x_k`` on the past and ``u_k``, ``(past_width + m, n)``."""
        return self._coefficients_on_first(self.past_width + self.m)

    @cached_property
    def innovations(self) -> Array:
        """What the past leaves of ``[u_k, x_k]``, ``(T, m + n)``."""
        return self.table[:, self.past_width :] - self.table[:, self.past] @ self.by_past

    def _coefficients_on_first(self, count: int) -> Array:
        return solve_triangular(self.factor[:count, :count], self.factor[:count, count:])


def fit_same_row(episodes: Sequence[Episode]) -> SameRowFit | None:
    """Build the table; None if the data are too short."""
    episodes = _without_outliers(episodes)
    # A row of this regression is step k - 1, so its successor is x_k.
    data = build_regression(episodes, supported_lags(episodes, PAST), offset=False)
    if len(data) > MOST_ROWS:  # at random, since every tenth row could miss each change of a held command
        data = data.select(np.random.default_rng(0).permutation(len(data))[:MOST_ROWS])
    n = data.states
    m = data.inputs
    input_depth = data.lags.inputs + 1
    state_depth = data.lags.states + 1

    previous_commands, past_states, older_commands = np.split(data.regressors, [m, m + n * state_depth], axis=1)
    commands, changes_within_step = _next_commands(episodes, data)
    table = np.hstack([previous_commands, older_commands, changes_within_step, past_states, commands, data.successors])
    has_command = np.isfinite(commands).all(axis=1)
    table = table[has_command]
    if len(table) < ROWS_PER_COLUMN * table.shape[1]:
        return None

    held_shares = _held_shares(commands[has_command], previous_commands[has_command])
    centred = SameRowFit(table - table.mean(axis=0), n, m, input_depth, state_depth, held_shares)
    return dataclasses.replace(centred, table=centred.table / _column_scales(centred))


def _held_shares(commands: Array, previous_commands: Array) -> Array:
    is_held = np.abs(commands - previous_commands) <= _HELD_ROUNDING * previous_commands.std(axis=0)
    return np.mean(is_held, axis=0)


def _column_scales(fit: SameRowFit) -> Array:
    """The lengths of the columns, but with one scale to a signal wherever its coefficients are to be added up."""
    scales = np.maximum(np.linalg.norm(fit.table, axis=0), TINY)
    scales[: fit.m * fit.input_depth] = np.tile(scales[fit.previous_commands], fit.input_depth)
    scales[fit.commands] = scales[fit.previous_commands]
    scales[fit.states] = scales[fit.previous_states]
    return scales


def _without_outliers(episodes: Sequence[Episode]) -> list[Episode]:
    """The episodes with NaN for each sample that is far outside its signal's range, or is no number."""
    tables = [np.hstack([episode.states, episode.inputs]) for episode in episodes]
    pooled = np.vstack(tables)
    pooled = pooled[(np.abs(pooled) < LARGEST_VALUE).all(axis=1)]
    stride = len(pooled) // MOST_ROWS + 1
    low, high = np.quantile(pooled[::stride], USUAL_RANGE, axis=0)
    margin = np.where(high > low, OUTLIER_RANGES * (high - low), LARGEST_VALUE)
    n = episodes[0].states.shape[1]
    result = []
    for table, episode in zip(tables, episodes, strict=True):
        kept = np.where((table >= low - margin) & (table <= high + margin), table, np.nan)
        result.append(Episode(kept[:, :n], kept[:, n:], provenance=episode.provenance))
    return result


def _next_commands(episodes: Sequence[Episode], data: Regression) -> tuple[Array, Array]:
    """For each row of a regression, the command in its successor's row, and how the one before had changed by then.

    A mean over a step hides a change late in that step. The state has seen the change, and the next mean holds it, so
    without that second result the state would seem to respond to the next mean. Both are ``(T, m)``.
    """
    commands = []
    changes = []
    for episode in episodes:
        inputs = episode.inputs.copy()
        inputs[-1:] = np.nan  # it may only stand in for one that was left out
        commands.append(inputs)
        prior = episode.provenance.prior_inputs
        change = np.zeros_like(inputs)
        if prior is not None:
            change[1:] = np.where(np.abs(prior[1:]) < LARGEST_VALUE, prior[1:] - episode.inputs[:-1], 0.0)
        changes.append(change)
    episode_starts = np.cumsum([0, *map(len, episodes)])
    rows = episode_starts[data.episode] + data.step + 1
    return np.vstack(commands)[rows], np.vstack(changes)[rows]
