"""What tracking must achieve, and from when a robot counts as settled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy.tracking import Tracking
from dust_ros.project import Project
from dust_ros.verification.moments import Margin, Moments
from dust_ros.verification.requirements import Constraint, constraint_usage, constraints_of, nan_as_failure

REST_FRACTION = 1 / 3
"""A robot has settled only if it meets the target throughout this last fraction of a response."""
SETTLING_USAGE = 0.7
"""Times are taken at this usage of the target. A true robot may just miss what a model only just meets."""


@dataclass(frozen=True, eq=False)
class TrackingRequirements:
    """The target's tolerance and spread about the set points, and the limits of the states.

    Attributes:
        project: Its target gives the tolerances and the spread.
        held: The states whose mean must be within its tolerance: of the set point, or else of the target.
        margin: What is added for the ways in which a robot differs from any model of it.
    """

    project: Project
    held: Array
    margin: Margin

    @cached_property
    def constraints(self) -> list[Constraint]:
        """The limits of the states. Commands are simply clipped."""
        return [constraint for constraint in constraints_of(self.project) if not constraint.on_commands]

    @property
    def normals(self) -> Array:
        """The weights of each limit on the states, ``(L, n)``."""
        return np.reshape([constraint.states for constraint in self.constraints], (-1, len(self.project.states)))

    @property
    def _is_rate(self) -> Array:
        return np.array([constraint.is_rate for constraint in self.constraints], dtype=bool)

    def mean_usage(self, tracking: Tracking, wanted: Array, mean: Array, std: Array) -> Array:
        """The usage of each held state's tolerance.

        Args:
            tracking: The law, which says what states have set points.
            wanted: The set points, ``(p,)``.
            mean: The means of the state, ``(..., n)``.
            std: Its standard deviations with the margin, in a shape that broadcasts to that.

        Returns:
            The usages, ``(..., held)``.
        """
        target = self.project.task.target
        aim = target.mean.copy()
        aim[tracking.set_points.states] = wanted
        distance = np.abs(mean - aim) + self.margin.mean * std
        return nan_as_failure((distance / target.tolerances)[..., self.held])

    def limit_stds(self, covariance: Array, change_std: Array, tails: Array) -> Array:
        """The spread towards each limit.

        Args:
            covariance: Covariances of the state, with the margin, ``(..., n, n)``.
            change_std: The spread of each state's change in a step, without the margin, ``(..., n)``.
            tails: How much further than a Gaussian's the tails reach towards each limit, ``(L,)``.

        Returns:
            The standard deviations of Gaussians that reach as far, ``(..., L)``.
        """
        of_values = np.sqrt(np.abs(np.sum(self.normals @ covariance * self.normals, axis=-1)))
        of_rates = self.margin.spread * change_std @ self.normals.T
        return np.where(self._is_rate, of_rates, of_values) * tails

    def limit_usage(self, mean: Array, stds: Array) -> Array:
        """Each robot's usage of each limit, which is at most 1 only if no step violates it too often.

        Args:
            mean: The means of the state, ``(R, T, n)``.
            stds: The :meth:`limit_stds`, ``(R, T, L)``, or one ``(L,)`` for all.

        Returns:
            The usages, ``(R, L)``.
        """
        means = mean @ self.normals.T
        means = np.where(self._is_rate, np.diff(means, axis=1, prepend=means[:, :1]), means)
        moments = Moments(mean, np.zeros(0), means, np.broadcast_to(stds, means.shape))
        command_steps = range(-1, mean.shape[1] - 1)  # those that lead to the states of all T steps
        return constraint_usage(moments, self.constraints, command_steps, self.project.design.limit_risk, self.margin)


def with_rest(steps: float) -> int:
    """The length of a response that ends at rest.

    Args:
        steps: The steps that come before its part at rest.

    Returns:
        Its steps in all.
    """
    return int(np.ceil(steps / (1 - REST_FRACTION)))


def resting_steps(steps: int) -> slice:
    """The part at rest of a response of so many steps."""
    return slice(int((1 - REST_FRACTION) * steps), None)


def steps_to_settle(usage: Array) -> Array:
    """For each row of usages ``(R, T)``, the step from which they stay well below 1, ``(R,)``.

    The threshold lies halfway between the row's usage at rest and 1, but not below ``SETTLING_USAGE``.
    """
    steps = usage.shape[1]
    at_rest = usage[:, resting_steps(steps)].max(axis=1, keepdims=True)
    threshold = np.clip((1 + at_rest) / 2, SETTLING_USAGE, 1.0)
    outside = usage > threshold
    settled_steps = outside[:, ::-1].argmax(axis=1)
    return np.where(outside.any(axis=1), steps - settled_steps, 0)
