"""The whole design: a project and data in, a policy out.

A design has four steps:

1. Fit models to the data, and check the data (``estimation``).
2. Take the start from the task, or from the newest samples.
3. Find a law by ``design.method``. The default, ``certified``, searches for a law (``steering``) and verifies it on
   many robots that fit the data (``verification``). The other methods are those of the DUST paper (``paper``).
4. Write down what is guaranteed, or why nothing is, as the policy's certificate.
"""

import dataclasses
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
from dust_ros.steering.attempt import Attempt
from dust_ros.steering.causes import cause_of
from dust_ros.steering.certified import certified, dynamics_in_lags, final_system
from dust_ros.steering.coverage import Coverage
from dust_ros.steering.law_search import best_law, on_the_full_model
from dust_ros.steering.outcome import posterior_outcome
from dust_ros.steering.problem import Problem, Solution
from dust_ros.steering.rest import holding_command
from dust_ros.steering.tracking.certification import with_tracking
from dust_ros.verification.verify import Verifier

_ASSUME_SAME_ROBOT = (
    "The robot is as it was in the recording, and does nothing during the move that the recording did not show."
)
_ASSUME_START_AT_REST = "It starts from the task's initial distribution, and has stood still under the initial command."
_ASSUME_START_AS_FORECAST = "It starts as it was forecast to, under the law before this one."
_ASSUME_APPROXIMATE_RISK = (
    "The probability is approximate: it comes from running the law on many robots that fit the data."
)


def _ignore_progress(stage: str) -> None:
    pass


def design(
    project: Project,
    data: Data | Estimate,
    *,
    measured: Episode | Start | None = None,
    advice: bool = True,
    progress: Callable[[str], None] = _ignore_progress,
) -> Policy:
    """Design a policy for a project's task. The same input always gives the same verdict.

    Args:
        project: The signals, the task and the settings.
        data: A recording, an episode, a sequence of episodes, or an estimate made from any of them.
        measured: For ``initial: measured``, the newest samples or a forecast start. Default: the data's last sample.
        advice: Whether a refusal also looks for remedies, which takes longer.
        progress: Is called with a few words as each stage of the work begins.

    Returns:
        The policy. It is not certified if the data fail a check, or if the task lies just beyond them.

    Raises:
        DataError: If the data cannot determine a model.
        InfeasibleError: If no law was found that meets the task, or if that lies far beyond the data. It carries the
            cause and the remedies.
        SolverError: If no law could be computed at all.
    """
    fitted = _as_estimate(project, data, progress)
    problem = _problem(project, fitted, measured)
    warnings = [*fitted.warnings, *sending_warnings(project)]
    if project.task.initial is None and measured is None:
        warnings.append("initial is 'measured', so the start is the last recorded sample.")

    start = problem.start
    if project.design.method == "certified":
        try:
            problem, solution = _certify(Verifier(project, start, fitted), advice, progress)
        except InfeasibleError as error:
            cause = " ".join([error.cause, *change_warnings(fitted.recording)])
            useful = list(error.remedies)
            if project.tracking is not None:
                useful = [remedy for remedy in useful if advice and _also_tracks(remedy, project, fitted, measured)]
            raise InfeasibleError(cause, useful) from None
    else:
        solution = _solve_by_paper_method(problem)

    return Policy(
        period=project.period,
        states=project.state_names,
        inputs=project.input_names,
        lags=solution.lags or problem.model.lags,
        gains=solution.gains,
        feedforward=solution.feedforward,
        mean=solution.mean,
        covariance=solution.covariance,
        hold=solution.hold,
        model=final_system(problem, solution),
        certificate=_certificate(project, start, solution, fitted, warnings),
        settings=project.to_dict(),
        recordings=fitted.recording.sources,
        terms=dynamics_in_lags(problem, solution) if problem.model.terms else None,
        tracking=solution.tracking,
    )


def make_problem(project: Project, data: Data | Estimate, *, measured: Episode | Start | None = None) -> Problem:
    """Pose a project's task on the linear model of some data, as the functions of ``dust_ros.paper`` take it.

    This is the problem that :func:`design` gives to the paper's methods. It does not carry the checks of the data.
    To see those, call :func:`dust_ros.estimate` first, read its ``failures``, and pass it as ``data``.

    Args:
        project: The signals, the task and the settings.
        data: A recording, an episode, a sequence of episodes, or an estimate made from any of them.
        measured: For ``initial: measured``, the newest samples or a given start. Default: the data's last sample.

    Returns:
        The task, the least-squares linear model with its data, and the start.

    Raises:
        DataError: If the data cannot determine a model, or hold no sample to take a measured start from.
    """
    return _problem(project, _as_estimate(project, data, _ignore_progress), measured)


def _as_estimate(project: Project, data: Data | Estimate, progress: Callable[[str], None]) -> Estimate:
    if isinstance(data, Estimate):
        return data.for_task(project)
    progress("fitting the model")
    return estimate(project, data)


def _problem(project: Project, fitted: Estimate, measured: Episode | Start | None) -> Problem:
    if project.task.initial is not None:
        start = project.task.initial
    elif isinstance(measured, Start):
        start = measured
    else:
        start = _measured_start(project, fitted, measured)
    if project.positions and (start.input is None or np.isnan(start.input).any()):
        holding = holding_command(Problem(project, fitted.design_model, start))
        known = holding if start.input is None else start.input
        start = dataclasses.replace(start, input=np.where(np.isnan(known), holding, known))
    return Problem(project, fitted.model, start)


def _measured_start(project: Project, fitted: Estimate, measured: Episode | None) -> Start:
    """Start at the newest sample, with the spread of the measured samples about it plus one step's noise.

    A measured position command may be NaN, since that of a robot at rest is seldom heard.
    """
    source = fitted.recording.episodes[-1] if measured is None else measured
    if source.states.shape[1] != len(project.states) or source.inputs.shape[1] != len(project.inputs):
        raise DataError("The measured samples do not have the project's states and inputs.")
    needed_inputs = source.inputs if measured is None else np.delete(source.inputs, list(project.positions), axis=1)
    is_complete = np.isfinite(source.states).all(axis=1) & np.isfinite(needed_inputs).all(axis=1)
    if not is_complete.any():
        raise DataError("initial is 'measured', but there is no sample of every state to take it from.")
    states = source.states[is_complete]
    if measured is None:  # the rest of a recording shows the experiment, not the robot at its start
        states = states[-1:]
    newest = states[-1]

    is_angle = [state.angle for state in project.states]
    deviations = states - newest
    deviations -= whole_turns(deviations) * is_angle
    turns_from_target = whole_turns(np.nan_to_num(newest - project.task.target.mean)) * is_angle
    noise = fitted.plants(project.design.risk).noise + np.diag(fitted.model.data.resolution**2)
    return Start(
        mean=newest - turns_from_target,
        covariance=deviations.T @ deviations / len(states) + noise,
        input=source.inputs[is_complete][-1],
    )


def _certify(verifier: Verifier, advice: bool, progress: Callable[[str], None]) -> tuple[Problem, Solution]:
    """Find a law that passes verification, and state its bounds.

    Returns:
        The task on the model that describes the robot best in the law's lags, and the solution.

    Raises:
        InfeasibleError: If no law meets the task, or its tracking.
    """
    coverage = Coverage.of(on_the_full_model(verifier))
    # Only someone who may run a law without a certificate has any use for one here.
    if not verifier.project.control.allow_uncertified and (reasons := coverage.judge_far_goals()):
        raise _refusal_of_the_data([*verifier.fitted.failures, *reasons])
    attempt = best_law(verifier, progress)
    if not attempt.result.met:
        progress("looking for remedies")
        raise _refusal(attempt, verifier, advice)

    progress("stating the bounds")
    problem = attempt.problem
    design_model = verifier.fitted.design_model
    if design_model.terms:
        problem = dataclasses.replace(problem, model=design_model)
    solution = certified(dataclasses.replace(attempt, problem=problem), verifier)
    if problem.project.tracking:
        solution = with_tracking(problem, solution, attempt.result, verifier, progress)
    return problem, solution


def _refusal(attempt: Attempt, verifier: Verifier, advice: bool) -> InfeasibleError:
    """Explain why the best attempt misses the task, with remedies if ``advice`` asks for them."""
    # Faults of the data come first, since nothing else that a model of them says can be trusted.
    faults = [*verifier.fitted.failures, *Coverage.of(on_the_full_model(verifier)).judge_goals()]
    if faults:
        return _refusal_of_the_data(faults)

    cause = f"The task cannot be certified. {cause_of(attempt.result, verifier)}"
    if not advice:
        return InfeasibleError(cause)
    if found := remedies(attempt, verifier):
        return InfeasibleError(cause, found)
    return InfeasibleError(
        f"{cause} No remedy was found that leaves the move worth making. Check that the inputs can move these "
        "states, and consider a better sensor, a shorter period or a richer experiment."
    )


def _refusal_of_the_data(faults: list[str]) -> InfeasibleError:
    return InfeasibleError("\n  - ".join(["The task cannot be certified from these data:", *faults]))


def _also_tracks(remedy: Remedy, project: Project, fitted: Estimate, measured: Episode | Start | None) -> bool:
    """Tell, by designing with it, whether a remedy gets the plan and the tracking certified together."""
    if not remedy.changes:  # it asks for more data, which cannot be tried
        return True
    needs_new_model = any(key.startswith("model.") for key in remedy.changes)
    data = fitted.recording if needs_new_model else fitted
    try:
        policy = design(project.updated(remedy.changes), data, measured=measured, advice=False)
    except DustError:
        return False
    return policy.certificate.certified


def _solve_by_paper_method(problem: Problem) -> Solution:
    from dust_ros.paper import methods  # only now, since it loads cvxpy

    by_name = {"nominal": methods.nominal, "robust": methods.robust, "parametric": methods.parametric}
    solution = by_name[problem.project.design.method](problem)
    return dataclasses.replace(solution, likely=posterior_outcome(problem, solution))


def _certificate(
    project: Project, start: Start, solution: Solution, fitted: Estimate, warnings: list[str]
) -> Certificate:
    """State what is guaranteed. One reason against it, from the method or a check of the data, withholds all of it."""
    reasons = (*solution.reasons, *fitted.failures)
    is_certified = not reasons
    about_the_start = _ASSUME_START_AS_FORECAST if isinstance(start, MovingStart) else _ASSUME_START_AT_REST
    return Certificate(
        certified=is_certified,
        risk=project.design.risk,
        reasons=reasons,
        method=project.design.method,
        limit_risk=project.design.limit_risk,
        guarantees=solution.guarantees if is_certified else (),
        assumptions=(_ASSUME_SAME_ROBOT, about_the_start, _ASSUME_APPROXIMATE_RISK),
        warnings=(*warnings, *solution.warnings),
        drift=solution.drift,
        likely=solution.likely,
        robustness=solution.robustness if is_certified else None,
        proven=solution.proven and is_certified,
        tracking=solution.tracking_bounds if is_certified else None,
    )
