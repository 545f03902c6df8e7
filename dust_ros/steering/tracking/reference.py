"""The reference model: the quickest path to a set point that stays within the limits and within the data."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy.schedule import Schedule, grid_points
from dust_ros.policy.tracker import Reference
from dust_ros.policy.tracking import ReferenceModel, SetPoints
from dust_ros.steering.riccati import regulate_for_ever
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.verification.requirements import constraints_of

INPUT_WEIGHTS = 3.0 ** np.arange(-3, 14)
"""The factors on the cost of commands that are tried, from firm to gentle."""
DAMPINGS = (0.4, 0.6, 0.9, 1.4)
"""The regulator of a mass overshoots by 4%. So its speed gets a cost, over these shares of the delay of its step."""
HEADROOM = 0.15
"""The share of the room between rest and a command's limit that the reference leaves to the feedback."""
RATE_SHARE = 0.7
"""The share of a command's rate that the reference may use."""
LEAST_PUSH = 0.05
"""Beyond every resting command, the reference may use this share of the recorded spread, or it never arrives."""
ARRIVED = 0.3
"""The reference has arrived within this share of the tolerance."""
OVERSHOOT = 0.6
"""It may overshoot by this share of the tolerance."""
LIMIT_SHARE = 0.75
"""It may use this share of the room between its resting points and a limit of the states."""
DATA_REACH = 1.25
"""It may take a state this many times as far as the recording did."""
NEARLY_AS_QUICK = 1.12
"""A gentler reference is preferred if it takes no more than this many times as long."""
SLOWER = 1.7
"""Each fallback takes at least this many times as long as the one before."""
RATE_SHARES = (1.0, 0.8, 0.6, 0.3)
"""The shares of the feed-forward of the set points' rate that are tried. All of it leaves no lag, but may overshoot."""
STRESS_RUNS = 14
"""So many runs jump between the ends of the range at random times, as a joystick may."""
MOST_STEPS = 600
"""A reference that has not arrived so many steps after its set points is given up."""


@dataclass(frozen=True, eq=False)
class Path:
    """A reference model, and what it does on its own.

    Attributes:
        model: The reference model.
        steps: How long it takes to arrive after the set points have.
        state_range: The least above the greatest value of each state, whatever the set points did, ``(2, n)``.
        excess: At most 1 if it overshoots little, and stays within the limits and the data.
    """

    model: ReferenceModel
    steps: int
    state_range: Array
    excess: float


def reference_paths(equilibria: Equilibria, set_points: SetPoints, dynamics: Array, recorded: Array) -> list[Path]:
    """The references worth simulating: the quickest that behaves, and then slower ones.

    Args:
        equilibria: The task.
        set_points: Its set points, at the rates that are simulated.
        dynamics: ``[B A]`` of the linear model over the whole range.
        recorded: The range of commands that the data covered, ``(2, m)``.
    """
    builder = _Builder(equilibria, set_points, dynamics, recorded)
    paths: list[Path] = []
    for weight in INPUT_WEIGHTS if len(set_points.states) else INPUT_WEIGHTS[[8]]:
        if (model := builder.model(weight)) and (path := builder.path(_with_rate_share(model, 0.0))):
            paths.append(dataclasses.replace(path, model=model))
            behaved = [path.steps for path in paths if path.excess <= 1]
            if behaved and path.steps > SLOWER**2 * max(min(behaved), 2):
                break
    if not paths:
        return []
    most = max(1.0, min(path.excess for path in paths))
    paths = [path for path in paths if path.excess <= most]
    quickest = min(path.steps for path in paths)
    chosen = [[path for path in paths if path.steps <= NEARLY_AS_QUICK * quickest + 1][-1]]
    for path in paths[paths.index(chosen[0]) :]:
        if path.steps > SLOWER * chosen[-1].steps:
            chosen.append(path)
    plain = [dataclasses.replace(path, model=_with_rate_share(path.model, 0.0)) for path in chosen]
    if chosen[0].model.rate_gain.any():
        for share in RATE_SHARES:
            if (leading := builder.path(_with_rate_share(chosen[0].model, share))) and leading.excess <= most:
                return [leading, dataclasses.replace(leading, model=_with_rate_share(leading.model, 0.5)), *plain]
    return plain


def _with_rate_share(model: ReferenceModel, share: float) -> ReferenceModel:
    return dataclasses.replace(model, rate_gain=share * model.rate_gain)


def _range_of(states: Array) -> Array:
    return np.array([states.min(axis=(0, 1)), states.max(axis=(0, 1))])


class _Builder:
    def __init__(self, equilibria: Equilibria, set_points: SetPoints, dynamics: Array, recorded: Array) -> None:
        self._equilibria = equilibria
        self._problem = equilibria.problem
        self._set_points = set_points
        self._dynamics = dynamics
        self._points = grid_points(equilibria.span, equilibria.nodes)
        self._rests = equilibria.rests(self._points)

        m = self._problem.m
        commands = equilibria.sampled_rests[:, :m]
        ends = np.array([commands.min(axis=0), commands.max(axis=0)])
        outwards = np.array([[-1.0], [1.0]])
        to_the_limits = (1 - HEADROOM) * outwards * (self._problem.project.input_limits - ends)
        room = np.minimum(to_the_limits, outwards * (recorded - ends))
        self._command_range = ends + outwards * np.maximum(room, LEAST_PUSH * self._problem.recorded_spread[:m])

    def model(self, input_weight: float) -> ReferenceModel | None:
        """The reference for one weight, with the least damping under which a step hardly overshoots.

        None if the regulator does not make the model settle.
        """
        model = self._model(input_weight, 0.0)
        if model is None or not len(self._set_points.states):
            return model
        delay = self._step_response(model)[0]
        for damping in DAMPINGS:
            if self._step_response(model)[1] <= ARRIVED / 2:
                break
            model = self._model(input_weight, damping * delay) or model
        return model

    def _step_response(self, model: ReferenceModel) -> tuple[float, float]:
        """Unclipped steps across the range: their mean delay in steps, and their overshoot in tolerances."""
        m = self._problem.m
        closed = self._dynamics[:, m:] + self._dynamics[:, :m] @ model.gain
        rest = np.linalg.solve(np.eye(len(closed)) - closed, self._dynamics[:, :m] @ model.set_point_gain)
        errors = [-rest]
        own = (self._set_points.states, np.arange(rest.shape[1]))
        delay = np.linalg.solve(np.eye(len(closed)) - closed, rest)[own].max()
        while len(errors) < min(8 * delay + 8, MOST_STEPS):
            errors.append(closed @ errors[-1])
        overshoot = np.array(errors)[:, own[0], own[1]].max(axis=0) * np.ptp(self._equilibria.span, axis=0)
        return float(delay), float((overshoot / self._tolerances).max())

    def _model(self, input_weight: float, damping_steps: float) -> ReferenceModel | None:
        """The reference under the regulator ``F`` that pays for each error, and for so many steps of its change.

        With ``M = inv(I - A - B F)`` and ``C`` the rows of the integrated states, the gain ``N`` on the set points
        solves ``C M B N = I``, and a ramp is followed with no lag if ``C M B G = C M M B N``.
        """
        problem = self._problem
        m = problem.m
        integrated = self._equilibria.integrated
        tolerances = problem.project.task.target.tolerances[integrated, None]
        errors = np.eye(m + problem.size)[m + integrated] / tolerances
        changes = self._dynamics[integrated] / tolerances - errors
        cost = input_weight * problem.unusual + errors.T @ errors + damping_steps**2 * changes.T @ changes
        cost[:m, :m] += np.diag(input_weight / problem.recorded_spread[:m] ** 2)
        if (found := regulate_for_ever(self._dynamics, cost, problem.design_noise)) is None:
            return None
        F = found[0]
        B = self._dynamics[:, :m]
        M = np.linalg.inv(np.eye(problem.size) - self._dynamics[:, m:] - B @ F)
        scale = problem.recorded_spread[:m]
        inverse = scale[:, None] * np.linalg.pinv((M @ B)[integrated] * scale)
        N = inverse[:, : len(self._set_points.states)]
        Z = M @ B @ N  # the resting z for each set point
        has_rate = np.isfinite([entry.max_rate for entry in problem.project.set_points])

        linear_rests = (self._points - self._set_points.target) @ np.vstack([F @ Z + N, Z[: problem.n]]).T
        offsets = self._rests - linear_rests
        offsets[:, m + integrated] = problem.project.task.target.mean[integrated]
        width = self._command_range[1] - self._command_range[0]
        return ReferenceModel(
            dynamics=self._dynamics[: problem.n],
            gain=F,
            set_point_gain=N,
            rate_gain=inverse @ (M @ Z)[integrated] * has_rate,
            offsets=Schedule(self._equilibria.span, self._equilibria.nodes, offsets),
            command_range=self._command_range,
            max_step=np.minimum(RATE_SHARE * problem.project.input_steps, 10 * width),
        )

    def path(self, model: ReferenceModel) -> Path | None:
        """Run a reference to the ends of the range and across it, and under jumps. None if it does not arrive."""
        set_points = self._set_points
        reference = Reference(set_points, model, self._problem.model.lags)
        if not len(set_points.states):
            return Path(model, 0, np.array([reference.state, reference.state]), 0.0)
        rng = np.random.default_rng(0)
        low, high = self._equilibria.span
        ends = np.where(rng.random((STRESS_RUNS, len(low))) < 0.5, low, high)
        ends[:2] = low, high
        first = self._arrive(reference, ends)
        second = first and self._arrive(reference, low + high - ends)
        if not first or not second:
            return None
        steps = max(first[0], second[0])
        plain = np.concatenate([first[1], second[1]])

        positions = plain[..., set_points.states]
        overshoot = np.maximum(positions - high, low - positions).max(axis=(0, 1)) / (OVERSHOOT * self._tolerances)
        excess = max(overshoot.max(), self._data_excess(plain), self._limit_excess(plain))
        if excess > 1:
            return Path(model, steps, _range_of(plain), float(excess))

        jumped = []
        for _ in range(2 * len(second[1])):
            ends = np.where(rng.random((STRESS_RUNS, 1)) < 2 / len(second[1]), low + high - ends, ends)
            reference.step(ends)
            jumped.append(reference.state)
        if not (last := self._arrive(reference, ends)):
            return None
        states = np.concatenate([plain, jumped, last[1]])
        return Path(model, max(steps, last[0]), _range_of(states), float(max(excess, self._limit_excess(states))))

    @property
    def _tolerances(self) -> Array:
        return self._problem.project.task.target.tolerances[self._set_points.states]

    def _arrive(self, reference: Reference, wanted: Array) -> tuple[int, Array] | None:
        """Step until every run has arrived for good. Gives the steps after the set points did, and the states."""
        states = []
        waited = 0
        arrived = 0
        near = ARRIVED * self._tolerances
        with np.errstate(all="ignore"):  # a reference that runs away never arrives
            while waited < MOST_STEPS:
                reference.step(wanted)
                states.append(reference.state)
                waited += np.allclose(reference.set_point, wanted, rtol=0, atol=1e-6 * near.min())
                arrived = arrived + 1 if (np.abs(reference.position - wanted) <= near).all() else 0
                if arrived > max(waited // 3, 4) and waited > 4:
                    return max(waited - arrived + 1, 1), np.array(states)
        return None

    def _data_excess(self, states: Array) -> float:
        problem = self._problem
        own = slice(problem.m, problem.m + problem.n)
        extent = problem.model.data.extent
        middle = (extent.high + extent.low)[own] / 2
        allowed = DATA_REACH * (extent.high - extent.low)[own] / 2
        at_rest = np.abs(self._equilibria.sampled_rests[:, problem.m :] - middle).max(axis=0)
        return float((np.abs(states - middle).max(axis=(0, 1)) / np.maximum(allowed, 1.1 * at_rest)).max())

    def _limit_excess(self, states: Array) -> float:
        worst = 0.0
        for constraint in constraints_of(self._problem.project):
            if not constraint.on_commands:
                at_rest = self._equilibria.sampled_rests[:, self._problem.m :] @ constraint.states
                values = states @ constraint.states
                beyond = np.array([at_rest.min() - values.min(), values.max() - at_rest.max()])
                room = np.array([at_rest.min() - constraint.low, constraint.high - at_rest.max()])
                worst = max(worst, (beyond / np.maximum(LIMIT_SHARE * room, 1e-100)).max())
        return worst
