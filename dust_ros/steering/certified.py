"""The ``certified`` method: a law that meets the task for every plant that the data leave possible."""

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.errors import InfeasibleError
from dust_ros.estimation.uncertainty import UncertaintySet
from dust_ros.steering.hold import WELL_WITHIN, Holding, equilibrium, find_holding
from dust_ros.steering.limits import Coverage, limits_of
from dust_ros.steering.mean import Band
from dust_ros.steering.problem import Problem, Solution
from dust_ros.steering.split import Split, find_split


def certified(problem: Problem, plants: UncertaintySet) -> Solution:
    """Design the law, or raise :class:`InfeasibleError` with the requirement that fails."""
    split, m, n = _require_split(problem, plants), problem.m, problem.n
    rest, coverage = equilibrium(problem), Coverage.of(problem)
    plan = _plan(problem, split, rest, coverage)
    drift = split.program.drift(plan, np.eye(m + problem.size)[m : m + n])
    reasons, warnings = coverage.judge(problem, plan[:-1, :m], plan[:, m:])
    guarantees = _guarantees(problem, plan[:, m:], drift, spread(split.feedback.covariances))
    if names := [limit.name for limit in limits_of(problem, plants.kurtosis)]:
        guarantees.append(
            f"At each step after the start, each limit ({', '.join(names)}) is passed with a chance of at most "
            f"{problem.project.design.limit_risk:g}."
        )
    holding = None
    if rest is None:
        obstacle = "no equilibrium of the model lies well within the tolerance and the limits"
    elif np.abs((plan[-1] - rest) / problem.scale)[m:].max() > WELL_WITHIN:
        obstacle = "the plan cannot come to rest within the horizon"
    else:
        obstacle = "none was found that keeps every possible plant stable and within the limits"
        holding = find_holding(problem, plants, rest, split.feedback.covariances[-1])
    if holding:
        guarantees += _holding_guarantees(problem, holding, bool(names))
    else:
        warnings.append(f"There is no holding law, since {obstacle}. The safe command follows the horizon.")
    return Solution(
        gains=split.feedback.gains,
        feedforward=plan[:-1, :m],
        mean=plan[:, m:],
        covariance=split.feedback.covariances,
        hold=holding.law if holding else None,
        drift=drift,
        guarantees=tuple(guarantees),
        reasons=tuple(reasons),
        warnings=tuple(warnings),
    )


def _require_split(problem: Problem, plants: UncertaintySet) -> Split:
    names = problem.project.state_names
    try:
        split = find_split(problem, plants)
    except InfeasibleError:
        bounded = sorted({i for goal in problem.project.task.goals for i in goal.bounded})
        what = f"the target spread (std) of {', '.join(names[i] for i in bounded)}" if bounded else "the spread"
        within = " within the limits" if limits_of(problem, 0.0) else ""
        raise InfeasibleError(
            f"The task cannot be certified: no feedback holds {what}{within} for every plant that the data allow."
        ) from None
    if not split.met:
        order = np.argsort(-split.misses)
        failing = dict.fromkeys(split.bands[i].name for i in order if split.misses[i] > 0)
        raise InfeasibleError(
            f"The task cannot be certified: the spread can be met, but no plan keeps the mean to "
            f"{' and '.join(list(failing)[:4])} for every plant that the data allow."
        )
    return split


def _plan(problem: Problem, split: Split, rest: Array | None, coverage: Coverage) -> Array:
    """The cheapest plan; kept near the data if it would otherwise lose the certificate for leaving them."""
    m = problem.m
    if rest is None:
        anchor = np.pad(problem.project.task.target.mean, (0, problem.size - problem.n), constant_values=np.nan)
        resting_input = coverage.middle[:m] * problem.model.data.offset
    else:
        anchor, resting_input = rest[m:], rest[:m]
    plan = split.program.cheapest(split.bands, anchor, resting_input)
    plan = split.plan if plan is None else plan
    if (coverage.reach(plan[:-1, :m], plan[:, m:]) <= coverage.allowed).all():
        return plan
    ends = np.array([np.r_[resting_input, problem.start.mean], np.r_[resting_input, anchor[: problem.n]]])
    needed = np.nanmax(np.abs(ends - coverage.middle), axis=0) / coverage.half
    unit = np.eye(m + problem.size)
    for reach in (np.minimum(np.maximum(1.2, 1.2 * needed), coverage.allowed), coverage.allowed):
        box = [
            Band("the data's range", k + (i >= m), unit[i], middle - room, middle + room, room, robust=False)
            for i, (middle, room) in enumerate(zip(coverage.middle, reach * coverage.half, strict=True))
            for k in range(problem.horizon)
        ]
        if (confined := split.program.cheapest(split.bands + box, anchor, resting_input)) is not None:
            return confined
    return plan


def _guarantees(problem: Problem, mean: Array, drift: Array, stds: Array) -> list[str]:
    lines = []
    for goal in problem.project.task.goals:
        k = goal.step
        for i, state in enumerate(problem.project.states):
            claims = []
            if i in goal.aimed:
                distance = abs(mean[k, i] - goal.mean[i]) + drift[k, i]
                claims.append(
                    f"a mean within {state.amount(distance)} of {state.amount(goal.mean[i])} "
                    f"(tolerance {goal.tolerances[i]:.4g})"
                )
            if i in goal.bounded:
                claims.append(f"a standard deviation of at most {state.amount(stds[k, i])} (target {goal.stds[i]:.4g})")
            if claims:
                lines.append(
                    f"At step {k} ({k * problem.project.period:g} s), {state.name} has {' and '.join(claims)}."
                )
    return lines


def _holding_guarantees(problem: Problem, holding: Holding, limited: bool) -> list[str]:
    lines = [
        "After the horizon, the holding law keeps the robot stable"
        + (", and once settled within its limits at the same risk per step." if limited else ".")
    ]
    for i, state in enumerate(problem.project.states):
        lines.append(
            f"While holding, {state.name} has a standard deviation of at most {state.amount(holding.peak_std[i])}, "
            f"and its mean settles within {state.amount(holding.drift[i])} of {state.amount(holding.law.mean[i])}."
        )
    return lines
