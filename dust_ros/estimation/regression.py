"""Episodes as rows of a regression."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgeqrt

from dust_ros.arrays import Array, triangular
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags
from dust_ros.terms import History, Term, history_of

QR_BLOCK = 16
"""Columns in a block of the QR decomposition. It changes only the speed."""


class Extent(NamedTuple):
    """Of each regressor: all that a design needs to know of the samples themselves."""

    mean: Array
    std: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """One row per usable step: the regressor ``z_k = [u_k; s_k; 1; terms]`` and its successor ``x_(k+1)``."""

    regressors: Array  # (T, p); the 1 is there only with an offset
    successors: Array  # (T, n)
    episode: NDArray[np.intp]  # (T,): which episode each row is from
    step: NDArray[np.intp]  # (T,): its k in that episode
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
    def history(self) -> History:
        """Each signal at each lag, over the rows."""
        return history_of(self.regressors, self.lags, self.states, self.inputs)

    def with_terms(self, terms: Sequence[Term]) -> "Regression":
        """The same rows with these terms in place of its own. The lags must hold their readings."""
        if tuple(terms) == self.terms:
            return self
        linear = self.regressors[:, : self.width + self.offset]
        regressors = np.column_stack([linear, *(term.evaluate(self.history) for term in terms)])
        return dataclasses.replace(self, regressors=regressors, terms=tuple(terms))

    def with_lags(self, lags: Lags) -> "Regression":
        """The same rows with fewer lags, which must still hold the readings of the terms."""
        return dataclasses.replace(self, regressors=self.regressors[:, self.columns(lags)], lags=lags)

    def select(self, rows: NDArray[Any] | slice) -> "Regression":
        """The same regression on some of its rows."""
        return dataclasses.replace(
            self,
            regressors=self.regressors[rows],
            successors=self.successors[rows],
            episode=self.episode[rows],
            step=self.step[rows],
        )

    def columns(self, lags: Lags) -> NDArray[np.intp]:
        """The regressors that a model with fewer lags uses."""
        return np.r_[lags.columns_in(self.lags, self.states, self.inputs), self.width : self.regressors.shape[1]]

    def labels(self, states: Sequence[str], inputs: Sequence[str]) -> list[str]:
        """What messages call each regressor of ``[u; s]``."""

        def past(names: Sequence[str], depth: int) -> list[str]:
            return [f"{name} {lag} step(s) earlier" for lag in range(1, depth + 1) for name in names]

        return [*inputs, *states, *past(states, self.lags.states), *past(inputs, self.lags.inputs)]

    @cached_property
    def factor(self) -> Array:
        """The triangular factor of ``[regressors, successors]``: all that least squares needs."""
        table = np.hstack([self.regressors, self.successors])
        rows, columns = table.shape
        if rows < columns:
            return triangular(table)
        # LAPACK's recursive QR gives the same factor of a tall table in about half the time.
        reflected, _, _ = dgeqrt(min(QR_BLOCK, columns), table)
        return np.triu(reflected[:columns])

    @cached_property
    def extent(self) -> Extent:
        columns = np.ascontiguousarray(self.regressors.T)
        return Extent(columns.mean(axis=1), columns.std(axis=1), columns.min(axis=1), columns.max(axis=1))

    @cached_property
    def resolution(self) -> Array:
        """Per state, the size of an error that is rounding and not noise."""
        size = np.abs(self.successors).max(axis=0)
        return 1e-7 * self.successors.std(axis=0) + 1e-13 * size + 1e-150

    @cached_property
    def roughness(self) -> Array:
        """Per state, the rms of its second difference: about what commands and noise do to it in one step."""
        changes = self.successors - self.regressors[:, self.inputs : self.inputs + self.states]
        bends = np.diff(changes, axis=0)[self.follows()]
        return np.sqrt(np.mean((bends if len(bends) else changes) ** 2, axis=0))

    def follows(self, lag: int = 1) -> NDArray[np.bool_]:
        """For each row but the last ``lag``, whether the row ``lag`` further on is that many steps later."""
        return (self.episode[lag:] == self.episode[:-lag]) & (self.step[lag:] - self.step[:-lag] == lag)


def build_regression(episodes: Sequence[Episode], lags: Lags, offset: bool) -> Regression:
    """Stack episodes. No row spans two of them, or touches a sample that is not finite."""
    first = max(lags)
    regressors, successors, which, steps = [], [], [], []
    for index, episode in enumerate(episodes):
        stacked = lags.stack(episode.states[:-1], episode.inputs[:-1])
        count = len(stacked)
        z = np.hstack([episode.inputs[first:][:count], stacked, np.ones((count, int(offset)))])
        x = episode.states[first + 1 :]
        usable = np.flatnonzero(np.isfinite(z).all(axis=1) & np.isfinite(x).all(axis=1))
        rows = slice(None) if len(usable) == count else usable  # a slice copies nothing
        regressors.append(z[rows])
        successors.append(x[rows])
        which.append(np.full(len(usable), index))
        steps.append(usable + first)
    return Regression(
        np.vstack(regressors),
        np.vstack(successors),
        np.concatenate(which),
        np.concatenate(steps),
        lags,
        episodes[0].inputs.shape[1],
        offset,
    )
