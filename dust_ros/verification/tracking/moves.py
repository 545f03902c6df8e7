"""The verdict on following set points: the plausible robots' responses to a fixed sequence of moves over the range.

The set points stay at the target, go to the corners of their range, turn back in mid-move, and make one small step. A
robot passes if it meets the target in the last part of every move that ends at rest, and the limits throughout.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import TINY, Array, spread
from dust_ros.policy.tracking import Tracking
from dust_ros.verification.moments import Moments, control_variate_corrected, tail_factors
from dust_ros.verification.plausible import Robots
from dust_ros.verification.requirements import only_violations, spread_usage, task_scale
from dust_ros.verification.robot_runs import Cases
from dust_ros.verification.tracking.tracking_requirements import (
    TrackingRequirements,
    resting_steps,
    steps_to_settle,
    with_rest,
)
from dust_ros.verification.tracking.tracking_rollout import Response, TrackingRollout, TrackingSetup, block_of_step

CHANGED_GAINS = (0.7, 1.4)
"""The model is also run with these factors on its commands, so that the guard allows for a changed gain."""
SMALL_STEP = 0.06
"""One move is only this fraction of the range. Under friction, a small step may take longer than a large one."""
INTERRUPTION_PARTS = 8
"""A move with a short ramp is interrupted after one part in so many of the time to settle, while the robot moves."""
ARRIVAL_ROUNDING = 1e-9
"""A set point within this fraction of its last value has arrived. The rest is the rounding of its steps."""
RUNS_PER_STATE = 2
"""Each robot gets at least so many runs for each state. That is half of a plan's, since the steps are pooled too."""
STILL_SETTLING = 0.95
"""A robot is still settling if its usage ends the part at rest below this fraction of its highest in that part."""


@dataclass(frozen=True)
class TrackingSampleSizes:
    """How thoroughly a tracking law is tried.

    Attributes:
        runs: The runs of each robot. They show how it differs from the model.
        model_runs: The runs of the model itself. They give its accurate moments.
        seed: The seed of all draws.
    """

    runs: int
    model_runs: int
    seed: int


@dataclass(frozen=True, eq=False)
class Move:
    """The robots' response to one change of the set points, judged. The first of the R robots is the model.

    Attributes:
        response: What was asked, the reference, and the uncorrected moments.
        mean: Each robot's mean, ``(R, T, n)``.
        std: Each robot's standard deviation, with the margin, ``(R, T, n)``.
        model_covariance: The model's, with the margin, at each step, ``(T, n, n)``.
        changed_means: The model's mean with each of ``CHANGED_GAINS``, ``(gains, T, n)``.
        tails: How much further than a Gaussian's the tails reach towards each limit, ``(L,)``.
        mean_usage: Of each held state's tolerance, ``(R, T, held)``.
        spread_usage: Of the target's spread, ``(R, T)``.
        limit_usage: Of each limit at its worst step, ``(R, L)``.
        ends_at_rest: False for a move that the next one interrupts.
    """

    response: Response
    mean: Array
    std: Array
    model_covariance: Array
    changed_means: Array
    tails: Array
    mean_usage: Array
    spread_usage: Array
    limit_usage: Array
    ends_at_rest: bool

    @property
    def at_rest(self) -> slice:
        """The steps by which every robot must have settled."""
        return resting_steps(self.mean.shape[1])

    @property
    def ramp_steps(self) -> int:
        """The steps that the set points took to arrive."""
        set_points = self.response.set_points
        has_arrived = np.isclose(set_points, set_points[-1], rtol=ARRIVAL_ROUNDING, atol=0).all(axis=1)
        return int(np.sum(~has_arrived))

    @property
    def target_usage(self) -> Array:
        """Each robot's highest usage of the tolerances and the spread at each step, ``(R, T)``."""
        return np.maximum(self.mean_usage.max(axis=2), self.spread_usage)

    @property
    def settling_steps(self) -> Array:
        """For each robot, the step from which it meets the target for good, ``(R,)``."""
        return steps_to_settle(self.target_usage)


@dataclass(frozen=True, eq=False)
class MoveSequence:
    """How a tracking law does on the plausible robots.

    Attributes:
        moves: The moves in order. The first is the takeover from the plan, in which the set points stay at the target.
    """

    moves: list[Move]

    @property
    def completed(self) -> list[Move]:
        """The moves that end at rest."""
        return [move for move in self.moves if move.ends_at_rest]

    @cached_property
    def mean_usage(self) -> Array:
        """Each robot's highest usage of each held state's tolerance at rest, ``(R, held)``."""
        return np.max([move.mean_usage[:, move.at_rest].max(axis=1) for move in self.completed], axis=0)

    @cached_property
    def spread_usage(self) -> Array:
        """Each robot's highest usage of the allowed spread at rest, ``(R,)``."""
        return np.max([move.spread_usage[:, move.at_rest].max(axis=1) for move in self.completed], axis=0)

    @cached_property
    def limit_usage(self) -> Array:
        """Each robot's highest usage of each limit at any time, ``(R, L)``."""
        return np.max([move.limit_usage for move in self.moves], axis=0)

    @cached_property
    def usage_by_robot(self) -> Array:
        """Each robot's highest usage of anything, ``(R,)``. A limit counts only if it is violated."""
        of_limits = only_violations(self.limit_usage).max(axis=1, initial=0.0)
        return np.max([self.mean_usage.max(axis=1), self.spread_usage, of_limits], axis=0)

    @cached_property
    def settling_steps(self) -> Array:
        """Each robot's longest time to settle, ``(R,)``."""
        return np.max([move.settling_steps for move in self.completed], axis=0)

    def is_still_settling(self, robots: Array) -> bool:
        """Whether some robots, in their worst move, are still getting clearly closer to the target when it ends."""
        usage_at_rest = [move.target_usage[robots, move.at_rest].max(axis=0) for move in self.completed]
        worst = max(usage_at_rest, key=np.max)
        last_quarter = worst[-len(worst) // 4 :]
        return bool(last_quarter.max() < STILL_SETTLING * worst.max())

    def resting_covariance(self, covered: Array) -> Array:
        """The model's average covariance at rest, scaled to the widest spread of the covered robots, ``(n, n)``."""
        widest_by_move = [move.std[covered, move.at_rest].max(axis=(0, 1)) for move in self.completed]
        average_by_move = [move.model_covariance[move.at_rest].mean(axis=0) for move in self.completed]
        average = np.mean(average_by_move, axis=0)
        growth = np.max(widest_by_move, axis=0) / np.maximum(spread(average), TINY)
        return average * np.outer(growth, growth)


def simulate_moves(
    setup: TrackingSetup,
    requirements: TrackingRequirements,
    tracking: Tracking,
    robots: Robots,
    steps: int,
    sizes: TrackingSampleSizes,
) -> MoveSequence:
    """Take over from the plan, and then move the set points about their range.

    Args:
        setup: The task and its data.
        requirements: What counts as settled.
        tracking: The law.
        robots: The model and the plausible robots.
        steps: For how long the robots get to settle after the set points have arrived.
        sizes: How many runs to make.

    Returns:
        Each move, judged on each robot.
    """
    count = len(robots)
    runs = max(sizes.runs, RUNS_PER_STATE * len(setup.project.states))
    rollout = TrackingRollout(
        setup, tracking, robots, _cases(count, runs, math.ceil(sizes.model_runs / runs)), sizes.seed
    )
    moves = []
    before = tracking.set_points.target
    for wanted, ends_at_rest in _requests(tracking):
        ramp = ramp_steps(tracking, before, wanted)
        # A move is interrupted halfway up its ramp or, if that is short, early in its response.
        length = with_rest(ramp) + steps if ends_at_rest else max(ramp // 2, steps // INTERRUPTION_PARTS, 2)
        response = rollout.run(wanted, length)
        moves.append(_judged(response, requirements, tracking, count, ends_at_rest))
        before = response.set_points[-1]
    return MoveSequence(moves)


def ramp_steps(tracking: Tracking, start: Array, end: Array) -> int:
    """The steps that the set points take from one place to another at their rates."""
    return int(np.ceil(np.abs(end - start) / tracking.set_points.max_step).max(initial=0))


class _Request(NamedTuple):
    """The set points ``(p,)`` of one move, and whether the robot gets to settle there."""

    wanted: Array
    ends_at_rest: bool = True


def _requests(tracking: Tracking) -> list[_Request]:
    """The sequence of moves."""
    target = tracking.set_points.target
    if not len(target):
        return [_Request(target)]
    low, high = tracking.reference.offsets.span
    corners = [high, low, high]
    if len(target) > 1:  # also with neighbouring set points at opposite ends
        is_even = np.arange(len(target)) % 2 == 0
        corners += [np.where(is_even, high, low), np.where(is_even, low, high)]
    opposite_corner = low + high - corners[-1]
    middle = (low + high) / 2
    return [
        _Request(target),
        *map(_Request, corners),
        _Request(opposite_corner, ends_at_rest=False),
        _Request(corners[-1]),
        _Request(middle),
        _Request(middle + SMALL_STEP * (high - low)),
    ]


def _cases(count: int, runs: int, model_draws: int) -> Cases:
    """Each robot on draw 0, then the model on each further draw, then the model with each changed gain on draw 0."""
    further_draws = np.arange(1, model_draws)
    changed = len(CHANGED_GAINS)
    return Cases.of(
        np.r_[np.arange(count), np.zeros(len(further_draws) + changed, dtype=int)],
        runs,
        sets=np.r_[np.zeros(count, dtype=int), further_draws, np.zeros(changed, dtype=int)],
        gains=np.r_[np.ones(count + len(further_draws)), CHANGED_GAINS],
    )


def _judged(
    response: Response, requirements: TrackingRequirements, tracking: Tracking, count: int, ends_at_rest: bool
) -> Move:
    """Correct the moments of the ``count`` robots by the many runs of the model, and find their usages."""
    project = requirements.project
    cases, steps, n = response.mean.shape
    first_changed = cases - len(CHANGED_GAINS)
    model_cases = np.r_[0, count:first_changed]

    # The law of total covariance pools the model's cases: that within each, plus that between their means.
    model_mean = response.mean[model_cases].mean(axis=0)
    between = response.mean[model_cases] - model_mean
    blocks = block_of_step(steps)
    scatter_by_step = between.transpose(1, 2, 0) @ between.swapaxes(0, 1) / len(model_cases)
    scatter = np.array([scatter_by_step[blocks == block].mean(axis=0) for block in range(blocks[-1] + 1)])
    model_covariance = response.covariance[model_cases].mean(axis=0) + scatter

    sampled = _unconstrained(response.mean[:count], response.covariance[:count])
    accurate = _unconstrained(model_mean[None], model_covariance[None])
    robots = control_variate_corrected(sampled, accurate, task_scale(project)).with_margin(requirements.margin)
    std = spread(robots.covariance)[:, blocks]
    readings = response.last_readings[model_cases].reshape(-1, n)
    tails = tail_factors(requirements.normals @ readings.T, project.design.limit_risk)
    spread_usages = [spread_usage(robots, project.task.target, slice(b, b + 1)) for b in range(blocks[-1] + 1)]
    limit_stds = requirements.limit_stds(robots.covariance, response.change_std[:count], tails)[:, blocks]
    return Move(
        response=response,
        mean=robots.mean,
        std=std,
        model_covariance=robots.covariance[0, blocks],
        changed_means=response.mean[first_changed:] - response.mean[0] + model_mean,
        tails=tails,
        mean_usage=requirements.mean_usage(tracking, response.wanted, robots.mean, std),
        spread_usage=np.transpose(spread_usages)[:, blocks],
        limit_usage=requirements.limit_usage(robots.mean, limit_stds),
        ends_at_rest=ends_at_rest,
    )


def _unconstrained(mean: Array, covariance: Array) -> Moments:
    no_constraints = mean[..., :0]
    return Moments(mean, covariance, no_constraints, no_constraints)
