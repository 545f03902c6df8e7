"""Runs a law on a batch of robots, many runs each, and gives their moments."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from dust_ros.arrays import Array, root
from dust_ros.project import MovingStart, Project, Start
from dust_ros.system import Lags
from dust_ros.verification.candidate import Candidate, start_command
from dust_ros.verification.plausible import Robots
from dust_ros.verification.requirements import Moments, constraints_of
from dust_ros.verification.residuals import Disturbances

RUNAWAY = 1e4
"""A run that diverges is stopped so many recorded spreads away, before any number overflows."""
THREADS = 2
BATCH_VALUES = 2_500_000
"""Robots are simulated in batches of about so many values, which bounds the memory."""
COUNTED_RISK = 0.01
"""Runs are enough to count a tail this far out. Further out it follows Student's law with the runs' kurtosis."""


@dataclass(frozen=True, eq=False)
class Changes:
    """How each of R robots differs from the recorded one: it obeys ``gain u_(k - delay) + load``.

    Attributes:
        gain: ``(R,)``.
        delay: In steps, ``(R,)``.
        load: In the units of the commands, ``(R, m)``.
    """

    gain: Array
    delay: Array
    load: Array


@dataclass(frozen=True, eq=False)
class Runs:
    """M runs of each of R robots.

    Attributes:
        seen: Each step's reading and the command sent, after ``depth`` steps of past, ``(depth + T + 1, n + m, R, M)``.
        constrained: What each constraint bounds, ``(T + 1, L, R, M)``.
        depth: The steps of past.
    """

    seen: Array
    constrained: Array
    depth: int

    def moments(self, n: int) -> Moments:
        """The sample moments of each robot's runs."""
        count = self.seen.shape[-1]
        states = self.seen[self.depth :, :n].transpose(2, 0, 1, 3)
        mean = states.mean(axis=3)
        deviations = states - mean[..., None]
        constraint_mean = self.constrained.mean(axis=3)
        offsets = self.constrained - constraint_mean[..., None]
        constraint_std = np.sqrt(np.einsum("klrm,klrm->rkl", offsets, offsets) / count)
        covariance = deviations @ deviations.swapaxes(2, 3) / count
        return Moments(mean, covariance, constraint_mean.transpose(2, 0, 1), constraint_std)

    def stacked_mean(self, lags: Lags, n: int) -> Array:
        """The first robot's mean of ``[u; s]`` at each step, ``(T + 1, m + S)``."""
        means = self.seen[:, :, 0].mean(axis=2).ravel()
        width = self.seen.shape[1]
        places = _places(lags, self.depth, n, width - n)
        return means[places + width * np.arange(len(self.seen) - self.depth)[:, None]]

    def stacked_covariance(self, lags: Lags, n: int) -> Array:
        """The first robot's covariance of ``s`` at each step, ``(T + 1, S, S)``."""
        steps, width, _, count = self.seen.shape
        rows = self.seen[:, :, 0].reshape(-1, count)
        rows = rows - rows.mean(axis=1, keepdims=True)
        span = (self.depth + 1) * width
        places = _places(lags, self.depth, n, width - n)[width - n :]
        window = rows[:span] @ rows[:span].T / count
        covariances = [window[np.ix_(places, places)]]
        for first in range(width, (steps - self.depth) * width, width):  # only the newest rows are new
            window[:-width, :-width] = window[width:, width:].copy()
            window[-width:] = rows[first + span - width : first + span] @ rows[first : first + span].T / count
            window[:, -width:] = window[-width:].T
            covariances.append(window[np.ix_(places, places)])
        return np.array(covariances)

    def tail_factors(self, risk: float) -> Array:
        """How much further than a Gaussian's the first robot's tails reach at a risk, ``(T + 1, L)``, at least 1."""
        return tail_factors(self.constrained[:, :, 0], risk)


def tail_factors(values: Array, risk: float) -> Array:
    """How much further than a Gaussian's the tails of the last axis reach at a risk, at least 1."""
    values = values - values.mean(axis=-1, keepdims=True)
    variance = np.maximum(np.mean(values**2, axis=-1), 1e-300)
    counted = float(np.clip(risk, COUNTED_RISK, 0.1))
    rank = round(counted * values.shape[-1])
    ends = np.partition(values, [rank, -rank - 1], axis=-1)[..., [rank, -rank - 1]]
    factors = np.maximum(np.abs(ends).max(axis=-1) / np.sqrt(variance) / -ndtri(counted), 1.0)
    if risk < counted:
        kurtosis = np.mean((values**2 / variance[..., None]) ** 2, axis=-1) - 3
        dof = 4 + 6 / np.maximum(kurtosis, 1e-3)
        factors *= stdtrit(dof, risk) / stdtrit(dof, counted) * ndtri(counted) / ndtri(risk)
    return factors


class Rollout:
    """One law with one set of random draws, to be run on any of the robots.

    Every robot meets the same starts and the same noise, so that they differ by what they are and not by luck.
    """

    def __init__(
        self,
        project: Project,
        start: Start,
        law: Candidate,
        robots: Robots,
        disturbances: Disturbances,
        rng: np.random.Generator,
    ) -> None:
        self._project = project
        self._law = law
        self._robots = robots
        self._disturbances = disturbances
        self._depth = max(*law.lags, *robots.model.lags, 1)
        if isinstance(start, MovingStart):
            self._starts, self._commands_before = self._draw_moving_starts(start, rng)
        else:
            self._starts = self._draw_starts(start, rng)
            self._commands_before = start_command(project, start)[None, :, None]

    def moments(self, chosen: Array, runs: int, changes: Changes | None = None) -> Moments:
        """The moments of the first ``runs`` runs of the robots with the indices ``chosen``."""
        n, m = self._law.shape
        size = max(BATCH_VALUES // ((self._depth + self._law.horizon) * (n + m) * runs), 1)

        def of_a_batch(batch: Array) -> tuple[Array, ...]:
            own = changes and Changes(changes.gain[batch], changes.delay[batch], changes.load[batch])
            return tuple(vars(self.run(chosen[batch], runs, own).moments(n)).values())

        batches = np.array_split(np.arange(len(chosen)), -(-len(chosen) // size))
        with ThreadPoolExecutor(THREADS) as pool:  # numpy lets go of the interpreter's lock in large products
            parts = list((pool.map if len(batches) > 1 else map)(of_a_batch, batches))
        return Moments(*map(np.concatenate, zip(*parts, strict=True)))

    def run(self, chosen: Array, runs: int, changes: Changes | None = None) -> Runs:
        """Simulate the first ``runs`` runs of the robots with the indices ``chosen``."""
        law = self._law
        model = self._robots.model
        n, m = law.shape
        depth = self._depth
        noise = self._disturbances.noise[..., :runs]
        glitches = self._disturbances.glitches

        # The law acts on readings and sent commands; the robot on its true states and the commands that it obeys.
        seen = np.empty((depth + law.horizon + 1, n + m, len(chosen), runs))
        seen[: depth + 1, :n] = self._starts[:, :, None, :runs]
        seen[:depth, n:] = self._commands_before[:, :, None, :runs]
        true = seen if changes is None and glitches is None else seen.copy()
        wanted = np.zeros((law.horizon + 1, m, len(chosen), runs))

        gains = self._over_window(np.pad(law.gains, ((0, 0), (0, 0), (m, 0))), law.lags)[..., :-m]
        offsets = law.feedforward - np.einsum("kij,kj->ki", law.gains, law.mean[:-1])
        coefficients = self._robots.coefficients[chosen]
        first_term = model.data.width + model.data.offset
        linear = self._over_window(coefficients[..., : model.data.width], model.lags)
        # One product gives the terms, the noise and the constant: [weights, noise map, constant] [phi; xi; 1].
        rest = np.concatenate([coefficients[..., first_term:], np.zeros((len(chosen), n, n + 1))], axis=2)
        drivers = np.ones((rest.shape[2], len(chosen), runs))
        constants = self._disturbances.bias[chosen] + coefficients[:, None, :, model.data.width : first_term].sum(3)
        noise_maps = self._disturbances.size[chosen][..., None] * self._robots.noise_maps[chosen][:, None]
        low, high = self._project.input_limits[..., None, None]
        most_step = self._project.input_steps[:, None, None]
        limits_rates = np.isfinite(most_step).any()
        reach = RUNAWAY * model.data.extent.std[m : m + n, None, None]
        centre = model.data.extent.mean[m : m + n, None, None]
        floor, ceiling = centre - reach, centre + reach

        for k in range(law.horizon):
            now = depth + k
            window = seen[k : now + 1].reshape(-1, len(chosen) * runs)
            np.matmul(gains[k], window[:-m], out=wanted[k].reshape(m, -1))
            wanted[k] += offsets[k][:, None, None]
            command = wanted[k]
            if limits_rates:
                command = np.minimum(np.maximum(command, seen[now - 1, n:] - most_step), seen[now - 1, n:] + most_step)
            np.minimum(np.maximum(command, low), high, out=seen[now, n:])
            if true is not seen:
                true[now, n:] = self._obeyed(seen, now, changes)

            def history(signal: int, delay: int, now: int = now) -> Array:
                return true[now - delay, signal - m if signal >= m else n + signal]

            for row, term in zip(drivers, model.terms, strict=False):
                row[:] = term.evaluate(history)
            drivers[-n - 1 : -1] = noise[k][:, None]
            rest[..., -n - 1 : -1] = noise_maps[:, k]
            rest[..., -1] = constants[:, k]
            following = linear @ true[k : now + 1].reshape(-1, len(chosen), runs).swapaxes(0, 1)
            following += rest @ drivers.swapaxes(0, 1)
            np.minimum(np.maximum(following.swapaxes(0, 1), floor), ceiling, out=true[now + 1, :n])
            if true is not seen:
                seen[now + 1, :n] = true[now + 1, :n] + (0.0 if glitches is None else glitches[k][:, None, :runs])
        wanted[-1] = seen[-1, n:] = seen[-2, n:]
        return Runs(seen, self._constrained(seen, wanted), depth)

    def _obeyed(self, seen: Array, now: int, changes: Changes | None) -> Array:
        n = self._law.shape[0]
        if changes is None:
            return seen[now, n:]
        delayed = seen[np.maximum(now - changes.delay, 0), n:, np.arange(len(changes.delay))]  # (R, m, M)
        return (changes.gain[:, None, None] * delayed + changes.load[..., None]).swapaxes(0, 1)

    def _constrained(self, seen: Array, wanted: Array) -> Array:
        n = self._law.shape[0]
        constraints = constraints_of(self._project)
        values = np.zeros((len(wanted), len(constraints), *wanted.shape[2:]))
        signals = (wanted, seen[self._depth :, :n], seen[self._depth - 1 : -1, n:])
        for index, constraint in enumerate(constraints):
            for weights, signal in zip(
                (constraint.commands, constraint.states, constraint.previous), signals, strict=True
            ):
                for entry in np.flatnonzero(weights):
                    values[:, index] += weights[entry] * signal[:, entry]
        return values

    def _over_window(self, matrices: Array, lags: Lags) -> Array:
        """Matrices on ``[u; s]`` as matrices on the last ``depth + 1`` steps of ``[x; u]``, oldest first."""
        n, m = self._law.shape
        result = np.zeros((*matrices.shape[:-1], (self._depth + 1) * (n + m)))
        result[..., _places(lags, self._depth, n, m)] = matrices
        return result

    def _draw_starts(self, start: Start, rng: np.random.Generator) -> Array:
        """The past and first states ``(depth + 1, n, M)``. Each past state is ``x_0`` plus a draw of the noise."""
        _, n, runs = self._disturbances.noise.shape
        draws = rng.standard_normal((self._depth + 1, n, runs))
        draws -= draws.mean(axis=2, keepdims=True)
        exact = np.linalg.solve(np.linalg.cholesky(draws[-1] @ draws[-1].T / runs), draws[-1])
        states = root(self._robots.model.noise) @ draws
        states[-1] = 0.0
        return states + start.mean[:, None] + root(start.matrix) @ exact

    def _draw_moving_starts(self, start: MovingStart, rng: np.random.Generator) -> tuple[Array, Array]:
        """The past and first states ``(depth + 1, n, M)``, and the past commands ``(depth, m, M)``."""
        _, n, runs = self._disturbances.noise.shape
        mean, covariance = start.moments(Lags(self._depth, self._depth))
        draws = rng.standard_normal((len(mean), runs))
        stacked = mean[:, None] + root(covariance) @ (draws - draws.mean(axis=1, keepdims=True))
        states, commands = np.split(stacked, [n * (self._depth + 1)])
        return states.reshape(self._depth + 1, n, runs)[::-1], commands.reshape(self._depth, -1, runs)[::-1]


def _places(lags: Lags, depth: int, n: int, m: int) -> Array:
    """Where the entries of ``[u; s]`` stand in a window of ``depth + 1`` steps of ``[x; u]``, oldest first."""
    window = np.arange((depth + 1) * (n + m)).reshape(depth + 1, n + m)[::-1]
    return np.r_[window[0, n:], window[: lags.states + 1, :n].ravel(), window[1 : lags.inputs + 1, n:].ravel()]
