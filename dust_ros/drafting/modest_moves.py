"""Modest moves inside the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import qr

from dust_ros.arrays import Array, rounded_up, spread, whole_turns
from dust_ros.drafting.period import rise_steps
from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rounding import rounded
from dust_ros.estimation.model import Model
from dust_ros.project import Project, Start, Target
from dust_ros.steering.problem import Problem
from dust_ros.steering.rest import resting_point

USUAL = (0.03, 0.97)
"""The quantiles between which a signal's usual range lies."""
MODEST = 0.3
WIDEST = 0.7
"""A move is the first share of the usual range, and up to the second where the noise asks for it."""
MOVE_IN_NOISES = 20.0
LEAST_MOVE_IN_NOISES = 12.0
"""A move is to be so many times the noise of a step. A state with no room for the second is held instead."""
LOOSEST = 0.25
"""The spread and the tolerance of a state that moves are at most this share of its move."""
TIGHTEST = 0.02
SPREAD_IN_NOISES = 3.0
ROOM = 1.5
"""They are at least the first share, the second times the noise, and the third times what a law was seen to reach."""
START_IN_NOISES = 2.0
"""The spread at the start."""
LARGEST_TURN = np.pi
"""The usual range of an angle is cut to this, so that the task stays on the turn that the reader puts it on."""
HORIZON_IN_RISES = 5
HORIZONS = (20, 100)
"""The horizon is so many of the slowest response, within these steps."""


@dataclass(frozen=True, eq=False)
class ModestMove:
    """From rest at one place to rest at another. Arrays have a value for each state, unless they say otherwise.

    Attributes:
        horizon: In steps.
        start: The mean at the start.
        command: For each input, what holds the robot there; None if that is not known.
        target: The mean at the horizon.
        scale: The distance by which each state is judged: its move, or its usual range if it is not to move.
        noise: The standard deviation of one step's noise.
        std: The target's.
        tolerance: The target's.
    """

    horizon: int
    start: Array
    command: list[float] | None
    target: Array
    scale: Array
    noise: Array
    std: Array
    tolerance: Array

    def task(self) -> dict[str, Any]:
        """The ``task`` section of a project."""

        def means(values: Array) -> list[float]:
            return [rounded(value, scale / 20) for value, scale in zip(values, self.scale, strict=True)]

        start_std = np.clip(START_IN_NOISES * self.noise, TIGHTEST * self.scale, LOOSEST * self.scale)
        initial = {"mean": means(self.start), "std": _spreads(start_std)}
        return {
            "horizon": self.horizon,
            "initial": initial | ({"input": self.command} if self.command else {}),
            "target": {"mean": means(self.target), "std": _spreads(self.std), "tolerance": _spreads(self.tolerance)},
        }

    def tightened(self, distances: Array, stds: Array) -> "ModestMove":
        """The same move, asking for little more than the distances of the mean and the spreads that a law reached."""
        least = np.maximum(SPREAD_IN_NOISES * self.noise, TIGHTEST * self.scale)
        std = np.minimum(np.maximum(ROOM * stds, least), self.std)
        return replace(self, std=std, tolerance=np.minimum(np.maximum(ROOM * distances, std), self.tolerance))


def moves(project: Project, model: Model) -> Iterator[ModestMove]:
    """Moves that stay inside a model's data, with the loosest spreads that mean something. The best comes first.

    Args:
        project: The signals.
        model: The best model of the data.
    """
    n = model.data.states
    m = model.data.inputs
    samples = model.data.regressors[:, m : m + n]
    low, middle, high = np.quantile(samples, [USUAL[0], 0.5, USUAL[1]], axis=0)
    extent = model.data.extent
    low, high = np.where(high > low, [low, high], [extent.low[m : m + n], extent.high[m : m + n]])
    reach = np.where([state.angle for state in project.states], LARGEST_TURN / 2, np.inf)
    low = np.maximum(low, middle - reach)
    width = np.minimum(high, middle + reach) - low
    noise = spread(model.noise)
    moved = _states_to_move(model, noise / width)
    rises = rise_steps(model)[moved]
    horizon = int(np.clip(10 * np.ceil(HORIZON_IN_RISES * rises.max() / 10), *HORIZONS))

    size = np.clip(MOVE_IN_NOISES * noise / width, MODEST, WIDEST)
    zero = -low / width
    # Each place is a start and a size, as shares of the usual range. A robot is most easily started at zero.
    places = [
        (np.where((zero > 0.2) & (zero + size < 0.9), zero, (1 - size) / 2), size, horizon),
        (0.9 - size, size, horizon),
        (np.full(n, (1 - WIDEST) / 2), np.full(n, WIDEST), 2 * horizon),
    ]
    for begin, share, steps in places:
        scale = np.where(moved, share, 1.0) * width
        loosest = np.where(moved, LOOSEST * scale, np.maximum(LOOSEST * scale, 2 * SPREAD_IN_NOISES * noise))
        start = np.where(moved, low + begin * width, middle)
        # A quick robot under a two-level command passes over most values, and a target must lie where it has been.
        target = np.where(samples >= np.minimum(start + share * width, high), samples, np.inf).min(axis=0)
        move = ModestMove(steps, start, None, np.where(moved, target, middle), scale, noise, loosest, loosest)
        yield _at_rest(move, moved, project, model)


def guessed_move(roles: Roles) -> ModestMove:
    """A move through the middle of the recorded range, for data that give no model."""
    low = np.array([state.values.min() for state in roles.states])
    width = np.array([np.ptp(state.values) for state in roles.states])
    size = MODEST * width
    start = low + (width - size) / 2
    start -= whole_turns(start) * [state.is_angle for state in roles.states]
    return ModestMove(HORIZONS[0], start, None, start + size, size, TIGHTEST * size, LOOSEST * size, LOOSEST * size)


def _states_to_move(model: Model, noise_shares: Array) -> Array:
    """As many states as there are commands, at most: those that differ most among the model's resting points.

    So a position is moved, and not its speed. The resting points ``[u; x]`` are the null space of the change in a step.
    """
    n = model.data.states
    m = model.data.inputs
    sizes = model.data.extent.std[: m + n]
    lift = np.array([np.r_[unit[:m], model.lags.at_rest(unit[m:], unit[:m])] for unit in np.eye(m + n)]).T
    change = model.without_terms.coefficients[:, : model.data.width] @ lift - np.eye(m + n)[m:]
    resting = np.linalg.svd(change * sizes / sizes[m:, None])[2][n:, m:]
    triangle, order = qr(resting, mode="r", pivoting=True)
    shares = np.abs(np.diag(triangle))
    chosen = order[: len(shares)][shares >= 0.1 * shares[0]]
    clear = chosen[LEAST_MOVE_IN_NOISES * noise_shares[chosen] <= WIDEST]
    return np.isin(np.arange(n), clear if len(clear) else chosen[noise_shares[chosen].argmin()])


def _at_rest(move: ModestMove, moved: Array, project: Project, model: Model) -> ModestMove:
    """The move with the commands and the other states at which the model rests, at each end where it does."""
    m = model.data.inputs
    project = project.updated({"task": move.task()})
    problem = Problem(project, model, Start(mean=move.start, std=move.std))

    def resting(mean: Array) -> Array | None:
        goal = Target(mean=np.where(moved, mean, np.nan), std=move.std)
        rest = resting_point(problem, goal) or resting_point(problem, goal, aimed_only=True)
        return None if rest is None else np.r_[rest.point[:m], np.where(moved, mean, rest.point[m : m + len(mean)])]

    extent = model.data.extent
    low = extent.low[: m + len(moved)]
    high = extent.high[: m + len(moved)]
    if (end := resting(move.target)) is not None:
        move = replace(move, target=np.clip(end, low, high)[m:])
    if (begin := resting(move.start)) is not None:
        begin = np.clip(begin, low, high)
        command = [rounded(value, width / 100) for value, width in zip(begin[:m], high - low, strict=False)]
        move = replace(move, start=begin[m:], command=command)
    return move


def _spreads(values: Array) -> list[float]:
    return [rounded_up(value) for value in values]
