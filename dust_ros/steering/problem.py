"""What every design method is given, and what it returns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.estimation.model import Model
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.policy import HoldingLaw, Outcome, Robustness
from dust_ros.policy.tracking import Tracking, TrackingBounds
from dust_ros.project import Project, Start
from dust_ros.steering.covariance import CovarianceProgram, SpreadBound
from dust_ros.system import LinearSystem
from dust_ros.verification.candidate import start_covariance, start_mean

FREE_STATE_WEIGHT = 1e-3
"""The default cost of a state without a target, over its variance: just enough to keep it in hand."""
UNUSUAL_FLOOR = 0.03
"""No combination of signals counts as having moved less than this share of their spreads in the recording."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's law, in the shapes of :class:`dust_ros.Policy`, and its claims."""

    gains: Array
    feedforward: Array
    mean: Array
    covariance: Array
    hold: HoldingLaw | None = None
    drift: Array | None = None
    guarantees: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()  # what the method does not guarantee; any of these withholds the certificate
    warnings: tuple[str, ...] = ()
    likely: Outcome | None = None
    robustness: Robustness | None = None
    proven: bool = False
    tracking: Tracking | None = None
    tracking_bounds: TrackingBounds | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A project's task on a fitted model, with every default filled in."""

    project: Project
    model: Model
    start: Start

    @property
    def n(self) -> int:
        return len(self.project.states)

    @property
    def m(self) -> int:
        return len(self.project.inputs)

    @property
    def size(self) -> int:
        """The length of the stacked state."""
        return self.model.lags.size(self.n, self.m)

    @property
    def horizon(self) -> int:
        return self.project.task.horizon

    @cached_property
    def recorded_spread(self) -> Array:
        """The standard deviation of ``[u; x]`` in the data."""
        return self.model.data.extent.std[: self.m + self.n]

    @cached_property
    def state_scale(self) -> Array:
        """The spread that matters for each state: the target's, else its tolerance, else the recording's."""
        target = self.project.task.target
        scale = np.where(np.isnan(target.stds), target.tolerances, target.stds)
        return np.where(np.isnan(scale), self.recorded_spread[self.m :], scale)

    @cached_property
    def scale(self) -> Array:
        """The typical spread of each entry of ``[u; s]``."""
        inputs = self.recorded_spread[: self.m]
        return np.concatenate([inputs, self.model.lags.at_rest(self.state_scale, inputs)])

    @cached_property
    def start_mean(self) -> Array:
        """The mean of the stacked state at step 0."""
        return start_mean(self.project, self.start, self.model.lags)

    def start_covariance(self, noise: Array) -> Array:
        """The stacked covariance at step 0, for a noise ``(n, n)``."""
        return start_covariance(self.start, self.model.lags, self.m, noise)

    @cached_property
    def lift(self) -> Array:
        """The matrix that gives ``[u; s]`` from a ``[u; x]`` that has stood still."""
        m = self.m
        return np.array([np.r_[unit[:m], self.model.lags.at_rest(unit[m:], unit[:m])] for unit in np.eye(m + self.n)]).T

    @cached_property
    def shift(self) -> Array:
        """``[B A]`` with zeros in the rows of the new state: the part of the dynamics that only ages the past."""
        system = LinearSystem.stacked(np.zeros((self.n, self.m + self.size)), self.model.noise, self.model.lags, self.m)
        return np.hstack([system.B, system.A])

    @cached_property
    def design_noise(self) -> Array:
        """The noise of the stacked state, never less than a trace of the task's spread."""
        return np.pad(self.model.noise + np.diag((1e-4 * self.state_scale) ** 2), (0, self.size - self.n))

    @cached_property
    def recorded_covariance(self) -> Array:
        """The covariance of ``[u; s]`` in the data."""
        data = self.model.data
        factor = data.factor[:, : data.width]
        if data.offset:
            one = data.factor[:, data.width, None]
            factor = factor - one @ (one.T @ factor) / (one.T @ one)
        return factor.T @ factor / len(data)

    @property
    def command_variance(self) -> Array:
        """The covariance of the commands in the data."""
        return self.recorded_covariance[: self.m, : self.m]

    @cached_property
    def unusual(self) -> Array:
        """The weight on ``[u; s]`` under which a typical sample of the data costs 1, and a rare combination more."""
        sizes = np.outer(*[spread(self.recorded_covariance)] * 2)
        return (
            np.linalg.inv(self.recorded_covariance / sizes + UNUSUAL_FLOOR**2 * np.eye(len(sizes))) / sizes / len(sizes)
        )

    def resting_covariance(self, stds: Array) -> Array:
        """A covariance of ``[u; s]`` with given spreads, in which each signal's past mostly follows its present."""
        same_signal = self.lift @ self.lift.T
        return (0.9 * same_signal + 0.1 * np.eye(len(stds))) * np.outer(stds, stds)

    def aim(self, rest: Array | None) -> Array:
        """The ``[u; s]`` that a plan heads for: rest, or else the target under the data's mean command."""
        if rest is not None:
            return rest
        target = self.project.task.target.mean
        states = np.where(np.isnan(target), self.start.mean, target)
        return self.lift @ np.r_[self.model.data.extent.mean[: self.m], states]

    def is_within_limits(self, point: Array) -> bool:
        """Whether the commands and states of a ``[u; s]`` lie strictly within their limits."""
        low, high = np.hstack([self.project.input_limits, self.project.state_limits])
        return bool(((low < point[: len(low)]) & (point[: len(low)] < high)).all())

    @cached_property
    def reference(self) -> Array:
        """The states that the cost tracks, ``(N, n)``. A state without a target is drawn to its start."""
        task = self.project.task
        if task.reference is not None:
            return task.reference
        return np.tile(np.where(np.isnan(task.target.mean), self.start.mean, task.target.mean), (self.horizon, 1))

    @cached_property
    def state_costs(self) -> Array:
        """``Q_k``, ``(N, n, n)``."""
        task = self.project.task
        if task.state_cost is not None:
            return task.state_cost
        weights = np.where(np.isnan(task.target.mean), FREE_STATE_WEIGHT, 1.0) / self.state_scale**2
        return np.tile(np.diag(weights), (self.horizon, 1, 1))

    @cached_property
    def input_costs(self) -> Array:
        """``R_k``, ``(N, m, m)``."""
        if self.project.task.input_cost is not None:
            return self.project.task.input_cost
        return np.tile(np.diag(self.recorded_spread[: self.m] ** -2.0), (self.horizon, 1, 1))

    @cached_property
    def costs(self) -> Array:
        """The weight of ``[u_k; s_k]`` at each step, ``(N, m + S, m + S)``."""
        m, n = self.m, self.n
        costs = np.zeros((self.horizon, m + self.size, m + self.size))
        costs[:, :m, :m] = self.input_costs
        costs[:, m : m + n, m : m + n] = self.state_costs
        return costs

    def covariance_program(self, plants: UncertaintySet) -> CovarianceProgram:
        """The program that meets the spreads of the target and the waypoints for every plant in a set."""
        system, lag_rows = self.model.system, (0, self.size - self.n)
        return CovarianceProgram(
            dynamics=np.hstack([system.B, system.A]),
            error_shape=np.pad(plants.shape, lag_rows),
            error_weight=plants.weight[:, : self.m + self.size],
            noise=np.pad(plants.noise, lag_rows),
            initial=self.start_covariance(plants.noise),
            costs=self.costs,
            scale=self.scale,
            bounds=tuple(
                SpreadBound(goal.step, np.eye(self.size)[goal.bounded], goal.bound)
                for goal in self.project.task.goals
                if len(goal.bounded)
            ),
        )
