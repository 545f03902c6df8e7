"""Where the robot can stick, so that integral action must leave a small error alone.

Otherwise it would hunt: the integral grows until the robot breaks loose, and it then sticks on the other side.
"""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.friction import NARROW_CLIP_SHARE
from dust_ros.policy.schedule import Schedule
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.terms import history_of

DEAD_ZONE = 0.3
"""An error within this fraction of the tolerance is not integrated. A wider zone hunts less, and rests further off."""
STICKING_REACH = 1.5
"""A robot can stick where a clip's argument is within this many times its level, since a fitted level is inexact."""


def dead_zones(equilibria: Equilibria) -> Schedule:
    """The dead zone of each integrated state, over the grid of resting points. It is zero where nothing sticks."""
    sticks = _can_stick(equilibria, equilibria.grid_rests)
    tolerances = equilibria.problem.project.task.target.tolerances[equilibria.integrated]
    widths = np.outer(sticks, DEAD_ZONE * tolerances)
    if sticks.all() or not sticks.any():
        return Schedule(equilibria.span, equilibria.single_node, widths[:1])
    return Schedule(equilibria.span, equilibria.nodes, widths)


def _can_stick(equilibria: Equilibria, rests: Array) -> Array:
    """Whether each ``[u; x]`` lies on the steep part of a narrow clip: friction, play or a dead band."""
    problem = equilibria.problem
    model = problem.model
    at_rest = history_of(rests @ problem.rest_matrix.T, model.lags, problem.n, problem.m)
    sticks = np.zeros(len(rests), dtype=bool)
    for index, term in enumerate(model.terms):
        factor = term.factors[0]
        rms = np.sqrt(np.mean(factor.argument(model.data.history) ** 2))
        is_narrow_clip = factor.function == "clip" and factor.level < NARROW_CLIP_SHARE * rms
        if is_narrow_clip and not model.dynamics.saturates(index):
            sticks |= np.abs(factor.argument(at_rest)) < STICKING_REACH * factor.level
    return sticks
