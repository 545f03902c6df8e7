"""The whole design: a project and data in, a policy out."""

import dataclasses
import importlib
from collections.abc import Callable

import numpy as np

from dust_ros.arrays import whole_turns
from dust_ros.errors import DataError, DustError, InfeasibleError, Remedy
from dust_ros.estimation.estimate import Data, Estimate, estimate
from dust_ros.policy import Certificate, Policy
from dust_ros.project import MovingStart, Project, Start
from dust_ros.recordings.changes import change_warnings
from dust_ros.recordings.episode import Episode
from dust_ros.recordings.standard_types import sending_warnings
from dust_ros.steering.advice import remedies
from dust_ros.steering.causes import cause_of
from dust_ros.steering.certified import certified, final_system
from dust_ros.steering.coverage import Coverage
from dust_ros.steering.law_search import Attempt, best_law, on_the_full_model
from dust_ros.steering.outcome import likely_outcome
from dust_ros.steering.problem import Problem, Solution
from dust_ros.steering.tracking.certification import with_tracking
from dust_ros.verification.verify import Verifier

ASSUMPTIONS = (
    "The robot is as it was in the recording, and does nothing during the move that the recording did not show.",
    "It starts from the task's initial distribution, and has stood still under the initial command.",
    "The probability is approximate: it comes from running the law on many robots that fit the data.",
)
FORECAST_START = "It starts as it was forecast to, under the law before this one."


def design(
    project: Project,
    data: Data | Estimate,
    *,
    measured: Episode | Start | None = None,
    advice: bool = True,
    progress: Callable[[str], None] = lambda stage: None,
) -> Policy:
    """Design a policy for a project's task. The same input always gives the same verdict.

    Args:
        project: The signals, the task and the settings.
        data: A recording, an episode, a sequence of episodes, or an estimate made from any of them.
        measured: For ``initial: measured``, the newest samples or a forecast start. Default: the data's last sample.
        advice: Whether a refusal also looks for remedies, which takes longer.
        progress: Is told each stage of the work as it begins, in a few words.

    Returns:
        The policy. It is not certified if the data fail a check, or if the task lies beyond them.

    Raises:
        DataError: If the data cannot determine a model.
        InfeasibleError: If no law was found that meets the task. It carries the cause and the remedies.
        SolverError: If no law could be computed at all.
    """
    if isinstance(data, Estimate):
        fitted = data.for_task(project)
    else:
        progress("fitting the model")
        fitted = estimate(project, data)
    warnings = [*fitted.warnings, *sending_warnings(project)]
    if project.task.initial is None and measured is None:
        warnings.append("initial is 'measured', so the start is the last recorded sample.")
    start = project.task.initial or _measured_start(project, fitted, measured)
    if project.design.method == "certified":
        try:
            problem, solution = _certify(Verifier(project, start, fitted), advice, progress)
        except InfeasibleError as error:
            cause = " ".join([error.cause, *change_warnings(fitted.recording)])
            if project.tracking is None:
                raise InfeasibleError(cause, error.remedies) from None
            tried = [r for r in error.remedies if advice and _also_tracks(r, project, fitted, measured)]
            raise InfeasibleError(cause, tried) from None
    else:
        problem = Problem(project, fitted.model, start)
        solution = _by_a_method_of_the_paper(problem)
    reasons = (*solution.reasons, *fitted.failures)
    certificate = Certificate(
        certified=not reasons,
        risk=project.design.risk,
        reasons=reasons,
        method=project.design.method,
        limit_risk=project.design.limit_risk,
        guarantees=() if reasons else solution.guarantees,
        assumptions=_assumptions(start),
        warnings=(*warnings, *solution.warnings),
        drift=solution.drift,
        likely=solution.likely,
        robustness=None if reasons else solution.robustness,
        proven=solution.proven and not reasons,
        tracking=None if reasons else solution.tracking_bounds,
    )
    return Policy(
        period=project.period,
        states=project.state_names,
        inputs=project.input_names,
        lags=problem.model.lags,
        gains=solution.gains,
        feedforward=solution.feedforward,
        mean=solution.mean,
        covariance=solution.covariance,
        hold=solution.hold,
        model=final_system(problem, solution),
        certificate=certificate,
        settings=project.to_dict(),
        recordings=fitted.recording.sources,
        terms=problem.model.dynamics if problem.model.terms else None,
        tracking=solution.tracking,
    )


def _assumptions(start: Start) -> tuple[str, ...]:
    unchanged, at_rest, approximate = ASSUMPTIONS
    return unchanged, FORECAST_START if isinstance(start, MovingStart) else at_rest, approximate


def _certify(verifier: Verifier, advice: bool, progress: Callable[[str], None]) -> tuple[Problem, Solution]:
    """The solution, and the task on the model that describes the robot best in the law's lags."""
    attempt = best_law(verifier, progress)
    if not attempt.result.met:
        progress("looking for remedies")
        raise _refusal(attempt, verifier, advice)
    progress("stating the bounds")
    design_model = verifier.fitted.design_model
    problem = dataclasses.replace(attempt.problem, model=design_model) if design_model.terms else attempt.problem
    solution = certified(dataclasses.replace(attempt, problem=problem), verifier)
    if problem.project.tracking:
        solution = with_tracking(problem, solution, attempt.result, verifier, progress)
    return problem, solution


def _also_tracks(remedy: Remedy, project: Project, fitted: Estimate, measured: Episode | Start | None) -> bool:
    """Whether a remedy leads to a certificate for the plan and for tracking together. More data cannot be tried."""
    if not remedy.changes:
        return True
    data = fitted.recording if any(key.startswith("model.") for key in remedy.changes) else fitted
    try:
        return design(project.updated(remedy.changes), data, measured=measured, advice=False).certificate.certified
    except DustError:
        return False


def _refusal(attempt: Attempt, verifier: Verifier, advice: bool) -> InfeasibleError:
    """Faults of the data come first, since nothing else that a model of them says can be trusted."""
    fitted = verifier.fitted
    faults = [*fitted.failures, *Coverage.of(on_the_full_model(verifier)).judge_goals()]
    if faults:
        return InfeasibleError("\n  - ".join(["The task cannot be certified from these data:", *faults]))
    cause = f"The task cannot be certified. {cause_of(attempt.result, verifier)}"
    if not advice:
        return InfeasibleError(cause)
    if found := remedies(attempt, verifier):
        return InfeasibleError(cause, found)
    return InfeasibleError(
        f"{cause} No remedy was found that leaves the move worth making. Check that the inputs can move these "
        "states, and consider a better sensor, a shorter period or a richer experiment."
    )


def _by_a_method_of_the_paper(problem: Problem) -> Solution:
    methods = importlib.import_module("dust_ros.paper.methods")  # late, since it loads cvxpy
    solution = getattr(methods, problem.project.design.method)(problem)
    return dataclasses.replace(solution, likely=likely_outcome(problem, solution))


def _measured_start(project: Project, fitted: Estimate, measured: Episode | Start | None) -> Start:
    """The newest sample, with the spread of the samples about it and of one step's noise."""
    if isinstance(measured, Start):
        return measured
    source = fitted.recording.episodes[-1] if measured is None else measured
    if (source.states.shape[1], source.inputs.shape[1]) != (len(project.states), len(project.inputs)):
        raise DataError("The measured samples do not have the project's states and inputs.")
    usable = np.isfinite(source.states).all(axis=1) & np.isfinite(source.inputs).all(axis=1)
    if not usable.any():
        raise DataError("initial is 'measured', but there is no sample of every state to take it from.")
    states = source.states[usable][-1 if measured is None else 0 :]
    angles = [state.angle for state in project.states]
    deviations = states - states[-1]
    deviations -= whole_turns(deviations) * angles
    mean, target = states[-1], project.task.target.mean
    noise = fitted.plants(project.design.risk).noise + np.diag(fitted.model.data.resolution**2)
    return Start(
        mean=mean - whole_turns(np.nan_to_num(mean - target)) * angles,
        covariance=deviations.T @ deviations / len(states) + noise,
        input=source.inputs[usable][-1],
    )
