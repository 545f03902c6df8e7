"""Simulates plausible robots under a tracking law, one request of set points after another.

The commands come from the controller's own :class:`Tracker` and :class:`Limiter`. These simulations are far longer than
a plan, so only the moments of each step are kept, and not the runs.
"""

import copy
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, batched, root
from dust_ros.estimation.estimate import Estimate
from dust_ros.policy.limiter import Limiter
from dust_ros.policy.tracker import Tracker
from dust_ros.policy.tracking import Tracking
from dust_ros.project import Project
from dust_ros.system import Lags
from dust_ros.terms import history_of
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.disturbances import Disturbances, draw_disturbances
from dust_ros.verification.plausible import Robots
from dust_ros.verification.rollout import runaway_bounds


@dataclass(frozen=True, eq=False)
class PlanEnd:
    """The stacked state in which a plan leaves the robot, and from which tracking takes over.

    Attributes:
        lags: Those of the law.
        mean: The mean of the stacked state, ``(S,)``.
        covariance: Its covariance, ``(S, S)``.
        command: The plan's last command, ``(m,)``.
        gain: The plan's last gain, ``(m, S)``.
    """

    lags: Lags
    mean: Array
    covariance: Array
    command: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class TrackingSetup:
    """What all simulations of one task have in common.

    Attributes:
        project: The task and the limits.
        fitted: The estimate, whose errors are the noise.
        plan_end: Where tracking takes over.
    """

    project: Project
    fitted: Estimate
    plan_end: PlanEnd


@dataclass(frozen=True, eq=False)
class Cases:
    """The C cases that are simulated side by side. Each is M runs of one robot.

    Attributes:
        robots: The index of each case's robot, ``(C,)``.
        draws: The index of the draw of starts and noise that each meets, ``(C,)``. Cases with the same one have common
            random numbers.
        gains: The factor on the effect of each one's commands, ``(C,)``.
    """

    robots: Array
    draws: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class Response:
    """What happened in T steps with the same wanted set points. Each row is from before that step's command acts.

    Attributes:
        wanted: The set points that were asked for, ``(p,)``.
        set_points: Those in force, within their rate, ``(T, p)``.
        reference: The reference state, ``(T, n)``.
        motion: The tracker's measure of how far the set points had moved lately, ``(T,)``.
        mean: The mean of each case's readings, ``(C, T, n)``.
        covariance: Their covariance, ``(C, T, n, n)``.
        last_readings: The readings of every run at the end, ``(C, M, n)``.
        last_loads: The tracker's estimates of the load at the end, ``(C, M, m)``.
    """

    wanted: Array
    set_points: Array
    reference: Array
    motion: Array
    mean: Array
    covariance: Array
    last_readings: Array
    last_loads: Array


class TrackingRollout:
    """M runs of each case, from the end of the plan. Each call of :meth:`run` goes on where the last one ended.

    Args:
        setup: The task and its data.
        tracking: The law.
        robots: The model and the plausible robots.
        cases: Which of them to run.
        runs: The runs of each case, M.
        seed: The seed of the draws.
    """

    def __init__(
        self, setup: TrackingSetup, tracking: Tracking, robots: Robots, cases: Cases, runs: int, seed: int
    ) -> None:
        self._fitted = setup.fitted
        self._robots = robots
        self._cases = cases
        self._runs = runs
        self._draws = int(cases.draws.max()) + 1
        self._rng = np.random.default_rng([seed, 2])  # the second number keeps these apart from the plan's draws
        self._limiter = Limiter(setup.project)
        self._n = len(setup.project.states)
        self._m = len(setup.project.inputs)

        # The robots' matrices are transposed, since each run is a row here.
        self._linear = np.ascontiguousarray(robots.linear[cases.robots].swapaxes(1, 2))
        self._constants = robots.constants[cases.robots, None]
        self._term_weights = np.ascontiguousarray(robots.term_weights[cases.robots].swapaxes(1, 2))
        self._noise_maps = robots.noise_maps[cases.robots].swapaxes(1, 2)
        self._lowest, self._highest = runaway_bounds(robots)

        end = setup.plan_end
        offsets = root(end.covariance) @ self._rng.standard_normal((len(end.mean), self._draws * runs))
        stacked = end.mean + self._by_case(offsets - offsets.mean(axis=1, keepdims=True))
        self._tracker = Tracker(tracking, end.lags, stacked, np.zeros(self._m))
        self._reading = stacked[..., : self._n]
        self._sent = end.command
        # The robots' stacked state may have other lags than the law's.
        joint = np.concatenate([batched(end.command, stacked), stacked], axis=-1)
        columns = robots.model.lags.nearest_columns_in(end.lags, self._n, self._m)
        self._true_stacked = joint[..., columns[self._m :]]

    def run(self, wanted: Array, steps: int, loads: Array | float = 0.0) -> Response:
        """Go on towards some set points.

        Args:
            wanted: The set points, ``(p,)``.
            steps: How many steps to simulate.
            loads: Each case obeys ``gain u + load``, with these loads, ``(C, m)``.

        Returns:
            What happened in those steps.
        """
        tracker = self._tracker
        count = len(self._cases.robots)
        set_points, reference = self._look_ahead(wanted, steps)
        disturbances = draw_disturbances(self._fitted, self._robots, reference, self._draws * self._runs, self._rng)
        gains = self._cases.gains[:, None, None]
        loads = np.broadcast_to(loads, (count, self._m))[:, None]

        motion = np.empty(steps)
        mean = np.empty((count, steps, self._n))
        covariance = np.empty((count, steps, self._n, self._n))
        for k in range(steps):
            motion[k] = tracker.motion[0]
            mean[:, k] = self._reading.mean(axis=1)
            deviations = self._reading - mean[:, k, None]
            covariance[:, k] = deviations.swapaxes(1, 2) @ deviations / self._runs

            asked = tracker.command(self._reading, wanted)
            self._sent = self._limiter.clip(asked, self._sent)
            tracker.advance(asked, self._sent)
            self._step_robots(gains * self._sent + loads, disturbances, k)
        return Response(
            wanted=wanted,
            set_points=set_points,
            reference=reference.mean[:-1],
            motion=motion,
            mean=mean,
            covariance=covariance,
            last_readings=self._reading,
            last_loads=np.broadcast_to(tracker.load, self._sent.shape),
        )

    def _look_ahead(self, wanted: Array, steps: int) -> tuple[Array, CandidateLaw]:
        """The set points of the next steps, and their reference as a plan without feedback, to draw the noise along."""
        ahead = copy.copy(self._tracker.reference)
        states = [ahead.state]
        commands = []
        set_points = []
        for _ in range(steps):
            commands.append(ahead.step(wanted))
            states.append(ahead.state)
            set_points.append(ahead.set_point)
        no_gains = np.zeros((steps, self._m, self._n))
        return np.array(set_points), CandidateLaw(Lags(), no_gains, np.array(commands), np.array(states))

    def _step_robots(self, obeyed: Array, disturbances: Disturbances, k: int) -> None:
        """One step of ``x+ = linear [u; s] + constant + bias + weights phi + size * (M_r noise)``."""
        model = self._robots.model
        robots = self._cases.robots
        joint = np.concatenate([obeyed, self._true_stacked], axis=-1)
        state = joint @ self._linear + self._constants + disturbances.bias[robots, k, None]
        if model.terms:
            history = history_of(joint, model.lags, self._n, self._m)
            state += np.stack([term.evaluate(history) for term in model.terms], axis=-1) @ self._term_weights
        state += self._by_case(disturbances.noise[k]) @ self._noise_maps * disturbances.size[robots, k, None]
        state = np.minimum(np.maximum(state, self._lowest), self._highest)
        self._true_stacked = model.lags.advance(self._true_stacked, obeyed, state)
        self._reading = state if disturbances.glitches is None else state + self._by_case(disturbances.glitches[k])

    def _by_case(self, values: Array) -> Array:
        """Drawn values ``(d, draws M)`` as each case meets them, ``(C, M, d)``."""
        return values.T.reshape(self._draws, self._runs, -1)[self._cases.draws]
