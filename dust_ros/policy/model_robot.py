"""A policy's own model as a robot, for the report's pictures and the forecast of a goal's start."""

import numpy as np

from dust_ros.arrays import Array, root
from dust_ros.policy.policy import Policy
from dust_ros.system import Lags


class ModelRobot:
    """A batch of runs of the model that a policy carries.

    Args:
        policy: The policy.
        stacked: The stacked state of each run, ``(runs, S)``.
        lags: Those of that stacked state, if they are deeper than the policy's.

    Attributes:
        stacked: The present stacked state.
    """

    def __init__(self, policy: Policy, stacked: Array, lags: Lags | None = None) -> None:
        self._n = n = len(policy.states)
        m = len(policy.inputs)
        self.stacked = stacked
        self._policy = policy
        self._lags = lags or policy.lags
        self._own_columns = policy.lags.columns_in(self._lags, n, m)[m:] - m
        self._noise_root = root(policy.model.noise[:n, :n])

    @property
    def states(self) -> Array:
        """The present states, ``(runs, n)``."""
        return self.stacked[:, : self._n]

    def step(self, commands: Array, draws: Array, bias: Array | float = 0.0) -> None:
        """Move on by one period.

        Args:
            commands: What the robot obeys, ``(runs, m)``.
            draws: Standard normal numbers, which become the model's noise, ``(runs, n)``.
            bias: What is added to each state besides.
        """
        expected = self._policy.predict(np.take(self.stacked, self._own_columns, axis=1), commands)
        self.stacked = self._lags.advance(self.stacked, commands, expected + bias + draws @ self._noise_root.T)
