"""The sizes against which the guards judge each state."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import TINY, Array, spread
from dust_ros.policy import Policy
from dust_ros.policy.track_record import WITHIN_SIGMAS
from dust_ros.project import Project

NOISE_SIGMAS = 4.0
"""A reading stands still while it stays within this many standard deviations of its noise."""
LEAST_NOISE = 0.1
"""The noise counts as at least this share of the tolerance. A quieter sensor shows motion that does not matter."""


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """Each array is ``(n,)``, in the states' units.

    Attributes:
        tolerance: That of the target's mean; zero where the mean is free.
        on_target: The error up to which a reading meets the target, as the track record counts it; zero for a state
            of which the target asks nothing. No guard stops a robot for an error within this.
        noise: The standard deviation of a reading at rest.
    """

    tolerance: Array
    on_target: Array
    noise: Array

    @classmethod
    def of(cls, project: Project, policy: Policy) -> "Yardsticks":
        """Those of a policy's own target, or of the project's if the policy does not name one."""
        target = (policy.designed_project() or project).task.target
        tolerance = np.nan_to_num(target.tolerances)
        noise = spread(policy.model.noise)[: len(tolerance)]
        if policy.tracking:
            has_integral = np.isin(np.arange(len(noise)), policy.tracking.feedback.states)
            noise = np.maximum(noise, policy.tracking.allowances.std * has_integral)
        return cls(
            tolerance=tolerance,
            on_target=tolerance + WITHIN_SIGMAS * np.nan_to_num(target.stds),
            noise=np.maximum(noise, LEAST_NOISE * tolerance + TINY),
        )

    @property
    def band(self) -> Array:
        """How far a reading may change while the robot stands still."""
        return NOISE_SIGMAS * self.noise
