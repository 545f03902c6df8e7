"""Chooses the reference model: the quickest that hardly overshoots, and stays within the limits and within the data.

Each tuning of :mod:`.reference_design` is run on its own here, with no robot and no noise.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy.tracker import Reference
from dust_ros.policy.tracking import ReferenceModel, SetPoints
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.steering.tracking.reference_design import MOST_STEPS, ReferenceDesigner
from dust_ros.verification.requirements import constraints_of

INPUT_WEIGHTS = 3.0 ** np.arange(-3, 14)
"""The factors on the cost of commands that are tried, from firm to gentle."""
RESTING_WEIGHT = 3.0**5
"""Without set points the reference never moves, so one factor from the middle of those will do."""
ARRIVED = 0.3
"""The reference has arrived within this fraction of the tolerance. The rest is left to the robot's own error."""
SET_POINT_ROUNDING = 1e-6
"""The set points have arrived within this fraction of that distance, which only allows for rounding."""
STAYING_STEPS = 4
"""The reference must stay for longer than this, and than a third of its time, or it may be passing through."""
OVERSHOOT = 0.6
"""It may overshoot by this fraction of the tolerance, which keeps it within the target."""
USABLE_ROOM = 0.75
"""It may use this fraction of the room between its rests and a limit of the states. The rest is for the noise."""
DATA_REACH = 1.25
"""It may take a state this many times as far as the recording did. Further out, the model is a guess."""
REST_REACH = 1.1
"""Or this many times as far as the rests do, since no reference can avoid those."""
NO_ROOM = 1e-100
"""Stands for the room of a rest that lies beyond a limit, so that any excursion from it fails."""
NEARLY_AS_QUICK = 1.12
"""A gentler reference is preferred if it takes no more than this many times as long, plus one step."""
SLOWER = 1.7
"""Each fallback takes at least this many times as long as the one before, so that it differs enough to matter."""
RATE_FEEDFORWARDS = (1.0, 0.8, 0.6, 0.3)
"""The fractions of the feed-forward of the set points' rate that are tried. All of it has no lag, but may overshoot."""
STRESS_RUNS = 14
"""So many runs jump between the ends of the range at random times, as a joystick may."""


@dataclass(frozen=True, eq=False)
class ReferenceCandidate:
    """A reference model, and what it does on its own.

    Attributes:
        model: The reference model.
        steps: How long it takes to arrive after the set points have.
        state_range: The least above the greatest value of each state, whatever the set points did, ``(2, n)``.
        usage: At most 1 if it overshoots little, and stays within the limits and the data.
    """

    model: ReferenceModel
    steps: int
    state_range: Array
    usage: float

    def with_rate_feedforward(self, fraction: float) -> "ReferenceCandidate":
        """The candidate with a fraction of its feed-forward of the rate. Its figures are kept as they are."""
        return dataclasses.replace(self, model=_with_rate_feedforward(self.model, fraction))


def reference_candidates(
    equilibria: Equilibria, set_points: SetPoints, dynamics: Array, recorded_commands: Array
) -> list[ReferenceCandidate]:
    """The references worth simulating on the robots.

    Args:
        equilibria: The task.
        set_points: Its set points, at the rates that are simulated.
        dynamics: ``[B A]`` of the linear model over the whole range, ``(S, m + S)``.
        recorded_commands: The least above the greatest command that the data covered, ``(2, m)``.

    Returns:
        The quickest acceptable reference with as much feed-forward of the rate as is acceptable, then with half of
        that, then with none, and then slower references. The list is empty if no reference arrives.
    """
    simulator = _ReferenceSimulator(equilibria, set_points)
    weights = INPUT_WEIGHTS if len(set_points.states) else np.array([RESTING_WEIGHT])
    candidates = _sweep(ReferenceDesigner(equilibria, dynamics, recorded_commands), simulator, weights)
    if not candidates:
        return []
    most_usage = max(1.0, min(candidate.usage for candidate in candidates))
    chosen = _quickest_and_fallbacks([candidate for candidate in candidates if candidate.usage <= most_usage])

    without_feedforward = [candidate.with_rate_feedforward(0.0) for candidate in chosen]
    quickest = chosen[0].model
    if quickest.rate_gain.any():
        for fraction in RATE_FEEDFORWARDS:
            leading = simulator.assess(_with_rate_feedforward(quickest, fraction))
            if leading and leading.usage <= most_usage:
                return [leading, leading.with_rate_feedforward(0.5), *without_feedforward]
    return without_feedforward


def _sweep(designer: ReferenceDesigner, simulator: "_ReferenceSimulator", weights: Array) -> list[ReferenceCandidate]:
    """The references from firm to gentle, each assessed without its feed-forward, until two fallbacks fit in."""
    candidates = []
    for weight in weights:
        model = designer.model(weight)
        if model is None:
            continue
        candidate = simulator.assess(_with_rate_feedforward(model, 0.0))
        if candidate is None:
            continue
        candidates.append(dataclasses.replace(candidate, model=model))
        acceptable_steps = [earlier.steps for earlier in candidates if earlier.usage <= 1]
        if acceptable_steps and candidate.steps > SLOWER**2 * max(min(acceptable_steps), 2):
            break
    return candidates


def _quickest_and_fallbacks(candidates: list[ReferenceCandidate]) -> list[ReferenceCandidate]:
    """Of references from firm to gentle, the gentlest that is nearly the quickest, and clearly slower ones after it."""
    least_steps = min(candidate.steps for candidate in candidates)
    quick = [candidate for candidate in candidates if candidate.steps <= NEARLY_AS_QUICK * least_steps + 1]
    chosen = [quick[-1]]
    for candidate in candidates[candidates.index(quick[-1]) :]:
        if candidate.steps > SLOWER * chosen[-1].steps:
            chosen.append(candidate)
    return chosen


def _with_rate_feedforward(model: ReferenceModel, fraction: float) -> ReferenceModel:
    return dataclasses.replace(model, rate_gain=fraction * model.rate_gain)


class _Approach(NamedTuple):
    """How some runs of a reference went to their set points.

    Attributes:
        steps: How long the last of them took to arrive after the set points had.
        states: The reference state at each step of each run, ``(T, runs, n)``.
    """

    steps: int
    states: Array


class _ReferenceSimulator:
    """Runs reference models through the span of the set points, and judges them."""

    def __init__(self, equilibria: Equilibria, set_points: SetPoints) -> None:
        self._equilibria = equilibria
        self._problem = equilibria.problem
        self._set_points = set_points
        self._tolerances = self._problem.project.task.target.tolerances[set_points.states]

    def assess(self, model: ReferenceModel) -> ReferenceCandidate | None:
        """Run a reference to corners of the span, across it, and under random jumps. None if it does not arrive."""
        reference = Reference(self._set_points, model, self._problem.model.lags)
        if not len(self._set_points.states):
            return ReferenceCandidate(model, 0, np.array([reference.state, reference.state]), 0.0)

        rng = np.random.default_rng(0)
        low, high = self._equilibria.span
        corners = np.where(rng.random((STRESS_RUNS, len(low))) < 0.5, low, high)
        corners[0] = low
        corners[1] = high
        outwards = self._approach(reference, corners)
        if outwards is None:
            return None
        across = self._approach(reference, low + high - corners)
        if across is None:
            return None
        steps = max(outwards.steps, across.steps)
        states = np.concatenate([outwards.states, across.states])
        usage = max(self._overshoot_usage(states), self._data_usage(states), self._limit_usage(states))
        if usage > 1:
            return ReferenceCandidate(model, steps, _range_of(states), usage)

        # For the time of two crossings, each run jumps to its opposite corner about twice a crossing.
        crossing_steps = len(across.states)
        while_jumping = []
        for _ in range(2 * crossing_steps):
            jumps = rng.random((STRESS_RUNS, 1)) < 2 / crossing_steps
            corners = np.where(jumps, low + high - corners, corners)
            reference.step(corners)
            while_jumping.append(reference.state)
        last = self._approach(reference, corners)
        if last is None:
            return None
        states = np.concatenate([states, while_jumping, last.states])
        usage = max(usage, self._limit_usage(states))
        return ReferenceCandidate(model, max(steps, last.steps), _range_of(states), usage)

    def _approach(self, reference: Reference, wanted: Array) -> _Approach | None:
        """Step until every run has arrived for good. None if that takes too long."""
        near = ARRIVED * self._tolerances
        states = []
        since_set_points_arrived = 0
        since_arrived = 0
        with np.errstate(all="ignore"):  # a reference that runs away never arrives
            while since_set_points_arrived < MOST_STEPS:
                reference.step(wanted)
                states.append(reference.state)
                if np.allclose(reference.set_point, wanted, rtol=0, atol=SET_POINT_ROUNDING * near.min()):
                    since_set_points_arrived += 1
                is_near = (np.abs(reference.position - wanted) <= near).all()
                since_arrived = since_arrived + 1 if is_near else 0
                has_stayed = since_arrived > max(since_set_points_arrived // 3, STAYING_STEPS)
                if has_stayed and since_set_points_arrived > STAYING_STEPS:
                    return _Approach(max(since_set_points_arrived - since_arrived + 1, 1), np.array(states))
        return None

    def _overshoot_usage(self, states: Array) -> float:
        """How far the states ``(T, runs, n)`` go beyond the span, over what is allowed."""
        low, high = self._equilibria.span
        positions = states[..., self._set_points.states]
        overshoot = np.maximum(positions - high, low - positions).max(axis=(0, 1))
        return float((overshoot / (OVERSHOOT * self._tolerances)).max())

    def _data_usage(self, states: Array) -> float:
        """How far the states go from the middle of their recorded range, over what is allowed."""
        m = self._problem.m
        extent = self._problem.model.data.extent
        columns = slice(m, m + self._problem.n)
        middle = (extent.high + extent.low)[columns] / 2
        allowed_by_data = DATA_REACH * (extent.high - extent.low)[columns] / 2
        allowed_by_rests = REST_REACH * np.abs(self._equilibria.sampled_rests[:, m:] - middle).max(axis=0)
        distances = np.abs(states - middle).max(axis=(0, 1))
        return float((distances / np.maximum(allowed_by_data, allowed_by_rests)).max())

    def _limit_usage(self, states: Array) -> float:
        """How far the states go beyond their rests towards any limit, over what is allowed."""
        resting_states = self._equilibria.sampled_rests[:, self._problem.m :]
        usage = 0.0
        for constraint in constraints_of(self._problem.project):
            if constraint.on_commands:
                continue
            at_rest = resting_states @ constraint.states
            values = states @ constraint.states
            if constraint.is_rate:
                at_rest = np.zeros(1)
                values = np.diff(values, axis=0)
            beyond = np.array([at_rest.min() - values.min(), values.max() - at_rest.max()])
            room = np.array([at_rest.min() - constraint.low, constraint.high - at_rest.max()])
            allowed = np.maximum(USABLE_ROOM * room, NO_ROOM)
            usage = max(usage, float((beyond / allowed).max()))
        return usage


def _range_of(states: Array) -> Array:
    return np.array([states.min(axis=(0, 1)), states.max(axis=(0, 1))])
