"""Feedback with integral action: the linear-quadratic regulator of the model and the integral of its error (LQI).

With the deviation ``d`` from the reference and the integral ``w`` of the integrated states' errors ``C d``::

    [d; w]+ = [[A, 0], [C, I]] [d; w] + [B; 0] u,        u = K d + K_I w

Tunings are compared here on linear models, which is quick. Only the few best are then simulated.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, excess, spread
from dust_ros.steering.objective import cost_with_integrals, feedback_cost
from dust_ros.steering.riccati import stationary_lqr, with_integrals
from dust_ros.steering.tracking.equilibria import Equilibria


class LoopChange(NamedTuple):
    """A change of the robot: a factor on the effect of its commands, and 0 or 1 steps of extra delay."""

    gain: float
    delay: int = 0


INPUT_WEIGHTS = 3.0 * 4.0 ** np.arange(-4, 7)
"""The factors on the cost of commands that are tried. More gives a gentler law."""
INTEGRAL_STEPS = (1.5, 3, 6, 12, 24, 48, 96, 192)
"""The integral times that are tried. An error that has lasted so many steps costs as much as the error itself."""
OTHER_STATES = 0.1
"""The factor on the cost of a state without integral action. A speed must be free to take a load back."""
SPREAD_AIM = 0.72
"""The usage of the allowed spread that a law aims for. The rest is for uncertainty and margins."""
SPREAD_SLACK = 1.06
"""Where that leaves no choice, a law may have this many times the least spread, so that others can compete on speed."""
CHATTER = 0.25
"""Noise may shake a command by this fraction of its recorded spread. More rejects loads sooner, and wears the drive."""
ROOM_SIGMAS = 3.0
"""And so many standard deviations of that must fit within the command's limits and rate, so that it seldom clips."""
LEAST_ROOM = 0.01
"""The room to a limit counts as at least this fraction of the command's recorded spread, since it divides."""
CHATTER_SLACK = 1.2
"""Where that leaves no choice, a law may shake the commands this many times as much as the calmest does."""
FULL_MARGINS = (LoopChange(gain=0.5), LoopChange(gain=2.0), LoopChange(gain=1.3, delay=1))
"""The loop should be stable under each of these: the usual gain margin of 6 dB, and a margin for delay."""
REDUCED_MARGINS = (LoopChange(gain=0.7), LoopChange(gain=1.45))
"""Where no law has those, as on some unstable robots, these 3 dB will do, and failing that, none."""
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


@dataclass(frozen=True, eq=False)
class IntegralRegulator:
    """The LQI law of one tuning on one linear model.

    Attributes:
        equilibria: The task.
        input_weight: One of ``INPUT_WEIGHTS``.
        integral_steps: One of ``INTEGRAL_STEPS``.
        dynamics: The model's ``[B A]``, ``(S, m + S)``.
        gain: ``[K, K_I]``, ``(m, S + q)``.
        covariance: The stationary covariance of ``[u; d; w]``.
    """

    equilibria: Equilibria
    input_weight: float
    integral_steps: float
    dynamics: Array
    gain: Array
    covariance: Array

    @classmethod
    def solve(
        cls, equilibria: Equilibria, dynamics: Array, input_weight: float, integral_steps: float
    ) -> "IntegralRegulator | None":
        """The law for a tuning; None if no gain makes the loop settle."""
        problem = equilibria.problem
        m = problem.m
        integrated = equilibria.integrated
        q = len(integrated)
        state_weights = np.diag(feedback_cost(problem, 0.0))[m : m + problem.n]
        others = np.setdiff1d(np.arange(problem.n), integrated)

        cost = cost_with_integrals(problem, input_weight, integrated, integral_steps)  # on [u; d; w]
        cost[m + others, m + others] -= (1 - OTHER_STATES) * state_weights[others]
        found = stationary_lqr(with_integrals(dynamics, integrated), cost, np.pad(problem.design_noise, (0, q)))
        if found is None:
            return None
        gain, _, covariance = found
        return cls(equilibria, input_weight, integral_steps, dynamics, gain, covariance)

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
            identity = np.eye(len(self.covariance))
            previous = problem.model.lags.column(0, 1, problem.n, m)
            difference = identity[:m] - identity[previous : previous + m]  # gives u_k - u_(k-1)
            change_std = spread(difference @ self.covariance @ difference.T)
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

    def is_stable(self, dynamics: Array, changes: tuple[LoopChange, ...]) -> bool:
        """Whether the loop is stable on a model ``[B A]``, as it is and under each change."""
        return all(self._spectral_radius(dynamics, change) < 1 for change in (*changes, LoopChange(gain=1.0)))

    def _errors(self, response: Array) -> Array:
        """At each step, the sum over the loads of the worst integrated state's error, in tolerances."""
        states = self.equilibria.integrated
        tolerances = self.equilibria.problem.project.task.target.tolerances[states]
        return (np.abs(response[:, states]) / tolerances[:, None]).max(axis=1).sum(axis=1)

    def _spectral_radius(self, dynamics: Array, change: LoopChange) -> float:
        """The largest modulus of a pole of the loop on a changed robot.

        The loop's state is ``[d; w; u_(k-b-1)]``. It has one more past command than the law's b, for the delay. Each
        matrix here gives the named signals from that state.
        """
        problem = self.equilibria.problem
        m = problem.m
        n = problem.n
        augmented = with_integrals(dynamics, self.equilibria.integrated)
        identity = np.eye(len(augmented) + m)
        first_past_command = n * (problem.model.lags.states + 1)
        law_state = identity[:-m]  # [d; w]
        states = identity[:first_past_command]  # x_k and its past
        command = self.gain @ law_state
        sent = np.vstack([command, identity[first_past_command : problem.size], identity[-m:]])  # u_k to u_(k-b-1)
        obeyed = change.gain * (sent[m:] if change.delay else sent[:-m])  # in place of u_k to u_(k-b)

        next_law_state = augmented[:, :m] @ command + augmented[:, m:] @ law_state
        next_law_state[:n] = dynamics[:n] @ np.vstack([obeyed[:m], states, obeyed[m:]])
        next_oldest_command = sent[-2 * m : -m]
        closed_loop = np.vstack([next_law_state, next_oldest_command])
        return float(np.abs(np.linalg.eigvals(closed_loop)).max())


def regulators(equilibria: Equilibria, dynamics: Array) -> list[IntegralRegulator]:
    """The laws worth simulating, best first: the quickest against a load, gentler ones, and the steadiest.

    Args:
        equilibria: The task.
        dynamics: ``[B A]`` of the linear model over the whole range, ``(S, m + S)``.

    Returns:
        The laws; none if no tuning makes the loop settle. All but the steadiest keep to the aims for spread and
        chatter. All have the widest margins that any law within those aims has.
    """
    tunings = itertools.product(INPUT_WEIGHTS, INTEGRAL_STEPS)
    solved = [IntegralRegulator.solve(equilibria, dynamics, *tuning) for tuning in tunings]
    laws = [law for law in solved if law is not None]
    if not laws:
        return []
    least_spread = min(law.spread_usage for law in laws)
    most_spread = max(SPREAD_AIM, SPREAD_SLACK * least_spread)
    steady = [law for law in laws if law.spread_usage <= most_spread]
    most_chatter = max(1.0, CHATTER_SLACK * min(law.chatter_usage for law in steady))
    suitable = [law for law in steady if law.chatter_usage <= most_chatter]
    suitable.sort(key=lambda law: law.load_error)
    nearly_steadiest = [law for law in laws if law.spread_usage <= NEARLY_STEADIEST * least_spread]
    nearly_steadiest.sort(key=lambda law: (law.chatter_usage > most_chatter, law.load_error))
    return _with_widest_margins(suitable, nearly_steadiest, equilibria, dynamics)


def _with_widest_margins(
    laws: list[IntegralRegulator], last_resorts: list[IntegralRegulator], equilibria: Equilibria, dynamics: Array
) -> list[IntegralRegulator]:
    """Of laws from quick to gentle, a few that have the widest margins, if possible for small signals too.

    The first of the last resorts that has those margins follows them.
    """
    model_sets = [[dynamics]]
    if equilibria.problem.model.terms:
        model_sets.insert(0, [dynamics, equilibria.small_signal_dynamics])
    for changes, models in itertools.product((FULL_MARGINS, REDUCED_MARGINS, ()), model_sets):
        chosen: list[IntegralRegulator] = []
        for law in laws:
            if len(chosen) > FALLBACKS:
                break
            differs = not chosen or law.load_error > GENTLER * chosen[-1].load_error
            if differs and all(law.is_stable(model, changes) for model in models):
                chosen.append(law)
        if chosen:
            with_margins = (law for law in last_resorts if all(law.is_stable(model, changes) for model in models))
            return chosen + [law for law in itertools.islice(with_margins, 1) if law not in chosen]
    return []
