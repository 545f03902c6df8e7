"""Monte Carlo simulation of an affine law on a batch of robots, with many runs of each.

Each step sends ``u = clip(K_k s + v_k)``, clipped by the controller's own :class:`Limiter`. That is what ``Law`` does,
on a window of the past that no step has to copy. A test holds the two together.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array, root
from dust_ros.policy.limiter import Limiter
from dust_ros.project import MovingStart, Project, Start
from dust_ros.system import Lags
from dust_ros.verification.candidate import CandidateLaw, start_command
from dust_ros.verification.disturbances import Disturbances
from dust_ros.verification.moments import Moments, tail_factors
from dust_ros.verification.plausible import Robots
from dust_ros.verification.requirements import constraints_of
from dust_ros.verification.robot_runs import Cases, Past, RobotRuns, on_window, sample_moments, window_columns

_ONE_STEP = Lags(1, 1)


@dataclass(frozen=True, eq=False)
class ModelRuns:
    """M runs of the model itself, with all their signals.

    Attributes:
        moments: Their moments, as those of one robot.
        signals: Each step's reading and the command sent, after the steps of past, ``(depth + T + 1, n + m, M)``.
        depth: The steps of past.
    """

    moments: Moments
    signals: Array
    depth: int

    def stacked_mean(self, lags: Lags) -> Array:
        """The mean of ``[u; s]`` at each step, ``(T + 1, m + S)``."""
        rows, width, _ = self.signals.shape
        n = self.moments.mean.shape[2]
        means = self.signals.mean(axis=2, dtype=float).ravel()
        window_starts = width * np.arange(rows - self.depth)
        return means[window_starts[:, None] + window_columns(lags, self.depth, n, width - n)]

    def stacked_covariance(self, lags: Lags) -> Array:
        """The covariance of ``s`` at each step, ``(T + 1, S, S)``."""
        rows, width, runs = self.signals.shape
        n = self.moments.mean.shape[2]
        values = self.signals.reshape(-1, runs)
        deviations = values - values.mean(axis=1, keepdims=True, dtype=float)
        columns = window_columns(lags, self.depth, n, width - n)[width - n :]
        stacked_block = np.ix_(columns, columns)

        length = (self.depth + 1) * width
        window_covariance = deviations[:length] @ deviations[:length].T / runs
        covariances = [window_covariance[stacked_block]]
        for k in range(1, rows - self.depth):
            # The window slides by one step, so only the products with its newest row are new.
            window = deviations[k * width : k * width + length]
            window_covariance[:-width, :-width] = window_covariance[width:, width:].copy()
            window_covariance[-width:] = window[-width:] @ window.T / runs
            window_covariance[:, -width:] = window_covariance[-width:].T
            covariances.append(window_covariance[stacked_block])
        return np.array(covariances)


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
        n, m = law.shape
        self._project = project
        self._law = law
        self._robots = robots
        self._disturbances = disturbances
        self._depth = max(*law.lags, *robots.model.lags, 1)  # a rate needs the step before
        self._runs = disturbances.noise.shape[2]
        command = start_command(project, start)
        if isinstance(start, MovingStart):
            self._past = _draw_moving_past(start, command, self._depth, self._runs, rng)
        else:
            self._past = _draw_resting_past(start, command, robots.model.noise, self._depth, self._runs, rng)
        # The constraints act on the window [x_(k-1); u_(k-1); x_k; u_k], from its first entry that matters.
        directions = np.reshape([each.direction(_ONE_STEP) for each in constraints_of(project)], (-1, 2 * (n + m)))
        weights = on_window(directions, _ONE_STEP, 1, n, m)
        self._first_entry = int(np.flatnonzero(weights.any(axis=0)).min(initial=n + m))
        self._constraints = weights[:, self._first_entry :]

    def moments(self, cases: Cases, loads: Array | None = None) -> Moments:
        """The sample moments of some cases, each under its constant load ``(C, m)`` if there are any."""
        runs = RobotRuns(self._robots, cases, self._past, self._depth)
        by_step = [self._moments_of(constrained, cases) for constrained in self._steps(runs, loads)]
        return Moments(*(np.stack(values, axis=1) for values in zip(*by_step, strict=True)))

    def model_runs(self, *, with_tails: bool) -> ModelRuns:
        """All drawn runs of the model itself.

        Args:
            with_tails: Whether a constraint's spread is that of a Gaussian whose tails reach as far as the runs'.

        Returns:
            Their signals and their moments.
        """
        n, m = self._law.shape
        depth = self._depth
        cases = Cases.of(np.zeros(1, dtype=int), self._runs)
        runs = RobotRuns(self._robots, cases, self._past, depth)
        constraints: Array = self._constraints.astype(runs.dtype)
        signals: Array = np.empty((depth + self._law.horizon + 1, n + m, self._runs), runs.dtype)
        signals[: depth + 1] = runs.seen.recent(depth).reshape(depth + 1, n + m, -1)
        by_step = []
        for k, constrained in enumerate(self._steps(runs, None)):
            signals[depth + k - 1, n:] = runs.seen.commands(1)
            signals[depth + k, :n] = runs.seen.states
            *others, constraint_std = self._moments_of(constrained, cases)
            if with_tails:
                constraint_std *= tail_factors(constraints @ constrained, self._project.design.limit_risk)
            by_step.append((*others, constraint_std))
        signals[-1, n:] = signals[-2, n:]
        moments = Moments(*(np.stack(values, axis=1) for values in zip(*by_step, strict=True)))
        return ModelRuns(moments, signals, depth)

    def _steps(self, runs: RobotRuns, loads: Array | None) -> Iterator[Array]:
        """Run the law. At each step, give the window that the constraints act on, with its command not yet clipped."""
        law = self._law
        n, m = law.shape
        limiter = Limiter(self._project)
        depth = max(law.lags)
        # A window ends with the command that is about to be computed, so the gains leave that out.
        gains = on_window(np.pad(law.gains, ((0, 0), (0, 0), (m, 0))), law.lags, depth, n, m)[..., :-m]
        seen = runs.seen
        for k, (gain, offset) in enumerate(zip(gains.astype(runs.dtype), law.offsets.astype(runs.dtype), strict=True)):
            wanted = np.matmul(gain, seen.recent(depth)[:-m], out=seen.commands())
            wanted += offset[:, None]
            yield seen.recent(1)[self._first_entry :]
            runs.step(limiter.clip(wanted.T, seen.commands(1).T).T, self._disturbances, k, loads)
        seen.commands()[:] = seen.commands(1)  # the last step has no command of its own
        yield seen.recent(1)[self._first_entry :]

    def _moments_of(self, constrained: Array, cases: Cases) -> tuple[Array, Array, Array, Array]:
        """One step's entries of :class:`Moments`."""
        n, m = self._law.shape
        D = self._constraints
        states = slice(-n - m, -m)
        mean, covariance = sample_moments(constrained, cases.draws.shape[1])
        constraint_std = np.sqrt(np.abs(np.einsum("ld,rld->rl", D, D @ covariance)))
        return mean[:, states], covariance[:, states, states].copy(), mean @ D.T, constraint_std


def _draw_resting_past(
    start: Start, command: Array, noise: Array, depth: int, runs: int, rng: np.random.Generator
) -> Past:
    """The past of a robot that has stood still under a command. Each past state is ``x_0`` plus a draw of the noise."""
    draws = rng.standard_normal((depth + 1, len(noise), runs))
    draws -= draws.mean(axis=2, keepdims=True)
    # Moment matching: the runs' x_0 get exactly the mean and the covariance of the start.
    sample_covariance = draws[-1] @ draws[-1].T / runs
    matched = np.linalg.solve(np.linalg.cholesky(sample_covariance), draws[-1])
    past_noise = root(noise) @ draws
    past_noise[-1] = 0.0
    states = past_noise + start.mean[:, None] + root(start.matrix) @ matched
    return Past(states, np.tile(command[:, None], (1, 1, runs)))


def _draw_moving_past(start: MovingStart, command: Array, depth: int, runs: int, rng: np.random.Generator) -> Past:
    """The past of a robot in mid-move, from the joint distribution that was forecast for it."""
    lags = Lags(depth, depth)
    mean, covariance = start.moments(lags)
    draws = rng.standard_normal((len(mean), runs))
    stacked = mean[:, None] + root(covariance) @ (draws - draws.mean(axis=1, keepdims=True))
    return Past.of_stacked(stacked, lags, command)
