"""Simulates plausible robots under a tracking law, one request of set points after another.

The commands come from the controller's own :class:`Tracker` and :class:`Limiter`. These simulations are far longer than
a plan, so only the moments of each step are kept, and not the runs.
"""

import copy
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, root
from dust_ros.estimation.estimate import Estimate
from dust_ros.policy.limiter import Limiter
from dust_ros.policy.tracker import Tracker
from dust_ros.policy.tracking import Tracking
from dust_ros.project import Project
from dust_ros.system import Lags
from dust_ros.verification.candidate import CandidateLaw
from dust_ros.verification.disturbances import NoiseSource
from dust_ros.verification.plausible import Robots
from dust_ros.verification.robot_runs import Cases, Past, RobotRuns, sample_moments

POOLED_STEPS = 9
"""Covariances are averaged over so many steps, or the largest of a long sequence would be mostly sampling error."""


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
        fitted: The estimate.
        noise: Its errors, to draw from.
        plan_end: Where tracking takes over.
    """

    project: Project
    fitted: Estimate
    noise: NoiseSource
    plan_end: PlanEnd


@dataclass(frozen=True, eq=False)
class Response:
    """What happened in T steps with the same wanted set points. Each row is from before that step's command acts.

    Attributes:
        wanted: The set points that were asked for, ``(p,)``.
        set_points: Those in force, within their rate, ``(T, p)``.
        reference: The reference state, ``(T, n)``.
        motion: The tracker's measure of how far the set points had moved lately, ``(T,)``.
        mean: The mean of each case's readings, ``(C, T, n)``.
        covariance: Their covariance, averaged over each :func:`block_of_step`, ``(C, B, n, n)``.
        change_std: The spread of each reading's change in a step, likewise, ``(C, B, n)``. It is zero unless some
            state has a ``max_rate``.
        last_readings: The readings of every run at the end, ``(C, M, n)``.
        last_loads: The tracker's estimates of the load at the end, ``(C, M, m)``.
    """

    wanted: Array
    set_points: Array
    reference: Array
    motion: Array
    mean: Array
    covariance: Array
    change_std: Array
    last_readings: Array
    last_loads: Array


class TrackingRollout:
    """M runs of each case, from the end of the plan. Each call of :meth:`run` goes on where the last one ended.

    Args:
        setup: The task and its data.
        tracking: The law.
        robots: The model and the plausible robots.
        cases: Which of them to run.
        seed: The seed of the draws.
    """

    def __init__(self, setup: TrackingSetup, tracking: Tracking, robots: Robots, cases: Cases, seed: int) -> None:
        self._noise = setup.noise
        self._robots = robots
        self._cases = cases
        self._draws = int(cases.draws.max()) + 1
        self._rng = np.random.default_rng([seed, 2])  # the second number keeps these apart from the plan's draws
        self._limiter = Limiter(setup.project)
        self._n = len(setup.project.states)
        self._m = len(setup.project.inputs)
        self._has_rates = np.isfinite(setup.project.state_steps).any()

        end = setup.plan_end
        offsets = root(end.covariance) @ self._rng.standard_normal((len(end.mean), self._draws))
        stacked = end.mean[:, None] + offsets - offsets.mean(axis=1, keepdims=True)
        self._runs = RobotRuns(robots, cases, Past.of_stacked(stacked, end.lags, end.command), depth=0)
        self._tracker = Tracker(tracking, end.lags, stacked.take(cases.draws.ravel(), axis=1).T, np.zeros(self._m))
        self._sent = end.command

    def run(self, wanted: Array, steps: int, loads: Array | None = None, *, means_only: bool = False) -> Response:
        """Go on towards some set points.

        Args:
            wanted: The set points, ``(p,)``.
            steps: How many steps to simulate.
            loads: Each case obeys ``gain u + load``, with these loads, ``(C, m)``.
            means_only: Leaves the covariances empty, which saves time.

        Returns:
            What happened in those steps.
        """
        tracker = self._tracker
        count, runs = self._cases.draws.shape
        set_points, reference = self._look_ahead(wanted, steps)
        disturbances = self._noise.draw(self._robots, reference, self._draws, self._rng)

        motion = np.empty(steps)
        mean = np.empty((count, steps, self._n))
        blocks = block_of_step(steps)
        covariance = np.zeros((0 if means_only else count, blocks[-1] + 1, self._n, self._n))
        change_variance = np.zeros(covariance.shape[:3])
        for k in range(steps):
            motion[k] = tracker.motion[0]
            readings = self._runs.seen.states
            if means_only:
                mean[:, k] = (readings.reshape(self._n, count, runs) @ np.full(runs, 1 / runs)).T
            else:
                mean[:, k], covariance_now = sample_moments(readings, runs)
                covariance[:, blocks[k]] += covariance_now
                if self._has_rates:
                    changes = readings - self._runs.seen.recent(1)[: self._n]
                    change_variance[:, blocks[k]] += changes.reshape(self._n, count, runs).var(axis=2, ddof=1).T

            asked = tracker.command(readings.T, wanted)
            self._sent = self._limiter.clip(asked, self._sent)
            tracker.advance(asked, self._sent)
            self._runs.step(self._sent.T, disturbances, k, loads)
        return Response(
            wanted=wanted,
            set_points=set_points,
            reference=reference.mean[:-1],
            motion=motion,
            mean=mean,
            covariance=covariance / np.bincount(blocks)[:, None, None],
            change_std=np.sqrt(change_variance / np.bincount(blocks)[:, None]),
            last_readings=self._runs.seen.states.T.astype(float).reshape(count, runs, -1),
            last_loads=np.broadcast_to(tracker.load, self._sent.shape).reshape(count, runs, -1),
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


def block_of_step(steps: int) -> Array:
    """For each of so many steps, the index of its block. The blocks are even, and about ``POOLED_STEPS`` long."""
    blocks = max(round(steps / POOLED_STEPS), 1)
    return np.arange(steps) * blocks // steps
