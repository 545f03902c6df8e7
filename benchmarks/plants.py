"""Simulated robots with the traits of real ones, and the true outcome of a policy on them. Arrays have a row a run."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dust_ros import Episode, Law, Policy, Project
from dust_ros.arrays import Array, excess, spread

Random = np.random.Generator
Experiment = Callable[[int, Array, Array], Array | float]
"""From the step, the reading and the reading's speed to a command."""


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
    move: Callable[[Array, Array, float, Random], Array]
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
        # A little inside the task's start, which must also cover the sensor's noise.
        measured = start.mean + 0.7 * start.std * rng.standard_normal((runs, len(self.start)))
        state = np.hstack([measured, self.hidden(measured)])
        before = np.zeros(len(self.limit)) if start.input is None else start.input
        queue = [np.tile(before, (runs, 1))] * self.delay

        def step(commands: Array) -> Array:
            nonlocal state
            queue.append(commands)
            for _ in range(5):
                state = self.move(state, queue[0], self.period / 5, rng)
            queue.pop(0)
            return self.sense(state, rng)

        return self.sense(state, rng), step

    def record(self, seed: int = 0) -> Episode:
        """One experiment."""
        rng = np.random.default_rng([seed, 0])
        experiment = self.experiment(rng)
        reading, step = self.begin(1, rng)
        readings = [reading[0]]
        commands = []
        for k in range(self.samples):
            speed = (readings[-1] - readings[max(k - 1, 0)]) / self.period
            commands.append(
                np.clip(np.atleast_1d(experiment(k, readings[-1], speed)), -np.array(self.limit), self.limit)
            )
            readings.append(step(commands[-1][None])[0])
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
    N, n = policy.horizon, reading.shape[1]
    readings = [reading]
    clipped = []
    for _ in range(3 * N if policy.hold else N):
        readings.append(step(law.step(readings[-1])))
        clipped.append(law.saturated.mean(axis=0).max())
    means = np.mean(readings, axis=1)
    stds = np.std(readings, axis=1)
    doubts = 3 * stds / np.sqrt(runs)
    slack = 1 + 2.5 / np.sqrt(runs)

    def ratio(k: int, mean: Array, drift: Array, std: Array) -> float:
        return max(np.max((np.abs(means[k] - mean) - doubts[k]) / drift), np.max(stds[k] / std / slack))

    target = project.task.target
    widest = np.sqrt(excess(np.atleast_2d(np.cov(readings[N].T)), target.bound)) / slack
    bounds = zip(policy.mean[:, :n], policy.certificate.drift, spread(policy.covariance)[:, :n], strict=True)
    stated = [ratio(k, *bound) for k, bound in enumerate(bounds) if k]
    hold = policy.hold
    return Outcome(
        task=max(ratio(N, target.mean, target.tolerances, target.stds), widest),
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


def lag(rate: Callable[[Array, Array], Array], density: float = 0.02) -> Callable[..., Array]:
    """One state, whose rate is a function of itself and the command."""
    return lambda x, u, h, rng: x + h * rate(x, u) + noise(x, density, h, rng)[:, None]


def joint(
    acceleration: Callable[..., Array], density: float = 0.04, friction: Callable[[Array], Array] = np.zeros_like
) -> Callable[..., Array]:
    """A position and a speed, with friction that depends on the speed and can stick."""

    def move(x: Array, u: Array, h: float, rng: Random) -> Array:
        position, speed = x.T
        free = speed + h * acceleration(position, speed, u[:, 0]) + noise(x, density, h, rng)
        speed = np.sign(free) * np.maximum(np.abs(free) - h * friction(speed), 0)
        return np.column_stack([position + h * speed, speed])

    return move


def levels(low: float | list[float], high: float | list[float], steps: int, rng: Random) -> Callable[[int], Array]:
    """A function of the step that takes a new uniform value every so many steps."""
    values = rng.uniform(low, high, (100_000 // steps + 1, np.size(low)))
    return lambda k: values[k // steps]


def open_loop(low: float, high: float, steps: int = 8) -> Callable[[Random], Experiment]:
    """Random steps."""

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
    """A rough position loop on the first readings, with random set points, a dither and a guess at their weight."""

    def make(rng: Random) -> Experiment:
        goal = levels([low] * joints, [high] * joints, steps, rng)
        shake = levels([-dither] * joints, [dither] * joints, 3, rng)
        return lambda k, reading, speed: (
            stiffness * (goal(k) - reading[:joints]) - damping * speed[:joints] + shake(k) + weight(goal(k))
        )

    return make
