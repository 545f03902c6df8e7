"""Simulated robots with the traits of real ones, and the true outcome of a policy on them. Arrays have a row a run."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dust_ros import Episode, Law, Policy, Project
from dust_ros.arrays import Array, excess, spread

Random = np.random.Generator
Experiment = Callable[[int, Array, Array], Array | float]
"""From the step, the reading and the reading's speed to a command."""
Move = Callable[[Array, Array, float, Random], Array]
"""From the true states ``x``, the commands ``u``, a short time ``h`` in seconds and a generator to the next states."""

SUBSTEPS = 5
"""A period is integrated in so many steps."""
START_SHARE = 0.7
"""The true start has this share of the task's initial spread, which must also cover the sensor's noise."""
MEAN_SIGMAS = 3
"""So many standard errors of the runs' mean are taken off its distance from a bound."""
STD_ALLOWANCE = 2.5
"""This over the root of the number of runs is the share by which their spread may be too large by chance."""
LONGEST_EXPERIMENT = 100_000
"""The steps for which an experiment's random levels are drawn in advance."""


@dataclass(frozen=True)
class Plant:
    """A robot in continuous time, with its task and the experiment that records it.

    Attributes:
        name: Its trait.
        move: From true states, commands, seconds and a generator to the next true states.
        sense: From true states and a generator to readings. The true state begins with what is read.
        experiment: Makes an experiment from a generator.
        period: In seconds.
        limit: Each command is limited to plus or minus this.
        start: The mean of the readings at the start.
        target: Their target mean.
        std: The target's standard deviation, for each reading.
        hidden: The unmeasured states at the start, from the measured ones.
        horizon: In steps.
        samples: Of the recording.
        delay: The steps by which the robot gets each command late.
        settings: Further changes of the project.
    """

    name: str
    move: Move
    sense: Callable[[Array, Random], Array]
    experiment: Callable[[Random], Experiment]
    period: float
    limit: list[float]
    start: list[float]
    target: list[float]
    std: list[float]
    hidden: Callable[[Array], Array] = lambda measured: measured[:, :0]
    horizon: int = 40
    samples: int = 3000
    delay: int = 0
    settings: dict[str, object] = field(default_factory=dict)

    def project(self, tighten: float = 1.0) -> Project:
        """The task, with its spreads and tolerances scaled by ``tighten``."""
        std = np.array(self.std)
        task = {
            "horizon": self.horizon,
            "initial": {"mean": self.start, "std": std / 2},
            "target": {"mean": self.target, "std": tighten * std, "tolerance": tighten * 1.3 * std},
        }
        states = [f"x{i}" for i in range(len(std))]
        inputs = [{"name": f"u{j}", "limits": [-limit, limit]} for j, limit in enumerate(self.limit)]
        settings = {"period": self.period, "states": states, "inputs": inputs, "task": task}
        return Project.from_dict(settings).updated(self.settings)

    def begin(self, runs: int, rng: Random) -> tuple[Array, Callable[[Array], Array]]:
        """The first readings of some runs, and the function from their commands to their next readings."""
        start = self.project().task.initial
        measured = start.mean + START_SHARE * start.std * rng.standard_normal((runs, len(self.start)))
        state = np.hstack([measured, self.hidden(measured)])
        command_before = np.zeros(len(self.limit)) if start.input is None else start.input
        under_way = [np.tile(command_before, (runs, 1))] * self.delay

        def step(commands: Array) -> Array:
            nonlocal state
            under_way.append(commands)
            arrived = under_way.pop(0)
            for _ in range(SUBSTEPS):
                state = self.move(state, arrived, self.period / SUBSTEPS, rng)
            return self.sense(state, rng)

        return self.sense(state, rng), step

    def record(self, seed: int = 0) -> Episode:
        """One experiment."""
        rng = np.random.default_rng([seed, 0])
        experiment = self.experiment(rng)
        reading, step = self.begin(1, rng)
        readings = [reading[0]]
        commands = []
        limit = np.array(self.limit)
        for k in range(self.samples):
            speed = (readings[k] - readings[max(k - 1, 0)]) / self.period
            wanted = np.atleast_1d(experiment(k, readings[k], speed))
            command = np.clip(wanted, -limit, limit)
            commands.append(command)
            readings.append(step(command[None])[0])
        return Episode(readings, commands)


@dataclass(frozen=True)
class Outcome:
    """What a policy does on the true plant. Each ratio must be at most 1, and has the runs' own error taken off.

    Attributes:
        task: The outcome at the horizon over what the task allows.
        stated: The same over the certificate's bounds.
        on_the_way: The worst of that at any step.
        holding: The same at the end of holding for two more horizons; 0 without a holding law.
        clipped: The largest share of runs in which a command was clipped at one step, up to the horizon.
    """

    task: float
    stated: float
    on_the_way: float
    holding: float
    clipped: float


def true_outcome(plant: Plant, project: Project, policy: Policy, runs: int = 3000) -> Outcome:
    """Run a certified policy on the plant."""
    reading, step = plant.begin(runs, np.random.default_rng(1))
    law = Law(policy, project)
    N = policy.horizon
    n = reading.shape[1]
    readings = [reading]
    clipped = []
    for _ in range(3 * N if policy.hold else N):
        readings.append(step(law.step(readings[-1])))
        clipped.append(law.saturated.mean(axis=0).max())
    means = np.mean(readings, axis=1)
    stds = np.std(readings, axis=1)
    mean_allowances = MEAN_SIGMAS * stds / np.sqrt(runs)
    std_allowance = 1 + STD_ALLOWANCE / np.sqrt(runs)

    def ratio(k: int, mean: Array, tolerance: Array, std: Array) -> float:
        """The outcome at step k over a bound on the mean and one on the spread, whichever is worse."""
        of_mean = (np.abs(means[k] - mean) - mean_allowances[k]) / tolerance
        of_spread = stds[k] / std / std_allowance
        return max(np.max(of_mean), np.max(of_spread))

    target = project.task.target
    final_covariance = np.atleast_2d(np.cov(readings[N].T))
    in_worst_direction = np.sqrt(excess(final_covariance, target.bound)) / std_allowance
    stated_stds = spread(policy.covariance)[:, :n]
    stated = [ratio(k, policy.mean[k, :n], policy.certificate.drift[k], stated_stds[k]) for k in range(1, N + 1)]
    hold = policy.hold
    return Outcome(
        task=max(ratio(N, target.mean, target.tolerances, target.stds), in_worst_direction),
        stated=stated[-1],
        on_the_way=max(stated),
        holding=ratio(-1, hold.mean[:n], hold.drift, spread(hold.covariance)[:n]) if hold else 0.0,
        clipped=max(clipped[:N]),
    )


def noise(states: Array, density: float, seconds: float, rng: Random) -> Array:
    """White noise of a given density, integrated over a short time, for each run."""
    return density * np.sqrt(seconds) * rng.standard_normal(len(states))


def sensor(*stds: float, resolution: float = 0.0) -> Callable[[Array, Random], Array]:
    """Reads the first states, each with its own noise, and rounds them to a resolution if one is given."""

    def sense(states: Array, rng: Random) -> Array:
        readings = states[:, : len(stds)] + stds * rng.standard_normal((len(states), len(stds)))
        return np.round(readings / resolution) * resolution if resolution else readings

    return sense


def lag(rate: Callable[[Array, Array], Array], density: float = 0.02) -> Move:
    """One state, whose rate is ``rate(state, command)`` plus white noise of this density."""
    return lambda x, u, h, rng: x + h * rate(x, u) + noise(x, density, h, rng)[:, None]


def joint(
    acceleration: Callable[..., Array], density: float = 0.04, friction: Callable[[Array], Array] = np.zeros_like
) -> Move:
    """A position and a speed.

    Args:
        acceleration: From the position, the speed and the command.
        density: Of the white noise in the acceleration.
        friction: From the speed to a deceleration, which can stop the joint but never reverses it.
    """

    def move(x: Array, u: Array, h: float, rng: Random) -> Array:
        position, speed = x.T
        free = speed + h * acceleration(position, speed, u[:, 0]) + noise(x, density, h, rng)
        speed = np.sign(free) * np.maximum(np.abs(free) - h * friction(speed), 0)
        return np.column_stack([position + h * speed, speed])

    return move


def levels(low: float | list[float], high: float | list[float], steps: int, rng: Random) -> Callable[[int], Array]:
    """A function of the step that takes a new uniform value every so many steps."""
    values = rng.uniform(low, high, (LONGEST_EXPERIMENT // steps + 1, np.size(low)))
    return lambda k: values[k // steps]


def open_loop(low: float, high: float, steps: int = 8) -> Callable[[Random], Experiment]:
    """Random commands between ``low`` and ``high``, each held for so many steps."""

    def make(rng: Random) -> Experiment:
        command = levels(low, high, steps, rng)
        return lambda k, reading, speed: command(k)

    return make


def servo(
    stiffness: float,
    damping: float,
    low: float,
    high: float,
    dither: float,
    steps: int = 40,
    weight: Callable = np.zeros_like,
    joints: int = 1,
) -> Callable[[Random], Experiment]:
    """A rough PD loop on the first readings, which are positions.

    Args:
        stiffness: The proportional gain.
        damping: The derivative gain.
        low: The least of the random set points.
        high: The greatest.
        dither: The amplitude of a random command on top, which changes every third step.
        steps: How long each set point lasts.
        weight: From the set points to a guess at the commands that hold them.
        joints: The number of positions and of commands.
    """

    def make(rng: Random) -> Experiment:
        set_point = levels([low] * joints, [high] * joints, steps, rng)
        shake = levels([-dither] * joints, [dither] * joints, 3, rng)

        def experiment(k: int, reading: Array, speed: Array) -> Array:
            feedback = stiffness * (set_point(k) - reading[:joints]) - damping * speed[:joints]
            return feedback + shake(k) + weight(set_point(k))

        return experiment

    return make
