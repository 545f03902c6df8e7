"""A policy's plan and target for RViz."""

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from dust_ros.arrays import Array, ellipse
from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.project import Project

MARKER_TOPIC = "dust/markers"
_ELLIPSES = 12
_PLAN, _TARGET = ColorRGBA(r=0.12, g=0.44, b=0.7, a=1.0), ColorRGBA(r=0.1, g=0.7, b=0.3, a=1.0)


def plan_markers(policy: Policy, frame: str, x: str, y: str) -> MarkerArray:
    """The planned mean, its ellipses and the target's, with the states ``x`` and ``y`` as coordinates.

    An empty name stands for the first or second state. With one state, y is zero.
    """
    for name in (x, y):
        if name and name not in policy.states:
            raise InputError(f"The markers' state '{name}' is not one of {', '.join(policy.states)}.")
    n, target = len(policy.states), Project.from_dict(policy.settings).task.target
    view = np.eye(n + 1, n)[[policy.states.index(name) if name else axis for axis, name in enumerate((x, y))]]
    means, covariances = policy.mean[:, :n] @ view.T, view @ policy.covariance[:, :n, :n] @ view.T
    bound = np.diag(np.diag(policy.covariance[-1])[:n])  # what the target leaves free is drawn as planned
    bound[np.ix_(target.bounded, target.bounded)] = target.bound
    goal = ellipse(view @ np.where(np.isnan(target.mean), policy.mean[-1, :n], target.mean), view @ bound @ view.T)
    steps = np.unique(np.linspace(0, policy.horizon, _ELLIPSES).round().astype(int)).tolist()
    lines = [("mean", 0, means.T), ("target", 0, goal)]
    lines += [("plan", k, ellipse(means[k], covariances[k])) for k in steps]
    width = max(float(np.ptp(np.hstack([points for *_, points in lines]), axis=1).max()) / 250, 1e-6)
    markers = [Marker(action=Marker.DELETEALL), *(_line(*line, width) for line in lines)]
    for marker in markers:
        marker.header.frame_id = frame
    return MarkerArray(markers=markers)


def _line(group: str, number: int, points: Array, width: float) -> Marker:
    marker = Marker(ns=group, id=number, type=Marker.LINE_STRIP, color=_TARGET if group == "target" else _PLAN)
    marker.points = [Point(x=x, y=y) for x, y in points.T.tolist()]
    marker.scale.x = width
    return marker
