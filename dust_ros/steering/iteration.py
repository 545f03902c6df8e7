"""A law from Riccati recursions, iterated along its own plan where the model has terms."""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.linearise import linearise
from dust_ros.policy import HoldingLaw
from dust_ros.steering.feedback import Feedback, StationaryFeedback, stationary_feedback
from dust_ros.steering.limits import limits_of
from dust_ros.steering.objective import feedback_cost, plan_bounds, plan_costs
from dust_ros.steering.planner import cheapest_plan
from dust_ros.steering.problem import Problem
from dust_ros.steering.rest import linear_resting_point, resting_point
from dust_ros.verification.candidate import Candidate
from dust_ros.verification.verify import Verification

PRICE_ROUNDS = 7
LIMIT_ROUNDS = 3
"""Where goals and limits pull against each other, the limits have so many last rounds to themselves."""
ITERATIONS = 14
DAMPING = 0.6
"""The share of each update that is taken. A whole one overshoots where the model bends."""
CONVERGED = 0.03
"""The iteration ends once the plan moves by less than this share of each signal's recorded spread."""
FIRST_SPREAD = 0.5
"""The first linearisation is over this share of the recorded spread, so that it sees past kinks and flat parts."""
NUDGE = 0.3
"""The first commands are so many recorded spreads above rest, or a wheeled base could not turn sideways."""
FEEDBACK_SHARE = 0.6
"""The share of the room between rest and a limit that the feedback may use. The rest is the plan's."""
CROWDED = 0.95
"""If it turns out to need more than this share, its budget is cut."""
SPARE_SIGMAS = 0.4
"""A limit is kept by so many more standard deviations than screening asks for, since the verdict has other draws."""
LIMIT_ALLOWANCE = 1.3
"""Until robots have been tried, a limit's margin is this many times what the model alone would need."""


@dataclass(frozen=True)
class Tuning:
    """One rung of the ladder.

    Attributes:
        input_weight: The factor on the default cost of commands. More gives a gentler law.
        own_costs: Whether to use the task's own costs in place of the defaults.
    """

    input_weight: float = 1.0
    own_costs: bool = False


class Iteration:
    """Designs a law for one tuning, and improves it from what verification finds.

    The plan carries gravity and friction, and the gains vary by step, so the law stays affine.

    Args:
        problem: The task on a model, with or without terms.
        tuning: The costs.
        earlier: A finished iteration on the same problem, whose plan is the first guess.
    """

    def __init__(self, problem: Problem, tuning: Tuning, earlier: "Iteration | None" = None) -> None:
        self._problem = problem
        self._limits = limits_of(problem)
        rest = resting_point(problem, problem.project.task.target) if earlier is None else None
        self._rest: Array | None = earlier._rest if earlier else rest.point if rest else None
        self._tuning = tuning
        self._corrections = np.zeros((problem.horizon + 1, problem.n))  # the last is that of holding
        self._margins: Array | None = None
        aim = problem.destination(self._rest)
        self._rooms = np.array(
            [max(limit.room(float(limit.direction @ aim)), limit.unit / 10) for limit in self._limits]
        )
        self._budgets = np.array([limit.variance_within(FEEDBACK_SHARE) for limit in self._limits]) * self._rooms**2
        self._active = np.zeros(0, dtype=int)
        self._plan: Array
        self._moments: Array
        self._plan, self._moments = (earlier._plan, earlier._moments) if earlier else self._first_guess(aim)
        self._converge(first=earlier is None)

    @property
    def law(self) -> Candidate:
        """The law as it stands."""
        m = self._problem.m
        hold = None
        if self._rest is not None and self._holding is not None:
            hold = HoldingLaw(self._holding.gain, self._rest[:m], self._rest[m:])
        return Candidate(self._problem.model.lags, self._feedback.gains, self._plan[:-1, :m], self._plan[:, m:], hold)

    def correct(self, result: Verification) -> None:
        """Plan again, allowing for where the law really took the full model, and for the limits' true margins."""
        problem = self._problem
        n, m, N = problem.n, problem.m, problem.horizon
        means = result.model_mean
        steps = np.minimum(np.arange(len(means) - 1), N)
        misses = means[1:, m : m + n] - np.einsum("kid,kd->ki", self._slopes[steps], means[:-1]) - self._offsets[steps]
        self._corrections[:N] = misses[:N]
        if len(misses) > N:
            self._corrections[N] = misses[(N + len(misses)) // 2 :].mean(axis=0)
            self._settle()
        if len(result.moments.mean) > 1:
            mean = result.moments.constraint_mean[result.covered, : N + 1]
            std = result.moments.constraint_std[result.covered, : N + 1].max(axis=0)
            self._margins = LIMIT_ALLOWANCE * np.abs(mean - mean[0]).max(axis=0) + self._gaussian_margins(std)
            self._margins += (result.margin.mean + SPARE_SIGMAS) * std
            crowding = self._margins.max(axis=0) / self._rooms
            if (crowding > CROWDED).any():  # no plan can make room, so the feedback must give way
                self._budgets = self._budgets * np.where(
                    crowding > CROWDED, np.maximum(FEEDBACK_SHARE / crowding, 0.3) ** 2, 1.0
                )
                self._margins = None
                self._restart_feedback()
                self._price()
        self._plan = self._replan()

    def _first_guess(self, aim: Array) -> tuple[Array, Array]:
        """A smooth path from the start through the goals, and a wide spread about it."""
        problem = self._problem
        m, N = problem.m, problem.horizon
        lags = problem.model.lags
        states = np.tile(problem.start.mean, (N + 1, 1))
        first = 0
        for goal in problem.project.task.goals:
            progress = (1 - np.cos(np.pi * np.clip((np.arange(N + 1) - first) / max(goal.step - first, 1), 0, 1))) / 2
            states += progress[:, None] * np.nan_to_num(goal.mean - states[first])
            first = goal.step
        command = aim[:m] + NUDGE * problem.recorded_spread[:m]
        plan = np.tile(np.r_[command, problem.start_mean], (N + 1, 1))
        for k in range(N):
            plan[k + 1, m:] = lags.advance(plan[k, m:], command, states[k + 1])
        if not problem.model.terms:
            return plan, np.zeros((1, len(aim), len(aim)))
        wide = FIRST_SPREAD**2 * problem.recorded_covariance
        return plan, np.broadcast_to(wide, (N + 1, *wide.shape))

    def _converge(self, first: bool) -> None:
        problem = self._problem
        count = problem.m + problem.n
        self._linearise()
        self._restart_feedback()
        for _ in range(ITERATIONS if problem.model.terms else 0):
            self._feedback.update(self._dynamics[:-1])
            move = self._replan() - self._plan
            self._plan = self._plan + DAMPING * move
            self._moments = self._moments + DAMPING * (self._feedback.moments - self._moments)
            self._linearise()
            self._settle()
            if np.abs(move[:-1, :count] / problem.recorded_spread).max() < CONVERGED:
                break
        if problem.model.terms and first:  # the prices of the first, wide guesses say little
            self._restart_feedback()
        self._price()
        self._plan = self._replan()

    def _price(self) -> None:
        for round_ in range(PRICE_ROUNDS + LIMIT_ROUNDS):
            if not self._feedback.update(self._dynamics[:-1], goals=round_ < PRICE_ROUNDS):
                break

    def _linearise(self) -> None:
        """Linearise about each step of the plan and, in the last row, about rest."""
        problem = self._problem
        steps = problem.horizon + 1
        points = self._plan.copy()
        points[-1] = points[-2] if self._rest is None else self._rest
        moments = np.concatenate([self._moments[:-1], self._moments[-2:-1]])
        if problem.model.terms:
            self._slopes, self._offsets = linearise(problem.model.dynamics, points, moments)
            self._dynamics = np.tile(problem.shift, (steps, 1, 1))
            self._dynamics[:, : problem.n] = self._slopes
        else:
            system = problem.model.system
            self._dynamics = np.broadcast_to(np.hstack([system.B, system.A]), (steps, *problem.shift.shape))
            self._slopes = self._dynamics[:, : problem.n]
            self._offsets = np.tile(system.offset[: problem.n], (steps, 1))

    def _settle(self) -> None:
        """Move the resting point to that of the last row's dynamics."""
        if self._rest is not None:
            target = self._problem.project.task.target
            offset = self._offsets[-1] + self._corrections[-1]
            rest = linear_resting_point(self._problem, target, self._slopes[-1], offset, self._rest)
            self._rest = rest.point if rest else self._rest

    def _restart_feedback(self) -> None:
        problem = self._problem
        m = problem.m
        cost = feedback_cost(problem, self._tuning.input_weight)
        self._holding: StationaryFeedback | None = None
        if self._rest is not None:
            self._holding = stationary_feedback(problem, self._dynamics[-1], cost, self._limits, self._budgets)
        costs = np.tile(cost, (problem.horizon + 1, 1, 1))
        if self._tuning.own_costs:
            typical = (
                np.einsum("kii,i->", problem.costs, problem.scale**2)
                / problem.horizon
                / np.sum(np.diag(cost) * problem.scale**2)
            )
            costs *= 1e-6 * max(typical, 1e-300)
            costs[:-1] += problem.costs
        elif self._holding and self._holding.value.trace() < problem.horizon**2 * cost.trace():
            costs[-1, m:, m:] = self._holding.value  # so that the holding law takes over without a bump
        self._feedback = Feedback(problem, costs, self._limits, self._budgets)

    def _gaussian_margins(self, stds: Array) -> Array:
        return np.reshape([limit.margin(std) for limit, std in zip(self._limits, stds.T, strict=True)], stds.T.shape).T

    def _replan(self) -> Array:
        problem = self._problem
        margins = self._margins
        if margins is None:
            f = np.reshape([limit.direction for limit in self._limits], (-1, len(problem.scale))).T
            stds = np.sqrt(np.abs(np.sum((self._feedback.moments @ f) * f, axis=1)))
            margins = LIMIT_ALLOWANCE * self._gaussian_margins(stds)
        margins = np.minimum(margins + [0.01 * limit.unit for limit in self._limits], self._rooms)
        offsets = np.pad(self._offsets + self._corrections, ((0, 0), (0, problem.size - problem.n)))
        costs, pulls = plan_costs(problem, self._rest, self._tuning.own_costs, settles=self._holding is not None)
        bounds = plan_bounds(problem, self._limits, margins)
        plan, self._active = cheapest_plan(
            self._dynamics[:-1], offsets[:-1], problem.start_mean, costs, pulls, bounds, self._active
        )
        return plan
