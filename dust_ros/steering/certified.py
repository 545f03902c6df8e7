"""The ``certified`` method: the best law of the search, with what verification can state of it."""

import dataclasses

import numpy as np

from dust_ros.arrays import spread
from dust_ros.estimation.findings import headings
from dust_ros.estimation.linearise import linearise
from dust_ros.steering.attempt import Attempt
from dust_ros.steering.covariance.program import joint
from dust_ros.steering.coverage import Coverage, Objections
from dust_ros.steering.guarantees import goal_guarantees, holding_guarantees, limit_guarantees
from dust_ros.steering.law_search import on_the_full_model
from dust_ros.steering.leaving import states_that_leave
from dust_ros.steering.problem import Problem, Solution
from dust_ros.steering.rest import resting_point
from dust_ros.system import LinearSystem
from dust_ros.terms import NonlinearSystem
from dust_ros.verification.candidate import start_covariance
from dust_ros.verification.envelope import Envelope, envelope, likely_outcome
from dust_ros.verification.robustness import robustness
from dust_ros.verification.verify import Verifier

FALLING_POLE = 1.05
"""A robot with a larger pole falls so fast that no law may bear a step of delay. It is not refused for that."""
PROVEN = (
    "The worst-case proof holds too: these bounds are true of every linear plant with Gaussian noise that the data "
    "leave possible."
)


def certified(attempt: Attempt, verifier: Verifier) -> Solution:
    """State what holds for a law that met its task.

    Args:
        attempt: The law and its verdict.
        verifier: The one that gave the verdict.

    Returns:
        The law with its bounds and guarantees. It may still have :func:`objections` against it.
    """
    problem = attempt.problem
    bounds = _bounds(attempt, verifier)
    law = bounds.law
    reasons, warnings = objections(attempt, verifier)
    guarantees = goal_guarantees(problem.project, law.mean, bounds.drift, spread(bounds.covariance))
    guarantees += limit_guarantees(problem.project)
    if attempt.proof:
        guarantees.append(PROVEN)
    if problem.project.tracking is None:  # otherwise tracking takes over, and has guarantees of its own
        if law.hold is None:
            cause = _why_no_holding(attempt)
            warnings.append(f"There is no holding law, since {cause}. The safe command follows the horizon.")
        else:
            guarantees += holding_guarantees(problem.project, law.hold, bounds.holding_std)
            if attempt.result.usage_with_holding > 1:
                warnings.append("The holding law keeps the robot near the target, but not as tightly as the task asks.")
    return Solution(
        lags=law.lags,
        gains=law.gains,
        feedforward=law.feedforward,
        mean=law.mean,
        covariance=bounds.covariance,
        hold=law.hold,
        drift=bounds.drift,
        guarantees=tuple(guarantees),
        reasons=tuple(reasons),
        warnings=tuple(warnings),
        likely=likely_outcome(attempt.result),
        robustness=robustness(verifier, attempt.result),
        proven=attempt.proof is not None,
    )


def objections(attempt: Attempt, verifier: Verifier) -> Objections:
    """Find what speaks against a law that met its task: it leaves the data, or nothing keeps the robot at the target.

    Args:
        attempt: The law and its verdict.
        verifier: The one that gave the verdict.

    Returns:
        The reasons to withhold the certificate, in the order of the move, and the warnings.
    """
    coverage = Coverage.of(on_the_full_model(verifier))
    law = attempt.result.law
    covariances = attempt.result.model_covariance()[: law.horizon]
    command_stds = spread(law.gains @ covariances @ law.gains.swapaxes(1, 2))
    on_the_way = coverage.judge_plan(law.feedforward, law.mean, command_stds)
    reasons = [
        *coverage.judge_goals(),
        *on_the_way.reasons,
        *_left_to_itself(attempt, verifier),
        *_without_margin(attempt, verifier),
    ]
    return Objections(reasons, [*on_the_way.warnings, *_ignored_costs(attempt)])


def _left_to_itself(attempt: Attempt, verifier: Verifier) -> list[str]:
    """A reason, if the target is a resting point that no law holds and that the robot would leave."""
    problem = on_the_full_model(verifier)
    project = problem.project
    is_held = project.tracking or attempt.result.holds or (attempt.proof and attempt.proof.holding)
    # A wheeled base stands wherever it stops, though the errors of its model say that it creeps.
    if is_held or project.task.may_leave or headings(problem.model):
        return []
    if resting_point(problem, project.task.target) is None:
        return []
    names = " and ".join(project.state_names[index] for index in states_that_leave(verifier, attempt.result.law))
    if not names:
        return []
    return [
        f"The robot would not stay: {names} would leave the target under the safe command, and there is no holding "
        f"law, since {_why_no_holding(attempt)}. If something else takes over at the horizon, set task.may_leave."
    ]


def _without_margin(attempt: Attempt, verifier: Verifier) -> list[str]:
    """A reason, if the law leaves no room for what a model of a nonlinear robot gets wrong in quick motions."""
    fitted = verifier.fitted
    is_trusted = fitted.noise.linear or verifier.project.design.prefer == "task"
    if not attempt.needs_its_timing or is_trusted or fitted.full_model.system.poles()[0] > FALLING_POLE:
        return []
    return [
        "The only laws that meet the task are too firm to be trusted: one more step of delay would make them unstable. "
        "On a robot that is not linear, such laws often buzz. Allow a wider spread and tolerance, or use a shorter "
        "period. To run such a law all the same, set design.prefer to 'task'."
    ]


def _ignored_costs(attempt: Attempt) -> list[str]:
    """A warning, if the law could not use the costs or the reference that the task gives."""
    task = attempt.problem.project.task
    if attempt.iteration is None or attempt.iteration.tuning.own_costs:
        return []
    ignored = [name for name in ("state_cost", "input_cost") if getattr(task, name) is not None]
    if task.reference is not None and not attempt.iteration.tuning.follows_reference:
        ignored.append("reference")
    keys = " and ".join(f"task.{name}" for name in ignored)
    return [f"The law ignores {keys}, since none that followed the task's own costs met it."] if ignored else []


def final_system(problem: Problem, solution: Solution) -> LinearSystem:
    """The linear system that a policy carries as its model.

    Args:
        problem: The task on a model.
        solution: The law.

    Returns:
        The problem's model. If that has terms, it is linearised over the spread at the end of the plan.
    """
    system = dynamics_in_lags(problem, solution)
    coefficients = np.column_stack([system.linear, system.offset])
    if system.terms:
        point = np.r_[solution.feedforward[-1], solution.mean[-1]]
        covariance = joint(solution.gains[-1], solution.covariance[-1])
        slopes, offsets = linearise(system, point[None], covariance[None])
        coefficients = np.column_stack([slopes[0], offsets[0]])
    return LinearSystem.stacked(coefficients, problem.model.noise, system.lags, problem.m)


def dynamics_in_lags(problem: Problem, solution: Solution) -> NonlinearSystem:
    """The problem's model in the stacked state of a law, which has more lags if it has integral action."""
    dynamics = problem.model.dynamics
    lags = solution.lags or dynamics.lags
    linear = np.zeros((problem.n, problem.m + lags.size(problem.n, problem.m)))
    linear[:, dynamics.lags.columns_in(lags, problem.n, problem.m)] = dynamics.linear
    return dataclasses.replace(dynamics, lags=lags, linear=linear)


def _bounds(attempt: Attempt, verifier: Verifier) -> Envelope:
    """The proof's bounds where there is one, and otherwise the envelope of the plausible robots."""
    proof = attempt.proof
    if proof and proof.holding:
        return Envelope(proof.law, proof.covariance, proof.drift, proof.holding.peak_std)
    if proof and not attempt.result.holds:
        return Envelope(proof.law, proof.covariance, proof.drift, None)
    start = start_covariance(
        verifier.start, attempt.result.law.lags, attempt.problem.m, verifier.fitted.full_model.noise
    )
    verified = envelope(attempt.result, start, verifier.fitted)
    if proof is None:
        return verified
    # The move is proven, but its holding law is only verified.
    law = dataclasses.replace(proof.law, hold=verified.law.hold)
    return Envelope(law, proof.covariance, proof.drift, verified.holding_std)


def _why_no_holding(attempt: Attempt) -> str:
    """The end of the sentence "There is no holding law, since"."""
    problem = attempt.problem
    rest = resting_point(problem, problem.project.task.target)
    if rest is None or not problem.is_within_limits(rest.point):
        return "no equilibrium of the model lies well within the tolerance and the limits"
    if attempt.proof and not attempt.proof.ends_at_rest:
        return "the plan cannot come to rest within the horizon"
    if headings(problem.model):
        return (
            "a robot that moves only along its heading, as a wheeled base does, has no stationary law that holds its "
            "pose. The plan ends at rest"
        )
    return "none was found that keeps the plausible robots stable and within the limits"
