"""Where a model rests for each value of the set points, and how it behaves there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dust_ros.arrays import Array, spread
from dust_ros.estimation.linearise import linearise
from dust_ros.policy.schedule import grid_points
from dust_ros.policy.tracking import SetPoints
from dust_ros.steering.problem import Problem

NEWTON_STEPS = 16
DAMPING = 0.7
"""The share of each Newton step that is taken. A whole one overshoots where the model bends."""
LEAST_AUTHORITY = 0.15
"""A state gets integral action only if commands can move its resting value by this share of its recorded spread,
while they stay within theirs. So a speed, which is zero at every rest, gets none."""
SMALL_SIGNAL = 0.08
"""At rest, noise moves a command by about this share of its recorded spread."""
RUNS_ON = 3.0
"""A state that would rest only so many recorded ranges away does not rest at all, as a cruising robot's position."""
REST_NODES = {1: 33, 2: 17, 3: 7, 4: 5, 5: 3, 6: 3, 7: 3, 8: 2, 9: 2, 10: 2}
"""The nodes on each axis of the grid of resting points, by the number of set points. With still more, or for a linear
model, there is one."""


@dataclass(frozen=True, eq=False)
class Equilibria:
    """The resting points of a problem's model over the range of its set points.

    Attributes:
        problem: The task on a model.
        arrival: The ``[u; x]`` in which the plan ends. What the set points leave open stays near it.
    """

    problem: Problem
    arrival: Array

    @cached_property
    def set_points(self) -> SetPoints:
        """The project's set points as arrays. One without a rate may cross its whole span in a step."""
        project = self.problem.project
        states = np.array([project.state_names.index(entry.state) for entry in project.set_points], dtype=int)
        target = project.task.target.mean[states]
        ranges = np.reshape([entry.range for entry in project.set_points], (-1, 2)).T
        widths = np.maximum(ranges[1], target) - np.minimum(ranges[0], target)
        steps = np.array([entry.max_rate for entry in project.set_points]) * project.period
        return SetPoints(states, target, ranges, np.minimum(steps, widths))

    @cached_property
    def span(self) -> Array:
        """The range of each set point, extended to the target if that lies outside it, ``(2, p)``."""
        low, high = self.set_points.range
        return np.array([np.minimum(low, self.set_points.target), np.maximum(high, self.set_points.target)])

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        """The nodes on each axis of the grid on which rest is tabulated."""
        count = len(self.set_points.states)
        return (REST_NODES.get(count, 1) if self.problem.model.terms else 1,) * count

    @cached_property
    def samples(self) -> Array:
        """Set points that stand for the whole range: the grid, or for a single node a spread of corners."""
        count = len(self.nodes)
        if count in REST_NODES or not count:
            return grid_points(self.span, tuple(max(nodes, 2) for nodes in self.nodes))
        return np.where(np.random.default_rng(0).random((1024, count)) < 0.5, self.span[0], self.span[1])

    @cached_property
    def sampled_rests(self) -> Array:
        """The resting ``[u; x]`` at each of :attr:`samples`."""
        return self.rests(self.samples)

    @cached_property
    def integrated(self) -> Array:
        """The states with integral action: those with set points, and as many other aimed ones as inputs can hold."""
        problem = self.problem
        m = problem.m
        scale = problem.recorded_spread
        chosen = list(self.set_points.states)
        slopes = self._linearised(self.arrival[None], self._wide_covariance(self.span[1] - self.span[0]))[0]
        balance = self._balance(slopes)[0] * scale
        family = np.linalg.svd(balance)[2][problem.n :].T  # a direction of rest for each input, in recorded spreads
        target = problem.project.task.target
        while len(chosen) < m:
            open_directions = family @ np.linalg.svd(family[m + np.array(chosen, dtype=int)])[2][len(chosen) :].T
            authority = np.linalg.norm(open_directions[m:], axis=1)
            usable = [i for i in target.aimed if i not in chosen and authority[i] > LEAST_AUTHORITY]
            if not usable:
                break
            chosen.append(max(usable, key=lambda i: authority[i] * scale[m + i] / target.tolerances[i]))
        return np.array(chosen, dtype=int)

    @cached_property
    def held(self) -> Array:
        """The states whose mean must be within its tolerance: the integrated ones, and others that rest in place."""
        target = self.problem.project.task.target
        moves = np.abs(self.sampled_rests[:, self.problem.m :] - target.mean).max(axis=0)
        return np.array([i for i in target.aimed if i in self.integrated or moves[i] < target.tolerances[i] / 2])

    @cached_property
    def running(self) -> Array:
        """The states that cannot stand still while the set points are followed, as a position under a set speed."""
        problem = self.problem
        m = problem.m
        extent = problem.model.data.extent
        states = self.set_points.states if len(self.set_points.states) else problem.project.task.target.aimed
        slopes, offsets = self._linearised(self.arrival[None], self._wide_covariance(self.span[1] - self.span[0]))
        # Let the commands alone hold those states, and see what the others would have to do.
        points = np.tile(self.arrival, (len(self.samples), 1))
        points[:, m + self.set_points.states] = self.samples
        points += self._newton_step(slopes, offsets, points, states)
        reach = np.abs(points - self.arrival).max(axis=0) / (extent.high - extent.low)[: m + problem.n]
        return np.setdiff1d(np.flatnonzero(reach[m:] > RUNS_ON), states)

    def rests(self, set_points: Array) -> Array:
        """The resting ``[u; x]`` at each of K rows of set points, by Newton's method over a spread that narrows."""
        problem = self.problem
        m = problem.m
        points = np.tile(self.arrival, (len(set_points), 1))
        points[:, m + self.integrated] = problem.project.task.target.mean[self.integrated]
        points[:, m + self.set_points.states] = set_points
        if not problem.model.terms:
            return points + self._newton_step(*self._linearised(points[:1], np.zeros(0)), points, self.integrated)
        for share in np.minimum(np.linspace(0, 1.5, NEWTON_STEPS), 1):
            commands = problem.recorded_spread[:m] * 0.05**share
            sizes = np.r_[commands, problem.model.lags.at_rest(problem.state_scale / 2, commands)]
            slopes, offsets = self._linearised(points, problem.resting_covariance(sizes))
            step = self._newton_step(slopes, offsets, points, self.integrated)
            # On a flat part, such as a dead band, a step says which way to go but not how far.
            length = np.abs(step / problem.recorded_spread).max(axis=1, keepdims=True)
            points += DAMPING * step / np.maximum(length, 1.0)
        return points

    def dynamics(self, nodes: tuple[int, ...]) -> Array:
        """``[B A]`` of the stacked state about rest at each node of a grid, over its cell, ``(K, S, m + S)``."""
        problem = self.problem
        cells = (self.span[1] - self.span[0]) / np.array(nodes)
        slopes = self._linearised(self.rests(grid_points(self.span, nodes)), self._wide_covariance(cells))[0]
        dynamics = np.tile(problem.shift, (len(slopes), 1, 1))
        dynamics[:, : problem.n] = slopes
        return dynamics

    @cached_property
    def small_signal_dynamics(self) -> Array:
        """``[B A]`` for small motions about the target. Behind a saturation, those meet a far higher gain."""
        problem = self.problem
        commands = SMALL_SIGNAL * problem.recorded_spread[: problem.m]
        sizes = np.r_[commands, problem.model.lags.at_rest(problem.state_scale, commands)]
        dynamics = problem.shift.copy()
        dynamics[: problem.n] = self._linearised(
            self.rests(self.set_points.target[None]), problem.resting_covariance(sizes)
        )[0][0]
        return dynamics

    def _wide_covariance(self, cells: Array) -> Array:
        """The spread of ``[u; s]`` in the data while the set states stay within cells of these widths.

        It is wide in speeds and commands, so the linearisation is that of a robot that slides, not of one that sticks.
        """
        problem = self.problem
        recorded = problem.recorded_covariance
        own = problem.m + self.set_points.states
        regression = recorded[:, own] @ np.linalg.pinv(recorded[np.ix_(own, own)])
        within = np.minimum(cells / np.sqrt(12), spread(recorded)[own])  # that of a uniform distribution
        return recorded + regression @ (np.diag(within**2) - recorded[np.ix_(own, own)]) @ regression.T

    def _linearised(self, points: Array, covariance: Array) -> tuple[Array, Array]:
        """The slopes ``(K, n, m + S)`` and offsets ``(K, n)`` about resting points ``[u; x]``."""
        dynamics = self.problem.model.dynamics
        if not dynamics.terms:
            return np.tile(dynamics.linear, (len(points), 1, 1)), np.tile(dynamics.offset, (len(points), 1))
        covariances = np.broadcast_to(covariance, (len(points), *covariance.shape))
        return linearise(dynamics, points @ self.problem.lift.T, covariances)

    def _balance(self, slopes: Array) -> Array:
        """How a step changes x, in recorded spreads, by the ``[u; x]`` that has stood still, ``(K, n, m + n)``."""
        problem = self.problem
        m = problem.m
        return (slopes @ problem.lift - np.eye(m + problem.n)[m:]) / problem.recorded_spread[m:, None]

    def _newton_step(self, slopes: Array, offsets: Array, points: Array, fixed: Array) -> Array:
        """The least change of each ``[u; x]`` that makes it a resting point, with some states kept as they are."""
        problem = self.problem
        scale = problem.recorded_spread
        balance = self._balance(slopes)
        drift = (balance @ points[..., None])[..., 0] + offsets / scale[problem.m :]
        free = np.setdiff1d(np.arange(len(scale)), problem.m + fixed)
        step = np.zeros_like(points)
        step[:, free] = -scale[free] * (np.linalg.pinv(balance[..., free] * scale[free]) @ drift[..., None])[..., 0]
        return step
