"""A policy's plan and target for RViz."""

from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from dust_ros.arrays import Array, ellipse
from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.project import Project

MARKER_TOPIC = "dust/markers"
ELLIPSES = 12
"""The plan's spread is drawn at so many steps. More would hide each other."""
WIDTHS_ACROSS = 250
"""The drawing is so many line widths across, so that it looks the same in any unit."""
LEAST_WIDTH = 1e-6
"""A line needs some width, even in a drawing of no size."""
BLUE = ColorRGBA(r=0.12, g=0.44, b=0.7, a=1.0)
GREEN = ColorRGBA(r=0.1, g=0.7, b=0.3, a=1.0)


class _Line(NamedTuple):
    """A marker's namespace and id, its points ``(2, count)`` and its colour."""

    group: str
    number: int
    points: Array
    colour: ColorRGBA


def plan_markers(policy: Policy, frame: str, x: str, y: str) -> MarkerArray:
    """Draw the planned mean, its ellipses and the target's.

    Args:
        policy: The policy.
        frame: The markers' frame.
        x: The state to draw along x. An empty name stands for the first.
        y: The state to draw along y. An empty name stands for the second, or for zero if there is only one.

    Returns:
        Markers that replace all earlier ones.

    Raises:
        InputError: If the policy has no state of such a name.
    """
    n = len(policy.states)
    view = _view(policy, x, y)
    means = policy.mean[:, :n] @ view.T
    covariances = view @ policy.covariance[:, :n, :n] @ view.T
    steps = np.unique(np.linspace(0, policy.horizon, ELLIPSES).round().astype(int)).tolist()
    lines = [_Line("mean", 0, means.T, BLUE), _Line("target", 0, _target_ellipse(policy, view), GREEN)]
    lines += [_Line("plan", step, ellipse(means[step], covariances[step]), BLUE) for step in steps]

    extent = float(np.ptp(np.hstack([line.points for line in lines]), axis=1).max())
    width = max(extent / WIDTHS_ACROSS, LEAST_WIDTH)
    markers = [Marker(action=Marker.DELETEALL), *(_marker(line, width) for line in lines)]
    for marker in markers:
        marker.header.frame_id = frame
    return MarkerArray(markers=markers)


def _view(policy: Policy, x: str, y: str) -> Array:
    """The matrix ``(2, n)`` that picks the two coordinates from a state."""
    for name in (x, y):
        if name and name not in policy.states:
            raise InputError(f"The markers' state '{name}' is not one of {', '.join(policy.states)}.")
    n = len(policy.states)
    rows = [policy.states.index(x) if x else 0, policy.states.index(y) if y else 1]
    return np.eye(n + 1, n)[rows]  # the extra row of zeros is the y of a single state


def _target_ellipse(policy: Policy, view: Array) -> Array:
    """The target's ellipse. What the target leaves free is drawn as planned."""
    n = len(policy.states)
    target = Project.from_dict(policy.settings).task.target
    mean = np.where(np.isnan(target.mean), policy.mean[-1, :n], target.mean)
    covariance = np.diag(np.diag(policy.covariance[-1])[:n])
    covariance[np.ix_(target.bounded, target.bounded)] = target.bound
    return ellipse(view @ mean, view @ covariance @ view.T)


def _marker(line: _Line, width: float) -> Marker:
    marker = Marker(ns=line.group, id=line.number, type=Marker.LINE_STRIP, color=line.colour)
    marker.points = [Point(x=x, y=y) for x, y in line.points.T.tolist()]
    marker.scale.x = width
    return marker
