"""Chooses a period that suits the recording's rates and the robot's time constants."""

import itertools
from collections.abc import Iterator

import numpy as np

from dust_ros.arrays import TINY, Array
from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rough_fit import rough_fit
from dust_ros.estimation.model import Model
from dust_ros.project import Project

PERIOD_ROUNDING = 0.005
"""The share by which a period may be rounded. The reader takes commands for ticks only within 2%."""
COMMAND_INTERVAL_RATIOS = (0.8, 10.0)
"""Periodic commands set the period if their interval is within these multiples of the states': about the same, or
somewhat slower."""
MOST_STEPS_AS_RECORDED = 25
"""The recording's own period is too short if the shortest time constant is more steps. The lags reach 16 steps back."""
MOST_STEPS_IF_LONGER = 15
"""A longer period is chosen so that the shortest time constant is at most so many steps."""
QUICK_PERIOD = 0.01
"""Seconds. A shorter period is hard for a node to keep."""
MOST_STEPS_IF_QUICK = 6
"""So such a period is taken only for a time constant of at most so many steps."""
FEWEST_DATA_STEPS = 250
"""A longer period must leave so many steps of data."""

RESPONSE_STEPS = 400
"""The step response is simulated for so many steps, which is far beyond any time constant that is accepted."""
DIVERGED = 1e6
"""The simulation stops early at so many of a state's recorded standard deviations, long before it overflows."""
AFTER_ONE_TIME_CONSTANT = 1 - 1 / np.e
"""The share of its way that a first-order lag has gone after one time constant."""
CLEAR_RESPONSE = 0.2
"""A response counts if it is at least this share of the largest response to that command."""


def shortest_period(roles: Roles) -> float:
    """The interval of the slowest state, or that of the commands if they come steadily and not much more slowly."""
    of_states = max(state.refresh_interval for state in roles.states)
    of_commands = max((command.interval for command in roles.commands if command.is_periodic), default=0.0)
    lowest, highest = COMMAND_INTERVAL_RATIOS
    commands_decide = lowest * of_states < of_commands < highest * of_states
    return _with_fewest_digits(of_commands if commands_decide else of_states)


def periods_to_try(roles: Roles, project: Project) -> list[float]:
    """The shortest period at which the robot is not oversampled, and then the longer ones that leave enough data.

    Args:
        roles: The signals.
        project: Their project, at the shortest period.
    """
    duration = min(len(state.times) * state.interval for state in roles.states)
    longer = itertools.takewhile(lambda period: FEWEST_DATA_STEPS * period <= duration, _multiples(project.period))
    periods = [project.period, *longer]
    for index, period in enumerate(periods):
        model = rough_fit(roles, project.updated({"period": period}))
        if model and time_constants(model).min() <= _most_steps(period, is_as_recorded=index == 0):
            return periods[index:]
    is_oversampled_even_at_the_longest = model is not None
    return periods[-1:] if is_oversampled_even_at_the_longest else periods


def time_constants(model: Model) -> Array:
    """For each state, its shortest time constant in steps, ``(n,)``; infinite if it hardly responds to any command.

    Each command in turn steps by its recorded standard deviation. The time constant is when the state has gone 63% of
    its way. For an integrator or an unstable robot that way has no end, so it is cut at the state's own recorded
    standard deviation.
    """
    responses = _step_responses(model)
    sizes = np.minimum(responses.max(axis=0), 1.0)  # (n, m)
    steps = 1.0 + np.argmax(responses >= AFTER_ONE_TIME_CONSTANT * sizes, axis=0)
    is_clear = sizes > CLEAR_RESPONSE * sizes.max(axis=0)
    return np.where(is_clear, steps, np.inf).min(axis=1)


def _step_responses(model: Model) -> Array:
    """The size of each state's response to each command, ``(steps, n, m)``, all in recorded standard deviations."""
    n = model.data.states
    m = model.data.inputs
    stds = np.maximum(model.data.extent.std, TINY)
    input_stds = stds[:m]
    state_stds = stds[m : m + n, None]
    system = model.system
    stacked = np.zeros((len(system.A), m))  # a column for each command
    responses = []
    for _ in range(RESPONSE_STEPS):
        stacked = system.A @ stacked + system.B * input_stds
        responses.append(np.abs(stacked[:n]) / state_stds)
        if not responses[-1].max() < DIVERGED:
            break
    return np.array(responses)


def _most_steps(period: float, *, is_as_recorded: bool) -> int:
    """The longest time constant, in steps, for which a period is not too short."""
    if period < QUICK_PERIOD:
        return MOST_STEPS_IF_QUICK
    return MOST_STEPS_AS_RECORDED if is_as_recorded else MOST_STEPS_IF_LONGER


def _multiples(period: float) -> Iterator[float]:
    """2, 5, 10, 20, 50 and so on times a period, without end."""
    for power in itertools.count():
        for factor in (2, 5, 10):
            yield _with_fewest_digits(period * factor * 10**power)


def _with_fewest_digits(period: float) -> float:
    roundings = (float(f"{period:.{digits}g}") for digits in itertools.count(1))
    return next(rounded for rounded in roundings if abs(rounded / period - 1) <= PERIOD_ROUNDING)
