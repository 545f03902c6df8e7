"""Chooses a period that suits the recording's rates and the robot's response."""

import itertools
from collections.abc import Iterator

import numpy as np

from dust_ros.arrays import Array
from dust_ros.drafting.roles import Roles
from dust_ros.drafting.rough_fit import rough_fit
from dust_ros.estimation.model import Model
from dust_ros.project import Project

PERIOD_ROUNDING = 0.005
"""The share by which a period may be rounded. The reader takes commands for ticks only within 2%."""
SLOWEST_COMMANDS = 10.0
"""Commands that come steadily set the period, if they are less than this many times as slow as the states."""
OVERSAMPLED = 25
"""A period is too short if the quickest response takes more steps than this. The model's lags reach 16 steps back."""
WELL_SAMPLED = 15
"""A period other than the recording's own is chosen so that the response takes at most so many steps."""
QUICK_PERIOD = 0.01
OVERSAMPLED_IF_QUICK = 6
"""A period below the first is hard for a node to keep, so it is too short if the response takes more steps."""
FEWEST_STEPS = 250
"""A longer period must leave so many steps of data."""
RESPONSE_STEPS = 400
RISEN = 1 - 1 / np.e
"""The share of its way that a first-order lag has gone after one time constant."""
CLEAR_RESPONSE = 0.2
"""A response counts if it is at least this share of the largest response to that command."""


def shortest_period(roles: Roles) -> float:
    """The interval of the slowest state, or that of the commands if they come steadily and not much more slowly."""
    sensed = max(state.refresh_interval for state in roles.states)
    commanded = max((command.interval for command in roles.commands if command.is_steady), default=0.0)
    return _rounded(commanded if 0.8 * sensed < commanded < SLOWEST_COMMANDS * sensed else sensed)


def periods(roles: Roles, project: Project) -> list[float]:
    """The periods worth trying: the shortest at which the robot is not oversampled, and then the longer ones.

    Args:
        roles: The signals.
        project: Their project, at the shortest period.
    """
    duration = min(len(state.times) * state.interval for state in roles.states)
    longer = itertools.takewhile(lambda period: FEWEST_STEPS * period <= duration, _multiples(project.period))
    options = [project.period, *longer]
    for index, period in enumerate(options):
        model = rough_fit(roles, project.updated({"period": period}))
        most = WELL_SAMPLED if index else OVERSAMPLED
        if model and rise_steps(model).min() <= (OVERSAMPLED_IF_QUICK if period < QUICK_PERIOD else most):
            return options[index:]
    return options[-1:] if model else options


def rise_steps(model: Model) -> Array:
    """For each state, the steps that it takes to respond to a step of a command; infinite if it hardly does.

    The command steps by its recorded standard deviation. A state has responded when it has gone most of its way, or
    most of its own recorded standard deviation if that is less, as it is for an integrator or an unstable robot.
    """
    n = model.data.states
    m = model.data.inputs
    sizes = np.maximum(model.data.extent.std, 1e-150)
    system = model.system
    stacked = np.zeros((len(system.A), m))
    responses: list[Array] = []
    while len(responses) < RESPONSE_STEPS and np.abs(stacked[:n] / sizes[m : m + n, None]).max() < 1e6:
        stacked = system.A @ stacked + system.B * sizes[:m]
        responses.append(np.abs(stacked[:n]) / sizes[m : m + n, None])
    way = np.minimum(np.max(responses, axis=0), 1.0)
    steps = 1.0 + np.argmax(np.array(responses) >= RISEN * way, axis=0)
    return np.where(way > CLEAR_RESPONSE * way.max(axis=0), steps, np.inf).min(axis=1)


def _multiples(period: float) -> Iterator[float]:
    for power in itertools.count():
        for factor in (2, 5, 10):
            yield _rounded(period * factor * 10**power)


def _rounded(period: float) -> float:
    options = (float(f"{period:.{digits}g}") for digits in itertools.count(1))
    return next(option for option in options if abs(option / period - 1) <= PERIOD_ROUNDING)
