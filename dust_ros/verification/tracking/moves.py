"""The verdict on following set points: a tour of their range, on the plausible robots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from dust_ros.arrays import Array, spread
from dust_ros.policy.tracking import Tracking
from dust_ros.project import Project
from dust_ros.verification.plausible import Robots
from dust_ros.verification.requirements import (
    Constraint,
    Margin,
    Moments,
    constraint_shares,
    constraints_of,
    spread_shares,
)
from dust_ros.verification.rollout import tail_factors
from dust_ros.verification.tracking.tracking_rollout import Course, Leg, Members, TrackingRollout
from dust_ros.verification.verify import anchored, task_scale

CHANGED_GAINS = (0.7, 1.4)
"""The model is also run with these factors on its commands, so that the guard allows for a changed gain."""
SMALL_STEP = 0.06
"""One move is only this share of the range. Under friction, a small step may take longer than a large one."""
REST_SHARE = 1 / 3
"""A robot has settled only if it meets the target throughout this last share of a leg."""
WELL_WITHIN = 0.7
"""Times are taken at this share of the target. A true robot may just miss what a model only just meets."""
PROGRESS = 0.95
"""A robot is still settling if it ends that part below this share of its worst in it."""
SMOOTHING_STEPS = 9
"""Spreads are averaged over so many steps, or the worst of a long tour would be only the luck of its runs."""


@dataclass(frozen=True)
class TourEffort:
    """How thoroughly a tracking law is tried.

    Attributes:
        runs: Of each robot.
        model_draws: The model itself gets this many times as many runs. They give the moments.
        seed: Of the draws.
    """

    runs: int
    model_draws: int
    seed: int


@dataclass(frozen=True, eq=False)
class Demands:
    """What tracking must achieve.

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

    def mean_shares(self, tracking: Tracking, wanted: Array, mean: Array, std: Array) -> Array:
        """The share of each held state's tolerance that is used, ``(..., held)``."""
        target = self.project.task.target
        aim = target.mean.copy()
        aim[tracking.set_points.states] = wanted
        return ((np.abs(mean - aim) + self.margin.mean * std) / target.tolerances)[..., self.held]

    def limit_shares(self, mean: Array, covariance: Array, tails: Array) -> Array:
        """For each robot and limit, at most 1 if no step violates it too often, ``(R, L)``."""
        normals = self.normals
        stds = np.sqrt(np.abs(np.einsum("li,...ij,lj->...l", normals, covariance, normals))) * tails
        means = mean @ normals.T
        moments = Moments(mean, covariance, means, np.broadcast_to(stds, means.shape))
        steps = range(-1, mean.shape[1] - 1)
        return constraint_shares(moments, self.constraints, steps, self.project.design.limit_risk, self.margin)

    @property
    def normals(self) -> Array:
        """The weights of each limit on the states, ``(L, n)``."""
        return np.reshape([constraint.states for constraint in self.constraints], (-1, len(self.project.states)))


@dataclass(frozen=True, eq=False)
class Move:
    """One leg of a tour, judged. The first of the R robots is the model.

    Attributes:
        leg: What was asked, and the reference.
        mean: Of each robot, ``(R, T, n)``.
        covariance: With the margin, ``(R, T, n, n)``.
        changed_means: Of the model with each of ``CHANGED_GAINS``, ``(G, T, n)``.
        tails: How much further than a Gaussian's the tails reach towards each limit, ``(L,)``.
        mean_shares: ``(R, T, held)``.
        spread_shares: ``(R, T)``.
        limit_shares: ``(R, L)``.
        ends_at_rest: False for a move that the next one interrupts.
    """

    leg: Leg
    mean: Array
    covariance: Array
    changed_means: Array
    tails: Array
    mean_shares: Array
    spread_shares: Array
    limit_shares: Array
    ends_at_rest: bool

    @property
    def at_rest(self) -> slice:
        """The steps by which every robot must have settled."""
        return resting_steps(self.mean.shape[1])

    @property
    def ramp(self) -> int:
        """The steps that the set points took to arrive."""
        return int(np.sum(~np.isclose(self.leg.set_points, self.leg.set_points[-1], rtol=1e-9, atol=0).all(axis=1)))

    @property
    def shares(self) -> Array:
        """Each robot's worst share of the target at each step, ``(R, T)``."""
        return np.maximum(self.mean_shares.max(axis=2), self.spread_shares)

    @property
    def settling_steps(self) -> Array:
        """For each robot, the step from which it meets the target for good."""
        return steps_to_settle(self.shares)


@dataclass(frozen=True, eq=False)
class Tour:
    """How a tracking law does on the plausible robots. Its first move is the takeover from the plan."""

    moves: list[Move]

    @property
    def rests(self) -> list[Move]:
        """The moves that end at rest."""
        return [move for move in self.moves if move.ends_at_rest]

    @cached_property
    def mean_shares(self) -> Array:
        """Each robot's worst share of each held state's tolerance at rest, ``(R, held)``."""
        return np.max([move.mean_shares[:, move.at_rest].max(axis=1) for move in self.rests], axis=0)

    @cached_property
    def spread_shares(self) -> Array:
        """Each robot's worst share of the allowed spread at rest, ``(R,)``."""
        return np.max([move.spread_shares[:, move.at_rest].max(axis=1) for move in self.rests], axis=0)

    @cached_property
    def limit_shares(self) -> Array:
        """Each robot's worst share of each limit, ``(R, L)``."""
        return np.max([move.limit_shares for move in self.moves], axis=0)

    @cached_property
    def shares(self) -> Array:
        """Each robot's worst share of anything, ``(R,)``. A limit counts only if it is violated."""
        limits = np.where(self.limit_shares > 1, self.limit_shares, 0.0).max(axis=1, initial=0.0)
        return np.max([self.mean_shares.max(axis=1), self.spread_shares, limits], axis=0)

    @cached_property
    def settling_steps(self) -> Array:
        """Each robot's longest time to settle, ``(R,)``."""
        return np.max([move.settling_steps for move in self.rests], axis=0)

    def is_still_settling(self, robots: Array) -> bool:
        """Whether some robots, in their worst move, are still getting clearly closer to the target when it ends."""
        worst = max((move.shares[robots, move.at_rest].max(axis=0) for move in self.rests), key=np.max)
        return bool(worst[-len(worst) // 4 :].max() < PROGRESS * worst.max())

    def resting_covariance(self, covered: Array) -> Array:
        """The model's widest covariance at rest, scaled to the widest spread of the covered robots, ``(n, n)``."""
        stds = np.max([spread(move.covariance[covered, move.at_rest]).max(axis=(0, 1)) for move in self.rests], axis=0)
        typical = np.mean([move.covariance[0, move.at_rest].mean(axis=0) for move in self.rests], axis=0)
        growth = stds / np.maximum(spread(typical), 1e-150)
        return typical * np.outer(growth, growth)


def run_tour(
    course: Course, demands: Demands, tracking: Tracking, robots: Robots, steps: int, effort: TourEffort
) -> Tour:
    """Take over from the plan, and then move the set points about their range.

    Args:
        course: The task and its data.
        demands: What counts as settled.
        tracking: The law.
        robots: The model and the plausible robots.
        steps: For how long the robots get to settle after the set points have arrived.
        effort: How many runs to make.
    """
    count = len(robots)
    copies = effort.model_draws - 1
    members = Members(
        robots=np.r_[np.arange(count), np.zeros(copies + len(CHANGED_GAINS), dtype=int)],
        draws=np.r_[np.zeros(count, dtype=int), 1 + np.arange(copies), np.zeros(len(CHANGED_GAINS), dtype=int)],
        gains=np.r_[np.ones(count + copies), CHANGED_GAINS],
    )
    runs = max(effort.runs, 4 * len(course.project.states))
    fleet = TrackingRollout(course, tracking, robots, members, runs, effort.seed)
    moves = []
    before = tracking.set_points.target
    for wanted, ends_at_rest in _stops(tracking):
        ramp = ramp_steps(tracking, before, wanted)
        length = stretched(ramp) + steps if ends_at_rest else max(ramp // 2, steps // 8, 2)
        leg = fleet.run(wanted, length)
        moves.append(_judged(leg, demands, tracking, count, ends_at_rest))
        before = leg.set_points[-1]
    return Tour(moves)


def corners(tracking: Tracking) -> list[Array]:
    """Opposite corners of the range: all set points at one end, and then neighbours at opposite ends."""
    low, high = tracking.reference.offsets.span
    alternate = np.arange(len(low)) % 2 == 0
    mixed = [np.where(alternate, high, low), np.where(alternate, low, high)] if len(low) > 1 else []
    return [high, low, *mixed]


def ramp_steps(tracking: Tracking, start: Array, end: Array) -> int:
    """The steps that the set points take from one place to another at their rates."""
    return int(np.ceil(np.abs(end - start) / tracking.set_points.max_step).max(initial=0))


def stretched(steps: int) -> int:
    """The length of a leg of which so many steps come before its part at rest."""
    return int(np.ceil(steps / (1 - REST_SHARE)))


def resting_steps(steps: int) -> slice:
    """The part at rest of a leg of so many steps."""
    return slice(int((1 - REST_SHARE) * steps), None)


def steps_to_settle(shares: Array) -> Array:
    """For each row of shares ``(R, T)``, the step from which they stay well below 1, as far as they do at rest."""
    at_rest = shares[:, resting_steps(shares.shape[1])].max(axis=1, keepdims=True)
    outside = ~(shares <= np.clip((1 + at_rest) / 2, WELL_WITHIN, 1.0))
    return np.where(outside.any(axis=1), shares.shape[1] - outside[:, ::-1].argmax(axis=1), 0)


def _stops(tracking: Tracking) -> list[tuple[Array, bool]]:
    """The set points of each leg, and whether the robot gets to settle there."""
    target = tracking.set_points.target
    if not len(target):
        return [(target, True)]
    high, low, *mixed = corners(tracking)
    middle = (low + high) / 2
    stops = [(place, True) for place in (target, high, low, high, *mixed)]
    last = stops[-1][0]
    stops += [(low + high - last, False), (last, True)]  # a change of mind in mid-move
    return stops + [(place, True) for place in (middle, middle + SMALL_STEP * (high - low))]


def _judged(leg: Leg, demands: Demands, tracking: Tracking, count: int, ends_at_rest: bool) -> Move:
    """The moments of the first ``count`` members, corrected by the many runs of the model, and their shares."""
    project = demands.project
    of_the_model = np.r_[0, count : len(leg.mean) - len(CHANGED_GAINS)]
    model_mean = leg.mean[of_the_model].mean(axis=0)
    between = leg.mean[of_the_model] - model_mean
    model_covariance = (leg.covariance[of_the_model] + between[..., None] * between[..., None, :]).mean(axis=0)

    def moments(mean: Array, covariance: Array) -> Moments:
        smooth = uniform_filter1d(covariance, SMOOTHING_STEPS, axis=1, mode="nearest")
        # A running sum leaves rounding errors of the size of the largest value that went through it.
        smooth += 1e-12 * np.eye(mean.shape[2]) * np.abs(covariance).max(axis=1, keepdims=True)
        return Moments(mean, smooth, mean[..., :0], mean[..., :0])

    few = moments(leg.mean[:count], leg.covariance[:count])
    robots = anchored(few, moments(model_mean[None], model_covariance[None]), task_scale(project))
    robots = robots.with_margin(demands.margin)
    readings = leg.last_readings[of_the_model].reshape(-1, leg.mean.shape[2])
    tails = tail_factors(demands.normals @ readings.T, project.design.limit_risk)
    each_step = [spread_shares(robots, project.task.target, slice(k, k + 1)) for k in range(leg.mean.shape[1])]
    return Move(
        leg=leg,
        mean=robots.mean,
        covariance=robots.covariance,
        changed_means=leg.mean[-len(CHANGED_GAINS) :] - leg.mean[0] + model_mean,
        tails=tails,
        mean_shares=demands.mean_shares(tracking, leg.wanted, robots.mean, spread(robots.covariance)),
        spread_shares=np.transpose(each_step),
        limit_shares=demands.limit_shares(robots.mean, robots.covariance, tails),
        ends_at_rest=ends_at_rest,
    )
