"""The margins of a stationary law: whether it keeps a linear model stable when the robot's gain or its delay changes.

With the deviation ``d`` of the stacked state and the integrals ``w`` of some errors, the law is::

    u = K d + K_I w

It remembers the commands that it sent, while the changed robot obeys ``gain u_(k - delay)``.
"""

import itertools

import numpy as np

from dust_ros.arrays import Array
from dust_ros.steering.objective import command_changes
from dust_ros.steering.problem import Problem
from dust_ros.steering.riccati import stationary_lqr, with_integrals
from dust_ros.verification.robustness import Change

FULL_MARGINS = (Change(gain=1.3, delay=1), Change(gain=2.0), Change(gain=0.5))
"""A loop should be stable under each of these: a margin for delay, and the usual gain margin of 6 dB."""
REDUCED_MARGINS = (Change(gain=1.45), Change(gain=0.7))
"""Where no law has those, as on some unstable robots, these 3 dB will do."""
DELAY_MARGINS = (Change(gain=1.05, delay=1), *REDUCED_MARGINS)
"""These lie between the two, for a task that needs a firmer law than the full margins allow."""
QUICK_ROBOT = 0.3
"""A robot is quick if it passes this share of a steady command at half the Nyquist frequency."""
QUIET_LOOP = 0.4
"""The most gain that a loop may have at the Nyquist frequency, if a quick robot passed small commands at once. A
simulated base buzzed from 0.55 on."""
SMOOTHING_ROUNDS = 8
"""The most rounds in which a cost is made gentler for the sake of margins. Each solves a Riccati equation."""
SMOOTHING_GROWTH = 1.5
"""Each round adds this many times what a command costs already, with its effects. Less would take more rounds."""
SLOW_SWING = 0.5
"""In radians a step. A slower swing hardly changes the command from step to step, so its size is charged for."""
TAKES_PART = 0.3
"""An input takes part in an unstable mode if it has this share of the largest part."""
_NEARLY_ONE = 1 + 1e-6
"""Stands for ``z = 1``, where an integrator's gain is infinite."""


def has_margins(problem: Problem, dynamics: Array, integrated: Array, gain: Array, changes: tuple[Change, ...]) -> bool:
    """Test a loop as it is, and under each change.

    Args:
        problem: Gives the layout of the stacked state.
        dynamics: The model's ``[B A]``, ``(S, m + S)``.
        integrated: The q states with integral action.
        gain: ``[K, K_I]``, ``(m, S + q)``.
        changes: Each has 0 or 1 steps of delay.

    Returns:
        Whether all poles lie inside the unit circle each time.
    """
    loops = (_closed_loop(problem, dynamics, integrated, gain, change) for change in (*changes, Change()))
    return all(np.abs(np.linalg.eigvals(loop)).max() < 1 for loop in loops)


def is_quiet(problem: Problem, dynamics: Array, integrated: Array, gain: Array) -> bool:
    """Whether a law keeps a quick robot from buzzing. The arguments are those of :func:`has_margins`.

    A driver that limits acceleration passes small commands within one step. A recording of large ones hides that, so
    the model has far too little gain at the Nyquist frequency, ``z = -1``. With the robot ``P(z)`` and the law
    ``C(z)``, this asks that ``C(-1) P(1)`` be small. A slow robot is not asked that, or no law could speed it up.
    """
    m = problem.m
    n = problem.n

    def polynomials(rows: Array, z: complex) -> tuple[Array, Array]:
        """What rows on ``[u; s]`` make of commands, and of states, that go with ``z^k``."""
        lags = problem.model.lags
        powers = np.r_[np.zeros(m), np.repeat(np.arange(lags.states + 1), n), np.repeat(np.arange(lags.inputs) + 1, m)]
        by_signal = (rows * z**-powers) @ problem.rest_matrix
        return by_signal[:, :m], by_signal[:, m:]

    def robot(z: complex) -> Array:
        B, A = polynomials(dynamics[:n], z)
        return np.linalg.solve(z * np.eye(n) - A, B)

    units = problem.recorded_spread[:m] / problem.recorded_spread[m:, None]
    steady = robot(_NEARLY_ONE)
    if np.linalg.norm(robot(1j) * units, 2) < QUICK_ROBOT * np.linalg.norm(steady * units, 2):
        return True
    on_commands, on_states = polynomials(np.pad(gain[:, : problem.size], ((0, 0), (m, 0))), -1 + 0j)
    on_states[:, integrated] -= gain[:, problem.size :] / 2  # a sum is 1 / (z - 1)
    law = np.linalg.solve(np.eye(m) - on_commands, on_states)
    return bool(np.abs(np.linalg.eigvals(law @ steady)).max() <= QUIET_LOOP)


def cost_with_margins(
    problem: Problem, models: list[Array], integrated: Array, cost: Array, margins: tuple[Change, ...]
) -> Array | None:
    """Charge more for the commands that would swing, or for their changes, until the regulator has its margins.

    One weight for all inputs does not do that. A light joint needs a far gentler law than a heavy one, and a cost that
    keeps to the recorded combinations of signals also keeps to the experiment's feedback, with its margins.

    Args:
        problem: Gives the layout of the stacked state.
        models: The ``[B A]``, ``(S, m + S)``, on which the loop must have them. The regulator is that of the first.
        integrated: The q states with integral action.
        cost: The weight on ``[u; s; w]``.
        margins: The changes under which the loop must be stable.

    Returns:
        The gentler cost. It is the given one if that has the margins, and None if none has, as on some unstable robots.
    """
    m = problem.m
    augmented = with_integrals(models[0], integrated)
    noise = np.pad(problem.design_noise, (0, len(integrated)))
    changes = np.pad(command_changes(problem), ((0, 0), (0, len(integrated))))
    gentler = cost
    for _ in range(SMOOTHING_ROUNDS):
        regulator = stationary_lqr(augmented, gentler, noise)
        if regulator is None:
            break
        B = augmented[:, :m]
        curvatures = np.diag(gentler[:m, :m] + B.T @ regulator.value @ B)
        swings, frequencies = _unstable_modes(problem, models, integrated, regulator.gain, margins)
        if not len(swings):
            if is_quiet(problem, models[0], integrated, regulator.gain):
                return gentler
            swings = curvatures[None] ** -0.5
            frequencies = np.array([np.pi])  # all inputs alike
        parts = swings**2 * curvatures
        takes_part = parts >= TAKES_PART * parts.max(axis=1, keepdims=True)
        for signals, modes in (
            (np.eye(*changes.shape), frequencies < SLOW_SWING),
            (changes, frequencies >= SLOW_SWING),
        ):
            weights = SMOOTHING_GROWTH * curvatures * takes_part[modes].any(axis=0)
            gentler = gentler + signals.T @ (weights[:, None] * signals)
    return None


def _unstable_modes(
    problem: Problem, models: list[Array], integrated: Array, gain: Array, margins: tuple[Change, ...]
) -> tuple[Array, Array]:
    """Under the first change that leaves K unstable modes: the size of each command ``(K, m)``, and the frequency."""
    for change, dynamics in itertools.product(margins, models):
        loop = _closed_loop(problem, dynamics, integrated, gain, change)
        if np.abs(np.linalg.eigvals(loop)).max() >= 1:  # which is quicker than the modes
            poles, modes = np.linalg.eig(loop)
            is_unstable = np.abs(poles) >= 1
            return np.abs(gain @ modes[: -problem.m, is_unstable]).T, np.abs(np.angle(poles[is_unstable]))
    return np.zeros((0, problem.m)), np.zeros(0)


def _closed_loop(problem: Problem, dynamics: Array, integrated: Array, gain: Array, change: Change) -> Array:
    """The transition matrix of ``[d; w; u_(k-b-1)]``, which has one more past command than the law's b, for the delay.

    Each matrix here gives the named signals from that state.
    """
    m = problem.m
    n = problem.n
    augmented = with_integrals(dynamics, integrated)
    identity = np.eye(len(augmented) + m)
    first_past_command = n * (problem.model.lags.states + 1)
    law_state = identity[:-m]  # [d; w]
    states = identity[:first_past_command]  # x_k and its past
    command = gain @ law_state
    sent = np.vstack([command, identity[first_past_command : problem.size], identity[-m:]])  # u_k to u_(k-b-1)
    obeyed = change.gain * (sent[m:] if change.delay else sent[:-m])  # in place of u_k to u_(k-b)

    next_law_state = augmented[:, :m] @ command + augmented[:, m:] @ law_state
    next_law_state[:n] = dynamics[:n] @ np.vstack([obeyed[:m], states, obeyed[m:]])
    next_oldest_command = sent[-2 * m : -m]
    return np.vstack([next_law_state, next_oldest_command])
