"""Adds a verified tracking law to a certified plan."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InfeasibleError
from dust_ros.policy.limiter import Limiter
from dust_ros.policy.tracking import Tracking, TrackingBounds
from dust_ros.steering.coverage import Coverage
from dust_ros.steering.law_search import on_the_full_model
from dust_ros.steering.problem import Problem, Solution
from dust_ros.steering.tracking import statements
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.steering.tracking.running import Reduction
from dust_ros.steering.tracking.search import MODEST_LOAD, TrackingSearch
from dust_ros.verification.tracking.stated_bounds import GUARD_MARGIN
from dust_ros.verification.tracking.tracking_rollout import Arrival
from dust_ros.verification.verify import Verification, Verifier


@dataclass(frozen=True, eq=False)
class _Found:
    """A tracking law, and what is said of it."""

    tracking: Tracking
    bounds: TrackingBounds
    guarantees: list[str]
    reasons: list[str]  # any of these withholds the certificate
    warnings: list[str]


def with_tracking(
    problem: Problem, plan: Solution, result: Verification, verifier: Verifier, progress: Callable[[str], None]
) -> Solution:
    """The plan's solution with the law for the project's ``tracking`` section, and with what is said of that.

    Args:
        problem: The task on the model that shaped the plan.
        plan: The plan, with its bounds.
        result: The verdict on it.
        verifier: Holds the task and the estimate.
        progress: Is told each stage as it begins.

    Raises:
        InfeasibleError: If no law was found that meets the target over the range. Its remedies are yet to be tried.
    """
    progress("trying tracking laws")
    lags = problem.model.lags
    drift = lags.at_rest(np.asarray(plan.drift)[-1], np.zeros(problem.m))
    # The mean may lie anywhere within its drift, which counts as two standard deviations of a common offset.
    offsets = problem.lift[problem.m :] @ problem.lift[problem.m :].T * np.outer(drift, drift) / 4
    arrival = Arrival(lags, plan.mean[-1], plan.covariance[-1] + offsets, plan.feedforward[-1])
    running = _equilibria(problem, arrival).running
    if len(running):
        solution = _without(running, problem, arrival, plan.gains[-1], result, verifier, progress)
    else:
        solution = _solve(problem, arrival, plan.gains[-1], result, verifier, progress)
    loads = np.maximum(solution.bounds.load, MODEST_LOAD * problem.recorded_spread[: problem.m])
    planned = GUARD_MARGIN * _plan_under_loads(problem, plan, loads)
    allowances = dataclasses.replace(solution.tracking.allowances, planned=planned)
    return dataclasses.replace(
        plan,
        tracking=dataclasses.replace(solution.tracking, allowances=allowances),
        tracking_bounds=solution.bounds,
        guarantees=(*plan.guarantees, *solution.guarantees),
        reasons=(*plan.reasons, *solution.reasons),
        warnings=(*plan.warnings, *solution.warnings),
    )


def _equilibria(problem: Problem, arrival: Arrival) -> Equilibria:
    return Equilibria(problem, np.r_[arrival.command, arrival.mean[: problem.n]])


def _solve(
    problem: Problem,
    arrival: Arrival,
    last_gain: Array,
    result: Verification,
    verifier: Verifier,
    progress: Callable[[str], None],
) -> _Found:
    project = problem.project
    equilibria = _equilibria(problem, arrival)
    reasons = statements.beyond_reach(equilibria, Coverage.of(on_the_full_model(verifier)))
    trial = None
    if len(equilibria.integrated):
        search = TrackingSearch(equilibria, verifier, arrival, last_gain, result)
        trial = search.best(progress)
    if trial is None or trial.share > 1:
        if faults := [*verifier.fitted.failures, *reasons]:
            raise InfeasibleError("\n  - ".join(["Tracking cannot be certified from these data:", *faults]))
        cause = (
            statements.failure(project, trial, search.demands)
            if trial
            else "No stationary law was found that holds the robot there. Check that the inputs can hold these states "
            "in place, which those of a wheeled base cannot do for its pose."
        )
        raise InfeasibleError(f"Tracking cannot be certified. {cause}", statements.proposals(project, trial))
    progress("trying loads")
    tracking, bounds = search.finish(trial)
    guarantees = statements.guarantees(project, tracking, bounds, search.demands)
    return _Found(tracking, bounds, guarantees, reasons, statements.load_warnings(project, bounds))


def _without(
    running: Array,
    problem: Problem,
    arrival: Arrival,
    last_gain: Array,
    result: Verification,
    verifier: Verifier,
    progress: Callable[[str], None],
) -> _Found:
    """The law for the states that can rest, as one for all."""
    reduction = Reduction(problem.project, running, arrival.lags)
    project = reduction.project(problem.start)
    fitted = reduction.estimate(project, verifier.fitted)
    start = project.task.initial or problem.start
    own = reduction.stacked
    try:
        solution = _solve(
            Problem(project, fitted.design_model, start),
            Arrival(arrival.lags, arrival.mean[own], arrival.covariance[np.ix_(own, own)], arrival.command),
            last_gain[:, own],
            result,
            Verifier(project, start, fitted),
            progress,
        )
    except InfeasibleError as error:
        raise InfeasibleError(error.cause, statements.proposals(problem.project, None)) from None
    names = ", ".join(problem.project.state_names[i] for i in running)
    warning = (
        f"While tracking, {names} cannot stand still. The law ignores and the certificate leaves out what runs on, "
        "and takes the robot to behave alike wherever it gets to. Violating a limit still stops the robot."
    )
    return _Found(
        reduction.whole_law(solution.tracking),
        reduction.whole_bounds(solution.bounds),
        solution.guarantees,
        [*solution.reasons, *(f"Without {names}: {failure}" for failure in fitted.failures)],
        [*solution.warnings, warning],
    )


def _plan_under_loads(problem: Problem, plan: Solution, loads: Array) -> Array:
    """How far the loads ``(m,)`` together, of either sign, have moved the model by each step of the plan."""
    m = problem.m
    lags = problem.model.lags
    limiter = Limiter(problem.project)
    pushes = np.vstack([np.zeros(m), np.diag(loads), -np.diag(loads)])
    seen = np.tile(plan.mean[0], (len(pushes), 1))
    felt = seen
    command = plan.feedforward[0]
    extent = problem.model.data.extent
    width = (extent.high - extent.low)[m : m + problem.n]
    deviations = [np.zeros(problem.n)]
    for gain, feedforward, mean, following in zip(plan.gains, plan.feedforward, plan.mean, plan.mean[1:], strict=False):
        command = limiter.clip(feedforward + (seen - mean) @ gain.T, command)
        state = problem.model.dynamics.predict(felt, command + pushes)
        state = np.clip(state, following[: problem.n] - width, following[: problem.n] + width)
        seen = lags.advance(seen, command, state)
        felt = lags.advance(felt, command + pushes, state)
        deviations.append(np.abs(state[1:] - state[0]).reshape(2, m, -1).max(axis=0).sum(axis=0))
    return np.maximum.accumulate(deviations, axis=0)
