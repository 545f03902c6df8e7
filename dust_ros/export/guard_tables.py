"""What the guards and the safe command measure against, as far as that is known before the run."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.live.safe import planned_sag, still_bands
from dust_ros.live.supervision.buzz import least_buzz
from dust_ros.live.supervision.response import PushLimits
from dust_ros.live.supervision.yardsticks import Yardsticks
from dust_ros.policy import Policy
from dust_ros.policy.law import LEAST_STD
from dust_ros.project import Project


@dataclass(frozen=True, eq=False)
class GuardTables:
    """The unit of each state's distance from the plan, and the drift that does not count, and the other thresholds.

    The distance is ``(|x - mean| - drift) / std``. The drift is how far from the plan the true mean may be.

    Attributes:
        plan_std: The standard deviation at each step of the plan, ``(N + 1, n)``.
        plan_drift: The drift at each step of the plan, ``(N + 1, n)``.
        later_std: The standard deviation after the horizon, under the holding or the tracking law, ``(n,)``.
        later_drift: The drift under the holding law, ``(n,)``. Under the tracking law it is only the part for where
            the plan may have left the robot, which fades.
        yardsticks: What each state is judged against.
        least_buzz: The change of each command above which it can buzz, ``(m,)``.
        push_limits: How much push may go unanswered; None without integral action.
        sag: That of each position command at the start, ``(m,)``.
        still_bands: The change of each one's reading that is no motion, ``(m,)``.
    """

    plan_std: Array
    plan_drift: Array
    later_std: Array
    later_drift: Array
    yardsticks: Yardsticks
    least_buzz: Array
    push_limits: PushLimits | None
    sag: Array
    still_bands: Array


def guard_tables(project: Project, policy: Policy) -> GuardTables:
    """The tables of the guard for a policy under a project."""
    n = len(policy.states)
    plan_std = spread(policy.covariance)[:, :n]
    plan_drift = np.zeros_like(plan_std) if policy.certificate.drift is None else policy.certificate.drift
    later_std = plan_std[-1]
    later_drift = plan_drift[-1]
    if policy.tracking:
        allowances = policy.tracking.allowances
        plan_drift = plan_drift + allowances.planned
        later_std = allowances.std
        later_drift = allowances.planned[-1] + project.control.max_deviation * plan_std[-1]
    elif hold := policy.hold:
        if hold.covariance is not None:
            later_std = np.maximum(later_std, spread(hold.covariance)[:n])
        if hold.drift is not None:
            later_drift = np.maximum(later_drift, hold.drift)
    yardsticks = Yardsticks.of(project, policy)
    return GuardTables(
        plan_std=np.maximum(plan_std, LEAST_STD),
        plan_drift=plan_drift,
        later_std=np.maximum(later_std, LEAST_STD),
        later_drift=later_drift,
        yardsticks=yardsticks,
        least_buzz=least_buzz(project, policy, yardsticks.noise),
        push_limits=PushLimits.of(project, policy),
        sag=planned_sag(project, policy, policy.mean[0, :n]),
        still_bands=still_bands(project, yardsticks.band),
    )
