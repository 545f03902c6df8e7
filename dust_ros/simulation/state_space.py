"""A policy's model and its stationary law as discrete systems of python-control.

Both are linear, and count every signal from rest at the target. They know nothing of clipping and dead zones.
"""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.policy import Policy
from dust_ros.policy.tracking import Tracking
from dust_ros.system import Lags

if TYPE_CHECKING:
    from control import StateSpace

SLOPE_STEP = 1e-6
"""The feed-forward's slope is taken over this share of the range of the set points."""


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
    n = len(states)
    rows = np.block([[model.A, model.B], [np.eye(n, len(model.A)), np.zeros((n, len(inputs)))]])
    return _system(policy, "robot", rows, _stacked_names(policy.lags, states, inputs), inputs, states)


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
    states, inputs = _names(policy)
    tracking = policy.tracking
    if tracking:
        gain = tracking.feedback.gains.at(tracking.set_points.target).reshape(len(inputs), -1)
        integrated = tracking.feedback.states
    elif policy.hold:
        gain = policy.hold.gain
        integrated = np.zeros(0, dtype=int)
    else:
        raise InputError("The policy has no holding or tracking law, and the gains of its plan change with every step.")
    stacked = _stacked_names(policy.lags, states, inputs)
    memory = [*stacked[len(states) :], *(f"{states[i]}_integral" for i in integrated)]

    if not set_points:
        past, errors = np.split(np.eye(len(memory) + len(states)), [len(memory)], axis=1)
        following, command = _feedback_step(policy.lags, gain, integrated, past, -errors)
        errors_in = [f"{name}_error" for name in states]
        return _system(policy, "law", np.hstack([following, command]).T, memory, errors_in, inputs)

    if tracking is None or not len(tracking.set_points.states):
        raise InputError("The policy takes no set points. Give the project tracking.set_points, and design again.")
    wanted_in = [f"{states[i]}_set_point" for i in tracking.set_points.states]
    own = [*(f"{name}_reference" for name in stacked), *(f"{name}[-1]" for name in wanted_in)]
    sizes = np.cumsum([len(memory), len(stacked), len(wanted_in), len(wanted_in)])
    past, z, before, wanted, state = np.split(np.eye(sizes[-1] + len(states)), sizes, axis=1)
    next_z, reference_command, reference_state = _reference_step(policy.lags, tracking, z, before, wanted)
    following, command = _feedback_step(policy.lags, gain, integrated, past, state - reference_state)
    rows = np.hstack([following, next_z, wanted, reference_command + command]).T
    return _system(policy, "law", rows, [*memory, *own], [*wanted_in, *states], inputs)


def _feedback_step(lags: Lags, gain: Array, integrated: Array, memory: Array, deviation: Array) -> tuple[Array, Array]:
    """``u = [K, K_I] [d; w]`` on rows of unit vectors. The memory is the past of ``d``, and the integrals ``w``."""
    n = deviation.shape[1]
    stacked, integrals = np.split(np.hstack([deviation, memory]), [gain.shape[1] - len(integrated)], axis=1)
    command = np.hstack([stacked, integrals]) @ gain.T
    past = lags.advance(stacked, command, deviation)[:, n:]
    return np.hstack([past, integrals + deviation[:, integrated]]), command


def _reference_step(
    lags: Lags, tracking: Tracking, z: Array, before: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """The reference model on rows of unit vectors: its next stacked state, and the reference command and state."""
    model = tracking.reference
    m = len(model.gain)
    v = z @ model.gain.T + wanted @ model.set_point_gain.T + (wanted - before) @ model.rate_gain.T
    offsets = z[:, tracking.set_points.states] @ _offset_slopes(tracking)
    following = np.hstack([v, z]) @ model.dynamics.T
    return lags.advance(z, v, following), v + offsets[:, :m], z[:, : len(model.dynamics)] + offsets[:, m:]


def _offset_slopes(tracking: Tracking) -> Array:
    """How the offsets of the reference change with each set point at the target, ``(p, m + n)``."""
    offsets = tracking.reference.offsets
    steps = np.diag(SLOPE_STEP * np.ptp(offsets.span, axis=0))
    below, above = (np.clip(tracking.set_points.target + side * steps, *offsets.span) for side in (-1, 1))
    return (offsets.at(above) - offsets.at(below)) / np.diag(above - below)[:, None]


def _system(
    policy: Policy, name: str, rows: Array, states: list[str], inputs: list[str], outputs: list[str]
) -> "StateSpace":
    """The system whose ``[[A, B], [C, D]]`` is ``rows``."""
    try:
        import control
    except ImportError:
        raise InputError("This needs python-control. Install it with: pip install control") from None
    size = len(states)
    matrices = rows[:size, :size], rows[:size, size:], rows[size:, :size], rows[size:, size:]
    return control.ss(
        *matrices, policy.period, name=name, states=_unique(states), inputs=_unique(inputs), outputs=outputs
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


def _stacked_names(lags: Lags, states: list[str], inputs: list[str]) -> list[str]:
    past_states = [f"{name}[-{lag}]" for lag in range(1, lags.states + 1) for name in states]
    past_inputs = [f"{name}[-{lag}]" for lag in range(1, lags.inputs + 1) for name in inputs]
    return [*states, *past_states, *past_inputs]
