"""The robust programs: a law that is proven for every linear plant in a set."""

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
from dust_ros.verification.candidate import Candidate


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

    law: Candidate
    covariance: Array
    drift: Array
    ends_at_rest: bool
    holding: RobustHolding | None


def prove(problem: Problem, plants: UncertaintySet, rounds: int = ROUNDS) -> Proof:
    """Design a law for every plant in a set, searching the split between feedback and plan for so many rounds.

    Raises:
        InfeasibleError: If none was found.
        SolverError: If a solver failed.
    """
    m, n = problem.m, problem.n
    found = resting_point(problem, problem.project.task.target)
    rest = found.point if found and found.exact and problem.is_within_limits(found.point) else None
    split = find_split(problem, plants, rounds, preferred=partial(_cheapest_plan, problem, rest))
    if not split.met:
        raise InfeasibleError("No plan keeps the mean within its bounds for every plant in the set.")
    plan = split.plan
    ends_at_rest = rest is not None and bool(np.abs((plan[-1] - rest) / problem.scale)[m:].max() <= WELL_WITHIN)
    holding = None
    if rest is not None and ends_at_rest:
        holding = find_holding(problem, plants, rest, split.feedback.covariances[-1])
    law = Candidate(
        problem.model.lags, split.feedback.gains, plan[:-1, :m], plan[:, m:], holding.law if holding else None
    )
    drift = split.program.drift(plan, np.eye(m + problem.size)[m : m + n])
    may_rest = ends_at_rest or (found is not None and not found.exact)
    return Proof(law, split.feedback.covariances, drift, may_rest, holding)


def _cheapest_plan(problem: Problem, rest: Array | None, program: MeanProgram, bands: list[Band]) -> Array | None:
    """The cheapest plan. It is kept as near the data as it can be, since the robot may saturate beyond them."""
    m = problem.m
    coverage = Coverage.of(problem)
    if rest is None:
        anchor = np.pad(problem.project.task.target.mean, (0, problem.size - problem.n), constant_values=np.nan)
        resting_input = coverage.middle[:m] * problem.model.data.offset
    else:
        anchor = rest[m:]
        resting_input = rest[:m]
    plan = program.cheapest(bands, anchor, resting_input)
    if plan is None:
        return None
    ends = np.array([np.r_[resting_input, problem.start.mean], np.r_[resting_input, anchor[: problem.n]]])
    needed = np.nanmax(np.abs(ends - coverage.middle), axis=0) / coverage.half
    near = np.minimum(1.2 * np.maximum(needed, 1.0), coverage.allowed)
    unit = np.eye(m + problem.size)
    for reach in (near, np.full(len(near), coverage.allowed)):
        if (
            coverage.reach(plan[:-1, :m], plan[:, m:]) <= np.maximum(reach, min(NOTABLE_REACH, coverage.allowed))
        ).all():
            break
        box = [
            Band("the data's range", k + (i >= m), unit[i], middle - room, middle + room, room, robust=False)
            for i, (middle, room) in enumerate(zip(coverage.middle, reach * coverage.half, strict=True))
            for k in range(problem.horizon)
        ]
        confined = program.cheapest(bands + box, anchor, resting_input)
        if confined is not None and _miss(problem, confined, anchor) <= max(
            _miss(problem, plan, anchor), WELL_WITHIN / 5
        ):
            return confined
        if confined is not None and (reach == coverage.allowed).all():
            return confined
    return plan


def _miss(problem: Problem, plan: Array, anchor: Array) -> float:
    """How far from its anchor a plan ends, in the task's spreads."""
    return float(np.nan_to_num(np.abs(plan[-1, problem.m :] - anchor) / problem.scale[problem.m :]).max())
