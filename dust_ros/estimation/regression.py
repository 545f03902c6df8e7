"""Episodes as rows of a regression."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dust_ros.arrays import Array, triangular
from dust_ros.recordings.episode import Episode
from dust_ros.system import Lags


class Extent(NamedTuple):
    """Of each regressor: all that a design needs to know of the samples themselves."""

    mean: Array
    std: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """One row per usable step: the regressor ``z_k = [u_k; s_k; 1]`` and its successor ``x_(k+1)``."""

    regressors: Array  # (T, p); the 1 is there only with an offset
    successors: Array  # (T, n)
    episode: NDArray[np.intp]  # (T,): which episode each row is from
    step: NDArray[np.intp]  # (T,): its k in that episode
    lags: Lags
    inputs: int
    offset: bool

    def __len__(self) -> int:
        return len(self.regressors)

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
        n, m = self.successors.shape[1], self.inputs
        past_inputs = m + n * (self.lags.states + 1)
        return np.r_[
            : m + n * (lags.states + 1),
            past_inputs : past_inputs + m * lags.inputs,
            past_inputs + m * self.lags.inputs : self.regressors.shape[1],
        ]

    def labels(self, states: Sequence[str], inputs: Sequence[str]) -> list[str]:
        """What messages call each regressor but the constant."""

        def past(names: Sequence[str], depth: int) -> list[str]:
            return [f"{name} {lag} step(s) earlier" for lag in range(1, depth + 1) for name in names]

        return [*inputs, *states, *past(states, self.lags.states), *past(inputs, self.lags.inputs)]

    @cached_property
    def factor(self) -> Array:
        """The triangular factor of ``[regressors, successors]``: all that least squares needs."""
        return triangular(np.hstack([self.regressors, self.successors]))

    @cached_property
    def extent(self) -> Extent:
        columns = np.ascontiguousarray(self.regressors.T)
        return Extent(columns.mean(axis=1), columns.std(axis=1), columns.min(axis=1), columns.max(axis=1))

    @cached_property
    def resolution(self) -> Array:
        """Per state, the size of an error that is rounding and not noise."""
        size = np.abs(self.successors).max(axis=0)
        return 1e-7 * self.successors.std(axis=0) + 1e-13 * size + 1e-150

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
        regressors.append(z[usable])
        successors.append(x[usable])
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
