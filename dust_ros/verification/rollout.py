"""Monte Carlo simulation of a law on a batch of robots, with many runs of each.

Each step is::

    u  = clip(K_k s + v_k)                to the rates, and then to the limits
    x+ = linear [u; s] + constant + weights phi + bias + size * (M_r noise)

``phi`` holds the model's terms, and :mod:`.disturbances` gives the last two summands. The law acts on the readings and
on the commands that it sent. The robot acts on its true states and on the commands that it obeys. The two differ only
where the sensor has glitches, or under :class:`ActuatorChanges`.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array, root
from dust_ros.project import MovingStart, Project, Start
from dust_ros.system import Lags
from dust_ros.verification.candidate import CandidateLaw, start_command
from dust_ros.verification.disturbances import Disturbances
from dust_ros.verification.moments import Moments
from dust_ros.verification.plausible import Robots
from dust_ros.verification.requirements import constraints_of
from dust_ros.verification.sampled_runs import SampledRuns, window_columns

RUNAWAY = 1e4
"""A run that diverges is stopped so many recorded spreads away, before any number overflows."""
RUNS_PER_STATE = 4
"""Each robot gets at least so many runs for each state, so that its sample covariance is far from singular."""
THREADS = 2
"""So many batches are simulated at once. Each thread holds a batch in memory."""
BATCH_VALUES = 2_500_000
"""Robots are simulated in batches of about so many values, which bounds the memory."""


@dataclass(frozen=True, eq=False)
class ActuatorChanges:
    """How each of R robots differs from the recorded one: it obeys ``gain u_(k - delay) + load``.

    Attributes:
        gain: The factor on all commands, ``(R,)``.
        delay: The extra delay in steps, ``(R,)``.
        load: A constant load in the units of the commands, ``(R, m)``.
    """

    gain: Array
    delay: Array
    load: Array

    def of_robots(self, indices: Array) -> "ActuatorChanges":
        """The changes of some of the robots."""
        return ActuatorChanges(self.gain[indices], self.delay[indices], self.load[indices])

    def obeyed(self, sent: Array) -> Array:
        """The commands ``(m, R, M)`` that the robots obey now, from all that were sent up to now, ``(K, m, R, M)``."""
        rows = np.maximum(len(sent) - 1 - self.delay, 0)
        delayed = sent[rows, :, np.arange(len(rows))]  # (R, m, M)
        return (self.gain[:, None, None] * delayed + self.load[..., None]).swapaxes(0, 1)


class Rollout:
    """One law with one set of random draws, to be run on any of the robots.

    Every robot meets the same starts and the same noise (common random numbers). So the robots' moments differ by what
    the robots are, and hardly by sampling error.

    Args:
        project: Gives the limits and the constraints.
        start: Where the robot starts.
        law: The law, with any holding written out.
        robots: The model and the plausible robots.
        disturbances: The noise of all runs.
        rng: The source of the starts.
    """

    def __init__(
        self,
        project: Project,
        start: Start,
        law: CandidateLaw,
        robots: Robots,
        disturbances: Disturbances,
        rng: np.random.Generator,
    ) -> None:
        self._project = project
        self._law = law
        self._robots = robots
        self._disturbances = disturbances
        self._depth = max(*law.lags, *robots.model.lags, 1)  # a rate needs the previous command
        runs = disturbances.noise.shape[2]
        if isinstance(start, MovingStart):
            self._past = _draw_moving_past(start, self._depth, runs, rng)
        else:
            command = start_command(project, start)
            self._past = _draw_resting_past(start, command, robots.model.noise, self._depth, runs, rng)

    def moments(self, chosen: Array, runs: int, changes: ActuatorChanges | None = None) -> Moments:
        """The sample moments of :meth:`run`, computed in batches so that the runs never fill the memory."""
        n, m = self._law.shape
        values_per_robot = (self._depth + self._law.horizon) * (n + m) * runs
        batch_size = max(BATCH_VALUES // values_per_robot, 1)
        batches = np.array_split(np.arange(len(chosen)), math.ceil(len(chosen) / batch_size))

        def moments_of(batch: Array) -> Moments:
            return self.run(chosen[batch], runs, changes.of_robots(batch) if changes else None).moments()

        if len(batches) == 1:
            return Moments.concatenated([moments_of(batches[0])])
        with ThreadPoolExecutor(THREADS) as pool:  # numpy lets go of the interpreter's lock in large products
            return Moments.concatenated(list(pool.map(moments_of, batches)))

    def run(self, chosen: Array, runs: int, changes: ActuatorChanges | None = None) -> SampledRuns:
        """Simulate some of the robots.

        Args:
            chosen: The indices of the robots, which may repeat.
            runs: How many of the drawn runs to make, from the first.
            changes: How each chosen robot's actuators are changed, if at all.

        Returns:
            The readings and commands of every run.
        """
        law = self._law
        n, m = law.shape
        depth = self._depth
        glitches = self._disturbances.glitches
        dynamics = _BatchDynamics(self._robots, self._disturbances, chosen, runs, depth)
        clipper = _CommandClipper(self._project)
        # A window ends with the command that is about to be computed, so the gains leave that out.
        gains_on_joint = np.pad(law.gains, ((0, 0), (0, 0), (m, 0)))
        gains = _on_window(gains_on_joint, law.lags, depth, n, m)[..., :-m]
        offsets = law.offsets

        seen = np.empty((depth + law.horizon + 1, n + m, len(chosen), runs))  # readings and sent commands
        seen[: depth + 1, :n] = self._past.states[:, :, None, :runs]
        seen[:depth, n:] = self._past.commands[:, :, None, :runs]
        is_seen_exactly = changes is None and glitches is None
        true = seen if is_seen_exactly else seen.copy()  # true states and obeyed commands
        wanted = np.zeros((law.horizon + 1, m, len(chosen), runs))  # commands before they are clipped

        for k in range(law.horizon):
            now = depth + k
            window = seen[k : now + 1].reshape(-1, len(chosen) * runs)
            np.matmul(gains[k], window[:-m], out=wanted[k].reshape(m, -1))
            wanted[k] += offsets[k][:, None, None]
            clipper.clip(wanted[k], previous=seen[now - 1, n:], out=seen[now, n:])
            if not is_seen_exactly:
                true[now, n:] = changes.obeyed(seen[: now + 1, n:]) if changes else seen[now, n:]
            dynamics.step(k, true[k : now + 1], out=true[now + 1, :n])
            if not is_seen_exactly:
                glitch = 0.0 if glitches is None else glitches[k][:, None, :runs]
                seen[now + 1, :n] = true[now + 1, :n] + glitch

        # The last step has no command of its own, so it repeats the one before.
        seen[-1, n:] = seen[-2, n:]
        wanted[-1] = seen[-2, n:]
        return SampledRuns(seen, self._constrained(seen, wanted), depth, n)

    def _constrained(self, seen: Array, wanted: Array) -> Array:
        """The value that each constraint bounds, ``(T + 1, L, R, M)``."""
        n, _ = self._law.shape
        readings = seen[self._depth :, :n]
        previous = seen[self._depth - 1 : -1, n:]
        constraints = constraints_of(self._project)
        values = np.zeros((len(wanted), len(constraints), *wanted.shape[2:]))
        for index, constraint in enumerate(constraints):
            parts = [(constraint.commands, wanted), (constraint.states, readings), (constraint.previous, previous)]
            for weights, signals in parts:
                for entry in np.flatnonzero(weights):
                    values[:, index] += weights[entry] * signals[:, entry]
        return values


class _CommandClipper:
    """Clips as the controller does, to the rates and then to the limits, for commands of shape ``(m, R, M)``."""

    def __init__(self, project: Project) -> None:
        self._low, self._high = project.input_limits[..., None, None]
        self._max_step = project.input_steps[:, None, None]
        self._has_rates = np.isfinite(self._max_step).any()

    def clip(self, wanted: Array, previous: Array, out: Array) -> None:
        if self._has_rates:
            wanted = np.minimum(np.maximum(wanted, previous - self._max_step), previous + self._max_step)
        np.minimum(np.maximum(wanted, self._low), self._high, out=out)


class _BatchDynamics:
    """The step of some robots.

    For speed it is laid out as two matrix products::

        x+ = linear window + [weights, size * M_r, constant + bias] [phi; noise; 1]
    """

    def __init__(self, robots: Robots, disturbances: Disturbances, chosen: Array, runs: int, depth: int) -> None:
        model = robots.model
        n = model.data.states
        m = model.data.inputs
        self._terms = model.terms
        self._noise = disturbances.noise[..., :runs]
        self._linear = _on_window(robots.linear[chosen], model.lags, depth, n, m)
        self._constants = disturbances.bias[chosen] + robots.constants[chosen][:, None]
        self._noise_maps = disturbances.size[chosen][..., None] * robots.noise_maps[chosen][:, None]

        # The two factors of the second product. Each step fills in the parts that change.
        self._matrix = np.concatenate([robots.term_weights[chosen], np.zeros((len(chosen), n, n + 1))], axis=2)
        self._vector = np.ones((self._matrix.shape[2], len(chosen), runs))
        self._noise_entries = slice(len(model.terms), len(model.terms) + n)

        self._lowest, self._highest = runaway_bounds(robots)[..., None, None]

    def step(self, k: int, window: Array, out: Array) -> None:
        """Write the states ``(n, R, M)`` that follow step k, from its window ``(depth + 1, n + m, R, M)``."""
        n, count, runs = out.shape
        m = window.shape[1] - n

        def history(signal: int, delay: int) -> Array:
            # Terms number the signals as in [u; x], and a row holds [x; u].
            return window[-1 - delay, signal - m if signal >= m else n + signal]

        for index, term in enumerate(self._terms):
            self._vector[index] = term.evaluate(history)
        self._vector[self._noise_entries] = self._noise[k][:, None]
        self._matrix[..., self._noise_entries] = self._noise_maps[:, k]
        self._matrix[..., -1] = self._constants[:, k]

        states = self._linear @ window.reshape(-1, count, runs).swapaxes(0, 1)
        states += self._matrix @ self._vector.swapaxes(0, 1)
        np.minimum(np.maximum(states.swapaxes(0, 1), self._lowest), self._highest, out=out)


def runaway_bounds(robots: Robots) -> Array:
    """The lowest above the highest value at which each state of a diverging run is stopped, ``(2, n)``."""
    data = robots.model.data
    states = slice(data.inputs, data.inputs + data.states)
    centre = data.extent.mean[states]
    reach = RUNAWAY * data.extent.std[states]
    return np.array([centre - reach, centre + reach])


class _Past(NamedTuple):
    """How each run begins, oldest step first.

    Attributes:
        states: The past states and the first one, ``(depth + 1, n, M)``.
        commands: The past commands, in a shape that broadcasts to ``(depth, m, M)``.
    """

    states: Array
    commands: Array


def _draw_resting_past(
    start: Start, command: Array, noise: Array, depth: int, runs: int, rng: np.random.Generator
) -> _Past:
    """The past of a robot that has stood still under a command. Each past state is ``x_0`` plus a draw of the noise."""
    draws = rng.standard_normal((depth + 1, len(noise), runs))
    draws -= draws.mean(axis=2, keepdims=True)
    # Moment matching: the runs' x_0 get exactly the mean and the covariance of the start.
    sample_covariance = draws[-1] @ draws[-1].T / runs
    matched = np.linalg.solve(np.linalg.cholesky(sample_covariance), draws[-1])
    past_noise = root(noise) @ draws
    past_noise[-1] = 0.0
    return _Past(past_noise + start.mean[:, None] + root(start.matrix) @ matched, command[None, :, None])


def _draw_moving_past(start: MovingStart, depth: int, runs: int, rng: np.random.Generator) -> _Past:
    """The past of a robot in mid-move, from the joint distribution that was forecast for it."""
    n = len(start.mean)
    mean, covariance = start.moments(Lags(depth, depth))
    draws = rng.standard_normal((len(mean), runs))
    stacked = mean[:, None] + root(covariance) @ (draws - draws.mean(axis=1, keepdims=True))
    states, commands = np.split(stacked, [n * (depth + 1)])
    # A stacked state has the newest step first.
    return _Past(states.reshape(depth + 1, n, runs)[::-1], commands.reshape(depth, -1, runs)[::-1])


def _on_window(matrices: Array, lags: Lags, depth: int, n: int, m: int) -> Array:
    """Matrices that act on ``[u; s]``, as matrices that act on a window; see :mod:`.sampled_runs`."""
    result = np.zeros((*matrices.shape[:-1], (depth + 1) * (n + m)))
    result[..., window_columns(lags, depth, n, m)] = matrices
    return result
