"""The stored signals of simulated runs, and their sample moments.

Signals are stored with a row ``[x; u]`` for each step. A *window* is the last ``depth + 1`` of those rows, oldest
first, as one vector. It holds the ``[u; s]`` of any lags up to ``depth``, so no step has to copy the past.
"""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.system import Lags
from dust_ros.verification.moments import Moments


@dataclass(frozen=True, eq=False)
class SampledRuns:
    """M runs of each of R robots.

    Attributes:
        signals: Each step's reading and the command sent, after the steps of past, ``(depth + T + 1, n + m, R, M)``.
        constrained: The value that each constraint bounds, ``(T + 1, L, R, M)``.
        depth: The steps of past.
        states: The number of states, n.
    """

    signals: Array
    constrained: Array
    depth: int
    states: int

    def moments(self) -> Moments:
        """The sample moments of each robot's runs."""
        runs = self.signals.shape[-1]
        readings = self.signals[self.depth :, : self.states].transpose(2, 0, 1, 3)  # (R, T + 1, n, M)
        mean = readings.mean(axis=3)
        deviations = readings - mean[..., None]
        covariance = deviations @ deviations.swapaxes(2, 3) / runs

        constraint_mean = self.constrained.mean(axis=3)
        constraint_deviations = self.constrained - constraint_mean[..., None]
        constraint_variance = np.einsum("klrm,klrm->rkl", constraint_deviations, constraint_deviations) / runs
        return Moments(mean, covariance, constraint_mean.transpose(2, 0, 1), np.sqrt(constraint_variance))

    def stacked_mean(self, lags: Lags) -> Array:
        """The first robot's mean of ``[u; s]`` at each step, ``(T + 1, m + S)``."""
        rows, width, _, _ = self.signals.shape
        means = self.signals[:, :, 0].mean(axis=2).ravel()
        window_starts = width * np.arange(rows - self.depth)
        return means[window_starts[:, None] + window_columns(lags, self.depth, self.states, width - self.states)]

    def stacked_covariance(self, lags: Lags) -> Array:
        """The first robot's covariance of ``s`` at each step, ``(T + 1, S, S)``."""
        rows, width, _, runs = self.signals.shape
        m = width - self.states
        values = self.signals[:, :, 0].reshape(-1, runs)
        deviations = values - values.mean(axis=1, keepdims=True)
        columns = window_columns(lags, self.depth, self.states, m)[m:]
        stacked_block = np.ix_(columns, columns)

        length = (self.depth + 1) * width
        window_covariance = deviations[:length] @ deviations[:length].T / runs
        covariances = [window_covariance[stacked_block]]
        for k in range(1, rows - self.depth):
            # The window slides by one step, so only the products with its newest row are new.
            window = deviations[k * width : k * width + length]
            window_covariance[:-width, :-width] = window_covariance[width:, width:].copy()
            window_covariance[-width:] = window[-width:] @ window.T / runs
            window_covariance[:, -width:] = window_covariance[-width:].T
            covariances.append(window_covariance[stacked_block])
        return np.array(covariances)


def window_columns(lags: Lags, depth: int, n: int, m: int) -> Array:
    """Where the entries of ``[u; s]`` stand in a window, ``(m + S,)``."""
    by_delay = np.arange((depth + 1) * (n + m)).reshape(depth + 1, n + m)[::-1]
    command = by_delay[0, n:]
    states = by_delay[: lags.states + 1, :n]
    past_commands = by_delay[1 : lags.inputs + 1, n:]
    return np.r_[command, states.ravel(), past_commands.ravel()]
