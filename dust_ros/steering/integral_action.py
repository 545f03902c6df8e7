"""Integral action within the affine law of a policy, which has no integrator of its own.

With the deviation ``d`` of the stacked state from the plan, the feedback's part ``v`` of the command, and the errors
``C d`` of the integrated states, the law ``v = K d + K_I (sum of C d)`` is written in velocity form::

    v_k = v_(k-1) + K_k d_k - K_(k-1) d_(k-1) + K_I C d_(k-1)

That is affine in a stacked state with one more lag of each kind. ``v_(k-1)`` comes from the command that was really
sent, so a command that is clipped winds nothing up.
"""

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy import HoldingLaw
from dust_ros.policy.policy import HoldingIntegral
from dust_ros.project.design_settings import MAX_STACKED_STATES
from dust_ros.steering.problem import Problem
from dust_ros.steering.tracking.equilibria import Equilibria
from dust_ros.system import Lags
from dust_ros.verification.candidate import CandidateLaw, start_mean

MODEST_LOAD = 0.5
"""The guards allow for a load of this many recorded spreads of the command, whatever is certified."""


def position_states(problem: Problem, rest: Array | None) -> Array:
    """The aimed states that commands can hold at other values, about a resting point ``[u; s]``. A speed is none."""
    if rest is None:
        return np.zeros(0, dtype=int)
    return Equilibria(problem, rest[: problem.m + problem.n]).integrated


def can_integrate(problem: Problem, states: Array) -> bool:
    """Whether a plan can have integral action on some states.

    It takes one state for each input, or the velocity form would remember for ever what was clipped in the other
    directions. There is also none if the project fixes the law's lags.
    """
    project = problem.project
    has_fixed_lags = project.model.state_lags is not None or project.model.input_lags is not None
    is_too_large = _deeper(problem.model.lags).size(problem.n, problem.m) > MAX_STACKED_STATES
    return len(states) == problem.m and not (has_fixed_lags or is_too_large)


def in_velocity_form(problem: Problem, law: CandidateLaw, states: Array) -> CandidateLaw:
    """Write a law with integral action as an affine one.

    Args:
        problem: The task on the model that shaped it.
        law: Its plan, and the gains ``[K, K_I]`` of each step and of holding, ``(..., m, S + q)``.
        states: The q states that are integrated.

    Returns:
        The same law with one more lag of each kind. Its integral begins at zero.
    """
    n = problem.n
    m = problem.m
    lags = _deeper(law.lags)
    mean = [start_mean(problem.project, problem.start, lags)]
    for command, stacked in zip(law.feedforward, law.mean[1:], strict=True):
        mean.append(lags.advance(mean[-1], command, stacked[:n]))

    gains = _velocity_gains(law.lags, n, states, law.gains, np.roll(law.gains, 1, axis=0))
    gains[0] = 0.0
    gains[0][:, law.lags.columns_in(lags, n, m)[m:] - m] = law.gains[0, :, : problem.size]

    hold = law.hold
    if hold:
        integral_gain = np.zeros((m, n))
        on_past_commands = hold.gain[:, : problem.size] @ law.lags.rest_matrix(n, m)[m:, :m]
        integral_gain[:, states] = np.linalg.solve(np.eye(m) - on_past_commands, hold.gain[:, problem.size :])
        hold = HoldingLaw(
            gain=_velocity_gains(law.lags, n, states, hold.gain, hold.gain),
            feedforward=hold.feedforward,
            mean=lags.at_rest(hold.mean[:n], hold.feedforward),
            integral=HoldingIntegral(integral_gain, MODEST_LOAD * problem.recorded_spread[:m]),
        )
    return CandidateLaw(lags, gains, law.feedforward, np.array(mean), hold)


def _deeper(lags: Lags) -> Lags:
    return Lags(lags.states + 1, lags.inputs + 1)


def _velocity_gains(lags: Lags, n: int, states: Array, now: Array, before: Array) -> Array:
    """The module's formula, from ``[K_k, K_I]`` and ``[K_(k-1), K_I]``.

    The present gains on past commands stand for the earlier ones too. Under a load those commands are not zero, and a
    change of their gain would kick the robot.
    """
    m = now.shape[-2]
    size = lags.size(n, m)
    deeper = _deeper(lags)
    past_states = n * (lags.states + 1)
    present = lags.columns_in(deeper, n, m)[m:] - m  # where s_k stands in the deeper stacked state
    previous = present + np.where(np.arange(size) < past_states, n, m)  # and s_(k-1)
    last_command = past_states + n + np.arange(m)

    gains = np.zeros((*now.shape[:-1], deeper.size(n, m)))
    gains[..., present] += now[..., :size]
    gains[..., previous] -= np.concatenate([before[..., :past_states], now[..., past_states:size]], axis=-1)
    gains[..., last_command] += np.eye(m)
    gains[..., n + states] += now[..., size:]
    return gains
