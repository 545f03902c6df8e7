"""Feedback with integral action: the linear-quadratic regulator of the model and the integral of its error (LQI).

With the deviation ``d`` from the reference and the integral ``w`` of the integrated states' errors ``C d``::

    [d; w]+ = [[A, 0], [C, I]] [d; w] + [B; 0] u,        u = K d + K_I w

Tunings are compared here on linear models, which is quick: first on a coarse grid, and then by a random search about
the best. Only a few are then simulated.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from dust_ros.arrays import Array, excess, spread
from dust_ros.steering.loop_margins import DELAY_MARGINS, FULL_MARGINS, REDUCED_MARGINS, has_margins, is_quiet
from dust_ros.steering.objective import CHANGE_WEIGHT, command_changes, feedback_cost
from dust_ros.steering.riccati import stationary_lqr, with_integrals
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.verification.robustness import Change

INPUT_WEIGHTS = 3.0 * 8.0 ** np.arange(-3, 5)
"""The grid's factors on the cost of commands. More gives a gentler law."""
INTEGRAL_STEPS = (2, 8, 32, 128)
"""The grid's integral times."""
LEAST_DAMPING = 0.3
"""The grid's damping, which is too little to matter. The random search can only multiply it."""
SEARCH_EFFORT = 4e7
MOST_TRIALS = 200
"""The random search tries this effort over the cube of the loop's size, and at most so many: about a second's worth."""
FIRST_STEP = 1.0
"""It begins with changes of each weight's logarithm by about this much."""
LEAST_STEP = 0.15
"""With smaller changes it has stuck at a margin, and begins again with large ones."""
STEP_GROWTH = 1.5
"""They grow by this after a success, and shrink as much after six failures, as in an evolution strategy."""
OTHER_STATES = 0.1
"""The factor on the cost of a state without integral action. A speed must be free to take a load back."""
SPREAD_AIM = 0.72
"""The usage of the allowed spread that a law aims for. The rest is for uncertainty and margins."""
SPREAD_SLACK = 1.06
"""Where that leaves no choice, a law may have this many times the least spread, so that others can compete on speed."""
WORTH_MARGINS = 0.85
"""Wider margins are given up only if no law that has them stays within this usage of the spread."""
CHATTER = 0.25
"""Noise may shake a command by this fraction of its recorded spread. More rejects loads sooner, and wears the drive."""
ROOM_SIGMAS = 3.0
"""And so many standard deviations of that must fit within the command's limits and rate, so that it seldom clips."""
LEAST_ROOM = 0.01
"""The room to a limit counts as at least this fraction of the command's recorded spread, since it divides."""
CHATTER_SLACK = 1.2
"""Where that leaves no choice, a law may shake the commands this many times as much as the calmest does."""
MOST_ADAPTATION = 3.0
"""Scheduled gains make up for a robot that is at most this many times weaker or stronger in one place."""
FALLBACKS = 4
"""So many gentler laws are offered after the quickest, for robots that are harder to control than their model."""
GENTLER = 2.5
"""Each of those has this many times the error under a load of the one before, so that it differs enough to matter."""
NEARLY_STEADIEST = 1.04
"""The last resort may have this many times the least spread. The very least would take for ever over a load."""
RECOVERED = 0.05
"""The response to a load is over once it is within this fraction of its peak."""
RESPONSE_BLOCK = 16
"""That is checked over so many steps at once, so that an error which only passes through zero does not end it."""
MOST_STEPS = 1000
"""The response is followed for about so many steps at most, which bounds the time that a slow tuning takes."""


class Weights(NamedTuple):
    """The tuning of a law. An error of one tolerance costs 1.

    Attributes:
        commands: The cost of a command of one recorded spread.
        changes: That of such a change of a command.
        rarity: The factor on the cost of combinations of signals that the recording seldom showed.
        integral_steps: An error that has lasted so many steps costs as much as the error itself.
        damping_steps: An error's change over so many steps costs as much as the error itself.
    """

    commands: float
    changes: float
    rarity: float
    integral_steps: float
    damping_steps: float

    def cost(self, equilibria: Equilibria, dynamics: Array) -> Array:
        """The weight on ``[u; d; w]``, for the model ``[B A]``."""
        problem = equilibria.problem
        m = problem.m
        integrated = equilibria.integrated
        state_weights = np.diag(feedback_cost(problem, 0.0))[m : m + problem.n]
        error_weights = state_weights[integrated]
        state_weights = np.where(np.isin(np.arange(problem.n), integrated), 1.0, OTHER_STATES) * state_weights
        command_weights = problem.recorded_spread[:m] ** -2.0

        diagonal = np.r_[self.commands * command_weights, state_weights, np.zeros(problem.size - problem.n)]
        cost = np.diag(diagonal) + self.rarity * problem.mahalanobis_cost
        if problem.model.lags.inputs:
            changes = command_changes(problem)
            cost += self.changes * changes.T @ (command_weights[:, None] * changes)
        speeds = dynamics[integrated] - np.eye(m + problem.size)[m + integrated]
        cost += self.damping_steps**2 * speeds.T @ (error_weights[:, None] * speeds)
        return block_diag(cost, np.diag(error_weights / self.integral_steps**2))


@dataclass(frozen=True, eq=False)
class IntegralRegulator:
    """The LQI law of one tuning on one linear model.

    Attributes:
        equilibria: The task.
        weights: Its tuning.
        dynamics: The model's ``[B A]``, ``(S, m + S)``.
        gain: ``[K, K_I]``, ``(m, S + q)``.
        covariance: The stationary covariance of ``[u; d; w]``.
    """

    equilibria: Equilibria
    weights: Weights
    dynamics: Array
    gain: Array
    covariance: Array

    @classmethod
    def solve(cls, equilibria: Equilibria, dynamics: Array, weights: Weights) -> "IntegralRegulator | None":
        """The law for a tuning; None if no gain makes the loop settle."""
        integrated = equilibria.integrated
        noise = np.pad(equilibria.problem.design_noise, (0, len(integrated)))
        found = stationary_lqr(with_integrals(dynamics, integrated), weights.cost(equilibria, dynamics), noise)
        if found is None:
            return None
        gain, _, covariance = found
        return cls(equilibria, weights, dynamics, gain, covariance)

    def adapted_to(self, dynamics: Array) -> "IntegralRegulator | None":
        """The law of this tuning on another ``[B A]``. Commands cost by their effect there, so the loop stays alike."""
        ratio = np.clip(self._strength(dynamics) / self._strength(self.dynamics), 1 / MOST_ADAPTATION, MOST_ADAPTATION)
        commands, changes, rarity, *times = self.weights
        weights = Weights(ratio**2 * commands, ratio**2 * changes, ratio**2 * rarity, *times)
        return self.solve(self.equilibria, dynamics, weights)

    def _strength(self, dynamics: Array) -> float:
        """How far steady commands move the states in one step, both in recorded spreads."""
        problem = self.equilibria.problem
        m = problem.m
        effects = (dynamics[: problem.n] @ problem.rest_matrix)[:, :m]
        return float(np.linalg.norm(effects * problem.recorded_spread[:m] / problem.recorded_spread[m:, None]))

    @cached_property
    def spread_usage(self) -> float:
        """How much of the target's spread the noise takes."""
        problem = self.equilibria.problem
        target = problem.project.task.target
        if not len(target.bounded):
            return 0.0
        rows = problem.m + target.bounded
        return float(np.sqrt(excess(self.covariance[np.ix_(rows, rows)], target.bound)))

    @property
    def command_std(self) -> Array:
        """How much noise shakes each command, ``(m,)``."""
        return spread(self.covariance)[: self.equilibria.problem.m]

    @cached_property
    def chatter_usage(self) -> float:
        """At most 1 if noise shakes no command too much, for its wear, its limits and its rate."""
        problem = self.equilibria.problem
        m = problem.m
        low, high = problem.project.input_limits
        rests = self.equilibria.sampled_rests[:, :m]
        recorded = problem.recorded_spread[:m]
        room = np.maximum(np.minimum(high - rests, rests - low).min(axis=0), LEAST_ROOM * recorded)
        usage = self.command_std / np.minimum(CHATTER * recorded, room / ROOM_SIGMAS)
        if problem.model.lags.inputs:
            changes = np.pad(command_changes(problem), ((0, 0), (0, len(self.equilibria.integrated))))
            change_std = spread(changes @ self.covariance @ changes.T)
            usage = np.r_[usage, ROOM_SIGMAS * change_std / problem.project.input_steps]
        return float(usage.max())

    @cached_property
    def load_response(self) -> Array:
        """Each state's deviation after a load of one recorded spread on each input, ``(T, n, m)``, until it is over."""
        problem = self.equilibria.problem
        m = problem.m
        n = problem.n
        augmented = with_integrals(self.dynamics, self.equilibria.integrated)
        closed_loop = augmented[:, m:] + augmented[:, :m] @ self.gain
        # The law remembers the commands that it sent, but the robot feels the load on each past one too.
        forcing = np.zeros((len(closed_loop), m))
        forcing[:n] = (self.dynamics[:n] @ problem.rest_matrix)[:, :m] * problem.recorded_spread[:m]

        response = [np.zeros_like(forcing)]
        peak = 0.0
        while len(response) < MOST_STEPS:
            for _ in range(RESPONSE_BLOCK):
                response.append(closed_loop @ response[-1] + forcing)
            recent = self._errors(np.array(response[-RESPONSE_BLOCK:])).max()
            peak = max(peak, recent)
            if recent < RECOVERED * peak / 2:
                break
        return np.array(response)[:, :n]

    @cached_property
    def load_error(self) -> float:
        """The integral of the absolute error (IAE) after those loads, in tolerances times steps."""
        return float(self._errors(self.load_response).sum())

    @property
    def recovery_steps(self) -> int:
        """The steps until the response to a load is over."""
        errors = self._errors(self.load_response)
        return int(np.flatnonzero(errors >= RECOVERED * errors.max())[-1]) + 1

    def is_stable(self, dynamics: Array, changes: tuple[Change, ...]) -> bool:
        """Whether the loop is stable on a model ``[B A]``, as it is and under each change."""
        return has_margins(self.equilibria.problem, dynamics, self.equilibria.integrated, self.gain, changes)

    def is_robust(self, models: list[Array], changes: tuple[Change, ...]) -> bool:
        """Whether the loop has these margins on each of some models, and is quiet. Without margins it need not be."""
        quiet = not changes or is_quiet(self.equilibria.problem, self.dynamics, self.equilibria.integrated, self.gain)
        return quiet and all(self.is_stable(model, changes) for model in models)

    def _errors(self, response: Array) -> Array:
        """At each step, the sum over the loads of the worst integrated state's error, in tolerances."""
        states = self.equilibria.integrated
        tolerances = self.equilibria.problem.project.task.target.tolerances[states]
        return (np.abs(response[:, states]) / tolerances[:, None]).max(axis=1).sum(axis=1)


_Test: TypeAlias = Callable[[IntegralRegulator], bool]


def regulators(equilibria: Equilibria, dynamics: Array) -> list[IntegralRegulator]:
    """The laws worth simulating, best first: the quickest against a load, gentler ones, and the steadiest.

    Args:
        equilibria: The task.
        dynamics: ``[B A]`` of the linear model over the whole range, ``(S, m + S)``.

    Returns:
        The laws; none if no tuning makes the loop settle. All but the steadiest keep to the aims for spread and
        chatter. All have the widest margins that leave room for the target's spread.
    """
    grid = [
        Weights(weight, CHANGE_WEIGHT * weight, weight, steps, LEAST_DAMPING)
        for weight, steps in itertools.product(INPUT_WEIGHTS, INTEGRAL_STEPS)
    ]
    solved = [IntegralRegulator.solve(equilibria, dynamics, weights) for weights in grid]
    laws = [law for law in solved if law is not None]
    if not laws:
        return []
    laws.sort(key=lambda law: law.spread_usage)
    most_spread = max(WORTH_MARGINS, SPREAD_SLACK * laws[0].spread_usage)
    model_sets = [[dynamics]]
    if equilibria.problem.model.terms:  # if possible, small signals get the margins too
        model_sets.insert(0, [dynamics, equilibria.small_signal_dynamics])
    for changes, models in itertools.product((FULL_MARGINS, DELAY_MARGINS, REDUCED_MARGINS, ()), model_sets):
        is_robust = cache(partial(IntegralRegulator.is_robust, models=models, changes=changes))
        if steadiest := next((law for law in laws if law.spread_usage <= most_spread and is_robust(law)), None):
            return _from_quick_to_steady(laws[laws.index(steadiest) :], is_robust)
    return []


def _from_quick_to_steady(laws: list[IntegralRegulator], is_robust: _Test) -> list[IntegralRegulator]:
    """The choice of :func:`regulators` among the robust ones of some laws. The first is robust, and the steadiest."""
    least_spread = laws[0].spread_usage
    most_spread = max(SPREAD_AIM, SPREAD_SLACK * least_spread)
    steady = sorted((law for law in laws if law.spread_usage <= most_spread), key=lambda law: law.chatter_usage)
    most_chatter = max(1.0, CHATTER_SLACK * next(filter(is_robust, steady)).chatter_usage)

    def is_suitable(law: IntegralRegulator) -> bool:
        return law.spread_usage <= most_spread and law.chatter_usage <= most_chatter

    suitable = sorted(filter(is_suitable, laws), key=lambda law: law.load_error)
    quickest = next(filter(is_robust, suitable))
    chosen = list(dict.fromkeys([_refined(quickest, is_suitable, is_robust), quickest]))
    for law in suitable:
        if len(chosen) <= FALLBACKS and law.load_error > GENTLER * chosen[-1].load_error and is_robust(law):
            chosen.append(law)
    nearly_steadiest = [law for law in laws if law.spread_usage <= NEARLY_STEADIEST * least_spread]
    nearly_steadiest.sort(key=lambda law: (law.chatter_usage > most_chatter, law.load_error))
    return list(dict.fromkeys([*chosen, next(filter(is_robust, nearly_steadiest))]))


def _refined(law: IntegralRegulator, is_suitable: _Test, is_robust: _Test) -> IntegralRegulator:
    """The quickest law against a load that a random search about one finds, among those that pass both tests."""
    rng = np.random.default_rng(0)
    step = FIRST_STEP
    for _ in range(min(round(SEARCH_EFFORT / len(law.covariance) ** 3), MOST_TRIALS)):
        weights = Weights(*law.weights * np.exp(step * rng.standard_normal(len(law.weights))))
        other = IntegralRegulator.solve(law.equilibria, law.dynamics, weights)
        if other and is_suitable(other) and other.load_error < law.load_error and is_robust(other):
            law = other
            step *= STEP_GROWTH
        else:
            step = step / STEP_GROWTH ** (1 / 6) if step > LEAST_STEP else FIRST_STEP
    return law
