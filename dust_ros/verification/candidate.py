"""A law that is yet to be verified, and the start from which it runs."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy import HoldingLaw
from dust_ros.project import MovingStart, Project, Start
from dust_ros.system import Lags


@dataclass(frozen=True, eq=False)
class Candidate:
    """The law ``u_k = feedforward[k] + gains[k] (s_k - mean[k])``, in the shapes of :class:`dust_ros.Policy`."""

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
        """The numbers of states and of inputs."""
        m = self.feedforward.shape[1]
        return (self.mean.shape[1] - m * self.lags.inputs) // (self.lags.states + 1), m

    def unrolled(self, holding_steps: int) -> "Candidate":
        """The same law with so many steps of holding written out after the horizon."""
        if self.hold is None or not holding_steps:
            return self

        def extended(own: Array, held: Array, count: int) -> Array:
            return np.concatenate([own[: self.horizon], np.broadcast_to(held, (count, *held.shape))])

        return Candidate(
            self.lags,
            extended(self.gains, self.hold.gain, holding_steps),
            extended(self.feedforward, self.hold.feedforward, holding_steps),
            extended(self.mean, self.hold.mean, holding_steps + 1),
        )

    def about(self, mean: Array, hold_mean: Array | None = None) -> "Candidate":
        """The very same law, written about other means."""
        feedforward = self.feedforward + np.einsum("kij,kj->ki", self.gains, (mean - self.mean)[:-1])
        hold = self.hold
        if hold is not None and hold_mean is not None:
            hold = HoldingLaw(hold.gain, hold.feedforward + hold.gain @ (hold_mean - hold.mean), hold_mean)
        return dataclasses.replace(self, feedforward=feedforward, mean=mean, hold=hold)


def start_command(project: Project, start: Start) -> Array:
    """The command in force before the start."""
    return project.resting_command(start.mean) if start.input is None else start.input


def start_mean(project: Project, start: Start, lags: Lags) -> Array:
    """The mean of the stacked state at step 0."""
    if isinstance(start, MovingStart):
        return start.moments(lags)[0]
    return lags.at_rest(start.mean, start_command(project, start))


def start_covariance(start: Start, lags: Lags, inputs: int, noise: Array) -> Array:
    """The stacked covariance at step 0. After standing still, each past state is ``x_0`` plus a draw of the noise."""
    if isinstance(start, MovingStart):
        return start.moments(lags)[1]
    copies = lags.states + 1
    states = np.kron(np.ones((copies, copies)), start.matrix)
    states += np.kron(np.diag(np.arange(copies) > 0), noise)
    return np.pad(states, (0, inputs * lags.inputs))
