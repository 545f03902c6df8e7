"""Feedback with integral action: the linear-quadratic regulator of the model and the integral of its error (LQI).

With the deviation ``d`` from the reference and the integral ``w`` of the integrated states' errors::

    [d; w]+ = [[A, 0], [C, I]] [d; w] + [B; 0] u,        u = K d + K_I w

Tunings are compared here on linear models, which is quick. Only the few best are then simulated.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array, excess, spread
from dust_ros.steering.objective import feedback_cost
from dust_ros.steering.riccati import regulate_for_ever
from dust_ros.steering.tracking.equilibria import Equilibria

INPUT_WEIGHTS = 3.0 * 4.0 ** np.arange(-4, 7)
"""The factors on the cost of commands that are tried. More gives a gentler law."""
INTEGRAL_STEPS = (1.5, 3, 6, 12, 24, 48, 96, 192)
"""An error that has lasted so many steps costs as much as the error itself."""
OTHER_STATES = 0.1
"""The factor on the cost of a state without integral action. A speed must be free to take a load back."""
AIM = 0.72
"""The share of the allowed spread that a law aims for. The rest is for uncertainty and margins."""
CHATTER = 0.25
"""Noise may shake a command by this share of its recorded spread."""
ROOM_SIGMAS = 3.0
"""And so many standard deviations of that must fit within the command's limits and rate."""
MARGINS = (((0.5, 0), (2.0, 0), (1.3, 1)), ((0.7, 0), (1.45, 0)), ())
"""Changes of the robot, as a factor on its gain and steps of delay, that the loop should be stable under. The first
set is the usual 6 dB. Where no law has that, as on some unstable robots, the next will do."""
FALLBACKS = 4
GENTLER = 2.5
"""So many more laws are offered, each this many times slower against a load, for robots that the model flatters."""
RECOVERED = 0.05
"""The response to a load is over once it is within this share of its peak."""
MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class IntegralRegulator:
    """The LQI law of one tuning on one linear model.

    Attributes:
        equilibria: The task.
        input_weight: One of ``INPUT_WEIGHTS``.
        integral_steps: One of ``INTEGRAL_STEPS``.
        dynamics: The model's ``[B A]``, ``(S, m + S)``.
        gain: ``[K, K_I]``, ``(m, S + q)``.
        moments: The settled covariance of ``[u; d; w]``.
    """

    equilibria: Equilibria
    input_weight: float
    integral_steps: float
    dynamics: Array
    gain: Array
    moments: Array

    @classmethod
    def solve(
        cls, equilibria: Equilibria, dynamics: Array, input_weight: float, integral_steps: float
    ) -> "IntegralRegulator | None":
        """The law for a tuning; None if no gain makes the loop settle."""
        problem = equilibria.problem
        m = problem.m
        q = len(equilibria.integrated)
        of_states = np.diag(feedback_cost(problem, 0.0))[m : m + problem.n]
        others = np.setdiff1d(np.arange(problem.n), equilibria.integrated)
        cost = np.pad(feedback_cost(problem, input_weight), (0, q))
        cost[m + others, m + others] -= (1 - OTHER_STATES) * of_states[others]
        cost[-q:, -q:] = np.diag(of_states[equilibria.integrated]) / integral_steps**2
        found = regulate_for_ever(
            _augmented(dynamics, equilibria.integrated), cost, np.pad(problem.design_noise, (0, q))
        )
        return None if found is None else cls(equilibria, input_weight, integral_steps, dynamics, found[0], found[2])

    @cached_property
    def spread_share(self) -> float:
        """The share of the target's spread that the noise takes."""
        problem = self.equilibria.problem
        target = problem.project.task.target
        block = np.ix_(problem.m + target.bounded, problem.m + target.bounded)
        return float(np.sqrt(excess(self.moments[block], target.bound))) if len(target.bounded) else 0.0

    @property
    def command_std(self) -> Array:
        """How much noise shakes each command."""
        return spread(self.moments)[: self.equilibria.problem.m]

    @cached_property
    def effort_share(self) -> float:
        """At most 1 if noise shakes no command too much, for its wear, its limits and its rate."""
        problem = self.equilibria.problem
        project = problem.project
        m = problem.m
        low, high = project.input_limits
        rests = self.equilibria.sampled_rests[:, :m]
        room = np.maximum(np.minimum(high - rests, rests - low).min(axis=0), 0.01 * problem.recorded_spread[:m])
        shares = self.command_std / np.minimum(CHATTER * problem.recorded_spread[:m], room / ROOM_SIGMAS)
        if problem.model.lags.inputs:
            unit = np.eye(len(self.moments))
            change = unit[:m] - unit[problem.model.lags.column(0, 1, problem.n, m) :][:m]
            shares = np.r_[shares, ROOM_SIGMAS * spread(change @ self.moments @ change.T) / project.input_steps]
        return float(shares.max())

    @cached_property
    def load_response(self) -> Array:
        """Each state's deviation after a load of one recorded spread on each input, ``(T, n, m)``, until it is over."""
        problem = self.equilibria.problem
        m = problem.m
        n = problem.n
        augmented = _augmented(self.dynamics, self.equilibria.integrated)
        closed = augmented[:, m:] + augmented[:, :m] @ self.gain
        # The law remembers the commands that it sent, but the robot feels the load on each past one too.
        push = np.zeros((len(closed), m))
        push[:n] = (self.dynamics[:n] @ problem.lift)[:, :m] * problem.recorded_spread[:m]
        response = [np.zeros_like(push)]
        peak = 0.0
        while len(response) < MOST_STEPS:
            for _ in range(16):
                response.append(closed @ response[-1] + push)
            recent = self._errors(np.array(response[-16:])).max()
            peak = max(peak, recent)
            if recent < RECOVERED * peak / 2:
                break
        return np.array(response)[:, :n]

    @cached_property
    def load_error(self) -> float:
        """The integral of the absolute error after those loads, in tolerances times steps."""
        return float(self._errors(self.load_response).sum())

    @property
    def recovery_steps(self) -> int:
        """The steps until the response to a load is over."""
        errors = self._errors(self.load_response)
        return int(np.flatnonzero(errors >= RECOVERED * errors.max())[-1]) + 1

    def is_stable(self, dynamics: Array, changes: tuple[tuple[float, int], ...]) -> bool:
        """Whether the loop is stable on a model, as it is and under each change of gain and delay."""
        return all(self._radius(dynamics, *change) < 1 for change in (*changes, (1.0, 0)))

    def _errors(self, response: Array) -> Array:
        """At each step, the sum over the loads of the worst integrated state's error, in tolerances."""
        states = self.equilibria.integrated
        tolerances = self.equilibria.problem.project.task.target.tolerances[states]
        return (np.abs(response[:, states]) / tolerances[:, None]).max(axis=1).sum(axis=1)

    def _radius(self, dynamics: Array, gain: float, delay: int) -> float:
        """The spectral radius of the loop on a robot that obeys ``gain u``, one step late if ``delay`` is 1.

        The loop's state is ``[d; w]`` and one more past command than the law keeps.
        """
        problem = self.equilibria.problem
        m = problem.m
        n = problem.n
        size = problem.size
        augmented = _augmented(dynamics, self.equilibria.integrated)
        unit = np.eye(len(augmented) + m)
        first_past = n * (problem.model.lags.states + 1)
        commands = np.vstack([self.gain @ unit[:-m], unit[first_past:size], unit[-m:]])  # u_k, u_(k-1), ...
        felt = gain * commands[m * delay :][: len(commands) - m]
        closed = np.vstack([augmented[:, :m] @ commands[:m] + augmented[:, m:] @ unit[:-m], commands[-2 * m : -m]])
        closed[:n] = dynamics[:n] @ np.vstack([felt[:m], unit[:first_past], felt[m:]])
        return float(np.abs(np.linalg.eigvals(closed)).max())


def regulators(equilibria: Equilibria, dynamics: Array) -> list[IntegralRegulator]:
    """The laws worth simulating, best first: the quickest against a load, gentler ones, and the steadiest.

    Each keeps the widest of ``MARGINS`` that some law within the aims for spread and effort can keep.
    """
    tunings = itertools.product(INPUT_WEIGHTS, INTEGRAL_STEPS)
    found = [law for tuning in tunings if (law := IntegralRegulator.solve(equilibria, dynamics, *tuning))]
    if not found:
        return []
    aim = max(AIM, 1.06 * min(law.spread_share for law in found))
    steady = [law for law in found if law.spread_share <= aim]
    calm = max(1.0, 1.2 * min(law.effort_share for law in steady))
    suitable = sorted((law for law in steady if law.effort_share <= calm), key=lambda law: law.load_error)
    chosen: list[IntegralRegulator] = []
    local = [equilibria.small_signal_dynamics] * bool(equilibria.problem.model.terms)
    for changes, models in itertools.product(MARGINS, (local, [])):
        for law in suitable:
            is_new = len(chosen) <= FALLBACKS and (not chosen or law.load_error > GENTLER * chosen[-1].load_error)
            if is_new and law.is_stable(dynamics, changes) and all(law.is_stable(own, changes) for own in models):
                chosen.append(law)
        if chosen:
            break
    # A law that is nearly as steady as any can be, but does not take for ever over a load.
    least = min(law.spread_share for law in found)
    nearly = [law for law in found if law.spread_share <= 1.04 * least]
    steadiest = min(nearly, key=lambda law: (law.effort_share > calm, law.load_error))
    return chosen + [steadiest] * (steadiest not in chosen)


def _augmented(dynamics: Array, integrated: Array) -> Array:
    """``[B A]`` of the stacked state with the integrals of some states below it."""
    size = len(dynamics)
    m = dynamics.shape[1] - size
    q = len(integrated)
    augmented = np.pad(dynamics, (0, q))
    augmented[size + np.arange(q), m + integrated] = 1.0
    augmented[size:, m + size :] = np.eye(q)
    return augmented
