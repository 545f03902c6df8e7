"""An LQR law, iterated along its own plan where the model has nonlinear terms.

This is iterative LQR with statistical linearisation. The model is linearised by regression over the planned spread
about each step, since friction has no useful derivative. The gains and the plan are then solved for those dynamics,
and the plan and the spread move part of the way to the new ones::

    F_k, c_k  = linearise(model, z_k, G_k)
    z_k      += DAMPING (new plan - z_k)
    G_k      += DAMPING (new covariance - G_k)

A linear model needs only one pass. Afterwards, :meth:`Iteration.correct` adds to ``c_k`` what a simulation of the full
model shows to be missing.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import TINY_SQUARED, Array
from dust_ros.estimation.linearise import linearise
from dust_ros.policy import HoldingLaw
from dust_ros.steering.feedback import Feedback, stationary_feedback
from dust_ros.steering.integral_action import in_velocity_form, integrated_states
from dust_ros.steering.limits import directions_of, limits_of, variances_along
from dust_ros.steering.objective import REGULARISATION, cost_with_integrals, plan_bounds, plan_costs
from dust_ros.steering.planner import cheapest_plan
from dust_ros.steering.problem import Problem
from dust_ros.steering.rest import linear_resting_point, resting_point
from dust_ros.steering.riccati import StationaryRegulator, with_integrals
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.verify import Verification

WEIGHT_ROUNDS = 7
"""The most rounds in which the weights of the goals and the limits are raised together. Each solves one LQR."""
LIMIT_ROUNDS = 3
"""Where goals and limits pull against each other, the limits have so many last rounds to themselves."""
DIVERGED = 2.0
"""If the last round exceeds its aims this many times as much as the best one did, the weights fought each other."""
ITERATIONS = 14
"""The most linearisations. A plan that still moves after them is verified as it stands."""
DAMPING = 0.6
"""The share of each update that is taken. A whole one overshoots where the model bends."""
CONVERGED = 0.03
"""The iteration ends once the plan moves by less than this share of each signal's recorded spread."""
FIRST_SPREAD = 0.5
"""The first linearisation is over this share of the recorded spread, so that it sees past kinks and flat parts."""
FIRST_COMMAND_OFFSET = 0.3
"""The first commands are so many recorded spreads above rest, or a wheeled base could not turn sideways."""
FEEDBACK_SHARE = 0.6
"""The share of the room between rest and a limit that the feedback may use. The rest is the plan's."""
LEAST_ROOM_PARTS = 10
"""That room counts as at least one part in so many of the limit's unit, so that some feedback is always allowed."""
MOST_FEEDBACK_SHARE = 0.95
"""If the feedback turns out to need more than this share, no plan can make room, and its budget is cut."""
DEEPEST_CUT = 0.3
"""One cut leaves at least this share of the budget's standard deviation, so that some feedback remains."""
SPARE_SIGMAS = 0.4
"""A limit is kept by so many more standard deviations than screening asks for, since the verdict has other draws."""
LIMIT_ALLOWANCE = 1.3
"""The factor on a margin from the model alone, and on the drift of the robots tried, for the robots not yet tried."""
LEAST_MARGIN = 0.01
"""Each margin is wider by this share of its limit's unit, since a plan overshoots a soft bound a little."""


@dataclass(frozen=True)
class Tuning:
    """The costs of one law that the search tries.

    Attributes:
        input_weight: The factor on the default cost of commands. More gives a gentler law.
        own_costs: Whether to use the task's own costs in place of the defaults.
        follows_reference: Whether the plan follows the task's reference, with the default costs for all else.
        holding_factor: A further factor on the cost of commands, for a holding law that is tuned by itself.
        integral_steps: An error that has lasted this many steps costs as much as the error itself. Infinite for no
            integral action.
        is_gentle: Whether to leave the spread while holding to the verifier. The design's own noise may overstate it.
    """

    input_weight: float = 1.0
    own_costs: bool = False
    follows_reference: bool = False
    holding_factor: float | None = None
    integral_steps: float = math.inf
    is_gentle: bool = False


class Iteration:
    """Designs a law for one tuning, and improves it from what verification finds.

    The plan carries gravity and friction, and the gains vary by step, so the law stays affine.

    Args:
        problem: The task on a model, with or without terms.
        tuning: The costs.
        earlier: A finished iteration on the same problem, whose plan is the first guess.

    Attributes:
        tuning: The costs.
    """

    _rest: Array | None  # the resting point [u; s] at the target, if there is one
    _plan: Array  # z_k, (N + 1, m + S)
    _moments: Array  # the G_k over which a model with terms is linearised
    _feedback: Feedback
    _holding: StationaryRegulator | None
    # These three have a row for each of the N steps, and a last one for holding.
    _dynamics: Array  # F_k, (N + 1, S, m + S)
    _offsets: Array  # c_k of the new states, (N + 1, n)
    _corrections: Array  # what the full model adds to c_k, (N + 1, n)

    def __init__(self, problem: Problem, tuning: Tuning, earlier: "Iteration | None" = None) -> None:
        self._problem = problem
        self.tuning = tuning
        self._integrable: Array | None = None
        if earlier is None:
            rest = resting_point(problem, problem.project.task.target)
            self._rest = rest.point if rest else None
            self._plan = self._first_plan()
            wide = FIRST_SPREAD**2 * problem.recorded_covariance
            self._moments = np.broadcast_to(wide, (problem.horizon + 1, *wide.shape))
        else:
            self._rest = earlier._rest
            self._plan = earlier._plan
            self._moments = earlier._moments
        self._corrections = np.zeros((problem.horizon + 1, problem.n))

        self._limits = limits_of(problem)
        self._rooms = self._rooms_at(problem.destination(self._rest))
        self._whole_budgets = (
            np.array([limit.variance_within(FEEDBACK_SHARE) for limit in self._limits]) * self._rooms**2
        )
        self._budgets = self._whole_budgets
        self._measured_margins: Array | None = None
        self._active_bounds = np.zeros(0, dtype=int)

        self._linearise()
        self._restart_feedback()
        if problem.model.terms:
            self._iterate()
            if earlier is None:  # the weights that were raised on the first, wide guesses say little
                self._restart_feedback()
        self._raise_weights()
        self._plan = self._replan()

    @property
    def law(self) -> CandidateLaw:
        """The law as it stands."""
        m = self._problem.m
        hold = None
        if self._rest is not None and self._holding is not None:
            hold = HoldingLaw(self._holding.gain, self._rest[:m], self._rest[m:])
        law = CandidateLaw(self._problem.model.lags, self._feedback.gains, self._plan[:-1, :m], self._plan[:, m:], hold)
        return in_velocity_form(self._problem, law, self._integrated) if len(self._integrated) else law

    @property
    def can_integrate(self) -> bool:
        """Whether a tuning with integral action would get any."""
        return bool(len(self._integrable_states()))

    def retuned(self, tuning: Tuning) -> "Iteration":
        """The law of another tuning, on this one's linearisation and with its corrections. This one stays as it is."""
        other = copy.copy(self)
        other.tuning = tuning
        other._corrections = self._corrections.copy()
        other._restart_feedback()
        other._raise_weights()
        other._plan = other._replan()
        return other

    def correct(self, result: Verification) -> None:
        """Plan again, allowing for where the law really took the full model, and for the limits' true margins."""
        problem = self._problem
        own_columns = problem.model.lags.columns_in(result.law.lags, problem.n, problem.m)
        self._correct_offsets(result.model_mean[:, own_columns])
        has_robots = len(result.moments.mean) > 1  # the first is the model itself
        if has_robots:
            self._correct_margins(result)
        self._plan = self._replan()

    @property
    def _integrated(self) -> Array:
        """The states that have integral action under the tuning."""
        return self._integrable_states() if math.isfinite(self.tuning.integral_steps) else np.zeros(0, dtype=int)

    def _integrable_states(self) -> Array:
        if self._integrable is None:
            can_rest = self._rest is not None and self._holding is not None
            self._integrable = (
                integrated_states(self._problem, np.asarray(self._rest)) if can_rest else np.zeros(0, int)
            )
        return self._integrable

    def _first_plan(self) -> Array:
        """A smooth path from the start through the goals, with half a cosine between each two."""
        problem = self._problem
        m = problem.m
        N = problem.horizon
        states = np.tile(problem.start.mean, (N + 1, 1))
        last_step = 0
        for goal in problem.project.task.goals:
            elapsed = np.clip((np.arange(N + 1) - last_step) / max(goal.step - last_step, 1), 0, 1)
            progress = (1 - np.cos(np.pi * elapsed)) / 2
            states += progress[:, None] * np.nan_to_num(goal.mean - states[last_step])
            last_step = goal.step
        command = problem.destination(self._rest)[:m] + FIRST_COMMAND_OFFSET * problem.recorded_spread[:m]
        plan = np.tile(np.r_[command, problem.start_mean], (N + 1, 1))
        for k in range(N):
            plan[k + 1, m:] = problem.model.lags.advance(plan[k, m:], command, states[k + 1])
        return plan

    def _rooms_at(self, point: Array) -> Array:
        """The distance from a point to each limit, but no less than the least room."""
        return np.array(
            [max(limit.room(float(limit.direction @ point)), limit.unit / LEAST_ROOM_PARTS) for limit in self._limits]
        )

    def _iterate(self) -> None:
        """The damped iteration of this module's docstring."""
        problem = self._problem
        for _ in range(ITERATIONS):
            self._feedback.update(self._dynamics[:-1])
            change = self._replan() - self._plan
            self._plan = self._plan + DAMPING * change
            self._moments = self._moments + DAMPING * (self._feedback.moments - self._moments)
            self._linearise()
            self._update_rest()
            if np.abs(change[:-1, : problem.m + problem.n] / problem.recorded_spread).max() < CONVERGED:
                break

    def _linearise(self) -> None:
        """Linearise about each step of the plan and, in the last row, about rest."""
        problem = self._problem
        rows = problem.horizon + 1
        if not problem.model.terms:
            system = problem.model.system
            self._dynamics = np.broadcast_to(system.F, (rows, *problem.shift.shape))
            self._offsets = np.tile(system.offset[: problem.n], (rows, 1))
            return
        # Step N has no command, so holding takes the spread of the step before, and without a rest its point too.
        points = self._plan.copy()
        points[-1] = points[-2] if self._rest is None else self._rest
        moments = np.concatenate([self._moments[:-1], self._moments[-2:-1]])
        slopes, self._offsets = linearise(problem.model.dynamics, points, moments)
        self._dynamics = np.tile(problem.shift, (rows, 1, 1))
        self._dynamics[:, : problem.n] = slopes

    def _update_rest(self) -> None:
        """Move the resting point to that of the last row's dynamics."""
        if self._rest is None:
            return
        problem = self._problem
        slopes = self._dynamics[-1, : problem.n]
        offset = self._offsets[-1] + self._corrections[-1]
        if rest := linear_resting_point(problem, problem.project.task.target, slopes, offset, near=self._rest):
            self._rest = rest.point

    def _restart_feedback(self) -> None:
        """Find the holding law, and go back to the tuning's weights for the gains."""
        problem = self._problem
        m = problem.m
        cost = self._feedback_cost(self.tuning.input_weight)
        self._holding = self._holding_regulator(cost, self._budgets)

        costs = np.tile(cost, (problem.horizon + 1, 1, 1))
        if self.tuning.own_costs:
            own_over_default = problem.step_cost(problem.scale) / np.sum(np.diag(cost) * problem.scale**2)
            costs *= REGULARISATION * max(own_over_default, TINY_SQUARED)
            costs[:-1] += problem.costs
        elif self._holding is not None and self._holding.value.trace() < problem.horizon**2 * cost.trace():
            # With its cost to go as the final cost, the holding law takes over without a bump. But that of a
            # mode which settles far more slowly than the move would outweigh the whole move.
            costs[-1, m:, m:] = self._holding.value
        self._feedback = Feedback(problem, costs, self._limits, self._budgets, self._integrated)
        if self.tuning.holding_factor is not None:
            holding_cost = self._feedback_cost(self.tuning.holding_factor * self.tuning.input_weight)
            self._holding = self._holding_regulator(holding_cost, self._whole_budgets)  # only the move needed cuts

    def _feedback_cost(self, input_weight: float) -> Array:
        """The default cost on ``[u; s]``, and then on the integrals."""
        return cost_with_integrals(self._problem, input_weight, self._integrated, self.tuning.integral_steps)

    def _holding_regulator(self, cost: Array, budgets: Array) -> StationaryRegulator | None:
        if self._rest is None:
            return None
        dynamics = with_integrals(self._dynamics[-1], self._integrated)
        return stationary_feedback(
            self._problem, dynamics, cost, self._limits, budgets, may_firm=not self.tuning.is_gentle
        )

    def _raise_weights(self) -> None:
        best = None
        for round_ in range(WEIGHT_ROUNDS + LIMIT_ROUNDS):
            has_changed = self._feedback.update(self._dynamics[:-1], goals=round_ < WEIGHT_ROUNDS)
            if best is None or self._feedback.excess < best.excess:
                best = copy.copy(self._feedback)
            if not has_changed:
                break
        if best and self._feedback.excess > DIVERGED * max(best.excess, 1.0):
            self._feedback = best

    def _correct_offsets(self, means: Array) -> None:
        """Set the corrections to ``x_(k+1) - F_k z_k - c_k``, along the full model's mean of z, holding included."""
        problem = self._problem
        n = problem.n
        m = problem.m
        N = problem.horizon
        rows = np.minimum(np.arange(len(means) - 1), N)
        linear_part = np.einsum("kid,kd->ki", self._dynamics[rows, :n], means[:-1])
        errors = means[1:, m : m + n] - linear_part - self._offsets[rows]
        self._corrections[:N] = errors[:N]
        if len(errors) > N:
            second_half_of_holding = errors[(N + len(errors)) // 2 :]  # by then it has settled
            self._corrections[N] = second_half_of_holding.mean(axis=0)
            self._update_rest()

    def _correct_margins(self, result: Verification) -> None:
        """Take each limit's margins from the robots that were run, or cut its budget if those leave no room."""
        steps = slice(self._problem.horizon + 1)
        means = result.moments.constraint_mean[result.covered, steps]
        std = result.moments.constraint_std[result.covered, steps].max(axis=0)
        drift = np.abs(means - means[0]).max(axis=0)
        margins = LIMIT_ALLOWANCE * drift + self._gaussian_margins(std) + (result.margin.mean + SPARE_SIGMAS) * std

        share_of_room = margins.max(axis=0) / self._rooms
        needs_too_much = share_of_room > MOST_FEEDBACK_SHARE
        if not needs_too_much.any():
            self._measured_margins = margins
            return
        std_factors = np.maximum(FEEDBACK_SHARE / share_of_room, DEEPEST_CUT)
        self._budgets = self._budgets * np.where(needs_too_much, std_factors**2, 1.0)
        self._measured_margins = None  # they were those of the old gains
        self._restart_feedback()
        self._raise_weights()

    def _gaussian_margins(self, stds: Array) -> Array:
        """The margin of each limit's chance constraint at each step, for standard deviations ``(N + 1, L)``."""
        margins = np.empty(stds.shape)
        for j, limit in enumerate(self._limits):
            margins[:, j] = limit.margin(stds[:, j])
        return margins

    def _margins(self) -> Array:
        """How far inside each limit the plan is to stay, ``(N + 1, L)``. Never so far that it could not rest."""
        margins = self._measured_margins
        if margins is None:
            variances = variances_along(directions_of(self._problem, self._limits), self._feedback.moments)
            margins = LIMIT_ALLOWANCE * self._gaussian_margins(np.sqrt(np.abs(variances)))
        units = np.array([limit.unit for limit in self._limits])
        return np.minimum(margins + LEAST_MARGIN * units, self._rooms)

    def _replan(self) -> Array:
        """The cheapest plan for the present dynamics and margins."""
        problem = self._problem
        offsets = np.pad(self._offsets + self._corrections, ((0, 0), (0, problem.size - problem.n)))
        cost = plan_costs(
            problem,
            self._rest,
            own_costs=self.tuning.own_costs,
            follows_reference=self.tuning.follows_reference,
            settles=self._holding is not None,
        )
        bounds = plan_bounds(problem, self._limits, self._margins())
        plan, self._active_bounds = cheapest_plan(
            self._dynamics[:-1],
            offsets[:-1],
            problem.start_mean,
            cost.quadratic,
            cost.linear,
            bounds,
            self._active_bounds,
        )
        return plan
