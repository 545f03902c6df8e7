"""Tracking and load rejection beside a PID that is tuned on the true robot. Ours gets one recording and no tuning.

The PID has a weighted set point, a filtered derivative of the reading, and anti-windup. It is tuned by the
cross-entropy method for the least integral of the absolute error (IAE) over a step, a ramp and a load. It
has the rules that ours has: stable at half and at twice the gain, and at 1.3 times with a step of delay; and a command
that noise shakes by at most a quarter of its recorded spread, or as much as ours.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from benchmarks.following import RAMP_HORIZONS, Follower, Runs, tracking_project
from benchmarks.plants import Plant
from benchmarks.traits import plant_named
from dust_ros import Law, design, estimate
from dust_ros.arrays import Array
from dust_ros.steering.loop_margins import FULL_MARGINS
from dust_ros.steering.tracking.integral_regulator import CHATTER

COLUMNS = ("Robot", "Step, IAE", "Ramp, IAE", "Load, IAE", "Load, peak", "Noise in the command")
IAES = slice(3)
"""Where the three IAEs stand in a row of scores, which has the order of the columns after the first."""
NOISE = 4
"""Where the noise in the command stands."""
ROBOTS = (
    *("knocks", "noise that grows with speed", "dead time", "dead band", "drag", "speed-limited servo", "oven"),
    *("noisy position sensor", "coarse encoder", "stiction", "backlash", "elastic belt", "drone in a wind"),
    *("upright pendulum", "two links under gravity"),
)
POPULATION = 240
"""The tunings that each generation of the search draws."""
ELITE = 20
"""The best so many of them give the next generation's distribution."""
GENERATIONS = 14
"""The rounds of the search. More find a better PID, and take longer."""
FIRST_STDS = (1.3, 1.3, 1.5, 1.0, 0.4)
"""The spread of each parameter in the first generation. It is wide, since the first guess is rough."""
NOISE_PENALTY = 30
"""The cost of twice the allowed noise in the command. It is ten times the cost of a PID that is as good as ours."""
INSTABILITY_PENALTY = 100
"""The cost of lacking the margins, which puts a tuning behind any reasonable one that has them."""
LIMIT_CYCLE = 0.4
"""A command that still swings by this fraction of its limit has not come to rest."""
TUNING_RUNS = 3
"""The runs of each tuning in the search."""
RUNS = 200
"""The runs of each law in the comparison."""


class Pid:
    """A follower with a PID for each input, on the state of the same number.

    Args:
        plant: Gives the limits of the commands.
        tunings: ``(runs, m, 5)``: the logarithms of the gain, and of the integral, derivative and filter times in
            steps, and the weight of the set point.
    """

    def __init__(self, plant: Plant, tunings: Array) -> None:
        self._gain = np.exp(tunings[..., 0])
        self._integral_steps = np.exp(tunings[..., 1])
        self._derivative_steps = np.exp(tunings[..., 2])
        self._filter_steps = np.exp(tunings[..., 3])
        self._weight = np.clip(tunings[..., 4], 0, 1.5)
        self._low, self._high = plant.project().input_limits
        self._last: Array | None = None
        self._slope = np.zeros_like(self._gain)
        self._integral = np.zeros_like(self._gain)

    def __call__(self, reading: Array, set_point: Array) -> Array:
        y = reading[:, : len(self._low)]
        if self._last is None:  # begin with no command for no error
            self._last = y
            self._integral = self._gain * (1 - self._weight) * y
        self._slope = self._slope + (y - self._last - self._slope) / (1 + self._filter_steps)
        self._last = y
        wanted = self._gain * (self._weight * set_point - y - self._derivative_steps * self._slope) + self._integral
        command = np.clip(wanted, self._low, self._high)

        increment = self._gain / self._integral_steps * (set_point - y)
        winds_up = (wanted - command) * increment > 0
        self._integral = self._integral + np.where(winds_up, 0.0, increment)
        return command


def scores(plant: Plant, for_steps: Follower, for_ramps: Follower, runs: int, load: Array, seed: int) -> Array:
    """A row for each run: the IAE of a step, a ramp and a load, the load's peak, and the noise in the command."""
    project = tracking_project(plant)
    low, high = np.array([entry.range for entry in project.set_points]).T
    m = len(low)
    steps = 3 * plant.horizon
    tolerances = project.task.target.tolerances[:m]

    def errors(readings: Array, wanted: Array) -> Array:
        return (np.abs(readings[..., :m] - wanted) / tolerances).mean(axis=2)

    def settled_at_low_end(follower: Follower) -> Runs:
        robot = Runs(plant, follower, runs, seed)
        robot.follow(np.array(plant.target[:m]), 2 * plant.horizon)
        robot.follow(low, steps)
        return robot

    robot = settled_at_low_end(for_steps)
    step = robot.follow(high, steps)
    step_errors = errors(step.readings, high)
    command_noise = step.commands[-plant.horizon :].std(axis=0).max(axis=1)
    load_errors = errors(robot.follow(high, steps, -load).readings, high)

    robot = settled_at_low_end(for_ramps)
    ramp = np.linspace(low, high, round(RAMP_HORIZONS * plant.horizon) + 1)[1:]
    set_points = np.vstack([ramp, np.tile(high, (plant.horizon, 1))])
    ramp_errors = np.concatenate([errors(robot.follow(wanted, 1).readings, wanted) for wanted in set_points])

    iaes = [each.sum(axis=0) * plant.period for each in (step_errors, ramp_errors, load_errors)]
    return np.column_stack([*iaes, load_errors.max(axis=0), command_noise])


def is_robust(plant: Plant, tunings: Array) -> Array:
    """Whether each tuning comes to rest on the true robot under each change of gain and delay."""
    m = tunings.shape[1]
    # Half the gain may not hold the target at all, so the rest is taken near the start.
    place = (np.array(plant.target[:m]) + 3 * np.array(plant.start[:m])) / 4
    late = slice(-2 * plant.horizon, None)
    robust = np.ones(len(tunings), dtype=bool)
    for change in FULL_MARGINS:
        delayed = dataclasses.replace(plant, delay=plant.delay + change.delay)
        robot = Runs(delayed, Pid(plant, tunings), len(tunings))
        readings, commands = robot.follow(place, 6 * plant.horizon, gain=change.gain)
        robust &= (readings[late, :, :m].std(axis=0) < plant.std[:m]).all(axis=1)
        robust &= (commands[late].std(axis=0) < LIMIT_CYCLE * np.array(plant.limit)).all(axis=1)
    return robust


def costs(plant: Plant, tunings: Array, load: Array, ours: Array, most_noise: float) -> Array:
    """The cost of each tuning. Each IAE counts over ours, so that none outweighs the others."""
    repeated = np.repeat(tunings, TUNING_RUNS, axis=0)
    with np.errstate(all="ignore"):  # many tunings are unstable
        by_run = scores(plant, Pid(plant, repeated), Pid(plant, repeated), len(repeated), load, seed=5)
        by_tuning = by_run.reshape(len(tunings), TUNING_RUNS, -1).mean(axis=1)
        of_errors = (by_tuning[:, IAES] / ours[IAES]).sum(axis=1)
        of_noise = NOISE_PENALTY * np.maximum(by_tuning[:, NOISE] / most_noise - 1, 0)
        return np.nan_to_num(of_errors + of_noise, nan=np.inf) + INSTABILITY_PENALTY * ~is_robust(plant, tunings)


def tuned(plant: Plant, load: Array, ours: Array, most_noise: float) -> Array:
    """The best tuning ``(m, 5)`` that the cross-entropy method finds."""
    rng = np.random.default_rng(0)
    m = len(plant.limit)
    moves = np.abs(np.subtract(plant.target, plant.start))[:m]
    # The first guess gives the whole command for an error as large as the plan's move.
    first_gains = np.array(plant.limit) / moves
    mean = np.array([[np.log(gain), np.log(12), 0.5, 0.0, 0.7] for gain in first_gains])
    std = np.tile(FIRST_STDS, (m, 1))
    for _ in range(GENERATIONS):
        tunings = mean + std * rng.standard_normal((POPULATION, *mean.shape))
        elite = tunings[np.argsort(costs(plant, tunings, load, ours, most_noise))[:ELITE]]
        mean = elite.mean(axis=0)
        std = 0.8 * elite.std(axis=0) + 0.2 * std  # smoothed, so that the search does not narrow too soon
    return elite[0]


def rows() -> Iterator[tuple[str, ...]]:
    for plant in map(plant_named, ROBOTS):
        data = plant.record()
        fitted = estimate(plant.project(), data)
        step_project = tracking_project(plant, with_rate=False)
        ramp_project = tracking_project(plant, with_rate=True)
        step_policy = design(step_project, fitted)
        ramp_policy = design(ramp_project, fitted)
        load = step_policy.certificate.tracking.load
        step_law = Law(step_policy, step_project)
        ramp_law = Law(ramp_policy, ramp_project)
        ours = scores(plant, step_law.step, ramp_law.step, RUNS, load, seed=1).mean(axis=0)

        most_noise = max(ours[NOISE], CHATTER * data.inputs.std(axis=0).max())
        tunings = np.tile(tuned(plant, load, ours, most_noise), (RUNS, 1, 1))
        theirs = scores(plant, Pid(plant, tunings), Pid(plant, tunings), RUNS, load, seed=1).mean(axis=0)
        yield plant.name.capitalize(), *(f"{ratio:.2f}" for ratio in ours / theirs)
