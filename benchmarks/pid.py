"""Tracking and load rejection beside a PID that is tuned on the true robot. Ours gets one recording and no tuning.

The PID has a weighted set point, a filtered derivative of the reading, and anti-windup. It is tuned by the
cross-entropy method for the least integral of the absolute error (IAE) over a step, a ramp and a load. It
has the rules that ours has: stable at half and at twice the gain, and at 1.3 times with a step of delay; and a command
that noise shakes by at most a quarter of its recorded spread, or as much as ours.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from benchmarks.following import Follower, Runs, tracking_project
from benchmarks.plants import Plant
from benchmarks.traits import plant_named
from dust_ros import Law, design, estimate
from dust_ros.arrays import Array
from dust_ros.steering.tracking.integral_regulator import CHATTER, MARGINS

COLUMNS = ("Robot", "Step, IAE", "Ramp, IAE", "Load, IAE", "Load, peak", "Noise in the command")
ROBOTS = (
    *("knocks", "noise that grows with speed", "dead time", "dead band", "drag", "speed-limited servo", "oven"),
    *("noisy position sensor", "coarse encoder", "stiction", "backlash", "elastic belt", "drone in a wind"),
    *("upright pendulum", "two links under gravity"),
)
POPULATION = 240
ELITE = 20
GENERATIONS = 14
TUNING_RUNS = 3
RUNS = 200


def pid(plant: Plant, tunings: Array) -> Follower:
    """A PID for each input, on the state of the same number.

    ``tunings`` is ``(runs, m, 5)``: the logarithms of the gain, and of the integral, derivative and filter times in
    steps, and the weight of the set point.
    """
    gain, integral_steps, derivative_steps, filter_steps = np.exp(tunings[..., :4]).transpose(2, 0, 1)
    weight = np.clip(tunings[..., 4], 0, 1.5)
    low, high = plant.project().input_limits
    memory: dict[str, Array] = {}

    def step(reading: Array, set_point: Array) -> Array:
        y = reading[:, : len(low)]
        if not memory:
            memory.update(last=y, slope=0 * y, integral=gain * (1 - weight) * y)
        slope = memory["slope"] + (y - memory["last"] - memory["slope"]) / (1 + filter_steps)
        wanted = gain * (weight * set_point - y - derivative_steps * slope) + memory["integral"]
        command = np.clip(wanted, low, high)
        increment = gain / integral_steps * (set_point - y)
        integral = memory["integral"] + increment * ((wanted - command) * increment <= 0)
        memory.update(last=y, slope=slope, integral=integral)
        return command

    return step


def scores(plant: Plant, stepper: Follower, ramper: Follower, runs: int, load: Array, seed: int) -> Array:
    """For each run: the IAE of a step, a ramp and a load, the load's peak, and the noise in the command."""
    project = tracking_project(plant)
    low, high = np.array([entry.range for entry in project.set_points]).T
    m = len(low)
    steps = 3 * plant.horizon
    tolerances = project.task.target.tolerances[:m]

    def errors(readings: Array, wanted: Array) -> Array:
        return (np.abs(readings[..., :m] - wanted) / tolerances).mean(axis=2)

    def settled(follower: Follower) -> Runs:
        robot = Runs(plant, follower, runs, seed)
        robot.leg(np.array(plant.target[:m]), 2 * plant.horizon)
        robot.leg(low, steps)
        return robot

    robot = settled(stepper)
    readings, commands = robot.leg(high, steps)
    loaded = errors(robot.leg(high, steps, -load)[0], high)
    robot = settled(ramper)
    ramp = np.linspace(low, high, round(0.75 * plant.horizon) + 1)[1:]
    ramp = np.vstack([ramp, np.tile(high, (plant.horizon, 1))])
    ramped = np.concatenate([errors(robot.leg(wanted, 1)[0], wanted) for wanted in ramp])
    integrals = [own.sum(axis=0) * plant.period for own in (errors(readings, high), ramped, loaded)]
    return np.column_stack([*integrals, loaded.max(axis=0), commands[-plant.horizon :].std(axis=0).max(axis=1)])


def is_robust(plant: Plant, tunings: Array) -> Array:
    """Whether each tuning comes to rest on the true robot under each change of gain and delay."""
    m = tunings.shape[1]
    target = np.array(plant.target[:m])
    robust = np.ones(len(tunings), dtype=bool)
    for gain, delay in MARGINS[0]:
        robot = Runs(dataclasses.replace(plant, delay=plant.delay + delay), pid(plant, tunings), len(tunings))
        # Half the gain may not hold the target at all, so the rest is taken near the start.
        place = (target + 3 * np.array(plant.start[:m])) / 4
        readings, commands = robot.leg(place, 6 * plant.horizon, gain=gain)
        late = slice(-2 * plant.horizon, None)
        robust &= (readings[late, :, :m].std(axis=0) < plant.std[:m]).all(axis=1)
        robust &= (commands[late].std(axis=0) < 0.4 * np.array(plant.limit)).all(axis=1)
    return robust


def tuned(plant: Plant, load: Array, ours: Array, most_noise: float) -> Array:
    """The best tuning ``(m, 5)``. Each IAE counts over ours, so that none outweighs the others."""
    rng = np.random.default_rng(0)
    m = len(plant.limit)
    moves = np.abs(np.subtract(plant.target, plant.start))[:m]
    mean = np.array(
        [[np.log(limit / move), np.log(12), 0.5, 0.0, 0.7] for limit, move in zip(plant.limit, moves, strict=True)]
    )
    std = np.tile([1.3, 1.3, 1.5, 1.0, 0.4], (m, 1))
    for _ in range(GENERATIONS):
        tunings = mean + std * rng.standard_normal((POPULATION, m, 5))
        repeated = np.repeat(tunings, TUNING_RUNS, axis=0)
        with np.errstate(all="ignore"):
            found = scores(plant, pid(plant, repeated), pid(plant, repeated), len(repeated), load, seed=5)
            found = found.reshape(POPULATION, TUNING_RUNS, -1).mean(axis=1)
            costs = (found[:, :3] / ours[:3]).sum(axis=1) + 30 * np.maximum(found[:, 4] / most_noise - 1, 0)
            costs = np.nan_to_num(costs, nan=np.inf) + 100 * ~is_robust(plant, tunings)
        elite = tunings[np.argsort(costs)[:ELITE]]
        mean = elite.mean(axis=0)
        std = 0.8 * elite.std(axis=0) + 0.2 * std
    return elite[0]


def rows() -> Iterator[tuple[str, ...]]:
    for plant in map(plant_named, ROBOTS):
        data = plant.record()
        fitted = estimate(plant.project(), data)
        projects = [tracking_project(plant, with_rate=with_rate) for with_rate in (False, True)]
        policies = [design(project, fitted) for project in projects]
        load = policies[0].certificate.tracking.load
        stepper, ramper = (Law(policy, project).step for policy, project in zip(policies, projects, strict=True))
        ours = scores(plant, stepper, ramper, RUNS, load, seed=1).mean(axis=0)
        tuning = np.tile(tuned(plant, load, ours, max(ours[4], CHATTER * data.inputs.std(axis=0).max())), (RUNS, 1, 1))
        theirs = scores(plant, pid(plant, tuning), pid(plant, tuning), RUNS, load, seed=1).mean(axis=0)
        yield plant.name.capitalize(), *(f"{own / other:.2f}" for own, other in zip(ours, theirs, strict=True))
