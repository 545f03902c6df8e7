"""Adds a verified tracking law to a certified plan."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError
from dust_ros.policy.tracking import Tracking, TrackingBounds
from dust_ros.steering.coverage import Coverage
from dust_ros.steering.integral_action import MODEST_LOAD
from dust_ros.steering.law_search import on_the_full_model
from dust_ros.steering.problem import Problem, Solution
from dust_ros.steering.tracking import statements
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.steering.tracking.search import TrackingSearch
from dust_ros.steering.tracking.state_reduction import StateReduction
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.robot_runs import RUNS_PER_STATE, Cases
from dust_ros.verification.tracking.stated_bounds import GUARD_MARGIN
from dust_ros.verification.tracking.tracking_rollout import PlanEnd
from dust_ros.verification.verify import FULL, Verification, Verifier

DRIFT_SIGMAS = 2
"""The plan's last mean may lie anywhere within its drift, which counts as so many standard deviations of an offset."""


@dataclass(frozen=True, eq=False)
class _TrackingSolution:
    """A tracking law, and what is said of it."""

    tracking: Tracking
    bounds: TrackingBounds
    guarantees: list[str]
    reasons: list[str]  # any of these withholds the certificate
    warnings: list[str]


def with_tracking(
    problem: Problem, plan: Solution, result: Verification, verifier: Verifier, progress: Callable[[str], None]
) -> Solution:
    """Find and verify the law for the project's ``tracking`` section.

    Args:
        problem: The task on the model that shaped the plan.
        plan: The plan, with its bounds.
        result: The verdict on it.
        verifier: Holds the task and the estimate.
        progress: Is told each stage as it begins.

    Returns:
        The plan's solution with that law, its bounds, and its guarantees, reasons and warnings.

    Raises:
        InfeasibleError: If no law was found that meets the target over the range. Its remedies are yet to be tried.
    """
    progress("trying tracking laws")
    plan_end = _plan_end(problem, plan)
    nonstationary = _equilibria(problem, plan_end).nonstationary
    if len(nonstationary):
        solution = _solve_without(nonstationary, problem, plan_end, result, verifier, progress)
    else:
        solution = _solve(problem, plan_end, result, verifier, progress)

    loads = np.maximum(solution.bounds.load, MODEST_LOAD * problem.recorded_spread[: problem.m])
    planned = GUARD_MARGIN * _plan_under_loads(verifier, result.law, loads)
    allowances = dataclasses.replace(solution.tracking.allowances, planned=planned)
    return dataclasses.replace(
        plan,
        tracking=dataclasses.replace(solution.tracking, allowances=allowances),
        tracking_bounds=solution.bounds,
        guarantees=(*plan.guarantees, *solution.guarantees),
        reasons=(*plan.reasons, *solution.reasons),
        warnings=(*plan.warnings, *solution.warnings),
    )


def _plan_end(problem: Problem, plan: Solution) -> PlanEnd:
    """Where the plan leaves the robot. Its drift is added as an offset that a state has in common with its past."""
    lags = plan.lags or problem.model.lags
    drift = lags.at_rest(np.asarray(plan.drift)[-1], np.zeros(problem.m))
    rest_matrix = lags.rest_matrix(problem.n, problem.m)[problem.m :]
    is_same_signal = rest_matrix @ rest_matrix.T
    offset_covariance = is_same_signal * np.outer(drift, drift) / DRIFT_SIGMAS**2
    return PlanEnd(lags, plan.mean[-1], plan.covariance[-1] + offset_covariance, plan.feedforward[-1], plan.gains[-1])


def _equilibria(problem: Problem, plan_end: PlanEnd) -> Equilibria:
    return Equilibria(problem, np.r_[plan_end.command, plan_end.mean[: problem.n]])


def _solve(
    problem: Problem, plan_end: PlanEnd, result: Verification, verifier: Verifier, progress: Callable[[str], None]
) -> _TrackingSolution:
    """The law for a problem in which every state can rest."""
    project = problem.project
    equilibria = _equilibria(problem, plan_end)
    reasons = statements.beyond_reach(equilibria, Coverage.of(on_the_full_model(verifier)))
    search = TrackingSearch(equilibria, verifier, plan_end, result)
    trial = search.best(progress) if len(equilibria.integrated) else None
    if trial is None or trial.usage > 1:
        if faults := [*verifier.fitted.failures, *reasons]:
            raise InfeasibleError("\n  - ".join(["Tracking cannot be certified from these data:", *faults]))
        cause = statements.failure(project, trial, search.requirements)
        raise InfeasibleError(f"Tracking cannot be certified. {cause}", statements.proposals(project, trial))

    progress("trying loads")
    tracking, bounds = search.finish(trial)
    guarantees = statements.guarantees(project, tracking, bounds, search.requirements)
    return _TrackingSolution(tracking, bounds, guarantees, reasons, statements.load_warnings(project, bounds))


def _solve_without(
    nonstationary: Array,
    problem: Problem,
    plan_end: PlanEnd,
    result: Verification,
    verifier: Verifier,
    progress: Callable[[str], None],
) -> _TrackingSolution:
    """The law for the states that can rest, written as one for all states."""
    reduction = StateReduction(problem.project, nonstationary, plan_end.lags)
    project = reduction.project(problem.start)
    fitted = reduction.estimate(project, verifier.fitted)
    start = project.task.initial or problem.start
    try:
        reduced_problem = Problem(project, fitted.design_model, start)
        solution = _solve(
            reduced_problem, reduction.plan_end(plan_end), result, Verifier(project, start, fitted), progress
        )
    except InfeasibleError as error:  # its remedies are for the reduced project, which the user does not have
        raise InfeasibleError(error.cause, statements.proposals(problem.project, None)) from None

    names = ", ".join(problem.project.state_names[i] for i in nonstationary)
    warning = (
        f"While tracking, {names} cannot stand still. The law ignores and the certificate leaves out what runs on, "
        "and takes the robot to behave alike wherever it gets to. Violating a limit still stops the robot."
    )
    return _TrackingSolution(
        tracking=reduction.whole_law(solution.tracking),
        bounds=reduction.whole_bounds(solution.bounds),
        guarantees=solution.guarantees,
        reasons=[*solution.reasons, *(f"Without {names}: {failure}" for failure in fitted.failures)],
        warnings=[*solution.warnings, warning],
    )


def _plan_under_loads(verifier: Verifier, law: CandidateLaw, loads: Array) -> Array:
    """How far the loads ``(m,)`` together, of either sign, have moved the model by each step, ``(N + 1, n)``."""
    n, m = law.shape
    extent = verifier.fitted.full_model.data.extent
    recorded_range = (extent.high - extent.low)[m : m + n]
    # One case has no load. Then there is one for each sign and each input.
    loads_by_case = np.vstack([np.zeros(m), np.diag(loads), -np.diag(loads)])
    runs = RUNS_PER_STATE * n
    rollout = verifier.rollout(law, verifier.robots(0, FULL.seed), runs, FULL.seed)
    means = rollout.moments(Cases.of(np.zeros(len(loads_by_case), dtype=int), runs), loads_by_case).mean
    deviations = np.minimum(np.abs(means[1:] - means[0]), recorded_range)  # so that no runaway is allowed for
    return np.maximum.accumulate(deviations.reshape(2, m, -1, n).max(axis=0).sum(axis=0), axis=0)
