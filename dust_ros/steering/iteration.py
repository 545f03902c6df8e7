"""An LQR law, iterated along its own plan where the model has nonlinear terms.

This is iterative LQR with statistical linearisation. The model is linearised by regression over a spread about each
step, since friction has no useful derivative. The plan is then solved for those dynamics, and moves part of the way to
the new one::

    F_k, c_k  = linearise(model, z_k, spread^2 recorded covariance)
    z_k      += DAMPING (new plan - z_k)

A linear model needs only one pass. Afterwards, :meth:`Iteration.corrected` adds to ``c_k`` what a simulation of the
full model shows to be missing.
"""

import copy
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import TINY_SQUARED, Array
from dust_ros.estimation.linearise import linearise
from dust_ros.policy import HoldingLaw
from dust_ros.steering.feedback import Feedback, stationary_feedback
from dust_ros.steering.integral_action import can_integrate, in_velocity_form, position_states
from dust_ros.steering.limits import directions_of, limits_of, variances_along
from dust_ros.steering.loop_margins import DELAY_MARGINS, FULL_MARGINS, cost_with_margins
from dust_ros.steering.objective import REGULARISATION, Path, cost_with_integrals, plan_bounds, plan_costs
from dust_ros.steering.path import arrival_step, minimum_jerk_path
from dust_ros.steering.planner import cheapest_plan
from dust_ros.steering.problem import Problem
from dust_ros.steering.rest import linear_resting_point, resting_point
from dust_ros.steering.riccati import Regulator, StationaryRegulator, finite_horizon_lqr, with_integrals
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.robustness import Change
from dust_ros.verification.verify import Verification

USUAL_ARRIVAL = 0.8
"""A plan arrives after this share of the horizon, which leaves the feedback the rest to settle."""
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
LAST_SPREAD = 0.25
"""It narrows to this share. Over less, a robot with friction looks stuck, and gets gains that shake it as it slides."""
FIRST_COMMAND_OFFSET = 0.3
"""The first commands are so many recorded spreads above rest, or a wheeled base could not turn sideways."""
FEEDBACK_SHARE = 0.6
"""The share of the room between rest and a limit that the feedback may use. The rest is the plan's."""
LEAST_ROOM_PARTS = 10
"""That room counts as at least one part in so many of the limit's unit, so that some feedback is always allowed."""
CUT_FEEDBACK_SHARE = 0.85
"""If the feedback turns out to need all of that room, no plan can help. Its budget is then cut to this share."""
DEEPEST_CUT = 0.5
"""One cut leaves at least this share of the feedback's standard deviation, so that some feedback remains."""
MODEL_ALLOWANCE = 1.3
"""The factor on a margin from the model alone, for the robots that it may be."""
SCREENING_ALLOWANCE = 1.12
"""The factor on a margin from the robots that were screened, since the verdict has other draws."""
LEAST_MARGIN = 0.01
"""Each margin is wider by this share of its limit's unit, since a plan overshoots a soft bound a little."""


@dataclass(frozen=True)
class Tuning:
    """The settings of one law that the search tries. The defaults are those that it begins with.

    Attributes:
        input_weight: The factor on the default cost of commands. More gives a gentler law.
        integral_steps: An error that has lasted this many steps costs as much as the error itself. Infinite for no
            integral action.
        margins: The law is made gentle enough for the first of these sets of margins that any law has. With none,
            the holding law is made as firm as the target's spread needs.
        holding_factor: A further factor on the cost of commands, for a holding law that is tuned by itself.
        arrival: The share of the horizon that the plan's minimum-jerk path takes. The rest is time to settle. With
            None the plan follows no path, and hurries to each goal.
        own_costs: Whether to use the task's own costs in place of the defaults.
        follows_reference: Whether the plan follows the task's reference, with the default costs for all else.
        ignores_terms: Whether the law is shaped by the linear fit of a model that has terms.
    """

    input_weight: float = 3.0
    integral_steps: float = 12.0
    margins: tuple[tuple[Change, ...], ...] = (FULL_MARGINS, DELAY_MARGINS)
    holding_factor: float | None = None
    arrival: float | None = USUAL_ARRIVAL
    own_costs: bool = False
    follows_reference: bool = False
    ignores_terms: bool = False


class Iteration:
    """Designs a law for one tuning, and improves it from what verification finds.

    The plan carries gravity and friction, and the gains vary by step, so the law stays affine.

    Args:
        problem: The task on a model, with or without terms.
        tuning: The settings.
        earlier: A finished iteration on the same problem, whose plan is the first guess.

    Attributes:
        tuning: The settings.
        is_corrected: Whether the plan allows for what the full model did, under this law or under the earlier one.
        kept_margins: The set of margins that the law has; empty if it has none of the tuning's.
        is_smoothed: Whether it had to be made gentler for those.
    """

    _rest: Array | None  # the resting point [u; s] at the target, if there is one
    _plan: Array  # z_k, (N + 1, m + S)
    _plan_regulator: Regulator | None  # the LQR of the plan's cost, for the present dynamics
    _feedback: Feedback
    _holding: StationaryRegulator | None
    # These four have a row for each of the N steps, and a last one for holding.
    _dynamics: Array  # F_k, (N + 1, S, m + S)
    _sliding_dynamics: Array  # the F_k that the gains are made for
    _offsets: Array  # c_k of the new states, (N + 1, n)
    _corrections: Array  # what the full model adds to c_k, (N + 1, n)

    def __init__(self, problem: Problem, tuning: Tuning, earlier: "Iteration | None" = None) -> None:
        self._problem = problem
        self.tuning = tuning
        self._corrections = np.zeros((problem.horizon + 1, problem.n))
        self.is_corrected = False
        self.kept_margins: tuple[Change, ...] = ()
        self.is_smoothed = False
        if earlier is None:
            rest = resting_point(problem, problem.project.task.target)
            self._rest = rest.point if rest else None
            self._positions = position_states(problem, self._rest)
            self._plan = self._first_plan()
        else:
            self._rest = earlier._rest
            self._positions = earlier._positions
            self._plan = earlier._plan
        has_integral = math.isfinite(tuning.integral_steps) and can_integrate(problem, self._positions)
        self._integrated = self._positions if has_integral else self._positions[:0]

        self._limits = limits_of(problem)
        self._rooms = self._rooms_at(problem.destination(self._rest))
        self._whole_budgets = (
            np.array([limit.variance_within(FEEDBACK_SHARE) for limit in self._limits]) * self._rooms**2
        )
        self._budgets = self._whole_budgets
        self._measured_margins: Array | None = None
        self._active_bounds = np.zeros(0, dtype=int)

        if earlier and earlier.tuning.arrival == tuning.arrival:
            self._dynamics = earlier._dynamics
            self._offsets = earlier._offsets
            self._sliding_dynamics = earlier._sliding_dynamics
            self._corrections = earlier._corrections
            self.is_corrected = earlier.is_corrected
            self._restart_feedback()
            is_same_cost = (self._holding is None) == (earlier._holding is None)
            self._plan_regulator = earlier._plan_regulator if is_same_cost else None
        else:
            self._linearise(FIRST_SPREAD)
            self._sliding_dynamics = self._dynamics
            if problem.model.terms:
                self._iterate()
            self._sliding_dynamics = self._linearised_while_sliding()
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
    def has_integral(self) -> bool:
        """Whether the law has integral action. Not every task allows it."""
        return bool(len(self._integrated))

    @property
    def limits_bind(self) -> bool:
        """Whether the feedback had to be made gentler for the limits on the way."""
        return bool((self._budgets < self._whole_budgets).any())

    def corrected(self, result: Verification) -> "Iteration":
        """A copy that plans for where the law really took the full model, and for the limits' true margins."""
        problem = self._problem
        other = copy.copy(self)
        own_columns = problem.model.lags.columns_in(result.law.lags, problem.n, problem.m)
        other._correct_offsets(result.model_mean[:, own_columns])
        has_robots = len(result.moments.mean) > 1  # the first is the model itself
        if has_robots:
            other._correct_margins(result)
        other._plan = other._replan()
        other.is_corrected = True
        return other

    def _first_plan(self) -> Array:
        """The path through the goals, under a constant command."""
        problem = self._problem
        m = problem.m
        N = problem.horizon
        states = minimum_jerk_path(problem, N)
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
        # The plans on the way need only a guess of the limits' margins, which a plain law gives.
        tuning = self.tuning
        self.tuning = dataclasses.replace(tuning, margins=())
        self._restart_feedback()
        self._feedback.update(self._dynamics[:-1])
        self.tuning = tuning
        spread = FIRST_SPREAD
        for _ in range(ITERATIONS):
            change = self._replan() - self._plan
            self._plan = self._plan + DAMPING * change
            spread += DAMPING * (LAST_SPREAD - spread)
            self._linearise(spread)
            self._update_rest()
            if np.abs(change[:-1, : problem.m + problem.n] / problem.recorded_spread).max() < CONVERGED:
                break

    def _linearise(self, spread: float) -> None:
        """Linearise about each step of the plan and, in the last row, about rest, over a share of the data's spread."""
        self._plan_regulator = None
        self._dynamics, self._offsets = self._linearised(spread**2 * self._problem.recorded_covariance)

    def _linearised_while_sliding(self) -> Array:
        """The dynamics of large swings. A law that counts on friction to damp small ones is unstable in those."""
        problem = self._problem
        places = self._positions if self._rest is not None else problem.project.task.target.aimed
        stds = LAST_SPREAD * problem.recorded_spread[problem.m + places]
        dynamics, _ = self._linearised(problem.sliding_covariance(places, stds))
        return dynamics

    def _linearised(self, covariance: Array) -> tuple[Array, Array]:
        """``F_k`` and ``c_k`` along the plan, over a covariance of ``[u; s]``."""
        problem = self._problem
        rows = problem.horizon + 1
        if not problem.model.terms:
            system = problem.model.system
            return np.broadcast_to(system.F, (rows, *problem.shift.shape)), np.tile(
                system.offset[: problem.n], (rows, 1)
            )
        # Step N has no command, so without a rest, holding takes the point of the step before.
        points = self._plan.copy()
        points[-1] = points[-2] if self._rest is None else self._rest
        slopes, offsets = linearise(problem.model.dynamics, points, covariance[None])
        dynamics = np.tile(problem.shift, (rows, 1, 1))
        dynamics[:, : problem.n] = slopes
        return dynamics, offsets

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
        if self._holding is None and self.has_integral:  # what no law holds has no use for it
            self._integrated = self._integrated[:0]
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
        cost = cost_with_integrals(self._problem, input_weight, self._integrated, self.tuning.integral_steps)
        if self._rest is None or not self.tuning.margins:
            return cost
        problem = self._problem
        models = [self._sliding_dynamics[-1], *([self._dynamics[-1]] if problem.model.terms else [])]
        for margins in self.tuning.margins:
            gentler = cost_with_margins(problem, models, self._integrated, cost, margins)
            if gentler is not None:
                self.kept_margins = margins
                self.is_smoothed |= gentler is not cost
                return gentler
        return cost

    def _holding_regulator(self, cost: Array, budgets: Array) -> StationaryRegulator | None:
        if self._rest is None:
            return None
        dynamics = with_integrals(self._sliding_dynamics[-1], self._integrated)
        may_firm = not self.tuning.margins
        return stationary_feedback(self._problem, dynamics, cost, self._limits, budgets, may_firm=may_firm)

    def _raise_weights(self) -> None:
        best = None
        for round_ in range(WEIGHT_ROUNDS + LIMIT_ROUNDS):
            has_changed = self._feedback.update(self._sliding_dynamics[:-1], goals=round_ < WEIGHT_ROUNDS)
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
        self._corrections = np.vstack([errors[:N], self._corrections[N]])
        if len(errors) > N:
            second_half_of_holding = errors[(N + len(errors)) // 2 :]  # by then it has settled
            self._corrections[N] = second_half_of_holding.mean(axis=0)
            self._update_rest()

    def _correct_margins(self, result: Verification) -> None:
        """Take each limit's margins from the robots that were run, or cut its budget if those leave no room."""
        steps = slice(self._problem.horizon + 1)
        means = result.moments.constraint_mean[result.covered, steps]
        stds = result.moments.constraint_std[result.covered, steps]
        needed = np.abs(means - means[0]) + self._gaussian_margins(stds) + result.margin.mean * stds
        margins = SCREENING_ALLOWANCE * needed.max(axis=0)

        share_of_room = needed.max(axis=(0, 1)) / self._rooms
        needs_too_much = share_of_room > 1
        if not needs_too_much.any():
            self._measured_margins = margins
            return
        std_factors = np.maximum(CUT_FEEDBACK_SHARE / share_of_room, DEEPEST_CUT)
        cut_budgets = np.minimum(self._budgets, self._planned_variances().max(axis=0)) * std_factors**2
        self._budgets = np.where(needs_too_much, cut_budgets, self._budgets)
        self._measured_margins = margins * np.where(needs_too_much, std_factors, 1.0)
        self._restart_feedback()
        self._raise_weights()

    def _gaussian_margins(self, stds: Array) -> Array:
        """The margin of each limit's chance constraint at each step, for standard deviations ``(..., L)``."""
        margins = np.empty(stds.shape)
        for j, limit in enumerate(self._limits):
            margins[..., j] = limit.margin(stds[..., j])
        return margins

    def _planned_variances(self) -> Array:
        """The variance that the feedback gives each limit's value on the model, ``(N + 1, L)``."""
        return np.abs(variances_along(directions_of(self._problem, self._limits), self._feedback.moments))

    def _margins(self) -> Array:
        """How far inside each limit the plan is to stay, ``(N + 1, L)``. Never so far that it could not rest."""
        margins = self._measured_margins
        if margins is None:
            margins = MODEL_ALLOWANCE * self._gaussian_margins(np.sqrt(self._planned_variances()))
        units = np.array([limit.unit for limit in self._limits])
        return np.minimum(margins + LEAST_MARGIN * units, self._rooms)

    def _path(self) -> Path | None:
        """The path that the plan is to follow. A robot that nothing holds is not led, and arrives at the horizon."""
        if self.tuning.arrival is None:
            return None
        arrival = arrival_step(self._problem, self.tuning.arrival if self._holding else 1.0)
        led = self._positions if self._holding else self._positions[:0]
        return Path(minimum_jerk_path(self._problem, arrival), arrival, led)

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
            path=self._path(),
        )
        bounds = plan_bounds(problem, self._limits, self._margins())
        self._plan_regulator = self._plan_regulator or finite_horizon_lqr(self._dynamics[:-1], cost.quadratic)
        plan, self._active_bounds = cheapest_plan(
            self._dynamics[:-1],
            offsets[:-1],
            problem.start_mean,
            self._plan_regulator,
            cost.linear,
            bounds,
            self._active_bounds,
        )
        return plan
