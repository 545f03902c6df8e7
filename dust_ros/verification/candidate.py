"""A law that is yet to be verified, and the start from which it runs."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy import HoldingLaw
from dust_ros.project import MovingStart, Project, Start
from dust_ros.system import Lags


@dataclass(frozen=True, eq=False)
class CandidateLaw:
    """The law ``u_k = feedforward[k] + gains[k] (s_k - mean[k])``.

    Attributes:
        lags: The past states and inputs that the stacked state ``s`` holds.
        gains: The feedback gain of each step, ``(N, m, S)``.
        feedforward: The planned command of each step, ``(N, m)``.
        mean: The planned stacked state of each step, ``(N + 1, S)``.
        hold: The law for every step after the horizon, if there is one.
    """

    lags: Lags
    gains: Array
    feedforward: Array
    mean: Array
    hold: HoldingLaw | None = None

    @property
    def horizon(self) -> int:
        """The number of steps, N."""
        return len(self.gains)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of states and of inputs, n and m."""
        m = self.feedforward.shape[1]
        state_entries = self.mean.shape[1] - m * self.lags.inputs
        return state_entries // (self.lags.states + 1), m

    @property
    def offsets(self) -> Array:
        """The constants ``(N, m)`` of the same law written as ``u_k = gains[k] s_k + offsets[k]``."""
        return self.feedforward - np.einsum("kij,kj->ki", self.gains, self.mean[:-1])

    def unrolled(self, holding_steps: int) -> "CandidateLaw":
        """The same law with so many steps of holding written out after the horizon."""
        if self.hold is None or not holding_steps:
            return self

        def extended(planned: Array, held: Array, count: int) -> Array:
            return np.concatenate([planned[: self.horizon], np.broadcast_to(held, (count, *held.shape))])

        return CandidateLaw(
            self.lags,
            extended(self.gains, self.hold.gain, holding_steps),
            extended(self.feedforward, self.hold.feedforward, holding_steps),
            extended(self.mean, self.hold.mean, holding_steps + 1),
        )

    def about(self, mean: Array, hold_mean: Array | None = None) -> "CandidateLaw":
        """The same law, written about other means. The feedforward changes so that every command stays the same.

        Args:
            mean: The new mean of each step, ``(N + 1, S)``.
            hold_mean: The new mean of the holding law, ``(S,)``. None keeps that law as it is written.

        Returns:
            The rewritten law.
        """
        feedforward = self.feedforward + np.einsum("kij,kj->ki", self.gains, (mean - self.mean)[:-1])
        hold = self.hold
        if hold is not None and hold_mean is not None:
            hold = HoldingLaw(
                hold.gain, hold.feedforward + hold.gain @ (hold_mean - hold.mean), hold_mean, integral=hold.integral
            )
        return dataclasses.replace(self, feedforward=feedforward, mean=mean, hold=hold)


def start_command(project: Project, start: Start) -> Array:
    """The command in force before the start.

    Args:
        project: Gives the resting command, for a start that names no command.
        start: Where the robot starts.

    Returns:
        The command, ``(m,)``.
    """
    return project.resting_command(start.mean) if start.input is None else start.input


def start_mean(project: Project, start: Start, lags: Lags) -> Array:
    """The mean of the stacked state at step 0.

    Args:
        project: Gives the resting command, for a start that names no command.
        start: Where the robot starts. Unless it is a moving start, the robot has stood still there.
        lags: Those of the stacked state.

    Returns:
        The mean, ``(S,)``.
    """
    if isinstance(start, MovingStart):
        mean, _ = start.moments(lags)
        return mean
    return lags.at_rest(start.mean, start_command(project, start))


def start_covariance(start: Start, lags: Lags, inputs: int, noise: Array) -> Array:
    """The covariance of the stacked state at step 0.

    After standing still, each past state is ``x_0`` plus a draw of the noise, and the past commands are known exactly.

    Args:
        start: Where the robot starts.
        lags: Those of the stacked state.
        inputs: The number of inputs, m.
        noise: The covariance of one step's noise, ``(n, n)``.

    Returns:
        The covariance, ``(S, S)``.
    """
    if isinstance(start, MovingStart):
        _, covariance = start.moments(lags)
        return covariance
    copies = lags.states + 1
    is_past = np.arange(copies) > 0
    states = np.kron(np.ones((copies, copies)), start.matrix)
    states += np.kron(np.diag(is_past), noise)
    return np.pad(states, (0, inputs * lags.inputs))
