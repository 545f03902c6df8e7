"""A policy's model and its stationary law as discrete systems of python-control.

Both are linear, and count every signal from rest at the target. They know nothing of clipping and dead zones.

The law's matrices are not derived by hand. One step of the law is a linear map from its memory and its inputs to its
next memory and its outputs. So that step, applied to all unit vectors at once, gives ``[[A, B], [C, D]]``, transposed.
"""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.policy.tracking import Tracking
from dust_ros.system import Lags

if TYPE_CHECKING:
    from control import StateSpace

SLOPE_STEP = 1e-6
"""The feed-forward's slope is taken over this share of the set points' range: local, but far above rounding."""


class _Feedback(NamedTuple):
    """The law ``u = gain [d; w]`` on the stacked deviation ``d`` and the integrals ``w``.

    Attributes:
        gain: ``(m, S + q)``.
        integrated: The indices of the q states with integral action.
    """

    gain: Array
    integrated: Array


def model_state_space(policy: Policy) -> "StateSpace":
    """The fitted model, from the commands to the states.

    A model with nonlinear terms is linearised about the end of the plan. Dry friction then shows as heavy damping.

    Args:
        policy: The policy that carries the model.

    Returns:
        A system with the policy's period, whose inputs and outputs have the project's names. python-control allows
        no dot in a name, so each becomes an underscore.

    Raises:
        InputError: If python-control is not installed.
    """
    states, inputs = _names(policy)
    model = policy.model
    C = np.eye(len(states), len(model.A))  # the present state leads the stacked one
    D = np.zeros((len(states), len(inputs)))
    matrix = np.block([[model.A, model.B], [C, D]])
    return _system(policy, "robot", matrix, _stacked_names(policy.lags, states, inputs), inputs, states)


def law_state_space(policy: Policy, *, set_points: bool = False) -> "StateSpace":
    """The law after the horizon: the tracking law with its gains at the target, or else the holding law.

    Args:
        policy: The policy.
        set_points: Whether to include the way from the set points to the commands.

    Returns:
        A system with the policy's period, whose outputs are the commands. By default its inputs are the errors
        ``<state>_error``, which are the reference less the state. So ``control.feedback(model, law)`` closes the
        loop, and ``control.margin(law * model)`` gives its margins at a single command. With ``set_points``, its
        inputs are ``<state>_set_point`` and then the states themselves, for ``control.interconnect``.

    Raises:
        InputError: If python-control is not installed, or if the policy has no such law.
    """
    feedback = _stationary_feedback(policy)
    if not set_points:
        return _law_on_errors(policy, feedback)
    if policy.tracking is None or not len(policy.tracking.set_points.states):
        raise InputError("The policy takes no set points. Give the project tracking.set_points, and design again.")
    return _law_on_set_points(policy, policy.tracking, feedback)


def _stationary_feedback(policy: Policy) -> _Feedback:
    if policy.tracking:
        feedback = policy.tracking.feedback
        gain = feedback.gains.at(policy.tracking.set_points.target)
        return _Feedback(gain.reshape(len(policy.inputs), -1), feedback.states)
    if policy.hold:
        return _Feedback(policy.hold.gain, integrated=np.zeros(0, dtype=int))
    raise InputError("The policy has no holding or tracking law, and the gains of its plan change with every step.")


def _law_on_errors(policy: Policy, feedback: _Feedback) -> "StateSpace":
    """Build the feedback alone, from the errors to the commands."""
    states, inputs = _names(policy)
    memory_names = _memory_names(policy, feedback)
    memory, errors = _unit_vectors(len(memory_names), len(states))
    next_memory, command = _feedback_step(policy.lags, feedback, memory, deviation=-errors)
    matrix = np.hstack([next_memory, command]).T
    return _system(policy, "law", matrix, memory_names, [f"{name}_error" for name in states], inputs)


def _law_on_set_points(policy: Policy, tracking: Tracking, feedback: _Feedback) -> "StateSpace":
    """Build the reference model and the feedback together, from the set points and the states to the commands."""
    states, inputs = _names(policy)
    memory_names = _memory_names(policy, feedback)
    reference_names = [f"{name}_reference" for name in _stacked_names(policy.lags, states, inputs)]
    set_point_names = [f"{states[i]}_set_point" for i in tracking.set_points.states]
    previous_names = [f"{name}[-1]" for name in set_point_names]

    groups = (memory_names, reference_names, previous_names, set_point_names, states)
    memory, z, r_before, r, state = _unit_vectors(*map(len, groups))
    next_z, reference_command, reference_state = _reference_step(policy.lags, tracking, z, r_before, r)
    next_memory, correction = _feedback_step(policy.lags, feedback, memory, deviation=state - reference_state)
    matrix = np.hstack([next_memory, next_z, r, reference_command + correction]).T
    own_states = [*memory_names, *reference_names, *previous_names]
    return _system(policy, "law", matrix, own_states, [*set_point_names, *states], inputs)


def _unit_vectors(*widths: int) -> list[Array]:
    """Split an identity matrix into groups of columns, one for each signal of a step."""
    return np.split(np.eye(sum(widths)), np.cumsum(widths[:-1]), axis=1)


def _feedback_step(lags: Lags, feedback: _Feedback, memory: Array, deviation: Array) -> tuple[Array, Array]:
    """Take one step of the feedback on a batch, and give the next memory and the command.

    The memory is the past part of the stacked deviation, and then the integrals.
    """
    n = deviation.shape[1]
    stacked_size = feedback.gain.shape[1] - len(feedback.integrated)
    stacked_and_integrals = np.hstack([deviation, memory])
    command = stacked_and_integrals @ feedback.gain.T
    stacked, integrals = np.split(stacked_and_integrals, [stacked_size], axis=1)
    next_past = lags.advance(stacked, command, deviation)[:, n:]  # the next deviation is an input, and not memory
    next_integrals = integrals + deviation[:, feedback.integrated]
    return np.hstack([next_past, next_integrals]), command


def _reference_step(lags: Lags, tracking: Tracking, z: Array, r_before: Array, r: Array) -> tuple[Array, Array, Array]:
    """Take one step of the reference model on a batch, in the letters of its class's formula.

    Returns:
        Its next stacked state, the reference command and the reference state.
    """
    model = tracking.reference
    m = len(model.gain)
    n = len(model.dynamics)
    v = z @ model.gain.T + r @ model.set_point_gain.T + (r - r_before) @ model.rate_gain.T
    next_state = np.hstack([v, z]) @ model.dynamics.T
    offsets = z[:, tracking.set_points.states] @ _offset_slopes(tracking)
    return lags.advance(z, v, next_state), v + offsets[:, :m], z[:, :n] + offsets[:, m:]


def _offset_slopes(tracking: Tracking) -> Array:
    """Differentiate the offsets of the reference by each set point at the target, ``(p, m + n)``."""
    offsets = tracking.reference.offsets
    steps = np.diag(SLOPE_STEP * np.ptp(offsets.span, axis=0))
    below = np.clip(tracking.set_points.target - steps, *offsets.span)
    above = np.clip(tracking.set_points.target + steps, *offsets.span)
    return (offsets.at(above) - offsets.at(below)) / np.diag(above - below)[:, None]


def _system(
    policy: Policy, name: str, matrix: Array, states: list[str], inputs: list[str], outputs: list[str]
) -> "StateSpace":
    """Make the system whose ``[[A, B], [C, D]]`` is ``matrix``, with names for it and for its signals."""
    try:
        import control
    except ImportError:
        raise InputError("This needs python-control. Install it with: pip install control") from None
    size = len(states)
    A, B = np.hsplit(matrix[:size], [size])
    C, D = np.hsplit(matrix[size:], [size])
    return control.ss(
        A, B, C, D, policy.period, name=name, states=_unique(states), inputs=_unique(inputs), outputs=outputs
    )


def _names(policy: Policy) -> tuple[list[str], list[str]]:
    """The names of the states and of the inputs, as python-control takes them. A leading minus would mean a sign."""
    names = _unique([re.sub(r"\.|^-", "_", name) for name in (*policy.states, *policy.inputs)])
    return names[: len(policy.states)], names[len(policy.states) :]


def _unique(names: Sequence[str]) -> list[str]:
    unique: list[str] = []
    for name in names:
        while name in unique:
            name += "_"
        unique.append(name)
    return unique


def _memory_names(policy: Policy, feedback: _Feedback) -> list[str]:
    states, inputs = _names(policy)
    past = _stacked_names(policy.lags, states, inputs)[len(states) :]
    return [*past, *(f"{states[i]}_integral" for i in feedback.integrated)]


def _stacked_names(lags: Lags, states: list[str], inputs: list[str]) -> list[str]:
    past_states = [f"{name}[-{lag}]" for lag in range(1, lags.states + 1) for name in states]
    past_inputs = [f"{name}[-{lag}]" for lag in range(1, lags.inputs + 1) for name in inputs]
    return [*states, *past_states, *past_inputs]
