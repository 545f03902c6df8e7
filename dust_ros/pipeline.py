"""The whole design: a project and data in, a policy out."""

import importlib

import numpy as np

from dust_ros.arrays import whole_turns
from dust_ros.errors import DataError, InfeasibleError, SolverError
from dust_ros.estimation.estimate import Data, Estimate, estimate
from dust_ros.policy import Certificate, Policy
from dust_ros.project import Project, Start
from dust_ros.recordings.episode import Episode
from dust_ros.steering.advice import explain
from dust_ros.steering.certified import certified
from dust_ros.steering.outcome import likely_outcome
from dust_ros.steering.problem import Problem, Solution

ASSUMPTIONS = (
    "The robot is linear over the move, with Gaussian noise, and is as it was in the recording.",
    "It starts from the task's initial distribution, and no command is clipped.",
    "The probability is approximate, since along a trajectory the recorded states depend on the noise.",
)


def design(project: Project, data: Data | Estimate, *, measured: Episode | None = None, advice: bool = True) -> Policy:
    """Design a policy for a project's task.

    ``measured`` holds the newest samples, for ``initial: measured``; by default the data's last one is used.
    Data that fail a check give a policy that is not certified. A task that cannot be met raises
    :class:`InfeasibleError`, which with ``advice`` also says what would mend it.
    """
    fitted = data if isinstance(data, Estimate) else estimate(project, data)
    warnings = list(fitted.warnings)
    if project.task.initial is None and measured is None:
        warnings.append("initial is 'measured', so the start is the last recorded sample.")
    problem = Problem(project, fitted.model, project.task.initial or _measured_start(project, fitted, measured))
    solution = _solve(problem, fitted, advice)
    reasons = (*solution.reasons, *fitted.failures)
    certificate = Certificate(
        certified=not reasons,
        risk=project.design.risk,
        reasons=reasons,
        method=project.design.method,
        limit_risk=project.design.limit_risk,
        guarantees=() if reasons else solution.guarantees,
        assumptions=ASSUMPTIONS,
        warnings=(*warnings, *solution.warnings),
        drift=solution.drift,
        likely=likely_outcome(problem, solution),
    )
    return Policy(
        period=project.period,
        states=project.state_names,
        inputs=project.input_names,
        lags=fitted.model.lags,
        gains=solution.gains,
        feedforward=solution.feedforward,
        mean=solution.mean,
        covariance=solution.covariance,
        hold=solution.hold,
        model=fitted.model.system,
        certificate=certificate,
        settings=project.to_dict(),
        recordings=fitted.recording.sources,
    )


def _solve(problem: Problem, fitted: Estimate, advice: bool) -> Solution:
    settings = problem.project.design
    if settings.method != "certified":  # imported late, since these load cvxpy
        return getattr(importlib.import_module("dust_ros.paper.methods"), settings.method)(problem)
    try:
        return certified(problem, fitted.plants(settings.risk))
    except (InfeasibleError, SolverError) as error:
        lines = [str(error)]
        if fitted.failures:
            lines += [
                "The data also fail their checks, so mend that first:",
                *(f"  - {f}" for f in fitted.failures),
            ]
        elif advice:
            lines.append(explain(problem, fitted))
        raise type(error)("\n".join(lines)) from None


def _measured_start(project: Project, fitted: Estimate, measured: Episode | None) -> Start:
    """The newest sample, with the spread of the samples about it and of one step's noise."""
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
