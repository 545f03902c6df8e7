"""Proposes a draft's task: a move from rest to rest that stays well inside the recorded data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from dust_ros.arrays import Array, rounded_up, spread, whole_turns
from dust_ros.drafting.period import time_constants
from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rounding import rounded
from dust_ros.estimation.model import Model
from dust_ros.project import Project, Start, Target
from dust_ros.steering.problem import Problem
from dust_ros.steering.rest import resting_point

# Where a move lies. Each share is of a state's usual range.
USUAL_QUANTILES = (0.03, 0.97)
"""The quantiles between which a state's usual range lies. Beyond them the model rests on few samples."""
WIDEST_ANGLE_RANGE = np.pi
"""The usual range of an angle is cut to this, so that the task stays on the turn that the reader puts it on."""
USUAL_MOVE = 0.3
"""The share that a move covers, unless the noise asks for more."""
LARGEST_MOVE = 0.7
"""The share that it covers at most, which leaves room for overshoot."""
MOVE_IN_NOISES = 20.0
"""A move is to be so many times the noise of a step, so that it stands out from it."""
LEAST_MOVE_IN_NOISES = 12.0
"""A state with no room for a move of so many times its noise is held instead."""
LOWEST_START = 0.2
"""A move starts at zero only if that lies above this share."""
HIGHEST_END = 0.9
"""A move that is not centred ends no higher than this share."""
LEAST_PIVOT = 0.1
"""A further state is moved if its freedom to rest elsewhere is at least this share of the first one's."""

# Its spreads and tolerances.
LOOSEST = 0.25
"""For a state that moves they are at most this share of the move, so that reaching the target means something."""
TIGHTEST = 0.02
"""They are at least this share of the move, however small the noise."""
SPREAD_IN_NOISES = 3.0
"""They are at least so many times the noise of a step, which no law can remove."""
HELD_SPREAD_IN_NOISES = 2 * SPREAD_IN_NOISES
"""A state that is held starts with at least this much, since it may be held for being noisy."""
START_SPREAD_IN_NOISES = 2.0
"""The spread at the start, in the same unit."""
MARGIN = 1.5
"""A tightened task asks for this many times what a law was seen to reach."""

# Its horizon, and its digits.
HORIZON_IN_TIME_CONSTANTS = 5
"""A first-order lag has settled to within 1% after so many."""
SHORTEST_HORIZON = 20
"""Steps. A shorter horizon leaves a law little room."""
LONGEST_HORIZON = 100
"""Steps. A longer horizon makes each trial slow."""
HORIZON_ROUNDING = 10
"""The horizon is rounded up to a multiple of this."""
MEAN_RESOLUTION = 20
"""A mean is written with the digits to resolve one part in so many of its state's move."""
COMMAND_RESOLUTION = 100
"""The first command is written likewise, to one part in so many of its recorded range."""


@dataclass(frozen=True, eq=False)
class ModestMove:
    """From rest at one place to rest at another. Each array is ``(n,)``, in the states' units.

    Attributes:
        horizon: The steps that the move takes.
        start: The mean at the start.
        target: The mean at the horizon.
        scale: The distance by which each state is judged: its move, or its usual range if it is not to move.
        noise: The standard deviation of one step's noise.
        std: The standard deviation allowed at the target.
        tolerance: How far from the target the mean may end.
        command: For each input, what holds the robot at the start; None if that is not known.
    """

    horizon: int
    start: Array
    target: Array
    scale: Array
    noise: Array
    std: Array
    tolerance: Array
    command: list[float] | None = None

    def task(self) -> dict[str, Any]:
        """The ``task`` section of a project, in round numbers."""
        start_std = np.clip(START_SPREAD_IN_NOISES * self.noise, TIGHTEST * self.scale, LOOSEST * self.scale)
        initial = {"mean": self._rounded_means(self.start), "std": _rounded_spreads(start_std)}
        if self.command:
            initial["input"] = self.command
        target = {
            "mean": self._rounded_means(self.target),
            "std": _rounded_spreads(self.std),
            "tolerance": _rounded_spreads(self.tolerance),
        }
        return {"horizon": self.horizon, "initial": initial, "target": target}

    def tightened(self, distances: Array, stds: Array) -> "ModestMove":
        """The same move, asking for little more than the distances of the mean and the spreads that a law reached."""
        least_std = np.maximum(SPREAD_IN_NOISES * self.noise, TIGHTEST * self.scale)
        std = np.minimum(np.maximum(MARGIN * stds, least_std), self.std)
        tolerance = np.minimum(np.maximum(MARGIN * distances, std), self.tolerance)
        return replace(self, std=std, tolerance=tolerance)

    def _rounded_means(self, means: Array) -> list[float]:
        return [rounded(mean, scale / MEAN_RESOLUTION) for mean, scale in zip(means, self.scale, strict=True)]


class _UsualRange(NamedTuple):
    """Where each state mostly was, each ``(n,)``."""

    low: Array
    median: Array
    high: Array

    @property
    def width(self) -> Array:
        return self.high - self.low


class _Placement(NamedTuple):
    """Where each state's move starts and how far it goes, as shares of its usual range, and the steps that it takes."""

    start: Array
    size: Array
    horizon: int


def modest_moves(project: Project, model: Model) -> Iterator[ModestMove]:
    """Moves that stay inside a model's data, with the loosest spreads that mean something. The best comes first.

    Args:
        project: The signals.
        model: The best model of the data.
    """
    states = _state_columns(model)
    samples = model.data.regressors[:, states]
    central = _central_range(samples, model.data.extent.low[states], model.data.extent.high[states])
    usual = _with_angles_cut(central, project)
    noise = spread(model.noise)
    is_moved = _states_to_move(model, noise / usual.width)

    for placement in _placements(usual, noise, _horizon(time_constants(model)[is_moved].max())):
        distance = placement.size * usual.width
        start = np.where(is_moved, usual.low + placement.start * usual.width, usual.median)
        # A quick robot under a two-level command passes over most values, and a target must lie where it has been.
        wanted_target = np.minimum(start + distance, central.high)
        next_visited = np.where(samples >= wanted_target, samples, np.inf).min(axis=0)
        target = np.where(is_moved, next_visited, usual.median)

        scale = np.where(is_moved, distance, usual.width)
        std = np.where(is_moved, LOOSEST * scale, np.maximum(LOOSEST * scale, HELD_SPREAD_IN_NOISES * noise))
        move = ModestMove(placement.horizon, start, target, scale, noise, std, tolerance=std)
        yield _with_ends_at_rest(move, is_moved, project, model)


def move_without_a_model(roles: Roles) -> ModestMove:
    """A move through the middle of the recorded range, for data that give no model."""
    low = np.array([state.values.min() for state in roles.states])
    width = np.array([np.ptp(state.values) for state in roles.states])
    distance = USUAL_MOVE * width
    start = low + (width - distance) / 2
    is_angle = [state.is_angle for state in roles.states]
    start = np.where(is_angle, start - whole_turns(start), start)
    return ModestMove(
        horizon=SHORTEST_HORIZON,
        start=start,
        target=start + distance,
        scale=distance,
        noise=TIGHTEST * distance,
        std=LOOSEST * distance,
        tolerance=LOOSEST * distance,
    )


def _state_columns(model: Model) -> slice:
    """Where the states are among a model's regressors ``[u; x; ...]``."""
    return slice(model.data.inputs, model.data.inputs + model.data.states)


def _central_range(samples: Array, lowest: Array, highest: Array) -> _UsualRange:
    """The range between the usual quantiles, or the whole range of a state for which those are equal."""
    low, high = np.quantile(samples, USUAL_QUANTILES, axis=0)
    has_width = high > low
    median = np.quantile(samples, 0.5, axis=0)
    return _UsualRange(np.where(has_width, low, lowest), median, np.where(has_width, high, highest))


def _with_angles_cut(usual: _UsualRange, project: Project) -> _UsualRange:
    reach = np.where([state.angle for state in project.states], WIDEST_ANGLE_RANGE / 2, np.inf)
    low = np.maximum(usual.low, usual.median - reach)
    high = np.minimum(usual.high, usual.median + reach)
    return _UsualRange(low, usual.median, high)


def _horizon(slowest_time_constant: float) -> int:
    steps = HORIZON_ROUNDING * np.ceil(HORIZON_IN_TIME_CONSTANTS * slowest_time_constant / HORIZON_ROUNDING)
    return int(np.clip(steps, SHORTEST_HORIZON, LONGEST_HORIZON))


def _placements(usual: _UsualRange, noise: Array, horizon: int) -> list[_Placement]:
    """The moves to try: from zero or through the middle, then near the top, and then a larger and slower one."""
    size = np.clip(MOVE_IN_NOISES * noise / usual.width, USUAL_MOVE, LARGEST_MOVE)
    zero = -usual.low / usual.width
    can_start_at_zero = (zero > LOWEST_START) & (zero + size < HIGHEST_END)  # where a robot is most easily started
    largest = np.full(len(size), LARGEST_MOVE)
    return [
        _Placement(np.where(can_start_at_zero, zero, (1 - size) / 2), size, horizon),
        _Placement(HIGHEST_END - size, size, horizon),
        _Placement((1 - largest) / 2, largest, 2 * horizon),
    ]


def _states_to_move(model: Model, relative_noise: Array) -> Array:
    """Which states to move, ``(n,)``: at most one for each command, those that differ most among the equilibria.

    So a position is moved, and not its speed. QR with column pivoting picks the states that best span the equilibria.
    Of those, the ones that are too noisy are held, unless all are.

    Args:
        model: The model.
        relative_noise: The noise of each state, as a share of its usual range.
    """
    R, order = qr(_equilibrium_directions(model), mode="r", pivoting=True)
    pivots = np.abs(np.diag(R))
    free = order[: len(pivots)][pivots >= LEAST_PIVOT * pivots[0]]
    moved = free[LEAST_MOVE_IN_NOISES * relative_noise[free] <= LARGEST_MOVE]
    if not len(moved):
        moved = free[relative_noise[free].argmin()]
    return np.isin(np.arange(model.data.states), moved)


def _equilibrium_directions(model: Model) -> Array:
    """The directions in which the linear model's resting state can shift, ``(m, n)``, in recorded standard deviations.

    At rest, the past equals the present, so the regressor is ``E [u; x]``. With the coefficients G, the equilibria are
    the null space of the change in one step::

        (G E - [0, I]) [u; x] = 0
    """
    n = model.data.states
    m = model.data.inputs
    identity = np.eye(m + n)
    E = np.array([np.r_[unit[:m], model.lags.at_rest(unit[m:], unit[:m])] for unit in identity]).T
    G = model.without_terms.coefficients[:, : model.data.width]
    change = G @ E - identity[m:]
    stds = model.data.extent.std[: m + n]
    _, _, right_vectors = np.linalg.svd(change * stds / stds[m:, None])
    null_space = right_vectors[n:]
    return null_space[:, m:]


def _with_ends_at_rest(move: ModestMove, is_moved: Array, project: Project, model: Model) -> ModestMove:
    """The move with the commands and the other states at which the model rests, at each end where it does."""
    problem = Problem(project.updated({"task": move.task()}), model, Start(mean=move.start, std=move.std))
    inputs = slice(model.data.inputs)
    states = _state_columns(model)
    low = model.data.extent.low
    high = model.data.extent.high

    def equilibrium(mean: Array) -> tuple[Array, Array] | None:
        """The command and the state at rest, with the moved states at ``mean``, all within the recorded range."""
        goal = Target(mean=np.where(is_moved, mean, np.nan), std=move.std)
        rest = resting_point(problem, goal) or resting_point(problem, goal, aimed_only=True)
        if rest is None:
            return None
        state = np.where(is_moved, mean, rest.point[states])
        return np.clip(rest.point[inputs], low[inputs], high[inputs]), np.clip(state, low[states], high[states])

    if at_target := equilibrium(move.target):
        _, target = at_target
        move = replace(move, target=target)
    if at_start := equilibrium(move.start):
        command, start = at_start
        resolutions = (high - low)[inputs] / COMMAND_RESOLUTION
        move = replace(move, start=start, command=list(map(rounded, command, resolutions)))
    return move


def _rounded_spreads(values: Array) -> list[float]:
    return [rounded_up(value) for value in values]
