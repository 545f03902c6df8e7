"""A tracking task for each simulated robot, and what a law does on the true one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.plants import Plant
from dust_ros import Law, Policy, Project
from dust_ros.arrays import Array

Follower = Callable[[Array, Array], Array]
"""From the readings of a batch of runs and the set points to their commands. It keeps its own past."""
RAMP_HORIZONS = 0.75
"""A set point with a rate crosses its range in this share of the horizon."""
QUIET_STEPS = 30
"""A leg goes on for so many steps after the robot should have settled."""


def tracking_project(plant: Plant, *, with_rate: bool = True) -> Project:
    """The plant's task, and then set points on its first states, from the target to a little beyond the start."""
    set_points = []
    for index in range(len(plant.limit)):
        move = plant.target[index] - plant.start[index]
        ends = sorted([plant.start[index] - 0.2 * move, plant.target[index]])
        rate = (ends[1] - ends[0]) / (RAMP_HORIZONS * plant.horizon * plant.period)
        set_points.append({"state": f"x{index}", "range": ends, "max_rate": rate if with_rate else None})
    return plant.project().updated({"tracking.set_points": set_points})


class Runs:
    """Many runs of a follower on a true robot, one leg after another."""

    def __init__(self, plant: Plant, follower: Follower, runs: int, seed: int = 1) -> None:
        self._follower = follower
        self._reading, self._step = plant.begin(runs, np.random.default_rng(seed))

    def leg(self, set_point: Array, steps: int, load: Array | float = 0.0, gain: float = 1.0) -> tuple[Array, Array]:
        """The readings ``(steps, runs, n)`` and the commands, on a robot that obeys ``gain u + load``."""
        readings = []
        commands = []
        for _ in range(steps):
            readings.append(self._reading)
            commands.append(self._follower(self._reading, set_point))
            self._reading = self._step(gain * commands[-1] + load)
        return np.array(readings), np.array(commands)


@dataclass(frozen=True)
class Truth:
    """What a certified tracking law does on the true robot. Each ratio must be at most 1.

    Attributes:
        settled: The worst share of the tolerance and the spread, from the stated time after each change.
        lag: The largest lag over the stated one.
        deviation: The largest deviation under the stated load, over the stated one.
        recovered: Like ``settled``, from the stated time after that load comes or goes.
        false_alarms: The share of runs that the guard would have stopped.
    """

    settled: float
    lag: float
    deviation: float
    recovered: float
    false_alarms: float


def true_tracking(plant: Plant, project: Project, policy: Policy, runs: int = 300, moves: int = 4) -> Truth:
    """Run a policy on the plant: to random set points and to both ends, and then under each stated load."""
    law = Law(policy, project)
    bounds = policy.certificate.tracking
    set_points = policy.tracking.set_points
    target = project.task.target
    strays = np.zeros(runs)
    stopped = np.zeros(runs, dtype=bool)

    def follower(reading: Array, set_point: Array) -> Array:
        strays[:] = (strays + 1) * (law.distance(reading).max(axis=1) > project.control.max_deviation)
        stopped[strays >= 5] = True
        return law.step(reading, set_point)

    def share(readings: Array, wanted: Array) -> float:
        aim = target.mean.copy()
        aim[set_points.states] = wanted
        stds = readings.std(axis=1)
        misses = (np.abs(readings.mean(axis=1) - aim) - 3 * stds / np.sqrt(runs)) / target.tolerances
        return max(misses[:, policy.tracking.feedback.states].max(), (stds.mean(axis=0) / target.stds).max())

    robot = Runs(plant, follower, runs)
    robot.leg(set_points.target, policy.horizon)
    rng = np.random.default_rng(2)
    settling = round(bounds.settling_time / project.period)
    settled = []
    lags = [0.0]
    before = set_points.target
    for wanted in [before, *rng.uniform(*set_points.range, (moves, len(before))), *set_points.range]:
        readings, _ = robot.leg(wanted, settling + QUIET_STEPS)
        settled.append(share(readings[settling:], wanted))
        reach = np.arange(1, len(readings) + 1)[:, None] * set_points.max_step
        ramp = before + np.clip(wanted - before, -reach, reach)
        if wanted is not before and len(wanted):
            lags.append((np.abs(readings.mean(axis=1)[:, set_points.states] - ramp) / bounds.lag).max())
        before = wanted

    recovery = round(bounds.recovery_time / project.period)
    held = policy.tracking.feedback.states
    aim = target.mean.copy()
    aim[set_points.states] = before
    deviations = [0.0]
    recovered = [0.0]
    for load in np.diag(bounds.load)[bounds.load > 0]:
        for sign in (1, 0, -1, 0):
            readings, _ = robot.leg(before, recovery + max(QUIET_STEPS, settling), sign * load)
            deviations.append((np.abs(readings.mean(axis=1) - aim)[:, held] / bounds.load_deviation[held]).max())
            recovered.append(share(readings[recovery:], before))
    return Truth(max(settled), max(lags), max(deviations), max(recovered), stopped.mean())
