"""Episodes as the rows of a least-squares problem: the regressor matrix of an ARX or NARX model."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgeqrt

from dust_ros.arrays import TINY, Array, triangular
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags
from dust_ros.terms import History, Term, history_of

QR_BLOCK = 16
"""Columns in a block of the QR decomposition. It changes only the speed."""
SPREAD_ROUNDING = 1e-7
"""An error of this share of a state's standard deviation is rounding: it is about that of single precision."""
SIZE_ROUNDING = 1e-13
"""So is one of this share of its largest value, which counts for a state that stays far from zero."""
NOISE_MARGIN = 100
"""Errors count as noise from so many times the rounding on, so that no test judges the rounding of exact data."""


class Extent(NamedTuple):
    """Where the recording has been: all that a design needs to know of the samples themselves.

    Attributes:
        mean: Each regressor's mean, ``(p,)``.
        std: Its standard deviation.
        low: Its least value.
        high: Its greatest value.
    """

    mean: Array
    std: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """One row per usable step: the regressor ``z_k = [u_k; s_k; 1; terms]`` and its successor ``x_(k+1)``.

    Attributes:
        regressors: The ``z_k``, ``(T, p)``.
        successors: The ``x_(k+1)``, ``(T, n)``.
        episode: The index of the episode that each row is from, ``(T,)``.
        step: Each row's k in its episode, ``(T,)``.
        lags: Those of the stacked state ``s``.
        inputs: The number of inputs, m.
        offset: Whether the regressors include the 1.
        terms: The nonlinear terms, whose values are the last regressors.
    """

    regressors: Array
    successors: Array
    episode: NDArray[np.intp]
    step: NDArray[np.intp]
    lags: Lags
    inputs: int
    offset: bool
    terms: tuple[Term, ...] = ()

    def __len__(self) -> int:
        return len(self.regressors)

    @property
    def states(self) -> int:
        """The number of states, n."""
        return self.successors.shape[1]

    @property
    def width(self) -> int:
        """The length of ``[u; s]``."""
        return self.inputs + self.lags.size(self.states, self.inputs)

    @property
    def first_term(self) -> int:
        """The column of the first term, which is the number of regressors of the linear part."""
        return self.width + int(self.offset)

    @property
    def regressor_count(self) -> int:
        """The number of regressors, p."""
        return self.regressors.shape[1]

    @property
    def history(self) -> History:
        """Each signal at each lag, over the rows."""
        return history_of(self.regressors, self.lags, self.states, self.inputs)

    def with_terms(self, terms: Sequence[Term]) -> "Regression":
        """The same rows with these terms in place of its own. The lags must hold their readings."""
        if tuple(terms) == self.terms:
            return self
        linear = self.regressors[:, : self.first_term]
        values = [term.evaluate(self.history) for term in terms]
        return dataclasses.replace(self, regressors=np.column_stack([linear, *values]), terms=tuple(terms))

    def with_lags(self, lags: Lags) -> "Regression":
        """The same rows with fewer lags, which must still hold the readings of the terms."""
        return dataclasses.replace(self, regressors=self.regressors[:, self.columns(lags)], lags=lags)

    def select(self, rows: Array | slice) -> "Regression":
        """The same regression on some of its rows, given as indices, a mask or a slice."""
        return dataclasses.replace(
            self,
            regressors=self.regressors[rows],
            successors=self.successors[rows],
            episode=self.episode[rows],
            step=self.step[rows],
        )

    def columns(self, lags: Lags) -> NDArray[np.intp]:
        """The indices of the regressors that a model with fewer lags uses, with the constant and the terms."""
        linear = lags.columns_in(self.lags, self.states, self.inputs)
        return np.r_[linear, self.width : self.regressor_count]

    def labels(self, states: Sequence[str], inputs: Sequence[str]) -> list[str]:
        """What messages call each regressor of ``[u; s]``, given the names of the signals."""

        def past(names: Sequence[str], depth: int) -> list[str]:
            return [f"{name} {lag} step(s) earlier" for lag in range(1, depth + 1) for name in names]

        return [*inputs, *states, *past(states, self.lags.states), *past(inputs, self.lags.inputs)]

    @cached_property
    def factor(self) -> Array:
        """The triangular QR factor of ``[regressors, successors]``, ``(p + n, p + n)``: all that least squares needs.

        Its columns have the same inner products as those of the data, so any fit of some on others can use it instead.
        """
        table = np.hstack([self.regressors, self.successors])
        rows, columns = table.shape
        if rows < columns:
            return triangular(table)
        # LAPACK's recursive QR gives the same factor of a tall table in about half the time.
        reflected, _, _ = dgeqrt(min(QR_BLOCK, columns), table)
        return np.triu(reflected[:columns])

    @cached_property
    def extent(self) -> Extent:
        """The mean, the standard deviation and the range of each regressor."""
        columns = np.ascontiguousarray(self.regressors.T)
        return Extent(columns.mean(axis=1), columns.std(axis=1), columns.min(axis=1), columns.max(axis=1))

    @cached_property
    def resolution(self) -> Array:
        """Per state, the size of an error that is rounding and not noise, ``(n,)``."""
        size = np.abs(self.successors).max(axis=0)
        return SPREAD_ROUNDING * self.successors.std(axis=0) + SIZE_ROUNDING * size + TINY

    @property
    def least_noise(self) -> Array:
        """Per state, the least standard deviation that errors are measured against, ``(n,)``."""
        return NOISE_MARGIN * self.resolution

    @cached_property
    def roughness(self) -> Array:
        """Per state, the rms of its second difference: about what commands and noise do to it in one step, ``(n,)``."""
        changes = self.successors - self.regressors[:, self.inputs : self.inputs + self.states]
        second_differences = np.diff(changes, axis=0)[self.follows()]
        if not len(second_differences):  # no two rows are successive steps
            second_differences = changes
        return np.sqrt(np.mean(second_differences**2, axis=0))

    def follows(self, lag: int = 1) -> NDArray[np.bool_]:
        """Where the rows run on without a gap.

        Args:
            lag: A number of rows, at least 1.

        Returns:
            For each row but the last ``lag``, whether the row ``lag`` further on is that many steps later.
        """
        same_episode = self.episode[lag:] == self.episode[:-lag]
        return same_episode & (self.step[lag:] - self.step[:-lag] == lag)


def build_regression(episodes: Sequence[Episode], lags: Lags, offset: bool) -> Regression:
    """Stack episodes into rows. No row spans two of them, or touches a sample that is not finite.

    Args:
        episodes: At least one.
        lags: Those of the stacked state. The first ``max(lags)`` steps of an episode give no row.
        offset: Whether to include a constant regressor.

    Returns:
        The regression, without terms.
    """
    first = max(lags)
    regressors = []
    successors = []
    episode_indices = []
    steps = []
    for index, episode in enumerate(episodes):
        stacked = lags.stack(episode.states[:-1], episode.inputs[:-1])
        count = len(stacked)
        commands = episode.inputs[first:][:count]
        z = np.hstack([commands, stacked, np.ones((count, int(offset)))])
        x = episode.states[first + 1 :]
        usable = np.flatnonzero(np.isfinite(z).all(axis=1) & np.isfinite(x).all(axis=1))
        rows = slice(None) if len(usable) == count else usable  # a slice copies nothing
        regressors.append(z[rows])
        successors.append(x[rows])
        episode_indices.append(np.full(len(usable), index))
        steps.append(usable + first)
    return Regression(
        regressors=np.vstack(regressors),
        successors=np.vstack(successors),
        episode=np.concatenate(episode_indices),
        step=np.concatenate(steps),
        lags=lags,
        inputs=episodes[0].inputs.shape[1],
        offset=offset,
    )
