"""Plausible robots under a tracking law, one leg after another.

A tour is far longer than a plan, so only the moments of each step are kept, and not the runs.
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
from dust_ros.verification.candidate import Candidate
from dust_ros.verification.plausible import Robots
from dust_ros.verification.residuals import Disturbances, draw_disturbances
from dust_ros.verification.rollout import RUNAWAY


@dataclass(frozen=True, eq=False)
class Arrival:
    """The stacked state in which a plan leaves the robot.

    Attributes:
        lags: Those of the law.
        mean: ``(S,)``.
        covariance: ``(S, S)``.
        command: The plan's last command, ``(m,)``.
    """

    lags: Lags
    mean: Array
    covariance: Array
    command: Array


@dataclass(frozen=True, eq=False)
class Members:
    """The R members of a fleet.

    Attributes:
        robots: Which of the plausible robots each is, ``(R,)``.
        draws: Which draw of the noise each meets, ``(R,)``. Members with the same draw differ only by what they are.
        gains: The factor on the effect of each one's commands, ``(R,)``.
    """

    robots: Array
    draws: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class Leg:
    """What happened in T steps with the same wanted set points. Each row is from before that step's command acts.

    Attributes:
        wanted: The set points that were asked for, ``(p,)``.
        set_points: Those in force, within their rate, ``(T, p)``.
        reference: The reference state, ``(T, n)``.
        motion: The tracker's measure of how far the set points had moved lately, ``(T,)``.
        mean: Of each member's readings, ``(R, T, n)``.
        covariance: ``(R, T, n, n)``.
        last_command: The reference command at the end, ``(m,)``.
        last_readings: ``(R, M, n)``.
        last_loads: The tracker's estimates of the load at the end, ``(R, M, m)``.
    """

    wanted: Array
    set_points: Array
    reference: Array
    motion: Array
    mean: Array
    covariance: Array
    last_command: Array
    last_readings: Array
    last_loads: Array


@dataclass(frozen=True, eq=False)
class Course:
    """What every fleet of one task has in common.

    Attributes:
        project: The task and the limits.
        fitted: The estimate, whose errors are the noise.
        arrival: Where tracking takes over.
    """

    project: Project
    fitted: Estimate
    arrival: Arrival


class TrackingRollout:
    """M runs of each member, from the end of the plan.

    Args:
        course: The task and its data.
        tracking: The law.
        robots: The plausible robots.
        members: Which of them to run.
        runs: M.
        seed: Of the draws.
    """

    def __init__(
        self, course: Course, tracking: Tracking, robots: Robots, members: Members, runs: int, seed: int
    ) -> None:
        self._course = course
        self._robots = robots
        self._members = members
        self._runs = runs
        self._draws = int(members.draws.max()) + 1
        self._rng = np.random.default_rng([seed, 2])
        self._limiter = Limiter(course.project)
        self._n = len(course.project.states)
        self._m = len(course.project.inputs)

        arrival = course.arrival
        offsets = root(arrival.covariance) @ self._rng.standard_normal((len(arrival.mean), self._draws * runs))
        stacked = arrival.mean + self._by_member(offsets - offsets.mean(axis=1, keepdims=True))
        self._tracker = Tracker(tracking, arrival.lags, stacked, np.zeros(self._m))
        self._reading = stacked[..., : self._n]
        self._sent = arrival.command
        model = robots.model
        own = model.lags.nearest_columns_in(arrival.lags, self._n, self._m)[self._m :]
        self._true = np.concatenate([batched(arrival.command, stacked), stacked], axis=-1)[..., own]

        coefficients = robots.coefficients[members.robots].swapaxes(1, 2)
        first_term = model.data.width + model.data.offset
        self._linear = np.ascontiguousarray(coefficients[:, : model.data.width])
        self._constant = coefficients[:, model.data.width : first_term].sum(axis=1, keepdims=True)
        self._weights = np.ascontiguousarray(coefficients[:, first_term:])
        self._noise_maps = robots.noise_maps[members.robots].swapaxes(1, 2)
        self._centre = model.data.extent.mean[self._m : self._m + self._n]
        self._reach = RUNAWAY * model.data.extent.std[self._m : self._m + self._n]

    def run(self, wanted: Array, steps: int, loads: Array | float = 0.0) -> Leg:
        """Go on for so many steps towards some set points. Members obey ``gain u + loads``, with loads ``(R, m)``."""
        tracker = self._tracker
        set_points, path = self._look_ahead(wanted, steps)
        disturbances = draw_disturbances(self._course.fitted, self._robots, path, self._draws * self._runs, self._rng)
        gains = self._members.gains[:, None, None]
        loads = np.broadcast_to(loads, (len(gains), self._m))[:, None]
        motion = np.empty(steps)
        mean = np.empty((len(gains), steps, self._n))
        covariance = np.empty((len(gains), steps, self._n, self._n))
        for k in range(steps):
            motion[k] = tracker.motion[0]
            mean[:, k] = self._reading.mean(axis=1)
            deviations = self._reading - mean[:, k, None]
            covariance[:, k] = deviations.swapaxes(1, 2) @ deviations / self._runs

            asked = tracker.command(self._reading, wanted)
            self._sent = self._limiter.clip(asked, self._sent)
            tracker.advance(asked, self._sent)
            self._move(gains * self._sent + loads, disturbances, k)
        last_loads = np.broadcast_to(tracker.load, self._sent.shape)
        return Leg(
            wanted,
            set_points,
            path.mean[:-1],
            motion,
            mean,
            covariance,
            path.feedforward[-1],
            self._reading,
            last_loads,
        )

    def _look_ahead(self, wanted: Array, steps: int) -> tuple[Array, Candidate]:
        """The set points of a leg, and its reference as a plan without feedback."""
        ahead = copy.copy(self._tracker.reference)
        states = [ahead.state]
        commands = []
        set_points = []
        for _ in range(steps):
            commands.append(ahead.step(wanted))
            states.append(ahead.state)
            set_points.append(ahead.set_point)
        path = Candidate(Lags(), np.zeros((steps, self._m, self._n)), np.array(commands), np.array(states))
        return np.array(set_points), path

    def _move(self, obeyed: Array, disturbances: Disturbances, k: int) -> None:
        """One step of ``x+ = linear [u; s] + constant + weights phi + bias + size noise_map xi``."""
        model = self._robots.model
        own = self._members.robots
        z = np.concatenate([obeyed, self._true], axis=-1)
        state = z @ self._linear + self._constant + disturbances.bias[own, k, None]
        if model.terms:
            history = history_of(z, model.lags, self._n, self._m)
            state += np.stack([term.evaluate(history) for term in model.terms], axis=-1) @ self._weights
        state += self._by_member(disturbances.noise[k]) @ self._noise_maps * disturbances.size[own, k, None]
        state = np.minimum(np.maximum(state, self._centre - self._reach), self._centre + self._reach)
        self._true = model.lags.advance(self._true, obeyed, state)
        self._reading = state if disturbances.glitches is None else state + self._by_member(disturbances.glitches[k])

    def _by_member(self, values: Array) -> Array:
        """Values ``(d, draws M)`` as each member meets them, ``(R, M, d)``."""
        return values.T.reshape(self._draws, self._runs, -1)[self._members.draws]
