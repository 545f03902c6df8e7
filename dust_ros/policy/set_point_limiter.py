"""Brings the set points that are asked for within the range and the rates that were certified.

Each is clipped by itself, except those of a twist. A planner counts on the ratio of speed to yaw rate, which is the
curvature of its path, so these are scaled by one factor. ``dust_ros/export/set_points.c.in`` is the same in C.
"""

import numpy as np

from dust_ros.arrays import TINY, Array, whole_turns
from dust_ros.policy.limiter import clipped
from dust_ros.policy.tracking import SetPoints
from dust_ros.project import Project


class SetPointLimiter:
    """Limits p set points. Leading axes of all arrays are batches.

    Args:
        set_points: Their ranges and rates.
        project: Tells which are angles, and which form a twist. Without it, none does.

    Attributes:
        twists: For each twist, the indices of its set points.
    """

    def __init__(self, set_points: SetPoints, project: Project | None) -> None:
        self._set_points = set_points
        states = [project.states[index] for index in set_points.states] if project else []
        self._is_angle = np.array([state.angle for state in states] or False)
        self.twists: list[list[int]] = []
        for names in project.twists if project else ():
            self.twists.append([index for index, state in enumerate(states) if state.name in names])

    def within_range(self, asked: Array, last: Array) -> Array:
        """The set points to follow, with the last ones in place of those that are not finite."""
        low, high = self._set_points.range
        target = self._set_points.target
        is_given = np.isfinite(asked)
        values = np.where(is_given, asked, last)

        # An angle that was wrapped into +/- pi belongs on the turn of its range.
        may_be_wrapped = self._is_angle & (np.abs(values) <= np.pi)
        is_outside = (values < low) | (values > high)
        values = values - whole_turns(values - (low + high) / 2) * (may_be_wrapped & is_outside)

        # The target may lie outside the range, and the robot must still be able to return to it.
        limited = np.where(values == target, values, clipped(values, low, high))
        if self.twists:
            # A range that ends at zero, as for a base that never reverses, must not stop the rest of its twist.
            is_shortened = (np.sign(limited) == np.sign(values)) & (np.abs(limited) < np.abs(values))
            shares = self._least_of_each_twist(np.where(is_shortened, limited / np.where(is_shortened, values, 1), 1))
            limited = np.where((shares < 1) & (values != target), clipped(shares * values, low, high), limited)
        return np.where(is_given, limited, last)

    def within_rates(self, wanted: Array, in_force: Array) -> Array:
        """How far towards the wanted set points to go in one period, so that those of a twist arrive together.

        The tracking law itself keeps each set point within its own rate.
        """
        if not self.twists:
            return wanted
        change = wanted - in_force
        shares = np.minimum(self._set_points.max_step / np.maximum(np.abs(change), TINY), 1.0)
        return wanted - (1 - self._least_of_each_twist(shares)) * change

    def _least_of_each_twist(self, shares: Array) -> Array:
        """For each set point, the least share within its twist; 1 if it is in none."""
        least = np.ones(shares.shape)
        for twist in self.twists:
            least[..., twist] = shares[..., twist].min(axis=-1, keepdims=True, initial=1.0)
        return least
