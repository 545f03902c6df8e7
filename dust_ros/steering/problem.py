"""What every design method is given, and what it returns. The letters are those of :mod:`dust_ros.steering`."""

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
from dust_ros.system import Lags, shift_matrix
from dust_ros.verification.candidate import start_command, start_covariance, start_mean

FREE_STATE_WEIGHT = 1e-3
"""The default cost of a state without a target, over its variance: just enough to keep it in hand."""
LEAST_RECORDED_SPREAD = 0.03
"""No combination of signals counts as having moved less than this share of their spreads in the recording."""
NARROWEST_SEARCH = 0.05
"""The search for a resting point narrows the commands' spread to this share of what it began with."""
LEAST_NOISE = 1e-4
"""Noise of this share of the task's spread is added in a design, so that noise-free data leave no singular matrix."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The law that a design method found, and what the method states of it.

    The law is ``u_k = feedforward[k] + gains[k] (s_k - mean[k])``, for N steps, m commands and a stacked state s of
    size S, whose first n entries are the states. All values are in the signals' own units.

    Attributes:
        gains: The feedback gains, ``(N, m, S)``.
        feedforward: The planned commands, ``(N, m)``.
        mean: The planned stacked states, ``(N + 1, S)``.
        covariance: The stacked state's covariance, or a bound on it, ``(N + 1, S, S)``.
        hold: The law that holds the target after the horizon, if there is one.
        drift: A bound on each true mean's distance from the plan, ``(N + 1, n)``, if the method gives one.
        guarantees: What the method guarantees, as sentences.
        reasons: What it does not guarantee, as sentences. Any of these withholds the certificate.
        warnings: What the user should know, though it does not withhold the certificate.
        likely: The mean and the spread to expect at the horizon, as opposed to their bounds.
        robustness: How much the robot may change before the task is missed.
        proven: Whether the bounds are proven for every linear plant that the data leave possible.
        tracking: The law that follows set points after the horizon, if the project asks for one.
        tracking_bounds: What is stated of that law.
        lags: Those of the law's stacked state, if they may be more than the model's.
    """

    gains: Array
    feedforward: Array
    mean: Array
    covariance: Array
    hold: HoldingLaw | None = None
    drift: Array | None = None
    guarantees: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    likely: Outcome | None = None
    robustness: Robustness | None = None
    proven: bool = False
    tracking: Tracking | None = None
    tracking_bounds: TrackingBounds | None = None
    lags: Lags | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A project's task on a fitted model, with every default filled in. Each design method takes one.

    Below, ``u`` is the m commands and ``x`` the n states. The stacked state ``s``, of size S, is ``x`` followed by the
    past states and commands that the model needs. N is the horizon. All values are in the signals' own units.

    Attributes:
        project: The signals, the task and the settings.
        model: The model to design for, such as the ``model`` of an :class:`~dust_ros.Estimate`.
        start: The distribution of the state at step 0, such as the project's ``task.initial``.
    """

    project: Project
    model: Model
    start: Start

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.project.states)

    @property
    def m(self) -> int:
        """The number of commands."""
        return len(self.project.inputs)

    @property
    def size(self) -> int:
        """The length of the stacked state, S."""
        return self.model.lags.size(self.n, self.m)

    @property
    def horizon(self) -> int:
        """The number of steps, N."""
        return self.project.task.horizon

    def steps_of(self, *, is_command: bool) -> range:
        """The steps at which a law decides a signal, and so those at which its limits apply.

        Args:
            is_command: Whether the signal is a command, and not a state.

        Returns:
            0 to N - 1 for a command, and 1 to N for a state.
        """
        return range(self.horizon) if is_command else range(1, self.horizon + 1)

    @property
    def free_states(self) -> Array:
        """Whether the target asks neither a mean nor a spread of each state, ``(n,)``."""
        target = self.project.task.target
        return np.isnan(target.mean) & np.isnan(target.stds)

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

    @property
    def start_command(self) -> Array:
        """The command in force before step 0."""
        return start_command(self.project, self.start)

    def start_covariance(self, noise: Array) -> Array:
        """The covariance of the stacked state at step 0.

        Args:
            noise: The covariance of one step's noise, ``(n, n)``. The past states differ from the first by it.

        Returns:
            The covariance, ``(S, S)``.
        """
        return start_covariance(self.start, self.model.lags, self.m, noise)

    @cached_property
    def rest_matrix(self) -> Array:
        """The matrix that gives ``[u; s]`` from a ``[u; x]`` that has stood still, ``(m + S, m + n)``."""
        return self.model.lags.rest_matrix(self.n, self.m)

    @cached_property
    def shift(self) -> Array:
        """``[B A]`` with zeros in the rows of the new state: the part of the dynamics that only ages the past."""
        return shift_matrix(self.model.lags, self.n, self.m)

    @cached_property
    def design_noise(self) -> Array:
        """The noise of the stacked state, ``(S, S)``, never less than a trace of the task's spread."""
        noise = self.model.noise + np.diag((LEAST_NOISE * self.state_scale) ** 2)
        return np.pad(noise, (0, self.size - self.n))

    @cached_property
    def recorded_covariance(self) -> Array:
        """The covariance of ``[u; s]`` in the data."""
        data = self.model.data
        factor = data.factor[:, : data.width]  # it has the same inner products as the samples
        if data.offset:  # remove the mean, by projecting out the constant regressor
            constant = data.factor[:, data.width, None]
            factor = factor - constant @ (constant.T @ factor) / (constant.T @ constant)
        return factor.T @ factor / len(data)

    @property
    def command_covariance(self) -> Array:
        """The covariance of the commands in the data."""
        return self.recorded_covariance[: self.m, : self.m]

    @cached_property
    def mahalanobis_cost(self) -> Array:
        """The weight on ``[u; s]`` that gives its squared Mahalanobis distance in the data, over ``m + S``.

        A typical sample costs about 1, and a combination that the recording seldom showed costs more.
        """
        stds = spread(self.recorded_covariance)
        units = np.outer(stds, stds)
        correlation = self.recorded_covariance / units + LEAST_RECORDED_SPREAD**2 * np.eye(len(stds))
        return np.linalg.inv(correlation) / units / len(stds)

    @cached_property
    def searching_spread(self) -> Array:
        """The spread of each command over which the search for a resting point begins, ``(m,)``.

        The recorded one sees across a dead band. A servo rests near its command, and far from there its model is flat
        at its top speed, so a position is narrow enough to end at its joint's own scale.
        """
        stds = self.recorded_spread[: self.m].copy()
        for command, joint in self.project.positions.items():
            stds[command] = min(stds[command], self.state_scale[joint] / NARROWEST_SEARCH)
        return stds

    def resting_covariance(self, stds: Array) -> Array:
        """A covariance of ``[u; s]`` near rest, in which each signal has a correlation of 0.9 with its own past.

        Args:
            stds: The standard deviation of each entry, ``(m + S,)``.

        Returns:
            The covariance, ``(m + S, m + S)``.
        """
        same_signal = self.rest_matrix @ self.rest_matrix.T
        correlation = 0.9 * same_signal + 0.1 * np.eye(len(stds))
        return correlation * np.outer(stds, stds)

    def sliding_covariance(self, states: Array, most_stds: Array) -> Array:
        """The covariance of ``[u; s]`` in the data, while some states stay in one place.

        All other signals follow by their regression on those states. The result is wide in speeds and commands, so a
        model that is linearised over it is that of a robot which slides, and not of one which sticks.

        Args:
            states: The indices of p states.
            most_stds: The most that each of them may spread, ``(p,)``.

        Returns:
            The covariance, ``(m + S, m + S)``.
        """
        recorded = self.recorded_covariance
        columns = self.m + states
        of_the_states = recorded[np.ix_(columns, columns)]
        regression = recorded[:, columns] @ np.linalg.pinv(of_the_states)
        stds = np.minimum(most_stds, spread(recorded)[columns])
        return recorded + regression @ (np.diag(stds**2) - of_the_states) @ regression.T

    def destination(self, rest: Array | None) -> Array:
        """The point that a plan heads for.

        Args:
            rest: The resting point ``[u; s]`` at the target, if there is one.

        Returns:
            That resting point, or else the ``[u; s]`` of the target under the data's mean command, ``(m + S,)``.
        """
        return self.standing_at(self.project.task.target.mean) if rest is None else rest

    def standing_at(self, states: Array) -> Array:
        """The point of a robot that has stood at some states under the data's mean command, or as its position.

        Args:
            states: ``(n,)``. A NaN stands for the start's value.

        Returns:
            ``[u; s]``, ``(m + S,)``. It need not be an equilibrium of the model.
        """
        states = np.where(np.isnan(states), self.start.mean, states)
        commands = self.model.data.extent.mean[: self.m].copy()
        commands[list(self.project.positions)] = states[list(self.project.positions.values())]
        return self.rest_matrix @ np.r_[commands, states]

    def is_within_limits(self, point: Array) -> bool:
        """Compare a point with the limits of the commands and the states.

        Args:
            point: ``[u; s]`` or ``[u; x]``.

        Returns:
            Whether every command and state lies strictly within its limits.
        """
        low, high = np.hstack([self.project.input_limits, self.project.state_limits])
        signals = point[: self.m + self.n]
        return bool(((low < signals) & (signals < high)).all())

    @cached_property
    def reference(self) -> Array:
        """The states that the cost tracks, ``(N, n)``. A state without a target is drawn to its start."""
        task = self.project.task
        if task.reference is not None:
            return task.reference
        return np.tile(np.where(np.isnan(task.target.mean), self.start.mean, task.target.mean), (self.horizon, 1))

    @cached_property
    def state_costs(self) -> Array:
        """The weights ``Q_k`` on the states, ``(N, n, n)``. By default a state costs 1 at its ``state_scale``."""
        task = self.project.task
        if task.state_cost is not None:
            return task.state_cost
        weights = np.where(np.isnan(task.target.mean), FREE_STATE_WEIGHT, 1.0) / self.state_scale**2
        return np.tile(np.diag(weights), (self.horizon, 1, 1))

    @cached_property
    def input_costs(self) -> Array:
        """The weights ``R_k`` on the commands, ``(N, m, m)``. By default a command costs 1 at its recorded spread."""
        if self.project.task.input_cost is not None:
            return self.project.task.input_cost
        return np.tile(np.diag(self.recorded_spread[: self.m] ** -2.0), (self.horizon, 1, 1))

    @cached_property
    def costs(self) -> Array:
        """The weight of ``[u_k; s_k]`` at each step, ``(N, m + S, m + S)``."""
        m = self.m
        n = self.n
        costs = np.zeros((self.horizon, m + self.size, m + self.size))
        costs[:, :m, :m] = self.input_costs
        costs[:, m : m + n, m : m + n] = self.state_costs
        return costs

    def step_cost(self, stds: Array) -> float:
        """What the task's weights charge for a typical step.

        Args:
            stds: The standard deviation of each entry of ``[u; s]``, taken to be uncorrelated, ``(m + S,)``.

        Returns:
            The expected cost, averaged over the steps.
        """
        return np.einsum("kii,i->", self.costs, stds**2) / self.horizon

    def covariance_program(self, plants: UncertaintySet) -> CovarianceProgram:
        """State the task's spreads as a covariance program.

        Args:
            plants: The set of plants about the model, and the bound on their noise.

        Returns:
            The program whose gains meet the spreads of the target and the waypoints for every plant in the set. It
            has no constraints for the limits.
        """
        system = self.model.system
        lag_rows = (0, self.size - self.n)  # the past is known exactly, so it has neither error nor noise
        return CovarianceProgram(
            dynamics=system.F,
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
