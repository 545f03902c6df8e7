"""The ``certified`` method: the best law of the search, with what verification can state of it."""

import dataclasses

import numpy as np

from dust_ros.arrays import spread
from dust_ros.estimation.findings import headings
from dust_ros.estimation.linearise import linearise
from dust_ros.steering.covariance.program import joint
from dust_ros.steering.coverage import Coverage, Objections
from dust_ros.steering.guarantees import goal_guarantees, holding_guarantees, limit_guarantees
from dust_ros.steering.law_search import Attempt, on_the_full_model
from dust_ros.steering.problem import Problem, Solution
from dust_ros.steering.rest import resting_point
from dust_ros.system import LinearSystem
from dust_ros.verification.envelope import Envelope, envelope, likely_outcome
from dust_ros.verification.robustness import robustness
from dust_ros.verification.verify import Verifier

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
        The law with its bounds and guarantees. It still has reasons against it if it leaves the data.
    """
    problem = attempt.problem
    bounds = _bounds(attempt, verifier)
    law = bounds.law
    reasons, warnings = beyond_the_data(attempt, verifier)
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


def beyond_the_data(attempt: Attempt, verifier: Verifier) -> Objections:
    """Judge where a law takes the robot against the region that the data covered.

    Args:
        attempt: The law and its verdict.
        verifier: The one that gave the verdict.

    Returns:
        The reasons to withhold the certificate, for the goals and then for the way there, and the warnings.
    """
    coverage = Coverage.of(on_the_full_model(verifier))
    law = attempt.result.law
    covariances = attempt.result.model_covariance()[: law.horizon]
    command_stds = spread(law.gains @ covariances @ law.gains.swapaxes(1, 2))
    on_the_way = coverage.judge_plan(law.feedforward, law.mean, command_stds)
    return Objections([*coverage.judge_goals(), *on_the_way.reasons], on_the_way.warnings)


def final_system(problem: Problem, solution: Solution) -> LinearSystem:
    """The linear system that a policy carries as its model.

    Args:
        problem: The task on a model.
        solution: The law.

    Returns:
        The problem's model. If that has terms, it is linearised over the spread at the end of the plan.
    """
    model = problem.model
    if not model.terms:
        return model.system
    point = np.r_[solution.feedforward[-1], solution.mean[-1]]
    covariance = joint(solution.gains[-1], solution.covariance[-1])
    slopes, offsets = linearise(model.dynamics, point[None], covariance[None])
    return LinearSystem.stacked(np.column_stack([slopes[0], offsets[0]]), model.noise, model.lags, problem.m)


def _bounds(attempt: Attempt, verifier: Verifier) -> Envelope:
    """The proof's bounds where there is one, and otherwise the envelope of the plausible robots."""
    proof = attempt.proof
    if proof and proof.holding:
        return Envelope(proof.law, proof.covariance, proof.drift, proof.holding.peak_std)
    if proof and not attempt.result.holds:
        return Envelope(proof.law, proof.covariance, proof.drift, None)
    start = attempt.problem.start_covariance(verifier.fitted.full_model.noise)
    verified = envelope(attempt.result, start, even=verifier.fitted.noise.even)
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
