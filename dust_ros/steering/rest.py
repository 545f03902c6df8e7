"""The resting point of a model that is nearest to a goal: its equilibrium, or trim point.

For a linear model ``x+ = F [u; s] + c``, a robot that has stood at ``p = [u; x]`` moves by ``J p + c`` in one step.
The equilibria solve ``J p + c = 0``, and are a family with one parameter for each command. A model with terms is
linearised again and again, in a damped Newton iteration.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.estimation.linearise import linearise
from dust_ros.project import Target
from dust_ros.steering.problem import NARROWEST_SEARCH, Problem

WELL_WITHIN = 0.5
"""The share of the tolerance within which an equilibrium counts as at the target. Likewise for the allowed drift."""
SAME_PLACE = 0.5
"""An exact equilibrium is real if its free states lie within this share of their spread of the approximate one's."""
NEWTON_STEPS = 12
"""The number of linearisations of a model with terms. Each is over a narrower spread of the commands than the last."""
NEWTON_DAMPING = 0.7
"""The share of each step that is taken. A whole one overshoots where the model bends."""
FREE_STATE_PENALTY = 0.1
"""Moving a free state by its recorded spread counts like this share of the drift that is allowed."""
TIE_BREAK = 1e-2
"""Moving a command by its recorded spread counts only this much, to choose among points that are equally good."""
PINNING_WEIGHT = 1e3
"""A command that is pinned inside its limits counts this much, so that the pin wins over the goal."""
ROUNDING = 1e-8
"""An exact equilibrium moves by no more than this share of the recorded spreads in one step."""


@dataclass(frozen=True, eq=False)
class Rest:
    """A resting point.

    Attributes:
        point: ``[u; s]``, ``(m + S,)``.
        exact: Whether the model stands exactly still there, and not only within its noise.
    """

    point: Array
    exact: bool


class _Motion(NamedTuple):
    """``J p + c``: how far each state moves in one step from standing at ``p = [u; x]``, over its recorded spread."""

    J: Array
    c: Array

    def at(self, point: Array) -> Array:
        return self.J @ point + self.c


def resting_point(problem: Problem, goal: Target, *, aimed_only: bool = False) -> Rest | None:
    """Find the model's own resting point at a goal.

    Args:
        problem: The task on a model, with or without terms.
        goal: The target or a waypoint.
        aimed_only: Whether only the states that have a mean to reach must stand still, as the speed of a cruising
            robot does while its position runs on.

    Returns:
        The resting point. None if the robot cannot rest there, as when the goal is to be moving.
    """
    model = problem.model
    point = problem.standing_at(goal.mean)
    rest = None
    narrowing = np.linspace(0, 1, NEWTON_STEPS) if model.terms else [1.0]
    for progress in narrowing:
        command_stds = problem.searching_spread * NARROWEST_SEARCH**progress
        stds = np.r_[command_stds, model.lags.at_rest(problem.state_scale / 2, command_stds)]
        slopes, offsets = linearise(model.dynamics, point[None], problem.resting_covariance(stds)[None])
        if found := linear_resting_point(problem, goal, slopes[0], offsets[0], near=point, aimed_only=aimed_only):
            rest = found
            point = point + NEWTON_DAMPING * (rest.point - point)
    return rest


def holding_command(problem: Problem) -> Array:
    """Find the command under which the robot has stood at the start.

    Args:
        problem: The task on a model.

    Returns:
        The command, ``(m,)``. A position is the one that holds the model there, which exceeds the pose if the servo
        sags. It is the pose itself if the model has no such command nearby. Any other input has its ``safe``.
    """
    project = problem.project
    command = project.resting_command(problem.start.mean)
    inputs = list(project.positions)
    joints = list(project.positions.values())
    pose = np.where(np.isin(np.arange(problem.n), joints), problem.start.mean, np.nan)
    rest = resting_point(problem, Target(mean=pose, std=problem.state_scale), aimed_only=True)
    if rest is not None and (np.abs(rest.point[inputs] - command[inputs]) < problem.recorded_spread[inputs]).all():
        command[inputs] = np.clip(rest.point[: problem.m], *project.input_limits)[inputs]
    return command


def linear_resting_point(
    problem: Problem, goal: Target, slopes: Array, offset: Array, near: Array, *, aimed_only: bool = False
) -> Rest | None:
    """Find the resting point of ``x+ = slopes [u; s] + offset`` at a goal.

    Args:
        problem: The task on a model.
        goal: The target or a waypoint.
        slopes: ``(n, m + S)``.
        offset: ``(n,)``.
        near: What the goal leaves open is settled towards this ``[u; s]``.
        aimed_only: As in :func:`resting_point`.

    Returns:
        An exact equilibrium well within the goal's tolerance. Or else the goal itself, if it is still to within the
        noise. Or else None.
    """
    n = problem.n
    m = problem.m
    scale = problem.recorded_spread
    origin = near[: m + n]
    motion = _Motion(J=(slopes @ problem.rest_matrix - np.eye(m + n)[m:]) / scale[m:, None], c=offset / scale[m:])

    # A wheeled base rests anywhere, but the errors of its model hide that. So allow a drift that is lost in the
    # noise, or that adds up to only a quarter of the task's spread over the horizon.
    allowed_drift = np.maximum(spread(problem.model.noise), problem.state_scale / problem.horizon / 4) / scale[m:]
    still_states = goal.aimed if aimed_only else np.arange(n)
    approximate = _stillest_point(problem, goal, motion, origin, allowed_drift, still_states)

    exact = None if aimed_only else _exact_equilibrium(problem, goal, motion, origin)
    if exact is not None:
        # A free position balances the model's own errors at some place or other, which means nothing.
        free_states = m + np.setdiff1d(np.arange(n), goal.aimed)
        if (np.abs(exact - approximate) <= SAME_PLACE * scale)[free_states].all():
            return Rest(problem.rest_matrix @ exact, exact=True)
    is_still = np.abs(motion.at(approximate)) <= WELL_WITHIN * allowed_drift
    if len(still_states) and is_still[still_states].all():
        return Rest(problem.rest_matrix @ approximate, exact=False)
    return None


def _stillest_point(
    problem: Problem, goal: Target, motion: _Motion, origin: Array, allowed_drift: Array, still_states: Array
) -> Array:
    """The ``[u; x]`` exactly at the goal whose ``still_states`` move least, by regularised least squares.

    The unknowns are how far the commands and the free states are from ``origin``, in recorded spreads.
    """
    m = problem.m
    scale = problem.recorded_spread
    aimed = m + goal.aimed
    unknown = np.setdiff1d(np.arange(len(origin)), aimed)
    point = origin.copy()
    point[aimed] = goal.mean[goal.aimed]

    drift = motion.at(point) / allowed_drift
    drift_slopes = motion.J[:, unknown] * scale[unknown] / allowed_drift[:, None]
    penalties = np.diag(np.where(unknown < m, TIE_BREAK, FREE_STATE_PENALTY))
    rows = np.vstack([drift_slopes[still_states], penalties])
    wanted = np.r_[-drift[still_states], np.zeros(len(unknown))]
    point[unknown] += scale[unknown] * _least_squares(rows, wanted)
    return point


def _exact_equilibrium(problem: Problem, goal: Target, motion: _Motion, origin: Array) -> Array | None:
    """The equilibrium ``[u; x]`` nearest to the goal, if it is well within the tolerance.

    The equilibria are ``base + null_space y``, and y is found by least squares. Where commands can stand in for each
    other, one that would violate its limits is pinned inside them. If that fails, the first equilibrium is returned.
    """
    m = problem.m
    scale = problem.recorded_spread
    aimed = m + goal.aimed
    mean = goal.mean[goal.aimed]
    tolerance = goal.tolerances[goal.aimed]
    low, high = problem.project.input_limits
    clearance = np.minimum((high - low) / 2, scale[:m] / 2)  # leaves a pinned command room for feedback

    base = origin - scale * _least_squares(motion.J * scale, motion.at(origin))
    _, _, right_singular_vectors = np.linalg.svd(motion.J * scale)
    null_space = scale[:, None] * right_singular_vectors[problem.n :].T
    rows = np.vstack([null_space[aimed] / tolerance[:, None], TIE_BREAK * np.eye(m)])
    wanted = np.r_[(mean - base[aimed]) / tolerance, np.zeros(m)]

    first = None
    for _ in range(m):
        point = base + null_space @ _least_squares(rows, wanted)
        moves = np.abs(motion.at(point)).max() > ROUNDING
        misses_the_goal = (np.abs(point[aimed] - mean) > WELL_WITHIN * tolerance).any()
        if moves or misses_the_goal:
            break
        outside = np.flatnonzero((point[:m] <= low) | (point[:m] >= high))
        if not len(outside):
            return point
        if first is None:
            first = point
        pinned = np.clip(point[:m], low + clearance, high - clearance)
        rows = np.vstack([rows, PINNING_WEIGHT * (null_space[:m] / scale[:m, None])[outside]])
        wanted = np.r_[wanted, PINNING_WEIGHT * ((pinned - base[:m]) / scale[:m])[outside]]
    return first


def _least_squares(rows: Array, wanted: Array) -> Array:
    """The shortest y that minimises ``|rows y - wanted|``."""
    return np.linalg.lstsq(rows, wanted, rcond=None)[0]
