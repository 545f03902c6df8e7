"""The search for a law. Among the laws that meet the task, it takes the one that tolerates most.

1. The robust programs, where they are quick and the data look like a textbook plant's. Their law has a proof, and it is
   kept unless it is fragile. If they have no solution, they are solved for a smaller set of plants.
2. LQR laws, by :mod:`.tuning_search`: with the task's own costs, along its reference, or else with the default costs.

Laws are compared by screening, which is a quick verification on few robots. Only the best few get a verdict.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from dust_ros.errors import InfeasibleError, SolverError
from dust_ros.steering.attempt import ROOM, Attempt, Flaw
from dust_ros.steering.iteration import Iteration, Tuning
from dust_ros.steering.problem import Problem
from dust_ros.steering.proof import prove
from dust_ros.steering.screening import WORTH_A_VERDICT, corrected_for_a_limit
from dust_ros.steering.tuning_search import TuningSearch
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.order_statistic import VERDICT_SHARES
from dust_ros.verification.robustness import Change, usage_under
from dust_ros.verification.verify import FULL, SCREENING, Verifier

QUICK_PROGRAM = 2_500_000
"""The robust programs are tried up to this horizon times the fourth power of the stacked state: about two seconds."""
SHRINKAGE = 4.0
"""The shrunken set is that of so many times the data, so half as wide."""
SHRUNKEN_ROUNDS = 2
"""The search for its split is cut to so many rounds. It gives no proof, and the LQR laws are quicker."""
FRAGILE_GAIN_CHANGE = 0.1
"""A law of the robust programs that tolerates less than this change of gain has to compete with the LQR laws."""
USUAL_GAIN_CHANGE = 0.2
"""A proof is given up only for a law that tolerates this much."""


def best_law(
    verifier: Verifier, progress: Callable[[str], None] = lambda stage: None, most_laws: int | None = None
) -> Attempt:
    """Search for a law that meets the task.

    Args:
        verifier: Holds the task and the estimate, and judges each law.
        progress: Is told each stage as it begins.
        most_laws: Cuts the search among the LQR laws short, and takes a law whatever it tolerates.

    Returns:
        The best law. Its ``result`` tells if it meets the task, and is then always that of a verdict.

    Raises:
        SolverError: If no law could be computed at all.
    """
    project = verifier.project
    problem = Problem(project, verifier.fitted.design_model, verifier.start)
    linear_problem = dataclasses.replace(problem, model=verifier.fitted.model)
    wants_margin = most_laws is None and not project.task.has_own_costs and project.tracking is None

    def is_fragile(attempt: Attempt) -> bool:
        return wants_margin and not _tolerates(FRAGILE_GAIN_CHANGE, attempt, verifier)

    proven = None
    cautious = None
    if _suits_the_robust_programs(linear_problem, verifier):
        progress("solving the robust programs")
        proven = _proven_law(linear_problem, verifier)
        if proven is None or not proven.result.met:
            cautious = _law_for_a_shrunken_set(linear_problem, verifier)
        elif project.design.prefer == "proof" or not is_fragile(proven):
            return proven

    progress("trying laws")
    if cautious and cautious.rank <= (Flaw.NONE, ROOM) and not is_fragile(cautious):
        screened = [cautious]
    else:
        if cautious and cautious.result.met and wants_margin:
            cautious = cautious.with_changes_tried(verifier)
        screened = _in_order([*_lqr_laws(problem, verifier, most_laws), *([cautious] if cautious else [])])
    if proven and proven.result.met:
        return _unless_sturdier(proven, screened[:1], verifier)
    if not screened:
        raise SolverError("No law could be computed for this model. Check that the inputs can move the states.")
    progress("verifying")
    return _first_to_pass(screened, verifier, verdicts=int(proven is not None))


def on_the_full_model(verifier: Verifier) -> Problem:
    """The task on the model that describes the robot best, whatever the project lets the law know of it.

    Args:
        verifier: Holds the task and the estimate.

    Returns:
        The problem on the estimate's full model.
    """
    return Problem(verifier.project, verifier.fitted.full_model, verifier.start)


def _lqr_laws(problem: Problem, verifier: Verifier, most_laws: int | None) -> list[Attempt]:
    """Screened laws with the task's own costs, then along its reference, then without, until one meets the task."""
    task = problem.project.task
    firsts = [Tuning()]
    if task.reference is not None:
        firsts.insert(0, Tuning(follows_reference=True))
    if task.state_cost is not None or task.input_cost is not None:
        firsts.insert(0, Tuning(own_costs=True, integral_steps=math.inf, margins=()))
    search = TuningSearch(problem, verifier, most_laws)
    screened: list[Attempt] = []
    for first in firsts:
        screened += search.attempts(first)
        if any(attempt.result.met for attempt in screened):
            break
    return screened


def _in_order(attempts: list[Attempt]) -> list[Attempt]:
    """The best first. Where the task has costs of its own, a law that meets it with those comes before the others."""

    def preference(attempt: Attempt) -> tuple[bool, bool, tuple[Flaw, float]]:
        has_own_costs = attempt.problem.project.task.has_own_costs
        ignores_them = has_own_costs and attempt.iteration is not None and not attempt.iteration.tuning.own_costs
        return not attempt.result.met, attempt.result.met and ignores_them, attempt.cost

    return sorted(attempts, key=preference)


def _first_to_pass(attempts: list[Attempt], verifier: Verifier, verdicts: int) -> Attempt:
    """Give screened laws a verdict in turn, after so many earlier ones. If none passes, give the nearest.

    A law that fails only by a limit is planned again with the margins that its verdict showed, and goes first again.
    """
    waiting = [attempt for attempt in attempts if attempt.result.usage <= WORTH_A_VERDICT]
    verified = []
    for number in range(verdicts, len(VERDICT_SHARES)):
        if not waiting:
            break
        attempt = waiting.pop(0)
        result = verifier.verify(attempt.result.law, FULL, earlier_verdicts=number)
        verified.append(dataclasses.replace(attempt, result=result))
        lost_its_holding = attempt.rank.flaw < Flaw.DOES_NOT_HOLD <= verified[-1].rank.flaw
        if result.met and not lost_its_holding:
            break
        if len(verified) == 1 and (corrected := corrected_for_a_limit(verified[0], verifier)):
            waiting.insert(0, corrected)
    return min(verified or attempts, key=lambda attempt: attempt.rank)


def _unless_sturdier(proven: Attempt, others: list[Attempt], verifier: Verifier) -> Attempt:
    """A fragile law with a proof, unless another meets the task as well, and tolerates the usual change of gain."""
    flaw = proven.rank.flaw
    sturdy = [other for other in others if other.rank.flaw <= flaw and _tolerates(USUAL_GAIN_CHANGE, other, verifier)]
    if not sturdy:
        return proven
    verified = _first_to_pass(sturdy, verifier, verdicts=1)
    return verified if verified.rank.flaw <= flaw else proven


def _tolerates(gain_change: float, attempt: Attempt, verifier: Verifier) -> bool:
    """Whether a law still meets its task if the robot's gain falls, or rises, by this share."""
    changes = [Change(gain=1 - gain_change), Change(gain=1 + gain_change)]
    return bool(usage_under(changes, verifier, attempt.result).max() <= 1)


def _suits_the_robust_programs(problem: Problem, verifier: Verifier) -> bool:
    """Whether they are quick, and the data give no reason to doubt that the plant is in their set."""
    fitted = verifier.fitted
    lags = problem.model.lags
    has_enough_lags = lags.covering(fitted.full_model.lags) == lags
    is_quick = problem.horizon * problem.size**4 <= QUICK_PROGRAM
    return fitted.textbook and has_enough_lags and is_quick


def _proven_law(problem: Problem, verifier: Verifier) -> Attempt | None:
    """The law of the robust programs, with its verdict; None if they have no solution."""
    try:
        plants = verifier.fitted.plants(problem.project.design.risk, data_multiple=verifier.data_multiple)
        proof = prove(problem, plants)
    except (InfeasibleError, SolverError):
        return None
    law = proof.law
    if law.hold is None and proof.ends_at_rest:
        with contextlib.suppress(np.linalg.LinAlgError):
            law = _with_lqr_holding(law, problem)
    return Attempt(verifier.verify(law, FULL), problem, proof)


def _with_lqr_holding(law: CandidateLaw, problem: Problem) -> CandidateLaw:
    """A law with a holding law that has no proof. A free state is to stay where the plan leaves it."""
    arrival = dataclasses.replace(problem.start, mean=law.mean[-1, : problem.n])
    iteration = Iteration(dataclasses.replace(problem, start=arrival), Tuning(integral_steps=math.inf))
    return dataclasses.replace(law, hold=iteration.law.hold)


def _law_for_a_shrunken_set(problem: Problem, verifier: Verifier) -> Attempt | None:
    """The screened law of the robust programs on a smaller set. It is cautious, but has no proof."""
    try:
        plants = verifier.fitted.plants(problem.project.design.risk, data_multiple=SHRINKAGE * verifier.data_multiple)
        law = prove(problem, plants, rounds=SHRUNKEN_ROUNDS).law
    except (InfeasibleError, SolverError):
        return None
    return Attempt(verifier.verify(law, SCREENING), problem)
