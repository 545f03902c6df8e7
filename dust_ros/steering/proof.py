"""The robust programs together: a law with a worst-case proof for every linear plant in a set.

The covariance program bounds the spread (``covariance``), and the mean program bounds the mean (``mean``). Here they
are solved for a task (``split``), and a holding law is added (``robust_holding``).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.steering.coverage import NOTABLE_REACH, Coverage
from dust_ros.steering.mean import Band, MeanProgram
from dust_ros.steering.problem import Problem
from dust_ros.steering.rest import WELL_WITHIN, resting_point
from dust_ros.steering.robust_holding import RobustHolding, find_holding
from dust_ros.steering.split import ROUNDS, find_split
from dust_ros.verification.candidate import CandidateLaw

_NEAR_REACH = 1.2
"""A plan is first confined to this many times the reach of the data or of its own ends, which leaves room to move."""
_ON_THE_ANCHOR = WELL_WITHIN / 5
"""Confining it so may move its end this far from the anchor, in the task's spreads. It then still ends at rest."""


@dataclass(frozen=True, eq=False)
class Proof:
    """A law, and what holds under it for every plant in the set.

    Attributes:
        law: The law.
        covariance: Bounds the stacked state's covariance, ``(N + 1, S, S)``.
        drift: Bounds each true mean's distance from the plan, ``(N + 1, n)``.
        ends_at_rest: Whether the plan ends at a resting point, or may do so within the noise.
        holding: What is proven of the holding law, if there is one.
    """

    law: CandidateLaw
    covariance: Array
    drift: Array
    ends_at_rest: bool
    holding: RobustHolding | None


def prove(problem: Problem, plants: UncertaintySet, rounds: int = ROUNDS) -> Proof:
    """Design a law that meets the task for every plant in a set.

    Args:
        problem: The task on a linear model.
        plants: The set of plants.
        rounds: For how many rounds the split between feedback and plan is searched.

    Returns:
        The law and its bounds.

    Raises:
        InfeasibleError: If none was found.
        SolverError: If a solver failed.
    """
    m = problem.m
    nearest_rest = resting_point(problem, problem.project.task.target)
    rests_within_noise = nearest_rest is not None and not nearest_rest.exact
    rest = None
    if nearest_rest is not None and nearest_rest.exact and problem.is_within_limits(nearest_rest.point):
        rest = nearest_rest.point

    split = find_split(problem, plants, rounds, preferred=partial(_cheapest_plan, problem, rest))
    if not split.check.met:
        raise InfeasibleError("No plan keeps the mean within its bounds for every plant in the set.")
    plan = split.plan
    feedback = split.feedback

    ends_at_rest = False
    holding = None
    if rest is not None and _end_distance(problem, plan, rest[m:]) <= WELL_WITHIN:
        ends_at_rest = True
        holding = find_holding(problem, plants, rest, arrival=feedback.covariances[-1])

    hold = holding.law if holding else None
    state_directions = np.eye(m + problem.size)[m : m + problem.n]
    return Proof(
        law=CandidateLaw(problem.model.lags, feedback.gains, plan[:-1, :m], plan[:, m:], hold),
        covariance=feedback.covariances,
        drift=split.program.drift(plan, state_directions),
        ends_at_rest=ends_at_rest or rests_within_noise,
        holding=holding,
    )


def _cheapest_plan(problem: Problem, rest: Array | None, program: MeanProgram, bands: list[Band]) -> Array | None:
    """The cheapest plan. It is kept as near the data as it can be, since the robot may saturate beyond them."""
    m = problem.m
    coverage = Coverage.of(problem)
    if rest is None:
        anchor = np.pad(problem.project.task.target.mean, (0, problem.size - problem.n), constant_values=np.nan)
        resting_input = coverage.middle[:m] if problem.model.data.offset else np.zeros(m)
    else:
        anchor = rest[m:]
        resting_input = rest[:m]
    plan = program.cheapest(bands, anchor, resting_input)
    if plan is None:
        return None

    ends = np.array([np.r_[resting_input, problem.start.mean], np.r_[resting_input, anchor[: problem.n]]])
    reach_of_ends = np.nanmax(np.abs(ends - coverage.middle), axis=0) / coverage.half
    near_reach = np.minimum(_NEAR_REACH * np.maximum(reach_of_ends, 1.0), coverage.allowed)
    harmless_reach = np.minimum(NOTABLE_REACH, coverage.allowed)
    plan_reach = coverage.reach(plan[:-1, :m], plan[:, m:])
    acceptable_distance = max(_end_distance(problem, plan, anchor), _ON_THE_ANCHOR)

    for reach in (near_reach, coverage.allowed):
        if (plan_reach <= np.maximum(reach, harmless_reach)).all():
            break
        confined = program.cheapest(bands + _reach_bands(coverage, reach), anchor, resting_input)
        if confined is None:
            continue
        # Beyond the allowed reach there is no certificate, so that is kept wherever the plan then ends.
        is_required = (reach == coverage.allowed).all()
        if is_required or _end_distance(problem, confined, anchor) <= acceptable_distance:
            return confined
    return plan


def _reach_bands(coverage: Coverage, reach: Array) -> list[Band]:
    """The bands that keep each signal of a plan's ``[u; x]`` within a reach, ``(m + n,)``."""
    problem = coverage.problem
    directions = np.eye(problem.m + problem.size)
    bands = []
    for i, (middle, room) in enumerate(zip(coverage.middle, reach * coverage.half, strict=True)):
        steps = problem.steps_of(is_command=i < problem.m)
        bands += [Band(k, directions[i], middle - room, middle + room, unit=room, robust=False) for k in steps]
    return bands


def _end_distance(problem: Problem, plan: Array, anchor: Array) -> float:
    """How far from a stacked state a plan ends, in the task's spreads and in its worst entry. NaN is free."""
    m = problem.m
    distances = np.abs(plan[-1, m:] - anchor) / problem.scale[m:]
    return float(np.where(np.isnan(anchor), 0.0, distances).max())
