"""Where a model rests for each value of the set points, and how it behaves there.

A *rest*, or trim point, is a ``[u; x]`` that the model does not leave: ``f(u, x, ..., x, u, ..., u) = x``. Rests are
found by a damped Gauss-Newton method. Its slopes come from statistical linearisation, that is, from the model's average
over a spread, since friction has no useful derivative at a single point.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.estimation.linearise import linearise
from dust_ros.policy.schedule import grid_points
from dust_ros.policy.tracking import SetPoints
from dust_ros.steering.problem import NARROWEST_SEARCH, Problem

NEWTON_STEPS = 16
"""So many steps are taken towards each rest. The spread narrows during the first two thirds of them."""
NEWTON_DAMPING = 0.7
"""The fraction of each Newton step that is taken. A whole one overshoots where the model bends."""
LEAST_AUTHORITY = 0.15
"""A state gets integral action only if commands can move its resting value by this fraction of its recorded spread,
while they stay within theirs. So a speed, which is zero at every rest, gets none."""
SMALL_SIGNAL = 0.08
"""At rest, noise moves a command by about this fraction of its recorded spread."""
NONSTATIONARY_REACH = 3.0
"""A state that would rest only so many recorded ranges away does not rest at all, as a cruising robot's position."""
REST_NODES = {1: 33, 2: 17, 3: 7, 4: 5, 5: 3, 6: 3, 7: 2, 8: 2, 9: 2, 10: 2}
"""The nodes on each axis of the grid of rests, by the number of set points, which keeps the grid small. With still
more set points, or for a linear model, there is one."""
RANDOM_CORNERS = 1024
"""With too many set points for a grid, so many random corners stand for the range: as many as ten set points have."""


class _Linearisation(NamedTuple):
    """The model as ``x+ = slopes [u; s] + offsets`` about K points: ``(K, n, m + S)`` and ``(K, n)``."""

    slopes: Array
    offsets: Array


@dataclass(frozen=True, eq=False)
class Equilibria:
    """The rests of a problem's model over the range of its set points.

    Attributes:
        problem: The task on a model.
        plan_end: The ``[u; x]`` in which the plan ends. What the set points leave open stays near it.
    """

    problem: Problem
    plan_end: Array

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
    def widths(self) -> Array:
        """The width of each span, ``(p,)``."""
        return self.span[1] - self.span[0]

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        """The nodes on each axis of the grid on which rests are tabulated."""
        p = len(self.set_points.states)
        return (REST_NODES.get(p, 1),) * p if self.problem.model.terms else self.single_node

    @property
    def single_node(self) -> tuple[int, ...]:
        """The nodes of a grid that has one value for the whole span."""
        return (1,) * len(self.set_points.states)

    @cached_property
    def samples(self) -> Array:
        """Rows of set points that stand for the whole span: the grid with at least its corners, or random corners."""
        p = len(self.nodes)
        if p <= max(REST_NODES):
            return grid_points(self.span, tuple(max(nodes, 2) for nodes in self.nodes))
        at_low_end = np.random.default_rng(0).random((RANDOM_CORNERS, p)) < 0.5
        return np.where(at_low_end, self.span[0], self.span[1])

    @cached_property
    def sampled_rests(self) -> Array:
        """The resting ``[u; x]`` at each of :attr:`samples`."""
        return self.rests(self.samples)

    @cached_property
    def grid_rests(self) -> Array:
        """The resting ``[u; x]`` at each node of the grid."""
        grid = grid_points(self.span, self.nodes)
        return self.sampled_rests if grid.shape == self.samples.shape else self.rests(grid)

    @cached_property
    def integrated(self) -> Array:
        """The states with integral action: those with set points, and as many other aimed ones as inputs can hold.

        The others are chosen greedily. Each is the one that commands can move by the most tolerances, while those
        before it stay in place.
        """
        problem = self.problem
        m = problem.m
        scale = problem.recorded_spread
        target = problem.project.task.target
        # The rests form a family with a direction for each input: the null space of the balance, in recorded spreads.
        rest_directions = _null_space(self._balance(self._at_plan_end.slopes)[0] * scale)

        chosen = list(self.set_points.states)
        while len(chosen) < m:
            of_the_chosen = rest_directions[m + np.array(chosen, dtype=int)]
            open_directions = rest_directions @ _null_space(of_the_chosen)
            authority = np.linalg.norm(open_directions[m:], axis=1)
            usable = [i for i in target.aimed if i not in chosen and authority[i] > LEAST_AUTHORITY]
            if not usable:
                break
            chosen.append(max(usable, key=lambda i: authority[i] * scale[m + i] / target.tolerances[i]))
        return np.array(chosen, dtype=int)

    @cached_property
    def held(self) -> Array:
        """The states whose mean must be within its tolerance.

        They are the integrated ones, and others whose rest stays within half their tolerance for all set points.
        """
        target = self.problem.project.task.target
        distances = np.abs(self.sampled_rests[:, self.problem.m :] - target.mean).max(axis=0)
        return np.array([i for i in target.aimed if i in self.integrated or distances[i] < target.tolerances[i] / 2])

    @cached_property
    def nonstationary(self) -> Array:
        """The states that cannot stand still while the set points are followed, as a position under a set speed."""
        problem = self.problem
        m = problem.m
        extent = problem.model.data.extent
        recorded_range = (extent.high - extent.low)[: m + problem.n]
        fixed = self.set_points.states if len(self.set_points.states) else problem.project.task.target.aimed
        # Fix those states alone, and see where the others would have to rest.
        points = np.tile(self.plan_end, (len(self.samples), 1))
        points[:, m + self.set_points.states] = self.samples
        points += self._newton_step(self._at_plan_end, points, fixed)
        reach = np.abs(points - self.plan_end).max(axis=0) / recorded_range
        return np.setdiff1d(np.flatnonzero(reach[m:] > NONSTATIONARY_REACH), fixed)

    def rests(self, set_points: Array) -> Array:
        """The resting ``[u; x]``, ``(K, m + n)``, at each row of set points ``(K, p)``."""
        problem = self.problem
        m = problem.m
        points = np.tile(self.plan_end, (len(set_points), 1))
        points[:, m + self.integrated] = problem.project.task.target.mean[self.integrated]
        points[:, m + self.set_points.states] = set_points
        for command, joint in problem.project.positions.items():
            points[:, command] += points[:, m + joint] - self.plan_end[m + joint]
        if not problem.model.terms:  # one whole step is exact
            return points + self._newton_step(self._at_plan_end, points, self.integrated)

        for narrowing in np.minimum(np.linspace(0, 1.5, NEWTON_STEPS), 1):
            command_stds = problem.searching_spread * NARROWEST_SEARCH**narrowing
            covariance = self._resting_covariance(command_stds, problem.state_scale / 2)
            step = self._newton_step(self._linearised(points, covariance), points, self.integrated)
            # On a flat part, such as a dead band, a step says which way to go but not how far.
            length_in_spreads = np.abs(step / problem.recorded_spread).max(axis=1, keepdims=True)
            points += NEWTON_DAMPING * step / np.maximum(length_in_spreads, 1.0)
        return points

    def dynamics(self, nodes: tuple[int, ...]) -> Array:
        """``[B A]`` of the stacked state about the rest at each node of a grid, over its cell, ``(K, S, m + S)``."""
        rests = self.rests(grid_points(self.span, nodes))
        return self._stacked_dynamics(rests, self._wide_covariance(self.widths / np.array(nodes)))

    @cached_property
    def small_signal_dynamics(self) -> Array:
        """``[B A]`` for small motions about the target. Behind a saturation, those meet a far higher gain."""
        problem = self.problem
        covariance = self._resting_covariance(SMALL_SIGNAL * problem.recorded_spread[: problem.m], problem.state_scale)
        return self._stacked_dynamics(self.rests(self.set_points.target[None]), covariance)[0]

    @cached_property
    def _at_plan_end(self) -> _Linearisation:
        """The model about the end of the plan, averaged over the whole span."""
        return self._linearised(self.plan_end[None], self._wide_covariance(self.widths))

    def _stacked_dynamics(self, points: Array, covariance: Array) -> Array:
        """``[B A]`` of the stacked state about each of K resting points, ``(K, S, m + S)``."""
        dynamics = np.tile(self.problem.shift, (len(points), 1, 1))
        dynamics[:, : self.problem.n] = self._linearised(points, covariance).slopes
        return dynamics

    def _resting_covariance(self, command_stds: Array, state_stds: Array) -> Array:
        """A covariance of ``[u; s]`` at rest, with these standard deviations of ``u`` and ``x``."""
        stds = np.r_[command_stds, self.problem.model.lags.at_rest(state_stds, command_stds)]
        return self.problem.resting_covariance(stds)

    def _wide_covariance(self, cell_widths: Array) -> Array:
        """That of a robot that slides, while the states with set points lie anywhere within cells ``(p,)``."""
        uniform_stds = cell_widths / np.sqrt(12)
        return self.problem.sliding_covariance(self.set_points.states, uniform_stds)

    def _linearised(self, points: Array, covariance: Array) -> _Linearisation:
        """The model about K resting points ``[u; x]``, averaged over a covariance of ``[u; s]``."""
        dynamics = self.problem.model.dynamics
        count = len(points)
        if not dynamics.terms:
            return _Linearisation(np.tile(dynamics.linear, (count, 1, 1)), np.tile(dynamics.offset, (count, 1)))
        return _Linearisation(*linearise(dynamics, points @ self.problem.rest_matrix.T, covariance[None]))

    def _balance(self, slopes: Array) -> Array:
        """The Jacobian of ``x+ - x``, in recorded spreads, by a ``[u; x]`` that has stood still, ``(K, n, m + n)``."""
        problem = self.problem
        m = problem.m
        state_rows = np.eye(m + problem.n)[m:]
        return (slopes @ problem.rest_matrix - state_rows) / problem.recorded_spread[m:, None]

    def _newton_step(self, model: _Linearisation, points: Array, fixed: Array) -> Array:
        """The least change of each ``[u; x]``, in recorded spreads, that makes it a rest with some states fixed."""
        m = self.problem.m
        scale = self.problem.recorded_spread
        J = self._balance(model.slopes)
        residual = (J @ points[..., None])[..., 0] + model.offsets / scale[m:]
        free = np.setdiff1d(np.arange(len(scale)), m + fixed)
        step = np.zeros_like(points)
        step[:, free] = -scale[free] * (np.linalg.pinv(J[..., free] * scale[free]) @ residual[..., None])[..., 0]
        return step


def _null_space(matrix: Array) -> Array:
    """Orthonormal columns that a wide matrix of full rank maps to zero."""
    _, _, right = np.linalg.svd(matrix)
    return right[len(matrix) :].T
