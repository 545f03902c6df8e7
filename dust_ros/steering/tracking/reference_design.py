"""The reference model of one tuning: the linear model under a linear-quadratic regulator, with a prefilter.

This is model following. The reference's stacked state ``z`` and its command ``v`` count from rest at the target, and
so do the set points ``r``::

    z+ = A z + B v,        v = F z + N r + G (r - r_before)

With ``M = inv(I - A - B F)`` and ``C`` the rows of the integrated states, ``C M B N = I`` leaves no offset at rest, and
``C M B G = C M M B N`` leaves no lag on a ramp. A table of offsets adds what the nonlinear model needs to rest there.
"""

from typing import NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy.schedule import Schedule, grid_points
from dust_ros.policy.tracking import ReferenceModel
from dust_ros.steering.riccati import stationary_lqr
from dust_ros.steering.tracking.equilibria import Equilibria

DAMPINGS = (0.4, 0.6, 0.9, 1.4)
"""The regulator of a mass overshoots by 4%. So its speed gets a cost, over these fractions of its mean delay."""
NEGLIGIBLE_OVERSHOOT = 0.15
"""No more damping is added once a step overshoots by no more tolerances than this, since damping slows it."""
HEADROOM = 0.15
"""The fraction of the room between rest and a command's limit that the reference leaves to the feedback."""
USABLE_RATE = 0.7
"""The fraction of a command's rate that the reference may use. The rest is left to the feedback."""
NO_RATE = 10
"""A command without a rate may move so many times its range in a step. That never binds, and JSON can hold it."""
LEAST_ROOM = 0.05
"""Beyond every resting command, the reference may use this fraction of the recorded spread, or it never arrives."""
RESPONSE_DELAYS = 8
"""A step response is searched for its overshoot over so many mean delays, by when it has died away."""
MOST_STEPS = 600
"""No reference is followed for longer than so many steps after its set points have arrived."""


class _StepResponse(NamedTuple):
    """The worst of the unclipped steps across the span of each set point.

    Attributes:
        mean_delay: The area between the step and the response, in steps.
        overshoot: In tolerances.
    """

    mean_delay: float
    overshoot: float


class ReferenceDesigner:
    """Makes the reference models of one task.

    Args:
        equilibria: The task.
        dynamics: ``[B A]`` of the linear model over the whole range, ``(S, m + S)``.
        recorded_commands: The least above the greatest command that the data covered, ``(2, m)``.
    """

    def __init__(self, equilibria: Equilibria, dynamics: Array, recorded_commands: Array) -> None:
        self._equilibria = equilibria
        self._problem = equilibria.problem
        self._dynamics = dynamics
        self._grid = grid_points(equilibria.span, equilibria.nodes)
        self._rests = equilibria.grid_rests
        self._command_range = _command_range(equilibria, recorded_commands)

    def model(self, input_weight: float) -> ReferenceModel | None:
        """The reference for one factor on the cost of commands, with the least damping that hardly overshoots.

        It is None if the regulator does not make the model settle.
        """
        model = self._damped_model(input_weight, 0.0)
        if model is None or not len(self._equilibria.set_points.states):
            return model
        undamped_delay = self._step_response(model).mean_delay
        for damping in DAMPINGS:
            if self._step_response(model).overshoot <= NEGLIGIBLE_OVERSHOOT:
                break
            model = self._damped_model(input_weight, damping * undamped_delay) or model
        return model

    def _damped_model(self, input_weight: float, damping_steps: float) -> ReferenceModel | None:
        problem = self._problem
        m = problem.m
        integrated = self._equilibria.integrated
        set_points = self._equilibria.set_points
        found = stationary_lqr(self._dynamics, self._cost(input_weight, damping_steps), problem.design_noise)
        if found is None:
            return None

        F, _, _ = found
        B = self._dynamics[:, :m]
        A = self._dynamics[:, m:]
        M = np.linalg.inv(np.eye(problem.size) - A - B @ F)
        # Of all right inverses of C M B, this one takes the least commands, in recorded spreads.
        scale = problem.recorded_spread[:m]
        right_inverse = scale[:, None] * np.linalg.pinv((M @ B)[integrated] * scale)
        N = right_inverse[:, : len(set_points.states)]  # the integrated states begin with those that have set points
        Z = M @ B @ N  # the resting z for each set point
        G = right_inverse @ (M @ Z)[integrated]
        has_rate = np.isfinite([entry.max_rate for entry in problem.project.set_points])

        linear_rests = (self._grid - set_points.target) @ np.vstack([F @ Z + N, Z[: problem.n]]).T
        offsets = self._rests - linear_rests
        offsets[:, m + integrated] = problem.project.task.target.mean[integrated]
        low, high = self._command_range
        return ReferenceModel(
            dynamics=self._dynamics[: problem.n],
            gain=F,
            set_point_gain=N,
            rate_gain=G * has_rate,
            offsets=Schedule(self._equilibria.span, self._equilibria.nodes, offsets),
            command_range=self._command_range,
            max_step=np.minimum(USABLE_RATE * problem.project.input_steps, NO_RATE * (high - low)),
        )

    def _cost(self, input_weight: float, damping_steps: float) -> Array:
        """The weight on ``[v; z]``: on each error in tolerances, on so many steps of its change, and on commands."""
        problem = self._problem
        m = problem.m
        integrated = self._equilibria.integrated
        tolerances = problem.project.task.target.tolerances[integrated, None]
        errors = np.eye(m + problem.size)[m + integrated] / tolerances
        changes = self._dynamics[integrated] / tolerances - errors
        cost = input_weight * problem.mahalanobis_cost + errors.T @ errors + damping_steps**2 * changes.T @ changes
        cost[:m, :m] += np.diag(input_weight / problem.recorded_spread[:m] ** 2)
        return cost

    def _step_response(self, model: ReferenceModel) -> _StepResponse:
        """A unit step of each set point leaves the error ``-(A + B F)^k Z``, whose sum over all steps is ``-M Z``."""
        m = self._problem.m
        states = self._equilibria.set_points.states
        columns = np.arange(len(states))  # each set point's own step
        B = self._dynamics[:, :m]
        closed_loop = self._dynamics[:, m:] + B @ model.gain
        inverse_of_M = np.eye(len(closed_loop)) - closed_loop
        Z = np.linalg.solve(inverse_of_M, B @ model.set_point_gain)
        mean_delay = np.linalg.solve(inverse_of_M, Z)[states, columns].max()

        errors = [-Z]
        while len(errors) < min(RESPONSE_DELAYS * (mean_delay + 1), MOST_STEPS):
            errors.append(closed_loop @ errors[-1])
        overshoot = np.array(errors)[:, states, columns].max(axis=0) * self._equilibria.widths
        tolerances = self._problem.project.task.target.tolerances[states]
        return _StepResponse(float(mean_delay), float((overshoot / tolerances).max()))


def _command_range(equilibria: Equilibria, recorded: Array) -> Array:
    """The commands ``(2, m)`` that a reference may use: all resting ones, and the room beyond them."""
    problem = equilibria.problem
    resting = equilibria.sampled_rests[:, : problem.m]
    ends = np.array([resting.min(axis=0), resting.max(axis=0)])
    outwards = np.array([[-1.0], [1.0]])
    room_in_limits = (1 - HEADROOM) * outwards * (problem.project.input_limits - ends)
    room_in_data = outwards * (recorded - ends)
    room = np.minimum(room_in_limits, room_in_data)
    return ends + outwards * np.maximum(room, LEAST_ROOM * problem.recorded_spread[: problem.m])
