"""Where the robot can stick, so that integral action must leave a small error alone, or it would hunt."""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.friction import NARROW
from dust_ros.policy.schedule import Schedule, grid_points
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.terms import history_of

DEAD_ZONE = 0.3
"""The share of the tolerance within which the error of a robot that can stick is not integrated."""


def dead_zones(equilibria: Equilibria) -> Schedule:
    """The dead zone of each integrated state, over the grid of resting points."""
    problem = equilibria.problem
    sticks = _can_stick(equilibria, equilibria.rests(grid_points(equilibria.span, equilibria.nodes)))
    widths = np.outer(sticks, DEAD_ZONE * problem.project.task.target.tolerances[equilibria.integrated])
    if sticks.all() or not sticks.any():
        return Schedule(equilibria.span, (1,) * len(equilibria.nodes), widths[:1])
    return Schedule(equilibria.span, equilibria.nodes, widths)


def _can_stick(equilibria: Equilibria, rests: Array) -> Array:
    """Whether each ``[u; x]`` lies on the steep part of a narrow clip: friction, play or a dead band."""
    problem = equilibria.problem
    model = problem.model
    at_rest = history_of(rests @ problem.lift.T, model.lags, problem.n, problem.m)
    sticks = np.zeros(len(rests), dtype=bool)
    for index, factor in enumerate(term.factors[0] for term in model.terms):
        rms = np.sqrt(np.mean(factor.argument(model.data.history) ** 2))
        if factor.function == "clip" and factor.level < NARROW * rms and not model.dynamics.saturates(index):
            sticks |= np.abs(factor.argument(at_rest)) < 1.5 * factor.level
    return sticks
