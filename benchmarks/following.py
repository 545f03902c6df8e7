"""A tracking task for each simulated robot, and what a law does on the true one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.plants import Plant
from dust_ros import Law, Policy, Project
from dust_ros.arrays import Array

Follower = Callable[[Array, Array], Array]
"""From the readings of a batch of runs and the set points to their commands. It keeps its own past."""
BEYOND_THE_START = 0.2
"""The range of a set point goes past the start by this fraction of the plan's move."""
RAMP_HORIZONS = 0.75
"""A set point with a rate crosses its range in this fraction of the horizon."""
QUIET_STEPS = 30
"""A move goes on for so many steps after the robot should have settled. Those steps are judged."""
STANDARD_ERRORS = 3
"""A mean over the runs is given so many standard errors, so that sampling error is not counted as a miss."""
STEPS_TO_A_FAULT = 5
"""The controller stops a robot that is too far from its reference for so many steps on end."""


def tracking_project(plant: Plant, *, with_rate: bool = True) -> Project:
    """The plant's task, and then set points on its first states, from the target to a little beyond the start."""
    set_points = []
    for index in range(len(plant.limit)):
        move = plant.target[index] - plant.start[index]
        low, high = sorted([plant.start[index] - BEYOND_THE_START * move, plant.target[index]])
        rate = (high - low) / (RAMP_HORIZONS * plant.horizon * plant.period)
        set_points.append({"state": f"x{index}", "range": [low, high], "max_rate": rate if with_rate else None})
    return plant.project().updated({"tracking.set_points": set_points})


class Signals(NamedTuple):
    """The readings ``(steps, runs, n)`` and the commands ``(steps, runs, m)`` of some steps."""

    readings: Array
    commands: Array


class Runs:
    """Many runs of a follower on a true robot. Each call of :meth:`follow` goes on where the last one ended."""

    def __init__(self, plant: Plant, follower: Follower, runs: int, seed: int = 1) -> None:
        self._follower = follower
        self._reading, self._step = plant.begin(runs, np.random.default_rng(seed))

    def follow(self, set_point: Array | None, steps: int, load: Array | float = 0.0, gain: float = 1.0) -> Signals:
        """Follow one set point for so many steps, on a robot that obeys ``gain u + load``."""
        readings = []
        commands = []
        for _ in range(steps):
            readings.append(self._reading)
            commands.append(self._follower(self._reading, set_point))
            self._reading = self._step(gain * commands[-1] + load)
        return Signals(np.array(readings), np.array(commands))


@dataclass(frozen=True)
class Truth:
    """What a certified tracking law does on the true robot. Each ratio must be at most 1.

    Attributes:
        settled: The highest usage of the tolerance and the spread, from the stated time after each change.
        lag: The largest lag over the stated one.
        deviation: The largest deviation under the stated load, over the stated one.
        recovered: Like ``settled``, from the stated time after that load comes or goes.
        false_alarms: The fraction of runs that the guard would have stopped.
    """

    settled: float
    lag: float
    deviation: float
    recovered: float
    false_alarms: float


class _WatchedLaw:
    """A follower that also notes the runs which the controller's guard would have stopped."""

    def __init__(self, policy: Policy, project: Project, runs: int) -> None:
        self._law = Law(policy, project)
        self._max_deviation = project.control.max_deviation
        self._steps_too_far = np.zeros(runs)
        self.stopped = np.zeros(runs, dtype=bool)

    def __call__(self, reading: Array, set_point: Array) -> Array:
        is_too_far = self._law.distance(reading).max(axis=1) > self._max_deviation
        self._steps_too_far = np.where(is_too_far, self._steps_too_far + 1, 0)
        self.stopped |= self._steps_too_far >= STEPS_TO_A_FAULT
        return self._law.step(reading, set_point)


def true_tracking(plant: Plant, project: Project, policy: Policy, runs: int = 300, moves: int = 4) -> Truth:
    """Run a policy on the plant: to random set points and to both ends, and then under each stated load."""
    bounds = policy.certificate.tracking
    set_points = policy.tracking.set_points
    integrated = policy.tracking.feedback.states
    target = project.task.target

    def aim(wanted: Array) -> Array:
        states = target.mean.copy()
        states[set_points.states] = wanted
        return states

    def target_usage(readings: Array, wanted: Array) -> float:
        stds = readings.std(axis=1)
        distances = np.abs(readings.mean(axis=1) - aim(wanted)) - STANDARD_ERRORS * stds / np.sqrt(runs)
        of_means = (distances / target.tolerances)[:, integrated].max()
        of_spreads = (stds.mean(axis=0) / target.stds).max()
        return max(of_means, of_spreads)

    law = _WatchedLaw(policy, project, runs)
    robot = Runs(plant, law, runs)
    robot.follow(set_points.target, policy.horizon)

    settling_steps = round(bounds.settling_time / project.period)
    random_places = np.random.default_rng(2).uniform(*set_points.range, (moves, len(set_points.target)))
    settled = []
    lags = [0.0]
    place = set_points.target
    for number, wanted in enumerate([set_points.target, *random_places, *set_points.range]):
        readings = robot.follow(wanted, settling_steps + QUIET_STEPS).readings
        settled.append(target_usage(readings[settling_steps:], wanted))
        if number > 0 and len(wanted):  # the first is the takeover, for which no lag is stated
            reach = np.arange(1, len(readings) + 1)[:, None] * set_points.max_step
            ramp = place + np.clip(wanted - place, -reach, reach)
            lags.append((np.abs(readings.mean(axis=1)[:, set_points.states] - ramp) / bounds.lag).max())
        place = wanted

    recovery_steps = round(bounds.recovery_time / project.period)
    deviations = [0.0]
    recovered = [0.0]
    for load in np.diag(bounds.load)[bounds.load > 0]:
        for sign in (1, 0, -1, 0):
            readings = robot.follow(place, recovery_steps + max(QUIET_STEPS, settling_steps), sign * load).readings
            distances = np.abs(readings.mean(axis=1) - aim(place))
            deviations.append((distances[:, integrated] / bounds.load_deviation[integrated]).max())
            recovered.append(target_usage(readings[recovery_steps:], place))
    return Truth(max(settled), max(lags), max(deviations), max(recovered), law.stopped.mean())
